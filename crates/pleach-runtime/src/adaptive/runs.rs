//! The sorted runs that scans leave behind, and their adaptive merging.
//!
//! Each run has the entries of some consecutive rows. Once there is a run for every row, the keys are
//! cut into *sections*. Searches then copy the sections that they ask for from all runs into one merged
//! tree, and read only that from there on. The runs go when the last section has been merged.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;

use pleach_access::Result;
use pleach_tree::Cursor;
use pleach_value::key::AFTER_PREFIX;

use super::Key;
use super::scratch::{EntryWriter, Scratch, ScratchTree};
use crate::spill::{Budget, Sorter};

/// The fences of the sections are chosen from so many samples for each.
const SAMPLES_FOR_A_SECTION: u64 = 8;

/// Merging one entry takes about as long as this many searches of a run.
const SEARCHES_FOR_AN_ENTRY: f64 = 0.1;

/// An index that has come this far is likely to be used for long, so it spends this many times as much on
/// merging as its searches lose without.
const EAGERNESS: f64 = 2.0;

#[derive(Default)]
pub(super) struct Runs {
    unmerged: Vec<ScratchTree>,
    merged: Option<ScratchTree>,
    section_entries: u64,
    /// Samples of the entries while runs are added. Then the keys at which all sections but the first begin.
    fences: Vec<Key>,
    /// Empty while runs are added.
    is_merged: Vec<bool>,
    /// How many entries the searches since the last merge have paid for.
    credit: f64,
}

impl Runs {
    pub fn is_empty(&self) -> bool {
        self.unmerged.is_empty() && self.merged.is_none()
    }

    /// How many trees a search may have to read.
    pub fn len(&self) -> usize {
        self.unmerged.len().max(self.merged.iter().len())
    }

    /// Makes a run of the entries of `sorter`. A section is to have `section_entries`.
    pub fn add(
        &mut self,
        sorter: &mut Sorter,
        section_entries: u64,
        run: ScratchTree,
    ) -> Result<()> {
        sorter.sort()?;
        let (mut writer, mut count) = (EntryWriter::new(|it| run.apply(it)), 0);
        let period = section_entries.div_ceil(SAMPLES_FOR_A_SECTION);
        // Runs of similar keys would otherwise all have their samples at the same places.
        let mut next_sample =
            period * (self.unmerged.len() as u64 % SAMPLES_FOR_A_SECTION) / SAMPLES_FOR_A_SECTION;
        while let Some((entry, _)) = sorter.next_record()? {
            if count == next_sample {
                self.fences.push(Key::from_slice(entry));
                next_sample += period;
            }
            count += 1;
            writer.push(None, entry)?;
        }
        writer.flush()?;
        self.unmerged.push(run);
        self.section_entries = section_entries;
        Ok(())
    }

    /// Says that the last run has been added.
    pub fn finish(&mut self) {
        if self.unmerged.len() <= 1 {
            return *self = Runs { merged: self.unmerged.pop(), ..Runs::default() };
        }
        self.fences.sort_unstable();
        let samples = std::mem::take(&mut self.fences).into_iter();
        self.fences = samples.step_by(SAMPLES_FOR_A_SECTION as usize).skip(1).collect();
        self.is_merged = vec![false; self.fences.len() + 1];
    }

    /// The trees that have the entries of `range`, and whether that is the merged one.
    pub fn trees_for(&self, range: &Range<Key>) -> (&[ScratchTree], bool) {
        let is_merged = self.unmerged.is_empty()
            || (!self.is_merged.is_empty() && self.unmerged_section(range).is_none());
        (if is_merged { self.merged.as_slice() } else { &self.unmerged }, is_merged)
    }

    fn unmerged_section(&self, range: &Range<Key>) -> Option<usize> {
        let first = self.fences.partition_point(|fence| *fence <= range.start);
        let is_reached =
            |&section: &usize| section == first || self.fences[section - 1] < range.end;
        (first..self.is_merged.len()).take_while(is_reached).find(|&it| !self.is_merged[it])
    }

    /// Counts a search of `ranges`, and merges a section of theirs if searches have paid for that.
    pub fn merge_for(
        &mut self,
        ranges: &[Range<Key>],
        scratch: &Scratch,
        budget: &Budget,
    ) -> Result<()> {
        let mut sections = ranges.iter().filter_map(|range| self.unmerged_section(range));
        let Some(section) = sections.next() else { return Ok(()) };
        let searches = (1 + sections.count()) * (self.unmerged.len() - 1);
        self.credit += EAGERNESS * searches as f64 / SEARCHES_FOR_AN_ENTRY;
        if self.credit < self.section_entries as f64 {
            return Ok(());
        }
        let merged = match &mut self.merged {
            Some(merged) => merged,
            absent => absent.insert(scratch.new_tree(budget)?),
        };
        let low = self.fences[..section].last().map_or(&[][..], |it| it);
        let high = self.fences.get(section).map_or(&[AFTER_PREFIX][..], |it| it);
        let (mut sorter, mut writer) =
            (Sorter::new(budget), EntryWriter::new(|it| merged.apply(it)));
        for run in &self.unmerged {
            let mut cursor = run.cursor()?;
            let mut has_more = cursor.seek(low)?;
            while has_more
                && let entry = cursor.key()
                && entry < high
            {
                sorter.push(entry, &[])?;
                has_more = cursor.next()?;
            }
        }
        sorter.sort()?;
        while let Some((entry, _)) = sorter.next_record()? {
            writer.push(None, entry)?;
        }
        writer.flush()?;
        (self.is_merged[section], self.credit) = (true, 0.0);
        if !self.is_merged.contains(&false) {
            *self = Runs { merged: self.merged.take(), ..Runs::default() };
        }
        Ok(())
    }
}

/// Visits the entries of all `cursors` in order, each with the place of its cursor. One that comes with a
/// prefix gives only the entries that have it, and gives them without.
pub(super) fn merge(
    cursors: &mut [(Cursor, Option<u8>)],
    mut visit: impl FnMut(&[u8], usize) -> Result<()>,
) -> Result<()> {
    fn current((cursor, prefix): &mut (Cursor, Option<u8>)) -> Option<&[u8]> {
        cursor.is_positioned().then(|| cursor.key())?.strip_prefix(prefix.as_slice())
    }
    let mut heap = BinaryHeap::new();
    for (place, source) in cursors.iter_mut().enumerate() {
        source.0.seek(source.1.as_slice())?;
        heap.extend(current(source).map(|entry| Reverse((entry.to_vec(), place))));
    }
    while let Some(mut least) = heap.peek_mut() {
        let Reverse((entry, place)) = &mut *least;
        visit(entry, *place)?;
        cursors[*place].0.next()?;
        match current(&mut cursors[*place]) {
            Some(next) => next.clone_into(entry),
            None => drop(PeekMut::pop(least)),
        }
    }
    Ok(())
}
