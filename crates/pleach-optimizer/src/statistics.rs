//! All that the planner can learn of the data.
//!
//! The answers come from the trees themselves, so there is no `ANALYZE` and nothing goes stale. Only a
//! virtual table's can fail: an unreadable tree gives a poor estimate here, and its error when the plan reads it.

use std::sync::Arc;

use pleach_catalog::TreeRef;
use pleach_plan::Result;
use pleach_plan::logical::virtual_table::{ConnectedTable, IndexChoice, IndexRequest};
use pleach_plan::logical::{AccessPath, Expr, TableUse};
use pleach_plan::physical::ColumnRange;
use pleach_value::Value;

/// With more ranges than this, a count takes the rest to be like the first.
pub const MOST_COUNTED: usize = 48;

pub trait Statistics {
    fn size(&mut self, tree: TreeRef) -> TreeSize;

    fn machine(&self) -> Machine;

    /// What lies within `ranges`, whose operands are constant. Exact unless the ranges are many.
    ///
    /// The plan is made anew when other parameters give a very different answer.
    fn count(&mut self, path: &AccessPath, ranges: &[ColumnRange]) -> RangeCount;

    /// How many different values the first `parts` parts of a path's keys have.
    fn distinct_prefixes(&mut self, path: &AccessPath, parts: usize) -> f64;

    /// How many different values an expression has over a table's rows, judged by a sample.
    fn distinct_values(&mut self, table: &TableUse, value: &Expr) -> Option<DistinctCount>;

    /// How many rows of a sample meet all `conditions`, which read the table's columns alone.
    fn sample(&mut self, table: &TableUse, conditions: &[&Expr]) -> Option<SampleCount>;

    /// Whether a constant condition holds. The plan is used only while the answer stays the same.
    fn holds(&mut self, condition: &Expr) -> bool;

    /// The value of a constant, as a number. The plan is made anew when it changes a lot.
    fn magnitude(&mut self, value: &Expr) -> Option<f64>;

    /// The value that a constant has in this run. The plan is kept whatever it has in later ones.
    fn sample_value(&mut self, value: &Expr) -> Option<Value>;

    /// How a virtual table would serve a request. None if it cannot.
    fn best_index(
        &mut self,
        table: &Arc<ConnectedTable>,
        request: &IndexRequest,
    ) -> Result<Option<IndexChoice>>;
}

#[derive(Clone, Copy, Debug, Default)]
pub struct TreeSize {
    pub entries: f64,
    pub leaves: f64,
    pub pages: f64,
    /// About how many pages the texts and blobs take that are stored apart from their rows.
    pub long_pages: f64,
    /// The share of its entries that are in column leaves.
    pub in_columns: f64,
}

impl TreeSize {
    /// The size that counts for a read of so many of a table's fields, of `all`. The other fields'
    /// columns are neither read nor cached.
    pub fn for_fields(self, read: usize, all: usize) -> TreeSize {
        let unread = 1.0 - (read as f64 / all.max(1) as f64).min(1.0);
        TreeSize { pages: self.leaves.max(self.pages * (1.0 - self.in_columns * unread)), ..self }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Machine {
    pub cache_pages: f64,
    /// The most that one sort or hash table may hold before it spills.
    pub work_bytes: f64,
    /// The time to start a read from the file.
    pub seek_nanos: f64,
    /// The time to transfer one page.
    pub page_nanos: f64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct RangeCount {
    pub entries: f64,
    pub ranges: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct SampleCount {
    pub hits: f64,
    pub rows: f64,
}

/// A number of different values.
#[derive(Clone, Copy, Debug)]
pub struct DistinctCount {
    pub likely: f64,
    /// A sample in which hardly any value repeats shows only that there are at least so many.
    pub least: f64,
}

impl DistinctCount {
    pub fn exactly(count: f64) -> DistinctCount {
        DistinctCount { likely: count, least: count }
    }
}
