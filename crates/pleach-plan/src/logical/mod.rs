//! The logical plan: what a query means, with every name resolved and nothing yet chosen.
//!
//! Each value that a relation produces has a [`ColumnId`] that is unique in its statement, so an
//! expression keeps its meaning wherever a rewrite moves it. A column that no input produces is a
//! *variable*: an outer query's column, or a trigger's `NEW` and `OLD`.

mod column_set;
mod dependencies;
mod expr;
mod nulls;
mod phase;
mod query;
mod relation;
mod scan;
pub mod virtual_table;
mod virtual_use;
mod window;

pub use column_set::*;
pub use dependencies::Dependencies;
pub use expr::*;
pub use phase::Phase;
pub use query::*;
pub use relation::*;
pub use scan::*;
pub use virtual_use::*;
pub use window::*;
