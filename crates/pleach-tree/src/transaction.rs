//! The one transaction that may write to a store.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use pleach_storage::{Durability, Result};

use crate::change::{Change, ChangeSource};
use crate::shared::Shared;
use crate::spatial::TreeKind;
use crate::tree::{Tree, TreeId};
use crate::writer::{Existing, Outcome, Savepoint, Writer};

/// Changes to a store, which others see all at once on [`Transaction::commit`] and never if it is
/// dropped. Its size is bounded by the disk alone.
///
/// An operation that fails half-way, by I/O, damage or the source of a batch, spoils the
/// transaction: all else fails with the same error until a rollback to an earlier savepoint. Naming
/// a missing tree, or one key that is too long, spoils nothing.
pub struct Transaction {
    shared: Arc<Shared>,
    /// Present until the drop hands it back.
    writer: Option<Box<Writer>>,
    outcome: Outcome,
}

impl Transaction {
    pub(crate) fn begin(shared: Arc<Shared>, timeout: Duration) -> Result<Self> {
        let writer = Some(shared.take_writer(timeout)?);
        let mut transaction = Self { shared, writer, outcome: Outcome::Abandoned };
        if transaction.writer_mut().make_writable()? {
            transaction.shared.publish(transaction.writer());
        }
        Ok(transaction)
    }

    #[inline]
    fn writer(&self) -> &Writer {
        self.writer.as_ref().expect("a transaction has the writer until it is dropped")
    }

    #[inline]
    fn writer_mut(&mut self) -> &mut Writer {
        self.writer.as_mut().expect("a transaction has the writer until it is dropped")
    }

    /// Runs an operation on an existing tree and a key that is not too long.
    #[inline]
    fn attempt<T>(
        &mut self,
        id: TreeId,
        key: &[u8],
        operation: impl FnOnce(&mut Writer) -> Result<T>,
    ) -> Result<T> {
        let writer = self.writer_mut();
        writer.check_change(id, key)?;
        writer.attempt(operation)
    }

    /// The number of the commit that it started from.
    pub fn commit_number(&self) -> u64 {
        self.writer().base().commit
    }

    /// One of the caller's integers; `slot` is below [`META_SLOTS`](crate::META_SLOTS).
    pub fn meta(&self, slot: usize) -> i64 {
        self.writer().working().meta[slot]
    }

    /// Changes one of the caller's integers.
    pub fn set_meta(&mut self, slot: usize, value: i64) {
        self.writer_mut().set_meta(slot, value);
    }

    /// Makes an empty ordered tree.
    pub fn create_tree(&mut self) -> Result<TreeId> {
        self.create_tree_of(TreeKind::Ordered)
    }

    /// Makes an empty tree of any kind.
    pub fn create_tree_of(&mut self, kind: TreeKind) -> Result<TreeId> {
        let id = self.writer().vacant_tree_id()?;
        self.writer_mut().attempt(|writer| writer.reset_tree(id, kind))?;
        Ok(id)
    }

    /// Removes a tree, without reading its leaves. The catalog is only emptied.
    pub fn drop_tree(&mut self, id: TreeId) -> Result<()> {
        self.attempt(id, &[], |writer| writer.drop_tree(id))
    }

    /// Empties a tree, without reading its leaves.
    pub fn clear_tree(&mut self, id: TreeId) -> Result<()> {
        self.attempt(id, &[], |writer| writer.reset_tree(id, writer.working().tree(id)?.kind()))
    }

    /// A frozen view of the tree as it is now. While the view or a cursor on it is alive, writes
    /// copy the nodes that they change.
    #[inline]
    pub fn tree(&mut self, id: TreeId) -> Result<Tree> {
        self.writer_mut().settled_tree(id).cloned()
    }

    /// Replaces the contents of `value` with the value of `key`, if it has one.
    pub fn get(&mut self, id: TreeId, key: &[u8], value: &mut Vec<u8>) -> Result<bool> {
        self.writer_mut().settled_tree(id)?.get(key, value)
    }

    /// Replaces the contents of `key` with the tree's greatest key, if it has one.
    pub fn last_key(&mut self, id: TreeId, key: &mut Vec<u8>) -> Result<bool> {
        let state = &self.writer_mut().settled_tree(id)?.0;
        state.main.last_key(&state.loader, key)
    }

    /// Adds an entry. If the key is there already, it changes nothing and gives `false`.
    pub fn insert(&mut self, id: TreeId, key: &[u8], value: &[u8]) -> Result<bool> {
        self.write(id, Change::Put { key, value }, Existing::Keep).map(|was_there| !was_there)
    }

    /// Gives `key` this value, whether or not it had one.
    pub fn put(&mut self, id: TreeId, key: &[u8], value: &[u8]) -> Result<()> {
        self.write(id, Change::Put { key, value }, Existing::Replace).map(drop)
    }

    /// Removes `key`, and says whether it was there.
    pub fn delete(&mut self, id: TreeId, key: &[u8]) -> Result<bool> {
        self.write(id, Change::Delete { key }, Existing::Replace)
    }

    fn write(&mut self, id: TreeId, change: Change<'_>, existing: Existing) -> Result<bool> {
        self.attempt(id, change.key(), |writer| {
            writer.settle(id)?;
            writer.write(id, change, existing)
        })
    }

    /// Applies a sorted batch in one pass over the tree. Into an empty tree, or at the right edge,
    /// this is a bulk load that leaves the nodes full.
    pub fn apply(&mut self, id: TreeId, source: &mut dyn ChangeSource) -> Result<()> {
        self.attempt(id, &[], |writer| {
            writer.settle(id)?;
            writer.apply(id, source)
        })
    }

    /// Like [`Transaction::put`], but held back with others until something uses the tree, memory
    /// fills, or the commit, and then applied as a sorted batch.
    pub fn defer_put(&mut self, id: TreeId, key: &[u8], value: &[u8]) -> Result<()> {
        self.attempt(id, key, |writer| writer.defer(id, Change::Put { key, value }))
    }

    /// Like [`Transaction::delete`], held back as by [`Transaction::defer_put`].
    pub fn defer_delete(&mut self, id: TreeId, key: &[u8]) -> Result<()> {
        self.attempt(id, key, |writer| writer.defer(id, Change::Delete { key }))
    }

    /// Lays out the leaves that hold the entries numbered `ranks` again, as full leaves of `pages`,
    /// at most [`MAX_LEAF_PAGES`](crate::MAX_LEAF_PAGES).
    pub fn rebuild(&mut self, id: TreeId, ranks: Range<u64>, pages: usize) -> Result<()> {
        let ranks = ranks.start..ranks.end.min(self.tree(id)?.len());
        self.attempt(id, &[], |writer| {
            writer.rebuild(id, ranks, pages.clamp(1, crate::MAX_LEAF_PAGES))
        })
    }

    /// Makes the node at `depth` on the way to `key` a child of its grandparent. The root is at
    /// depth zero. Gives `false` if there is no such node, no grandparent, or no room
    /// to be made in it.
    pub fn lift(&mut self, id: TreeId, key: &[u8], depth: usize) -> Result<bool> {
        let rank = self.tree(id)?.rank(key)?;
        self.attempt(id, key, |writer| writer.lift(id, rank, depth))
    }

    /// Opens a savepoint inside those that are open. It copies nothing.
    #[inline]
    pub fn savepoint(&mut self) -> Savepoint {
        self.writer_mut().savepoint()
    }

    /// Undoes all since `savepoint`, which stays open, and closes those inside it.
    pub fn rollback_to(&mut self, savepoint: &Savepoint) -> Result<()> {
        self.writer_mut().roll_back_to(savepoint)
    }

    /// Closes `savepoint` and those inside it, and keeps their changes.
    #[inline]
    pub fn release(&mut self, savepoint: Savepoint) {
        self.writer_mut().release(&savepoint);
    }

    /// Like [`Snapshot::verify`](crate::Snapshot::verify), on the trees as they are now.
    pub fn verify(&mut self) -> Result<Vec<String>> {
        self.writer_mut().attempt(Writer::settle_all)?;
        crate::verify::verify(self.writer().working())
    }

    /// Makes the changes durable and then visible. If it fails, they are rolled back, though after
    /// a failed write they may turn out to have reached the disk.
    pub fn commit(mut self, durability: Durability) -> Result<()> {
        if self.writer_mut().commit(durability)? {
            self.publish();
        }
        Ok(())
    }

    pub(crate) fn checkpoint(mut self) -> Result<()> {
        self.writer_mut().save()?;
        self.publish();
        Ok(())
    }

    /// Makes one pass of compaction, and says whether there was anything to gain.
    pub(crate) fn compact(mut self) -> Result<bool> {
        let has_moved = self.writer_mut().compact()?;
        self.publish();
        self.writer_mut().cut_tail()?;
        Ok(has_moved)
    }

    fn publish(&mut self) {
        self.outcome = Outcome::Committed;
        self.shared.publish(self.writer());
        self.writer_mut().trim();
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        if let Some(writer) = self.writer.take() {
            self.shared.return_writer(writer, self.outcome);
        }
    }
}

impl std::fmt::Debug for Transaction {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Transaction").field("commit", &self.commit_number()).finish()
    }
}
