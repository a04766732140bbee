//! Damage to the files: each round takes a sound database one session further, and then damages
//! several copies of it, each in one way.

use pleach_tree::Durability;

use crate::disk::{DATABASE, Disk, DiskCall, DiskState, FaultEffect, LOG};
use crate::history::{History, Loss};
use crate::lifetime::{MOST_STEPS, SessionEnd, run_session, run_session_with_fault};
use crate::world::World;
use crate::{Checked, SimEvent, salvage};

const COPIES: usize = 4;

/// The headers and superblocks are a tiny part of the files, so some flips aim at their starts.
const START_BYTES: usize = 600;

/// `older` is the disk as some earlier round left it.
pub fn round(
    world: &mut World<'_>,
    durability: Durability,
    older: &mut Option<DiskState>,
) -> Checked {
    let steps = world.random.usize(..=MOST_STEPS);
    let (end, _) = run_session(world, durability, steps)?;
    let (disk, history) = (world.disk.state().clone(), world.history.clone());
    for _ in 0..COPIES {
        let excused_before = world.report.counts.of(SimEvent::ExcusedError);
        if let Some(loss) = damage(world, durability, end, older.as_ref())? {
            world.is_damaged = true;
            world.history.allow(loss);
            salvage::check(world)?;
            run_session(world, durability, 5)?;
            world.count(SimEvent::Damage);
            if world.report.counts.of(SimEvent::ExcusedError) > excused_before {
                world.count(SimEvent::ReportedDamage);
            }
        }
        world.report.note("-- the damage is undone");
        *world.disk.state() = disk.clone();
        (world.history, world.is_damaged) = (history.clone(), false);
    }
    if older.is_none() || world.random.bool() {
        *older = Some(disk);
    }
    Ok(())
}

/// Does one kind of damage, and says what it may cost without an error. Gives `None` if the kind
/// that was chosen does not apply.
fn damage(
    world: &mut World<'_>,
    durability: Durability,
    end: SessionEnd,
    older: Option<&DiskState>,
) -> Checked<Option<Loss>> {
    let older = |path| older.and_then(|disk| disk.contents(path));
    let (path, bytes, loss) = match world.random.u8(..12) {
        0..=2 => (DATABASE, flipped(world, DATABASE), Loss::Nothing),
        3 | 4 => (LOG, flipped(world, LOG), Loss::Tail),
        5 => (DATABASE, cut_short(world, DATABASE), Loss::Nothing),
        6 => (LOG, cut_short(world, LOG), Loss::Log),
        7 => (LOG, foreign_log(world)?, Loss::Nothing),
        8 if end == SessionEnd::Closed => (LOG, older(LOG), Loss::Nothing),
        // The log may be as old, and then the two are a sound copy of an earlier time.
        8 => (DATABASE, older(DATABASE), Loss::Log),
        _ => return lead_a_write_astray(world, durability),
    };
    let Some(bytes) = bytes else { return Ok(None) };
    world.report.note(format!("-- {path} is replaced by {} bytes", bytes.len()));
    world.disk.state().replace(path, bytes);
    Ok(Some(loss))
}

fn flipped(world: &mut World<'_>, path: &str) -> Option<Vec<u8>> {
    let mut bytes = world.disk.state().contents(path)?;
    let used = bytes.iter().rposition(|&byte| byte != 0)? + 1;
    let reach = if world.random.u8(..5) == 0 { used.min(START_BYTES) } else { used };
    let position = world.random.usize(..reach);
    bytes[position] ^= world.random.u8(1..);
    world.report.note(format!("-- byte {position} is flipped"));
    Some(bytes)
}

/// One byte stays, because an empty file is an empty database.
fn cut_short(world: &mut World<'_>, path: &str) -> Option<Vec<u8>> {
    let mut bytes = world.disk.state().contents(path).filter(|bytes| bytes.len() > 1)?;
    bytes.truncate(world.random.usize(1..bytes.len()));
    Some(bytes)
}

/// The log that another database leaves, if it leaves one.
fn foreign_log(world: &mut World<'_>) -> Checked<Option<Vec<u8>>> {
    world.report.note("-- another database is made");
    let other = &mut World {
        disk: Disk::new(DiskState::new(world.random.fork(), None)),
        random: world.random.fork(),
        history: History::default(),
        is_damaged: false,
        has_search: false,
        path: DATABASE,
        has_snapshots: false,
        backup: None,
        report: world.report,
    };
    run_session(other, Durability::Full, 3)?;
    Ok(other.disk.state().contents(LOG))
}

fn lead_a_write_astray(world: &mut World<'_>, durability: Durability) -> Checked<Option<Loss>> {
    let (effect, call, loss) = match world.random.u8(..4) {
        0 => (FaultEffect::Lose, DiskCall::WriteDatabase, Loss::Nothing),
        1 => (FaultEffect::Misplace, DiskCall::WriteDatabase, Loss::Nothing),
        2 => (FaultEffect::Lose, DiskCall::WriteLog, Loss::Tail),
        // It may land on any number of the last records.
        _ => (FaultEffect::Misplace, DiskCall::WriteLog, Loss::Log),
    };
    let (_, struck) = run_session_with_fault(world, durability, effect, &[call])?;
    Ok(struck.map(|_| loss))
}
