//! Runs the system's preprocessor, with predefined macros that promise only what loopsat supports.

use std::borrow::Cow;
use std::path::Path;
use std::process::{Command, Stdio};

use super::Options;
use crate::diagnostic::{Diagnostic, Position};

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

/// Source text in an encoding that extends ASCII. UTF-16 becomes UTF-8, and all else keeps its bytes.
pub fn narrowed(source: &[u8]) -> Cow<'_, [u8]> {
    let (unit, rest): (fn([u8; 2]) -> u16, _) = match source {
        [0xef, 0xbb, 0xbf, rest @ ..] => return rest.into(),
        [0xff, 0xfe, rest @ ..] => (u16::from_le_bytes, rest),
        [0xfe, 0xff, rest @ ..] => (u16::from_be_bytes, rest),
        [1..=255, 0, ..] => (u16::from_le_bytes, source),
        [0, 1..=255, ..] => (u16::from_be_bytes, source),
        _ => return source.into(),
    };
    let units: Vec<u16> = rest.as_chunks().0.iter().copied().map(unit).collect();
    String::from_utf16_lossy(&units).into_bytes().into()
}

/// The contents of a file, unless it is a pipe or a device, which cannot be read twice.
pub fn read_regular(path: &str) -> Option<Vec<u8>> {
    Path::new(path).is_file().then(|| std::fs::read(path).ok())?
}

/// The preprocessed form of `source`, the contents of the file `name`, and the preprocessor's warnings.
pub fn preprocess(name: &str, source: &[u8], options: &Options) -> Result<(Vec<u8>, Vec<Diagnostic>), Diagnostic> {
    let source = narrowed(source);
    let mut command = Command::new("cc");
    command.args(["-E", "-x", "c", "-fdiagnostics-color=never"]).env("LC_ALL", "C").stdin(Stdio::null());
    command.args(UNDEFINED.split_whitespace().map(|name| format!("-U{name}")));
    command.args(DEFINED.iter().map(|definition| format!("-D{definition}")));
    command.args(options.unsigned_char.then_some("-funsigned-char"));
    command.args(options.gnu89_inline.then_some("-fgnu89-inline"));

    let on_disk = read_regular(name).filter(|_| !name.starts_with(['-', '@']) && !name.starts_with("/dev/"));
    let mut folder = None;
    if on_disk.is_some_and(|bytes| bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes) == &*source) {
        command.arg(name);
    } else {
        let failed = |error| Diagnostic::error(format!("cannot write a temporary file: {error}"));
        let copy = folder.insert(tempfile::tempdir().map_err(failed)?).path().join("loopsat-input.c");
        let quoted = name.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
        std::fs::write(&copy, [format!("#line 1 \"{quoted}\"\n").as_bytes(), &source].concat()).map_err(failed)?;
        let beside = Path::new(name).parent().filter(|parent| !parent.as_os_str().is_empty());
        command.arg("-iquote").arg(beside.unwrap_or(Path::new("."))).arg(copy);
    }

    let output = command.args(&options.preprocessor).output().map_err(|error| {
        Diagnostic::error(format!("cannot run the C preprocessor, `cc -E`: {error}"))
            .with_help("install gcc or clang, so that `cc` is on the PATH")
    })?;
    let said = String::from_utf8_lossy(&output.stderr);
    let messages = |marker: &'static str, make: fn(String) -> Diagnostic| {
        let source = &source;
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
    let text = contents.and_then(|contents| Some(super::problem::shown(super::problem::line_of(&contents, line)?)));
    Some(Position { file: file.to_owned(), line, column, text })
}
