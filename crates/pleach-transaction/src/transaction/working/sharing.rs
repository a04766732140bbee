//! Which leaves the trees share with stored snapshots.
//!
//! Tuning leaves those alone. A snapshot keeps the old leaf, so reshaping it would store its entries twice.

use std::ops::Range;

use pleach_storage::Result;
use pleach_tree::TreeId;
use pleach_tree::node::Child;
use pleach_tree::tree::TreePart;

use super::WorkingTrees;

/// A run of leaves is not followed further than this, which is more than one step of packing takes.
const LONGEST_RUN: usize = 256;

impl WorkingTrees {
    /// Whether a snapshot uses any leaf with entries at `ranks` of a tree.
    #[inline]
    pub fn is_shared(&self, id: TreeId, ranks: Range<u64>) -> Result<bool> {
        let mut is_shared = false;
        self.visit_stretches((id, TreePart::Main), ranks, |_, is_kept| {
            is_shared = is_kept;
            !is_kept
        })?;
        Ok(is_shared)
    }

    /// The next ranks from `rank` on that lie in leaves which no snapshot uses, if there are any.
    pub fn next_unshared(
        &self,
        place: (TreeId, TreePart),
        rank: u64,
    ) -> Result<Option<Range<u64>>> {
        if self.version.checkpoint.snapshots().all().is_empty() {
            return Ok(Some(rank..u64::MAX));
        }
        let (mut run, mut leaves) = (None::<Range<u64>>, 0);
        self.visit_stretches(place, rank..u64::MAX, |ranks, is_kept| {
            if is_kept {
                return run.is_none();
            }
            run.get_or_insert(ranks.clone()).end = ranks.end;
            leaves += 1;
            leaves < LONGEST_RUN
        })?;
        Ok(run)
    }

    /// If there are snapshots, calls `visit` with the ranks of each subtree that they use and of each other
    /// leaf, as far as these reach into `ranks`. It says whether to go on.
    fn visit_stretches(
        &self,
        (id, part): (TreeId, TreePart),
        ranks: Range<u64>,
        mut visit: impl FnMut(Range<u64>, bool) -> bool,
    ) -> Result<()> {
        let snapshots = self.version.checkpoint.snapshots();
        if snapshots.all().is_empty() {
            return Ok(());
        }
        let Some(root) = self.version.tree(id)?.0.root(part) else { return Ok(()) };
        let (mut rank, mut goes_on) = (0u64, true);
        root.walk(&self.version.loader, &mut |child: &Child, entries| {
            let own = rank..rank.saturating_add(entries);
            if goes_on && own.start < ranks.end && ranks.start < own.end {
                let is_kept = child.extent().is_some_and(|extent| snapshots.keeps(extent));
                if !is_kept && !child.is_leaf() {
                    return Ok(true);
                }
                goes_on = visit(own.clone(), is_kept);
            }
            rank = own.end;
            Ok(false)
        })
    }
}
