//! A tree's companion for adaptive indexes, whose entries the layer above makes from the tree's own.
//!
//! No writer keeps them up. They are of the version at the origin of a journal, and the directory
//! lists the keys that have been written since.

use std::sync::atomic::Ordering::Relaxed;

use pleach_storage::codec::{Decoder, put_varint};

use super::journal::{Journal, KeySet};
use super::{ColumnTotals, Tree, TreeState};
use crate::node::Root;

/// Each checkpoint writes the list, so a longer one is given up, and the indexes with it.
const MOST_LISTED_BYTES: usize = 256 << 10;

#[derive(Clone)]
pub struct StoredIndexes {
    pub root: Root,
    /// Changes whenever the entries are written anew.
    pub edition: u64,
    /// The version that they were made from, if that is known.
    pub version: Option<Journal>,
}

impl Default for StoredIndexes {
    fn default() -> Self {
        Self { root: Root::empty(), edition: 0, version: None }
    }
}

impl StoredIndexes {
    /// The keys that have been written up to the version `now`, if a directory can list them.
    pub fn keys_until(&self, now: &Journal) -> Option<KeySet> {
        now.keys_between(self.version.as_ref()?).filter(|keys| keys.bytes() <= MOST_LISTED_BYTES)
    }

    pub(super) fn encode(&self, now: &Journal, out: &mut Vec<u8>) {
        self.root.encode(out);
        put_varint(out, self.edition);
        let keys = self.keys_until(now);
        out.push(keys.is_some().into());
        keys.iter().for_each(|keys| keys.encode(out));
    }

    /// Gives the journal of their tree too.
    pub(super) fn decode(fields: &mut Decoder<'_>) -> Option<(Self, Journal)> {
        let (root, edition) = (Root::decode(fields)?, fields.varint()?);
        let keys = if fields.u8()? == 0 { None } else { Some(KeySet::decode(fields)?) };
        let journal = keys.map(Journal::after);
        let version = journal.as_ref().map(Journal::at_origin);
        Some((Self { root, edition, version }, journal.unwrap_or_default()))
    }
}

impl Tree {
    /// The state of its entries. Writes are listed in it only after [`Tree::keep_journal`].
    #[inline]
    pub fn journal(&self) -> &Journal {
        &self.0.journal
    }

    /// Asks that the next some thousands of writes be listed.
    #[inline]
    pub fn keep_journal(&self) {
        if !self.is_journal_wanted() {
            self.0.stats.is_journal_wanted.store(true, Relaxed);
        }
    }

    /// Whether that has been asked lately.
    #[inline]
    pub fn is_journal_wanted(&self) -> bool {
        self.0.stats.is_journal_wanted.load(Relaxed)
    }

    /// What the file has of its adaptive indexes.
    #[inline]
    pub fn stored_indexes(&self) -> Option<&StoredIndexes> {
        self.0.indexes.as_deref()
    }

    /// The entries of its stored indexes, as a tree. Only an unobserved cursor should read it.
    pub fn index_entries(&self) -> Option<Tree> {
        let TreeState { id, stats, loader, lease, indexes, journal, .. } = &*self.0;
        Some(Tree::from(TreeState {
            id: *id,
            main: indexes.as_ref()?.root.clone(),
            pieces: None,
            chunks: None,
            indexes: None,
            partitions: None,
            columns: ColumnTotals::default(),
            next_piece: 0,
            journal: journal.at_origin(),
            stats: stats.clone(),
            grid: None,
            loader: loader.clone(),
            lease: lease.clone(),
        }))
    }
}

impl TreeState {
    /// Notes in its journal that `keys` are written.
    #[inline]
    pub fn note_writes<'k>(&mut self, keys: impl ExactSizeIterator<Item = &'k [u8]>) {
        self.journal.note(keys, &self.stats.is_journal_wanted);
    }

    /// Goes on with the journal of `old`, an earlier version that this process had before another
    /// made a checkpoint. The two differ in `keys`.
    pub fn continue_journal(&mut self, old: &Tree, keys: &KeySet) {
        let edition = |state: &TreeState| state.indexes.as_ref().map(|it| it.edition);
        if edition(self) == edition(&old.0) {
            self.journal = old.0.journal.clone();
            keys.iter().for_each(|key: Vec<u8>| self.note_writes([&key[..]].into_iter()));
            if let (Some(new), Some(old)) = (&mut self.indexes, old.stored_indexes()) {
                new.version.clone_from(&old.version);
            }
        }
    }
}
