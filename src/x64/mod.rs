//! The back end: x86-64-v3 machine code, as an ELF object, a listing or code in memory.
//!
//! `translate` lists the steps that each function takes.

mod abi;
mod allocate;
mod edges;
mod elf;
mod emit;
mod encode;
mod form;
mod frame;
mod image;
mod isolate;
mod jit;
mod layout;
mod legalize;
mod listing;
mod mir;
mod moves;
mod nesting;
mod peephole;
mod prologue;
mod registers;
mod schedule;
mod select;
#[cfg(test)]
mod tests;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

pub use jit::{Invocation, Jit, Signature};
pub use listing::{Line, Listing};

use crate::diagnostic::Diagnostic;
use crate::ir::{Function, Linkage, Module, SymbolKind, Visibility};
use crate::transform::canonicalize;
use emit::Code;
use frame::Frame;
use image::Image;
use nesting::Nesting;

/// Code reaches its data by 32-bit displacements.
const LARGEST_DATA: u64 = 2000 << 20;

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// The object may go into a shared library, where other definitions can take the place of its own.
    pub pic: bool,
}

/// The machine code and data of a module.
pub struct Compiled {
    image: Image,
    signatures: FxHashMap<String, Signature>,
    sources: Vec<(u64, Line)>,
}

/// Compiles a valid module. A listing names the blocks of its canonical form.
pub fn compile(module: &Module, options: &Options) -> Result<Compiled, Diagnostic> {
    check_data_size(module)?;
    let direct = direct_symbols(module, options);
    let translations: Vec<_> =
        module.functions.par_iter().map(|function| translate(function.clone(), &direct)).collect();
    let mut compiled =
        Compiled { image: Image::new(&module.symbols), signatures: FxHashMap::default(), sources: Vec::new() };
    for (function, translation) in module.functions.iter().zip(translations) {
        let name = module.name_of(function);
        let Translation { code, pool, sources } =
            translation.ok_or_else(|| Diagnostic::error(format!("the stack frame of `{name}` is larger than 2 GB")))?;
        compiled.image.add_function(function.symbol, code, &pool);
        let start = compiled.image.extents[function.symbol.index()].map_or(0, |extent| extent.offset);
        compiled.sources.extend(sources.into_iter().map(|(offset, line)| (start + offset as u64, line)));
        compiled.signatures.insert(name.to_owned(), Signature::of(function));
    }
    Ok(compiled)
}

struct Translation {
    code: Code,
    pool: Vec<u8>,
    sources: Vec<(usize, Line)>,
}

/// `None` if the frame is too large.
fn translate(mut function: Function, direct: &[bool]) -> Option<Translation> {
    canonicalize(&mut function);
    edges::prepare(&mut function);
    let nesting = Nesting::new(&function);
    legalize::legalize(&mut function, &nesting);
    schedule::delay(&mut function);
    schedule::step_on_edges(&mut function, &nesting);
    let mut machine = select::select(&function, &nesting, direct);
    peephole::share_comparisons(&mut machine);
    peephole::use_carries(&mut machine);
    prologue::separate_versions(&mut machine, &nesting);
    let mut machine = isolate::allocate_well(machine, &nesting);
    peephole::polish(&mut machine);
    prologue::place(&mut machine);
    let order = layout::arrange(&mut machine, &nesting);
    let code = emit::emit(&machine, &nesting, &order, &Frame::new(&machine)?);

    let sources = code.sources.iter().map(|&(offset, (position, loc))| {
        let block = nesting.order[position];
        let (mark, depth) =
            nesting.loop_of(block).map_or((None, 0), |enclosing| (Some(enclosing.mark), enclosing.depth));
        (offset, Line { function: function.symbol, loc, mark, depth, label: None, text: String::new() })
    });
    Some(Translation { sources: sources.collect(), code, pool: machine.pool })
}

fn check_data_size(module: &Module) -> Result<(), Diagnostic> {
    let mut total = 0u64;
    for symbol in &module.symbols {
        if let SymbolKind::Data(Some(data)) = &symbol.kind {
            total = total.saturating_add(data.size).saturating_add(data.align);
            if total > LARGEST_DATA {
                let message = format!("with `{}`, the static data is larger than 2 GB", symbol.name);
                return Err(Diagnostic::error(message).with_help("allocate it with `malloc`"));
            }
        }
    }
    Ok(())
}

/// Which symbols are sure to lie at a fixed distance from the code. The rest go through the global offset table.
fn direct_symbols(module: &Module, options: &Options) -> Vec<bool> {
    let mut defined: Vec<bool> =
        module.symbols.iter().map(|symbol| matches!(symbol.kind, SymbolKind::Data(Some(_)))).collect();
    module.functions.iter().for_each(|function| defined[function.symbol.index()] = true);
    let symbols = module.symbols.iter().zip(defined);
    let fixed = |symbol: &crate::ir::Symbol| {
        !options.pic || symbol.linkage == Linkage::Internal || symbol.visibility == Visibility::Hidden
    };
    symbols.map(|(symbol, defined)| defined && fixed(symbol)).collect()
}

impl Compiled {
    /// A relocatable ELF object.
    pub fn object(&self) -> Vec<u8> {
        elf::write(&self.image)
    }

    pub fn listing(&self) -> Listing {
        listing::list(&self.image, &self.sources)
    }

    /// Places the code in this process. Undefined symbols are sought in `imports`, then in the C library.
    pub fn load(&self, imports: &[(&str, *const u8)]) -> Result<Jit, Diagnostic> {
        jit::load(&self.image, self.signatures.clone(), imports)
    }
}
