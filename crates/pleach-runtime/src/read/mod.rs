//! From trees to batches.
//!
//! `pleach-access` searches indexes and decodes entries. This module evaluates the expressions for
//! that: `ranges` those of a search, and `reader` those of a filter.

mod conditions;
mod measure;
mod ranges;
mod reader;

pub use measure::measure_long_columns;
pub use ranges::Ranges;
pub use reader::{ReadSpec, ScanReader};
