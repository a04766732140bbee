//! Which keys of a tree were written between two of its versions.
//!
//! Every version has a [`Journal`]: an *origin*, and a list of the keys that have been written since.
//! Versions share the older links of their lists, so a savepoint, a rollback or a concurrent
//! transaction needs nothing of its own. Two versions of one origin differ at most in the keys of
//! the links that they do not share.
//!
//! A list is kept only while somebody asks for it, and only for the latest writes. Otherwise each write
//! gives the tree a new origin, and nothing can be said of how it differs from before.

use std::cell::Cell;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use parking_lot::Mutex;
use pleach_storage::codec::{Decoder, put_bytes, put_varint};

/// A list keeps the links that weigh this much together, and at most twice as much.
const KEPT_BYTES: usize = 1 << 20;

/// What a link weighs beside its keys, and the most keys' bytes that it takes.
const LINK_BYTES: usize = 96;
const MOST_LINK_BYTES: usize = 16 << 10;

/// The state of a tree's entries, as far as it can be compared with another.
#[derive(Clone)]
pub struct Journal {
    origin: Origin,
    newest: Option<Arc<Link>>,
    /// Whether writes are listed even if nobody has asked for that lately.
    is_kept: bool,
    writes: u64,
}

/// A number for the thread, and one within it. No two are alike.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Origin(u64, u64);

struct Link {
    keys: KeySet,
    /// That of this link and all before it, so it rises along a list.
    weight: usize,
    before: Mutex<Before>,
}

#[derive(Clone)]
enum Before {
    Origin,
    Link(Arc<Link>),
    Forgotten,
}

/// Keys in no order, of which some may repeat.
#[derive(Clone, Debug, Default)]
pub struct KeySet {
    /// Those of eight bytes, as integers. Appends make one run.
    runs: Vec<RangeInclusive<u64>>,
    /// The others, as strings.
    others: Vec<u8>,
}

impl Origin {
    #[inline]
    fn new() -> Self {
        static THREADS: AtomicU64 = AtomicU64::new(1);
        thread_local!(static LATEST: Cell<Origin> = const { Cell::new(Origin(0, 0)) });
        let Origin(thread, count) = LATEST.get();
        let next =
            Origin(if thread == 0 { THREADS.fetch_add(1, Relaxed) } else { thread }, count + 1);
        LATEST.set(next);
        next
    }
}

impl Default for Journal {
    fn default() -> Self {
        Self { origin: Origin::new(), newest: None, is_kept: false, writes: 0 }
    }
}

impl Journal {
    /// A journal whose origin lies before the writes of `keys`, and which goes on listing.
    pub fn after(keys: KeySet) -> Self {
        let (weight, before) = (LINK_BYTES + keys.bytes(), Mutex::new(Before::Origin));
        let newest = (!keys.is_empty()).then(|| Arc::new(Link { keys, weight, before }));
        Self { newest, is_kept: true, ..Self::default() }
    }

    /// The journal as it was at its origin.
    pub fn at_origin(&self) -> Self {
        Self { newest: None, ..*self }
    }

    /// Counts the writes, listed or not, since the tree was made or read from the file.
    pub fn writes(&self) -> u64 {
        self.writes
    }

    /// Whether the two are known to be of the same entries.
    #[inline]
    pub fn is(&self, other: &Self) -> bool {
        self.origin == other.origin && is_same(&self.newest, &other.newest)
    }

    /// Whether it is known to have seen fewer writes than `other`.
    pub fn is_before(&self, other: &Self) -> bool {
        self.origin == other.origin && self.writes < other.writes
    }

    /// Notes that `keys` are written. `is_wanted` is set by those who compare versions.
    #[inline]
    pub fn note<'k>(
        &mut self,
        keys: impl ExactSizeIterator<Item = &'k [u8]>,
        is_wanted: &AtomicBool,
    ) {
        self.writes += keys.len() as u64;
        for key in keys {
            if !self.is_kept && !is_wanted.load(Relaxed) {
                return (self.origin, self.newest) = (Origin::new(), None);
            }
            self.list(key, is_wanted);
        }
    }

    fn list(&mut self, key: &[u8], is_wanted: &AtomicBool) {
        let weight = weight_of(&self.newest);
        let has_room = |link: &mut Link| link.keys.bytes() < MOST_LINK_BYTES;
        if !self.newest.as_mut().and_then(Arc::get_mut).is_some_and(has_room) {
            let before = Mutex::new(self.newest.take().map_or(Before::Origin, Before::Link));
            let link = Link { keys: KeySet::default(), weight: weight + LINK_BYTES, before };
            self.newest = Some(Arc::new(link));
        }
        let Some(link) = self.newest.as_mut().and_then(Arc::get_mut) else { return };
        let bytes = link.keys.bytes();
        link.keys.add(key);
        link.weight += link.keys.bytes() - bytes;
        if link.weight / KEPT_BYTES > weight / KEPT_BYTES {
            link.forget_old_links();
            self.is_kept = is_wanted.swap(false, Relaxed);
        }
    }

    /// The keys in which the two versions may differ, unless that is not known.
    pub fn keys_between(&self, other: &Self) -> Option<KeySet> {
        (self.origin == other.origin).then_some(())?;
        let (mut keys, mut ends) = (KeySet::default(), [self, other].map(|it| it.newest.clone()));
        while !is_same(&ends[0], &ends[1]) {
            let later = usize::from(weight_of(&ends[0]) < weight_of(&ends[1]));
            let link = ends[later].take()?;
            keys.extend(&link.keys);
            ends[later] = match link.before.lock().clone() {
                Before::Origin => None,
                Before::Link(before) => Some(before),
                Before::Forgotten => return None,
            };
        }
        keys.join_runs();
        Some(keys)
    }
}

#[inline]
fn is_same(one: &Option<Arc<Link>>, other: &Option<Arc<Link>>) -> bool {
    one.as_ref().map(Arc::as_ptr) == other.as_ref().map(Arc::as_ptr)
}

fn weight_of(link: &Option<Arc<Link>>) -> usize {
    link.as_ref().map_or(0, |link| link.weight)
}

impl Link {
    #[cold]
    fn forget_old_links(&self) {
        let mut before = self.before.lock().clone();
        while let Before::Link(link) = before {
            if link.weight + KEPT_BYTES <= self.weight {
                return *link.before.lock() = Before::Forgotten;
            }
            before = link.before.lock().clone();
        }
    }
}

/// A long list would overflow the stack if each link dropped the one before.
impl Drop for Link {
    fn drop(&mut self) {
        let take = |link: &mut Link| std::mem::replace(link.before.get_mut(), Before::Forgotten);
        let mut before = take(self);
        while let Before::Link(link) = before {
            before = Arc::into_inner(link).as_mut().map_or(Before::Forgotten, take);
        }
    }
}

impl KeySet {
    pub fn is_empty(&self) -> bool {
        self.runs.is_empty() && self.others.is_empty()
    }

    /// How many keys [`KeySet::iter`] gives.
    pub fn len(&self) -> u64 {
        let lengths = self.runs.iter().map(|run| (run.end() - run.start()).saturating_add(1));
        lengths.fold(self.strings().count() as u64, u64::saturating_add)
    }

    /// The memory that it takes.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.runs[..]) + self.others.len()
    }

    pub fn add(&mut self, key: &[u8]) {
        let Ok(key) = key.try_into().map(u64::from_be_bytes) else {
            return put_bytes(&mut self.others, key);
        };
        match self.runs.last_mut() {
            Some(run) if (*run.start()..=run.end().saturating_add(1)).contains(&key) => {
                *run = *run.start()..=key.max(*run.end())
            }
            _ => self.runs.push(key..=key),
        }
    }

    fn extend(&mut self, other: &KeySet) {
        self.runs.extend_from_slice(&other.runs);
        self.others.extend_from_slice(&other.others);
    }

    fn join_runs(&mut self) {
        self.runs.sort_unstable_by_key(|run| *run.start());
        self.runs.dedup_by(|next, run| {
            let is_joined = *next.start() <= run.end().saturating_add(1);
            if is_joined {
                *run = *run.start()..=*run.end().max(next.end());
            }
            is_joined
        });
    }

    fn strings(&self) -> impl Iterator<Item = &[u8]> {
        let mut fields = Decoder::new(&self.others);
        std::iter::from_fn(move || fields.bytes())
    }

    pub fn iter<K: for<'k> From<&'k [u8]>>(&self) -> impl Iterator<Item = K> {
        let integers = self.runs.iter().cloned().flatten();
        integers.map(|key| K::from(&key.to_be_bytes()[..])).chain(self.strings().map(K::from))
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        put_varint(out, self.runs.len() as u64);
        let mut previous = 0;
        for run in &self.runs {
            put_varint(out, run.start().wrapping_sub(previous));
            put_varint(out, run.end() - run.start());
            previous = *run.end();
        }
        put_bytes(out, &self.others);
    }

    pub(super) fn decode(fields: &mut Decoder<'_>) -> Option<Self> {
        let (mut runs, mut previous) = (Vec::new(), 0u64);
        for _ in 0..fields.varint()? {
            let start = previous.wrapping_add(fields.varint()?);
            previous = start.checked_add(fields.varint()?)?;
            runs.push(start..=previous);
        }
        Some(Self { runs, others: fields.bytes()?.to_vec() })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use super::*;

    fn write(journal: &mut Journal, key: &[u8], is_wanted: &AtomicBool) {
        journal.note([key].into_iter(), is_wanted);
    }

    #[test]
    fn any_two_versions_differ_only_in_the_keys_between_them() {
        let (mut random, is_wanted) = (fastrand::Rng::with_seed(1), AtomicBool::new(true));
        let mut versions = vec![(Journal::default(), BTreeMap::new())];
        for stamp in 0..300 {
            let (mut journal, mut entries) = versions[random.usize(..versions.len())].clone();
            for _ in 0..random.usize(..4) {
                let key = random.u64(..60).to_be_bytes()[random.usize(..2)..].to_vec();
                write(&mut journal, &key, &is_wanted);
                entries.insert(key, stamp);
            }
            let (other, others) = &versions[random.usize(..versions.len())];
            let mut stored = Vec::new();
            journal.keys_between(other).unwrap().encode(&mut stored);
            let keys: BTreeSet<Vec<u8>> =
                KeySet::decode(&mut Decoder::new(&stored)).unwrap().iter().collect();
            let differ = |key: &&Vec<u8>| entries.get(*key) != others.get(*key);
            assert_eq!(keys, entries.keys().chain(others.keys()).filter(differ).cloned().collect());
            versions.push((journal, entries));
        }
    }

    #[test]
    fn old_writes_are_forgotten_and_so_are_those_that_nobody_asks_for() {
        let (mut journal, is_wanted) = (Journal::default(), AtomicBool::new(true));
        let (first, mut recent) = (journal.clone(), journal.clone());
        for key in 0..40_000u64 {
            is_wanted.store(true, Relaxed);
            recent = journal.clone();
            write(&mut journal, &key.to_be_bytes(), &is_wanted);
        }
        assert_eq!(journal.keys_between(&recent).map(|it| it.len()), Some(1));
        assert!(journal.keys_between(&first).is_none());
        (0..400_000u64).for_each(|key| write(&mut journal, &(2 * key).to_be_bytes(), &is_wanted));
        assert!(journal.newest.is_none());
    }
}
