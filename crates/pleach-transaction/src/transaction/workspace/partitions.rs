//! Sends scattered changes of a large index to its small partitions, and merges them down from there.
//!
//! The log has only the changes, and not where they went. Merging changes no entry, so it is not logged.

use parking_lot::Mutex;
use pleach_storage::{Error, Features, PAGE_BYTES, Result};
use pleach_tree::TreeId;
use pleach_tree::btree::PartitionEdits;
use pleach_tree::node::LeafEdit;
use pleach_tree::tree::{Change, EditBlock, Tree, TreePart, TreeState};
use pleach_tree::workload::Adaptation;
use triomphe::Arc;

use super::Workspace;
use super::batch::{BatchWorker, with};
use super::write::OnExisting;
use crate::transaction::working::{SpillPolicy, WriterRole};

/// An index gets partitions once it takes one part in this many of the cache, within these bounds of
/// pages. The leaves of a smaller one take many changes each between two checkpoints.
const CACHE_SHARE: usize = 16;
const FEWEST_PAGES: (usize, usize) = (64, 1024);

/// About so many single changes reach an index between two checkpoints, and so count as one batch.
const CHANGES_IN_A_CHECKPOINT: u64 = 16_384;

/// The small partitions never hold more than one change for so many entries.
const FEWEST_ENTRIES_FOR_A_CHANGE: u64 = 6;

/// A step of merging rewrites about so many pages, which takes a third of a millisecond.
const STEP_PAGES: u64 = 64;

/// Under [`Adaptation::Eager`] the partitions hold so many changes, and a step merges so many.
const EAGER_CHANGES: (u64, u64) = (48, 12);

/// Under it, so many changes at once may go to the partitions, whether or not they are scattered.
const EAGER_BATCH: usize = 200;

/// How many changes the small partitions of `tree` should hold, when they come in batches of this size.
///
/// Each batch rewrites the small partitions, and a sweep that merges twice their changes rewrites the
/// main one. The sum of the two is least at this size.
fn best_changes(tree: &Tree, batch: u64) -> u64 {
    let entries = tree.main_len();
    let balanced = (entries.saturating_mul(batch.max(CHANGES_IN_A_CHECKPOINT)) / 2).isqrt();
    if is_eager(tree) {
        EAGER_CHANGES.0
    } else {
        balanced.min(entries / FEWEST_ENTRIES_FOR_A_CHANGE)
    }
}

/// How many changes one short step merges.
fn step_changes(tree: &Tree) -> u64 {
    let per_page = tree.pending_changes() / tree.0.main.totals.pages.max(1);
    if is_eager(tree) { EAGER_CHANGES.1 } else { STEP_PAGES * per_page.clamp(1, STEP_PAGES) }
}

fn is_eager(tree: &Tree) -> bool {
    tree.0.loader.tuning.adaptation() == Adaptation::Eager
}

#[derive(Clone, Copy)]
pub(crate) enum MergeStep {
    Short,
    /// As long as a block of edits allows.
    Longest,
}

impl Workspace {
    /// See [`Transaction::allow_partitions`](crate::Transaction::allow_partitions).
    #[inline]
    pub fn allow_partitions(&mut self, id: TreeId) -> Result<()> {
        let tree = self.trees.version.tree(id)?;
        let is_small = tree.0.main.totals.pages < FEWEST_PAGES.0 as u64 && !is_eager(tree);
        if tree.0.partitions.is_none() && !is_small && self.would_gain_by_partitions(tree) {
            let state = TreeState { partitions: Some(Box::default()), ..TreeState::clone(&tree.0) };
            self.require(Features::INDEX_PARTITIONS);
            self.freeze(id);
            self.trees.version.set_tree(id, Some(state.into()));
            // The log has no record for it, so the commit is a checkpoint.
            self.redo.abandon();
            self.has_written = true;
        }
        Ok(())
    }

    fn would_gain_by_partitions(&self, tree: &Tree) -> bool {
        let share = tree.0.loader.cache.capacity() / PAGE_BYTES / CACHE_SHARE;
        let is_large = tree.0.main.totals.pages >= share.min(FEWEST_PAGES.1) as u64;
        // Under a snapshot they also save space, since each leaf that changes is kept twice.
        let is_large = is_large || !self.trees.volume.snapshots().all().is_empty();
        let pays = match tree.0.loader.tuning.adaptation() {
            Adaptation::Off => false,
            Adaptation::On => is_large && self.trees.volume.is_logged(),
            Adaptation::Eager => !tree.is_empty(),
        };
        pays && !tree.is_spatial()
            && !self.needs_prompt_deletes()
            && matches!(self.trees.role, WriterRole::Main)
    }

    /// Whether what is deleted must leave the main partition at once: to be erased, or to make room.
    #[inline]
    fn needs_prompt_deletes(&self) -> bool {
        self.trees.settings.secure_delete || self.trees.settings.page_limit.is_some()
    }

    /// Whether so many `changes` may go to the small partitions of `tree`.
    #[inline]
    pub(super) fn admits_to_partitions(&self, tree: &Tree, changes: usize) -> bool {
        let (trees, changes) = (&self.trees, changes as u64);
        match tree.0.loader.tuning.adaptation() {
            _ if tree.0.partitions.is_none() || self.needs_prompt_deletes() => false,
            // A replay that cannot spill must not take much more memory than the writer did.
            _ if !trees.may_announce => {
                trees.spill_policy == SpillPolicy::Stay
                    && !trees.volume.coordinator().is_erasure_wanted()
            }
            Adaptation::Off => false,
            Adaptation::On => tree.0.stats.partitions.admits(changes),
            // Some changes go to the main partition, so that both ways meet.
            Adaptation::Eager => {
                !(trees.version.commit + tree.pending_changes() + changes).is_multiple_of(7)
            }
        }
    }

    /// Like [`Workspace::write`], for a tree whose small partitions hold changes.
    #[cold]
    pub(super) fn write_among_partitions(
        &mut self,
        id: TreeId,
        change: Change<'_>,
        existing: OnExisting,
    ) -> Result<bool> {
        let was_there = self.trees.version.tree(id)?.entry_of(change.key())?.is_some();
        let removal = was_there.then_some(Change::Delete { key: change.key() });
        let changes = Vec::from_iter(removal.into_iter().chain(change.value().map(|_| change)));
        if !was_there || existing == OnExisting::Replace {
            self.apply(id, &mut changes.iter())?;
        }
        Ok(was_there)
    }

    /// Makes one step of merging, and says whether there was anything to merge.
    pub fn merge_partitions(&mut self, id: TreeId, step: MergeStep) -> Result<bool> {
        let Some(tree) = self.trees.version.tree(id).ok().filter(|it| it.pending().is_some())
        else {
            return Ok(false);
        };
        let most = match step {
            MergeStep::Short => step_changes(tree),
            MergeStep::Longest => u64::MAX,
        };
        BatchWorker::new(&Mutex::new(self), id).merge_step(most).map(|_| true)
    }
}

impl BatchWorker<'_, '_> {
    /// The tree as it is now. It must be dropped before the next edit, or that copies nodes.
    fn view(&self) -> Result<Tree> {
        with(self.workspace, |workspace| workspace.trees.version.tree(self.id).cloned())
    }

    /// Applies the `edits` of `block` to a tree that has partitions: to the small ones if they are
    /// `admitted` and that pays, and otherwise to the main one.
    pub(super) fn apply_among_partitions(
        &mut self,
        (edits, block): (&[LeafEdit<'_>], &EditBlock),
        is_admitted: bool,
    ) -> Result<()> {
        let tree = self.view()?;
        let waits = is_admitted
            && edits.iter().all(|edit| edit.payload.is_none_or(|it| !it.is_long))
            && (is_eager(&tree) && edits.len() <= EAGER_BATCH || tree.is_scattered(edits)?);
        let small = if waits {
            tree.0.stats.partitions.note_writes(edits.len() as u64);
            self.waiting += edits.len() as u64;
            PartitionEdits::making(&tree, edits, block.were_present())?
        } else {
            PartitionEdits::yielding_to(&tree, edits)?
        };
        drop(tree);
        self.edit_partitions(if waits { &[] } else { edits }, small)
    }

    fn edit_partitions(&mut self, main: &[LeafEdit<'_>], small: PartitionEdits<'_>) -> Result<()> {
        self.apply_edits(TreePart::Added, &small.added)?;
        self.apply_edits(TreePart::Removed, &small.removed)?;
        self.apply_edits(TreePart::Main, main)
    }

    /// After a batch, brings the small partitions back to their best size. It merges at most twice
    /// what the batch has added, or one step, so that no commit pays for many others.
    pub(super) fn merge_excess(&mut self) -> Result<()> {
        let batch = std::mem::take(&mut self.waiting);
        let mut due = with(self.workspace, |workspace| {
            let (trees, tree) = (&workspace.trees, workspace.trees.version.tree(self.id)?);
            let excess = tree.pending_changes().saturating_sub(best_changes(tree, batch));
            let is_due = excess > 0 && trees.may_announce && matches!(trees.role, WriterRole::Main);
            Ok(if is_due { excess.min(2 * batch).max(step_changes(tree)) } else { 0 })
        })?;
        while due > 0
            && let merged @ 1.. = self.merge_step(due)?
        {
            due = due.saturating_sub(merged);
            with(self.workspace, Workspace::write_behind)?;
        }
        Ok(())
    }

    /// Merges up to `most` changes into the main partition, and says how many.
    fn merge_step(&mut self, most: u64) -> Result<u64> {
        let (id, mut block) = (self.id, EditBlock::default());
        let tree = self.view()?;
        let (before, most) = (tree.pending_changes(), most.try_into().unwrap_or(usize::MAX));
        let ends_sweep = tree.gather_merge(most, &mut block)?;
        tree.0.loader.tuning.counters.lock().merge_steps += 1;
        drop(tree);
        let edits = block.edits();
        self.edit_partitions(&edits, PartitionEdits::after_merging(&edits, &block))?;
        self.delete_dropped()?;
        with(self.workspace, |workspace| {
            let tree = workspace.trees.version.trees.get_mut(id.index());
            let tree = tree.ok_or(Error::NoSuchTree(id.0))?;
            let merged = before.saturating_sub(tree.pending_changes());
            if merged == 0 && before > 0 {
                return Err(Error::corrupt("a partition of an index has keys outside its fences"));
            }
            let last = edits.last().filter(|_| !ends_sweep);
            let swept = last.map_or(Ok(0), |last| tree.0.main.rank(&tree.0.loader, last.key))?;
            Arc::make_mut(&mut tree.0).partitions.iter_mut().for_each(|it| it.swept = swept);
            Ok(merged)
        })
    }
}
