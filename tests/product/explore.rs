//! Scripted explorations. Those that are snapshots start from `-O0`, so that a new built-in rule cannot alter them.

use std::fs;
use std::process::Command;

use crate::common::{self, LOOPSAT, Run, Scratch, loopsat, piped};
use crate::docs;

const WEIGHTED: &str = "examples/weighted.c";
const SUM: &str = "tests/cases/tac/sum.tac";

fn explore(arguments: &[&str], script: &str) -> Run {
    piped([&["explore"], arguments].concat(), script)
}

/// The answers and the errors, in their order.
fn transcript(scratch: &Scratch, arguments: &str, script: &str) -> String {
    let mut shell = Command::new("sh");
    shell.args(["-c", &format!("exec \"$0\" explore {arguments} 2>&1"), LOOPSAT]).env("NO_COLOR", "1");
    common::run(shell.current_dir(scratch.root()), script.as_bytes()).stdout
}

#[test]
fn the_tutorial_is_what_happens() {
    let shown: String = docs::blocks(&common::read("docs/exploring.md"), "loopsat").collect();
    let script: String =
        shown.lines().filter_map(|line| line.strip_prefix("> ")).flat_map(|line| [line, "\n"]).collect();
    let found = transcript(&docs::checkout(), WEIGHTED, &script);
    let exchanges = |text: &str| format!("\n{text}").split("\n> ").map(str::to_owned).collect::<Vec<_>>();
    assert_eq!(exchanges(&shown).len(), exchanges(&found).len(), "{found}");
    for (shown, found) in exchanges(&shown).iter().zip(exchanges(&found)) {
        assert!(docs::matches(shown, &found), "the tutorial shows:\n> {shown}\nbut it goes:\n> {found}");
    }
}

#[test]
fn typed_rules_and_costs_decide_the_form() {
    let script = "loops\nsource\nterms
        (rule thrice (shl ?x 2)
           (add (add ?x ?x) (add ?x ?x)))
        show\ncost shl 9\nshow\nwhy\nequal i << 2 == (i + i) + (i + i)\nnotation sexpr\nshow\nundo\nshow\ncheck";
    let found = transcript(&docs::checkout(), &format!("{SUM} --function sum -O0"), script);
    // These lines depend on z3, on how the graph is built, and on the table of costs.
    let varies = |line: &str| ["`thrice` is", "round 1:", " cycles:", "bounds:"].iter().any(|part| line.contains(part));
    let lines: Vec<&str> = found.lines().filter(|line| !varies(line)).collect();
    insta::assert_snapshot!(lines.join("\n"));
}

#[test]
fn mistakes_are_explained_and_change_nothing() {
    let mistakes = "stpe\nloops 1\nundo\nfocus 9\nstep mulrec\nstep inline\ndisable mul-rec zzzzzz\nbest many\npick 1
        cost mull 1\ncost mul -1\nequal i\nequal (i == 1\nequal j == 1\nequal i == s\nequal i + s == 1
        apply dead-code 99\napply dead\nsave rules a.rules\nsave all\nwrite";
    let (scratch, arguments) = (docs::checkout(), format!("{SUM} --function sum -O0"));
    let found = transcript(&scratch, &arguments, &format!("{mistakes}\nsave script -"));
    insta::assert_snapshot!(found);
    explore(&[SUM], "rule wrong (add ?x ?y) (or ?x ?y)").fails(1, "counterexample: ?x =");
    explore(&[SUM], &format!("write {SUM}")).fails(1, "is also an input");
}

#[test]
fn flow_rules_are_checked_step_by_step() {
    let scratch = docs::checkout();
    scratch.write("wrong.rules", "rule drop-load\n  ?n: ?x = load _ => ?x = 0\n");
    scratch.write(
        "f.tac",
        "func @f(p: ptr i64) -> i64 {\n  a = 6\n  b = mul a, 7\n  c: i64 = load p\n  d = add b, c\n  return d\n}\n",
    );
    let script = "where def(?x) and const(?c) and stmt(?x = ?c)\napply propagate-constant\napply fold-binary
        apply propagate-constant all\napply dead-code all\nstatements\nundo\nflow dead-code";
    insta::assert_snapshot!(transcript(&scratch, "f.tac -O0", script));
    let refused = transcript(&scratch, "f.tac -O0", "load wrong.rules\napply drop-load\nstatements");
    assert!(refused.contains("was not applied, because it differs") && refused.contains("= load p"), "{refused}");
}

#[test]
fn a_saved_script_replays_to_the_same_bytes() {
    let scratch = Scratch::default();
    let [script, rules, first, second, usual, plain] =
        ["script", "my.rules", "1.o", "2.o", "3.o", "4.o"].map(|name| scratch.path(name));
    let commands = format!(
        "write {plain}\nstep\nundo\ncost add 3\nundo\nrule via-or (xor ?x ?y) (sub (or ?x ?y) (and ?x ?y))\nbest 2\npick 2\ncheck
        write {first}\nsave script {script}\nsave rules {rules}"
    );
    explore(&[WEIGHTED], &commands).succeeds();
    explore(&[WEIGHTED], &format!("{}write {second}", fs::read_to_string(script).unwrap())).succeeds();
    loopsat(["opt", WEIGHTED, "-o", &usual]).succeeds();
    let [first, second, usual, plain] = [first, second, usual, plain].map(|path| fs::read(path).unwrap());
    assert!(first == second && first != usual && plain == usual);
    assert!(loopsat(["rules", "list", &rules]).succeeds().contains("via-or"));
}

#[test]
fn forms_differ_and_are_all_right() {
    let said = explore(&[WEIGHTED], "best 3\ncheck 1\ncheck 2\ncheck 3\nasm 1\nir 2\ntime 1").succeeds();
    let work: std::collections::BTreeSet<&str> = said.lines().filter(|line| line.starts_with("     for ")).collect();
    assert_eq!((work.len(), said.matches("it agrees with the source").count()), (3, 3), "{said}");
    assert!(
        ["without vector transforms", "the loop as it is written"].iter().any(|plan| said.contains(plan)),
        "{said}"
    );
    assert!(["vpxor", "func @weighted", "x  unoptimized"].iter().all(|part| said.contains(part)), "{said}");
}

#[test]
fn terms_show_the_recurrences() {
    let terms = loopsat(["opt", WEIGHTED, "-O0", "--emit", "terms"]).succeeds();
    assert!(terms.contains("i: i64 = (rec L5 0 1)") && terms.contains("(mul i k)"), "{terms}");
}
