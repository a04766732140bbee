//! Samples of tables, and estimates of distinct values.
//!
//! The subtree counts let a cursor go to any rank, so a uniform sample costs a descent for each row.

use std::ops::Range;

use pleach_access::Result;
use pleach_access::batch::{Batch, Vector};
use pleach_optimizer::statistics::DistinctCount;
use pleach_plan::logical::{AccessPath, ColumnId, KeyEncoding, TableUse};
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_runtime::hash::KeyTable;
use pleach_runtime::host::Runtime;
use pleach_runtime::read::{ReadSpec, ScanReader};
use pleach_runtime::sample_cache::RowSample;
use pleach_tree::Tree;
use pleach_value::{Collation, compare, key};

use super::effort::PLACES;

/// A value is common if more than one in so many entries have it.
const COMMON_ONE_IN: u64 = 4;
/// Each common value costs another start, so only the first few are set aside.
const MOST_COMMON_VALUES: usize = 3;

/// Up to `most` ranks below `entries`, one from each of as many equal parts. They are the same each
/// time, so that a query's plan does not change by chance, and any leading few are spread over the
/// whole. `most` is a power of two.
fn ranks(entries: u64, most: u64) -> impl Iterator<Item = u64> {
    let mut random = fastrand::Rng::with_seed(most);
    let parts = (0..most).map(move |part| part.reverse_bits() >> (u64::BITS - most.ilog2()));
    parts
        .map(move |part| part * entries / most..(part + 1) * entries / most)
        .filter(|it| !it.is_empty())
        .map(move |it| random.u64(it))
}

/// Draws up to `most` rows from `tree`, which is the table's own. Their long values are left empty.
pub(super) fn rows(
    runtime: &Runtime,
    table: &TableUse,
    tree: &Tree,
    most: u64,
) -> Result<RowSample> {
    let layout: Vec<ColumnId> = table.stored_columns().collect();
    let mut context = ExecContext::new(runtime, 0);
    let compiler = &mut Compiler::new(runtime, &mut context);
    let spec = ReadSpec::new(compiler, (table, TableUse::PRIMARY), &[], &layout);
    let mut rows = ScanReader::compile(compiler, &spec)?;
    let mut successors = ScanReader::compile(compiler, &spec)?;
    rows.elide_long_values();
    successors.elide_long_values();
    let mut cursor = tree.unobserved_cursor();
    let mut wanted: Vec<u64> = ranks(tree.len(), most).collect();
    let order = (tree.column_entries() > 0).then(|| gather_in_few_groups(&mut wanted, tree.len()));
    for rank in wanted {
        if rows.entries.is_full() || successors.entries.is_full() {
            break;
        }
        if cursor.seek_rank(rank)? {
            rows.entries.take_one(&cursor)?;
            if tree.len() > most {
                // The last row stands in for its successor.
                if !cursor.next()? {
                    cursor.seek_rank(rank)?;
                }
                successors.entries.take_one(&cursor)?;
            }
        }
    }
    let mut sample =
        RowSample { rows: Batch::new(layout.len()), successors: Batch::new(layout.len()) };
    rows.decode(&mut context, &mut sample.rows)?;
    successors.decode(&mut context, &mut sample.successors)?;
    if let Some(mut order) = order {
        order.retain(|&row| (row as usize) < sample.rows.len);
        for batch in [&mut sample.rows, &mut sample.successors].into_iter().filter(|it| it.len > 0)
        {
            for column in &mut batch.columns {
                let sorted = std::mem::take(column);
                column.gather(&sorted, &order);
            }
        }
    }
    Ok(sample)
}

/// A row in columns costs the reading of its whole group. So this moves the `ranks` to a few places,
/// and sorts them. It returns where each is now.
fn gather_in_few_groups(ranks: &mut [u64], entries: u64) -> Vec<u32> {
    const PLACE_ROWS: u64 = 8192;
    let stride = entries.div_ceil(PLACES);
    let nearer =
        |rank: u64| (rank % stride) * PLACE_ROWS.min(stride) / stride + rank / stride * stride;
    let mut sorted: Vec<(u64, usize)> = ranks.iter().map(|&rank| nearer(rank)).zip(0..).collect();
    sorted.sort_unstable();
    let mut order = vec![0; ranks.len()];
    for (place, (rank, original)) in sorted.into_iter().enumerate() {
        (ranks[place], order[original]) = (rank, place as u32);
    }
    order
}

/// Estimates the distinct values of a path's first `parts` parts, from up to `most` keys.
///
/// An entry whose prefix has `n` entries stands for `1/n` of a distinct value, so the mean of that
/// over a sample, times all entries, estimates their number without bias. A common value, as NULL
/// often is, would fill a small sample and hide the others. It is set aside, and the sample is
/// drawn again from the rest.
pub(super) fn distinct_prefixes(
    tree: &Tree,
    path: &AccessPath,
    parts: usize,
    most: u64,
) -> Result<f64> {
    let mut cursor = tree.unobserved_cursor();
    let (mut common, mut entries) = (Vec::<Range<u64>>::new(), tree.len());
    'sample: loop {
        let (mut shares, mut sampled) = (0.0, 0.0_f64);
        for rank in ranks(entries, most) {
            let pass = |rank, run: &Range<u64>| {
                if rank < run.start { rank } else { rank + (run.end - run.start) }
            };
            cursor.seek_rank(common.iter().fold(rank, pass))?;
            let prefix = prefix_of(cursor.key(), path, parts)?;
            let count = tree.count(prefix, Some(&[prefix, &[key::AFTER_PREFIX]].concat()))?.max(1);
            if count > entries / COMMON_ONE_IN && common.len() < MOST_COMMON_VALUES {
                let start = tree.rank(prefix)?;
                common.insert(common.partition_point(|it| it.start < start), start..start + count);
                entries = entries.saturating_sub(count);
                continue 'sample;
            }
            (shares, sampled) = (shares + 1.0 / count as f64, sampled + 1.0);
        }
        return Ok(common.len() as f64 + entries as f64 * shares / sampled.max(1.0));
    }
}

fn prefix_of<'k>(key: &'k [u8], path: &AccessPath, parts: usize) -> Result<&'k [u8]> {
    let mut rest = key;
    for part in &path.parts[..parts] {
        rest = match part.encoding {
            KeyEncoding::Value(order) => key::skip(rest, order)?,
            _ => &[],
        };
    }
    Ok(&key[..key.len() - rest.len()])
}

/// The distinct values among `rows` rows, given those of a sample: the more of them it has only
/// once, the more there must be that it has missed. This is Haas and Stokes's first-order estimator.
pub(super) fn distinct_values(sample: &Vector, rows: f64) -> DistinctCount {
    /// More repeats than this give a fair estimate.
    const FEW_REPEATS: f64 = 2.0;
    let (mut table, mut numbers) = (KeyTable::new(vec![Collation::Binary]), Vec::new());
    table.insert(&[sample], sample.len(), &mut numbers);
    let mut times = vec![0; table.len()];
    numbers.iter().for_each(|&number| times[number as usize] += 1);
    let (seen, once, size) = (
        table.len() as f64,
        times.iter().filter(|&&it| it == 1).count() as f64,
        sample.len() as f64,
    );
    let (likely, repeats) =
        (size * seen / (size - once + once * size / rows.max(size)), size - seen);
    // Each pair of the sample is a repeat with a chance of one in the number of values.
    let least =
        if repeats <= FEW_REPEATS { size * size / 2.0 / (repeats + FEW_REPEATS) } else { likely };
    DistinctCount { likely, least: least.max(seen).min(likely) }
}

/// Estimates the runs of equal values among `rows` rows, from how often a sampled value differs
/// from the next row's. There are no more distinct values than runs. That matters where equal
/// values lie together, since an evenly spread sample then meets none twice.
pub(super) fn runs(sample: &Vector, successors: &Vector, rows: f64) -> f64 {
    let pairs = sample.iter().zip(successors.iter());
    let changes = pairs.filter(|&(a, b)| compare(a, b, Collation::Binary).is_ne()).count();
    rows * (changes + 1) as f64 / (successors.len() + 1) as f64
}
