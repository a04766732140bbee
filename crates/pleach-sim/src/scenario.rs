//! The kinds of trial, as rounds of sessions and faults.

use std::fmt;

use clap::ValueEnum;
use fastrand::Rng;
use pleach_tree::Durability;

use crate::disk::{DATABASE, Disk, DiskCall, DiskState, FaultEffect};
use crate::history::History;
use crate::lifetime::{SessionEnd, run_session, run_session_with_fault};
use crate::world::World;
use crate::{Checked, EventCounts, SimEvent, Trial, TrialReport};
use crate::{damage, joint};

/// What goes wrong in a trial.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Scenario {
    /// The power is cut, or the process killed, at any call
    Crashes,
    /// A call fails, or the disk fills
    Failures,
    /// Bytes are flipped, writes go astray, files are cut short or mixed up
    Damage,
    /// Commits to several attached files meet crashes and failures
    Attached,
    /// A full-text table meets crashes and failures
    Search,
    /// Snapshots, restores and incremental backups meet crashes and failures, and in every fourth trial damage
    Snapshots,
}

impl Scenario {
    /// How many times its kind of fault has struck.
    pub fn faults_in(self, counts: &EventCounts) -> u64 {
        match self {
            Self::Crashes => counts.of(SimEvent::Kill),
            Self::Failures => counts.of(SimEvent::FailedCall) + counts.of(SimEvent::FullDisk),
            Self::Attached | Self::Search | Self::Snapshots => {
                Self::Crashes.faults_in(counts) + Self::Failures.faults_in(counts)
            }
            Self::Damage => counts.of(SimEvent::Damage),
        }
    }
}

impl fmt::Display for Scenario {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&format!("{self:?}").to_lowercase())
    }
}

pub(crate) fn run(trial: Trial, report: &mut TrialReport) -> Checked {
    let mut random = Rng::with_seed(trial.seed);
    let disk = Disk::new(DiskState::new(random.fork(), trial.dropped_sync));
    let has_snapshots = trial.scenario == Scenario::Snapshots;
    let scenario =
        if has_snapshots && trial.seed % 4 == 3 { Scenario::Damage } else { trial.scenario };
    // With OFF a power cut may do anything, so a trial has either the one or the other.
    let levels: &[_] = match random.u8(..8) {
        0 if scenario != Scenario::Damage => &[Durability::Off, Durability::Full],
        1..=3 => &[Durability::Normal, Durability::Full],
        4 => &[Durability::Normal],
        _ => &[Durability::Full],
    };
    let has_power_cuts = !levels.contains(&Durability::Off);
    let (history, has_search) = (History::default(), trial.scenario == Scenario::Search);
    let (path, backup) = (DATABASE, (scenario == Scenario::Snapshots).then(History::default));
    let world = &mut World {
        random,
        disk,
        path,
        history,
        has_snapshots,
        backup,
        is_damaged: false,
        has_search,
        report,
    };
    let (mut older, mut ledger) = (None, joint::Ledger::default());
    for _ in 0..trial.rounds {
        let durability = levels[world.random.usize(..levels.len())];
        match scenario {
            Scenario::Crashes => crash(world, durability)?,
            Scenario::Search | Scenario::Snapshots if world.random.bool() => {
                crash(world, durability)?
            }
            Scenario::Failures | Scenario::Search | Scenario::Snapshots => fail(world, durability)?,
            Scenario::Damage => {
                damage::round(world, durability, &mut older)?;
                continue;
            }
            Scenario::Attached => {
                ledger.round(world, levels)?;
                continue;
            }
        }
        if has_power_cuts && world.random.u8(..4) > 0 {
            world.report.note("-- the power is cut");
            world.disk.state().lose_power();
            world.history.lose_power();
            world.backup.iter_mut().for_each(History::lose_power);
            world.count(SimEvent::PowerCut);
        }
    }
    match trial.scenario {
        Scenario::Attached => ledger.check_at_last(world),
        _ => run_session(world, Durability::Full, 0).map(drop),
    }
}

fn crash(world: &mut World<'_>, durability: Durability) -> Checked {
    match run_session_with_fault(world, durability, FaultEffect::Stop, &DiskCall::ALL)? {
        (SessionEnd::Unopened, _) => world.count(SimEvent::InterruptedOpen),
        (SessionEnd::Closed, None) => return Ok(()),
        _ => {}
    }
    world.count(SimEvent::Kill);
    Ok(())
}

fn fail(world: &mut World<'_>, durability: Durability) -> Checked {
    let effect =
        [FaultEffect::Fail, FaultEffect::Fail, FaultEffect::Fill, FaultEffect::FillCopying];
    let effect = effect[world.random.usize(..effect.len())];
    match run_session_with_fault(world, durability, effect, &DiskCall::ALL)? {
        (_, None) => {}
        (_, Some(fault)) if effect == FaultEffect::Fail => {
            world.count(SimEvent::FailedCall);
            if fault.call == DiskCall::Temporary {
                world.count(SimEvent::FailedTemporaryFile);
            }
        }
        (_, full) => {
            world.count(SimEvent::FullDisk);
            world.report.note("-- the disk is still full");
            world.disk.state().mend(full);
            if run_session(world, durability, 3)?.0 != SessionEnd::Unopened {
                world.count(SimEvent::OpenOnFullDisk);
            }
        }
    }
    Ok(())
}
