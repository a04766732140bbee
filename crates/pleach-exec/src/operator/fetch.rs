//! Reads the rows of a table whose keys an index gave.
//!
//! Keys are gathered into chunks and looked up in ascending order, so each leaf is visited once for
//! a chunk, and the cost lies between a few descents and one scan. Where the index's order is wanted,
//! the rows are copied out in key order and handed on in the order in which their keys came.
//!
//! Workers share a large sorted chunk. A fetch that keeps the order of its input is a stage of that input's pipeline.

use std::ops::Range;

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_access::row::{EntryBatch, tree_key};
use pleach_access::table::missing_row;
use pleach_plan::logical::{ColumnId, TableUse};
use pleach_plan::physical::{self, Estimate, PROBE_NUMBER, Plan, Probing};
use pleach_runtime::compiler::{Compiler, SharedRecipe};
use pleach_runtime::context::{ExecContext, TreeSlot};
use pleach_runtime::iterator::until_rows;
use pleach_runtime::read::{ReadSpec, ScanReader};
use pleach_runtime::spill::MemoryGrant;
use pleach_tree::{Cursor, Shape, Tree};
use pleach_value::{append, key};

use super::exchange::{CHUNK_MORSELS, chunk_pipeline};
use super::read_plan::ReadPlanner;
use super::scan::narrowed_keys;
use super::{
    BoxedOperator, Extent, Operator, Pipeline, Step, Upstream, batch_rows, exchanged, key_order,
    rows_to_read,
};

/// A smaller chunk is not sorted, since its keys seldom share a leaf.
pub(super) const FEWEST_SORTED: usize = 64;
/// The most keys in a chunk whose order is restored.
pub(super) const MOST_RESTORED: usize = 16_384;
/// What sorting and ordering a chunk takes for each key.
pub(super) const BYTES_FOR_A_KEY: usize = 32;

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
    planner: ReadPlanner,
    /// The plan's node, and the columns that it gives.
    recipe: SharedRecipe<(physical::Fetch, Vec<ColumnId>)>,
    probing: Probing,
    chunk: Batch,
    /// Whether the input has ended with the chunk.
    is_last: bool,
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
    (fetch, estimate): (&physical::Fetch, Estimate),
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let layout = input_layout(&fetch.table, output);
    let is_large = compiler.has_many_probes || compiler.may_be_large(input.estimate);
    let input = narrowed_keys::compile(compiler, input, (fetch, estimate.rows), &layout)?;
    let may_split = if fetch.probing == Probing::Sorted { is_large } else { input.may_split() };
    let recipe = compiler.recipe(may_split, &fetch.filter, || (fetch.clone(), output.to_vec()));
    Ok(exchanged(Fetch {
        recipe,
        ..Fetch::new(compiler, fetch, output, Upstream::new(input, layout.len()))?
    }))
}

fn for_worker(
    compiler: &mut Compiler<'_>,
    (fetch, output): &(physical::Fetch, Vec<ColumnId>),
    input: BoxedOperator,
) -> Result<BoxedOperator> {
    let input = Upstream::new(input, input_layout(&fetch.table, output).len());
    Ok(Box::new(Fetch::new(compiler, fetch, output, input)?))
}

fn input_layout(table: &TableUse, output: &[ColumnId]) -> Vec<ColumnId> {
    let own = table.covered_by(TableUse::PRIMARY);
    let passed = output.iter().copied().filter(|column| !own.contains(column));
    [table.key].into_iter().chain(passed).collect()
}

impl Fetch {
    fn new(
        compiler: &mut Compiler<'_>,
        fetch: &physical::Fetch,
        output: &[ColumnId],
        input: Upstream,
    ) -> Result<Fetch> {
        let table = &fetch.table;
        let own = table.covered_by(TableUse::PRIMARY);
        let (fetched_places, places): (Vec<usize>, Vec<usize>) = (0..output.len())
            .partition(|&it| output[it] == PROBE_NUMBER || own.contains(&output[it]));
        let fetched: Vec<ColumnId> = fetched_places.iter().map(|&place| output[place]).collect();
        let carried = (!places.is_empty()).then(|| Carried {
            places,
            fetched_places,
            fetched: Batch::new(fetched.len()),
        });
        let spec = |it: &mut Compiler<'_>| {
            ReadSpec::new(it, (table, TableUse::PRIMARY), &fetch.filter, &fetched)
        };
        // Carried columns are matched with the fetched rows by position, so none of those may be dropped.
        let spec =
            if carried.is_some() { compiler.without_runtime_filters(spec) } else { spec(compiler) };
        Ok(Fetch {
            chunk: Batch::new(input.batch.columns.len()),
            is_last: false,
            input,
            carried,
            planner: ReadPlanner::new(compiler),
            recipe: SharedRecipe::NONE,
            table: table.table.name.clone(),
            tree: compiler.context.tree_slot(table.table.tree),
            cursor: Cursor::default(),
            reader: ScanReader::compile(compiler, &spec)?,
            probing: fetch.probing,
            reservation: compiler.context.budget.reservation(),
            order: Vec::new(),
            done: 0,
            copies: Vec::new(),
            places: Vec::new(),
        })
    }

    fn read_chunk(&mut self, cx: &mut ExecContext, wanted: usize) -> Result<bool> {
        let most = match self.probing {
            Probing::InOrder => 1,
            Probing::Restored => rows_to_read(wanted, self.input.taken).min(MOST_RESTORED),
            Probing::Sorted => wanted.max(self.input.taken),
        };
        self.chunk.clear();
        loop {
            self.is_last = !self.input.advance(cx, wanted)?;
            if self.is_last {
                break;
            }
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
        let is_sorted = match self.probing {
            Probing::InOrder => false,
            // To restore their order all rows are read at once, which is too many if the input gave far more.
            Probing::Restored => self.chunk.len / 2 <= most && self.gains_by_order(),
            Probing::Sorted => true,
        };
        if is_sorted && self.chunk.len >= FEWEST_SORTED {
            key_order::ascending(&self.chunk.columns[0], &mut self.order);
            if self.probing == Probing::Sorted {
                return Ok(true);
            }
            self.announce_keys(cx)?;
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

    fn announce_keys(&mut self, cx: &ExecContext) -> Result<()> {
        if !self.planner.is_worthwhile(&self.cursor, self.order.len()) {
            return Ok(());
        }
        let keys = &self.chunk.columns[0];
        let words = self.order.iter().map(|&row| keys.words()[row as usize]);
        if keys.may_have_bytes() {
            return ReadPlanner::announce(&mut self.cursor, words.map(|word| keys.bytes(word)), cx);
        }
        let rowids: Vec<[u8; 8]> = words.map(|word| key::rowid(word as i64)).collect();
        ReadPlanner::announce(&mut self.cursor, rowids.iter().map(|it| &it[..]), cx)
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
}

impl Operator for Fetch {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        if self.cursor.tree().is_none() {
            self.cursor.attach(cx.tree(self.tree)?.clone());
        }
        self.order.clear();
        self.done = 0;
        self.input.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        until_rows(|| self.step(cx, wanted, out))
    }

    #[inline]
    fn step(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<Step> {
        if self.done == self.order.len() && !self.read_chunk(cx, wanted)? {
            return Ok(Step::End);
        }
        cx.interrupt.check()?;
        if self.done == 0 && self.probing == Probing::Sorted && self.order.len() >= FEWEST_SORTED {
            self.announce_keys(cx)?;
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
            return Ok(Step::Rows);
        }
        if let Some(probes) = self.chunk.columns.get(1) {
            self.reader.entries.probes.gather(probes, rows);
        }
        Ok(if self.reader.decode(cx, out)? { Step::Rows } else { Step::Nothing })
    }

    fn may_split(&self) -> bool {
        self.recipe.is_some()
    }

    fn split(
        &mut self,
        cx: &mut ExecContext,
        wanted: usize,
        least: Extent,
    ) -> Result<Option<Pipeline>> {
        let Some(recipe) = self.recipe.ready(cx) else { return Ok(None) };
        if cx.tree(self.tree)?.has_long_values() {
            return Ok(None);
        }
        if self.probing != Probing::Sorted {
            return Ok(self.input.split(cx, wanted)?.map(|rest| recipe.after(rest, for_worker)));
        }
        if self.done == self.order.len() {
            self.read_chunk(cx, wanted)?;
        }
        let extent = if self.is_last { Extent::Rest } else { Extent::Part };
        if self.done > 0 || self.order.len() < CHUNK_MORSELS.least_work(cx) || extent < least {
            return Ok(None);
        }
        let rows = chunk_pipeline(&mut self.chunk, &mut self.order, extent, cx);
        Ok(Some(recipe.after(rows, for_worker)))
    }

    fn close(&mut self) {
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
    }
}
