//! The operations of a transaction on stored snapshots, and the history that takes them by itself.
//!
//! They need the write lock, and no savepoint may be open.
//!
//! The history has no thread. A writer takes a snapshot before it changes anything, if one is due.
//! So nothing has changed since that became due, and this is the time that the snapshot gets.

use pleach_storage::{
    Durability, History, Result, SnapshotId, SnapshotLabel, SnapshotList, random_number,
};
use pleach_tree::tree::{META_SLOTS, Snapshot, Version};

use super::Transaction;
use crate::snapshots::now;
use crate::transaction::{CommitOutcome, Workspace};

impl Transaction {
    /// The commit that it started from.
    #[inline]
    pub fn base(&mut self) -> &Version {
        &self.workspace().trees.base
    }

    /// A frozen view of all trees as they are now. What is read of it is not recorded.
    pub fn frozen(&mut self) -> Result<Snapshot> {
        self.workspace().attempt(Workspace::apply_all_deferred)?;
        Ok(Snapshot(self.workspace().trees.version.clone().into()))
    }

    /// The stored snapshots, with this transaction's changes.
    pub fn snapshots(&mut self) -> &SnapshotList {
        self.workspace().trees.volume.snapshots()
    }

    /// Stores the trees as they are now under a name, which no other snapshot has and is not empty.
    pub fn create_snapshot(&mut self, name: &str) -> Result<()> {
        self.take_snapshot(Some(name.to_owned()), now())
    }

    /// Stores them as the copy of a snapshot of another store, which has the same entries.
    pub fn copy_snapshot(&mut self, label: SnapshotLabel) -> Result<()> {
        self.workspace().attempt(|workspace| workspace.add_snapshot(label))
    }

    /// Takes over the history of another store, and its labels for the snapshots that both have.
    pub fn copy_labels(&mut self, other: &SnapshotList) -> Result<()> {
        let own = self.snapshots();
        let is_same =
            own.all().iter().map(|it| &it.label).eq(other.all().iter().map(|it| &it.label));
        if is_same && own.history == other.history {
            return Ok(());
        }
        let own = self.workspace().edit_snapshots()?;
        own.history = other.history;
        own.labels_mut().try_for_each(|own| other.get(own.id).map(|it| own.clone_from(&it.label)))
    }

    /// Drops the snapshots that `is_dropped` picks.
    pub fn drop_snapshots(&mut self, is_dropped: impl Fn(&SnapshotLabel) -> bool) -> Result<()> {
        let labels = self.snapshots().all().iter().map(|it| &it.label);
        for id in labels.filter(|it| is_dropped(it)).map(|it| it.id).collect::<Vec<_>>() {
            self.workspace().attempt(|workspace| workspace.drop_snapshot(id))?;
            self.state.write_state().compactor.restart();
        }
        Ok(())
    }

    /// Replaces all trees with those of a snapshot, as the first change of the transaction. The caller's
    /// integers stay, and those of the snapshot are returned.
    pub fn restore_snapshot(&mut self, id: SnapshotId) -> Result<[i64; META_SLOTS]> {
        let meta = self.workspace().attempt(|workspace| workspace.restore_snapshot(id))?;
        self.tree_ids().iter().for_each(|id| self.shared.coordinator.restart_numbers(id.owner()));
        Ok(meta)
    }

    /// Has a snapshot taken now and then `every` so many milliseconds, as far back as `keep` reaches.
    pub fn start_history(&mut self, every: i64, keep: i64) -> Result<()> {
        let now = now();
        let since = self.snapshots().history.map_or(now, |it| it.due.min(now));
        self.take_snapshot(None, since)?;
        let history = History { every, keep, due: now.saturating_add(every) };
        self.workspace().edit_snapshots()?.history = Some(history);
        let oldest = now.saturating_sub(keep);
        self.drop_snapshots(|it| it.name.is_none() && it.until.is_some_and(|until| until <= oldest))
    }

    /// Ends that, and drops the snapshots that it has taken.
    pub fn stop_history(&mut self) -> Result<()> {
        if self.snapshots().history.is_some() {
            self.workspace().edit_snapshots()?.history = None;
        }
        self.drop_snapshots(|it| it.name.is_none())
    }

    fn take_snapshot(&mut self, name: Option<String>, time: i64) -> Result<()> {
        // Times rise even if the clock does not.
        let newest = self.snapshots().all().last().map(|it| &it.label);
        let since =
            newest.map_or(time, |it| time.max(it.until.unwrap_or(it.since.saturating_add(1))));
        for label in self.workspace().edit_snapshots()?.labels_mut() {
            label.until.get_or_insert(since);
        }
        self.copy_snapshot(SnapshotLabel {
            id: SnapshotId(random_number()),
            name,
            since,
            until: None,
        })
    }

    /// Takes the snapshot that is due, if one is, before this transaction has written.
    #[inline]
    pub(crate) fn keep_history(&mut self) -> Result<()> {
        match self.snapshots().history {
            Some(history) if history.due <= now() => self.advance_history(history),
            _ => Ok(()),
        }
    }

    /// No entry changes, so this is a checkpoint and no commit. It stands if the transaction is rolled back.
    #[cold]
    fn advance_history(&mut self, History { every, keep, .. }: History) -> Result<()> {
        self.start_history(every, keep)?;
        let committer = &mut self.state.write_state().committer;
        let settings = committer.trees().settings;
        committer.checkpoint(Durability::Normal)?;
        committer.publish();
        committer.workspace.reset(CommitOutcome::Committed);
        committer.trees_mut().configure(settings);
        committer.trees_mut().may_announce = true;
        Ok(())
    }
}
