//! The row codec: the only code that turns a table's rows into the bytes of a tree and back.
//!
//! A row is stored under its *row key*: the rowid, or the encoded primary key of a `WITHOUT ROWID`
//! table. The value is its *record*, which has a field for each stored column. Rows that are being
//! changed travel as *images*: batches with a column for each of the table's, and then the row key.
//!
//! A long text or blob is a *separate value* of the table's tree, and its field is a reference to that.
//! In a column leaf the records are stored field by field, which `columns` deals with.
//!
//! [`RecordEncoder`] writes records, and [`RowDecoder`] reads both records and index entries. Neither
//! evaluates an expression: the caller computes defaults and generated columns, and checks filters.

mod columns;
mod conditions;
pub(crate) mod coordinate;
mod decoder;
mod entry_batch;
mod field_column;
mod image;
mod key_columns;
mod long_fields;
mod path_layout;
mod posting_rowids;
mod record;
mod rope;
mod separate;

pub use columns::{RECORD_CODEC, RecordCodec, store_options};
pub use conditions::{Conditions, Restated};
pub use decoder::RowDecoder;
pub use entry_batch::EntryBatch;
pub(crate) use image::check_key_part;
pub use image::{append_as, empty_image, encode_primary_key, row_key, set_key, tree_key};
pub use long_fields::expand_record;
pub use pleach_column::{IntegerSet, Interval};
pub use pleach_plan::change::{ImageColumns, UnreadColumns, key_column};
pub(crate) use record::check_row_length;
pub use record::{RecordEncoder, has_fields, record_fields, rekey_entry};
pub(crate) use rope::Rope;
pub use separate::{SeparateFields, referred_pieces};
