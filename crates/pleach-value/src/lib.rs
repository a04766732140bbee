//! SQL values and their row and key encodings in the Pleach database.
//!
//! Start reading at `value.rs`. Queries work on [`ValueRef`]s, which borrow their bytes from a node
//! or a buffer, so nothing here allocates for each value. The rules for converting, comparing and
//! computing are SQLite's. A value is stored in one of two forms: in a [`row`], where any column is
//! found in constant time, or in a [`key`], whose bytes sort as SQL does. `docs/encodings.md` gives
//! both formats.

#![forbid(unsafe_code)]

mod affinity;
pub mod arithmetic;
mod collation;
mod convert;
pub mod decimal;
mod hash;
pub mod key;
mod order;
pub mod parse;
pub mod row;
mod size;
mod value;

pub use affinity::Affinity;
pub use collation::{Collation, CollationFault, CollationFunction, CollationId, CollationSlot};
pub use convert::{Spelling, character_count};
pub use hash::{hash, hash_integer};
pub use order::{compare, compare_integer_real};
pub use size::{LONG_LENGTH, MAX_LENGTH, MAX_PATTERN_LENGTH, SizeError, append, reserve};
pub use value::{Number, Value, ValueRef};

/// Stored bytes that no encoder could have written.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    /// The bytes are not a [`row`].
    #[error("a stored row is malformed")]
    Row,
    /// The bytes are not a [`key`].
    #[error("a stored key is malformed")]
    Key,
    /// The bytes are not a compressed list of rowids, or a page of such lists.
    #[error("a stored list of rows is malformed")]
    List,
}
