//! The engine's ways to run work on other threads.
//!
//! [`spawn`] starts one named worker, [`map`] shares a few large items among workers, and a
//! `BackgroundWriter` applies one batch of changes while its caller computes the next.
//!
//! Three rules hold for all of them. A panic in a worker becomes [`Error::Internal`] for the
//! caller, through [`catch_panic`]. If the system refuses a thread, the caller does the work
//! itself. And threads live only as long as their work, so a program that embeds us keeps no pool
//! of ours.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::{Builder, JoinHandle};

use parking_lot::Mutex;
use pleach_storage::{Error, Result};

/// Runs work that may be given to another thread. A panic in it becomes [`Error::Internal`].
pub fn catch_panic<T>(work: impl FnOnce() -> T) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or_else(|| panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        Error::Internal(format!("a worker panicked: {text}").into())
    })
}

/// A thread that [`spawn`] has started. It runs on if this is dropped.
#[derive(Debug)]
pub struct WorkerThread<T>(JoinHandle<Result<T>>);

impl<T> WorkerThread<T> {
    /// Waits for the thread to end, and returns what its work returned.
    pub fn join(self) -> Result<T> {
        self.0.join().unwrap_or_else(|_| Err(Error::Internal("a worker panicked".into())))
    }
}

/// Runs `work` on a new thread named `pleach-{role}`. Returns `None` if the system refuses one.
pub fn spawn<T: Send + 'static>(
    role: &str,
    work: impl FnOnce() -> T + Send + 'static,
) -> Option<WorkerThread<T>> {
    builder(role).spawn(|| catch_panic(work)).ok().map(WorkerThread)
}

fn builder(role: &str) -> Builder {
    Builder::new().name(format!("pleach-{role}"))
}

/// Gives each of `items` to `work`, on up to `threads` threads, and returns the results in the same
/// order. The caller's thread is one of them.
pub fn map<T: Send, R: Send>(
    threads: usize,
    items: Vec<T>,
    work: impl Fn(T) -> R + Sync,
) -> Result<Vec<R>> {
    let new_threads = threads.min(items.len()).saturating_sub(1);
    let (waiting, results) = (Mutex::new(items.into_iter().enumerate()), Mutex::new(Vec::new()));
    let worker = || {
        while let Some((place, item)) = { waiting.lock().next() } {
            let result = catch_panic(|| work(item));
            results.lock().push((place, result));
        }
    };
    std::thread::scope(|scope| {
        (0..new_threads).for_each(|_| drop(builder("worker").spawn_scoped(scope, worker)));
        worker();
    });
    let mut results = results.into_inner();
    results.sort_by_key(|(place, _)| *place);
    results.into_iter().map(|(_, result)| result).collect()
}

/// A thread that applies one batch of changes while its caller computes the next.
///
/// The state that is being changed goes to the thread with each batch, and comes back with the
/// outcome recorded in it. So only one thread has the state at any time, and it needs no lock.
pub struct BackgroundWriter<State, Batch> {
    jobs: SyncSender<(State, Batch)>,
    /// In a mutex only so that its owner is `Sync`.
    returned: Mutex<Receiver<State>>,
    thread: WorkerThread<()>,
}

impl<State: Send + 'static, Batch: Send + 'static> BackgroundWriter<State, Batch> {
    /// Starts a thread that calls `apply` for each batch, and `abort` if that panics. Returns
    /// `None` if the system refuses a thread.
    pub fn start(apply: fn(&mut State, Batch), abort: fn(&mut State, Error)) -> Option<Self> {
        let ((jobs, incoming), (done, returned)) = (sync_channel(1), sync_channel(1));
        let thread = spawn("writer", move || {
            for (mut state, batch) in incoming {
                if let Err(error) = catch_panic(|| apply(&mut state, batch)) {
                    abort(&mut state, error);
                }
                done.send(state).ok();
            }
        })?;
        Some(Self { jobs, returned: Mutex::new(returned), thread })
    }

    pub fn submit(&self, state: State, batch: Batch) {
        self.jobs.send((state, batch)).expect("the thread runs until it is stopped");
    }

    /// Waits for the batch that was submitted, and returns the state.
    #[cold]
    pub fn wait(&mut self) -> State {
        self.returned.get_mut().recv().expect("the thread returns every state that it is given")
    }

    pub fn stop(self) {
        drop(self.jobs);
        self.thread.join().ok();
    }
}
