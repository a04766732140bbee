//! Changes one spatial tree.
//!
//! A change finds its way without touching anything, and then goes down again to make it. On the
//! way back, each branch takes in the *effect* on its child. Most changes only stretch a rectangle.
//! One that overflows or underflows a node replaces it, and may leave *orphans*, which are then
//! inserted again. That reads other nodes and so may fail half-way, in which case the tree is put
//! back as it was.

mod batch;
mod nodes;

use pleach_storage::{Error, Result};

pub use batch::SPATIAL_BLOCK_BYTES;
pub(crate) use nodes::children_per_page;

use super::choice::{Criterion, choose_child};
use super::search::find_entry;
use crate::geometry::{MAX_SAMPLED_OBJECTS, ObjectSample, Preview, Rect, Space};
use crate::node::{
    Branch, Child, Decision, Leaf, LeafEdit, Node, NodeAccounts, NodeLoader, Payload, Subtree,
    bounds_of, descend, rects_of,
};
use crate::workload::Grid;
use nodes::{Member, NodeMaker, NodePosition, Orphan, members_of, would_underflow};

pub struct SpatialEditor<'e, 'a> {
    top: &'e mut Subtree,
    /// The slots from the root down to the current node.
    path: &'e mut Vec<usize>,
    nodes: NodeMaker<'e, 'a>,
}

/// What is done to the node at the end of the path.
enum NodeAction<'k> {
    Put { key: &'k [u8], payload: Payload<'k> },
    Remove { slot: usize },
    Adopt(Member),
}

/// What a parent must know of a change to its child.
enum Effect {
    /// It now holds this too.
    Gained(Rect),
    /// It no longer holds this.
    Lost(Rect),
    /// Any number of new nodes take its place.
    Replaced(Vec<Member>),
}

impl<'e, 'a> SpatialEditor<'e, 'a> {
    pub fn new(
        (top, path): (&'e mut Subtree, &'e mut Vec<usize>),
        accounts: &'e mut NodeAccounts<'a>,
        grid: &'e Grid,
        fanout: usize,
    ) -> Self {
        let nodes = NodeMaker::new(accounts, grid, fanout, top.entries);
        Self { top, path, nodes }
    }

    /// Calls `decide` with the key's present value, and makes `edit` if it agrees.
    pub fn write(
        &mut self,
        edit: LeafEdit<'_>,
        decide: impl FnOnce(Option<Payload<'_>>) -> Decision,
    ) -> Result<()> {
        if self.nodes.grid.needs_sample(self.top.entries, 1) {
            self.take_sample(&edit.payload.iter().map(|_| edit.key).collect())?;
        }
        if self.change(edit, decide)? {
            self.nodes.grid.note_changes(1);
            self.note_update(edit.key);
        }
        Ok(())
    }

    /// Readies the histogram for a batch that puts such keys.
    pub fn expect(&mut self, coming: &Preview) -> Result<()> {
        let is_due = self.nodes.grid.needs_sample(self.top.entries, coming.puts());
        if is_due { self.take_sample(coming) } else { Ok(()) }
    }

    fn take_sample(&mut self, coming: &Preview) -> Result<()> {
        let NodeMaker { accounts, grid, domain, .. } = &mut self.nodes;
        grid.note_sample(&sample_objects(accounts.loader, grid.space, self.top, coming)?);
        *domain = grid.domain();
        Ok(())
    }

    fn note_update(&self, key: &[u8]) {
        let NodeMaker { accounts, grid, .. } = &self.nodes;
        if let Some(weight) = accounts.loader.tuning.sample() {
            let (shape, bounds) =
                (accounts.totals.shape(self.top.entries), grid.space.rect_of_key(key));
            grid.note_updates(&accounts.loader.tuning, shape, &bounds, weight);
        }
    }

    /// As [`SpatialEditor::write`], unknown to the histogram. Says whether anything has changed.
    fn change(
        &mut self,
        LeafEdit { key, payload }: LeafEdit<'_>,
        decide: impl FnOnce(Option<Payload<'_>>) -> Decision,
    ) -> Result<bool> {
        let (loader, mut decide) = (self.nodes.accounts.loader, Some(decide));
        let mut ask = |old: Option<Payload<'_>>| decide.take().map(|decide| decide(old));
        let look = |leaf: &Leaf, slot: usize| {
            let (decision, old) = (ask(Some(leaf.payload(slot))), leaf.payload(slot).bytes.len());
            (decision, slot, old, would_underflow(leaf, key.len() + old))
        };
        let root = loader.load(&self.top.child, self.top.entries)?;
        let found = find_entry((loader, self.nodes.grid.space), &root, key, self.path, look)?;
        drop(root);
        match (found, payload) {
            (Some((Some(Decision::Decline), ..)), _) => return Ok(false),
            (None, _) if ask(None) == Some(Decision::Decline) => return Ok(false),
            (None, None) => return Ok(false),
            (None, Some(payload)) if self.locate_entry(key, payload)? => {
                self.act(NodeAction::Put { key, payload })?
            }
            (None, Some(payload)) => self.whole(|it| it.act(NodeAction::Put { key, payload }))?,
            (Some((_, _, old, _)), Some(payload)) if old == payload.bytes.len() => {
                self.act(NodeAction::Put { key, payload })?
            }
            (Some((_, slot, _, false)), None) => self.act(NodeAction::Remove { slot })?,
            (Some((_, slot, ..)), payload) => self.whole(|it| {
                it.act(NodeAction::Remove { slot })?;
                payload.map_or(Ok(()), |payload| it.insert(key, payload))
            })?,
        }
        Ok(true)
    }

    /// Makes a change that may leave orphans, and finds them a place, or else changes nothing.
    fn whole<T>(&mut self, change: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let accounts = &mut self.nodes.accounts;
        let (top, totals, mark) = (self.top.clone(), *accounts.totals, accounts.ledger.mark());
        self.nodes.reinserted.clear();
        let outcome = change(self).and_then(|value| self.place_orphans().map(|()| value));
        if outcome.is_err() {
            let accounts = &mut self.nodes.accounts;
            (*self.top, *accounts.totals) = (top, totals);
            accounts.ledger.restore(accounts.owner, mark);
            self.nodes.orphans.clear();
        }
        outcome
    }

    fn place_orphans(&mut self) -> Result<()> {
        let mut key = Vec::new();
        while let Some(orphan) = self.nodes.orphans.pop_front() {
            match orphan {
                Orphan::Node(member) => self.adopt(member)?,
                Orphan::Entries(leaf, slots) => slots.into_iter().try_for_each(|slot| {
                    key.clear();
                    leaf.append_key(slot, &mut key);
                    self.insert(&key, leaf.payload(slot))
                })?,
            }
        }
        while let Child::Changed(Node::Branch(root)) = &self.top.child
            && root.len() == 1
        {
            let only = root.child(0).clone();
            self.nodes.accounts.retire(&std::mem::replace(&mut self.top.child, only));
        }
        Ok(())
    }

    /// Adds an entry that is not in the tree.
    fn insert(&mut self, key: &[u8], payload: Payload<'_>) -> Result<()> {
        self.locate_entry(key, payload)?;
        self.act(NodeAction::Put { key, payload })
    }

    /// Adds a node with all beneath it. If it is as tall as the tree, the two get a new root,
    /// unless the old root is too empty or too low for that: then the node takes its members instead.
    fn adopt(&mut self, member: Member) -> Result<()> {
        let height = member.subtree.child.height();
        if height < self.top.child.height() {
            self.locate(&member.bounds, height + 1, |_| ())?;
            return self.act(NodeAction::Adopt(member));
        }
        let root = self.nodes.accounts.loader.load(&self.top.child, self.top.entries)?.into_owned();
        if height == root.height() && self.nodes.is_full_enough(&root) {
            let bounds = bounds_of(self.nodes.grid.space, &root)?;
            let old = Member { subtree: self.top.clone(), bounds };
            *self.top = self.nodes.admit_branch(vec![old, member]).subtree;
            return Ok(());
        }
        match root {
            Node::Leaf(leaf) => self.nodes.orphan_entries(leaf),
            Node::Branch(branch) => self.nodes.orphan_nodes(members_of(&branch)?),
        }
        self.nodes.accounts.retire(&std::mem::replace(self.top, member.subtree).child);
        Ok(())
    }

    /// Points the path at the leaf for a new entry, and says whether it has the room as it is laid out.
    fn locate_entry(&mut self, key: &[u8], payload: Payload<'_>) -> Result<bool> {
        self.locate(
            &self.nodes.grid.space.rect_of_key(key),
            0,
            |node| matches!(node, Node::Leaf(leaf) if leaf.accepts(leaf.search(key), key, payload)),
        )
    }

    /// Points the path at the node of `height` that should take `new`, and calls `arrive` with it.
    fn locate<T>(&mut self, new: &Rect, height: u8, arrive: impl FnOnce(&Node) -> T) -> Result<T> {
        let loader = self.nodes.accounts.loader;
        let mut node = loader.load(&self.top.child, self.top.entries)?.into_owned();
        self.path.clear();
        while let Node::Branch(branch) = &node
            && branch.height() > height
        {
            let criterion =
                if branch.height() == 1 { Criterion::Overlap } else { Criterion::Volume };
            let slot = choose_child(&self.nodes.domain, rects_of(branch)?, new, criterion);
            self.path.push(slot);
            node = loader.child(branch, slot)?.into_owned();
        }
        Ok(arrive(&node))
    }

    fn act(&mut self, action: NodeAction<'_>) -> Result<()> {
        let top = (&mut self.top.child, self.top.entries);
        let effect = self.nodes.act(top, NodePosition::Root, self.path, action)?;
        self.take_in(effect);
        Ok(())
    }

    /// Takes in the effect on the root, adding as many levels as its successors need.
    fn take_in(&mut self, effect: Effect) {
        if let Effect::Replaced(mut members) = effect {
            self.nodes.accounts.retire(&self.top.child);
            while members.len() > 1 {
                members = self.nodes.settle_branch(members, 0, NodePosition::Root);
            }
            *self.top =
                members.pop().unwrap_or_else(|| self.nodes.admit_leaf(Leaf::empty())).subtree;
        } else if let Child::Changed(root) = &self.top.child {
            self.top.entries = root.entries();
        }
    }
}

impl NodeMaker<'_, '_> {
    /// Does `action` at the end of `path` beneath `child`.
    fn act(
        &mut self,
        (child, entries): (&mut Child, u64),
        place: NodePosition,
        path: &[usize],
        action: NodeAction<'_>,
    ) -> Result<Effect> {
        let Some((&slot, rest)) = path.split_first() else {
            return match (self.accounts.open(child, entries)?, action) {
                (node, _) if node.has_postings() => {
                    Err(Error::corrupt("a spatial tree has a posting leaf"))
                }
                (Node::Leaf(leaf), NodeAction::Put { key, payload }) => {
                    Ok(self.put(leaf, key, payload, place))
                }
                (Node::Leaf(leaf), NodeAction::Remove { slot }) => {
                    Ok(self.remove(leaf, slot, place))
                }
                (Node::Branch(branch), NodeAction::Adopt(member)) => {
                    let mut members = members_of(branch)?;
                    members.push(member);
                    Ok(Effect::Replaced(self.settle_branch(members, branch.len(), place)))
                }
                _ => Err(Error::corrupt("the leaves of a spatial tree are at different depths")),
            };
        };
        let branch = self.accounts.open_branch(child, entries)?;
        let (entries, before) = (branch.count(slot), rects_of(branch)?[slot]);
        let effect =
            self.act((branch.child_mut(slot), entries), NodePosition::Below, rest, action)?;
        let Child::Changed(node) = branch.child(slot) else { return Ok(effect) };
        let (after, effect) = match effect {
            Effect::Replaced(successors) => {
                self.accounts.retire(branch.child(slot));
                let mut members = members_of(branch)?;
                members.splice(slot..=slot, successors);
                return Ok(Effect::Replaced(self.settle_branch(members, branch.len(), place)));
            }
            Effect::Gained(rect) => (before.union(&rect), Effect::Gained(rect)),
            Effect::Lost(rect) if !before.is_touched_by(&rect, self.grid.space) => {
                (before, Effect::Lost(rect))
            }
            lost => (bounds_of(self.grid.space, node)?, lost),
        };
        branch.set_count(slot, node.entries());
        branch.bounds_mut().into_iter().for_each(|all| all.set(slot, after));
        Ok(effect)
    }
}

/// So many are taken from each leaf that is read.
const TAKEN_TOGETHER: usize = 8;

/// Draws a sample of the objects in a spatial tree, at evenly spaced ranks.
fn sample_objects(
    loader: &NodeLoader,
    space: Space,
    top: &Subtree,
    coming: &Preview,
) -> Result<ObjectSample> {
    let mut sample = coming.weighted_rects(space);
    let places = top.entries.min(MAX_SAMPLED_OBJECTS as u64).div_ceil(TAKEN_TOGETHER as u64);
    let weight = top.entries as f64 / (places as f64 * TAKEN_TOGETHER as f64);
    for place in 0..places {
        let rank = ((place as f64 + 0.5) / places as f64 * top.entries as f64) as u64;
        let (leaf, slot) = entry_at(loader, top, rank)?;
        let slots = (0..TAKEN_TOGETHER)
            .filter_map(|it| (slot + it * leaf.len() / TAKEN_TOGETHER).checked_rem(leaf.len()));
        sample.extend(slots.map(|slot| (space.rect_at(&leaf, slot), weight)));
    }
    Ok(ObjectSample { space, sample, present: top.entries, coming: coming.puts() })
}

/// The leaf and the slot of the entry that has `rank` before it.
fn entry_at(loader: &NodeLoader, top: &Subtree, mut rank: u64) -> Result<(Leaf, usize)> {
    let mut choose = |branch: &Branch| {
        let slot;
        (slot, rank) = branch.slot_for_rank(rank);
        slot
    };
    let leaf = descend(loader, &*loader.load(&top.child, top.entries)?, &mut choose, Leaf::clone)?;
    Ok((leaf, rank as usize))
}
