//! The speed of the code for `examples/kernels`, from loopsat and from the system's compilers at -O3.
//!
//! `AGAINST=gcc,clang-22` chooses those. By default they are `gcc` and `clang`, where installed.

mod common;

use std::process::Command;
use std::time::Duration;

use criterion::{Criterion, criterion_group, criterion_main};
use loopsat::internal::Kernel;

fn kernels(criterion: &mut Criterion) {
    let installed = |compiler: &&str| Command::new(compiler).arg("--version").output().is_ok();
    let chosen = std::env::var("AGAINST");
    let peers: Vec<&str> = match &chosen {
        Ok(names) => names.split_terminator(',').collect(),
        Err(_) => ["gcc", "clang"].into_iter().filter(installed).collect(),
    };
    for (name, inputs) in common::kernels() {
        let mut group = criterion.benchmark_group(name);
        group.sample_size(20).warm_up_time(Duration::from_millis(100)).measurement_time(Duration::from_millis(500));
        // It is compiled only if the filter selects it.
        let (mut inputs, mut kernel) = (Some(inputs), None);
        for (index, compiler) in ["loopsat"].iter().chain(&peers).enumerate() {
            group.bench_function(*compiler, |bencher| {
                let compile = || Kernel::new(&common::path_of(name), inputs.take().unwrap(), &peers).unwrap();
                let kernel = kernel.get_or_insert_with(compile);
                bencher.iter_custom(|calls| kernel.time(index, calls));
            });
        }
        group.finish();
    }
}

criterion_group!(benches, kernels);
criterion_main!(benches);
