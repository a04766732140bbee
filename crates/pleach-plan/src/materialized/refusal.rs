//! The parts of a query that a materialized view cannot have, each with the words that name it.

use pleach_catalog::{DatabaseId, Object, Schema, View, is_reserved_name, require_collations};
use pleach_sql::ast::{self, FromClause, JoinKind, QueryCore, TableRef};
use pleach_value::Collation;

use crate::logical::{Definitions, Expr, Op, Projection, RelationOp};
use crate::{Error, Result, with_stack};

pub(super) fn refusal(part: impl std::fmt::Display) -> Error {
    Error::unsupported(format!("{part} in a materialized view"))
}

/// Checks what would leave no trace in the bound query, or none that has its name.
pub(crate) fn check_clauses(view: &View, schema: &Schema) -> Result<()> {
    let ast::Query { with, first, compounds, order_by, limit } = &view.query;
    let QueryCore::Select(select) = first else { return Err(refusal("VALUES")) };
    let compound = compounds.first().map(|it| match it.op {
        ast::CompoundOp::Union => "UNION",
        ast::CompoundOp::UnionAll => "UNION ALL",
        ast::CompoundOp::Intersect => "INTERSECT",
        ast::CompoundOp::Except => "EXCEPT",
    });
    let clause = (with.as_ref().map(|_| "WITH").or(compound))
        .or(limit.as_ref().map(|_| "LIMIT"))
        .or(order_by.first().map(|_| "ORDER BY"));
    match (clause, &select.from) {
        (Some(clause), _) => Err(refusal(clause)),
        (None, None) => Err(refusal("a SELECT without FROM")),
        (None, Some(from)) => check_from(from, view.database, schema),
    }
}

fn check_from(from: &FromClause, database: DatabaseId, schema: &Schema) -> Result<()> {
    for join in &from.joins {
        let side = match join.kind {
            JoinKind::Inner | JoinKind::Cross => continue,
            JoinKind::Left => "LEFT",
            JoinKind::Right => "RIGHT",
            JoinKind::Full => "FULL",
        };
        return Err(refusal(format!("an outer join ({side} JOIN)")));
    }
    let mut tables = [&from.first].into_iter().chain(from.joins.iter().map(|join| &join.table));
    tables.try_for_each(|table| match table {
        TableRef::Table(table) => check_source(table, database, schema),
        TableRef::Nested { from, .. } => with_stack(|| check_from(from, database, schema)),
        TableRef::Function { name, .. } => {
            Err(refusal(format!("the table-valued function {name}")).at(name.name.span))
        }
        TableRef::Subquery { .. } => Err(refusal("a subquery")),
    })
}

/// A name that stands for nothing is left to the binder.
fn check_source(table: &ast::NamedTable, database: DatabaseId, schema: &Schema) -> Result<()> {
    let name = &table.name.name;
    let found =
        schema.object(Some(database), &name.text).or_else(|| schema.object(None, &name.text));
    let part = match found {
        Some(it) if it.database().is_temp() => format!("the temporary table {name}"),
        Some(it) if it.database() != database => format!("the table {name} of another database"),
        Some(Object::View(_)) => format!("the view {name}"),
        Some(Object::Virtual(_)) => format!("the virtual table {name}"),
        Some(_) if is_reserved_name(&name.text) => format!("the internal table {name}"),
        _ if matches!(table.index_hint, Some(ast::IndexHint::IndexedBy(_))) => "INDEXED BY".into(),
        _ => return Ok(()),
    };
    Err(refusal(part).at(name.span))
}

/// The error for an operator that is found where a table should be.
pub(super) fn of_operator(op: &RelationOp) -> Error {
    match op {
        RelationOp::Virtual(used) => refusal(format!("the virtual table {}", used.table.name())),
        RelationOp::Window(_) => refusal("a window function"),
        RelationOp::Aggregate(_) => refusal("DISTINCT together with aggregates or GROUP BY"),
        _ => refusal("GROUPING SETS, ROLLUP or CUBE"),
    }
}

/// Fails unless the value of `expr` follows from its row alone.
pub(super) fn check_expr(expr: &Expr, definitions: &Definitions) -> Result<()> {
    let mut part = None;
    expr.contains(&mut |it| {
        part = match &it.op {
            Op::Call(call) if !call.traits.deterministic => {
                Some(format!("the non-deterministic function {}()", call.name))
            }
            op => op
                .subquery()
                .filter(|id| !is_list(&definitions.subqueries[id.index].body))
                .map(|_| "a subquery".to_owned()),
        };
        part.is_some()
    });
    part.map_or(Ok(()), |part| Err(refusal(part)))
}

/// Whether a subquery only lists values, as the one does that the binder makes of `(a, b) IN ((1, 2), ...)`.
fn is_list(Projection { relation, values }: &Projection) -> bool {
    let mut has_call = |it: &Expr| matches!(it.op, Op::Call(_) | Op::Match(_)) || it.has_subquery();
    matches!(relation.op, RelationOp::Values(_))
        && !relation.op.exprs().into_iter().chain(values).any(|it| it.contains(&mut has_call))
}

/// Fails unless keys can be made under `collation` without a look at the other keys.
pub(super) fn check_key_collation(collation: Collation) -> Result<()> {
    require_collations([collation])?;
    if !collation.is_callback() {
        return Ok(());
    }
    let name = collation.name();
    Err(refusal(format!(
        "GROUP BY, DISTINCT, min or max under the collation {name}, which has no sort keys,"
    )))
}
