//! Turns stack slots into variables, where every access is at a constant offset and the address does not escape.
//!
//! A slot is cut wherever an access starts or ends, and each piece becomes a variable. An access to several pieces,
//! such as the copy of a struct, shifts them together or apart.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use crate::analysis::Cfg;
use crate::analysis::flow::{Access, Aliases, Library, Object};
use crate::context::{Context, Technique};
use crate::ir::{Builder, Function, Inst, Kind, Op, Operand, Place, Scalar, SlotId, Type, Var};

pub const SLOTS: Technique = Technique {
    name: "promote-slots",
    family: "memory",
    summary: "keeps a local whose address does not escape in variables, field by field",
};
pub const COPIES: Technique = Technique {
    name: "expand-copies",
    family: "memory",
    summary: "replaces a short memcpy, memmove or memset by loads and stores",
};

const MOST_PIECES: usize = 64;
const LONGEST_COPY: u64 = 64;

#[derive(Clone, Copy)]
struct Piece {
    offset: i64,
    var: Var,
}

pub fn slots(function: &mut Function, context: &mut Context) -> bool {
    if function.slots.is_empty() || !context.allows(&SLOTS) {
        return false;
    }
    let aliases = Aliases::new(function, &Cfg::new(function), context.symbols);
    let mut pieces: FxHashMap<Place, Vec<Piece>> = FxHashMap::default();
    for (index, accesses) in find_accesses(function, &aliases, context).into_iter().enumerate() {
        let slot = SlotId::new(index);
        pieces.extend(accesses.and_then(|it| cut(function, slot, &it)).map(|pieces| (Place::Slot(slot), pieces)));
    }
    if pieces.is_empty() {
        return false;
    }
    rebuild_blocks(function, |builder, inst| {
        let access = Access::of(builder.function, inst)?;
        let (place, offset) = aliases.fixed(access.address)?;
        let extent = offset..offset + i64::from(access.ty.bytes());
        let covered = pieces.get(&place)?.iter().filter(|piece| extent.contains(&piece.offset));
        let covered: Vec<Piece> = covered.map(|piece| Piece { offset: piece.offset - offset, ..*piece }).collect();
        match inst.results[..] {
            [result] => {
                let value = join(builder, &covered, access.ty);
                builder.assign(result, value);
            }
            _ => split(builder, &covered, inst.operands[1]),
        }
        Some(())
    });
    context.fired(&SLOTS);
    true
}

/// Offers each instruction to `replace`, which either emits its replacement or declines.
pub fn rebuild_blocks(function: &mut Function, mut replace: impl FnMut(&mut Builder, &Inst) -> Option<()>) {
    for block in function.block_ids() {
        for inst in std::mem::take(&mut function.blocks[block].insts) {
            if replace(&mut Builder::new(function, block, inst.loc), &inst).is_none() {
                function.blocks[block].insts.push(inst);
            }
        }
    }
}

/// For each slot, the offset and type of its accesses, or `None` if it has to stay in memory.
fn find_accesses(function: &Function, aliases: &Aliases, context: &Context) -> Vec<Option<BTreeSet<(i64, Type)>>> {
    let is_private = |index| !aliases.objects.is_exposed(Object::Place(Place::Slot(SlotId::new(index))));
    let mut accesses: Vec<_> = (0..function.slots.len()).map(|index| is_private(index).then(BTreeSet::new)).collect();
    for inst in function.blocks.iter().flat_map(|block| &block.insts) {
        if let Kind::Load { volatile: false } | Kind::Store { volatile: false } = inst.kind
            && let Some(access) = Access::of(function, inst)
            && let Some((Place::Slot(slot), offset)) = aliases.fixed(access.address)
            && aliases.is_mapped(access, function, context.symbols)
        {
            accesses[slot.index()].as_mut().map(|accesses| accesses.insert((offset, access.ty)));
            continue;
        }
        for address in aliases.read_by(inst).into_iter().chain(aliases.written_by(inst)) {
            for object in aliases.objects_at(address) {
                if let Object::Place(Place::Slot(slot)) = object {
                    accesses[slot.index()] = None;
                }
            }
        }
    }
    accesses
}

/// The offsets and integer types that cover `start..end`, largest first.
pub fn chunks(mut start: i64, end: i64) -> impl Iterator<Item = (i64, Type)> {
    std::iter::from_fn(move || {
        let bytes = 1 << (end - start).checked_ilog2()?.min(3);
        start += bytes;
        Some((start - bytes, Type::of(Scalar::int(8 * bytes as u32)?)))
    })
}

fn cut(function: &mut Function, slot: SlotId, accesses: &BTreeSet<(i64, Type)>) -> Option<Vec<Piece>> {
    if accesses.is_empty() || accesses.len() > 2 * MOST_PIECES || accesses.iter().any(|(_, ty)| ty.is_vector()) {
        return None;
    }
    let extents = || accesses.iter().map(|&(offset, ty)| offset..offset + i64::from(ty.bytes()));
    let cuts: Vec<i64> = BTreeSet::from_iter(extents().flat_map(|it| [it.start, it.end])).into_iter().collect();
    let used = cuts.windows(2).filter(|pair| extents().any(|extent| extent.contains(&pair[0])));
    let shapes: Vec<(i64, Type)> = used.flat_map(|pair| chunks(pair[0], pair[1])).collect();
    if shapes.len() > MOST_PIECES {
        return None;
    }
    let name = function.slots[slot].name.clone();
    let piece = |&(offset, integer): &(i64, Type)| {
        let float = accesses.iter().find(|&&(at, ty)| at == offset && ty.is_float() && ty.as_int() == integer);
        Piece { offset, var: function.add_var(float.map_or(integer, |&(_, ty)| ty), name.clone()) }
    };
    Some(shapes.iter().map(piece).collect())
}

fn join(builder: &mut Builder, pieces: &[Piece], ty: Type) -> Operand {
    let mut whole = Operand::int(ty.as_int(), 0);
    if let [only] = pieces {
        return builder.cast(Op::Bitcast, ty, only.var.into());
    }
    for piece in pieces {
        let bits = builder.cast(Op::Bitcast, builder.type_of(piece.var.into()).as_int(), piece.var.into());
        let wide = builder.cast(Op::ZExt, ty.as_int(), bits);
        let shifted = builder.op_with(Op::Shl, wide, 8 * piece.offset);
        whole = builder.op(Op::Or, &[whole, shifted]);
    }
    builder.cast(Op::Bitcast, ty, whole)
}

fn split(builder: &mut Builder, pieces: &[Piece], value: Operand) {
    for piece in pieces {
        let ty = builder.type_of(piece.var.into());
        let mut part = value;
        if pieces.len() > 1 {
            let bits = builder.cast(Op::Bitcast, builder.type_of(value).as_int(), value);
            let shifted = builder.op_with(Op::LShr, bits, 8 * piece.offset);
            part = builder.cast(Op::Trunc, ty.as_int(), shifted);
        }
        let part = builder.cast(Op::Bitcast, ty, part);
        builder.assign(piece.var, part);
    }
}

pub fn copies(function: &mut Function, context: &mut Context) -> bool {
    if !context.allows(&COPIES) {
        return false;
    }
    let mut changed = false;
    rebuild_blocks(function, |builder, inst| {
        let &[target, source, Operand::Const(size)] = &inst.operands[..] else { return None };
        let is_fill = Library::called_by(inst, builder.function, context.symbols) == Some(Library::Fill);
        if !is_fill
            || size.bits > LONGEST_COPY
            || inst.results.iter().any(|&it| builder.type_of(it.into()) != Type::I64)
        {
            return None;
        }
        match builder.type_of(source) {
            Type::I64 if !is_memset(inst, context) => copy_bytes(builder, target, source, size.signed()),
            ty if ty.is_int() => fill_bytes(builder, target, source, size.signed()),
            _ => return None,
        }
        inst.results.iter().for_each(|&result| builder.assign(result, target));
        changed = true;
        Some(())
    });
    if changed {
        context.fired(&COPIES);
    }
    changed
}

fn is_memset(inst: &Inst, context: &Context) -> bool {
    matches!(&inst.kind, Kind::Call(call) if call.callee.is_some_and(|it| context.symbols[it.index()].name == "memset"))
}

/// Loads all before it stores any, so the two may overlap.
pub fn copy_bytes(builder: &mut Builder, target: Operand, source: Operand, size: i64) {
    let load = |(offset, ty)| {
        let address = builder.op_with(Op::Add, source, offset);
        (offset, builder.load(ty, address))
    };
    for (offset, value) in chunks(0, size).map(load).collect::<Vec<_>>() {
        let address = builder.op_with(Op::Add, target, offset);
        builder.store(address, value);
    }
}

fn fill_bytes(builder: &mut Builder, target: Operand, value: Operand, size: i64) {
    let byte = builder.resize(value, Type::I8, false);
    let byte = builder.cast(Op::ZExt, Type::I64, byte);
    let repeated = builder.op_with(Op::Mul, byte, 0x0101_0101_0101_0101);
    for (offset, ty) in chunks(0, size) {
        let (address, value) = (builder.op_with(Op::Add, target, offset), builder.resize(repeated, ty, false));
        builder.store(address, value);
    }
}
