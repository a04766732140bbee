//! Reads data files as people have them: delimited text, JSON and Parquet, gzipped or not. Also writes Parquet.
//!
//! [`open`] tells the format by a file's content, and gives a [`RowSource`], which knows the names and types of the
//! columns. A [`RowStream`] then reads its rows on another thread. What was decided on the way is told in notes.
//!
//! Each module imports only from the rows below its own.
//!
//! | Modules | Job |
//! | --- | --- |
//! | `delimited`, `json`, `parquet` | One format each. |
//! | `text`, `target`, `stream` | A file as UTF-8; the table that the rows are for; the thread that reads. |
//! | `input`, `source`, `options` | The bytes of a file; what every format implements; what the user has said. |
//! | `cell`, `names`, `encoding`, `temporary` | Numbers, amounts and dates in text, and other small parts. |

#![forbid(unsafe_code)]

mod cell;
mod delimited;
pub mod encoding;
mod input;
mod json;
mod names;
mod options;
#[cfg(feature = "parquet")]
mod parquet;
mod source;
mod stream;
mod target;
pub mod temporary;
mod text;

use std::fs::File;
use std::sync::Arc;

use anyhow::{Result, ensure};

#[cfg(feature = "parquet")]
pub use crate::parquet::ParquetWriter;
pub use options::{ReadOptions, Separator};
pub use source::{Chunk, ColumnType, FileColumn, Notes, Pass, RowSource, Watcher};
pub use stream::RowStream;
pub use target::{ExistingColumn, TargetTable};

use input::InputFile;
use text::TextFile;

const PARQUET_MAGIC: &[u8] = b"PAR1";

/// How a failed download starts, and many a file that is called a workbook.
const MARKUP: [&[u8]; 4] = [b"<!doctype", b"<html", b"<table", b"<?xml"];

/// Prepares to read a file into `target`. `separator` is the one to use if `options` name none.
pub fn open(
    file: File,
    options: &ReadOptions,
    separator: Separator,
    target: &TargetTable,
    watcher: Arc<dyn Watcher>,
) -> Result<Arc<dyn RowSource>> {
    let input = InputFile::new(file, &*watcher)?;
    // A text may start with the same letters, but has no control character after them.
    let head = input.bytes(0, 16)?;
    if head.starts_with(PARQUET_MAGIC) && head.iter().any(|byte| matches!(byte, 0 | 0x15 | 0x19)) {
        options.check_for_parquet()?;
        #[cfg(feature = "parquet")]
        return parquet::open(input, target, watcher);
        #[cfg(not(feature = "parquet"))]
        anyhow::bail!(
            "it is a Parquet file, and this shell was built without its feature `parquet`"
        );
    }
    let mut notes = Notes::new();
    let text = TextFile::decode(input, options.encoding, &mut notes)?;
    let start = text.after_lines(options.skip.unwrap_or(0))?;
    // A script for sqlite3 sets a separator that does not occur, to get each line whole into a table's one column.
    let wants_lines = matches!(separator, Separator::Forced(_)) && target.width() == 1;
    let is_delimited = options.csv || options.separator.is_some() || wants_lines;
    if options.json || (!is_delimited && json::starts_at(&text, start)?) {
        options.check_for_json()?;
        return json::open(text, start, options, target, watcher, notes);
    }
    options.check_for_delimited()?;
    let first = text.input.bytes(start, 16)?.trim_ascii_start().to_ascii_lowercase();
    ensure!(
        is_delimited || target.exists() || !MARKUP.iter().any(|mark| first.starts_with(mark)),
        "it is HTML or XML: save it as CSV (--csv reads it as delimited text)"
    );
    delimited::open(&text, options, options.separator_or(separator), target, watcher, notes)
}
