//! Carries out changes of shape. They change no entry, so they need no log record and no commit
//! number: after a crash, the tree has its old shape. Each step reserves its disk space first, so
//! that it cannot take the space that commits need.

use std::ops::Range;

use pleach_storage::{Admission, Durability, PAGE_BYTES, Result};
use pleach_tree::TreeId;
use pleach_tree::adapt::{MovePlanner, first_misfit, survey};
use pleach_tree::tree::{Tree, TreePart};
use pleach_tree::workload::{AdaptTask, BINS, WorkloadStats};

use super::transpose::transpose_step;
use crate::transaction::MergeStep;
use crate::transaction::{CommitOutcome, Committer, SpillPolicy, Workspace};

/// Rebuilt leaves are written once they take this much, while that is still a short wait.
const CHECKPOINT_BYTES: usize = 4 * 1024 * 1024;

/// Closing makes at most this many steps of rebuilding, which about fill one such checkpoint.
const CLOSING_STEPS: usize = 6;

/// Branches take whole pages on disk. One page is allowed for that in this many of changed nodes.
const ROUNDING_SHARE: usize = 8;

/// The pages allowed for the way down to a step's leaves, and for the manifest to grow.
const MARGIN_PAGES: usize = 16;

/// Does one step of `task` and commits it. Returns whether there is a new version to publish.
pub(crate) fn adapt_step(committer: &mut Committer, task: AdaptTask) -> Result<bool> {
    let is_spatial = |id| committer.version().tree(id).is_ok_and(Tree::is_spatial);
    let has_changed = match task {
        AdaptTask::Rebuild { tree, bin } if is_spatial(tree) => rebuild_cell(committer, tree, bin)?,
        // The task may be that of a dropped tree of the other kind, whose number is in use again.
        AdaptTask::Rebuild { bin: BINS.., .. } => false,
        AdaptTask::Review { tree, .. } if is_spatial(tree) => false,
        AdaptTask::Rebuild { tree, bin } => rebuild_bin(committer, tree, bin)?,
        AdaptTask::Transpose { tree, bin } => transpose_step(committer, tree, bin)?,
        AdaptTask::Merge { tree } => merge_step(committer, tree)?,
        AdaptTask::Review { tree, rank } => review(committer, tree, rank)?,
    };
    if !has_changed {
        return Ok(false);
    }
    let changed = committer.version().changed_bytes;
    let reshaped =
        committer.reshaped_bytes + changed.saturating_sub(committer.trees().base.changed_bytes);
    // Where commits have changed more than that, they will soon bring a checkpoint of their own.
    let is_due = reshaped >= CHECKPOINT_BYTES.max(changed / 2) && committer.volume().is_logged();
    let checkpoints = is_due || committer.trees_mut().needs_checkpoint();
    if !make_room(committer, if checkpoints { changed } else { reshaped })? {
        committer.version().loader.tuning.suspend();
        return Ok(false);
    }
    committer.reshaped_bytes = reshaped;
    if checkpoints {
        committer.checkpoint(Durability::Normal)?;
    } else {
        committer.keep_in_memory();
    }
    Ok(true)
}

/// Whether the file has, or can be given, the room for a checkpoint of `bytes` of changed
/// nodes.
fn make_room(committer: &mut Committer, bytes: usize) -> Result<bool> {
    if committer.trees().spill_policy == SpillPolicy::Stay {
        return Ok(true);
    }
    let nodes = bytes.div_ceil(PAGE_BYTES);
    let manifest =
        committer.version().checkpoint.manifest_extent().map_or(0, |it| it.pages as usize);
    let pages = nodes + nodes / ROUNDING_SHARE + manifest + MARGIN_PAGES;
    let limit = committer.trees().settings.page_limit.unwrap_or(u64::MAX);
    committer.volume().make_room(pages as u64, limit)
}

fn rebuild_bin(committer: &mut Committer, id: TreeId, bin: usize) -> Result<bool> {
    let tree = committer.version().tree(id)?.clone();
    let (stats, tuning, shape) = (&tree.0.stats, &tree.0.loader.tuning, tree.main_shape());
    let survey = survey(&tree, &WorkloadStats::ranks_of(bin, shape))?;
    if survey.leaves == 0 && tree.column_entries() > 0 {
        stats.note_rebuilt(bin, 0..0, 0);
        return Ok(false);
    }
    let Some((ranks, pages)) = stats.plan_rebuild(tuning, shape, bin, &survey) else {
        return Ok(false);
    };
    let is_possible = !ranks.is_empty() && !committer.trees().is_shared(id, ranks.clone())?;
    // An earlier process may have done the first of them.
    let Some(start) = first_misfit(&tree, &ranks, pages)?.filter(|_| is_possible) else {
        stats.note_rebuilt(bin, ranks.end..ranks.end, pages);
        return Ok(false);
    };
    committer.make_writable()?;
    let reached = committer
        .trees_mut()
        .edit(id, TreePart::Main, |editor| editor.rebuild_some(start..ranks.end, pages))?;
    stats.note_rebuilt(bin, reached..ranks.end, pages);
    if reached < ranks.end {
        tuning.request(AdaptTask::Rebuild { tree: id, bin });
    }
    tuning.counters.lock().rebuild_steps += 1;
    Ok(true)
}

/// Makes one step in rebuilding a cell of a spatial tree's grid, if one is due.
fn rebuild_cell(committer: &mut Committer, id: TreeId, cell: usize) -> Result<bool> {
    if committer.trees().is_shared(id, 0..u64::MAX)? {
        return Ok(false);
    }
    let Some(leaves) = committer.version().tree(id)?.plan_repacking(cell)? else {
        return Ok(false);
    };
    committer.make_writable()?;
    committer.trees_mut().edit(id, TreePart::Main, |editor| {
        editor.spatial().map_or(Ok(()), |mut editor| editor.repack(&leaves))
    })?;
    let tuning = &committer.version().loader.tuning;
    if committer.version().tree(id)?.is_repacking(cell) {
        tuning.request(AdaptTask::Rebuild { tree: id, bin: cell });
    }
    tuning.counters.lock().rebuild_steps += 1;
    Ok(true)
}

/// Merges some of the changes in a tree's small partitions, and asks for another step if more are left.
fn merge_step(committer: &mut Committer, id: TreeId) -> Result<bool> {
    let has_pending = |it: &Committer| it.version().tree(id).is_ok_and(|it| it.pending().is_some());
    if !has_pending(committer) || committer.trees().is_shared(id, 0..u64::MAX)? {
        return Ok(false);
    }
    committer.make_writable()?;
    committer.workspace.merge_partitions(id, MergeStep::Short)?;
    if has_pending(committer) {
        committer.version().loader.tuning.request(AdaptTask::Merge { tree: id });
    }
    Ok(true)
}

fn review(committer: &mut Committer, id: TreeId, rank: u64) -> Result<bool> {
    let tree = committer.version().tree(id)?;
    let best = MovePlanner::new(tree, rank, committer.trees().fanout)?.best_move()?;
    let is_shared = committer.trees().is_shared(id, rank..rank + 1)?;
    let best = best.filter(|_| !is_shared);
    tree.0.stats.note_review(&tree.0.loader.tuning.device(), best.is_some());
    let Some(plan) = best else { return Ok(false) };
    // Saving a replayed log gives the nodes new places, which the plan does not know.
    if committer.volume().has_leftover() {
        return committer.make_writable().map(|()| true);
    }
    committer.make_writable()?;
    let mut counters = committer.version().loader.tuning.counters.lock();
    *if plan.is_lift { &mut counters.lifts } else { &mut counters.sinks } += 1;
    counters.branches_read += plan.opened.len() as u64;
    counters.branches_written += plan.branches_written() as u64;
    drop(counters);
    committer
        .trees_mut()
        .edit(id, TreePart::Main, |editor| editor.ordered.regroup(plan))
        .map(|()| true)
}

/// Makes a few steps of the rebuilds that are waiting, since no statement will come to make them.
fn rebuild_before_closing(committer: &mut Committer) {
    let mut steps = 0;
    while steps < CLOSING_STEPS
        && let Some(task) = committer.version().loader.tuning.take_task()
    {
        let step = if let AdaptTask::Rebuild { .. } | AdaptTask::Transpose { .. } = task {
            adapt_step(committer, task)
        } else {
            Ok(false)
        };
        let Ok(has_changed) = step else {
            return committer.workspace.reset(CommitOutcome::Abandoned);
        };
        committer.workspace.reset(CommitOutcome::of(has_changed));
        steps += usize::from(has_changed);
    }
}

/// Keeps what the histograms have learned when the store closes: as leaves, where a rebuild has
/// been paid for, and by asking for a last checkpoint if they have learned enough.
pub(super) fn save_statistics(committer: &mut Committer) {
    rebuild_before_closing(committer);
    let version = committer.version();
    let is_worthwhile = version.trees.iter().any(|tree| tree.0.has_learned_much(version.features));
    // They are only advice, so a file that cannot take them is no reason to fail.
    if is_worthwhile && committer.make_writable().is_ok() {
        committer.is_unsaved = true;
    }
}

/// Lays out the leaves that hold `ranks` again, as leaves of `pages`, in the open transaction.
pub(crate) fn rebuild_leaves(
    workspace: &mut Workspace,
    id: TreeId,
    mut ranks: Range<u64>,
    pages: usize,
) -> Result<()> {
    workspace.has_written = true;
    while !ranks.is_empty() {
        ranks.start = workspace
            .trees
            .edit(id, TreePart::Main, |editor| editor.rebuild_some(ranks.clone(), pages))?;
        workspace.bound_memory(Admission::Scan)?;
    }
    Ok(())
}

/// Lifts the node at `depth` on the way to `rank` by one level, in the open transaction.
pub(crate) fn lift_subtree(
    workspace: &mut Workspace,
    id: TreeId,
    rank: u64,
    depth: usize,
) -> Result<bool> {
    let tree = workspace.trees.version.tree(id)?;
    if tree.is_spatial() {
        return Ok(false);
    }
    let Some(plan) = MovePlanner::new(tree, rank, workspace.trees.fanout)?.lift(depth)? else {
        return Ok(false);
    };
    workspace.has_written = true;
    workspace.trees.edit(id, TreePart::Main, |editor| editor.ordered.regroup(plan))?;
    workspace.bound_memory(Admission::Certain).map(|()| true)
}
