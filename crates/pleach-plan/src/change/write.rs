//! What one operation does for each row of a table or view.

use std::cmp::Reverse;
use std::sync::Arc;

use pleach_catalog::{Object, Table, TableKey, TreeRef, require_collations};
use pleach_sql::ast::ConflictAction;
use pleach_value::Affinity;

use super::subprogram::columns_named_in;
use super::target::ChangeTarget;
use super::{
    ChangeBinder, ChangeRules, ConstraintPlan, FiredTriggers, ForeignKeyPlan, GeneratedColumn,
    ImageColumns, IndexPlan, ReadPlan, RecheckPlan, Resolution, ReturningPlan, RowHooks,
    UnreadColumns, ViewWrite, VirtualPlan, WriteId, key_column,
};
use crate::bind::{Namespace, RowShape};
use crate::{Error, Result};

/// The trees of a [`WritePlan`] are numbered: first the table's, then those of its `indexes`.
pub const TABLE_TREE: usize = 0;

/// Where an assigned value goes if the authorizer ignores it: to no column.
pub(super) const UNASSIGNED: usize = usize::MAX;

#[derive(Clone, PartialEq)]
pub enum RowOperation {
    Insert,
    /// The image column that each assigned value goes to. Of two for one column, the later counts.
    Update(Vec<usize>),
    Delete,
}

/// Where a statement's rows go.
pub enum DestinationPlan {
    Table(Box<WritePlan>),
    View(ViewPlan),
    Virtual(VirtualPlan),
}

/// A change to a view, which its `INSTEAD OF` triggers carry out.
pub struct ViewPlan {
    pub name: String,
    pub operation: RowOperation,
    pub affinities: Vec<Affinity>,
    pub triggers: FiredTriggers,
}

/// One operation on one table, with all that follows from it.
pub struct WritePlan {
    pub table: Arc<Table>,
    pub operation: RowOperation,
    /// What is read of a row before it is changed.
    pub old_rows: ReadPlan,
    /// The columns whose values the operation may add, change or remove.
    pub changed: ImageColumns,
    /// What is computed for a new row. An update keeps the columns whose inputs stay the same.
    pub generated: Vec<GeneratedColumn>,
    pub constraints: ConstraintPlan,
    /// The indexes whose entries the operation may change.
    pub indexes: Vec<IndexWrite>,
    /// The materialized views whose rows it may change.
    pub views: Vec<ViewWrite>,
    /// The keys that new rows may conflict on, in the order in which they are checked.
    pub unique_keys: Vec<UniqueKey>,
    pub foreign_keys: ForeignKeyPlan,
    pub triggers: FiredTriggers,
    pub hooks: RowHooks,
    /// The delete of a conflicting row, if a key resolves conflicts by `REPLACE`.
    pub replace: Option<WriteId>,
    /// Whether something can observe the order in which rows change, so that each must be finished
    /// before the next is begun.
    pub keeps_row_order: bool,
}

pub struct IndexWrite {
    pub entries: IndexPlan,
    pub recheck: Option<Box<RecheckPlan>>,
}

#[derive(Clone, Copy)]
pub struct UniqueKey {
    /// The number of its tree: see [`TABLE_TREE`].
    pub tree: usize,
    pub resolution: Resolution,
}

/// What a write is part of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WritePurpose {
    Statement,
    /// An insert of one row of values, outside any trigger.
    OneRow,
    /// A foreign key's `ON DELETE` or `ON UPDATE`.
    Action,
    /// Deleting the rows that conflict with a `REPLACE`.
    Replace,
    /// Emptying a table that is being dropped.
    Drop,
}

/// All that decides a [`WritePlan`].
#[derive(Clone)]
pub(super) struct WriteRequest {
    pub table: Arc<Table>,
    pub operation: RowOperation,
    /// The statement's `OR` clause.
    pub conflict: Option<ConflictAction>,
    pub purpose: WritePurpose,
}

impl PartialEq for WriteRequest {
    fn eq(&self, other: &Self) -> bool {
        (self.table.tree, &self.operation, self.conflict, self.purpose)
            == (other.table.tree, &other.operation, other.conflict, other.purpose)
    }
}

impl IndexWrite {
    /// Those of the indexes that depend on a `changed` column.
    pub(super) fn all(
        namespace: &dyn Namespace,
        table: &Arc<Table>,
        changed: &ImageColumns,
    ) -> Result<Vec<IndexWrite>> {
        let mut indexes = Vec::new();
        for index in &table.indexes {
            let entries = IndexPlan::new(namespace, table, index)?;
            if changed.has_any(entries.inputs.iter()) {
                entries.check_collations()?;
                let recheck = RecheckPlan::of(namespace, table, index)?;
                indexes.push(IndexWrite { entries, recheck });
            }
        }
        Ok(indexes)
    }
}

impl RowOperation {
    #[inline]
    pub fn assigned(&self) -> &[usize] {
        match self {
            RowOperation::Update(assigned) => assigned,
            RowOperation::Insert | RowOperation::Delete => &[],
        }
    }
}

impl ChangeBinder<'_> {
    /// The implicit delete of `DROP TABLE`, which runs foreign key actions but none of the table's
    /// own triggers.
    pub fn delete_before_drop(&mut self, table: &Arc<Table>) -> Result<WritePlan> {
        self.write(&WriteRequest::delete(table, WritePurpose::Drop))
    }

    pub(super) fn destination(
        &mut self,
        target: &ChangeTarget,
        operation: RowOperation,
        conflict: Option<ConflictAction>,
        purpose: WritePurpose,
        returning: Option<&ReturningPlan>,
    ) -> Result<DestinationPlan> {
        if let Some(table) = &target.connected {
            return VirtualPlan::new(table, operation, conflict, returning.is_some())
                .map(DestinationPlan::Virtual);
        }
        let Object::Table(table) = &target.object else {
            let RowShape { name, columns, .. } = &target.shape;
            let triggers = self.fired_triggers(&target.shape, &operation, conflict);
            if triggers.is_empty() {
                let kind =
                    target.object.as_materialized_view().map_or("view", |_| "materialized view");
                return Err(Error::invalid(format!("cannot modify {name} because it is a {kind}")));
            }
            let affinities = columns.iter().map(|it| it.affinity.unwrap_or_default()).collect();
            let view = ViewPlan { name: name.clone(), operation, affinities, triggers };
            return Ok(DestinationPlan::View(view));
        };
        let request = WriteRequest { table: Arc::clone(table), operation, conflict, purpose };
        let mut write = Box::new(self.write(&request)?);
        write.keeps_row_order |=
            returning.is_some_and(|it| it.reads_target || it.values.observes_changes());
        write.also_read(self.namespace, returning.iter().flat_map(|it| it.values.inputs_read()))?;
        Ok(DestinationPlan::Table(write))
    }

    pub(super) fn write(&mut self, request: &WriteRequest) -> Result<WritePlan> {
        let (namespace, table) = (self.namespace, &request.table);
        let has_new_rows = request.operation != RowOperation::Delete;
        let mut generated = GeneratedColumn::bind_all(namespace, table, |_| has_new_rows)?;
        let changed = request.changed_columns(&generated);
        generated.retain(|it| changed.has(it.column));
        let indexes = IndexWrite::all(namespace, table, &changed)?;
        let views = ViewWrite::all(namespace, table, &changed)?;
        if has_new_rows && changed.has(key_column(table)) {
            require_collations(table.key_parts().iter().map(|part| part.1.collation))?;
        }
        let foreign_keys = self.foreign_keys(request, &changed)?;
        self.authorize_parents(&foreign_keys)?;
        let triggers = self.table_triggers(request);
        let unread = match request.operation {
            RowOperation::Update(_) => UnreadColumns::Carried,
            RowOperation::Delete if !triggers.is_empty() => UnreadColumns::Null,
            RowOperation::Insert | RowOperation::Delete => UnreadColumns::Empty,
        };
        let checked = if has_new_rows { changed.clone() } else { ImageColumns::none(table) };
        let mut plan = WritePlan {
            table: Arc::clone(table),
            operation: request.operation.clone(),
            old_rows: ReadPlan {
                table: Arc::clone(table),
                columns: ImageColumns::none(table),
                virtual_columns: Vec::new(),
                unread,
            },
            changed,
            generated,
            constraints: self.constraints(table, &checked, request.conflict)?,
            indexes,
            views,
            unique_keys: Vec::new(),
            foreign_keys,
            triggers,
            hooks: request.hooks(self.rules.hooks),
            replace: None,
            keeps_row_order: false,
        };
        let inputs = self.inputs_of(&plan);
        plan.also_read(namespace, inputs.iter())?;
        if has_new_rows {
            plan.unique_keys = plan.keys_at_risk(&checked, request.conflict);
        }
        if plan.unique_keys.iter().any(|key| key.resolution == Resolution::Replace) {
            let delete = WriteRequest::delete(table, WritePurpose::Replace);
            plan.replace = Some(self.subprograms.add_write(delete));
        }
        plan.keeps_row_order = request.is_order_observable(&plan, self.rules);
        Ok(plan)
    }

    /// The columns of its images that a write itself reads.
    fn inputs_of(&self, plan: &WritePlan) -> ImageColumns {
        let mut inputs = ImageColumns::none(&plan.table);
        if plan.operation == RowOperation::Insert {
            return inputs;
        }
        inputs.add_all(plan.indexes.iter().flat_map(|index| index.entries.inputs.iter()));
        inputs.add_all(plan.views.iter().flat_map(|it| it.view.columns_read(&plan.table)));
        inputs.add_all(plan.foreign_keys.inputs());
        if plan.hooks.preupdate {
            let stored = plan.table.positions().filter(|&it| plan.table[it].field.is_some());
            inputs.add_all(stored.map(|position| position.0));
        }
        inputs.add_all(plan.generated.iter().flat_map(|it| it.value.inputs_read()));
        inputs.add_all(plan.constraints.checks.iter().flat_map(|it| it.condition.inputs_read()));
        for &id in plan.triggers.before.iter().chain(&plan.triggers.after) {
            inputs.add_all(columns_named_in(&self.subprograms.trigger(id).definition, &plan.table));
        }
        inputs
    }

    fn table_triggers(&mut self, request: &WriteRequest) -> FiredTriggers {
        match request.purpose {
            WritePurpose::Drop => FiredTriggers::default(),
            WritePurpose::Replace if !self.rules.recursive_triggers => FiredTriggers::default(),
            _ => {
                let table = &request.table;
                let guarded = self.guard(table.tree.database, &table.name);
                let shape = RowShape { guarded, ..RowShape::of_table(&table.name, table) };
                self.fired_triggers(&shape, &request.operation, request.conflict)
            }
        }
    }
}

impl WriteRequest {
    pub fn delete(table: &Arc<Table>, purpose: WritePurpose) -> WriteRequest {
        let operation = RowOperation::Delete;
        let conflict = (purpose == WritePurpose::Replace).then_some(ConflictAction::Replace);
        WriteRequest { table: Arc::clone(table), operation, conflict, purpose }
    }

    /// An update that aborts on any conflict, whatever the table's constraints declare.
    pub fn update(table: &Arc<Table>, assigned: Vec<usize>, purpose: WritePurpose) -> WriteRequest {
        let (operation, conflict) = (RowOperation::Update(assigned), Some(ConflictAction::Abort));
        WriteRequest { table: Arc::clone(table), operation, conflict, purpose }
    }

    /// The columns whose values the operation may add, change or remove.
    fn changed_columns(&self, generated: &[GeneratedColumn]) -> ImageColumns {
        let (table, key) = (&self.table, key_column(&self.table));
        let RowOperation::Update(assigned) = &self.operation else {
            return ImageColumns::all(table);
        };
        let mut changed = ImageColumns::none(table);
        changed.add_all(assigned.iter().copied().filter(|&column| column != UNASSIGNED));
        match &table.key {
            TableKey::Rowid { alias: Some(alias) } if changed.has(key) => changed.add(alias.0),
            TableKey::Columns(parts) if parts.iter().any(|part| changed.has(part.0.0)) => {
                changed.add(key);
            }
            _ => {}
        }
        for GeneratedColumn { column, value, .. } in generated {
            if changed.has_any(value.inputs_read()) {
                changed.add(*column);
            }
        }
        changed
    }

    /// As in SQLite, the update hook hears neither of `REPLACE`'s deletes nor of rows without a rowid.
    fn hooks(&self, set: RowHooks) -> RowHooks {
        let has_update = self.table.has_rowid() && self.purpose != WritePurpose::Replace;
        RowHooks { update: set.update && has_update, ..set }
    }

    fn is_order_observable(&self, plan: &WritePlan, rules: ChangeRules) -> bool {
        // Only an UPDATE without an OR clause has its unique keys checked on the final state.
        let checks_each_row = (self.conflict.is_some() || rules.checks_keys_by_row)
            && self.purpose != WritePurpose::Action;
        !plan.triggers.is_empty()
            || plan.foreign_keys.are_order_dependent
            || !plan.constraints.all_abort()
            || plan.unique_keys.iter().any(|key| key.resolution != Resolution::ABORT)
            || plan.chooses_labels()
            || (checks_each_row && plan.moves_unique_keys())
            // A hook must not change when those keys are checked.
            || (plan.hooks.any() && !plan.moves_unique_keys())
            || plan.constraints.checks.iter().any(|check| check.condition.observes_changes())
    }
}

impl WritePlan {
    /// Whether a delete of every row may clear the trees instead. The hooks miss the rows that go
    /// that way, so it is done only where SQLite does so too.
    pub(super) fn may_clear(&self) -> bool {
        let is_child = !self.foreign_keys.as_child.is_empty();
        self.triggers.is_empty()
            && self.foreign_keys.as_parent.is_empty()
            && !(self.hooks.preupdate || self.hooks.update && is_child)
    }

    /// Has these columns of each old row read, for expressions of the statement.
    pub(super) fn also_read(
        &mut self,
        namespace: &dyn Namespace,
        columns: impl IntoIterator<Item = usize>,
    ) -> Result<()> {
        if self.operation == RowOperation::Insert {
            Ok(())
        } else {
            self.old_rows.add(namespace, columns)
        }
    }

    /// Whether this is an update that may change a unique key.
    pub fn moves_unique_keys(&self) -> bool {
        matches!(self.operation, RowOperation::Update(_)) && !self.unique_keys.is_empty()
    }

    /// Whether it adds keys under a collation that is a callback. The place of each then depends on the
    /// rows that were written before it.
    fn chooses_labels(&self) -> bool {
        let has_callback = self.table.key_parts().iter().any(|part| part.1.collation.is_callback());
        let in_table = has_callback && self.changed.has(key_column(&self.table));
        self.operation != RowOperation::Delete
            && (in_table || self.indexes.iter().any(|it| it.entries.index.has_callback()))
    }

    /// Applies an insert's `ON CONFLICT` clauses. Each is for the key of one tree, or else for every
    /// key that no earlier clause is for.
    pub(super) fn resolve_by(&mut self, clauses: &[(Option<TreeRef>, Resolution)]) {
        let clause_for = |key: &UniqueKey| {
            let index =
                key.tree.checked_sub(TABLE_TREE + 1).map(|it| &self.indexes[it].entries.index);
            let tree = index.map_or(self.table.tree, |index| index.tree);
            clauses.iter().position(|(target, _)| target.is_none_or(|it| it == tree))
        };
        // A rowid that has a clause no longer replaces, and so is checked first again.
        let is_rowid = |key: &UniqueKey| key.tree == TABLE_TREE && self.table.has_rowid();
        self.unique_keys.sort_by_key(|key| {
            clause_for(key).map_or((usize::MAX, true), |it| (it, !is_rowid(key)))
        });
        for key in &mut self.unique_keys {
            key.resolution = clause_for(key).map_or(key.resolution, |clause| clauses[clause].1);
        }
        self.keeps_row_order = true;
    }

    /// The rowid comes first, then the indexes from the newest. Keys that replace come after all
    /// others, so that nothing is deleted for a row that is then refused.
    fn keys_at_risk(
        &self,
        changed: &ImageColumns,
        conflict: Option<ConflictAction>,
    ) -> Vec<UniqueKey> {
        let table = &self.table;
        let index =
            |tree: usize| Some(&self.indexes[tree.checked_sub(TABLE_TREE + 1)?].entries.index);
        let is_at_risk =
            |&tree: &usize| index(tree).map_or(changed.has(key_column(table)), |it| it.unique);
        let declared = |tree| index(tree).map_or(table.on_key_conflict, |index| index.on_conflict);
        let creation_order = |tree| match index(tree) {
            Some(index) => (table.indexes.iter().position(|it| it.tree == index.tree), true),
            None if table.has_rowid() => (Some(usize::MAX), false),
            None => (table.key_ordinal, false),
        };
        let comes_last = |tree| {
            let is_overridden = tree == TABLE_TREE && table.has_rowid() && conflict.is_some();
            declared(tree) == Some(ConflictAction::Replace) && !is_overridden
        };
        let mut order: Vec<usize> = (0..=self.indexes.len()).filter(is_at_risk).collect();
        order.sort_by_key(|&tree| (comes_last(tree), Reverse(creation_order(tree))));
        let action = |tree| conflict.or(declared(tree)).unwrap_or(ConflictAction::Abort);
        order.into_iter().map(|tree| UniqueKey { tree, resolution: action(tree).into() }).collect()
    }
}
