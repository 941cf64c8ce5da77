//! What the integration tests share: running the binary and other programs.
#![allow(dead_code, reason = "each test crate uses a different part")]

use std::ffi::OsStr;
use std::fs;
use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

pub const LOOPSAT: &str = env!("CARGO_BIN_EXE_loopsat");
pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// A finished process.
#[derive(Debug)]
pub struct Run {
    /// As a shell reports it: 128 plus the signal, if one ended the process.
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    /// Asserts success, and gives the standard output.
    #[track_caller]
    pub fn succeeds(self) -> String {
        assert_eq!(self.status, 0, "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    /// Asserts the exit status, and that the standard error has `fragment`.
    #[track_caller]
    pub fn fails(self, status: i32, fragment: &str) -> Run {
        assert!(
            self.status == status && self.stderr.contains(fragment),
            "expected status {status} and {fragment:?}: {self:#?}"
        );
        self
    }
}

/// Runs `command` with `input` on its standard input.
pub fn run(command: &mut Command, input: &[u8]) -> Run {
    let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let mut child = spawned.unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        // The child need not read it all.
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    });
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let status = output.status.code().or(output.status.signal().map(|signal| 128 + signal)).unwrap();
    Run { status, stdout: text(&output.stdout), stderr: text(&output.stderr) }
}

/// Runs loopsat in the root of the repository.
pub fn loopsat(arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Run {
    piped(arguments, "")
}

/// Runs loopsat with `input` on its standard input.
pub fn piped(arguments: impl IntoIterator<Item = impl AsRef<OsStr>>, input: impl AsRef<[u8]>) -> Run {
    run(Command::new(LOOPSAT).args(arguments).current_dir(ROOT).env_remove("CLICOLOR_FORCE"), input.as_ref())
}

/// A directory that lasts for one test.
pub struct Scratch(tempfile::TempDir);

impl Default for Scratch {
    fn default() -> Scratch {
        Scratch(tempfile::tempdir().unwrap())
    }
}

impl Scratch {
    pub fn root(&self) -> &Path {
        self.0.path()
    }

    pub fn path(&self, name: &str) -> String {
        self.root().join(name).display().to_string()
    }

    /// Writes a file, and gives its path.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> String {
        fs::write(self.path(name), contents).unwrap();
        self.path(name)
    }
}

/// The files under a directory of the repository that have one of these extensions, relative to its root and sorted.
pub fn files(directory: impl AsRef<Path>, extensions: &[&str]) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for entry in fs::read_dir(Path::new(ROOT).join(&directory)).unwrap().map(Result::unwrap) {
        let path = directory.as_ref().join(entry.file_name());
        if entry.path().is_dir() {
            found.extend(files(path, extensions));
        } else if extensions.iter().any(|wanted| path.extension() == Some(wanted.as_ref())) {
            found.push(path);
        }
    }
    found.sort();
    found
}

/// The contents of a file of the repository.
pub fn read(path: impl AsRef<Path>) -> String {
    String::from_utf8_lossy(&fs::read(Path::new(ROOT).join(path)).unwrap()).into_owned()
}
