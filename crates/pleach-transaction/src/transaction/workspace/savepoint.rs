//! Savepoints and the undo log. Opening a savepoint copies nothing.
//!
//! A change of one row is undone logically: the old entry is saved, and a rollback puts it back. So
//! a one-row statement does not copy its path. Before a larger change, or once many rows are saved,
//! the tree is *frozen* instead: the savepoint keeps its present version, and saves no more rows
//! for it.

use pleach_storage::{Error, Features, LedgerMark, Result};
use pleach_tree::TreeId;
use pleach_tree::node::{Decision, LeafEdit, Payload};
use pleach_tree::tree::{Change, META_SLOTS, Tree, TreePart};

use super::Workspace;

/// Past this many bytes of notes under one savepoint, copying the changed nodes once costs less.
const MAX_NOTE_BYTES: usize = 32 * 1024;

/// A moment in a transaction that it can be taken back to.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Savepoint(u64);

impl Savepoint {
    /// It comes before all that are ever opened.
    pub(super) const NONE: Self = Self(0);
}

enum UndoRecord {
    /// The old key and value lie at `start` in the notes. No value means that the key was absent.
    Row { id: TreeId, start: usize, key_len: u32, value_len: Option<u32> },
    /// No tree means that there was none.
    Frozen { id: TreeId, tree: Option<Tree>, mark: LedgerMark },
}

impl UndoRecord {
    fn id(&self) -> TreeId {
        let (Self::Row { id, .. } | Self::Frozen { id, .. }) = self;
        *id
    }
}

/// One open savepoint, and where its part of each list starts.
#[derive(Clone, Copy)]
struct OpenSavepoint {
    serial: u64,
    records: usize,
    notes: usize,
    frozen: usize,
    redo: usize,
    deferred: usize,
    meta: [i64; META_SLOTS],
    features: Features,
}

#[derive(Default)]
pub(super) struct UndoLog {
    /// The number of the newest savepoint. It never restarts, so a stale one is never mistaken.
    serial: u64,
    levels: Vec<OpenSavepoint>,
    records: Vec<UndoRecord>,
    notes: Vec<u8>,
    /// The trees that have an [`UndoRecord::Frozen`].
    frozen: Vec<TreeId>,
}

impl UndoLog {
    pub fn newest_savepoint(&self) -> Savepoint {
        Savepoint(self.serial)
    }

    /// Whether the innermost savepoint must be told of changes to this tree.
    #[inline]
    fn watches(&self, id: TreeId) -> bool {
        self.levels.last().is_some_and(|level| !self.frozen[level.frozen..].contains(&id))
    }

    #[inline]
    pub fn has_outgrown_rows(&self) -> bool {
        self.levels.last().is_some_and(|level| {
            self.notes.len() - level.notes
                + (self.records.len() - level.records) * size_of::<UndoRecord>()
                > MAX_NOTE_BYTES
        })
    }

    /// Notes the change that would undo one that is about to be made.
    #[inline]
    pub fn record_row(&mut self, id: TreeId, inverse: Change<'_>) {
        if self.watches(id) {
            let (key_len, value_len) =
                (inverse.key().len() as u32, inverse.value().map(|value| value.len() as u32));
            self.records.push(UndoRecord::Row { id, start: self.notes.len(), key_len, value_len });
            self.notes.extend_from_slice(inverse.key());
            self.notes.extend_from_slice(inverse.value().unwrap_or_default());
        }
    }

    #[inline]
    fn depth_of(&self, savepoint: &Savepoint) -> Option<usize> {
        self.levels.iter().rposition(|level| level.serial == savepoint.0)
    }

    /// Hands the records from `inner` on to `outer`, less those of trees that it has frozen.
    fn merge(&mut self, outer: &OpenSavepoint, inner: &OpenSavepoint) {
        self.frozen.truncate(inner.frozen);
        let is_needless = |record: &mut UndoRecord| {
            let is_frozen = self.frozen[outer.frozen..].contains(&record.id());
            if let (UndoRecord::Frozen { id, .. }, false) = (record, is_frozen) {
                self.frozen.push(*id);
            }
            is_frozen
        };
        self.records.extract_if(inner.records.., is_needless).for_each(drop);
        if self.records.len() == inner.records {
            self.notes.truncate(inner.notes);
        }
    }

    #[inline]
    pub fn clear(&mut self) {
        self.levels.clear();
        self.records.clear();
        self.notes.clear();
        self.frozen.clear();
    }
}

impl Workspace {
    #[inline]
    pub fn savepoint(&mut self) -> Savepoint {
        self.undo.serial += 1;
        self.open_savepoint(self.undo.serial);
        self.undo.newest_savepoint()
    }

    #[inline]
    fn open_savepoint(&mut self, serial: u64) {
        let undo = &mut self.undo;
        undo.levels.push(OpenSavepoint {
            serial,
            records: undo.records.len(),
            notes: undo.notes.len(),
            frozen: undo.frozen.len(),
            redo: self.redo.position(),
            deferred: self.deferred.mark(),
            meta: self.trees.version.meta,
            features: self.trees.version.features,
        });
    }

    /// Lets the innermost savepoint restore the tree as it is now, whatever is done to it.
    pub(super) fn freeze(&mut self, id: TreeId) {
        if self.undo.watches(id) {
            let (tree, mark) = (
                self.trees.version.trees.get(id.index()).cloned(),
                self.trees.volume.ledger().mark(),
            );
            self.undo.records.push(UndoRecord::Frozen { id, tree, mark });
            self.undo.frozen.push(id);
        }
    }

    #[inline]
    pub fn release(&mut self, savepoint: &Savepoint) {
        let Some(depth) = self.undo.depth_of(savepoint) else { return };
        let inner = self.undo.levels[depth];
        self.deferred.release(inner.deferred);
        self.undo.levels.truncate(depth);
        let Some(&outer) = self.undo.levels.last() else { return self.undo.clear() };
        self.undo.merge(&outer, &inner);
        if self.undo.has_outgrown_rows() {
            (inner.records..self.undo.records.len())
                .for_each(|index| self.freeze(self.undo.records[index].id()));
        }
    }

    pub fn roll_back_to(&mut self, savepoint: &Savepoint) -> Result<()> {
        let depth = self.undo.depth_of(savepoint).ok_or(Error::NoSuchSavepoint)?;
        let failure = self.failure.take_if(|(_, newest_then)| savepoint <= newest_then);
        let level = self.undo.levels[depth];
        if let Some(inner) = self.undo.levels.get(depth + 1) {
            self.deferred.release(inner.deferred);
        }
        self.undo.levels.truncate(depth + 1);
        self.undo.frozen.truncate(level.frozen);
        self.attempt(|workspace| workspace.undo_records(level.records))?;
        self.undo.notes.truncate(level.notes);
        let requeued = self.deferred.roll_back(level.deferred);
        self.redo.truncate(level.redo);
        // Rows are put back one by one, so a leaf that has become a posting leaf stays one.
        let features = level.features | self.trees.version.features & Features::POSTING_LEAVES;
        (self.trees.version.meta, self.trees.version.features) = (level.meta, features);
        let may_fail_again = failure.is_some() || self.trees.settings.page_limit.is_some();
        if requeued.is_empty() || may_fail_again {
            Ok(())
        } else {
            self.apply_before(level, requeued)
        }
    }

    /// Applies the queues of `trees` as if before the innermost savepoint, which has no changes.
    /// Otherwise each of a series of rollbacks would have the same changes applied and undone again.
    fn apply_before(&mut self, level: OpenSavepoint, trees: Vec<TreeId>) -> Result<()> {
        self.undo.levels.pop();
        self.deferred.release(level.deferred);
        let applied = trees.into_iter().try_for_each(|id| self.apply_deferred(id));
        self.open_savepoint(level.serial);
        applied.map_err(|error| self.abort_for_good(error))
    }

    /// Undoes the records from `start` on, newest first. Each goes only once it is undone, so that
    /// after a failure the rollback can be tried again.
    fn undo_records(&mut self, start: usize) -> Result<()> {
        while let Some(record) = self.undo.records[start..].last() {
            match *record {
                UndoRecord::Frozen { id, ref tree, mark } => {
                    self.trees.volume.ledger().restore(id.owner(), mark);
                    self.trees.version.set_tree(id, tree.clone());
                }
                UndoRecord::Row { id, start, key_len, value_len } => {
                    let (key, rest) = self.undo.notes[start..].split_at(key_len as usize);
                    self.trees.state_mut(id)?.note_writes([key].into_iter());
                    self.trees.edit(id, TreePart::Main, |editor| {
                        let payload = value_len.map(|len| Payload::inline(&rest[..len as usize]));
                        editor.write(LeafEdit { key, payload }, |_| Decision::Proceed)?.in_rows()
                    })?
                }
            }
            self.undo.records.pop();
        }
        Ok(())
    }
}
