//! Turns the records of a group of rows into chunks, and chunks back into records.

use std::ops::Range;

use pleach_value::row::{LongClass, Row, RowWriter};
use pleach_value::{Collation, Value, ValueRef, compare};

use crate::chunk::Chunk;
use crate::encode::encode_chunk;
use crate::irregular::Cell;

/// A position takes two bytes.
const MAX_ROWS: usize = u16::MAX as usize;

/// A summary keeps this much of a text or blob, which is all of a date with its time.
const BOUND_BYTES: usize = 24;

/// The records of a group. Each field is encoded by itself, so that threads can share the work.
pub struct GroupEncoder<'a> {
    rows: Vec<Row<'a>>,
}

/// One field of a group.
pub struct EncodedField {
    /// The bytes of its [`Chunk`].
    pub chunk: Vec<u8>,
    /// No value but NULL lies outside these. Both are NULL if nothing is known.
    bounds: [Value; 2],
}

impl<'a> GroupEncoder<'a> {
    /// Gives `None` if the records are too many or malformed.
    pub fn new(records: &[&'a [u8]]) -> Option<Self> {
        let rows = records.iter().map(|record| Row::parse(record).ok());
        Some(Self { rows: rows.collect::<Option<_>>().filter(|_| records.len() <= MAX_ROWS)? })
    }

    /// The most fields that a record has.
    pub fn fields(&self) -> usize {
        self.rows.iter().map(Row::len).max().unwrap_or(0)
    }

    /// Gives `None` if the field is malformed, long or a reference in any record.
    pub fn encode(&self, field: usize) -> Option<EncodedField> {
        let mut cells = Vec::with_capacity(self.rows.len());
        for row in &self.rows {
            cells.push(row.field(field).ok().filter(|it| !it.is_some_and(ValueRef::is_long))?);
        }
        Some(EncodedField {
            chunk: encode_chunk(&cells)?,
            bounds: bounds(&cells).unwrap_or_default(),
        })
    }
}

/// Gives `None` if all are NULL, or if a row lacks the field: only the schema knows its value.
fn bounds(cells: &[Cell<'_>]) -> Option<[Value; 2]> {
    let first = cells.iter().flatten().find(|value| !value.is_null())?;
    let (mut least, mut greatest) = (*first, *first);
    for &cell in cells {
        match cell? {
            ValueRef::Null => {}
            value if compare(value, least, Collation::Binary).is_lt() => least = value,
            value if compare(value, greatest, Collation::Binary).is_gt() => greatest = value,
            _ => {}
        }
    }
    let start = |value| {
        let (class, bytes) = LongClass::of(value).filter(|it| it.1.len() > BOUND_BYTES)?;
        Some((class, bytes[..BOUND_BYTES].to_vec()))
    };
    let least = start(least).map_or(least.to_value(), |(class, it)| class.value(&it).to_value());
    let Some((class, mut above)) = start(greatest) else {
        return Some([least, greatest.to_value()]);
    };
    while above.pop_if(|byte| *byte == u8::MAX).is_some() {}
    *above.last_mut()? += 1;
    Some([least, class.value(&above).to_value()])
}

/// The bounds of each field of a group, by which a scan passes over it unread.
#[derive(Clone, Copy, Debug)]
pub struct Summary<'a>(pub &'a [u8]);

impl<'a> Summary<'a> {
    /// The bytes of the summary of `fields`: a record with the two bounds of each.
    pub fn write(fields: &[EncodedField]) -> Option<Vec<u8>> {
        let (bounds, mut out) = (fields.iter().flat_map(|it| &it.bounds), Vec::new());
        RowWriter::new().write(bounds.map(Value::as_ref), &mut out).ok().map(|()| out)
    }

    /// Two values between which all of a field's lie, but for NULLs, if those are known.
    pub fn bounds(self, field: usize) -> Option<[ValueRef<'a>; 2]> {
        let row = Row::parse(self.0).ok()?;
        let bound = |index| row.field(2 * field + index).ok()?.filter(|it| !it.is_null());
        Some([bound(0)?, bound(1)?])
    }
}

/// Appends the records at `positions` to `out`, and the length of `out` after each to `ends`. A field
/// whose chunk is lost is NULL.
pub fn rebuild_records(
    chunks: &[Option<&[u8]>],
    positions: Range<usize>,
    (out, ends): (&mut Vec<u8>, &mut Vec<usize>),
) -> Option<()> {
    let chunks = chunks.iter().map(|it| it.map_or(Some(None), |it| Chunk::parse(it).map(Some)));
    let chunks: Vec<Option<Chunk<'_>>> = chunks.collect::<Option<_>>()?;
    let (mut writer, mut scratch) = (RowWriter::new(), Vec::new());
    for position in positions {
        for chunk in &chunks {
            let cell = match chunk {
                Some(chunk) => chunk.get(position, &mut scratch)?,
                None => Some(ValueRef::Null),
            };
            let Some(value) = cell else { break };
            writer.push(value);
        }
        writer.finish(out).ok()?;
        ends.push(out.len());
    }
    Some(())
}
