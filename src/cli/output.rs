//! Where results go: the standard output, or a file that appears whole or not at all.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use crate::diagnostic::Diagnostic;

/// Writes to the standard output. If its reader has left, the process ends quietly.
pub fn print(bytes: impl AsRef<[u8]>) -> Result<(), Diagnostic> {
    let mut out = io::stdout().lock();
    match out.write_all(bytes.as_ref()).and_then(|()| out.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => std::process::exit(0),
        result => result.map_err(|error| Diagnostic::error(format!("cannot write the output: {error}"))),
    }
}

/// Refuses an output that is one of the `inputs`, under whatever name.
pub fn check_distinct(path: &Path, inputs: &[impl AsRef<Path>]) -> Result<(), Diagnostic> {
    let identity =
        |path: &Path| fs::metadata(path).ok().filter(|file| file.is_file()).map(|file| (file.dev(), file.ino()));
    let output = identity(path).filter(|_| path != Path::new("-"));
    let source = |input: &Path| identity(if input == Path::new("-") { Path::new("/dev/stdin") } else { input });
    if output.is_some() && inputs.iter().any(|input| source(input.as_ref()) == output) {
        let message = format!("the output {} is also an input", path.display());
        return Err(Diagnostic::error(message).with_help("choose another name for the output"));
    }
    Ok(())
}

/// Writes the file `path`, or the standard output for `-`, unless it is one of the `inputs`.
pub fn write(path: &Path, bytes: impl AsRef<[u8]>, inputs: &[impl AsRef<Path>]) -> Result<(), Diagnostic> {
    if path == Path::new("-") {
        return print(bytes);
    }
    check_distinct(path, inputs)?;
    replace(path, bytes.as_ref())
        .map_err(|error| Diagnostic::error(format!("cannot write {}: {}", path.display(), error.kind())))
}

fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    // Renaming onto a device or a pipe would remove it, and so it would the file that `/dev/stdout` is sent to.
    let is_stream = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc"].iter().any(|streams| path.starts_with(streams));
    if is_stream || fs::metadata(path).is_ok_and(|existing| !existing.is_file()) {
        return fs::OpenOptions::new().append(true).open(path)?.write_all(bytes);
    }
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let mut builder = tempfile::Builder::new();
    let mut file = builder.permissions(Permissions::from_mode(0o666)).tempfile_in(path.parent().unwrap_or(&path))?;
    file.write_all(bytes)?;
    file.persist(&path).map(drop).map_err(|failure| failure.error)
}
