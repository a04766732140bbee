//! An inverted index: for each *term*, a [list](crate::list) of the rows that have it. It knows terms
//! only as bytes, and lies in the trees of two ordinary tables.
//!
//! The index is a series of *segments*, oldest first. Each is written once, with the rows of one flush
//! or one merge. Besides its terms, a segment has a list of its rows with their lengths, and a list of
//! the rowids that it deletes from older segments. If several have a term for one row, the newest counts.
//!
//! | To | Use | Which relies on |
//! | --- | --- | --- |
//! | Add and delete rows | [`PendingChanges`] | `log`, `dictionary`, `invert` |
//! | Store and merge them | [`IndexWriter`] | `merge`, `purge`, `manifest`, `segment_writer` |
//! | Search | [`IndexView`], [`TermCursor`], [`PrefixCursor`] | `list_cursor`, `deletions` |
//! | Read all terms, or verify them | [`TermScan`], [`Digest`] | |
//!
//! `page` has the format of a segment, and `tables` its place in the trees.
//!
//! It is no [`AccessMethod`](super::AccessMethod): those derive their entries from the rows of a table,
//! and the rows of this index need not be stored anywhere.

mod deletions;
mod dictionary;
mod invert;
mod list_cursor;
mod log;
mod manifest;
mod merge;
mod page;
mod pending;
mod prefix_cursor;
mod purge;
mod scan;
mod segment_writer;
mod tables;
mod term_cursor;
mod verify;
mod view;
mod writer;

pub use list_cursor::RowOrder;
pub use log::RowTerms;
pub use manifest::Totals;
pub use merge::MergePolicy;
pub use pending::PendingChanges;
pub use prefix_cursor::PrefixCursor;
pub use scan::TermScan;
pub use tables::IndexTables;
pub use term_cursor::TermCursor;
pub use verify::Digest;
pub use view::IndexView;
pub use writer::IndexWriter;

use crate::list::Payload;

/// The terms of a segment's own two lists. The caller's terms must not begin with a zero byte.
const DELETED: &[u8] = b"\0d";
/// A row's count in this list is one more than its length.
const LENGTHS: &[u8] = b"\0l";
/// No term of the caller's is less.
const FIRST_TERM: &[u8] = &[1];

/// How much an index keeps of where a row has a term.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Detail {
    Rows,
    /// One occurrence for each column, at offset zero.
    Columns,
    Offsets,
}

impl Detail {
    #[inline]
    fn payload_of(self, term: &[u8]) -> Payload {
        match term {
            DELETED => Payload::Nothing,
            LENGTHS => Payload::Count,
            _ if self == Detail::Rows => Payload::Nothing,
            _ => Payload::Occurrences,
        }
    }
}
