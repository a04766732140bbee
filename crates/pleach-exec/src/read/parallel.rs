//! Morsel-driven parallel reading of one tree.
//!
//! A large read is cut into morsels: runs of ranks, or lists of keys. Worker threads read, filter and decode
//! them, and so does the calling thread whenever the morsel that it needs next is not done. Batches are
//! returned in the order of the morsels, so the result does not depend on the number of threads.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use parking_lot::{Condvar, Mutex, MutexGuard};
use pleach_access::Result;
use pleach_access::batch::{BATCH_ROWS, Batch, Vector};
use pleach_access::table::missing_row;
use pleach_plan::logical::{Expr, Op};
use pleach_plan::physical::Direction;
use pleach_tree::parallel::{self, WorkerThread};
use pleach_tree::{Cursor, ENTRY_NANOS, PAGE_BYTES, Tree};

use super::{ReadSpec, ScanReader};
use crate::compiler::Compiler;
use crate::context::ExecContext;

/// A plan that expects to read fewer entries reads them on one thread: starting threads would cost more than it saves.
const FEWEST_EXPECTED: f64 = 8_000.0;
/// On a busy machine a worker may lose its core for a few milliseconds, so shorter work is not shared.
const SHORTEST_SHARED_NANOS: f64 = 4e6;
const CACHED_PAGE_NANOS: f64 = 200.0;
const READ_PAGE_NANOS: f64 = 1500.0;
/// Further threads would only wait for the one that consumes their rows.
const MOST_THREADS: usize = 8;
/// The morsels that may be under way for each thread.
const MORSELS_FOR_A_THREAD: usize = 3;

pub(crate) enum Morsel {
    /// The entries of these ranks.
    Ranks(Range<u64>),
    Keys(KeyList),
}

/// Ascending keys to be looked up.
#[derive(Default)]
pub(crate) struct KeyList {
    keys: Vec<u8>,
    ends: Vec<usize>,
    /// Under an index join, the probe of each.
    pub probes: Vector,
    /// The table, if the keys came from one of its indexes and so must be there.
    pub indexed_table: Option<String>,
}

impl KeyList {
    pub fn push(&mut self, key: &[u8]) {
        self.keys.extend_from_slice(key);
        self.ends.push(self.keys.len());
    }
}

pub(crate) struct ParallelScan {
    /// The calling thread's worker, then those that no thread has at present.
    workers: Vec<Worker>,
    threads: Vec<WorkerThread<Worker>>,
    queue: Arc<MorselQueue>,
    cache_pages: f64,
    is_started: bool,
    /// How many morsels have been posted, and how many of those collected.
    posted: u64,
    collected: u64,
    ready: VecDeque<Batch>,
}

/// All that one thread needs to read a morsel.
struct Worker {
    reader: ScanReader,
    context: ExecContext,
    cursor: Cursor,
    width: usize,
}

#[derive(Default)]
struct MorselQueue {
    state: Mutex<MorselState>,
    changed: Condvar,
}

#[derive(Default)]
struct MorselState {
    waiting: VecDeque<(u64, Morsel)>,
    done: BTreeMap<u64, Result<VecDeque<Batch>>>,
    is_over: bool,
}

impl ParallelScan {
    /// A parallel scan for `spec`; None if the read is small, or its filter must run on the calling thread.
    pub fn compile(
        compiler: &mut Compiler<'_>,
        spec: &ReadSpec<'_>,
        expected_entries: f64,
    ) -> Result<Option<Box<ParallelScan>>> {
        let threads = compiler.runtime.budget.threads().min(MOST_THREADS);
        // An application's function or collation is called only on the application's thread.
        let functions = &compiler.runtime.functions;
        let mut is_foreign = |expr: &Expr| {
            if expr.op.collations().iter().any(|it| !it.is_built_in()) {
                return true;
            }
            let Op::Call(call) = &expr.op else { return false };
            call.overload.is_some()
                || !functions
                    .resolve(&call.name, expr.operands.len())
                    .is_ok_and(|it| it.is_built_in())
        };
        let is_serial = |it: &Expr| !it.is_repeatable() || it.contains(&mut is_foreign);
        if threads < 2 || expected_entries < FEWEST_EXPECTED || spec.filter.iter().any(is_serial) {
            return Ok(None);
        }
        let (mut workers, width) = (Vec::new(), spec.output.len());
        for _ in 0..threads {
            let mut context = ExecContext::new(compiler.runtime, 0);
            let reader = ScanReader::compile(&mut compiler.for_worker(&mut context), spec)?;
            workers.push(Worker { reader, context, cursor: Cursor::default(), width });
        }
        let (queue, ready) = (Arc::default(), VecDeque::new());
        Ok(Some(Box::new(ParallelScan {
            workers,
            threads: Vec::new(),
            queue,
            cache_pages: (compiler.runtime.cache_bytes / PAGE_BYTES) as f64,
            is_started: false,
            posted: 0,
            collected: 0,
            ready,
        })))
    }

    /// Whether reading so many entries of `tree`, on so many pages, is worth the threads.
    pub fn is_worthwhile(&self, tree: &Tree, entries: u64, pages: u64) -> bool {
        let missed = (1.0 - self.cache_pages / tree.shape().pages.max(1) as f64).max(0.0);
        let nanos = entries as f64 * ENTRY_NANOS.decode
            + pages as f64 * (CACHED_PAGE_NANOS + missed * READ_PAGE_NANOS);
        !tree.has_long_values() && nanos >= SHORTEST_SHARED_NANOS
    }

    /// Starts the workers on `tree`, of which about `pages` will be read. If a thread cannot be spawned, the
    /// others do its share.
    pub fn start(&mut self, tree: &Tree, pages: u64, cx: &ExecContext) {
        if std::mem::replace(&mut self.is_started, true) {
            return;
        }
        for worker in &mut self.workers {
            worker.context.begin_as_copy_of(cx);
            worker.cursor.attach(tree.clone());
            worker.cursor.part_of(pages);
        }
        for worker in self.workers.split_off(1) {
            let queue = Arc::clone(&self.queue);
            self.threads.extend(parallel::spawn("reader", move || queue.serve(worker)));
        }
    }

    /// Whether another morsel should be posted now.
    pub fn has_room(&self) -> bool {
        ((self.posted - self.collected) as usize) < (self.threads.len() + 1) * MORSELS_FOR_A_THREAD
    }

    pub fn post(&mut self, morsel: Morsel) {
        self.queue.state.lock().waiting.push_back((self.posted, morsel));
        self.posted += 1;
        self.queue.changed.notify_all();
    }

    /// Whether there is nothing to collect until more is posted.
    pub fn is_idle(&self) -> bool {
        self.ready.is_empty() && self.collected == self.posted
    }

    /// Gives the next batch of the oldest morsel, or finishes with that morsel if it has none left.
    pub fn collect(&mut self, out: &mut Batch) -> Result<bool> {
        if self.ready.is_empty() && self.collected < self.posted {
            let mut state = self.queue.state.lock();
            let batches = loop {
                match state.done.remove(&self.collected) {
                    Some(batches) => break batches,
                    None => self.queue.work_or_wait(&mut state, &mut self.workers[0]),
                }
            };
            self.collected += 1;
            self.ready = batches?;
        }
        Ok(self.ready.pop_front().map(|batch| *out = batch).is_some())
    }

    /// Drops what is under way, and waits for the threads to end.
    pub fn stop(&mut self) {
        if !std::mem::take(&mut self.is_started) {
            return;
        }
        let mut state = self.queue.state.lock();
        state.waiting.clear();
        state.is_over = true;
        drop(state);
        self.queue.changed.notify_all();
        self.workers.extend(self.threads.drain(..).filter_map(|thread| thread.join().ok()));
        self.workers.iter_mut().for_each(|worker| {
            worker.reader.entries.clear();
            worker.cursor.detach();
            worker.context.end();
        });
        *self.queue.state.lock() = MorselState::default();
        (self.posted, self.collected) = (0, 0);
        self.ready.clear();
    }

    /// The nodes entered by workers that no thread has at present.
    pub fn node_visits(&self) -> u64 {
        self.workers.iter().map(|worker| worker.cursor.node_visits()).sum()
    }
}

impl Drop for ParallelScan {
    fn drop(&mut self) {
        self.stop();
    }
}

impl MorselQueue {
    fn serve(&self, mut worker: Worker) -> Worker {
        let mut state = self.state.lock();
        while !state.is_over {
            self.work_or_wait(&mut state, &mut worker);
        }
        worker
    }

    fn work_or_wait(&self, state: &mut MutexGuard<'_, MorselState>, worker: &mut Worker) {
        let Some((number, morsel)) = state.waiting.pop_front() else {
            return self.changed.wait(state);
        };
        let read = MutexGuard::unlocked(state, || parallel::catch_panic(|| worker.read(morsel))?);
        state.done.insert(number, read);
        self.changed.notify_all();
    }
}

impl Worker {
    fn read(&mut self, morsel: Morsel) -> Result<VecDeque<Batch>> {
        let mut batches = VecDeque::new();
        match morsel {
            Morsel::Ranks(ranks) => self.read_ranks(ranks, &mut batches)?,
            Morsel::Keys(keys) => self.read_keys(&keys, &mut batches)?,
        }
        self.decode(&mut batches).map(|()| batches)
    }

    fn read_ranks(&mut self, ranks: Range<u64>, batches: &mut VecDeque<Batch>) -> Result<()> {
        self.cursor.seek_rank(ranks.end - 1)?;
        let end = [self.cursor.key(), &[0]].concat();
        self.cursor.expect_scan(Some(&end))?;
        let mut left = (ranks.end - ranks.start) as usize;
        let mut is_at_entry = self.cursor.seek_rank(ranks.start)?;
        while is_at_entry && left > 0 {
            let (slot, len) = (self.cursor.slot(), self.cursor.leaf().len());
            let room = left.min(BATCH_ROWS - self.reader.entries.len);
            let taken = self.reader.entries.take_run(
                &self.cursor,
                slot..len.min(slot + room),
                Direction::Forward,
            )?;
            left -= taken;
            is_at_entry = if slot + taken < len || left == 0 {
                self.cursor.seek_slot(slot + taken)
            } else {
                self.cursor.next_leaf()?
            };
            self.decode_if_full(batches)?;
        }
        Ok(())
    }

    fn read_keys(&mut self, keys: &KeyList, batches: &mut VecDeque<Batch>) -> Result<()> {
        let each = || {
            keys.ends
                .iter()
                .scan(0, |start, &end| Some(&keys.keys[std::mem::replace(start, end)..end]))
        };
        self.cursor.prefetch(each())?;
        for (index, key) in each().enumerate() {
            if self.cursor.find(key)? {
                self.reader.entries.take_one(&self.cursor)?;
                if !keys.probes.is_empty() {
                    self.reader.entries.probes.push(keys.probes.get(index));
                }
                self.decode_if_full(batches)?;
            } else if let Some(table) = &keys.indexed_table {
                return Err(missing_row(table));
            }
        }
        Ok(())
    }

    #[inline]
    fn decode_if_full(&mut self, batches: &mut VecDeque<Batch>) -> Result<()> {
        if self.reader.entries.len >= BATCH_ROWS || self.reader.entries.is_full() {
            self.decode(batches)
        } else {
            Ok(())
        }
    }

    /// The rows are copied out, so that the reader keeps its buffers and sparse batches become full ones.
    fn decode(&mut self, batches: &mut VecDeque<Batch>) -> Result<()> {
        self.context.interrupt.check_rows(self.reader.entries.len)?;
        let columns = self.reader.decode_in_place(&mut self.context)?;
        if let Some((columns, len)) = columns {
            if batches.back().is_none_or(|last| last.len + len > BATCH_ROWS) {
                batches.push_back(Batch::new(self.width));
            }
            batches.back_mut().into_iter().for_each(|last| last.append_columns(&columns, len));
        }
        Ok(())
    }
}
