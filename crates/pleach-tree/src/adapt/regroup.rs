//! Plans the moves that lift a hot subtree and sink a cold one.
//!
//! A move regroups the children of one branch, by two operations: *opening* a branch, which brings
//! all beneath it one level up, and *making* one, which takes all beneath it one level down. Adding
//! up the weights on the way gives what the move saves before anything in the tree has changed.

use std::ops::Range;

use pleach_storage::Result;

use crate::btree::Regrouping;
use crate::node::{Branch, Node, Siblings, Subtree};
use crate::tree::Tree;
use crate::workload::{Adaptation, WeightSums};

/// A lifted subtree sinks back when its weight is this many times below its siblings' mean. The gap
/// between rising and sinking keeps it from doing both in turn.
const COLD_FACTOR: f64 = 8.0;

/// How many pairs of cold neighbours are tried, when a branch needs room.
const JOINS_TRIED: usize = 6;

/// Moves keep a tree within this many levels of one whose branches are all half full.
const SPARE_LEVELS: usize = 1;

#[derive(Clone)]
struct PlacedSubtree {
    subtree: Subtree,
    /// The first child of a branch has that of the branch.
    low_fence: Vec<u8>,
    ranks: Range<u64>,
}

impl PlacedSubtree {
    fn height(&self) -> u8 {
        self.subtree.child.height()
    }
}

/// A branch on the way to an entry: its children, and the one that is taken.
struct PathLevel {
    children: Vec<PlacedSubtree>,
    slot: usize,
}

/// The way to one entry of a tree, and the weights to judge moves along it by.
pub struct MovePlanner<'a> {
    tree: &'a Tree,
    fanout: usize,
    levels: Vec<PathLevel>,
    hot: WeightSums,
    cold: WeightSums,
}

impl<'a> MovePlanner<'a> {
    pub fn new(tree: &'a Tree, rank: u64, fanout: usize) -> Result<Self> {
        let (hot, cold) = tree.0.stats.scales();
        let mut planner = Self { tree, fanout, levels: Vec::new(), hot, cold };
        let mut item = PlacedSubtree {
            subtree: tree.0.main.top.clone(),
            low_fence: Vec::new(),
            ranks: 0..tree.main_len(),
        };
        while item.height() > 0 {
            let children = planner.children_of(&item)?;
            let slot =
                children.partition_point(|child| child.ranks.end <= rank).min(children.len() - 1);
            item = children[slot].clone();
            planner.levels.push(PathLevel { children, slot });
        }
        Ok(planner)
    }

    fn children_of(&self, item: &PlacedSubtree) -> Result<Vec<PlacedSubtree>> {
        let (branch, mut end) = (
            self.tree.0.loader.branch(&item.subtree.child, item.subtree.entries)?,
            item.ranks.start,
        );
        let child = |slot| {
            let subtree =
                Subtree { child: branch.child(slot).clone(), entries: branch.count(slot) };
            end += subtree.entries;
            let low_fence = branch.low_fence(slot).unwrap_or(&item.low_fence).to_vec();
            PlacedSubtree { ranks: end - subtree.entries..end, subtree, low_fence }
        };
        Ok((0..branch.len()).map(child).collect())
    }

    fn weigh(&self, items: &[PlacedSubtree]) -> f64 {
        self.hot.weigh(&ranks_of(items), self.tree.main_len())
    }

    /// The greatest height that moves may give the tree.
    fn tallest(&self) -> usize {
        let half_full = self.fanout.div_ceil(2) as f64;
        (self.tree.shape().leaves as f64).log(half_full).ceil() as usize + SPARE_LEVELS
    }

    /// The best move along the way, if one is worth making.
    pub fn best_move(&self) -> Result<Option<Regrouping>> {
        let tuning = &self.tree.0.loader.tuning;
        let (payoff, is_eager) =
            (self.tree.0.stats.payoff(&tuning.device()), tuning.adaptation() == Adaptation::Eager);
        let mut ratios: Vec<_> =
            (2..=self.levels.len()).map(|depth| (self.ratio(depth), depth)).collect();
        ratios.retain(|&(ratio, _)| ratio > 1.0 && self.tree.height() <= self.tallest());
        ratios.sort_by(|one, other| other.0.total_cmp(&one.0));
        for (_, depth) in ratios {
            let weight = self.weigh(self.taken(depth));
            if (is_eager || payoff.might_cover(weight))
                && let Some(lift) = self.lift(depth)?
                && (is_eager
                    || payoff.covers(
                        lift.saving,
                        2.0 * weight - lift.saving,
                        lift.branches_written() + lift.opened.len(),
                    ))
            {
                return Ok(Some(lift));
            }
        }
        self.sink()
    }

    /// The node at `depth` of the way.
    fn taken(&self, depth: usize) -> &[PlacedSubtree] {
        let PathLevel { children, slot } = &self.levels[depth - 1];
        &children[*slot..=*slot]
    }

    /// The weight of the node at `depth`, over the mean of its grandparent's children once it is
    /// one of them. A full grandparent is taken to split.
    fn ratio(&self, depth: usize) -> f64 {
        let uncles = &self.levels[depth - 2].children;
        let degree = if uncles.len() < self.fanout { uncles.len() } else { uncles.len() / 2 };
        self.weigh(self.taken(depth)) * (degree + 1) as f64 / self.weigh(uncles)
    }

    /// Makes the node at `depth` a child of its grandparent. Its parent is left as the part before
    /// it and the part after, or as one of them if it was at an end. These merge with their
    /// neighbours first. If the grandparent is still too full it splits, or where its own parent
    /// has no room for that, its coldest children sink.
    pub fn lift(&self, depth: usize) -> Result<Option<Regrouping>> {
        if !(2..=self.levels.len()).contains(&depth) {
            return Ok(None);
        }
        let (PathLevel { children: uncles, slot }, mut plan) =
            (&self.levels[depth - 2], Regrouping::default());
        let (mut items, siblings, own) = (
            uncles[..*slot].to_vec(),
            self.open(&mut plan, &uncles[*slot])?,
            self.levels[depth - 1].slot,
        );
        let mut following = uncles[slot + 1..].iter().cloned();
        let before = items.pop();
        items.extend(self.merge_part(&mut plan, before, &siblings[..own])?);
        items.push(siblings[own].clone());
        items.extend(self.merge_part(&mut plan, following.next(), &siblings[own + 1..])?);
        items.extend(following);
        let may_split = depth > 2 && self.levels[depth - 3].children.len() < self.fanout;
        while items.len() > self.fanout && !may_split {
            if !self.make_room(&mut plan, &mut items, &siblings[own].ranks, depth - 1)? {
                return Ok(None);
            }
        }
        Ok(Some(self.finish(Regrouping { is_lift: true, ..plan }, depth - 2, &items)))
    }

    /// What stands for `part` of an opened branch and the `neighbour` on its far side: one branch,
    /// if the part is under half full and they fit.
    fn merge_part(
        &self,
        plan: &mut Regrouping,
        neighbour: Option<PlacedSubtree>,
        part: &[PlacedSubtree],
    ) -> Result<Vec<PlacedSubtree>> {
        let height = part.iter().map(|item| item.height() + 1).max();
        let mut items = part.to_vec();
        match neighbour {
            Some(neighbour)
                if Some(neighbour.height()) == height
                    && 2 * part.len() < self.fanout
                    && self.degree(&neighbour)? + part.len() <= self.fanout =>
            {
                items.extend(self.open(plan, &neighbour)?);
                items.sort_by_key(|item| item.ranks.start);
                items = self.pack(plan, &items);
            }
            _ => {
                items = self.pack(plan, part);
                items.extend(neighbour);
                items.sort_by_key(|item| item.ranks.start);
            }
        }
        Ok(items)
    }

    /// Puts one item in the place of the two neighbours that lose least by it. The items are at
    /// `depth`, and the one that holds `spared` stays.
    fn make_room(
        &self,
        plan: &mut Regrouping,
        items: &mut Vec<PlacedSubtree>,
        spared: &Range<u64>,
        depth: usize,
    ) -> Result<bool> {
        let sinking = |pair: &[PlacedSubtree]| {
            let lower = pair.iter().map(PlacedSubtree::height).min();
            pair.chunks(1)
                .filter(|item| Some(item[0].height()) == lower)
                .map(|item| self.weigh(item))
                .sum::<f64>()
        };
        let pairs = items
            .windows(2)
            .enumerate()
            .filter(|(_, pair)| pair.iter().all(|item| item.ranks != *spared));
        let mut pairs: Vec<_> = pairs.map(|(slot, pair)| (sinking(pair), slot)).collect();
        pairs.sort_by(|one, other| one.0.total_cmp(&other.0));
        let mut joins = Vec::new();
        for &(_, slot) in pairs.iter().take(JOINS_TRIED) {
            let mut trial = Regrouping::default();
            let joined = self.join(&mut trial, &items[slot], &items[slot + 1])?;
            let joined = self.pack(&mut trial, &joined);
            if depth + usize::from(joined[0].height()) <= self.tallest() {
                joins.push((trial, slot, joined));
            }
        }
        let Some((join, slot, joined)) =
            joins.into_iter().max_by(|one, other| one.0.saving.total_cmp(&other.0.saving))
        else {
            return Ok(false);
        };
        plan.saving += join.saving;
        plan.opened.extend(join.opened);
        plan.made.extend(join.made);
        items.splice(slot..slot + 2, joined);
        Ok(true)
    }

    /// Sinks a cold child of a branch on the way into a taller neighbour, or merges two thin ones.
    fn sink(&self) -> Result<Option<Regrouping>> {
        let weigh =
            |items: &[PlacedSubtree]| self.cold.weigh(&ranks_of(items), self.tree.main_len());
        for (depth, PathLevel { children, .. }) in self.levels.iter().enumerate() {
            let limit = weigh(children) / children.len() as f64 / COLD_FACTOR;
            let is_due = |pair: &[PlacedSubtree]| {
                let shorter = usize::from(pair[1].height() < pair[0].height());
                pair[0].height() != pair[1].height() && weigh(&pair[shorter..=shorter]) < limit
            };
            if let Some(slot) = children.windows(2).position(is_due).or(self.pair_to_merge(depth)?)
            {
                let (mut plan, mut items) = (Regrouping::default(), children.clone());
                items.splice(
                    slot..slot + 2,
                    self.join(&mut plan, &children[slot], &children[slot + 1])?,
                );
                return Ok(Some(self.finish(plan, depth, &items)));
            }
        }
        Ok(None)
    }

    /// The first of two children of the branch at `depth` that can be one, of which one is on the
    /// way and under half full. Lifts leave such branches behind.
    fn pair_to_merge(&self, depth: usize) -> Result<Option<usize>> {
        let PathLevel { children, slot } = &self.levels[depth];
        let degree = self.levels.get(depth + 1).map(|level| level.children.len());
        let Some(degree) = degree.filter(|degree| 2 * degree < self.fanout) else {
            return Ok(None);
        };
        for other in [slot.wrapping_sub(1), slot + 1] {
            if let Some(neighbour) = children
                .get(other)
                .filter(|neighbour| neighbour.height() == children[*slot].height())
                && self.degree(neighbour)? + degree < self.fanout
            {
                return Ok(Some(other.min(*slot)));
            }
        }
        Ok(None)
    }

    /// Joins two neighbours as B-trees are joined: the shorter goes down the near edge of the
    /// taller to its own height. That gives one item, or two if the taller splits.
    fn join(
        &self,
        plan: &mut Regrouping,
        left: &PlacedSubtree,
        right: &PlacedSubtree,
    ) -> Result<Vec<PlacedSubtree>> {
        let mut items;
        if left.height() > right.height() {
            items = self.open(plan, left)?;
            match items.pop_if(|edge| edge.height() >= right.height()) {
                Some(edge) => items.extend(self.join(plan, &edge, right)?),
                None => items.push(right.clone()),
            }
        } else if left.height() < right.height() {
            items = self.open(plan, right)?;
            if items[0].height() >= left.height() {
                items.splice(..1, self.join(plan, left, &items[0])?);
            } else {
                items.insert(0, left.clone());
            }
        } else if left.height() > 0 && self.degree(left)? + self.degree(right)? <= self.fanout {
            items = [self.open(plan, left)?, self.open(plan, right)?].concat();
        } else {
            return Ok(vec![left.clone(), right.clone()]);
        }
        Ok(self.pack(plan, &items))
    }

    fn degree(&self, item: &PlacedSubtree) -> Result<usize> {
        Ok(self.tree.0.loader.branch(&item.subtree.child, item.subtree.entries)?.len())
    }

    fn open(&self, plan: &mut Regrouping, item: &PlacedSubtree) -> Result<Vec<PlacedSubtree>> {
        plan.saving += self.weigh(std::slice::from_ref(item));
        plan.opened.push(item.subtree.child.clone());
        self.children_of(item)
    }

    /// Puts `items` under as few new branches as can hold them. One alone needs none.
    fn pack(&self, plan: &mut Regrouping, items: &[PlacedSubtree]) -> Vec<PlacedSubtree> {
        if items.len() < 2 {
            return items.to_vec();
        }
        plan.saving -= self.weigh(items);
        let make = |items: &[PlacedSubtree]| {
            let subtree = Subtree::from(Node::from(Branch::of(siblings_of(items))));
            plan.made.push(subtree.child.clone());
            PlacedSubtree { subtree, low_fence: items[0].low_fence.clone(), ranks: ranks_of(items) }
        };
        items.chunks(items.len().div_ceil(items.len().div_ceil(self.fanout))).map(make).collect()
    }

    /// Completes a plan that gives `items` to the branch at `depth`.
    fn finish(&self, plan: Regrouping, depth: usize, items: &[PlacedSubtree]) -> Regrouping {
        let path = self.levels[..depth].iter().map(|level| level.slot).collect();
        Regrouping { path, children: siblings_of(items), ..plan }
    }
}

fn ranks_of(items: &[PlacedSubtree]) -> Range<u64> {
    items[0].ranks.start..items[items.len() - 1].ranks.end
}

fn siblings_of(items: &[PlacedSubtree]) -> Siblings {
    let mut siblings = Siblings::default();
    items.iter().for_each(|item| siblings.push(&item.low_fence, item.subtree.clone()));
    siblings
}
