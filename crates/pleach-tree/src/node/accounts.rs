//! Copy-on-write bookkeeping, which the editors of both kinds of tree share.

use pleach_storage::{Cached, Ledger, Owner, Result};
use triomphe::Arc;

use super::branch::Branch;
use super::loader::NodeLoader;
use super::root::Totals;
use super::{Child, Node};

/// Keeps the totals and the ledger in step with the nodes that join and leave the tree.
pub struct NodeAccounts<'a> {
    pub loader: &'a NodeLoader,
    pub ledger: &'a mut Ledger,
    pub totals: &'a mut Totals,
    pub owner: Owner,
}

impl NodeAccounts<'_> {
    /// Makes `child` a changed node.
    #[inline]
    pub fn open<'c>(&mut self, child: &'c mut Child, entries: u64) -> Result<&'c mut Node> {
        if let Child::Stored { extent, kind, .. } = child {
            let node = self.loader.take(extent, *kind, entries)?;
            self.open_as(child, node);
        }
        match child {
            Child::Changed(node) => Ok(node),
            Child::Stored { .. } => unreachable!("the child was changed just above"),
        }
    }

    /// Makes a stored `child` the changed `node` that was read from it.
    #[inline]
    pub fn open_as(&mut self, child: &mut Child, node: Node) {
        if let Child::Stored { extent, .. } = child {
            self.ledger.give_up(self.owner, extent);
            self.totals.changed_bytes += node.weight();
            *child = Child::Changed(node);
        }
    }

    #[inline]
    pub fn open_branch<'c>(
        &mut self,
        child: &'c mut Child,
        entries: u64,
    ) -> Result<&'c mut Branch> {
        match self.open(child, entries)? {
            Node::Branch(branch) => Ok(Arc::make_mut(branch)),
            Node::Leaf(_) => unreachable!("a path goes on only through branches"),
        }
    }

    /// Records that `child` itself leaves the tree.
    pub fn retire(&mut self, child: &Child) {
        self.totals.subtract(child);
        if let Child::Stored { extent, .. } = child {
            self.ledger.give_up(self.owner, extent);
            self.loader.supersede(extent).into_iter().for_each(Node::recycle);
        }
    }
}
