//! Gives a tree the entries of another, which may be in another store, by writing only what differs.

use std::collections::HashSet;

use pleach_storage::{Error, Result};
use pleach_tree::node::{Node, SEPARATE_MARK, SeparateValue};
use pleach_tree::tree::{Change, ChangeSource, Tree, ValueReader};
use pleach_tree::{Differences, TreeId};

use super::Transaction;
use crate::transaction::PieceRun;

/// What a tree has, and what it should have. The two are of one kind.
pub struct TreeUpdate {
    /// The entries that the transaction's tree of this number has before the update.
    pub old: Tree,
    /// The entries that it is to have.
    pub new: Tree,
    /// Two trees with equal entries, of which the first is in the file of `old` and the second in that of
    /// `new`. Only what has changed since those is then read.
    pub common: Option<(Tree, Tree)>,
}

/// Differences as the changes that remove them.
struct Updates<'a> {
    differences: Differences<'a>,
    /// A tree with partitions takes a new value only after a delete of the old one.
    deletes_first: bool,
    key: Vec<u8>,
    value: Vec<u8>,
    is_put_next: bool,
}

impl TreeUpdate {
    fn differences<'a>(&'a self, low: &'a [u8], high: Option<&'a [u8]>) -> Differences<'a> {
        let within = |old, new| Differences::within(old, new, low, high);
        match &self.common {
            None => within(&self.old, &self.new),
            Some((own, other)) => within(&self.old, &self.new)
                .among([within(own, &self.old), within(other, &self.new)]),
        }
    }

    fn of_pieces(&self) -> Self {
        let pieces = |tree: &Tree| tree.of_root(tree.0.pieces.as_ref());
        let common = self.common.as_ref().map(|(own, other)| (pieces(own), pieces(other)));
        Self { old: pieces(&self.old), new: pieces(&self.new), common }
    }
}

impl Transaction {
    /// Updates the entries of an ordered tree from `low` up to `high`, which is left out, or to the end.
    pub fn update_range(
        &mut self,
        update: &TreeUpdate,
        low: &[u8],
        high: Option<&[u8]>,
    ) -> Result<()> {
        let id = update.old.id();
        let deletes_first = self.workspace().trees.version.tree(id)?.0.partitions.is_some();
        let (differences, (key, value, is_put_next)) =
            (update.differences(low, high), Default::default());
        self.apply(id, &mut Updates { differences, deletes_first, key, value, is_put_next })
    }

    /// Updates all entries of a spatial tree.
    pub fn update_spatial(&mut self, TreeUpdate { old, new, .. }: &TreeUpdate) -> Result<()> {
        visit_entries_lacking(old, new, |key, _| self.defer_delete(old.id(), key))?;
        visit_entries_lacking(new, old, |key, value| self.defer_put(old.id(), key, value))
    }

    /// Updates the separate values of a tree.
    pub fn update_separate(&mut self, update: &TreeUpdate) -> Result<()> {
        let (id, pieces): (TreeId, _) = (update.old.id(), update.of_pieces());
        let mut differences = pieces.differences(&[SEPARATE_MARK], None);
        while let Some(difference) = differences.next_difference()? {
            let misnamed = || Error::corrupt("a piece of a separate value has an impossible key");
            let (&name, number) = difference.key.split_first_chunk().ok_or_else(misnamed)?;
            let first = u32::from_be_bytes(number.try_into().map_err(|_| misnamed())?);
            self.workspace().attempt(|workspace| match difference.new {
                Some(bytes) => workspace.put_pieces(id, PieceRun { name, first, bytes }),
                None => {
                    let length = difference.old.map_or(0, <[u8]>::len) as u32;
                    workspace.remove_separate(id, &[SeparateValue { name, first, length }])
                }
            })?;
        }
        Ok(())
    }
}

impl ChangeSource for Updates<'_> {
    fn next_change(&mut self) -> Result<Option<Change<'_>>> {
        if std::mem::take(&mut self.is_put_next) {
            return Ok(Some(Change::Put { key: &self.key, value: &self.value }));
        }
        let Some(difference) = self.differences.next_difference()? else { return Ok(None) };
        if let (true, Some(_), Some(value)) = (self.deletes_first, difference.old, difference.new) {
            difference.key.clone_into(&mut self.key);
            value.clone_into(&mut self.value);
            self.is_put_next = true;
            return Ok(Some(Change::Delete { key: difference.key }));
        }
        Ok(Some(Change::new(difference.key, difference.new)))
    }
}

/// Calls `visit` with each entry of `tree` that `other` lacks, or has with another value. The subtrees
/// that the two share are not read.
fn visit_entries_lacking(
    tree: &Tree,
    other: &Tree,
    mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>,
) -> Result<()> {
    let (loader, mut shared) = (&tree.0.loader, HashSet::new());
    if triomphe::Arc::ptr_eq(loader, &other.0.loader) {
        other
            .0
            .main
            .visit_extents(loader, &mut |it| _ = shared.insert((it.page, it.generation.0)))?;
    }
    let (mut values, mut found) = (ValueReader::default(), Vec::new());
    tree.0.main.walk(loader, &mut |child, entries| {
        if child.extent().is_some_and(|it| shared.contains(&(it.page, it.generation.0))) {
            return Ok(false);
        }
        if let Node::Leaf(leaf) = &*loader.load(child, entries)? {
            for slot in 0..leaf.len() {
                let (key, value) = (leaf.key(slot), values.read(tree, leaf, slot)?);
                if !other.get(&key, &mut found)? || found != value {
                    visit(&key, value)?;
                }
            }
        }
        Ok(true)
    })
}
