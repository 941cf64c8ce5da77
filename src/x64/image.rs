//! A module's sections, symbols and relocations, from which both the object file and the code in memory are made.

use super::emit::Code;
use super::frame::Unwind;
use super::mir::Anchor;
use crate::ir::{Data, Symbol, SymbolId, SymbolKind};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Section {
    Text,
    ReadOnly,
    /// Read-only once its addresses are filled in.
    Relocated,
    Writable,
    Zeros,
}

impl Section {
    pub const ALL: [Section; 5] =
        [Section::Text, Section::ReadOnly, Section::Relocated, Section::Writable, Section::Zeros];
}

#[derive(Default)]
pub struct Contents {
    /// The first bytes. The rest are zero.
    pub bytes: Vec<u8>,
    pub size: u64,
    pub align: u64,
    pub fixups: Vec<Fixup>,
}

/// A field that is filled in once addresses are known.
#[derive(Clone, Copy, Debug)]
pub struct Fixup {
    pub offset: u64,
    pub target: Target,
    pub addend: i64,
}

/// All but `Absolute` are four bytes that hold a distance from the field.
#[derive(Clone, Copy, Debug)]
pub enum Target {
    Absolute(SymbolId),
    Symbol(SymbolId),
    Got(SymbolId),
    Callee(SymbolId),
    Section(Section),
}

#[derive(Clone, Copy, Debug)]
pub struct Extent {
    pub section: Section,
    pub offset: u64,
    pub size: u64,
}

#[derive(Default)]
pub struct Image {
    /// Their data has moved to the sections.
    pub symbols: Vec<Symbol>,
    /// Where each symbol that is defined lies.
    pub extents: Vec<Option<Extent>>,
    pub sections: [Contents; 5],
    pub unwind: Vec<(SymbolId, Vec<(usize, Unwind)>)>,
    /// Where in the text the jump tables lead.
    pub cases: Vec<u64>,
}

impl Image {
    /// An image that holds the data.
    pub fn new(symbols: &[Symbol]) -> Image {
        let mut image = Image::default();
        for symbol in symbols {
            let (kind, extent) = match &symbol.kind {
                SymbolKind::Function => (SymbolKind::Function, None),
                SymbolKind::Data(data) => (SymbolKind::Data(None), data.as_ref().map(|data| image.add_data(data))),
            };
            image.symbols.push(Symbol { name: symbol.name.clone(), kind, ..*symbol });
            image.extents.push(extent);
        }
        image
    }

    pub fn section(&self, section: Section) -> &Contents {
        &self.sections[section as usize]
    }

    fn append(&mut self, section: Section, bytes: &[u8], size: u64, align: u64) -> u64 {
        const INT3: u8 = 0xcc;
        let contents = &mut self.sections[section as usize];
        let offset = contents.size.checked_next_multiple_of(align).unwrap_or(u64::MAX);
        (contents.size, contents.align) = (offset.saturating_add(size), contents.align.max(align));
        if !bytes.is_empty() {
            contents.bytes.resize(offset as usize, if section == Section::Text { INT3 } else { 0 });
            contents.bytes.extend(bytes);
        }
        offset
    }

    fn add_data(&mut self, data: &Data) -> Extent {
        let section = match (data.read_only, data.relocations.is_empty()) {
            (true, true) => Section::ReadOnly,
            (true, false) => Section::Relocated,
            (false, true) if data.bytes.iter().all(|&byte| byte == 0) => Section::Zeros,
            (false, _) => Section::Writable,
        };
        // Vectors then load from an array without straddling cache lines.
        let align = if data.size >= 64 { data.align.max(32) } else { data.align };
        let bytes = if section == Section::Zeros { &[] } else { &data.bytes[..] };
        let offset = self.append(section, bytes, data.size.max(1), align);
        self.sections[section as usize].fixups.extend(data.relocations.iter().map(|relocation| Fixup {
            offset: offset + relocation.offset,
            target: Target::Absolute(relocation.target),
            addend: relocation.addend,
        }));
        Extent { section, offset, size: data.size }
    }

    pub fn add_function(&mut self, symbol: SymbolId, code: Code, pool: &[u8]) {
        let size = code.bytes.len() as u64;
        let start = self.append(Section::Text, &code.bytes, size, code.align as u64);
        let pool = if pool.is_empty() { 0 } else { self.append(Section::ReadOnly, pool, pool.len() as u64, 32) };
        let tables: Vec<u64> = code.jump_tables.iter().map(|entries| self.add_jump_table(start, entries)).collect();
        self.sections[Section::Text as usize].fixups.extend(code.references.iter().map(|reference| {
            let (target, base) = match reference.anchor {
                Anchor::Symbol(symbol) => (Target::Symbol(symbol), 0),
                Anchor::Got(symbol) => (Target::Got(symbol), 0),
                Anchor::Callee(symbol) => (Target::Callee(symbol), 0),
                Anchor::Pool => (Target::Section(Section::ReadOnly), pool),
                Anchor::JumpTable(number) => (Target::Section(Section::ReadOnly), tables[number]),
            };
            Fixup { offset: start + reference.offset as u64, target, addend: base as i64 + reference.addend }
        }));
        self.extents[symbol.index()] = Some(Extent { section: Section::Text, offset: start, size });
        self.unwind.push((symbol, code.unwind));
    }

    fn add_jump_table(&mut self, function: u64, entries: &[usize]) -> u64 {
        self.cases.extend(entries.iter().map(|&target| function + target as u64));
        let table = self.append(Section::ReadOnly, &[], 4 * entries.len() as u64, 4);
        let fixups = entries.iter().zip((0..).step_by(4)).map(|(&target, at)| Fixup {
            offset: table + at,
            target: Target::Section(Section::Text),
            addend: (function + target as u64 + at) as i64,
        });
        self.sections[Section::ReadOnly as usize].fixups.extend(fixups);
        table
    }
}
