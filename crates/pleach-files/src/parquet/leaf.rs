//! Reads one leaf column of a row group, a batch at a time.
//!
//! A leaf has an *entry* for each value, and one for each place where a field on its path is NULL or empty. The
//! definition level of an entry says how many of those fields are present. Its repetition level says at which list it
//! starts a new item, and is zero at the start of a row.

use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::errors::Result;
use parquet::schema::types::ColumnDescriptor;
use pleach::types::ValueRef;

use super::scalar::{Meaning, Scalars};

pub struct LeafReader {
    reader: ColumnReader,
    levels: Levels,
    /// The definition level of an entry that has a value.
    full_definition: i16,
    pub values: Scalars,
    next_entry: usize,
    next_value: usize,
}

/// Each is empty if it could only be zero.
#[derive(Default)]
struct Levels {
    definitions: Vec<i16>,
    repetitions: Vec<i16>,
}

impl LeafReader {
    pub fn new(reader: ColumnReader, leaf: &ColumnDescriptor, meaning: Meaning) -> Self {
        Self {
            reader,
            levels: Levels::default(),
            full_definition: leaf.max_def_level(),
            values: Scalars::new(meaning),
            next_entry: 0,
            next_value: 0,
        }
    }

    /// Replaces the batch by the entries of the next `rows`, and says how many rows there were.
    pub fn read(&mut self, rows: usize) -> Result<usize> {
        let (levels, values) = (&mut self.levels, &mut self.values);
        (self.next_entry, self.next_value) = (0, 0);
        values.clear();
        match &mut self.reader {
            ColumnReader::BoolColumnReader(it) => {
                levels.read(it, rows, |&it| values.push_integer(it.into()))
            }
            ColumnReader::Int32ColumnReader(it) => {
                levels.read(it, rows, |&it| values.push_integer(it.into()))
            }
            ColumnReader::Int64ColumnReader(it) => {
                levels.read(it, rows, |&it| values.push_integer(it.into()))
            }
            ColumnReader::Int96ColumnReader(it) => {
                levels.read(it, rows, |it| values.push_julian(it.data()))
            }
            ColumnReader::FloatColumnReader(it) => {
                levels.read(it, rows, |&it| values.push_real(it.into()))
            }
            ColumnReader::DoubleColumnReader(it) => {
                levels.read(it, rows, |&it| values.push_real(it))
            }
            ColumnReader::ByteArrayColumnReader(it) => {
                levels.read(it, rows, |it| values.push_bytes(it.data()))
            }
            ColumnReader::FixedLenByteArrayColumnReader(it) => {
                levels.read(it, rows, |it| values.push_bytes(it.data()))
            }
        }
    }

    /// That of the next entry.
    pub fn definition(&self) -> i16 {
        self.levels.definitions.get(self.next_entry).copied().unwrap_or(0)
    }

    /// That of the next entry, and zero after the last.
    pub fn repetition(&self) -> i16 {
        self.levels.repetitions.get(self.next_entry).copied().unwrap_or(0)
    }

    /// Takes an entry, and gives its place among `values` if it has one.
    pub fn advance(&mut self) -> Option<usize> {
        let has_value = self.definition() == self.full_definition;
        self.next_entry += 1;
        self.next_value += usize::from(has_value);
        has_value.then(|| self.next_value - 1)
    }

    pub fn next_value(&mut self) -> ValueRef<'_> {
        self.advance().map_or(ValueRef::Null, |place| self.values.get(place))
    }
}

impl Levels {
    fn read<T: DataType>(
        &mut self,
        reader: &mut ColumnReaderImpl<T>,
        rows: usize,
        take: impl FnMut(&T::T),
    ) -> Result<usize> {
        let (Self { definitions, repetitions }, mut values) = (self, Vec::new());
        definitions.clear();
        repetitions.clear();
        let (found, ..) =
            reader.read_records(rows, Some(definitions), Some(repetitions), &mut values)?;
        values.iter().for_each(take);
        Ok(found)
    }
}
