//! The executor of the Pleach database.
//!
//! A [`session`] is one connection's state, and a [`program`] one compiled statement of any kind.
//!
//! | To read | Start at |
//! | --- | --- |
//! | how a query runs | [`query`], then `operator`, `expr` and `read`; rows travel as a [`batch`] |
//! | how rows are changed | [`change`] |
//! | how the schema is changed | `ddl` |
//! | where the planner's estimates come from | `statistics` |
//! | what happens when memory runs out | [`spill`] |

pub mod batch;
pub mod change;
mod compiler;
mod context;
mod ddl;
mod error;
mod expr;
pub mod function;
mod hash;
pub mod host;
mod operator;
pub mod pragma;
pub mod program;
pub mod progress;
pub mod projector;
pub mod query;
mod read;
pub mod session;
pub mod spill;
mod statistics;

pub use error::{Cause, ConstraintKind, Error, Result};
