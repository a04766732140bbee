//! Keeps materialized views current. `pleach_plan::materialized` says how they are stored.
//!
//! A change to a source takes some joined rows away and adds others. The first are found before the table is
//! written, by joining its old rows to the other sources, and the second afterwards, from its new rows. So a
//! table that is joined to itself is right for both, and no row is joined that never existed.
//!
//! - `upkeep` gathers the changed rows of one table, and runs the queries over them. `changed_rows` is the
//!   table function through which a query reads many.
//! - `merger` sorts the joined rows by the stored row that they affect, and changes each of those once.
//! - `group` folds them into a group's cells, `ranking` finds its least and greatest, and `stored_rows` writes.
//! - `whole` fills a view and checks it, by the same steps over all joined rows.

mod changed_rows;
mod group;
mod merger;
mod ranking;
mod stored_rows;
mod upkeep;
mod whole;

use pleach_access::{Cause, Error};
use pleach_plan::logical::Expr;

pub use upkeep::ViewUpkeep;
pub use whole::{check_view, fill_view, refuse_varying_calls};

/// Where the results of a view's expressions are said to be, by a function that may not vary there.
const PLACE: &str = "a materialized view";

/// Whether joined rows leave a view or enter it. Those that leave are sorted first.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Sign {
    Removed,
    Added,
}

/// The column that has `value` in a batch of joined rows, whose columns have `values`.
fn column_of(values: &[&Expr], value: &Expr) -> usize {
    values.iter().position(|it| *it == value).expect("a joined row has all that its view needs")
}

#[cold]
fn disagreement(view: &str) -> Error {
    let problem =
        format!("materialized view {view} differs from its query; REINDEX {view} mends it");
    Cause::Inconsistent(problem).into()
}
