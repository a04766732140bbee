//! Memoizes the results of a correlated subquery by its arguments, for one run on unchanged trees.
//!
//! Arguments often repeat: an average for each product is asked for by every sale of it.

use pleach_access::batch::{Batch, NO_ROW, Vector};
use pleach_value::row::RowWriter;
use pleach_value::{Collation, ValueRef};

use crate::hash::KeyTable;
use crate::spill::{Budget, MemoryGrant};

/// The results of the first few runs are not stored, since most subqueries run no more often.
const UNNOTED_RUNS: usize = 4;
/// Up to this size it takes none of the work budget.
const FREE_BYTES: usize = 64 << 10;
/// Work is counted in entries that are read. A lookup costs about so many, and so does a run before its first.
const LOOKUP_WORK: u64 = 3;
const LEAST_RUN_WORK: u64 = 6;
/// Arguments may need many runs before they start to repeat. Until then, lookups may cost this much,
/// and one part in `TRIAL_SHARE` of the runs' own work.
const TRIAL_WORK: u64 = 100;
const TRIAL_SHARE: u64 = 8;
/// After the trial, one call in this many is still looked up and stored, in case repeats start later.
const PROBE_PERIOD: usize = 16;

pub(super) struct Memo {
    /// The arguments as a row, whose bytes tell 1 from 1.0.
    arguments: KeyTable,
    /// For each, the row of `results` that it gave, or [`NO_ROW`].
    places: Vec<u32>,
    results: Batch,
    reservation: MemoryGrant,
    runs: usize,
    hits: usize,
    /// The work of all the runs.
    work: u64,
    /// The arguments of the last call, if it was looked up.
    key: Vector,
    writer: RowWriter,
    encoded: Vec<u8>,
    hashes: Vec<u64>,
    numbers: Vec<u32>,
}

impl Memo {
    pub fn new(width: usize, budget: &Budget) -> Memo {
        Memo {
            arguments: KeyTable::new(vec![Collation::Binary]),
            places: Vec::new(),
            results: Batch::new(width),
            reservation: budget.reservation(),
            runs: 0,
            hits: 0,
            work: 0,
            key: Vector::default(),
            writer: RowWriter::new(),
            encoded: Vec::new(),
            hashes: Vec::new(),
            numbers: Vec::new(),
        }
    }

    pub fn clear(&mut self) {
        if !self.places.is_empty() {
            self.arguments.clear();
            self.results.release();
            self.places = Vec::new();
            self.reservation.release();
        }
        (self.runs, self.hits, self.work) = (0, 0, 0);
    }

    /// Makes `out` the row, or the lack of one, that these arguments gave, and says whether they are known.
    pub fn recall<'v>(
        &mut self,
        arguments: impl Iterator<Item = ValueRef<'v>> + Clone,
        out: &mut Batch,
    ) -> bool {
        self.key.clear();
        self.encoded.clear();
        let (runs, hits) = (self.runs as u64, self.hits as u64);
        let saved = hits.saturating_mul(self.work / runs.max(1));
        let is_paying =
            runs * LOOKUP_WORK < saved.saturating_add(TRIAL_WORK + self.work / TRIAL_SHARE);
        let is_worthwhile =
            self.runs >= UNNOTED_RUNS && (is_paying || self.runs.is_multiple_of(PROBE_PERIOD));
        // Long arguments would be copied for every call, and few of them could be kept.
        let is_long = || arguments.clone().any(ValueRef::is_long);
        if !is_worthwhile || is_long() || self.writer.write(arguments, &mut self.encoded).is_err() {
            return false;
        }
        self.key.push(ValueRef::Blob(&self.encoded));
        self.arguments.find(&[&self.key], 1, &mut self.hashes, &mut self.numbers);
        let Some(&place) = self.places.get(self.numbers[0] as usize) else { return false };
        self.hits += 1;
        out.clear();
        if place != NO_ROW {
            out.gather(&self.results, &[place]);
        }
        true
    }

    /// Stores the first row of `result` under the arguments that [`Memo::recall`] has just failed to find.
    /// The run has read so many `entries`.
    pub fn note(&mut self, result: &Batch, entries: u64) {
        self.runs += 1;
        self.work += LEAST_RUN_WORK + entries;
        if self.key.is_empty() {
            return;
        }
        let bytes = self.arguments.size() + self.results.size() + self.key.size() + result.size();
        if bytes > FREE_BYTES && !self.reservation.covers(bytes) {
            return;
        }
        self.arguments.insert(&[&self.key], 1, &mut self.numbers);
        self.places.push(if result.len == 0 { NO_ROW } else { self.results.len as u32 });
        self.results.append(result, 0..result.len.min(1));
    }
}
