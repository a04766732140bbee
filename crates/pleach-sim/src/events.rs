//! Counts of what happened in trials, which show that a passing run really met faults.

use std::collections::BTreeMap;
use std::fmt;

/// Something worth counting.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SimEvent {
    /// A commit was acknowledged.
    Commit,
    /// A transaction wrote nodes before its commit.
    Spill,
    /// A commit was made while another had yet to wait for its sync.
    CommitInGroup,
    /// A `BEGIN CONCURRENT` committed, after another connection had.
    ConcurrentCommit,
    /// It met a conflict instead.
    Conflict,
    /// An index was built while another connection changed its table.
    ConcurrentIndex,
    /// A value was edited through a blob handle.
    BlobEdit,
    /// A session found a full-text table, and searched it.
    SearchRecovered,
    /// A session found a snapshot, and read all of it.
    SnapshotRecovered,
    /// A snapshot was restored.
    Restore,
    /// A backup to an earlier copy was acknowledged.
    IncrementalBackup,
    /// A backup to an earlier copy met a fault.
    InterruptedBackup,
    /// A commit to several files was acknowledged.
    JointCommit,
    /// One was interrupted, and was then found in all its files.
    JointCommitRecovered,
    /// One was interrupted, and was then found in none.
    JointCommitUndone,
    /// A session ended with the file of a decision on the disk.
    DecisionLeft,
    /// The file became shorter while nothing was written.
    ShrankWhileIdle,
    /// A tree changed its shape.
    Adaptation,
    /// Maintenance turned rows into columns.
    IntoColumns,
    /// It turned columns back into rows.
    IntoRows,
    /// Changes were merged from the small partitions of an index.
    PartitionMerge,
    /// A query gave the model's answer.
    RightAnswer,
    /// An error was put down to a fault.
    ExcusedError,
    /// The power was cut.
    PowerCut,
    /// The process died. Unless the power is then cut, the system's cache lives on.
    Kill,
    /// The machine stopped while the database was being opened.
    InterruptedOpen,
    /// A call failed once.
    FailedCall,
    /// That call was on a temporary file.
    FailedTemporaryFile,
    /// The disk filled.
    FullDisk,
    /// Room was made on it, and the same session committed again.
    CommitAfterFullDisk,
    /// The database was opened and read on a disk that was already full.
    OpenOnFullDisk,
    /// A file was damaged.
    Damage,
    /// That damage led to an error.
    ReportedDamage,
    /// Salvage saved every row of a damaged database.
    FullSalvage,
    /// Salvage reported a loss or a doubt.
    PartialSalvage,
}

/// How often each [`SimEvent`] happened.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct EventCounts(BTreeMap<SimEvent, u64>);

impl EventCounts {
    /// How often `event` happened.
    pub fn of(&self, event: SimEvent) -> u64 {
        self.0.get(&event).copied().unwrap_or(0)
    }

    /// Adds the counts of `other`.
    pub fn merge(&mut self, other: &Self) {
        other.0.iter().for_each(|(&event, &count)| self.add(event, count));
    }

    pub(crate) fn add(&mut self, event: SimEvent, count: u64) {
        if count > 0 {
            *self.0.entry(event).or_default() += count;
        }
    }
}

impl fmt::Display for EventCounts {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|(event, count)| writeln!(out, "{count:>12}  {event:?}"))
    }
}
