//! Terms for trip counts, and the exits that they decide.

use egg::Id;

use super::Translator;
use crate::analysis::{Atom, Carried, LoopId, Poly, Structure, Trips};
use crate::egraph::node::Label;
use crate::egraph::skeleton::CountedExit;
use crate::ir::{BlockId, Exit, Inst, Kind, Op, Operand, Role, Type};

/// The iterations expected of a loop whose count is not known.
const USUAL_TRIPS: f64 = 32.0;
const LEFTOVER_TRIPS: f64 = 3.0;
/// Keeps the costs of very deep nests within the precision of a float.
const HIGHEST_FREQUENCY: f64 = 1e9;
/// No process can address more.
const ADDRESS_BITS: u32 = 57;
/// How many dominators of a loop are searched for its guard.
const FARTHEST_GUARD: usize = 12;

impl Translator<'_> {
    /// Finds how often a loop runs, and which of its exits are counted.
    pub(super) fn count(&mut self, id: LoopId) {
        let natural = &self.structure.loops[id];
        let counts: Vec<Trips> =
            self.evolution.trips(self.function, id).into_iter().filter(|trips| trips.certain).collect();
        let usual = if natural.mark(self.function).role == Role::Leftover { LEFTOVER_TRIPS } else { USUAL_TRIPS };
        let known =
            counts.iter().filter_map(Trips::constant).min().map(|count| (count as f64 + 1.0).min(USUAL_TRIPS * 8.0));
        let entries = natural.parent.map_or(1.0, |parent| self.loops[parent.index()].frequency);
        self.loops[id.index()].frequency = (entries * known.unwrap_or(usual)).min(HIGHEST_FREQUENCY);
        for trips in counts {
            let exit = self.counted_exit(&trips);
            if natural.exits.len() == 1 {
                self.loops[id.index()].trips = Some(exit.trips);
            }
            self.exits.push(exit);
        }
    }

    fn counted_exit(&mut self, trips: &Trips) -> CountedExit {
        let (id, test, evolution) = (trips.id, trips.test, self.evolution);
        let block = test.exit.from;
        let point = self.end_of(block);
        let condition = self.operand(self.function.blocks[block].terminator.operands[0], block);
        let widened = (trips.exact && trips.ty != Type::I64 && self.widen.is_some()).then(|| {
            let signed = matches!(test.op, Op::Slt | Op::Sle | Op::Ne);
            let sides = [test.left, test.right]
                .map(|side| self.polynomial(&evolution.extended(side, signed, block), id, block));
            for side in [test.left, test.right].map(|side| evolution.extended(side, signed, block)) {
                // A test at the bottom reads the counter's next value.
                let behind =
                    &Poly::from(Atom::Counter(id)) - &i64::from(block == self.structure.loops[id].latch()).into();
                let counter = self.polynomial(&side.with(Atom::Counter(id), &behind), id, block);
                self.loops[id.index()].counters.push(counter);
            }
            (test.op, sides)
        });
        let step_bits = trips.step.as_constant().map_or(0, |step| step.unsigned_abs().ilog2());
        CountedExit {
            natural: id,
            point,
            condition: self.add(Label::At(point), Type::I1, &[condition]),
            stays_if_true: test.exit.index == 1,
            trips: self.trip_count(trips),
            trip_bits: (trips.ty.bits() + u32::from(test.op != Op::Ne) - step_bits)
                .min(self.bits_of_addressable_trips(id)),
            widened,
        }
    }

    fn trip_count(&mut self, trips: &Trips) -> Id {
        let (id, evolution, is_guarded) = (trips.id, self.evolution, self.is_guarded(trips));
        self.derived(self.structure.loops[id].preheader(), |builder, counters| {
            let Some(step) = trips.step.as_constant().filter(|_| is_guarded) else {
                return trips.emit_before(evolution, builder, id, counters);
            };
            let slack = step - i64::from(matches!(trips.test.op, Op::Slt | Op::Ult));
            let distance = evolution.emit(builder, &(&(&trips.to - &trips.from) + &slack.into()), id, counters);
            builder.op_with(Op::UDiv, distance, step)
        })
    }

    /// Whether a branch on the way to the loop has made its test for the iteration before the first, as rotation
    /// leaves it. The count then needs no case for a first test that fails by more than a step.
    fn is_guarded(&self, trips: &Trips) -> bool {
        let (Structure { cfg, dominators, loops, definitions }, test) = (self.structure, trips.test);
        let (natural, signed) = (&loops[trips.id], matches!(test.op, Op::Slt | Op::Sle));
        let precedes = |guard: Operand, side: Operand, at: BlockId| {
            let now = self.evolution.extended(side, signed, test.exit.from);
            let is_initial = |carried: &Carried| carried.initial == guard && carried.next == side;
            // 64-bit polynomials agree only modulo 2^64, which would hide a guard whose side wrapped.
            let is_true = trips.ty != Type::I64
                || !now.mentions(Atom::Counter(trips.id))
                || natural.carried(self.function).iter().any(is_initial);
            is_true && now.with(Atom::Counter(trips.id), &(-1).into()) == self.evolution.extended(guard, signed, at)
        };
        let is_guard = |entered: BlockId| {
            let &[at] = cfg.predecessors(entered) else { return None };
            let branch = Some(&self.function.blocks[at].terminator).filter(|it| it.exit == Exit::Branch)?;
            let (op, &[a, b]) = definitions.operation(self.function, branch.operands[0])? else { return None };
            let (op, left, right) = if branch.edges[0].target == entered { (op, a, b) } else { (op.opposite()?, b, a) };
            let fits = op == test.op && self.function.type_of(left) == trips.ty;
            Some(fits && precedes(left, test.left, at) && precedes(right, test.right, at))
        };
        let mut way_in = dominators.ancestors(natural.preheader()).take(FARTHEST_GUARD);
        trips.exact && test.op != Op::Ne && way_in.any(|block| is_guard(block) == Some(true))
    }

    /// A loop that nothing ends early cannot stride through more memory than there is.
    fn bits_of_addressable_trips(&self, id: LoopId) -> u32 {
        let Structure { loops, dominators, .. } = self.structure;
        let natural = &loops[id];
        let body = || {
            natural
                .blocks
                .iter()
                .flat_map(|&block| self.function.blocks[block].insts.iter().map(move |inst| (block, inst)))
        };
        if natural.exits.len() > 1 || body().any(|(_, inst)| matches!(inst.kind, Kind::Call(_))) {
            return u64::BITS;
        }
        let stride = |(block, inst): (BlockId, &Inst)| {
            let always = matches!(inst.kind, Kind::Load { .. } | Kind::Store { .. })
                && dominators.dominates(block, natural.latch());
            let (_, step) =
                self.evolution.affine(&always.then(|| self.evolution.wrapped(inst.operands[0], block))?, id)?;
            step.as_constant()?.unsigned_abs().checked_ilog2()
        };
        body().filter_map(stride).max().map_or(u64::BITS, |bits| (ADDRESS_BITS + 1).saturating_sub(bits).max(2))
    }
}
