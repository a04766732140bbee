//! From trees to batches.
//!
//! `intervals` turns what a plan allows of one key part into byte ranges, and `ranges` walks the
//! combinations of those. `entries` collects what lies in them without copying it, and `reader`
//! decodes the wanted columns: those of the filter first, the rest only for the rows that pass.

mod entries;
mod intervals;
mod key_columns;
mod ranges;
mod reader;

pub(crate) use ranges::Ranges;
pub(crate) use reader::Reader;
