//! A short array that a loop reads round and round, such as a key. Its copies, end to end in the stack frame, have a
//! period that is long enough for vectors.

use super::cycle::{Cycle, Dial, Source};
use crate::analysis::flow::{Access, Aliases};
use crate::analysis::{Atom, Evolution, LoopId, Poly};
use crate::context::Technique;
use crate::ir::{Builder, Function, Kind, Layout, LoopMark, Op, Operand, Place, Type, Var};
use crate::transform::overlap::{Span, Stream};
use crate::transform::recurrence::shortcut::{Shortcut, instructions, repeat, repeat_while, variable};

pub const TECHNIQUE: Technique = Technique {
    name: "repeat-rings",
    family: "recurrence",
    summary: "reads a short cyclic array from copies of it that lie end to end",
};

/// The ring is doubled until it has this many bytes.
const LONG_ENOUGH: i64 = 1024;
/// The longest ring, in elements, that is copied. A loop has to run as long, and so reads all of it.
pub const LONGEST: i64 = 96;
const CHUNK: Type = Type { lanes: 32, ..Type::I8 };

pub struct Ring {
    /// The result of the load that reads it.
    pub element: Var,
    ty: Type,
    base: Poly,
    /// The stores that may change it.
    rivals: Vec<Stream>,
}

impl Ring {
    /// Sees a cycle that does nothing but index one load, in each iteration.
    pub fn of(
        function: &Function,
        evolution: &Evolution,
        aliases: &Aliases,
        id: LoopId,
        cycle: &Cycle,
    ) -> Option<Ring> {
        let (structure, natural) = (evolution.structure, &evolution.structure.loops[id]);
        let (index, is_carried) = match (&cycle.source, &cycle.remainders[..]) {
            (&Source::Index(var), _) => (var, true),
            (_, &[remainder]) if cycle.quotients.is_empty() => (remainder, false),
            _ => return None,
        };
        let (mut derived, mut loads, mut stores) = (vec![Operand::Var(index)], Vec::new(), Vec::new());
        for &block in &natural.blocks {
            for inst in &function.blocks[block].insts {
                let is_derived = inst.operands.iter().any(|operand| derived.contains(operand));
                match inst.kind {
                    Kind::Compute { .. } if is_derived => derived.push(inst.results[0].into()),
                    Kind::Load { .. } if is_derived => loads.push((block, inst)),
                    _ if is_derived => return None,
                    Kind::Store { .. } => stores.push((block, Access::of(function, inst)?)),
                    _ => {}
                }
            }
        }
        let handed_on = natural.blocks.iter().flat_map(|&block| function.blocks[block].terminator.uses());
        let leaks = handed_on.filter(|used| derived.contains(used)).count() > usize::from(is_carried);
        // A division that is left over from the index would see other values.
        let divides = instructions(function, natural).any(|inst| {
            inst.op().is_some_and(Op::is_division)
                && !cycle.remainders.contains(&inst.results[0])
                && derived.contains(&inst.results[0].into())
        });
        let &[(block, load)] = &loads[..] else { return None };
        let Access { address, ty } =
            Access::of(function, load).filter(|it| !leaks && !divides && !it.ty.is_vector())?;
        let poly = evolution.wrapped(address, block);
        let (base, _) = [Atom::Signed(index), Atom::Unsigned(index)]
            .into_iter()
            .find_map(|atom| poly.linear_in(atom).filter(|parts| parts.1.as_constant() == Some(ty.bytes().into())))?;
        stores.retain(|(_, store)| aliases.may_share_object(store.address, address));
        let follow = |(block, store)| {
            let mut assumed = Vec::new();
            let stream = Stream::of(evolution, id, block, store, &mut assumed).filter(|_| assumed.is_empty())?;
            stream.step.as_constant().filter(|step| step.unsigned_abs() < 1 << 20).map(|_| stream)
        };
        let rivals = stores.into_iter().map(follow).collect::<Option<_>>()?;
        let is_sure = structure.dominators.dominates(block, natural.latch());
        (is_sure && cycle.ty.bits() >= 32 && evolution.is_invariant_poly(&base, id)).then_some(Ring {
            element: load.results[0],
            ty,
            base,
            rivals,
        })
    }

    /// Copies the ring if that is right and pays, and then lengthens the dial's period. Returns where the ring starts.
    pub fn repeat(
        &self,
        builder: &mut Builder,
        shortcut: &Shortcut,
        evolution: &Evolution,
        id: LoopId,
        dial: &mut Dial,
    ) -> Operand {
        let (size, source) = (i64::from(self.ty.bytes()), evolution.emit(builder, &self.base, id, &[]));
        let (start, period) = (variable(builder, source), variable(builder, dial.modulus));
        let elements = builder.resize(dial.modulus, Type::I64, false);
        let bytes = builder.op_with(Op::Mul, elements, size);
        let ring = Span { low: source, end: builder.op(Op::Add, &[source, bytes]) };
        let spare = builder.op_with(Op::Sub, shortcut.count, LONGEST);
        // The upper bound keeps the spans from wrapping.
        let sides = [builder.op_with(Op::Ule, elements, LONGEST), builder.op_with(Op::Ult, spare, 1 << 40)];
        let mut pays = builder.op(Op::And, &sides);
        for rival in &self.rivals {
            let [first, step] = [&rival.start, &rival.step].map(|poly| evolution.emit(builder, poly, id, &[]));
            let apart = Span::of(builder, first, rival.bytes, &[(step, shortcut.count)]).is_apart(builder, ring);
            pays = builder.op(Op::And, &[pays, apart]);
        }
        let [copy, onward] = [(); 2].map(|()| builder.function.add_block());
        builder.branch(pays, copy, onward);

        builder.block = copy;
        let layout = Layout { size: 2 * LONG_ENOUGH as u64 + u64::from(CHUNK.bytes()), align: 16 };
        let slot = builder.function.add_slot(layout, None);
        let buffer = builder.address(Place::Slot(slot));
        copy_cells(builder, shortcut.mark, self.ty, [source, buffer], elements);
        let length = variable(builder, bytes);
        let is_short = |builder: &mut Builder| builder.op_with(Op::Ult, length.into(), LONG_ENOUGH);
        repeat_while(builder, shortcut.mark, is_short, |builder| {
            let rounded = builder.op_with(Op::Add, length.into(), i64::from(CHUNK.bytes()) - 1);
            let chunks = builder.op_with(Op::UDiv, rounded, CHUNK.bytes().into());
            let end = builder.op(Op::Add, &[buffer, length.into()]);
            copy_cells(builder, shortcut.mark, CHUNK, [buffer, end], chunks);
            for var in [length, period] {
                let doubled = builder.op_with(Op::Shl, var.into(), 1);
                builder.assign(var, doubled);
            }
        });
        builder.assign(start, buffer);
        builder.jump(onward);
        builder.block = onward;
        dial.modulus = period.into();
        start.into()
    }

    /// The address of the element at `index`.
    pub fn address(&self, builder: &mut Builder, start: Operand, index: Operand) -> Operand {
        let index = builder.resize(index, Type::I64, true);
        let offset = builder.op_with(Op::Mul, index, self.ty.bytes().into());
        builder.op(Op::Add, &[start, offset])
    }
}

fn copy_cells(builder: &mut Builder, mark: LoopMark, ty: Type, ends: [Operand; 2], count: Operand) {
    repeat(builder, mark, count, |builder, index| {
        let offset = builder.op_with(Op::Mul, index, ty.bytes().into());
        let [from, to] = ends.map(|start| builder.op(Op::Add, &[start, offset]));
        let cell = builder.load(ty, from);
        builder.store(to, cell);
    });
}
