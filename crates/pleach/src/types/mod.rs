//! SQL values, and the traits that convert Rust's to and from them.
//!
//! | SQL | Rust |
//! | --- | --- |
//! | NULL | `None`, [`Null`] |
//! | INTEGER | the integer types up to 64 bits and their `NonZero` forms, `bool` |
//! | REAL | `f64`, `f32`, which also read an INTEGER |
//! | TEXT | `String`, `str` |
//! | BLOB | `Vec<u8>`, `[u8]`, `[u8; N]` |
//!
//! The features `chrono`, `jiff`, `serde_json`, `time`, `url` and `uuid` add the types of those crates,
//! stored as `rusqlite` stores them.
//!
//! Implement [`ToSql`] and [`FromSql`] for a type of your own:
//!
//! ```
//! use pleach::types::{Assign, FromSql, FromSqlResult, ToSql, ValueRef};
//!
//! #[derive(Debug, PartialEq)]
//! struct Cents(i64);
//!
//! impl ToSql for Cents {
//!     fn to_sql(&self, slot: Assign) -> pleach::Result<()> {
//!         slot.assign_int(self.0)
//!     }
//! }
//!
//! impl FromSql for Cents {
//!     fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
//!         value.as_i64().map(Cents)
//!     }
//! }
//!
//! let connection = pleach::Connection::open_in_memory()?;
//! let double: Cents = connection.query_row("SELECT 2 * ?", [Cents(21)], |row| row.get(0))?;
//! assert_eq!(double, Cents(42));
//! # Ok::<(), pleach::Error>(())
//! ```

mod assign;
#[cfg(feature = "chrono")]
mod chrono;
#[cfg(feature = "jiff")]
mod jiff;
mod pointer;
#[cfg(feature = "serde_json")]
mod serde_json;
#[cfg(feature = "time")]
mod time;
mod to_sql;
#[cfg(feature = "url")]
mod url;
#[cfg(feature = "uuid")]
mod uuid;

pub use assign::Assign;
pub(crate) use assign::{MISPLACED_LIST, Special};
pub use pointer::Pointer;
pub use to_sql::ToSql;

pub use crate::value::{FromSql, FromSqlError, FromSqlResult, Null, Type, Value, ValueRef};

/// Implements both conversions for types that are stored as the text that they print and parse.
#[cfg(any(feature = "chrono", feature = "jiff", feature = "url"))]
macro_rules! as_text {
    ($($type:ty),*) => {$(
        impl ToSql for $type {
            fn to_sql(&self, slot: Assign) -> Result<()> {
                slot.assign_transient_text(self.to_string())
            }
        }

        impl FromSql for $type {
            fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
                value.as_str()?.parse().map_err(FromSqlError::other)
            }
        }
    )*};
}

#[cfg(any(feature = "chrono", feature = "jiff", feature = "url"))]
use as_text;
