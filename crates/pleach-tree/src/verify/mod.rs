//! Checks every invariant of a store, and names what is wrong and where.

mod groups;
mod partitions;

use std::borrow::Cow;

use pleach_storage::{Error, Extent, Features, PageRun, Result, RunMap, SUPERBLOCK_PAGES};

use crate::node::{Branch, Child, Leaf, Node, Root, Totals, misplaced_node};
use crate::tree::TreePart;
use crate::tree::{Snapshot, Tree, Version};
use groups::GroupCheck;

/// Damage tends to repeat itself, and a longer list helps nobody.
const MAX_FAULTS: usize = 100;

#[derive(Default)]
struct Faults(Vec<String>);

impl Faults {
    fn add(&mut self, fault: String) {
        if self.0.len() < MAX_FAULTS && !self.0.contains(&fault) {
            self.0.push(fault);
        }
    }

    /// Records damage and goes on. Any other error ends the check.
    fn absorb<T>(&mut self, place: &str, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Err(Error::Corrupt(what)) => {
                self.add(format!("{place}: {what}"));
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }
}

pub fn verify(version: &Version) -> Result<Vec<String>> {
    let mut faults = Faults::default();
    for tree in version.trees.iter() {
        check_tree(tree, version.features, &mut faults)?;
    }
    check_pages(version, &mut faults)?;
    let damaged = version.checkpoint.damaged_superblock(&version.loader.pager);
    if let Some(page) = faults.absorb("superblock", damaged)?.flatten() {
        faults.add(format!("superblock {page} is damaged: the next write mends it from its twin"));
    }
    Ok(faults.0)
}

/// Accounts for each page of the checkpoint that `version` is made from.
fn check_pages(version: &Version, faults: &mut Faults) -> Result<()> {
    let (checkpoint, loader) = (&version.checkpoint, &version.loader);
    let stored = checkpoint.manifest(&loader.pager).and_then(|manifest| {
        Ok((
            Version::of_checkpoint(checkpoint.clone(), &manifest.directory, loader.clone())?,
            manifest.free,
        ))
    });
    let Some((stored, mut accounted)) = faults.absorb("manifest", stored)? else { return Ok(()) };
    accounted.insert(PageRun { start: 0, end: SUPERBLOCK_PAGES }, ());
    let mut account = |extent: &Extent, place: &str, faults: &mut Faults| {
        if extent.run().end > checkpoint.pages() || !accounted.insert(extent.run(), ()) {
            faults.add(format!("{place}: page {} is also free or used elsewhere", extent.page));
        }
    };
    checkpoint.own_extents().for_each(|extent| account(extent, "manifest", faults));
    let mut is_complete = true;
    for tree in stored.trees.iter() {
        let place = place_of(tree);
        let outcome = tree.0.visit_extents(&mut |extent| account(extent, &place, faults));
        is_complete &= faults.absorb(&place, outcome)?.is_some();
    }
    let mut next = 0;
    let end = PageRun { start: checkpoint.pages(), end: checkpoint.pages() };
    for run in accounted.iter().map(|(run, ())| run).chain([end]).filter(|_| is_complete) {
        if next < run.start {
            faults.add(format!("pages {next} to {} are neither used nor free", run.start - 1));
        }
        next = run.end;
    }
    Ok(())
}

fn place_of(tree: &Tree) -> String {
    format!("tree {}", tree.id().0)
}

fn check_tree(tree: &Tree, features: Features, faults: &mut Faults) -> Result<()> {
    let (place, totals, pieces) = (place_of(tree), Totals::default(), RunMap::default());
    let groups = GroupCheck::default();
    let may_have_postings = features.contains(Features::POSTING_LEAVES) && !tree.is_spatial();
    let mut walk = TreeCheck {
        tree,
        faults,
        place,
        totals,
        pieces,
        groups,
        may_have_postings,
        is_complete: true,
    };
    for part in TreePart::ALL {
        walk.place = match part {
            TreePart::Indexes => {
                format!("{}: its adaptive indexes, which VACUUM removes", place_of(tree))
            }
            _ => place_of(tree),
        };
        tree.0.root(part).map_or(Ok(()), |root| walk.check_root(root))?;
    }
    walk.place = place_of(tree);
    if !walk.is_complete {
        return Ok(());
    }
    if let Some(fault) = walk.groups.finish(tree) {
        walk.faults.add(format!("{}: {fault}", walk.place));
    }
    let checked = partitions::check(tree, features);
    if let Some(fault) = walk.faults.absorb(&walk.place, checked)?.flatten() {
        walk.faults.add(format!("{}: {fault}", walk.place));
    }
    // Only the caller knows what refers to a separate value.
    let all = tree.0.pieces.as_ref().map_or(0, |pieces| pieces.top.entries);
    let (held, referred) = (all - tree.separate_pieces()?, walk.pieces.pages());
    if held != referred {
        walk.faults.add(format!(
            "{}: it holds {held} pieces of long values, and refers to {referred}",
            walk.place
        ));
    }
    Ok(())
}

/// The keys that a node may hold: from the first up to the second, which is left out.
type Fences<'a> = (&'a [u8], Option<&'a [u8]>);

const ALL_KEYS: Fences<'static> = (&[], None);

/// What a node's place says of its contents.
#[derive(Clone, Copy)]
enum Limits<'a> {
    Fences(Fences<'a>),
    SpatialRoot,
    /// The rectangle at this slot of a spatial branch.
    Rectangle(&'a Branch, usize),
}

struct TreeCheck<'a> {
    tree: &'a Tree,
    faults: &'a mut Faults,
    place: String,
    totals: Totals,
    /// The pieces that long values refer to.
    pieces: RunMap,
    groups: GroupCheck,
    may_have_postings: bool,
    /// Whether every node could be read. If not, totals mean nothing.
    is_complete: bool,
}

impl TreeCheck<'_> {
    fn check_root(&mut self, root: &Root) -> Result<()> {
        self.totals = Totals::default();
        let is_spatial = self.tree.is_spatial() && std::ptr::eq(root, &self.tree.0.main);
        let limits = if is_spatial { Limits::SpatialRoot } else { Limits::Fences(ALL_KEYS) };
        self.check_node(&root.top.child, root.top.entries, limits)?;
        self.totals.slack_bytes = root.totals.slack_bytes;
        if self.is_complete && self.totals != root.totals {
            self.faults.add(format!(
                "{}: it records {:?}, and has {:?}",
                self.place, root.totals, self.totals
            ));
        }
        Ok(())
    }

    fn check_node(&mut self, child: &Child, entries: u64, limits: Limits<'_>) -> Result<()> {
        self.totals.add(child);
        let node = match child {
            Child::Changed(node) => Ok(Cow::Borrowed(node)),
            Child::Stored { extent, kind, .. } => {
                self.tree.0.loader.read(extent, *kind, entries).map(Cow::Owned)
            }
        };
        let Some(node) = self.faults.absorb(&self.place, node)? else {
            self.is_complete = false;
            return Ok(());
        };
        let fault = match (&*node, limits) {
            (node, _) if node.entries() != entries => {
                Some("differs in count from what its parent says")
            }
            (node, _) if node.has_postings() != child.has_postings() => {
                Some("differs in layout from what its parent says")
            }
            (node, _) if node.has_postings() && !self.may_have_postings => {
                Some("is a posting leaf where none can be")
            }
            (Node::Leaf(leaf), Limits::Fences(fences)) => self.check_leaf(leaf, fences)?,
            (Node::Leaf(leaf), _) => self.check_leaf(leaf, ALL_KEYS)?,
            (Node::Branch(branch), _) => self.check_branch(branch, limits)?,
        };
        let fault = match (fault, limits, &self.tree.0.grid) {
            (None, Limits::Rectangle(parent, slot), Some(grid)) => {
                misplaced_node(grid.space, (parent, slot), &node)?
            }
            _ => fault,
        };
        if let Some(fault) = fault {
            self.is_complete = false;
            self.faults.add(match child {
                Child::Stored { extent, .. } => {
                    format!("{}: page {} {fault}", self.place, extent.page)
                }
                Child::Changed(_) => format!("{}: a node in memory {fault}", self.place),
            });
        }
        Ok(())
    }

    fn check_branch(
        &mut self,
        branch: &Branch,
        limits: Limits<'_>,
    ) -> Result<Option<&'static str>> {
        let slots = || 0..branch.len();
        if slots().map(|slot| branch.child(slot).height()).max() != branch.height().checked_sub(1) {
            return Ok(Some("has the wrong height"));
        }
        if branch.count_before(branch.len()) != branch.entries()
            || slots().any(|slot| branch.count(slot) == 0)
        {
            return Ok(Some("has wrong counts"));
        }
        if branch.bounds().is_some() == matches!(limits, Limits::Fences(_)) {
            return Ok(Some("is a branch of another kind of tree"));
        }
        for slot in slots() {
            let Limits::Fences((low, high)) = limits else {
                self.check_node(
                    branch.child(slot),
                    branch.count(slot),
                    Limits::Rectangle(branch, slot),
                )?;
                continue;
            };
            let fences = (branch.low_fence(slot).unwrap_or(low), branch.high_fence(slot).or(high));
            if fences.1.is_some_and(|high| high <= fences.0) || branch.slot_for(fences.0) != slot {
                return Ok(Some("has separators out of order or outside its fences"));
            }
            self.check_node(branch.child(slot), branch.count(slot), Limits::Fences(fences))?;
        }
        Ok(None)
    }

    fn check_leaf(&mut self, leaf: &Leaf, (low, high): Fences<'_>) -> Result<Option<&'static str>> {
        let (mut key, mut previous, mut value) = (Vec::new(), Vec::new(), Vec::new());
        for slot in 0..leaf.len() {
            std::mem::swap(&mut key, &mut previous);
            key.clear();
            leaf.append_key(slot, &mut key);
            if (slot > 0 && key <= previous) || !leaf.has_clean_key(slot) {
                return Ok(Some("has keys out of order"));
            }
            if (slot == 0 && key[..] < *low)
                || (slot + 1 == leaf.len() && high.is_some_and(|high| key[..] >= *high))
            {
                return Ok(Some("has a key outside its fences"));
            }
            let Some(long) = leaf.payload(slot).long() else { continue };
            let pieces = PageRun { start: long.pieces().start, end: long.pieces().end };
            if self.faults.absorb(&self.place, self.tree.read_long(&long, &mut value))?.is_none() {
                self.is_complete = false;
            } else if pieces.end > self.tree.0.next_piece || !self.pieces.insert(pieces, ()) {
                return Ok(Some("has a long value whose pieces are not its own"));
            }
        }
        let checked = self.groups.check(self.tree, leaf);
        let fault = self.faults.absorb(&self.place, checked)?;
        self.is_complete &= fault.is_some();
        Ok(fault.flatten())
    }
}

impl Snapshot {
    /// Checks checksums, order, fences and counts, and that every page is either used once or free.
    /// It reads the file, not the cache. Each line of the answer names one fault and its place.
    pub fn verify(&self) -> Result<Vec<String>> {
        verify(&self.0)
    }
}
