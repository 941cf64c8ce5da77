//! Runs the system's preprocessor, with predefined macros that promise only what loopsat supports.

use std::path::Path;
use std::process::{Command, Stdio};

use super::Options;
use super::problem::shown;
use super::reporter::line_of;
use crate::diagnostic::{Diagnostic, Position};
use crate::front::Source;

/// The name of the temporary file for source that `cc` cannot read where it is.
const COPY: &str = "loopsat-input.c";

const DEFINED: &[&str] = &[
    "__loopsat__=1",
    "__STDC_NO_ATOMICS__=1",
    "__STDC_NO_COMPLEX__=1",
    "__STDC_NO_THREADS__=1",
    "__GCC_IEC_559_COMPLEX=0",
];

/// Macros that would invite intrinsics, atomics, inline assembly or wide floats.
const UNDEFINED: &str = "__MMX__ __MMX_WITH_SSE__ __SSE__ __SSE2__ __SSE_MATH__ __SSE2_MATH__ __FXSR__ \
    __SEG_FS __SEG_GS __SIZEOF_FLOAT80__ __SIZEOF_FLOAT128__ __FLOAT128__ __FLT16_MAX__ __FLT16_MANT_DIG__ \
    __GCC_IEC_559_COMPLEX __GCC_ASM_FLAG_OUTPUTS__ __GCC_HAVE_DWARF2_CFI_ASM __HAVE_SPECULATION_SAFE_VALUE \
    __PRAGMA_REDEFINE_EXTNAME __CET__ _FORTIFY_SOURCE \
    __ATOMIC_RELAXED __ATOMIC_CONSUME __ATOMIC_ACQUIRE __ATOMIC_RELEASE __ATOMIC_ACQ_REL __ATOMIC_SEQ_CST \
    __ATOMIC_HLE_ACQUIRE __ATOMIC_HLE_RELEASE __GCC_HAVE_SYNC_COMPARE_AND_SWAP_1 \
    __GCC_HAVE_SYNC_COMPARE_AND_SWAP_2 __GCC_HAVE_SYNC_COMPARE_AND_SWAP_4 __GCC_HAVE_SYNC_COMPARE_AND_SWAP_8";

/// The contents of a file, unless it is a pipe or a device, which cannot be read twice.
pub fn read_regular(path: &str) -> Option<Vec<u8>> {
    Path::new(path).is_file().then(|| std::fs::read(path).ok())?
}

/// The preprocessed form of `source`, the contents of the file `name`, and the preprocessor's warnings.
pub fn preprocess(name: &str, source: &[u8], options: &Options) -> Result<(Vec<u8>, Vec<Diagnostic>), Diagnostic> {
    let mut command = Command::new("cc");
    command.args(["-E", "-x", "c", "-fdiagnostics-color=never"]).env("LC_ALL", "C").stdin(Stdio::null());
    command.args(UNDEFINED.split_whitespace().map(|name| format!("-U{name}")));
    command.args(DEFINED.iter().map(|definition| format!("-D{definition}")));
    command.args(options.unsigned_char.then_some("-funsigned-char"));
    command.args(options.gnu89_inline.then_some("-fgnu89-inline"));

    command.args(options.dependency_file.iter().flat_map(|file| [Path::new("-MF"), file]));

    let on_disk = read_regular(name).filter(|_| !name.starts_with(['-', '@']) && !name.starts_with("/dev/"));
    let mut folder = None;
    let is_same = |bytes: &[u8]| bytes == source || Source::new(name, bytes).is_ok_and(|file| file.bytes == source);
    if on_disk.is_some_and(|bytes| !bytes.contains(&0) && is_same(&bytes)) {
        command.arg(name);
    } else {
        let failed = |error| Diagnostic::error(format!("cannot write a temporary file: {error}"));
        let copy = folder.insert(tempfile::tempdir().map_err(failed)?).path().join(COPY);
        let quoted = name.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
        std::fs::write(&copy, [format!("#line 1 \"{quoted}\"\n").as_bytes(), source].concat()).map_err(failed)?;
        let beside = Path::new(name).parent().filter(|parent| !parent.as_os_str().is_empty());
        command.arg("-iquote").arg(beside.unwrap_or(Path::new("."))).arg(copy);
    }

    let output = command.args(&options.preprocessor).output().map_err(|error| {
        Diagnostic::error(format!("cannot run the C preprocessor, `cc -E`: {error}"))
            .with_help("install gcc or clang, so that `cc` is on the PATH")
    })?;
    let said = String::from_utf8_lossy(&output.stderr);
    let messages = |marker: &'static str, make: fn(String) -> Diagnostic| {
        said.lines().filter_map(move |line| {
            let (place, message) = line.split_once(marker)?;
            let diagnostic = make(message.to_owned());
            Some(match position(place.trim_end_matches(": fatal"), name, source) {
                Some(position) => diagnostic.at(position),
                None => diagnostic,
            })
        })
    };
    if !output.status.success() {
        let error = messages(" error: ", Diagnostic::error).next();
        return Err(error.unwrap_or_else(|| Diagnostic::error(format!("`cc -E` failed: {}", said.trim()))));
    }
    if let (Some(folder), Some(file)) = (folder, &options.dependency_file) {
        // The rule has to name the source, not its copy.
        let original = if Path::new(name).is_file() { name.replace(' ', "\\ ") } else { String::new() };
        let copy = folder.path().join(COPY).display().to_string();
        let rewritten =
            std::fs::read_to_string(file).and_then(|rule| std::fs::write(file, rule.replace(&copy, &original)));
        rewritten.map_err(|error| Diagnostic::error(format!("cannot write {}: {error}", file.display())))?;
    }
    let warnings = messages(" warning: ", Diagnostic::warning).collect();
    Ok((output.stdout, warnings))
}

/// Reads `file:line:column:` or `file:line:`.
fn position(place: &str, name: &str, source: &[u8]) -> Option<Position> {
    fn split_number(text: &str) -> Option<(&str, u32)> {
        let (rest, number) = text.rsplit_once(':')?;
        Some((rest, number.parse().ok()?))
    }
    let (rest, last) = split_number(place.trim_end_matches(':'))?;
    let (file, line, column) = split_number(rest).map_or((rest, last, 1), |(file, line)| (file, line, last));
    let contents = if file == name { Some(source.to_vec()) } else { read_regular(file) };
    let text = contents.and_then(|contents| Some(shown(line_of(&contents, line)?)));
    Some(Position { file: file.to_owned(), line, column, text })
}
