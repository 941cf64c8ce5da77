//! Writes an image as a relocatable ELF object, with unwind tables and a stack that is not executable.

use gimli::write::{Address, CallFrameInstruction, CommonInformationEntry, EhFrame, EndianVec};
use gimli::write::{FrameDescriptionEntry, FrameTable, RelocateWriter};
use gimli::{LittleEndian, X86_64};
use object::write::{Object, Relocation, SectionId, StandardSection, Symbol, SymbolId, SymbolSection};
use object::{Architecture, BinaryFormat, Endianness, RelocationFlags, SectionKind, SymbolFlags, SymbolScope, elf};

use super::frame::Unwind;
use super::image::{Image, Section, Target};
use crate::ir::{self, Linkage, SymbolKind, Visibility};

pub fn write(image: &Image) -> Vec<u8> {
    let mut object = Object::new(BinaryFormat::Elf, Architecture::X86_64, Endianness::Little);
    let sections = Section::ALL.map(|section| add_section(&mut object, image, section));
    let mut symbols: Vec<Option<SymbolId>> = (0..image.symbols.len())
        .map(|index| image.extents[index].map(|_| add_symbol(&mut object, image, index, &sections)))
        .collect();
    for section in Section::ALL {
        for fixup in &image.section(section).fixups {
            // An undefined symbol that nothing refers to is left out, or the linker would seek it.
            let mut named = |symbol: ir::SymbolId| {
                *symbols[symbol.index()]
                    .get_or_insert_with(|| add_symbol(&mut object, image, symbol.index(), &sections))
            };
            let (symbol, r_type) = match fixup.target {
                Target::Absolute(symbol) => (named(symbol), elf::R_X86_64_64),
                Target::Symbol(symbol) => (named(symbol), elf::R_X86_64_PC32),
                Target::Got(symbol) => (named(symbol), elf::R_X86_64_REX_GOTPCRELX),
                Target::Callee(symbol) => (named(symbol), elf::R_X86_64_PLT32),
                Target::Section(target) => (object.section_symbol(sections[target as usize]), elf::R_X86_64_PC32),
            };
            let relocation = Relocation {
                offset: fixup.offset,
                symbol,
                addend: fixup.addend,
                flags: RelocationFlags::Elf { r_type },
            };
            object.add_relocation(sections[section as usize], relocation).expect("ELF has this relocation");
        }
    }
    add_unwind_tables(&mut object, image, sections[Section::Text as usize]);
    object.add_section(Vec::new(), b".note.GNU-stack".to_vec(), SectionKind::Other);
    object.write().expect("the object is well formed")
}

fn add_section(object: &mut Object, image: &Image, section: Section) -> SectionId {
    let id = object.section_id(match section {
        Section::Text => StandardSection::Text,
        Section::ReadOnly => StandardSection::ReadOnlyData,
        Section::Relocated => StandardSection::ReadOnlyDataWithRel,
        Section::Writable => StandardSection::Data,
        Section::Zeros => StandardSection::UninitializedData,
    });
    let contents = image.section(section);
    if section == Section::Zeros {
        object.append_section_bss(id, contents.size, contents.align.max(1));
    } else {
        let mut bytes = contents.bytes.clone();
        bytes.resize(contents.size as usize, 0);
        object.set_section_data(id, bytes, contents.align.max(1));
    }
    id
}

fn add_symbol(object: &mut Object, image: &Image, index: usize, sections: &[SectionId]) -> SymbolId {
    let (symbol, extent) = (&image.symbols[index], image.extents[index]);
    let id = object.add_symbol(Symbol {
        name: symbol.name.clone().into_bytes(),
        value: extent.map_or(0, |extent| extent.offset),
        size: extent.map_or(0, |extent| extent.size),
        kind: if symbol.kind == SymbolKind::Function { object::SymbolKind::Text } else { object::SymbolKind::Data },
        scope: match (symbol.linkage, symbol.visibility) {
            (Linkage::Internal, _) if extent.is_some() => SymbolScope::Compilation,
            (_, Visibility::Hidden) => SymbolScope::Linkage,
            _ => SymbolScope::Dynamic,
        },
        weak: symbol.linkage == Linkage::Weak,
        section: extent
            .map_or(SymbolSection::Undefined, |extent| SymbolSection::Section(sections[extent.section as usize])),
        flags: SymbolFlags::None,
    });
    if let (Visibility::Protected, SymbolFlags::Elf { st_other, .. }) = (symbol.visibility, object.symbol_flags_mut(id))
    {
        *st_other = elf::STV_PROTECTED.into();
    }
    id
}

/// Bytes, and the places in them that refer to code.
struct Recorder(EndianVec<LittleEndian>, Vec<gimli::write::Relocation>);

impl RelocateWriter for Recorder {
    type Writer = EndianVec<LittleEndian>;

    fn writer(&self) -> &Self::Writer {
        &self.0
    }

    fn writer_mut(&mut self) -> &mut Self::Writer {
        &mut self.0
    }

    fn relocate(&mut self, relocation: gimli::write::Relocation) {
        self.1.push(relocation);
    }
}

fn add_unwind_tables(object: &mut Object, image: &Image, text: SectionId) {
    let encoding = gimli::Encoding { format: gimli::Format::Dwarf32, version: 1, address_size: 8 };
    let mut common = CommonInformationEntry::new(encoding, 1, -8, X86_64::RA);
    common.fde_address_encoding = gimli::DW_EH_PE_pcrel | gimli::DW_EH_PE_sdata4;
    common.add_instruction(CallFrameInstruction::Cfa(X86_64::RSP, 8));
    common.add_instruction(CallFrameInstruction::Offset(X86_64::RA, -8));
    let mut table = FrameTable::default();
    let common = table.add_cie(common);
    for (symbol, steps) in &image.unwind {
        let extent = image.extents[symbol.index()].expect("the function is defined");
        let start = Address::Symbol { symbol: 0, addend: extent.offset as i64 };
        table.add_fde(common, describe(FrameDescriptionEntry::new(start, extent.size as u32), steps, extent.size));
    }
    let mut out = EhFrame(Recorder(EndianVec::new(LittleEndian), Vec::new()));
    table.write_eh_frame(&mut out).expect("the table is well formed");
    let Recorder(bytes, relocations) = out.0;
    let section = object.add_section(Vec::new(), b".eh_frame".to_vec(), SectionKind::ReadOnlyData);
    object.set_section_data(section, bytes.into_vec(), 8);
    let (symbol, flags) = (object.section_symbol(text), RelocationFlags::Elf { r_type: elf::R_X86_64_PC32 });
    for relocation in relocations {
        let relocation = Relocation { offset: relocation.offset as u64, symbol, addend: relocation.addend, flags };
        object.add_relocation(section, relocation).expect("ELF has this relocation");
    }
}

fn describe(mut entry: FrameDescriptionEntry, steps: &[(usize, Unwind)], size: u64) -> FrameDescriptionEntry {
    use CallFrameInstruction::*;
    const DWARF_NUMBERS: [u16; 16] = [0, 2, 1, 3, 7, 6, 4, 5, 8, 9, 10, 11, 12, 13, 14, 15];
    let mut has_pointer = false;
    for &(offset, step) in steps.iter().filter(|&&(offset, _)| (offset as u64) < size) {
        let mut add = |instruction| entry.add_instruction(offset as u32, instruction);
        match step {
            Unwind::Depth(depth) => add(Cfa(X86_64::RSP, depth as i32)),
            Unwind::Pushed(register, depth) => {
                if !has_pointer {
                    add(CfaOffset(depth as i32));
                }
                add(Offset(gimli::Register(DWARF_NUMBERS[register.hw_enc()]), -(depth as i32)));
            }
            Unwind::FramePointer => {
                has_pointer = true;
                add(CfaRegister(X86_64::RBP));
            }
            Unwind::Remember => add(RememberState),
            Unwind::Restore => add(RestoreState),
        }
    }
    entry
}
