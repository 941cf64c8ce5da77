//! Cuts an object into the scalars by which it is moved.

use crate::front::c::layout;
use crate::front::c::types::Type;
use crate::ir;

/// An object with more scalars than this is moved in words.
const MOST_MEMBERS: usize = 8;

/// Part of an object: its offset, and the type that it is accessed as.
pub type Piece = (u64, ir::Type);

/// Covers the bytes from `start` to `end` with the widest integers that fit.
pub fn chunks(mut start: u64, end: u64) -> impl Iterator<Item = Piece> {
    std::iter::from_fn(move || {
        let types = [ir::Type::I64, ir::Type::I32, ir::Type::I16, ir::Type::I8];
        let ty = types.into_iter().find(|ty| start + u64::from(ty.bytes()) <= end)?;
        let offset = start;
        start += u64::from(ty.bytes());
        Some((offset, ty))
    })
}

/// Covers a small object. Its members keep their types where they can, so that it may be split into variables.
pub fn pieces(ty: &Type) -> Vec<Piece> {
    let padding = |start: u64, end: u64| {
        let boundary = start.next_multiple_of(8).min(end);
        chunks(start, boundary).chain(chunks(boundary, end))
    };
    let leaves = layout::leaves(ty);
    let (mut found, mut end) = (Vec::new(), 0);
    for leaf in &leaves {
        let Some(scalar) = leaf.ty.filter(|_| leaf.offset >= end && leaves.len() <= MOST_MEMBERS) else {
            return chunks(0, ty.size()).collect();
        };
        found.extend(padding(end, leaf.offset).chain([(leaf.offset, scalar)]));
        end = leaf.offset + u64::from(scalar.bytes());
    }
    found.extend(padding(end, ty.size()));
    found
}
