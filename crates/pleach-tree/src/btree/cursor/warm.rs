//! Brings the entries of a few scattered keys into the processor's cache together.
//!
//! Finding a key in a cached leaf waits for memory three times: for the reference to the leaf, for
//! its header, and for the cell. One key after another, those waits add up. Here each is made for
//! all the keys before the next, so that they overlap.

use super::Cursor;
use crate::node::{Branch, Child, Node, NodeKind, NodeLoader, StoredLeaf};

impl Cursor {
    /// The most keys that [`Cursor::warm`] takes. A processor waits for about so many lines at once.
    pub const WARMED_KEYS: usize = 16;

    /// Says that these keys will be sought next, in this order. It reads no leaf from the file,
    /// changes no answer, and does nothing while another hint holds.
    pub fn warm(&mut self, keys: &[&[u8]]) {
        let Some(tree) = self.tree.as_ref().filter(|_| !self.ahead.is_hinted()) else { return };
        let (main, loader) = (&tree.0.main, &*tree.0.loader);
        let Ok(root) = main.node(loader) else { return };
        let Node::Branch(root) = &*root else { return };
        let mut leaves = [None; Self::WARMED_KEYS];
        for (leaf, key) in leaves.iter_mut().zip(keys) {
            let copy =
                main.top_copy.as_ref().and_then(|top_copy| top_copy.copied(root.slot_for(key)));
            *leaf = leaf_for(loader, copy.unwrap_or(root), key);
        }
        for (extent, _) in leaves.iter().flatten() {
            loader.cache.peek(extent, |node| {
                if let Node::Leaf(leaf) = node {
                    leaf.prefetch_header();
                }
            });
        }
        let found = leaves.iter().zip(keys).filter_map(|(leaf, key)| {
            let (extent, entries) = leaf.as_ref()?;
            let Node::Leaf(leaf) = loader.cached(extent, NodeKind::ROW_LEAF, *entries)? else {
                return None;
            };
            leaf.search(key).iter().for_each(|&slot| leaf.prefetch_cells(slot..slot + 1));
            Some((*extent, leaf))
        });
        self.ahead.hold(found);
    }
}

/// The leaf of rows on disk that would hold `key`, if the branches on the way are in memory.
#[inline]
fn leaf_for(loader: &NodeLoader, branch: &Branch, key: &[u8]) -> Option<StoredLeaf> {
    let slot = branch.slot_for(key);
    match branch.child(slot) {
        Child::Stored { extent, kind: NodeKind::ROW_LEAF, .. } => {
            Some((*extent, branch.count(slot)))
        }
        Child::Stored { extent, kind, .. } => {
            match loader.cached(extent, *kind, branch.count(slot))? {
                Node::Branch(child) => leaf_for(loader, &child, key),
                Node::Leaf(_) => None,
            }
        }
        Child::Changed(Node::Branch(child)) => leaf_for(loader, child, key),
        Child::Changed(Node::Leaf(_)) => None,
    }
}
