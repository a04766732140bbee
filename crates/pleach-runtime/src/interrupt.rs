//! What stops a running statement: a flag that another thread raises, the progress handler, or a
//! check for signals.
//!
//! Operators report their work in *steps*, each about one instruction of SQLite's virtual machine.
//! The handler is called once for every so many, and only on the thread that runs the statement.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::thread::{self, ThreadId};

use parking_lot::Mutex;
use pleach_access::{Cause, Result};

use crate::callback::CallbackSlot;

/// The steps that a row takes in a scan or a join.
pub const STEPS_FOR_A_ROW: u64 = 4;
/// The steps of other work between two checks, such as changing a row or starting a statement.
pub const STEPS_FOR_A_CHECK: u64 = 10;

/// Returns true to stop the statement.
pub type ProgressHandler = dyn FnMut() -> bool + Send;

/// For a language whose signal handlers run only when they are asked for. Each thread that works on
/// the statement calls it with its steps since the last call. Returns true to stop the statement.
pub type SignalCheck = fn(u64) -> bool;

#[derive(Clone, Default)]
pub struct Interrupt(Arc<InterruptState>);

#[derive(Default)]
struct InterruptState {
    is_raised: AtomicBool,
    /// Whether there is a handler or a check for signals.
    counts_steps: AtomicBool,
    signal_check: OnceLock<SignalCheck>,
    handler: CallbackSlot<ProgressHandler>,
    /// The steps from one call of the handler to the next, and those taken since the last.
    period: AtomicU64,
    steps: AtomicU64,
    /// Whether the handler has said to stop. It is kept because the planner ignores errors.
    has_stopped: AtomicBool,
    caller: Mutex<Option<ThreadId>>,
}

impl Interrupt {
    pub fn raise(&self) {
        self.0.is_raised.store(true, Relaxed);
    }

    pub fn clear(&self) {
        self.0.is_raised.store(false, Relaxed);
    }

    pub fn is_raised(&self) -> bool {
        self.0.is_raised.load(Relaxed)
    }

    pub fn set_handler(&self, period: u64, handler: Option<Box<ProgressHandler>>) {
        self.0.period.store(period.max(1), Relaxed);
        self.0
            .counts_steps
            .store(handler.is_some() || self.0.signal_check.get().is_some(), Relaxed);
        self.0.handler.set(handler);
    }

    /// The first that is set stays.
    pub fn set_signal_check(&self, check: SignalCheck) {
        self.0.signal_check.get_or_init(|| check);
        self.0.counts_steps.store(true, Relaxed);
    }

    /// Whether a signal has stopped this thread's statement.
    pub fn is_signalled(&self) -> bool {
        self.0.signal_check.get().is_some_and(|check| check(0))
    }

    /// Has the handler called on this thread, for work that is about to start or go on.
    pub fn attend(&self) {
        if self.0.handler.is_set() {
            self.0.has_stopped.store(false, Relaxed);
            *self.0.caller.lock() = Some(thread::current().id());
        }
    }

    /// Counts the steps from zero, for a new statement.
    pub fn restart(&self) {
        self.0.steps.store(0, Relaxed);
    }

    #[inline]
    pub fn check(&self) -> Result<()> {
        self.advance(STEPS_FOR_A_CHECK)
    }

    /// As [`Interrupt::check`], for work on so many rows.
    #[inline]
    pub fn check_rows(&self, rows: usize) -> Result<()> {
        self.advance(rows as u64 * STEPS_FOR_A_ROW)
    }

    #[inline]
    fn advance(&self, steps: u64) -> Result<()> {
        if self.is_raised() | self.0.counts_steps.load(Relaxed) {
            self.consult(steps)
        } else {
            Ok(())
        }
    }

    #[cold]
    fn consult(&self, steps: u64) -> Result<()> {
        let state = &*self.0;
        if self.is_raised() || state.signal_check.get().is_some_and(|check| check(steps)) {
            return Err(Cause::Interrupted.into());
        } else if !state.handler.is_set() {
            return Ok(());
        }
        let is_due = || state.steps.load(Relaxed) >= state.period.load(Relaxed);
        let must_stop = || self.is_raised() || state.has_stopped.load(Relaxed);
        state.steps.fetch_add(steps, Relaxed);
        if is_due() && *state.caller.lock() == Some(thread::current().id()) {
            while is_due() && !must_stop() {
                state.steps.fetch_sub(state.period.load(Relaxed), Relaxed);
                let Some(stops) = state.handler.call(|handler| handler()) else { break };
                state.has_stopped.store(stops, Relaxed);
            }
        }
        if must_stop() { Err(Cause::Interrupted.into()) } else { Ok(()) }
    }
}
