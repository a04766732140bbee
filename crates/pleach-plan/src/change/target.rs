//! The table or view that a statement changes: the columns of its row images, and the `SET` and
//! `RETURNING` lists over them.

use std::sync::Arc;

use pleach_catalog::{DatabaseId, Object, Table, VirtualDefinition, is_rowid_name};
use pleach_sql::ast;

use super::{ChangeBinder, ReturningPlan, TriggerScope};
use crate::authorize::Authority;
use crate::bind::{Bound, Guarded, Request, RowShape, ShapeColumn};
use crate::logical::columns_of;
use crate::logical::virtual_table::ConnectedTable;
use crate::signature::ApplicationCalls;
use crate::{Error, Result};

pub(super) struct ChangeTarget {
    pub object: Object,
    /// Its columns, under its own name.
    pub shape: RowShape,
    /// Present for a virtual table.
    pub connected: Option<Arc<ConnectedTable>>,
}

impl ChangeBinder<'_> {
    pub(super) fn target(
        &self,
        name: &ast::QualifiedName,
        scope: TriggerScope,
    ) -> Result<ChangeTarget> {
        let database = match &name.schema {
            Some(schema) => self.namespace.schema().database_named(&schema.text).map(Some),
            None => Some(scope.database.filter(|database| !database.is_temp())),
        };
        let found = database.and_then(|it| self.namespace.schema().object(it, &name.name.text));
        let connected = match found {
            Some(Object::Virtual(definition)) => Some(self.namespace.connected(definition)?),
            None if database.is_some() => self.namespace.eponymous(&name.name.text)?,
            _ => None,
        };
        if let Some(table) = connected {
            return self.virtual_target(table, found, scope);
        }
        let shape = match found {
            Some(Object::Table(table)) if !table.is_catalog() => {
                RowShape::of_table(&table.name, table)
            }
            // Binding gives a view's columns, or the error for an unknown name.
            _ => {
                let request = scope.request(self.namespace, None);
                view_shape(
                    Request { authority: Authority::default(), ..request }.object(name)?,
                    name,
                )
            }
        };
        let is_writable = |table: &Arc<Table>| {
            !table.is_catalog()
                && table.stored_view().is_none()
                && !self.namespace.is_guarded(table)
        };
        match found {
            Some(object) if object.as_table().is_none_or(is_writable) => {
                let (name, database) = (object.name().to_owned(), Some(object.database()));
                let guarded = self.guard(object.database(), &name);
                let shape = RowShape { name, database, guarded, ..shape };
                Ok(ChangeTarget { object: object.clone(), shape, connected: None })
            }
            _ => {
                let name = found.map_or(name.name.as_str(), Object::name);
                Err(Error::invalid(format!("table {name} may not be modified")))
            }
        }
    }

    /// `stored` is its object in the schema, if it has one.
    fn virtual_target(
        &self,
        table: Arc<ConnectedTable>,
        stored: Option<&Object>,
        scope: TriggerScope,
    ) -> Result<ChangeTarget> {
        let name = table.name();
        if !table.traits.is_writable {
            return Err(Error::invalid(format!("table {name} may not be modified")));
        } else if scope.database.is_some_and(|it| !it.is_temp())
            && !self.namespace.schema_may_use(&table)
        {
            return Err(Error::invalid(format!("unsafe use of virtual table \"{name}\"")));
        }
        let eponymous = || Object::Virtual(Arc::new(VirtualDefinition::eponymous(name)));
        let object = stored.cloned().unwrap_or_else(eponymous);
        let guarded = self.guard(object.database(), name);
        let mut shape =
            RowShape { rowid_alias: None, guarded, ..RowShape::of_table(name, &table.table) };
        table.hidden.iter().for_each(|position| shape.columns[position.0].hidden = true);
        Ok(ChangeTarget { object, shape, connected: Some(table) })
    }

    /// What the authorizer is to be told of a table or view. Nothing, if there is no authorizer.
    pub(super) fn guard(&self, database: DatabaseId, name: &str) -> Option<Guarded> {
        self.namespace.authorizer().map(|_| Guarded { name: name.to_owned(), database })
    }

    pub(super) fn returning(
        &self,
        target: &ChangeTarget,
        list: &[ast::ResultColumn],
        with: Option<&ast::With>,
    ) -> Result<Option<ReturningPlan>> {
        if list.is_empty() {
            return Ok(None);
        }
        let shape = [RowShape {
            database: None,
            origin: target.object.as_table().cloned(),
            ..target.shape.clone()
        }];
        let request = TriggerScope::default().request(self.namespace, with);
        let values = request.result_columns(&shape, list)?;
        let reads_target = target.object.as_table().is_some_and(|it| reads_table(&values, it));
        Ok(Some(ReturningPlan { values, reads_target }))
    }
}

impl ChangeTarget {
    /// Its columns under the name by which the statement's expressions know it.
    pub fn shape_as(&self, alias: Option<&ast::Name>) -> RowShape {
        let name = alias.map_or(&self.shape.name, |alias| &alias.text).clone();
        RowShape { name, ..self.shape.clone() }
    }

    pub fn is_generated(&self, column: usize) -> bool {
        let column = self.object.as_table().and_then(|table| table.columns.get(column));
        column.is_some_and(|column| column.generated.is_some())
    }

    /// The image column that each value of a `SET` list goes to.
    pub fn assigned_columns(&self, assignments: &[ast::Assignment]) -> Result<Vec<usize>> {
        let names = assignments.iter().flat_map(|assignment| &assignment.columns);
        names
            .map(|name| match column_named(&self.shape, name) {
                Some(column) if self.is_generated(column) => {
                    let name = &self.shape.columns[column].name;
                    Err(Error::invalid(format!("cannot UPDATE generated column \"{name}\"")))
                }
                Some(column) => Ok(column),
                None => {
                    let known = self.shape.columns.iter().map(|column| column.name.as_str());
                    Err(Error::no_such("column", name, known).at(name.span))
                }
            })
            .collect()
    }
}

/// Each expression of a `SET` list, with the number of values that it must give.
pub(super) fn assigned_values(assignments: &[ast::Assignment]) -> Vec<(&ast::Expr, usize)> {
    assignments.iter().map(|assignment| (&assignment.value, assignment.columns.len())).collect()
}

/// Whether a subquery of the expressions `bound` reads `table`, or a view of it.
pub(super) fn reads_table(bound: &Bound, table: &Table) -> bool {
    bound.definitions.tables.iter().any(|used| used.table.tree == table.tree)
}

fn view_shape(bound: Bound, name: &ast::QualifiedName) -> RowShape {
    let columns = bound.columns.into_iter().map(|column| ShapeColumn {
        name: column.name,
        affinity: column.affinity,
        collation: column.collation,
        hidden: false,
    });
    RowShape {
        name: name.name.text.clone(),
        database: None,
        columns: columns.collect(),
        has_rowid: false,
        rowid_alias: None,
        qualified_only: false,
        guarded: None,
        origin: None,
    }
}

/// A set of the columns of a table's images.
#[derive(Clone)]
pub struct ImageColumns(Vec<bool>);

impl ImageColumns {
    pub fn none(table: &Table) -> ImageColumns {
        ImageColumns(vec![false; key_column(table) + 1])
    }

    pub fn all(table: &Table) -> ImageColumns {
        ImageColumns(vec![true; key_column(table) + 1])
    }

    #[inline]
    pub fn has(&self, column: usize) -> bool {
        self.0[column]
    }

    pub fn add(&mut self, column: usize) {
        self.0[column] = true;
    }

    pub fn add_all(&mut self, columns: impl IntoIterator<Item = usize>) {
        columns.into_iter().for_each(|column| self.add(column));
    }

    pub fn has_any(&self, columns: impl IntoIterator<Item = usize>) -> bool {
        columns.into_iter().any(|column| self.has(column))
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        (0..self.0.len()).filter(|&column| self.0[column])
    }
}

impl Bound {
    /// Whether it calls a function of the application's that may observe the rows changed so far.
    pub fn observes_changes(&self) -> bool {
        self.definitions.application_calls == ApplicationCalls::Volatile
    }

    /// The positions in [`Bound::input`] of the columns that the expressions read.
    pub fn inputs_read(&self) -> impl Iterator<Item = usize> {
        let read = columns_of(&self.body.values);
        (0..self.input.len()).filter(move |&column| read.contains(&self.input[column]))
    }
}

#[inline]
pub fn key_column(table: &Table) -> usize {
    table.columns.len()
}

/// The image column that a value for `name` goes to. For the rowid's alias, that is the key column.
pub(super) fn column_named(shape: &RowShape, name: &ast::Name) -> Option<usize> {
    match shape.columns.iter().position(|column| name.is(&column.name)) {
        Some(position) => Some(column_for(shape, position)),
        None => (shape.has_rowid && is_rowid_name(&name.text)).then_some(shape.columns.len()),
    }
}

/// As [`column_named`], for the column at `position`.
pub(super) fn column_for(shape: &RowShape, position: usize) -> usize {
    let is_alias = shape.rowid_alias.is_some_and(|alias| alias.0 == position);
    if is_alias { shape.columns.len() } else { position }
}

/// The shape of `OLD`, `NEW` or `excluded`, in which only the rowid has an affinity.
pub(super) fn pseudo_row(name: &str, shape: &RowShape) -> RowShape {
    let mut row =
        RowShape { name: name.to_owned(), database: None, qualified_only: true, ..shape.clone() };
    for (position, column) in row.columns.iter_mut().enumerate() {
        if column_for(shape, position) == position {
            column.affinity = None;
        }
    }
    row
}
