//! The cache of extents that have been read, bounded in bytes.
//!
//! It is cut into shards by page, so that a hit takes only its shard's lock. Each shard evicts by
//! the clock algorithm: an item that was used since the hand last passed gets another round. Memory
//! that the writer holds in changed nodes is reserved out of the same budget.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;
use parking_lot::Mutex;

use crate::extent::{Extent, Generation};

const SHARDS: usize = 16;

/// How many rounds of the clock an item can earn by being used.
const MOST_ROUNDS: u8 = 3;

/// What the table, the queue and the allocator spend on an item, about.
const ITEM_OVERHEAD_BYTES: usize = 128;

/// A full cache takes one in this many extents of a large scan. One scan then displaces little,
/// while data that is scanned again and again still comes to be cached.
const SCAN_ADMISSION_PERIOD: usize = 32;

/// What a cache holds: a cheap handle on a decoded extent.
pub trait Cached: Clone {
    /// The bytes of memory behind the handle.
    fn weight(&self) -> usize;

    /// Takes a handle that the cache has let go, so that its memory can be used again.
    fn recycle(self);
}

/// Whether an extent is worth what it would displace.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Admission {
    /// It may well be wanted again.
    #[default]
    Normal,
    /// It is one of many that are each wanted once.
    Scan,
}

struct Item<T> {
    value: T,
    generation: Generation,
    weight: u32,
    rounds: u8,
}

/// Aligned so that two shards never share a line of the processor's cache.
#[repr(align(128))]
struct Shard<T>(Mutex<Clock<T>>);

struct Clock<T> {
    items: HashMap<u64, Item<T>>,
    /// Pages in the order in which the hand meets them. Some may have been removed.
    queue: VecDeque<u64>,
}

impl<T> Clock<T> {
    fn insert(&mut self, page: u64, item: Item<T>) -> Option<Item<T>> {
        let replaced = self.items.insert(page, item);
        if replaced.is_none() {
            self.queue.push_back(page);
        }
        if self.queue.len() > 2 * self.items.len() + SHARDS {
            self.queue.clear();
            self.queue.extend(self.items.keys());
        }
        replaced
    }

    fn evict(&mut self) -> Option<Item<T>> {
        loop {
            let page = self.queue.pop_front()?;
            if let Entry::Occupied(mut entry) = self.items.entry(page) {
                if entry.get().rounds == 0 {
                    return Some(entry.remove());
                }
                entry.get_mut().rounds -= 1;
                self.queue.push_back(page);
            }
        }
    }
}

/// Decoded extents, by page and generation.
pub struct Cache<T> {
    shards: [Shard<T>; SHARDS],
    capacity: AtomicUsize,
    reserved: AtomicUsize,
    used: AtomicUsize,
    /// The shard that gives up the next item. Like `scanned`, it need not be exact under races.
    hand: AtomicUsize,
    scanned: AtomicUsize,
}

fn step(counter: &AtomicUsize) -> usize {
    let value = counter.load(Relaxed).wrapping_add(1);
    counter.store(value, Relaxed);
    value
}

impl<T: Cached> Cache<T> {
    /// An empty cache of `capacity` bytes.
    pub fn new(capacity: usize) -> Self {
        let shard =
            |_| Shard(Mutex::new(Clock { items: HashMap::default(), queue: VecDeque::new() }));
        let (reserved, used, hand, scanned) = Default::default();
        Self {
            shards: std::array::from_fn(shard),
            capacity: capacity.into(),
            reserved,
            used,
            hand,
            scanned,
        }
    }

    /// The budget in bytes, reserved memory included.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.capacity.load(Relaxed)
    }

    /// The bytes that are cached or reserved.
    pub fn occupied(&self) -> usize {
        self.used.load(Relaxed) + self.reserved.load(Relaxed)
    }

    /// Changes the budget, and evicts down to it.
    pub fn set_capacity(&self, bytes: usize) {
        self.capacity.store(bytes, Relaxed);
        self.shrink();
    }

    /// Sets how much of the budget is held outside the cache, and evicts to make room for it.
    #[inline]
    pub fn reserve(&self, bytes: usize) {
        if self.reserved.load(Relaxed) != bytes {
            self.reserved.store(bytes, Relaxed);
            self.shrink();
        }
    }

    #[inline]
    fn shard(&self, page: u64) -> &Mutex<Clock<T>> {
        // Fibonacci hashing spreads extents of any one size over all shards.
        &self.shards[(page.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize % SHARDS].0
    }

    /// What is cached for `extent`.
    #[inline]
    pub fn get(&self, extent: &Extent) -> Option<T> {
        let mut clock = self.shard(extent.page).lock();
        let item = clock
            .items
            .get_mut(&extent.page)
            .filter(|item| item.generation == extent.generation)?;
        item.rounds = MOST_ROUNDS.min(item.rounds + 1);
        Some(item.value.clone())
    }

    /// Whether something is cached for `extent`. This does not count as a use.
    pub fn contains(&self, extent: &Extent) -> bool {
        let clock = self.shard(extent.page).lock();
        clock.items.get(&extent.page).is_some_and(|item| item.generation == extent.generation)
    }

    /// Takes out what is cached for `extent`.
    pub fn remove(&self, extent: &Extent) -> Option<T> {
        let item = match self.shard(extent.page).lock().items.entry(extent.page) {
            Entry::Occupied(entry) if entry.get().generation == extent.generation => entry.remove(),
            _ => return None,
        };
        Some(self.discharge(item))
    }

    /// Offers `value` as the contents of `extent`.
    pub fn offer(&self, extent: &Extent, value: &T, admission: Admission) {
        if self.admits(value, admission) {
            self.insert(extent, value.clone());
        }
    }

    /// Like [`Cache::offer`], for a caller that has no more use for `value`.
    pub fn adopt(&self, extent: &Extent, value: T, admission: Admission) {
        if self.admits(&value, admission) { self.insert(extent, value) } else { value.recycle() }
    }

    fn admits(&self, value: &T, admission: Admission) -> bool {
        admission == Admission::Normal
            || self.occupied() + value.weight() + ITEM_OVERHEAD_BYTES <= self.capacity()
            || step(&self.scanned).is_multiple_of(SCAN_ADMISSION_PERIOD)
    }

    fn insert(&self, extent: &Extent, value: T) {
        let Ok(weight) = u32::try_from(value.weight() + ITEM_OVERHEAD_BYTES) else { return };
        self.used.fetch_add(weight as usize, Relaxed);
        let item = Item { value, generation: extent.generation, weight, rounds: 0 };
        let replaced = self.shard(extent.page).lock().insert(extent.page, item);
        if let Some(replaced) = replaced {
            self.discharge(replaced).recycle();
        }
        self.shrink();
    }

    /// Evicts everything.
    pub fn clear(&self) {
        self.evict_while(|| true);
    }

    fn shrink(&self) {
        self.evict_while(|| self.occupied() > self.capacity());
    }

    fn evict_while(&self, needed: impl Fn() -> bool) {
        let mut empty_shards = 0;
        while empty_shards < SHARDS && needed() && self.used.load(Relaxed) > 0 {
            let victim = self.shards[step(&self.hand) % SHARDS].0.lock().evict();
            empty_shards = if victim.is_some() { 0 } else { empty_shards + 1 };
            if let Some(victim) = victim {
                self.discharge(victim).recycle();
            }
        }
    }

    fn discharge(&self, item: Item<T>) -> T {
        self.used.fetch_sub(item.weight as usize, Relaxed);
        item.value
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ITEM_BYTES: usize = 1024;

    impl Cached for u64 {
        fn weight(&self) -> usize {
            ITEM_BYTES - ITEM_OVERHEAD_BYTES
        }

        fn recycle(self) {}
    }

    fn extent(page: u64) -> Extent {
        Extent { page, generation: Generation(1), pages: 1, checksum: 0 }
    }

    fn fill(cache: &Cache<u64>, pages: std::ops::Range<u64>, admission: Admission) {
        pages.for_each(|page| cache.offer(&extent(page), &page, admission));
    }

    fn cached(cache: &Cache<u64>, pages: std::ops::Range<u64>) -> usize {
        pages.filter(|&page| cache.get(&extent(page)) == Some(page)).count()
    }

    #[test]
    fn reserved_memory_counts_against_the_budget() {
        let cache = Cache::new(100 * ITEM_BYTES);
        fill(&cache, 0..500, Admission::Normal);
        assert_eq!(cached(&cache, 0..500), 100);
        cache.reserve(60 * ITEM_BYTES);
        assert_eq!(cached(&cache, 0..500), 40);
    }

    #[test]
    fn a_scan_leaves_the_working_set_cached() {
        let cache = Cache::new(1000 * ITEM_BYTES);
        fill(&cache, 0..800, Admission::Normal);
        assert_eq!(cached(&cache, 0..800), 800);
        fill(&cache, 1000..4000, Admission::Scan);
        assert_eq!(cached(&cache, 0..800), 800);
    }

    #[test]
    fn a_reused_page_is_not_taken_for_its_old_contents() {
        let cache = Cache::new(100 * ITEM_BYTES);
        fill(&cache, 7..8, Admission::Normal);
        assert_eq!(cache.get(&Extent { generation: Generation(2), ..extent(7) }), None);
    }
}
