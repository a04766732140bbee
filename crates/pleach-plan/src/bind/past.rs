//! Tables as snapshots have them, and the changes between two states of a table.
//!
//! A past state of a database is a further database of the schema, which no name leads to. So its
//! tables come with the columns and indexes of then, and its views read its own tables.

use std::sync::Arc;

use pleach_catalog::{DatabaseId, Object, Table};
use pleach_sql::ast::{self, CHANGES_FUNCTION};

use super::Binder;
use super::scope::FromSource;
use crate::authorize::Act;
use crate::logical::Relation;
use crate::{Error, Result};

/// An expression that names a snapshot or a time, and what it stands for in one run of its statement.
#[derive(Clone, Debug)]
pub struct PointInTime {
    pub expr: ast::Expr,
    /// The databases that have such a state, each with the id of that state, which may be its own.
    pub states: Vec<(DatabaseId, DatabaseId)>,
    /// What to say of a database that has none.
    pub absence: String,
}

impl<'a> Binder<'a> {
    /// The table or view of this name as it was at `point`.
    pub(super) fn object_as_of(
        &self,
        name: &ast::QualifiedName,
        point: &ast::Expr,
    ) -> Result<&'a Object> {
        let missing = || Error::invalid(format!("no such table in the snapshot: {name}"));
        self.find_as_of(name, point)?.ok_or_else(|| missing().at(name.name.span))
    }

    /// A name that is in use now leads to the database that has it, and any other to the first that had it.
    fn find_as_of(
        &self,
        name: &ast::QualifiedName,
        point: &ast::Expr,
    ) -> Result<Option<&'a Object>> {
        let schema = self.namespace.schema();
        let point = self.namespace.points_in_time().iter().find(|it| it.expr == *point);
        let point = point.ok_or_else(|| Error::unsupported("reading a snapshot in this place"))?;
        let database = schema.resolve_database(name.schema.as_ref())?;
        let database = database.or_else(|| Some(schema.object(None, &name.name.text)?.database()));
        let is_sought = |(own, _): &&(DatabaseId, _)| database.is_none_or(|it| it == *own);
        let mut states = point.states.iter().filter(is_sought).peekable();
        match states.peek() {
            Some(_) => {
                Ok(states.find_map(|(_, state)| schema.object(Some(*state), &name.name.text)))
            }
            None if database == Some(DatabaseId::TEMP) => {
                Err(Error::invalid("the temporary database has no snapshots").at(name.name.span))
            }
            None => Err(Error::invalid(point.absence.clone()).at(name.name.span)),
        }
    }

    /// `pleach_changes(table, from [, to])`. Its columns depend on its arguments, so those are read here.
    pub(super) fn changes(
        &mut self,
        function: &ast::QualifiedName,
        arguments: &[ast::Expr],
        alias: Option<&ast::Name>,
    ) -> Result<(Relation, FromSource<'a>)> {
        let refusal = |what: String| Error::invalid(what).at(function.name.span);
        let usage = || {
            let parameters = "the name of a table, a snapshot or time, and perhaps a second one";
            refusal(format!("{CHANGES_FUNCTION}() takes {parameters}"))
        };
        let [table, from, to @ ..] = arguments else { return Err(usage()) };
        let name = table_named(function, table).filter(|_| to.len() < 2).ok_or_else(usage)?;
        let old = self.find_as_of(&name, from)?;
        let new =
            to.first().map_or_else(|| self.find_object(&name), |it| self.find_as_of(&name, it))?;
        if old.or(new).is_none() {
            return Err(self.no_such_table(&name));
        }
        let as_table = |object: &'a Object| {
            let other = || {
                refusal(format!(
                    "{CHANGES_FUNCTION}() compares only stored tables, and {name} is none"
                ))
            };
            object.as_table().ok_or_else(other)
        };
        let states = [old.map(as_table).transpose()?, new.map(as_table).transpose()?];
        states.into_iter().flatten().try_for_each(|table| self.require_all_columns(table))?;
        self.virtual_source(self.namespace.changes(states)?, alias.unwrap_or(&function.name))
    }

    /// That a row has changed tells of all its columns, so the authorizer must hide none.
    fn require_all_columns(&self, table: &Arc<Table>) -> Result<()> {
        let database = self.namespace.schema().database_name(table.tree.database);
        for column in &table.columns {
            if !self
                .authority
                .allows(Act::Read, [Some(&table.name), Some(&column.name), Some(database)])?
            {
                let (table, column) = (&table.name, &column.name);
                return Err(Error::invalid(format!("access to {table}.{column} is prohibited")));
            }
        }
        Ok(())
    }
}

/// The table that an argument names, as a string or as `[schema.]table`. The function may have the schema.
fn table_named(function: &ast::QualifiedName, argument: &ast::Expr) -> Option<ast::QualifiedName> {
    let (schema, name) = match argument {
        ast::Expr::Literal(ast::Literal::Text(text)) => {
            (None, ast::Name { span: function.name.span, ..ast::Name::new(text.as_str()) })
        }
        ast::Expr::Column(it) if it.schema.is_none() => (it.table.clone(), it.column.clone()),
        _ => return None,
    };
    Some(ast::QualifiedName { schema: schema.or_else(|| function.schema.clone()), name })
}
