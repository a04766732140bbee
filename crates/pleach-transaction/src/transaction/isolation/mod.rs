//! Serializable transactions without read locks, by optimistic validation.
//!
//! A [`ReadTransaction`] reads a snapshot and records the key ranges that it has read, empty ones
//! too. It may write on top of a later version only if those ranges hold the same entries there.
//! Each commit publishes the key ranges that it wrote, merged when there are many, as a `WriteSet`.
//! Where those overlap what a transaction has read, the two versions are compared entry by entry.
//! So only a change of contents is a conflict, and a change of shape never is.

mod read_transaction;
mod write_set;

pub(crate) use read_transaction::OpenCursors;
pub use read_transaction::ReadTransaction;
pub(crate) use write_set::{WriteSet, WriteSets};
