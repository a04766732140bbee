//! A table that numbers distinct keys from 0, in the order in which it first sees them.
//!
//! Grouping, joining and deduplicating all keep their own data in arrays under those numbers. A slot
//! holds half of a key's hash beside its number, so a probe seldom touches a key that is not its own.
//! Integers that lie close together need no hash: see [`Dense`]. Keys that cannot be hashed are kept in order:
//! see [`OrderedNumbers`]. A join fills its table all at once: see `bulk`.

mod bulk;

use pleach_access::batch::{BATCH_ROWS, Batch, Kind, NO_ROW, Vector, same_bytes};
use pleach_value::{Collation, ValueRef, compare, hash, hash_integer};

use super::dense::Dense;
use super::ordered::{OrderedNumbers, Vacancy};
use super::repeats::Repeats;

const SEED: u64 = 0x9E37_79B9_7F4A_7C15;
const SMALLEST_CAPACITY: usize = 64;
const EMPTY: u64 = u64::MAX;
const NUMBER_BITS: u32 = 32;

pub struct KeyTable {
    /// The keys, by number.
    keys: Batch,
    collations: Vec<Collation>,
    /// Open addressing, at most half full. The hash's upper half picks the slot and is kept in it.
    slots: Vec<u64>,
    /// Takes the place of the slots while it is in use.
    dense: Dense,
    /// Takes the place of both, if a collation is a callback.
    ordered: Option<OrderedNumbers>,
    hashes: Vec<u64>,
    added: Vec<u32>,
}

/// Sets `hashes` to the hash of each row.
pub fn hash_rows(columns: &[&Vector], collations: &[Collation], len: usize, hashes: &mut Vec<u64>) {
    hashes.clear();
    hashes.resize(len, SEED);
    for (column, &collation) in columns.iter().zip(collations) {
        let hashes = hashes.iter_mut();
        if let Some(integers) = column.integers() {
            hashes.zip(integers).for_each(|(so_far, it)| *so_far = hash_integer(it, *so_far));
        } else if let (Some(texts), Collation::Binary) = (column.texts(), collation) {
            hashes.zip(texts).for_each(|(so_far, it)| {
                *so_far = hash(ValueRef::Text(it), Collation::Binary, *so_far)
            });
        } else {
            hashes
                .zip(column.iter())
                .for_each(|(so_far, it)| *so_far = hash(it, collation, *so_far));
        }
    }
}

impl KeyTable {
    pub fn new(collations: Vec<Collation>) -> KeyTable {
        KeyTable {
            keys: Batch::new(collations.len()),
            ordered: collations.iter().any(|it| it.is_callback()).then(OrderedNumbers::default),
            collations,
            slots: Vec::new(),
            dense: Dense::new(),
            hashes: Vec::new(),
            added: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.keys.len
    }

    pub fn is_empty(&self) -> bool {
        self.keys.len == 0
    }

    pub fn keys(&self) -> &Batch {
        &self.keys
    }

    pub fn collations(&self) -> &[Collation] {
        &self.collations
    }

    /// The bytes in use, counting those that the next doubling will take.
    pub fn size(&self) -> usize {
        let numbering = if self.dense.is_in_use() {
            self.dense.size()
        } else {
            self.len() * 4 * size_of::<u64>()
        };
        self.keys.size() + numbering
    }

    pub fn clear(&mut self) {
        if !self.is_empty() {
            self.keys.release();
            self.drop_slots();
            self.dense.clear();
            self.ordered.iter_mut().for_each(OrderedNumbers::clear);
        }
    }

    /// Sets `numbers` to the number of each row's key, adding those that are new.
    pub fn insert(&mut self, columns: &[&Vector], len: usize, numbers: &mut Vec<u32>) {
        numbers.clear();
        if len == 0 {
            return;
        }
        if columns.is_empty() {
            self.keys.len = 1;
            return numbers.resize(len, 0);
        }
        if self.ordered.is_some() {
            return self.insert_in_order(columns, len, numbers);
        }
        if let ([known], [coming]) = (&mut self.keys.columns[..], columns)
            && known.is_all(Kind::Integer)
            && coming.is_all(Kind::Integer)
            && self.dense.admits(known, coming)
        {
            self.dense.insert(known, coming, numbers);
            self.keys.len = known.len();
            return self.drop_slots();
        }
        if let Some(repeats) = costly_repeats(columns, len) {
            let keys = repeats.keys(columns);
            self.insert_hashed(&keys.columns.iter().collect::<Vec<_>>(), keys.len, numbers);
            return repeats.spread(numbers);
        }
        self.insert_hashed(columns, len, numbers);
    }

    fn insert_hashed(&mut self, columns: &[&Vector], len: usize, numbers: &mut Vec<u32>) {
        self.reserve(len);
        hash_rows(columns, &self.collations, len, &mut self.hashes);
        self.look_up(columns, &self.hashes, numbers);
        // The new keys are copied together at the end. Until then each is the row that has brought it.
        let (known, mut added) = (self.len(), std::mem::take(&mut self.added));
        added.clear();
        for (row, number) in numbers.iter_mut().enumerate().filter(|(_, it)| **it == NO_ROW) {
            let (hash, is_key) =
                (self.hashes[row], |number: usize| match number.checked_sub(known) {
                    Some(new) => {
                        self.are_equal(columns.iter().copied(), added[new] as usize, columns, row)
                    }
                    None => self.is_key(number, columns, row),
                });
            *number = self.search(hash, is_key).unwrap_or_else(|free| {
                self.slots[free] = slot(hash, known + added.len());
                added.push(row as u32);
                (known + added.len() - 1) as u32
            });
        }
        for (own, column) in self.keys.columns.iter_mut().zip(columns).filter(|_| !added.is_empty())
        {
            own.gather(column, &added);
            own.unmark_json(known);
        }
        (self.keys.len, self.added) = (known + added.len(), added);
    }

    /// As [`KeyTable::insert`], and sets `firsts` to the rows that have added a key.
    pub fn insert_new(
        &mut self,
        columns: &[&Vector],
        len: usize,
        numbers: &mut Vec<u32>,
        firsts: &mut Vec<u32>,
    ) {
        let known = self.len();
        self.insert(columns, len, numbers);
        firsts.clear();
        for (row, &number) in numbers.iter().enumerate() {
            if number as usize == known + firsts.len() {
                firsts.push(row as u32);
            }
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
        if self.is_empty() {
            numbers.resize(len, NO_ROW);
        } else if columns.is_empty() {
            numbers.resize(len, 0);
        } else if let Some(ordered) = &self.ordered {
            let find = |row| search_in_order(ordered, &self.keys, &self.collations, (columns, row));
            numbers.extend((0..len).map(|row| find(row).unwrap_or(NO_ROW)));
        } else if self.dense.is_in_use() {
            self.dense.find(columns[0], numbers);
        } else if let Some(repeats) = costly_repeats(columns, len) {
            let keys = repeats.keys(columns);
            let keys: Vec<&Vector> = keys.columns.iter().collect();
            hash_rows(&keys, &self.collations, repeats.firsts.len(), hashes);
            self.look_up(&keys, hashes, numbers);
            repeats.spread(numbers);
        } else {
            hash_rows(columns, &self.collations, len, hashes);
            self.look_up(columns, hashes, numbers);
        }
    }

    #[inline(never)]
    fn insert_in_order(&mut self, columns: &[&Vector], len: usize, numbers: &mut Vec<u32>) {
        let KeyTable { ordered: Some(ordered), keys, collations, .. } = self else { return };
        numbers.extend((0..len).map(|row| {
            search_in_order(ordered, keys, collations, (columns, row)).unwrap_or_else(|vacancy| {
                ordered.insert(vacancy, keys.len as u32);
                keys.push_row_from(columns.iter().map(|&column| (column, row)));
                keys.len as u32 - 1
            })
        }));
    }

    /// Appends the number of each row's key. Each pass does one thing for all rows, so that its
    /// cache misses overlap: it loads the slots, finds one with the same hash, and compares a column.
    fn look_up(&self, columns: &[&Vector], hashes: &[u64], numbers: &mut Vec<u32>) {
        numbers.extend(hashes.iter().map(|&hash| self.slots[self.home(hash)] as u32));
        for (number, &hash) in numbers.iter_mut().zip(hashes).filter(|(it, _)| **it != NO_ROW) {
            *number = self.search(hash, |_| true).unwrap_or(NO_ROW);
        }
        let search_again = |row: usize| {
            self.search(hashes[row], |number| self.is_key(number, columns, row)).unwrap_or(NO_ROW)
        };
        for (own, other) in self.keys.columns.iter().zip(columns) {
            let are_all = |kind| own.is_all(kind) && other.is_all(kind);
            let (words, others) = (own.words(), other.words());
            if are_all(Kind::Integer) {
                confirm(numbers, |number, row| words[number] == others[row], search_again);
            } else if own.is_all_or_null(Kind::Text) && other.is_all_or_null(Kind::Text) {
                warm(own, numbers);
                let has_nulls = own.may_have(Kind::Null) || other.may_have(Kind::Null);
                let is_same = |number: usize, row: usize| match has_nulls
                    && (own.is_null(number) || other.is_null(row))
                {
                    true => own.is_null(number) && other.is_null(row),
                    false => same_bytes(own.bytes(words[number]), other.bytes(others[row])),
                };
                confirm(numbers, is_same, search_again);
            } else if !own.may_have_bytes() {
                let is_same = |number: usize, row: usize| {
                    (words[number], own.kinds()[number]) == (others[row], other.kinds()[row])
                };
                confirm(numbers, is_same, search_again);
            } else {
                confirm(numbers, |number, row| own.get(number) == other.get(row), search_again);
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

    fn is_key(&self, number: usize, columns: &[&Vector], row: usize) -> bool {
        self.are_equal(self.keys.columns.iter(), number, columns, row)
    }

    /// Whether one row of some `keys` equals that `row` of `columns`.
    fn are_equal<'k>(
        &self,
        keys: impl Iterator<Item = &'k Vector>,
        place: usize,
        columns: &[&Vector],
        row: usize,
    ) -> bool {
        keys.zip(columns).zip(&self.collations).all(|((own, other), &collation)| {
            let (own, other) = (own.get(place), other.get(row));
            own == other || compare(own, other, collation).is_eq()
        })
    }

    fn drop_slots(&mut self) {
        self.slots.clear();
        self.slots.shrink_to(4 * BATCH_ROWS);
    }

    /// Makes slots for all keys, and room for `more`.
    fn reserve(&mut self, more: usize) {
        let capacity = (2 * (self.len() + more)).next_power_of_two().max(SMALLEST_CAPACITY);
        if self.is_empty() {
            self.slots.clear();
            self.slots.resize(capacity, EMPTY);
        } else if capacity > self.slots.len() {
            let mut old = std::mem::replace(&mut self.slots, vec![EMPTY; capacity]);
            if self.dense.is_in_use() {
                self.dense.give_up();
                hash_rows(&[&self.keys.columns[0]], &self.collations, self.len(), &mut old);
                old.iter_mut().enumerate().for_each(|(number, it)| *it = slot(*it, number));
            }
            for slot in old.into_iter().filter(|&slot| slot != EMPTY) {
                if let Err(free) = self.search(slot, |_| false) {
                    self.slots[free] = slot;
                }
            }
        }
    }
}

/// One integer is looked up as fast as it is found to repeat.
#[inline]
fn costly_repeats(columns: &[&Vector], len: usize) -> Option<Repeats> {
    let is_cheap = matches!(columns, [only] if only.is_all(Kind::Integer));
    if is_cheap { None } else { Repeats::of(columns, len) }
}

/// Finds one row of `columns` among the `keys`.
fn search_in_order(
    ordered: &OrderedNumbers,
    keys: &Batch,
    collations: &[Collation],
    (columns, row): (&[&Vector], usize),
) -> Result<u32, Vacancy> {
    ordered.search(|number| {
        let pairs = keys.row(number as usize).zip(columns).zip(collations);
        let mut orderings =
            pairs.map(|((own, other), &collation)| compare(own, other.get(row), collation));
        orderings.find(|ordering| ordering.is_ne()).unwrap_or(std::cmp::Ordering::Equal)
    })
}

#[inline(always)]
fn slot(hash: u64, number: usize) -> u64 {
    hash >> NUMBER_BITS << NUMBER_BITS | number as u64
}

/// Touches the texts of these `numbers` of a large table. Comparing them has branches, which would make each
/// cache miss wait for the one before.
#[inline]
fn warm(texts: &Vector, numbers: &[u32]) {
    const FEWEST_WARMED: usize = 16_384;
    if texts.len() >= FEWEST_WARMED {
        let words =
            numbers.iter().map(|&number| texts.words()[(number as usize).min(texts.len() - 1)]);
        std::hint::black_box(words.fold(0, |all, word| all | texts.first_byte(word)));
    }
}

/// Keeps each candidate number for which the fast test `is_same` holds, and searches again for the others.
#[inline(always)]
fn confirm(
    numbers: &mut [u32],
    is_same: impl Fn(usize, usize) -> bool,
    search_again: impl Fn(usize) -> u32,
) {
    for (row, number) in numbers.iter_mut().enumerate() {
        if *number != NO_ROW && !is_same(*number as usize, row) {
            *number = search_again(row);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn keys_keep_their_numbers_as_the_table_changes_its_form() {
        let (mut table, mut changes) = (KeyTable::new(vec![Collation::Binary]), 0);
        for seed in 0..300 {
            let mut random = fastrand::Rng::with_seed(seed);
            let start = [0, -500, i64::MIN, i64::MAX - 5000][random.usize(..4)];
            let (mut model, mut hashes, mut numbers) = (HashMap::new(), Vec::new(), Vec::new());
            table.clear();
            for round in 0..30 {
                let (span, is_mixed) = (random.i64(1..=160 * round + 1), random.u8(..20) == 0);
                let (mut keys, mut identities) = (Vector::default(), Vec::new());
                for _ in 0..random.usize(..60) {
                    let key = start.wrapping_add(random.i64(0..span));
                    let (value, identity) = match random.u8(..4) {
                        0 if is_mixed => (ValueRef::Null, None),
                        1 if is_mixed && key.unsigned_abs() < 9999 => {
                            (ValueRef::Real(key as f64), Some(key))
                        }
                        2 if round == 28 => (ValueRef::Integer(!key), Some(!key)),
                        _ => (ValueRef::Integer(key), Some(key)),
                    };
                    keys.push(value);
                    identities.push(identity);
                }
                table.find(&[&keys], keys.len(), &mut hashes, &mut numbers);
                let known = identities.iter().map(|it| model.get(it).copied().unwrap_or(NO_ROW));
                assert_eq!(numbers, known.collect::<Vec<_>>());
                let was_dense = table.dense.is_in_use();
                table.insert(&[&keys], keys.len(), &mut numbers);
                changes += usize::from(table.dense.is_in_use() != was_dense);
                for (identity, &number) in identities.into_iter().zip(&numbers) {
                    let next = model.len() as u32;
                    assert_eq!(number, *model.entry(identity).or_insert(next));
                }
            }
        }
        assert!(changes > 300, "{changes}");
    }

    #[test]
    fn repeated_words_get_the_numbers_of_their_values() {
        let mut values = Vector::default();
        let texts = ["a", "b", "a", ""].map(|text| ValueRef::Text(text.as_bytes()));
        values.extend(texts.into_iter());
        values.extend([ValueRef::Null, ValueRef::Integer(0), ValueRef::Real(0.0)].into_iter());
        // The values that are equal have the same identity.
        let identities = [0, 1, 0, 2, 3, 4, 4];
        let (mut random, mut model) = (fastrand::Rng::with_seed(1), HashMap::new());
        let (mut table, mut numbers) = (KeyTable::new(vec![Collation::Binary; 2]), Vec::new());
        for kinds in [2, 5, 7] {
            let rows = [(); 2].map(|()| (0..1000).map(|_| random.u32(..kinds)).collect::<Vec<_>>());
            let mut columns = [Vector::default(), Vector::default()];
            columns.iter_mut().zip(&rows).for_each(|(column, rows)| column.gather(&values, rows));
            let keys = [&columns[0], &columns[1]];
            assert!(Repeats::of(&keys, 1000).is_some());
            table.insert(&keys, 1000, &mut numbers);
            for (row, &number) in numbers.iter().enumerate() {
                let (identity, next) =
                    ([0, 1].map(|it| identities[rows[it][row] as usize]), model.len() as u32);
                assert_eq!(number, *model.entry(identity).or_insert(next));
            }
            let mut found = Vec::new();
            table.find(&keys, 1000, &mut Vec::new(), &mut found);
            assert_eq!(found, numbers);
        }
    }
}
