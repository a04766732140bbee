//! Copy-on-write B+-trees, snapshots and commits of the Pleach database. This crate knows no SQL.
//!
//! A [`Store`] is a file of numbered trees, each an ordered map from byte keys to byte values.
//! Readers take a [`Snapshot`], and walk its [`Tree`]s with a [`Cursor`]. A [`Transaction`]
//! writes: by the row, by the sorted batch, or by deferring changes until they make a batch. It has
//! the write lock, or works on a copy and is validated when it commits.
//!
//! ```
//! use std::time::Duration;
//! use pleach_tree::{Durability, Options, Store};
//!
//! let store = Store::open_in_memory(Options::default())?;
//! let mut transaction = store.begin_write(Duration::ZERO)?;
//! let fruit = transaction.create_tree()?;
//! transaction.put(fruit, b"pear", b"espalier")?;
//! transaction.commit(Durability::Full)?;
//!
//! let mut cursor = store.snapshot()?.tree(fruit)?.cursor();
//! assert!(cursor.seek(b"p")?);
//! assert_eq!(cursor.value()?, b"espalier");
//! # Ok::<(), pleach_tree::Error>(())
//! ```
//!
//! Start reading at `store`, which has the public handles and the lock order. Each module imports
//! only those before it in this table:
//!
//! | module | what it holds |
//! | --- | --- |
//! | `key`, `shape`, `prefetch`, [`sort`], [`parallel`] | Keys, sizes, and tools for sorting and threads. |
//! | `geometry` | Coordinates, rectangles and windows. |
//! | `workload` | Statistics of each tree's workload, and the cost model. |
//! | `node` | Leaves in their layouts, branches, and how they are read and written. |
//! | `tree` | Immutable views of one tree and of a whole store. |
//! | `btree`, `rtree` | Searching and editing B+-trees and R*-trees. |
//! | `lookup`, `verify` | Point lookups and integrity checks, in either kind. |
//! | `adapt` | Plans for changing a tree's shape. |
//! | `transaction` | Working trees, savepoints, commits, recovery and validation. |
//! | `maintenance` | Steps of adaptation and compaction. |
//! | `store` | [`Store`], [`Transaction`] and the write lock. |
//! | [`salvage`] | Reading damaged files. |
//!
//! A parent holds a changed node by a counted reference. The node is changed in place while that is
//! the only reference, and copied otherwise. So a frozen view costs only one more reference.

mod adapt;
mod btree;
mod geometry;
mod key;
mod lookup;
mod maintenance;
mod node;
pub mod parallel;
mod prefetch;
mod rtree;
pub mod salvage;
mod shape;
pub mod sort;
mod store;
mod transaction;
mod tree;
mod verify;
mod workload;

pub use adapt::{GridCell, Region};
pub use btree::{Cursor, Difference, Differences};
pub use geometry::{Coordinate, Geometry, MAX_DIMENSIONS, Preview, Space, TreeKind, Window};
pub use key::MAX_KEY_BYTES;
pub use node::{
    ColumnCodec, EncodedGroup, GroupName, Leaf, LongValue, PIECE_BYTES, Pieced, SeparateValue,
    Slice, Stored, ValueList,
};
pub use pleach_storage::{
    Access, ConcurrentMark, Durability, Error, Features, File, FileId, FileSystem, Intent,
    IoCounters, MemoryFileSystem, OsFileSystem, PAGE_BYTES, Result, Sharing, TemporaryFileSystem,
    close_files_at_fork,
};
pub use rtree::{NodeOutline, WindowCount, WindowSearch};
pub use shape::{MAX_LEAF_PAGES, Shape, TreeId};
pub use store::{DEFAULT_BUSY_TIMEOUT, Locking, Options, Pages, Store, Transaction};
pub use transaction::{Outlook, ReadTransaction, Savepoint, WriteSettings};
pub use tree::{
    Change, ChangeSource, ChunkUse, ColumnReader, META_SLOTS, NodeRole, NodeUsage, NodeWalk,
    ScanSite, Snapshot, Tree,
};
pub use workload::{Adaptation, AdaptationCounters, Device, ENTRY_NANOS, EntryNanos, LayoutChoice};
