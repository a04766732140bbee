//! The queue in which this process's threads wait for the write lock, first come first served.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use pleach_storage::{Error, Result};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Holder {
    #[default]
    Nobody,
    Transaction,
    /// A step of maintenance, which is short. A waiter's timeout does not run out during one.
    Maintenance,
}

#[derive(Default)]
struct QueueState {
    holder: Holder,
    /// Each waiter has its own condition variable, so that only the first is woken.
    waiters: VecDeque<Arc<Condvar>>,
}

#[derive(Default)]
pub(super) struct WriterQueue(Mutex<QueueState>);

impl WriterQueue {
    /// Enters for a transaction, and returns what is left of `timeout`.
    #[inline]
    pub fn enter(&self, timeout: Duration) -> Result<Duration> {
        if self.try_enter(Holder::Transaction) { Ok(timeout) } else { self.wait(timeout) }
    }

    /// Enters if nobody is inside or waiting.
    #[inline]
    pub fn try_enter(&self, holder: Holder) -> bool {
        let mut queue = self.0.lock();
        let is_free = queue.holder == Holder::Nobody && queue.waiters.is_empty();
        if is_free {
            queue.holder = holder;
        }
        is_free
    }

    #[cold]
    fn wait(&self, timeout: Duration) -> Result<Duration> {
        let (start, me, mut queue) = (Instant::now(), Arc::new(Condvar::new()), self.0.lock());
        queue.waiters.push_back(me.clone());
        loop {
            let is_first = queue.waiters.front().is_some_and(|first| Arc::ptr_eq(first, &me));
            let left = timeout.saturating_sub(start.elapsed());
            match queue.holder {
                Holder::Nobody if is_first => {
                    queue.waiters.pop_front();
                    queue.holder = Holder::Transaction;
                    return Ok(left);
                }
                Holder::Maintenance if is_first => me.wait(&mut queue),
                _ if !left.is_zero() => drop(me.wait_for(&mut queue, left)),
                _ => {
                    queue.waiters.retain(|waiter| !Arc::ptr_eq(waiter, &me));
                    return Err(Error::Busy);
                }
            }
        }
    }

    #[inline]
    pub fn leave(&self) {
        let mut queue = self.0.lock();
        queue.holder = Holder::Nobody;
        queue.waiters.front().map(|first| first.notify_one());
    }
}
