//! What a writer owes to adaptive indexes: the keys that it writes, and no upkeep.

use parking_lot::Mutex;
use pleach_storage::Result;
use pleach_tree::TreeId;
use pleach_tree::node::{LeafEdit, Payload};
use pleach_tree::tree::{Change, TreePart, TreeState};

use super::Workspace;
use super::batch::BatchWorker;
use crate::transaction::working::WriterRole;

impl Workspace {
    /// Notes `keys` in the journal of their tree. Every change to its entries must come here.
    #[inline]
    pub(super) fn note_writes<'k>(
        &mut self,
        id: TreeId,
        keys: impl ExactSizeIterator<Item = &'k [u8]>,
    ) -> Result<()> {
        let state = self.trees.state_mut(id)?;
        state.note_writes(keys);
        // They would go on holding the old values.
        if state.indexes.is_some()
            && self.trees.settings.secure_delete
            && matches!(self.trees.role, WriterRole::Main)
        {
            self.remove_stored_indexes(id)?;
        }
        Ok(())
    }

    #[cold]
    pub fn remove_stored_indexes(&mut self, id: TreeId) -> Result<()> {
        let mut state = TreeState::clone(&self.trees.version.tree(id)?.0);
        let Some(stored) = state.indexes.take() else { return Ok(()) };
        self.freeze(id);
        // The log has no record for it, so the commit is a checkpoint.
        self.redo.abandon();
        self.has_written = true;
        let ledger = self.trees.volume.ledger();
        stored.root.visit_extents(&state.loader, &mut |extent| {
            ledger.give_up(id.owner(), extent);
            state.loader.cache.remove(extent);
        })?;
        self.trees.version.set_tree(id, Some(state.into()));
        Ok(())
    }

    pub fn change_stored_indexes(&mut self, id: TreeId, changes: &[Change<'_>]) -> Result<()> {
        let edits = changes
            .iter()
            .map(|it| LeafEdit { key: it.key(), payload: it.value().map(Payload::inline) });
        let edits: Vec<_> = edits.collect();
        BatchWorker::new(&Mutex::new(self), id).apply_edits(TreePart::Indexes, &edits)
    }
}
