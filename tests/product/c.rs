//! C that is refused: what is wrong, what is unsupported, and what is past a limit.

use std::path::Path;

use crate::common::{Run, Scratch, loopsat};

/// Compiles text that needs no preprocessing, and checks that a failure leaves no object.
fn compile(source: &str) -> Run {
    let scratch = Scratch::default();
    let run = loopsat(["cc", "-O0", "-c", &scratch.write("a.i", source), "-o", &scratch.path("a.o")]);
    assert_eq!(Path::new(&scratch.path("a.o")).exists(), run.status == 0);
    run
}

#[test]
fn an_error_points_into_the_line_as_written() {
    let scratch = Scratch::default();
    let path = scratch.write("a.c", "#define LONG_NAME 1\nint f(void) {\n\treturn   LONG_NAME +   missing;\n}\n");
    let said = loopsat(["opt", &path]).fails(1, "`missing` is not declared").stderr;
    assert!(said.contains("a.c:3:25") && said.contains("LONG_NAME +   missing;"), "{said}");
    loopsat(["opt", &scratch.write("b.c", "\n#include <no/such.h>\n")]).fails(1, "b.c:2:10");
}

#[test]
fn mistakes_are_named() {
    for (source, message) in [
        ("int f(void) { return 1 }", "expected `;`, found `}`"),
        ("int f(void) {", "but the file ends"),
        ("size_t n;", "`size_t` is not a known type"),
        ("int f(int); long f(int);", "declared with another type before, `int (int)`"),
        ("int f(int a) { return f(a, a); }", "takes 1 argument, not 2"),
        ("struct s { int a; } v; int f(void) { return v.b; }", "`struct s` has no member `b`"),
        ("struct s { int a; } v; int f(void) { return v; }", "expected `int`, found `struct s`"),
        ("const int c = 1; void f(void) { c++; }", "this is `const`"),
        ("int g(void); int x = g();", "not a constant"),
        ("struct { int : 3; } a[] = {1};", "needs braces"),
        ("int a[2] = {[2] = 1};", "no such element"),
        ("void f(int x) { switch (x) { case 1: case 1:; } }", "already has this label"),
        ("void f(void) { goto end; }", "no label `end`"),
        ("void f(int n) { goto in; { int a[n]; in:; } }", "scope of a variable-length array"),
        ("_Static_assert(sizeof(int) == 8, \"wide\");", "static assertion failed: wide"),
    ] {
        compile(source).fails(1, message);
    }
}

#[test]
fn unsupported_constructs_are_named_where_they_are_used() {
    for (source, construct) in [
        ("double f(double x) { return x * 2.0L; }", "`long double` arithmetic"),
        ("long double g(void); void f(void) { g(); }", "passing or returning `long double`"),
        ("void f(_Complex double *z) { *z *= *z; }", "`_Complex` arithmetic"),
        ("void f(void) { __asm__(\"nop\"); }", "inline assembly"),
        ("void f(void) { __builtin_ia32_pause(); }", "a vector intrinsic"),
        ("int f(_Atomic int *p) { return ++*p; }", "`_Atomic`"),
        ("int f(int *p) { return __sync_fetch_and_add(p, 1); }", "the atomic operation `__sync_fetch_and_add`"),
        ("_Thread_local int x;", "thread-local storage"),
        ("static __attribute__((constructor)) void f(void) {}", "the attribute `constructor`"),
        ("void g(int *); void f(void) { int x __attribute__((cleanup(g))); }", "the attribute `cleanup`"),
        ("void f(void) { void g(void) {} }", "a nested function"),
    ] {
        let run = compile(&format!("\n{source}")).fails(1, &format!("{construct} is not supported"));
        assert!(run.stderr.contains("a.i:2:"), "{}", run.stderr);
    }
}

#[test]
fn nesting_and_size_have_limits() {
    let nested = |open: &str, middle: &str, close: &str, depth| open.repeat(depth) + middle + &close.repeat(depth);
    let body = |text: String| format!("int f(int x) {{ {text}; return x; }}");
    compile(&body(format!("x = {}", nested("(", "x", ")", 1900)))).succeeds();
    for source in [
        body(nested("(", "x", ")", 3000)),
        body(nested("{", "", "}", 3000)),
        body(nested("- ", "x", "", 3000)),
        body(nested("x = ", "x", "", 3000)),
        format!("int {};", nested("(", "x", ")", 3000)),
        format!("int {};", nested("*", "x", "", 3000)),
        format!("int x = {};", nested("{", "1", "}", 3000)),
        nested("struct { ", "int x;", "} x;", 3000),
    ] {
        compile(&source).fails(1, "more than 2000 levels deep");
    }
    compile(&body(nested("x + ", "x", "", 50_001))).fails(1, "more than 50000 operators");
    compile("char a[1L << 40][1L << 40];").fails(1, "too large");
    compile("char a[] = {[1L << 40] = 1};").fails(1, "larger than 1 GiB");
    compile("char a[] = {[0 ... 1L << 40] = 1};").fails(1, "values in `...` ranges");
}

#[test]
fn of_very_many_loops_the_deepest_are_transformed() {
    let scratch = Scratch::default();
    let plain = "for (int i = 0; i < n; i++) f();\n".repeat(200);
    let nest = "for (int i = 0; i < n; i++)\nfor (int j = 0; j < n; j++) a[i * n + j]++;";
    let source = scratch.write("many.c", format!("void f(void); void many(int *a, int n) {{\n{plain}{nest} }}"));
    let report = loopsat(["opt", &source]).succeeds();
    assert_eq!(report.matches("the function has more than 200 loops").count(), 2, "{report}");
    assert!(report.split("many.c:202:").nth(1).unwrap().contains("lanes"), "{report}");
}

#[test]
fn a_huge_loop_is_passed_over_for_a_small_one() {
    let scratch = Scratch::default();
    let huge = format!("for (int i = 0; i < n; i++) {{ {} }}", "f();".repeat(10_001));
    let source = format!("void f(void); void two(int *a, int n) {{\n{huge}\nfor (int i = 0; i < n; i++) a[i]++; }}");
    let report = loopsat(["opt", &scratch.write("two.c", source)]).succeeds();
    let (first, second) = report.split_once("two.c:3:").unwrap();
    assert!(first.contains("more than 10000 instructions in loops") && second.contains("vectorized"), "{report}");
}

#[test]
fn a_nest_of_a_hundred_goes_straight_to_the_rules() {
    let scratch = Scratch::default();
    let source = format!("void deep(int *a, int n) {{ {} ++*a; }}", "for (int i = 0; i < n; i++) ".repeat(100));
    let source = scratch.write("deep.c", source);
    assert!(loopsat(["opt", &source]).succeeds().contains("more than 64 levels of loops"));
    assert_eq!(loopsat(["run", &source, "--function", "deep", "--", "[4]", "1"]).succeeds(), "a = [5]\n");
}

#[test]
fn a_function_of_thousands_of_loops_goes_straight_to_the_rules() {
    let scratch = Scratch::default();
    let loops = "for (int i = 0; i < n; i++) a[0] ^= i + a[1];\n".repeat(2001);
    let source = scratch.write("all.c", format!("void all(int *a, int n) {{ {loops} }}"));
    assert!(loopsat(["opt", &source]).succeeds().contains("the function has more than 2000 loops"));
    assert_eq!(loopsat(["run", &source, "--function", "all", "--", "[0,4]", "3"]).succeeds(), "a = [7, 4]\n");
}
