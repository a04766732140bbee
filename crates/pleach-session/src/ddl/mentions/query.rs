//! The walk through a query: its common tables, sources, results and ordering.

use pleach_plan::with_stack;
use pleach_sql::ast::walk;
use pleach_sql::ast::{self, Expr, JoinConstraint, Name, QueryCore, ResultColumn, TableRef};

use super::{Finder, MentionSource};

impl Finder<'_> {
    /// Visits a query, and gives the names of its columns.
    pub(super) fn query(&mut self, query: &ast::Query) -> Vec<String> {
        with_stack(|| {
            let outer = self.common_tables.len();
            if let Some(with) = &query.with {
                self.with(with);
            }
            let mut unmatched: Vec<&Expr> = query.order_by.iter().map(|term| &term.expr).collect();
            let columns = self.core(&query.first, &mut unmatched, !query.compounds.is_empty());
            for compound in &query.compounds {
                self.core(&compound.core, &mut unmatched, true);
            }
            self.exprs(query.limit.iter().flat_map(|it| [&it.count].into_iter().chain(&it.offset)));
            self.common_tables.truncate(outer);
            columns
        })
    }

    /// The tables of one `WITH` see each other and themselves, so all are named before any is visited.
    fn with(&mut self, with: &ast::With) {
        let first = self.common_tables.len();
        for table in &with.tables {
            let columns = match (&table.columns[..], &table.query.first) {
                ([], QueryCore::Select(select)) => {
                    select.columns.iter().filter_map(name_of).collect()
                }
                (declared, _) => declared.iter().map(|name| name.text.clone()).collect(),
            };
            self.common_tables.push((table.name.clone(), columns));
        }
        for (place, table) in (first..).zip(&with.tables) {
            let columns = self.query(&table.query);
            if table.columns.is_empty() {
                self.common_tables[place].1 = columns;
            }
        }
    }

    /// Visits one part of a query, with those terms of the `ORDER BY` that belong to it.
    fn core(&mut self, core: &QueryCore, ordering: &mut Vec<&Expr>, compound: bool) -> Vec<String> {
        let select = match core {
            QueryCore::Select(select) => select,
            QueryCore::Values(rows) => {
                self.exprs(rows.iter().flatten());
                let width = rows.first().map_or(0, Vec::len);
                return (1..=width).map(|number| format!("column{number}")).collect();
            }
        };
        self.within(Vec::new(), |finder| {
            select.from.iter().for_each(|from| finder.add_sources(from));
            let columns: Vec<_> = select.columns.iter().flat_map(|it| finder.result(it)).collect();
            let aliases: Vec<Name> = select.columns.iter().filter_map(alias_of).cloned().collect();
            finder.scopes.last_mut().into_iter().for_each(|it| it.aliases.clone_from(&aliases));
            select.from.iter().for_each(|from| finder.join_conditions(from));
            finder.exprs(select.filter.iter().chain(&select.group_by).chain(&select.having));
            finder.exprs(select.windows.iter().flat_map(|it| walk::window_operands(&it.window)));
            ordering.retain(|term| {
                if bare_name(term).is_some_and(|name| aliases.contains(name)) {
                    return false;
                }
                let belongs_here = !compound || finder.is_result(term, select, &columns);
                if belongs_here {
                    finder.expr(term);
                }
                !belongs_here
            });
            columns
        })
    }

    /// Whether a term of a compound's `ORDER BY` stands for a result of this part of it.
    fn is_result(&self, term: &Expr, select: &ast::Select, columns: &[String]) -> bool {
        let mut sources = self.scopes.last().into_iter().flat_map(|scope| &scope.sources);
        let is_named = column_of(term).is_some_and(|reference| {
            columns.iter().any(|name| reference.column.is(name))
                && sources.any(|source| source.answers_to(reference.table.as_ref()))
        });
        let is_repeated = |it: &ResultColumn| matches!(it, ResultColumn::Expr { expr, .. } if uncollated(expr) == uncollated(term));
        is_named || select.columns.iter().any(is_repeated)
    }

    /// Visits an item of a result list, and gives the names of the columns that it makes.
    fn result(&mut self, column: &ResultColumn) -> Vec<String> {
        let qualifier = match column {
            ResultColumn::Expr { expr, .. } => {
                self.expr(expr);
                return name_of(column).into_iter().collect();
            }
            ResultColumn::All => None,
            ResultColumn::AllOf(qualifier) => Some(qualifier),
        };
        let sources = self.scopes.last().into_iter().flat_map(|scope| &scope.sources);
        let sources: Vec<_> = sources.filter(|source| source.answers_to(qualifier)).collect();
        if sources.iter().any(|source| source.is_sought_by_name()) {
            self.found.uses.extend(qualifier.cloned());
        }
        sources.into_iter().flat_map(|source| source.columns.clone()).collect()
    }

    /// Adds the tables of a `FROM` clause to the innermost scope.
    pub(super) fn add_sources(&mut self, from: &ast::FromClause) {
        let joins = [None].into_iter().chain(from.joins.iter().map(Some));
        for (table, join) in tables_of(from).zip(joins) {
            let source = match table {
                TableRef::Table(table) => self.table(table),
                TableRef::Function { name, arguments, alias } => {
                    self.exprs(arguments);
                    self.named(name).aliased(alias.as_ref())
                }
                TableRef::Subquery { query, alias } => {
                    let siblings = self.scopes.pop();
                    let columns = self.query(query);
                    self.scopes.extend(siblings);
                    MentionSource { name: alias.clone(), columns, ..MentionSource::default() }
                }
                TableRef::Nested { from, .. } => {
                    with_stack(|| self.add_sources(from));
                    continue;
                }
            };
            if let Some(join) = join {
                self.pair_columns(join, &source);
            }
            if let Some(scope) = self.scopes.last_mut() {
                scope.sources.push(source);
            }
        }
    }

    /// Notes the columns that a join matches by name, between `right` and the sources before it.
    fn pair_columns(&mut self, join: &ast::Join, right: &MentionSource) {
        let (names, found) = match &join.constraint {
            Some(JoinConstraint::Using(names)) => (names.clone(), &mut self.found.using),
            _ if join.natural => {
                (right.columns.iter().map(Name::new).collect(), &mut self.found.natural)
            }
            _ => return,
        };
        let before = self.scopes.last().map_or(&[][..], |scope| &scope.sources);
        found.extend(names.into_iter().filter(|name| {
            let left = before.iter().find(|source| source.has(name));
            left.is_some_and(|left| left.is_sought || right.is_sought)
        }));
    }

    pub(super) fn join_conditions(&mut self, from: &ast::FromClause) {
        for table in tables_of(from) {
            if let TableRef::Nested { from, .. } = table {
                with_stack(|| self.join_conditions(from));
            }
        }
        for join in &from.joins {
            if let Some(JoinConstraint::On(condition)) = &join.constraint {
                self.expr(condition);
            }
        }
    }
}

fn tables_of(from: &ast::FromClause) -> impl Iterator<Item = &TableRef> {
    [&from.first].into_iter().chain(from.joins.iter().map(|join| &join.table))
}

fn alias_of(column: &ResultColumn) -> Option<&Name> {
    match column {
        ResultColumn::Expr { alias, .. } => alias.as_ref(),
        _ => None,
    }
}

/// What an enclosing query calls a result column, unless it is a `*`.
fn name_of(column: &ResultColumn) -> Option<String> {
    let ResultColumn::Expr { expr, alias, text, .. } = column else { return None };
    let name = alias.as_ref().or(column_of(expr).map(|reference| &reference.column));
    Some(name.map_or(text, |name| &name.text).clone())
}

fn bare_name(expr: &Expr) -> Option<&Name> {
    column_of(expr).filter(|reference| reference.table.is_none()).map(|it| &it.column)
}

fn uncollated(mut expr: &Expr) -> &Expr {
    while let Expr::Collate { operand, .. } = expr {
        expr = operand;
    }
    expr
}

fn column_of(expr: &Expr) -> Option<&ast::ColumnRef> {
    match uncollated(expr) {
        Expr::Column(reference) => Some(reference),
        _ => None,
    }
}
