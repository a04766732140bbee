//! Signs of progress on standard error, when that is a terminal and the work turns out to be long.
//!
//! A pass of known length, as in an index build or a check, gets a bar that fills. Other work gets a moving one with
//! the time so far. One thread watches all statements: a script of a million short ones pays a lock for each.

use std::io::{self, IsTerminal};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};
use parking_lot::Mutex;
use pleach::{Connection, Pass, ProgressHandle};
use pleach_files::Watcher;

use super::{CtrlC, escape_controls};

/// Work that ends sooner shows nothing.
const PATIENCE: Duration = Duration::from_millis(500);
const FRAME: Duration = Duration::from_millis(100);
const SWEEP: [&str; 9] = [
    "[==    ]", "[ ==   ]", "[  ==  ]", "[   == ]", "[    ==]", "[   == ]", "[  ==  ]", "[ ==   ]",
    "",
];

/// A shorter file is read before a bar could be seen.
const BAR_FROM_BYTES: u64 = 4 << 20;

struct Work {
    since: Instant,
    progress: ProgressHandle,
    bar: Option<ProgressBar>,
}

type CurrentWork = Mutex<Option<Work>>;

pub struct Activity(Arc<CurrentWork>);

/// A running statement. Dropping it takes the bar off the screen.
pub struct Busy(Arc<CurrentWork>);

/// Shows a bar for each pass over a data file, and ends the pass at Ctrl-C.
pub struct FileProgress(pub CtrlC);

impl Activity {
    pub fn new() -> Self {
        let state = Arc::new(CurrentWork::default());
        if io::stderr().is_terminal() {
            let watched = Arc::downgrade(&state);
            thread::spawn(move || watch(&watched));
        }
        Self(state)
    }

    pub fn begin(&self, connection: &Connection) -> Busy {
        let progress = connection.get_progress_handle();
        *self.0.lock() = Some(Work { since: Instant::now(), progress, bar: None });
        Busy(Arc::clone(&self.0))
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        if let Some(bar) = self.0.lock().take().and_then(|work| work.bar) {
            bar.finish_and_clear();
        }
    }
}

fn watch(state: &Weak<CurrentWork>) {
    while let Some(state) = state.upgrade() {
        thread::sleep(FRAME);
        if let Some(work) = state.lock().as_mut().filter(|work| work.since.elapsed() >= PATIENCE) {
            work.draw();
        }
    }
}

impl Work {
    fn draw(&mut self) {
        let elapsed = self.since.elapsed();
        let bar = self.bar.get_or_insert_with(|| ProgressBar::no_length().with_elapsed(elapsed));
        match self.progress.current() {
            Some(Pass { label, done, total, .. }) => {
                bar.set_style(style("{msg} [{wide_bar}] {human_pos} of {human_len}, {elapsed}"));
                bar.update(|state| {
                    state.set_len(total);
                    state.set_pos(done);
                });
                bar.set_message(escape_controls(&label));
            }
            None => {
                bar.set_style(style("{spinner} working, {elapsed}").tick_strings(&SWEEP));
                bar.tick();
            }
        }
    }
}

impl Watcher for FileProgress {
    /// The bar leaves the screen when it is dropped.
    fn begin(&self, label: &'static str, bytes: u64) -> Box<dyn Fn(u64) -> Result<()> + '_> {
        let bar = (bytes >= BAR_FROM_BYTES).then(|| {
            let style = style("{msg} [{wide_bar}] {bytes} of {total_bytes}, {eta} left");
            ProgressBar::new(bytes).with_style(style).with_message(label)
        });
        Box::new(move |done| {
            bar.iter().for_each(|bar| bar.set_position(done));
            self.0.check()
        })
    }
}

/// A bar for work that has no unit worth showing. It leaves the screen when it is dropped.
pub fn share_progress() -> ProgressBar {
    let bar = ProgressBar::new(1).with_style(style("{msg:32!} [{wide_bar}] {percent}%, {elapsed}"));
    bar.enable_steady_tick(FRAME);
    bar
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template)
        .unwrap_or_else(|_| ProgressStyle::default_bar())
        .progress_chars("=> ")
}
