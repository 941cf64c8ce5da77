//! Times one function as several compilers compile it, on the same arguments.

pub mod harness;
mod timing;

use std::time::Duration;

use crate::diagnostic::Diagnostic;
use crate::ir::{Function, Module};
use crate::verify::case::{Case, Run};
use crate::verify::child;
use crate::verify::native::{self, Executable};
use crate::verify::observe::Expected;
use crate::verify::outside::{CALLEE, Library};
use crate::x64;
pub use timing::Spread;
use timing::Stopwatch;

/// What other compilers get: loopsat's target, and its rules for floats.
const PEER_FLAGS: [&str; 4] = ["-O3", "-march=x86-64-v3", "-fno-math-errno", "-fno-semantic-interposition"];

/// A turn is the best of this many batches of calls, of which the system is unlikely to interrupt all.
const SLICES: usize = 8;

/// One compilation of the function.
pub struct Contender {
    pub name: String,
    code: Box<dyn Executable>,
    entry: *const u8,
}

impl Contender {
    pub fn own(name: &str, module: &Module, function: &str) -> Result<Contender, Diagnostic> {
        let jit = x64::compile(module, &x64::Options::default())?.load(&[])?;
        let entry =
            jit.address(function).ok_or_else(|| Diagnostic::error(format!("there is no function `{function}`")))?;
        Ok(Contender { name: name.to_owned(), code: Box::new(jit), entry })
    }

    pub fn peer(compiler: &str, case: &Case, function: &Function) -> Result<Contender, Diagnostic> {
        let fast_math = ["-ffast-math", "-ffp-contract=fast"].into_iter().filter(|_| case.fast_math);
        let flags: Vec<&str> = PEER_FLAGS.into_iter().chain(fast_math).collect();
        let library = Library::build(compiler, &flags, case, function)?;
        let callee =
            library.address(CALLEE).ok_or_else(|| Diagnostic::error(format!("`{compiler}` exports nothing")))?;
        // SAFETY: the library defines this variable as a pointer to the function.
        let entry = unsafe { callee.cast::<*const u8>().read() };
        Ok(Contender { name: compiler.to_owned(), code: Box::new(library), entry })
    }
}

/// A function of the unoptimized `module`, its arguments, and the code to compare.
pub struct Contest<'a> {
    pub module: &'a Module,
    pub function: &'a Function,
    pub run: &'a Run,
    pub contenders: &'a [Contender],
}

impl Contest<'_> {
    /// Holds each contender to what the interpreter makes of the source within `steps`.
    pub fn compare(&self, steps: u64, approximate: bool) -> Result<(), Diagnostic> {
        let expected = Expected::of(self.module, self.function, self.run, steps);
        let mut expected = [expected.map_err(|stop| stop.diagnostic(self.module))?];
        expected[0].approximate = approximate;
        for Contender { name, code, .. } in self.contenders {
            if let Some(difference) =
                native::compare(&**code, self.module, self.function, &expected).map_err(no_child)?
            {
                let message = format!("the code from {name} differs from the source: {}", difference.message);
                return Err(Diagnostic::error(message).with_help("nothing was timed"));
            }
        }
        Ok(())
    }

    /// The seconds that a call takes, by contender and round. The contenders take turns, so that a round finds them all
    /// under the same load. It all happens in a child process, which keeps their output and their crashes.
    pub fn time(&self, rounds: usize, total: Duration) -> Result<Vec<Vec<f64>>, Diagnostic> {
        let batch = total.div_f64((rounds * SLICES * self.contenders.len()) as f64);
        let mut stopwatch = Stopwatch::new(self.function, self.run)?;
        let ending = child::run(4 * total + Duration::from_secs(60), |channels| {
            // SAFETY: each contender is the function, and this process exists to be put at risk.
            let mut time = |contender: &Contender, calls| unsafe { stopwatch.time(contender.entry, calls) };
            let calls_in_batch = |contender| {
                let trial = |shift: u32| (1u64 << shift, time(contender, 1 << shift));
                let (calls, took) = (0..24).map(trial).find(|&(_, took)| 4 * took >= batch).unwrap_or((1 << 24, batch));
                (calls as f64 * batch.div_duration_f64(took)).max(1.0) as u64
            };
            let calls: Vec<u64> = self.contenders.iter().map(calls_in_batch).collect();
            for (contender, &calls) in self.contenders.iter().zip(&calls).cycle().take(rounds * calls.len()) {
                let best = (0..SLICES).map(|_| time(contender, calls)).min().unwrap_or_default();
                channels.report(&format!("{} ", best.as_secs_f64() / calls as f64));
                channels.take_output();
            }
        });
        let ending = ending.map_err(no_child)?;
        if let Some(death) = ending.death {
            let name = self.module.name_of(self.function);
            return Err(Diagnostic::error(format!("`{name}` cannot be called again and again: {death}")));
        }
        let times: Vec<f64> = ending.report.split_whitespace().filter_map(|time| time.parse().ok()).collect();
        let count = self.contenders.len();
        Ok((0..count).map(|first| times.iter().skip(first).step_by(count).copied().collect()).collect())
    }
}

fn no_child(error: std::io::Error) -> Diagnostic {
    Diagnostic::error(format!("cannot run a child process: {error}"))
}
