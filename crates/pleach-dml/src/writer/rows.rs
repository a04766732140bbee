//! Changes row by row, each step in the order in which SQLite takes it.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_access::table::rowid::as_rowid;
use pleach_exec::projector::Projector;
use pleach_plan::change::{Resolution, RowOperation, TABLE_TREE, UniqueKey, key_column};
use pleach_tree::TreeId;
use pleach_value::ValueRef;

use super::TableWriter;
use crate::execution::{Execution, Invocation, RowFlow};
use crate::targets::Targets;

/// What a `BEFORE INSERT` trigger sees of a rowid that has yet to be chosen.
const UNCHOSEN_ROWID: i64 = -1;

/// The result of the search for conflicts.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ConflictOutcome {
    /// The row can be written.
    Clear,
    /// Rows were replaced, and their triggers or foreign key actions may have changed anything.
    Replaced,
    Ignored,
    Upsert(usize),
}

impl TableWriter {
    /// Inserts the one row of [`TableWriter::new`], which has its given values and defaults. If it
    /// conflicts with [`TableWriter::conflicting_key`], gives the position of the `DO UPDATE` to run.
    #[inline]
    pub fn insert_row(
        &mut self,
        execution: &mut Execution,
        invocation: &mut Invocation,
    ) -> Result<Option<usize>> {
        if self.triggers.has_before() && self.fire_before_insert(execution)? == RowFlow::Skip {
            return Ok(None);
        }
        let key = &self.new.columns[key_column(&self.table)];
        let is_generated = self.table.has_rowid() && key.is_null(0);
        self.rowids.settle();
        self.choose_rowids(execution)?;
        if self.validate(execution)? == RowFlow::Skip {
            return Ok(None);
        }
        self.encode(execution)?;
        match self.resolve_conflicts(execution, is_generated.then_some(TABLE_TREE))? {
            ConflictOutcome::Clear => {}
            ConflictOutcome::Replaced => {
                if self.trees.are_collated() {
                    self.derive(execution.context)?;
                    self.encode(execution)?;
                }
                self.require_no_conflict(execution)?
            }
            ConflictOutcome::Ignored => return Ok(None),
            ConflictOutcome::Upsert(clause) => return Ok(Some(clause)),
        }
        self.write(execution)?;
        self.note_last_rowid(execution);
        self.conclude(execution, invocation)?;
        Ok(None)
    }

    /// Makes [`TableWriter::old`] the row of that key, if it is still there.
    pub fn fetch(&mut self, execution: &mut Execution, key: &[u8]) -> Result<bool> {
        self.reader.fetch_one(execution.context, key, &mut self.old)
    }

    /// Gives `values` to the row of that key, which has been fetched.
    pub fn update_with(
        &mut self,
        execution: &mut Execution,
        invocation: &mut Invocation,
        key: &[u8],
        values: &Batch,
    ) -> Result<()> {
        self.values.clear();
        self.values.append(values, 0..1);
        self.update_fetched(execution, invocation, key).inspect_err(|_| self.foreign_keys.clear())
    }

    pub(super) fn change_each(
        &mut self,
        execution: &mut Execution,
        invocation: &mut Invocation,
        targets: &mut Targets,
        mut assigner: Option<&mut Projector>,
    ) -> Result<()> {
        loop {
            self.values.clear();
            let Some(key) = targets.next(&mut self.values)? else { return Ok(()) };
            execution.check_interrupt()?;
            if self.operation == RowOperation::Delete {
                self.delete_row(execution, invocation, key)?;
            } else if self.fetch(execution, key)? {
                if let Some(assigner) = &mut assigner {
                    self.evaluate(execution, invocation, assigner)?;
                }
                self.update_fetched(execution, invocation, key)?;
            }
        }
    }

    pub fn delete_row(
        &mut self,
        execution: &mut Execution,
        invocation: &mut Invocation,
        key: &[u8],
    ) -> Result<()> {
        if !self.fetch(execution, key)? {
            return Ok(());
        }
        if !self.triggers.is_empty() {
            self.triggers.set_old(&self.old)?;
        }
        if self.triggers.has_before()
            && (self.triggers.fire_before(execution, &self.new)? == RowFlow::Skip
                || !self.fetch(execution, key)?)
        {
            return Ok(());
        }
        self.encode(execution)?;
        self.write(execution)?;
        self.conclude(execution, invocation)
    }

    fn update_fetched(
        &mut self,
        execution: &mut Execution,
        invocation: &mut Invocation,
        key: &[u8],
    ) -> Result<()> {
        // A function among the new values may have changed the row.
        if execution.has_nested_changes() && !self.fetch(execution, key)? {
            return Ok(());
        }
        self.assign()?;
        self.triggers.set_old(&self.old)?;
        if self.triggers.has_before() {
            self.derive(execution.context)?;
            self.constraints.check_types(&self.new)?;
            if self.triggers.fire_before(execution, &self.new)? == RowFlow::Skip
                || !self.refresh(execution, key)?
            {
                return Ok(());
            }
        }
        if self.validate(execution)? == RowFlow::Skip {
            return Ok(());
        }
        self.encode(execution)?;
        match self.resolve_conflicts(execution, None)? {
            ConflictOutcome::Clear => {}
            ConflictOutcome::Ignored | ConflictOutcome::Upsert(_) => return Ok(()),
            ConflictOutcome::Replaced => {
                if !self.refresh(execution, key)? || self.validate(execution)? == RowFlow::Skip {
                    return Ok(());
                }
                self.encode(execution)?;
                self.require_no_conflict(execution)?;
            }
        }
        self.write(execution)?;
        self.conclude(execution, invocation)
    }

    /// Reads the row again after triggers or a `REPLACE` have run. False if they have deleted it.
    fn refresh(&mut self, execution: &mut Execution, key: &[u8]) -> Result<bool> {
        let exists = self.fetch(execution, key)?;
        if exists {
            self.assign()?;
        }
        Ok(exists)
    }

    fn fire_before_insert(&mut self, execution: &mut Execution) -> Result<RowFlow> {
        let key = key_column(&self.table);
        let is_unchosen = self.table.has_rowid() && self.new.columns[key].is_null(0);
        if is_unchosen {
            self.new.columns[key].clear();
            self.new.columns[key].push(ValueRef::Integer(UNCHOSEN_ROWID));
        } else if self.table.has_rowid() {
            as_rowid(self.new.get(0, key))?;
        }
        self.derive(execution.context)?;
        self.constraints.check_types(&self.new)?;
        let flow = self.triggers.fire_before(execution, &self.new)?;
        if is_unchosen {
            self.new.columns[key].clear();
            self.new.columns[key].push(ValueRef::Null);
        }
        Ok(flow)
    }

    #[inline]
    pub(super) fn choose_rowids(&mut self, execution: &mut Execution) -> Result<()> {
        if !self.table.has_rowid() {
            return Ok(());
        }
        let Execution { context, state, .. } = execution;
        let highest =
            self.table.autoincrement.then(|| state.sequences.highest(*context, &self.table));
        let (highest, tree) = (highest.transpose()?, self.table.tree);
        let rowids = &mut self.new.columns[key_column(&self.table)];
        self.rowids.complete(context.transaction(tree.database)?, TreeId(tree.id), highest, rowids)
    }

    #[inline]
    pub(super) fn note_last_rowid(&self, execution: &mut Execution) {
        if let ValueRef::Integer(rowid) = self.new.get(self.new.len - 1, key_column(&self.table)) {
            execution.context.runtime_mut().environment.last_insert_rowid = rowid;
        }
    }

    #[inline]
    fn encode(&mut self, execution: &mut Execution) -> Result<()> {
        self.trees.prepare(execution.context, &self.old, &self.new)?;
        self.trees.encode(execution.context, &self.old, &self.new, 0)
    }

    #[inline]
    fn write(&mut self, execution: &mut Execution) -> Result<()> {
        if self.foreign_keys.is_empty() && !self.hooks.any() && self.views.is_empty() {
            return self
                .trees
                .write(execution.context.transaction(self.table.tree.database)?, &self.new);
        }
        execution.share_violations();
        self.foreign_keys.collect(&mut execution.state.foreign_keys, &self.old, &self.new)?;
        self.foreign_keys.before_write(&mut execution.key_checks())?;
        for view in &mut self.views {
            view.reset();
            view.note(&self.old, &self.new)?;
            view.before_write(execution.context)?;
        }
        self.trees.write(execution.context.transaction(self.table.tree.database)?, &self.new)?;
        self.views.iter_mut().try_for_each(|view| view.after_write(execution.context))?;
        self.foreign_keys.after_write(&mut execution.key_checks())?;
        if self.hooks.any() && !self.foreign_keys.refuse_only_row(&execution.state.foreign_keys) {
            if self.operation == RowOperation::Insert {
                self.note_last_rowid(execution);
            }
            self.call_hooks(execution)?;
        }
        self.run_actions(execution)
    }

    #[inline]
    fn conclude(&mut self, execution: &mut Execution, invocation: &mut Invocation) -> Result<()> {
        self.report(execution, invocation)?;
        self.triggers.fire_after(execution, &self.new)
    }

    /// Counts the current rows as changed, and passes them to `RETURNING`.
    #[inline]
    pub(super) fn report(
        &self,
        execution: &mut Execution,
        invocation: &mut Invocation,
    ) -> Result<()> {
        let rows = if self.new.len > 0 { &self.new } else { &self.old };
        invocation.changed += rows.len as i64;
        invocation.report(execution.context, rows)
    }

    /// Looks for rows that the current one conflicts with, and replaces those that it may. `free` is
    /// a tree in which its key is known to be new.
    #[inline]
    fn resolve_conflicts(
        &mut self,
        execution: &mut Execution,
        free: Option<usize>,
    ) -> Result<ConflictOutcome> {
        // The write itself refuses a taken key, which saves a search where a conflict only aborts.
        if let [] | [UniqueKey { tree: TABLE_TREE, resolution: Resolution::ABORT }] = self.keys[..]
        {
            return Ok(ConflictOutcome::Clear);
        }
        let mut verdict = ConflictOutcome::Clear;
        for place in 0..self.keys.len() {
            let UniqueKey { tree, resolution } = self.keys[place];
            if free == Some(tree)
                || !self.trees.find_conflict(execution.context, tree, &mut self.conflicting_key)?
            {
                continue;
            }
            match resolution {
                Resolution::Halt(undo) => {
                    return Err(execution.state.halt(undo, self.trees.shapes[tree].duplicate()));
                }
                Resolution::Ignore => return Ok(ConflictOutcome::Ignored),
                Resolution::Upsert(clause) => return Ok(ConflictOutcome::Upsert(clause)),
                Resolution::Replace => {
                    let Execution { context, subprograms, state } = execution;
                    if let Some(delete) = self.replace
                        && subprograms.replace(*context, state, delete, &self.conflicting_key)?
                    {
                        verdict = ConflictOutcome::Replaced;
                    }
                }
            }
        }
        Ok(verdict)
    }

    /// Fails on any conflict at all.
    fn require_no_conflict(&mut self, execution: &mut Execution) -> Result<()> {
        for key in &self.keys {
            if self.trees.find_conflict(execution.context, key.tree, &mut self.conflicting_key)? {
                return Err(self.trees.shapes[key.tree].duplicate());
            }
        }
        Ok(())
    }
}
