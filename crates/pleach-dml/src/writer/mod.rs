//! A [`TableWriter`] applies one operation to one table, as its [`WritePlan`] says.
//!
//! It works in one of two ways, and [`TableWriter::goes_by_index`] chooses between them. *Row by row*
//! (`rows`), it finishes each row before it starts the next, in SQLite's order. *Index by index*
//! (`bulk`), it first computes every change, then sorts them and applies them to one tree at a time.
//! It takes the second way whenever there are many rows and nothing can observe the states in between.

mod bulk;
mod constraint;
mod rows;

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_access::row::{append_as, empty_image};
use pleach_access::table::rowid::as_rowid;
use pleach_catalog::Table;
use pleach_exec::projector::Projector;
use pleach_plan::change::{RowHooks, RowOperation, UniqueKey, WriteId, WritePlan};
use pleach_plan::{Technique, Techniques};
use pleach_runtime::host::Runtime;
use pleach_value::Affinity;

pub use constraint::{compile_checks, has_declared_type};

use crate::context::WriteContext;
use crate::execution::{Execution, Invocation, RowFlow};
use crate::foreign_key::ForeignKeys;
use crate::hook::{RowChange, RowImage};
use crate::materialized::ViewUpkeep;
use crate::table::{Generated, MOST_UNSORTED_ROWS, RowReader, Rowids, Trees};
use crate::targets::Targets;
use crate::trigger::Triggers;
use constraint::Constraints;

pub struct TableWriter {
    pub table: Arc<Table>,
    operation: RowOperation,
    reader: RowReader,
    generated: Generated,
    rowids: Rowids,
    constraints: Constraints,
    /// The keys that new rows may conflict on, in the order in which they are checked.
    keys: Vec<UniqueKey>,
    trees: Trees,
    views: Vec<ViewUpkeep>,
    foreign_keys: ForeignKeys,
    triggers: Triggers,
    hooks: RowHooks,
    /// The delete of a conflicting row, for `REPLACE`.
    replace: Option<WriteId>,
    /// See [`WritePlan::keeps_row_order`].
    keeps_row_order: bool,
    /// See [`WritePlan::moves_unique_keys`].
    moves_unique_keys: bool,
    techniques: Techniques,
    /// The images of the current rows. An insert has no old ones, and a delete no new.
    pub old: Batch,
    pub new: Batch,
    /// The values that an update assigns to them.
    values: Batch,
    /// The key of the row that the current one conflicts with.
    pub conflicting_key: Vec<u8>,
    scratch: Vec<u8>,
}

impl TableWriter {
    pub fn new(plan: WritePlan, runtime: &Runtime) -> TableWriter {
        /// About what its cursors and buffers take, for each tree that it writes.
        const BYTES_FOR_A_TREE: usize = 3 << 10;
        /// And the vectors of its images, for each column.
        const BYTES_FOR_A_COLUMN: usize = 1 << 10;
        let (trees, columns) = (1 + plan.indexes.len(), plan.table.columns.len());
        runtime.compiled_bytes.add(trees * BYTES_FOR_A_TREE + columns * BYTES_FOR_A_COLUMN);
        TableWriter {
            moves_unique_keys: plan.moves_unique_keys(),
            keeps_row_order: plan.keeps_row_order,
            techniques: runtime.techniques,
            reader: RowReader::new(plan.old_rows, runtime),
            generated: Generated::new(plan.generated, runtime),
            rowids: Rowids::default(),
            constraints: Constraints::new(&plan.table, plan.constraints, runtime),
            keys: plan.unique_keys,
            trees: Trees::new(&plan.table, plan.indexes, plan.changed, runtime),
            views: plan
                .views
                .into_iter()
                .map(|it| ViewUpkeep::new(it, &plan.table, runtime))
                .collect(),
            foreign_keys: ForeignKeys::new(plan.foreign_keys, runtime),
            triggers: Triggers::new(plan.triggers),
            hooks: plan.hooks,
            replace: plan.replace,
            old: empty_image(&plan.table),
            new: empty_image(&plan.table),
            values: Batch::new(plan.operation.assigned().len()),
            conflicting_key: Vec::new(),
            scratch: Vec::new(),
            operation: plan.operation,
            table: plan.table,
        }
    }

    /// Whether a change to one row may change others, through triggers or foreign key actions.
    pub fn has_side_effects(&self) -> bool {
        !self.triggers.is_empty() || self.foreign_keys.have_actions()
    }

    /// Whether to change this many rows index by index.
    #[inline]
    pub fn goes_by_index(&self, rows: u64) -> bool {
        let pays = || rows > MOST_UNSORTED_ROWS && self.techniques.has(Technique::IndexByIndex);
        // Updated keys may collide on the way, and only a change set checks just their final values.
        rows > 1 && !self.keeps_row_order && (pays() || self.moves_unique_keys)
    }

    /// What `EXPLAIN` says of a change to this many rows.
    pub fn describe(&self, rows: u64) -> String {
        let method = if self.goes_by_index(rows) { "IndexByIndex" } else { "RowByRow" };
        let verb = match self.operation {
            RowOperation::Insert => "INSERT",
            RowOperation::Update(_) => "UPDATE",
            RowOperation::Delete => "DELETE",
        };
        let indexes = self.trees.shapes.iter().filter_map(|shape| shape.index.as_ref());
        let indexes: Vec<&str> = indexes.map(|index| index.name.as_str()).collect();
        let views: Vec<&str> = self.views.iter().map(ViewUpkeep::name).collect();
        let lists =
            [("indexes", indexes), ("views", views)].into_iter().filter(|it| !it.1.is_empty());
        let lists: String =
            lists.map(|(what, names)| format!(" ({what}: {})", names.join(", "))).collect();
        format!("{method} {verb} {}{lists}", self.table.name)
    }

    /// Updates or deletes the `targets`. An update's values come with them, or else from `assigner`.
    pub fn change(
        &mut self,
        execution: &mut Execution,
        invocation: &mut Invocation,
        targets: &mut Targets,
        assigner: Option<&mut Projector>,
    ) -> Result<()> {
        // A callback may have deleted some of the targets, which only the slower way allows for.
        let in_bulk = self.goes_by_index(targets.len()) && !execution.has_nested_changes();
        let outcome = targets.sort().and_then(|()| match in_bulk {
            true => self.change_in_bulk(execution, invocation, targets, assigner),
            false => self.change_each(execution, invocation, targets, assigner),
        });
        targets.clear();
        self.finish(execution, invocation.changed);
        outcome
    }

    /// Ends a statement's use of the writer, whether or not it has succeeded.
    #[inline]
    pub fn finish(&mut self, execution: &mut Execution, changed: i64) {
        self.foreign_keys.clear();
        self.views.iter_mut().for_each(ViewUpkeep::reset);
        execution.context.runtime_mut().samples.note_changes(self.table.tree, changed as u64);
    }

    /// Tells the application's hooks of the current rows.
    #[cold]
    fn call_hooks(&self, execution: &mut Execution) -> Result<()> {
        let (table, depth) = (&*self.table, execution.state.depth - execution.state.replace_depth);
        (0..self.old.len.max(self.new.len)).try_for_each(|row| {
            let [old, new] = [&self.old, &self.new].map(|images| RowImage::of(table, images, row));
            execution.context.call_row_hooks(self.hooks, RowChange { table, old, new, depth })
        })
    }

    /// Runs the foreign key actions that are due, for rows that have been written and checked.
    fn run_actions(&mut self, execution: &mut Execution) -> Result<()> {
        execution.share_violations();
        for side in &mut self.foreign_keys.as_parent {
            if let Some(action) = side.due_action(&mut execution.key_checks())? {
                execution.subprograms.run_action(execution.context, execution.state, action)?;
            }
            side.end_action(&mut execution.state.foreign_keys);
        }
        Ok(())
    }

    /// Makes `values` what `assigner` gives for the old images. Those whose values no longer fit in the
    /// batch are dropped; the first always stays.
    fn evaluate(
        &mut self,
        execution: &mut Execution,
        invocation: &Invocation,
        assigner: &mut Projector,
    ) -> Result<()> {
        let values =
            assigner.evaluate_some(execution.context, invocation.arguments, (&self.old, 0))?;
        self.values.clear();
        self.values.append(values, 0..values.len);
        self.old.truncate(values.len);
        Ok(())
    }

    /// Makes the new images from the old ones and the assigned values.
    fn assign(&mut self) -> Result<()> {
        let assigned = self.operation.assigned();
        self.new.clear();
        self.new.len = self.old.len;
        for (column, (new, old)) in self.new.columns.iter_mut().zip(&self.old.columns).enumerate() {
            let Some(value) = assigned.iter().rposition(|&it| it == column) else {
                new.append(old, 0..self.old.len);
                continue;
            };
            let (values, declared) = (&self.values.columns[value], self.table.columns.get(column));
            let affinity = declared.map_or(Affinity::Integer, |column| column.affinity);
            append_as(new, values, affinity, &mut self.scratch);
            if declared.is_none() {
                new.iter().try_for_each(|rowid| as_rowid(rowid).map(drop))?;
            }
        }
        Ok(())
    }

    /// Fills the key, the rowid's alias and the generated columns of the new images. Returns as
    /// [`Generated::compute`] does.
    #[inline]
    fn derive(&mut self, context: &mut dyn WriteContext) -> Result<usize> {
        self.trees.set_key(context, &mut self.new, &mut self.scratch)?;
        self.generated.compute(context, &mut self.new)
    }

    /// Completes the one new image and checks the constraints that concern one row alone.
    #[inline]
    fn validate(&mut self, execution: &mut Execution) -> Result<RowFlow> {
        if self.constraints.check_given(execution, &mut self.new)? == RowFlow::Skip {
            return Ok(RowFlow::Skip);
        }
        self.derive(execution.context)?;
        self.constraints.check_derived(execution, &mut self.new)
    }
}
