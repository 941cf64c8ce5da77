//! Object files, as the linker, the unwinder and binutils see them.

use std::process::Command;

use crate::common::{Scratch, loopsat, run};

fn tool(program: &str, arguments: &[&str]) -> String {
    run(Command::new(program).args(arguments), b"").succeeds()
}

fn object(scratch: &Scratch, source: &str, flags: &[&str]) -> String {
    let object = scratch.path("unit.o");
    loopsat([&["cc", "-c", &scratch.write("unit.c", source), "-o", &object], flags].concat()).succeeds();
    object
}

#[test]
fn symbols_have_kinds_and_sizes_and_the_stack_is_not_executable() {
    let scratch = Scratch::default();
    let source = r#"int unused(void); int zeros[10]; const short table[3] = {1}; int *pointer = zeros;
        __attribute__((visibility("hidden"))) int hidden = 1; __attribute__((weak)) int main(void) { return 0; }"#;
    let object = object(&scratch, source, &[]);
    let symbols = tool("readelf", &["-sW", &object]);
    let described = |name: &str| {
        let line = symbols.lines().find(|line| line.ends_with(&format!(" {name}")))?;
        Some(line.split_whitespace().skip(2).take(4).collect::<Vec<_>>().join(" "))
    };
    assert_eq!(described("zeros").unwrap(), "40 OBJECT GLOBAL DEFAULT");
    assert_eq!(described("table").unwrap(), "6 OBJECT GLOBAL DEFAULT");
    assert_eq!(described("hidden").unwrap(), "4 OBJECT GLOBAL HIDDEN");
    assert_eq!(described("main").unwrap(), "3 FUNC WEAK DEFAULT");
    assert_eq!(described("unused"), None);
    tool("cc", &["-pie", "-Wl,--fatal-warnings", &object, "-o", &scratch.path("program")]);
    let segments = tool("readelf", &["-lW", &scratch.path("program")]);
    assert!(segments.lines().any(|line| line.contains("GNU_STACK") && line.contains(" RW ")), "{segments}");
}

#[test]
fn a_backtrace_passes_through_every_kind_of_frame() {
    let scratch = Scratch::default();
    let source = "#define APART __attribute__((noinline))
        int show(void *);
        APART int with_alloca(int n) { return n + show(__builtin_alloca(n)); }
        APART int with_locals(int n) { char b[500]; if (n == 1) return show(b) + n; return with_alloca(n) * n; }
        APART int with_saved(int a, int b, int c) { if (a < 0) return b; return with_locals(a) * a + b * c; }";
    let driver = "#include <execinfo.h>
        int with_saved(int, int, int);
        int show(void *p) { void *frames[16]; backtrace_symbols_fd(frames, backtrace(frames, 16), 1); return 0; }
        int main(void) { return with_saved(40, 2, 3) != 64006; }";
    let (object, program) = (object(&scratch, source, &[]), scratch.path("program"));
    tool("cc", &["-rdynamic", &scratch.write("driver.c", driver), &object, "-o", &program]);
    let trace = tool(&program, &[]);
    let names: Vec<&str> = trace.lines().filter_map(|line| line.split(['(', '+']).nth(1)).take(5).collect();
    assert_eq!(names, ["show", "with_alloca", "with_locals", "with_saved", "main"], "{trace}");
}

#[test]
fn a_side_that_needs_no_frame_returns_before_the_prologue() {
    let scratch = Scratch::default();
    let source = "long other(long); long f(long n, long k) { if (n < 2) return n * k; return other(n) * k + n; }";
    let listing = loopsat(["opt", &scratch.write("unit.c", source), "--emit", "asm", "-q"]).succeeds();
    assert!(listing.find("ret").unwrap() < listing.find("push").unwrap(), "{listing}");
}

#[test]
fn a_shared_library_uses_the_programs_copy_of_its_data() {
    let scratch = Scratch::default();
    let source = "int counter = 1; extern int step; static int own[4]; int absent(void) __attribute__((weak));
        int bump(int i) { own[i] += step; return counter += own[1] + (absent ? 100 : 0); }
        int (*const entry)(int) = bump;";
    let driver = "extern int counter; extern int (*const entry)(int); int bump(int); int step = 5;
        int main(void) { counter = 10; return !(entry(1) == 15 && counter == 15 && entry == bump); }";
    let (object, library) = (object(&scratch, source, &["-fPIC"]), scratch.path("libunit.so"));
    tool("cc", &["-shared", "-Wl,-z,text", &object, "-o", &library]);
    tool("cc", &[&scratch.write("driver.c", driver), &library, "-o", &scratch.path("program")]);
    tool(&scratch.path("program"), &[]);
}

#[test]
fn code_in_memory_is_never_writable() {
    let scratch = Scratch::default();
    let source = r#"int open(const char *, int, ...); long read(int, void *, long); long write(int, void *, long);
        int main(void) { char b[4096]; long n; int f = open("/proc/self/maps", 0);
                         while ((n = read(f, b, sizeof b)) > 0) write(1, b, n); }"#;
    let maps = loopsat(["run", &scratch.write("maps.c", source)]).succeeds();
    assert!(maps.contains(" r-xp ") && !maps.contains(" rwx"), "{maps}");
}
