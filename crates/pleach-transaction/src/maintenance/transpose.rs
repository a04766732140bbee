//! Gives the bins of a tree the layout that they have paid for, a step at a time.

use pleach_storage::{Features, Result};
use pleach_tree::TreeId;
use pleach_tree::btree::GroupSizes;
use pleach_tree::workload::{AdaptTask, BINS, LayoutChoice, ranks_of};

use crate::transaction::Committer;

/// A step takes about as long as the statements since the last one have lost. It does at least one
/// group and at most this many, which is some tens of milliseconds.
const MOST_GROUPS: u64 = 16;

/// It also ends when it has made this much to be written.
const MOST_STEP_BYTES: usize = 8 << 20;

/// Makes one step from `first_bin` on, and says whether it has changed the tree.
pub(super) fn transpose_step(
    committer: &mut Committer,
    id: TreeId,
    first_bin: usize,
) -> Result<bool> {
    let tree = committer.version().tree(id)?;
    let (stats, len, fixed) = (tree.0.stats.clone(), tree.len(), tree.layout_in_force());
    let wanted = stats.layout.lock().earned(first_bin);
    let is_announced = committer.version().features.contains(Features::COLUMN_LEAVES);
    if !is_announced || ![wanted, LayoutChoice::Adaptive].contains(&fixed) {
        stats.layout.lock().note_attempt(first_bin);
        return Ok(false);
    }
    let most_entries = MOST_GROUPS * GroupSizes::of(tree).most as u64;
    let budget = stats.layout.lock().spend().clamp(1, most_entries);
    let most_bytes = committer.version().changed_bytes + MOST_STEP_BYTES;
    let (mut bin, mut rank, mut done) = (first_bin, ranks_of(first_bin, len).start, 0);
    while bin < BINS
        && wanted != LayoutChoice::Adaptive
        && stats.layout.lock().earned(bin) == wanted
    {
        if done >= budget || committer.version().changed_bytes >= most_bytes {
            committer.version().loader.tuning.request(AdaptTask::Transpose { tree: id, bin });
            break;
        }
        let (ranks, reach) = (rank..ranks_of(bin, len).end, stats.layout.lock().reach(bin, len));
        let reached = match wanted {
            LayoutChoice::Columns => next_group(committer, id, ranks.clone(), reach)?,
            _ => next_rows(committer, id, ranks.clone())?,
        };
        match reached {
            Some((end, entries)) => (rank, done) = (end.max(rank + 1), done + entries),
            None => {
                if done == 0 {
                    stats.layout.lock().note_attempt(bin);
                }
                (bin, rank) = (bin + 1, rank.max(ranks.end));
            }
        }
    }
    Ok(done > 0)
}

/// The rank at which some work has ended, and how many entries it took.
type Progress = Option<(u64, u64)>;

fn next_group(
    committer: &mut Committer,
    id: TreeId,
    starts: std::ops::Range<u64>,
    reach: u64,
) -> Result<Progress> {
    if committer.trees().is_shared(id, starts.clone())? {
        return Ok(None);
    }
    let plan = committer.version().tree(id)?.plan_group(starts, reach)?;
    let Some(plan) = plan else { return Ok(None) };
    if committer.trees().is_shared(id, plan.leaf_ranks())? {
        return Ok(None);
    }
    let entries = plan.entries as u64;
    committer.make_writable()?;
    committer.version().loader.tuning.counters.lock().groups_made += 1;
    Ok(Some((committer.workspace.make_group(id, plan)?, entries)))
}

fn next_rows(
    committer: &mut Committer,
    id: TreeId,
    ranks: std::ops::Range<u64>,
) -> Result<Progress> {
    let leaves = committer.version().tree(id)?.column_leaves(ranks.clone(), 1)?;
    let Some(placed) = leaves.first().filter(|_| !ranks.is_empty()) else { return Ok(None) };
    let own = placed.ranks();
    if committer.trees().is_shared(id, own.clone())? {
        return Ok(None);
    }
    let (start, end) = (ranks.start.max(own.start), ranks.end.min(own.end));
    committer.make_writable()?;
    committer.version().loader.tuning.counters.lock().slices_undone += 1;
    let slots = (start - own.start) as usize..(end - own.start) as usize;
    committer.workspace.make_rows(id, placed, slots)?;
    Ok(Some((end, end - start)))
}
