//! The changes that a transaction can make, with their records for the log and for savepoints.

use pleach_storage::codec::Decoder;
use pleach_storage::{Admission, Error, Features, Result};
use pleach_tree::TreeId;
use pleach_tree::btree::Reached;
use pleach_tree::geometry::TreeKind;
use pleach_tree::key::MAX_KEY_BYTES;
use pleach_tree::node::{Decision, LeafEdit, LongValue, MAX_INLINE_BYTES, Payload};
use pleach_tree::tree::{Change, MAX_TREES, Tree, TreePart};
use triomphe::Arc;

use super::Workspace;
use super::redo::RedoOperation;

/// What a put does to a key that is already there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OnExisting {
    Replace,
    Keep,
}

impl Workspace {
    /// Refuses a change that could not even be begun. That does not abort the transaction.
    #[inline]
    pub fn check_change(&self, id: TreeId, key: &[u8]) -> Result<()> {
        if key.len() > MAX_KEY_BYTES {
            return Err(Error::KeyTooLong { length: key.len(), limit: MAX_KEY_BYTES });
        }
        self.trees.version.tree(id).map(drop)
    }

    /// The tree, with its deferred changes applied.
    #[inline]
    pub fn current_tree(&mut self, id: TreeId) -> Result<&Tree> {
        self.attempt(|workspace| workspace.apply_for_reading(id))?;
        self.trees.version.tree(id)
    }

    #[inline]
    pub(super) fn log(&mut self, operation: RedoOperation<'_>) {
        self.has_written = true;
        self.trees.has_put |= !matches!(
            operation,
            RedoOperation::Change(_, Change::Delete { .. }) | RedoOperation::RemoveSeparate(..)
        );
        self.redo.record(operation);
    }

    pub fn set_meta(&mut self, slot: usize, value: i64) {
        self.trees.version.meta[slot] = value;
        self.log(RedoOperation::SetMeta { slot, value });
    }

    pub fn require(&mut self, features: Features) {
        let version = &mut self.trees.version;
        if !version.features.contains(features) {
            version.features = version.features | features;
            self.log(RedoOperation::Require(features));
        }
    }

    /// Makes the changes that `operations` record.
    pub fn perform(&mut self, operations: &[u8], malformed: impl Fn() -> Error) -> Result<()> {
        let mut fields = Decoder::new(operations);
        while !fields.rest().is_empty() {
            match RedoOperation::decode(&mut fields).ok_or_else(&malformed)? {
                RedoOperation::Change(id, change) => {
                    self.check_change(id, change.key()).map_err(|_| malformed())?;
                    self.defer(id, change)?;
                }
                RedoOperation::ResetTree(id, kind) => self.reset_tree(id, kind)?,
                RedoOperation::DropTree(id) => self.drop_tree(id)?,
                RedoOperation::SetMeta { slot, value } => self.set_meta(slot, value),
                RedoOperation::Require(features) => self.require(features),
                RedoOperation::PutPieces(id, run) => self.put_pieces(id, run)?,
                RedoOperation::RemoveSeparate(id, value) => self.remove_separate(id, &[value])?,
            }
        }
        Ok(())
    }

    /// The lowest number that no tree has.
    pub fn vacant_tree_id(&self) -> Result<TreeId> {
        let vacant = (0..MAX_TREES)
            .map(TreeId)
            .find(|id| self.trees.version.trees.get(id.index()).is_none());
        vacant.ok_or(Error::TooManyTrees(MAX_TREES))
    }

    /// Makes `id` an empty tree. If there was one, what is known of its workload stays.
    pub fn reset_tree(&mut self, id: TreeId, kind: TreeKind) -> Result<()> {
        self.log(RedoOperation::ResetTree(id, kind));
        let mut empty = self.trees.version.empty_tree(id);
        let (state, old) = (Arc::make_mut(&mut empty.0), self.trees.version.trees.get(id.index()));
        state.succeed(kind, old);
        // A name that came again would hide from a concurrent transaction that its value has changed.
        state.next_piece = old.map_or(0, |old| old.0.next_piece);
        state.columns.layout = old.map(Tree::layout).unwrap_or_default();
        self.replace_tree(id, Some(empty))
    }

    pub fn drop_tree(&mut self, id: TreeId) -> Result<()> {
        self.log(RedoOperation::DropTree(id));
        self.replace_tree(id, (id == TreeId::CATALOG).then(|| self.trees.version.empty_tree(id)))
    }

    fn replace_tree(&mut self, id: TreeId, new: Option<Tree>) -> Result<()> {
        self.freeze(id);
        self.deferred.take(id);
        self.loads.retain(|load| load.id != id);
        if let Some(old) = self.trees.version.trees.get(id.index()) {
            let (ledger, cache) = (self.trees.volume.ledger(), &self.trees.version.loader.cache);
            let listed = old.0.visit_extents(&mut |extent| {
                ledger.give_up(id.owner(), extent);
                cache.remove(extent);
            });
            if let Err(Error::Corrupt(_)) = listed {
                self.may_have_leaked = true;
                self.redo.abandon();
            } else {
                listed?;
            }
        }
        self.trees.version.set_tree(id, new);
        self.bound_memory(Admission::Certain)
    }

    /// Makes one change to a tree that has none deferred. Returns whether the key was there.
    #[inline]
    pub fn write(&mut self, id: TreeId, change: Change<'_>, existing: OnExisting) -> Result<bool> {
        let partitions = self.trees.version.tree(id)?.0.partitions.as_ref().map(|it| it.changes());
        if let Some(1..) = partitions {
            return self.write_among_partitions(id, change, existing);
        }
        let is_inline = change.value().is_none_or(|value| value.len() <= MAX_INLINE_BYTES);
        let is_made = |was_there: bool| {
            if was_there { existing == OnExisting::Replace } else { change.value().is_some() }
        };
        let (key, mut was_there, mut old_long) = (change.key(), false, None);
        // A key that is put back might fall in a column leaf, once its own leaf has gone.
        let is_hard_to_undo = || {
            change.value().is_none()
                && self.trees.version.tree(id).is_ok_and(|it| it.column_entries() > 0)
        };
        if self.undo.has_outgrown_rows() || is_hard_to_undo() {
            self.freeze(id);
        }
        let edit = LeafEdit { key, payload: change.value().map(Payload::inline) };
        while self.trees.edit(id, TreePart::Main, |editor| {
            editor.write(edit, |old| {
                (was_there, old_long) = (old.is_some(), old.and_then(Payload::long));
                if !is_made(was_there) || !is_inline || old_long.is_some() {
                    return Decision::Decline;
                }
                self.undo.record_row(id, Change::new(key, old.map(|old| old.bytes)));
                Decision::Proceed
            })
        })? == Reached::Columns
        {
            self.make_way_for(id, &[edit])?;
        }
        if is_made(was_there) {
            if !is_inline || old_long.is_some() {
                self.write_long(id, change, old_long)?;
            }
            // A replay into partitions takes the key of a put to be absent.
            if partitions.is_some() && was_there && change.value().is_some() {
                self.log(RedoOperation::Change(id, Change::Delete { key }));
            }
            self.log(RedoOperation::Change(id, change));
            self.note_writes(id, [key].into_iter())?;
            self.bound_memory(Admission::Certain)?;
        }
        Ok(was_there)
    }

    /// Makes a change from or to a long value.
    #[cold]
    fn write_long(&mut self, id: TreeId, change: Change<'_>, old: Option<LongValue>) -> Result<()> {
        self.freeze(id);
        let mut reference = Default::default();
        let edit = self.edit_for(id, change, &mut reference)?;
        self.trees
            .edit(id, TreePart::Main, |editor| editor.write(edit, |_| Decision::Proceed))?
            .in_rows()?;
        old.map_or(Ok(()), |old| self.delete_pieces(id, &[old]))
    }

    /// The edit that makes `change`. A long value is stored first, and referred to by `reference`.
    #[inline(always)]
    pub(super) fn edit_for<'a>(
        &mut self,
        id: TreeId,
        change: Change<'a>,
        reference: &'a mut [u8; 16],
    ) -> Result<LeafEdit<'a>> {
        let payload = match change.value() {
            Some(value) if value.len() > MAX_INLINE_BYTES => {
                *reference = self.store_long(id, value)?.encode();
                Some(Payload { bytes: reference, is_long: true })
            }
            value => value.map(Payload::inline),
        };
        Ok(LeafEdit { key: change.key(), payload })
    }
}
