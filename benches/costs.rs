//! How well the cost table predicts: the cycles that it expects for an iteration, beside those that the code takes.

mod common;

use std::time::Instant;

use loopsat::internal::Kernel;

/// The kernels that spend their time in their last loop, and how often that runs on their arguments.
const ITERATIONS: [(&str, u32); 22] = [
    ("nest/jacobi", 198 * 198),
    ("nest/matmul", 120 * 120 * 120),
    ("nest/matvec", 250 * 250),
    ("nest/shortest_paths", 96 * 96 * 96),
    ("recurrence/bucket_count", 8192),
    ("recurrence/count_multiples", 8192),
    ("recurrence/cubic_table", 4096),
    ("recurrence/div_all", 8192),
    ("recurrence/lcg_fill", 8192),
    ("recurrence/mul_mod", 4096),
    ("recurrence/poly_hash", 16384),
    ("recurrence/prefix_sum", 4096),
    ("scalar/edit_distance", 300 * 300),
    ("scalar/gravity", 96 * 95 / 2),
    ("stream/abs_diff", 16384),
    ("stream/arg_max", 8192),
    ("stream/clamp", 8192),
    ("stream/count_byte", 32768),
    ("stream/dot_i16", 8192),
    ("stream/find_first", 8192),
    ("stream/gray", 8192),
    ("stream/saxpy", 4096),
];

/// The least of many measurements is the one that was disturbed least.
fn least(mut measure: impl FnMut() -> f64) -> f64 {
    (0..100).map(|_| measure()).fold(f64::INFINITY, f64::min)
}

/// The length of a cycle in seconds, from a chain of multiplications, which take three each on every x86-64-v3 core.
fn cycle() -> f64 {
    const ROUNDS: u32 = 20_000;
    least(|| {
        let start = Instant::now();
        // SAFETY: it touches only its two registers and the flags.
        unsafe {
            std::arch::asm!("2: imul {x}, {x}", "dec {n:e}", "jnz 2b", x = inout(reg) 3u64 => _, n = inout(reg) ROUNDS => _);
        }
        start.elapsed().as_secs_f64() / f64::from(3 * ROUNDS)
    })
}

fn main() {
    const CALLS: u32 = 8;
    println!("{:28}{:>10}{:>10}{:>8}", "kernel", "estimated", "measured", "ratio");
    let mut errors = Vec::new();
    for (name, inputs) in common::kernels() {
        let Some(&(_, iterations)) = ITERATIONS.iter().find(|&&(known, _)| known == name) else { continue };
        let mut kernel = Kernel::new(&common::path_of(name), inputs, &[]).unwrap();
        let Some(estimated) = kernel.estimate() else {
            println!("{name:28}{:>10}", "no loop");
            continue;
        };
        let measured = least(|| kernel.time(0, CALLS.into()).as_secs_f64()) / f64::from(CALLS * iterations) / cycle();
        println!("{name:28}{estimated:10.2}{measured:10.2}{:8.2}", estimated / measured);
        errors.push((estimated / measured).max(measured / estimated));
    }
    errors.sort_by(f64::total_cmp);
    let (median, worst) = (errors[errors.len() / 2], errors[errors.len() - 1]);
    println!("the estimate is off by a factor of {median:.2} in the median, and of {worst:.2} at worst");
}
