//! Name binding and rewrites, and the plans that a query becomes.
//!
//! A query passes through three stages:
//!
//! 1. [`bind`] resolves the syntax tree against the schema of `pleach-catalog`, and gives a
//!    [`logical`] plan.
//! 2. [`mod@rewrite`] brings that into a normal form: views flattened, subqueries turned into joins and
//!    filters pushed down. None of this depends on the data.
//! 3. `pleach-optimizer` chooses indexes, join order and algorithms by cost, and gives a [`physical`] plan.
//!
//! [`change`] binds `INSERT`, `UPDATE` and `DELETE` into plans, whose queries take the same stages.
//! [`materialized`] lays out the materialized views, and finds the queries that they can answer.
//!
//! Start reading at `logical/relation.rs` and `physical/mod.rs`, which define the two kinds of
//! plan. The entry points of the first two stages are [`bind::Request`] and [`rewrite()`].

#![forbid(unsafe_code)]

pub mod authorize;
pub mod bind;
pub mod change;
mod limits;
pub mod logical;
pub mod materialized;
pub mod physical;
pub mod rewrite;
pub mod signature;
mod technique;

pub use limits::Limits;
pub use pleach_catalog::{Error, ErrorKind, Result};
pub use pleach_sql::with_stack;
pub use rewrite::{MeasureContext, measure_long_columns, rewrite};
pub use technique::{Technique, Techniques};
