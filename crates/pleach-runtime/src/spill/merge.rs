//! Sorted runs of records in a temporary file, and their merging.

use std::collections::VecDeque;
use std::ops::Range;

use pleach_access::Result;
use pleach_value::key::Comparator;

use super::Budget;
use super::file::{SpillBlock, SpillFile};

/// A merge holds one block of each run, so this many runs take no more memory than one did.
const BLOCKS_IN_A_RUN: usize = 512;
const SMALLEST_BLOCK: usize = 4 << 10;
/// A merge reads as many runs at once as have blocks that fit in 1/8 of the budget, but at least 16. If there
/// are more runs, they are first merged in groups.
const BLOCKS_SHARE: usize = 8;
const FEWEST_MERGED: usize = 16;
const FENCE_BYTES: usize = 48;
/// A length byte that says the true length follows, in four bytes.
const LONG: u8 = u8::MAX;

/// The places of a record's parts. It is stored as two lengths, the key and the value.
#[derive(Clone, Default)]
pub(super) struct SortRecord {
    pub key: Range<usize>,
    pub value: Range<usize>,
}

impl SortRecord {
    /// The most bytes that the two lengths take.
    const MOST_OVERHEAD: usize = 2 * (1 + size_of::<u32>());

    #[inline]
    pub fn write(key: &[u8], value: &[u8], out: &mut Vec<u8>) -> Result<()> {
        pleach_value::reserve(out, SortRecord::MOST_OVERHEAD + key.len() + value.len())?;
        for length in [key.len(), value.len()] {
            out.push(length.min(LONG.into()) as u8);
            if length >= LONG.into() {
                out.extend((length as u32).to_le_bytes());
            }
        }
        out.extend_from_slice(key);
        if !value.is_empty() {
            out.extend_from_slice(value);
        }
        Ok(())
    }

    #[inline(always)]
    pub fn at(bytes: &[u8], at: usize) -> SortRecord {
        match bytes[at..] {
            [key, value, ..] if key != LONG && value != LONG => {
                SortRecord::after(at + 2, key.into(), value.into())
            }
            _ => SortRecord::long_at(bytes, at),
        }
    }

    #[inline(always)]
    fn after(at: usize, key: usize, value: usize) -> SortRecord {
        SortRecord { key: at..at + key, value: at + key..at + key + value }
    }

    fn long_at(bytes: &[u8], mut at: usize) -> SortRecord {
        let mut length = || {
            at += 1;
            if bytes[at - 1] != LONG {
                return usize::from(bytes[at - 1]);
            }
            at += size_of::<u32>();
            u32::from_le_bytes([bytes[at - 4], bytes[at - 3], bytes[at - 2], bytes[at - 1]])
                as usize
        };
        let (key, value) = (length(), length());
        SortRecord::after(at, key, value)
    }
}

/// A block of a run, with the start of its first key.
#[derive(Clone)]
struct RunBlock(SpillBlock, Box<[u8]>);

/// The start of `key`, which is all that is kept to find a place among the records.
pub(super) fn fence(key: &[u8]) -> &[u8] {
    &key[..key.len().min(FENCE_BYTES)]
}

#[derive(Default)]
struct SortedRun {
    unread: VecDeque<RunBlock>,
    block: Vec<u8>,
    current: SortRecord,
    /// The start of the current key, which settles most comparisons.
    head: u64,
}

pub(super) struct RunMerger {
    pub comparator: Comparator,
    file: SpillFile,
    runs: Vec<SortedRun>,
    /// The runs that have a current record, as a heap with the least on top.
    heap: Vec<usize>,
    /// Whether the top run's record has been handed out.
    taken: bool,
    budget: Budget,
    /// The size that blocks are meant to have, and the size of the largest.
    block_bytes: usize,
    largest_block: usize,
}

#[derive(Default)]
pub(super) struct RunWriter {
    run: SortedRun,
    block: Vec<u8>,
}

impl RunWriter {
    pub fn new(merge: &mut RunMerger, run_bytes: usize) -> Self {
        merge.block_bytes = (run_bytes / BLOCKS_IN_A_RUN).max(SMALLEST_BLOCK);
        RunWriter::default()
    }

    #[inline]
    pub fn push(&mut self, (key, value): (&[u8], &[u8]), merge: &mut RunMerger) -> Result<()> {
        SortRecord::write(key, value, &mut self.block)?;
        self.flush_if_full(merge)
    }

    pub fn finish(mut self, merge: &mut RunMerger) -> Result<()> {
        self.flush(merge)?;
        merge.runs.push(self.run);
        Ok(())
    }

    #[inline]
    fn flush_if_full(&mut self, merge: &mut RunMerger) -> Result<()> {
        if self.block.len() >= merge.block_bytes { self.flush(merge) } else { Ok(()) }
    }

    fn flush(&mut self, merge: &mut RunMerger) -> Result<()> {
        if !self.block.is_empty() {
            merge.largest_block = merge.largest_block.max(self.block.len());
            let first = fence(&self.block[SortRecord::at(&self.block, 0).key]).into();
            self.run.unread.push_back(RunBlock(merge.file.write(&self.block)?, first));
            self.block.clear();
        }
        Ok(())
    }
}

impl RunMerger {
    pub fn new(budget: &Budget) -> RunMerger {
        let (comparator, runs, heap, taken, block_bytes, largest_block) = Default::default();
        let (file, budget) = (SpillFile::new(budget), budget.clone());
        RunMerger { comparator, file, runs, heap, taken, budget, block_bytes, largest_block }
    }

    pub fn clear(&mut self) {
        self.file.clear();
        (self.runs, self.heap, self.taken, self.largest_block) = Default::default();
    }

    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    pub fn start(&mut self) -> Result<()> {
        self.merge_down()?;
        self.open_runs()
    }

    /// Merges groups of runs until all can be read at once.
    pub fn merge_down(&mut self) -> Result<()> {
        let fitting = self.budget.limit() / BLOCKS_SHARE / self.largest_block.max(1);
        let most = fitting.max(FEWEST_MERGED);
        while self.runs.len() > most {
            let (mut runs, mut merged) = (std::mem::take(&mut self.runs).into_iter(), Vec::new());
            while runs.len() > 0 {
                self.runs.extend(runs.by_ref().take(most));
                merged.push(self.merge_into_one()?);
            }
            self.runs = merged;
        }
        Ok(())
    }

    /// The fences of all blocks, in their order. No run must have been opened.
    pub fn fences(&self) -> Vec<Box<[u8]>> {
        let blocks = self.runs.iter().flat_map(|run| &run.unread);
        let mut fences: Vec<_> = blocks.map(|RunBlock(_, fence)| fence.clone()).collect();
        fences.sort();
        fences
    }

    pub fn run_count(&self) -> usize {
        self.runs.len()
    }

    /// The memory that a merge of the runs takes.
    pub fn merge_bytes(&self) -> usize {
        self.runs.len() * self.largest_block
    }

    /// A merge of the blocks that may have keys from `low` up to `high`, which are no longer than fences.
    pub fn part(&self, low: &[u8], high: Option<&[u8]>) -> Result<RunMerger> {
        let runs = self.runs.iter().map(|SortedRun { unread, .. }| {
            let below = |key: &[u8]| unread.partition_point(|RunBlock(_, fence)| **fence < *key);
            let blocks = below(low).saturating_sub(1)..high.map_or(unread.len(), below);
            SortedRun { unread: unread.range(blocks).cloned().collect(), ..SortedRun::default() }
        });
        let (file, runs) = (self.file.clone(), runs.collect());
        let mut part = RunMerger { file, runs, ..RunMerger::new(&self.budget) };
        part.open_runs().map(|()| part)
    }

    fn merge_into_one(&mut self) -> Result<SortedRun> {
        self.open_runs()?;
        let mut writer = RunWriter::default();
        while let Some((key, value)) = self.next_record()? {
            SortRecord::write(key, value, &mut writer.block)?;
            writer.flush_if_full(self)?;
        }
        self.runs.clear();
        writer.flush(self).map(|()| writer.run)
    }

    fn open_runs(&mut self) -> Result<()> {
        self.taken = false;
        for run in 0..self.runs.len() {
            if self.advance(run)? {
                self.heap.push(run);
            }
        }
        (0..self.heap.len()).rev().for_each(|place| self.sift_down(place));
        Ok(())
    }

    pub fn next_record(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        if let (true, Some(&top)) = (self.taken, self.heap.first()) {
            if !self.advance(top)? {
                self.heap.swap_remove(0);
            }
            self.sift_down(0);
        }
        self.taken = true;
        Ok(self.heap.first().map(|&top| {
            let SortedRun { block, current, .. } = &self.runs[top];
            (&block[current.key.clone()], &block[current.value.clone()])
        }))
    }

    #[inline]
    fn advance(&mut self, run: usize) -> Result<bool> {
        let run = &mut self.runs[run];
        let mut at = run.current.value.end;
        if at == run.block.len() {
            let Some(RunBlock(block, _)) = run.unread.pop_front() else {
                *run = SortedRun::default();
                return Ok(false);
            };
            self.file.read(block, &mut run.block)?;
            at = 0;
        }
        run.current = SortRecord::at(&run.block, at);
        let key = &run.block[run.current.key.clone()];
        run.head = match key.first_chunk() {
            Some(head) => u64::from_be_bytes(*head),
            None => key
                .iter()
                .zip((0..8).rev())
                .map(|(&byte, place)| u64::from(byte) << (8 * place))
                .sum(),
        };
        Ok(true)
    }

    #[inline]
    fn precedes(&self, a: usize, b: usize) -> bool {
        let (first, second) = (&self.runs[a], &self.runs[b]);
        if first.head != second.head && self.comparator.is_bytewise() {
            return first.head < second.head;
        }
        let (one, other) =
            (&first.block[first.current.key.clone()], &second.block[second.current.key.clone()]);
        self.comparator.compare(one, other).then(a.cmp(&b)).is_lt()
    }

    fn sift_down(&mut self, mut place: usize) {
        while let Some(&left) = self.heap.get(2 * place + 1) {
            let takes_right =
                self.heap.get(2 * place + 2).is_some_and(|&right| self.precedes(right, left));
            let child = 2 * place + 1 + usize::from(takes_right);
            if !self.precedes(self.heap[child], self.heap[place]) {
                return;
            }
            self.heap.swap(place, child);
            place = child;
        }
    }
}
