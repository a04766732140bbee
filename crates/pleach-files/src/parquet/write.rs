//! Writes the rows of a result as a Parquet file.
//!
//! A column of Parquet has one type, and in SQL any row may bring another. So the rows wait in a temporary file until
//! the last has been seen, and each column then gets the narrowest type that holds all its values.

use std::io::{self, BufRead, BufReader, BufWriter, IntoInnerError, Read, Seek, Write};
use std::sync::Arc;

use anyhow::Result;
use parquet::basic::{Compression, LogicalType, Repetition, Type as Physical};
use parquet::data_type::{ByteArray, ByteArrayType, DoubleType, Int64Type};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};
use parquet::schema::types::Type;
use pleach::types::ValueRef;

use crate::cell::number::{CellKind, CellNumber};
use crate::names;
use crate::source::{ColumnType, Notes};
use crate::temporary::TempFile;

/// A row group is held in memory, and ends at whichever of these it reaches first.
const GROUP_ROWS: usize = 1 << 17;
const GROUP_BYTES: usize = 32 << 20;

pub struct ParquetWriter {
    columns: Vec<ResultColumn>,
    /// Each value as a tag, a word, and the bytes of a text or a blob.
    spool: BufWriter<TempFile>,
    notes: Notes,
}

struct ResultColumn {
    name: String,
    /// Its type if it has no values.
    declared: ColumnType,
    numbers: CellKind,
    has_texts: bool,
    /// A text that is not UTF-8 counts as a blob.
    has_blobs: bool,
}

/// The values of one column of a row group.
#[derive(Default)]
struct ColumnValues {
    /// 1 for a row that has a value, and 0 for NULL.
    definitions: Vec<i16>,
    integers: Vec<i64>,
    reals: Vec<f64>,
    bytes: Vec<ByteArray>,
}

impl ParquetWriter {
    /// Takes the name and the declared type of each column.
    pub fn new<'a>(columns: impl Iterator<Item = (&'a str, Option<&'a str>)>) -> Result<Self> {
        let (given, types): (Vec<_>, Vec<_>) =
            columns.map(|(name, it)| (name.to_owned(), it)).unzip();
        let mut notes = Notes::new();
        let column = |(name, declared): (String, Option<&str>)| ResultColumn {
            name,
            declared: declared.and_then(ColumnType::declared).unwrap_or(ColumnType::Text),
            numbers: CellKind::Empty,
            has_texts: false,
            has_blobs: false,
        };
        let columns =
            names::distinct(&given, &mut notes).into_iter().zip(types).map(column).collect();
        Ok(Self { columns, spool: BufWriter::new(TempFile::new()?), notes })
    }

    pub fn push(&mut self, row: &[ValueRef<'_>]) -> io::Result<()> {
        for (column, &value) in self.columns.iter_mut().zip(row) {
            column.add(value);
            let (tag, word, bytes) = match value {
                ValueRef::Null => (b'n', 0, &[][..]),
                ValueRef::Integer(integer) => (b'i', integer.cast_unsigned(), &[][..]),
                ValueRef::Real(real) => (b'r', real.to_bits(), &[][..]),
                ValueRef::Text(bytes) | ValueRef::Blob(bytes) => (b'b', bytes.len() as u64, bytes),
            };
            [&[tag][..], &word.to_le_bytes(), bytes]
                .iter()
                .try_for_each(|it| self.spool.write_all(it))?;
        }
        Ok(())
    }

    /// Writes the whole file, and tells of the columns whose values did not keep their types.
    pub fn finish(mut self, out: &mut dyn Write) -> Result<Notes> {
        let mut spool = self.spool.into_inner().map_err(IntoInnerError::into_error)?.file;
        spool.rewind()?;
        let mut spool = BufReader::new(spool);
        let fields = self.columns.iter().map(ResultColumn::field).collect::<Result<_>>()?;
        let schema = Type::group_type_builder("schema").with_fields(fields).build()?;
        let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
        let mut file =
            SerializedFileWriter::new(Vec::new(), Arc::new(schema), Arc::new(properties))?;
        let types: Vec<ColumnType> = self.columns.iter().map(ResultColumn::column_type).collect();
        while !spool.fill_buf()?.is_empty() {
            let mut group = file.next_row_group()?;
            for (values, &kind) in read_group(&mut spool, &types)?.into_iter().zip(&types) {
                group.next_column()?.map(|column| values.write(kind, column)).transpose()?;
            }
            group.close()?;
            file.flush()?;
            out.write_all(&std::mem::take(file.inner_mut()))?;
        }
        out.write_all(&file.into_inner()?)?;
        self.notes.extend(self.columns.iter().filter_map(ResultColumn::note));
        Ok(self.notes)
    }
}

impl ResultColumn {
    fn add(&mut self, value: ValueRef<'_>) {
        match value {
            ValueRef::Null => {}
            ValueRef::Integer(it) => {
                self.numbers = self.numbers.widened(Some(CellNumber::Integer(it)))
            }
            ValueRef::Real(it) => self.numbers = self.numbers.widened(Some(CellNumber::Real(it))),
            ValueRef::Text(text) if str::from_utf8(text).is_ok() => self.has_texts = true,
            _ => self.has_blobs = true,
        }
    }

    fn column_type(&self) -> ColumnType {
        match self.numbers {
            _ if self.has_blobs => ColumnType::Blob,
            _ if self.has_texts => ColumnType::Text,
            CellKind::Empty => self.declared,
            CellKind::Integer | CellKind::LongInteger => ColumnType::Integer,
            CellKind::Real => ColumnType::Real,
            CellKind::Text => ColumnType::Text,
        }
    }

    fn note(&self) -> Option<String> {
        let form = match (self.column_type(), self.numbers != CellKind::Empty) {
            (ColumnType::Blob, has_numbers) if has_numbers || self.has_texts => "bytes",
            (ColumnType::Text, true) => "text",
            _ => return None,
        };
        Some(format!("{} has values of several types, and was written as {form}", self.name))
    }

    fn field(&self) -> Result<Arc<Type>> {
        let (physical, logical) = match self.column_type() {
            ColumnType::Integer => (Physical::INT64, None),
            ColumnType::Real => (Physical::DOUBLE, None),
            ColumnType::Text => (Physical::BYTE_ARRAY, Some(LogicalType::String)),
            ColumnType::Blob | ColumnType::Mixed => (Physical::BYTE_ARRAY, None),
        };
        let field = Type::primitive_type_builder(&self.name, physical).with_logical_type(logical);
        Ok(Arc::new(field.with_repetition(Repetition::OPTIONAL).build()?))
    }
}

fn read_group(spool: &mut impl BufRead, types: &[ColumnType]) -> io::Result<Vec<ColumnValues>> {
    let mut columns: Vec<_> = types.iter().map(|_| ColumnValues::default()).collect();
    let (mut rows, mut bytes) = (0, 0);
    while rows < GROUP_ROWS && bytes < GROUP_BYTES && !spool.fill_buf()?.is_empty() {
        for (column, &kind) in columns.iter_mut().zip(types) {
            bytes += column.read_one(spool, kind)?;
        }
        rows += 1;
    }
    Ok(columns)
}

impl ColumnValues {
    /// Returns about how much memory the value takes.
    fn read_one(&mut self, spool: &mut impl Read, kind: ColumnType) -> io::Result<usize> {
        let mut head = [0; 9];
        spool.read_exact(&mut head)?;
        let [tag, word @ ..] = head;
        let (integer, real) = (i64::from_le_bytes(word), f64::from_le_bytes(word));
        self.definitions.push((tag != b'n').into());
        match (tag, kind) {
            (b'n', _) => {}
            (b'i', ColumnType::Integer) => self.integers.push(integer),
            (b'i', ColumnType::Real) => self.reals.push(integer as f64),
            (b'r', ColumnType::Real) => self.reals.push(real),
            (b'i', _) => self.bytes.push(integer.to_string().into_bytes().into()),
            (b'r', _) => self.bytes.push(format!("{real:?}").into_bytes().into()),
            _ => {
                let mut bytes = vec![0; integer as usize];
                spool.read_exact(&mut bytes)?;
                self.bytes.push(bytes.into());
                return Ok(size_of::<ByteArray>() + integer as usize);
            }
        }
        Ok(head.len())
    }

    fn write(
        self,
        kind: ColumnType,
        mut column: SerializedColumnWriter<'_>,
    ) -> parquet::errors::Result<()> {
        let levels = Some(&self.definitions[..]);
        match kind {
            ColumnType::Integer => {
                column.typed::<Int64Type>().write_batch(&self.integers, levels, None)
            }
            ColumnType::Real => column.typed::<DoubleType>().write_batch(&self.reals, levels, None),
            _ => column.typed::<ByteArrayType>().write_batch(&self.bytes, levels, None),
        }?;
        column.close()
    }
}
