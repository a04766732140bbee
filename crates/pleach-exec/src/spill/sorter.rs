//! An external, stable sort of records by their keys' bytes.
//!
//! Records lie in an arena and are sorted through *handles*: 128-bit integers that hold 11 bytes of
//! the key and the record's offset. A plain integer sort thus settles most keys without touching the
//! arena, and those that tie are sorted again on their next 11 bytes. When the budget is used up,
//! the records go to a temporary file as a sorted run, and the runs are merged as they are read.

use super::merge::{Merge, Record, RunWriter};
use super::{Budget, Reservation};
use crate::Result;

const HEAD_BYTES: usize = 11;
/// After its head a handle has the count of key bytes that are left, or this if there are more.
const CONTINUES: u8 = HEAD_BYTES as u8 + 1;
const OFFSET_BITS: u32 = 32;
/// An arena up to this size is kept for the next sort.
const KEPT_BYTES: usize = 64 << 10;

pub struct Sorter {
    arena: Vec<u8>,
    handles: Vec<u128>,
    /// How many of the sorted handles have been read.
    read: usize,
    merge: Merge,
    reservation: Reservation,
    len: u64,
}

impl Sorter {
    pub fn new(budget: &Budget) -> Sorter {
        let (arena, handles, reservation) = (Vec::new(), Vec::new(), budget.reservation());
        Sorter { arena, handles, read: 0, merge: Merge::new(budget), reservation, len: 0 }
    }

    /// How many records have been pushed.
    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub fn push(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        self.handles.push(handle(key, self.arena.len() as u32));
        Record::write(key, value, &mut self.arena);
        self.len += 1;
        if !self.reservation.covers(self.arena.len() + size_of_val(&self.handles[..])) {
            self.spill()?;
        }
        Ok(())
    }

    /// Ends the pushing. [`Sorter::next_record`] then gives the records in order.
    pub fn sort(&mut self) -> Result<()> {
        if self.merge.is_empty() {
            self.sort_handles();
            return Ok(());
        }
        self.spill()?;
        self.release_memory();
        self.merge.start()
    }

    /// The next key and value. Records of equal keys come in the order in which they were pushed.
    #[inline]
    pub fn next_record(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        let Some(&handle) = self.handles.get(self.read) else { return self.merge.next_record() };
        warm(&self.arena, &self.handles, self.read);
        self.read += 1;
        let record = Record::at(&self.arena, handle as u32 as usize);
        Ok(Some((&self.arena[record.key], &self.arena[record.value])))
    }

    /// Makes the sorter as new.
    pub fn clear(&mut self) {
        if self.len > 0 {
            self.release_memory();
            self.merge.clear();
            self.len = 0;
        }
    }

    fn release_memory(&mut self) {
        self.arena.clear();
        self.arena.shrink_to(KEPT_BYTES);
        self.handles.clear();
        self.handles.shrink_to(KEPT_BYTES / size_of::<u128>());
        self.read = 0;
        self.reservation.release();
    }

    #[cold]
    fn spill(&mut self) -> Result<()> {
        self.sort_handles();
        let mut run = RunWriter::new(&mut self.merge, self.arena.len());
        for (index, &handle) in self.handles.iter().enumerate() {
            warm(&self.arena, &self.handles, index);
            let offset = handle as u32 as usize;
            run.push(&self.arena[offset..Record::at(&self.arena, offset).value.end])?;
        }
        self.arena.clear();
        self.handles.clear();
        run.finish()
    }

    fn sort_handles(&mut self) {
        let mut tied = Vec::new();
        let (mut range, mut depth) = (0..self.handles.len(), 0);
        loop {
            let handles = &mut self.handles[range.clone()];
            if depth > 0 {
                for old in handles.iter_mut() {
                    let key = Record::at(&self.arena, *old as u32 as usize).key;
                    *old = handle(&self.arena[key][depth..], *old as u32);
                }
            }
            handles.sort_unstable();
            let mut start = range.start;
            for run in handles.chunk_by(|a, b| a >> OFFSET_BITS == b >> OFFSET_BITS) {
                if run.len() > 1 && (run[0] >> OFFSET_BITS) as u8 == CONTINUES {
                    tied.push((start..start + run.len(), depth + HEAD_BYTES));
                }
                start += run.len();
            }
            let Some(next) = tied.pop() else { return };
            (range, depth) = next;
        }
    }
}

/// Sorted records lie all over the arena. Touching a group of them at once overlaps their cache misses.
#[inline]
fn warm(arena: &[u8], handles: &[u128], index: usize) {
    const GROUP: usize = 32;
    if index.is_multiple_of(GROUP) {
        let group = handles[index..].iter().take(GROUP);
        std::hint::black_box(group.fold(0, |all, &handle| all | arena[handle as u32 as usize]));
    }
}

#[inline]
fn handle(key: &[u8], offset: u32) -> u128 {
    let mut bytes = [0; size_of::<u128>()];
    match key.first_chunk::<HEAD_BYTES>() {
        Some(head) => bytes[..HEAD_BYTES].copy_from_slice(head),
        None => bytes[..key.len()].copy_from_slice(key),
    }
    bytes[HEAD_BYTES] = key.len().min(CONTINUES.into()) as u8;
    u128::from_be_bytes(bytes) | u128::from(offset)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sorts_stably_with_any_budget() {
        for (seed, limit) in [(1, 0), (2, 2_000), (3, 40_000), (4, 1 << 26)] {
            let mut random = fastrand::Rng::with_seed(seed);
            let budget = Budget::default();
            budget.set_limit(limit);
            let mut sorter = Sorter::new(&budget);
            let mut records: Vec<(Vec<u8>, Vec<u8>)> = (0..3000u32)
                .map(|number| {
                    let mut key = vec![0; [0, 10, 11, 22, 300][random.usize(..5)]];
                    key.extend((0..random.usize(..4)).map(|_| random.u8(..3)));
                    (key, number.to_le_bytes().repeat(random.usize(1..80)))
                })
                .collect();
            records.iter().for_each(|(key, value)| sorter.push(key, value).unwrap());
            sorter.sort().unwrap();
            records.sort_by(|a, b| a.0.cmp(&b.0));
            for (key, value) in &records {
                assert_eq!(sorter.next_record().unwrap(), Some((&key[..], &value[..])));
            }
            assert_eq!(sorter.next_record().unwrap(), None);
        }
    }
}
