//! Foreign keys.
//!
//! As in SQLite, they are kept by counting *orphans*: child rows whose parent is missing. Each change
//! adjusts the count, which must be zero when the statement ends, or for a deferred key at the commit.
//!
//! A change to a table is taken as two steps. First its rows change as parents, against the children
//! as they were; then they change as children, against the parents as they now are. That holds for
//! one row or a million, and for a table that references itself. The keys of each step are sorted, so
//! the other table is read once and in order.

mod child_index;
mod child_side;
mod children;
mod link;
mod parent_side;

use pleach_plan::schema::{ForeignKey, Schema, Table, TreeRef};
use pleach_sql::ast::ReferenceAction;

pub(super) use child_index::ChildIndexes;
pub(super) use link::Link;

use super::compile::Compiler;
use super::run::Run;
use super::table::{ColumnSet, key_column};
use super::writer::{Operation, Purpose, WriterRecipe};
use crate::batch::Batch;
use crate::{Cause, ConstraintKind, Error, Result};
use child_side::ChildSide;
use parent_side::ParentSide;

/// The foreign keys that one writer's changes bear on.
#[derive(Default)]
pub(super) struct References {
    as_child: Vec<ChildSide>,
    as_parent: Vec<ParentSide>,
    order_dependent: bool,
}

#[cold]
pub(super) fn violation() -> Error {
    let message = "FOREIGN KEY constraint failed".to_owned();
    Cause::Constraint { kind: ConstraintKind::ForeignKey, message }.into()
}

impl References {
    pub fn new(
        compiler: &mut Compiler,
        recipe: &WriterRecipe,
        changed: &ColumnSet,
    ) -> Result<References> {
        let (session, table) = (compiler.session, &recipe.table);
        let mut references = References::default();
        if !session.settings().foreign_keys {
            return Ok(references);
        }
        let schema = session.schema();
        for key in &table.foreign_keys {
            let is_changed = key.columns.iter().any(|position| changed.has(position.0));
            match Link::new(schema, table, key) {
                Ok(link) if is_changed || changed.has(key_column(table)) => {
                    references.as_child.push(ChildSide::new(session, link, is_changed));
                }
                Err(error) if is_changed && recipe.purpose != Purpose::Drop => return Err(error),
                _ => {}
            }
        }
        // As in SQLite, a faulty key does not stop one new row, unless that could mend a breach.
        let forgives = |key: &ForeignKey| match recipe.purpose {
            Purpose::OneRow => !key.references.deferred,
            purpose => purpose == Purpose::Drop,
        };
        for (child, key) in schema.children_of(table) {
            let mut referenced = link::referenced_columns(table, key);
            let is_update = matches!(recipe.operation, Operation::Update(_));
            if !is_update || referenced.any(|position| changed.has(position.0)) {
                match Link::new(schema, child, key) {
                    Ok(link) => {
                        references.as_parent.push(ParentSide::new(
                            compiler,
                            link,
                            &recipe.operation,
                        )?);
                    }
                    Err(_) if forgives(key) => {}
                    Err(error) => return Err(error),
                }
            }
        }
        references.order_dependent = references.have_actions() && !actions_fan_out(schema, table);
        Ok(references)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.as_child.is_empty() && self.as_parent.is_empty()
    }

    pub fn have_children(&self) -> bool {
        !self.as_parent.is_empty()
    }

    pub fn have_actions(&self) -> bool {
        self.as_parent.iter().any(ParentSide::has_action)
    }

    /// Whether what the actions do may depend on the order in which rows are changed.
    pub fn are_order_dependent(&self) -> bool {
        self.order_dependent
    }

    /// Whether [`References::before_write`] reads the table that is being changed.
    pub fn read_own_table(&self) -> bool {
        self.as_parent.iter().any(|side| side.link.is_reflexive())
    }

    /// Whether it matters just now which rows leave the table, as children.
    pub fn must_see_removals(&self, run: &mut Run) -> bool {
        self.as_child.iter().any(|side| side.must_see_removals(run))
    }

    /// Adds the columns that [`References::collect`] reads.
    pub fn add_inputs(&self, columns: &mut ColumnSet) {
        let as_child = self.as_child.iter().flat_map(|side| side.link.child_columns());
        let as_parent = self.as_parent.iter().flat_map(|side| side.link.parent_columns());
        as_child.chain(as_parent).for_each(|column| columns.add(column));
    }

    /// Notes the keys of rows that are changing. One of the batches is empty, unless they are updated.
    pub fn collect(&mut self, run: &mut Run, old: &Batch, new: &Batch) -> Result<()> {
        self.as_parent.iter_mut().try_for_each(|side| side.collect(run, old, new))?;
        let has_children = self.have_children();
        for side in &mut self.as_child {
            // Orphans that the rows make as parents are counted before they go as children.
            if old.len > 0 && (has_children || side.must_see_removals(run)) {
                side.collect_removed(old)?;
            }
            side.collect_added(new)?;
        }
        Ok(())
    }

    pub fn before_write(&mut self, run: &mut Run) -> Result<()> {
        self.as_parent.iter_mut().try_for_each(|side| side.count_orphans(run))
    }

    pub fn after_write(&mut self, run: &mut Run) -> Result<()> {
        self.as_child.iter_mut().try_for_each(|side| side.count_orphans(run))?;
        self.as_parent.iter_mut().try_for_each(|side| side.act(run))
    }

    /// Forgets what a failed statement has left collected.
    #[inline]
    pub fn clear(&mut self) {
        self.as_child.iter_mut().for_each(ChildSide::clear);
        self.as_parent.iter_mut().for_each(ParentSide::clear);
    }
}

/// Whether the actions that a change to `table` may set off reach no table twice, and none with a trigger.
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
