//! A table that numbers distinct keys from 0, in the order in which it first sees them.
//!
//! Grouping, joining and deduplicating all keep their own data in arrays under those numbers. A slot
//! holds half of a key's hash beside its number, so a probe seldom touches a key that is not its own.

use pleach_value::{Collation, compare, hash, hash_integer};

use crate::batch::{BATCH_ROWS, Batch, Kind, NO_ROW, Vector};

const SEED: u64 = 0x9E37_79B9_7F4A_7C15;
const SMALLEST_CAPACITY: usize = 64;
const EMPTY: u64 = u64::MAX;
const NUMBER_BITS: u32 = 32;

pub(crate) struct KeyTable {
    /// The keys, by number.
    keys: Batch,
    collations: Vec<Collation>,
    /// Open addressing, at most half full. The hash's upper half picks the slot and is kept in it.
    slots: Vec<u64>,
    hashes: Vec<u64>,
}

/// Sets `hashes` to the hash of each row.
pub(crate) fn hash_rows(
    columns: &[&Vector],
    collations: &[Collation],
    len: usize,
    hashes: &mut Vec<u64>,
) {
    hashes.clear();
    hashes.resize(len, SEED);
    for (column, &collation) in columns.iter().zip(collations) {
        match column.integers() {
            Some(integers) => hashes
                .iter_mut()
                .zip(integers)
                .for_each(|(so_far, it)| *so_far = hash_integer(it, *so_far)),
            None => hashes
                .iter_mut()
                .zip(column.iter())
                .for_each(|(so_far, it)| *so_far = hash(it, collation, *so_far)),
        }
    }
}

impl KeyTable {
    pub fn new(collations: Vec<Collation>) -> KeyTable {
        KeyTable {
            keys: Batch::new(collations.len()),
            collations,
            slots: Vec::new(),
            hashes: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.keys.len
    }

    pub fn keys(&self) -> &Batch {
        &self.keys
    }

    pub fn collations(&self) -> &[Collation] {
        &self.collations
    }

    /// The bytes in use, counting those that the next doubling will take.
    pub fn size(&self) -> usize {
        self.keys.size() + self.len() * 4 * size_of::<u64>()
    }

    pub fn clear(&mut self) {
        if self.len() > 0 {
            self.keys.release();
            self.slots.clear();
            self.slots.shrink_to(4 * BATCH_ROWS);
        }
    }

    /// Sets `numbers` to the number of each row's key, adding those that are new.
    pub fn insert(&mut self, columns: &[&Vector], len: usize, numbers: &mut Vec<u32>) {
        self.reserve(len);
        hash_rows(columns, &self.collations, len, &mut self.hashes);
        numbers.clear();
        let are_integers = self.are_integers(columns);
        for (row, &hash) in self.hashes.iter().enumerate() {
            let found = self.search(hash, |number| self.is_key(number, columns, row, are_integers));
            numbers.push(found.unwrap_or_else(|free| {
                self.slots[free] = hash >> NUMBER_BITS << NUMBER_BITS | self.keys.len as u64;
                self.keys.push_row(columns.iter().map(|column| column.get(row)));
                self.keys.len as u32 - 1
            }));
        }
    }

    /// Sets `numbers` to the number of each row's key, or to [`NO_ROW`] where it has none.
    pub fn find(
        &self,
        columns: &[&Vector],
        len: usize,
        hashes: &mut Vec<u64>,
        numbers: &mut Vec<u32>,
    ) {
        numbers.clear();
        if self.len() == 0 {
            return numbers.resize(len, NO_ROW);
        }
        hash_rows(columns, &self.collations, len, hashes);
        // The first pass has no branch that depends on a slot, so its cache misses overlap.
        numbers.extend(hashes.iter().map(|&hash| self.slots[self.home(hash)] as u32));
        let are_integers = self.are_integers(columns);
        for (row, (number, &hash)) in numbers.iter_mut().zip(hashes.iter()).enumerate() {
            if *number != NO_ROW {
                *number = self
                    .search(hash, |number| self.is_key(number, columns, row, are_integers))
                    .unwrap_or(NO_ROW);
            }
        }
    }

    #[inline(always)]
    fn home(&self, hash: u64) -> usize {
        (hash >> NUMBER_BITS) as usize & (self.slots.len() - 1)
    }

    /// The number of the key, or else the free slot where it belongs.
    #[inline(always)]
    fn search(&self, hash: u64, is_key: impl Fn(usize) -> bool) -> Result<u32, usize> {
        let mut place = self.home(hash);
        loop {
            match self.slots[place] {
                EMPTY => return Err(place),
                slot if (slot ^ hash) >> NUMBER_BITS == 0 && is_key(slot as u32 as usize) => {
                    return Ok(slot as u32);
                }
                _ => place = (place + 1) & (self.slots.len() - 1),
            }
        }
    }

    fn are_integers(&self, columns: &[&Vector]) -> bool {
        columns.iter().copied().chain(&self.keys.columns).all(|column| column.is_all(Kind::Integer))
    }

    #[inline(always)]
    fn is_key(&self, number: usize, columns: &[&Vector], row: usize, are_integers: bool) -> bool {
        let mut pairs = self.keys.columns.iter().zip(columns);
        if are_integers {
            return pairs.all(|(own, other)| own.words()[number] == other.words()[row]);
        }
        pairs.zip(&self.collations).all(|((own, other), &collation)| {
            let (own, other) = (own.get(number), other.get(row));
            own == other || compare(own, other, collation).is_eq()
        })
    }

    fn reserve(&mut self, more: usize) {
        let capacity = (2 * (self.len() + more)).next_power_of_two().max(SMALLEST_CAPACITY);
        if self.len() == 0 {
            self.slots.clear();
            self.slots.resize(capacity, EMPTY);
        } else if capacity > self.slots.len() {
            let old = std::mem::replace(&mut self.slots, vec![EMPTY; capacity]);
            for slot in old.into_iter().filter(|&slot| slot != EMPTY) {
                if let Err(free) = self.search(slot, |_| false) {
                    self.slots[free] = slot;
                }
            }
        }
    }
}
