//! Runs SQL on Pleach over a simulated disk that loses power, fails and rots.
//!
//! A [`Trial`] is a [`Scenario`] and a seed, and always runs the same way. It is a series of
//! sessions on one database, each of which opens it, works, and closes or dies. `change` makes the
//! statements, `model` says what they should do, and `query` compares the two. `history` knows which
//! of the model's states the database may come back in, given what was acknowledged and what has
//! happened to the `disk`. `joint` runs trials on several
//! databases. `docs/durability.md` states the promises that are checked.

#![forbid(unsafe_code)]

mod change;
mod damage;
mod disk;
mod events;
mod history;
mod joint;
mod lifetime;
mod model;
mod query;
mod salvage;
mod scenario;
mod search;
mod session;
mod world;

use std::thread;

pub use events::{EventCounts, SimEvent};
pub use scenario::Scenario;

/// One repeatable run.
#[derive(Clone, Copy, Debug)]
pub struct Trial {
    /// What goes wrong.
    pub scenario: Scenario,
    /// What decides everything else.
    pub seed: u64,
    /// How many times something goes wrong. Fewer rounds are the start of the same run.
    pub rounds: usize,
    /// The number of a sync that is acknowledged and not done. No database survives such a disk, so
    /// this shows that the simulator can fail.
    pub dropped_sync: Option<u64>,
}

/// A broken promise. It prints with the command that replays it.
#[derive(Debug, thiserror::Error)]
#[error("{violation}\n  replay with: pleach-sim {} --trace", trial.arguments())]
pub struct TrialFailure {
    /// The trial that found it.
    pub trial: Trial,
    /// What was wrong.
    pub violation: String,
    /// The statements and faults that led to it.
    pub trace: Vec<String>,
}

/// What a trial that passed has done.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct TrialReport {
    /// How often each thing happened.
    pub counts: EventCounts,
    /// The statements and faults, in order.
    pub trace: Vec<String>,
}

/// The outcome of a check. The error says which promise was broken.
type Checked<T = ()> = Result<T, String>;

impl Trial {
    /// Enough rounds that one fault meets what another has left.
    pub const USUAL_ROUNDS: usize = 12;

    /// The trial of this seed, on a disk whose syncs are honest.
    pub fn new(scenario: Scenario, seed: u64) -> Self {
        Self { scenario, seed, rounds: Self::USUAL_ROUNDS, dropped_sync: None }
    }

    /// Runs on a thread of its own, so that a panic is a failure like any other, and so that nothing
    /// that the engine keeps for each thread carries over from another trial.
    pub fn run(self) -> Result<TrialReport, TrialFailure> {
        let mut report = TrialReport::default();
        let outcome =
            thread::scope(|scope| scope.spawn(|| scenario::run(self, &mut report)).join());
        match outcome.unwrap_or_else(|_| Err("a panic".to_owned())) {
            Ok(()) => Ok(report),
            Err(violation) => Err(TrialFailure { trial: self, violation, trace: report.trace }),
        }
    }

    fn arguments(&self) -> String {
        let Self { scenario, seed, rounds, dropped_sync } = self;
        let dropped = dropped_sync.map_or(String::new(), |number| format!(" --drop-sync {number}"));
        format!("--scenario {scenario} --seeds {seed} --rounds {rounds}{dropped}")
    }
}

impl TrialReport {
    fn note(&mut self, line: impl Into<String>) {
        self.trace.push(line.into());
    }
}
