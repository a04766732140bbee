//! Compressed columns of SQL values in the Pleach database.
//!
//! A *group* of some thousand rows becomes one [`Chunk`] for each field, and a [`Summary`] with each
//! field's least and greatest value. A chunk gives any one value without decoding the others.
//!
//! Most encodings give each row an integer *code*, and codes are in the order of their values. So a
//! comparison becomes a range of codes, and rows are filtered before any value is made.
//!
//! Start reading at `chunk.rs`. `docs/encodings.md` gives the bytes. Whatever they are, reading
//! them gives a value or `None`, and never a panic.
//!
//! | module | what it holds |
//! | --- | --- |
//! | `selection` | Which rows of a group are meant: a run, a list or a mask. |
//! | `codes` | Integers in bit-packed blocks. |
//! | `number`, `pattern`, `strings` | What codes and bytes stand for. |
//! | `irregular` | The rows whose values are not of the column's usual class. |
//! | `values`, `chunk` | A list of values of one class, and a whole column. |
//! | `integer_set`, `filter` | Conditions on codes. |
//! | `encode` | Choosing an encoding, and writing it. |
//! | `group` | Rows to chunks and back. |

mod chunk;
mod codes;
mod encode;
mod filter;
mod group;
mod integer_set;
mod irregular;
mod number;
mod pattern;
mod selection;
mod strings;
mod values;

pub use chunk::Chunk;
pub use filter::{CodeSet, Filtered, Interval};
pub use group::{EncodedField, GroupEncoder, Summary, rebuild_records};
pub use integer_set::IntegerSet;
pub use irregular::Cell;
pub use selection::{Mask, Positions};
pub use values::Class;
