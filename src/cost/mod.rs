//! The cost model, in cycles.

mod estimate;
mod table;

pub use estimate::Estimate;
pub use table::{Cost, CostTable, Unit};
