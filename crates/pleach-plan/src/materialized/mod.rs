//! Materialized views: how one is stored, the queries that keep it current, and those that it can answer.
//!
//! A view's query is an inner join with conditions, and perhaps a grouping of that. Each row of the join is
//! a *joined row*, which the keys of its *sources*' rows identify. A view without groups stores a row for
//! each joined row, and is what the literature calls a join index. One with groups stores a row for each group.
//!
//! - `layout` derives the stored tables from the bound query, and `grouping` what a group keeps.
//! - `refusal` names the parts of a query that cannot be maintained.
//! - `upkeep` makes the queries that `pleach-dml` runs when a source changes.
//! - `answer` puts a view in the place of its sources in a query, by way of `matching` and `roll_up`.
//!
//! The layout is derived anew by each statement, and so is part of the file format: see `docs/encodings.md`.

mod answer;
mod grouping;
mod join_block;
mod layout;
mod matching;
mod refusal;
mod roll_up;
mod spelling;
mod stored;
mod upkeep;

use std::sync::Arc;

use pleach_catalog::View;

pub(crate) use answer::{Candidate, alternatives};
pub use grouping::{Cell, Choice, Coverage, End, Extreme, Grouping, Ranking, StoredCell};
pub use layout::ViewLayout;
pub(crate) use refusal::check_clauses;
pub use stored::{StoredColumn, StoredTable, type_suffix};
pub use upkeep::ChangedRows;

use crate::logical::Definitions;

/// A materialized view whose query has been bound by itself.
#[derive(Debug)]
pub struct MaterializedView {
    pub definition: Arc<View>,
    pub layout: ViewLayout,
    /// What the ids in the layout refer to.
    pub definitions: Definitions,
}
