//! Fields that stand for a long text or blob, which lies outside the row.
//!
//! ```text
//! class    1 byte: 2 for text, 3 for a blob
//! length   4 bytes
//! locator  the rest, at least 4 bytes: where the value is, in terms that the caller knows
//! ```

use std::ops::Range;

use super::{BLOB, REAL, Row, RowWriter, TEXT, WITH_REFERENCES, WORD};
use crate::{MAX_LENGTH, Malformed, ValueRef};

/// The classes whose values can be long.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LongClass {
    /// Text.
    Text,
    /// A blob.
    Blob,
}

/// What a row knows of a value that lies elsewhere.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Reference<'a> {
    /// The value's class.
    pub class: LongClass,
    /// Its length in bytes.
    pub length: u32,
    /// Where it is.
    pub locator: &'a [u8],
}

/// What a row holds for one column.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Field<'a> {
    /// The value itself.
    Value(ValueRef<'a>),
    /// A reference to it.
    Reference(Reference<'a>),
}

/// Where a field lies in its row. The row's header alone says that.
#[derive(Debug, Clone)]
pub struct FieldExtent {
    class: u8,
    /// Its bytes, counted from the start of the row.
    pub range: Range<usize>,
}

/// Whether the row that starts with `bytes` has any [`Reference`].
#[inline(always)]
pub fn has_references(bytes: &[u8]) -> bool {
    bytes.first().is_some_and(|header| header & 3 == WITH_REFERENCES)
}

impl LongClass {
    /// The class and the bytes of `value`, if it is a text or blob.
    pub fn of(value: ValueRef<'_>) -> Option<(LongClass, &[u8])> {
        match value {
            ValueRef::Text(bytes) => Some((LongClass::Text, bytes)),
            ValueRef::Blob(bytes) => Some((LongClass::Blob, bytes)),
            _ => None,
        }
    }

    /// The value of this class that has these bytes.
    pub fn value(self, bytes: &[u8]) -> ValueRef<'_> {
        match self {
            LongClass::Text => ValueRef::Text(bytes),
            LongClass::Blob => ValueRef::Blob(bytes),
        }
    }

    fn from_code(class: u8) -> Option<LongClass> {
        match class {
            TEXT => Some(LongClass::Text),
            BLOB => Some(LongClass::Blob),
            _ => None,
        }
    }
}

impl FieldExtent {
    /// The field's class, if it is a text or blob.
    pub fn long_class(&self) -> Option<LongClass> {
        LongClass::from_code(self.class)
    }

    fn is_reference(&self) -> bool {
        self.class == REAL && self.range.len() > WORD
    }
}

impl<'a> Reference<'a> {
    fn decode(bytes: &'a [u8]) -> Option<Self> {
        let (&class, rest) = bytes.split_first()?;
        let (&length, locator) = rest.split_first_chunk()?;
        let length = Some(u32::from_le_bytes(length)).filter(|&it| it as usize <= MAX_LENGTH)?;
        Some(Reference { class: LongClass::from_code(class)?, length, locator })
    }
}

impl<'a> Row<'a> {
    /// How many bytes come before the data of the first field.
    pub fn header_length(&self) -> usize {
        self.data_at
    }

    /// Where one of the stored fields lies.
    pub fn extent(&self, index: usize) -> Result<FieldExtent, Malformed> {
        let (start, end) =
            Some(self.span(index)?).filter(|it| it.0 <= it.1).ok_or(Malformed::Row)?;
        Ok(FieldExtent {
            class: self.class(index)?,
            range: self.data_at + start..self.data_at + end,
        })
    }

    /// As [`Row::field`], for a field that may be a reference.
    #[inline]
    pub fn field_or_reference(&self, index: usize) -> Result<Option<Field<'a>>, Malformed> {
        self.field(index).map(|value| value.map(Field::Value)).or_else(|malformed| {
            let extent = self.extent(index)?;
            let is_reference = extent.is_reference() && has_references(self.bytes);
            let bytes = self.bytes.get(extent.range).filter(|_| is_reference);
            Ok(Some(Field::Reference(bytes.and_then(Reference::decode).ok_or(malformed)?)))
        })
    }

    /// As [`Row::fields`], in a row that may have references.
    pub fn fields_or_references(self) -> impl Iterator<Item = Result<Field<'a>, Malformed>> {
        (0..self.count).filter_map(move |index| self.field_or_reference(index).transpose())
    }
}

impl RowWriter {
    /// Adds the next field, which may be a reference.
    pub fn push_field(&mut self, field: Field<'_>) {
        match field {
            Field::Value(value) => self.push(value),
            Field::Reference(Reference { class, length, locator }) => {
                self.data.push(if class == LongClass::Text { TEXT } else { BLOB });
                self.data.extend_from_slice(&length.to_le_bytes());
                self.push_bytes(REAL, locator);
                self.has_references = true;
            }
        }
    }

    /// Adds a field of another row, given the `bytes` in its `extent`.
    pub fn push_stored(&mut self, extent: &FieldExtent, bytes: &[u8]) {
        self.push_bytes(extent.class, bytes);
        self.has_references |= extent.is_reference();
    }
}
