//! Files, extents, cache, log and superblocks of the Pleach database. This crate knows no keys.
//!
//! A database file is an array of 4 KiB pages: two superblocks, then [`Extent`]s that are written
//! once and never changed. Readers share a [`Pager`], which reads and checks extents, and a
//! [`Cache`]. The writer has the [`Volume`], which allocates and writes extents, appends commits to
//! the log and makes checkpoints. A [`Lease`] keeps extents from being reused while someone can
//! still reach them. The [`Coordinator`] passes the write lock between processes, and tells each of
//! the others' commits.
//!
//! Start reading at `volume`. From the bottom up, the modules are `file`, `extent`, `pager`,
//! `features`, `superblock`, `log`, `decision`, `interprocess`, `snapshots`, `space`, `manifest` and `volume`. `salvage`
//! searches damaged files.
//!
//! All I/O goes through the [`FileSystem`] and [`File`] traits. `docs/file-format.md` describes
//! every byte.

mod cache;
pub mod codec;
mod decision;
mod error;
mod extent;
mod features;
mod file;
mod interprocess;
mod log;
mod manifest;
mod pager;
mod runs;
mod salvage;
mod snapshots;
mod space;
mod superblock;
mod volume;

pub use cache::{Admission, Cache, Cached};
pub use decision::{Decision, Member};
pub use error::{Error, Result};
pub use extent::{
    EXTENT_HEADER_BYTES, Extent, ExtentKind, Generation, Owner, PAGE_BYTES, SUPERBLOCK_PAGES,
    pages_for,
};
pub use features::Features;
pub use file::{
    Access, File, FileId, FileSystem, Lock, Memory, MemoryFileSystem, OsFileSystem, Sharing,
    TemporaryFileSystem, close_files_at_fork,
};
pub use interprocess::{
    Arrival, ConcurrentMark, ConnectionLock, Coordinator, Handover, Intent, StateNumber,
};
pub use log::{Durability, LogReader, LoggedCommit, SalvagedLog, random_number};
pub use manifest::Manifest;
pub use pager::{IoCounters, Pager};
pub use runs::{PageRun, RunMap};
pub use salvage::{Basis, DamagedFile, IntactExtent};
pub use snapshots::{History, SnapshotId, SnapshotLabel, SnapshotList, StoredSnapshot};
pub use space::{ExtentWriter, Lease, Ledger, LedgerMark, Placement, Submission};
pub use volume::{Appended, Checkpoint, Persistence, Updates, Volume};
