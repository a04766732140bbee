//! Numbers the distinct terms of the pending changes.
//!
//! Every word that is indexed is looked up here. A slot of the hash table holds enough of a short term to
//! identify it, so that most lookups touch one cache line and compare two words.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use pleach_value::SizeError;

/// A term of up to this many bytes is told from all others by its [`Slot`].
const SHORT_BYTES: usize = 12;
const LENGTH_BITS: u32 = 4;
const FIRST_SLOTS: usize = 256;

#[derive(Default)]
pub(super) struct Dictionary {
    /// A power of two, and at most half are used.
    slots: Vec<Slot>,
    bytes: Vec<u8>,
    /// Where each term ends in `bytes`.
    ends: Vec<usize>,
    hasher: RandomState,
}

#[derive(Clone, Copy, Default)]
struct Slot {
    head: u64,
    tail: u32,
    /// The term's number, above its length, which is capped. No term is empty, so zero is a vacant slot.
    tag: u32,
}

impl Slot {
    #[inline]
    fn of(term: &[u8]) -> Slot {
        let tail = term.last_chunk().map_or(0, |tail| u32::from_le_bytes(*tail));
        let head = match (term.first_chunk(), term.first_chunk()) {
            (Some(eight), _) => u64::from_le_bytes(*eight),
            (_, Some(four)) => u32::from_le_bytes(*four).into(),
            _ => term.iter().fold(0, |head, &byte| head << 8 | u64::from(byte)),
        };
        Slot { head, tail, tag: term.len().min(SHORT_BYTES + 1) as u32 }
    }
}

impl Dictionary {
    pub const MOST_TERMS: usize = 1 << (u32::BITS - LENGTH_BITS);

    /// The most terms that [`Dictionary::warm`] takes.
    pub const WARMED_TERMS: usize = 64;

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// The bytes that it takes.
    pub fn size(&self) -> usize {
        size_of_val(&self.slots[..]) + self.bytes.len() + size_of_val(&self.ends[..])
    }

    #[inline]
    pub fn term(&self, number: u32) -> &[u8] {
        let start = number.checked_sub(1).map_or(0, |before| self.ends[before as usize]);
        &self.bytes[start..self.ends[number as usize]]
    }

    /// Brings the slots of `terms` into the processor's cache. Their loads overlap here, where those of
    /// one lookup after another would each wait.
    #[inline]
    pub fn warm<'t>(&self, terms: impl Iterator<Item = &'t [u8]>) {
        let (mut homes, mut count) = ([0; Self::WARMED_TERMS], 0);
        for (home, term) in homes.iter_mut().zip(terms).filter(|_| !self.slots.is_empty()) {
            (*home, count) = (self.home(term, Slot::of(term)), count + 1);
        }
        std::hint::black_box(
            homes[..count].iter().fold(0, |any, &home| any | self.slots[home].tag),
        );
    }

    #[inline]
    pub fn number(&mut self, term: &[u8]) -> Result<u32, SizeError> {
        if self.ends.len() * 2 >= self.slots.len() {
            self.grow()?;
        }
        let sought = Slot::of(term);
        let mut place = self.home(term, sought);
        loop {
            let slot = self.slots[place];
            let (number, length) = (slot.tag >> LENGTH_BITS, slot.tag % (1 << LENGTH_BITS));
            if (slot.head, slot.tail, length) == (sought.head, sought.tail, sought.tag)
                && (term.len() <= SHORT_BYTES || self.term(number) == term)
            {
                return Ok(number);
            }
            if slot.tag == 0 {
                return self.add(place, sought, term);
            }
            place = (place + 1) & (self.slots.len() - 1);
        }
    }

    #[inline]
    fn home(&self, term: &[u8], slot: Slot) -> usize {
        let hash = match term.len() {
            ..=SHORT_BYTES => self.hasher.hash_one((slot.head, slot.tail)),
            _ => self.hasher.hash_one(term),
        };
        hash as usize & (self.slots.len() - 1)
    }

    fn add(&mut self, place: usize, slot: Slot, term: &[u8]) -> Result<u32, SizeError> {
        let number = self.ends.len() as u32;
        self.bytes.try_reserve(term.len()).map_err(|_| SizeError::OutOfMemory)?;
        self.bytes.extend_from_slice(term);
        self.ends.push(self.bytes.len());
        self.slots[place] = Slot { tag: number << LENGTH_BITS | slot.tag, ..slot };
        Ok(number)
    }

    #[cold]
    fn grow(&mut self) -> Result<(), SizeError> {
        let (len, mut slots) = ((self.slots.len() * 2).max(FIRST_SLOTS), Vec::new());
        if len / 2 > Self::MOST_TERMS {
            return Err(SizeError::TooBig);
        }
        let reserved =
            slots.try_reserve_exact(len).and(self.ends.try_reserve_exact(len / 2 - self.len()));
        reserved.map_err(|_| SizeError::OutOfMemory)?;
        slots.resize(len, Slot::default());
        for slot in std::mem::replace(&mut self.slots, slots).into_iter().filter(|it| it.tag != 0) {
            let is_short = slot.tag % (1 << LENGTH_BITS) <= SHORT_BYTES as u32;
            let mut place =
                self.home(if is_short { &[] } else { self.term(slot.tag >> LENGTH_BITS) }, slot);
            while self.slots[place].tag != 0 {
                place = (place + 1) & (len - 1);
            }
            self.slots[place] = slot;
        }
        Ok(())
    }
}
