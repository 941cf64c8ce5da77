//! Splits rules and formulas into tokens.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Token<'s> {
    Word(&'s str),
    /// `?name`
    Meta(&'s str),
    Number(&'s str),
    Mark(&'static str),
    /// A character that starts no token.
    Stray,
    End,
}

const MARKS: &[&str] = &[
    "=>", "==", "!=", "<=", ">=", "=", "<", ">", "(", ")", "[", "]", "{", "}", ",", ";", ":", "@", "+", "-", "*", "/",
];

#[derive(Clone, Copy, Debug)]
pub struct Spanned<'s> {
    pub token: Token<'s>,
    pub start: usize,
    pub end: usize,
    /// It is the first on its line.
    pub opens_line: bool,
}

/// The last token is `End`.
pub fn tokens(source: &str) -> Vec<Spanned<'_>> {
    let (mut tokens, mut start, mut opens_line) = (Vec::new(), 0, true);
    while let Some(first) = source[start..].chars().next() {
        let rest = &source[start..];
        if first == '#' {
            start += rest.find('\n').unwrap_or(rest.len());
        } else if first.is_whitespace() {
            opens_line |= first == '\n';
            start += first.len_utf8();
        } else {
            let (token, length) = token(rest, first);
            tokens.push(Spanned { token, start, end: start + length, opens_line: std::mem::take(&mut opens_line) });
            start += length;
        }
    }
    let end = tokens.last().map_or(0, |last| last.end);
    tokens.push(Spanned { token: Token::End, start: end, end, opens_line: true });
    tokens
}

fn token(text: &str, first: char) -> (Token<'_>, usize) {
    let in_word = |c: char| c.is_alphanumeric() || matches!(c, '_' | '.' | '%' | '$');
    let word_end = |from: usize| text[from..].find(|c| !in_word(c)).map_or(text.len(), |end| from + end);
    match MARKS.iter().find(|mark| text.starts_with(**mark)) {
        Some(mark) => (Token::Mark(mark), mark.len()),
        None if first == '?' && word_end(1) > 1 => (Token::Meta(&text[1..word_end(1)]), word_end(1)),
        None if first.is_ascii_digit() => (Token::Number(&text[..word_end(0)]), word_end(0)),
        None if in_word(first) => (Token::Word(&text[..word_end(0)]), word_end(0)),
        None => (Token::Stray, first.len_utf8()),
    }
}
