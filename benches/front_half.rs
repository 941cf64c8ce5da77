//! How the time of the analyses and the classic stages grows with the size of a function.
//!
//! Criterion reports statements a second, which stays level where the growth is linear.

use std::cell::LazyCell;
use std::time::Duration;

use criterion::{BenchmarkId, Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use loopsat::internal::FrontHalf;

type Work = fn(&FrontHalf) -> usize;

const SIZES: [usize; 4] = [2_000, 5_000, 10_000, 20_000];
/// How many variables the statements take turns at.
const VARIABLES: usize = 16;

/// The `.tac` of the piece of a function that has this number.
type Piece = fn(usize) -> String;

fn arithmetic(k: usize) -> String {
    let (a, b, offset) = (k % VARIABLES, (k * 7 + 3) % VARIABLES, k % 97 * 8);
    format!(
        "at{k} = add p, {offset}\nx{k}: i64 = load at{k}\nv{a} = add v{b}, x{k}\nv{b} = xor v{a}, {k}\nto{k} = add q, {offset}\nstore to{k}, v{b}\n"
    )
}

fn branch(k: usize) -> String {
    let (a, b) = (k % VARIABLES, (k * 5 + 1) % VARIABLES);
    let (then, otherwise) = (arithmetic(2 * k), arithmetic(2 * k + 1));
    format!(
        "c{k} = slt v{a}, v{b}\nbranch c{k}, then{k}, else{k}\nthen{k}:\n{then}jump join{k}\nelse{k}:\n{otherwise}join{k}:\n"
    )
}

fn counted_loop(k: usize) -> String {
    let a = k % VARIABLES;
    format!(
        "i = 0\nhead{k}:\nc{k} = slt i, n\nbranch c{k}, body{k}, done{k}\nbody{k}:\no{k} = mul i, 8\nat{k} = add p, o{k}\n\
         x{k}: i64 = load at{k}\ny{k}: i64 = load q\nz{k} = mul x{k}, y{k}\nv{a} = add v{a}, z{k}\nstore at{k}, v{a}\n\
         i = add.strict i, 1\njump head{k}\ndone{k}:\n"
    )
}

/// A function of about `size` statements, all of them in one loop if it is `repeated`.
fn program(piece: Piece, repeated: bool, size: usize) -> String {
    let mut text = String::from("func @f(p: ptr, q: ptr, n: i64) -> i64 {\nrounds = n\n");
    text.extend((0..VARIABLES).map(|k| format!("v{k} = mul n, {k}\n")));
    text += "again:\n";
    text.extend((0..size / piece(0).lines().filter(|line| !line.ends_with(':')).count()).map(piece));
    if repeated {
        text += "rounds = sub rounds, 1\nmore = slt 0, rounds\nbranch more, again, end\nend:\n";
    }
    text.extend((1..VARIABLES).map(|k| format!("v0 = xor v0, v{k}\n")));
    text + "return v0\n}\n"
}

fn front_half(criterion: &mut Criterion) {
    let shapes: [(&str, Piece, bool); 4] = [
        ("straight", arithmetic, false),
        ("branches", branch, true),
        ("loops", counted_loop, false),
        ("nest", counted_loop, true),
    ];
    let works: [(&str, Work); 2] = [("analyze", FrontHalf::analyze), ("optimize", FrontHalf::optimize)];
    for (shape, piece, repeated) in shapes {
        let mut group = criterion.benchmark_group(shape);
        group.sampling_mode(SamplingMode::Flat).sample_size(10);
        group.warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(2));
        for size in SIZES {
            let program =
                LazyCell::new(|| FrontHalf::parse(&program(piece, repeated, size)).expect("it should be valid"));
            group.throughput(Throughput::Elements(size as u64));
            for (name, work) in works {
                group.bench_function(BenchmarkId::new(name, size), |bencher| {
                    let program = &*program;
                    bencher.iter(|| work(program));
                });
            }
        }
        group.finish();
    }
}

criterion_group!(benches, front_half);
criterion_main!(benches);
