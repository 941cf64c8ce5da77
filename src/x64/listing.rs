//! Disassembles the code that was emitted, so that a listing cannot differ from it.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt;
use std::rc::Rc;

use iced_x86::{
    Decoder, DecoderOptions, Formatter, Instruction, IntelFormatter, OpKind, Register, SymbolResolver, SymbolResult,
};

use super::image::{Extent, Fixup, Image, Section, Target};
use crate::ir::{Loc, LoopMark, SymbolId};

/// Disassembled code. It prints with the names of functions and labels.
pub struct Listing {
    pub lines: Vec<Line>,
}

/// One instruction.
#[derive(Clone, Debug)]
pub struct Line {
    pub function: SymbolId,
    pub loc: Loc,
    /// The mark of the innermost loop around it.
    pub mark: Option<LoopMark>,
    /// How many loops are around it.
    pub depth: u32,
    /// The name of the function or jump target that starts here.
    pub label: Option<String>,
    pub text: String,
}

impl fmt::Display for Listing {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, line) in self.lines.iter().enumerate() {
            if index > 0 && self.lines[index - 1].function != line.function {
                writeln!(out)?;
            }
            line.label.iter().try_for_each(|label| writeln!(out, "{label}:"))?;
            writeln!(out, "    {}", line.text)?;
        }
        Ok(())
    }
}

/// `sources` has, by offset in the text, a blank line for each stretch of code with one origin.
pub fn list(image: &Image, sources: &[(u64, Line)]) -> Listing {
    let name = Name::default();
    let mut formatter = IntelFormatter::with_options(Some(Box::new(name.clone())), None);
    let options = formatter.options_mut();
    options.set_space_after_operand_separator(true);
    options.set_show_branch_size(false);
    options.set_hex_prefix("0x");
    options.set_hex_suffix("");
    options.set_uppercase_hex(false);

    let text = image.section(Section::Text);
    let decode = |extent: Extent| {
        let bytes = &text.bytes[extent.offset as usize..][..extent.size as usize];
        Decoder::with_ip(64, bytes, extent.offset, DecoderOptions::NONE).into_iter()
    };
    let fixup_in = |inst: &Instruction| {
        let next = text.fixups.get(text.fixups.partition_point(|fixup| fixup.offset < inst.ip()));
        next.filter(|fixup| fixup.offset < inst.next_ip())
    };
    let functions = || image.unwind.iter().filter_map(|(symbol, _)| Some((*symbol, image.extents[symbol.index()]?)));
    let jumps =
        functions().flat_map(|(_, extent)| decode(extent)).filter(|inst| is_jump(inst) && fixup_in(inst).is_none());
    let mut labels: BTreeMap<u64, String> = jumps.map(|jump| (jump.near_branch_target(), String::new())).collect();
    labels.extend(image.cases.iter().map(|&case| (case, String::new())));
    labels.values_mut().zip(1..).for_each(|(label, number)| *label = format!(".L{number}"));
    labels.extend(functions().map(|(symbol, extent)| (extent.offset, image.symbols[symbol.index()].name.clone())));

    let lines = functions().flat_map(|(_, extent)| decode(extent)).map(|inst| {
        *name.0.borrow_mut() = match fixup_in(&inst) {
            Some(fixup) => Some(referent(image, fixup, inst.next_ip())),
            None => is_jump(&inst).then(|| labels[&inst.near_branch_target()].clone()),
        };
        let (_, blank) = &sources[sources.partition_point(|&(offset, _)| offset <= inst.ip()) - 1];
        let mut line = Line { label: labels.get(&inst.ip()).cloned(), ..blank.clone() };
        // The immediate of a vector instruction is a pattern of bits.
        formatter
            .options_mut()
            .set_signed_immediate_operands(!(Register::XMM0..=Register::YMM15).contains(&inst.op0_register()));
        formatter.format(&inst, &mut line.text);
        line
    });
    Listing { lines: lines.collect() }
}

fn is_jump(inst: &Instruction) -> bool {
    inst.op0_kind() == OpKind::NearBranch64
}

/// What the field of an instruction that ends at `end` refers to.
fn referent(image: &Image, fixup: &Fixup, end: u64) -> String {
    let name = |symbol: SymbolId| image.symbols[symbol.index()].name.clone();
    let base = match fixup.target {
        Target::Absolute(symbol) | Target::Symbol(symbol) | Target::Callee(symbol) => name(symbol),
        Target::Got(symbol) => name(symbol) + "@got",
        Target::Section(_) => ".rodata".to_owned(),
    };
    match fixup.addend + (end - fixup.offset) as i64 {
        0 => base,
        offset => format!("{base}{offset:+}"),
    }
}

/// The name of the address in the instruction that is being formatted.
#[derive(Clone, Default)]
struct Name(Rc<RefCell<Option<String>>>);

impl SymbolResolver for Name {
    fn symbol(
        &mut self,
        inst: &Instruction,
        _: u32,
        operand: Option<u32>,
        address: u64,
        _: u32,
    ) -> Option<SymbolResult<'_>> {
        let is_address = matches!(inst.op_kind(operand?), OpKind::Memory | OpKind::NearBranch64);
        self.0.borrow().clone().filter(|_| is_address).map(|name| SymbolResult::with_string(address, name))
    }
}
