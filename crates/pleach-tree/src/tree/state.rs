//! One version of one tree: its roots and statistics, and its record in a checkpoint's directory.

use parking_lot::Mutex;
use pleach_storage::codec::{Decoder, put_varint};
use pleach_storage::{Admission, Extent, ExtentKind, ExtentWriter, Features, Lease, Result};
use triomphe::Arc;

use super::journal::Journal;
use super::stored_indexes::StoredIndexes;
use super::{Partitions, Tree};
use crate::geometry::TreeKind;
use crate::node::{MAX_COUNT, NodeKind, NodeLoader, Root, WriteTarget};
use crate::shape::TreeId;
use crate::workload::{Grid, LayoutAccounts, LayoutChoice, WorkloadStats};

/// In a tree's record in a directory, these say that the root of its long values follows, and its grid.
const PIECES_FLAG: u8 = 1;
const SPATIAL_FLAG: u8 = 2;

/// This says that the slack of its leaves comes first.
const SLACK_FLAG: u8 = 4;

/// These say that its layout and accounts follow the histogram, and then the root of its chunks.
const LAYOUT_FLAG: u8 = 8;
const CHUNKS_FLAG: u8 = 16;

/// This says that its small partitions follow.
const PARTITIONS_FLAG: u8 = 32;
/// This says that its adaptive indexes follow the chunks.
const INDEXES_FLAG: u8 = 64;

/// No more is believed, which keeps the sum over all trees from overflowing.
const MAX_SLACK_BYTES: u64 = 1 << 41;

/// One of a tree's B+-trees.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum TreePart {
    #[default]
    Main,
    Pieces,
    Chunks,
    /// These two are its small [`Partitions`].
    Added,
    Removed,
    Indexes,
}

impl TreePart {
    pub const ALL: [Self; 6] =
        [Self::Main, Self::Pieces, Self::Chunks, Self::Added, Self::Removed, Self::Indexes];

    /// What its leaves and its branches are written as.
    pub fn extent_kinds(self) -> (ExtentKind, ExtentKind) {
        match self {
            Self::Main => (ExtentKind::Leaf, ExtentKind::Branch),
            Self::Pieces => (ExtentKind::LongLeaf, ExtentKind::LongBranch),
            Self::Chunks => (ExtentKind::ChunkLeaf, ExtentKind::ChunkBranch),
            Self::Added | Self::Removed => (ExtentKind::PartitionLeaf, ExtentKind::PartitionBranch),
            Self::Indexes => (ExtentKind::IndexLeaf, ExtentKind::IndexBranch),
        }
    }
}

/// How much of a tree is in columns, and what its owner has said of that.
#[derive(Clone, Copy, Debug, Default)]
pub struct ColumnTotals {
    pub layout: LayoutChoice,
    /// The entries of its column leaves.
    pub live: u64,
    /// The entries of its groups that no leaf has any more.
    pub dead: u64,
}

/// The counts came from disk, and so cannot be trusted to be large enough.
impl ColumnTotals {
    /// Counts `entries` that leave a column leaf.
    pub fn retire(&mut self, entries: usize) {
        self.live = self.live.saturating_sub(entries as u64);
        self.dead += entries as u64;
    }

    /// Counts a group that goes, all of whose `entries` have been retired.
    pub fn remove_group(&mut self, entries: usize) {
        self.dead = self.dead.saturating_sub(entries as u64);
    }
}

/// All that there is to one version of a tree.
#[derive(Clone)]
pub struct TreeState {
    pub id: TreeId,
    pub main: Root,
    /// The pieces of long values, once there has been one.
    pub pieces: Option<Root>,
    /// The chunks of its groups, once there has been one.
    pub chunks: Option<Box<Root>>,
    pub indexes: Option<Box<StoredIndexes>>,
    pub journal: Journal,
    pub columns: ColumnTotals,
    /// Once its owner has allowed them, and it was large enough.
    pub partitions: Option<Box<Partitions>>,
    /// Above the key of every long value's piece, and the serial number of every separate value.
    pub next_piece: u64,
    pub stats: Arc<WorkloadStats>,
    /// The space and the histogram of a spatial tree, which has no use for its workload statistics.
    pub grid: Option<Arc<Grid>>,
    pub loader: Arc<NodeLoader>,
    pub lease: TreeLease,
}

/// Keeps the extents that one version of a tree refers to. A checkpoint that still has that version
/// renews the lease in place, for its readers too, and so need not copy the trees that are unchanged.
pub struct TreeLease(Mutex<Lease>);

impl TreeLease {
    pub fn is(&self, lease: &Lease) -> bool {
        self.0.lock().is(lease)
    }

    pub fn renew(&self, lease: &Lease) {
        self.0.lock().clone_from(lease);
    }
}

impl Clone for TreeLease {
    fn clone(&self) -> Self {
        Self(Mutex::new(self.0.lock().clone()))
    }
}

impl TreeState {
    pub fn empty(id: TreeId, loader: Arc<NodeLoader>, lease: Lease) -> Self {
        Self {
            id,
            main: Root::empty(),
            pieces: None,
            chunks: None,
            indexes: None,
            journal: Journal::default(),
            columns: ColumnTotals::default(),
            partitions: None,
            next_piece: 0,
            stats: Arc::new(WorkloadStats::new(id)),
            grid: None,
            loader,
            lease: TreeLease(Mutex::new(lease)),
        }
    }

    /// Gives an empty tree its kind, and what is known of the workload of the one that it replaces.
    pub fn succeed(&mut self, kind: TreeKind, old: Option<&Tree>) {
        match (old.filter(|old| old.kind() == kind), kind) {
            (Some(old), _) => (self.stats, self.grid) = (old.0.stats.clone(), old.0.grid.clone()),
            (None, TreeKind::Spatial(space)) => {
                self.grid = Some(Arc::new(Grid::new(self.id, space)))
            }
            (None, TreeKind::Ordered) => {}
        }
    }

    /// Whether its histogram has learned enough to be worth a checkpoint.
    pub fn has_learned_much(&self, features: Features) -> bool {
        let keeps_accounts = features.contains(Features::COLUMN_LEAVES);
        match &self.grid {
            Some(grid) => grid.is_worth_saving(),
            None => {
                self.stats.is_worth_saving()
                    || keeps_accounts && self.stats.is_layout_worth_saving()
            }
        }
    }

    pub fn roots(&self) -> impl Iterator<Item = &Root> {
        TreePart::ALL.into_iter().filter_map(|part| self.root(part))
    }

    #[inline]
    pub fn root(&self, part: TreePart) -> Option<&Root> {
        match part {
            TreePart::Main => Some(&self.main),
            TreePart::Pieces => self.pieces.as_ref(),
            TreePart::Chunks => self.chunks.as_deref(),
            TreePart::Added => self.partitions.as_ref().map(|it| &it.added),
            TreePart::Removed => self.partitions.as_ref().map(|it| &it.removed),
            TreePart::Indexes => self.indexes.as_ref().map(|it| &it.root),
        }
    }

    pub fn root_mut(&mut self, part: TreePart) -> &mut Root {
        match part {
            TreePart::Main => &mut self.main,
            TreePart::Pieces => self.pieces.get_or_insert_with(Root::empty),
            TreePart::Chunks => self.chunks.get_or_insert_with(|| Root::empty().into()),
            TreePart::Added => &mut self.partitions.get_or_insert_default().added,
            TreePart::Removed => &mut self.partitions.get_or_insert_default().removed,
            TreePart::Indexes => &mut self.indexes.get_or_insert_default().root,
        }
    }

    #[inline]
    pub fn changed_bytes(&self) -> usize {
        self.main.totals.changed_bytes
            + self.pieces.as_ref().map_or(0, |pieces| pieces.totals.changed_bytes)
            + self.chunks.as_ref().map_or(0, |chunks| chunks.totals.changed_bytes)
            + self
                .partitions
                .as_ref()
                .map_or(0, |it| it.added.totals.changed_bytes + it.removed.totals.changed_bytes)
            + self.indexes.as_ref().map_or(0, |indexes| indexes.root.totals.changed_bytes)
    }

    /// The room that packing its leaves might give back. A spatial tree keeps a fill of its own.
    #[inline]
    pub fn slack_bytes(&self) -> u64 {
        if self.grid.is_some() { 0 } else { self.main.totals.slack_bytes }
    }

    /// Calls `visit` with every extent of the tree, its long values and its chunks. No leaf is read.
    pub fn visit_extents(&self, visit: &mut dyn FnMut(&Extent)) -> Result<()> {
        self.roots().try_for_each(|root| root.visit_extents(&self.loader, visit))
    }

    pub fn write(&mut self, writer: &mut ExtentWriter<'_>, admission: Admission) -> Result<()> {
        self.lease.renew(writer.lease());
        let (loader, owner) = (self.loader.clone(), self.id.owner());
        for part in TreePart::ALL {
            if self.root(part).is_some() {
                let ((leaf_kind, branch_kind), loader) = (part.extent_kinds(), &*loader);
                let mut destination =
                    WriteTarget { writer, loader, admission, owner, leaf_kind, branch_kind };
                self.root_mut(part).write(&mut destination)?;
            }
        }
        Ok(())
    }

    /// Appends a tree that has been written to a directory.
    pub fn encode(&self, features: Features, out: &mut Vec<u8>) {
        self.main.encode(out);
        put_varint(out, self.next_piece);
        let mut accounts = self.stats.layout.lock();
        let has_layout = self.chunks.is_some()
            || self.columns.layout != LayoutChoice::Adaptive
            || (features.contains(Features::COLUMN_LEAVES) && accounts.has_gains());
        let flags = [
            (PIECES_FLAG, self.pieces.is_some()),
            (SPATIAL_FLAG, self.grid.is_some()),
            (LAYOUT_FLAG, has_layout),
            (CHUNKS_FLAG, self.chunks.is_some()),
            (PARTITIONS_FLAG, self.partitions.is_some()),
            (INDEXES_FLAG, self.indexes.is_some()),
        ];
        out.push(flags.iter().filter(|it| it.1).fold(SLACK_FLAG, |all, (flag, _)| all | flag));
        put_varint(out, self.main.totals.slack_bytes);
        self.pieces.iter().for_each(|pieces| pieces.encode(out));
        let shape = self.main.totals.shape(self.main.top.entries);
        match &self.grid {
            Some(grid) => grid.encode(shape, out),
            None => self.stats.encode(shape, out),
        }
        if has_layout {
            out.push(self.columns.layout as u8);
            accounts.encode(out);
        }
        if let Some(chunks) = &self.chunks {
            chunks.encode(out);
            put_varint(out, self.columns.live);
            put_varint(out, self.columns.dead);
        }
        self.partitions.iter().for_each(|partitions| partitions.encode(out));
        self.indexes.iter().for_each(|indexes| indexes.encode(&self.journal, out));
    }

    pub fn decode(
        fields: &mut Decoder<'_>,
        id: TreeId,
        loader: Arc<NodeLoader>,
        lease: Lease,
    ) -> Option<Self> {
        let TreeRecord {
            main,
            pieces,
            chunks,
            indexes,
            columns,
            partitions,
            next_piece,
            stats,
            grid,
        } = TreeRecord::decode(fields, id)?;
        let (stats, grid) = (Arc::new(stats), grid.map(Arc::new));
        let (indexes, journal) = indexes.unzip();
        Some(Self {
            id,
            main,
            pieces,
            chunks: chunks.map(Box::new),
            indexes: indexes.map(Box::new),
            journal: journal.unwrap_or_default(),
            columns,
            partitions,
            next_piece,
            stats,
            grid,
            loader,
            lease: TreeLease(Mutex::new(lease)),
        })
    }
}

/// What a directory holds of one tree.
pub struct TreeRecord {
    pub main: Root,
    pub pieces: Option<Root>,
    pub chunks: Option<Root>,
    indexes: Option<(StoredIndexes, Journal)>,
    columns: ColumnTotals,
    partitions: Option<Box<Partitions>>,
    next_piece: u64,
    stats: WorkloadStats,
    grid: Option<Grid>,
}

impl TreeRecord {
    /// Reads what [`TreeState::encode`] wrote.
    pub fn decode(fields: &mut Decoder<'_>, id: TreeId) -> Option<Self> {
        let (mut main, next_piece, flags) = (
            Root::decode(fields)?,
            fields.varint().filter(|&next| next < MAX_COUNT)?,
            fields.u8()?,
        );
        if flags & SLACK_FLAG != 0 {
            main.totals.slack_bytes = fields.varint()?.min(MAX_SLACK_BYTES);
        }
        let pieces = if flags & PIECES_FLAG == 0 { None } else { Some(Root::decode(fields)?) };
        let (stats, grid) = match flags & SPATIAL_FLAG {
            0 => (WorkloadStats::decode(id, main.totals.shape(main.top.entries), fields)?, None),
            _ => (WorkloadStats::new(id), Some(Grid::decode(id, fields)?)),
        };
        let (mut chunks, mut columns) = (None, ColumnTotals::default());
        if flags & LAYOUT_FLAG != 0 {
            columns.layout = LayoutChoice::from_byte(fields.u8()?)?;
            *stats.layout.lock() = LayoutAccounts::decode(fields)?;
        }
        if flags & CHUNKS_FLAG != 0 {
            chunks = Some(Root::decode(fields)?);
            (columns.live, columns.dead) = (fields.varint()?, fields.varint()?);
        }
        let partitions = match flags & PARTITIONS_FLAG {
            0 => None,
            _ => Some(Box::new(Partitions::decode(fields).filter(|_| grid.is_none())?)),
        };
        let indexes =
            if flags & INDEXES_FLAG == 0 { None } else { Some(StoredIndexes::decode(fields)?) };
        let is_sound = columns.live.max(columns.dead) < MAX_COUNT
            && (grid.is_none() || main.top.child.kind() != NodeKind::COLUMN_LEAF);
        is_sound.then_some(Self {
            main,
            pieces,
            chunks,
            indexes,
            columns,
            partitions,
            next_piece,
            stats,
            grid,
        })
    }
}
