//! What the cargo-fuzz targets and the property tests run. Each panics if, and only if, it has found a bug.

use std::sync::LazyLock;

use arbitrary::Unstructured;

use super::check::Checker;
use super::{blame, campaign, generate};
use crate::egraph::RuleSet;
use crate::front::{self, Language, Source, c};
use crate::ir::{self, Module};
use crate::pipeline::Config;
use crate::{tac, threads};

static CONFIG: LazyLock<Config> = LazyLock::new(Config::default);

/// Checks the program that `choices` describe, as `loopsat fuzz` does that of a seed.
pub fn differential(choices: &[u8]) {
    let checker = Checker::new(CONFIG.clone());
    let draft =
        generate::generate(Unstructured::new(choices), &generate::families().collect::<Vec<_>>(), &CONFIG.rules);
    let (mut case, verdict) = campaign::check_draft(&checker, draft).unwrap_or_else(|error| panic!("{error}"));
    if let Some(fault) = verdict.fault {
        let blame = blame::blame(&checker, &case, &fault);
        case.runs = fault.run.map(|run| case.runs.swap_remove(run)).into_iter().collect();
        panic!("{fault}; give this to `loopsat reduce`:\n{}", case.to_text(&[blame.to_string()]));
    }
}

/// Preprocessed C, so that no other program is started and no file is read.
pub fn c(text: &[u8]) {
    parse(|| Some(c::compile_preprocessed("input.c", text, &c::Options::default()).ok()?.0));
}

pub fn bril(text: &[u8]) {
    parse(|| translate(text, Language::Bril));
}

pub fn tac(text: &[u8]) {
    parse(|| translate(text, Language::Tac));
}

fn translate(text: &[u8], language: Language) -> Option<Module> {
    Some(front::compile(&Source::new("input", text).ok()?, language, &c::Options::default()).ok()?.0)
}

/// What a front end accepts must be valid IR, whose text form reads back.
fn parse(front_end: impl FnOnce() -> Option<Module> + Send) {
    on_large_stack(|| {
        let Some(module) = front_end() else { return };
        ir::verify::module(&module).unwrap_or_else(|invalid| panic!("the IR is invalid: {invalid}"));
        let text = tac::print(&module);
        tac::parse("printed.tac", &text).unwrap_or_else(|error| panic!("{error}, in this listing:\n{text}"));
    });
}

/// The parsers' limits on nesting count on the stack that the command line gives them.
fn on_large_stack(work: impl FnOnce() + Send) {
    static POOL: LazyLock<rayon::ThreadPool> = LazyLock::new(|| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(1).stack_size(threads::STACK_BYTES).build();
        pool.expect("a thread can be started")
    });
    POOL.install(work);
}

/// The rules that load are also tested, as they are for `--rules`.
pub fn rules(text: &[u8]) {
    on_large_stack(|| {
        let mut set = RuleSet::empty();
        if Source::new("input.rules", text).and_then(|source| set.load(&source.name, &source.text())).is_ok() {
            set.rules().iter().take(2).for_each(|rule| _ = super::rules::admit(rule));
        }
    });
}
