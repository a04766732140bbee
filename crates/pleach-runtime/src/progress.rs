//! The progress of a long statement, which another thread can read and display.

use std::sync::Arc;

use parking_lot::Mutex;

/// One pass over a known number of rows or entries.
#[derive(Clone, Debug)]
pub struct Pass {
    pub label: String,
    pub done: u64,
    pub total: u64,
}

/// The pass that a connection is making, if it is making one.
#[derive(Clone, Debug, Default)]
pub struct Progress(Arc<Mutex<Option<Pass>>>);

/// Counts for a pass, which ends when this is dropped.
pub struct Meter {
    progress: Progress,
    unreported: u64,
}

impl Progress {
    pub fn current(&self) -> Option<Pass> {
        self.0.lock().clone()
    }

    pub fn begin(&self, label: String, total: u64) -> Meter {
        *self.0.lock() = Some(Pass { label, done: 0, total });
        Meter { progress: self.clone(), unreported: 0 }
    }
}

impl Meter {
    #[inline]
    pub fn advance(&mut self, steps: usize) {
        /// So many steps share the cost of one lock.
        const STEPS_PER_REPORT: u64 = 1024;
        self.unreported += steps as u64;
        if self.unreported >= STEPS_PER_REPORT
            && let Some(pass) = &mut *self.progress.0.lock()
        {
            pass.done = pass.total.min(pass.done + std::mem::take(&mut self.unreported));
        }
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        *self.progress.0.lock() = None;
    }
}
