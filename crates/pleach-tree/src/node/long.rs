//! Values too long for a leaf.
//!
//! They are cut into pieces, which are the entries of a second B+-tree beside the main one. So they
//! lie in extents of their own, and are spilled, moved, checked and listed like everything else,
//! without the leaves that refer to them being touched.
//!
//! A [`LongValue`] is the whole value of an entry, and comes and goes with that entry. A
//! [`SeparateValue`] is stored and removed by the caller, who keeps its name where it likes.

use std::ops::Range;

use pleach_storage::codec::Decoder;
use pleach_storage::{Error, Result};

use super::MAX_COUNT;
use super::loader::NodeLoader;
use super::root::Root;

/// A longer value leaves the leaf. Rows up to here scan faster inline, in leaves of several pages.
pub const MAX_INLINE_BYTES: usize = 4000;

/// Four pieces and a leaf's own bytes just fill sixteen pages.
pub const PIECE_BYTES: usize = 16 * 1024 - 32;

/// The size of the leaves that hold pieces, where those are small.
pub const PIECE_LEAF_PAGES: usize = 4;

/// Refers to a value that lies outside its leaf. It is good only in the tree that it came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LongValue {
    first_piece: u64,
    length: u64,
}

impl LongValue {
    pub fn new(first_piece: u64, length: usize) -> Self {
        Self { first_piece, length: length as u64 }
    }

    /// The length of the value.
    pub fn bytes(&self) -> u64 {
        self.length
    }

    pub fn pieces(&self) -> Range<u64> {
        self.first_piece..self.first_piece.saturating_add(self.length.div_ceil(PIECE_BYTES as u64))
    }

    /// The bytes that its cell holds.
    pub fn encode(&self) -> [u8; 16] {
        (u128::from(self.length) << 64 | u128::from(self.first_piece)).to_le_bytes()
    }

    /// Reads what [`LongValue::encode`] wrote.
    pub fn decode(bytes: &[u8]) -> Self {
        let mut fields = Decoder::new(bytes);
        Self { first_piece: fields.u64().unwrap_or(0), length: fields.u64().unwrap_or(0) }
    }
}

/// The first byte of the name of a separate value. The key of a long value's piece starts with 0.
pub const SEPARATE_MARK: u8 = 1;

/// Refers to a value that a tree holds apart from any entry.
///
/// Its name is never given to another value of the tree, and is the same in every process and in a
/// copy of the tree. So an entry that holds the name changes whenever the value is replaced.
///
/// A run of its pieces is a value too, which can be read and removed without the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SeparateValue {
    /// What the keys of its pieces start with.
    pub name: [u8; 16],
    /// The number of its first piece, which is 0 unless it is a later part of what was stored.
    pub first: u32,
    /// Its length in bytes.
    pub length: u32,
}

impl SeparateValue {
    /// `writer` tells apart the transactions that may take the same `serial` number.
    pub fn new(serial: u64, writer: u64, length: u32) -> Self {
        let mut name = (u128::from(serial) << 64 | u128::from(writer)).to_be_bytes();
        name[0] = SEPARATE_MARK;
        Self { name, first: 0, length }
    }

    /// Gives `None` for a name that no value can have.
    pub fn serial(&self) -> Option<u64> {
        let serial = (u128::from_be_bytes(self.name) >> 64) as u64 % MAX_COUNT;
        (self.name[0] == SEPARATE_MARK && serial + 1 < MAX_COUNT).then_some(serial)
    }
}

/// A value that lies in a tree of pieces, all of which but the last are full.
pub trait Pieced {
    /// The key of a piece.
    type Key: AsRef<[u8]>;

    /// The length of the value.
    fn length(&self) -> u64;

    /// The key of the piece that has `number` pieces before it.
    fn key(&self, number: u64) -> Self::Key;

    /// How many pieces it has.
    fn piece_count(&self) -> u64 {
        self.length().div_ceil(PIECE_BYTES as u64)
    }
}

impl Pieced for LongValue {
    type Key = [u8; 8];

    fn length(&self) -> u64 {
        self.length
    }

    fn key(&self, number: u64) -> [u8; 8] {
        self.first_piece.saturating_add(number).to_be_bytes()
    }
}

impl Pieced for SeparateValue {
    type Key = [u8; 20];

    fn length(&self) -> u64 {
        self.length.into()
    }

    fn key(&self, number: u64) -> [u8; 20] {
        let mut key = [0; 20];
        key[..16].copy_from_slice(&self.name);
        key[16..].copy_from_slice(&self.first.saturating_add(number as u32).to_be_bytes());
        key
    }
}

/// Appends the bytes of `value` in `range` to `out`, and reads no piece outside that.
pub(crate) fn read_pieces(
    value: &impl Pieced,
    range: Range<u64>,
    (loader, pieces): (&NodeLoader, Option<&Root>),
    out: &mut Vec<u8>,
) -> Result<()> {
    let (pieces, mut at) = (check_pieces(value, pieces)?, range.start);
    while at < range.end {
        if out.capacity() - out.len() < (range.end - at).min(PIECE_BYTES as u64) as usize {
            let more = (range.end - at).min(MAX_RESERVED_BYTES);
            out.try_reserve_exact(more as usize).map_err(|_| Error::OutOfMemory)?;
        }
        let (number, start) = (at / PIECE_BYTES as u64, at % PIECE_BYTES as u64);
        let length = value.length().saturating_sub(at - start).min(PIECE_BYTES as u64);
        let end = (range.end - (at - start)).min(PIECE_BYTES as u64);
        let copied = pieces.get(loader, value.key(number).as_ref(), |leaf, slot| {
            let bytes = leaf.payload(slot).bytes;
            let part = bytes.get(start as usize..end as usize);
            part.filter(|_| bytes.len() as u64 == length).map(|part| out.extend_from_slice(part))
        })?;
        copied.flatten().ok_or_else(|| damage(value))?;
        at += end - start;
    }
    Ok(())
}

/// Fails unless `pieces` is large enough to hold `value`.
pub fn check_pieces<'a>(value: &impl Pieced, pieces: Option<&'a Root>) -> Result<&'a Root> {
    let is_enough = |pieces: &&Root| (1..=pieces.top.entries).contains(&value.piece_count());
    pieces.filter(is_enough).ok_or_else(|| damage(value))
}

fn damage(value: &impl Pieced) -> Error {
    Error::corrupt(format!("a long value of {} bytes is incomplete", value.length()))
}

/// Memory beyond this is taken only as pieces are found, since the length came from disk.
const MAX_RESERVED_BYTES: u64 = 64 * 1024 * 1024;
