//! The rules language, and the rules that are built in.

mod parse;
mod read;
mod rule;
mod sorts;

use std::path::Path;
use std::sync::{Arc, LazyLock};

pub use rule::{Condition, Derivation, Equation, Head, Literal, Pattern, Rule, Sort};

use crate::diagnostic::{Diagnostic, Position};
use parse::Mistake;

macro_rules! families {
    ($($family:literal),* $(,)?) => {
        &[$((concat!("rewrites/", $family, ".rules"), include_str!(concat!("../../../rewrites/", $family, ".rules")))),*]
    };
}

/// The name and text of each built-in file.
const BUILT_IN: &[(&str, &str)] =
    families!["algebra", "bits", "casts", "compare", "divisors", "float", "induction", "strength", "vector"];

#[derive(Clone)]
pub struct RuleSet {
    rules: Vec<Arc<Rule>>,
}

impl Default for RuleSet {
    /// The built-in rules.
    fn default() -> RuleSet {
        static RULES: LazyLock<RuleSet> = LazyLock::new(|| {
            let parsed = BUILT_IN.iter().flat_map(|(file, source)| {
                rules_in(file, source, true).unwrap_or_else(|error| panic!("a built-in rule is malformed: {error}"))
            });
            RuleSet { rules: parsed.map(Arc::new).collect() }
        });
        RULES.clone()
    }
}

impl RuleSet {
    pub fn empty() -> RuleSet {
        RuleSet { rules: Vec::new() }
    }

    /// Adds the rules in `source`, the contents of `file`, or none of them, and gives them. It does not check that they
    /// are true.
    ///
    /// One that has the name of a built-in rule takes its place, so that no new built-in rule can break a user's file.
    pub fn load(&mut self, file: &str, source: &str) -> Result<Vec<Arc<Rule>>, Diagnostic> {
        let (mut all, mut added, defaults) = (self.rules.clone(), Vec::new(), RuleSet::default());
        let is_built_in = BUILT_IN.iter().any(|&(_, text)| text.lines().eq(source.lines()));
        for rule in rules_in(file, source, is_built_in)? {
            let refuse = |message: String| Err(Diagnostic::error(message).at(rule.position.clone()));
            all.retain(|other| other.name != rule.name || !defaults.rules.iter().any(|it| Arc::ptr_eq(it, other)));
            if let Some(other) = all.iter().find(|other| other.name == rule.name) {
                let place = &other.position;
                return refuse(format!("there is already a rule `{}`, at {}:{}", rule.name, place.file, place.line));
            }
            if rule.equation.as_ref().is_some_and(|equation| equation.instances().is_empty()) {
                return refuse(format!("there are no types at which `{}` makes sense", rule.name));
            }
            let rule = Arc::new(rule);
            all.push(rule.clone());
            added.push(rule);
        }
        self.rules = all;
        Ok(added)
    }

    /// In the order in which they were loaded.
    pub fn rules(&self) -> &[Arc<Rule>] {
        &self.rules
    }

    /// The name and family of each rule.
    pub fn names(&self) -> impl Iterator<Item = (&str, &str)> {
        self.rules.iter().map(|rule| (rule.name.as_str(), rule.family.as_str()))
    }
}

fn rules_in(file: &str, source: &str, is_built_in: bool) -> Result<Vec<Rule>, Diagnostic> {
    let family = Path::new(file).file_stem().map_or(file.into(), |stem| stem.to_string_lossy());
    let rule = |form: read::Form| {
        let locate = |Mistake { word, message }: Mistake| {
            Diagnostic::error(message).at_offset(file, source, form.offset + find_word(&form.text, &word))
        };
        let words: Vec<&str> = form.items.iter().map(parse::word).collect();
        let (name, equation) = match words[..] {
            ["rule", name, ..] if name.starts_with(char::is_alphabetic) => {
                (name, Some(parse::equation(&form.items[2..]).map_err(locate)?))
            }
            ["computed", name] if is_built_in => (name, None),
            _ => {
                return Err(locate(Mistake {
                    word: String::new(),
                    message: "expected `(rule NAME LEFT RIGHT)`".into(),
                }));
            }
        };
        let position = Position::of_offset(file, source, form.offset);
        let lines: Vec<&str> = form.text.lines().map(str::trim_end).filter(|line| !line.is_empty()).collect();
        Ok(Rule { name: name.to_owned(), family: family.to_string(), text: lines.join("\n"), position, equation })
    };
    read::forms(file, source)?.into_iter().map(rule).collect()
}

/// Where `word` first stands alone in `text`, or else 0.
fn find_word(text: &str, word: &str) -> usize {
    let breaks = [' ', '\n', '(', ')', '.'];
    let alone = |&start: &usize| text[..start].ends_with(breaks) && text[start + word.len()..].starts_with(breaks);
    text.match_indices(word).map(|(start, _)| start).find(alone).filter(|_| !word.is_empty()).unwrap_or(0)
}
