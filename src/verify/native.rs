//! Machine code on trial: it runs in a child process, with each buffer against an unmapped page.

use std::io;
use std::time::Duration;

use super::child::{self, Channels};
use super::observe::{Expected, Observation, PAGE};
use crate::diagnostic::Diagnostic;
use crate::ir::{Const, Function, Module, SymbolKind};
use crate::x64::Jit;

/// Loaded machine code.
pub trait Executable {
    fn address(&self, name: &str) -> Option<*const u8>;

    /// # Safety
    /// It may do anything to this process.
    unsafe fn call(&self, name: &str, arguments: &[Const]) -> Result<Vec<Const>, Diagnostic>;
}

impl Executable for Jit {
    fn address(&self, name: &str) -> Option<*const u8> {
        Jit::address(self, name)
    }

    unsafe fn call(&self, name: &str, arguments: &[Const]) -> Result<Vec<Const>, Diagnostic> {
        // SAFETY: the caller accepts whatever it does.
        unsafe { Jit::call(self, name, arguments) }
    }
}

/// How one of the runs differs from what was expected.
#[derive(Clone, Debug)]
pub struct Difference {
    pub run: usize,
    pub message: String,
}

/// Where a buffer meets an unmapped page.
#[derive(Clone, Copy)]
enum Guard {
    After,
    Before,
    /// Nowhere, but it crosses from one page into the next.
    Neither,
}

/// Calls `function` of the original `module`, as compiled in `code`, three times for each run.
pub fn compare(
    code: &dyn Executable,
    module: &Module,
    function: &Function,
    expected: &[Expected],
) -> io::Result<Option<Difference>> {
    let calls: Vec<(usize, Guard)> = (0..expected.len())
        .flat_map(|run| [Guard::After, Guard::Before, Guard::Neither].map(|guard| (run, guard)))
        .collect();
    // A call that may leave something behind gets a process to itself.
    let has_state = module.symbols.iter().any(|symbol| match &symbol.kind {
        SymbolKind::Data(data) => data.as_ref().is_none_or(|data| !data.read_only),
        SymbolKind::Function => symbol.name.contains("rand"),
    });
    let name = module.name_of(function);
    for batch in calls.chunks(if has_state { 1 } else { calls.len().max(1) }) {
        let steps: u64 = batch.iter().map(|&(run, _)| expected[run].steps).sum();
        // The report has a line for each call that was right, and then what was wrong.
        let ending = child::run(Duration::from_millis(500) + Duration::from_nanos(200 * steps), |channels| {
            let pages = Pages::for_runs(expected);
            for &(run, guard) in batch {
                match call(code, (name, function), &expected[run], pages.place(&expected[run], guard), channels) {
                    Ok(()) => channels.report("\n"),
                    Err(message) => return channels.report(&message),
                }
            }
        })?;
        let complaint = ending.report.trim_start_matches('\n');
        if let Some(message) = ending.death.or((!complaint.is_empty()).then(|| complaint.to_owned())) {
            let passed = ending.report.len() - complaint.len();
            return Ok(Some(Difference { run: batch[passed.min(batch.len() - 1)].0, message }));
        }
    }
    Ok(None)
}

/// Only for the child process.
fn call(
    code: &dyn Executable,
    (name, function): (&str, &Function),
    expected: &Expected,
    addresses: Vec<u64>,
    channels: &mut Channels,
) -> Result<(), String> {
    // SAFETY: this process exists to be put at risk.
    let results =
        unsafe { code.call(name, &expected.run.values(function, &addresses)) }.map_err(|error| error.to_string())?;
    // SAFETY: it is given only buffers that `Pages` mapped and variables that the code defines, with their sizes.
    let read = |address: *const u8, size| unsafe { std::slice::from_raw_parts(address, size) }.to_vec();
    let buffers = expected.run.buffers.iter().zip(&addresses);
    let globals =
        expected.globals.iter().map(|(name, size)| code.address(name).map_or(Vec::new(), |at| read(at, *size)));
    expected.compare(&Observation {
        results,
        buffers: buffers.map(|(buffer, &address)| read(address as _, buffer.bytes.len())).collect(),
        globals: globals.collect(),
        addresses,
        output: channels.take_output(),
        written: Vec::new(),
    })
}

/// For each position in a run's list of buffers, the start and size of room between two unmapped pages.
/// It lasts as long as the child process.
struct Pages(Vec<(u64, usize)>);

impl Pages {
    fn for_runs(expected: &[Expected]) -> Pages {
        let lists = || expected.iter().map(|expected| &expected.run.buffers);
        let room = |index: usize| {
            let largest = lists().filter_map(|list| list.get(index)).map(|buffer| buffer.bytes.len()).max();
            let size = largest.unwrap_or(0).max(1).next_multiple_of(PAGE) + PAGE;
            let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
            // SAFETY: it makes a new mapping, and opens up only the inside of that.
            unsafe {
                let start = libc::mmap(std::ptr::null_mut(), size + 2 * PAGE, libc::PROT_NONE, flags, -1, 0);
                assert!(start != libc::MAP_FAILED, "there is no memory for the buffers");
                libc::mprotect(start.byte_add(PAGE), size, libc::PROT_READ | libc::PROT_WRITE);
                (start as u64 + PAGE as u64, size)
            }
        };
        Pages((0..lists().map(Vec::len).max().unwrap_or(0)).map(room).collect())
    }

    /// Copies in the buffers of a run, and gives their addresses.
    fn place(&self, expected: &Expected, guard: Guard) -> Vec<u64> {
        let placed = expected.run.buffers.iter().zip(&self.0).map(|(buffer, &(start, size))| {
            let address = match guard {
                Guard::After => start + (size - buffer.bytes.len()) as u64,
                Guard::Before => start,
                Guard::Neither => start + (buffer.middle().wrapping_neg() % PAGE) as u64,
            };
            // SAFETY: the room is writable, and a page larger than this buffer is in any run.
            unsafe { std::ptr::copy_nonoverlapping(buffer.bytes.as_ptr(), address as *mut u8, buffer.bytes.len()) };
            address
        });
        placed.collect()
    }
}
