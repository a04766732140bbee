//! The keys for a sorted fetch: those of a declared index, or the fewer that an adaptive index lists.
//!
//! Such an index starts with the parts of the declared one. It is asked only if the fetch would sort all the keys
//! at once, so that the rows come in the order of their keys either way.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::batch::{BATCH_ROWS, Batch};
use pleach_access::index::RangeSearch;
use pleach_plan::logical::ColumnId;
use pleach_plan::physical::{Direction, Fetch, Plan, PlanOp, Probing, Scan};
use pleach_runtime::adaptive::{Key, ScanCost, ScanOutcome};
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::{ExecContext, TreeSlot};
use pleach_runtime::read::Ranges;
use pleach_tree::Cursor;
use pleach_tree::tree::{IndexedRows, RowKeyOfEntry};
use pleach_value::{ValueRef, key};

use super::candidate::Candidates;
use super::declared_rows::row_key_of_entry;
use super::index_search::{Answer, Read, is_worth_asking};
use crate::operator::fetch::{BYTES_FOR_A_KEY, FEWEST_SORTED};
use crate::operator::{BoxedOperator, Operator};

struct NarrowedKeys {
    input: BoxedOperator,
    candidates: Candidates,
    /// The one range of the declared index.
    range: Ranges,
    index: TreeSlot,
    table: TreeSlot,
    row_key: RowKeyOfEntry,
    /// The share of the fetched rows that is expected to pass.
    passing: f64,
    source: KeySource,
}

enum KeySource {
    Undecided,
    Declared,
    Listed(std::vec::IntoIter<Key>),
}

/// The `input` of `fetch`, which is expected to give so many `rows`.
pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    input: &Plan,
    (fetch, rows): (&Fetch, f64),
    layout: &[ColumnId],
) -> Result<BoxedOperator> {
    let scan = match &input.op {
        PlanOp::Scan(scan) if layout.len() == 1 && may_narrow(scan, fetch) => scan,
        _ => return compiler.operator(input, layout),
    };
    let Some(candidates) = Candidates::compile(compiler, scan, &fetch.filter)? else {
        return compiler.operator(input, layout);
    };
    let path = scan.access_path();
    Ok(Box::new(NarrowedKeys {
        input: compiler.operator(input, layout)?,
        candidates,
        range: Ranges::compile(
            compiler,
            RangeSearch::new(path, &scan.ranges, Direction::Forward),
            &scan.ranges,
        )?,
        index: compiler.context.tree_slot(path.tree),
        table: compiler.context.tree_slot(scan.table.table.tree),
        row_key: row_key_of_entry(path),
        passing: (rows / scan.expected_entries).min(1.0),
        source: KeySource::Undecided,
    }))
}

fn may_narrow(scan: &Scan, fetch: &Fetch) -> bool {
    let (table, path) = (&scan.table, scan.access_path());
    fetch.probing == Probing::Sorted
        && scan.expected_entries >= FEWEST_SORTED as f64
        && (table.key == fetch.table.key && !table.forced)
        && (path.index.is_some() && table.lists_rowids(scan.path))
        && (scan.filter.is_empty()
            && !scan.is_metered
            && (1..=path.declared).contains(&scan.ranges.len()))
}

impl NarrowedKeys {
    fn decide(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<KeySource> {
        self.range.start(cx)?;
        if !self.range.advance(&mut Cursor::default(), cx)? {
            return Ok(KeySource::Declared);
        }
        let (low, high) = (&self.range.low, &self.range.high);
        let (index, tree) = (cx.tree(self.index)?.clone(), cx.tree(self.table)?.clone());
        let entries = index.clone().unrecorded().count(low, Some(high))?;
        let is_one_chunk = (FEWEST_SORTED..=wanted).contains(&(entries as usize))
            && 2 * BYTES_FOR_A_KEY * entries as usize <= cx.budget.largest_share();
        if !is_one_chunk || !is_worth_asking(&tree, entries as f64) {
            return Ok(KeySource::Declared);
        }
        let cost = ScanCost::of_fetches(&tree, entries as f64, self.candidates.check_nanos);
        match self
            .candidates
            .search(Read { tree: &tree, cost, wanted, may_lead: true, may_go_on: false }, cx)?
        {
            Answer::Listed(rows) => {
                // The transaction and the operators above are told of all that would have been read.
                index.record(low, Some(high));
                tree.record_indexed_rows(|| IndexedRows {
                    index: index.id(),
                    range: low.to_vec()..high.to_vec(),
                    row_key: Arc::clone(&self.row_key),
                });
                cx.entries_skipped += entries;
                return Ok(KeySource::Listed(rows.keys.into_iter()));
            }
            Answer::Unlisted(unbuilt) => unbuilt.note(
                &tree,
                ScanOutcome { entries, rows: (entries as f64 * self.passing) as u64, pages: 0 },
            ),
            Answer::NotYet(_) => {}
        }
        Ok(KeySource::Declared)
    }
}

impl Operator for NarrowedKeys {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.source = KeySource::Undecided;
        self.input.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        if let KeySource::Undecided = self.source {
            self.source = self.decide(cx, wanted)?;
        }
        let KeySource::Listed(keys) = &mut self.source else {
            return self.input.next(cx, wanted, out);
        };
        out.clear();
        for row in keys.take(BATCH_ROWS) {
            out.push_row([ValueRef::Integer(key::decode_rowid(&row)?)]);
        }
        Ok(out.len > 0)
    }

    fn close(&mut self) {
        self.source = KeySource::Undecided;
        self.input.close();
    }
}
