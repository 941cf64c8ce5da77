//! How the time and the memory of a whole compilation grow, from 2,000 statements to 20,000, in each of several shapes.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

const SIZES: [usize; 2] = [2_000, 20_000];
const ONE_LOOP: &str = "for (int i = 0; i < n; i++)";
const TWO_LOOPS: &str = "for (int i = 0; i < n; i++) for (int j = 0; j < n; j++)";
const HEAD: &str = "(unsigned *a, unsigned *b, int n, unsigned x, unsigned y)";

struct Shape {
    name: &'static str,
    /// What the pieces stand in.
    around: &'static str,
    /// One piece, given its number, and the statements in it.
    piece: fn(usize) -> String,
    statements: usize,
}

fn updates(target: &str, count: usize, k: usize) -> String {
    (0..count).map(|offset| format!("{target} += b[i + {offset}] * {};", k + offset)).collect()
}

#[rustfmt::skip]
const SHAPES: &[Shape] = &[
    Shape { name: "arithmetic", around: "", statements: 2, piece: |k| format!("x = x * {k} + (y >> {}); y ^= x + {k};", k % 31) },
    Shape { name: "branches", around: "", statements: 2, piece: |k| format!("if (a[{k}] > x) b[{k}] = y++;") },
    Shape { name: "calls", around: "", statements: 1, piece: |k| format!("x = lower(x, a + {k});") },
    Shape { name: "switch", around: "for (int i = 0; i < n; i++) switch (a[i])", statements: 3, piece: |k| format!("case {k}: x = x * {k} + y; y ^= b[{k}]; break;") },
    Shape { name: "one loop", around: ONE_LOOP, statements: 2, piece: |k| format!("a[i + {k}] += x * {k}; x += b[i * {}];", k % 9) },
    Shape { name: "short loops", around: "", statements: 3, piece: |k| format!("{ONE_LOOP} {{ a[i] += b[i] * {k}; x += a[i]; }}") },
    Shape { name: "long loops", around: "", statements: 51, piece: |k| format!("{ONE_LOOP} {{ {} }}", updates("a[i]", 50, k)) },
    Shape { name: "short nests", around: "", statements: 3, piece: |k| format!("{TWO_LOOPS} {}", updates("a[j * n + i]", 1, k)) },
    Shape { name: "long nests", around: "", statements: 102, piece: |k| format!("{TWO_LOOPS} {{ {} }}", updates("a[j * n + i]", 100, k)) },
    Shape { name: "functions", around: "", statements: 10, piece: |k| format!("{ONE_LOOP} {{ {} }} }} return x; }} unsigned f{k}{HEAD} {{ {{", updates("a[i]", 8, k)) },
];

fn source(shape: &Shape, size: usize) -> String {
    let helper = "static unsigned lower(unsigned x, unsigned *p) { if (x > *p) *p = x; return x * 3 + 1; }";
    let pieces: Vec<String> = (0..size / shape.statements).map(shape.piece).collect();
    format!("{helper}\nunsigned f{HEAD} {{ {} {{\n{}\n}} return x + y; }}\n", shape.around, pieces.join("\n"))
}

/// The seconds and the peak MiB that it takes to compile a file.
#[expect(clippy::zombie_processes, reason = "`wait4` waits, since only it tells the memory of one child")]
fn measure(file: &Path) -> (f64, f64) {
    let (start, mut command) = (Instant::now(), Command::new(env!("CARGO_BIN_EXE_loopsat")));
    let child = command.args(["cc", "-c", "-o"]).args([&file.with_extension("o"), file]).spawn().unwrap();
    // SAFETY: `rusage` holds only integers.
    let (mut status, mut usage) = (-1, unsafe { std::mem::zeroed::<libc::rusage>() });
    // SAFETY: both pointers are to locals that outlive the call.
    unsafe { libc::wait4(child.id() as libc::pid_t, &mut status, 0, &mut usage) };
    assert_eq!(status, 0, "{} should compile", file.display());
    (start.elapsed().as_secs_f64(), usage.ru_maxrss as f64 / 1024.0)
}

fn main() {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("growth.c");
    println!("{:12} {:>17} {:>17} {:>17}", "statements", SIZES[0], SIZES[1], "growth");
    for shape in SHAPES {
        let [small, large] = SIZES.map(|size| {
            std::fs::write(&file, source(shape, size)).unwrap();
            measure(&file)
        });
        let [before, after] = [small, large].map(|(seconds, memory)| format!("{seconds:6.2} s {memory:4.0} MiB"));
        println!("{:12} {before} {after} {:7.1}x {:7.1}x", shape.name, large.0 / small.0, large.1 / small.1);
    }
}
