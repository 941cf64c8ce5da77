//! The text form of the IR.

use crate::common::{self, loopsat, piped};

fn reprinted(text: &str, flags: &[&str]) -> String {
    piped([&["opt", "-", "-x", "tac", "-O0", "--emit", "ir"], flags].concat(), text).succeeds()
}

#[test]
fn what_is_printed_reads_back_the_same() {
    for path in ["tests/tac/everything.tac", "tests/cases/tac/sum.tac"] {
        for flags in [&[][..], &["--locations"]] {
            let printed = reprinted(&common::read(path), flags);
            assert_eq!(reprinted(&printed, flags), printed, "{path}");
        }
    }
}

#[test]
fn printing_drops_no_attribute() {
    let printed = reprinted(&common::read("tests/tac/everything.tac"), &[]);
    let attributes = "weak hidden protected internal restrict byval noinline alwaysinline leftover cold shl.strict \
                      load.volatile 0x7fa00001 -0.0 u8 ...";
    for attribute in attributes.split_whitespace() {
        assert!(printed.contains(attribute), "{attribute} is missing from:\n{printed}");
    }
}

#[test]
fn optimized_code_reads_back_and_runs() {
    let optimized = loopsat(["opt", "tests/cases/tac/sum.tac", "--emit", "ir"]).succeeds();
    assert_eq!(piped(["run", "-", "-O0", "--interp"], optimized).succeeds(), "60\n");
}

#[test]
fn mistakes_are_named_with_their_place() {
    let mistakes = [
        ("  x = frob a, a\n  return x", "unknown instruction `frob`", ":2:7"),
        ("  return y", "`y`", ":2:10"),
        ("  jump nowhere", "`nowhere`", ":2:8"),
        ("  x = fadd a, a\n  return x", "fadd", ":2:"),
        ("  return a\n  return a", "needs a label", ":3:3"),
    ];
    for (body, cause, place) in mistakes {
        let run = piped(["opt", "-"], format!("func @f(a: i32) -> i32 {{\n{body}\n}}\n")).fails(1, cause);
        assert!(run.stderr.contains(place), "{}", run.stderr);
    }
}
