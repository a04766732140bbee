//! The values of an Arrow array, as SQL values.

use std::fmt::Write;
use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::temporal_conversions::{as_datetime, as_time};
use arrow_array::types::*;
use arrow_array::{Array, ArrayAccessor};
use arrow_schema::{DataType, TimeUnit};
use pleach::types::ValueRef;
use pyo3::{PyErr, PyResult};

use super::iso::{self, Zone};
use crate::error::{DataError, NotSupportedError};
use crate::values::Values;

/// A real keeps every decimal of so many digits.
const DIGITS_OF_A_REAL: u8 = 15;

/// Adds the value of one row to a list.
pub type Reader<'a> = Box<dyn Fn(usize, &mut Values) -> PyResult<()> + 'a>;
/// Writes the value of one row as JSON.
type JsonWriter<'a> = Box<dyn Fn(usize, &mut String) -> PyResult<()> + 'a>;

/// What a new column for values of this type is declared as.
pub fn declared_type(data_type: &DataType) -> &'static str {
    use DataType::*;
    match data_type {
        Null => "",
        Boolean => "BOOLEAN",
        Date32 | Date64 => "DATE",
        Time32(_) | Time64(_) => "TIME",
        Timestamp(..) => "TIMESTAMP",
        Float16 | Float32 | Float64 | Duration(_) => "REAL",
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => "BLOB",
        Decimal32(..=DIGITS_OF_A_REAL, _) | Decimal64(..=DIGITS_OF_A_REAL, _) => "NUMERIC",
        Decimal128(..=DIGITS_OF_A_REAL, _) | Decimal256(..=DIGITS_OF_A_REAL, _) => "NUMERIC",
        Dictionary(_, values) => declared_type(values),
        _ if data_type.is_integer() => "INTEGER",
        _ => "TEXT",
    }
}

pub fn reader(array: &dyn Array) -> PyResult<Reader<'_>> {
    let (read, nulls) = (reader_of_valid(array)?, array.logical_nulls());
    Ok(match nulls {
        Some(nulls) => {
            Box::new(
                move |row, out| {
                    if nulls.is_null(row) { out.push(ValueRef::Null) } else { read(row, out) }
                },
            )
        }
        None => read,
    })
}

fn reader_of_valid(array: &dyn Array) -> PyResult<Reader<'_>> {
    use TimeUnit::*;
    let zone = if let DataType::Timestamp(_, Some(_)) = array.data_type() {
        Zone::Utc
    } else {
        Zone::Local
    };
    Ok(match array.data_type() {
        DataType::Null => Box::new(|_, out| out.push(ValueRef::Null)),
        DataType::Boolean => plain(array.as_boolean(), |it| ValueRef::Integer(it.into())),
        DataType::Int8 => integers::<Int8Type>(array),
        DataType::Int16 => integers::<Int16Type>(array),
        DataType::Int32 => integers::<Int32Type>(array),
        DataType::Int64 => integers::<Int64Type>(array),
        DataType::UInt8 => integers::<UInt8Type>(array),
        DataType::UInt16 => integers::<UInt16Type>(array),
        DataType::UInt32 => integers::<UInt32Type>(array),
        DataType::UInt64 => integers::<UInt64Type>(array),
        DataType::Float16 => plain(array.as_primitive::<Float16Type>(), |it| real(it.into())),
        DataType::Float32 => plain(array.as_primitive::<Float32Type>(), |it| real(it.into())),
        DataType::Float64 => plain(array.as_primitive::<Float64Type>(), real),
        DataType::Utf8 => plain(array.as_string::<i32>(), ValueRef::from),
        DataType::LargeUtf8 => plain(array.as_string::<i64>(), ValueRef::from),
        DataType::Utf8View => plain(array.as_string_view(), ValueRef::from),
        DataType::Binary => plain(array.as_binary::<i32>(), ValueRef::Blob),
        DataType::LargeBinary => plain(array.as_binary::<i64>(), ValueRef::Blob),
        DataType::BinaryView => plain(array.as_binary_view(), ValueRef::Blob),
        DataType::FixedSizeBinary(_) => plain(array.as_fixed_size_binary(), ValueRef::Blob),
        DataType::Decimal32(..) => decimals::<Decimal32Type>(array),
        DataType::Decimal64(..) => decimals::<Decimal64Type>(array),
        DataType::Decimal128(..) => decimals::<Decimal128Type>(array),
        DataType::Decimal256(..) => decimals::<Decimal256Type>(array),
        DataType::Date32 => dates::<Date32Type>(array),
        DataType::Date64 => dates::<Date64Type>(array),
        DataType::Time32(Second) => times::<Time32SecondType>(array),
        DataType::Time32(Millisecond) => times::<Time32MillisecondType>(array),
        DataType::Time64(Microsecond) => times::<Time64MicrosecondType>(array),
        DataType::Time64(Nanosecond) => times::<Time64NanosecondType>(array),
        DataType::Timestamp(Second, _) => timestamps::<TimestampSecondType>(array, zone),
        DataType::Timestamp(Millisecond, _) => timestamps::<TimestampMillisecondType>(array, zone),
        DataType::Timestamp(Microsecond, _) => timestamps::<TimestampMicrosecondType>(array, zone),
        DataType::Timestamp(Nanosecond, _) => timestamps::<TimestampNanosecondType>(array, zone),
        DataType::Duration(Second) => seconds::<DurationSecondType>(array, 1.0),
        DataType::Duration(Millisecond) => seconds::<DurationMillisecondType>(array, 1e3),
        DataType::Duration(Microsecond) => seconds::<DurationMicrosecondType>(array, 1e6),
        DataType::Duration(Nanosecond) => seconds::<DurationNanosecondType>(array, 1e9),
        DataType::Dictionary(..) => {
            let dictionary = array.as_any_dictionary();
            let read = reader(dictionary.values())?;
            // With no values every key is NULL.
            let keys = if dictionary.values().is_empty() {
                Vec::new()
            } else {
                dictionary.normalized_keys()
            };
            Box::new(move |row, out| read(keys[row], out))
        }
        other => {
            let write = nested_writer(array)?.ok_or_else(|| {
                NotSupportedError::new_err(format!("the Arrow type {other} is not supported"))
            })?;
            Box::new(move |row, out| {
                let mut json = String::new();
                write(row, &mut json).and_then(|()| out.push(json.as_str().into()))
            })
        }
    })
}

fn plain<'a, A: ArrayAccessor + 'a>(
    array: A,
    convert: impl Fn(A::Item) -> ValueRef<'a> + 'a,
) -> Reader<'a> {
    Box::new(move |row, out| out.push(convert(array.value(row))))
}

fn real<'a>(real: f64) -> ValueRef<'a> {
    if real.is_nan() { ValueRef::Null } else { ValueRef::Real(real) }
}

fn integers<T: ArrowPrimitiveType<Native: TryInto<i64>>>(array: &dyn Array) -> Reader<'_> {
    let array = array.as_primitive::<T>();
    Box::new(|row, out| {
        let integer = array.value(row);
        out.push(ValueRef::Integer(integer.try_into().map_err(|_| out_of_range(integer))?))
    })
}

/// Exact text. The affinity of a `NUMERIC` column makes a number of it.
fn decimals<T: DecimalType>(array: &dyn Array) -> Reader<'_> {
    let array = array.as_primitive::<T>();
    Box::new(|row, out| out.push(array.value_as_string(row).as_str().into()))
}

fn seconds<T: ArrowPrimitiveType<Native = i64>>(
    array: &dyn Array,
    units_in_one: f64,
) -> Reader<'_> {
    plain(array.as_primitive::<T>(), move |units| ValueRef::Real(units as f64 / units_in_one))
}

fn dates<T: ArrowPrimitiveType<Native: Into<i64>>>(array: &dyn Array) -> Reader<'_> {
    spelt::<T>(array, |it| Some(as_datetime::<T>(it)?.date().to_string()))
}

fn times<T: ArrowPrimitiveType<Native: Into<i64>>>(array: &dyn Array) -> Reader<'_> {
    spelt::<T>(array, |it| as_time::<T>(it).map(iso::time_text))
}

fn timestamps<T: ArrowTimestampType>(array: &dyn Array, zone: Zone) -> Reader<'_> {
    spelt::<T>(array, move |it| Some(iso::timestamp_text(as_datetime::<T>(it)?, zone)))
}

fn spelt<'a, T: ArrowPrimitiveType<Native: Into<i64>>>(
    array: &'a dyn Array,
    spell: impl Fn(i64) -> Option<String> + 'a,
) -> Reader<'a> {
    let array = array.as_primitive::<T>();
    Box::new(move |row, out| {
        let units = array.value(row).into();
        out.push(spell(units).ok_or_else(|| out_of_range(units))?.as_str().into())
    })
}

fn out_of_range(value: impl std::fmt::Debug) -> PyErr {
    DataError::new_err(format!("the value {value:?} is out of range"))
}

/// For a list, a struct or a map, which is a list of structs. `None` for any other type.
fn nested_writer(array: &dyn Array) -> PyResult<Option<JsonWriter<'_>>> {
    fn list<'a>(
        items: &'a dyn Array,
        range: impl Fn(usize) -> Range<usize> + 'a,
    ) -> PyResult<JsonWriter<'a>> {
        let write = json_writer(items)?;
        Ok(Box::new(move |row, out| enclosed(out, ['[', ']'], range(row), &write)))
    }
    fn between<O: arrow_array::OffsetSizeTrait>(offsets: &[O]) -> impl Fn(usize) -> Range<usize> {
        |row| offsets[row].as_usize()..offsets[row + 1].as_usize()
    }
    Ok(Some(match array.data_type() {
        DataType::List(_) => {
            list(array.as_list::<i32>().values(), between(array.as_list::<i32>().value_offsets()))?
        }
        DataType::LargeList(_) => {
            list(array.as_list::<i64>().values(), between(array.as_list::<i64>().value_offsets()))?
        }
        DataType::Map(..) => {
            list(array.as_map().entries(), between(array.as_map().value_offsets()))?
        }
        &DataType::FixedSizeList(_, size) => {
            list(array.as_fixed_size_list().values(), move |row| {
                row * size as usize..(row + 1) * size as usize
            })?
        }
        DataType::Struct(fields) => {
            let writers: Vec<_> = array
                .as_struct()
                .columns()
                .iter()
                .map(|it| json_writer(it))
                .collect::<PyResult<_>>()?;
            Box::new(move |row, out| {
                enclosed(out, ['{', '}'], 0..fields.len(), |field, out| {
                    write_string(fields[field].name(), out);
                    out.push(':');
                    writers[field](row, out)
                })
            })
        }
        _ => return Ok(None),
    }))
}

fn json_writer(array: &dyn Array) -> PyResult<JsonWriter<'_>> {
    if let Some(write) = nested_writer(array)? {
        return Ok(Box::new(move |row, out| {
            if array.is_null(row) {
                out.push_str("null")
            } else {
                write(row, out)?
            }
            Ok(())
        }));
    }
    let (read, data_type) = (reader(array)?, array.data_type());
    Ok(Box::new(move |row, out| {
        let mut value = Values::default();
        read(row, &mut value)?;
        match value.first() {
            ValueRef::Null => out.push_str("null"),
            ValueRef::Integer(truth) if *data_type == DataType::Boolean => {
                out.push_str(if truth == 0 { "false" } else { "true" })
            }
            ValueRef::Real(real) if real.is_infinite() => {
                out.push_str(if real > 0.0 { "9e999" } else { "-9e999" })
            }
            ValueRef::Text(text) if !data_type.is_numeric() => {
                write_string(&String::from_utf8_lossy(text), out)
            }
            ValueRef::Blob(_) => {
                return Err(NotSupportedError::new_err(
                    "JSON cannot hold the bytes in a list or struct",
                ));
            }
            number => out.push_str(&String::from_utf8_lossy(&number.to_text().unwrap_or_default())),
        }
        Ok(())
    }))
}

fn enclosed(
    out: &mut String,
    [open, close]: [char; 2],
    items: Range<usize>,
    write: impl Fn(usize, &mut String) -> PyResult<()>,
) -> PyResult<()> {
    out.push(open);
    for item in items.clone() {
        out.push_str(if item == items.start { "" } else { "," });
        write(item, out)?;
    }
    out.push(close);
    Ok(())
}

fn write_string(text: &str, out: &mut String) {
    out.push('"');
    for character in text.chars() {
        match character {
            '"' | '\\' => out.extend(['\\', character]),
            ..' ' => drop(write!(out, "\\u{:04x}", character as u32)),
            _ => out.push(character),
        }
    }
    out.push('"');
}
