//! JSON: an array of records, or records that follow one another, as in JSON lines.
//!
//! Any record may bring a new key, so a first pass over the whole file finds the columns and their types. A nested
//! value becomes JSON text.

mod columns;
mod records;
mod scanner;
mod value;

use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use pleach::types::ValueRef;
use serde::de::IgnoredAny;

use crate::cell::conversion::Conversion;
use crate::input::BLOCK_BYTES;
use crate::names;
use crate::options::ReadOptions;
use crate::source::{ChunkWriter, ColumnType, FileColumn, Notes, Pass, RowSource, Watcher};
use crate::target::TargetTable;
use crate::text::TextFile;
use columns::{ColumnSet, RecordForm};
use records::Records;
use scanner::Scanner;
use value::{JsonValue, Record};

/// The watcher is told of the progress once in this many records.
const RECORDS_BETWEEN_LOOKS: u64 = 1024;

struct JsonFile {
    text: TextFile,
    records: Records,
    options: ReadOptions,
    watcher: Arc<dyn Watcher>,
}

struct JsonRows {
    file: JsonFile,
    found: ColumnSet,
    columns: Vec<FileColumn>,
    /// For each column, what its strings are converted to.
    conversions: Vec<Option<Conversion>>,
    notes: Notes,
}

/// Whether JSON starts at `offset`. Delimited text may start with a bracket too, as in `[id],[name]`.
pub fn starts_at(text: &TextFile, offset: u64) -> Result<bool> {
    let mut scanner = Scanner::new(text, offset);
    if !matches!(scanner.peek()?, Some(b'[' | b'{')) {
        return Ok(false);
    }
    let head = &text.input.bytes(scanner.offset(), BLOCK_BYTES as u64)?[..];
    let mut values = serde_json::Deserializer::from_slice(head).into_iter::<IgnoredAny>();
    let first = values.next();
    let marks = |bytes: &[u8]| {
        Vec::from_iter(bytes.iter().copied().filter(|it| !it.is_ascii_whitespace()).take(2))
    };
    Ok(match (&marks(head)[..], first) {
        // If this is not valid, the user will want to know why.
        ([b'[', b'{'] | [b'{', b'"' | b'\''], _) => true,
        (_, Some(Err(error))) => error.is_eof() || matches!(head, [_, b'\r' | b'\n', ..]),
        _ => {
            matches!(marks(&head[values.byte_offset()..])[..], [] | [b'[' | b'{' | b'`', ..])
        }
    })
}

pub fn open(
    text: TextFile,
    start: u64,
    options: &ReadOptions,
    target: &TargetTable,
    watcher: Arc<dyn Watcher>,
    mut notes: Notes,
) -> Result<Arc<dyn RowSource>> {
    let records = Records::find(&text, start, options.key.as_deref(), &mut notes)?;
    let (file, mut found) =
        (JsonFile { text, records, options: options.clone(), watcher }, ColumnSet::default());
    let add = |offset, record: Record<'_>| {
        found.add(record, offset, options).with_context(|| file.line(offset))
    };
    if let not_numbers @ 1.. = file.each("reading", add)? {
        notes.push(format!("NaN became NULL: {not_numbers} in all"));
    }
    if let Some(key) = &found.repeated_key {
        notes.push(format!("an object has the key {key:?} twice, and its last value was taken"));
    }
    let mut names = names::distinct(&found.settle_names(options, target, &mut notes), &mut notes);
    let rules = if target.exists() {
        if names.is_empty() || !(found.form == RecordForm::Object || found.has_header) {
            names =
                target.columns_by_position(names.len())?.iter().map(|it| it.name.clone()).collect();
        }
        // The affinity of a column that exists decides for itself.
        vec![(ColumnType::Mixed, None); names.len()]
    } else {
        ensure!(!names.is_empty(), "it has no values");
        found.rules(&names, &file.text, options, &mut notes)?
    };
    let column = |(name, (kind, conversion))| (FileColumn { name, kind }, conversion);
    let (columns, conversions): (Vec<_>, _) = names.into_iter().zip(rules).map(column).unzip();
    target.check_names(&columns)?;
    Ok(Arc::new(JsonRows { file, found, columns, conversions, notes }))
}

impl JsonFile {
    /// Calls `visit` with the offset and the fields of each record. Returns how many NaNs they had.
    fn each(
        &self,
        label: &'static str,
        mut visit: impl FnMut(u64, Record<'_>) -> Result<()>,
    ) -> Result<u64> {
        let (progress, mut count) = (self.watcher.begin(label, self.text.input.length), 0_u64);
        self.records.each(&self.text, |offset, text| {
            count += 1;
            if count.is_multiple_of(RECORDS_BETWEEN_LOOKS) {
                progress(offset)?;
            }
            let record = Record::parse(text).map_err(|error| anyhow!(scanner::cause(&error)));
            visit(offset, record.with_context(|| self.line(offset))?)
        })
    }

    fn line(&self, offset: u64) -> String {
        self.text
            .line_at(offset)
            .map_or_else(|_| format!("byte {offset}"), |line| format!("line {line}"))
    }
}

impl RowSource for JsonRows {
    fn columns(&self) -> &[FileColumn] {
        &self.columns
    }

    fn read(&self, out: &mut ChunkWriter<'_>) -> Result<Pass> {
        let (mut rows, mut is_header) = (0, self.found.has_header);
        let mut dates = vec![String::new(); self.columns.len()];
        self.file.each("importing", |offset, record| {
            if record.is_null() || std::mem::take(&mut is_header) {
                return Ok(());
            }
            let mut values = vec![JsonValue::Null; self.columns.len()];
            for (column, text) in self.found.fields(&record) {
                let column = column
                    .filter(|&it| it < values.len())
                    .context("it changed while it was read")?;
                if out.wanted[column] {
                    values[column] = columns::value(text, &self.file.options)?;
                }
            }
            rows += 1;
            let rules = self.columns.iter().zip(&self.conversions).zip(&mut dates);
            let row = values.iter().zip(rules).map(|(value, ((column, conversion), iso))| {
                match (value, conversion) {
                    // What a conversion does not take is blank, or a mark such as `NA`.
                    (JsonValue::Text(text), Some(conversion)) => {
                        conversion.apply(text, iso).unwrap_or(ValueRef::Null)
                    }
                    _ => value.as_type(column.kind),
                }
            });
            out.push(row, offset).map(drop)
        })?;
        Ok(Pass::Complete { rows, notes: self.notes.clone() })
    }

    fn place(&self, offset: u64) -> Result<String> {
        Ok(self.file.line(offset))
    }
}
