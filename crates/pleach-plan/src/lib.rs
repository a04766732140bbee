//! Schema, name binding and query planning.
//!
//! A query passes through three stages, each a folder:
//!
//! 1. [`bind`] resolves the syntax tree against the [`schema`] and gives a [`logical`] plan.
//! 2. `rewrite` brings that into a normal form: views flattened, subqueries turned into joins and
//!    filters pushed down. None of this depends on the data.
//! 3. `planner` chooses indexes, join order and algorithms by cost, and gives a `physical` plan. It
//!    sees the data only through the `Statistics` trait.

pub mod bind;
pub mod catalog;
mod error;
pub mod logical;
pub mod physical;
mod planner;
mod rewrite;
pub mod schema;
pub mod statistics;
mod technique;

pub use error::{Error, ErrorKind, Result};
pub use planner::plan;
pub use rewrite::rewrite;
pub use technique::{Technique, Techniques};

/// Runs `step` of a recursion, on a fresh stack if this thread's is nearly used up.
#[inline]
pub fn with_stack<T>(step: impl FnOnce() -> T) -> T {
    /// More than any one step uses between two calls, in a debug build too.
    const RESERVE: usize = 256 << 10;
    const FRESH_STACK: usize = 4 << 20;
    stacker::maybe_grow(RESERVE, FRESH_STACK, step)
}
