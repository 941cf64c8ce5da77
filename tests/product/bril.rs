//! Bril in pipes: both forms in, both forms out.

use crate::common::{self, Scratch, loopsat, piped};

fn header(source: &str, key: &str) -> Vec<String> {
    source.lines().filter_map(|line| line.strip_prefix(key)).map(|value| value.trim().to_owned()).collect()
}

fn counts(program: &str, arguments: &[&str]) -> String {
    piped([&["run", "-", "-O0", "--counts", "--"], arguments].concat(), program).stderr
}

#[test]
fn optimized_bril_prints_the_same_in_both_forms() {
    let scratch = Scratch::default();
    for path in common::files("tests/cases/bril", &["bril"]) {
        let (source, path) = (common::read(&path), path.to_str().unwrap());
        let json = scratch.path("plain.json");
        loopsat(["opt", path, "-O0", "-o", &json]).succeeds();
        for (input, start) in [(path, '@'), (&json, '{')] {
            let run = loopsat(["opt", input, "-q", "--emit", "bril"]);
            assert_eq!(run.stderr, "", "{path}");
            let optimized = run.succeeds();
            assert!(optimized.starts_with(start), "{optimized}");
            let arguments = header(&source, "# args:").concat();
            let command = ["run", "-", "-O0", "--interp", "--"].into_iter().chain(arguments.split_whitespace());
            let printed = piped(command, &optimized).succeeds();
            assert_eq!(printed.lines().collect::<Vec<_>>(), header(&source, "# output:"), "{optimized}");
        }
    }
}

#[test]
fn optimized_bril_does_less() {
    let source = "@main(n: int, k: int) { i: int = const 0; one: int = const 1;
        .head: more: bool = lt i n; br more .body .done;
        .body: a: int = mul k k; b: int = mul k k; c: int = add a b; print c; i: int = add i one; jmp .head;
        .done: }";
    let multiplications = |program: &str| {
        counts(program, &["100", "3"]).lines().find_map(|line| line.strip_prefix("mul ")?.parse::<u32>().ok()).unwrap()
    };
    assert_eq!(multiplications(source), 200);
    assert!(multiplications(&piped(["opt", "-", "--emit", "bril"], source).succeeds()) <= 100);
}

#[test]
fn mistakes_are_named() {
    let mistakes = [
        ("@main { x: int = const 1 }", "expected an argument or `;`, found `}`"),
        ("@main { x: int = const 1.5; }", "not a constant of type int"),
        ("@main { x: long = const 1; }", "unknown type `long`"),
        ("@main { print x; }", "`x` is never assigned"),
        ("@main { jmp .away; }", "no label `.away`"),
        ("@main { call @f; }", "`@f` is not defined"),
        ("@main(x: int) { y: int = add x; }", "takes 2 arguments, not 1"),
        ("@main(x: int) { y: bool = not x; }", "`x` has type int, but bool is needed"),
        ("@main(x: int) { y: int = load x; }", "takes a pointer"),
        ("@main { speculate; }", "`speculate` is not in core Bril"),
        (r#"{"functions": [{"name": "main", "instrs": [{"op": "print", "args": ["x"]}]}]}"#, "print x;"),
        (r#"{"functions": [{"instrs": []}]}"#, "missing field `name`"),
    ];
    for (source, message) in mistakes {
        piped(["opt", "-"], source).fails(1, message);
    }
    piped(["opt", "-", "--emit", "bril"], "func @f() {\n  return\n}").fails(2, "only a Bril program");
}

#[test]
fn faults_at_run_time_keep_what_was_printed() {
    let source = "@main(n: int) { print n; p: ptr<int> = alloc n; one: int = const 1; d: int = sub n one;
        q: int = div n d; c: char = int2char q; print c; free p; }";
    for mode in [&["--interp"][..], &[]] {
        let run = |arguments: &[&str]| piped([&["run", "-"], mode, &["--"], arguments].concat(), source);
        assert_eq!(run(&["1"]).fails(1, "division by zero").stdout, "1\n");
        assert_eq!(run(&["0"]).fails(1, "cannot allocate 0 values").stdout, "0\n");
        run(&[]).fails(2, "@main takes 1");
        run(&["1x"]).fails(2, "the argument `1x`");
    }
}
