//! Ctrl-C, and any other signal whose handler raises an exception.
//!
//! Python runs a handler only when it is asked to, with the GIL. So the engine reports its steps here,
//! and a few times a second the thread takes the GIL and asks. An exception stops the statement, and
//! waits until the call that ran the statement can raise it.

use std::cell::Cell;
use std::time::{Duration, Instant};

use pyo3::prelude::*;

/// Reading the clock costs about as much as ten steps.
const STEPS_BETWEEN_CLOCK_READS: u64 = 1000;
/// Getting the GIL from a busy thread takes 5 ms, which should be a small part of this.
const TIME_BETWEEN_CHECKS: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, PartialEq, Eq)]
enum ThreadState {
    /// One of the engine's workers, which must not take the GIL.
    Worker,
    Caller,
    /// A caller whose exception is waiting.
    Stopped,
}

struct Watch {
    state: Cell<ThreadState>,
    steps: Cell<u64>,
    last_check: Cell<Option<Instant>>,
}

thread_local! {
    static WATCH: Watch = const {
        Watch { state: Cell::new(ThreadState::Worker), steps: Cell::new(0), last_check: Cell::new(None) }
    };
    static EXCEPTION: Cell<Option<PyErr>> = const { Cell::new(None) };
}

/// Runs `work`, and fails with the exception that has stopped it, if one has.
#[inline]
pub fn watching<T>(work: impl FnOnce() -> T) -> PyResult<T> {
    WATCH.with(|watch| {
        if watch.state.get() == ThreadState::Worker {
            watch.state.set(ThreadState::Caller);
        }
        let result = work();
        match watch.state.replace(ThreadState::Caller) {
            ThreadState::Stopped => EXCEPTION.take().map_or(Ok(result), Err),
            _ => Ok(result),
        }
    })
}

/// Stops this thread's statement, whose caller then raises `exception`.
pub fn stop_with(exception: PyErr) {
    EXCEPTION.set(Some(exception));
    WATCH.with(|watch| watch.state.set(ThreadState::Stopped));
}

/// What the engine calls as it works. Returns true to stop the statement.
pub fn check(steps: u64) -> bool {
    WATCH.with(|watch| {
        watch.steps.update(|earlier| earlier + steps);
        if watch.steps.get() >= STEPS_BETWEEN_CLOCK_READS {
            watch.steps.set(0);
            run_handlers_if_due(watch);
        }
        watch.state.get() == ThreadState::Stopped
    })
}

/// As [`check`], for work that is not counted in steps.
pub fn check_now() -> bool {
    check(STEPS_BETWEEN_CLOCK_READS)
}

#[cold]
fn run_handlers_if_due(watch: &Watch) {
    let is_due = watch.last_check.get().is_none_or(|it| it.elapsed() >= TIME_BETWEEN_CHECKS);
    if is_due && watch.state.get() == ThreadState::Caller {
        if let Some(Err(exception)) = Python::try_attach(|py| py.check_signals()) {
            stop_with(exception);
        }
        watch.last_check.set(Some(Instant::now()));
    }
}
