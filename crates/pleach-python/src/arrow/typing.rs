//! Gives a column of dynamically typed values one Arrow type: the first candidate that holds them all.

use std::sync::Arc;

use arrow_array::builder::LargeBinaryBuilder;
use arrow_array::types::{
    Date32Type, Float64Type, Time64MicrosecondType, TimestampMicrosecondType,
    TimestampNanosecondType,
};
use arrow_array::{
    ArrayRef, ArrowPrimitiveType, BooleanArray, Float64Array, Int64Array, LargeBinaryArray,
    LargeStringArray, NullArray, PrimitiveArray,
};
use arrow_buffer::{OffsetBuffer, ScalarBuffer};
use arrow_schema::{DataType, TimeUnit};
use pleach::types::ValueRef;

use super::chunk::{Chunk, Classes};
use super::iso::{self, Zone};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ColumnType {
    Null,
    Boolean,
    Integer,
    Real,
    Date,
    Time,
    Microseconds(Zone),
    Nanoseconds(Zone),
    Text,
    Binary,
}

/// Whether more values may follow those that decide the type.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sample {
    Whole,
    Part,
}

/// The type for a column with these chunks, and its arrays.
pub fn settle(
    declared: Option<&str>,
    chunks: &[&Chunk],
    sample: Sample,
) -> (ColumnType, Vec<ArrayRef>) {
    use ColumnType::*;
    let has_values = chunks.iter().any(|chunk| !chunk.has_only(Classes::NULL));
    let by_values: &[_] = match (has_values, sample) {
        (true, _) => &[Integer, Real, Text, Binary],
        (false, Sample::Whole) => &[Null],
        (false, Sample::Part) => &[Text],
    };
    let candidates =
        suggested(declared.unwrap_or_default(), has_values, sample).iter().chain(by_values);
    let mut attempts = candidates
        .map(|&it| Some((it, chunks.iter().map(|chunk| it.array(chunk)).collect::<Option<_>>()?)));
    attempts.find_map(|attempt| attempt).expect("the last candidate holds any value")
}

/// What a declared type suggests: by its name for dates and truth values, and otherwise by its affinity.
fn suggested(declared: &str, has_values: bool, sample: Sample) -> &'static [ColumnType] {
    use ColumnType::*;
    const TIMESTAMPS: &[ColumnType] = &[
        Microseconds(Zone::Local),
        Microseconds(Zone::Utc),
        Nanoseconds(Zone::Local),
        Nanoseconds(Zone::Utc),
    ];
    let declared = declared.to_ascii_uppercase();
    let has = |parts: &[&str]| parts.iter().any(|part| declared.contains(part));
    match declared.split([' ', '(']).next().unwrap_or_default() {
        "" | "ANY" => &[],
        "BOOL" | "BOOLEAN" => &[Boolean],
        "DATE" => &[Date, Microseconds(Zone::Local)],
        "TIME" => &[Time],
        "DATETIME" | "TIMESTAMP" | "TIMESTAMPTZ" => TIMESTAMPS,
        _ if has(&["INT"]) => &[Integer],
        _ if has(&["CHAR", "CLOB", "TEXT"]) => &[Text],
        _ if has(&["BLOB"]) => {
            if has_values {
                &[]
            } else {
                &[Binary]
            }
        }
        // A NUMERIC column stores a whole number as an integer, so a real may come at any time.
        _ if has(&["REAL", "FLOA", "DOUB"]) || !has_values || sample == Sample::Part => &[Real],
        _ => &[],
    }
}

impl ColumnType {
    pub fn data_type(self) -> DataType {
        match self {
            ColumnType::Null => DataType::Null,
            ColumnType::Boolean => DataType::Boolean,
            ColumnType::Integer => DataType::Int64,
            ColumnType::Real => DataType::Float64,
            ColumnType::Date => DataType::Date32,
            ColumnType::Time => DataType::Time64(TimeUnit::Microsecond),
            ColumnType::Microseconds(zone) => {
                DataType::Timestamp(TimeUnit::Microsecond, zone.name())
            }
            ColumnType::Nanoseconds(zone) => DataType::Timestamp(TimeUnit::Nanosecond, zone.name()),
            ColumnType::Text => DataType::LargeUtf8,
            ColumnType::Binary => DataType::LargeBinary,
        }
    }

    /// `None` if some value would not be kept exactly.
    pub fn array(self, chunk: &Chunk) -> Option<ArrayRef> {
        let numbers = || chunk.words.slice(1, chunk.len());
        Some(match self {
            ColumnType::Null if chunk.has_only(Classes::NULL) => {
                Arc::new(NullArray::new(chunk.len()))
            }
            ColumnType::Boolean => {
                Arc::new(BooleanArray::from(converted(chunk, truth).collect::<Option<Vec<_>>>()?))
            }
            ColumnType::Integer if chunk.has_only(Classes::INTEGER) => {
                Arc::new(Int64Array::new(numbers(), chunk.nulls()))
            }
            ColumnType::Real if chunk.has_only(Classes::REAL) => Arc::new(Float64Array::new(
                ScalarBuffer::from(numbers().into_inner()),
                chunk.nulls(),
            )),
            ColumnType::Real => self.primitive::<Float64Type>(chunk, exact_real)?,
            ColumnType::Date => self.primitive::<Date32Type>(chunk, |it| iso::days(text(it)?))?,
            ColumnType::Time => self.primitive::<Time64MicrosecondType>(chunk, |it| {
                iso::microseconds_of_day(text(it)?)
            })?,
            ColumnType::Microseconds(zone) => self
                .primitive::<TimestampMicrosecondType>(chunk, |it| {
                    iso::since_epoch(text(it)?, zone, TimeUnit::Microsecond)
                })?,
            ColumnType::Nanoseconds(zone) => self
                .primitive::<TimestampNanosecondType>(chunk, |it| {
                    iso::since_epoch(text(it)?, zone, TimeUnit::Nanosecond)
                })?,
            ColumnType::Text if !chunk.present.contains(Classes::BLOB) => {
                Arc::new(LargeStringArray::try_from_binary(binary(chunk)).ok()?)
            }
            ColumnType::Binary => Arc::new(binary(chunk)),
            ColumnType::Null | ColumnType::Integer | ColumnType::Text => return None,
        })
    }

    fn primitive<T: ArrowPrimitiveType>(
        self,
        chunk: &Chunk,
        convert: impl Fn(ValueRef<'_>) -> Option<T::Native>,
    ) -> Option<ArrayRef> {
        let values = converted(chunk, convert)
            .map(|it| it.map(Option::unwrap_or_default))
            .collect::<Option<Vec<_>>>()?;
        Some(Arc::new(
            PrimitiveArray::<T>::new(values.into(), chunk.nulls()).with_data_type(self.data_type()),
        ))
    }
}

/// `Some(None)` for each NULL, and `None` for each value that does not convert.
fn converted<T>(
    chunk: &Chunk,
    convert: impl Fn(ValueRef<'_>) -> Option<T>,
) -> impl Iterator<Item = Option<Option<T>>> {
    chunk.values().map(move |value| {
        if let ValueRef::Null = value { Some(None) } else { convert(value).map(Some) }
    })
}

/// A number is given as its text.
fn binary(chunk: &Chunk) -> LargeBinaryArray {
    if chunk.has_only(Classes::TEXT | Classes::BLOB) {
        return LargeBinaryArray::new(
            OffsetBuffer::new(chunk.words.clone()),
            chunk.bytes.clone(),
            chunk.nulls(),
        );
    }
    let mut builder = LargeBinaryBuilder::with_capacity(chunk.len(), chunk.bytes.len());
    chunk.values().for_each(|value| builder.append_option(value.to_text()));
    builder.finish()
}

fn truth(value: ValueRef<'_>) -> Option<bool> {
    if let ValueRef::Integer(integer @ (0 | 1)) = value { Some(integer == 1) } else { None }
}

fn exact_real(value: ValueRef<'_>) -> Option<f64> {
    match value {
        ValueRef::Real(real) => Some(real),
        ValueRef::Integer(integer) => {
            Some(integer as f64).filter(|real| *real as i128 == i128::from(integer))
        }
        _ => None,
    }
}

fn text(value: ValueRef<'_>) -> Option<&[u8]> {
    if let ValueRef::Text(text) = value { Some(text) } else { None }
}
