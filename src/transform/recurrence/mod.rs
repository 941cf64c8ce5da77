//! The recurrence transforms.

use super::Stage;
use crate::context::Technique;

pub const TECHNIQUES: &[Technique] = &[];
pub const STAGES: &[Stage] = &[];
pub const LATE_STAGES: &[Stage] = &[];
