//! Lets the layer above store its adaptive indexes, when the last process closes the file.
//!
//! Nothing else writes them. So they stay as they are for as long as anybody has the file open, take no
//! part in transactions, and need no record in the log.

use pleach_storage::{Durability, Error, Features, Result};
use pleach_tree::TreeId;
use pleach_tree::tree::{Change, Journal, KeySet, Tree, TreePart};
use pleach_tree::workload::Adaptation;

use crate::transaction::{CommitOutcome, Committer};

/// What keeps the adaptive indexes of a store while it is open.
pub trait IndexKeeper: Send + Sync {
    /// Stores what is worth that. Unless it says that it has finished, the file stays as it was.
    fn save(&self, saver: &mut IndexSaver<'_>) -> bool;
}

/// Changes the stored indexes of a store that is closing.
pub struct IndexSaver<'a> {
    committer: &'a mut Committer,
    has_written: bool,
}

pub(super) fn save_indexes(committer: &mut Committer, keeper: Option<&dyn IndexKeeper>) {
    let (settings, version) = (committer.trees().settings, committer.version());
    let is_allowed = version.features.contains(Features::ADAPTIVE_INDEXES)
        && version.loader.tuning.adaptation() != Adaptation::Off
        && settings.page_limit.is_none();
    let Some(keeper) = keeper.filter(|_| is_allowed) else { return };
    let mut saver = IndexSaver { committer, has_written: false };
    let has_finished = keeper.save(&mut saver);
    if saver.has_written {
        let is_saved = has_finished && committer.checkpoint(Durability::Full).is_ok();
        committer.finish(CommitOutcome::of(is_saved));
        committer.publish();
        committer.trees_mut().configure(settings);
    }
}

impl IndexSaver<'_> {
    /// All trees, as the last commit left them.
    pub fn trees(&self) -> Vec<Tree> {
        self.committer.version().trees.iter().cloned().collect()
    }

    /// How many more pages the stored indexes may take. They get at most half of the file.
    pub fn room(&self) -> u64 {
        let version = self.committer.version();
        let stored = version.trees.iter().filter_map(Tree::stored_indexes);
        let pages: u64 = stored.map(|it| it.root.totals.pages).sum();
        version.pages_needed().saturating_sub(pages.saturating_mul(2))
    }

    /// Removes all that is stored beside a tree.
    pub fn remove(&mut self, id: TreeId) -> Result<()> {
        if self.committer.version().tree(id)?.stored_indexes().is_none() {
            return Ok(());
        }
        self.prepare()?;
        self.committer.workspace.remove_stored_indexes(id)
    }

    /// Makes changes, whose keys ascend, to what is stored beside a tree.
    pub fn apply(&mut self, id: TreeId, changes: &[Change<'_>]) -> Result<()> {
        self.prepare()?;
        self.committer.workspace.change_stored_indexes(id, changes)
    }

    /// Says that the entries have been written anew, and are right for all rows but those of `keys`.
    pub fn finish_edition(&mut self, id: TreeId, edition: u64, keys: KeySet) -> Result<()> {
        self.prepare()?;
        // This makes the root if there is no entry yet, and counts it as changed.
        self.committer.trees_mut().edit(id, TreePart::Indexes, |_| Ok(()))?;
        let state = self.committer.trees_mut().state_mut(id)?;
        state.journal = Journal::after(keys);
        let stored = state.indexes.get_or_insert_default();
        (stored.edition, stored.version) = (edition, Some(state.journal.at_origin()));
        Ok(())
    }

    /// The commits are saved first, so that a failure here cannot hold them back.
    fn prepare(&mut self) -> Result<()> {
        if !self.committer.volume().coordinator().is_alone() {
            return Err(Error::Busy);
        }
        if !self.has_written {
            self.committer.make_writable()?;
            self.committer.save()?;
            self.committer.publish();
            self.has_written = true;
        }
        Ok(())
    }
}
