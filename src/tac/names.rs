//! Distinct names for variables, blocks and slots, whose own names may repeat or be missing.
//!
//! A second `i` is written `i.1`, a variable without a name `%1`, and a block without a label `b1`.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::lex::{continues_word, starts_word};
use crate::ir::{BlockId, Function, Operand, SlotId, Var};

pub struct Names {
    vars: Vec<String>,
    blocks: Vec<String>,
    slots: Vec<String>,
}

impl Names {
    /// Numbers variables in order of appearance, so that equal functions print alike.
    pub fn new(function: &Function) -> Names {
        let assigned = function.blocks.iter().flat_map(|block| block.definitions());
        let used = function.blocks.iter().flat_map(|block| block.uses()).filter_map(Operand::var);
        let (mut vars, mut namer) = (vec![String::new(); function.vars.len()], Namer::default());
        for var in function.params.iter().map(|param| param.var).chain(assigned).chain(used) {
            if vars[var.index()].is_empty() {
                vars[var.index()] = namer.next(function.vars[var].name.as_deref());
            }
        }
        let (mut labels, mut slots) = (Namer::default(), Namer::default());
        let block_name = |(index, label): (usize, Option<&str>)| match label.filter(|label| !is_numbered(label)) {
            None => format!("b{index}"),
            label => labels.next(label),
        };
        Names {
            vars,
            blocks: function.blocks.iter().map(|block| block.label.as_deref()).enumerate().map(block_name).collect(),
            slots: function.slots.iter().map(|slot| slots.next(slot.name.as_deref())).collect(),
        }
    }

    /// Numbers variables and blocks by their indices, as the verifier's messages do.
    pub fn indexed(function: &Function) -> Names {
        let numbered = |name: &Option<Arc<str>>, unnamed: &str, index: usize| match name {
            Some(name) => format!("{}.{index}", word(name)),
            None => format!("{unnamed}{index}"),
        };
        Names {
            vars: function.vars.iter().enumerate().map(|(index, var)| numbered(&var.name, "%", index)).collect(),
            blocks: function
                .blocks
                .iter()
                .enumerate()
                .map(|(index, block)| numbered(&block.label, "b", index))
                .collect(),
            slots: function.slots.iter().enumerate().map(|(index, slot)| numbered(&slot.name, "%", index)).collect(),
        }
    }

    pub fn var(&self, var: Var) -> &str {
        self.vars.get(var.index()).map_or("?", String::as_str)
    }

    pub fn block(&self, block: BlockId) -> &str {
        self.blocks.get(block.index()).map_or("?", String::as_str)
    }

    pub fn slot(&self, slot: SlotId) -> &str {
        self.slots.get(slot.index()).map_or("?", String::as_str)
    }
}

/// How often each name has been given out.
#[derive(Default)]
struct Namer(FxHashMap<String, usize>);

impl Namer {
    fn next(&mut self, name: Option<&str>) -> String {
        let name = name.map(word).unwrap_or_default();
        let count = self.0.entry(name.clone()).or_default();
        let number = std::mem::replace(count, *count + 1);
        let misread = matches!(&*name, "inf" | "nan" | "stacksave") || without_number(&name) != name;
        match number {
            _ if name.is_empty() => format!("%{number}"),
            0 if !misread => name,
            _ => format!("{name}.{number}"),
        }
    }
}

/// The nearest thing to `name` that reads back as a name.
fn word(name: &str) -> String {
    let prefix = (!name.starts_with(|c| starts_word(c) && c != '%')).then_some('_');
    prefix.into_iter().chain(name.chars().map(|c| if continues_word(c) { c } else { '_' })).collect()
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_numbered(label: &str) -> bool {
    label.strip_prefix('b').is_some_and(is_number)
}

fn without_number(word: &str) -> &str {
    word.rsplit_once('.').filter(|(_, number)| is_number(number)).map_or(word, |(name, _)| name)
}

/// The name of the variable or slot that is written `word`.
pub fn source_name(word: &str) -> Option<Arc<str>> {
    (!word.starts_with('%')).then(|| without_number(word).into())
}

pub fn source_label(word: &str) -> Option<Arc<str>> {
    source_name(word).filter(|label| !is_numbered(label))
}
