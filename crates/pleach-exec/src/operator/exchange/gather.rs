//! Runs a pipeline's morsels on several threads, and returns their rows in the order of the morsels.
//!
//! The calling thread is a worker too, whenever the rows that it needs next are not ready. Other threads start
//! once the work that is left is known to pay for them. Workers pause while too many rows wait to be returned.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};
use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_runtime::context::ExecContext;
use pleach_runtime::host::Interrupt;
use pleach_runtime::iterator::{Extent, MorselSizes, Pipeline, Step};
use pleach_runtime::spill::MemoryGrant;
use pleach_tree::parallel::{self, WorkerThread};

use super::worker::{MorselWork, Worker};

/// Each worker's operators get this share of the budget, and so do the rows that wait.
const BUDGET_SHARE: usize = 16;
/// With their shares, so many workers take half as much again as the budget at most.
const MOST_THREADS: usize = 8;
/// How far the workers may be ahead of the caller, for each thread.
const MORSELS_FOR_A_THREAD: u64 = 4;
/// The morsel that is needed next may have so many batches waiting, however full the queue is.
const BATCHES_AT_HEAD: usize = 2;
/// On a busy machine a worker may lose its core for a few milliseconds, so shorter work is not shared.
const SHORTEST_SHARED: Duration = Duration::from_millis(2);
/// How often a caller that waits looks for an interrupt.
const LONGEST_WAIT: Duration = Duration::from_millis(5);

pub(super) struct Gather {
    pipeline: Pipeline,
    own: Worker,
    queue: Arc<MorselQueue>,
    threads: Vec<(Interrupt, WorkerThread<()>)>,
    /// How long the caller has worked alone; None once it has been decided which threads help it.
    time_alone: Option<Duration>,
    pub node_visits: u64,
    _reservation: MemoryGrant,
}

struct MorselQueue {
    state: Mutex<QueueState>,
    /// The caller waits for rows, and the other threads for room.
    has_rows: Condvar,
    has_room: Condvar,
}

struct QueueState {
    /// The morsel whose rows are returned next.
    head: u64,
    /// One for each morsel from `head` on that a worker has taken.
    outputs: VecDeque<MorselOutput>,
    most_outputs: usize,
    /// The morsels from this one on are not wanted.
    end: u64,
    bytes: usize,
    most_bytes: usize,
    width: usize,
    /// Batches that have been used, for their buffers.
    spare: Vec<Batch>,
}

#[derive(Default)]
struct MorselOutput {
    batches: VecDeque<Batch>,
    /// Present once there will be no more batches.
    outcome: Option<Result<MorselWork>>,
    is_callers: bool,
}

fn queued_bytes(batch: &Batch) -> usize {
    batch.capacity().max(batch.size()) + size_of_val(&batch.columns[..]) + size_of::<Batch>()
}

impl Gather {
    pub fn new(pipeline: Pipeline, cx: &ExecContext) -> Result<Gather> {
        let (share, mut reservation) = (cx.budget.limit() / BUDGET_SHARE, cx.budget.reservation());
        let state = QueueState {
            head: 0,
            outputs: VecDeque::new(),
            most_outputs: 1,
            end: pipeline.morsels(),
            bytes: 0,
            most_bytes: if reservation.covers(share) { share } else { share / 2 },
            width: 0,
            spare: Vec::new(),
        };
        let queue = MorselQueue {
            state: Mutex::new(state),
            has_rows: Condvar::new(),
            has_room: Condvar::new(),
        };
        Ok(Gather {
            own: Worker::new(&pipeline, cx, cx.budget.for_worker(share), cx.interrupt.clone())?,
            pipeline,
            queue: Arc::new(queue),
            threads: Vec::new(),
            time_alone: (cx.budget.threads() > 1).then_some(Duration::ZERO),
            node_visits: 0,
            _reservation: reservation,
        })
    }

    pub fn extent(&self) -> Extent {
        self.pipeline.extent
    }

    /// Gives the next batch, or nothing at the end of each morsel.
    pub fn step(&mut self, cx: &mut ExecContext, out: &mut Batch) -> Result<Step> {
        let queue = Arc::clone(&self.queue);
        let mut state = queue.state.lock();
        state.width = out.columns.len();
        while state.head < state.end {
            if let Some(step) = self.collect(&mut state, cx, out)? {
                return Ok(step);
            }
            if self.is_time_for_threads(&state, cx) {
                self.start_threads(&mut state, cx)?;
            }
            let started = self.time_alone.map(|_| Instant::now());
            if !queue.work(&mut state, &mut self.own, true) {
                queue.has_rows.wait_for(&mut state, LONGEST_WAIT);
                MutexGuard::unlocked(&mut state, || cx.interrupt.check())?;
            }
            self.time_alone =
                self.time_alone.zip(started).map(|(time, started)| time + started.elapsed());
        }
        Ok(Step::End)
    }

    /// Takes what is ready of the first morsel.
    fn collect(
        &mut self,
        state: &mut MutexGuard<'_, QueueState>,
        cx: &mut ExecContext,
        out: &mut Batch,
    ) -> Result<Option<Step>> {
        let Some(first) = state.outputs.front_mut() else { return Ok(None) };
        if let Some(mut batch) = first.batches.pop_front() {
            let is_emptied = first.batches.is_empty();
            cx.note_batch(batch.capacity());
            state.bytes -= queued_bytes(&batch);
            // Waking a thread costs as much as a batch does, so it waits for room for many.
            if is_emptied || state.bytes <= state.most_bytes / 2 {
                self.queue.has_room.notify_all();
            }
            std::mem::swap(out, &mut batch);
            batch.clear();
            state.spare.push(batch);
            return Ok(Some(Step::Rows));
        }
        let Some(outcome) = first.outcome.take() else { return Ok(None) };
        let is_callers = first.is_callers;
        state.outputs.pop_front();
        state.head += 1;
        if state.outputs.len() <= state.most_outputs / 2 || state.bytes >= state.most_bytes {
            self.queue.has_room.notify_all();
        }
        let MorselWork { work, node_visits } = outcome?;
        self.node_visits += node_visits;
        cx.add_work(work);
        let unreported = if is_callers { 0 } else { work.entries as usize };
        MutexGuard::unlocked(state, || cx.interrupt.check_rows(unreported))?;
        Ok(Some(Step::Nothing))
    }

    fn is_time_for_threads(&self, state: &QueueState, cx: &ExecContext) -> bool {
        self.time_alone.is_some_and(|time| {
            let (taken, left) =
                (state.first_untaken(), state.end.saturating_sub(state.first_untaken()));
            left >= MorselSizes::USUAL_MORSELS / 2
                || cx.budget.morsel_rows().is_some()
                || time * left as u32 >= SHORTEST_SHARED * taken.max(1) as u32
        })
    }

    /// If the system refuses a thread, the others do its share.
    fn start_threads(&mut self, state: &mut QueueState, cx: &ExecContext) -> Result<()> {
        self.time_alone = None;
        let left = state.end.saturating_sub(state.first_untaken());
        let count = (cx.budget.threads().min(MOST_THREADS) as u64 - 1).min(left);
        state.most_outputs = ((count + 1) * MORSELS_FOR_A_THREAD) as usize;
        for _ in 0..count {
            let (like, interrupt) = (&self.own.context, Interrupt::default());
            let budget = cx.budget.for_worker(like.budget.limit());
            let worker = Worker::new(&self.pipeline, like, budget, interrupt.clone())?;
            let queue = Arc::clone(&self.queue);
            let thread = parallel::spawn("worker", move || queue.serve(worker));
            self.threads.extend(thread.map(|thread| (interrupt, thread)));
        }
        Ok(())
    }

    /// Gives up all morsels but the one whose rows are being returned. What has been done of them is dropped,
    /// since that depends on the threads.
    pub fn give_up_rest(&mut self) -> Option<Pipeline> {
        (self.extent() == Extent::Rest).then(|| self.give_up_from(1)).flatten()
    }

    /// Between two morsels: gives up all that are left, if a join has published a runtime filter that the
    /// workers lack.
    pub fn restart_for_new_filters(&mut self, cx: &ExecContext) -> Option<Pipeline> {
        let published = |cx: &ExecContext| cx.runtime_filters.iter().flatten().count();
        (published(cx) > published(&self.own.context)).then(|| self.give_up_from(0)).flatten()
    }

    fn give_up_from(&mut self, ahead: u64) -> Option<Pipeline> {
        let mut state = self.queue.state.lock();
        let first = state.head + ahead;
        state.end = state.end.min(first);
        self.pipeline.split_off(first)
    }
}

impl Drop for Gather {
    fn drop(&mut self) {
        self.queue.state.lock().end = 0;
        self.queue.has_room.notify_all();
        self.threads.iter().for_each(|(interrupt, _)| interrupt.raise());
        self.threads.drain(..).for_each(|(_, thread)| drop(thread.join()));
    }
}

impl QueueState {
    fn first_untaken(&self) -> u64 {
        self.head + self.outputs.len() as u64
    }

    fn has_room_for(&self, morsel: u64) -> bool {
        let waiting_at_head = self.outputs.front().map_or(0, |first| first.batches.len());
        morsel < self.end
            && morsel - self.head < self.most_outputs as u64
            && (self.bytes < self.most_bytes
                || (morsel == self.head && waiting_at_head < BATCHES_AT_HEAD))
    }
}

impl MorselQueue {
    fn serve(&self, mut worker: Worker) {
        let mut state = self.state.lock();
        while worker.morsel.unwrap_or(state.first_untaken()) < state.end {
            if !self.work(&mut state, &mut worker, false) {
                self.has_room.wait(&mut state);
            }
        }
    }

    /// Has `worker` make one batch of its morsel, or of the next one. Returns false if there is no room for that.
    fn work(
        &self,
        state: &mut MutexGuard<'_, QueueState>,
        worker: &mut Worker,
        is_callers: bool,
    ) -> bool {
        let morsel = worker.morsel.unwrap_or(state.first_untaken());
        if !state.has_room_for(morsel) {
            return false;
        }
        if worker.morsel.replace(morsel).is_none() {
            state.outputs.push_back(MorselOutput { is_callers, ..MorselOutput::default() });
        }
        let mut batch = state.spare.pop().unwrap_or_else(|| Batch::new(state.width));
        let outcome =
            MutexGuard::unlocked(state, || worker.advance(morsel, &mut batch)).transpose();
        let place = (morsel - state.head) as usize;
        if outcome.is_none() {
            state.bytes += queued_bytes(&batch);
            state.outputs[place].batches.push_back(batch);
        } else {
            state.spare.push(batch);
        }
        if let Some(Err(_)) = outcome {
            state.end = state.end.min(morsel + 1);
        }
        state.outputs[place].outcome = outcome;
        if place == 0 {
            self.has_rows.notify_one();
        }
        true
    }
}
