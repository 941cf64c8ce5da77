//! Small programs that end and are well defined, aimed at what loopsat does.
//!
//! A family is a function that writes one kernel through `Kernel`. Buffers need no sizes: each is cut down to what
//! the run touches. A run that turns out to be undefined is dropped, which costs only time.

mod aliasing;
mod calls;
mod classic;
mod control;
mod counters;
mod ctype;
mod expression;
mod kernel;
mod neighbours;
mod nest;
mod recurrence;
mod rewrites;
mod scalars;
mod statements;
mod vector;

use arbitrary::Unstructured;

use self::ctype::CType;
use self::expression::Expr;
pub use self::kernel::indented;
use self::kernel::{Kernel, emit};
use super::case::Case;
use super::random::{Random, Values};
use super::sketch::Sketch;
use crate::egraph::RuleSet;

/// How many bytes of choices a seed stands for.
const CHOICES: usize = 4096;

pub struct Family {
    pub name: &'static str,
    /// How often it is chosen, against the others.
    weight: u32,
    write: fn(&mut Kernel),
}

const fn family(name: &'static str, weight: u32, write: fn(&mut Kernel)) -> Family {
    Family { name, weight, write }
}

pub fn families() -> impl Iterator<Item = &'static Family> {
    let general = [scalars::FAMILIES, counters::FAMILIES, aliasing::FAMILIES, control::FAMILIES, calls::FAMILIES];
    let statements = [statements::FAMILIES, classic::FAMILIES, rewrites::FAMILIES];
    let loops = [vector::FAMILIES, recurrence::FAMILIES, nest::FAMILIES, neighbours::FAMILIES];
    general.into_iter().chain(statements).chain(loops).flatten()
}

/// A generated program, with arguments whose buffers are not sized yet.
pub struct Draft {
    pub family: &'static str,
    pub case: Case,
    pub sketches: Vec<Sketch>,
}

/// Writes the program that `choices` describe, in one of `families`.
pub fn generate(choices: Unstructured, families: &[&'static Family], rules: &RuleSet) -> Draft {
    let mut kernel = Kernel::new(choices, rules);
    let tickets: Vec<&Family> =
        families.iter().flat_map(|&family| std::iter::repeat_n(family, family.weight as usize)).collect();
    let family = kernel.pick(&tickets);
    (family.write)(&mut kernel);
    kernel.finish(family.name)
}

/// The choices that a seed stands for.
pub fn choices(seed: u64) -> Vec<u8> {
    let mut random = Random(Random(seed).bits());
    (0..CHOICES / 8).flat_map(|_| random.bits().to_le_bytes()).collect()
}
