//! Reads a tree whose [small partitions](crate::tree::Partitions) hold changes, as if they did not.
//!
//! The caller's cursor then has no path of its own. It shows one *run* at a time: slots of one leaf
//! between which no other partition has anything. A cursor on each partition finds the runs. Going
//! forward, each stands at its first key that is not below the run, and going backward at its last
//! that is not above.

use std::ops::Range;

use pleach_storage::Result;

use super::Cursor;
use crate::node::Leaf;
use crate::tree::{Tree, TreePart};
use crate::workload::AdaptTask;

/// Fewer steps than this are reported only as a sample.
const FEWEST_REPORTED_STEPS: u64 = 64;

/// After so many guesses at the place of a rank, it is found by bisection.
const MOST_GUESSES: usize = 6;

/// Where a cursor goes.
#[derive(Clone, Copy)]
pub(super) enum Move<'k> {
    From(&'k [u8]),
    Below(&'k [u8]),
    Last,
    Rank(u64),
    NextRun,
    PreviousRun,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Heading {
    #[default]
    Forward,
    Backward,
}

#[derive(Default)]
pub(super) struct PartitionCursors {
    pub main: Cursor,
    added: Cursor,
    removed: Cursor,
    heading: Heading,
    is_run_added: bool,
    /// The seeks and the runs since it was attached.
    steps: u64,
}

impl Cursor {
    /// Has it merge the partitions of its tree.
    #[inline(never)]
    pub(super) fn begin_merging(&mut self) {
        let Some(tree) = &self.tree else { return };
        let PartitionCursors { main, added, removed, .. } =
            &mut **self.parts.get_or_insert_default();
        main.attach_part(tree, TreePart::Main);
        added.attach_part(tree, TreePart::Added);
        removed.attach_part(tree, TreePart::Removed);
        self.is_merging = true;
    }

    /// Lets go of the partitions, and reports what they have cost.
    #[inline(never)]
    pub(super) fn end_merging(&mut self) {
        self.leave_leaf();
        (self.is_merging, self.run) = (false, 0..0);
        let (Some(tree), Some(parts)) = (&self.tree, &mut self.parts) else { return };
        for cursor in [&mut parts.main, &mut parts.added, &mut parts.removed] {
            cursor.detach();
            self.node_visits += std::mem::take(&mut cursor.node_visits);
        }
        let (tuning, steps) = (&tree.0.loader.tuning, std::mem::take(&mut parts.steps));
        let weight = if steps < FEWEST_REPORTED_STEPS { tuning.sample() } else { Some(1.0) };
        let sizes = (tree.pending_changes(), tree.0.main.totals.pages);
        if let Some(weight) = weight.filter(|_| !self.is_unobserved)
            && tree.0.stats.partitions.note_reads(steps * weight as u64, sizes, tuning.adaptation())
        {
            tuning.request(AdaptTask::Merge { tree: tree.id() });
        }
    }

    /// Makes a move of a cursor that is merging.
    #[inline(never)]
    pub(super) fn go(&mut self, to: Move<'_>) -> Result<bool> {
        let (left, run) = (self.leaf.take(), std::mem::take(&mut self.run));
        (self.slot, self.limit, self.failure) = (0, 0, None);
        let Some(parts) = &mut self.parts else { return Ok(false) };
        parts.main.is_unobserved = self.is_unobserved;
        let found = parts.go(to, left.as_ref().map(|leaf| (leaf, run)));
        let Some(run) = found.map_err(|error| self.failure.insert(error).clone())? else {
            return Ok(false);
        };
        self.leaf = Some(parts.shown().leaf().clone());
        self.slot = if parts.heading == Heading::Forward { run.start } else { run.end - 1 };
        (self.limit, self.run) = (run.end, run);
        Ok(true)
    }

    /// Like [`Cursor::rank`], for a cursor that is merging.
    pub(super) fn merged_rank(&self, parts: &PartitionCursors) -> u64 {
        let sum = |count: fn(&Cursor) -> u64| {
            (count(&parts.main) + count(&parts.added)).saturating_sub(count(&parts.removed))
        };
        match parts.heading {
            Heading::Forward => sum(Cursor::rank) + (self.slot - self.run.start) as u64,
            Heading::Backward => sum(|it| if it.is_positioned() { it.rank() + 1 } else { 0 })
                .saturating_sub((self.run.end - self.slot) as u64),
        }
    }

    /// Turns it to one part of `tree` alone. It stays detached, and so finds nothing, if that is empty.
    pub(crate) fn attach_part(&mut self, tree: &Tree, part: TreePart) {
        self.detach();
        (self.part, self.is_unobserved) = (part, true);
        self.visits_when_attached = self.node_visits;
        self.tree =
            tree.0.root(part).filter(|it| it.top.entries > 0).map(|_| Tree(tree.0.clone(), None));
    }

    #[inline]
    fn step(&mut self, heading: Heading) -> Result<bool> {
        if heading == Heading::Forward { self.next() } else { self.previous() }
    }

    /// How many entries its leaf has from its own on.
    #[inline]
    fn entries_left(&self, heading: Heading) -> usize {
        if heading == Heading::Forward { self.limit - self.slot } else { self.slot + 1 }
    }

    /// How many of those come before the key of `other`, and whether its own entry has that key.
    #[inline]
    fn lead_over(&self, other: &mut Cursor, heading: Heading) -> (usize, bool) {
        if !other.is_positioned() {
            return (self.entries_left(heading), false);
        }
        let found = match heading {
            Heading::Forward => self.leaf().search_from(self.slot, other.key()),
            Heading::Backward => self.leaf().search(other.key()),
        };
        let lead = match (heading, found) {
            (Heading::Forward, Ok(slot) | Err(slot)) => slot.saturating_sub(self.slot),
            (Heading::Backward, Ok(slot)) => self.slot.saturating_sub(slot),
            (Heading::Backward, Err(slot)) => (self.slot + 1).saturating_sub(slot),
        };
        (lead, found == Ok(self.slot))
    }
}

impl PartitionCursors {
    fn shown(&mut self) -> &mut Cursor {
        if self.is_run_added { &mut self.added } else { &mut self.main }
    }

    /// Finds the run that a move leads to, from the one that is `left`.
    fn go(
        &mut self,
        to: Move<'_>,
        left: Option<(&Leaf, Range<usize>)>,
    ) -> Result<Option<Range<usize>>> {
        use Heading::{Backward, Forward};
        match (to, left, self.heading) {
            (Move::From(key), ..) => self.seek_all(Forward, |it| it.seek(key))?,
            (Move::Below(key), ..) => self.seek_all(Backward, |it| it.seek_before(key))?,
            (Move::Last, ..) => self.seek_all(Backward, Cursor::last)?,
            (Move::Rank(rank), ..) => {
                let Some(key) = self.key_of_rank(rank)? else { return Ok(None) };
                self.seek_all(Forward, |it| it.seek(&key))?
            }
            (_, None, _) => return Ok(None),
            (Move::NextRun, Some((_, run)), Forward) => self.step_from(run.end - 1)?,
            (Move::PreviousRun, Some((_, run)), Backward) => self.step_from(run.start)?,
            (Move::NextRun, Some((leaf, run)), Backward) => {
                let after = [leaf.key(run.end - 1), vec![0]].concat();
                self.seek_all(Forward, |it| it.seek(&after))?
            }
            (Move::PreviousRun, Some((leaf, run)), Forward) => {
                let first = leaf.key(run.start);
                self.seek_all(Backward, |it| it.seek_before(&first))?
            }
        }
        let (len, heading) = (self.measure_run()?, self.heading);
        let slot = self.shown().slot;
        Ok((len > 0).then(|| match heading {
            Forward => slot..slot + len,
            Backward => slot + 1 - len..slot + 1,
        }))
    }

    #[inline]
    fn seek_all(
        &mut self,
        heading: Heading,
        seek: impl Fn(&mut Cursor) -> Result<bool>,
    ) -> Result<()> {
        self.heading = heading;
        for cursor in [&mut self.main, &mut self.added, &mut self.removed] {
            if cursor.tree.is_some() {
                seek(cursor)?;
                self.steps += 1;
            }
        }
        Ok(())
    }

    fn step_from(&mut self, slot: usize) -> Result<()> {
        let (heading, cursor) = (self.heading, self.shown());
        cursor.seek_slot(slot);
        cursor.step(heading).map(drop)
    }

    /// Passes over what is removed, and gives the length of the run that then comes next.
    fn measure_run(&mut self) -> Result<usize> {
        let Self { main, added, removed, heading, is_run_added, steps } = self;
        while main.is_positioned() {
            *steps += 1;
            let (before_removed, is_removed) = main.lead_over(removed, *heading);
            if before_removed == 0 {
                removed.step(*heading)?;
                if is_removed {
                    main.step(*heading)?;
                }
                continue;
            }
            match main.lead_over(added, *heading) {
                (_, true) => _ = main.step(*heading)?,
                (0, false) => break,
                (before_added, false) => {
                    *is_run_added = false;
                    return Ok(before_added.min(before_removed));
                }
            }
        }
        *is_run_added = true;
        Ok(if added.is_positioned() { added.lead_over(main, *heading).0.max(1) } else { 0 })
    }

    /// The key that has `rank` entries before it. Changes are few, so it lies near that rank of the
    /// main partition, and the error of a guess says how far to move.
    fn key_of_rank(&mut self, rank: u64) -> Result<Option<Vec<u8>>> {
        let Self { main, added, removed, steps, .. } = self;
        let mut places = 0..main.tree.as_ref().map_or(0, Tree::main_len);
        let (mut guess, mut guesses, mut rank_in_added) = (rank, 0, rank);
        while !places.is_empty() {
            let place = match guesses {
                ..MOST_GUESSES => guess.clamp(places.start, places.end - 1),
                _ => places.start.midpoint(places.end),
            };
            (guesses, *steps) = (guesses + 1, *steps + 3);
            main.seek_rank(place)?;
            let key = main.key();
            added.seek(key)?;
            let is_kept = !removed.seek(key)? || removed.key() != key;
            let before = (place + added.rank()).saturating_sub(removed.rank());
            match rank.checked_sub(before) {
                Some(0) if is_kept => return Ok(Some(key.to_vec())),
                Some(further) => {
                    rank_in_added = added.rank().saturating_add(further - u64::from(is_kept));
                    (places.start, guess) = (place + 1, place.saturating_add(further));
                }
                None => (places.end, guess) = (place, place.saturating_sub(before - rank)),
            }
        }
        Ok(added.seek_rank(rank_in_added)?.then(|| added.key().to_vec()))
    }
}
