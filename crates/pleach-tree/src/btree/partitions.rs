//! Works out what a batch does to the [small partitions](crate::tree::Partitions) of a tree, and which
//! of their changes are merged next. Nothing here changes a node.

use pleach_storage::{Error, Result};

use super::Cursor;
use crate::key;
use crate::node::{Branch, Child, LeafEdit, Node, NodeLoader, Payload};
use crate::tree::{EditBlock, Tree, TreePart};

/// By way of the small partitions, an edit costs about as much as laying out this many entries again.
const ENTRIES_FOR_AN_EDIT: u64 = 8;

/// The edits of the two small partitions.
#[derive(Default)]
pub struct PartitionEdits<'e> {
    pub added: Vec<LeafEdit<'e>>,
    pub removed: Vec<LeafEdit<'e>>,
}

fn deletion(key: &[u8]) -> LeafEdit<'_> {
    LeafEdit { key, payload: None }
}

impl<'e> PartitionEdits<'e> {
    /// Those that make `edits` without touching the main partition. `were_present` says of each
    /// whether the tree has its key.
    pub fn making(
        tree: &Tree,
        edits: &[LeafEdit<'e>],
        were_present: impl Iterator<Item = bool>,
    ) -> Result<Self> {
        let (mut made, mut added) = (Self::default(), tree.cursor_on(TreePart::Added));
        for (&edit, was_present) in edits.iter().zip(were_present) {
            let was_added = was_present && added.find(edit.key)?;
            if was_present && !was_added {
                made.removed.push(LeafEdit { key: edit.key, payload: Some(Payload::inline(&[])) });
            }
            if was_added || edit.payload.is_some() {
                made.added.push(edit);
            }
        }
        Ok(made)
    }

    /// Those that take out the keys of `edits`, which the main partition is about to get.
    pub fn yielding_to(tree: &Tree, edits: &[LeafEdit<'e>]) -> Result<Self> {
        let deletions = |part| -> Result<_> {
            let (mut cursor, mut found) = (tree.cursor_on(part), Vec::new());
            for edit in edits.iter().take(if cursor.tree().is_some() { edits.len() } else { 0 }) {
                found.extend(cursor.find(edit.key)?.then_some(deletion(edit.key)));
            }
            Ok(found)
        };
        Ok(Self { added: deletions(TreePart::Added)?, removed: deletions(TreePart::Removed)? })
    }

    /// The same for the `edits` of a block that [`Tree::gather_merge`] has filled.
    pub fn after_merging(edits: &[LeafEdit<'e>], block: &EditBlock) -> Self {
        let added = edits.iter().filter(|edit| edit.payload.is_some());
        let removed = edits.iter().zip(block.were_present()).filter(|it| it.1).map(|it| it.0);
        Self {
            added: added.map(|edit| deletion(edit.key)).collect(),
            removed: removed.map(|edit| deletion(edit.key)).collect(),
        }
    }
}

impl Tree {
    /// A cursor on one of its parts alone.
    pub(crate) fn cursor_on(&self, part: TreePart) -> Cursor {
        let mut cursor = Cursor::default();
        cursor.attach_part(self, part);
        cursor
    }

    /// Whether `edits`, whose keys ascend, are too few for the leaves of the main partition that would
    /// have to be read and written for them. No leaf is read.
    pub fn is_scattered(&self, edits: &[LeafEdit<'_>]) -> Result<bool> {
        let (loader, most) = (&self.0.loader, edits.len() as u64 * ENTRIES_FOR_AN_EDIT);
        let Node::Branch(root) = &*self.0.main.node(loader)? else { return Ok(false) };
        Ok(entries_disturbed(loader, (root, true), edits, most)? > most)
    }

    /// Fills `block` with the next changes to merge, up to `most` of them. Merges sweep through the
    /// keys again and again, so each finds the changes that have gathered for longest. Returns whether
    /// this one reaches the last key.
    pub fn gather_merge(&self, most: usize, block: &mut EditBlock) -> Result<bool> {
        let [mut main, mut added, mut removed] =
            [TreePart::Main, TreePart::Added, TreePart::Removed].map(|part| self.cursor_on(part));
        if let Some(swept) = self.pending().map(|it| it.swept).filter(|&rank| rank > 0) {
            main.seek_rank(swept)?;
        }
        for start in [main.key(), &[]] {
            if added.seek(start)? | removed.seek(start)? {
                break;
            }
        }
        let mut count = 0;
        while added.is_positioned() || removed.is_positioned() {
            let is_removal = removed.is_positioned()
                && (!added.is_positioned() || key::compare(removed.key(), added.key()).is_le());
            let cursor = if is_removal { &mut removed } else { &mut added };
            let (key, value) = cursor.entry()?;
            let is_new_key = block.make_way(key).map_err(|_| out_of_order())?.is_none();
            if is_new_key && (count >= most || block.is_full()) {
                return Ok(false);
            }
            block.push(LeafEdit { key, payload: (!is_removal).then_some(Payload::inline(value)) });
            count += 1;
            cursor.next()?;
        }
        Ok(true)
    }
}

fn out_of_order() -> Error {
    Error::corrupt("a partition of an index has keys out of order")
}

/// The entries of the unchanged leaves beneath `branch` in which `edits` fall, or some number above
/// `most`. The last leaf of the tree does not count, since appends share it.
fn entries_disturbed(
    loader: &NodeLoader,
    (branch, is_last): (&Branch, bool),
    mut edits: &[LeafEdit<'_>],
    most: u64,
) -> Result<u64> {
    let mut entries = 0;
    while let Some(first) = edits.first().filter(|_| entries <= most) {
        let slot = branch.slot_for(first.key);
        let end = branch.high_fence(slot).map_or(edits.len(), |fence| {
            key::gallop(1..edits.len(), |index| key::compare(edits[index].key, fence).is_lt())
        });
        let is_last = is_last && slot + 1 == branch.len();
        entries += match branch.child(slot) {
            child if !child.is_leaf() => match &*loader.child(branch, slot)? {
                Node::Branch(below) => {
                    entries_disturbed(loader, (below, is_last), &edits[..end], most - entries)?
                }
                Node::Leaf(_) => 0,
            },
            Child::Stored { .. } if !is_last => branch.count(slot),
            _ => 0,
        };
        edits = &edits[end..];
    }
    Ok(entries)
}
