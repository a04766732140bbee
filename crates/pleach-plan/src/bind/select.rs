//! One `SELECT`. Its clauses become operators in the order in which they take effect: `FROM`,
//! `WHERE`, `GROUP BY`, `HAVING`, windows, result columns, `DISTINCT`, `ORDER BY` and `LIMIT`.

use pleach_sql::ast;
use pleach_value::Collation;

use super::aggregate::GroupRewriter;
use super::expr::without_collation;
use super::rules::{BindRules, ColumnRead};
use super::scope::{Clause, SourceColumn};
use super::typed::Collating;
use super::{Binder, BoundQuery, QueryColumn, Typed, ordinal};
use crate::logical::{ColumnId, Expr, GroupKey, Limit, Relation, RelationOp, SortKey};
use crate::{Error, Result};

/// A result column, with what the other clauses may call it by.
pub(super) struct Selected<'a> {
    pub column: QueryColumn,
    pub alias: Option<&'a ast::Name>,
    /// None for a column that came from `*`.
    pub source: Option<&'a ast::Expr>,
}

/// A term of `ORDER BY`: a result column, or an expression of its own.
enum Ordered {
    Column(usize, Option<Collation>),
    Expr(Typed),
}

impl<'a> Binder<'a> {
    pub(super) fn select(
        &mut self,
        select: &'a ast::Select,
        order_by: &'a [ast::OrderingTerm],
    ) -> Result<BoundQuery> {
        self.select_and(select, order_by, |_, _| {})
    }

    /// As [`Binder::select`], and lets `inspect` see the result columns while their scope is open.
    pub(super) fn select_and(
        &mut self,
        select: &'a ast::Select,
        order_by: &'a [ast::OrderingTerm],
        inspect: impl FnOnce(&mut Self, &[Selected<'a>]),
    ) -> Result<BoundQuery> {
        self.check_columns(select.group_by.len(), "terms in GROUP BY clause")?;
        self.check_columns(order_by.len(), "terms in ORDER BY clause")?;
        Self::check_named_windows(&select.windows)?;
        self.in_scope(|binder| {
            binder.scope().named_windows = &select.windows;
            let tables = select.from.as_ref().map(|from| binder.joined_tables(from)).transpose()?;
            let selected =
                binder.in_clause(Clause::Result, |it| it.result_columns(&select.columns))?;
            binder.scope().aliases = &select.columns;
            inspect(binder, &selected);
            let rows = tables.map(|it| binder.join_conditions(it)).transpose()?.unwrap_or_default();
            let mut rows = rows.filter(binder.conditions(select.filter.as_ref())?);
            binder.settle_arguments(&mut rows)?;
            let bound = binder.finish_select(rows, select, selected, order_by)?;
            binder.authorize_unread_sources().map(|()| bound)
        })
    }

    /// The clauses after `WHERE`.
    fn finish_select(
        &mut self,
        mut relation: Relation,
        select: &'a ast::Select,
        mut selected: Vec<Selected<'a>>,
        order_by: &'a [ast::OrderingTerm],
    ) -> Result<BoundQuery> {
        let is_grouped = !select.group_by.is_empty() || !self.scope().aggregates.is_empty();
        if select.having.is_some() && !is_grouped {
            return Err(Error::invalid("HAVING clause on a non-aggregate query"));
        }
        let (keys, sets) = self.group_by(&select.group_by, &selected)?;
        let mut having =
            self.in_clause(Clause::Group, |it| it.conditions(select.having.as_ref()))?;
        let mut ordered = self.in_clause(Clause::Result, |it| it.ordered(order_by, &selected))?;
        let calls = std::mem::take(&mut self.scope().aggregates);
        let mut windows: Vec<_> = self.scope().windows.drain(..).map(RelationOp::Window).collect();
        if is_grouped {
            let mut grouping =
                GroupRewriter::new(keys, calls, relation.columns(), &mut self.definitions);
            grouping.has_sets = sets.is_some();
            let results = selected.iter_mut().map(|it| &mut it.column.value.expr);
            let orders = ordered.iter_mut().filter_map(|term| match term {
                Ordered::Expr(value) => Some(&mut value.expr),
                Ordered::Column(..) => None,
            });
            let in_windows = windows.iter_mut().flat_map(RelationOp::exprs_mut);
            for expr in results.chain(orders).chain(&mut having).chain(in_windows) {
                grouping.restate(expr, &mut self.definitions);
            }
            relation = self.aggregated(relation, grouping.aggregation, sets)?.filter(having);
        } else if !calls.is_empty() {
            return Err(Error::invalid("misuse of aggregate in ORDER BY of a non-aggregate query"));
        }
        // The first window is applied last, so that the result is in its order, as it is in SQLite.
        for window in windows.into_iter().rev() {
            relation = self.over_window(relation, window);
        }
        let mut columns: Vec<QueryColumn> = selected.into_iter().map(|it| it.column).collect();
        relation = self.compute_once(relation, columns.iter_mut().map(|it| &mut it.value.expr));
        if select.distinct {
            let keys = columns.iter().map(|it| it.value.clone().into_group_key()).collect();
            relation = relation.under(RelationOp::Distinct(keys));
        }
        let keys = ordered.into_iter().zip(order_by).map(|(ordered, term)| match ordered {
            Ordered::Expr(value) => value.into_sort_key(term),
            Ordered::Column(index, collation) => {
                columns[index].value.collated(collation).into_sort_key(term)
            }
        });
        Ok(BoundQuery { relation: sorted(relation, keys.collect()), columns })
    }

    pub(super) fn over_window(&mut self, mut relation: Relation, mut op: RelationOp) -> Relation {
        if let RelationOp::Window(window) = &mut op {
            let keys = window.partition.iter_mut().chain(&mut window.order);
            relation = self.compute_once(relation, keys.map(|key| &mut key.value));
            relation =
                sorted(relation, window.partition.iter().chain(&window.order).cloned().collect());
        }
        relation.under(op)
    }

    /// Turns into columns those of `exprs` that may not be evaluated twice.
    fn compute_once<'e>(
        &mut self,
        input: Relation,
        exprs: impl Iterator<Item = &'e mut Expr>,
    ) -> Relation {
        let columns: Vec<(ColumnId, Expr)> = exprs
            .filter(|expr| !expr.is_repeatable())
            .map(|expr| {
                let id = self.definitions.add_copy_of(expr);
                (id, std::mem::replace(expr, id.into()))
            })
            .collect();
        input.compute(columns)
    }

    pub(super) fn result_columns(
        &mut self,
        list: &'a [ast::ResultColumn],
    ) -> Result<Vec<Selected<'a>>> {
        let mut selected = Vec::new();
        for item in list {
            let expanded = match item {
                ast::ResultColumn::All => self.all_columns(None)?,
                ast::ResultColumn::AllOf(table) => self.all_columns(Some(table))?,
                ast::ResultColumn::Expr { expr, alias, text, .. } => {
                    let column = self.result_column(expr, alias.as_ref(), text)?;
                    selected.push(Selected { column, alias: alias.as_ref(), source: Some(expr) });
                    Vec::new()
                }
            };
            selected.extend(expanded.into_iter().map(|column| Selected {
                column,
                alias: None,
                source: None,
            }));
            self.check_columns(selected.len(), "columns in result set")?;
        }
        Ok(selected)
    }

    fn result_column(
        &mut self,
        expr: &'a ast::Expr,
        alias: Option<&ast::Name>,
        text: &str,
    ) -> Result<QueryColumn> {
        let reference = match (without_collation(expr).0, alias) {
            (ast::Expr::Column(reference), None) => reference,
            _ => {
                let name = alias.map_or(text, ast::Name::as_str).to_owned();
                return Ok(QueryColumn::named(name, self.expr(expr)?));
            }
        };
        let resolved =
            if let ast::Expr::Column(_) = expr { self.resolve(reference)? } else { None };
        let (name, value) = match resolved {
            Some((value, declared)) => {
                (self.column_name(&value, declared.as_deref().unwrap_or(text), text), value)
            }
            None => (text.to_owned(), self.expr(expr)?),
        };
        let inner_name = reference.column.text.clone();
        Ok(QueryColumn { name, inner_name, value, last: None })
    }

    /// The name of a result that is a column without an alias. No setting changes the columns of a view.
    fn column_name(&self, value: &Typed, declared: &str, written: &str) -> String {
        let BindRules { full_column_names: is_full, short_column_names: is_short, .. } =
            *self.rules;
        match &value.origin {
            _ if !self.open_views.is_empty() => declared.to_owned(),
            Some((table, _)) if is_full => format!("{}.{declared}", table.name),
            _ => if is_full || is_short { declared } else { written }.to_owned(),
        }
    }

    /// What `*` or `table.*` stands for.
    pub(super) fn all_columns(&mut self, table: Option<&ast::Name>) -> Result<Vec<QueryColumn>> {
        let mut columns = Vec::new();
        let mut found = false;
        let (level, mut places) = (self.scopes.len() - 1, Vec::new());
        for (source, place) in
            self.scope().sources.iter().zip(0..).filter(|it| !it.0.qualified_only)
        {
            let by_name = table.is_some_and(|name| source.is_called(&name.text));
            if !by_name && table.is_some_and(|name| !source.is_in_group(&name.text)) {
                continue;
            }
            found = true;
            for column in source.columns.iter().filter(|column| !column.hidden) {
                let value = column.without_qualifier().or(by_name.then_some(&column.value));
                columns.extend(
                    value.map(|it| QueryColumn::named(column.name.to_string(), it.clone())),
                );
            }
            places.resize(columns.len(), place);
        }
        self.refuse_twin_sources()?;
        if self.authority.is_present() {
            for (column, &source) in columns.iter_mut().zip(&places) {
                let read = ColumnRead { level, source, name: &column.name };
                column.value = self.authorized(read, column.value.clone())?;
            }
        }
        if self.rules.full_column_names
            && !self.rules.short_column_names
            && self.open_views.is_empty()
        {
            for (column, source) in columns.iter_mut().zip(places) {
                if let Some(qualifier) = &self.scope().sources[source].name {
                    column.name = format!("{qualifier}.{}", column.name);
                }
            }
        }
        match table {
            _ if found => Ok(columns),
            Some(name) => Err(Error::invalid(format!("no such table: {name}")).at(name.span)),
            None => Err(Error::invalid("no tables specified")),
        }
    }

    /// Under `*`, two sources of one name must not have a column in common.
    fn refuse_twin_sources(&mut self) -> Result<()> {
        let sources = &self.scope().sources;
        for (index, source) in sources.iter().enumerate() {
            let Some(name) = source.name.as_ref().filter(|_| source.group.is_none()) else {
                continue;
            };
            let twins = sources[..index]
                .iter()
                .filter(|it| it.is_called(name) && it.database == source.database);
            let is_repeated = |column: &&SourceColumn<'_>| {
                column.without_qualifier().is_some()
                    && twins
                        .clone()
                        .flat_map(|it| &it.columns)
                        .any(|it| it.name.eq_ignore_ascii_case(&column.name))
            };
            if let Some(column) = source.columns.iter().find(is_repeated) {
                return Err(Error::invalid(format!(
                    "ambiguous column name: {name}.{}",
                    column.name
                )));
            }
        }
        Ok(())
    }

    /// One expression of `GROUP BY`, in the term at `index`.
    pub(super) fn group_key(
        &mut self,
        term: &'a ast::Expr,
        index: usize,
        selected: &[Selected<'a>],
    ) -> Result<GroupKey> {
        let (bare, collation) = without_collation(term);
        let Some(number) = column_number(bare, index, "GROUP", selected.len())? else {
            return Ok(self.expr(term)?.into_group_key());
        };
        let value = match selected[number].source {
            Some(source) => self.expr(source)?,
            None => selected[number].column.value.clone(),
        };
        Ok(value
            .collated(collation.map(|it| self.named_collation(it)).transpose()?)
            .into_group_key())
    }

    fn ordered(
        &mut self,
        terms: &'a [ast::OrderingTerm],
        selected: &[Selected<'a>],
    ) -> Result<Vec<Ordered>> {
        let mut ordered = Vec::new();
        for (index, term) in terms.iter().enumerate() {
            let (bare, collation) = without_collation(&term.expr);
            let column = column_number(bare, index, "ORDER", selected.len())?
                .or_else(|| column_called(bare, selected));
            ordered.push(match column {
                Some(column) => Ordered::Column(
                    column,
                    collation.map(|it| self.named_collation(it)).transpose()?,
                ),
                None => {
                    let value = self.expr(&term.expr)?;
                    match selected.iter().position(|it| it.column.value.expr == value.expr) {
                        Some(column) => Ordered::Column(column, Some(value.collation())),
                        None => Ordered::Expr(value),
                    }
                }
            });
        }
        Ok(ordered)
    }

    /// The `ORDER BY` of an aggregate or a window, where numbers and aliases mean nothing special.
    pub(super) fn sort_keys(&mut self, terms: &'a [ast::OrderingTerm]) -> Result<Vec<SortKey>> {
        terms.iter().map(|term| Ok(self.expr(&term.expr)?.into_sort_key(term))).collect()
    }

    pub(super) fn limit(
        &mut self,
        input: Relation,
        limit: Option<&'a ast::Limit>,
    ) -> Result<Relation> {
        let Some(limit) = limit else { return Ok(input) };
        let (count, offset) = self.within_scopes(1, |binder| {
            Ok((
                binder.expr(&limit.count)?,
                limit.offset.as_ref().map(|it| binder.expr(it)).transpose()?,
            ))
        })?;
        Ok(input.under(RelationOp::Limit(Limit {
            count: count.expr,
            offset: offset.map(|it| it.expr),
        })))
    }
}

impl Typed {
    pub(super) fn collated(&self, collation: Option<Collation>) -> Typed {
        Typed { collating: collation.map_or(self.collating, Collating::Explicit), ..self.clone() }
    }

    pub(super) fn into_group_key(self) -> GroupKey {
        GroupKey { collation: self.collation(), value: self.expr }
    }

    pub(super) fn into_sort_key(self, term: &ast::OrderingTerm) -> SortKey {
        let descending = term.direction == ast::Direction::Descending;
        let nulls_high =
            term.nulls.is_some_and(|nulls| (nulls == ast::NullsOrder::First) == descending);
        SortKey { collation: self.collation(), value: self.expr, descending, nulls_high }
    }
}

pub(super) fn sorted(input: Relation, keys: Vec<SortKey>) -> Relation {
    if keys.is_empty() { input } else { input.under(RelationOp::Sort(keys)) }
}

/// The result column that an integer term of `GROUP BY` or `ORDER BY` refers to by number.
pub(super) fn column_number(
    term: &ast::Expr,
    index: usize,
    clause: &str,
    width: usize,
) -> Result<Option<usize>> {
    match small_integer(term) {
        None => Ok(None),
        Some(number) if (1..=width as i64).contains(&number) => Ok(Some(number as usize - 1)),
        Some(_) => Err(Error::invalid(format!(
            "{} {clause} BY term out of range - should be between 1 and {width}",
            ordinal(index)
        ))),
    }
}

fn small_integer(term: &ast::Expr) -> Option<i64> {
    match term {
        ast::Expr::Literal(ast::Literal::Integer(number)) => {
            i32::try_from(*number).ok().map(i64::from)
        }
        ast::Expr::Unary { op: ast::UnaryOp::Plus, operand } => small_integer(operand),
        ast::Expr::Unary { op: ast::UnaryOp::Negate, operand } => {
            small_integer(operand).map(|it| -it)
        }
        _ => None,
    }
}

/// The result column whose alias a bare name is. Columns from `*` count as aliased.
pub(super) fn column_called(term: &ast::Expr, selected: &[Selected<'_>]) -> Option<usize> {
    let ast::Expr::Column(reference) = term else { return None };
    let name = reference.table.is_none().then_some(&reference.column)?;
    selected.iter().position(|it| {
        it.alias == Some(name) || (it.source.is_none() && name.is(&it.column.inner_name))
    })
}
