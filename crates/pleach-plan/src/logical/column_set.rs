//! Columns by their ids, and sets of them.

use std::ops::{BitOr, Deref, RangeTo, Sub};

use smallvec::SmallVec;

/// Planning makes and copies hundreds of sets. Those of a usual table's columns allocate nothing.
const INLINE_COLUMNS: usize = 20;

type Members = SmallVec<[ColumnId; INLINE_COLUMNS]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ColumnId(pub u32);

/// A set of columns. It reads as a slice of them, in ascending order.
#[derive(Debug, Default, PartialEq, Eq, Hash)]
pub struct ColumnSet(Members);

impl ColumnSet {
    #[inline]
    pub fn new() -> ColumnSet {
        ColumnSet::default()
    }

    #[inline]
    pub fn contains(&self, column: &ColumnId) -> bool {
        self.get(column).is_some()
    }

    #[inline]
    pub fn get(&self, column: &ColumnId) -> Option<&ColumnId> {
        self.binary_search(column).ok().map(|place| &self[place])
    }

    /// Returns whether the column is new.
    #[inline]
    pub fn insert(&mut self, column: ColumnId) -> bool {
        // Columns mostly come in ascending order.
        if self.last().is_none_or(|last| *last < column) {
            self.0.push(column);
            return true;
        }
        self.binary_search(&column).map_err(|place| self.0.insert(place, column)).is_err()
    }

    /// Returns whether the column was there.
    pub fn remove(&mut self, column: &ColumnId) -> bool {
        self.binary_search(column).map(|place| self.0.remove(place)).is_ok()
    }

    pub fn retain(&mut self, mut keeps: impl FnMut(&ColumnId) -> bool) {
        self.0.retain(|column| keeps(column));
    }

    /// The members below a column.
    pub fn range(&self, below: RangeTo<ColumnId>) -> impl Iterator<Item = &ColumnId> {
        self.iter().take_while(move |column| **column < below.end)
    }

    pub fn intersection<'a>(&'a self, other: &'a ColumnSet) -> impl Iterator<Item = &'a ColumnId> {
        let (small, large) = if self.len() <= other.len() { (self, other) } else { (other, self) };
        small.iter().filter(|column| large.contains(column))
    }

    pub fn difference<'a>(&'a self, other: &'a ColumnSet) -> impl Iterator<Item = &'a ColumnId> {
        self.iter().filter(|column| !other.contains(column))
    }

    pub fn is_subset(&self, other: &ColumnSet) -> bool {
        self.difference(other).next().is_none()
    }

    pub fn is_superset(&self, other: &ColumnSet) -> bool {
        other.is_subset(self)
    }

    pub fn is_disjoint(&self, other: &ColumnSet) -> bool {
        self.intersection(other).next().is_none()
    }
}

/// `SmallVec` would clone its items one by one.
impl Clone for ColumnSet {
    #[inline]
    fn clone(&self) -> ColumnSet {
        ColumnSet(Members::from_slice(self))
    }
}

impl Deref for ColumnSet {
    type Target = [ColumnId];

    #[inline]
    fn deref(&self) -> &[ColumnId] {
        &self.0
    }
}

impl Extend<ColumnId> for ColumnSet {
    #[inline]
    fn extend<I: IntoIterator<Item = ColumnId>>(&mut self, columns: I) {
        columns.into_iter().for_each(|column| _ = self.insert(column));
    }
}

impl<'a> Extend<&'a ColumnId> for ColumnSet {
    fn extend<I: IntoIterator<Item = &'a ColumnId>>(&mut self, columns: I) {
        self.extend(columns.into_iter().copied());
    }
}

impl FromIterator<ColumnId> for ColumnSet {
    #[inline]
    fn from_iter<I: IntoIterator<Item = ColumnId>>(columns: I) -> ColumnSet {
        let mut set = ColumnSet::new();
        set.extend(columns);
        set
    }
}

impl<const N: usize> From<[ColumnId; N]> for ColumnSet {
    fn from(columns: [ColumnId; N]) -> ColumnSet {
        columns.into_iter().collect()
    }
}

impl IntoIterator for ColumnSet {
    type Item = ColumnId;
    type IntoIter = <Members as IntoIterator>::IntoIter;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl<'a> IntoIterator for &'a ColumnSet {
    type Item = &'a ColumnId;
    type IntoIter = std::slice::Iter<'a, ColumnId>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl BitOr for &ColumnSet {
    type Output = ColumnSet;

    fn bitor(self, other: &ColumnSet) -> ColumnSet {
        self.iter().chain(other).copied().collect()
    }
}

impl Sub for &ColumnSet {
    type Output = ColumnSet;

    fn sub(self, other: &ColumnSet) -> ColumnSet {
        self.difference(other).copied().collect()
    }
}
