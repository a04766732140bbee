//! Changes one B+-tree.
//!
//! Every change first finds its place without touching anything, and then goes down again to make
//! it, copying each node on the way that is on disk or that a frozen view shares. It either changes
//! a leaf in place or *splices*: it puts new siblings where some children of one branch were, and
//! splits upward from there. Each is whole or not made at all, so the tree is sound after any error.

mod balance;
mod batch;
mod relocate;
mod replace;
mod reshape;
mod row;

use pleach_storage::Result;
use triomphe::Arc;

pub use batch::BatchStep;
pub use replace::leaves_of_rows;
pub(crate) use reshape::Regrouping;
pub use row::Reached;

use crate::node::{Branch, Child, Fill, Leaf, Listing, Node, NodeAccounts, Siblings, Subtree};
use crate::workload::{Adaptation, LayoutChoice, WorkloadStats};

/// A smaller tree has too little to gain from posting leaves to give up format 1 for them.
const FEWEST_FOR_POSTINGS: u64 = 4096;

/// Two rows with one key are taken to be at most this many rowids apart for each entry of the index.
/// Two different integers followed by their rowids are further apart than that.
const ROWIDS_PER_ENTRY: u64 = 8;

/// How large the nodes that an edit makes may be.
#[derive(Clone, Copy)]
pub struct Sizing<'a> {
    pub fanout: usize,
    pub leaves: LeafSize<'a>,
    /// Whether the file may have posting leaves in this tree.
    pub allows_postings: bool,
}

#[derive(Clone, Copy)]
pub enum LeafSize<'a> {
    /// So many pages.
    Fixed(usize),
    /// What this workload calls for. The edits are reported to it.
    Following(&'a WorkloadStats),
}

pub struct OrderedEditor<'a> {
    pub top: &'a mut Subtree,
    /// The slots from the root down to the current node.
    pub path: &'a mut Vec<usize>,
    pub accounts: NodeAccounts<'a>,
    pub sizing: Sizing<'a>,
    /// Whether a separator that holds the start of a deleted key is replaced.
    pub erases_fences: bool,
    /// Whether it has made a posting leaf.
    pub has_made_postings: bool,
}

/// The surroundings of the leaf that the path leads to. Drop it before a splice, or the parent is
/// copied for nothing.
struct Site {
    /// For a leaf that is the root, a stand-in with that one child.
    parent: Arc<Branch>,
    slot: usize,
    /// The parent's high fence.
    high: Option<Vec<u8>>,
    /// How many entries are before the leaf.
    rank: u64,
}

/// New siblings for `count` children, starting with the one that the path leads to.
struct Splice {
    count: usize,
    siblings: Siblings,
    fill: Fill,
    /// A sibling that is not new, but moves up from beneath a child that is replaced.
    moved: Option<usize>,
}

impl Splice {
    fn new(count: usize, siblings: Siblings, fill: Fill) -> Self {
        Self { count, siblings, fill, moved: None }
    }
}

impl NodeAccounts<'_> {
    fn admit(&mut self, splice: &Splice) {
        let siblings = splice.siblings.subtrees().iter().enumerate();
        siblings
            .filter(|(index, _)| Some(*index) != splice.moved)
            .for_each(|(_, new)| self.totals.add(&new.child));
    }

    /// Changes the leaf at the end of `path`, and returns the number of entries beneath `child`.
    fn change_leaf(
        &mut self,
        child: &mut Child,
        entries: u64,
        path: &[usize],
        change: impl FnOnce(&mut Leaf),
    ) -> Result<u64> {
        match (self.open(child, entries)?, path) {
            (Node::Branch(branch), &[slot, ref rest @ ..]) => {
                let branch = Arc::make_mut(branch);
                let entries = branch.count(slot);
                let entries = self.change_leaf(branch.child_mut(slot), entries, rest, change)?;
                branch.set_count(slot, entries);
                Ok(branch.entries())
            }
            (Node::Leaf(leaf), []) => {
                let slack = leaf.slack();
                change(leaf);
                self.totals.slack_bytes =
                    (self.totals.slack_bytes + leaf.slack()).saturating_sub(slack);
                Ok(leaf.len() as u64)
            }
            _ => unreachable!("the path was just found in this tree"),
        }
    }

    /// Makes `splice` beneath `child`. Returns what must take the place of `child`, if that is left
    /// with no children or too many.
    fn splice(
        &mut self,
        (child, entries): (&mut Child, u64),
        path: &[usize],
        fanout: usize,
        splice: Splice,
    ) -> Result<Option<Splice>> {
        let Some((&slot, rest)) = path.split_first() else { return Ok(Some(splice)) };
        let branch = self.open_branch(child, entries)?;
        let (entries, height) = (branch.count(slot), branch.child(slot).height());
        let Some(splice) = self.splice((branch.child_mut(slot), entries), rest, fanout, splice)?
        else {
            if let Child::Changed(node) = branch.child(slot) {
                let (entries, has_new_height) = (node.entries(), node.height() != height);
                branch.set_count(slot, entries);
                if has_new_height {
                    branch.update_height();
                }
            }
            return Ok(None);
        };
        let (slots, fill) = (slot..slot + splice.count, splice.fill);
        slots.clone().for_each(|slot| self.retire(branch.child(slot)));
        self.admit(&splice);
        self.totals.changed_bytes -= branch.weight();
        branch.splice(slots, splice.siblings);
        self.totals.changed_bytes += branch.weight();
        let is_replaced = branch.len() == 0 || branch.is_overfull(fanout);
        Ok(is_replaced.then(|| Splice::new(1, branch.divide(fanout, fill), fill)))
    }
}

impl OrderedEditor<'_> {
    /// Points the path at the leaf that `choose` leads to, which is not read.
    fn locate(&mut self, mut choose: impl FnMut(&Branch) -> usize) -> Result<Site> {
        self.path.clear();
        if self.top.child.is_leaf() {
            let parent = Arc::new(Branch::of(Siblings::one(self.top.clone())));
            return Ok(Site { parent, slot: 0, high: None, rank: 0 });
        }
        let (mut parent, mut high, mut rank) =
            (self.accounts.loader.branch(&self.top.child, self.top.entries)?, None, 0);
        loop {
            let slot = choose(&parent);
            self.path.push(slot);
            rank += parent.count_before(slot);
            if parent.child(slot).is_leaf() {
                return Ok(Site { parent, slot, high, rank });
            }
            high = parent.high_fence(slot).map(<[u8]>::to_vec).or(high);
            parent = self.accounts.loader.branch(parent.child(slot), parent.count(slot))?;
        }
    }

    /// Points the path at the leaf that holds the entry with `rank` before it.
    fn locate_rank(&mut self, mut rank: u64) -> Result<Site> {
        self.locate(|branch| {
            let slot;
            (slot, rank) = branch.slot_for_rank(rank);
            slot
        })
    }

    fn locate_key(&mut self, key: &[u8]) -> Result<Site> {
        self.locate(|branch| branch.slot_for(key))
    }

    /// The branch that the first `depth` slots of the path lead to.
    fn branch_at(&self, depth: usize) -> Result<Arc<Branch>> {
        let root = self.accounts.loader.branch(&self.top.child, self.top.entries)?;
        self.path[..depth].iter().try_fold(root, |branch, &slot| {
            self.accounts.loader.branch(branch.child(slot), branch.count(slot))
        })
    }

    /// Points the path at another child of the same parent.
    fn move_to_sibling(&mut self, slot: usize) {
        if let Some(last) = self.path.last_mut() {
            *last = slot;
        }
    }

    #[inline]
    fn change_leaf(&mut self, change: impl FnOnce(&mut Leaf)) -> Result<()> {
        self.top.entries =
            self.accounts.change_leaf(&mut self.top.child, self.top.entries, self.path, change)?;
        Ok(())
    }

    fn splice(&mut self, splice: Splice) -> Result<()> {
        let new = splice.siblings.subtrees();
        self.has_made_postings |= new.iter().any(|it| it.child.has_postings());
        let top = (&mut self.top.child, self.top.entries);
        if let Some(splice) = self.accounts.splice(top, self.path, self.sizing.fanout, splice)? {
            self.accounts.retire(&self.top.child);
            self.grow_root(splice);
        }
        while let Child::Changed(node) = &self.top.child {
            self.top.entries = node.entries();
            let Node::Branch(branch) = node else { break };
            if branch.len() > 1 {
                break;
            }
            let only = branch.child(0).clone();
            self.accounts.retire(&self.top.child);
            self.top.child = only;
        }
        Ok(())
    }

    /// Makes a root over the siblings, adding as many levels as they need.
    fn grow_root(&mut self, mut splice: Splice) {
        if splice.siblings.is_empty() {
            splice.siblings = Siblings::one(Node::Leaf(Leaf::empty()).into());
        }
        self.accounts.admit(&splice);
        while splice.siblings.len() > 1 {
            splice = Splice::new(
                1,
                Branch::of(splice.siblings).divide(self.sizing.fanout, splice.fill),
                splice.fill,
            );
            self.accounts.admit(&splice);
        }
        *self.top = splice.siblings.into_subtrees().swap_remove(0);
    }

    /// The size for leaves around the entry that has `rank` before it.
    fn target_pages(&self, rank: u64) -> usize {
        match self.sizing.leaves {
            LeafSize::Fixed(pages) => pages,
            LeafSize::Following(stats) => stats.leaf_pages(
                &self.accounts.loader.tuning,
                self.accounts.totals.shape(self.top.entries),
                rank,
            ),
        }
    }

    /// Which entries get posting leaves, when so many are `coming`.
    #[inline]
    fn listing(&self, coming: usize) -> Listing {
        let (tuning, entries) = (&self.accounts.loader.tuning, self.top.entries + coming as u64);
        match tuning.adaptation() {
            _ if !self.sizing.allows_postings || tuning.layout() == LayoutChoice::Rows => {
                Listing::None
            }
            Adaptation::Eager => Listing::Eager,
            Adaptation::On if entries >= FEWEST_FOR_POSTINGS => {
                Listing::Repeated { widest_gap: entries * ROWIDS_PER_ENTRY }
            }
            _ => Listing::Kept,
        }
    }

    /// Reports `weight` updates of leaves of `pages`, near `rank`.
    fn note_updates(&self, rank: u64, weight: f32, pages: usize) {
        let tuning = &self.accounts.loader.tuning;
        if let LeafSize::Following(stats) = self.sizing.leaves
            && tuning.adaptation() != Adaptation::Off
        {
            stats.note_updates(
                tuning,
                self.accounts.totals.shape(self.top.entries),
                rank,
                weight,
                pages,
            );
        }
    }
}
