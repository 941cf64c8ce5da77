//! `rules list` and `rules verify`, and the test that `--rules` files get.

use std::process::Command;

use serde_json::Value;

use crate::common::{LOOPSAT, Run, Scratch, loopsat, run};

fn verify(rules: &str, flags: &[&str]) -> Run {
    let scratch = Scratch::default();
    loopsat([&["rules", "verify", &scratch.write("mine.rules", rules)], flags].concat())
}

fn verdicts(run: &Run) -> Vec<String> {
    let rules: Vec<Value> = serde_json::from_str(&run.stdout).unwrap_or_else(|error| panic!("{error}: {run:?}"));
    rules.iter().map(|rule| rule["verdict"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn list_names_rules_and_techniques() {
    let list = loopsat(["rules", "list"]).succeeds();
    assert!(["(add ?x 0) ?x", "regroup", "vector-reduce"].iter().all(|part| list.contains(part)), "{list}");
    loopsat(["rules", "list", "--only", "nothing"]).fails(2, "no rule or family `nothing`");
}

#[test]
fn the_built_in_checker_refutes_each_kind_of_mistake() {
    let wrong = "
        (rule rounds-down (sdiv ?x 2) (ashr ?x 1))
        (rule overflows (slt ?x (add ?x 1)) -1)
        (rule only-narrow (and ?x 0xffffffff) ?x)
        (rule signed-zero (fadd ?x 0.0) ?x)
        (rule not-a-number (feq ?x ?x) -1)
        (rule new-trap (mul ?x 0) (sub (udiv ?x ?x) 1))
        (rule varying-factor (mul (rec ?l ?a ?s) ?c) (rec ?l (mul ?a ?c) (mul ?s ?c)))
        (rule one-too-many (exit ?l (rec ?l ?a 1)) (add ?a (add (trips ?l) 1)))
        (rule not-even-roughly (fdiv ?x ?y) (fmul ?x ?y) :if (fast-math))";
    assert_eq!(verdicts(&verify(wrong, &["--no-solver", "--json"]).fails(1, "")), ["refuted"; 9]);
    let said = verify("(rule halve (sdiv ?x 2) (ashr ?x 1))", &["--no-solver"]).stdout;
    assert!(said.contains("counterexample: ?x = -1 (i8): the left side is 0, the right -1"), "{said}");
}

#[test]
fn without_z3_nothing_is_called_proved() {
    let scratch = Scratch::default();
    let rules =
        scratch.write("mine.rules", "(rule twice (add ?x ?x) (shl ?x 1))\n(rule never (neg ?x) ?x :if (slt ?x ?x))");
    let verify =
        |flags: &[&str]| run(Command::new(LOOPSAT).args(["rules", "verify", &rules]).args(flags).env("PATH", ""), b"");
    assert_eq!(verdicts(&verify(&["--json"]).fails(0, "z3 is not on the path")), ["tested", "untested"]);
    verify(&["--require-proved", "50"]).fails(1, "0 of 2");
}

#[test]
fn a_rule_may_have_the_name_of_a_built_in_one_and_is_still_tested() {
    let scratch = Scratch::default();
    let opt =
        |rules: &str| loopsat(["opt", "examples/weighted.c", "-q", "--rules", &scratch.write("mine.rules", rules)]);
    let twice = "(rule clamp-high (add ?x ?x) (shl ?x 1))";
    opt(twice).succeeds();
    opt("(rule clamp-high (add ?x ?x) ?x)").fails(1, "the rule `clamp-high` is wrong");
    opt(&twice.repeat(2)).fails(1, "there is already a rule `clamp-high`");
}

#[test]
fn a_wrong_rule_is_refused_when_loaded() {
    let scratch = Scratch::default();
    let rules = scratch.write("mine.rules", "\n(rule halve (sdiv ?x 2) (ashr ?x 1))");
    let opt = ["opt", &scratch.write("f.c", "int f(int x) { return x; }"), "--rules", &rules];
    loopsat(opt).fails(1, "`halve` is wrong; counterexample").fails(1, "mine.rules:2");
    loopsat(opt.into_iter().chain(["--unchecked-rules"])).succeeds();
}

#[test]
#[ignore = "needs z3"]
fn z3_proves_what_is_true_and_finds_what_tests_miss() {
    let rules = "
        (rule carries (add (xor ?x ?y) (shl (and ?x ?y) 1)) (add ?x ?y))
        (rule by-induction (shl (rec ?l ?a ?s) 1) (rec ?l (add ?a ?a) (add ?s ?s)))
        (rule ieee (fabs (fabs ?x)) (fabs ?x))
        (rule roughly (fsub (fadd ?x ?y) ?y) ?x :if (fast-math))
        (rule exact-reciprocal (fdiv ?x 8.0) (fmul ?x 0.125))
        (rule inexact-reciprocal (fdiv ?x 3.0) (fmul ?x (fdiv 1.0 3.0)))
        (rule needle (eq (xor ?x.i64 (lshr ?x 7)) 0x123456789abcdef) 0)
        (rule false-only-late (ult (rec ?l 0 1) 100) -1)";
    let expected = ["proved", "proved", "proved", "proved-over-reals", "proved", "refuted", "refuted", "tested"];
    assert_eq!(verdicts(&verify(rules, &["--json"]).fails(1, "")), expected);
}

#[test]
#[ignore = "needs z3"]
fn the_built_in_rules_hold_and_nearly_all_are_proved() {
    let report = loopsat(["rules", "verify", "--require-proved", "90"]).succeeds();
    assert!(!report.contains("untested"), "{report}");
}
