//! The machinery of transactions, beneath the public [`Transaction`](crate::Transaction).
//!
//! Each of three types owns the one before it. `WorkingTrees` are the trees that are being changed,
//! and their memory. A `Workspace` adds what one transaction records: its redo log, savepoints and
//! deferred changes. A `Committer` makes a workspace durable and visible, and recovers after a
//! crash. A concurrent transaction has only a workspace. `isolation` validates what transactions
//! have read.

mod commit;
mod isolation;
mod working;
mod workspace;

pub(crate) use commit::{Committer, Publisher, SnapshotCache};
pub use isolation::ReadTransaction;
pub(crate) use isolation::{OpenCursors, WriteSets};
pub use working::WriteSettings;
pub(crate) use working::{SpillPolicy, WorkingTrees};
pub(crate) use workspace::{
    ChangeQueue, CommitOutcome, MergeStep, OnExisting, PieceRun, RedoOperation, Workspace,
    WorkspaceOptions,
};
pub use workspace::{Outlook, Savepoint};
