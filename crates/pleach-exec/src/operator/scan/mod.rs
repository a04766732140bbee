//! The operators that read one B+-tree: a table or an index.
//!
//! | Operator | Reads |
//! | --- | --- |
//! | [`KeyLookup`] | the one entry that has a given key |
//! | [`RangeScan`] | all entries of some key ranges |
//! | [`MinMaxScan`] | only the first entry of each range, or the first and the last |
//! | [`ProbeScan`] | the ranges of each probe of the index join above |
//! | [`Dispatcher`](dispatch::Dispatcher) | what a range scan or a probe scan would, on several threads |
//!
//! The first four move a [`ScanCursor`], which collects entries and decodes them into batches.

mod cursor;
mod dispatch;
mod lookup;
mod min_max;
mod probe;
mod range;

use pleach_access::Result;
use pleach_access::index::{RangeCutoff, RangeSearch};
use pleach_plan::logical::ColumnId;
use pleach_plan::physical::{Direction, Scan, ScanMode};

use super::BoxedOperator;
use super::fetch::FETCH_IN_ENTRIES;
use crate::compiler::Compiler;
use crate::read::{ParallelScan, Ranges, ReadSpec, ScanReader};
use cursor::ScanCursor;
use dispatch::dispatched;
use lookup::KeyLookup;
use min_max::MinMaxScan;
use probe::ProbeScan;
use range::RangeScan;

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    scan: &Scan,
    search: RangeSearch,
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let path = scan.access_path();
    let probes = compiler.probes.filter(|_| scan.mode == ScanMode::Probes);
    let ranges = match probes {
        Some(_) => Ranges::unbound(search),
        None => Ranges::compile(compiler, search, &scan.ranges)?,
    };
    let is_whole_key = ranges.is_one_key() && scan.ranges.len() == path.parts.len();
    let spec = ReadSpec::new(compiler, (&scan.table, scan.path), &scan.filter, output);
    let tree = compiler.context.tree_slot(path.tree);
    let reader = ScanReader::compile(compiler, &spec)?;
    let mut cursor = ScanCursor::new(tree, ranges, reader, scan.direction);
    cursor.allowance = scan.is_metered.then_some(compiler.allowance);
    cursor.cutoff = scan.cutoff_part.map(|part| (compiler.cutoff, RangeCutoff::new(path, part)));
    let is_serial = scan.is_metered || scan.cutoff_part.is_some();
    let entries_of_probes = compiler.expected_runs * FETCH_IN_ENTRIES;
    let mut parallel = |entries| ParallelScan::compile(compiler, &spec, entries);
    Ok(match (scan.mode, probes) {
        (ScanMode::First | ScanMode::End(_) | ScanMode::Ends, _) => {
            Box::new(MinMaxScan::new(cursor, scan))
        }
        (_, Some(slot)) if is_whole_key => {
            dispatched(ProbeScan::new(cursor, scan, slot, true), parallel(entries_of_probes)?)
        }
        (_, Some(slot)) => Box::new(ProbeScan::new(cursor, scan, slot, false)),
        (_, None) if is_whole_key => Box::new(KeyLookup(cursor)),
        (_, None) if scan.direction == Direction::Forward && !is_serial => {
            dispatched(RangeScan::new(cursor, scan), parallel(scan.expected_entries)?)
        }
        (_, None) => Box::new(RangeScan::new(cursor, scan)),
    })
}
