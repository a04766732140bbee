//! An external, stable sort of records by their keys' bytes.
//!
//! Records lie in an arena and are sorted through *handles*: 128-bit integers that hold 11 bytes of
//! the key and the record's offset. A plain integer sort thus settles most keys without touching the
//! arena, and those that tie are sorted again on their next 11 bytes. A short key without a value, as
//! most entries of an index are, needs nothing but its handle. When the budget is used up,
//! the records go to a temporary file as a sorted run, and the runs are merged as they are read.
//!
//! Keys whose bytes do not give their order are sorted by a [`Comparator`] instead, on the calling thread.

mod parts;

use pleach_access::Result;
use pleach_access::batch::make_room;
use pleach_access::collated::sort_by_any_order;
use pleach_access::index::EntrySorter;
use pleach_tree::parallel;
use pleach_tree::sort::{self, HANDLE_KEY_BYTES, PLACE_BITS, handle, is_tie};
use pleach_value::key::Comparator;

use super::merge::{RunMerger, RunWriter, SortRecord};
use super::{Budget, MemoryGrant};
pub use parts::{SortedPart, SortedRecords};

/// So many handles take milliseconds to sort, which pays for a thread.
const WORTH_A_THREAD: usize = 50_000;
/// An arena up to this size is kept for the next sort.
const KEPT_BYTES: usize = 64 << 10;
/// So few bytes are not charged to the budget, which would cost more than sorting them.
const UNCHARGED_BYTES: usize = 256;

pub struct Sorter {
    arena: Vec<u8>,
    handles: Vec<u128>,
    /// How many of the sorted handles have been read.
    read: usize,
    /// The bytes of the last of those.
    current: [u8; size_of::<u128>()],
    merge: RunMerger,
    reservation: MemoryGrant,
    len: u64,
    bytes_pushed: u64,
}

impl Sorter {
    pub fn new(budget: &Budget) -> Sorter {
        let (arena, handles, reservation) = (Vec::new(), Vec::new(), budget.reservation());
        let (current, merge) = (Default::default(), RunMerger::new(budget));
        Sorter { arena, handles, read: 0, current, merge, reservation, len: 0, bytes_pushed: 0 }
    }

    /// The same sorter, for keys in that order.
    pub fn ordered_by(mut self, comparator: Comparator) -> Sorter {
        self.merge.comparator = comparator;
        self
    }

    pub fn comparator(&self) -> &Comparator {
        &self.merge.comparator
    }

    /// How many records have been pushed.
    pub fn len(&self) -> u64 {
        self.len
    }

    /// The bytes of their keys and values.
    pub fn bytes_pushed(&self) -> u64 {
        self.bytes_pushed
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Whether it has enough records to share their sorting between threads.
    pub fn is_long(&self) -> bool {
        self.len >= 2 * WORTH_A_THREAD as u64
    }

    #[inline]
    pub fn push(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        let has_record = key.len() > HANDLE_KEY_BYTES || !value.is_empty();
        let place = (self.arena.len() as u32) << 1 | u32::from(has_record);
        if has_record {
            SortRecord::write(key, value, &mut self.arena)?;
        }
        make_room(&mut self.handles, 1);
        self.handles.push(handle(key, place));
        self.count(key.len() + value.len())
    }

    /// Pushes `key` followed by the byte `tag`. `scratch` is for putting a long one together.
    #[inline]
    pub fn push_tagged(
        &mut self,
        (key, tag): (&[u8], u8),
        value: &[u8],
        scratch: &mut Vec<u8>,
    ) -> Result<()> {
        if key.len() >= HANDLE_KEY_BYTES || !value.is_empty() {
            scratch.clear();
            scratch.extend_from_slice(key);
            scratch.push(tag);
            return self.push(scratch, value);
        }
        let (tag, one_longer) = (u128::from(tag) << (120 - 8 * key.len()), 1 << PLACE_BITS);
        make_room(&mut self.handles, 1);
        self.handles.push((handle(key, (self.arena.len() as u32) << 1) | tag) + one_longer);
        self.count(key.len() + 1)
    }

    #[inline(always)]
    fn count(&mut self, bytes: usize) -> Result<()> {
        self.len += 1;
        self.bytes_pushed += bytes as u64;
        let held = self.arena.len() + size_of_val(&self.handles[..]);
        if held > UNCHARGED_BYTES && !self.reservation.covers(held) {
            self.spill(1)?;
        }
        Ok(())
    }

    /// Ends the pushing. [`Sorter::next_record`] then gives the records in order.
    #[inline]
    pub fn sort(&mut self) -> Result<()> {
        if self.len <= 1 && self.merge.is_empty() { Ok(()) } else { self.sort_among(1) }
    }

    /// As [`Sorter::sort`], when `sorters` sorters run at once and share the threads.
    pub fn sort_among(&mut self, sorters: usize) -> Result<()> {
        if self.merge.is_empty() {
            return self.sort_handles(sorters);
        }
        self.spill(sorters)?;
        self.release_memory();
        self.merge.start()
    }

    /// The next key and value. Records of equal keys come in the order in which they were pushed.
    #[inline]
    pub fn next_record(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        let Some(&handle) = self.handles.get(self.read) else { return self.merge.next_record() };
        warm(&self.arena, &self.handles, self.read);
        self.read += 1;
        self.current = handle.to_be_bytes();
        Ok(Some(contents(&self.current, &self.arena)))
    }

    /// Makes the sorter as new.
    #[inline]
    pub fn clear(&mut self) {
        if self.len > 0 {
            let has_spilled = self.len > self.handles.len() as u64;
            if has_spilled {
                self.merge.clear();
            }
            self.release_memory();
            (self.len, self.bytes_pushed) = (0, 0);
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
    fn spill(&mut self, sorters: usize) -> Result<()> {
        self.sort_handles(sorters)?;
        let mut run =
            RunWriter::new(&mut self.merge, self.arena.len() + size_of_val(&self.handles[..]));
        for (index, &handle) in self.handles.iter().enumerate() {
            warm(&self.arena, &self.handles, index);
            run.push(contents(&handle.to_be_bytes(), &self.arena), &mut self.merge)?;
        }
        self.arena.clear();
        self.handles.clear();
        run.finish(&mut self.merge)
    }

    /// A large array is first partitioned at its medians, so that each thread sorts a range of its own.
    fn sort_handles(&mut self, sorters: usize) -> Result<()> {
        let threads = self.reservation.budget().threads() / sorters;
        let (arena, count) = (&self.arena[..], self.handles.len());
        if !self.merge.comparator.is_bytewise() {
            sort_by_any_order(&mut self.handles, |a, b| {
                let (a, b) = (a.to_be_bytes(), b.to_be_bytes());
                self.merge.comparator.compare(contents(&a, arena).0, contents(&b, arena).0)
            });
            return Ok(());
        }
        if count < 2 * WORTH_A_THREAD || threads < 2 || self.handles.is_sorted() {
            self.handles.sort_unstable();
            sort_ties(&mut self.handles, arena);
            return Ok(());
        }
        let mut parts = vec![&mut self.handles[..]];
        while parts.len() < threads && count / parts.len() >= 2 * WORTH_A_THREAD {
            parts = parallel::map(threads, parts, halve)?.into_iter().flatten().collect();
        }
        parallel::map(threads, parts, <[u128]>::sort_unstable)?;
        let mut rest = &mut self.handles[..];
        let shares = (1..=threads).rev().map(|left| {
            let ends_tie = |&at: &usize| !is_tie(&rest[at - 1], &rest[at]);
            let end = ((rest.len() / left).max(1)..rest.len()).find(ends_tie).unwrap_or(rest.len());
            rest.split_off_mut(..end).unwrap_or_default()
        });
        parallel::map(threads, shares.collect(), |share| sort_ties(share, arena))?;
        Ok(())
    }
}

impl EntrySorter for Sorter {
    #[inline]
    fn push(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        Sorter::push(self, key, value)
    }

    fn sort(&mut self) -> Result<()> {
        Sorter::sort(self)
    }

    #[inline]
    fn next_entry(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        self.next_record()
    }
}

fn sort_ties(handles: &mut [u128], arena: &[u8]) {
    sort::sort_ties(handles, |place| &arena[SortRecord::at(arena, offset(place.into())).key]);
}

fn halve(handles: &mut [u128]) -> [&mut [u128]; 2] {
    handles.select_nth_unstable(handles.len() / 2);
    handles.split_at_mut(handles.len() / 2).into()
}

/// The key and value that a handle stands for, given its bytes.
#[inline(always)]
fn contents<'a>(handle: &'a [u8; size_of::<u128>()], arena: &'a [u8]) -> (&'a [u8], &'a [u8]) {
    let whole = u128::from_be_bytes(*handle);
    if whole & 1 == 0 {
        return (&handle[..handle[HANDLE_KEY_BYTES].into()], &[]);
    }
    let record = SortRecord::at(arena, offset(whole));
    (&arena[record.key], &arena[record.value])
}

/// A handle's place is twice the arena's length when it was made, plus one if it has a record there.
#[inline(always)]
fn offset(handle: u128) -> usize {
    (handle as u32 >> 1) as usize
}

/// Sorted records lie all over the arena. Touching a group of them at once overlaps their cache misses.
#[inline]
fn warm(arena: &[u8], handles: &[u128], index: usize) {
    const GROUP: usize = 32;
    if index.is_multiple_of(GROUP) && !arena.is_empty() {
        let group = handles[index..].iter().take(GROUP);
        let first_bytes = group.filter_map(|&handle| arena.get(offset(handle)));
        std::hint::black_box(first_bytes.fold(0, |all, byte| all | byte));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sorts_stably_with_any_budget() {
        let cases = [(1, 0, 3000), (1, 2_000, 3000), (1, 40_000, 3000), (1, 1 << 26, 3000)];
        let shared = [(2, 1 << 26, 120_000), (3, 1 << 28, 250_000)];
        for (seed, (threads, limit, count)) in (0..).zip(cases.into_iter().chain(shared)) {
            let mut random = fastrand::Rng::with_seed(seed);
            let budget = Budget::default();
            budget.set_limit(limit);
            budget.set_threads(threads);
            let mut sorter = Sorter::new(&budget);
            let mut records: Vec<(Vec<u8>, Vec<u8>)> = (0..count)
                .map(|number: u32| {
                    let mut key = vec![0; [0, 4, 10, 11, 22, 300][random.usize(..6)]];
                    key.extend((0..random.usize(..4)).map(|_| random.u8(..3)));
                    (key, number.to_le_bytes().repeat([0, 0, 1, 2, 80][random.usize(..5)]))
                })
                .collect();
            for (key, value) in &records {
                match key.split_last().filter(|_| random.bool()) {
                    Some((&tag, key)) => sorter.push_tagged((key, tag), value, &mut Vec::new()),
                    None => sorter.push(key, value),
                }
                .unwrap();
            }
            sorter.sort().unwrap();
            records.sort_by(|a, b| a.0.cmp(&b.0));
            for (key, value) in &records {
                assert_eq!(sorter.next_record().unwrap(), Some((&key[..], &value[..])));
            }
            assert_eq!(sorter.next_record().unwrap(), None);
        }
    }
}
