//! The foreign keys that a write must check, each resolved against its parent table, with the actions
//! that it may have to run.

use std::sync::Arc;

use pleach_catalog::{
    ForeignKey, Index, IndexOrigin, Position, Schema, Table, TableKey, TreeRef, require_collations,
};
use pleach_sql::ast::ReferenceAction;
use pleach_value::key::KeyOrder;
use pleach_value::{Affinity, Collation};

use super::stored::bind_defaults;
use super::write::{WritePurpose, WriteRequest};
use super::{ChangeBinder, ChildAccess, ImageColumns, RowOperation, WriteId, key_column};
use crate::bind::Bound;
use crate::{Error, Result};

#[derive(Default)]
pub struct ForeignKeyPlan {
    /// The keys by which the table references others, immediate ones first.
    pub as_child: Vec<ChildSidePlan>,
    /// The keys by which others reference it.
    pub as_parent: Vec<ParentSidePlan>,
    /// The keys of a table that is being dropped whose parent table is gone already.
    pub parentless: Vec<ForeignKey>,
    /// Whether the statement inserts one row of values.
    pub is_one_row: bool,
    /// Whether what the actions do may depend on the order in which rows are changed.
    pub are_order_dependent: bool,
}

pub struct ChildSidePlan {
    pub link: ForeignKeyLink,
    /// False if only the rows' own keys change. Then no parent is looked up, but a transient index
    /// of the children must still be updated.
    pub is_checked: bool,
}

pub struct ParentSidePlan {
    pub link: ForeignKeyLink,
    pub children: ChildAccess,
    pub action: ActionPlan,
    /// The values of `SET DEFAULT`.
    pub defaults: Option<Bound>,
}

/// What is done to the children of a parent key that is deleted or changed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ActionPlan {
    Nothing,
    Restrict,
    Delete(WriteId),
    SetNull(WriteId),
    SetDefault(WriteId),
    /// `ON UPDATE CASCADE`
    SetParentKey(WriteId),
}

impl ForeignKeyPlan {
    /// The columns of the changed rows that the checks read.
    pub(super) fn inputs(&self) -> impl Iterator<Item = usize> {
        let as_child = self.as_child.iter().flat_map(|side| side.link.child_columns());
        let as_parent = self.as_parent.iter().flat_map(|side| side.link.parent_columns());
        let parentless = self.parentless.iter().flat_map(|key| &key.columns).map(|it| it.0);
        as_child.chain(as_parent).chain(parentless)
    }
}

impl ChangeBinder<'_> {
    pub(super) fn foreign_keys(
        &mut self,
        request: &WriteRequest,
        changed: &ImageColumns,
    ) -> Result<ForeignKeyPlan> {
        let is_one_row = request.purpose == WritePurpose::OneRow;
        let mut plan = ForeignKeyPlan { is_one_row, ..ForeignKeyPlan::default() };
        if !self.rules.foreign_keys {
            return Ok(plan);
        }
        let (schema, table) = (self.namespace.schema(), &request.table);
        for key in &table.foreign_keys {
            let is_checked = key.columns.iter().any(|position| changed.has(position.0));
            match ForeignKeyLink::new(schema, table, key) {
                Ok(link) if is_checked || changed.has(key_column(table)) => {
                    plan.as_child.push(ChildSidePlan { link, is_checked });
                }
                Err(_) if request.purpose == WritePurpose::Drop => {
                    let parent =
                        schema.object(Some(table.tree.database), &key.references.table.text);
                    plan.parentless.extend(parent.is_none().then(|| key.clone()));
                }
                Err(error) if is_checked => return Err(error),
                _ => {}
            }
        }
        plan.as_child.sort_by_key(|side| side.link.check_time);
        let is_update = matches!(request.operation, RowOperation::Update(_));
        // As in SQLite, an invalid key does not stop the insert of one row, unless that row could
        // resolve a deferred violation.
        let may_be_invalid = |key: &ForeignKey| match request.purpose {
            WritePurpose::OneRow => !key.references.deferred,
            purpose => purpose == WritePurpose::Drop,
        };
        for (child, key) in schema.children_of(table) {
            if is_update && !changed.has_any(referenced_columns(table, key).map(|it| it.0)) {
                continue;
            }
            match ForeignKeyLink::new(schema, child, key) {
                Ok(link) => plan.as_parent.push(self.parent_side(link, &request.operation)?),
                Err(_) if may_be_invalid(key) => {}
                Err(error) => return Err(error),
            }
        }
        plan.are_order_dependent = plan.as_parent.iter().any(|it| it.action != ActionPlan::Nothing)
            && !actions_fan_out(schema, table);
        Ok(plan)
    }

    fn parent_side(
        &mut self,
        link: ForeignKeyLink,
        operation: &RowOperation,
    ) -> Result<ParentSidePlan> {
        let (child, children) = (&link.child, ChildAccess::choose(self.namespace, &link)?);
        let declared = match operation {
            RowOperation::Insert => ReferenceAction::NoAction,
            RowOperation::Update(_) => link.on_update,
            RowOperation::Delete => link.on_delete,
        };
        let columns: Vec<usize> = link.child_columns().collect();
        let defaults = (declared == ReferenceAction::SetDefault)
            .then(|| bind_defaults(self.namespace, child, &columns))
            .transpose()?;
        let is_alias = |column| child.rowid_alias().is_some_and(|alias| alias.0 == column);
        let assigned = columns.iter().map(|&it| if is_alias(it) { key_column(child) } else { it });
        let update = || WriteRequest::update(child, assigned.collect(), WritePurpose::Action);
        let mut add = |request| self.subprograms.add_write(request);
        let action = match declared {
            ReferenceAction::NoAction => ActionPlan::Nothing,
            ReferenceAction::Restrict => ActionPlan::Restrict,
            ReferenceAction::Cascade if *operation == RowOperation::Delete => {
                ActionPlan::Delete(add(WriteRequest::delete(child, WritePurpose::Action)))
            }
            ReferenceAction::Cascade => ActionPlan::SetParentKey(add(update())),
            ReferenceAction::SetNull => ActionPlan::SetNull(add(update())),
            ReferenceAction::SetDefault => ActionPlan::SetDefault(add(update())),
        };
        Ok(ParentSidePlan { link, children, action, defaults })
    }
}

/// Whether the actions that a change to `table` may run reach no table twice, and none that has a
/// trigger.
fn actions_fan_out(schema: &Schema, table: &Table) -> bool {
    let mut reached: Vec<TreeRef> = vec![table.tree];
    let mut pending = vec![table];
    while let Some(parent) = pending.pop() {
        for (child, key) in schema.children_of(parent) {
            if [key.references.on_delete, key.references.on_update]
                == [ReferenceAction::NoAction; 2]
            {
                continue;
            }
            if reached.contains(&child.tree)
                || schema.triggers_on(child.tree.database, &child.name).next().is_some()
            {
                return false;
            }
            reached.push(child.tree);
            pending.push(child);
        }
    }
    true
}

/// A foreign key resolved against its parent table.
pub struct ForeignKeyLink {
    pub child: Arc<Table>,
    pub parent: Arc<Table>,
    /// Its position among the child's foreign keys.
    pub ordinal: usize,
    /// In the order of the parent's key.
    pub parts: Vec<LinkColumn>,
    /// The tree that is ordered by the parent's key, or by its digest.
    pub parent_tree: TreeRef,
    pub on_delete: ReferenceAction,
    pub on_update: ReferenceAction,
    pub check_time: CheckTime,
}

/// A child table, and the position of one of its foreign keys.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct LinkId(TreeRef, usize);

/// A child column, and the column of the parent's key that it refers to.
#[derive(Clone, Copy)]
pub struct LinkColumn {
    pub child: Position,
    pub parent: Position,
    pub order: KeyOrder,
    pub affinity: Affinity,
}

impl LinkColumn {
    /// How a reference encodes it. An application's collation is left out, so that the text can be read back.
    #[inline]
    pub fn reference_order(&self) -> KeyOrder {
        let collation = Some(self.order.collation).filter(|it| it.is_built_in());
        KeyOrder { collation: collation.unwrap_or(Collation::Binary), ..self.order }
    }
}

/// When a foreign key must hold.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum CheckTime {
    /// At the end of the statement, or under `PRAGMA defer_foreign_keys` at the commit.
    Immediate,
    /// At the commit.
    Deferred,
}

impl CheckTime {
    pub fn of(key: &ForeignKey) -> CheckTime {
        if key.references.deferred { CheckTime::Deferred } else { CheckTime::Immediate }
    }
}

impl ForeignKeyLink {
    /// `key` is one of the foreign keys of `child`.
    pub fn new(schema: &Schema, child: &Arc<Table>, key: &ForeignKey) -> Result<ForeignKeyLink> {
        let (database, name) = (child.tree.database, &key.references.table);
        let Some(object) = schema.object(Some(database), &name.text) else {
            let database = schema.database_name(database);
            return Err(Error::invalid(format!("no such table: {database}.{name}")));
        };
        let found = object.as_table().and_then(|parent| Some((parent, parent_key(parent, key)?)));
        let Some((parent, (parent_tree, parts))) = found else {
            let child = &child.name;
            return Err(Error::invalid(format!(
                "foreign key mismatch - \"{child}\" referencing \"{name}\""
            )));
        };
        require_collations(parts.iter().map(|part| part.order.collation))?;
        Ok(ForeignKeyLink {
            child: Arc::clone(child),
            parent: Arc::clone(parent),
            ordinal: child.foreign_keys.iter().take_while(|it| !std::ptr::eq(*it, key)).count(),
            parts,
            parent_tree,
            on_delete: key.references.on_delete,
            on_update: key.references.on_update,
            check_time: CheckTime::of(key),
        })
    }

    #[inline]
    pub fn id(&self) -> LinkId {
        LinkId(self.child.tree, self.ordinal)
    }

    /// Whether the table references itself.
    #[inline]
    pub fn is_reflexive(&self) -> bool {
        self.child.tree == self.parent.tree
    }

    /// Whether equal keys always have equal references: see [`LinkColumn::reference_order`].
    pub fn has_normal_references(&self) -> bool {
        self.parts.iter().all(|part| part.order.collation.is_built_in())
    }

    pub fn child_columns(&self) -> impl Iterator<Item = usize> {
        self.parts.iter().map(|part| part.child.0)
    }

    pub fn parent_columns(&self) -> impl Iterator<Item = usize> + Clone {
        self.parts.iter().map(|part| part.parent.0)
    }
}

/// The columns of `parent` that `key` names, as far as they exist.
fn referenced_columns(parent: &Table, key: &ForeignKey) -> impl Iterator<Item = Position> {
    let named = &key.references.columns;
    let primary = if named.is_empty() { parent.primary_key() } else { Vec::new() };
    named.iter().filter_map(|name| parent.position(&name.text)).chain(primary)
}

/// The unique key of `parent` that has just the referenced columns, each under its own collation.
fn parent_key(parent: &Table, key: &ForeignKey) -> Option<(TreeRef, Vec<LinkColumn>)> {
    let referenced: Vec<Position> = referenced_columns(parent, key).collect();
    let is_implicit = key.references.columns.is_empty();
    let own = match &parent.key {
        TableKey::Rowid { alias } => alias.map(|alias| vec![(alias, KeyOrder::ASCENDING)]),
        TableKey::Columns(parts) => Some(parts.clone()),
    };
    let serves = |index: &&Arc<Index>| {
        index.unique
            && index.filter.is_none()
            && (!is_implicit || index.origin == IndexOrigin::PrimaryKey)
    };
    let indexes = parent.indexes.iter().filter(serves).filter_map(|index| {
        let parts = index.parts.iter().map(|part| Some((part.column()?, part.order)));
        Some((index.tree, parts.collect::<Option<Vec<_>>>()?))
    });
    let mut candidates = own.map(|parts| (parent.tree, parts)).into_iter().chain(indexes);
    candidates.find_map(|(tree, columns)| {
        let part = |&(position, order): &(Position, KeyOrder)| {
            let is_collated_alike = is_implicit
                || Some(position) == parent.rowid_alias()
                || order.collation == parent[position].collation;
            let place = referenced.iter().position(|it| *it == position && is_collated_alike)?;
            let affinity = parent[position].affinity;
            Some(LinkColumn { child: *key.columns.get(place)?, parent: position, order, affinity })
        };
        let parts = columns.iter().map(part).collect::<Option<Vec<LinkColumn>>>()?;
        (parts.len() == key.columns.len()).then_some((tree, parts))
    })
}
