//! The nest transforms.

use super::Stage;
use crate::context::Technique;

pub const TECHNIQUES: &[Technique] = &[];
pub const STAGES: &[Stage] = &[];
