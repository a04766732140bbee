//! Changes of shape. None changes an entry, so none needs a log record or a commit number: after a
//! crash the tree is merely as it was.

use std::ops::Range;

use pleach_storage::{Admission, Durability, Result};

use super::{Part, Writer};
use crate::adapt::{Heat, Regrouping, Task, Terrain, survey};
use crate::tree::TreeId;

/// Rebuilt leaves are written once they take this much, while that is still a short wait.
const CHECKPOINT_BYTES: usize = 4 * 1024 * 1024;

impl Writer {
    /// Does one step of `task` and commits it. Returns whether there is a new version to publish.
    pub fn adapt(&mut self, task: Task) -> Result<bool> {
        let changed_before = self.working.changed_bytes;
        let has_changed = match task {
            Task::Rebuild { tree, bin, steps } => self.rebuild_bin(tree, bin, steps)?,
            Task::Review { tree, rank } => self.review(tree, rank)?,
        };
        if !has_changed {
            return Ok(false);
        }
        self.reshaped_bytes += self.working.changed_bytes.saturating_sub(changed_before);
        // Where commits have changed more than that, they will soon bring a checkpoint of their own.
        let is_due = self.reshaped_bytes >= CHECKPOINT_BYTES.max(self.working.changed_bytes / 2);
        if self.needs_checkpoint() || (is_due && self.volume.is_logged()) {
            self.checkpoint(Durability::Normal)?;
        } else {
            self.keep_in_memory();
        }
        Ok(true)
    }

    fn rebuild_bin(&mut self, id: TreeId, bin: usize, steps: u8) -> Result<bool> {
        let tree = self.working.tree(id)?.clone();
        let (heat, tuning, shape) = (&tree.0.heat, &tree.0.loader.tuning, tree.shape());
        let survey = survey(&tree, &Heat::ranks_of(bin, shape))?;
        let Some((ranks, pages)) =
            heat.plan_rebuild(tuning, shape, bin, &survey).filter(|(ranks, _)| !ranks.is_empty())
        else {
            return Ok(false);
        };
        self.make_writable()?;
        let reached =
            self.edit(id, Part::Main, |editor, _| editor.rebuild_some(ranks.clone(), pages))?;
        heat.note_rebuilt(bin, reached..ranks.end, pages);
        if reached < ranks.end && steps > 1 {
            tuning.request(Task::Rebuild { tree: id, bin, steps: steps - 1 });
        }
        tuning.counters.lock().rebuild_steps += 1;
        Ok(true)
    }

    fn review(&mut self, id: TreeId, rank: u64) -> Result<bool> {
        let tree = self.working.tree(id)?;
        let best = Terrain::new(tree, rank, self.fanout)?.best_move()?;
        tree.0.heat.note_review(&tree.0.loader.tuning.device(), best.is_some());
        let Some(plan) = best else { return Ok(false) };
        // Saving a replayed log gives the nodes new places, which the plan does not know.
        if !self.is_writable && self.is_unsaved {
            return self.make_writable();
        }
        self.make_writable()?;
        let mut counters = self.working.loader.tuning.counters.lock();
        *if plan.is_lift { &mut counters.lifts } else { &mut counters.sinks } += 1;
        counters.branches_read += plan.opened.len() as u64;
        counters.branches_written += plan.branches_written() as u64;
        drop(counters);
        self.regroup(id, plan).map(|()| true)
    }

    fn regroup(&mut self, id: TreeId, plan: Regrouping) -> Result<()> {
        self.edit(id, Part::Main, |editor, _| editor.regroup(plan))
    }

    /// Lays out the leaves that hold `ranks` again, as leaves of `pages`, in the open transaction.
    pub fn rebuild(&mut self, id: TreeId, mut ranks: Range<u64>, pages: usize) -> Result<()> {
        self.has_written = true;
        while !ranks.is_empty() {
            ranks.start =
                self.edit(id, Part::Main, |editor, _| editor.rebuild_some(ranks.clone(), pages))?;
            self.bound_memory(Admission::Scan)?;
        }
        Ok(())
    }

    /// Lifts the node at `depth` on the way to `rank` by one level, in the open transaction.
    pub fn lift(&mut self, id: TreeId, rank: u64, depth: usize) -> Result<bool> {
        let Some(plan) = Terrain::new(self.working.tree(id)?, rank, self.fanout)?.lift(depth)?
        else {
            return Ok(false);
        };
        self.has_written = true;
        self.regroup(id, plan)?;
        self.bound_memory(Admission::Certain).map(|()| true)
    }

    /// Makes a last checkpoint for the histograms' sake, if they have learned enough.
    pub fn keep_histograms(&mut self) {
        let is_worthwhile = self.working.trees.iter().any(|tree| tree.0.heat.is_worth_saving());
        // They are only advice, so a file that cannot take them is no reason to fail.
        if is_worthwhile
            && !self.is_unsaved
            && self.volume.is_logged()
            && self.make_writable().is_ok()
        {
            self.is_unsaved = true;
            self.is_writable = self.save().is_ok();
        }
    }
}
