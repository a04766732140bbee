//! The row encoding: a list of values, any of which is found in constant time.
//!
//! ```text
//! header   1 byte: the field count times 4, plus log2 of the offset width
//! count    2 bytes, only if the header's count is 63
//! ends     for each field, where its data ends: 1, 2 or 4 bytes
//! classes  for each field, 2 bits: integer, real, text or blob
//! data     the fields, one after another
//! ```
//!
//! Everything is little-endian. An integer takes 0 to 8 bytes, and is read by loading the 8 bytes
//! that *end* with it and shifting out those before it. A real of 8 bytes is its bits, a shorter
//! one is a whole number stored as an integer, and an empty one is NULL. A longer field of that
//! class is a [`Reference`]. A row that has one says 3 for its width, and has offsets of 4 bytes.

mod place;
mod reference;

pub use place::FieldPlace;
pub use reference::{Field, FieldExtent, LongClass, Reference, has_references};

use crate::convert::identical_integer;
use crate::{MAX_LENGTH, Malformed, SizeError, ValueRef, reserve};

const INTEGER: u8 = 0;
const REAL: u8 = 1;
const TEXT: u8 = 2;
const BLOB: u8 = 3;
const CLASSES_PER_BYTE: usize = 4;
/// The count in a header that says the true count follows it.
const LONG_COUNT: usize = 63;
/// The width in the header of a row that has references.
const WITH_REFERENCES: u8 = 3;
const WORD: usize = size_of::<u64>();

/// Reads one field of a row; `None` if the row was stored with fewer.
#[inline(always)]
pub fn field(bytes: &[u8], index: usize) -> Result<Option<ValueRef<'_>>, Malformed> {
    Row::parse(bytes)?.field(index)
}

/// A row whose header has been read.
#[derive(Debug, Clone, Copy)]
pub struct Row<'a> {
    bytes: &'a [u8],
    count: usize,
    width_log2: u8,
    ends_at: usize,
    classes_at: usize,
    data_at: usize,
}

impl<'a> Row<'a> {
    /// Reads the header. Each field is checked when it is read.
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Malformed> {
        let header = *bytes.first().ok_or(Malformed::Row)?;
        let width_log2 = (header & 3).min(2);
        let (count, ends_at) = match usize::from(header >> 2) {
            LONG_COUNT => (usize::from(u16::from_le_bytes(array_at(bytes, 1)?)), 3),
            count => (count, 1),
        };
        let classes_at = ends_at + (count << width_log2);
        let data_at = classes_at + count.div_ceil(CLASSES_PER_BYTE);
        Ok(Row { bytes, count, width_log2, ends_at, classes_at, data_at })
    }

    /// The number of stored fields.
    #[inline]
    pub fn len(&self) -> usize {
        self.count
    }

    /// Whether no field is stored.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Reads one field, which must be no reference; `None` if the row was stored with fewer.
    #[inline(always)]
    pub fn field(&self, index: usize) -> Result<Option<ValueRef<'a>>, Malformed> {
        if index >= self.count { Ok(None) } else { self.stored_field(index).map(Some) }
    }

    /// Reads every field in turn.
    #[inline]
    pub fn fields(self) -> impl ExactSizeIterator<Item = Result<ValueRef<'a>, Malformed>> {
        (0..self.count).map(move |index| self.stored_field(index))
    }

    #[inline(always)]
    fn stored_field(&self, index: usize) -> Result<ValueRef<'a>, Malformed> {
        let (start, end) = self.span(index)?;
        let through_field = self.bytes.get(..self.data_at + end).ok_or(Malformed::Row)?;
        let data = through_field.get(self.data_at + start..).ok_or(Malformed::Row)?;
        match (self.class(index)?, data.len()) {
            (INTEGER, length @ ..=WORD) => {
                Ok(ValueRef::Integer(last_integer(through_field, length)))
            }
            (TEXT, _) => Ok(ValueRef::Text(data)),
            (BLOB, _) => Ok(ValueRef::Blob(data)),
            (REAL, WORD) => Ok(ValueRef::real(f64::from_le_bytes(array_at(data, 0)?))),
            (REAL, 0) => Ok(ValueRef::Null),
            (REAL, length @ ..WORD) => {
                Ok(ValueRef::Real(last_integer(through_field, length) as f64))
            }
            _ => Err(Malformed::Row),
        }
    }

    #[inline(always)]
    fn class(&self, index: usize) -> Result<u8, Malformed> {
        let [classes] = array_at(self.bytes, self.classes_at + index / CLASSES_PER_BYTE)?;
        Ok(classes >> (index % CLASSES_PER_BYTE * 2) & 3)
    }

    /// Where a field starts and ends in the data. The end before it comes in the same load.
    #[inline(always)]
    fn span(&self, index: usize) -> Result<(usize, usize), Malformed> {
        let (start, end) = match self.width_log2 {
            0 => {
                let [start, end] = array_at(self.bytes, self.ends_at + index - 1)?;
                (start.into(), end.into())
            }
            1 => {
                let at = self.ends_at + 2 * index;
                let read = |at| array_at(self.bytes, at).map(u16::from_le_bytes);
                (read(at.saturating_sub(2))?.into(), read(at)?.into())
            }
            _ => {
                let at = self.ends_at + 4 * index;
                let read = |at| array_at(self.bytes, at).map(u32::from_le_bytes);
                (read(at.saturating_sub(4))? as usize, read(at)? as usize)
            }
        };
        Ok((if index == 0 { 0 } else { start }, end))
    }
}

#[inline(always)]
fn array_at<const N: usize>(bytes: &[u8], at: usize) -> Result<[u8; N], Malformed> {
    bytes.get(at..at + N).and_then(|bytes| bytes.try_into().ok()).ok_or(Malformed::Row)
}

/// The signed integer in the last `length` bytes.
#[inline(always)]
fn last_integer(bytes: &[u8], length: usize) -> i64 {
    let word = match bytes.last_chunk() {
        Some(word) => i64::from_le_bytes(*word),
        None => bytes.iter().fold(0u64, |word, &byte| word >> 8 | u64::from(byte) << 56) as i64,
    };
    let integer = word.wrapping_shr((8 * (WORD - length)) as u32);
    if length == 0 { 0 } else { integer }
}

/// The fewest bytes that hold the integer with its sign: at least one.
#[inline]
fn signed_length(integer: i64) -> usize {
    (i64::BITS - (integer ^ integer >> 63).leading_zeros()) as usize / 8 + 1
}

/// Builds rows a field at a time. Its buffers are kept from one row to the next.
#[derive(Debug, Clone, Default)]
pub struct RowWriter {
    ends: Vec<usize>,
    classes: Vec<u8>,
    data: Vec<u8>,
    has_references: bool,
}

impl RowWriter {
    /// A writer with no fields.
    pub fn new() -> Self {
        Self::default()
    }

    /// Forgets the fields pushed so far.
    #[inline]
    pub fn clear(&mut self) {
        self.ends.clear();
        self.classes.clear();
        self.data.clear();
        self.has_references = false;
    }

    /// Adds the next field.
    #[inline]
    pub fn push(&mut self, value: ValueRef<'_>) {
        match value {
            ValueRef::Null => self.end_field(REAL),
            ValueRef::Integer(integer) => {
                self.push_word(
                    INTEGER,
                    integer,
                    signed_length(integer) - usize::from(integer == 0),
                );
            }
            ValueRef::Real(real) => match identical_integer(real).map(|i| (i, signed_length(i))) {
                Some((integer, length @ ..WORD)) => self.push_word(REAL, integer, length),
                _ => self.push_word(REAL, real.to_bits() as i64, WORD),
            },
            ValueRef::Text(text) => self.push_bytes(TEXT, text),
            ValueRef::Blob(blob) => self.push_bytes(BLOB, blob),
        }
    }

    /// Appends the row to `out`, and leaves the writer ready for the next.
    #[inline]
    pub fn finish(&mut self, out: &mut Vec<u8>) -> Result<(), SizeError> {
        let result = self.append_header(self.data.len(), out);
        if result.is_ok() {
            out.extend_from_slice(&self.data);
        }
        self.clear();
        result
    }

    /// Appends a whole row to `out`. One that is too big is refused before a long value is copied.
    #[inline]
    pub fn write<'a>(
        &mut self,
        values: impl IntoIterator<Item = ValueRef<'a>, IntoIter: Clone>,
        out: &mut Vec<u8>,
    ) -> Result<(), SizeError> {
        self.clear();
        let values = values.into_iter();
        for value in values.clone() {
            if value.is_long() {
                let written = self.write_long(&values.collect::<Vec<_>>(), out);
                self.clear();
                return written;
            }
            self.push(value);
        }
        self.finish(out)
    }

    /// Gathers only the numbers in `data`. Texts and blobs go straight to `out`.
    #[cold]
    fn write_long(&mut self, values: &[ValueRef<'_>], out: &mut Vec<u8>) -> Result<(), SizeError> {
        self.clear();
        for &value in values {
            match value {
                ValueRef::Text(_) => self.end_field(TEXT),
                ValueRef::Blob(_) => self.end_field(BLOB),
                other => self.push(other),
            }
        }
        let (number_ends, mut bytes) = (self.ends.clone(), 0usize);
        for (end, value) in self.ends.iter_mut().zip(values) {
            bytes = bytes.saturating_add(value.byte_length());
            *end = end.saturating_add(bytes);
        }
        self.append_header(self.data.len().saturating_add(bytes), out)?;
        let mut start = 0;
        for (&value, end) in values.iter().zip(number_ends) {
            out.extend_from_slice(match value {
                ValueRef::Text(bytes) | ValueRef::Blob(bytes) => bytes,
                _ => &self.data[std::mem::replace(&mut start, end)..end],
            });
        }
        Ok(())
    }

    /// Appends what comes before `data_length` bytes of data.
    #[inline]
    fn append_header(&self, data_length: usize, out: &mut Vec<u8>) -> Result<(), SizeError> {
        let count = u16::try_from(self.ends.len()).map_err(|_| SizeError::TooBig)?;
        let width_log2 = match data_length {
            0..=MAX_LENGTH if self.has_references => WITH_REFERENCES,
            0..=0xFF => 0,
            0x100..=0xFFFF => 1,
            0x1_0000..=MAX_LENGTH => {
                reserve(
                    out,
                    size_of::<u32>() * self.ends.len() + self.classes.len() + data_length,
                )?;
                2
            }
            _ => return Err(SizeError::TooBig),
        };
        out.push((self.ends.len().min(LONG_COUNT) as u8) << 2 | width_log2);
        if self.ends.len() >= LONG_COUNT {
            out.extend_from_slice(&count.to_le_bytes());
        }
        let ends = self.ends.iter();
        match width_log2 {
            0 => out.extend(ends.map(|&end| end as u8)),
            1 => out.extend(ends.flat_map(|&end| (end as u16).to_le_bytes())),
            _ => out.extend(ends.flat_map(|&end| (end as u32).to_le_bytes())),
        }
        out.extend_from_slice(&self.classes);
        Ok(())
    }

    /// Writes all 8 bytes and then truncates to `length`. That is one store, where a copy of
    /// `length` bytes would be a call.
    #[inline]
    fn push_word(&mut self, class: u8, word: i64, length: usize) {
        let end = self.data.len() + length;
        self.data.extend_from_slice(&word.to_le_bytes());
        self.data.truncate(end);
        self.end_field(class);
    }

    #[inline]
    fn push_bytes(&mut self, class: u8, bytes: &[u8]) {
        self.data.extend_from_slice(bytes);
        self.end_field(class);
    }

    #[inline]
    fn end_field(&mut self, class: u8) {
        let place = self.ends.len() % CLASSES_PER_BYTE;
        match self.classes.last_mut() {
            Some(classes) if place > 0 => *classes |= class << (2 * place),
            _ => self.classes.push(class),
        }
        self.ends.push(self.data.len());
    }
}
