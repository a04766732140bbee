//! The passes of compaction over all trees, each of which can pause and go on later.

use pleach_storage::{Admission, PAGE_BYTES, Result};
use pleach_tree::TreeId;
use pleach_tree::tree::{TreePart, TreeState};

use crate::transaction::MergeStep;
use crate::transaction::Workspace;

/// A tree is then passed over if less than one of its bytes in this many is.
const TREE_SLACK_SHARE: u64 = 8;

/// A run of leaves is packed if it is less full than this.
const PACKED_FILL: f64 = 0.9;

/// How far a sweep through all trees has come.
#[derive(Clone, Copy, Default)]
pub(super) struct SweepPosition {
    tree: u32,
    part: usize,
    rank: u64,
}

/// Calls `work` from `place` on, until it has used up `budget`. It gives the rank to go on from,
/// unless the part is done, and the bytes that it took. Returns the place, unless all is done.
pub(super) fn sweep_trees(
    workspace: &mut Workspace,
    mut place: SweepPosition,
    budget: &mut usize,
    mut work: impl FnMut(&mut Workspace, (TreeId, TreePart, u64)) -> Result<(Option<u64>, usize)>,
) -> Result<Option<SweepPosition>> {
    while (place.tree as usize) < workspace.trees.version.trees.len() {
        let id = TreeId(place.tree);
        let tree = workspace.trees.version.tree(id).ok();
        let Some((tree, &part)) = tree.zip(TreePart::ALL.get(place.part)) else {
            place = SweepPosition { tree: place.tree + 1, ..SweepPosition::default() };
            continue;
        };
        if tree.0.root(part).is_none() {
            place.part += 1;
            continue;
        }
        if *budget == 0 {
            return Ok(Some(place));
        }
        let (next, bytes) = work(workspace, (id, part, place.rank))?;
        workspace.bound_memory(Admission::Scan)?;
        *budget = budget.saturating_sub(bytes);
        place = match next {
            Some(rank) => SweepPosition { rank, ..place },
            None => SweepPosition { part: place.part + 1, rank: 0, ..place },
        };
    }
    Ok(None)
}

/// Merges small partitions until about `budget` bytes of nodes have changed. Says whether there were any.
pub(super) fn merge_partitions(workspace: &mut Workspace, budget: usize) -> Result<bool> {
    let most = workspace.trees.version.changed_bytes + budget;
    let mut has_merged = false;
    for id in (0..workspace.trees.version.trees.len() as u32).map(TreeId) {
        let has_pending = workspace.trees.version.tree(id).is_ok_and(|it| it.pending().is_some());
        if !has_pending || workspace.trees.is_shared(id, 0..u64::MAX)? {
            continue;
        }
        while workspace.merge_partitions(id, MergeStep::Longest)? {
            has_merged = true;
            if workspace.trees.version.changed_bytes >= most || workspace.trees.needs_checkpoint() {
                return Ok(true);
            }
        }
    }
    Ok(has_merged)
}

/// Packs the next run of sparse leaves. It skips a tree with little slack, unless it `packs_all`.
pub(super) fn pack_leaves(
    workspace: &mut Workspace,
    (id, part, rank): (TreeId, TreePart, u64),
    packs_all: bool,
) -> Result<(Option<u64>, usize)> {
    let tree = workspace.trees.version.tree(id)?;
    let bytes = tree.shape().pages.saturating_mul(PAGE_BYTES as u64);
    let is_loose = tree.0.slack_bytes() > bytes / TREE_SLACK_SHARE;
    let is_wanted = rank > 0 || packs_all || is_loose;
    if !is_wanted || tree.is_spatial() {
        return Ok((None, 0));
    }
    let is_inside = tree.0.root(part).is_some_and(|root| rank < root.top.entries);
    let Some(ranks) = workspace.trees.next_unshared((id, part), rank)?.filter(|_| is_inside) else {
        // The remaining slack cannot be packed away, so it is forgotten.
        let mut state = TreeState::clone(&tree.0);
        state.root_mut(part).totals.slack_bytes = 0;
        workspace.trees.version.set_tree(id, Some(state.into()));
        return Ok((None, 1));
    };
    let (next, bytes) =
        workspace.trees.edit(id, part, |it| it.ordered.repack_if_sparse(ranks, PACKED_FILL))?;
    Ok((Some(next).filter(|&next| next > rank), bytes))
}

/// Moves the next leaves that end past the page `limit` to the lowest free extents.
pub(super) fn move_leaves(
    workspace: &mut Workspace,
    (id, part, rank): (TreeId, TreePart, u64),
    limit: u64,
) -> Result<(Option<u64>, usize)> {
    let before = workspace.trees.version.changed_bytes;
    let checkpoint = workspace.trees.version.checkpoint.clone();
    let next = workspace
        .trees
        .edit(id, part, |it| it.ordered.relocate(limit, rank, checkpoint.snapshots()))?;
    drop(checkpoint);
    let moved = workspace.trees.version.changed_bytes.saturating_sub(before);
    if next.is_some() {
        // The leaves go out while the processor still has them.
        workspace.spill(Admission::Scan)?;
    }
    Ok((next, moved))
}
