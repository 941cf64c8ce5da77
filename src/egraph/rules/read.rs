//! Cuts a rules file into its S-expressions, keeping the place of each.

use symbolic_expressions::{Sexp, parser};

use crate::diagnostic::Diagnostic;

const DEEPEST_NESTING: usize = 64;

/// A top-level list.
pub struct Form {
    pub offset: usize,
    /// With spaces in the place of comments, so that offsets into it stay right.
    pub text: String,
    pub items: Vec<Sexp>,
}

pub fn forms(file: &str, source: &str) -> Result<Vec<Form>, Diagnostic> {
    let error = |offset: usize, message: &str| Diagnostic::error(message).at_offset(file, source, offset);
    let code = without_comments(source);
    let (mut forms, mut open) = (Vec::new(), Vec::new());
    for (offset, character) in code.char_indices() {
        match character {
            '(' if open.len() == DEEPEST_NESTING => return Err(error(offset, "lists nest more than 64 deep")),
            '(' => open.push(offset),
            ')' => {
                let start = open.pop().ok_or_else(|| error(offset, "this `)` closes nothing"))?;
                if open.is_empty() {
                    let text = code[start..=offset].to_owned();
                    let Ok(Sexp::List(items)) = parser::parse_str(&text) else {
                        return Err(error(start, "this is not an S-expression"));
                    };
                    forms.push(Form { offset: start, text, items });
                }
            }
            ' ' | '\n' => {}
            _ if open.is_empty() => return Err(error(offset, "expected `(rule NAME LEFT RIGHT)`")),
            _ if character == '"' || !character.is_ascii_graphic() => {
                return Err(error(offset, &format!("{character:?} cannot be part of a rule")));
            }
            _ => {}
        }
    }
    open.first().map_or(Ok(forms), |&start| Err(error(start, "this `(` is never closed")))
}

fn without_comments(source: &str) -> String {
    let mut code = String::with_capacity(source.len());
    let mut commented = false;
    for character in source.chars() {
        commented = character != '\n' && (commented || character == ';');
        if commented || (character.is_whitespace() && character != '\n') {
            code.extend(std::iter::repeat_n(' ', character.len_utf8()));
        } else {
            code.push(character);
        }
    }
    code
}
