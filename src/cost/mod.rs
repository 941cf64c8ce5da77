//! The cost model, in cycles.

mod table;

pub use table::{Cost, CostTable, Unit};
