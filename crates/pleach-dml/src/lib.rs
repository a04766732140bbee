//! `INSERT`, `UPDATE` and `DELETE`, with their constraints, triggers and foreign keys.
//!
//! Start at `change.rs`. [`CompiledChange`] has `pleach_plan::change` bind a statement into a plan,
//! builds an executor from that plan, and runs it. From the top down:
//!
//! - `subprogram` runs trigger bodies, foreign key actions and the deletes of `REPLACE`. The modules
//!   below call it only through a trait in `execution`, since they are what it runs.
//! - `statement` produces the rows to change, and passes them to a writer or to a view's triggers.
//! - `writer` applies one operation to one table. It checks the constraints, and calls
//!   `foreign_key`, `trigger` and `materialized`, which keeps the materialized views current.
//! - `table` reads rows, and turns changed rows into changes to the table's trees.
//!
//! `maintenance` has the work on whole tables that DDL and PRAGMAs ask for, and `profile` the
//! counts for `EXPLAIN ANALYZE`.
//!
//! Rows are passed as *images*: batches with a column for each of the table's, and then the row key,
//! which is the rowid or the encoded primary key.

#![forbid(unsafe_code)]

mod change;
mod context;
mod execution;
mod foreign_key;
mod hook;
mod maintenance;
mod materialized;
mod profile;
mod sequence;
mod statement;
mod subprogram;
mod table;
mod targets;
mod trigger;
mod writer;

pub use change::CompiledChange;
pub use context::{ChangeCompileContext, PendingViolations, SequenceCounters, WriteContext};
pub use execution::ChangeFailure;
pub use foreign_key::violation;
pub use hook::{RowChange, RowImage};
pub use maintenance::{
    Depth, IndexBuild, build_index, check_table, delete_all_with_actions, foreign_key_violations,
    reorder_table,
};
pub use materialized::{check_view, fill_view, refuse_varying_calls};
pub use pleach_plan::change::{ChangeRules, RowHooks, UndoScope};
pub use sequence::raise_sequences;
