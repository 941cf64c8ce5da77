//! Work in a child process, where a crash or an endless loop harms nothing.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::os::fd::{AsRawFd, FromRawFd};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

/// Ends a child that waits without using the processor.
const PATIENCE_SECONDS: u32 = 300;

unsafe extern "C" {
    static stdout: *mut libc::FILE;
}

/// How a child ended.
pub struct Ending {
    /// What it wrote to its report.
    pub report: String,
    /// What happened to it, unless its work returned.
    pub death: Option<String>,
}

/// The child's two files.
pub struct Channels {
    report: File,
    output: File,
}

impl Channels {
    pub fn report(&mut self, text: &str) {
        // A failure shows in the parent, as a report that is cut short.
        let _ = self.report.write_all(text.as_bytes());
    }

    /// What has gone to the standard output and error since the last call.
    pub fn take_output(&mut self) -> Vec<u8> {
        if self.output.stream_position().is_ok_and(|position| position == 0) {
            return Vec::new();
        }
        let output = contents(&mut self.output).unwrap_or_default();
        let _ = self.output.set_len(0).and_then(|()| self.output.rewind());
        output
    }
}

fn memory_file() -> io::Result<File> {
    // SAFETY: the name is a C string.
    let descriptor = unsafe { libc::memfd_create(c"loopsat".as_ptr(), libc::MFD_CLOEXEC) };
    if descriptor < 0 {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: the descriptor is new, so nothing else owns it.
    Ok(unsafe { File::from_raw_fd(descriptor) })
}

fn contents(file: &mut File) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.rewind().and_then(|()| file.read_to_end(&mut bytes)).map(|_| bytes)
}

/// Runs `work` in a copy of this process, for at most `limit` of processor time.
///
/// The copy has only this thread, so `work` must take no lock that another may hold. glibc looks after its own.
pub fn run(limit: Duration, work: impl FnOnce(&mut Channels)) -> io::Result<Ending> {
    const FINISHED: i32 = 117;
    let mut channels = Channels { report: memory_file()?, output: memory_file()? };
    // SAFETY: the child keeps to the rule above, and leaves by `_exit` without returning into the caller.
    let child = unsafe { libc::fork() };
    if child == 0 {
        prepare(&channels, limit);
        let finished = catch_unwind(AssertUnwindSafe(|| work(&mut channels))).is_ok();
        // SAFETY: it ends the process.
        unsafe { libc::_exit(if finished { FINISHED } else { 101 }) }
    }
    let mut status = 0;
    // SAFETY: `status` is valid to write, and a positive `child` names only the process made above.
    while child < 0 || unsafe { libc::waitpid(child, &mut status, 0) } < 0 {
        let error = io::Error::last_os_error();
        if child < 0 || error.kind() != io::ErrorKind::Interrupted {
            return Err(error);
        }
    }
    let death = match libc::WTERMSIG(status) {
        0 if libc::WEXITSTATUS(status) == FINISHED => None,
        0 => Some(format!("it exits with status {}", libc::WEXITSTATUS(status))),
        libc::SIGPROF | libc::SIGALRM => Some("it does not end".to_owned()),
        libc::SIGSEGV | libc::SIGBUS => Some("it touches memory that is not mapped".to_owned()),
        libc::SIGFPE => Some("it traps in a division".to_owned()),
        libc::SIGILL => Some("it runs an illegal instruction".to_owned()),
        signal => Some(format!("it is killed by signal {signal}")),
    };
    Ok(Ending { report: String::from_utf8_lossy(&contents(&mut channels.report)?).into_owned(), death })
}

/// Gives the child its limits, default signals, no input and an output that is kept.
fn prepare(channels: &Channels, limit: Duration) {
    let time = |limit: Duration| libc::timeval { tv_sec: limit.as_secs() as _, tv_usec: limit.subsec_micros().into() };
    let timer = libc::itimerval { it_interval: time(Duration::ZERO), it_value: time(limit) };
    // SAFETY: each call changes only this process, and is given valid pointers or null where that is allowed.
    unsafe {
        for signal in
            [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGILL, libc::SIGABRT, libc::SIGALRM, libc::SIGPROF]
        {
            libc::signal(signal, libc::SIG_DFL);
        }
        libc::prctl(libc::PR_SET_DUMPABLE, 0);
        libc::setitimer(libc::ITIMER_PROF, &timer, std::ptr::null_mut());
        libc::alarm(PATIENCE_SECONDS);
        libc::dup2(libc::open(c"/dev/null".as_ptr(), libc::O_RDONLY), libc::STDIN_FILENO);
        libc::dup2(channels.output.as_raw_fd(), libc::STDOUT_FILENO);
        libc::dup2(channels.output.as_raw_fd(), libc::STDERR_FILENO);
        libc::setvbuf(stdout, std::ptr::null_mut(), libc::_IONBF, 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_crash_and_a_hang_are_told_apart_from_a_return() {
        let death = |work: fn(&mut Channels)| run(Duration::from_millis(50), work).unwrap().death;
        assert_eq!(death(|_| {}), None);
        assert_eq!(death(|_| std::process::abort()).unwrap(), "it is killed by signal 6");
        assert_eq!(death(|_| while std::hint::black_box(true) {}).unwrap(), "it does not end");
    }
}
