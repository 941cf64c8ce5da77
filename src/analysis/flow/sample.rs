//! Random functions for property tests. Any block may jump to any other, so many of their cycles have two entries.

use proptest::collection::vec;
use proptest::prelude::*;

use crate::interp::Machine;
use crate::ir::{Const, Module, Type};

/// Besides these, each function has the pointers `p` and `q`, the condition `t`, and `fuel`.
const NUMBERS: [&str; 4] = ["a", "b", "c", "d"];
const MOST_BLOCKS: usize = 7;

fn number() -> impl Strategy<Value = &'static str> {
    proptest::sample::select(&NUMBERS[..])
}

fn pointer() -> impl Strategy<Value = &'static str> {
    proptest::sample::select(&["p", "q"][..])
}

fn operand() -> impl Strategy<Value = String> {
    prop_oneof![2 => number().prop_map(str::to_owned), 1 => (0..4).prop_map(|small: i32| small.to_string())]
}

fn statement() -> impl Strategy<Value = String> {
    let op = proptest::sample::select(&["add", "sub", "mul", "and"][..]);
    let place = proptest::sample::select(&["x", "y", "@g"][..]);
    prop_oneof![
        4 => (number(), op, number(), operand()).prop_map(|(to, op, a, b)| format!("{to} = {op} {a}, {b}")),
        2 => (number(), 1..3).prop_map(|(counter, step)| format!("{counter} = add {counter}, {step}")),
        3 => (number(), operand()).prop_map(|(to, from)| format!("{to} = {from}")),
        2 => (pointer(), place).prop_map(|(to, place)| format!("{to} = address {place}")),
        1 => (pointer(), pointer()).prop_map(|(to, from)| format!("{to} = {from}")),
        2 => (number(), pointer()).prop_map(|(to, from)| format!("{to} = load {from}")),
        2 => (pointer(), operand()).prop_map(|(to, value)| format!("store {to}, {value}")),
    ]
}

fn ending(blocks: usize) -> impl Strategy<Value = String> {
    let comparison = proptest::sample::select(&["slt", "sle", "ult", "eq", "ne"][..]);
    let branch = (comparison, number(), operand(), 0..=blocks, 0..=blocks);
    prop_oneof![
        1 => (0..=blocks).prop_map(|to| format!("jump l{to}")),
        3 => branch.prop_map(|(op, a, b, yes, no)| format!("t = {op} {a}, {b}\nbranch t, l{yes}, l{no}")),
    ]
}

/// The `.tac` of a function `f(a, b)`, whose result depends on its numbers and its memory.
pub fn source() -> impl Strategy<Value = String> {
    (1..=MOST_BLOCKS).prop_flat_map(|count| vec((vec(statement(), 0..5), ending(count), any::<bool>()), count)).prop_map(|blocks| {
        let mut text = String::from(
            "data @g = i64 5\nfunc @f(a: i64, b: i64) -> i64 {\nslot x 8 align 8\nslot y 8 align 8\nc = 1\nd = 2\nfuel = 12\n\
             p = address x\nq = address y\nstore p, 3\nstore q, 4\n",
        );
        for (index, (statements, ending, burns)) in blocks.iter().enumerate() {
            text += &format!("l{index}:\n");
            if *burns {
                text += &format!("fuel = sub fuel, 1\nt = slt fuel, 0\nbranch t, l{}, m{index}\nm{index}:\n", blocks.len());
            }
            text.extend(statements.iter().chain([ending]).map(|line| format!("{line}\n")));
        }
        text + &format!("l{}:\nc = mul c, 7\na = add a, c\nd = load p\nd = mul d, 31\na = add a, d\nreturn a\n}}\n", blocks.len())
    })
}

pub fn parse(source: &str) -> Module {
    crate::tac::parse("sample.tac", source).unwrap_or_else(|error| panic!("{error}\n{source}"))
}

/// For a few arguments, the result of `f` and what it leaves in `g`; `None` where it takes more than `steps`.
fn behaviour(module: &Module, steps: u64) -> Vec<Option<(Vec<Const>, Vec<u8>)>> {
    let run = |arguments: [i64; 2]| {
        let mut machine = Machine::new(module);
        machine.limit_steps(steps);
        let result = machine.call("f", &arguments.map(|argument| Const::int(Type::I64, argument))).ok()?;
        Some((result, machine.read(machine.address_of("g")?, 8)?.to_vec()))
    };
    [[0, 0], [1, 3], [-2, 1], [5, 2]].map(run).into()
}

/// Panics unless `changed` does what `original` does, wherever that ends soon.
pub fn assert_same_behaviour(original: &Module, changed: &Module) {
    let expected = behaviour(original, 400);
    if expected.iter().any(Option::is_some) {
        for (expected, found) in
            expected.iter().zip(behaviour(changed, 2000)).filter(|(expected, _)| expected.is_some())
        {
            assert_eq!(*expected, found, "\n{}", crate::tac::print(changed));
        }
    }
}

/// Few enough cases for a debug build, and the same ones on every run. `PROPTEST_CASES` asks for more.
pub fn config(cases: u32) -> ProptestConfig {
    let default = ProptestConfig::default();
    let cases = if std::env::var_os("PROPTEST_CASES").is_some() { default.cases } else { cases };
    ProptestConfig { cases, failure_persistence: None, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..default }
}
