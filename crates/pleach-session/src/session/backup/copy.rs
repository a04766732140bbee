//! One copy of a database with its snapshots, made a few pages at a time in one transaction of the target.
//!
//! The target goes through each snapshot that it lacks, oldest first, and then to the present. Each of
//! those *stages* writes only what differs from the one before, so the snapshots share their nodes in the
//! copy too. The pages that are counted are those of the first stage, and the last step makes the others.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use pleach_access::Result;
use pleach_access::table::schema_rows;
use pleach_catalog::SchemaEntry;
use pleach_runtime::host::Interrupt;
use pleach_transaction::{Outlook, Store, Transaction, TreeUpdate};
use pleach_tree::{
    Durability, Features, Intent, Snapshot, SnapshotLabel, SnapshotList, Tree, TreeId,
};

use super::tree_copy::{TreeCopy, all_pages, leaf_pages};
use crate::session::Meta;

/// What is copied, and what becomes of that which the target has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scope {
    /// The present state alone, in the place of all that.
    Present,
    /// The snapshots too.
    Everything,
    /// The same, but what the target has already stays as it is.
    Differences,
}

pub(super) struct DatabaseCopy {
    target: Transaction,
    source: Snapshot,
    /// The source's, or none.
    snapshots: SnapshotList,
    /// Those of them that the target still lacks. The first is that of the present stage.
    missing: VecDeque<SnapshotLabel>,
    /// The state that the stage leads to.
    stage: Snapshot,
    /// Its trees that are not whole yet. The first is being copied.
    trees: VecDeque<TreeCopy>,
    pub pages: u64,
    pub copied_pages: u64,
}

/// The entries that the target has when a stage begins.
struct Earlier {
    state: Snapshot,
    /// Whether that is a state of the source, whose trees have kept their numbers if they were renamed.
    is_of_source: bool,
    /// A snapshot that the target and the source both have, as each has it.
    common: Option<(Snapshot, Snapshot)>,
}

impl DatabaseCopy {
    /// Takes the target's write lock, and gives it the schema of the first stage.
    pub fn begin(
        source: Snapshot,
        store: &Store,
        scope: Scope,
        timeout: Duration,
    ) -> Result<DatabaseCopy> {
        store.maintain(Intent::Write);
        let mut target = store.begin_unrecorded(timeout)?;
        let snapshots = match scope {
            Scope::Present => SnapshotList::default(),
            Scope::Everything | Scope::Differences => source.0.checkpoint.snapshots().clone(),
        };
        let state = target.frozen()?;
        target.drop_snapshots(|it| scope != Scope::Differences || snapshots.get(it.id).is_err())?;
        let labels = snapshots.all().iter().map(|it| it.label.clone());
        let (mut common, missing): (VecDeque<_>, _) =
            labels.partition(|it| target.snapshots().get(it.id).is_ok());
        let common = match common.pop_back() {
            Some(label) => Some((state.0.stored(label.id)?, source.0.stored(label.id)?)),
            None => None,
        };
        let (stage, trees) = (source.clone(), VecDeque::new());
        let mut copy = DatabaseCopy {
            target,
            source,
            snapshots,
            missing,
            stage,
            trees,
            pages: 0,
            copied_pages: 0,
        };
        copy.begin_stage((scope == Scope::Differences).then_some(Earlier {
            state,
            is_of_source: false,
            common,
        }))?;
        copy.pages = count_pages(&copy.stage)?;
        Ok(copy)
    }

    /// Copies the present state in one step.
    pub fn whole(
        source: Snapshot,
        target: &Store,
        timeout: Duration,
        interrupt: &Interrupt,
    ) -> Result<()> {
        let mut copy = DatabaseCopy::begin(source, target, Scope::Present, timeout)?;
        copy.advance(u64::MAX, interrupt)?;
        copy.commit()
    }

    /// Copies so many more pages. Those of the schema count first.
    pub fn advance(&mut self, pages: u64, interrupt: &Interrupt) -> Result<()> {
        self.copied_pages = self.copied_pages.saturating_add(pages).min(self.pages);
        let left: u64 = self.trees.iter().map(TreeCopy::pages_left).sum();
        self.copy_pages(left.saturating_sub(self.pages - self.copied_pages), interrupt)?;
        while self.copied_pages == self.pages
            && let Some(label) = self.missing.pop_front()
        {
            self.target.copy_snapshot(label)?;
            self.begin_stage(Some(Earlier {
                state: self.stage.clone(),
                is_of_source: true,
                common: None,
            }))?;
            self.copy_pages(u64::MAX, interrupt)?;
        }
        Ok(())
    }

    pub fn commit(mut self) -> Result<()> {
        self.target.copy_labels(&self.snapshots)?;
        Ok(self.target.commit(Durability::Full).map(drop)?)
    }

    fn copy_pages(&mut self, mut due: u64, interrupt: &Interrupt) -> Result<()> {
        while let Some(tree) = self.trees.front_mut().filter(|_| due > 0) {
            let pages = due.min(tree.pages_left());
            tree.advance(pages, &mut self.target, interrupt)?;
            due -= pages;
            if tree.pages_left() == 0 {
                self.trees.pop_front();
            }
        }
        Ok(())
    }

    /// Gives the target the schema of the next state, and a tree of the same number for each of its own.
    fn begin_stage(&mut self, earlier: Option<Earlier>) -> Result<()> {
        let next = self.missing.front().map(|label| self.source.0.stored(label.id));
        self.stage = next.unwrap_or_else(|| Ok(self.source.clone()))?;
        let (stage, target) = (&self.stage, &mut self.target);
        let entries = schema_rows::read(&stage.tree(TreeId::CATALOG)?)?;
        let mut updates =
            earlier.map_or_else(|| Ok(HashMap::new()), |it| it.updates(target, stage, &entries))?;
        for old in target.tree_ids().into_iter().filter(|id| !updates.contains_key(id)) {
            target.drop_tree(old)?;
        }
        match updates.remove(&TreeId::CATALOG) {
            Some(update) => target.update_range(&update, &[], None)?,
            None => entries.iter().try_for_each(|entry| schema_rows::put(target, entry))?,
        }
        for entry in entries {
            if entry.is_virtual_table() {
                target.require(Features::VIRTUAL_TABLES);
            }
            if entry.is_materialized_view() {
                target.require(Features::MATERIALIZED_VIEWS);
            }
            let Some(id) = entry.tree.map(TreeId) else { continue };
            let (tree, update) = (stage.tree(id)?, updates.remove(&id));
            if update.is_none() {
                target.create_tree_at(id, tree.kind())?;
            }
            target.fix_layout(id, tree.layout())?;
            match update {
                None if 2 * tree.column_entries() > tree.len() => {
                    target.expect_writes(id, Outlook::Scanned)?
                }
                Some(_) if tree.0.partitions.is_some() => target.allow_partitions(id)?,
                _ => {}
            }
            self.trees.push_back(TreeCopy::new(entry, tree, update));
        }
        for meta in [Meta::UserVersion, Meta::ApplicationId] {
            target.set_meta(meta as usize, stage.meta(meta as usize));
        }
        if stage.features().contains(Features::APPLICATION_COLLATIONS) {
            target.require(Features::APPLICATION_COLLATIONS);
        }
        let cookie = Meta::SchemaVersion as usize;
        target.set_meta(cookie, target.meta(cookie).wrapping_add(1));
        Ok(())
    }
}

impl Earlier {
    /// For each tree that is an earlier copy of one of `stage`, what to compare.
    fn updates(
        &self,
        target: &mut Transaction,
        stage: &Snapshot,
        entries: &[SchemaEntry],
    ) -> Result<HashMap<TreeId, TreeUpdate>> {
        let own = schema_rows::read(&self.state.tree(TreeId::CATALOG)?)?;
        let own: HashMap<_, _> =
            own.iter().filter_map(|entry| Some((entry.tree?, entry))).collect();
        let mut updates = HashMap::from([(TreeId::CATALOG, self.update(stage, TreeId::CATALOG)?)]);
        for (old, new, id) in
            entries.iter().filter_map(|it| Some((own.get(&it.tree?)?, it, TreeId(it.tree?))))
        {
            let update = self.update(stage, id)?;
            // Another index may not keep the promises that partitions need.
            let has_own_partitions =
                target.tree(id)?.0.partitions.is_some() && update.new.0.partitions.is_none();
            let is_same = (old.kind, update.old.kind()) == (new.kind, update.new.kind())
                && (self.is_of_source || old.name == new.name)
                && (!has_own_partitions || old.sql == new.sql);
            updates.extend(is_same.then_some((id, update)));
        }
        Ok(updates)
    }

    fn update(&self, stage: &Snapshot, id: TreeId) -> Result<TreeUpdate> {
        let ordered = |state: &Snapshot| state.tree(id).ok().filter(|it: &Tree| !it.is_spatial());
        let common = self.common.as_ref().and_then(|(own, other)| ordered(own).zip(ordered(other)));
        Ok(TreeUpdate { old: self.state.tree(id)?, new: stage.tree(id)?, common })
    }
}

/// The pages that a copy of one state counts.
pub(super) fn count_pages(state: &Snapshot) -> Result<u64> {
    let catalog = state.tree(TreeId::CATALOG)?;
    let ids = schema_rows::read(&catalog)?.into_iter().filter_map(|entry| entry.tree);
    let pages = ids.map(|id| state.tree(TreeId(id)).map(|tree| all_pages(&tree)));
    Ok(leaf_pages(&catalog) + pages.sum::<pleach_tree::Result<u64>>()?)
}
