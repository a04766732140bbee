//! Keeps changed nodes within the cache's budget. They first push cached nodes out, and then they
//! spill: they are written to the file before the commit.

use pleach_storage::{Admission, Placement, Result, Submission};
use pleach_tree::tree::Tree;
use triomphe::Arc;

use super::{SpillPolicy, WorkingTrees, WriterRole};

/// Changed nodes may always take this much, however small the cache: a few paths from root to leaf.
const MIN_CHANGED_BYTES: usize = 64 * 1024;

/// How much a long batch gathers before it writes.
const WRITE_BEHIND_BYTES: usize = 512 * 1024;

/// A concurrent transaction spills when its own changed nodes take one part in this many of the cache.
const CONCURRENT_SHARE: usize = 8;

impl WorkingTrees {
    /// `quarters` fourths of the cache, for changed nodes.
    #[inline]
    fn share_of_cache(&self, quarters: usize) -> usize {
        match self.spill_policy {
            SpillPolicy::Spill => {
                MIN_CHANGED_BYTES.max(self.version.loader.cache.capacity() / 4 * quarters)
            }
            SpillPolicy::Stay => usize::MAX,
        }
    }

    /// Reserves the cache's memory for the changed nodes. Returns `false` if they must spill instead.
    #[inline]
    pub fn try_reserve(&mut self) -> bool {
        // After a spill, the base version still holds the changed nodes that the two shared.
        let held = if self.volume.ledger().has_spilled() { self.base.changed_bytes } else { 0 };
        let limit = self.share_of_cache(3).saturating_sub(held).max(self.share_of_cache(1));
        let fits = self.version.changed_bytes <= limit;
        if fits {
            self.version.loader.cache.reserve(self.version.changed_bytes + held);
        }
        fits
    }

    /// Whether the working version has nodes on disk that no checkpoint has, or too many in memory.
    pub fn needs_checkpoint(&mut self) -> bool {
        self.volume.ledger().has_spilled() || self.version.changed_bytes > self.share_of_cache(2)
    }

    /// Whether enough nodes have changed for a long batch to write them early.
    pub fn can_write_behind(&self, is_making_groups: bool) -> bool {
        let most = if is_making_groups { self.share_of_cache(1) } else { WRITE_BEHIND_BYTES };
        self.spill_policy == SpillPolicy::Spill && self.version.changed_bytes > most
    }

    /// Whether a concurrent transaction's own nodes have outgrown their share of the cache.
    pub fn exceeds_concurrent_share(&mut self) -> bool {
        let share = self.version.loader.cache.capacity() / CONCURRENT_SHARE;
        self.own_bytes() > share.max(MIN_CHANGED_BYTES)
    }

    /// About how many bytes of changed nodes a concurrent transaction does not share with its base.
    pub fn own_bytes(&mut self) -> usize {
        let shared = if self.volume.ledger().has_spilled() { 0 } else { self.base.changed_bytes };
        self.version.changed_bytes.saturating_sub(shared)
    }

    /// Sets how much of the cache's budget a concurrent transaction takes.
    pub fn charge(&mut self, bytes: usize) {
        if let WriterRole::Concurrent { charged } = &mut self.role {
            self.version.loader.cache.charge(std::mem::replace(charged, bytes), bytes);
        }
    }

    pub fn write_changed_nodes(&mut self, admission: Admission) -> Result<()> {
        let is_large = self.version.changed_bytes >= WRITE_BEHIND_BYTES && !self.is_compacting;
        let placement = if is_large { Placement::Together } else { Placement::Lowest };
        let is_early = self.settings.threads > 1 && self.volume.is_logged();
        let submission = if is_early { Submission::Early } else { Submission::Late };
        let mut extents = self.volume.write_extents(placement, submission);
        for index in 0..self.version.trees.len() {
            // The lease of an earlier spill would keep what the transaction has discarded since.
            let is_settled = |tree: &Tree| {
                tree.0.changed_bytes() == 0 && tree.0.lease.is(self.version.checkpoint.lease())
            };
            if self.version.trees.get(index).is_none_or(is_settled) {
                continue;
            }
            let Some(tree) = self.version.trees.get_mut(index) else { continue };
            self.version.changed_bytes -= tree.0.changed_bytes();
            if let WriterRole::Main = self.role {
                self.version
                    .loader
                    .cache
                    .reserve(self.version.changed_bytes + self.base.changed_bytes);
            }
            Arc::make_mut(&mut tree.0).write(&mut extents, admission)?;
        }
        extents.finish()
    }
}

impl Drop for WorkingTrees {
    fn drop(&mut self) {
        self.charge(0);
    }
}
