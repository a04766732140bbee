//! Whether an adaptive index pays. All times are nanoseconds, estimated from counts of rows and pages.
//!
//! An index has one balance. Until it is built, scans add what it would have saved them, and writes to
//! its table take off what it would have cost to catch up with them. Afterwards the same is done with
//! what it does save and cost. It is begun at [`BEGIN_AT`] of its price, and dropped at zero.

use pleach_tree::{PAGE_BYTES, Tree};

/// What a scan takes for a row: in a leaf of rows, for each byte of that, and in columns.
const ROW_NANOS: f64 = 6.0;
const ROW_BYTE_NANOS: f64 = 0.06;
const COLUMN_NANOS: f64 = 1.0;

/// Reading a page from the system's cache: in a scan, and by itself.
const SCANNED_PAGE_NANOS: f64 = 400.0;
const FETCHED_PAGE_NANOS: f64 = 1500.0;

/// Finding a row's entry, and then the row.
const FETCH_NANOS: f64 = 200.0;

/// The same for rows that lie close together, beyond passing their leaves.
const SORTED_FETCH_NANOS: f64 = 50.0;

/// Making an entry, sorting it into a run and writing that.
const BUILD_NANOS: f64 = 80.0;

/// Catching up with one changed row.
const UPKEEP_NANOS: f64 = 2000.0;

/// Below 1, since the scans that go on while it is being built lose time too.
const BEGIN_AT: f64 = 0.6;

/// A query that extends an index spends so many scans' time on that.
const SCANS_FOR_A_RUN: f64 = 2.0;

/// Each failure makes the next attempt wait four times as long, up to so many.
const MOST_FAILURES: i64 = 4;

/// Savings matter this much less than evidence, when closing asks what is worth a checkpoint.
const UNSAVED_SAVINGS_SHARE: f64 = 1.0 / 256.0;

/// What one scan of a table costs, and what finding its rows in an index would.
#[derive(Clone, Copy)]
pub struct ScanCost {
    /// The entries in its ranges.
    entries: f64,
    /// The time for each, of one thread.
    entry_nanos: f64,
    threads: f64,
    fetch_nanos: f64,
    /// Whether the cache is taken to hold the table.
    is_cached: bool,
}

/// What a scan has done.
#[derive(Clone, Copy)]
pub struct ScanOutcome {
    pub entries: u64,
    /// The rows that an index would have had to fetch.
    pub rows: u64,
    /// What it has read from the file.
    pub pages: u64,
}

impl ScanCost {
    /// For so many `entries` of `tree`, whose conditions take `check_nanos` each beyond plain comparisons.
    pub fn of(tree: &Tree, entries: f64, check_nanos: f64, threads: usize) -> ScanCost {
        let (rows, pages) = (tree.len().max(1) as f64, tree.shape().pages as f64);
        let in_columns = tree.column_entries() as f64 / rows;
        let uncached = (1.0 - (tree.cache_bytes() / PAGE_BYTES) as f64 / pages).max(0.0);
        let page_nanos = ROW_BYTE_NANOS * PAGE_BYTES as f64 + uncached * SCANNED_PAGE_NANOS;
        let in_rows = ROW_NANOS + page_nanos * pages / rows;
        ScanCost {
            entries,
            entry_nanos: check_nanos + in_columns * COLUMN_NANOS + (1.0 - in_columns) * in_rows,
            threads: threads as f64,
            fetch_nanos: check_nanos + FETCH_NANOS + uncached * FETCHED_PAGE_NANOS,
            is_cached: uncached == 0.0,
        }
    }

    /// The same for a read that fetches each of its entries, in the order of their keys.
    pub fn of_fetches(tree: &Tree, entries: f64, check_nanos: f64) -> ScanCost {
        let scan = ScanCost::of(tree, tree.len() as f64, check_nanos, 1);
        let entry_nanos = scan.fetch_nanos.min(scan.nanos() / entries + SORTED_FETCH_NANOS);
        ScanCost { entries, entry_nanos, ..scan }
    }

    pub(super) fn nanos(&self) -> f64 {
        self.entries * self.entry_nanos / self.threads
    }

    /// The most rows that are worth fetching in place of this `share` of the scan.
    pub fn most_rows(&self, share: f64) -> usize {
        (share * self.nanos() / self.fetch_nanos / 2.0) as usize
    }

    fn nanos_of(&self, outcome: ScanOutcome) -> f64 {
        let unforeseen =
            if self.is_cached { outcome.pages as f64 * FETCHED_PAGE_NANOS } else { 0.0 };
        (outcome.entries as f64 * self.entry_nanos + unforeseen) / self.threads
    }
}

/// What it takes to build an index.
#[derive(Clone, Copy)]
pub(super) struct BuildCost {
    row_nanos: f64,
    rows: u64,
}

impl BuildCost {
    /// `part_nanos` is what its parts take to compute for a row.
    pub fn of(tree: &Tree, part_nanos: f64) -> BuildCost {
        let reading = ScanCost::of(tree, 0.0, part_nanos, 1).entry_nanos;
        BuildCost { row_nanos: BUILD_NANOS + reading, rows: tree.len() }
    }

    pub fn nanos(self) -> f64 {
        self.row_nanos * self.rows as f64
    }
}

#[derive(Default)]
pub(super) struct Accounts {
    pub balance: f64,
    /// What the last scan without it took.
    pub scan_nanos: f64,
    pub uses: i64,
    pub saved_nanos: f64,
    pub upkeep_nanos: f64,
    /// How often in a row it has been dropped.
    pub failures: i64,
    /// Whether it has served the last scan, or would have.
    pub is_useful: bool,
    /// The table's count of writes at the last scan.
    pub writes: Option<u64>,
    /// The time that has been counted since they were stored.
    pub unsaved_nanos: f64,
}

impl Accounts {
    /// Counts a scan of `tree` that it would have narrowed, if it had been built.
    pub fn note_scan(&mut self, tree: &Tree, cost: &ScanCost, outcome: ScanOutcome) {
        let writes = tree.journal().writes();
        let upkeep =
            self.writes.replace(writes).map_or(0, |it| it.abs_diff(writes)) as f64 * UPKEEP_NANOS;
        let nanos = cost.nanos_of(outcome);
        let gain = nanos - outcome.rows as f64 * cost.fetch_nanos;
        let is_selective = gain > nanos / 2.0;
        let balance = (self.balance - upkeep).max(0.0) + if is_selective { gain } else { 0.0 };
        self.unsaved_nanos += (balance - self.balance).abs();
        (self.balance, self.is_useful) = (balance, is_selective && gain > upkeep);
        if is_selective {
            self.scan_nanos = nanos;
        }
    }

    pub fn has_paid(&self, build: BuildCost) -> bool {
        self.balance
            >= BEGIN_AT * build.nanos() * 4f64.powi(self.failures.clamp(0, MOST_FAILURES) as i32)
    }

    /// How many rows the next run may have.
    pub fn rows_for_a_run(&self, build: BuildCost) -> u64 {
        (SCANS_FOR_A_RUN * self.scan_nanos / build.row_nanos) as u64
    }

    /// Counts a search that has found so many `rows`, in place of that `share` of a scan.
    pub fn note_use(&mut self, cost: &ScanCost, share: f64, rows: usize, build: BuildCost) {
        let saved =
            (share * cost.nanos().min(self.scan_nanos) - rows as f64 * cost.fetch_nanos).max(0.0);
        self.uses = self.uses.saturating_add(1);
        self.saved_nanos += saved;
        self.unsaved_nanos += saved * UNSAVED_SAVINGS_SHARE;
        self.balance = (self.balance + saved).min(build.nanos());
        if self.saved_nanos - self.upkeep_nanos > build.nanos() {
            self.failures = 0;
        }
    }

    /// Pays for catching up with so many changed `rows`, unless that takes more than the balance.
    pub fn pay_upkeep(&mut self, rows: u64) -> bool {
        self.pay(rows as f64 * UPKEEP_NANOS)
    }

    pub fn pay(&mut self, nanos: f64) -> bool {
        let can_pay = nanos <= self.balance;
        if can_pay {
            (self.balance, self.upkeep_nanos) = (self.balance - nanos, self.upkeep_nanos + nanos);
        }
        can_pay
    }

    /// Starts again from nothing, after the index has been dropped.
    pub fn note_failure(&mut self) {
        let (failures, unsaved_nanos) = (self.failures.clamp(0, MOST_FAILURES) + 1, f64::INFINITY);
        *self = Accounts { failures, unsaved_nanos, ..Accounts::default() };
    }
}
