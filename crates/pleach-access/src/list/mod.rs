//! Compressed lists of rowids, in which each row may have a count, or the places where it has something.
//!
//! A list is a series of *blocks* of ascending rowids. A block needs no other to be read, and its header
//! gives its first and last rowid, its rows and its length. So a reader passes over blocks without
//! decoding them, and a merge copies them as they are. `docs/encodings.md` specifies the bytes.
//!
//! [`BlockBuilder`] writes a block, [`Block`] is its header, and [`BlockReader`] reads its rows in any order.

mod builder;
mod peaks;
mod reader;
#[cfg(test)]
mod tests;

use pleach_storage::codec::Decoder;
use pleach_value::Malformed;

pub use builder::BlockBuilder;
pub use peaks::{Peak, Peaks};
pub use reader::BlockReader;

/// The most rows in a block.
pub const BLOCK_ROWS: usize = 128;

/// In a block's first byte, says that the rowids are a bitmap. Alone, it announces the short form:
/// one row with a count of one.
const BITMAP: u8 = 0x80;

/// What a list has for each row. Its blocks do not say that.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Payload {
    #[default]
    Nothing,
    /// A count of at least one.
    Count,
    /// Such a count, and that many [`Occurrence`]s. Each block also has [`Peaks`].
    Occurrences,
}

/// A place in a row: a column, and an offset in it. They are ordered by column first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Occurrence(pub u64);

/// A block whose header has been read.
#[derive(Clone, Copy, Debug)]
pub struct Block<'a> {
    /// All of its bytes.
    pub bytes: &'a [u8],
    pub rows: usize,
    pub first: i64,
    pub last: i64,
    body: &'a [u8],
}

impl Occurrence {
    pub const MOST_COLUMNS: usize = 1 << 11;
    pub const MOST_OFFSETS: u64 = 1 << 31;

    #[inline]
    pub fn new(column: usize, offset: u32) -> Occurrence {
        Occurrence((column as u64) << 32 | u64::from(offset))
    }

    #[inline]
    pub fn column(self) -> usize {
        (self.0 >> 32) as usize
    }

    #[inline]
    pub fn offset(self) -> u32 {
        self.0 as u32
    }

    #[inline]
    fn checked(column: u64, offset: u64) -> Option<Occurrence> {
        let is_valid = column < Self::MOST_COLUMNS as u64 && offset < Self::MOST_OFFSETS;
        is_valid.then_some(Occurrence(column << 32 | offset))
    }
}

impl<'a> Block<'a> {
    /// The block that `bytes` begin with.
    #[inline]
    pub fn parse(bytes: &'a [u8], payload: Payload) -> Result<Block<'a>, Malformed> {
        Block::parse_header(bytes, payload).ok_or(Malformed::List)
    }

    /// The blocks that lie one after another in `bytes`.
    pub fn all(
        mut bytes: &'a [u8],
        payload: Payload,
    ) -> impl Iterator<Item = Result<Block<'a>, Malformed>> {
        std::iter::from_fn(move || {
            let block = (!bytes.is_empty()).then(|| Block::parse(bytes, payload))?;
            bytes = block.map_or(&[], |block| &bytes[block.bytes.len()..]);
            Some(block)
        })
    }

    /// Its peaks. It must have [`Payload::Occurrences`].
    pub fn peaks(&self) -> Result<Peaks, Malformed> {
        self.read_peaks(&mut Decoder::new(self.body)).ok_or(Malformed::List)
    }

    #[inline]
    fn parse_header(bytes: &'a [u8], payload: Payload) -> Option<Block<'a>> {
        let mut fields = Decoder::new(bytes);
        let (head, first) = (fields.u8()?, unzigzag(fields.varint()?));
        let rows = usize::from(head & !BITMAP) + 1;
        let span = if rows > 1 { fields.varint()? } else { 0 };
        let body = if head == BITMAP {
            let rest = fields.rest();
            if payload == Payload::Occurrences {
                fields.varint()?;
                read_lone_occurrence(&mut fields)?;
            }
            &rest[..rest.len() - fields.rest().len()]
        } else {
            fields.bytes()?
        };
        let last = first.checked_add_unsigned(span).filter(|_| span >= rows as u64 - 1)?;
        Some(Block { bytes: &bytes[..bytes.len() - fields.rest().len()], rows, first, last, body })
    }

    fn is_short(&self) -> bool {
        self.bytes[0] == BITMAP
    }

    #[inline]
    fn read_peaks(&self, body: &mut Decoder<'_>) -> Option<Peaks> {
        if !self.is_short() {
            return Peaks::decode(body);
        }
        let mut peaks = Peaks::default();
        peaks.add(Peak { count: 1, length: body.small_varint()? });
        Some(peaks)
    }
}

#[inline]
fn read_lone_occurrence(fields: &mut Decoder<'_>) -> Option<Occurrence> {
    let tagged = fields.varint()?;
    Occurrence::checked(if tagged & 1 == 1 { fields.varint()? } else { 0 }, tagged >> 1)
}

/// Maps integers near zero, of either sign, to small numbers.
#[inline]
pub(crate) fn zigzag(value: i64) -> u64 {
    ((value << 1) ^ (value >> 63)) as u64
}

#[inline]
pub(crate) fn unzigzag(value: u64) -> i64 {
    (value >> 1) as i64 ^ -((value & 1) as i64)
}
