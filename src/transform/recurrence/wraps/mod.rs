//! Quotients and remainders of a counter: `i / m`, `(i + k) % m`, and an index that goes back to 0 when it reaches `m`.
//!
//! Between two wraps the quotient stands still and the remainder is an induction variable. So the loop is split
//! there, into pieces that may vectorize. Where those would be short, both are kept as counters instead.

mod cycle;
mod ring;

use cycle::{Cycle, Dial, Source, divide, find_cycles};
use ring::Ring;
pub use ring::TECHNIQUE as RINGS;

use super::shortcut::{Shortcut, add_to, instructions, repeat, repeat_while, variable};
use crate::analysis::flow::Aliases;
use crate::analysis::{Carried, Evolution, Loop, LoopId, Trips};
use crate::context::{Context, Technique};
use crate::ir::{Builder, Edge, Function, Inst, Kind, LoopMark, Op, Operand, Role, Terminator, Type, Var};
use crate::transform::edit::clone_blocks;

pub const SPLIT: Technique = Technique {
    name: "split-at-wraps",
    family: "recurrence",
    summary: "splits a loop wherever a remainder of its counter wraps, so that the pieces vectorize",
};
pub const COUNTERS: Technique = Technique {
    name: "wrapping-counters",
    family: "recurrence",
    summary: "keeps the quotient and the remainder of a counter as counters",
};

const FEWEST_FOR_COUNTERS: u64 = 6;

/// Appends a copy of the loop's body that reads the dials in place of dividing, and does not make the counted test.
/// The header's parameters are variables, which it assigns at its end. The loads that give the `moved` values get
/// new addresses.
fn append_iteration(
    builder: &mut Builder,
    natural: &Loop,
    trips: &Trips,
    cycles: &[Cycle],
    dials: &[Dial],
    moved: &[(Var, Operand)],
) {
    let function = &mut *builder.function;
    let copies = clone_blocks(function, &natural.blocks);
    let (first, end) = (copies[&natural.header], function.add_block());
    function.blocks[end].params = std::mem::take(&mut function.blocks[first].params);
    function.blocks[first].mark = None;
    function.blocks[copies[&natural.latch()]].terminator.edges[natural.back_edges[0].index].target = end;
    let test = &mut function.blocks[copies[&trips.test.exit.from]].terminator;
    *test = Terminator::jump(test.edges[1 - trips.test.exit.index].clone(), test.loc);

    for (cycle, dial) in cycles.iter().zip(dials) {
        let mut in_range: Vec<Operand> = cycle.remainders.iter().map(|&var| var.into()).collect();
        if let Source::Index(var) = cycle.source {
            in_range.push(var.into());
            function.blocks[first].insts.insert(0, Inst::compute(Op::Copy, var, &[dial.remainder.into()], builder.loc));
        }
        for block in &natural.blocks {
            for inst in function.blocks[copies[block]].insts.iter_mut().filter(|inst| inst.op().is_some()) {
                let result = inst.results[0];
                if cycle.quotients.contains(&result) || cycle.remainders.contains(&result) {
                    let value = if cycle.quotients.contains(&result) { dial.quotient } else { dial.remainder };
                    *inst = Inst::compute(Op::Copy, result, &[value.into()], inst.loc);
                } else if inst.op() == Some(Op::ZExt) && in_range.contains(&inst.operands[0]) {
                    // The two extensions agree, and only of this one is it known that it follows the counter.
                    inst.kind = Kind::Compute { op: Op::SExt, strict: false };
                }
            }
        }
    }
    for block in &natural.blocks {
        for inst in &mut function.blocks[copies[block]].insts {
            if let Some(&(_, address)) = moved.iter().find(|(var, _)| inst.results.contains(var)) {
                inst.operands[0] = address;
            }
        }
    }
    builder.jump(first);
    builder.block = end;
}

/// Gives the header's parameters their first values, and returns the edge that passes on their last.
fn enter(builder: &mut Builder, natural: &Loop, cycles: &[Cycle], dials: &[Dial]) -> Edge {
    let carried = natural.carried(builder.function);
    let last_value = |carried: Carried| {
        builder.assign(carried.var, carried.initial);
        let index = cycles.iter().position(|cycle| cycle.source == Source::Index(carried.var));
        index.map_or(carried.var, |index| dials[index].remainder).into()
    };
    Edge { target: natural.header, arguments: carried.into_iter().map(last_value).collect() }
}

/// Whether the body is the plain code that a vectorizer can take.
fn may_vectorize(function: &Function, natural: &Loop) -> bool {
    let is_plain = |inst: &Inst| !inst.has_effect() || inst.kind == Kind::Store { volatile: false };
    natural.exits.len() == 1 && instructions(function, natural).all(is_plain)
}

pub fn split(function: &mut Function, evolution: &Evolution, id: LoopId, context: &mut Context) -> Option<String> {
    let natural = &evolution.structure.loops[id];
    let mark =
        Some(natural.mark(function)).filter(|mark| mark.role == Role::Main && may_vectorize(function, natural))?;
    let (cycles, trips) = find_cycles(function, evolution, id)?;
    let seeks_rings = context.allows(&RINGS) && cycles.iter().any(|cycle| cycle.indexes);
    let aliases = seeks_rings.then(|| Aliases::new(function, &evolution.structure.cfg, context.symbols));
    let with_ring = |cycle: Cycle| {
        let is_short = cycle.modulus.constant().is_none_or(|it| (2..=ring::LONGEST).contains(&it.signed()));
        let is_read_often = trips.constant().is_none_or(|count| count >= ring::LONGEST as u64);
        let ring = aliases
            .as_ref()
            .filter(|_| is_short && is_read_often)
            .and_then(|it| Ring::of(function, evolution, it, id, &cycle));
        (cycle, ring)
    };
    let is_worthwhile = |(cycle, ring): &(Cycle, Option<Ring>)| {
        let is_long = cycle.modulus.constant().is_none_or(|it| cycle.indexes && it.signed() >= cycle.shortest_piece());
        cycle.steps_by_one() && (is_long || ring.is_some())
    };
    let (cycles, rings): (Vec<_>, Vec<_>) = cycles.into_iter().map(with_ring).filter(is_worthwhile).unzip();
    let least = cycles.iter().map(Cycle::shortest_piece).min()? as u64 * 3 / 2;
    if trips.constant().is_some_and(|count| count < least) {
        return None;
    }

    let (shortcut, mut builder) = Shortcut::open(function, evolution, &trips);
    let mut dials: Vec<Dial> = cycles.iter().map(|cycle| cycle.start(&mut builder, &shortcut, evolution, id)).collect();
    let (mut repeated, mut lengthened) = (Vec::new(), Vec::new());
    for ((cycle, dial), ring) in cycles.iter().zip(&mut dials).zip(&rings) {
        if let Some(ring) = ring {
            if let Source::Index(_) = cycle.source {
                lengthened.push((dial.remainder, dial.modulus));
            }
            repeated.push((ring, ring.repeat(&mut builder, &shortcut, evolution, id, dial), dial.remainder));
            context.fired(&RINGS);
        }
        shortcut.require_that(&mut builder, Operand::int(cycle.ty, cycle.shortest_piece()), Op::Sle, dial.modulus);
    }
    let resume = enter(&mut builder, natural, &cycles, &dials);
    let left = variable(&mut builder, shortcut.count);
    let test = |builder: &mut Builder| builder.op_with(Op::Ne, left.into(), 0);
    repeat_while(&mut builder, shortcut.mark, test, |builder| {
        let piece = dials.iter().fold(left.into(), |piece, dial| {
            let to_wrap = builder.op(Op::Sub, &[dial.modulus, dial.remainder.into()]);
            let to_wrap = builder.resize(to_wrap, Type::I64, false);
            builder.op(Op::UMin, &[piece, to_wrap])
        });
        repeat(builder, mark, piece, |builder, _| {
            let moved = |&(ring, start, index): &(&Ring, Operand, Var)| {
                (ring.element, ring.address(builder, start, index.into()))
            };
            let moved: Vec<_> = repeated.iter().map(moved).collect();
            append_iteration(builder, natural, &trips, &cycles, &dials, &moved);
            for (cycle, dial) in cycles.iter().zip(&dials) {
                add_to(builder, dial.remainder, Operand::int(cycle.ty, 1), true);
            }
        });
        dials.iter().for_each(|dial| dial.wrap(builder));
        let rest = builder.op(Op::Sub, &[left.into(), piece]);
        builder.assign(left, rest);
    });
    for (index, period) in lengthened {
        let within = builder.op(Op::URem, &[index.into(), period]);
        builder.assign(index, within);
    }
    shortcut.close(builder, resume, least);
    // The loop still has all the work when the period is short. Without lookups it can divide in lanes.
    let role = if cycles.iter().any(|cycle| cycle.indexes) { Role::Fallback } else { Role::Main };
    function.blocks[natural.header].mark = Some(LoopMark { role, ..mark });
    Some("split wherever its remainder wraps".to_owned())
}

pub fn count(function: &mut Function, evolution: &Evolution, id: LoopId, _: &mut Context) -> Option<String> {
    let natural = &evolution.structure.loops[id];
    let mark = Some(natural.mark(function)).filter(|mark| matches!(mark.role, Role::Main | Role::Fallback))?;
    let (mut cycles, trips) = find_cycles(function, evolution, id)?;
    cycles.retain(Cycle::divides);
    if cycles.is_empty() || trips.constant().is_some_and(|count| count < FEWEST_FOR_COUNTERS) {
        return None;
    }

    let (shortcut, mut builder) = Shortcut::open(function, evolution, &trips);
    let dials: Vec<Dial> = cycles.iter().map(|cycle| cycle.start(&mut builder, &shortcut, evolution, id)).collect();
    let strides = cycles.iter().zip(&dials).map(|(cycle, dial)| match &cycle.source {
        Source::Dividend { step, .. } if !cycle.steps_by_one() => {
            let step = evolution.emit(&mut builder, step, id, &[]);
            let step = builder.resize(step, cycle.ty, true);
            divide(&mut builder, step, dial.modulus)
        }
        _ => [0, 1].map(|amount| Operand::int(cycle.ty, amount)),
    });
    let strides: Vec<[Operand; 2]> = strides.collect();
    let resume = enter(&mut builder, natural, &cycles, &dials);
    repeat(&mut builder, mark, shortcut.count, |builder, _| {
        append_iteration(builder, natural, &trips, &cycles, &dials, &[]);
        for (dial, [whole, part]) in dials.iter().zip(strides) {
            add_to(builder, dial.quotient, whole, false);
            add_to(builder, dial.remainder, part, false);
            if part == Operand::int(builder.type_of(part), 1) {
                dial.wrap_by_branch(builder)
            } else {
                dial.wrap(builder)
            }
        }
    });
    shortcut.close(builder, resume, FEWEST_FOR_COUNTERS);
    Some("counts its quotients and remainders in place of dividing".to_owned())
}
