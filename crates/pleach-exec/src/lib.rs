//! The executor of the Pleach database.

pub mod batch;
mod error;
pub mod function;
pub mod spill;

pub use error::{Cause, ConstraintKind, Error, Result};
