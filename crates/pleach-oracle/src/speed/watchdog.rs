//! Interrupts a connection's statement when its time is up.
//!
//! The thread wakes by the clock, and not when a statement starts, so that it does not disturb the timing of short ones.

use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

/// How late an interrupt may come.
const TICK: Duration = Duration::from_millis(10);

/// Holds the deadline. Its thread ends when it is dropped.
pub struct Watchdog(Arc<Mutex<Option<Instant>>>);

impl Watchdog {
    pub fn new(interrupt: Box<dyn Fn() + Send>) -> Self {
        let watchdog = Self(Arc::default());
        let watched = Arc::downgrade(&watchdog.0);
        thread::spawn(move || {
            while let Some(deadline) = watched.upgrade() {
                // The lock is held meanwhile, so that the interrupt cannot reach a later statement.
                if let Ok(deadline) = deadline.lock()
                    && deadline.is_some_and(|deadline| deadline < Instant::now())
                {
                    interrupt();
                }
                thread::sleep(TICK);
            }
        });
        watchdog
    }

    /// Does `work`, and gives its result with the time that it took.
    pub fn time<T>(&self, limit: Duration, work: impl FnOnce() -> T) -> (T, Duration) {
        let set = |deadline| *self.0.lock().unwrap_or_else(PoisonError::into_inner) = deadline;
        set(Some(Instant::now() + limit));
        let started = Instant::now();
        let timed = (work(), started.elapsed());
        set(None);
        timed
    }
}
