//! Where the members of structs and unions go, by gcc's rules for System V.

use super::types::{Kind, LARGEST_OBJECT, Leaf, Length, RecordLayout, Type};
use crate::ir;

/// Records up to this size remember their scalars.
const SMALL: u64 = 128;

/// The place of a bit-field, from the byte that holds its lowest bit.
#[derive(Clone, Copy, Debug)]
pub struct Bits {
    pub shift: u8,
    pub width: u8,
}

impl Bits {
    /// How many bytes it touches.
    pub fn bytes(self) -> u64 {
        (self.shift + self.width).div_ceil(8).into()
    }
}

#[derive(Clone, Debug)]
pub struct Member<'a> {
    pub name: Option<&'a str>,
    pub ty: Type,
    pub offset: u64,
    pub bits: Option<Bits>,
    /// Before `place`, the alignment that its declaration asks for. After it, the one it has.
    pub align: u64,
    pub packed: bool,
}

/// Gives each member its offset. `pack` caps alignments unless it is 0. `None` means that the record is too large.
pub fn place(members: &mut [Member], is_union: bool, pack: u64, least_align: u64) -> Option<RecordLayout> {
    let capped = |align: u64| if pack == 0 { align } else { align.min(pack) };
    let (mut end, mut record_align) = (0u64, least_align.max(1));
    for member in members.iter_mut() {
        let natural = member.ty.align();
        let align = capped(member.align.max(if member.packed { 1 } else { natural }));
        let mut start = if is_union { 0 } else { end };
        let width = member.bits.map_or(member.ty.size() * 8, |bits| bits.width.into());
        match &mut member.bits {
            None => start = start.next_multiple_of(align * 8),
            Some(bits) => {
                start = start.next_multiple_of((capped(member.align) * 8).max(1));
                let straddles = start % (natural * 8) + width > member.ty.size() * 8;
                if width == 0 || (straddles && !member.packed && pack == 0) {
                    start = start.next_multiple_of(natural * 8);
                }
                bits.shift = (start % 8) as u8;
            }
        }
        if member.name.is_some() || member.bits.is_none() {
            record_align = record_align.max(align);
        }
        (member.offset, member.align) = (start / 8, align);
        end = Some(end.max(start + width)).filter(|end| end / 8 <= LARGEST_OBJECT)?;
    }
    let size = end.div_ceil(8).next_multiple_of(record_align);
    let mut found: Vec<Leaf> = members.iter().filter(|_| size <= SMALL).flat_map(member_leaves).collect();
    found.sort();
    found.dedup();
    Some(RecordLayout { size, align: record_align, leaves: found })
}

fn member_leaves(member: &Member) -> Vec<Leaf> {
    let inside = match member.bits {
        Some(bits) => (0..bits.bytes()).map(|offset| Leaf { offset, ty: Some(ir::Type::I8) }).collect(),
        None => leaves(&member.ty),
    };
    inside.into_iter().map(|leaf| Leaf { offset: member.offset + leaf.offset, ..leaf }).collect()
}

/// The scalars of a small object, or none for a large one.
pub fn leaves(ty: &Type) -> Vec<Leaf> {
    match &ty.kind {
        _ if !(1..=SMALL).contains(&ty.size()) => Vec::new(),
        Kind::Record(record) => record.layout.get().map_or_else(Vec::new, |layout| layout.leaves.clone()),
        Kind::Array(element, Length::Fixed(length)) => {
            let inside = leaves(element);
            let at =
                |index| inside.iter().map(move |&leaf| Leaf { offset: index * element.size() + leaf.offset, ..leaf });
            (0..*length).flat_map(at).collect()
        }
        _ if ty.is_wide() => [0, 8].map(|offset| Leaf { offset, ty: Some(ir::Type::I64) }).into(),
        _ => vec![Leaf { offset: 0, ty: ty.machine() }],
    }
}
