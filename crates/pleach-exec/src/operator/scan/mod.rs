//! The operators that read one B+-tree: a table or an index.
//!
//! | Operator | Reads |
//! | --- | --- |
//! | [`KeyLookup`] | the one entry that has a given key |
//! | [`RangeScan`] | all entries of some key ranges |
//! | [`MinMaxScan`] | only the first entry of each range, or the first and the last |
//! | [`ProbeScan`] | the ranges of each probe of the index join above |
//! | [`MorselScan`](morsel::MorselScan) | one morsel of a range that a range scan has given up to workers |
//!
//! All move a [`ScanCursor`], which collects entries and decodes them into batches. A range scan of a table may
//! have a [`Narrowing`], which asks an adaptive index for its rows. [`narrowed_keys`] does that for a scan of an index.

mod candidate;
mod cursor;
mod declared_rows;
mod index_search;
mod lookup;
mod min_max;
mod morsel;
pub(super) mod narrowed_keys;
mod narrowing;
mod probe;
mod range;

use pleach_access::Result;
use pleach_access::index::{RangeCutoff, RangeSearch};
use pleach_plan::logical::ColumnId;
use pleach_plan::physical::{Direction, Scan, ScanMode};
use pleach_runtime::compiler::Compiler;
use pleach_runtime::read::{Ranges, ReadSpec, ScanReader};

use super::{BoxedOperator, exchanged};
use cursor::ScanCursor;
use lookup::KeyLookup;
use min_max::MinMaxScan;
use narrowing::Narrowing;
use probe::ProbeScan;
use range::RangeScan;

/// A scan that expects fewer entries is never split.
const FEWEST_SHARED: f64 = 8_000.0;

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    scan: &Scan,
    search: RangeSearch,
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let narrowing = Narrowing::compile(compiler, scan)?;
    let probes = compiler.probes.filter(|_| scan.mode == ScanMode::Probes);
    let ranges = match probes {
        Some(_) => Ranges::unbound(search),
        None => Ranges::compile(compiler, search, &scan.ranges)?,
    };
    let is_whole_key = ranges.is_one_key() && scan.ranges.len() == scan.access_path().parts.len();
    let may_split = (scan.expected_entries >= FEWEST_SHARED || compiler.splits_everything())
        && (scan.mode, scan.direction) == (ScanMode::Whole, Direction::Forward)
        && !scan.is_metered
        && scan.cutoff_part.is_none();
    let recipe = compiler.recipe(may_split, &scan.filter, || (scan.clone(), output.to_vec()));
    let cursor = scan_cursor(compiler, scan, ranges, output)?;
    Ok(match (scan.mode, probes) {
        (ScanMode::First | ScanMode::End(_) | ScanMode::Ends, _) => {
            Box::new(MinMaxScan::new(cursor, scan))
        }
        (_, Some(slot)) => Box::new(ProbeScan::new(cursor, scan, slot, is_whole_key, compiler)),
        (_, None) if is_whole_key => Box::new(KeyLookup(cursor)),
        (_, None) => exchanged(RangeScan::new(cursor, scan, recipe).narrowed(narrowing)),
    })
}

fn scan_cursor(
    compiler: &mut Compiler<'_>,
    scan: &Scan,
    ranges: Ranges,
    output: &[ColumnId],
) -> Result<ScanCursor> {
    let path = scan.access_path();
    let spec = ReadSpec::new(compiler, (&scan.table, scan.path), &scan.filter, output);
    let is_scan = (scan.mode, scan.direction) == (ScanMode::Whole, Direction::Forward);
    let spec = spec.scanning(is_scan && scan.expected_entries > 1.0);
    let tree = compiler.context.tree_slot(path.tree);
    let reader = ScanReader::compile(compiler, &spec)?;
    let mut cursor = ScanCursor::new(tree, ranges, reader, scan.direction);
    cursor.allowance = scan.is_metered.then_some(compiler.allowance);
    cursor.cutoff = scan.cutoff_part.map(|part| (compiler.cutoff, RangeCutoff::new(path, part)));
    Ok(cursor)
}
