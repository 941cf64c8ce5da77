//! Shrinks a case for as long as it shows the same fault.
//!
//! It edits text, and leaves it to the front end and the interpreter to refuse what is no longer a defined program.

use std::ops::Range;

use super::case::{Argument, Case};
use super::check::{Checker, Fault, Symptom};
use super::generate::indented;
use super::observe::Execution;
use super::{panics, sketch};
use crate::analysis::Structure;
use crate::analysis::flow::{Effects, Liveness, Solution, Storage};
use crate::front::Language;
use crate::ir::{BlockId, Module};

/// How many candidates are optimized, unless the user says otherwise.
pub const DEFAULT_ATTEMPTS: usize = 1000;

/// The smallest case that was found, and its fault.
pub fn reduce(checker: &Checker, case: &Case, fault: &Fault, attempts: usize) -> (Case, Fault) {
    let mut checker = checker.clone();
    checker.native &= matches!(fault.symptom, Symptom::BackEndFailure | Symptom::WrongCode);
    checker.against = checker.against.filter(|_| fault.symptom == Symptom::Disputed);
    let unassigned =
        panics::catch(|| case.compile()).ok().and_then(Result::ok).map_or(0, |module| unassigned_reads(&module));
    let mut reducer = Reducer { checker, case: case.clone(), fault: fault.clone(), attempts, unassigned };
    reducer.attempt(|case| case.runs = case.runs.get(fault.run.unwrap_or(0)).cloned().into_iter().collect());
    loop {
        reducer.arguments();
        let before = reducer.case.source.len();
        reducer.edit_with(line_edits);
        if case.language == Language::C {
            reducer.edit_with(expression_edits);
            reducer.parameters();
        }
        if reducer.case.source.len() == before {
            break;
        }
    }
    reducer.contents();
    if case.language == Language::C {
        reducer.attempts += 1;
        reducer.attempt(|case| case.source = indented(&case.source));
    }
    (reducer.case, reducer.fault)
}

struct Reducer {
    checker: Checker,
    case: Case,
    fault: Fault,
    attempts: usize,
    unassigned: usize,
}

/// Text to put in place of a part of the source.
type Edit = (Range<usize>, String);

impl Reducer {
    /// Keeps a change if the fault survives it.
    fn attempt(&mut self, change: impl FnOnce(&mut Case)) -> bool {
        if self.attempts == 0 {
            return false;
        }
        let mut candidate = self.case.clone();
        change(&mut candidate);
        let fault = match panics::catch(|| candidate.compile()) {
            Err(message) => Some(Fault::new(Symptom::Refused, message)),
            Ok(Ok(module)) if unassigned_reads(&module) <= self.unassigned => {
                if !candidate.runs.is_empty() && self.checker.original(&candidate, &module).valid_runs() == 0 {
                    return false;
                }
                self.attempts -= 1;
                self.checker.check(&candidate, &module).ok().and_then(|verdict| verdict.fault)
            }
            Ok(_) => None,
        };
        let Some(fault) = fault.filter(|fault| fault.symptom == self.fault.symptom) else { return false };
        (self.case, self.fault) = (candidate, fault);
        true
    }

    /// Goes once through the edits that `propose` offers, which it is asked for anew after each success.
    fn edit_with(&mut self, propose: fn(&str) -> Vec<Edit>) {
        let (mut edits, mut next) = (propose(&self.case.source), 0);
        while let Some((range, text)) = edits.get(next).filter(|_| self.attempts > 0).cloned() {
            if self.attempt(|case| case.source.replace_range(range.clone(), &text)) {
                edits = propose(&self.case.source);
                next = edits.partition_point(|(other, _)| other.start < range.start);
            } else {
                next += 1;
            }
        }
    }

    /// Moves each integer toward zero.
    fn arguments(&mut self) {
        for position in 0..self.case.runs.first().map_or(0, |run| run.arguments.len()) {
            for _ in 0..8 {
                let Argument::Int(value) = self.case.runs[0].arguments[position] else { break };
                let mut smaller = vec![0, 1, value >> 32, value / 2, value - value / 4, value - value.signum()];
                smaller.retain(|other| other.unsigned_abs() < value.unsigned_abs());
                smaller.dedup();
                if !smaller
                    .into_iter()
                    .any(|to| self.attempt(|case| case.runs[0].arguments[position] = Argument::Int(to)))
                {
                    break;
                }
            }
        }
    }

    /// Drops the parameters that are no longer used.
    fn parameters(&mut self) {
        for position in (0..parameter_list(&self.case).len()).rev() {
            let list = parameter_list(&self.case);
            let range = match (position.checked_sub(1), list.get(position + 1)) {
                (Some(previous), _) => list[previous].end..list[position].end,
                (None, Some(next)) => {
                    list[0].start..next.start + usize::from(self.case.source[next.clone()].starts_with(' '))
                }
                (None, None) => list[0].clone(),
            };
            if self.case.runs.iter().all(|run| run.arguments.len() == list.len()) {
                self.attempt(|case| {
                    case.source.replace_range(range, "");
                    case.runs.iter_mut().for_each(|run| _ = run.arguments.remove(position));
                });
            }
        }
    }

    /// Cuts the buffers down to what is still touched, and zeroes what does not matter.
    fn contents(&mut self) {
        let Ok(Ok(module)) = panics::catch(|| self.case.compile()) else { return };
        let (Some(run), Ok(function)) = (self.case.runs.first().cloned(), self.case.function_in(&module)) else {
            return;
        };
        let mut execution = Execution::new(&module, &run);
        if execution.call(function, &run, self.checker.steps).is_err() {
            return;
        }
        for index in 0..run.buffers.len() {
            self.attempts += 1;
            self.attempt(|case| sketch::trim(&mut case.runs[0], index, execution.touched(index)));
            let buffer = &self.case.runs[0].buffers[index];
            let (length, size) = (buffer.bytes.len(), buffer.element.bytes() as usize);
            for parts in [1, 2, 8] {
                let step = length.div_ceil(parts).next_multiple_of(size).max(size);
                for part in (0..length).step_by(step).map(|start| start..length.min(start + step)) {
                    if self.case.runs[0].buffers[index].bytes[part.clone()].iter().any(|&byte| byte != 0) {
                        self.attempt(|case| case.runs[0].buffers[index].bytes[part].fill(0));
                    }
                }
            }
        }
    }
}

/// How many variables may be read before they are assigned. The interpreter does not object to that.
fn unassigned_reads(module: &Module) -> usize {
    let counts = module.functions.iter().map(|function| {
        let effects = Effects::on_variables(function);
        let liveness = Solution::new(function, &Structure::new(function), Liveness::new(function, &effects));
        let live = liveness.problem.live(liveness.at_start(BlockId::ENTRY));
        live.into_iter()
            .filter(|&storage| function.params.iter().all(|param| Storage::Var(param.var) != storage))
            .count()
    });
    counts.sum()
}

/// The position of the bracket that closes the one at `open`.
fn closing(source: &str, open: usize) -> Option<usize> {
    let mut depth = 0;
    let closes = |byte: &u8| {
        depth += i32::from(b"([{".contains(byte)) - i32::from(b")]}".contains(byte));
        depth == 0
    };
    source.as_bytes()[open..].iter().position(closes).map(|length| open + length)
}

/// Deletes each line or braced group of lines, or keeps only the inside of a group.
fn line_edits(source: &str) -> Vec<Edit> {
    let line_end = |at: usize| source[at..].find('\n').map_or(source.len(), |length| at + length + 1);
    let mut edits = Vec::new();
    let mut start = 0;
    for line in source.split_inclusive('\n') {
        let end = start + line.len();
        let close = line.trim_end().strip_suffix('{').and_then(|head| closing(source, start + head.len()));
        match close {
            Some(close) if line.trim_start().starts_with('}') => edits.push((start..close, String::new())),
            Some(close) => {
                edits.push((start..line_end(close), String::new()));
                edits.push((start..line_end(close), source[end..close].trim_end().to_owned() + "\n"));
            }
            // A function that runs off its end gives an arbitrary value.
            None if line.trim_start().starts_with("return ") && source[end..].starts_with('}') => {
                edits.extend((line.trim().len() > "return 0;".len()).then(|| (start..end, "return 0;\n".to_owned())));
            }
            None => edits.push((start..end, String::new())),
        }
        start = end;
    }
    edits
}

/// Puts in place of each parenthesized group nothing, a constant, or a group or name from inside it.
fn expression_edits(source: &str) -> Vec<Edit> {
    let is_word = |c: char| c.is_ascii_alphanumeric() || c == '_';
    let mut edits = Vec::new();
    for (open, _) in source.match_indices('(') {
        let is_definition = |&close: &usize| source[..open].ends_with(is_word) && source[close + 1..].starts_with(" {");
        let Some(close) = closing(source, open).filter(|close| !is_definition(close)) else { continue };
        let (mut at, mut parts) = (open + 1, vec!["1"]);
        while at < close {
            let word = source[at..].find(|c| !is_word(c)).map_or(close, |length| at + length);
            let end = if source[word..].starts_with(['(', '[']) {
                closing(source, word).map_or(word, |end| end + 1)
            } else {
                word
            };
            parts.extend((end > at).then(|| &source[at..end]));
            at = source.ceil_char_boundary(end.max(at + 1));
        }
        // The parentheses of a call or a statement have to stay.
        let bound = source[..open].ends_with(is_word)
            || ["if ", "while ", "switch "].iter().any(|word| source[..open].ends_with(word));
        let range = if bound { open + 1..close } else { open..close + 1 };
        parts.extend((!bound).then_some(""));
        parts.sort_by_key(|part| (part.len(), *part));
        parts.dedup();
        edits.extend(
            parts.into_iter().filter(|part| part.len() < range.len()).map(|part| (range.clone(), part.to_owned())),
        );
    }
    edits.sort_by_key(|(range, _)| range.start);
    edits
}

/// Where each parameter of the case's function is declared.
fn parameter_list(case: &Case) -> Vec<Range<usize>> {
    let source = &case.source;
    let head = format!("{}(", case.function);
    let mut lists = source
        .match_indices(&head)
        .map(|(at, _)| at + head.len())
        .filter_map(|start| Some(start..closing(source, start - 1)?));
    let Some(list) = lists.find(|list| source[list.end + 1..].trim_start().starts_with('{')) else { return Vec::new() };
    let mut start = list.start;
    let ranges = source[list].split_terminator(',').map(|text| {
        start += text.len() + 1;
        start - text.len() - 1..start - 1
    });
    ranges.collect()
}
