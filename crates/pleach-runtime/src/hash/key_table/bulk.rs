//! Fills a [`KeyTable`] all at once, as a hash join does.
//!
//! The key of every row is appended first, repeated or not, and a key's number is that of its first row. So
//! the slots are made once and at their final size, and each thread fills a range of them.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use pleach_access::Result;
use pleach_access::batch::{BATCH_ROWS, Kind, NO_ROW, Vector};
use pleach_tree::parallel;

use super::{EMPTY, KeyTable, NUMBER_BITS, SMALLEST_CAPACITY, hash_rows, search_in_order, slot};

/// So many rows take about a millisecond to index, which pays for a thread.
const WORTH_A_THREAD: usize = 50_000;

/// What the threads share while they fill the slots.
struct Filling<'a> {
    table: &'a KeyTable,
    columns: &'a [&'a Vector],
    hashes: &'a [u64],
    capacity: usize,
    next: &'a [AtomicU32],
}

impl KeyTable {
    /// Appends the keys of `len` rows. None can be found before [`KeyTable::index`].
    pub fn append(&mut self, columns: &[&Vector], len: usize) {
        self.keys.append_columns(columns, len);
        if let [keys] = &self.keys.columns[..] {
            self.dense.note(keys);
        }
    }

    /// The bytes that the appended keys will take once they are indexed.
    pub fn indexed_size(&self) -> usize {
        let numbering = self.dense_size().unwrap_or(self.capacity() * size_of::<u64>());
        self.keys.size() + numbering + self.len() * size_of::<u32>()
    }

    fn capacity(&self) -> usize {
        (2 * self.len()).next_power_of_two().max(SMALLEST_CAPACITY)
    }

    fn dense_size(&self) -> Option<usize> {
        let [keys] = &self.keys.columns[..] else { return None };
        self.dense
            .size_for(keys.len())
            .filter(|_| keys.is_all(Kind::Integer) && self.ordered.is_none())
    }

    /// Makes [`KeyTable::find`] give the first row that has a key. Sets `next` to the next row with the same
    /// key, or [`NO_ROW`], for each row.
    pub fn index(&mut self, threads: usize, next: &mut Vec<u32>) -> Result<()> {
        next.clear();
        next.resize(self.len(), NO_ROW);
        if self.keys.columns.is_empty() {
            next.iter_mut().zip(1..self.len() as u32).for_each(|(next, row)| *next = row);
        } else if self.ordered.is_some() {
            self.index_in_order(next);
        } else if self.dense_size().is_some() {
            self.dense.index(&self.keys.columns[0], next);
        } else if !self.is_empty() {
            let shared: Vec<AtomicU32> =
                std::mem::take(next).into_iter().map(AtomicU32::new).collect();
            self.fill_slots(threads.min(self.len() / WORTH_A_THREAD).max(1), &shared)?;
            *next = shared.into_iter().map(AtomicU32::into_inner).collect();
        }
        Ok(())
    }

    fn index_in_order(&mut self, next: &mut [u32]) {
        let KeyTable { ordered: Some(ordered), keys, collations, .. } = self else { return };
        let columns: Vec<&Vector> = keys.columns.iter().collect();
        let mut last: Vec<u32> = (0..keys.len as u32).collect();
        for row in 0..keys.len as u32 {
            match search_in_order(ordered, keys, collations, (&columns, row as usize)) {
                Ok(first) => next[std::mem::replace(&mut last[first as usize], row) as usize] = row,
                Err(vacancy) => ordered.insert(vacancy, row),
            }
        }
    }

    fn fill_slots(&mut self, threads: usize, next: &[AtomicU32]) -> Result<()> {
        let (mut slots, mut hashes) =
            (std::mem::take(&mut self.slots), std::mem::take(&mut self.hashes));
        let (columns, capacity) = (self.keys.columns.iter().collect::<Vec<_>>(), self.capacity());
        slots.clear();
        slots.resize(capacity, EMPTY);
        hash_rows(&columns, &self.collations, self.len(), &mut hashes);
        let filling = Filling { table: self, columns: &columns, hashes: &hashes, capacity, next };
        let left_over = if threads == 1 {
            vec![filling.fill_range(0, &mut slots)]
        } else {
            let share = capacity.div_ceil(threads);
            let ranges = (0..).step_by(share).zip(slots.chunks_mut(share)).collect();
            parallel::map(threads, ranges, |(first, range)| filling.fill_range(first, range))?
        };
        for row in left_over.into_iter().flatten() {
            if !filling.add(row, &mut slots[filling.home(row)..]) {
                filling.add(row, &mut slots);
            }
        }
        hashes.clear();
        hashes.shrink_to(BATCH_ROWS);
        (self.slots, self.hashes) = (slots, hashes);
        Ok(())
    }
}

impl Filling<'_> {
    #[inline(always)]
    fn home(&self, row: usize) -> usize {
        (self.hashes[row] >> NUMBER_BITS) as usize & (self.capacity - 1)
    }

    /// Adds the rows whose homes are in a `range` of the slots, which starts at `first`. It goes from the
    /// last row to the first, so that each becomes the head of its chain. Returns those that ran off the end.
    fn fill_range(&self, first: usize, range: &mut [u64]) -> Vec<usize> {
        /// The rows of the range are picked from so many at a time, without a branch for each.
        const AT_ONCE: usize = 64;
        let (mut own, mut left_over) = ([0; AT_ONCE], Vec::new());
        for start in (0..self.hashes.len()).step_by(AT_ONCE).rev() {
            let mut count = 0;
            for row in start..self.hashes.len().min(start + AT_ONCE) {
                own[count % AT_ONCE] = row;
                count += usize::from(self.home(row).wrapping_sub(first) < range.len());
            }
            // Touching their slots together overlaps the cache misses.
            let homes = own[..count].iter().map(|&row| range[self.home(row) - first]);
            std::hint::black_box(homes.fold(0, |all, slot| all | slot));
            for &row in own[..count].iter().rev() {
                if !self.add(row, &mut range[self.home(row) - first..]) {
                    left_over.push(row);
                }
            }
        }
        left_over
    }

    /// Puts `row` in the first of `slots` that is empty or has its key, and says whether there was one.
    #[inline(always)]
    fn add(&self, row: usize, slots: &mut [u64]) -> bool {
        let hash = self.hashes[row];
        let has_key = |slot: u64| {
            (slot ^ hash) >> NUMBER_BITS == 0
                && self.table.is_key(slot as u32 as usize, self.columns, row)
        };
        let Some(found) = slots.iter_mut().find(|slot| **slot == EMPTY || has_key(**slot)) else {
            return false;
        };
        // The low half of an empty slot is `NO_ROW`.
        self.next[row].store(std::mem::replace(found, slot(hash, row)) as u32, Relaxed);
        true
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use pleach_value::{Collation, ValueRef};

    use super::*;

    #[test]
    fn the_rows_of_each_key_are_chained_in_their_order() {
        let shapes = [
            (0, 1, 1),
            (40, 9, 1),
            (900, 700, 1 << 40),
            (160_000, 90_000, 1),
            (160_000, 120_000, 999),
        ];
        for (seed, (rows, values, step)) in (0..).zip(shapes) {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut keys, mut model) = (Vector::default(), BTreeMap::<i64, Vec<u32>>::new());
            for row in 0..rows {
                let key = random.i64(0..values) * step - 5;
                keys.push(ValueRef::Integer(key));
                model.entry(key).or_default().push(row);
            }
            let mut sought = Vector::default();
            sought.extend_integers(model.keys().copied().chain([-6]));
            for threads in [1, 3] {
                let mut table = KeyTable::new(vec![Collation::Binary]);
                let (mut next, mut firsts) = (Vec::new(), Vec::new());
                table.append(&[&keys], keys.len());
                table.index(threads, &mut next).unwrap();
                table.find(&[&sought], sought.len(), &mut Vec::new(), &mut firsts);
                let chain = |&first: &u32| -> Vec<u32> {
                    let rows =
                        std::iter::successors(Some(first), |&row| next.get(row as usize).copied());
                    rows.take_while(|&row| row != NO_ROW).collect()
                };
                let expected = model.values().cloned().chain([Vec::new()]);
                assert!(firsts.iter().map(chain).eq(expected), "{rows} rows, {threads} threads");
            }
        }
    }
}
