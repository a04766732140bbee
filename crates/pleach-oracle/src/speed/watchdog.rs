//! Interrupts a connection's statement when its time is up.
//!
//! The thread counts down in ticks, and is not woken when a statement starts, so it does not disturb short ones.

use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

/// An interrupt may come up to two of these late.
const TICK: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, PartialEq)]
enum Countdown {
    Idle,
    Left(Duration),
    Expired,
}

/// Its thread ends when it is dropped.
pub struct Watchdog(Arc<Mutex<Countdown>>);

impl Watchdog {
    pub fn new(interrupt: Box<dyn Fn() + Send>) -> Self {
        let watchdog = Self(Arc::new(Mutex::new(Countdown::Idle)));
        let watched = Arc::downgrade(&watchdog.0);
        thread::spawn(move || {
            while let Some(countdown) = watched.upgrade() {
                // The lock is held meanwhile, so that the interrupt cannot reach a later statement.
                if let Ok(mut countdown) = countdown.lock() {
                    match *countdown {
                        Countdown::Idle => {}
                        Countdown::Left(Duration::ZERO) | Countdown::Expired => {
                            *countdown = Countdown::Expired;
                            interrupt();
                        }
                        Countdown::Left(time) => {
                            *countdown = Countdown::Left(time.saturating_sub(TICK))
                        }
                    }
                }
                thread::sleep(TICK);
            }
        });
        watchdog
    }

    /// Does `work`. Gives its result, unless it was interrupted, and the time that it took.
    pub fn time<T>(&self, limit: Duration, work: impl FnOnce() -> T) -> (Option<T>, Duration) {
        self.replace(Countdown::Left(limit));
        let started = Instant::now();
        let (result, time) = (work(), started.elapsed());
        ((self.replace(Countdown::Idle) != Countdown::Expired).then_some(result), time)
    }

    fn replace(&self, countdown: Countdown) -> Countdown {
        std::mem::replace(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner), countdown)
    }
}
