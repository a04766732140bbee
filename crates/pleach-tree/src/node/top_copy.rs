//! One reader's private copy of the top two levels of a tree.
//!
//! Every lookup changes the reference count of each node that it passes, so threads that share
//! those nodes would contend for the counts. The copy also saves the lookups in the node cache.

use std::sync::OnceLock;

use pleach_storage::Result;
use triomphe::Arc;

use super::branch::Branch;
use super::loader::NodeLoader;
use super::{Node, Subtree};

/// A copy keeps its children's references in memory after the cache has let them go. So the second
/// level is copied only if it takes no more than about one part in this many of the cache.
const CACHE_SHARE: usize = 8;

/// About what a full branch takes.
const BRANCH_BYTES: usize = 12 * 1024;

#[derive(Default)]
pub struct TopCopy(OnceLock<Copies>);

struct Copies {
    top: Node,
    /// By slot. It is empty if they are not to be copied.
    below: Box<[OnceLock<Arc<Branch>>]>,
}

impl TopCopy {
    /// The copy of `top`, which is a branch.
    #[inline]
    pub fn top(&self, loader: &NodeLoader, top: &Subtree) -> Result<&Node> {
        match self.0.get() {
            Some(copies) => Ok(&copies.top),
            None => self.copy_top(loader, top),
        }
    }

    #[cold]
    fn copy_top(&self, loader: &NodeLoader, top: &Subtree) -> Result<&Node> {
        let top = Branch::clone(&*loader.branch(&top.child, top.entries)?);
        let fits =
            top.height() > 1 && top.len() * BRANCH_BYTES <= loader.cache.capacity() / CACHE_SHARE;
        let below = (0..if fits { top.len() } else { 0 }).map(|_| OnceLock::new()).collect();
        Ok(&self.0.get_or_init(|| Copies { top: top.into(), below }).top)
    }

    /// The copy of the child at `slot` of the top, if one has been made.
    #[inline]
    pub fn copied(&self, slot: usize) -> Option<&Branch> {
        Some(self.0.get()?.below.get(slot)?.get()?)
    }

    /// The child at `slot` of the top. If there is no copy yet, `load` gives the original.
    #[inline]
    pub fn child(&self, slot: usize, load: impl FnOnce() -> Result<Node>) -> Result<Node> {
        let Some(place) = self.0.get().and_then(|copies| copies.below.get(slot)) else {
            return load();
        };
        if let Some(branch) = place.get() {
            return Ok(Node::Branch(branch.clone()));
        }
        Ok(match load()? {
            Node::Branch(branch) => {
                Node::Branch(place.get_or_init(|| Arc::new(Branch::clone(&branch))).clone())
            }
            leaf => leaf,
        })
    }
}
