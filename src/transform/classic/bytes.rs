//! Sees a word that is put together from bytes: those of another word in reverse, or those that lie in a row in memory.

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::promote::rebuild_blocks;
use crate::analysis::Cfg;
use crate::analysis::flow::{Access, Aliases, Position};
use crate::context::{Context, Technique};
use crate::ir::{Builder, Function, Inst, Kind, Op, Operand, Scalar, Type, Var};

pub const TECHNIQUE: Technique = Technique {
    name: "assemble-bytes",
    family: "classic",
    summary: "replaces shifts that reverse bytes by a swap, and loads of neighbouring bytes by one load",
};

#[derive(Clone, Copy, PartialEq)]
enum Byte {
    Zero,
    /// That of this index in a value.
    Of(Var, u8),
    Mixed,
}

/// From the lowest up.
type Bytes = SmallVec<[Byte; 8]>;

struct Load {
    address: Operand,
    position: Position,
    /// Instructions of one epoch are in one block, with no effect between them.
    epoch: usize,
}

enum Source {
    Value(Var),
    Memory(Operand),
}

struct Word {
    source: Source,
    ty: Type,
    is_swapped: bool,
}

/// Where the bytes of each value come from.
struct Tracer<'f> {
    function: &'f Function,
    traced: FxHashMap<Var, Bytes>,
    loads: FxHashMap<Var, Load>,
}

fn joins(inst: &Inst) -> bool {
    matches!(inst.op(), Some(Op::Or | Op::Xor | Op::Add))
}

pub fn run(function: &mut Function, context: &mut Context) -> bool {
    let shifts = |inst: &Inst| inst.op() == Some(Op::Shl) && inst.operands[1].constant().is_some_and(|it| it.bits == 8);
    if !context.allows(&TECHNIQUE) || !function.blocks.iter().flat_map(|block| &block.insts).any(shifts) {
        return false;
    }
    let words = find_words(function, &Aliases::new(function, &Cfg::new(function), context.symbols));
    if words.is_empty() {
        return false;
    }
    rebuild_blocks(function, |builder, inst| {
        let word = words.get(inst.results.first()?)?.emit(builder);
        let value = builder.resize(word, builder.type_of(inst.results[0].into()), false);
        builder.assign(inst.results[0], value);
        Some(())
    });
    context.fired(&TECHNIQUE);
    true
}

fn find_words(function: &Function, aliases: &Aliases) -> FxHashMap<Var, Word> {
    let mut tracer = Tracer { function, traced: FxHashMap::default(), loads: FxHashMap::default() };
    let (mut words, mut joined, mut epoch) = (FxHashMap::default(), FxHashSet::default(), 0);
    for block in &function.blocks {
        epoch += 1;
        for inst in &block.insts {
            epoch += usize::from(inst.has_effect());
            if inst.kind == (Kind::Load { volatile: false })
                && let Some(Access { address, .. }) = Access::of(function, inst)
                && let Some(position) = aliases.position(address)
            {
                tracer.loads.insert(inst.results[0], Load { address, position, epoch });
            }
            let Some(bytes) = tracer.trace(inst) else { continue };
            let operands = || inst.operands.iter().filter_map(|operand| operand.var());
            if joins(inst) && !bytes.contains(&Byte::Mixed) {
                // A part of a longer word is left as it is, for the vectorizer to read like the rest.
                operands().for_each(|part| _ = words.remove(&part));
            }
            if joins(inst) || (inst.op() == Some(Op::Trunc) && operands().all(|whole| joined.contains(&whole))) {
                joined.insert(inst.results[0]);
                words.extend(tracer.word(&bytes, epoch).map(|word| (inst.results[0], word)));
            }
            tracer.traced.insert(inst.results[0], bytes);
        }
    }
    words
}

impl Tracer<'_> {
    fn bytes(&self, operand: Operand) -> Option<Bytes> {
        let ty = Some(self.function.type_of(operand)).filter(|&ty| ty.is_int() && !ty.is_vector() && ty != Type::I1)?;
        let own = |var| (0..ty.bytes() as u8).map(|index| Byte::Of(var, index)).collect();
        operand.var().map(|var| self.traced.get(&var).cloned().unwrap_or_else(|| own(var)))
    }

    /// The bytes of a result that only moves, clears or joins those of its operands.
    fn trace(&self, inst: &Inst) -> Option<Bytes> {
        let (op, first) = (inst.op()?, self.bytes(inst.operands[0])?);
        let size = self.bytes(inst.results[0].into())?.len();
        let at = |index: usize| first.get(index).copied().unwrap_or(Byte::Zero);
        let constant = inst.operands.get(1).and_then(|operand| operand.constant()).map(|constant| constant.bits);
        let distance = constant.filter(|bits| bits % 8 == 0).map(|bits| (bits / 8) as usize % size);
        let second = inst.operands.get(1).and_then(|&operand| self.bytes(operand));
        let byte = |index: usize| {
            Some(match op {
                Op::ZExt | Op::Trunc => at(index),
                Op::Shl => index.checked_sub(distance?).map_or(Byte::Zero, at),
                Op::LShr => at(index + distance?),
                Op::AShr if index + distance? < size || at(size - 1) == Byte::Zero => at(index + distance?),
                Op::AShr => Byte::Mixed,
                Op::And => match constant?.to_le_bytes()[index] {
                    0xff => at(index),
                    mask if mask == 0 || at(index) == Byte::Zero => Byte::Zero,
                    _ => Byte::Mixed,
                },
                _ if !joins(inst) => return None,
                _ => match (at(index), second.as_ref()?[index]) {
                    (Byte::Zero, byte) | (byte, Byte::Zero) => byte,
                    // A carry would reach the bytes above.
                    _ if op == Op::Add => return None,
                    _ => Byte::Mixed,
                },
            })
        };
        (0..size).map(byte).collect()
    }

    /// A plainer way to get `bytes` during `epoch`.
    fn word(&self, bytes: &[Byte], epoch: usize) -> Option<Word> {
        let size = bytes.iter().rposition(|&byte| byte != Byte::Zero)? + 1;
        let ty = Type::of(Scalar::int(8 * size as u32).filter(|_| size > 1)?);
        let part = |byte: &Byte| if let Byte::Of(var, index) = *byte { Some((var, index)) } else { None };
        let mut parts: Vec<(Var, u8)> = bytes[..size].iter().map(part).collect::<Option<_>>()?;
        if parts.iter().all(|part| part.0 == parts[0].0) {
            let is_swapped = parts.iter().rev().map(|part| part.1).eq(0..size as u8);
            return is_swapped.then_some(Word { source: Source::Value(parts[0].0), ty, is_swapped });
        }
        [false, true].into_iter().find_map(|is_swapped| {
            if is_swapped {
                parts.reverse();
            }
            let lowest = self.loads.get(&parts[0].0)?;
            let follows = |(distance, (var, index)): (i64, &(Var, u8))| {
                let wanted =
                    Position { offset: lowest.position.offset + distance - i64::from(*index), ..lowest.position };
                self.loads.get(var).is_some_and(|load| load.position == wanted && load.epoch == epoch)
            };
            (0..).zip(&parts).all(follows).then_some(Word { source: Source::Memory(lowest.address), ty, is_swapped })
        })
    }
}

impl Word {
    fn emit(&self, builder: &mut Builder) -> Operand {
        let word = match self.source {
            Source::Value(var) => builder.resize(var.into(), self.ty, false),
            Source::Memory(address) => builder.load(self.ty, address),
        };
        if self.is_swapped { builder.op(Op::Bswap, &[word]) } else { word }
    }
}
