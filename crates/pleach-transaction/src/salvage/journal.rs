//! The net effect of a salvaged log on each tree. A log is small, so it is held in memory.

use std::collections::BTreeMap;
use std::ops::Deref;

use pleach_storage::SalvagedLog;
use pleach_storage::codec::Decoder;
use pleach_tree::TreeId;
use pleach_tree::tree::META_SLOTS;

use crate::transaction::RedoOperation;

#[derive(Default)]
pub(super) struct LogEffect(BTreeMap<TreeId, LoggedChanges>);

#[derive(Default)]
pub(super) struct LoggedChanges {
    pub past: CheckpointEntries,
    /// The last value that each key was given, or none if it was deleted.
    pub by_key: BTreeMap<Vec<u8>, Option<Vec<u8>>>,
    /// The pieces of the separate values that were stored.
    pub pieces: BTreeMap<Vec<u8>, Vec<u8>>,
}

/// What has become of the entries that a tree had at the checkpoint.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum CheckpointEntries {
    #[default]
    Kept,
    Cleared,
    Dropped,
}

impl LogEffect {
    /// Takes the commits out of `log`, and brings `meta` up to date.
    pub fn replay(log: &mut SalvagedLog, meta: &mut [i64; META_SLOTS]) -> Self {
        let mut journal = Self::default();
        for payload in std::mem::take(&mut log.payloads) {
            let mut fields = Decoder::new(&payload);
            while !fields.rest().is_empty() {
                let Some(operation) = RedoOperation::decode(&mut fields) else {
                    log.faults.push("a commit of the log is not well formed".to_owned());
                    break;
                };
                journal.apply(operation, meta);
            }
        }
        journal
    }

    fn apply(&mut self, operation: RedoOperation<'_>, meta: &mut [i64; META_SLOTS]) {
        let emptied = |past| LoggedChanges { past, ..LoggedChanges::default() };
        match operation {
            RedoOperation::Change(id, change) => {
                let changes = self.0.entry(id).or_default();
                changes.by_key.insert(change.key().to_vec(), change.value().map(<[u8]>::to_vec));
                // The commit that made the tree again may be lost.
                if changes.past == CheckpointEntries::Dropped {
                    changes.past = CheckpointEntries::Cleared;
                }
            }
            RedoOperation::ResetTree(id, _) => {
                drop(self.0.insert(id, emptied(CheckpointEntries::Cleared)))
            }
            RedoOperation::DropTree(id) => {
                drop(self.0.insert(id, emptied(CheckpointEntries::Dropped)))
            }
            RedoOperation::SetMeta { slot, value } => meta[slot] = value,
            RedoOperation::PutPieces(id, run) => {
                let pieces = run.pieces().map(|(key, bytes)| (key.to_vec(), bytes.to_vec()));
                self.0.entry(id).or_default().pieces.extend(pieces);
            }
            // No entry refers to a removed value any more.
            RedoOperation::RemoveSeparate(..) | RedoOperation::Require(_) => {}
        }
    }
}

impl Deref for LogEffect {
    type Target = BTreeMap<TreeId, LoggedChanges>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}
