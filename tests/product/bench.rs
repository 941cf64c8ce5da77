//! `loopsat bench`. What it measures is not tested, only that it compares, measures and reports.

use crate::common::{Scratch, loopsat};

const QUICK: [&str; 4] = ["--time", "0.01", "--size", "32"];

fn bench(source: &str, arguments: &[&str]) -> crate::common::Run {
    let scratch = Scratch::default();
    loopsat([&["bench", &scratch.write("kernel.c", source)], &QUICK[..], arguments].concat())
}

#[test]
fn every_compiler_gets_a_time_and_a_ratio() {
    let source = "static void halve(int *a, int n) { for (int i = 0; i < n; i++) a[i] /= 2; }
                  void user(int *a) { halve(a, 1); }";
    let report = bench(source, &["--function", "halve", "--against", "cc", "--json"]).succeeds();
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    assert_eq!(report["arguments"], serde_json::json!(["a=i32[32]", "n=32"]));
    let rows = report["times"].as_array().unwrap();
    assert_eq!(rows.iter().map(|row| &row["compiler"]).collect::<Vec<_>>(), ["loopsat", "loopsat -O0", "cc"]);
    assert_eq!(rows[0]["ratio"]["median"], 1.0);
    assert!(rows.iter().all(|row| row["nanoseconds"]["low"].as_f64().unwrap() > 0.0));
}

#[test]
fn each_call_gets_fresh_data_and_its_output_is_not_shown() {
    let source = "int puts(const char *); void abort(void);
                  void once(int *a) { if (*a == -12345) abort(); *a = -12345; puts(\"noise\"); }";
    let table = bench(source, &[]).succeeds();
    assert!(table.starts_with("once(a=i32[1]): the results agree") && !table.contains("noise"), "{table}");
}

#[test]
fn nothing_is_timed_when_results_differ() {
    let source = "int f(int x) { return x + OFFSET; }";
    let scratch = Scratch::default();
    let compiler = scratch.write("other-cc", "#!/bin/sh\nexec cc \"$@\" -UOFFSET -DOFFSET=2\n");
    std::fs::set_permissions(&compiler, std::os::unix::fs::PermissionsExt::from_mode(0o755)).unwrap();
    bench(source, &["-DOFFSET=1", "--against", &compiler]).fails(1, "other-cc differs from the source");
}

#[test]
fn bad_requests_are_refused() {
    let source = "int f(int x) { return x; }";
    bench(source, &["--against", "no-such-compiler"]).fails(1, "cannot run `no-such-compiler`");
    bench(source, &["--arg", "y=1"]).fails(1, "has no arithmetic parameter `y`");
    loopsat(["bench", "tests/cases/tac/sum.tac", "--against", "cc"]).fails(2, "--against needs a C file");
}
