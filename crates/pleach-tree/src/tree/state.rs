//! One version of one tree: its roots and statistics, and its record in a checkpoint's directory.

use parking_lot::Mutex;
use pleach_storage::codec::{Decoder, put_varint};
use pleach_storage::{Admission, Extent, ExtentKind, ExtentWriter, Lease, Result};
use triomphe::Arc;

use super::Tree;
use crate::geometry::TreeKind;
use crate::node::{MAX_COUNT, NodeLoader, Root, WriteTarget};
use crate::shape::TreeId;
use crate::workload::{Grid, WorkloadStats};

/// In a tree's record in a directory, these say that the root of its long values follows, and its grid.
const PIECES_FLAG: u8 = 1;
const SPATIAL_FLAG: u8 = 2;

/// This says that the slack of its leaves comes first.
const SLACK_FLAG: u8 = 4;

/// No more is believed, which keeps the sum over all trees from overflowing.
const MAX_SLACK_BYTES: u64 = 1 << 41;

/// One of a tree's two B+-trees.
#[derive(Clone, Copy)]
pub(crate) enum TreePart {
    Main,
    Pieces,
}

/// All that there is to one version of a tree.
#[derive(Clone)]
pub(crate) struct TreeState {
    pub id: TreeId,
    pub main: Root,
    /// The pieces of long values, once there has been one.
    pub pieces: Option<Root>,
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
pub(crate) struct TreeLease(Mutex<Lease>);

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
    pub fn has_learned_much(&self) -> bool {
        self.grid
            .as_ref()
            .map_or_else(|| self.stats.is_worth_saving(), |grid| grid.is_worth_saving())
    }

    pub fn roots(&self) -> impl Iterator<Item = &Root> {
        std::iter::once(&self.main).chain(&self.pieces)
    }

    /// A part that exists.
    #[inline]
    pub fn root(&self, part: TreePart) -> &Root {
        match (part, &self.pieces) {
            (TreePart::Pieces, Some(pieces)) => pieces,
            _ => &self.main,
        }
    }

    pub fn root_mut(&mut self, part: TreePart) -> &mut Root {
        match part {
            TreePart::Main => &mut self.main,
            TreePart::Pieces => self.pieces.get_or_insert_with(Root::empty),
        }
    }

    #[inline]
    pub fn changed_bytes(&self) -> usize {
        self.main.totals.changed_bytes
            + self.pieces.as_ref().map_or(0, |pieces| pieces.totals.changed_bytes)
    }

    /// The room that packing its leaves might give back. A spatial tree keeps a fill of its own.
    #[inline]
    pub fn slack_bytes(&self) -> u64 {
        if self.grid.is_some() { 0 } else { self.main.totals.slack_bytes }
    }

    /// Calls `visit` with every extent of the tree and its long values. No leaf is read.
    pub fn visit_extents(&self, visit: &mut dyn FnMut(&Extent)) -> Result<()> {
        self.roots().try_for_each(|root| root.visit_extents(&self.loader, visit))
    }

    pub fn write(&mut self, writer: &mut ExtentWriter<'_>, admission: Admission) -> Result<()> {
        self.lease.renew(writer.lease());
        let (loader, owner) = (&*self.loader, self.id.owner());
        let (leaf_kind, branch_kind) = (ExtentKind::Leaf, ExtentKind::Branch);
        let mut destination =
            WriteTarget { writer, loader, admission, owner, leaf_kind, branch_kind };
        self.main.write(&mut destination)?;
        (destination.leaf_kind, destination.branch_kind) =
            (ExtentKind::LongLeaf, ExtentKind::LongBranch);
        self.pieces.iter_mut().try_for_each(|pieces| pieces.write(&mut destination))
    }

    /// Appends a tree that has been written to a directory.
    pub fn encode(&self, out: &mut Vec<u8>) {
        self.main.encode(out);
        put_varint(out, self.next_piece);
        let (has_pieces, is_spatial) = (self.pieces.is_some(), self.grid.is_some());
        let flags = (PIECES_FLAG * u8::from(has_pieces)) | (SPATIAL_FLAG * u8::from(is_spatial));
        out.push(flags | SLACK_FLAG);
        put_varint(out, self.main.totals.slack_bytes);
        self.pieces.iter().for_each(|pieces| pieces.encode(out));
        let shape = self.main.totals.shape(self.main.top.entries);
        match &self.grid {
            Some(grid) => grid.encode(shape, out),
            None => self.stats.encode(shape, out),
        }
    }

    pub fn decode(
        fields: &mut Decoder<'_>,
        id: TreeId,
        loader: Arc<NodeLoader>,
        lease: Lease,
    ) -> Option<Self> {
        let TreeRecord { main, pieces, next_piece, stats, grid } = TreeRecord::decode(fields, id)?;
        let (stats, grid) = (Arc::new(stats), grid.map(Arc::new));
        Some(Self {
            id,
            main,
            pieces,
            next_piece,
            stats,
            grid,
            loader,
            lease: TreeLease(Mutex::new(lease)),
        })
    }
}

/// What a directory holds of one tree.
pub(crate) struct TreeRecord {
    pub main: Root,
    pub pieces: Option<Root>,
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
        Some(Self { main, pieces, next_piece, stats, grid })
    }
}
