//! From trees to batches.
//!
//! `pleach-access` searches indexes and decodes entries. This module evaluates the expressions for
//! that: `ranges` those of a search, and `reader` those of a filter.

mod conditions;
mod measure;
mod ranges;
mod reader;

pub(crate) use measure::measure_long_columns;
pub(crate) use ranges::Ranges;
pub(crate) use reader::{ReadSpec, ScanReader};
