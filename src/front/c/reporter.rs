//! Shows a problem against the source as its author wrote it.

use rustc_hash::FxHashMap;

use super::Options;
use super::problem::{Problem, shown};
use super::token::{self, Source};
use crate::diagnostic::{Diagnostic, Position, Severity};
use crate::ir::Loc;

/// Finds the contents of a source file by its name.
pub type Reader<'a> = &'a (dyn Fn(&str) -> Option<Vec<u8>> + Sync);

pub struct Reporter<'a> {
    source: &'a Source<'a>,
    read: Reader<'a>,
    contents: FxHashMap<u32, Option<Vec<u8>>>,
}

impl<'a> Reporter<'a> {
    pub fn new(source: &'a Source<'a>, read: Reader<'a>) -> Reporter<'a> {
        Reporter { source, read, contents: FxHashMap::default() }
    }

    pub fn describe(&mut self, Problem { loc, message, .. }: Problem, severity: Severity) -> Diagnostic {
        let file = &self.source.files[loc.file as usize];
        let contents = self.contents.entry(loc.file).or_insert_with(|| (self.read)(file));
        let line = contents.as_ref().and_then(|contents| line_of(contents, loc.line));
        let column = line.map_or(loc.column, |line| written_column(self.source, loc, line));
        let position = Position { file: file.clone(), line: loc.line, column, text: line.map(shown) };
        Diagnostic { severity, ..Diagnostic::error(message) }.at(position)
    }
}

pub fn line_of(contents: &[u8], number: u32) -> Option<&[u8]> {
    Some(contents.split(|&byte| byte == b'\n').nth((number as usize).checked_sub(1)?)?.trim_ascii_end())
}

/// The preprocessor moves tokens within a line, so the one at `loc` is looked for in the `line` as written.
fn written_column(source: &Source, loc: Loc, line: &[u8]) -> u32 {
    let found = source.tokens.iter().rposition(|token| token.loc == loc).and_then(|index| {
        let kind_and_text = |token: &token::Token| (token.kind, token.bytes.to_vec());
        let wanted = kind_and_text(&source.tokens[index]);
        let on_line = source.tokens[..index].iter().rev().take_while(|token| token.loc.line == loc.line);
        let earlier = on_line.filter(|token| kind_and_text(token) == wanted).count();
        let (written, _) = token::split("", line, &Options::default());
        Some(written.tokens.iter().filter(|token| kind_and_text(token) == wanted).nth(earlier)?.loc.column)
    });
    let offset = (found.unwrap_or(loc.column) as usize).saturating_sub(1).min(line.len());
    shown(&line[..offset]).chars().count() as u32 + 1
}
