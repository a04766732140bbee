//! Reads the rows of a table whose keys an index gave.
//!
//! Keys are gathered into chunks and looked up in ascending order, so each leaf is visited once for
//! a chunk, and the cost lies between a few descents and one scan. Where the index's order is wanted,
//! the rows are copied out in key order and handed on in the order in which their keys came.

use std::ops::Range;

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_access::row::{EntryBatch, tree_key};
use pleach_access::table::missing_row;
use pleach_plan::logical::{ColumnId, TableUse};
use pleach_plan::physical::{self, PROBE_NUMBER, Plan, Probing};
use pleach_tree::{Cursor, Shape, Tree};
use pleach_value::{append, key};

use super::{BoxedOperator, Operator, Upstream, batch_rows, key_order, rows_to_read};
use crate::compiler::Compiler;
use crate::context::{ExecContext, TreeSlot};
use crate::read::{KeyList, Morsel, ParallelScan, ReadSpec, ScanReader};
use crate::spill::MemoryGrant;

/// A smaller chunk is not sorted, since its keys seldom share a leaf.
pub(super) const FEWEST_SORTED: usize = 64;
/// A smaller chunk is prefetched only if the file is not in the operating system's cache.
const FEWEST_PLANNED: usize = 256;
/// The most keys in a chunk whose order is restored.
pub(super) const MOST_RESTORED: usize = 16_384;
/// What sorting and ordering a chunk takes for each key.
pub(super) const BYTES_FOR_A_KEY: usize = 32;

/// A chunk that is shared among threads is cut into morsels of so many keys.
pub(super) const KEYS_IN_A_MORSEL: usize = 1024;
/// Fetching a row takes at least as long as scanning this many.
pub(super) const FETCH_IN_ENTRIES: f64 = 4.0;

/// The leaves of a smaller table stay in the processor's cache by themselves.
const FEWEST_WARMED_PAGES: u64 = 512;

struct Fetch {
    /// The row key, and then either the number of the probe of an index join, or the carried columns.
    input: Upstream,
    carried: Option<Carried>,
    table: String,
    tree: TreeSlot,
    cursor: Cursor,
    reader: ScanReader,
    parallel: Option<Box<ParallelScan>>,
    /// Whether the chunk is being handed to the workers.
    is_shared: bool,
    /// A tree of no more pages is likely to be in the cache.
    cached_pages: u64,
    probing: Probing,
    chunk: Batch,
    reservation: MemoryGrant,
    /// The rows of the chunk in the order in which they are handed on, and how many have been.
    order: Vec<u32>,
    done: usize,
    /// For a restored chunk: the rows that were read ahead, and where each is.
    copies: Vec<u8>,
    places: Vec<Option<Range<usize>>>,
}

/// The columns of other tables that a fetch passes on beside the rows that it reads.
struct Carried {
    /// The places in the output of those columns, and of the fetched ones.
    places: Vec<usize>,
    fetched_places: Vec<usize>,
    fetched: Batch,
}

impl Carried {
    /// Makes `out` the fetched rows, beside the `rows` of the chunk that they were fetched for.
    fn combine(&mut self, chunk: &Batch, rows: &[u32], out: &mut Batch) {
        out.clear();
        out.len = rows.len();
        for (&place, column) in self.fetched_places.iter().zip(&mut self.fetched.columns) {
            std::mem::swap(&mut out.columns[place], column);
        }
        for (&place, column) in self.places.iter().zip(&chunk.columns[1..]) {
            out.columns[place].gather(column, rows);
        }
    }
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    input: &Plan,
    fetch: &physical::Fetch,
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let table = &fetch.table;
    let own = table.covered_by(TableUse::PRIMARY);
    let (fetched_places, places): (Vec<usize>, Vec<usize>) =
        (0..output.len()).partition(|&it| output[it] == PROBE_NUMBER || own.contains(&output[it]));
    let fetched: Vec<ColumnId> = fetched_places.iter().map(|&place| output[place]).collect();
    let passed = output.iter().copied().filter(|column| !own.contains(column));
    let layout: Vec<ColumnId> = [table.key].into_iter().chain(passed).collect();
    let carried = (!places.is_empty()).then(|| Carried {
        places,
        fetched_places,
        fetched: Batch::new(fetched.len()),
    });
    let expected = if fetch.probing == Probing::Sorted {
        input.estimate.rows * compiler.expected_runs
    } else {
        0.0
    };
    let input = Upstream::compile(compiler, input, &layout)?;
    let spec = |it: &mut Compiler<'_>| {
        ReadSpec::new(it, (table, TableUse::PRIMARY), &fetch.filter, &fetched)
    };
    // Carried columns are matched with the fetched rows by position, so none of those may be dropped.
    let spec =
        if carried.is_some() { compiler.without_runtime_filters(spec) } else { spec(compiler) };
    Ok(Box::new(Fetch {
        input,
        carried,
        parallel: ParallelScan::compile(compiler, &spec, expected * FETCH_IN_ENTRIES)?,
        is_shared: false,
        cached_pages: (compiler.runtime.cache_bytes / pleach_tree::PAGE_BYTES / 2) as u64,
        table: table.table.name.clone(),
        tree: compiler.context.tree_slot(table.table.tree),
        cursor: Cursor::default(),
        reader: ScanReader::compile(compiler, &spec)?,
        probing: fetch.probing,
        chunk: Batch::new(layout.len()),
        reservation: compiler.context.budget.reservation(),
        order: Vec::new(),
        done: 0,
        copies: Vec::new(),
        places: Vec::new(),
    }))
}

impl Fetch {
    fn read_chunk(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<bool> {
        let most = match self.probing {
            Probing::InOrder => 1,
            Probing::Restored => rows_to_read(wanted, self.input.taken).min(MOST_RESTORED),
            Probing::Sorted => wanted.max(self.input.taken),
        };
        self.chunk.clear();
        while self.input.advance(cx, wanted)? {
            self.input.move_rows_to(&mut self.chunk);
            let is_small = self.chunk.len < FEWEST_SORTED;
            if self.chunk.len >= most
                || !(is_small
                    || self
                        .reservation
                        .covers(self.chunk.size() + self.chunk.len * BYTES_FOR_A_KEY))
            {
                break;
            }
        }
        self.done = 0;
        self.places.clear();
        self.is_shared = false;
        let is_sorted = match self.probing {
            Probing::InOrder => false,
            // To restore their order all rows are read at once, which is too many if the input gave far more.
            Probing::Restored => self.chunk.len / 2 <= most && self.gains_by_order(),
            Probing::Sorted => true,
        };
        if is_sorted && self.chunk.len >= FEWEST_SORTED {
            key_order::ascending(&self.chunk.columns[0], &mut self.order);
            let tree = cx.tree(self.tree)?;
            let (keys, pages) =
                (self.chunk.len as u64, tree.shape().pages.min(self.chunk.len as u64));
            if let Some(parallel) =
                self.parallel.as_mut().filter(|parallel| parallel.is_worthwhile(tree, keys, pages))
            {
                parallel.start(tree, pages, cx);
                self.is_shared = true;
                return Ok(true);
            }
            // In a tree that the cache holds, planning the reads would cost more than the few that there are.
            let is_worth_planning = self.chunk.len >= FEWEST_PLANNED || tree.is_cold();
            if is_worth_planning && tree.shape().pages > self.cached_pages {
                self.announce_keys()?;
            }
            if self.probing == Probing::Sorted {
                return Ok(true);
            }
            self.copy_rows(cx)?;
        }
        self.order.clear();
        self.order.extend(0..self.chunk.len as u32);
        Ok(self.chunk.len > 0)
    }

    /// Whether reading the chunk's rows in key order saves more than it costs to copy them.
    fn gains_by_order(&self) -> bool {
        /// With more leaves than this for each key, few keys share one.
        const MOST_LEAVES_FOR_A_KEY: u64 = 2;
        self.cursor.tree().is_some_and(|tree| {
            tree.is_cold() || tree.shape().leaves <= self.chunk.len as u64 * MOST_LEAVES_FOR_A_KEY
        })
    }

    fn announce_keys(&mut self) -> Result<()> {
        let keys = &self.chunk.columns[0];
        let words = self.order.iter().map(|&row| keys.words()[row as usize]);
        if keys.may_have_bytes() {
            return Ok(self.cursor.prefetch(words.map(|word| keys.bytes(word)))?);
        }
        let rowids: Vec<[u8; 8]> = words.map(|word| key::rowid(word as i64)).collect();
        Ok(self.cursor.prefetch(rowids.iter().map(|it| &it[..]))?)
    }

    /// Copies out as many of the chunk's rows as memory allows. The others are read when their turn comes.
    fn copy_rows(&mut self, cx: &ExecContext) -> Result<()> {
        cx.interrupt.check()?;
        self.copies.clear();
        self.places.resize(self.chunk.len, None);
        let fixed = self.chunk.size() + self.chunk.len * BYTES_FOR_A_KEY;
        for index in 0..self.order.len() {
            if !self.reservation.covers(fixed + self.copies.len()) {
                break;
            }
            let (row, start) = (self.order[index], self.copies.len());
            self.find(row)?;
            let Some(value) = EntryBatch::plain_record(&self.cursor) else { continue };
            append(&mut self.copies, value)?;
            self.places[row as usize] = Some(start..self.copies.len());
        }
        Ok(())
    }

    /// Whether the chunk's rows lie far apart in a large table, so that each misses the processor's cache.
    fn is_scattered(&self) -> bool {
        let rows = self.order.len() as u64;
        let is_large = |shape: Shape| shape.pages >= FEWEST_WARMED_PAGES && shape.leaves > rows;
        rows > 1
            && self.places.is_empty()
            && self.cursor.tree().map(Tree::shape).is_some_and(is_large)
    }

    /// Prefetches the next few rows into the processor's cache.
    fn warm(&mut self) {
        let mut rowids = [[0; 8]; Cursor::WARMED_KEYS];
        let mut keys: [&[u8]; Cursor::WARMED_KEYS] = Default::default();
        let rows = &self.order[self.done..self.order.len().min(self.done + keys.len())];
        for ((key, rowid), &row) in keys.iter_mut().zip(&mut rowids).zip(rows) {
            *key = tree_key(self.chunk.get(row as usize, 0), rowid);
        }
        self.cursor.warm(&keys[..rows.len()]);
    }

    #[inline]
    fn find(&mut self, row: u32) -> Result<()> {
        if self.cursor.find(tree_key(self.chunk.get(row as usize, 0), &mut [0; 8]))? {
            return Ok(());
        }
        Err(missing_row(&self.table))
    }

    /// Keeps the workers supplied with morsels of the chunk, and returns their next batch until none is left.
    fn next_from_workers(&mut self, out: &mut Batch) -> Result<bool> {
        let Some(parallel) = self.parallel.as_mut().filter(|_| self.is_shared) else {
            return Ok(false);
        };
        while self.done < self.order.len() || !parallel.is_idle() {
            while parallel.has_room() && self.done < self.order.len() {
                let rows =
                    &self.order[self.done..self.order.len().min(self.done + KEYS_IN_A_MORSEL)];
                let mut keys = KeyList::default();
                keys.indexed_table = Some(self.table.clone());
                rows.iter().for_each(|&row| {
                    keys.push(tree_key(self.chunk.get(row as usize, 0), &mut [0; 8]))
                });
                self.chunk
                    .columns
                    .get(1)
                    .into_iter()
                    .for_each(|probes| keys.probes.gather(probes, rows));
                self.done += rows.len();
                parallel.post(Morsel::Keys(keys));
            }
            if parallel.collect(out)? {
                return Ok(true);
            }
        }
        self.is_shared = false;
        Ok(false)
    }

    fn stop_workers(&mut self) {
        self.parallel.iter_mut().for_each(|parallel| parallel.stop());
        self.is_shared = false;
    }
}

impl Operator for Fetch {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        if self.cursor.tree().is_none() {
            self.cursor.attach(cx.tree(self.tree)?.clone());
        }
        self.stop_workers();
        self.order.clear();
        self.done = 0;
        self.input.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        while self.is_shared || self.done < self.order.len() || self.read_chunk(cx, wanted)? {
            cx.interrupt.check()?;
            if self.next_from_workers(out)? {
                return Ok(true);
            }
            let start = self.done;
            let given = self.input.taken - self.order.len() + start;
            let end = self.order.len().min(start + batch_rows(rows_to_read(wanted, given)));
            let is_scattered = self.is_scattered();
            while self.done < end && !self.reader.entries.is_full() {
                if is_scattered && self.done.is_multiple_of(Cursor::WARMED_KEYS) {
                    self.warm();
                }
                let row = self.order[self.done];
                self.done += 1;
                if let Some(Some(place)) = self.places.get(row as usize) {
                    self.reader.entries.take_stored(
                        tree_key(self.chunk.get(row as usize, 0), &mut [0; 8]),
                        &self.copies[place.clone()],
                    )?;
                } else {
                    self.find(row)?;
                    self.reader.entries.take_found(&self.cursor)?;
                }
            }
            let rows = &self.order[start..self.done];
            if let Some(carried) = &mut self.carried {
                self.reader.decode(cx, &mut carried.fetched)?;
                carried.combine(&self.chunk, rows, out);
                return Ok(true);
            }
            if let Some(probes) = self.chunk.columns.get(1) {
                self.reader.entries.probes.gather(probes, rows);
            }
            if self.reader.decode(cx, out)? {
                return Ok(true);
            }
        }
        self.stop_workers();
        Ok(false)
    }

    fn close(&mut self) {
        self.stop_workers();
        self.input.close();
        self.cursor.detach();
        self.reader.entries.clear();
        if let Some(carried) = &mut self.carried {
            carried.fetched.release();
            self.chunk.release();
        }
        if self.order.capacity() > 2 * FEWEST_SORTED {
            (self.order, self.copies, self.places) = Default::default();
            self.chunk = Batch::new(self.chunk.columns.len());
        }
        self.reservation.release();
    }

    fn skip(&mut self, cx: &mut ExecContext, rows: u64) -> Result<u64> {
        if self.reader.has_filter() || self.probing == Probing::Sorted {
            Ok(0)
        } else {
            self.input.operator.skip(cx, rows)
        }
    }

    fn node_visits(&self) -> u64 {
        self.cursor.node_visits()
            + self.parallel.as_ref().map_or(0, |parallel| parallel.node_visits())
    }
}
