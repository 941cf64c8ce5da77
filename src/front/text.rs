//! Reads a text file however it was saved: with a byte-order mark, in UTF-16, UTF-32 or Latin-1, with any line ends.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::diagnostic::Diagnostic;

/// The largest input, in bytes.
const SIZE_LIMIT: u64 = 256 << 20;

/// What diagnostics call the standard input.
pub const STANDARD_INPUT: &str = "<stdin>";

/// An input file.
#[derive(Clone, Debug)]
pub struct Source {
    pub name: String,
    /// Its contents, with `\n` line ends. They are UTF-8 unless the file is in an 8-bit code page, whose bytes a C
    /// string has to keep.
    pub bytes: Vec<u8>,
}

impl Source {
    /// Reads a file, or the standard input for `-`.
    pub fn read(path: &Path) -> Result<Source, Diagnostic> {
        let piped = path == Path::new("-");
        let name = if piped { STANDARD_INPUT.to_owned() } else { path.display().to_string() };
        let mut bytes = Vec::new();
        let reader: io::Result<Box<dyn Read>> =
            if piped { Ok(Box::new(io::stdin())) } else { File::open(path).map(|file| Box::new(file) as _) };
        reader
            .and_then(|reader| reader.take(SIZE_LIMIT + 1).read_to_end(&mut bytes))
            .map_err(|error| Diagnostic::error(format!("cannot read {name}: {error}")))?;
        Source::new(name, &bytes)
    }

    pub fn new(name: impl Into<String>, bytes: &[u8]) -> Result<Source, Diagnostic> {
        let name = name.into();
        if bytes.len() as u64 > SIZE_LIMIT {
            return Err(Diagnostic::error(format!("{name} is over the limit of {} MiB", SIZE_LIMIT >> 20)));
        }
        match narrow(bytes) {
            Ok(bytes) => Ok(Source { name, bytes: unix_lines(&bytes) }),
            Err(problem) => Err(Diagnostic::error(format!("{name} {problem}")).with_help("save it as UTF-8 text")),
        }
    }

    /// Its characters. What is not UTF-8 is taken for Latin-1.
    pub fn text(&self) -> String {
        let pieces = self.bytes.utf8_chunks();
        pieces
            .flat_map(|piece| piece.valid().chars().chain(piece.invalid().iter().map(|&byte| char::from(byte))))
            .collect()
    }
}

/// Drops a byte-order mark and turns wide encodings into UTF-8. Without a mark, they show by the zeros that pad the
/// first characters.
fn narrow(bytes: &[u8]) -> Result<Vec<u8>, &'static str> {
    let wide = match bytes {
        [0x7f, b'E', b'L', b'F', ..] => return Err("is an ELF binary, not source text"),
        [0xff, 0xfe, 0, 0, ..] | [1..=255, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=255, ..] => utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(bytes, u16::from_be_bytes),
        _ => Some(bytes.to_vec()),
    };
    let mut bytes = &wide.ok_or("starts like UTF-16 or UTF-32, but is not")?[..];
    while let Some(rest) = bytes.strip_prefix("\u{feff}".as_bytes()) {
        bytes = rest;
    }
    // DOS editors end a file with Ctrl-Z.
    Ok(bytes.strip_suffix(b"\x1a").unwrap_or(bytes).to_vec())
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<Vec<u8>> {
    let (units, []) = bytes.as_chunks() else { return None };
    char::decode_utf16(units.iter().copied().map(unit)).collect::<Result<String, _>>().ok().map(String::into_bytes)
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Option<Vec<u8>> {
    let (units, []) = bytes.as_chunks() else { return None };
    units.iter().map(|&bytes| char::from_u32(unit(bytes))).collect::<Option<String>>().map(String::into_bytes)
}

fn unix_lines(bytes: &[u8]) -> Vec<u8> {
    let translate = |(at, &byte): (usize, &u8)| match byte {
        b'\r' => (bytes.get(at + 1) != Some(&b'\n')).then_some(b'\n'),
        _ => Some(byte),
    };
    bytes.iter().enumerate().filter_map(translate).collect()
}
