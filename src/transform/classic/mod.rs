//! The classic optimizations that change the control-flow graph.

use super::Stage;
use crate::context::{Context, Log, Settings, Technique};
use crate::ir::{Function, Module};

pub const TECHNIQUES: &[Technique] = &[];
/// Before the loop transforms.
pub const EARLY_STAGES: &[Stage] = &[];
/// After the loop transforms, before the e-graph.
pub const LATE_STAGES: &[Stage] = &[];
/// After the e-graph.
pub const FINAL_STAGES: &[Stage] = &[];

/// Inlines calls, and drops the internal functions that nothing uses.
pub fn inline(_module: &mut Module, _settings: &Settings, _log: &mut Log) {}

/// The cheap clean-up that follows each stage that changed something.
pub fn tidy(_function: &mut Function, _context: &mut Context) -> bool {
    false
}
