//! Reads what is left of the trees in a damaged file, without opening it as a store.
//!
//! Nodes are never overwritten, so a file holds old copies beside the live ones, and the work lies
//! in telling them apart. `leaves` picks each tree's leaves, `journal` holds the changes of the
//! log, and [`SalvagedTree::entries`] merges the two. Memory follows the number of nodes.

mod columns;
mod gaps;
mod journal;
mod leaves;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use pleach_storage::codec::Decoder;
use pleach_storage::{
    Basis, DamagedFile, ExtentKind, FileSystem, Generation, IntactExtent, Result,
};

pub use leaves::{Condition, Hole};

use journal::{CheckpointEntries, LogEffect, LoggedChanges};
use leaves::{LiveLeaves, ManifestRoot};
use pleach_tree::TreeId;
use pleach_tree::node::{ColumnCodec, Leaf, Pieced, Stored, Subtree};
use pleach_tree::tree::{META_SLOTS, TreePart, TreeRecord};

/// A damaged store.
pub struct Salvage {
    damaged: DamagedFile,
    directory: Directory,
    nodes: BTreeMap<TreeId, Vec<IntactExtent>>,
    journal: LogEffect,
    codec: Option<&'static dyn ColumnCodec>,
}

/// What a manifest says. The roots are those of the tree's parts.
#[derive(Default)]
struct Directory {
    meta: [i64; META_SLOTS],
    roots: BTreeMap<TreeId, [Option<Subtree>; 3]>,
}

/// What is left of one tree.
pub struct SalvagedTree<'a> {
    damaged: &'a DamagedFile,
    main: LiveLeaves,
    pieces: LiveLeaves,
    chunks: LiveLeaves,
    codec: Option<&'static dyn ColumnCodec>,
    changes: Option<&'a LoggedChanges>,
}

/// An entry of a [`SalvagedTree`].
#[derive(Clone, Copy, Debug)]
pub struct Entry<'a> {
    /// Its key.
    pub key: &'a [u8],
    /// Its value, unless that is long and a piece of it is lost, or all its columns are.
    pub value: Option<&'a [u8]>,
    /// The worst condition of the leaves that it was read from.
    pub condition: Condition,
}

impl Salvage {
    /// Reads all of the file at `path` and of its log. Neither is changed or locked.
    pub fn search(
        files: &dyn FileSystem,
        path: &Path,
        codec: Option<&'static dyn ColumnCodec>,
    ) -> Result<Self> {
        let mut damaged = DamagedFile::search(files, path)?;
        let mut directory = Directory::decode(&damaged.directory).unwrap_or_else(|| {
            damaged.basis = Basis::Generations;
            damaged.faults.push("the directory of trees is not well formed".to_owned());
            Directory::default()
        });
        let mut nodes = BTreeMap::<_, Vec<_>>::new();
        for intact in damaged.intact_extents() {
            nodes.entry(TreeId(intact.owner.0)).or_default().push(*intact);
        }
        let journal = LogEffect::replay(&mut damaged.log, &mut directory.meta);
        Ok(Self { damaged, directory, nodes, journal, codec })
    }

    /// A sentence for each thing that is wrong outside the trees.
    pub fn faults(&self) -> impl Iterator<Item = &str> {
        self.damaged.faults.iter().chain(&self.damaged.log.faults).map(String::as_str)
    }

    /// Whether the manifest was found. Without it, only the log tells of the caller's integers.
    pub fn has_manifest(&self) -> bool {
        self.damaged.basis == Basis::Manifest
    }

    /// One of the caller's integers; `slot` is below [`META_SLOTS`].
    pub fn meta(&self, slot: usize) -> i64 {
        self.directory.meta[slot]
    }

    /// The numbers of all trees of which there is a trace, in ascending order.
    pub fn tree_ids(&self) -> Vec<TreeId> {
        let listed = self.directory.roots.keys();
        let found = self.nodes.keys().filter(|_| self.damaged.basis == Basis::Generations);
        let all: BTreeSet<_> = listed.chain(found).chain(self.journal.keys()).copied().collect();
        let is_dropped =
            |id: &_| self.journal.get(id).is_some_and(|it| it.past == CheckpointEntries::Dropped);
        all.into_iter().filter(|id| !is_dropped(id)).collect()
    }

    /// Whether nothing shows that tree `id` outlived the last write of `other`. If `other` lists
    /// the trees and lacks this one, it was dropped.
    pub fn may_have_ended_before(&self, id: TreeId, other: TreeId) -> bool {
        let newest = |id| -> Option<Generation> {
            self.nodes.get(&id)?.iter().map(|it| it.extent.generation).max()
        };
        self.damaged.basis == Basis::Generations
            && !self.journal.contains_key(&id)
            && newest(id) <= newest(other)
    }

    /// Finds the leaves of a tree, which takes reading them.
    pub fn tree(&self, id: TreeId) -> SalvagedTree<'_> {
        let changes = self.journal.get(&id);
        let live = |part: TreePart| {
            let root = self.directory.roots.get(&id).and_then(|it| it[part as usize].clone());
            let start = match (self.damaged.basis, root) {
                _ if changes.is_some_and(|it| it.past != CheckpointEntries::Kept) => {
                    ManifestRoot::Empty
                }
                (Basis::Generations, _) => ManifestRoot::Unknown,
                (Basis::Manifest, root) => root.map_or(ManifestRoot::Empty, ManifestRoot::Root),
            };
            let nodes = self.nodes.get(&id).into_iter().flatten();
            let kinds = <[ExtentKind; 2]>::from(part.extent_kinds());
            let nodes = nodes
                .filter(|it| kinds.iter().any(|kind| [*kind, kind.at_root()].contains(&it.kind)));
            LiveLeaves::take(&self.damaged, start, nodes.collect())
        };
        let [main, pieces, chunks] = [TreePart::Main, TreePart::Pieces, TreePart::Chunks].map(live);
        SalvagedTree { damaged: &self.damaged, main, pieces, chunks, codec: self.codec, changes }
    }
}

impl Directory {
    /// An empty one is that of a new store.
    fn decode(bytes: &[u8]) -> Option<Self> {
        let (mut fields, mut directory) = (Decoder::new(bytes), Self::default());
        for value in directory.meta.iter_mut().filter(|_| !bytes.is_empty()) {
            *value = fields.u64()?.cast_signed();
        }
        while !fields.rest().is_empty() {
            let id = TreeId(fields.small_varint()?);
            let TreeRecord { main, pieces, chunks, .. } = TreeRecord::decode(&mut fields, id)?;
            directory.roots.insert(id, [Some(main), pieces, chunks].map(|it| Some(it?.top)));
        }
        Some(directory)
    }
}

impl SalvagedTree<'_> {
    /// The nodes that are lost or harmed, in key order.
    pub fn holes(&self) -> &[Hole] {
        &self.main.holes
    }

    /// How many entries the last checkpoint had that are in no leaf that is left, if that is known.
    pub fn missing(&self) -> Option<u64> {
        self.main.missing
    }

    /// Whether a root was found, and every node beneath it is whole.
    pub fn is_whole(&self) -> bool {
        self.main.is_whole
    }

    /// Calls `visit` with every entry in key order, as the last commit left it. Returns how many it
    /// could not show, because their leaves were there at the first reading and are gone now.
    pub fn entries<E>(&self, mut visit: impl FnMut(Entry<'_>) -> Result<(), E>) -> Result<u64, E> {
        let mut logged = self.changes.iter().flat_map(|it| &it.by_key).peekable();
        let (mut key, mut long_value) = (Vec::new(), Vec::new());
        let mut vanished = 0;
        for read in self.main.leaves(self.damaged) {
            let Ok((leaf, condition)) = read.inspect_err(|entries| vanished += entries) else {
                continue;
            };
            let (mut index, rebuilt) = (0, self.rebuild(&leaf));
            while index < leaf.len() {
                key.clear();
                leaf.append_key(index, &mut key);
                if let Some((changed, value)) = logged.next_if(|(changed, _)| **changed <= key) {
                    index += usize::from(*changed == key);
                    Entry::logged(changed, value).map_or(Ok(()), &mut visit)?;
                    continue;
                }
                let (value, condition) = match leaf.value(index) {
                    Stored::Inline(value) => (Some(value), condition),
                    Stored::Long(long) => match self.read_long(&long, &mut long_value) {
                        Some(of_pieces) => (Some(&long_value[..]), condition.max(of_pieces)),
                        None => (None, condition),
                    },
                    Stored::InColumns => match &rebuilt {
                        Some((values, of_chunks)) => {
                            (Some(values.get(index)), condition.max(*of_chunks))
                        }
                        None => (None, condition),
                    },
                };
                visit(Entry { key: &key, value, condition })?;
                index += 1;
            }
        }
        logged.filter_map(|(key, value)| Entry::logged(key, value)).try_for_each(visit)?;
        Ok(vanished)
    }

    /// Replaces the contents of `out` with a long or separate value, if all its pieces are there.
    pub fn read_long(&self, long: &impl Pieced, out: &mut Vec<u8>) -> Option<Condition> {
        out.clear();
        let mut worst = Condition::Whole;
        let mut current: Option<Leaf> = None;
        for key in (0..long.piece_count()).map(|number| long.key(number)) {
            let piece = key.as_ref();
            if let Some(logged) = self.changes.and_then(|changes| changes.pieces.get(piece)) {
                out.extend_from_slice(logged);
                continue;
            }
            let leaf = match current.take().filter(|leaf| leaf.search(piece).is_ok()) {
                Some(leaf) => leaf,
                None => {
                    let (leaf, condition) = self.pieces.leaf_for(self.damaged, piece)?;
                    worst = worst.max(condition);
                    leaf
                }
            };
            out.extend_from_slice(leaf.payload(leaf.search(piece).ok()?).bytes);
            current = Some(leaf);
        }
        (out.len() as u64 == long.length()).then_some(worst)
    }
}

impl<'a> Entry<'a> {
    /// What a change of the log leaves under its key.
    fn logged(key: &'a [u8], value: &'a Option<Vec<u8>>) -> Option<Self> {
        Some(Self { key, value: Some(value.as_deref()?), condition: Condition::Whole })
    }
}
