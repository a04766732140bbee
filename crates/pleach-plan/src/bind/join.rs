//! Joins. The tables are bound first and the `ON` clauses afterwards, since those may name any
//! table of the `FROM` clause and the aliases of the result.

use std::ops::Range;

use pleach_sql::ast;

use super::scope::{SourceColumn, Unqualified};
use super::{Binder, Typed};
use crate::logical::{ColumnSet, CompareOp, Expr, JoinKind, Op, Relation};
use crate::{Error, Result};

/// SQLite's limit, which also lets the planner keep a set of tables in one word.
const MAX_TABLES: usize = 64;

/// Joined tables whose `ON` clauses are still to be bound.
pub(super) enum Joined<'a> {
    /// With the arguments of a table function.
    Table(Relation, &'a [ast::Expr]),
    Join {
        left: Box<Joined<'a>>,
        right: Box<Joined<'a>>,
        kind: ast::JoinKind,
        using: Vec<Expr>,
        on: Option<&'a ast::Expr>,
    },
}

impl<'a> Binder<'a> {
    /// Brings the tables of `from` into the current scope.
    pub(super) fn joined_tables(&mut self, from: &'a ast::FromClause) -> Result<Joined<'a>> {
        let first = self.scope().sources.len();
        let mut joined = self.table_ref(&from.first)?;
        for join in &from.joins {
            let middle = self.scope().sources.len();
            let right = self.table_ref(&join.table)?;
            let end = self.scope().sources.len();
            if end > MAX_TABLES {
                return Err(Error::invalid(format!("at most {MAX_TABLES} tables in a join")));
            }
            let (names, on) = match &join.constraint {
                Some(ast::JoinConstraint::On(on)) => (Vec::new(), Some(on)),
                Some(ast::JoinConstraint::Using(names)) => (names.clone(), None),
                None if join.natural => (self.names_in_common(first..middle, middle..end), None),
                None => (Vec::new(), None),
            };
            let using = self.using(&names, join.kind, first..middle, middle..end)?;
            joined = Joined::Join {
                left: Box::new(joined),
                right: Box::new(right),
                kind: join.kind,
                using,
                on,
            };
        }
        Ok(joined)
    }

    fn table_ref(&mut self, table: &'a ast::TableRef) -> Result<Joined<'a>> {
        let (relation, source) = match table {
            ast::TableRef::Table(table) => self.named_source(table)?,
            ast::TableRef::Function { name, arguments, alias }
                if name.name.is(ast::CHANGES_FUNCTION) =>
            {
                self.changes(name, arguments, alias.as_ref())?
            }
            ast::TableRef::Function { name, arguments, alias } => {
                let (call, source) = self.called_source(name, arguments.len(), alias.as_ref())?;
                self.scope().sources.push(source);
                return Ok(Joined::Table(call, arguments));
            }
            ast::TableRef::Subquery { query, alias } => {
                let query = self.apart_from_siblings(|binder| binder.query(query))?;
                self.derived(query, alias.as_ref())
            }
            ast::TableRef::Nested { from, alias } => {
                let first = self.scope().sources.len();
                let joined = self.nested(1, |binder| binder.joined_tables(from))?;
                for source in &mut self.scope().sources[first..] {
                    source.group =
                        alias.as_ref().map(|name| name.text.clone()).or(source.group.take());
                }
                return Ok(joined);
            }
        };
        self.scope().sources.push(source);
        Ok(Joined::Table(relation, &[]))
    }

    fn names_in_common(&mut self, left: Range<usize>, right: Range<usize>) -> Vec<ast::Name> {
        let sources = &self.scope().sources;
        let names = |side: Range<usize>| {
            let columns = sources[side].iter().flat_map(|source| &source.columns);
            columns
                .filter(|it| !it.hidden && it.without_qualifier().is_some())
                .map(|it| ast::Name::new(&*it.name))
        };
        let left: Vec<ast::Name> = names(left).collect();
        names(right).filter(|name| left.contains(name)).collect()
    }

    /// The equalities that `USING` stands for. Each name then means one column, not two.
    fn using(
        &mut self,
        names: &[ast::Name],
        kind: ast::JoinKind,
        left: Range<usize>,
        right: Range<usize>,
    ) -> Result<Vec<Expr>> {
        let mut equalities = Vec::new();
        for (_, name) in
            names.iter().enumerate().filter(|(index, name)| !names[..*index].contains(name))
        {
            if matches!(kind, ast::JoinKind::Right | ast::JoinKind::Full) {
                self.refuse_ambiguous(name, left.clone())?;
            }
            let (column, right_value) = self.join_column(name, right.clone())?;
            column.unqualified = Unqualified::Shadowed;
            let (column, left_value) = self.join_column(name, left.clone())?;
            match kind {
                ast::JoinKind::Right => {
                    column.unqualified = Unqualified::Merged(right_value.clone())
                }
                ast::JoinKind::Full => {
                    let either = Expr::new(
                        Op::Coalesce,
                        vec![left_value.expr.clone(), right_value.expr.clone()],
                    );
                    let merged = Typed { origin: None, ..left_value.with_expr(either) };
                    column.unqualified = Unqualified::Merged(merged);
                }
                _ => {}
            }
            equalities
                .push(self.compare_rows(CompareOp::Eq, vec![left_value], vec![right_value])?.expr);
        }
        Ok(equalities)
    }

    /// Other joins take the first column of that name, as they always have in SQLite.
    fn refuse_ambiguous(&mut self, name: &ast::Name, side: Range<usize>) -> Result<()> {
        let columns = self.scope().sources[side].iter().flat_map(|source| &source.columns);
        let mut found = columns.filter(|it| name.is(&it.name) && it.without_qualifier().is_some());
        match found.nth(1) {
            Some(_) => Err(Error::invalid(format!("ambiguous reference to {name} in USING()"))),
            None => Ok(()),
        }
    }

    fn join_column(
        &mut self,
        name: &ast::Name,
        side: Range<usize>,
    ) -> Result<(&mut SourceColumn<'a>, Typed)> {
        let columns = self.scope().sources[side].iter_mut().flat_map(|source| &mut source.columns);
        let found = columns.filter(|column| name.is(&column.name)).find_map(|column| {
            let value = column.without_qualifier()?.clone();
            Some((column, value))
        });
        found.ok_or_else(|| {
            let message =
                format!("cannot join using column {name} - column not present in both tables");
            Error::invalid(message).at(name.span)
        })
    }

    pub(super) fn join_conditions(&mut self, joined: Joined<'a>) -> Result<Relation> {
        let mut later = ColumnSet::new();
        joined.collect_columns(&mut later);
        let mut deferred = Vec::new();
        Ok(self.join(joined, &later, &mut deferred)?.filter(deferred))
    }

    /// A condition of an inner join that reads tables to its right goes to `deferred`.
    fn join(
        &mut self,
        joined: Joined<'a>,
        all: &ColumnSet,
        deferred: &mut Vec<Expr>,
    ) -> Result<Relation> {
        let (left, right, kind, mut conditions, on) = match joined {
            Joined::Table(relation, arguments) => return self.with_arguments(relation, arguments),
            Joined::Join { left, right, kind, using, on } => (left, right, kind, using, on),
        };
        let (left, right) = (self.join(*left, all, deferred)?, self.join(*right, all, deferred)?);
        if on.is_some() {
            let elsewhere = &(all - &left.columns()) - &right.columns();
            for condition in self.conditions(on)? {
                match kind {
                    _ if !condition.reads_any(&elsewhere) => conditions.push(condition),
                    ast::JoinKind::Inner | ast::JoinKind::Cross => deferred.push(condition),
                    _ => return Err(Error::invalid("ON clause references tables to its right")),
                }
            }
        }
        Ok(match kind {
            ast::JoinKind::Inner | ast::JoinKind::Cross => {
                left.join(JoinKind::Inner, right, conditions)
            }
            ast::JoinKind::Left => left.join(JoinKind::Left, right, conditions),
            ast::JoinKind::Right => right.join(JoinKind::Left, left, conditions),
            ast::JoinKind::Full => left.join(JoinKind::Full, right, conditions),
        })
    }
}

impl Joined<'_> {
    fn collect_columns(&self, columns: &mut ColumnSet) {
        match self {
            Joined::Table(relation, _) => columns.extend(relation.columns()),
            Joined::Join { left, right, .. } => {
                left.collect_columns(columns);
                right.collect_columns(columns);
            }
        }
    }
}
