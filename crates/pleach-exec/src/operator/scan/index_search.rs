//! Asks the adaptive indexes that could narrow a read for its rows, and tells those that are unbuilt what it has cost.

use std::sync::Arc;

use pleach_access::{Cause, Result};
use pleach_runtime::adaptive::{
    AdaptiveIndex, AdaptiveIndexes, Found, FoundRows, Request, ScanCost, ScanOutcome, Wanted,
};
use pleach_runtime::context::ExecContext;
use pleach_runtime::iterator::ALL_ROWS;
use pleach_tree::{Adaptation, Tree};

use super::candidate::{Candidate, Candidates, Purpose};

/// A shorter read takes about as long as a search.
const FEWEST_ENTRIES: f64 = 256.0;

/// Where no more rows pass than so many times those of a `LIMIT`, the conditions are worth more than the order.
const PASSING_FOR_A_WANTED: u64 = 16;

/// A read that is to be narrowed.
#[derive(Clone, Copy)]
pub(super) struct Read<'a> {
    pub tree: &'a Tree,
    pub cost: ScanCost,
    /// How many rows its consumer expects to take.
    pub wanted: usize,
    /// Whether it may give only the first rows of a sort's order. It may not once it has given others.
    pub may_lead: bool,
    /// Whether it can go on where an index ends that does not cover the whole table yet.
    pub may_go_on: bool,
}

pub(super) enum Answer {
    Listed(FoundRows),
    /// Ask again after so many entries.
    NotYet(usize),
    Unlisted(Unbuilt),
}

/// The indexes that could have served, if they had been built.
pub(super) struct Unbuilt {
    /// Each with the rows that a sort would have asked of it.
    indexes: Vec<(Arc<AdaptiveIndex>, Option<u64>)>,
    /// Those that could have served together, for the branches of an `OR`.
    branches: Vec<Arc<AdaptiveIndex>>,
    cost: ScanCost,
    /// Whether one of them is likely to be built.
    pub is_likely: bool,
}

/// Whether a read of so many `entries` of `tree` should ask at all.
pub(super) fn is_worth_asking(tree: &Tree, entries: f64) -> bool {
    match tree.adaptation() {
        Adaptation::Off => false,
        Adaptation::On => entries >= FEWEST_ENTRIES,
        Adaptation::Eager => true,
    }
}

impl Candidates {
    pub(super) fn search(&mut self, read: Read<'_>, cx: &mut ExecContext) -> Result<Answer> {
        let mut unbuilt = Unbuilt {
            indexes: Vec::new(),
            branches: Vec::new(),
            cost: read.cost,
            is_likely: false,
        };
        for candidate in &mut self.all {
            let (wanted, leading) = match candidate.purpose {
                Purpose::Sort(slot, direction) => match cx.leading_entries[slot].wanted {
                    count @ 1.. if read.may_lead => {
                        (Wanted::First(count, direction), Some(count as u64))
                    }
                    _ => (Wanted::Rows(read.wanted), None),
                },
                Purpose::Join(_) | Purpose::Filter => (Wanted::Rows(read.wanted), None),
            };
            let Some((index, found)) = candidate.search(&self.indexes, read, wanted, cx)? else {
                continue;
            };
            match found {
                Found::Rows(rows) if rows.uncovered.is_some() && !read.may_go_on => {}
                Found::Rows(mut rows) => {
                    if let Purpose::Sort(slot, _) = candidate.purpose {
                        cx.leading_entries[slot].bound = rows.bound.take();
                    }
                    cx.narrowed_scans += 1;
                    return Ok(Answer::Listed(rows));
                }
                Found::NotYet(entries) => return Ok(Answer::NotYet(entries)),
                Found::Nothing => {}
                Found::Unbuilt { is_likely } => {
                    unbuilt.is_likely |= is_likely;
                    unbuilt.indexes.push((index, leading));
                }
            }
        }
        Ok(match self.search_branches(read, &mut unbuilt, cx)? {
            Some(rows) => {
                cx.narrowed_scans += 1;
                Answer::Listed(rows)
            }
            None => Answer::Unlisted(unbuilt),
        })
    }

    /// The rows of all branches, as far as each of their indexes covers the table.
    fn search_branches(
        &mut self,
        read: Read<'_>,
        unbuilt: &mut Unbuilt,
        cx: &mut ExecContext,
    ) -> Result<Option<FoundRows>> {
        let (adaptive, declared) = &mut self.branches;
        let (mut keys, mut ends) = (Vec::new(), Vec::new());
        for candidate in adaptive {
            match candidate.search(&self.indexes, read, Wanted::Rows(ALL_ROWS), cx)? {
                Some((_, Found::Rows(rows))) => {
                    keys.extend(rows.keys);
                    ends.push(rows.uncovered);
                }
                Some((index, Found::Unbuilt { .. })) => unbuilt.branches.push(index),
                _ => {
                    unbuilt.branches.clear();
                    return Ok(None);
                }
            }
        }
        if ends.is_empty() || !unbuilt.branches.is_empty() {
            return Ok(None);
        }
        let most = read.cost.most_rows(1.0).max(keys.len() + FEWEST_ENTRIES as usize);
        for branch in declared {
            if !unless_failed(branch.list(cx, &mut keys, most))? {
                return Ok(None);
            }
        }
        let uncovered = ends.into_iter().flatten().min();
        keys.retain(|key| uncovered.as_ref().is_none_or(|first| key < first));
        keys.sort_unstable();
        keys.dedup();
        Ok(Some(FoundRows { keys, uncovered, bound: None }))
    }
}

impl Candidate {
    /// None if it cannot serve this run.
    fn search(
        &mut self,
        indexes: &AdaptiveIndexes,
        Read { tree, cost, .. }: Read<'_>,
        wanted: Wanted,
        cx: &mut ExecContext,
    ) -> Result<Option<(Arc<AdaptiveIndex>, Found)>> {
        if !unless_failed(self.restrict(cx))? {
            return Ok(None);
        }
        let index = indexes.get(tree, &self.definition);
        let (request, bytes) = (Request { tree, cost, ranges: &self.keys, wanted }, index.bytes());
        let found = index.search(request, &mut self.reader, cx)?;
        if index.bytes() > bytes {
            indexes.trim(tree);
        }
        Ok(Some((index, found)))
    }
}

/// Turns any error but an interrupt into `false`. The read meets the same error, if a row gets that far.
fn unless_failed(outcome: Result<bool>) -> Result<bool> {
    outcome.or_else(
        |error| if matches!(*error.0, Cause::Interrupted) { Err(error) } else { Ok(false) },
    )
}

impl Unbuilt {
    pub fn is_empty(&self) -> bool {
        self.indexes.is_empty() && self.branches.is_empty()
    }

    /// Counts the read as evidence for the index that would have served it best.
    pub fn note(&self, tree: &Tree, outcome: ScanOutcome) {
        let find = |test: &dyn Fn(Option<u64>) -> bool| self.indexes.iter().find(|it| test(it.1));
        let best = find(&|leading| {
            leading.is_some_and(|it| outcome.rows > it.saturating_mul(PASSING_FOR_A_WANTED))
        })
        .or_else(|| find(&|leading| leading.is_none()))
        .or(self.indexes.last().filter(|_| self.branches.is_empty()));
        if let Some((index, leading)) = best {
            let rows = leading.map_or(outcome.rows, |it| it.min(outcome.rows));
            index.note_scan(tree, &self.cost, ScanOutcome { rows, ..outcome });
            return;
        }
        let share = |whole: u64| whole / self.branches.len() as u64;
        for index in &self.branches {
            let ScanOutcome { entries, rows, pages } = outcome;
            index.note_scan(
                tree,
                &self.cost,
                ScanOutcome { entries: share(entries), rows: share(rows), pages: share(pages) },
            );
        }
    }
}
