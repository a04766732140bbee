//! Samples of tables, and estimates of distinct values.
//!
//! The subtree counts let a cursor go to any rank, so a uniform sample costs a descent for each row.
//! The results are kept in the connection's [`Samples`](crate::sample_cache::Samples).

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::batch::{Batch, Vector};
use pleach_plan::logical::{AccessPath, ColumnId, KeyEncoding, TableUse};
use pleach_tree::{Stored, Tree};
use pleach_value::{Collation, key};

use crate::compiler::Compiler;
use crate::context::ExecContext;
use crate::hash::KeyTable;
use crate::host::Host;
use crate::read::{ReadSpec, ScanReader};

/// Enough to tell a share of 2% from one of 0.5%, and a few milliseconds to read from a cold cache.
const SAMPLE_ROWS: u64 = 512;
/// Each of these keys has its duplicates counted exactly, so few are needed.
const SAMPLE_KEYS: u64 = 64;
/// A longer row is left out of a sample.
const LONGEST_ROW: u64 = 64 << 10;

/// Up to `most` ranks of a tree, one from each of as many equal parts. They are the same each time,
/// so that a query's plan does not change by chance, and any leading few are spread over the whole.
fn ranks(tree: &Tree, most: u64) -> impl Iterator<Item = u64> + use<> {
    let (entries, mut random) = (tree.len(), fastrand::Rng::with_seed(most));
    let parts = (0..most).map(move |part| part.reverse_bits() >> (u64::BITS - most.ilog2()));
    parts
        .map(move |part| part * entries / most..(part + 1) * entries / most)
        .filter(|it| !it.is_empty())
        .map(move |it| random.u64(it))
}

/// A sample of a table's rows, with its stored columns in their order.
pub(super) fn rows(host: &mut dyn Host, table: &TableUse) -> Result<Arc<Batch>> {
    let (name, tree) = (table.table.tree, host.tree(table.table.tree)?.unrecorded());
    let (runtime, layout): (_, Vec<ColumnId>) = (host.runtime(), table.stored_columns().collect());
    let known = runtime.samples.with_tree(name, tree.len(), |known| known.rows.clone());
    if let Some(rows) = known.filter(|rows| rows.columns.len() == layout.len()) {
        return Ok(rows);
    }
    let mut context = ExecContext::new(runtime, 0);
    let compiler = &mut Compiler::new(runtime, &mut context);
    let spec = ReadSpec::new(compiler, (table, TableUse::PRIMARY), &[], &layout);
    let mut reader = ScanReader::compile(compiler, &spec)?;
    let mut cursor = tree.unobserved_cursor();
    for rank in ranks(&tree, SAMPLE_ROWS) {
        if !reader.entries.is_full()
            && cursor.seek_rank(rank)?
            && !matches!(cursor.leaf().value(cursor.slot()), Stored::Long(long) if long.bytes() > LONGEST_ROW)
        {
            reader.entries.take_one(&cursor)?;
        }
    }
    let mut rows = Batch::new(layout.len());
    reader.decode(&mut context, &mut rows)?;
    Ok(runtime
        .samples
        .with_tree(name, tree.len(), |known| Arc::clone(known.rows.insert(Arc::new(rows)))))
}

/// An entry whose prefix has `n` entries stands for `1/n` of a distinct value, so the mean of that
/// over a sample, times all entries, estimates their number without bias.
pub(super) fn distinct_prefixes(
    host: &mut dyn Host,
    path: &AccessPath,
    parts: usize,
) -> Result<f64> {
    let tree = host.tree(path.tree)?.unrecorded();
    let samples = &host.runtime().samples;
    if let Some(known) =
        samples.with_tree(path.tree, tree.len(), |known| known.prefixes.get(&parts).copied())
    {
        return Ok(known);
    }
    let (mut cursor, mut shares, mut sampled) = (tree.unobserved_cursor(), 0.0, 0.0_f64);
    for rank in ranks(&tree, SAMPLE_KEYS) {
        cursor.seek_rank(rank)?;
        let whole = cursor.key();
        let mut rest = whole;
        for part in &path.parts[..parts] {
            rest = match part.encoding {
                KeyEncoding::Value(order) => key::skip(rest, order)?,
                _ => &[],
            };
        }
        let prefix = &whole[..whole.len() - rest.len()];
        shares +=
            1.0 / tree.count(prefix, Some(&[prefix, &[key::AFTER_PREFIX]].concat()))?.max(1) as f64;
        sampled += 1.0;
    }
    let distinct = tree.len() as f64 * shares / sampled.max(1.0);
    samples.with_tree(path.tree, tree.len(), |known| known.prefixes.insert(parts, distinct));
    Ok(distinct)
}

/// The distinct values among `rows` rows, given those of a sample: the more of them it has only
/// once, the more there must be that it has missed. This is Haas and Stokes's first-order estimator.
pub(super) fn distinct_values(sample: &Vector, rows: f64) -> f64 {
    let (mut table, mut numbers) = (KeyTable::new(vec![Collation::Binary]), Vec::new());
    table.insert(&[sample], sample.len(), &mut numbers);
    let mut times = vec![0; table.len()];
    numbers.iter().for_each(|&number| times[number as usize] += 1);
    let (seen, once, size) = (
        table.len() as f64,
        times.iter().filter(|&&it| it == 1).count() as f64,
        sample.len() as f64,
    );
    size * seen / (size - once + once * size / rows.max(size))
}
