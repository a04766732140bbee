//! What a reader can ask about stored snapshots: which one stands for a time, what space each holds,
//! and whether they are sound. A [`Transaction`](crate::Transaction) takes, drops and restores them.

mod verify;

use std::time::{SystemTime, UNIX_EPOCH};

use pleach_storage::{Result, RunMap, SnapshotId, SnapshotList};
use pleach_tree::tree::Version;

pub use verify::verify;

/// A state of a store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// The one that a stored snapshot has.
    Stored(SnapshotId),
    /// The one that it has now.
    Present,
}

/// The pages of a snapshot that the present trees do not use.
#[derive(Clone, Copy, Debug)]
pub struct HeldPages {
    /// All of them, and its record.
    pub all: u64,
    /// Those that no other snapshot uses either, so that dropping it would free them.
    pub alone: u64,
}

/// The milliseconds since 1970.
pub(crate) fn now() -> i64 {
    let passed = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    passed.as_millis().try_into().unwrap_or(i64::MAX)
}

/// The newest state that is known to have been the store's at `time` or before. None covers a time before
/// the first snapshot, one that a dropped snapshot has covered, or the future.
pub fn state_at(snapshots: &SnapshotList, time: i64) -> Option<State> {
    let newest = snapshots.all().last().map_or(i64::MIN, |it| it.label.since);
    if time > now().max(newest) {
        return None;
    }
    // Any write since then would have taken a snapshot, and put that off.
    if time > newest && snapshots.history.is_some_and(|history| history.due <= time) {
        return Some(State::Present);
    }
    let label = &snapshots.all().iter().rfind(|it| it.label.since <= time)?.label;
    label.until.is_none_or(|until| time < until).then_some(State::Stored(label.id))
}

/// What each snapshot of `version` holds, in their order. It reads the branches of the present trees.
pub fn held_pages(version: &Version) -> Result<Vec<HeldPages>> {
    let (snapshots, mut present) = (version.checkpoint.snapshots(), RunMap::default());
    for tree in version.trees.iter().filter(|_| !snapshots.all().is_empty()) {
        tree.0.visit_extents(&mut |extent| _ = present.insert(extent.run(), ()))?;
    }
    let mut all = Vec::new();
    for snapshot in snapshots.all() {
        let held = snapshot.pages(&version.loader.pager)?.without(&present);
        let parts = held.iter().flat_map(|(run, ())| snapshots.uses().parts_of(run));
        let alone: u64 =
            parts.filter(|(_, uses)| *uses == Some(1)).map(|(run, _)| run.pages()).sum();
        let record = u64::from(snapshot.record().pages);
        all.push(HeldPages { all: held.pages() + record, alone: alone + record });
    }
    Ok(all)
}
