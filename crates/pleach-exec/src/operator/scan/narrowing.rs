//! Narrows a scan of a table to the rows that an [adaptive index](pleach_runtime::adaptive) lists.
//!
//! The scan goes its usual way and checks its usual conditions, but jumps over the other rows. It also
//! tells the index what it has cost, while that has yet to be built.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use pleach_access::Result;
use pleach_plan::logical::TableUse;
use pleach_plan::physical::{Direction, Scan};
use pleach_runtime::adaptive::{FoundRows, Key, ScanCost, ScanOutcome};
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_runtime::iterator::ALL_ROWS;
use pleach_tree::Tree;

use super::candidate::Candidates;
use super::cursor::ScanCursor;
use super::index_search::{Answer, Read, Unbuilt, is_worth_asking};
use super::morsel::SCAN_MORSELS;

/// A search takes about as long as scanning so many entries.
const ENTRIES_BEFORE_SEARCH: usize = 1024;

const MOST_THREADS: usize = 8;

pub(super) struct Narrowing {
    candidates: Candidates,
    /// The entries in the scan's key ranges, if it has any.
    entries: Option<f64>,
    pub may_split: bool,
    stage: Stage,
    /// Whether the last search has listed no rows.
    was_fruitless: bool,
    /// Present while the scan is evidence for an index.
    evidence: Option<Evidence>,
}

enum Stage {
    /// The index is asked once the scan has read so many entries.
    Undecided(usize),
    Listed(FoundRows),
    Scanning,
}

struct Evidence {
    unbuilt: Unbuilt,
    pages_before: u64,
    tally: Arc<Tally>,
}

/// What a scan and its workers have read.
pub(super) struct Tally {
    entries: AtomicU64,
    rows: AtomicU64,
    /// Whether the scan also counts toward columns. It does not, if an index is about to make it needless.
    pub is_observed: bool,
}

impl Tally {
    #[inline]
    pub fn add(&self, entries: usize, rows: usize) {
        self.entries.fetch_add(entries as u64, Relaxed);
        self.rows.fetch_add(rows as u64, Relaxed);
    }
}

impl Narrowing {
    /// None if no index could serve `scan`. It must be compiled before the scan takes its runtime filters.
    pub fn compile(compiler: &mut Compiler<'_>, scan: &Scan) -> Result<Option<Box<Narrowing>>> {
        if scan.path != TableUse::PRIMARY {
            return Ok(None);
        }
        let entries = (!scan.ranges.is_empty()).then_some(scan.expected_entries);
        Ok(Candidates::compile(compiler, scan, &scan.filter)?.map(|candidates| {
            Box::new(Narrowing {
                candidates,
                entries,
                may_split: false,
                stage: Stage::Scanning,
                was_fruitless: false,
                evidence: None,
            })
        }))
    }

    /// Ends one run of the scan, whose cursor is still attached, and gets ready for the next.
    pub fn reset(&mut self, scan: &mut ScanCursor) {
        self.stage = Stage::Undecided(0);
        let (Some(evidence), Some(tree)) = (self.evidence.take(), scan.cursor.tree()) else {
            return;
        };
        let Evidence { unbuilt, pages_before, tally } = evidence;
        let (entries, rows) = (tally.entries.load(Relaxed), tally.rows.load(Relaxed));
        let pages = (tree.pages_read() - pages_before).min(tree.shape().pages);
        unbuilt.note(tree, ScanOutcome { entries, rows, pages });
        scan.cursor.set_observed(true);
    }

    #[inline]
    pub fn tally(&self) -> Option<&Arc<Tally>> {
        self.evidence.as_ref().map(|it| &it.tally)
    }

    pub fn is_listed(&self) -> bool {
        matches!(self.stage, Stage::Listed(_))
    }

    /// Whether every entry from the cursor on is to be read.
    pub fn is_over(&self, scan: &mut ScanCursor) -> bool {
        match &self.stage {
            Stage::Undecided(_) => false,
            Stage::Listed(rows) => scan.is_in_range && !covers(rows, scan.cursor.key()),
            Stage::Scanning => true,
        }
    }

    /// Asks the indexes for rows, if it is time to. No entry may have been taken for the next batch.
    #[inline]
    pub fn decide(
        &mut self,
        scan: &mut ScanCursor,
        cx: &mut ExecContext,
        wanted: usize,
    ) -> Result<()> {
        match self.stage {
            // Such a scan is likely to end before a search would have paid.
            Stage::Undecided(0) if self.was_fruitless && wanted < ENTRIES_BEFORE_SEARCH => {
                self.stage = Stage::Undecided(ENTRIES_BEFORE_SEARCH);
                Ok(())
            }
            Stage::Undecided(entries) if scan.scanned >= entries => {
                let tree = cx.tree(scan.tree)?.clone();
                self.stage =
                    self.ask(&tree, scan, cx, if entries > 0 { ALL_ROWS } else { wanted })?;
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn ask(
        &mut self,
        tree: &Tree,
        scan: &mut ScanCursor,
        cx: &mut ExecContext,
        wanted: usize,
    ) -> Result<Stage> {
        let entries = self.entries.unwrap_or(f64::MAX).min(tree.len() as f64);
        if !is_worth_asking(tree, entries) {
            return Ok(Stage::Scanning);
        }
        let is_shared = self.may_split && entries >= SCAN_MORSELS.least_work(cx) as f64;
        let threads = if is_shared { cx.budget.threads().clamp(1, MOST_THREADS) } else { 1 };
        let cost = ScanCost::of(tree, entries, self.candidates.check_nanos, threads);
        let read = Read { tree, cost, wanted, may_lead: scan.scanned == 0, may_go_on: true };
        let answer = self.candidates.search(read, cx)?;
        self.was_fruitless = match &answer {
            Answer::Listed(_) => false,
            Answer::NotYet(_) => true,
            Answer::Unlisted(unbuilt) => unbuilt.is_empty(),
        };
        Ok(match answer {
            Answer::Listed(rows) => Stage::Listed(rows),
            Answer::NotYet(entries) => Stage::Undecided(entries),
            Answer::Unlisted(unbuilt) if unbuilt.is_empty() => Stage::Scanning,
            Answer::Unlisted(unbuilt) => {
                let tally = Arc::new(Tally {
                    entries: 0.into(),
                    rows: 0.into(),
                    is_observed: !unbuilt.is_likely,
                });
                scan.cursor.set_observed(tally.is_observed);
                self.evidence = Some(Evidence { unbuilt, pages_before: tree.pages_read(), tally });
                Stage::Scanning
            }
        })
    }

    /// Takes the listed rows from the cursor on, for a batch of `most`, and moves past the others. Says
    /// whether the index covers the place where the cursor was.
    #[inline]
    pub fn take_listed(
        &mut self,
        scan: &mut ScanCursor,
        most: usize,
        cx: &mut ExecContext,
    ) -> Result<bool> {
        let Stage::Listed(rows) = &self.stage else { return Ok(false) };
        let here = Key::from_slice(scan.cursor.key());
        if !covers(rows, &here) {
            // A damaged leaf may have a lower key again, which must not take the scan back.
            if scan.direction == Direction::Forward {
                self.stage = Stage::Scanning;
            }
            return Ok(false);
        }
        let (rank, taken, is_forward) =
            (scan.cursor.rank(), scan.taken(), scan.direction == Direction::Forward);
        let below = |bound: &[u8]| rows.keys.partition_point(|key| **key < *bound);
        let mut places = match is_forward {
            true => below(&here)..below(&scan.ranges.high),
            false => below(&scan.ranges.low)..rows.keys.partition_point(|key| *key <= here),
        };
        let (mut stop, mut has_ended) = (None, false);
        while stop.is_none()
            && let Some(place) = if is_forward { places.next() } else { places.next_back() }
        {
            let key = &rows.keys[place];
            match scan.cursor.find(key)? {
                true if scan.has_room(most) => scan.reader.entries.take_found(&scan.cursor)?,
                true => stop = Some(key),
                false => {}
            }
        }
        if let Some(rest) = rows
            .uncovered
            .as_ref()
            .filter(|it| stop.is_none() && is_forward && it[..] < scan.ranges.high[..])
        {
            stop = scan.cursor.seek(rest)?.then_some(rest);
            has_ended = true;
        }
        scan.is_in_range = stop.is_some();
        // The transaction and the operators above are told of all that the scan would have read.
        let (tree, ranges) = (cx.tree(scan.tree)?, &scan.ranges);
        let end = match (stop, is_forward) {
            (Some(stop), _) => &stop[..],
            (None, true) => &ranges.high,
            (None, false) => &ranges.low,
        };
        if is_forward {
            tree.record(&ranges.low, Some(end))
        } else {
            tree.record(end, Some(&ranges.high))
        }
        if scan.allowance.is_some() || cx.meters_entries {
            let skipped =
                rank.abs_diff(tree.rank(end)?).saturating_sub((scan.taken() - taken) as u64);
            cx.entries_skipped += skipped;
            if let Some(Some(left)) = scan.allowance.map(|slot| &mut cx.allowances[slot]) {
                *left = left.saturating_sub(skipped as usize);
            }
        }
        if has_ended {
            self.stage = Stage::Scanning;
        }
        Ok(true)
    }
}

fn covers(rows: &FoundRows, key: &[u8]) -> bool {
    rows.uncovered.as_ref().is_none_or(|first| key < &first[..])
}
