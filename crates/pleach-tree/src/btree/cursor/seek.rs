//! The moves that take a cursor from one leaf to another.

use pleach_storage::Result;

use super::merge::Move;
use super::record::RangeStart;
use super::{Cursor, PathStep};
use crate::node::{Branch, Leaf, Node};

impl Cursor {
    /// Moves to the entry with exactly this key. Steps from there are not recorded.
    #[inline]
    pub fn find(&mut self, key: &[u8]) -> Result<bool> {
        self.record_search(key);
        if self.is_merging {
            if self.go(Move::From(key))? && self.key() != key {
                self.limit = 0;
            }
            return Ok(self.is_positioned());
        }
        let found = self.search(key)?;
        self.seek_slot(found.unwrap_or_else(|slot| slot));
        if found.is_err() {
            self.limit = 0;
        }
        Ok(found.is_ok())
    }

    /// Moves to the first entry whose key is not below `key`.
    #[inline]
    pub fn seek(&mut self, key: &[u8]) -> Result<bool> {
        self.begin_range_read(RangeStart::From, key);
        self.go_to_key(key)
    }

    /// As [`Cursor::seek`], for a caller that will read all entries from `low` up to `high`, and no
    /// others. That is cheaper to record than a range whose end is not known yet.
    #[inline]
    pub fn seek_range(&mut self, low: &[u8], high: &[u8]) -> Result<bool> {
        self.record_range(low, high);
        self.go_to_key(low)
    }

    #[inline(always)]
    fn go_to_key(&mut self, key: &[u8]) -> Result<bool> {
        if self.is_merging {
            return self.go(Move::From(key));
        }
        let slot = self.search(key)?.unwrap_or_else(|slot| slot);
        Ok(self.seek_slot(slot) || self.step_forward()?)
    }

    /// Moves to the last entry whose key is below `key`.
    pub fn seek_before(&mut self, key: &[u8]) -> Result<bool> {
        self.begin_range_read(RangeStart::Below, key);
        if self.is_merging {
            return self.go(Move::Below(key));
        }
        match self.search(key)?.unwrap_or_else(|slot| slot).checked_sub(1) {
            Some(slot) => Ok(self.seek_slot(slot)),
            None => self.step_back(),
        }
    }

    /// Moves to the first entry.
    pub fn first(&mut self) -> Result<bool> {
        self.begin_range_read(RangeStart::From, &[]);
        if self.is_merging {
            return self.go(Move::From(&[]));
        }
        self.go_to_rank(0)
    }

    /// Moves to the last entry.
    pub fn last(&mut self) -> Result<bool> {
        self.begin_range_read(RangeStart::Below, &[]);
        if self.is_merging {
            return self.go(Move::Last);
        }
        let root = self.tree.as_ref().and_then(|tree| tree.0.root(self.part));
        self.go_to_rank(root.map_or(0, |root| root.top.entries.saturating_sub(1)))
    }

    /// Moves to the entry that has `rank` entries before it.
    pub fn seek_rank(&mut self, rank: u64) -> Result<bool> {
        self.begin_range_read(RangeStart::Anywhere, &[]);
        if self.is_merging {
            return self.go(Move::Rank(rank));
        }
        self.go_to_rank(rank)
    }

    fn go_to_rank(&mut self, mut rank: u64) -> Result<bool> {
        let mut stale = self.leaf.is_none().then_some(0);
        for (depth, step) in self.path.iter().enumerate() {
            match rank.checked_sub(step.branch.count_before(step.slot)) {
                Some(within) if within < step.branch.count(step.slot) => rank = within,
                _ => {
                    stale = Some(depth);
                    break;
                }
            }
        }
        if let Some(depth) = stale {
            self.end_visit();
            self.descend_from(depth, |branch| {
                let slot;
                (slot, rank) = branch.slot_for_rank(rank);
                slot
            })?;
            self.begin_visit(rank.min(self.leaf().len() as u64) as usize);
        }
        Ok(self.seek_slot(rank.try_into().unwrap_or(usize::MAX)))
    }

    /// Moves to the entry after its [slots](Cursor::slots).
    pub fn next_leaf(&mut self) -> Result<bool> {
        if self.is_positioned() { self.step_forward() } else { self.stand_still() }
    }

    /// Moves to the entry before them.
    pub fn previous_leaf(&mut self) -> Result<bool> {
        if self.is_positioned() { self.step_back() } else { self.stand_still() }
    }

    fn stand_still(&self) -> Result<bool> {
        self.failure.clone().map_or(Ok(false), Err)
    }

    fn step_forward(&mut self) -> Result<bool> {
        if self.is_merging {
            return self.go(Move::NextRun);
        }
        let Some(depth) = self.path.iter().rposition(|step| step.slot + 1 < step.branch.len())
        else {
            return Ok(self.seek_slot(usize::MAX));
        };
        let mut slot = self.path[depth].slot + 1;
        self.extend_visit();
        self.ahead.note_step();
        self.descend_from(depth, |_| std::mem::take(&mut slot))?;
        Ok(self.seek_slot(0))
    }

    fn step_back(&mut self) -> Result<bool> {
        if self.is_merging {
            return self.go(Move::PreviousRun);
        }
        let Some(depth) = self.path.iter().rposition(|step| step.slot > 0) else {
            (self.slot, self.limit) = (0, 0);
            return Ok(false);
        };
        let mut slot = Some(self.path[depth].slot - 1);
        self.extend_visit();
        self.ahead.note_step_back();
        self.descend_from(depth, |branch| slot.take().unwrap_or(branch.len() - 1))?;
        Ok(self.seek_slot(self.leaf().len().saturating_sub(1)))
    }

    /// Moves to the leaf whose fences hold `key`, and searches it.
    #[inline]
    fn search(&mut self, key: &[u8]) -> Result<Result<usize, usize>> {
        let stale = if self.leaf.is_some() { self.highest_wrong_turn(key) } else { Some(0) };
        if let Some(depth) = stale {
            self.end_visit();
            self.descend_from(depth, |branch| branch.slot_for(key))?;
        }
        let found = self.leaf.as_ref().map_or(Err(0), |leaf: &Leaf| leaf.search(key));
        if stale.is_some() {
            self.begin_visit(found.unwrap_or_else(|slot| slot));
        }
        Ok(found)
    }

    /// The depth of the highest branch that would send `key` to another child than the path does.
    /// Fences tighten on the way down, so the climb ends at the first two that hold the key.
    #[inline]
    fn highest_wrong_turn(&self, key: &[u8]) -> Option<usize> {
        let (mut above_low, mut below_high, mut wrong) = (false, false, None);
        for (depth, PathStep { branch, slot }) in self.path.iter().enumerate().rev() {
            if !below_high && let Some(is_below) = branch.is_below_high_fence(*slot, key) {
                below_high = is_below;
                if !is_below {
                    (above_low, wrong) = (true, Some(depth));
                }
            }
            if !above_low && *slot > 0 {
                above_low = branch.is_below_high_fence(slot - 1, key) == Some(false);
                if !above_low {
                    (below_high, wrong) = (true, Some(depth));
                }
            }
            if above_low && below_high {
                break;
            }
        }
        wrong
    }

    /// Goes down to a leaf from the branch at `depth`, or from the root if the path is empty.
    #[inline]
    fn descend_from(&mut self, depth: usize, choose: impl FnMut(&Branch) -> usize) -> Result<()> {
        self.leave_leaf();
        self.failure = None;
        self.path.truncate(depth + 1);
        if let Err(error) = self.descend(choose) {
            self.path.clear();
            return Err(self.failure.insert(error).clone());
        }
        Ok(())
    }

    #[inline]
    fn descend(&mut self, mut choose: impl FnMut(&Branch) -> usize) -> Result<()> {
        let Some(tree) = &self.tree else { return Ok(()) };
        let Some(root) = tree.0.root(self.part) else { return Ok(()) };
        let mut node = match self.path.pop() {
            Some(step) => Node::Branch(step.branch),
            None => {
                self.node_visits += 1;
                root.node(&tree.0.loader)?.into_owned()
            }
        };
        loop {
            match node {
                Node::Leaf(leaf) => {
                    self.leaf = Some(leaf);
                    return Ok(());
                }
                Node::Branch(branch) => {
                    let slot = choose(&branch);
                    let mut load = || self.ahead.load(tree, &self.path, &branch, slot);
                    node = match &root.top_copy {
                        Some(top_copy) if self.path.is_empty() => top_copy.child(slot, load)?,
                        _ => load()?,
                    };
                    self.path.push(PathStep { branch, slot });
                    self.node_visits += 1;
                }
            }
        }
    }
}
