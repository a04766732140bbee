//! The entries that a row has in one tree, and how they differ before and after a change.

use smallvec::SmallVec;

#[derive(Default)]
pub struct TreeEntry {
    pub key: Vec<u8>,
    pub value: Vec<u8>,
    /// In a hash index, the encoded columns whose digest the key starts with.
    pub hashed: Vec<u8>,
}

/// The entries of one row, in ascending order of their keys. Their buffers are reused for the next row.
#[derive(Default)]
pub struct RowEntries {
    entries: SmallVec<[TreeEntry; 1]>,
    len: usize,
}

/// A row's entries before and after a change.
#[derive(Default)]
pub struct Delta {
    pub old: RowEntries,
    pub new: RowEntries,
}

/// Why an entry must be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Written {
    NewKey,
    /// The row had the key already, with another value.
    NewValue,
}

impl RowEntries {
    #[inline]
    pub fn clear(&mut self) {
        self.len = 0;
    }

    /// Adds an empty entry, for the caller to fill.
    #[inline(always)]
    pub fn add(&mut self) -> &mut TreeEntry {
        if self.len == self.entries.len() {
            self.grow();
        }
        let entry = &mut self.entries[self.len];
        self.len += 1;
        entry.key.clear();
        entry.value.clear();
        entry
    }

    #[cold]
    fn grow(&mut self) {
        self.entries.push(TreeEntry::default());
    }

    #[inline(always)]
    pub fn as_slice(&self) -> &[TreeEntry] {
        &self.entries[..self.len]
    }

    /// The row's entry in a tree that has at most one for each row.
    #[inline]
    pub fn only(&self) -> Option<&TreeEntry> {
        self.as_slice().first()
    }

    #[inline]
    pub fn only_mut(&mut self) -> Option<&mut TreeEntry> {
        self.entries[..self.len].first_mut()
    }

    /// The key of [`RowEntries::only`], or no bytes.
    #[inline]
    pub fn only_key(&self) -> &[u8] {
        self.only().map_or(&[], |entry| &entry.key)
    }

    #[inline(always)]
    fn find(&self, key: &[u8]) -> Option<&TreeEntry> {
        match self.as_slice() {
            [] => None,
            [only] => (only.key == key).then_some(only),
            many => many.binary_search_by(|it| it.key[..].cmp(key)).ok().map(|at| &many[at]),
        }
    }
}

impl Delta {
    /// The keys that leave the tree.
    #[inline(always)]
    pub fn removed(&self) -> impl Iterator<Item = &[u8]> {
        let keys = self.old.as_slice().iter().map(|entry| &entry.key[..]);
        keys.filter(|key| self.new.find(key).is_none())
    }

    /// The entries that must be written.
    #[inline(always)]
    pub fn written(&self) -> impl Iterator<Item = (&TreeEntry, Written)> {
        self.new.as_slice().iter().filter_map(|new| match self.old.find(&new.key) {
            None => Some((new, Written::NewKey)),
            Some(old) => (old.value != new.value).then_some((new, Written::NewValue)),
        })
    }

    /// The key that the row keeps although its indexed values change, because they have the same digest.
    #[inline]
    pub fn collision(&self) -> Option<&[u8]> {
        let (old, new) = self.old.only().zip(self.new.only())?;
        (old.key == new.key && old.hashed != new.hashed).then_some(&new.key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entries(pairs: &[(u8, u8)]) -> RowEntries {
        let mut entries = RowEntries::default();
        for &(key, value) in pairs {
            let entry = entries.add();
            entry.key.push(key);
            entry.value.push(value);
        }
        entries
    }

    #[test]
    fn a_row_with_many_entries_changes_only_those_that_differ() {
        let old = entries(&[(1, 0), (2, 0), (3, 0), (5, 0)]);
        let delta = Delta { old, new: entries(&[(2, 0), (3, 9), (4, 0)]) };
        assert_eq!(delta.removed().collect::<Vec<_>>(), [[1], [5]]);
        let written: Vec<_> = delta.written().map(|(entry, why)| (entry.key[0], why)).collect();
        assert_eq!(written, [(3, Written::NewValue), (4, Written::NewKey)]);
    }
}
