//! The kernels in `examples/kernels`, with the arguments that they are timed on.

use std::path::{Path, PathBuf};

use loopsat::internal::Input::{self, Bytes, Float, Int};

pub fn path_of(kernel: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("examples/kernels/{kernel}.c"))
}

/// A seeded source of arrays.
struct Data(u64);

impl Data {
    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 ^ self.0 >> 32).rotate_right(17)
    }

    fn draw(&mut self, count: usize, low: i64, high: i64) -> Vec<i64> {
        (0..count).map(|_| low + (self.next() % (high.abs_diff(low) + 1)) as i64).collect()
    }

    /// Integers of `size` bytes.
    fn ints(&mut self, size: usize, count: usize, low: i64, high: i64) -> Input {
        pack(size, self.draw(count, low, high))
    }

    /// Floats of `size` bytes, from `low` to 1.
    fn floats(&mut self, size: usize, count: usize, low: f64) -> Input {
        let values = (0..count).map(|_| low + (1.0 - low) * self.next() as f64 / u64::MAX as f64);
        pack(size, values.map(|value| if size == 4 { (value as f32).to_bits().into() } else { value.to_bits() as i64 }))
    }
}

fn pack(size: usize, values: impl IntoIterator<Item = i64>) -> Input {
    Bytes(values.into_iter().flat_map(|value| value.to_le_bytes().into_iter().take(size)).collect())
}

fn zeros(size: usize, count: usize) -> Input {
    Bytes(vec![0; size * count])
}

/// Each kernel as `family/name`, with its arguments.
#[rustfmt::skip]
pub fn kernels() -> Vec<(&'static str, Vec<Input>)> {
    const WORD: i64 = u32::MAX as i64;
    const PRIME: i64 = 998_244_353;
    let mut data = Data(1);
    let mut sorted = data.draw(4096, 0, 1_000_000);
    sorted.sort_unstable();
    let with_sentinel = [vec![0], data.draw(32767, 1, 1_000_000), vec![500_000]].concat();
    vec![
        ("nest/blur", vec![zeros(1, 65536), data.ints(1, 65536, 0, 255), Int(256), Int(256)]),
        ("nest/column_means", vec![zeros(4, 300), data.floats(4, 90000, 0.0), Int(300), Int(300)]),
        ("nest/fir", vec![zeros(4, 2048), data.floats(4, 2079, -1.0), Int(2048), data.floats(4, 31, -1.0), Int(31)]),
        ("nest/gram", vec![Int(100), Int(140), zeros(8, 10000), data.floats(8, 14000, -1.0)]),
        ("nest/jacobi", vec![Int(200), zeros(8, 40000), data.floats(8, 40000, 0.0)]),
        ("nest/matmul", vec![Int(120), zeros(8, 14400), data.floats(8, 14400, -1.0), data.floats(8, 14400, -1.0)]),
        ("nest/matvec", vec![zeros(8, 250), data.floats(8, 62500, -1.0), data.floats(8, 250, -1.0), Int(250), Int(250)]),
        ("nest/shortest_paths", vec![Int(96), data.ints(4, 96 * 96, 1, 999)]),
        ("recurrence/bit_total", vec![data.ints(4, 2048, 0, WORD), Int(2048)]),
        ("recurrence/bucket_count", vec![zeros(4, 1021), Int(1021), data.ints(8, 8192, 0, i64::MAX), Int(8192)]),
        ("recurrence/count_multiples", vec![data.ints(4, 8192, 0, WORD), Int(8192), Int(12)]),
        ("recurrence/crc_bitwise", vec![data.ints(1, 4096, 0, 255), Int(4096)]),
        ("recurrence/cubic_table", vec![zeros(8, 4096), Int(4096), Int(3), Int(5), Int(7), Int(11)]),
        ("recurrence/div_all", vec![data.ints(4, 8192, -1_000_000, 1_000_000), Int(8192), Int(7)]),
        ("recurrence/fibonacci", vec![Int(50000)]),
        ("recurrence/fletcher", vec![data.ints(1, 16384, 0, 255), Int(16384)]),
        ("recurrence/lcg_fill", vec![zeros(4, 8192), Int(8192), Int(12345)]),
        ("recurrence/lcg_skip", vec![Int(42), Int(6_364_136_223_846_793_005), Int(1_442_695_040_888_963_407), Int(20000)]),
        ("recurrence/mul_mod", vec![zeros(4, 4096), data.ints(4, 4096, 0, PRIME - 1), data.ints(4, 4096, 0, PRIME - 1), Int(4096), Int(PRIME)]),
        ("recurrence/poly_hash", vec![data.ints(1, 16384, 0, 255), Int(16384)]),
        ("recurrence/power_sum", vec![Int(3), Int(60000), Int(3)]),
        ("recurrence/prefix_sum", vec![zeros(4, 4096), data.ints(4, 4096, 0, 999), Int(4096)]),
        ("recurrence/ring_dot", vec![data.ints(4, 8192, -999, 999), Int(8192), data.ints(4, 100, -99, 99), Int(100)]),
        ("recurrence/unflatten", vec![data.floats(4, 8000, 0.0), data.floats(4, 10240, 0.0), Int(8000), Int(100), Int(128)]),
        ("scalar/bytecode", vec![data.ints(1, 64, 0, 7), Int(64), Int(300)]),
        ("scalar/collatz", vec![Int(3000)]),
        ("scalar/edit_distance", vec![data.ints(1, 300, 97, 100), Int(300), data.ints(1, 300, 97, 100), Int(300), zeros(4, 301)]),
        ("scalar/gcd_sum", vec![data.ints(4, 4096, 0, WORD), Int(4096)]),
        ("scalar/gravity", vec![data.floats(8, 7 * 96, 0.1), Int(96), Float(0.01)]),
        ("scalar/lower_bounds", vec![pack(4, sorted), Int(4096), data.ints(4, 8192, 0, 1_000_000), Int(8192)]),
        ("scalar/partition", vec![pack(4, with_sentinel), Int(1), Int(32768)]),
        ("scalar/sieve", vec![zeros(1, 30000), Int(30000)]),
        ("stream/abs_diff", vec![data.ints(1, 16384, 0, 255), data.ints(1, 16384, 0, 255), Int(16384)]),
        ("stream/arg_max", vec![data.ints(4, 8192, -1_000_000, 1_000_000), Int(8192)]),
        ("stream/checked_add", vec![data.ints(4, 4096, -99, 99), Int(4096), data.ints(4, 4100, -99, 99), Int(4100), Int(4096), Int(4)]),
        ("stream/clamp", vec![data.ints(4, 8192, -999, 999), Int(8192), Int(-500), Int(500)]),
        ("stream/count_byte", vec![data.ints(1, 32768, 0, 31), Int(32768), Int(10)]),
        ("stream/dot_i16", vec![data.ints(2, 8192, -300, 300), data.ints(2, 8192, -300, 300), Int(8192)]),
        ("stream/find_first", vec![data.ints(4, 8192, 0, 999), Int(8192), Int(-1)]),
        ("stream/gray", vec![zeros(1, 8192), data.ints(1, 3 * 8192, 0, 255), Int(8192)]),
        ("stream/masked_update", vec![data.floats(4, 4096, -1.0), data.floats(4, 4096, -1.0), Int(4096)]),
        ("stream/saxpy", vec![data.floats(4, 4096, -1.0), data.floats(4, 4096, -1.0), Int(4096), Float(1.5)]),
    ]
}
