//! One use of an adaptive index, with all the work that this pays for: beginning the index, catching up
//! with writes, adding a run and merging a section.
//!
//! Whatever goes wrong in that drops the index and leaves the query to its scan. So a row on which an
//! expression fails, a full disk or a damaged page of the index never fails a statement.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use pleach_access::{Cause, Error, Result};
use pleach_plan::physical::Direction;
use pleach_tree::{Adaptation, Tree};

use super::Key;
use super::accounts::{Accounts, BuildCost, ScanCost, ScanOutcome};
use super::contents::Contents;
use super::entries::EntryReader;
use super::scratch::Scratch;
use super::walk::Walk;
use crate::context::ExecContext;
use crate::index_definition::Definition;

/// So many rows are listed without a count first, however few are wanted.
const FEW_ROWS: usize = 32;

/// No more keys of rows are held at once, whether found or changed.
const MOST_ROWS: usize = 1 << 18;

/// Listing a row takes as long as scanning so many.
const SCANNED_FOR_A_LISTED: usize = 4;

/// The first run shows whether the conditions are selective, and no later one is smaller.
const FEWEST_IN_A_RUN: u64 = 8192;
const MOST_RUNS: u64 = 64;

const FEWEST_IN_A_SECTION: u64 = 8192;
const MOST_SECTIONS: u64 = 256;

/// Searching one partition for one range.
const SEEK_NANOS: f64 = 300.0;

/// The seeks of a search may take this share of the scan that it could save.
const MOST_SEEKING: f64 = 0.25;

/// Passing over the entry of a superseded row.
const PASSED_OVER_NANOS: f64 = 150.0;

pub struct AdaptiveIndex {
    pub(super) definition: Arc<Definition>,
    /// It is held for the whole of a search.
    pub(super) state: Mutex<IndexState>,
    /// As [`Contents::bytes`], for those who do not have the lock.
    bytes: AtomicU64,
    scratch: Arc<Scratch>,
}

#[derive(Default)]
pub(super) struct IndexState {
    pub accounts: Accounts,
    pub contents: Option<Contents>,
    /// How many entries of superseded rows searches have passed over.
    passed_over: u64,
}

/// What a scan asks of an index.
pub struct Request<'a> {
    pub tree: &'a Tree,
    pub cost: ScanCost,
    /// They ascend, and hold the entries of all rows that can meet its conditions.
    pub ranges: &'a [Range<Key>],
    pub wanted: Wanted,
}

#[derive(Clone, Copy)]
pub enum Wanted {
    /// Any of the rows. Its consumer expects to stop after so many.
    Rows(usize),
    /// The first so many in the order of the entries, and all that tie with those.
    First(usize, Direction),
}

pub enum Found {
    Rows(FoundRows),
    /// Listing the rows would take as long as scanning so many entries, and the scan may end sooner.
    NotYet(usize),
    /// The index is of no use this time.
    Nothing,
    /// It has not been built.
    Unbuilt {
        is_likely: bool,
    },
}

pub struct FoundRows {
    /// The keys of the only rows that the scan need read before `uncovered`, in order.
    pub keys: Vec<Key>,
    pub uncovered: Option<Key>,
    /// If those are only the first rows, the last part of the last one's entry.
    pub bound: Option<Vec<u8>>,
}

/// What users are told of an index.
pub struct IndexSummary {
    pub definition: Arc<Definition>,
    /// The share of the table's rows that it covers.
    pub share: f64,
    pub partitions: usize,
    pub is_stored: bool,
    pub bytes: u64,
    pub uses: i64,
    pub saved_nanos: f64,
    pub upkeep_nanos: f64,
}

impl AdaptiveIndex {
    pub(super) fn new(definition: Arc<Definition>, scratch: &Arc<Scratch>) -> AdaptiveIndex {
        let (state, bytes) = Default::default();
        AdaptiveIndex { definition, state, bytes, scratch: Arc::clone(scratch) }
    }

    pub(super) fn holding(
        mut self,
        accounts: Accounts,
        contents: Option<Contents>,
    ) -> AdaptiveIndex {
        self.bytes = contents.as_ref().map_or(0, |it| it.bytes.max(1)).into();
        self.state = Mutex::new(IndexState { accounts, contents, passed_over: 0 });
        self
    }

    /// About what it takes. Zero unless it has been built.
    pub fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    /// While another connection uses it, this waits for at most as long as the scan would take.
    pub fn search(
        &self,
        request: Request<'_>,
        reader: &mut EntryReader,
        cx: &mut ExecContext,
    ) -> Result<Found> {
        let patience = || Duration::from_nanos(request.cost.nanos() as u64);
        let Some(mut state) = self.state.try_lock().or_else(|| self.state.try_lock_for(patience()))
        else {
            return Ok(Found::Nothing);
        };
        let found = state.search(request, reader, &self.scratch, cx).or_else(|error| {
            if matches!(*error.0, Cause::Interrupted) {
                return Err(error);
            }
            state.contents = None;
            state.accounts.note_failure();
            Ok(Found::Nothing)
        });
        self.bytes.store(state.contents.as_ref().map_or(0, |it| it.bytes.max(1)), Relaxed);
        found
    }

    /// Counts a scan that found it unbuilt.
    pub fn note_scan(&self, tree: &Tree, cost: &ScanCost, outcome: ScanOutcome) {
        if let Some(mut state) = self.state.try_lock().filter(|it| it.contents.is_none()) {
            state.accounts.note_scan(tree, cost, outcome);
        }
    }

    /// None if it has not been built, has fallen too far behind its table, or stays in use for long.
    pub fn summary(&self, tree: &Tree) -> Option<IndexSummary> {
        let state = self.state.try_lock_for(Duration::from_secs(1))?;
        let (Accounts { uses, saved_nanos, upkeep_nanos, .. }, contents) =
            (&state.accounts, state.contents.as_ref()?);
        contents.version.keys_between(tree.journal())?;
        Some(IndexSummary {
            definition: Arc::clone(&self.definition),
            share: contents.share(tree).ok()?,
            partitions: contents.partitions(),
            is_stored: contents.stored.is_some(),
            bytes: contents.bytes,
            uses: *uses,
            saved_nanos: *saved_nanos,
            upkeep_nanos: *upkeep_nanos,
        })
    }
}

impl IndexState {
    fn search(
        &mut self,
        Request { tree, cost, ranges, wanted }: Request<'_>,
        reader: &mut EntryReader,
        scratch: &Scratch,
        cx: &mut ExecContext,
    ) -> Result<Found> {
        let (build, is_eager) =
            (BuildCost::of(tree, reader.nanos), tree.adaptation() == Adaptation::Eager);
        let IndexState { accounts, contents: slot, passed_over } = self;
        let superseded = slot.as_ref().map_or(Ok(0), Contents::superseded_rows)?;
        if *passed_over as f64 * PASSED_OVER_NANOS > build.nanos()
            || superseded > 2 * tree.len() + FEWEST_IN_A_RUN
        {
            // Building it anew has been paid for.
            (*slot, *passed_over, accounts.failures) = (None, 0, 0);
            accounts.balance = build.nanos();
        }
        if slot.is_none() && !is_eager && !accounts.has_paid(build) {
            return Ok(Found::Unbuilt { is_likely: accounts.is_useful && accounts.failures == 0 });
        }
        tree.keep_journal();
        let is_new = slot.is_none();
        let contents =
            slot.get_or_insert_with(|| Contents::new(reader.shape(), tree.journal().clone()));
        if !contents.version.is(tree.journal()) {
            let keys = contents
                .version
                .keys_between(tree.journal())
                .filter(|it| it.len() <= MOST_ROWS as u64);
            let rows = keys.map(|keys| contents.covered(&keys));
            match rows.filter(|rows| is_eager || accounts.pay_upkeep(rows.len() as u64)) {
                Some(rows) => contents.catch_up((tree, cx), &rows, reader, scratch)?,
                // An old snapshot does not take the index from the others at once.
                None if tree.journal().is_before(&contents.version)
                    && accounts.pay(cost.nanos()) =>
                {
                    return Ok(Found::Nothing);
                }
                None => return Err(Error::invalid("an adaptive index costs more than it saves")),
            }
        }
        if contents.uncovered.is_some() && (is_new || is_eager || accounts.is_useful) {
            let fewest = FEWEST_IN_A_RUN.max(tree.len() / MOST_RUNS);
            let sizes = match is_eager {
                true => (tree.len() / 3 + 1, tree.len() / 4 + 1),
                false => (
                    if is_new { fewest } else { fewest.max(accounts.rows_for_a_run(build)) },
                    FEWEST_IN_A_SECTION.max(tree.len() / MOST_SECTIONS),
                ),
            };
            contents.extend((tree, cx), sizes, reader, scratch)?;
        }
        let share = contents.share(tree)?;
        let most = if is_eager { MOST_ROWS } else { cost.most_rows(share).min(MOST_ROWS) };
        let most_seeks = (MOST_SEEKING * share * cost.nanos() / SEEK_NANOS) as usize;
        if !is_eager && ranges.len() > 1 && ranges.len() * contents.partitions() > most_seeks {
            if ranges.len() <= most_seeks {
                contents.runs.merge_for(ranges, scratch, &cx.budget)?;
            }
            return Ok(Found::Nothing);
        }
        let mut walk = contents.walk(tree)?;
        let (keys, leading) = match wanted {
            Wanted::Rows(wanted) => match all_rows(&mut walk, ranges, wanted, most)? {
                Listing::Rows(keys) => (Some(keys), None),
                Listing::TooMany => (None, None),
                Listing::NotYet(entries) => return Ok(Found::NotYet(entries)),
            },
            Wanted::First(count, _) if count > most => (None, None),
            Wanted::First(count, direction) => {
                let leading = walk.leading(ranges, (count, direction))?;
                (walk.rows(leading.as_ref().map_or(ranges, |it| &it.ranges), most)?, leading)
            }
        };
        *passed_over += walk.passed_over;
        drop(walk);
        accounts.is_useful = keys.is_some();
        let Some(keys) = keys else { return Ok(Found::Nothing) };
        accounts.note_use(&cost, share, keys.len(), build);
        contents.runs.merge_for(
            leading.as_ref().map_or(ranges, |it| &it.ranges),
            scratch,
            &cx.budget,
        )?;
        let (uncovered, bound) = (contents.uncovered.clone(), leading.map(|it| it.bound));
        Ok(Found::Rows(FoundRows { keys, uncovered, bound }))
    }
}

enum Listing {
    Rows(Vec<Key>),
    TooMany,
    /// As [`Found::NotYet`].
    NotYet(usize),
}

/// The rows of `ranges`, unless they are more than `most`, or far more than are `wanted`.
fn all_rows(
    walk: &mut Walk<'_>,
    ranges: &[Range<Key>],
    wanted: usize,
    most: usize,
) -> Result<Listing> {
    if let Some(rows) = walk.rows(ranges, FEW_ROWS.min(most))? {
        return Ok(Listing::Rows(rows));
    }
    Ok(match walk.count(ranges, most)? {
        None => Listing::TooMany,
        Some(count) if count / SCANNED_FOR_A_LISTED > wanted => {
            Listing::NotYet(count * SCANNED_FOR_A_LISTED)
        }
        Some(_) => walk.rows(ranges, most)?.map_or(Listing::TooMany, Listing::Rows),
    })
}
