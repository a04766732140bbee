//! Signs of progress on standard error, when that is a terminal and the work turns out to be long.
//!
//! A statement cannot say how far it has come, so it gets a moving bar with the time so far. One thread watches all
//! statements: a script of a million short ones pays a lock for each and no more.

use std::io::{self, IsTerminal};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use parking_lot::Mutex;

/// Work that ends sooner shows nothing.
const PATIENCE: Duration = Duration::from_millis(500);
const FRAME: Duration = Duration::from_millis(100);
const SWEEP: [&str; 9] = [
    "[==    ]", "[ ==   ]", "[  ==  ]", "[   == ]", "[    ==]", "[   == ]", "[  ==  ]", "[ ==   ]",
    "",
];

enum State {
    Idle,
    Running(Instant),
    Shown(ProgressBar),
}

pub struct Activity(Arc<Mutex<State>>);

/// A running statement. Dropping it takes the bar off the screen.
pub struct Busy(Arc<Mutex<State>>);

impl Activity {
    pub fn new() -> Self {
        let state = Arc::new(Mutex::new(State::Idle));
        if io::stderr().is_terminal() {
            let watched = Arc::downgrade(&state);
            thread::spawn(move || watch(&watched));
        }
        Self(state)
    }

    pub fn begin(&self) -> Busy {
        *self.0.lock() = State::Running(Instant::now());
        Busy(Arc::clone(&self.0))
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        if let State::Shown(bar) = std::mem::replace(&mut *self.0.lock(), State::Idle) {
            bar.finish_and_clear();
        }
    }
}

fn watch(state: &Weak<Mutex<State>>) {
    while let Some(state) = state.upgrade() {
        thread::sleep(FRAME);
        let mut state = state.lock();
        match &*state {
            State::Running(since) if since.elapsed() >= PATIENCE => {
                let style = style("{spinner} working, {elapsed}").tick_strings(&SWEEP);
                *state = State::Shown(
                    ProgressBar::new_spinner().with_style(style).with_elapsed(since.elapsed()),
                );
            }
            State::Shown(bar) => bar.tick(),
            _ => {}
        }
    }
}

/// A bar for reading `length` bytes. It leaves the screen when it is dropped.
pub fn byte_progress(label: &'static str, length: u64) -> ProgressBar {
    ProgressBar::new(length)
        .with_style(
            style("{msg} [{wide_bar}] {bytes} of {total_bytes}, {eta} left").progress_chars("=> "),
        )
        .with_message(label)
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar())
}
