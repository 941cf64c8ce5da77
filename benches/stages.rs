//! The time that each stage of the compiler takes over all of `examples/kernels`. `front` includes the preprocessor.

mod common;

use std::time::Duration;

use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use loopsat::internal::Stages;

fn stages(criterion: &mut Criterion) {
    let files: Vec<Stages> =
        common::kernels().iter().map(|(name, _)| Stages::new(&common::path_of(name)).unwrap()).collect();
    let mut group = criterion.benchmark_group("stages");
    group.sampling_mode(SamplingMode::Flat).sample_size(10).throughput(Throughput::Elements(files.len() as u64));
    group.warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(3));
    for (stage, name) in Stages::NAMES.into_iter().enumerate() {
        group.bench_function(name, |bencher| {
            bencher.iter(|| files.iter().map(|file| file.run(stage).unwrap()).sum::<usize>())
        });
    }
    group.finish();
}

criterion_group!(benches, stages);
criterion_main!(benches);
