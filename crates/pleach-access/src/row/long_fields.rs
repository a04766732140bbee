//! Reads the long texts and blobs of a record only where they are needed.
//!
//! A table's record refers to each of them as a separate value. An index entry, and a record of
//! format 1, has them within itself, and is a long value of its tree. Such a record is *abridged* as
//! it is read: in the copy, a long field is a reference to its place in the record. Decoding then
//! treats both alike.

use std::ops::Range;

use pleach_tree::{LongValue, PIECE_BYTES, SeparateValue, Tree};
use pleach_value::row::{Field, Reference, Row, RowWriter};
use pleach_value::{LONG_LENGTH, MAX_LENGTH, Malformed, ValueRef};

use super::rope::Rope;
use crate::Result;
use crate::batch::Vector;

/// What a column gets of its field.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reading {
    Whole,
    /// For a reference, an empty value of its class.
    Elided,
    /// Elided only if it is a separate value, whose reference an update passes on to the new record.
    Carried,
    /// What the functions of these names give.
    Length,
    OctetLength,
}

/// Some fields of a record. It errs toward having too many: all from the 64th on share one bit.
#[derive(Clone, Copy, Default)]
pub(super) struct FieldSet(u64);

/// The fields that a decoder reads.
#[derive(Clone, Copy, Default)]
pub(crate) struct FieldNeeds {
    pub(super) decoded: FieldSet,
    /// Those of them whose long values go into a batch.
    pub(super) whole: FieldSet,
    /// Those that go with a part of the key, and must not become references.
    pub(super) keyed: FieldSet,
}

/// Where a reference's value is.
enum Location {
    Separate(Rope),
    /// From this offset on, in the record that was abridged.
    Within(LongValue, u32),
}

impl FieldSet {
    fn bit(field: usize) -> u64 {
        1 << field.min(u64::BITS as usize - 1)
    }

    fn has(self, field: usize) -> bool {
        self.0 & Self::bit(field) != 0
    }
}

impl FromIterator<usize> for FieldSet {
    fn from_iter<I: IntoIterator<Item = usize>>(fields: I) -> FieldSet {
        FieldSet(fields.into_iter().fold(0, |bits, field| bits | Self::bit(field)))
    }
}

impl FieldNeeds {
    /// Every field, but no long value.
    pub const OUTLINE: FieldNeeds =
        FieldNeeds { decoded: FieldSet(u64::MAX), whole: FieldSet(0), keyed: FieldSet(0) };

    /// How many bytes decoding `record` would bring from outside it.
    pub fn referred_bytes(&self, record: &[u8]) -> usize {
        let Some(row) = Row::parse(record).ok().filter(|_| self.whole.0 != 0) else { return 0 };
        let length = |field| match row.field_or_reference(field) {
            Ok(Some(Field::Reference(reference))) => reference.length as usize,
            _ => 0,
        };
        (0..row.len()).filter(|&field| self.whole.has(field)).map(length).sum()
    }

    /// Appends to `out` a record that has the needed fields of the record `long`. Pieces that hold
    /// only long fields or needless ones are not read.
    pub fn abridge(&self, tree: &Tree, long: &LongValue, out: &mut Vec<u8>) -> Result<()> {
        if long.bytes() <= PIECE_BYTES as u64 {
            return Ok(tree.read_range(long, 0..long.bytes(), out)?);
        }
        let mut window = RecordWindow { tree, long, start: 0, bytes: Vec::new() };
        let header_length = Row::parse(window.read(0..PIECE_BYTES)?)?.header_length();
        let header = window.read(0..header_length)?.to_vec();
        let (row, mut writer) = (Row::parse(&header)?, RowWriter::new());
        for field in 0..row.len() {
            let extent = row.extent(field)?;
            let Range { start, end } = extent.range;
            match extent.long_class() {
                _ if !self.decoded.has(field) && !self.keyed.has(field) => {
                    writer.push(ValueRef::Null)
                }
                Some(class)
                    if (LONG_LENGTH..=MAX_LENGTH).contains(&(end - start))
                        && !self.keyed.has(field) =>
                {
                    let locator = &[&long.encode()[..], &(start as u32).to_le_bytes()].concat();
                    let length = (end - start) as u32;
                    writer.push_field(Field::Reference(Reference { class, length, locator }));
                }
                _ => writer.push_stored(&extent, window.read(start..end)?),
            }
        }
        Ok(writer.finish(out)?)
    }
}

/// The part of a long record that was read last.
struct RecordWindow<'a> {
    tree: &'a Tree,
    long: &'a LongValue,
    start: usize,
    bytes: Vec<u8>,
}

impl RecordWindow<'_> {
    /// It reads on to the end of a piece, since the next fields are likely to be wanted too.
    fn read(&mut self, range: Range<usize>) -> Result<&[u8]> {
        if range.is_empty() {
            return Ok(&[]);
        }
        if range.start < self.start || range.end > self.start + self.bytes.len() {
            let end = self.long.bytes().min(range.end.next_multiple_of(PIECE_BYTES) as u64);
            self.start = range.start;
            self.bytes.clear();
            self.tree.read_range(self.long, range.start as u64..end, &mut self.bytes)?;
        }
        Ok(self
            .bytes
            .get(range.start - self.start..range.end - self.start)
            .ok_or(Malformed::Row)?)
    }
}

impl Location {
    fn of(reference: Reference<'_>) -> Result<Location, Malformed> {
        if let Some(rope) = Rope::of(reference) {
            return Ok(Location::Separate(rope));
        }
        let (&name, rest) = reference.locator.split_first_chunk::<16>().ok_or(Malformed::Row)?;
        let start = u32::from_le_bytes(rest.try_into().map_err(|_| Malformed::Row)?);
        Ok(Location::Within(LongValue::decode(&name), start))
    }
}

/// The separate value that `reference` stands for, unless it is one of an abridged record's own.
pub(crate) fn separate_value(reference: Reference<'_>) -> Result<Option<Rope>, Malformed> {
    Ok(match Location::of(reference)? {
        Location::Separate(value) => Some(value),
        Location::Within(..) => None,
    })
}

fn read_body(reference: Reference<'_>, tree: Option<&Tree>) -> Result<Vec<u8>> {
    let (tree, length, mut body) =
        (tree.ok_or(Malformed::Row)?, u64::from(reference.length), Vec::new());
    match Location::of(reference)? {
        Location::Separate(rope) => rope.read(tree, 0..rope.len(), &mut body)?,
        Location::Within(record, start) => {
            tree.read_range(&record, start.into()..u64::from(start) + length, &mut body)?
        }
    }
    Ok(body)
}

impl Reading {
    /// Whether a column gets a value that is in the record as it is.
    #[inline]
    pub fn is_plain(self) -> bool {
        !matches!(self, Reading::Length | Reading::OctetLength)
    }

    /// Appends what it makes of `field` to `column`. A reference needs the `tree` of its record.
    pub fn push(self, field: Field<'_>, tree: Option<&Tree>, column: &mut Vector) -> Result<()> {
        let reference = match field {
            Field::Value(value) => return Ok(column.try_push(self.of(value))?),
            Field::Reference(reference) => reference,
        };
        let empty = reference.class.value(&[]);
        match (self, empty) {
            (Reading::Elided, _) => column.push(empty),
            (Reading::Carried, _) if separate_value(reference)?.is_some() => column.push(empty),
            (Reading::Whole | Reading::Carried, _) => {
                column.push_owned(reference.class, read_body(reference, tree)?)
            }
            (Reading::Length, ValueRef::Text(_)) => {
                column.push(self.of(ValueRef::Text(&read_body(reference, tree)?)))
            }
            (Reading::Length | Reading::OctetLength, _) => {
                column.push(ValueRef::Integer(reference.length.into()))
            }
        }
        Ok(())
    }

    fn of(self, value: ValueRef<'_>) -> ValueRef<'_> {
        match self {
            _ if value.is_null() => value,
            Reading::Length => ValueRef::Integer(value.length() as i64),
            Reading::OctetLength => ValueRef::Integer(value.spelling().len() as i64),
            Reading::Whole | Reading::Elided | Reading::Carried => value,
        }
    }
}

/// A copy of `record` with values in place of its references, for a reader that has no [`Tree`].
/// Gives `None` if it is malformed, or if `read` cannot give one of its separate values.
pub fn expand_record(
    record: &[u8],
    mut read: impl FnMut(&SeparateValue) -> Option<Vec<u8>>,
) -> Option<Vec<u8>> {
    let (mut writer, mut expanded) = (RowWriter::new(), Vec::new());
    for field in Row::parse(record).ok()?.fields_or_references() {
        match field.ok()? {
            Field::Value(value) => writer.push(value),
            Field::Reference(it) => {
                let load = &mut |value: &SeparateValue| Ok(read(value).ok_or(Malformed::Row)?);
                writer.push(it.class.value(&Rope::of(it)?.load(load).ok()?))
            }
        }
    }
    writer.finish(&mut expanded).ok().map(|()| expanded)
}
