//! Foreign keys.
//!
//! As in SQLite, they are enforced by counting *orphans*: child rows whose parent is missing. Each
//! change adjusts the count, which must be zero when the statement ends, or for a deferred key at the
//! commit.
//!
//! A change is counted in SQLite's order, whatever the number of rows: the old rows are removed as
//! children and as parents, and then the new ones are added as children and as parents. Where a table
//! references itself, the rows first change as parents, against the children as they were, and then as
//! children, against the parents as they now are. The keys of each step are sorted, so the other table
//! is read once and in order.
//!
//! The children that a delete cascades to would be counted, only to be subtracted again. That is left
//! out where nothing else is counted, and the actions do not depend on the order of rows.
//!
//! An orphan may be missing from the counts: it was made while foreign keys were off, or its count was reset
//! by `PRAGMA defer_foreign_keys = OFF`. Fixing such a row lowers nothing while the counts are zero.
//! Otherwise it does, and may take a count below zero, which fails like one above.

mod child_index;
mod child_side;
mod children;
mod parent_side;

use pleach_access::batch::Batch;
use pleach_access::{Cause, ConstraintKind, Error, Result};
use pleach_catalog::ForeignKey;
use pleach_plan::change::{ActionPlan, CheckTime, ForeignKeyLink, ForeignKeyPlan, LinkId};
use pleach_runtime::host::Runtime;

pub use child_side::{Parents, child_reference};
pub use parent_side::DueAction;

use crate::context::{PendingViolations, WriteContext};
use crate::profile::WorkLog;
use child_index::ChildIndexes;
use child_side::{ChildRows, ChildSide};
use parent_side::ParentSide;

/// Enforces the foreign keys that one writer's changes affect. See [`ForeignKeyPlan`].
pub struct ForeignKeys {
    as_child: Vec<ChildSide>,
    pub as_parent: Vec<ParentSide>,
    parentless: Vec<ForeignKey>,
    is_one_row: bool,
    are_order_dependent: bool,
}

/// What all the writers of one execution share.
#[derive(Default)]
pub struct ForeignKeyState {
    counts: ViolationCounts,
    /// The transaction's counts, when they were last copied.
    copied: PendingViolations,
    child_indexes: ChildIndexes,
    /// The foreign keys whose running actions remove orphans that have not been counted.
    uncounted: Vec<LinkId>,
}

/// The parts of an execution that checking foreign keys needs.
pub struct KeyChecks<'a> {
    pub context: &'a mut dyn WriteContext,
    pub state: &'a mut ForeignKeyState,
    pub log: &'a mut WorkLog,
}

impl ForeignKeyState {
    /// Starts a statement with a copy of the transaction's counts.
    #[inline]
    pub fn begin(&mut self, context: &mut dyn WriteContext) {
        let (pending, defers_all) = (*context.pending_violations(), context.defers_foreign_keys());
        self.counts = ViolationCounts { statement: 0, pending, defers_all };
        self.copied = pending;
        self.child_indexes.clear();
    }

    /// Adds what has been counted since the last copy to the `transaction`'s counts, and copies those.
    pub fn share(&mut self, transaction: &mut PendingViolations) {
        transaction.deferred += self.counts.pending.deferred - self.copied.deferred;
        transaction.immediate += self.counts.pending.immediate - self.copied.immediate;
        (self.counts.pending, self.copied) = (*transaction, *transaction);
    }

    /// Drops the transient indexes, since another statement may have changed their tables.
    pub fn forget_children(&mut self) {
        self.child_indexes.clear();
        self.uncounted.clear();
    }

    /// Whether removing an orphan of `link` lowers a count just now.
    #[inline]
    fn subtracts_for(&self, link: &ForeignKeyLink) -> bool {
        self.counts.may_fall(link.check_time) && !self.uncounted.contains(&link.id())
    }

    /// Gives the statement's own count of violations, and the transaction's new counts.
    #[inline]
    pub fn finish(&mut self) -> (i64, PendingViolations) {
        self.child_indexes.clear();
        (self.counts.statement, self.counts.pending)
    }
}

impl ForeignKeys {
    pub fn new(plan: ForeignKeyPlan, runtime: &Runtime) -> ForeignKeys {
        ForeignKeys {
            as_child: plan.as_child.into_iter().map(|it| ChildSide::new(it, runtime)).collect(),
            as_parent: plan.as_parent.into_iter().map(|it| ParentSide::new(it, runtime)).collect(),
            parentless: plan.parentless,
            is_one_row: plan.is_one_row,
            are_order_dependent: plan.are_order_dependent,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.as_child.is_empty() && self.as_parent.is_empty() && self.parentless.is_empty()
    }

    /// Whether this is an insert of one row that has no parent. SQLite would not have written it.
    pub fn refuse_only_row(&self, state: &ForeignKeyState) -> bool {
        self.is_one_row && state.counts.statement > 0
    }

    pub fn have_actions(&self) -> bool {
        self.as_parent.iter().any(|side| side.action != ActionPlan::Nothing)
    }

    /// Whether [`ForeignKeys::before_write`] reads the table that is being changed.
    pub fn read_own_table(&self) -> bool {
        self.as_parent.iter().any(|side| side.link.is_reflexive())
    }

    /// Whether the rows that leave the table must be checked as children just now.
    pub fn must_see_removals(&self, state: &ForeignKeyState) -> bool {
        self.as_child.iter().any(|side| side.must_see_removals(state))
    }

    /// Records the keys of rows that are changing. One of the batches is empty, unless they are updated.
    pub fn collect(&mut self, state: &mut ForeignKeyState, old: &Batch, new: &Batch) -> Result<()> {
        // A new row is counted as a child first, after which the count may fall for it as a parent.
        let may_be_orphan = new.len == 1 && !self.as_child.is_empty();
        for side in &mut self.as_parent {
            let time = side.link.check_time;
            let fails_at_once =
                self.is_one_row && time == CheckTime::Immediate && !state.counts.defers_all;
            if old.len > 0 || state.counts.may_fall(time) || may_be_orphan && !fails_at_once {
                side.collect(old, new)?;
            }
        }
        for key in &self.parentless {
            let is_orphan =
                |row: &usize| key.columns.iter().all(|it| !old.get(*row, it.0).is_null());
            state.counts.add(CheckTime::of(key), -((0..old.len).filter(is_orphan).count() as i64));
        }
        for side in &mut self.as_child {
            // In a table that references itself, removing the rows as parents may raise the count
            // before they are removed as children.
            if old.len > 0 && (side.link.is_reflexive() || side.must_see_removals(state)) {
                side.collect(old, ChildRows::Removed)?;
            }
            side.collect(new, ChildRows::Added)?;
        }
        Ok(())
    }

    pub fn before_write(&mut self, checks: &mut KeyChecks) -> Result<()> {
        let mut to_others = self.as_child.iter_mut().filter(|side| !side.link.is_reflexive());
        to_others.try_for_each(|side| side.subtract_removed(checks))?;
        let is_simple = !self.are_order_dependent;
        let may_skip = |side: &ParentSide| is_simple && side.only_removes_orphans();
        for side in self.as_parent.iter_mut().filter(|side| !may_skip(side)) {
            side.count_orphans(checks)?;
        }
        let counts = &checks.state.counts;
        let is_clean = counts.statement == 0 && counts.pending == PendingViolations::default();
        for side in self.as_parent.iter_mut().filter(|side| may_skip(side)) {
            if is_clean { side.leave_uncounted(checks.state) } else { side.count_orphans(checks)? }
        }
        let mut from_itself = self.as_parent.iter_mut().filter(|side| side.link.is_reflexive());
        from_itself.try_for_each(|side| side.subtract_resolved(checks))
    }

    /// After this, the caller runs the actions of [`ForeignKeys::as_parent`].
    pub fn after_write(&mut self, checks: &mut KeyChecks) -> Result<()> {
        self.as_child.iter_mut().try_for_each(|side| side.subtract_removed(checks))?;
        self.as_child.iter_mut().try_for_each(|side| side.count_added(checks))?;
        self.as_parent.iter_mut().try_for_each(|side| side.subtract_resolved(checks))
    }

    /// Discards what a failed statement has left collected.
    #[inline]
    pub fn clear(&mut self) {
        self.as_child.iter_mut().for_each(ChildSide::clear);
        self.as_parent.iter_mut().for_each(ParentSide::clear);
    }
}

/// The counts of orphans, which rise and fall exactly as SQLite's do.
#[derive(Default)]
struct ViolationCounts {
    /// Of immediate keys. It must be zero when the statement ends.
    pub statement: i64,
    pub pending: PendingViolations,
    /// `PRAGMA defer_foreign_keys`, under which immediate keys count in `pending`.
    pub defers_all: bool,
}

impl ViolationCounts {
    #[inline]
    pub fn add(&mut self, time: CheckTime, orphans: i64) {
        match time {
            CheckTime::Deferred => self.pending.deferred += orphans,
            CheckTime::Immediate if self.defers_all => self.pending.immediate += orphans,
            CheckTime::Immediate => self.statement += orphans,
        }
    }

    /// Whether it is worth looking for orphans that a change resolves.
    #[inline]
    pub fn may_fall(&self, time: CheckTime) -> bool {
        self.count(time) != 0 || self.pending.immediate != 0
    }

    /// Subtracts orphans one at a time, for as long as the count may fall.
    pub fn remove_each(&mut self, time: CheckTime, orphans: i64) {
        let before = self.count(time);
        if before >= 0 && orphans >= before {
            self.add(time, -before);
            if self.may_fall(time) {
                self.add(time, before - orphans);
            }
        } else {
            self.add(time, -orphans);
        }
    }

    #[inline]
    fn count(&self, time: CheckTime) -> i64 {
        match time {
            CheckTime::Deferred => self.pending.deferred,
            CheckTime::Immediate if self.defers_all => self.pending.immediate,
            CheckTime::Immediate => self.statement,
        }
    }
}

/// A foreign key as `EXPLAIN ANALYZE` names it.
fn describe(link: &ForeignKeyLink) -> String {
    let columns: Vec<_> = link.parts.iter().map(|it| link.child[it.child].name.as_str()).collect();
    format!("{}({}) -> {}", link.child.name, columns.join(", "), link.parent.name)
}

/// The error for a violated foreign key.
#[cold]
pub fn violation() -> Error {
    let message = "FOREIGN KEY constraint failed".to_owned();
    Cause::Constraint { kind: ConstraintKind::ForeignKey, message }.into()
}
