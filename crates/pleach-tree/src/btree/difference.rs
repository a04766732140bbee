//! The entries in which two versions of a tree differ.
//!
//! Both are walked side by side, and a subtree that they share is passed over unread. So the cost
//! follows what was changed in between, and not the size of the tree. If either has changes in small
//! partitions, each partition is compared so, and the keys that turn up are looked up in both trees.

use std::cmp::Ordering;
use std::ops::Range;

use pleach_storage::Result;
use triomphe::Arc;

use crate::node::{Branch, Child, Leaf, Node, Stored, Subtree};
use crate::tree::{ColumnReader, Tree, TreePart};

/// A key whose value is not the same in two versions. A version that lacks the key has none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Difference<'a> {
    /// The key.
    pub key: &'a [u8],
    /// Its value in the first version.
    pub old: Option<&'a [u8]>,
    /// Its value in the second.
    pub new: Option<&'a [u8]>,
}

/// The differences between two versions of an ordered tree, in ascending order of key.
pub struct Differences<'a> {
    old: VersionWalk<'a>,
    new: VersionWalk<'a>,
    /// The comparison of each partition, if there are small ones.
    partitions: Vec<PartitionDifferences<'a>>,
}

struct PartitionDifferences<'a> {
    rest: Differences<'a>,
    /// The key that comes next, once it has been looked for.
    next: Option<Option<Vec<u8>>>,
}

/// What comes next in one version.
enum WalkItem {
    Subtree(Subtree),
    /// There is at least one.
    Entries(Leaf, Range<usize>),
    End,
}

struct VersionWalk<'a> {
    tree: &'a Tree,
    low: &'a [u8],
    high: Option<&'a [u8]>,
    /// The branches above what comes next, with their children that are still to come.
    path: Vec<(Arc<Branch>, Range<usize>)>,
    next: WalkItem,
    key: Vec<u8>,
    value: Vec<u8>,
    columns: ColumnReader,
}

impl<'a> VersionWalk<'a> {
    fn new((tree, part): (&'a Tree, TreePart), low: &'a [u8], high: Option<&'a [u8]>) -> Self {
        let next = tree.0.root(part).map_or(WalkItem::End, |it| WalkItem::Subtree(it.top.clone()));
        let (path, key, value, columns) = Default::default();
        Self { tree, low, high, path, next, key, value, columns }
    }

    /// Passes over the subtree or the rest of the leaf.
    fn pass(&mut self) {
        self.next = WalkItem::End;
        while let Some((branch, slots)) = self.path.last_mut() {
            if let Some(slot) = slots.next() {
                let (child, entries) = (branch.child(slot).clone(), branch.count(slot));
                return self.next = WalkItem::Subtree(Subtree { child, entries });
            }
            self.path.pop();
        }
    }

    /// Goes into the subtree that comes next.
    fn open(&mut self) -> Result<()> {
        let WalkItem::Subtree(Subtree { child, entries }) = &self.next else { return Ok(()) };
        match self.tree.0.loader.load(child, *entries)?.into_owned() {
            Node::Branch(branch) => {
                let end = self.high.map_or(branch.len(), |high| branch.slot_for(high) + 1);
                let slots = branch.slot_for(self.low)..end;
                self.path.push((branch, slots));
            }
            Node::Leaf(leaf) => {
                let end = self.high.map_or(leaf.len(), |high| leaf.lower_bound(high));
                let slots = leaf.lower_bound(self.low)..end;
                if !slots.is_empty() {
                    self.next = WalkItem::Entries(leaf, slots);
                    return Ok(());
                }
            }
        }
        self.pass();
        Ok(())
    }

    /// Fills in the key of the next entry, and says whether there is one.
    fn peek_key(&mut self) -> bool {
        let WalkItem::Entries(leaf, slots) = &self.next else { return false };
        self.key.clear();
        leaf.append_key(slots.start, &mut self.key);
        true
    }

    /// Fills in the value of the next entry, and passes it.
    fn take_value(&mut self) -> Result<()> {
        let WalkItem::Entries(leaf, slots) = &self.next else { return Ok(()) };
        match leaf.value(slots.start) {
            Stored::Inline(bytes) => bytes.clone_into(&mut self.value),
            Stored::Long(long) => self.tree.read_long(&long, &mut self.value)?,
            Stored::InColumns => {
                self.columns.value(self.tree, leaf, slots.start)?.clone_into(&mut self.value)
            }
        }
        self.pass_entries(1);
        Ok(())
    }

    /// Fills in the value that the tree has for `key`, and says whether it has one.
    fn look_up(&mut self, key: &[u8]) -> Result<bool> {
        let Some((leaf, slot)) = self.tree.entry_of(key)? else { return Ok(false) };
        self.next = WalkItem::Entries(leaf, slot..slot + 1);
        self.take_value().map(|()| true)
    }

    fn pass_entries(&mut self, count: usize) {
        if let WalkItem::Entries(_, slots) = &mut self.next {
            slots.start += count;
            if slots.start >= slots.end {
                self.pass();
            }
        }
    }
}

fn is_shared(one: &Child, other: &Child) -> bool {
    match (one, other) {
        (Child::Stored { extent, .. }, Child::Stored { extent: other, .. }) => extent == other,
        (Child::Changed(Node::Leaf(one)), Child::Changed(Node::Leaf(other))) => one.is(other),
        (Child::Changed(Node::Branch(one)), Child::Changed(Node::Branch(other))) => {
            Arc::ptr_eq(one, other)
        }
        _ => false,
    }
}

/// How many entries from the start of both `slots` are the same ones of the same group.
fn shared_entries(sides: [(&Leaf, &Range<usize>); 2]) -> Option<usize> {
    let [one, other] =
        sides.map(|(leaf, slots)| leaf.slice().map(|it| (it.name, it.positions(slots.clone()))));
    let ((name, one), (other_name, other)) = (one?, other?);
    (name == other_name && one.start == other.start).then(|| one.len().min(other.len()))
}

impl<'a> Differences<'a> {
    /// Those of the whole trees.
    pub fn between(old: &'a Tree, new: &'a Tree) -> Self {
        Self::within(old, new, &[], None)
    }

    /// Those from `low` up to `high`, which is left out, or to the end.
    pub fn within(old: &'a Tree, new: &'a Tree, low: &'a [u8], high: Option<&'a [u8]>) -> Self {
        let of_part = |part| Self {
            old: VersionWalk::new((old, part), low, high),
            new: VersionWalk::new((new, part), low, high),
            partitions: Vec::new(),
        };
        let parts: &[TreePart] = match old.pending().or(new.pending()) {
            Some(_) => &[TreePart::Main, TreePart::Added, TreePart::Removed],
            None => &[],
        };
        let partitions =
            parts.iter().map(|&it| PartitionDifferences { rest: of_part(it), next: None });
        Self { partitions: partitions.collect(), ..of_part(TreePart::Main) }
    }

    /// Goes by other comparisons of the same range, which between them have every key that can differ.
    pub fn among(self, others: impl IntoIterator<Item = Self>) -> Self {
        let partitions = others.into_iter().map(|rest| PartitionDifferences { rest, next: None });
        Self { partitions: partitions.collect(), ..self }
    }

    /// The next difference, or `None` after the last.
    pub fn next_difference(&mut self) -> Result<Option<Difference<'_>>> {
        if !self.partitions.is_empty() {
            return self.next_across_partitions();
        }
        let order = loop {
            self.reach_entries()?;
            let order = match (self.old.peek_key(), self.new.peek_key()) {
                (true, true) => self.old.key.cmp(&self.new.key),
                (true, false) => Ordering::Less,
                (false, true) => Ordering::Greater,
                (false, false) => return Ok(None),
            };
            if order.is_le() {
                self.old.take_value()?;
            }
            if order.is_ge() {
                self.new.take_value()?;
            }
            if order.is_ne() || self.old.value != self.new.value {
                break order;
            }
        };
        Ok(Some(Difference {
            key: if order.is_le() { &self.old.key } else { &self.new.key },
            old: order.is_le().then_some(&self.old.value),
            new: order.is_ge().then_some(&self.new.value),
        }))
    }

    /// A key that a merge has only moved differs in two partitions, and not in the trees.
    fn next_across_partitions(&mut self) -> Result<Option<Difference<'_>>> {
        loop {
            for part in self.partitions.iter_mut().filter(|part| part.next.is_none()) {
                part.next = Some(part.rest.next_difference()?.map(|it| it.key.to_vec()));
            }
            let keys = self.partitions.iter().filter_map(|part| part.next.as_ref()?.as_ref());
            let Some(key) = keys.min().cloned() else { return Ok(None) };
            for part in &mut self.partitions {
                part.next.take_if(|next| next.as_ref() == Some(&key));
            }
            let (has_old, has_new) = (self.old.look_up(&key)?, self.new.look_up(&key)?);
            if has_old != has_new || has_old && self.old.value != self.new.value {
                self.old.key = key;
                return Ok(Some(Difference {
                    key: &self.old.key,
                    old: has_old.then_some(&self.old.value),
                    new: has_new.then_some(&self.new.value),
                }));
            }
        }
    }

    /// Goes on until neither side has a subtree next. The higher is opened first, since the lower
    /// may turn up in it.
    fn reach_entries(&mut self) -> Result<()> {
        loop {
            match (&self.old.next, &self.new.next) {
                (WalkItem::Subtree(old), WalkItem::Subtree(new))
                    if is_shared(&old.child, &new.child)
                        && Arc::ptr_eq(&self.old.tree.0.loader, &self.new.tree.0.loader) =>
                {
                    self.old.pass();
                    self.new.pass();
                }
                (WalkItem::Subtree(old), WalkItem::Subtree(new))
                    if old.child.height() < new.child.height() =>
                {
                    self.new.open()?
                }
                (WalkItem::Entries(old, old_slots), WalkItem::Entries(new, new_slots))
                    if let Some(count) = shared_entries([(old, old_slots), (new, new_slots)]) =>
                {
                    self.old.pass_entries(count);
                    self.new.pass_entries(count);
                }
                (WalkItem::Subtree(_), _) => self.old.open()?,
                (_, WalkItem::Subtree(_)) => self.new.open()?,
                _ => return Ok(()),
            }
        }
    }
}
