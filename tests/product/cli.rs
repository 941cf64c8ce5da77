//! What every command owes its user: help, statuses, quiet pipes, safe outputs, and files however they were saved.

use std::fs;
use std::process::{Command, Stdio};

use crate::common::{self, LOOPSAT, ROOT, Scratch, loopsat, piped};

const SUM: &str = "tests/cases/tac/sum.tac";

#[test]
fn every_command_has_help_with_an_example() {
    let overview = loopsat(["--help"]).succeeds();
    let listed = overview.split_once("Commands:\n").unwrap().1.lines().map_while(|line| line.split_whitespace().next());
    for command in listed.filter(|&command| command != "help") {
        assert!(loopsat([command, "--help"]).succeeds().contains("Example"), "{command} has no example");
    }
}

#[test]
fn shells_get_completions() {
    for shell in ["bash", "zsh", "fish"] {
        assert!(loopsat(["completions", shell]).succeeds().contains("max-steps"), "{shell}");
    }
}

#[test]
fn bad_input_and_bad_usage_have_their_own_statuses() {
    loopsat(["opt", "missing.c"]).fails(1, "cannot read missing.c");
    loopsat(["opt", "src"]).fails(1, "cannot read src");
    loopsat(["opt", LOOPSAT]).fails(1, "ELF binary");
    loopsat(["opt", SUM, "--function", "total"]).fails(1, "it defines sum, main");
    loopsat(["opt", SUM, "-o", "missing/sum.tac"]).fails(1, "cannot write missing/sum.tac");
    loopsat(["run", SUM, "-O0", "--max-steps", "5"]).fails(1, "step limit");
    loopsat(["opt"]).fails(2, "<FILE>");
    loopsat(["opt", SUM, "--disable", "inlin"]).fails(2, "did you mean `inline`?");
    loopsat(["run", SUM, "--function", "sum", "--", "[1]"]).fails(2, "takes 2 arguments, not 1");
}

#[test]
fn a_missing_preprocessor_is_named() {
    let scratch = Scratch::default();
    let source = scratch.write("a.c", "#include <stddef.h>\nsize_t f(void) { return 0; }\n");
    let mut command = Command::new(LOOPSAT);
    common::run(command.args(["opt", &source]).env("PATH", scratch.root()), b"").fails(1, "install");
}

#[test]
fn colour_is_off_in_a_pipe_and_under_no_color() {
    let is_coloured = |variables: &[(&str, &str)]| {
        let mut command = Command::new(LOOPSAT);
        common::run(command.args(["opt", "missing.c"]).env_clear().envs(variables.iter().copied()), b"")
            .stderr
            .contains('\x1b')
    };
    assert!(!is_coloured(&[]));
    assert!(is_coloured(&[("CLICOLOR_FORCE", "1")]));
    assert!(!is_coloured(&[("CLICOLOR_FORCE", "1"), ("NO_COLOR", "1")]));
}

#[test]
fn a_closed_pipe_is_quiet() {
    for command in ["opt --emit asm -q", "opt --json", "run", "run --interp", "analyze", "explain"] {
        let (_, closed) = std::io::pipe().map(|(reader, writer)| (drop(reader), writer)).unwrap();
        let mut loopsat = Command::new(LOOPSAT);
        loopsat.args(command.split(' ')).args([
            SUM,
            "--function",
            if command.starts_with("run") { "main" } else { "sum" },
        ]);
        let output = loopsat.current_dir(ROOT).stdout(closed).stdin(Stdio::null()).output().unwrap();
        assert_eq!(String::from_utf8_lossy(&output.stderr), "", "{command}");
    }
}

#[test]
fn an_output_never_replaces_an_input() {
    let scratch = Scratch::default();
    let (header, text) = (scratch.write("k.h", "#define K 1\n"), "#include \"k.h\"\nint f(void) { return K; }\n");
    let source = scratch.write("a.c", text);
    std::os::unix::fs::symlink(&source, scratch.path("link.o")).unwrap();
    for output in [&source, &scratch.path("link.o"), &header] {
        loopsat(["opt", &source, "-o", output]).fails(1, "is also an input");
        loopsat(["explain", &source, "--html", output]).fails(1, "is also an input");
    }
    assert_eq!(fs::read_to_string(source).unwrap(), text);
}

#[test]
fn writing_to_dev_stdout_keeps_the_file_that_it_is_sent_to() {
    let scratch = Scratch::default();
    let log = scratch.write("log", "before\n");
    let mut command = Command::new(LOOPSAT);
    command.args(["opt", SUM, "-O0", "--emit", "ir", "-o", "/dev/stdout"]).current_dir(ROOT);
    assert!(command.stdout(fs::File::options().append(true).open(&log).unwrap()).status().unwrap().success());
    assert!(fs::read_to_string(log).unwrap().starts_with("before\ntac 1\n"));
}

#[test]
fn a_failure_leaves_the_old_output_alone() {
    let scratch = Scratch::default();
    let output = scratch.write("a.o", "old");
    piped(["opt", "-", "-o", &output], "func @f( {").fails(1, "expected");
    assert_eq!(fs::read_to_string(output).unwrap(), "old");
    assert_eq!(fs::read_dir(scratch.root()).unwrap().count(), 1);
}

#[test]
fn the_report_as_json_has_each_loop() {
    let report = loopsat(["opt", SUM, "--function", "sum", "--json"]).succeeds();
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    assert_eq!(report["loops"][0]["function"], "sum");
    assert!(report["loops"][0]["cycles_before"].as_f64().unwrap() >= 1.0);
}

#[test]
fn a_file_means_the_same_however_it_was_saved() {
    let programs = [
        ("c", "// caf\u{e9}\nint printf(const char *, ...);\nint main(void) {\n  printf(\"%d\\n\", 7);\n}\n"),
        ("bril", "# caf\u{e9}\n@main {\n  x: int = const 7;\n  print x;\n}\n"),
        ("tac", "# caf\u{e9}\nconst @s = \"7\\0\"\nfunc @main() {\n  s = address @s\n  call @puts(s)\n  return\n}\n"),
    ];
    let scratch = Scratch::default();
    for (extension, text) in programs {
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let forms: [Vec<u8>; 4] = [
            windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.trim_end().chars().map(|c| c as u8).collect(),
            windows.into_bytes(),
        ];
        for form in forms {
            let path = scratch.write(&format!("my program.{extension}"), form);
            assert_eq!(loopsat(["run", &path, "-O0", "--interp"]).succeeds(), "7\n", "{extension}");
        }
    }
}
