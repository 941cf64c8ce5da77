//! Loops that are linear over GF(2), such as CRCs and shift registers. Any number of their iterations is one matrix.

use super::machine::{Input, Machine, Source, emit_inputs};
use super::map::{Map, column, constant_term, table};
use super::word::{Bit, Word, is_linear};
use crate::analysis::{Carried, Evolution, LoopId};
use crate::context::{Context, Technique};
use crate::cost::{CostTable, Estimate};
use crate::ir::{Builder, Function, LoopMark, Op, Operand, Type, Var};
use crate::transform::recurrence::algebra::Algebra;
use crate::transform::recurrence::shortcut::{
    Shortcut, leave_at_once, only_computes, repeat_while, skippable, variable,
};

pub const TABLES: Technique = Technique {
    name: "bit-tables",
    family: "recurrence",
    summary: "replaces a fixed-count loop that is linear over GF(2) by tables",
};
pub const SLICES: Technique = Technique {
    name: "slice-tables",
    family: "recurrence",
    summary: "feeds many bytes at once to a CRC or another recurrence that is linear over GF(2)",
};
pub const JUMP: Technique = Technique {
    name: "jump-ahead",
    family: "recurrence",
    summary: "takes a shift register to its end by powers of its matrix over GF(2)",
};

/// Half of the first-level cache.
const LARGEST_TABLES: usize = 16 << 10;
const MOST_SLICES: u32 = 16;
const INSTRUCTIONS_PER_CYCLE: f64 = 4.0;
/// From an index to the result of a round of lookups.
const LOOKUP_LATENCY: f64 = CostTable::LOAD.latency + 4.0;
/// There is a matrix for each jump of 2^k iterations with `k` in this range.
const JUMPS: std::ops::RangeInclusive<u32> = 6..=21;

/// The values of `states` in `machine`, if they are linear.
fn maps(machine: &mut Machine, function: &Function, states: &[Carried]) -> Option<Vec<Map>> {
    let words: Vec<Word> = states.iter().map(|state| machine.value(state.var)).collect();
    let map = |(word, state): (&Word, &Carried)| {
        is_linear(word).then(|| Map::new(word, function.type_of(state.var), &machine.inputs))
    };
    words.iter().zip(states).map(map).collect()
}

fn cycles(maps: &[Map]) -> f64 {
    maps.iter().map(Map::size).sum::<usize>() as f64 / INSTRUCTIONS_PER_CYCLE
}

fn fit_the_cache(maps: &[Map]) -> bool {
    maps.iter().map(Map::table_bytes).sum::<usize>() <= LARGEST_TABLES
}

pub fn tabulate(function: &mut Function, evolution: &Evolution, id: LoopId, context: &mut Context) -> Option<String> {
    let natural = &evolution.structure.loops[id];
    if natural.exits.len() != 1 || !only_computes(function, evolution.structure, id) {
        return None;
    }
    let (carried, states) = (natural.carried(function), Algebra { function, evolution, id }.recurrences(id));
    let mut machine = Machine::new(function, evolution, context.symbols, id);
    for carried in &carried {
        let initial = machine.value(carried.initial);
        machine.set(carried.var, initial);
    }
    let mut count = 0;
    while !states.is_empty() && machine.iterate()?.first()?.constant()? {
        count += 1;
        if !states.iter().all(|state| is_linear(&machine.value(state.var))) {
            return None;
        }
    }
    let maps = maps(&mut machine, function, &states).filter(|maps| !maps.is_empty() && fit_the_cache(maps))?;
    let Machine { inputs, .. } = machine;
    let iteration = Estimate::of_loop(function, evolution.structure, id, &context.settings.costs).cycles();
    // Unrolled, a loop that gathers bytes or folds words needs no tables, and may then fill a vector.
    if !inputs.iter().all(|input| input.is_fixed) || cycles(&maps) + CostTable::LOAD.latency > iteration * count as f64
    {
        return None;
    }

    let mut builder = Builder::new(function, natural.preheader(), natural.mark(function).loc);
    let values = emit_inputs(&mut builder, &inputs, evolution, id, Operand::int(Type::I64, 0));
    let last_value = |carried: Carried| match states.iter().position(|state| state.var == carried.var) {
        Some(index) => Some(maps[index].emit(&mut builder, &values)),
        None => evolution.emit_advanced(&mut builder, carried, id, Operand::int(Type::I64, count)),
    };
    let arguments = carried.into_iter().map(last_value).collect::<Option<_>>()?;
    natural.entries[0].get_mut(function).arguments = arguments;
    leave_at_once(function, natural);
    let bytes: usize = maps.iter().map(Map::table_bytes).sum();
    Some(format!("linear over GF(2): replaced by shifts and {bytes} bytes of tables"))
}

/// A machine at the start of any iteration, and the variables that it follows.
fn machine_midway<'a>(algebra: Algebra<'a>, context: &Context<'a>) -> Option<(Machine<'a>, Vec<Carried>)> {
    let Algebra { function, evolution, id } = algebra;
    let mut machine = Machine::new(function, evolution, context.symbols, id);
    for &var in &function.blocks[evolution.structure.loops[id].header].params {
        if algebra.is_induction(var, id) { machine.forget(var) } else { _ = machine.value(var) }
    }
    Some((machine, algebra.recurrences(id))).filter(|(_, states)| !states.is_empty())
}

pub fn slice(function: &mut Function, evolution: &Evolution, id: LoopId, context: &mut Context) -> Option<String> {
    let trips = skippable(function, evolution, id)?;
    let (mut machine, states) = machine_midway(Algebra { function, evolution, id }, context)?;
    let mut best = None;
    for done in 1..=MOST_SLICES {
        if trips.constant().is_some_and(|count| count < done.into())
            || machine.iterate().is_none_or(|it| it == [Bit::ZERO])
        {
            break;
        }
        if done.is_power_of_two() {
            let Some(maps) = maps(&mut machine, function, &states).filter(|maps| fit_the_cache(maps)) else { break };
            best = Some((done, maps, machine.inputs.len()));
        }
    }
    let (slices, maps, used) = best?;
    let Machine { mut inputs, .. } = machine;
    inputs.truncate(used);
    let estimate = Estimate::of_loop(function, evolution.structure, id, &context.settings.costs);
    // An inner loop would become a lookup.
    let chain = if evolution.structure.loops[id].children.is_empty() { estimate.chain } else { LOOKUP_LATENCY };
    let round = cycles(&maps).max(LOOKUP_LATENCY);
    let is_fed = inputs.iter().any(|input| matches!(input.source, Source::Memory(_)));
    // A chain of one cycle is a plain reduction, which vectors do better.
    if !is_fed || chain < 2.0 || round * 1.5 > chain * f64::from(slices) {
        return None;
    }

    let (shortcut, mut builder) = Shortcut::open(function, evolution, &trips);
    let skipped = builder.op_with(Op::And, shortcut.count, -i64::from(slices));
    states.iter().for_each(|state| builder.assign(state.var, state.initial));
    let done = variable(&mut builder, Operand::int(Type::I64, 0));
    let mark = LoopMark { iterations: slices, ..shortcut.mark };
    repeat_while(
        &mut builder,
        mark,
        |builder| builder.op(Op::Ult, &[done.into(), skipped]),
        |builder| {
            let values = emit_inputs(builder, &inputs, evolution, id, done.into());
            let next = |map: &Map| {
                let value = map.emit(builder, &values);
                variable(builder, value)
            };
            let nexts: Vec<Var> = maps.iter().map(next).collect();
            states.iter().zip(nexts).for_each(|(state, next)| builder.assign(state.var, next.into()));
            let further = builder.op_with(Op::Add, done.into(), slices.into());
            builder.assign(done, further);
        },
    );
    let finals: Vec<_> = states.iter().map(|state| (state.var, state.var.into())).collect();
    let resume = shortcut.resume(&mut builder, skipped, &finals);
    shortcut.close(builder, resume, slices.into());
    Some(format!("linear over GF(2): {slices} iterations at a time, by tables"))
}

/// The matrices of the `JUMPS`, each as its columns and then its constant term.
fn jump_tables(step: &[Bit]) -> Vec<u8> {
    let mut matrix: Vec<u64> = (0..step.len() as u32).map(|at| column(step, at)).chain([constant_term(step)]).collect();
    let mut bytes = Vec::new();
    for exponent in 0..=*JUMPS.end() {
        if JUMPS.contains(&exponent) {
            bytes.extend(matrix.iter().flat_map(|column| column.to_le_bytes()));
        }
        let times =
            |vector: u64| (0..step.len()).filter(|at| vector >> at & 1 == 1).fold(0, |sum, at| sum ^ matrix[at]);
        let mut square: Vec<u64> = matrix.iter().map(|&column| times(column)).collect();
        square[step.len()] ^= matrix[step.len()];
        matrix = square;
    }
    bytes
}

pub fn jump(function: &mut Function, evolution: &Evolution, id: LoopId, context: &mut Context) -> Option<String> {
    let trips = skippable(function, evolution, id)?;
    let (mut machine, states) = machine_midway(Algebra { function, evolution, id }, context)?;
    machine.iterate().filter(|tests| *tests != [Bit::ZERO])?;
    // The states are the first inputs, so together they are one word.
    let step: Word = states.iter().flat_map(|state| machine.value(state.var)).collect();
    let is_alone = |bit: &Bit| matches!(bit, Bit::Sum(set, _) if set.members().all(|at| (at as usize) < step.len()));
    let least = 4 << JUMPS.start();
    if step.len() > 64 || !step.iter().all(is_alone) || trips.constant().is_some_and(|count| count < least) {
        return None;
    }
    let Machine { inputs, .. } = machine;
    if inputs.len() < states.len()
        || states.iter().zip(&inputs).any(|(it, input)| input.source != Source::Value(it.var))
    {
        return None;
    }

    let (shortcut, mut builder) = Shortcut::open(function, evolution, &trips);
    let packed = states.iter().zip(&inputs).fold(Operand::int(Type::I64, 0), |packed, (state, input)| {
        let wide = builder.resize(state.initial, Type::I64, false);
        let placed = builder.op_with(Op::Shl, wide, input.first.into());
        builder.op(Op::Or, &[packed, placed])
    });
    let skipped = builder.op_with(Op::And, shortcut.count, -1 << JUMPS.start());
    let packed = emit_jumps(&mut builder, &step, packed, skipped, shortcut.mark);
    let unpack = |(state, input): (&Carried, &Input)| {
        let moved = builder.op_with(Op::LShr, packed, input.first.into());
        (state.var, builder.resize(moved, input.ty, false))
    };
    let finals: Vec<_> = states.iter().zip(&inputs).map(unpack).collect();
    let resume = shortcut.resume(&mut builder, skipped, &finals);
    shortcut.close(builder, resume, least);
    Some("linear over GF(2): skipped ahead by powers of its matrix".to_owned())
}

/// Takes `state` through `count` steps, by the longest jump that fits each time.
fn emit_jumps(builder: &mut Builder, step: &[Bit], state: Operand, count: Operand, mark: LoopMark) -> Operand {
    let [state, left] = [state, count].map(|value| variable(builder, value));
    let is_nonzero = |var: Var| move |builder: &mut Builder| builder.op_with(Op::Ne, var.into(), 0);
    let entry = |builder: &mut Builder, base: Operand, index: Operand, size: usize| {
        let offset = builder.op_with(Op::Mul, index, size as i64);
        builder.op(Op::Add, &[base, offset])
    };
    repeat_while(builder, mark, is_nonzero(left), |builder| {
        let zeros = builder.op(Op::Clz, &[left.into()]);
        let highest = builder.op_with(Op::Xor, zeros, 63);
        let exponent = builder.op_with(Op::UMin, highest, (*JUMPS.end()).into());
        let length = builder.op(Op::Shl, &[Operand::int(Type::I64, 1), exponent]);
        let rest = builder.op(Op::Sub, &[left.into(), length]);
        builder.assign(left, rest);

        let (tables, number) =
            (table(builder, jump_tables(step)), builder.op_with(Op::Sub, exponent, (*JUMPS.start()).into()));
        let matrix = entry(builder, tables, number, 8 * (step.len() + 1));
        let bits = variable(builder, state.into());
        let last = builder.op_with(Op::Add, matrix, 8 * step.len() as i64);
        let constant = builder.load(Type::I64, last);
        builder.assign(state, constant);
        repeat_while(builder, mark, is_nonzero(bits), |builder| {
            let lowest = builder.op(Op::Ctz, &[bits.into()]);
            let address = entry(builder, matrix, lowest, 8);
            let column = builder.load(Type::I64, address);
            let (sum, below) = (builder.op(Op::Xor, &[state.into(), column]), builder.op_with(Op::Sub, bits.into(), 1));
            let others = builder.op(Op::And, &[bits.into(), below]);
            builder.assign(state, sum);
            builder.assign(bits, others);
        });
    });
    state.into()
}
