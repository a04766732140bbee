//! The parent table's side of a foreign key: a removed key makes orphans and calls for the foreign
//! key's action, and an added key may give orphans a parent.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_exec::projector::Projector;
use pleach_plan::change::{ActionPlan, ForeignKeyLink, Keying, ParentSidePlan, WriteId};
use pleach_runtime::host::Runtime;
use pleach_runtime::spill::Sorter;
use pleach_value::row::RowWriter;

use super::child_side::{is_same_reference, parent_reference};
use super::children::Children;
use super::{ForeignKeyState, KeyChecks, violation};
use crate::targets::Targets;

pub struct ParentSide {
    pub link: ForeignKeyLink,
    children: Children,
    pub action: ActionPlan,
    /// The children that the action changes, and the values of `SET DEFAULT`.
    targets: Targets,
    defaults: Option<Box<Projector>>,
    /// The references that are removed and added.
    removed: Sorter,
    added: Sorter,
    /// The references that the action is due for, each with the values that its children get.
    due: Sorter,
    old_reference: Vec<u8>,
    new_reference: Vec<u8>,
    writer: RowWriter,
    values: Vec<u8>,
}

/// A delete or an update of some children, which the caller is to run.
pub struct DueAction<'a> {
    pub write: WriteId,
    pub targets: &'a mut Targets,
    /// Computes the values of `SET DEFAULT`. Other values come with the targets.
    pub assigner: Option<&'a mut Projector>,
}

impl ParentSide {
    pub fn new(plan: ParentSidePlan, runtime: &Runtime) -> ParentSide {
        let budget = &runtime.budget;
        ParentSide {
            children: Children::new(&plan.link, plan.children, runtime),
            action: plan.action,
            targets: Targets::new(Keying::Distinct, budget),
            defaults: plan.defaults.map(|it| Box::new(Projector::new(it, runtime))),
            link: plan.link,
            removed: Sorter::new(budget),
            added: Sorter::new(budget),
            due: Sorter::new(budget),
            old_reference: Vec::new(),
            new_reference: Vec::new(),
            writer: RowWriter::new(),
            values: Vec::new(),
        }
    }

    pub fn collect(&mut self, old: &Batch, new: &Batch) -> Result<()> {
        for row in 0..old.len.max(new.len) {
            let is_removed =
                old.len > 0 && parent_reference(&self.link, old, row, &mut self.old_reference)?;
            let is_added =
                new.len > 0 && parent_reference(&self.link, new, row, &mut self.new_reference)?;
            if is_removed
                && is_added
                && is_same_reference(&self.link, &self.old_reference, &self.new_reference)?
            {
                continue;
            }
            if is_removed {
                self.removed.push(&self.old_reference, &[])?;
                self.note_action(new, row)?;
            }
            if is_added {
                self.added.push(&self.new_reference, &[])?;
            }
        }
        Ok(())
    }

    fn note_action(&mut self, new: &Batch, row: usize) -> Result<()> {
        self.values.clear();
        match self.action {
            ActionPlan::Nothing => return Ok(()),
            ActionPlan::Restrict | ActionPlan::Delete(_) | ActionPlan::SetDefault(_) => {}
            // The fields that a row lacks are read as NULL.
            ActionPlan::SetNull(_) => self.writer.write([], &mut self.values)?,
            ActionPlan::SetParentKey(_) => {
                let key = self.link.parent_columns().map(|column| new.get(row, column));
                self.writer.write(key, &mut self.values)?;
            }
        }
        self.due.push(&self.old_reference, &self.values)
    }

    pub fn count_orphans(&mut self, checks: &mut KeyChecks) -> Result<()> {
        let orphaned = self.children.count(checks, &self.link, &mut self.removed)?;
        checks.state.counts.add(self.link.check_time, orphaned);
        if orphaned == 0 && !self.link.is_reflexive() {
            self.due.clear();
        }
        Ok(())
    }

    /// Whether keys are only removed, and the action will take away every orphan that this makes.
    pub fn only_removes_orphans(&self) -> bool {
        matches!(self.action, ActionPlan::Delete(_) | ActionPlan::SetNull(_))
            && self.added.is_empty()
            && !self.removed.is_empty()
    }

    /// Takes the place of [`ParentSide::count_orphans`]. [`ParentSide::end_action`] must follow.
    pub fn leave_uncounted(&mut self, state: &mut ForeignKeyState) {
        self.removed.clear();
        state.uncounted.push(self.link.id());
    }

    #[inline]
    pub fn end_action(&self, state: &mut ForeignKeyState) {
        state.uncounted.retain(|link| *link != self.link.id());
    }

    /// Subtracts the orphans to which the added keys give a parent.
    pub fn subtract_resolved(&mut self, checks: &mut KeyChecks) -> Result<()> {
        if !self.added.is_empty() && checks.state.counts.may_fall(self.link.check_time) {
            // SQLite asks once for each parent whether the count may fall, and not for each child.
            let is_one_step = self.added.len() == 1 && !self.link.is_reflexive();
            let resolved = self.children.count(checks, &self.link, &mut self.added)?;
            match is_one_step {
                true => checks.state.counts.add(self.link.check_time, -resolved),
                false => checks.state.counts.remove_each(self.link.check_time, resolved),
            }
        }
        self.added.clear();
        Ok(())
    }

    /// Finds the children that the action must change. `RESTRICT` fails if there are any.
    pub fn due_action(&mut self, checks: &mut KeyChecks) -> Result<Option<DueAction<'_>>> {
        match self.action {
            _ if self.due.is_empty() => {}
            ActionPlan::Delete(write)
            | ActionPlan::SetNull(write)
            | ActionPlan::SetDefault(write)
            | ActionPlan::SetParentKey(write) => {
                let (targets, mut assigner) = (&mut self.targets, self.defaults.as_deref_mut());
                let add = |key: &[u8], values: &[u8]| targets.push(key, values);
                self.children.visit(checks, &self.link, &mut self.due, add)?;
                assigner.iter_mut().for_each(|defaults| defaults.reset());
                return Ok((targets.len() > 0).then_some(DueAction { write, targets, assigner }));
            }
            ActionPlan::Restrict if !checks.state.counts.defers_all => {
                self.children.visit(checks, &self.link, &mut self.due, |_, _| Err(violation()))?;
            }
            _ => self.due.clear(),
        }
        Ok(None)
    }

    #[inline]
    pub fn clear(&mut self) {
        [&mut self.removed, &mut self.added, &mut self.due].into_iter().for_each(Sorter::clear);
        self.targets.clear();
    }
}
