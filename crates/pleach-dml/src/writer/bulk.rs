//! Changes index by index: all are computed first, then sorted and applied to each tree in one pass.

use pleach_access::batch::{BATCH_BYTES, BATCH_ROWS, Batch, BatchSizer, Vector, parts};
use pleach_access::row::SeparateFields;
use pleach_access::table::expect_bulk_writes;
use pleach_access::{Cause, Result};
use pleach_exec::projector::Projector;
use pleach_plan::Technique;
use pleach_plan::change::{RowOperation, TABLE_TREE};
use pleach_tree::{Cursor, Tree, TreeId};
use pleach_value::ValueRef;

use super::TableWriter;
use crate::context::WriteContext;
use crate::execution::{Execution, Invocation};
use crate::materialized::ViewUpkeep;
use crate::table::{ApplyMode, TreeChanges};
use crate::targets::Targets;

/// In a transaction, fewer changes than this to a non-unique index are deferred, and applied with
/// those of later statements. In a large index each would fall in a different leaf, so a pass for
/// them alone gains nothing.
const MIN_CHANGES_FOR_PASS: u64 = 8192;

/// After this many batches, a statement is long enough to pay for a thread that writes its table.
const BATCHES_BEFORE_A_THREAD: usize = 8;

/// What a statement does to each of the writer's [`Trees`].
pub struct ChangeSet {
    trees: Vec<TreeChanges>,
    /// While rows come in key order, the table's tree needs no sort and takes them batch by batch.
    /// This is then the last key.
    streamed_to: Option<Vec<u8>>,
    streamed_batches: usize,
    has_begun: bool,
    /// On the table as it was, if old records may have references.
    old_rows: Option<Cursor>,
    separate: SeparateFields,
}

/// The next targets. Their keys are known before they are fetched, so adjacent leaves are read together.
struct TargetBatch {
    keys: Vector,
    values: Batch,
    /// Limits the rows of a batch, since an update's new rows may be far longer than its old ones.
    sizer: BatchSizer,
}

impl TargetBatch {
    fn refill(&mut self, targets: &mut Targets) -> Result<bool> {
        self.keys.clear();
        self.values.clear();
        while self.keys.len() < BATCH_ROWS
            && (self.values.len == 0 || self.values.size() < BATCH_BYTES)
            && let Some(key) = targets.next(&mut self.values)?
        {
            self.keys.push(ValueRef::Blob(key));
        }
        Ok(!self.keys.is_empty())
    }
}

impl TableWriter {
    /// Begins a change, which [`TableWriter::apply`] completes.
    pub fn change_set(&mut self, context: &mut dyn WriteContext) -> ChangeSet {
        context.set_unsettled_table(Some(&self.table));
        let budget = &context.runtime().budget;
        let trees = self.trees.shapes.iter().map(|shape| TreeChanges::new(shape.clone(), budget));
        let moves_rows =
            self.moves_unique_keys && self.keys.iter().any(|key| key.tree == TABLE_TREE);
        let may_stream = !moves_rows
            && !self.foreign_keys.read_own_table()
            && !self.views.iter().any(ViewUpkeep::reads_own_table);
        self.rowids.settle();
        ChangeSet {
            trees: trees.collect(),
            streamed_to: may_stream.then(Vec::new),
            streamed_batches: 0,
            has_begun: false,
            old_rows: None,
            separate: SeparateFields::new(&self.table),
        }
    }

    /// Adds the rows of [`TableWriter::new`], which have their given values and defaults.
    pub fn insert_batch(
        &mut self,
        execution: &mut Execution,
        invocation: &mut Invocation,
        set: &mut ChangeSet,
    ) -> Result<()> {
        self.choose_rowids(execution)?;
        self.gather(execution, invocation, set)?;
        self.note_last_rowid(execution);
        Ok(())
    }

    pub(super) fn change_in_bulk(
        &mut self,
        execution: &mut Execution,
        invocation: &mut Invocation,
        targets: &mut Targets,
        mut assigner: Option<&mut Projector>,
    ) -> Result<()> {
        let mut set = self.change_set(execution.context);
        let values = Batch::new(self.values.columns.len());
        let mut upcoming =
            TargetBatch { keys: Vector::default(), values, sizer: BatchSizer::default() };
        // Each row is read before it is changed, so one snapshot of the table serves all reads.
        let rows = execution.context.tree(self.table.tree)?;
        set.old_rows = rows.has_long_values().then(|| rows.unobserved_cursor());
        while !upcoming.keys.is_empty() || upcoming.refill(targets)? {
            self.fetch_batch(execution, rows.clone(), &mut upcoming)?;
            if let Some(assigner) = &mut assigner {
                self.evaluate(execution, invocation, assigner)?;
            }
            upcoming.keys.drop_first(self.old.len);
            if self.operation != RowOperation::Delete {
                self.assign()?;
            }
            upcoming.sizer.note(self.old.len, self.new.size());
            self.gather(execution, invocation, &mut set)?;
        }
        drop((rows, set.old_rows.take()));
        targets.clear();
        self.apply(execution, set)
    }

    pub fn apply(&mut self, execution: &mut Execution, mut set: ChangeSet) -> Result<()> {
        if set.streamed_batches > BATCHES_BEFORE_A_THREAD {
            execution.context.transaction(self.table.tree.database)?.catch_up()?;
        }
        self.foreign_keys.before_write(&mut execution.key_checks())?;
        self.views.iter_mut().try_for_each(|view| view.before_write(execution.context))?;
        // Unique trees go first and in the order of their keys, so that the error names the right one.
        let mut trees: Vec<_> = set.trees.iter_mut().enumerate().collect();
        trees.sort_by_key(|(tree, _)| {
            self.keys.iter().position(|key| key.tree == *tree).unwrap_or(usize::MAX)
        });
        let is_large = |changes: &TreeChanges| changes.len() >= MIN_CHANGES_FOR_PASS;
        let has_large = trees.iter().any(|(_, changes)| is_large(changes));
        let (together, alone): (Vec<_>, Vec<_>) = trees
            .into_iter()
            .map(|(_, changes)| changes)
            .filter(|changes| changes.len() > 0)
            .partition(|changes| is_large(changes) || has_large && changes.shape.unique);
        if has_large {
            let interrupt = execution.context.runtime().interrupt.clone();
            let transaction = execution.context.transaction(self.table.tree.database)?;
            TreeChanges::apply_together(together, transaction, &interrupt)?;
        }
        alone.into_iter().try_for_each(|changes| self.apply_to(execution.context, changes))?;
        self.remove_released(execution, &mut set)?;
        set.trees.iter_mut().try_for_each(|changes| changes.recheck(execution.context))?;
        self.views.iter_mut().try_for_each(|view| view.after_write(execution.context))?;
        execution.context.set_unsettled_table(None);
        self.foreign_keys.after_write(&mut execution.key_checks())?;
        self.run_actions(execution)
    }

    /// Deletes every row by clearing the trees, unless a foreign key must check the deleted rows.
    pub fn try_clear(
        &mut self,
        execution: &mut Execution,
        invocation: &mut Invocation,
    ) -> Result<bool> {
        execution.share_violations();
        if self.foreign_keys.must_see_removals(&execution.state.foreign_keys) {
            return Ok(false);
        }
        invocation.changed += execution.context.tree(self.table.tree)?.len() as i64;
        let transaction = execution.context.transaction(self.table.tree.database)?;
        for shape in &self.trees.shapes {
            transaction.clear_tree(TreeId(shape.tree.id))?;
        }
        self.views.iter_mut().try_for_each(|view| view.after_clear(execution.context))?;
        self.finish(execution, invocation.changed);
        Ok(true)
    }

    /// Reads as many of the `upcoming` rows as make a batch.
    fn fetch_batch(
        &mut self,
        execution: &mut Execution,
        rows: Tree,
        upcoming: &mut TargetBatch,
    ) -> Result<()> {
        let TargetBatch { keys, values, sizer } = upcoming;
        self.reader.fetch_from(rows, execution.context, &mut self.old, |fetch| {
            let mut keys = keys.words().iter().take(sizer.rows()).map(|&word| keys.bytes(word));
            fetch.expect(keys.clone())?;
            while !fetch.is_full()
                && let Some(key) = keys.next()
            {
                if !fetch.add(key)? {
                    let problem =
                        format!("an index of {} has a row that it lacks", self.table.name);
                    return Err(Cause::Inconsistent(problem).into());
                }
            }
            Ok(())
        })?;
        if values.len > 0 {
            self.values.clear();
            self.values.append(values, 0..self.old.len);
            values.drop_first(self.old.len);
        }
        Ok(())
    }

    /// Checks the current rows and computes what their entries need. Gives their number, or if the
    /// computed values would outgrow a batch, the number that fit.
    fn complete(&mut self, execution: &mut Execution) -> Result<usize> {
        if self.new.len > 0 {
            // Every constraint aborts, so no row is skipped.
            let _ = self.constraints.check_given(execution, &mut self.new)?;
            let fitting = self.derive(execution.context)?;
            if fitting < self.new.len {
                return Ok(fitting);
            }
            let _ = self.constraints.check_derived(execution, &mut self.new)?;
        }
        self.trees.prepare(execution.context, &self.old, &self.new)
    }

    fn gather(
        &mut self,
        execution: &mut Execution,
        invocation: &mut Invocation,
        set: &mut ChangeSet,
    ) -> Result<()> {
        execution.context.runtime().interrupt.check_rows(self.old.len.max(self.new.len))?;
        if !std::mem::replace(&mut set.has_begun, true) {
            expect_bulk_writes(
                execution.context.transaction(self.table.tree.database)?,
                &self.table,
            )?;
        }
        let (len, fitting) = (self.old.len.max(self.new.len), self.complete(execution)?);
        if fitting < len {
            let (old, new) = (self.old.part(0..len), self.new.part(0..len));
            return parts(len, fitting).try_for_each(|rows| {
                (self.old, self.new) = (old.part(rows.clone()), new.part(rows));
                self.gather(execution, invocation, set)
            });
        }
        for row in 0..len {
            self.trees.encode(execution.context, &self.old, &self.new, row)?;
            let has_references = match &mut set.old_rows {
                Some(old_rows) => self.trees.note_references(old_rows, &mut set.separate)?,
                None => false,
            };
            if has_references || self.trees.has_unstored_values() {
                let transaction = execution.context.transaction(self.table.tree.database)?;
                self.trees.separate_values(transaction, (&self.new, row), &mut set.separate)?;
            }
            for (changes, delta) in set.trees.iter_mut().zip(&self.trees.deltas) {
                changes.push(delta)?;
            }
            if let (RowOperation::Insert, Some(last)) = (&self.operation, &mut set.streamed_to) {
                match self.trees.deltas[TABLE_TREE].new.only_key() {
                    key if key > &last[..] => key.clone_into(last),
                    _ => set.streamed_to = None,
                }
            }
        }
        if set.streamed_to.is_some() {
            set.streamed_batches += 1;
            let is_long = set.streamed_batches > BATCHES_BEFORE_A_THREAD;
            let how = if is_long { ApplyMode::Background } else { ApplyMode::Batch };
            apply_as(how, execution.context, &mut set.trees[TABLE_TREE])?;
            self.remove_released(execution, set)?;
        }
        self.views.iter_mut().try_for_each(|view| view.note(&self.old, &self.new))?;
        if self.hooks.any() {
            self.call_hooks(execution)?;
        }
        execution.share_violations();
        self.foreign_keys.collect(&mut execution.state.foreign_keys, &self.old, &self.new)?;
        self.report(execution, invocation)
    }

    /// Removes the separate values of the old records, once the table's tree has taken the changes.
    fn remove_released(&self, execution: &mut Execution, set: &mut ChangeSet) -> Result<()> {
        set.separate.remove_released(execution.context.transaction(self.table.tree.database)?)
    }

    fn apply_to(&self, context: &mut dyn WriteContext, changes: &mut TreeChanges) -> Result<()> {
        let waits = !changes.shape.unique
            && changes.len() < MIN_CHANGES_FOR_PASS
            && context.in_transaction()
            && self.techniques.has(Technique::DeferredIndexChanges);
        apply_as(if waits { ApplyMode::Deferred } else { ApplyMode::Batch }, context, changes)
    }
}

fn apply_as(
    how: ApplyMode,
    context: &mut dyn WriteContext,
    changes: &mut TreeChanges,
) -> Result<()> {
    let interrupt = context.runtime().interrupt.clone();
    changes.apply(context.transaction(changes.shape.tree.database)?, how, &interrupt)
}
