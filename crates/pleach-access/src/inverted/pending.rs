//! The changes of a transaction that have not been stored yet, with the marks of its savepoints.
//!
//! A search never writes. It has the end of the log inverted into a segment in memory, which later
//! searches use too. Such segments are made again, several as one, as they pile up.

use std::ops::Range;

use super::invert::{Inversion, MOST_CHANGES};
use super::log::{ChangeLog, RowTerms};
use super::manifest::{Segment, Totals};
use super::view::IndexView;
use crate::Result;

#[derive(Default)]
pub struct PendingChanges {
    pub(super) log: ChangeLog,
    /// How many logs have been stored or discarded before this one.
    generation: u64,
    /// The segments of the first changes of the log.
    inverted: Vec<(Range<usize>, Segment)>,
    /// For each open savepoint, the generation and the length that the log had.
    marks: Vec<(u64, usize)>,
    /// Logs that were stored inside a savepoint. They are pending again if that is rolled back.
    stored: Vec<(u64, ChangeLog)>,
}

impl PendingChanges {
    pub fn is_empty(&self) -> bool {
        self.log.changes.is_empty()
    }

    /// Whether they should be stored before more are added.
    pub fn exceeds(&self, bytes: usize) -> bool {
        self.log.size() > bytes || self.log.changes.len() >= MOST_CHANGES
    }

    /// What they add to the totals of the index.
    pub fn totals(&self) -> &Totals {
        &self.log.totals
    }

    /// Adds a row, whose terms `fill` gives. Gives the number of terms in each of its `columns`, of
    /// which all rows have equally many. It fails if the row needs more memory than `room`.
    pub fn insert(
        &mut self,
        (rowid, columns): (i64, usize),
        room: usize,
        fill: impl FnOnce(&mut RowTerms<'_>) -> Result<()>,
    ) -> Result<&[u32]> {
        self.log.insert((rowid, columns), room, fill)
    }

    /// Says that a row has been inserted that the index may have had already.
    pub fn note_repeat(&mut self) {
        self.log.has_repeats = true;
    }

    /// Deletes a row that had so many terms in each column.
    pub fn delete(&mut self, rowid: i64, sizes: &[u32]) {
        self.log.delete(rowid, sizes);
    }

    pub fn open_savepoint(&mut self, savepoint: usize) {
        self.marks.truncate(savepoint);
        self.marks.resize(savepoint + 1, (self.generation, self.log.changes.len()));
    }

    pub fn release(&mut self, savepoint: usize) {
        self.marks.truncate(savepoint);
        self.stored.retain(|log| self.marks.iter().any(|mark| mark.0 == log.0));
    }

    pub fn roll_back_to(&mut self, savepoint: usize) {
        let Some(&(generation, changes)) = self.marks.get(savepoint) else { return };
        if generation != self.generation {
            let stored = self.stored.extract_if(.., |log| log.0 == generation).next();
            (self.log, self.generation) = (stored.unwrap_or_default().1, generation);
            self.inverted.clear();
        }
        self.log.truncate(changes);
        self.inverted.retain(|(range, _)| range.end <= changes);
        self.release(savepoint + 1);
    }

    /// Begins an empty log, since the trees have the changes of this one, or have been emptied.
    pub fn restart(&mut self) {
        let log = std::mem::take(&mut self.log);
        if self
            .marks
            .iter()
            .any(|&(generation, changes)| generation == self.generation && changes > 0)
        {
            self.stored.push((self.generation, log));
        }
        self.generation += 1;
        self.inverted.clear();
    }

    /// Adds the changes to a view of what is stored.
    pub fn add_to(&mut self, view: &mut IndexView) -> Result<()> {
        let (log, end) = (&self.log, self.log.changes.len());
        let size = |range: &Range<usize>| {
            log.start_of(range.end) - log.start_of(range.start) + range.len()
        };
        let mut changes = self.inverted.last().map_or(0, |it| it.0.end)..end;
        while let Some((older, _)) = self.inverted.pop_if(|it| size(&it.0) <= 2 * size(&changes)) {
            changes.start = older.start;
        }
        view.segments.extend(self.inverted.iter().map(|it| it.1.clone()));
        if !changes.is_empty() {
            let (older, detail, interrupt) = (&view.segments[..], view.detail, &view.interrupt);
            let inversion =
                Inversion { log, changes: changes.clone(), detail, older, interrupt, threads: 1 };
            let (segment, pages) = inversion.run(Segment::default())?;
            let segment = Segment { memory: Some(pages.into()), ..segment };
            view.segments.push(segment.clone());
            self.inverted.push((changes, segment));
        }
        view.totals.add_all(&log.totals);
        view.is_inexact |= log.has_repeats;
        Ok(())
    }
}
