//! The hunt for miscompiles.
//!
//! A `case` is a program with arguments: `generate` writes programs, `arguments` serves the user's own, and `sketch`
//! sizes the buffers of both. `check` holds every version of a case to what the interpreter makes of the original
//! (`observe`, `native`, `outside`). What it finds is shrunk by `reduce` and traced by `blame`. `campaign` does all
//! that for many seeds. `rules` tests and proves the rewrites themselves, and `computed` tests those without an equation.

pub mod arguments;
pub mod blame;
pub mod campaign;
pub mod case;
pub mod check;
pub mod child;
pub mod computed;
pub mod generate;
pub mod native;
pub mod observe;
pub mod outside;
mod panics;
mod random;
pub mod reduce;
pub mod rules;
mod sketch;
pub mod targets;
