//! The bytes of a vector's texts and blobs.
//!
//! A value's word has its length in the low bits, and its start above them. Short values lie one
//! after another in one buffer, and are copied from vector to vector. A long value has a buffer of its
//! own, which vectors share. Its start is [`SHARED`] plus its number, which is past the end of any
//! buffer, so the bounds check of a short value also tells the two apart.

use std::sync::Arc;

use pleach_value::{LONG_LENGTH, SizeError, ValueRef, append};

use super::make_room;
use super::{BATCH_BYTES, Kind};

/// A length is at most 10^9.
const LENGTH_BITS: u32 = 30;
const SHARED: u64 = 1 << (u64::BITS - LENGTH_BITS - 1);

/// Up to this many bytes are copied or compared with fixed-size loads, without calling `memcpy` or `memcmp`.
pub(super) const PIECE: usize = 16;

#[derive(Clone, Debug, Default)]
pub(super) struct Heap {
    pub short: Vec<u8>,
    pub long: Vec<Arc<Vec<u8>>>,
    /// The bytes of the long values, counted once for each time that one was added.
    pub long_bytes: usize,
}

impl Heap {
    #[inline]
    pub fn clear(&mut self) {
        self.short.clear();
        if self.long_bytes > 0 {
            self.clear_long();
        }
    }

    #[cold]
    fn clear_long(&mut self) {
        self.long.clear();
        self.long_bytes = 0;
    }

    #[inline(always)]
    pub fn bytes(&self, word: u64) -> &[u8] {
        let (start, length) = span(word);
        match self.short.get(start..start.wrapping_add(length)) {
            Some(bytes) => bytes,
            None => self.long_value(word),
        }
    }

    #[cold]
    fn long_value(&self, word: u64) -> &Arc<Vec<u8>> {
        &self.long[((word >> LENGTH_BITS) ^ SHARED) as usize]
    }

    #[inline(always)]
    pub fn store(&mut self, value: ValueRef<'_>) -> (Kind, u64) {
        match value {
            ValueRef::Null => (Kind::Null, 0),
            ValueRef::Integer(integer) => (Kind::Integer, integer as u64),
            ValueRef::Real(real) => (Kind::Real, real.to_bits()),
            ValueRef::Text(text) => (Kind::Text, self.store_bytes(text)),
            ValueRef::Blob(blob) => (Kind::Blob, self.store_bytes(blob)),
        }
    }

    /// As [`Heap::store`], and fails if there is no memory for a long value.
    #[inline(always)]
    pub fn try_store(&mut self, value: ValueRef<'_>) -> Result<(Kind, u64), SizeError> {
        Ok(match value {
            ValueRef::Text(text) if value.is_long() => (Kind::Text, self.try_copy_long(text)?),
            ValueRef::Blob(blob) if value.is_long() => (Kind::Blob, self.try_copy_long(blob)?),
            _ => self.store(value),
        })
    }

    #[inline(always)]
    fn store_bytes(&mut self, bytes: &[u8]) -> u64 {
        if bytes.len() >= LONG_LENGTH {
            return self.copy_long(bytes);
        }
        let word = word(self.short.len() as u64, bytes.len());
        self.short.extend_from_slice(bytes);
        word
    }

    /// Stores the first `length` of `bytes`, which make a short value.
    #[inline(always)]
    pub fn store_start(&mut self, bytes: &[u8], length: usize) -> u64 {
        let start = self.short.len();
        match bytes.first_chunk::<PIECE>().filter(|_| length <= PIECE) {
            Some(piece) => {
                self.short.extend_from_slice(piece);
                self.short.truncate(start + length);
            }
            None => self.short.extend_from_slice(&bytes[..length]),
        }
        word(start as u64, length)
    }

    /// Copies or shares the bytes that a word of `from` points to, and returns their word here.
    #[inline(always)]
    pub fn adopt(&mut self, from: &Heap, word: u64) -> u64 {
        let (start, length) = span(word);
        let Some(bytes) = from.short.get(start..) else {
            return self.share(Arc::clone(from.long_value(word)));
        };
        make_room(&mut self.short, length.max(PIECE));
        self.store_start(bytes, length)
    }

    /// Copies all short values of `from`, and returns what to add to their words.
    pub fn append_short(&mut self, from: &Heap) -> u64 {
        let shift = word(self.short.len() as u64, 0);
        make_room(&mut self.short, from.short.len());
        self.short.extend_from_slice(&from.short);
        shift
    }

    /// Makes a value of what has been written to `short` from `start` on.
    #[inline(always)]
    pub fn seal(&mut self, start: usize) -> Result<u64, SizeError> {
        match self.short.len() - start {
            length @ ..LONG_LENGTH => Ok(word(start as u64, length)),
            _ => self.seal_long(start),
        }
    }

    #[cold]
    fn seal_long(&mut self, start: usize) -> Result<u64, SizeError> {
        let mut written = std::mem::take(&mut self.short);
        if written.len() - start < BATCH_BYTES {
            let word = self.try_copy_long(&written[start..]);
            written.truncate(start);
            self.short = written;
            return word;
        }
        // The value keeps the buffer, and the short ones before it move.
        self.short = written.drain(..start).collect();
        written.shrink_to_fit();
        Ok(self.share(Arc::new(written)))
    }

    #[cold]
    fn copy_long(&mut self, bytes: &[u8]) -> u64 {
        self.share(Arc::new(bytes.to_vec()))
    }

    #[cold]
    pub fn try_copy_long(&mut self, bytes: &[u8]) -> Result<u64, SizeError> {
        let mut copy = Vec::new();
        append(&mut copy, bytes)?;
        Ok(self.share(Arc::new(copy)))
    }

    /// Consecutive repeats of a value get the same word, so that they compare equal without their bytes.
    #[cold]
    pub fn share(&mut self, bytes: Arc<Vec<u8>>) -> u64 {
        let length = bytes.len();
        self.long_bytes = self.long_bytes.saturating_add(length);
        if !self.long.last().is_some_and(|last| Arc::ptr_eq(last, &bytes)) {
            self.long.push(bytes);
        }
        word(SHARED + self.long.len() as u64 - 1, length)
    }
}

/// Where the bytes of a word start among the short values, and their length.
#[inline(always)]
pub(super) fn span(word: u64) -> (usize, usize) {
    let start = usize::try_from(word >> LENGTH_BITS).unwrap_or(usize::MAX);
    (start, (word & ((1 << LENGTH_BITS) - 1)) as usize)
}

#[inline(always)]
pub(super) fn word(start: u64, length: usize) -> u64 {
    start << LENGTH_BITS | length as u64
}
