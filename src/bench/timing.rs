//! Repeats a call on the same data, and sums up the times.

use std::time::{Duration, Instant};

use serde::Serialize;

use crate::diagnostic::Diagnostic;
use crate::ir::Function;
use crate::verify::case::Run;
use crate::x64::{Invocation, Signature};

const CACHE_LINE: usize = 64;

/// A buffer of a run, on a cache line of its own.
struct Buffer {
    memory: Vec<u8>,
    start: usize,
    original: Vec<u8>,
}

impl Buffer {
    fn new(original: &[u8]) -> Buffer {
        let memory = vec![0; original.len() + CACHE_LINE];
        Buffer { start: memory.as_ptr().align_offset(CACHE_LINE), memory, original: original.to_vec() }
    }

    /// Says whether it had changed.
    fn restore(&mut self) -> bool {
        let bytes = &mut self.memory[self.start..][..self.original.len()];
        let changed = *bytes != *self.original;
        if changed {
            bytes.copy_from_slice(&self.original);
        }
        changed
    }
}

pub struct Stopwatch {
    buffers: Vec<Buffer>,
    invocation: Invocation,
    /// What reading the clock adds to a time.
    overhead: Duration,
}

impl Stopwatch {
    /// The function takes no object by value.
    pub fn new(function: &Function, run: &Run) -> Result<Stopwatch, Diagnostic> {
        let mut buffers: Vec<Buffer> = run.buffers.iter().map(|buffer| Buffer::new(&buffer.bytes)).collect();
        let addresses: Vec<u64> =
            buffers.iter_mut().map(|buffer| buffer.memory.as_mut_ptr() as u64 + buffer.start as u64).collect();
        // SAFETY: no argument is an object to copy.
        let invocation = unsafe { Invocation::new(&Signature::of(function), &run.values(function, &addresses)) }?;
        let overhead = (0..64).map(|_| Instant::now().elapsed()).min().unwrap_or_default();
        Ok(Stopwatch { buffers, invocation, overhead })
    }

    fn restore(&mut self) -> bool {
        self.buffers.iter_mut().map(Buffer::restore).filter(|&changed| changed).count() > 0
    }

    /// How long `calls` calls take. Each finds the buffers as the run has them, and putting them back is not counted.
    ///
    /// # Safety
    /// `entry` must be the function, and that must be defined for the run.
    pub unsafe fn time(&mut self, entry: *const u8, calls: u64) -> Duration {
        let batch = |stopwatch: &mut Stopwatch, calls: u64| {
            let start = Instant::now();
            for _ in 0..calls {
                // SAFETY: the caller vouches for it.
                unsafe { stopwatch.invocation.enter(entry) };
            }
            (start.elapsed().saturating_sub(stopwatch.overhead).max(Duration::from_nanos(1)), stopwatch.restore())
        };
        self.restore();
        match batch(self, 1) {
            (first, true) => first + (1..calls).map(|_| batch(self, 1).0).sum(),
            _ => batch(self, calls).0,
        }
    }
}

/// The median of some measurements, and the range of their middle half.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Spread {
    pub low: f64,
    pub median: f64,
    pub high: f64,
}

impl Spread {
    /// There must be one at least.
    pub fn of(values: impl IntoIterator<Item = f64>) -> Spread {
        let mut values: Vec<f64> = values.into_iter().collect();
        values.sort_by(f64::total_cmp);
        let [low, median, high] = [1, 2, 3].map(|quarters| values[((values.len() - 1) * quarters + 2) / 4]);
        Spread { low, median, high }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spread_ignores_outliers() {
        assert_eq!(Spread::of([900.0, 2.0, 4.0, 3.0, 0.0]), Spread { low: 2.0, median: 3.0, high: 4.0 });
        assert_eq!(Spread::of([7.0]), Spread { low: 7.0, median: 7.0, high: 7.0 });
    }
}
