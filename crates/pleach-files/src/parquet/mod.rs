//! Parquet, through the column readers and writers of the `parquet` crate.
//!
//! A file stores only the leaves of its schema. `leaf` reads a batch of one, `scalar` gives its values their meaning,
//! and `nested` puts the leaves of a list, a map or a struct together again, as JSON text.

mod leaf;
mod nested;
mod scalar;
mod write;

use std::io::BufReader;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use bytes::Bytes;
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, FileReader, Length, SerializedFileReader};
use pleach::types::ValueRef;

pub use write::ParquetWriter;

use crate::input::{InputFile, InputReader};
use crate::names;
use crate::source::{ChunkWriter, ColumnType, FileColumn, Notes, Pass, RowSource, Watcher};
use crate::target::TargetTable;
use leaf::LeafReader;
use nested::Field;
use scalar::Meaning;

/// The rows that are decoded at a time.
const BATCH_ROWS: usize = 1024;

const DAMAGED: &str = "its Parquet data is damaged or cut short";

#[derive(Clone)]
struct ParquetRows {
    file: Arc<SerializedFileReader<InputFile>>,
    length: u64,
    watcher: Arc<dyn Watcher>,
    /// One for each column.
    fields: Vec<Field>,
    /// One for each leaf.
    meanings: Vec<Meaning>,
    columns: Vec<FileColumn>,
    notes: Notes,
}

pub fn open(
    input: InputFile,
    target: &TargetTable,
    watcher: Arc<dyn Watcher>,
) -> Result<Arc<dyn RowSource>> {
    let length = input.length;
    let file = guarded(|| SerializedFileReader::new(input))?;
    let schema = file.metadata().file_metadata().schema_descr();
    let fields = Field::all_of(schema.root_schema())?;
    ensure!(!fields.is_empty(), "it has no columns");
    let meanings: Vec<Meaning> = schema.columns().iter().map(|leaf| Meaning::of(leaf)).collect();
    let mut notes = Notes::new();
    let given: Vec<String> = fields.iter().map(|field| field.name.clone()).collect();
    let mut columns = Vec::new();
    for (name, field) in names::distinct(&given, &mut notes).into_iter().zip(&fields) {
        let meaning = field.as_leaf().map(|leaf| meanings[leaf]);
        if matches!(meaning, Some(Meaning::Timestamp { is_utc: true, .. })) {
            notes.push(format!("the times of {name} are in UTC"));
        }
        columns.push(FileColumn {
            name,
            kind: meaning.map_or(ColumnType::Text, Meaning::column_type),
        });
    }
    target.check_names(&columns)?;
    Ok(Arc::new(ParquetRows {
        file: Arc::new(file),
        length,
        watcher,
        fields,
        meanings,
        columns,
        notes,
    }))
}

/// Calls into the `parquet` crate, which panics on some damage.
fn guarded<T>(call: impl FnOnce() -> Result<T, ParquetError>) -> Result<T> {
    let result = panic::catch_unwind(AssertUnwindSafe(call)).map_err(|_| anyhow!(DAMAGED))?;
    result.map_err(|error| match error {
        ParquetError::NYI(what) => {
            anyhow!("it uses a part of Parquet that is not supported: {what}")
        }
        other => anyhow!(other).context(DAMAGED),
    })
}

impl ParquetRows {
    /// The same file, with the numbers of one column as their digits.
    fn with_digits_in(&self, column: usize, leaf: usize) -> Pass {
        let mut revised = self.clone();
        revised.meanings[leaf] = self.meanings[leaf].as_digits();
        revised.columns[column].kind = ColumnType::Text;
        let name = &self.columns[column].name;
        revised.notes.push(format!(
            "{name} is read as text, because neither INTEGER nor REAL holds all its digits"
        ));
        Pass::Misfit(Arc::new(revised))
    }

    /// The readers of the leaves of a row group. A column that is not wanted is read only if its type is in doubt.
    fn readers(&self, group: usize, wanted: &[bool]) -> Result<Vec<Option<LeafReader>>> {
        let group = guarded(|| self.file.get_row_group(group))?;
        let schema = self.file.metadata().file_metadata().schema_descr();
        let mut readers = Vec::new();
        for (field, &is_wanted) in self.fields.iter().zip(wanted) {
            let is_read =
                is_wanted || field.as_leaf().is_some_and(|leaf| self.meanings[leaf].may_misfit());
            for leaf in field.leaves.clone() {
                let reader =
                    is_read.then(|| guarded(|| group.get_column_reader(leaf))).transpose()?;
                readers.push(
                    reader.map(|it| LeafReader::new(it, &schema.column(leaf), self.meanings[leaf])),
                );
            }
        }
        Ok(readers)
    }

    /// Takes the next row from the batch that `readers` hold. `documents` has room for the JSON of each column.
    fn push_row(
        &self,
        readers: &mut [Option<LeafReader>],
        documents: &mut [Vec<u8>],
        out: &mut ChunkWriter<'_>,
        row: u64,
    ) -> Result<()> {
        for (field, document) in self.fields.iter().zip(&mut *documents) {
            if field.as_leaf().is_none() && readers[field.leaves.start].is_some() {
                document.clear();
                field.write_json(readers, document).context(DAMAGED)?;
            }
        }
        let mut rest = readers;
        let values = self.fields.iter().zip(&*documents).map_while(|(field, document)| {
            Some(match rest.split_off_mut(..field.leaves.len())? {
                [Some(reader)] if field.as_leaf().is_some() => reader.next_value(),
                _ if matches!(&document[..], b"" | b"null") => ValueRef::Null,
                _ => ValueRef::Text(document),
            })
        });
        out.push(values, row).map(drop)
    }
}

impl RowSource for ParquetRows {
    fn columns(&self) -> &[FileColumn] {
        &self.columns
    }

    fn read(&self, out: &mut ChunkWriter<'_>) -> Result<Pass> {
        let (progress, metadata) =
            (self.watcher.begin("importing", self.length), self.file.metadata());
        let bytes_in_row = self.length as f64 / metadata.file_metadata().num_rows().max(1) as f64;
        let (mut rows, mut not_numbers, mut documents) =
            (0, 0, vec![Vec::new(); self.fields.len()]);
        for (group, description) in metadata.row_groups().iter().enumerate() {
            let mut readers = self.readers(group, out.wanted)?;
            let mut left = usize::try_from(description.num_rows()).context(DAMAGED)?;
            while left > 0 {
                let count = left.min(BATCH_ROWS);
                left -= count;
                for reader in readers.iter_mut().flatten() {
                    ensure!(guarded(|| reader.read(count))? == count, DAMAGED);
                    not_numbers += reader.values.not_numbers;
                }
                for (column, field) in self.fields.iter().enumerate() {
                    let has_misfit = |&leaf: &usize| {
                        readers[leaf].as_ref().is_some_and(|it| it.values.has_misfit)
                    };
                    if let Some(leaf) = field.as_leaf().filter(has_misfit) {
                        return Ok(self.with_digits_in(column, leaf));
                    }
                }
                for _ in 0..count {
                    rows += 1;
                    self.push_row(&mut readers, &mut documents, out, rows)?;
                }
                progress((rows as f64 * bytes_in_row) as u64)?;
            }
        }
        let nulls = (not_numbers > 0).then(|| format!("NaN became NULL: {not_numbers} in all"));
        Ok(Pass::Complete { rows, notes: self.notes.iter().cloned().chain(nulls).collect() })
    }

    fn place(&self, row: u64) -> Result<String> {
        Ok(format!("row {row}"))
    }
}

impl Length for InputFile {
    fn len(&self) -> u64 {
        self.length
    }
}

impl ChunkReader for InputFile {
    type T = BufReader<InputReader>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(BufReader::new(self.unbuffered(start)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        let bytes = self.bytes(start, length as u64)?;
        if bytes.len() < length {
            return Err(ParquetError::EOF(format!("{length} bytes are missing at {start}")));
        }
        Ok(bytes.into())
    }
}
