//! The state of a whole store at one commit, and the directory that holds it in a checkpoint.

use parking_lot::Mutex;
use pleach_storage::codec::{Decoder, put_varint};
use pleach_storage::{Checkpoint, Error, Features, Result, SUPERBLOCK_PAGES, SnapshotId};
use triomphe::Arc;

use super::Tree;
use super::state::TreeState;
use crate::node::{Chunked, NodeLoader, Root};
use crate::shape::TreeId;
use crate::workload::MIN_ADAPTED_PAGES;

/// How many integers a store keeps. All but the last are for its caller.
pub const META_SLOTS: usize = 8;

/// The last of them is the store's own. It is not zero if the file was closed with an erasure pending.
pub const ERASURE_SLOT: usize = META_SLOTS - 1;

/// Tree numbers are dense, so a larger one in a file is damage.
pub const MAX_TREES: u32 = 1 << 22;

/// A page is allowed for branches for this many leaves. Compaction needs room for two sets of them.
const LEAVES_PER_BRANCH_PAGE: u64 = 32;

/// The same for the manifest: for this many small trees, or this many with a histogram.
const TREES_PER_MANIFEST_PAGE: (u64, u64) = (32, 2);

#[derive(Clone)]
pub struct Version {
    pub commit: u64,
    pub meta: [i64; META_SLOTS],
    /// The flags of the checkpoint, and those that the changes since then need.
    pub features: Features,
    pub trees: Chunked<Tree>,
    /// The sums over the trees.
    pub changed_bytes: usize,
    pub slack_bytes: u64,
    /// What this version is made from, with its changed nodes.
    pub checkpoint: std::sync::Arc<Checkpoint>,
    pub loader: Arc<NodeLoader>,
    /// Present if that checkpoint has stored snapshots.
    opened: Option<Arc<OpenedSnapshots>>,
}

/// The stored snapshots that were read last, newest at the end. They go when their checkpoint does, so
/// a connection that is idle keeps none alive.
type OpenedSnapshots = Mutex<Vec<(SnapshotId, Snapshot)>>;

const MOST_OPENED: usize = 8;

impl Version {
    /// The version that `checkpoint` holds. An empty directory is that of a new store.
    pub fn of_checkpoint(
        checkpoint: std::sync::Arc<Checkpoint>,
        directory: &[u8],
        loader: Arc<NodeLoader>,
    ) -> Result<Self> {
        let (commit, meta) = (checkpoint.commit(), [0; META_SLOTS]);
        let mut version = Self {
            commit,
            meta,
            features: checkpoint.features(),
            trees: Chunked::default(),
            changed_bytes: 0,
            slack_bytes: 0,
            checkpoint: checkpoint.clone(),
            loader,
            opened: None,
        };
        version.set_checkpoint(checkpoint);
        if directory.is_empty() {
            version.set_tree(TreeId::CATALOG, Some(version.empty_tree(TreeId::CATALOG)));
        } else if version.decode(directory).is_none() {
            let path = version.loader.pager.path().display();
            return Err(Error::corrupt(format!(
                "the directory of trees in {path} is not well formed"
            )));
        }
        Ok(version)
    }

    pub fn set_checkpoint(&mut self, checkpoint: std::sync::Arc<Checkpoint>) {
        self.opened = (!checkpoint.snapshots().all().is_empty()).then(Arc::default);
        self.checkpoint = checkpoint;
    }

    /// Reads the directory of a stored snapshot.
    pub fn read_stored(&self, id: SnapshotId) -> Result<Self> {
        let directory = self.checkpoint.snapshots().get(id)?.directory(&self.loader.pager)?;
        Self::of_checkpoint(self.checkpoint.clone(), &directory, self.loader.clone())
    }

    /// The trees of a stored snapshot, which all readers of this checkpoint share.
    pub fn stored(&self, id: SnapshotId) -> Result<Snapshot> {
        let opened = self.opened.as_ref().ok_or(Error::NoSuchSnapshot)?;
        if let Some((_, known)) = opened.lock().iter().rfind(|it| it.0 == id) {
            return Ok(known.clone());
        }
        // With copies of its top branches, a lookup takes no more steps than in the present.
        let snapshot = Snapshot(Arc::new(self.read_stored(id)?)).private_copy();
        let mut opened = opened.lock();
        if opened.len() == MOST_OPENED {
            opened.remove(0);
        }
        opened.push((id, snapshot.clone()));
        Ok(snapshot)
    }

    #[inline]
    pub fn tree(&self, id: TreeId) -> Result<&Tree> {
        self.trees.get(id.index()).ok_or(Error::NoSuchTree(id.0))
    }

    pub fn empty_tree(&self, id: TreeId) -> Tree {
        TreeState::empty(id, self.loader.clone(), self.checkpoint.lease().clone()).into()
    }

    pub fn set_tree(&mut self, id: TreeId, tree: Option<Tree>) {
        let sums = |tree: &Tree| (tree.0.changed_bytes(), tree.0.slack_bytes());
        let new = tree.as_ref().map(sums).unwrap_or_default();
        let old = self.trees.set(id.index(), tree).as_ref().map(sums).unwrap_or_default();
        self.changed_bytes = self.changed_bytes + new.0 - old.0;
        self.slack_bytes = self.slack_bytes + new.1 - old.1;
    }

    /// Takes over what is known of the workload of each tree that `older` has too.
    pub fn keep_stats_of(&mut self, older: &Self) {
        for old in older.trees.iter() {
            if let Some(new) =
                self.trees.get_mut(old.id().index()).filter(|it| it.kind() == old.kind())
            {
                Arc::make_mut(&mut new.0).succeed(old.kind(), Some(old));
            }
        }
    }

    fn roots(&self) -> impl Iterator<Item = &Root> {
        self.trees.iter().flat_map(|tree| tree.0.roots())
    }

    /// About how many pages a compacted file needs for it, and rather more than fewer.
    pub fn pages_needed(&self) -> u64 {
        let branches =
            |leaves: u64| (leaves - 1).div_ceil(LEAVES_PER_BRANCH_PAGE) + leaves.min(2) - 1;
        let nodes = self.roots().map(|it| it.totals.pages + branches(it.totals.leaves.max(1)));
        let large = self.trees.iter().filter(|it| it.shape().pages >= MIN_ADAPTED_PAGES).count();
        let (small_share, large_share) = TREES_PER_MANIFEST_PAGE;
        let manifests = 2 + self.trees.len() as u64 / small_share + large as u64 / large_share;
        let snapshots =
            self.checkpoint.kept_pages() + self.checkpoint.snapshots().all().len() as u64;
        nodes.fold(SUPERBLOCK_PAGES + manifests + snapshots, u64::saturating_add)
    }

    /// The directory of a version whose nodes have all been written.
    pub fn encode(&self) -> Vec<u8> {
        let mut out: Vec<u8> = self.meta.iter().flat_map(|value| value.to_le_bytes()).collect();
        for tree in self.trees.iter() {
            put_varint(&mut out, tree.id().0.into());
            tree.0.encode(self.features, &mut out);
        }
        out
    }

    fn decode(&mut self, directory: &[u8]) -> Option<()> {
        let mut fields = Decoder::new(directory);
        for value in &mut self.meta {
            *value = fields.u64()?.cast_signed();
        }
        while !fields.rest().is_empty() {
            let id = TreeId(fields.small_varint().filter(|&id| id < MAX_TREES)?);
            let state = TreeState::decode(
                &mut fields,
                id,
                self.loader.clone(),
                self.checkpoint.lease().clone(),
            )?;
            self.set_tree(id, Some(state.into()));
        }
        self.trees.get(TreeId::CATALOG.index()).map(drop)
    }
}

/// A whole store as it was after one commit. It takes no locks and blocks nobody, and it holds back
/// only the space that it can see. A clone is cheap.
#[derive(Clone)]
pub struct Snapshot(pub Arc<Version>);

impl Snapshot {
    /// The same, in memory that no other reader touches.
    pub fn private_copy(&self) -> Self {
        let mut version = Version::clone(&self.0);
        for tree in self.0.trees.iter() {
            let mut state = TreeState::clone(&tree.0);
            state.main.top_copy = (tree.height() > 0).then(Arc::default);
            version.trees.set(tree.id().index(), Some(state.into()));
        }
        Self(Arc::new(version))
    }

    /// How many commits had changed the store.
    #[inline]
    pub fn commit_number(&self) -> u64 {
        self.0.commit
    }

    /// The tree with this number.
    #[inline]
    pub fn tree(&self, id: TreeId) -> Result<Tree> {
        self.0.tree(id).cloned()
    }

    /// The numbers of all trees, in ascending order.
    pub fn tree_ids(&self) -> Vec<TreeId> {
        self.0.trees.iter().map(Tree::id).collect()
    }

    /// One of the caller's integers; `slot` is below [`META_SLOTS`]. Each starts as zero.
    #[inline]
    pub fn meta(&self, slot: usize) -> i64 {
        self.0.meta[slot]
    }

    /// The feature flags of the file.
    pub fn features(&self) -> Features {
        self.0.features
    }
}

impl std::fmt::Debug for Snapshot {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Snapshot").field("commit", &self.0.commit).finish()
    }
}
