//! The cost model. Costs are nanoseconds on one core; only their ratios matter.

use pleach_plan::logical::{Expr, Op};
use pleach_plan::physical::{Estimate, Probing};

use crate::statistics::{Machine, TreeSize};

/// A descent from the root through cached nodes.
pub const DESCENT: f64 = 150.0;
/// A search that resumes near the last one.
pub const NEAR_SEEK: f64 = 35.0;
/// Moving to a cached leaf.
const LEAF_VISIT: f64 = 90.0;
/// Bringing one cached page into the processor, in a scan of a tree that its cache cannot hold.
const PAGE_SCAN: f64 = 100.0;
/// The waits for memory of a seek to a leaf that the processor's cache does not hold.
const FAR_SEEK: f64 = 150.0;
const PAGES_IN_PROCESSOR_CACHE: f64 = 1_024.0;
/// Stepping over one entry.
pub const ENTRY: f64 = pleach_tree::ENTRY_NANOS.step;
/// Decoding an index entry's key, on top of `ENTRY`.
pub const KEY_DECODE: f64 = 7.0;
/// Decoding or copying one value.
pub const VALUE: f64 = 3.0;
/// What is left of `ENTRY`, `VALUE` and `CONDITION` in a scan of columns.
pub const COLUMN_SCAN_SHARE: f64 = 0.25;
/// Picking one value of one row out of its column, on top of `VALUE`.
pub const COLUMN_PICK: f64 = 15.0;
pub const CONDITION: f64 = 3.0;
/// Sorting one key among a batch of probes.
pub const PROBE_SORT: f64 = 25.0;
/// Copying one fetched row out of its leaf.
pub const ROW_COPY: f64 = 15.0;
pub const BITMAP_INSERT: f64 = 14.0;
pub const MERGE_STEP: f64 = 4.0;
pub const HASH_INSERT: f64 = 25.0;
pub const HASH_PROBE: f64 = 8.0;
/// Assembling one pair of rows.
pub const PAIR: f64 = 8.0;
/// Opening a plan again for one outer row.
pub const REOPEN: f64 = 200.0;
/// Setting up an operator that gathers its input.
pub const SETUP: f64 = 300.0;
/// Writing a row to a temporary file and reading it back.
const SPILL: f64 = 50.0;
/// One more miss of the processor's cache, in a table that has outgrown it.
const MEMORY_MISS: f64 = 25.0;
const ROWS_IN_PROCESSOR_CACHE: f64 = 50_000.0;
pub const BYTES_IN_A_VALUE: f64 = 16.0;
/// A row that a top-N sort rejects after one comparison.
const TOP_N_ROW: f64 = 4.0;
/// What a plan must save to read a whole table that has a usable index, or to leave the order in
/// which the query names its tables. Small tables thus give their rows in the order that SQLite's
/// users expect, and their plans still suit them when they have grown.
pub const LEAST_SAVING: f64 = 3_000.0;
/// How many probes are sorted together when their order must be restored.
const RESTORED_BATCH: f64 = 16_384.0;
pub const MOST_ROWS: f64 = Estimate::MOST_ROWS;

/// What one run of an access reads of one tree.
#[derive(Clone, Copy, Debug)]
pub struct TreeRead {
    pub size: TreeSize,
    pub seeks: f64,
    /// The entries that are read in sequence after those seeks.
    pub entries: f64,
}

impl TreeRead {
    /// The cost of reaching the leaves in `runs` runs, when the seeks are made in the order
    /// `probing`.
    pub fn cost(&self, runs: f64, probing: Probing, machine: &Machine) -> f64 {
        let TreeSize { entries, leaves, pages, .. } = self.size;
        let leaves = leaves.max(1.0);
        let missed = (1.0 - machine.cache_pages / pages.max(1.0)).max(0.0);
        let transfer = missed * machine.page_nanos * pages / leaves;
        let seeks = self.seeks * runs;
        let batches = match probing {
            Probing::InOrder => seeks.max(1.0),
            Probing::Restored => (seeks / RESTORED_BATCH).max(1.0),
            Probing::Sorted => 1.0,
        };
        // Sorted probes visit a leaf once for all that fall in it, and neighbours share a read.
        let share = 1.0 - (-seeks / batches / leaves).exp();
        let sought = if probing == Probing::InOrder { seeks } else { batches * leaves * share };
        let seek =
            DESCENT * (1.0 - share).max(0.3) + missed * machine.seek_nanos * (1.0 - share * share);
        let scanned = runs * self.entries * leaves / entries.max(1.0);
        let far_pages = (pages - PAGES_IN_PROCESSOR_CACHE).max(0.0);
        let seek = seek + FAR_SEEK * (1.0 - share) * far_pages / pages.max(1.0);
        let scan = LEAF_VISIT + transfer + PAGE_SCAN * far_pages / leaves;
        sought * (seek + transfer) + seeks * NEAR_SEEK + scanned * scan
    }
}

/// What checking `conditions` on `rows` rows costs beyond plain comparisons, if `passing` rows meet all.
pub fn costly_checks<'e>(
    conditions: impl IntoIterator<Item = &'e Expr>,
    rows: f64,
    passing: f64,
) -> f64 {
    let costs = conditions.into_iter().map(costly_check);
    let (cost, has_cheap) = costs.fold((0.0, false), |all, it| (all.0 + it, all.1 || it == 0.0));
    // The cheap conditions are checked first, and spare the others some rows.
    cost * if has_cheap { (rows * passing).sqrt() } else { rows }
}

fn costly_check(condition: &Expr) -> f64 {
    const CALL: f64 = 20.0;
    /// The functions that can fail are mostly those that parse JSON.
    const PARSING_CALL: f64 = 120.0;
    const SUBQUERY: f64 = 500.0;
    let mut cost = 0.0;
    condition.walk(&mut |part| {
        cost += match &part.op {
            Op::Call(_) if part.is_constant() => 0.0,
            Op::Call(function) if function.traits.may_fail => PARSING_CALL,
            Op::Call(_) | Op::Match(_) => CALL,
            op if op.subquery().is_some() && part.has_correlated_subquery() => SUBQUERY,
            _ => 0.0,
        }
    });
    cost
}

/// The cost of sorting, for each of `rows` rows.
pub fn sort_row(rows: f64) -> f64 {
    40.0 + 4.0 * rows.max(2.0).log2()
}

/// The cost of keeping the first `kept` of `rows` rows, for each of those.
pub fn top_n_row(kept: f64, rows: f64) -> f64 {
    /// Rows often come in the reverse of the wanted order, as when the newest are wanted.
    const CAUTION: f64 = 2.0;
    // Of rows in a random order, the nth displaces another with a chance of kept / n.
    let share = (kept / rows.max(1.0)).clamp(f64::EPSILON, 1.0);
    TOP_N_ROW + (CAUTION * share * (1.0 - share.ln())).min(1.0) * (sort_row(kept) + ROW_COPY)
}

/// The cost of reading the long values of one row of a table, if each has its share.
pub fn long_values(size: TreeSize) -> f64 {
    /// Finding a page, and copying it out.
    const PAGE_READ: f64 = 400.0;
    PAGE_READ * size.long_pages / size.entries.max(1.0)
}

/// Whether a hash table of so many rows and columns outgrows its memory.
pub fn spills(rows: f64, width: usize, machine: &Machine) -> bool {
    rows * (width + 1) as f64 * BYTES_IN_A_VALUE > machine.work_bytes
}

/// The cost of hashing `build` rows of `width` columns and looking `probes` rows up among them.
pub fn hash_table(build: f64, width: usize, probes: f64, machine: &Machine) -> (f64, f64) {
    let miss = MEMORY_MISS * (1.0 - ROWS_IN_PROCESSOR_CACHE / build.max(1.0)).max(0.0);
    let extra = miss + if spills(build, width, machine) { SPILL } else { 0.0 };
    (build * (HASH_INSERT + width as f64 * VALUE + extra), probes * (HASH_PROBE + extra))
}

/// How many of `probes` rows cost a lookup in a hash table, if only this `share` of them have a match. A
/// runtime filter drops the others in their scan, which makes a difference only where they are many.
pub fn filtered_probes(probes: f64, share: f64) -> f64 {
    /// What the filter's check costs, beside a lookup.
    const CHECK: f64 = 0.05;
    let droppable = (probes - ROWS_IN_PROCESSOR_CACHE).max(0.0);
    probes - droppable * (1.0 - share - CHECK).max(0.0)
}
