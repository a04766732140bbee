//! The copy-on-write B+-trees and R*-trees of the Pleach database. This crate knows no SQL.
//!
//! A [`Tree`] is an immutable view of an ordered map from byte keys to byte values, and a [`Cursor`]
//! walks it. A [`Snapshot`] has all the trees of one version of a file. The editors that make new
//! versions are for `pleach-transaction`, which is why their modules are public.
//!
//! Start reading at [`tree`], and then [`btree`]. Each module imports only those before it in this table:
//!
//! | module | what it holds |
//! | --- | --- |
//! | `key`, `shape`, `prefetch`, [`sort`], [`parallel`] | Keys, sizes, and tools for sorting and threads. |
//! | [`packed`], [`ascending`] | Compressed lists of numbers. |
//! | `geometry` | Coordinates, rectangles and windows. |
//! | `workload` | Statistics of each tree's workload, and the cost model. |
//! | `node` | Leaves in their layouts, branches, and how they are read and written. |
//! | `tree` | Immutable views of one tree and of a whole store. |
//! | `btree`, `rtree` | Searching and editing B+-trees and R*-trees. |
//! | `lookup`, `verify` | Point lookups and integrity checks, in either kind. |
//! | `adapt` | Plans for changing a tree's shape. |
//!
//! A parent holds a changed node by a counted reference. The node is changed in place while that is
//! the only reference, and copied otherwise. So a frozen view costs only one more reference.

pub mod adapt;
pub mod ascending;
pub mod btree;
pub mod geometry;
pub mod key;
mod lookup;
pub mod node;
pub mod packed;
pub mod parallel;
pub mod prefetch;
pub mod rtree;
mod shape;
pub mod sort;
pub mod tree;
pub mod verify;
pub mod workload;

pub use adapt::{GridCell, Region};
pub use btree::{Cursor, Difference, Differences};
pub use geometry::{Coordinate, Geometry, MAX_DIMENSIONS, Preview, Space, TreeKind, Window};
pub use key::MAX_KEY_BYTES;
pub use node::{
    ColumnCodec, EncodedGroup, GroupName, KeyList, Leaf, LongValue, PIECE_BYTES, Pieced,
    SeparateValue, Slice, Stored, ValueList,
};
pub use pleach_storage::{
    Access, ConcurrentMark, Durability, Error, Features, File, FileId, FileSystem, History, Intent,
    IoCounters, MemoryFileSystem, OsFileSystem, PAGE_BYTES, Result, Sharing, SnapshotId,
    SnapshotLabel, SnapshotList, TemporaryFileSystem, close_files_at_fork,
};
pub use rtree::{NodeOutline, WindowCount, WindowSearch};
pub use shape::{MAX_LEAF_PAGES, Shape, TreeId};
pub use tree::{
    Change, ChangeSource, ChunkUse, ColumnReader, Journal, KeySet, META_SLOTS, NodeRole, NodeUsage,
    NodeWalk, ScanSite, Snapshot, Tree,
};
pub use workload::{Adaptation, AdaptationCounters, Device, ENTRY_NANOS, EntryNanos, LayoutChoice};
