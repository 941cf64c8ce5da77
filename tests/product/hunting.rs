//! `fuzz`, `check` and `reduce`. A wrong rule, loaded unchecked, plays the part of a bug.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::Value;

use crate::common::{Scratch, files, loopsat};

const WRONG_RULE: &str = "(rule halve (sdiv ?x 2) (ashr ?x 1) :if (bits ?x 32))\n";
const HALVES: &str = "\
int halves(int *out, const int *a, int n, int unused) {
    int total = 0;
    for (int i = 0; i < n; i++) {
        total ^= a[i];
        out[i] = a[i] / 2;
    }
    return total;
}
";

fn json(text: &str) -> Value {
    serde_json::from_str(text).unwrap_or_else(|error| panic!("{error}: {text}"))
}

proptest! {
    #![proptest_config(Config { cases: 12, rng_seed: RngSeed::Fixed(1), failure_persistence: None, max_shrink_iters: 50, ..Config::default() })]

    #[test]
    fn generated_loops_agree_unoptimized_optimized_and_native(choices in prop::collection::vec(any::<u8>(), 256..1024)) {
        loopsat::internal::targets::differential(&choices);
    }
}

#[test]
fn gcc_agrees_with_the_interpreter_on_generated_programs() {
    let scratch = Scratch::default();
    let report = loopsat(["fuzz", "--cases", "10", "-O0", "--against", "cc", "--json", "--out", &scratch.path("out")]);
    let report = json(&report.succeeds());
    assert_eq!(report["cases"], 10);
    assert!(report["runs"].as_u64().unwrap() >= 30, "{report}");
}

#[test]
fn a_case_depends_on_its_seed_alone() {
    let show = |flags: &[&str]| loopsat([&["fuzz", "--show"], flags].concat()).succeeds();
    let alone = |seed| show(&["--seed", seed, "--cases", "1"]);
    assert_eq!(show(&["--seed", "10", "--cases", "6", "--shard", "2/3"]), alone("11") + &alone("14"));
    loopsat(["fuzz", "--shard", "0/3"]).fails(2, "from 1 to N");
    loopsat(["fuzz", "--time", "soon"]).fails(2, "such as 90s");
}

#[test]
fn a_finding_is_blamed_saved_and_replayed() {
    let scratch = Scratch::default();
    let rules = scratch.write("wrong.rules", "(rule drop (xor ?x ?y) ?x)\n");
    let flags = ["--rules", &rules, "--unchecked-rules", "--disable", "vector,nest,induction,algebra,strength"];
    let hunt = ["fuzz", "--family", "derived-counters", "-j1", "--findings", "1", "--attempts", "3", "--json", "--out"];
    let run = loopsat([&hunt[..], &[&scratch.path("out")], &flags].concat()).fails(1, "");
    let finding = &json(&run.stdout)["findings"][0];
    assert_eq!(finding["blame"]["stage"], "egraph");
    assert!(finding["blame"]["rules"].as_array().unwrap().contains(&"drop".into()), "{finding}");

    let file = finding["file"].as_str().unwrap();
    let replay = loopsat([&["check", file], &flags[..]].concat()).fails(1, "");
    assert!(replay.stdout.contains(finding["fault"]["message"].as_str().unwrap()), "{}", replay.stdout);
    assert!(loopsat(["check", file]).succeeds().contains("1 of 1 runs were valid"));
}

#[test]
fn reduce_keeps_only_what_shows_the_fault() {
    let scratch = Scratch::default();
    let (source, rules) = (scratch.write("halves.c", HALVES), scratch.write("wrong.rules", WRONG_RULE));
    let flags = ["--rules", &rules, "--unchecked-rules", "--disable", "vector,induction,algebra", "--runs", "6"];
    let small = loopsat([&["reduce", &source], &flags[..]].concat()).succeeds();
    assert!(small.contains("a[i] / 2") && small.contains("halve\n"), "{small}");
    assert!(!small.contains("total") && !small.contains("unused"), "{small}");
    loopsat(["reduce", &source, "--runs", "2", "-O0"]).fails(1, "nothing to reduce");
    loopsat(["reduce", &source, "-o", &source]).fails(1, "also an input");
}

#[test]
fn pointers_globals_and_output_are_compared_wherever_they_lie() {
    let scratch = Scratch::default();
    let source = scratch.write(
        "find.c",
        "int printf(const char *, ...);\nint calls; const char *name; int *last;
        int *find(int *a, int n) { printf(\"%d\\n\", ++calls); name = \"find\"; return last = a + n; }",
    );
    let report = loopsat(["check", &source, "--runs", "4", "--against", "cc"]).succeeds();
    assert!(report.contains("4 of 4 runs were valid, and no difference"), "{report}");
}

#[test]
fn no_valid_run_is_not_a_pass() {
    let scratch = Scratch::default();
    let source = scratch.write("key.c", "int get(int *a, int key) { return a[3] / (key == 123457); }");
    let check = |flags: &[&str]| loopsat([&["check", &source, "--runs", "3"], flags].concat());
    check(&[]).fails(1, "no arguments were found");
    assert!(check(&["--arg", "key=123457"]).succeeds().contains("3 of 3"));
    check(&["--arg", "key=123457", "--buffer", "a=3"]).fails(1, "out of bounds");
    check(&["--arg", "a=1"]).fails(1, "no arithmetic parameter `a`");
}

#[test]
fn a_saved_case_is_read_strictly() {
    let scratch = Scratch::default();
    let check = |trailer: &str| {
        loopsat(["check", &scratch.write("case.c", format!("int f(int *a) {{ return *a; }}\n{trailer}"))])
    };
    let head = "// loopsat case 1\n// function: f\n";
    check(&format!("{head}// run: &0\n// buffer: i32 5\n")).succeeds();
    check("// loopsat case 2\n").fails(1, "reads version 1");
    check(&format!("{head}// run: &1\n// buffer: i32 5\n")).fails(1, "a buffer that it lacks");
    check(&format!("{head}// run: &0\n// buffer: i32 five\n")).fails(1, "case.c:5");
    check(&format!("{head}// run: &0+4\n// buffer: i32 5\n")).fails(1, "no valid run");
}

#[test]
fn past_findings_stay_fixed() {
    let findings = files("tests/findings", &["c", "tac"]);
    assert!(!findings.is_empty());
    for finding in findings {
        loopsat(["check", finding.to_str().unwrap()]).succeeds();
    }
}
