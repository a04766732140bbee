//! Moves nodes off the end of the file. A node is moved by marking it changed: the next write puts
//! it in the lowest free extent.

use pleach_storage::Result;

use super::{Books, Editor};
use crate::node::Child;

/// How much memory one call fills with nodes before it lets the caller write them.
const STEP_BYTES: usize = 1024 * 1024;

/// Which nodes to move, and when to pause.
struct Sweep {
    /// Leaves that end past this page move.
    limit: u64,
    /// Leaves before this rank have been dealt with.
    from: u64,
    most_changed_bytes: usize,
}

impl Editor<'_> {
    /// Marks as changed the leaves from rank `from` on that reach past page `limit`, and every
    /// branch. Returns the rank to go on from if it has paused.
    pub fn relocate(&mut self, limit: u64, from: u64) -> Result<Option<u64>> {
        let sweep =
            Sweep { limit, from, most_changed_bytes: self.books.tally.changed_bytes + STEP_BYTES };
        self.books.relocate(&mut self.top.child, self.top.entries, 0, &sweep)
    }
}

impl Books<'_> {
    fn relocate(
        &mut self,
        child: &mut Child,
        entries: u64,
        mut rank: u64,
        sweep: &Sweep,
    ) -> Result<Option<u64>> {
        if child.is_leaf() {
            if child.stored_leaf().is_some_and(|extent| extent.run().end > sweep.limit) {
                self.open(child, entries)?;
            }
            return Ok(
                (self.tally.changed_bytes > sweep.most_changed_bytes).then_some(rank + entries)
            );
        }
        let branch = self.open_branch(child, entries)?;
        for slot in 0..branch.len() {
            let entries = branch.count(slot);
            if rank + entries > sweep.from
                && let Some(paused) = self.relocate(branch.child_mut(slot), entries, rank, sweep)?
            {
                return Ok(Some(paused));
            }
            rank += entries;
        }
        Ok(None)
    }
}
