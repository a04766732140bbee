//! Scopes, and the resolution of a column reference to its column.

use std::borrow::Cow;

use pleach_catalog::{DatabaseId, Position, Schema, Table, is_rowid_name};
use pleach_sql::ast;
use pleach_value::Value;

use super::rules::{ColumnRead, UnreadSource};
use super::{Binder, Caller, Guarded, Typed};
use crate::logical::{AggregateCall, ColumnId, Expr, Window};
use crate::{Error, Result};

/// One `SELECT`, while its expressions are bound.
pub(super) struct QueryScope<'a> {
    /// The columns of this query and of those inside it have this id or a later one.
    pub first_column: ColumnId,
    pub sources: Vec<FromSource<'a>>,
    /// The result columns, whose aliases other clauses may use.
    pub aliases: &'a [ast::ResultColumn],
    pub clause: Clause,
    pub aggregates: Vec<(ColumnId, AggregateCall)>,
    pub named_windows: &'a [ast::NamedWindow],
    pub windows: Vec<Window>,
}

/// Where in its query an expression stands, which decides what it may contain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Clause {
    /// Evaluated on single rows: neither aggregates nor window functions.
    Row,
    /// `HAVING`, or inside a window function: aggregates only.
    Group,
    /// A result column or `ORDER BY`: both.
    Result,
}

/// A table, view, subquery or function in a `FROM` clause.
pub(super) struct FromSource<'a> {
    pub name: Option<String>,
    /// The alias of the parenthesised join that it is part of.
    pub group: Option<String>,
    pub database: Option<DatabaseId>,
    pub columns: Vec<SourceColumn<'a>>,
    pub rowid: Option<SourceColumn<'a>>,
    pub key: Option<ColumnId>,
    pub qualified_only: bool,
    pub guarded: Option<Guarded>,
    /// Present until one of its columns is read.
    pub unread: Option<UnreadSource>,
}

pub(super) struct SourceColumn<'a> {
    pub name: Cow<'a, str>,
    pub value: Typed,
    pub unqualified: Unqualified,
    /// Left out of `*`, as a table function's arguments are.
    pub hidden: bool,
}

/// What a column's name means without a qualifier, which `USING` changes.
pub(super) enum Unqualified {
    Itself,
    /// The value that a `RIGHT` or `FULL` join gives both sides' columns.
    Merged(Typed),
    /// The column of the left side is meant instead.
    Shadowed,
}

impl<'a> QueryScope<'a> {
    pub fn new(first_column: ColumnId) -> Self {
        QueryScope {
            first_column,
            sources: Vec::new(),
            aliases: &[],
            clause: Clause::Row,
            aggregates: Vec::new(),
            named_windows: &[],
            windows: Vec::new(),
        }
    }

    /// The column that `reference` names here, with its declared name and the place of its source.
    fn find(
        &self,
        reference: &ast::ColumnRef,
        schema: &Schema,
    ) -> Result<Option<(Typed, Cow<'a, str>, usize)>> {
        let name = &reference.column;
        let sources =
            || self.sources.iter().zip(0..).filter(|(it, _)| it.answers_to(reference, schema));
        let mut found = sources().flat_map(|(source, place)| {
            let by_group = reference.table.as_ref().is_none_or(|it| !source.is_called(&it.text));
            let column = source.columns.iter().find(|column| name.is(&column.name))?;
            let value = if by_group { column.without_qualifier()? } else { &column.value };
            Some((value, column, place))
        });
        let (first, second) = match found.next() {
            None if is_rowid_name(&name.text) => {
                // That of a table function is hidden, and is meant only where no table has one.
                let all = || sources().flat_map(|(it, place)| Some((it.rowid.as_ref()?, place)));
                let hidden = all().all(|(it, _)| it.hidden);
                let visible = all().filter(|(it, _)| it.hidden == hidden);
                let mut rowids = visible.map(|(it, place)| (&it.value, it, place));
                (rowids.next(), rowids.next())
            }
            first => (first, found.next()),
        };
        if second.is_some() {
            let message = format!("ambiguous column name: {}", display(reference));
            return Err(Error::invalid(message).at(name.span));
        }
        Ok(first.map(|(value, column, place)| (value.clone(), column.name.clone(), place)))
    }
}

impl FromSource<'_> {
    pub fn new(name: Option<String>) -> Self {
        let columns = Vec::new();
        FromSource {
            name,
            group: None,
            database: None,
            columns,
            rowid: None,
            key: None,
            qualified_only: false,
            guarded: None,
            unread: None,
        }
    }

    pub fn set_rowid(&mut self, value: Typed, alias: Option<Position>) {
        let name = alias.map_or("rowid".into(), |position| self.columns[position.0].name.clone());
        self.rowid = Some(SourceColumn::new(name, value));
    }

    /// The stored table that it is, if it is one.
    pub fn table(&self) -> Option<&Table> {
        self.key.and(self.columns.first()?.value.origin.as_ref()).map(|(table, _)| &**table)
    }

    pub fn is_called(&self, name: &str) -> bool {
        self.name.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(name))
    }

    pub fn is_in_group(&self, name: &str) -> bool {
        self.group.as_ref().is_some_and(|group| group.eq_ignore_ascii_case(name))
    }

    fn answers_to(&self, reference: &ast::ColumnRef, schema: &Schema) -> bool {
        let Some(table) = &reference.table else { return !self.qualified_only };
        let in_schema =
            |name: &ast::Name| self.database.is_some_and(|it| name.is(schema.database_name(it)));
        (self.is_called(&table.text) || self.is_in_group(&table.text))
            && reference.schema.as_ref().is_none_or(in_schema)
    }
}

impl<'a> SourceColumn<'a> {
    pub fn new(name: impl Into<Cow<'a, str>>, value: Typed) -> Self {
        SourceColumn { name: name.into(), value, unqualified: Unqualified::Itself, hidden: false }
    }

    pub fn without_qualifier(&self) -> Option<&Typed> {
        match &self.unqualified {
            Unqualified::Itself => Some(&self.value),
            Unqualified::Merged(value) => Some(value),
            Unqualified::Shadowed => None,
        }
    }
}

impl<'a> Binder<'a> {
    pub(super) fn scope(&mut self) -> &mut QueryScope<'a> {
        self.scopes.last_mut().expect("the outermost scope is never left")
    }

    pub(super) fn in_scope<T>(&mut self, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.scopes.push(QueryScope::new(ColumnId(self.definitions.columns.len() as u32)));
        let result = bind(self);
        self.scopes.pop();
        result
    }

    /// Binds with only the outermost `visible` scopes.
    pub(super) fn within_scopes<T>(
        &mut self,
        visible: usize,
        bind: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let hidden = self.scopes.split_off(visible);
        let result = bind(self);
        self.scopes.extend(hidden);
        result
    }

    pub(super) fn in_clause<T>(&mut self, clause: Clause, bind: impl FnOnce(&mut Self) -> T) -> T {
        let before = std::mem::replace(&mut self.scope().clause, clause);
        let result = bind(self);
        self.scope().clause = before;
        result
    }

    /// The value that `reference` names, with the declared name if it is a column.
    pub(super) fn resolve(
        &mut self,
        reference: &ast::ColumnRef,
    ) -> Result<Option<(Typed, Option<Cow<'a, str>>)>> {
        for level in (0..self.scopes.len()).rev() {
            if let Some((value, name, source)) =
                self.scopes[level].find(reference, self.namespace.schema())?
            {
                let value = self.authorized(ColumnRead { level, source, name: &name }, value)?;
                return Ok(Some((value, Some(name))));
            }
            let aliased = self.scopes[level].aliases.iter().find_map(|column| match column {
                ast::ResultColumn::Expr { expr, alias: Some(alias), .. } => {
                    (reference.table.is_none() && *alias == reference.column).then_some(expr)
                }
                _ => None,
            });
            if let Some(expr) = aliased {
                return Ok(Some((self.aliased(level, expr)?, None)));
            }
        }
        // Stored text may name its own database as that was called when the text was written.
        if self.caller != Caller::Application
            && reference.schema.as_ref().is_some_and(|schema| !schema.is("temp"))
        {
            return self.resolve(&ast::ColumnRef { schema: None, ..reference.clone() });
        }
        Ok(None)
    }

    /// Binds a result column's expression once more, as its own query sees it.
    fn aliased(&mut self, level: usize, expr: &'a ast::Expr) -> Result<Typed> {
        self.within_scopes(level + 1, |binder| {
            let aliases = std::mem::take(&mut binder.scope().aliases);
            let value = binder.expr(expr);
            binder.scope().aliases = aliases;
            value
        })
    }

    pub(super) fn column(&mut self, reference: &ast::ColumnRef) -> Result<Typed> {
        if let Some((value, _)) = self.resolve(reference)? {
            return Ok(value);
        }
        let name = &reference.column;
        if reference.table.is_none() {
            if let Some(truth) = name.as_boolean() {
                return Ok(Expr::integer(truth.into()).into());
            }
            if name.quote == ast::Quote::Double && !self.rules.quoted_strings {
                let hint = "should this be a string literal in single-quotes?";
                return Err(
                    Error::invalid(format!("no such column: \"{name}\" - {hint}")).at(name.span)
                );
            } else if name.quote == ast::Quote::Double {
                return Ok(Expr::from(Value::Text(name.text.clone().into_bytes())).into());
            }
        }
        let sources = self.scopes.iter().flat_map(|scope| &scope.sources);
        let known = sources
            .filter(|source| source.answers_to(reference, self.namespace.schema()))
            .flat_map(|source| source.columns.iter().map(|column| &*column.name));
        let start = reference.schema.as_ref().or(reference.table.as_ref()).unwrap_or(name);
        Err(Error::no_such("column", display(reference), known).at(start.span))
    }
}

fn display(reference: &ast::ColumnRef) -> String {
    let parts = reference.schema.iter().chain(&reference.table).chain([&reference.column]);
    parts.map(ast::Name::as_str).collect::<Vec<_>>().join(".")
}
