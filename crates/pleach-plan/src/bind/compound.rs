//! `VALUES` and compound queries.
//!
//! `UNION` is a `UNION ALL`, `INTERSECT` a semi join and `EXCEPT` an anti join. The last of them in a
//! compound groups its rows, which removes the duplicates of all.

use pleach_sql::ast::{self, CompoundOp};
use pleach_value::{Affinity, Collation};

use super::expr::without_collation;
use super::select::{Selected, column_called, column_number, sorted};
use super::typed::Collating;
use super::{Binder, BoundQuery, QueryColumn, Typed, ordinal};
use crate::logical::{
    Aggregation, ColumnId, CompareOp, Comparison, Expr, GroupKey, JoinKind, Projection, Relation,
    RelationOp, SharedId, SharedTable, SortKey, Values,
};
use crate::{Error, Result};

/// The work of planning multiplies with each semi or anti join. So the rows of this many are stored as a
/// common table, which is planned once.
const MOST_JOINED_SIDES: usize = 5;

/// For each term of a compound's `ORDER BY`, the column that it has been matched to so far.
pub(super) struct OrderMatches<'a> {
    terms: &'a [ast::OrderingTerm],
    columns: Vec<Option<usize>>,
}

impl<'a> OrderMatches<'a> {
    pub fn new(terms: &'a [ast::OrderingTerm]) -> Self {
        OrderMatches { terms, columns: vec![None; terms.len()] }
    }

    pub fn sort_keys(&self, binder: &Binder<'_>, columns: &[QueryColumn]) -> Result<Vec<SortKey>> {
        let mut keys = Vec::new();
        for (index, term) in self.terms.iter().enumerate() {
            let (bare, collation) = without_collation(&term.expr);
            let Some(column) =
                column_number(bare, index, "ORDER", columns.len())?.or(self.columns[index])
            else {
                return Err(Error::invalid(format!(
                    "{} ORDER BY term does not match any column in the result set",
                    ordinal(index)
                )));
            };
            let collation = collation.map(|it| binder.named_collation(it)).transpose()?;
            keys.push(columns[column].value.collated(collation).into_sort_key(term));
        }
        Ok(keys)
    }
}

impl<'a> Binder<'a> {
    pub(super) fn compound(&mut self, query: &'a ast::Query) -> Result<BoundQuery> {
        let mut order = OrderMatches::new(&query.order_by);
        let BoundQuery { relation, columns } =
            self.combined(&query.first, &query.compounds, &mut order)?;
        let mut keys = order.sort_keys(self, &columns)?;
        // Once any part removes duplicates, SQLite orders ties by all the columns. Groups that end
        // the compound come in that order anyway.
        let mut ops = query.compounds.iter().rev().map(|it| it.op == CompoundOp::UnionAll);
        if !keys.is_empty() && ops.next() == Some(true) && ops.any(|keeps_all| !keeps_all) {
            keys.extend(columns.iter().map(|it| it.value.clone().into_group_key().ascending()));
        }
        Ok(BoundQuery { relation: sorted(relation, keys), columns })
    }

    /// The parts of a compound, combined from left to right.
    pub(super) fn combined(
        &mut self,
        first: &'a ast::QueryCore,
        rest: &'a [ast::Compound],
        order: &mut OrderMatches<'a>,
    ) -> Result<BoundQuery> {
        let mut parts = vec![self.core(first, order)?];
        for compound in rest {
            let part = self.core(&compound.core, order)?;
            check_width(compound.op, parts[0].columns.len(), part.columns.len())?;
            parts.push(part);
        }
        if rest.is_empty() {
            return Ok(parts.remove(0));
        }
        let mut columns = result_columns(&parts);
        let collations: Vec<Collation> = columns.iter().map(|it| it.value.collation()).collect();
        let mut parts = parts.into_iter().map(BoundQuery::into_projection);
        let mut run: Vec<Projection> = parts.next().into_iter().collect();
        let last_distinct = rest.iter().rposition(|it| it.op != CompoundOp::UnionAll);
        for (index, (compound, part)) in rest.iter().zip(parts).enumerate() {
            match compound.op {
                CompoundOp::UnionAll => run.push(part),
                // Among rows that are equal but spelt differently, a group keeps its first, whereas
                // SQLite keeps that of the right side.
                CompoundOp::Union => run.insert(0, part),
                op => {
                    let kind =
                        if op == CompoundOp::Except { JoinKind::Anti } else { JoinKind::Semi };
                    let left = self.union_all(run);
                    run = vec![self.compare_sides(kind, left, part, &collations)];
                }
            }
            if Some(index) == last_distinct {
                let all = self.union_all(run);
                run = vec![self.grouped(all, &collations)];
            }
        }
        let Projection { relation, values } = self.union_all(run);
        columns.iter_mut().zip(values).for_each(|(column, value)| column.value.expr = value);
        Ok(BoundQuery { relation, columns })
    }

    pub(super) fn core(
        &mut self,
        core: &'a ast::QueryCore,
        order: &mut OrderMatches<'a>,
    ) -> Result<BoundQuery> {
        match core {
            ast::QueryCore::Values(rows) => {
                let values = self.values(rows)?;
                let selected = values.columns.iter().map(|it| Selected {
                    column: it.clone(),
                    alias: None,
                    source: None,
                });
                self.match_order(order, &selected.collect::<Vec<_>>());
                Ok(values)
            }
            ast::QueryCore::Select(select) => {
                self.select_and(select, &[], |binder, selected| binder.match_order(order, selected))
            }
        }
    }

    /// Matches the `ORDER BY` terms that have no column yet against one part's columns, by alias or
    /// by expression.
    fn match_order(&mut self, order: &mut OrderMatches<'a>, selected: &[Selected<'a>]) {
        for (term, column) in
            order.terms.iter().zip(&mut order.columns).filter(|(_, it)| it.is_none())
        {
            let bare = without_collation(&term.expr).0;
            *column = column_called(bare, selected).or_else(|| {
                let aggregates = self.scope().aggregates.len();
                let value = self.in_clause(super::scope::Clause::Group, |binder| binder.expr(bare));
                self.scope().aggregates.truncate(aggregates);
                let value = value.ok()?;
                selected.iter().position(|it| it.column.value.expr == value.expr)
            });
        }
    }

    fn values(&mut self, rows: &'a [Vec<ast::Expr>]) -> Result<BoundQuery> {
        let rows: Vec<Vec<Typed>> =
            self.in_scope(|binder| rows.iter().map(|row| binder.exprs(row)).collect())?;
        Ok(self.listed_rows(rows))
    }

    /// A query that gives `rows`, of which there is at least one.
    pub(super) fn listed_rows(&mut self, rows: Vec<Vec<Typed>>) -> BoundQuery {
        let mut ids = Vec::new();
        let mut columns = Vec::new();
        for index in 0..rows[0].len() {
            let name = format!("column{}", index + 1);
            let id = self.definitions.add_computed(name.clone());
            let mut column = combined_column(
                &rows.iter().map(|row| &row[index]).collect::<Vec<_>>(),
                &name,
                &name,
            );
            column.value.expr = id.into();
            ids.push(id);
            columns.push(column);
        }
        let rows =
            rows.into_iter().map(|row| row.into_iter().map(|it| it.expr).collect()).collect();
        let relation = Relation::leaf(RelationOp::Values(Values { columns: ids, rows }));
        BoundQuery { relation, columns }
    }

    pub(super) fn union_all(&mut self, mut parts: Vec<Projection>) -> Projection {
        if parts.len() == 1 {
            return parts.remove(0);
        }
        let columns: Vec<ColumnId> = (0..parts[0].values.len())
            .map(|index| {
                let stored_as = |part: &Projection| self.definitions.stored_as(&part.values[index]);
                let first = stored_as(&parts[0]);
                let agreed = parts.iter().all(|part| stored_as(part) == first);
                let label = self.definitions.label(&parts[0].values[index]);
                self.definitions.add_column(label, if agreed { first } else { Affinity::Blob })
            })
            .collect();
        let values = columns.iter().map(|&id| id.into()).collect();
        let (inputs, rows) = parts.into_iter().map(|part| (part.relation, part.values)).unzip();
        Projection {
            relation: Relation { op: RelationOp::UnionAll(Values { columns, rows }), inputs },
            values,
        }
    }

    /// One row for each distinct combination of the values.
    fn grouped(&mut self, input: Projection, collations: &[Collation]) -> Projection {
        let keys: Vec<_> = (input.values.into_iter().zip(collations))
            .map(|(value, &collation)| {
                (self.definitions.add_copy_of(&value), GroupKey { value, collation })
            })
            .collect();
        let values = keys.iter().map(|(id, _)| (*id).into()).collect();
        let aggregation = Aggregation { keys, calls: Vec::new() };
        Projection { relation: input.relation.under(RelationOp::Aggregate(aggregation)), values }
    }

    /// The rows of `left` that `right` has too, or that it lacks.
    fn compare_sides(
        &mut self,
        kind: JoinKind,
        left: Projection,
        mut right: Projection,
        collations: &[Collation],
    ) -> Projection {
        // A join might read a table once for each row, and find other rows each time.
        if right.is_volatile() {
            right = self.grouped(right, collations);
        }
        let is_never_null = |side: &Projection, value: &Expr| {
            value.as_column().is_some_and(|column| side.relation.is_never_null(column))
        };
        let pairs = left.values.iter().zip(&right.values).zip(collations);
        let on = pairs.map(|((own, other), &collation)| {
            let has_no_null = is_never_null(&left, own) || is_never_null(&right, other);
            let op = if has_no_null { CompareOp::Eq } else { CompareOp::Is };
            own.clone().compare(op, Comparison { collation, ..Comparison::PLAIN }, other.clone())
        });
        let on = on.collect();
        let relation = left.relation.join(kind, right.relation, on);
        let joins =
            relation.count(|op| matches!(op, RelationOp::Join(JoinKind::Semi | JoinKind::Anti, _)));
        let rows = Projection { relation, values: left.values };
        if joins >= MOST_JOINED_SIDES && rows.variables().is_empty() {
            self.stored(rows)
        } else {
            rows
        }
    }

    fn stored(&mut self, body: Projection) -> Projection {
        let id = SharedId(self.definitions.shared.len());
        let columns: Vec<_> =
            body.values.iter().map(|it| self.definitions.add_copy_of(it)).collect();
        let name = "compound".to_owned();
        self.definitions.shared.push(SharedTable { name, body, uses: 1, is_materialized: true });
        let values = columns.iter().map(|&column| column.into()).collect();
        Projection { relation: Relation::leaf(RelationOp::Shared(id, columns)), values }
    }
}

impl BoundQuery {
    pub(super) fn into_projection(self) -> Projection {
        let values = self.columns.into_iter().map(|column| column.value.expr).collect();
        Projection { relation: self.relation, values }
    }
}

/// The names, affinities and collations of a compound's columns. Their expressions are filled in
/// later.
fn result_columns(parts: &[BoundQuery]) -> Vec<QueryColumn> {
    let firsts = parts[0].columns.iter().enumerate();
    firsts
        .map(|(index, first)| {
            let values: Vec<&Typed> = parts.iter().map(|part| &part.columns[index].value).collect();
            combined_column(&values, &first.name, &first.inner_name)
        })
        .collect()
}

/// The affinity and collation of a column whose values come from `parts`.
pub(super) fn combined_typing(parts: &[&Typed]) -> Typed {
    let collation = parts.iter().find_map(|part| part.collating.get());
    Typed {
        affinity: Typed::compound_affinity(parts),
        collating: collation.map_or(Collating::None, Collating::Implicit),
        ..parts[0].with_expr(Expr::NULL)
    }
}

fn combined_column(parts: &[&Typed], name: &str, inner_name: &str) -> QueryColumn {
    let value = combined_typing(parts);
    let last = parts.last().map(|part| part.with_expr(Expr::NULL));
    QueryColumn { name: name.to_owned(), inner_name: inner_name.to_owned(), value, last }
}

pub(super) fn check_width(op: CompoundOp, left: usize, right: usize) -> Result<()> {
    let name = match op {
        _ if left == right => return Ok(()),
        CompoundOp::Union => "UNION",
        CompoundOp::UnionAll => "UNION ALL",
        CompoundOp::Intersect => "INTERSECT",
        CompoundOp::Except => "EXCEPT",
    };
    Err(Error::invalid(format!(
        "SELECTs to the left and right of {name} do not have the same number of result columns"
    )))
}
