//! Interrupts work that takes too long.

use std::fmt;
use std::sync::Barrier;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use anyhow::Result;

/// An interrupt that falls between two statements is lost, so it is sent again this often.
const REPEAT_AFTER: Duration = Duration::from_millis(1);

/// The error of work that was interrupted at this limit.
#[derive(Debug)]
pub struct OutOfTime(pub Duration);

impl fmt::Display for OutOfTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "interrupted at the time limit of {:?}", self.0)
    }
}

impl std::error::Error for OutOfTime {}

/// Does `work`, and calls `interrupt` from another thread once it has taken `limit`.
pub fn within<T>(
    limit: Duration,
    interrupt: impl Fn() + Send,
    work: impl FnOnce() -> Result<T>,
) -> Result<T> {
    let (working, ended) = mpsc::channel::<()>();
    let started = &Barrier::new(2);
    thread::scope(|scope| {
        let watcher = scope.spawn(move || {
            let lasts = |time| ended.recv_timeout(time) == Err(RecvTimeoutError::Timeout);
            started.wait();
            let is_late = lasts(limit);
            while is_late && lasts(REPEAT_AFTER) {
                interrupt();
            }
            is_late
        });
        // A thread that is still starting would disturb the timing of short work.
        started.wait();
        let outcome = work();
        drop(working);
        if watcher.join().unwrap_or(false) { Err(OutOfTime(limit).into()) } else { outcome }
    })
}
