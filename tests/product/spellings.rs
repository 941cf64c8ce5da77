//! Each file under `tests/spellings` is named after a technique, and writes its kind of loop in several ways.

use rayon::prelude::*;

use crate::common::{Scratch, files, loopsat, read};

/// The rules have no part in recognizing a loop, and take most of the time.
const WITHOUT_RULES: [&str; 6] = [
    "--disable=algebra",
    "--disable=bits",
    "--disable=casts",
    "--disable=compare",
    "--disable=induction",
    "--disable=strength",
];

fn external_functions(source: &str) -> impl Iterator<Item = &str> {
    let heads = source.lines().filter(|line| line.ends_with('{') && !line.starts_with(' '));
    heads.filter_map(|head| head.split_once('(')?.0.rsplit(' ').next())
}

#[test]
fn each_spelling_is_recognized_and_keeps_its_meaning() {
    let paths = files("tests/spellings", &["c"]);
    assert!(!paths.is_empty());
    paths.par_iter().for_each(|path| {
        let (technique, source) = (path.file_stem().unwrap().to_str().unwrap(), read(path));
        assert!(external_functions(&source).count() > 0, "{technique} has no functions");
        for function in external_functions(&source) {
            let subject = [&[path.to_str().unwrap(), "--function", function][..], &WITHOUT_RULES].concat();
            let report = loopsat([&["opt", "--json"], &subject[..]].concat()).succeeds();
            assert!(report.contains(&format!("{technique:?}")), "{technique} leaves {function} alone:\n{report}");
            loopsat([&["check", "--runs", "10"], &subject[..]].concat()).succeeds();
        }
    });
}

#[test]
fn counts_too_large_to_run_through_are_exact() {
    let scratch = Scratch::default();
    let source = "typedef unsigned long u64;
        u64 cubes(u64 n) { u64 sum = 0; for (u64 i = 0; i < n; i++) sum += i * i * i; return sum; }
        u64 power(u64 n) { u64 result = 1; while (n--) result *= 5; return result; }";
    let path = scratch.write("huge.c", source);
    let result = |function: &str, n: u64| {
        let printed = loopsat(["run", &path, "--interp", "--function", function, "--", &n.to_string()]).succeeds();
        printed.trim().parse::<i128>().unwrap() as u64
    };
    let n = (1 << 62) + 1_234_567;
    let triangle = (u128::from(n) * u128::from(n - 1) / 2) as u64;
    assert_eq!(result("cubes", n), triangle.wrapping_mul(triangle));
    // The order of 5 modulo 2^64 is 2^62.
    assert_eq!(result("power", n), 5u64.wrapping_pow(1_234_567));
}
