//! The operations of a transaction on its trees and their entries.

use std::ops::Range;

use pleach_storage::{Features, Result};
use pleach_tree::geometry::TreeKind;
use pleach_tree::parallel::BackgroundWriter;
use pleach_tree::tree::{Change, ChangeSource, Tree};
use pleach_tree::workload::LayoutChoice;
use pleach_tree::{MAX_LEAF_PAGES, TreeId};

use super::{HeldState, Transaction};
use crate::maintenance::{lift_subtree, rebuild_leaves};
use crate::snapshots::verify;
use crate::transaction::{ChangeQueue, OnExisting, Outlook, Workspace};

impl Transaction {
    #[inline]
    fn record_key(&mut self, id: TreeId, key: &[u8]) {
        self.reading().into_iter().for_each(|reading| reading.reads(id).lock().ranges.add_key(key));
    }

    fn record_tree(&mut self, id: TreeId) {
        self.reading()
            .into_iter()
            .for_each(|reading| reading.reads(id).lock().ranges.add((&[], None)));
    }

    /// Runs an operation on an existing tree and a key that is not too long.
    #[inline]
    fn attempt<T>(
        &mut self,
        id: TreeId,
        key: &[u8],
        operation: impl FnOnce(&mut Workspace) -> Result<T>,
    ) -> Result<T> {
        let workspace = self.workspace();
        workspace.check_change(id, key)?;
        workspace.attempt(operation)
    }

    /// One of the caller's integers; `slot` is below [`META_SLOTS`](pleach_tree::META_SLOTS).
    pub fn meta(&self, slot: usize) -> i64 {
        self.state.meta()[slot]
    }

    /// Changes one of the caller's integers.
    pub fn set_meta(&mut self, slot: usize, value: i64) {
        self.reading().map(|reading| reading.meta(slot));
        self.workspace().set_meta(slot, value);
    }

    /// The flags that the file has, or will have if the changes so far are committed.
    pub fn features(&mut self) -> Features {
        self.workspace().trees.version.features
    }

    /// Says that the file must have these flags if the changes so far are committed.
    pub fn require(&mut self, features: Features) {
        self.workspace().require(features);
    }

    /// The numbers of all trees, in ascending order.
    pub fn tree_ids(&mut self) -> Vec<TreeId> {
        self.workspace().trees.version.trees.iter().map(Tree::id).collect()
    }

    /// Makes an empty ordered tree.
    pub fn create_tree(&mut self) -> Result<TreeId> {
        self.create_tree_of(TreeKind::Ordered)
    }

    /// Makes an empty tree of any kind.
    pub fn create_tree_of(&mut self, kind: TreeKind) -> Result<TreeId> {
        let id = self.workspace().vacant_tree_id()?;
        self.create_tree_at(id, kind).map(|()| id)
    }

    /// Makes an empty tree under a number that another store has given it, and that is vacant here.
    pub fn create_tree_at(&mut self, id: TreeId, kind: TreeKind) -> Result<()> {
        self.shared.coordinator.restart_numbers(id.owner());
        self.clear(id, kind)
    }

    /// Removes a tree, without reading its leaves. The catalog is only emptied.
    pub fn drop_tree(&mut self, id: TreeId) -> Result<()> {
        self.record_tree(id);
        self.attempt(id, &[], |workspace| workspace.drop_tree(id))
    }

    /// Empties a tree, without reading its leaves.
    pub fn clear_tree(&mut self, id: TreeId) -> Result<()> {
        let kind = self.workspace().trees.version.tree(id)?.kind();
        self.clear(id, kind)
    }

    fn clear(&mut self, id: TreeId, kind: TreeKind) -> Result<()> {
        self.record_tree(id);
        self.workspace().attempt(|workspace| workspace.reset_tree(id, kind))
    }

    /// A frozen view of the tree as it is now. While the view or a cursor on it is alive, writes
    /// copy the nodes that they change.
    #[inline]
    pub fn tree(&mut self, id: TreeId) -> Result<Tree> {
        let tree = self.workspace().current_tree(id)?.clone();
        Ok(match self.reading() {
            Some(reading) => reading.recording(tree),
            None => tree,
        })
    }

    /// Replaces the contents of `value` with the value of `key`, if it has one.
    pub fn get(&mut self, id: TreeId, key: &[u8], value: &mut Vec<u8>) -> Result<bool> {
        self.record_key(id, key);
        self.workspace().current_tree(id)?.get(key, value)
    }

    /// Replaces the contents of `key` with the tree's greatest key, if it has one. This is for
    /// choosing new keys, and is not recorded as a read.
    pub fn last_key(&mut self, id: TreeId, key: &mut Vec<u8>) -> Result<bool> {
        self.workspace().current_tree(id)?.last_key(key)
    }

    /// Gives the first of `count` consecutive numbers for new keys of a tree, unless they run out.
    /// That is `least`, or more if a transaction that this one cannot see may have taken that.
    #[inline]
    pub fn take_numbers(&self, id: TreeId, least: i64, count: u32) -> Option<i64> {
        self.shared.coordinator.take_numbers(id.owner(), least, count)
    }

    /// Whether any process has a concurrent transaction, whose keys this one cannot see.
    #[inline]
    pub fn has_concurrent_transactions(&self) -> bool {
        self.shared.coordinator.has_concurrent_transactions()
    }

    /// Keeps [`Transaction::take_numbers`] from giving any up to `number` to such a transaction.
    pub fn reserve_numbers(&self, id: TreeId, number: i64) {
        self.shared.coordinator.reserve_numbers(id.owner(), number);
    }

    /// Adds an entry. If the key is there already, it changes nothing and gives `false`.
    pub fn insert(&mut self, id: TreeId, key: &[u8], value: &[u8]) -> Result<bool> {
        self.write(id, Change::Put { key, value }, OnExisting::Keep).map(|was_there| !was_there)
    }

    /// Gives `key` this value, whether or not it had one.
    pub fn put(&mut self, id: TreeId, key: &[u8], value: &[u8]) -> Result<()> {
        self.write(id, Change::Put { key, value }, OnExisting::Replace).map(drop)
    }

    /// Removes `key`, and says whether it was there.
    pub fn delete(&mut self, id: TreeId, key: &[u8]) -> Result<bool> {
        self.write(id, Change::Delete { key }, OnExisting::Replace)
    }

    fn write(&mut self, id: TreeId, change: Change<'_>, existing: OnExisting) -> Result<bool> {
        self.record_key(id, change.key());
        self.attempt(id, change.key(), |workspace| {
            workspace.apply_deferred(id)?;
            workspace.write(id, change, existing)
        })
    }

    /// Applies a sorted batch in one pass over the tree. Into an empty tree, or at the right edge,
    /// this is a bulk load that leaves the nodes full.
    pub fn apply(&mut self, id: TreeId, source: &mut dyn ChangeSource) -> Result<()> {
        self.attempt(id, &[], |workspace| {
            workspace.apply_deferred(id)?;
            workspace.apply(id, source)
        })
    }

    /// Like [`Transaction::apply`] for one of a series of small batches, to an ordered tree. If it
    /// may use threads, a background thread applies the batch while the caller goes on. A failure
    /// is then reported by the next use of a tree, by [`Transaction::catch_up`] or by the commit.
    pub fn apply_behind(&mut self, id: TreeId, source: &mut dyn ChangeSource) -> Result<()> {
        if self.background.is_none() && self.workspace().trees.settings.threads > 1 {
            self.background =
                BackgroundWriter::start(HeldState::apply, HeldState::abort).map(Box::new);
        }
        if self.background.is_none() {
            return self.apply(id, source);
        }
        let batch = ChangeQueue::of(id, source);
        let batch = self.attempt(id, &[], |_| batch)?;
        if let Some(background) = &self.background {
            background.submit(self.state.take_for_background(), batch);
        }
        Ok(())
    }

    /// Ends a series of [`Transaction::apply_behind`], and its thread.
    pub fn catch_up(&mut self) -> Result<()> {
        self.stop_background();
        self.workspace().attempt(|_| Ok(()))
    }

    /// Applies a sorted batch to each of several different trees, side by side if it has the threads.
    pub fn apply_together<S: ChangeSource + Send>(
        &mut self,
        batches: Vec<(TreeId, S)>,
    ) -> Result<()> {
        batches.iter().try_for_each(|&(id, _)| {
            self.attempt(id, &[], |workspace| workspace.apply_deferred(id))
        })?;
        self.workspace().attempt(|workspace| workspace.apply_together(batches, |source| source))
    }

    /// Like [`Transaction::put`], but held back with others until something uses the tree, memory
    /// fills, or the commit, and then applied as a sorted batch.
    pub fn defer_put(&mut self, id: TreeId, key: &[u8], value: &[u8]) -> Result<()> {
        self.attempt(id, key, |workspace| workspace.defer(id, Change::Put { key, value }))
    }

    /// Like [`Transaction::delete`], held back as by [`Transaction::defer_put`].
    pub fn defer_delete(&mut self, id: TreeId, key: &[u8]) -> Result<()> {
        self.attempt(id, key, |workspace| workspace.defer(id, Change::Delete { key }))
    }

    /// Lets a large tree keep scattered changes in small partitions, which outlive the commit. For
    /// that the caller promises, for as long as the tree is not cleared, that its batches and deferred
    /// changes put only keys that are absent and delete only keys that are there. To replace a value,
    /// they delete its key first.
    #[inline]
    pub fn allow_partitions(&mut self, id: TreeId) -> Result<()> {
        self.attempt(id, &[], |workspace| workspace.allow_partitions(id))
    }

    /// Says that the caller is about to change a tree whose values the codec understands. If the
    /// transaction then appends many entries they may get columns, by the `outlook` that is given
    /// first. It should be said again before each single write, which is when that is looked into.
    #[inline]
    pub fn expect_writes(&mut self, id: TreeId, outlook: Outlook) -> Result<()> {
        self.workspace().attempt(|workspace| workspace.expect_writes(id, outlook))
    }

    /// Gives all of such a tree the layout that is fixed for it, or else the one that its `outlook`
    /// calls for, except where its workload has shown otherwise.
    pub fn lay_out(&mut self, id: TreeId, outlook: Outlook) -> Result<()> {
        if self.is_concurrent() {
            return Ok(());
        }
        self.attempt(id, &[], |workspace| {
            workspace.apply_deferred(id)?;
            workspace.lay_out(id, outlook)
        })
    }

    /// Removes the adaptive indexes that are stored beside a tree. The transaction must not be concurrent.
    pub fn remove_stored_indexes(&mut self, id: TreeId) -> Result<()> {
        self.attempt(id, &[], |workspace| workspace.remove_stored_indexes(id))
    }

    /// Fixes the layout of such a tree for good, or with [`LayoutChoice::Adaptive`] frees it. No leaf
    /// changes before [`Transaction::lay_out`]. The transaction must not be concurrent.
    pub fn fix_layout(&mut self, id: TreeId, layout: LayoutChoice) -> Result<()> {
        self.attempt(id, &[], |workspace| workspace.fix_layout(id, layout))
    }

    /// Lays out the leaves that hold the entries numbered `ranks` again, as full leaves of `pages`,
    /// at most [`MAX_LEAF_PAGES`].
    pub fn rebuild(&mut self, id: TreeId, ranks: Range<u64>, pages: usize) -> Result<()> {
        let ranks = ranks.start..ranks.end.min(self.tree(id)?.main_len());
        self.attempt(id, &[], |workspace| {
            rebuild_leaves(workspace, id, ranks, pages.clamp(1, MAX_LEAF_PAGES))
        })
    }

    /// Makes the node at `depth` on the way to `key` a child of its grandparent. The root is at
    /// depth zero. Gives `false` if there is no such node, no grandparent, or no room
    /// to be made in it.
    pub fn lift(&mut self, id: TreeId, key: &[u8], depth: usize) -> Result<bool> {
        let tree = self.tree(id)?.0;
        let rank = tree.main.rank(&tree.loader, key)?;
        drop(tree);
        self.attempt(id, key, |workspace| lift_subtree(workspace, id, rank, depth))
    }

    /// Like [`verify`], on the trees as they are now.
    pub fn verify(&mut self) -> Result<Vec<String>> {
        self.workspace().attempt(Workspace::apply_all_deferred)?;
        verify(&self.workspace().trees.version)
    }
}
