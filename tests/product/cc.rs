//! `loopsat cc`: gcc's flags, build systems, and calls to and from gcc's code.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::common::{self, LOOPSAT, ROOT, Run, Scratch};

/// Runs a program in the scratch directory.
fn tool(scratch: &Scratch, program: &str, arguments: &[&str]) -> Run {
    common::run(
        Command::new(program).args(arguments).current_dir(scratch.root()).env("CCACHE_DIR", scratch.path("cache")),
        b"",
    )
}

fn words(scratch: &Scratch, program: &str, line: &str) -> Run {
    tool(scratch, program, &line.split(' ').collect::<Vec<_>>())
}

fn cc(scratch: &Scratch, line: &str) -> Run {
    words(scratch, LOOPSAT, &format!("cc {line}"))
}

fn execute(scratch: &Scratch, program: &str) -> Run {
    tool(scratch, &scratch.path(program), &[])
}

fn exists(scratch: &Scratch, name: &str) -> bool {
    Path::new(&scratch.path(name)).exists()
}

/// A copy of the project in `tests/projects/abi`, and what it prints when gcc builds it.
fn project() -> (Scratch, String) {
    let scratch = Scratch::default();
    for entry in fs::read_dir(Path::new(ROOT).join("tests/projects/abi")).unwrap().map(Result::unwrap) {
        fs::copy(entry.path(), scratch.root().join(entry.file_name())).unwrap();
    }
    words(&scratch, "gcc", "-c caller.c -o gcc-caller.o").succeeds();
    words(&scratch, "gcc", "-c callee.c -o gcc-callee.o").succeeds();
    words(&scratch, "gcc", "gcc-caller.o gcc-callee.o -o reference").succeeds();
    let expected = execute(&scratch, "reference").succeeds();
    assert_eq!(expected.lines().count(), 14);
    (scratch, expected)
}

#[test]
fn make_builds_a_project_whose_objects_mix_with_gccs() {
    let (scratch, expected) = project();
    let compiler = format!("CC='{LOOPSAT}' cc");
    let build = tool(&scratch, "make", &[&compiler]);
    assert_eq!((build.status, build.stderr.as_str()), (0, ""));
    assert_eq!(execute(&scratch, "program").succeeds(), expected);
    assert!(fs::read_to_string(scratch.path("callee.d")).unwrap().starts_with("callee.o: callee.c abi.h"));

    for objects in ["caller.o gcc-callee.o", "gcc-caller.o callee.o"] {
        cc(&scratch, &format!("{objects} -o mixed")).succeeds();
        assert_eq!(execute(&scratch, "mixed").succeeds(), expected, "{objects}");
    }
}

#[test]
#[ignore = "needs cmake and ccache"]
fn cmake_and_ccache_accept_it() {
    let (scratch, expected) = project();
    let compiler = format!("-DCMAKE_C_COMPILER={LOOPSAT};cc");
    tool(&scratch, "cmake", &["-B", "build", &compiler]).succeeds();
    words(&scratch, "cmake", "--build build").succeeds();
    assert_eq!(execute(&scratch, "build/program").succeeds(), expected);

    for object in ["first.o", "second.o"] {
        tool(&scratch, "ccache", &[LOOPSAT, "cc", "-O0", "-c", "callee.c", "-o", object]).succeeds();
    }
    let statistics = words(&scratch, "ccache", "--print-stats").succeeds();
    assert!(statistics.contains("_cache_hit\t1"), "{statistics}");
}

#[test]
fn a_shared_library_exports_what_is_visible() {
    let scratch = Scratch::default();
    let library = "int hidden = 40; __attribute__((visibility(\"default\"))) int shown(void) { return hidden + 2; }";
    scratch.write("library.c", library);
    scratch.write("main.c", "int USED(void); int main(void) { return USED(); }");
    cc(&scratch, "-shared -fPIC -fvisibility=hidden library.c -o libanswer.so").succeeds();
    cc(&scratch, "main.c -DUSED=shown -L . -lanswer -Wl,-rpath,$ORIGIN").succeeds();
    assert_eq!(execute(&scratch, "a.out").status, 42);
    cc(&scratch, "main.c -D USED=hidden -L. -lanswer").fails(1, "hidden");
}

#[test]
fn preprocessing_promises_only_what_is_supported() {
    let scratch = Scratch::default();
    scratch.write("first.h", "#define FIRST 7");
    scratch.write("a.c", "#if !defined __SSE2__ && __STDC_NO_ATOMICS__\nint x = FIRST + SECOND;\n#endif\n");
    scratch.write("flags", "-include first.h '-DSECOND=1 + 2'");
    assert_eq!(cc(&scratch, "-E -P @flags a.c").succeeds().trim(), "int x = 7 + 1 + 2;");
    cc(&scratch, "-E @flags a.c -o b.i").succeeds();
    cc(&scratch, "-c b.i").succeeds();
    assert!(exists(&scratch, "b.o"));
}

#[test]
fn flags_that_change_meaning_are_obeyed_or_refused() {
    let scratch = Scratch::default();
    let program =
        "int main(int typeof, char **v) { int big = 0x7ffffffe + typeof; return (big + 1 < big) + (char)200; }";
    scratch.write("a.c", program);
    cc(&scratch, "-std=c99 -fwrapv -funsigned-char -march=native -O3 -fno-strict-aliasing a.c").succeeds();
    assert_eq!(execute(&scratch, "a.out").status, 201);
    for flag in ["-m32", "-fopenmp", "-fsanitize=address", "-fshort-enums", "-march=x86-64", "-mno-avx2", "-S"] {
        cc(&scratch, &format!("-c a.c {flag}")).fails(2, &format!("`{flag}` is not supported"));
    }
    cc(&scratch, "-c a.cpp").fails(2, "a.cpp is not C");
    cc(&scratch, "-c").fails(2, "no input files");
    cc(&scratch, "a.c -o a.c").fails(1, "also an input");
    assert!(cc(&scratch, "--version").succeeds().starts_with("loopsat cc "));
}

#[test]
fn warnings_can_be_hidden_or_fatal() {
    let scratch = Scratch::default();
    scratch.write("a.c", "f(x) { return g(x); }");
    let said = cc(&scratch, "-fsyntax-only a.c").fails(0, "no type is given, so it is `int`").stderr;
    assert!(said.contains("old-style definition") && said.contains("implicit declaration of the function `g`"));
    assert_eq!(cc(&scratch, "-fsyntax-only -w -Werror a.c").stderr, "");
    cc(&scratch, "-c -Werror -Wno-implicit-int a.c").fails(1, "error: implicit declaration");
    assert!(!exists(&scratch, "a.o"));
}

#[test]
fn any_encoding_gives_the_same_object() {
    let scratch = Scratch::default();
    scratch.write("size.h", "#define SIZE 3\n");
    let source = "#include \"size.h\"\nint f(void) { return SIZE; } // \u{e9}";
    let utf16 = format!("\u{feff}{source}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin1 = source.chars().map(|letter| letter as u8).collect();
    let windows = format!("\u{feff}{}", source.replace('\n', "\r\n")).into_bytes();
    let objects = [source.as_bytes().to_vec(), utf16, latin1, windows].map(|bytes: Vec<u8>| {
        scratch.write("a b.c", bytes);
        tool(&scratch, LOOPSAT, &["cc", "-c", "-MMD", "a b.c", "-o", "a.o"]).succeeds();
        let rule = fs::read_to_string(scratch.path("a.d")).unwrap();
        assert!(rule.contains("a\\ b.c") && rule.contains("size.h"), "{rule}");
        fs::read(scratch.path("a.o")).unwrap()
    });
    assert!(objects.iter().all(|object| *object == objects[0]));
}

#[test]
#[ignore = "needs csmith"]
fn csmith_programs_print_gccs_checksum() {
    let scratch = Scratch::default();
    for seed in [3, 5, 8, 12, 13] {
        scratch.write("random.c", words(&scratch, "csmith", &format!("--seed {seed}")).succeeds());
        words(&scratch, "gcc", "-w -I/usr/include/csmith random.c -o reference").succeeds();
        cc(&scratch, "-w -I/usr/include/csmith random.c").succeeds();
        let expected = execute(&scratch, "reference").succeeds();
        assert!(expected.starts_with("checksum = "));
        assert_eq!(execute(&scratch, "a.out").succeeds(), expected, "seed {seed}");
    }
}
