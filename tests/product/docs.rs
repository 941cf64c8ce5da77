//! The manual tells the truth.
//!
//! In a `console` block, each `$` line is run by the shell and must succeed. If lines follow it, they are what it
//! prints, with `...` for any text. The blocks of one page share a directory. A `tac` block is a whole, valid file.

use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

use rayon::prelude::*;

use crate::common::{self, LOOPSAT, ROOT, Scratch, piped};

fn pages() -> Vec<PathBuf> {
    [common::files("docs", &["md"]), vec!["README.md".into()]].concat()
}

/// The contents of the fenced blocks in `language`.
pub fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    page.split("```").skip(1).step_by(2).filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

/// Whether `text` is `pattern` with something, or nothing, in the place of each `...`.
pub fn matches(pattern: &str, text: &str) -> bool {
    let Some((first, pattern)) = pattern.split_once("...") else { return pattern.trim_end() == text.trim_end() };
    let (middle, last) = pattern.rsplit_once("...").unwrap_or(("", pattern));
    let rest =
        middle.split("...").try_fold(text.strip_prefix(first), |rest, part| Some(Some(rest?.split_once(part)?.1)));
    rest.flatten().is_some_and(|rest| rest.trim_end().ends_with(last.trim_end()))
}

/// A directory from which the examples have the paths that they have in the repository.
pub fn checkout() -> Scratch {
    let scratch = Scratch::default();
    for directory in ["examples", "rewrites", "tests"] {
        symlink(Path::new(ROOT).join(directory), scratch.path(directory)).unwrap();
    }
    scratch
}

fn run_commands(page: &Path) {
    let (text, scratch) = (common::read(page), checkout());
    let search = format!("{}:{}", Path::new(LOOPSAT).parent().unwrap().display(), std::env::var("PATH").unwrap());
    for block in blocks(&text, "console") {
        for exchange in format!("\n{block}").split("\n$ ").skip(1) {
            let (command, shown) = exchange.split_once('\n').unwrap_or((exchange, ""));
            let mut shell = Command::new("bash");
            shell.args(["-o", "pipefail", "-c", &format!("exec 2>&1; {command}")]);
            let run = common::run(shell.current_dir(scratch.root()).env("PATH", &search).env("NO_COLOR", "1"), b"");
            let is_right = run.status == 0 && (shown.trim().is_empty() || matches(shown, &run.stdout));
            assert!(is_right, "{}: `{command}` has status {} and prints:\n{}", page.display(), run.status, run.stdout);
        }
    }
}

#[test]
fn commands_do_what_is_shown() {
    pages().par_iter().for_each(|page| run_commands(page));
}

#[test]
fn tac_examples_are_valid() {
    for page in pages() {
        for example in blocks(&common::read(page), "tac") {
            piped(["opt", "-", "-x", "tac", "-O0"], example).succeeds();
        }
    }
}

#[test]
fn a_wildcard_does_not_excuse_the_text_around_it() {
    assert!(matches("a\n...\nd ... f\n", "a\nb\nc\nd e f\n"));
    assert!(!matches("a\n...\nd", "a\nb\ne") && !matches("a...c...e", "abde") && !matches("a", "a\nb"));
}
