//! Reads the length or the class of a stored value from its row, so that a long value is not read.
//!
//! `length`, `octet_length`, `typeof`, `IS NULL` and `count` of a column get a [`MeasuredColumn`] of
//! its table instead. This is done only for tables that have long values, so it runs before each
//! planning and not with the other rules. Doing it again changes nothing.

use std::sync::Arc;

use pleach_catalog::Table;

use crate::logical::{
    Bound, ColumnId, Definitions, Expr, Measure, MeasuredColumn, Op, Projection, RelationOp,
    TableUse,
};
use crate::signature::AggregateKind;

/// What the rewrite must know of the data and of the connection.
pub trait MeasureContext {
    fn has_long_values(&mut self, table: &Table) -> bool;

    /// Whether a call of `name` with one argument is one of the built-in function.
    fn is_built_in(&self, name: &str) -> bool;
}

pub fn measure_long_columns(bound: &mut Bound, context: &mut dyn MeasureContext) {
    let definitions = &mut bound.definitions;
    let (mut subqueries, mut shared) =
        (std::mem::take(&mut definitions.subqueries), std::mem::take(&mut definitions.shared));
    let bodies = subqueries
        .iter_mut()
        .map(|it| &mut it.body)
        .chain(shared.iter_mut().map(|it| &mut it.body));
    for query in bodies.chain([&mut bound.body]) {
        measure_in(query, definitions, context);
    }
    (definitions.subqueries, definitions.shared) = (subqueries, shared);
}

fn measure_in(
    query: &mut Projection,
    definitions: &mut Definitions,
    context: &mut dyn MeasureContext,
) {
    let mut tables = Vec::new();
    query.relation.walk(&mut |op| match op {
        RelationOp::Table(used) if context.has_long_values(&used.table) => {
            tables.push(Arc::clone(used))
        }
        _ => {}
    });
    if tables.is_empty() {
        return;
    }
    let mut rewriter = MeasureRewriter { tables, definitions, context };
    query.values.iter_mut().for_each(|value| rewriter.expr(value));
    query.relation.walk_mut(&mut |relation| rewriter.operator(&mut relation.op));
    query.relation.walk_mut(&mut |relation| {
        if let RelationOp::Table(used) = &mut relation.op
            && let Some(rewritten) = rewriter.tables.iter().find(|it| it.key == used.key)
            && rewritten.measured.len() > used.measured.len()
        {
            Arc::make_mut(used).measured.clone_from(&rewritten.measured);
        }
    });
}

struct MeasureRewriter<'a> {
    /// The uses of tables that have long values.
    tables: Vec<Arc<TableUse>>,
    definitions: &'a mut Definitions,
    context: &'a dyn MeasureContext,
}

impl MeasureRewriter<'_> {
    fn operator(&mut self, op: &mut RelationOp) {
        op.exprs_mut().into_iter().for_each(|expr| self.expr(expr));
        let RelationOp::Aggregate(aggregation) = op else { return };
        for (_, call) in &mut aggregation.calls {
            if let (Some(AggregateKind::Count), false) = (call.kind(), call.distinct)
                && let [argument] = &mut call.arguments[..]
                && let Some(class) = self.column(argument, Measure::Class)
            {
                *argument = class.into();
            }
        }
    }

    fn expr(&mut self, expr: &mut Expr) {
        expr.replace(&mut |part| {
            let [operand] = &part.operands[..] else { return None };
            let measure = match &part.op {
                Op::IsNull => Measure::Class,
                Op::Call(function) => match function.name.as_str() {
                    name if !self.context.is_built_in(name) => return None,
                    "typeof" => Measure::Class,
                    "length" => Measure::Length,
                    "octet_length" => Measure::OctetLength,
                    _ => return None,
                },
                _ => return None,
            };
            let measured = Expr::from(self.column(operand, measure)?);
            Some(if measure == Measure::Class { measured.under(part.op.clone()) } else { measured })
        });
    }

    /// The column that has a `measure` of `value`, if that is a stored column that no index is about.
    fn column(&mut self, value: &Expr, measure: Measure) -> Option<ColumnId> {
        let id = value.as_column()?;
        let (used, position) =
            self.tables.iter_mut().find_map(|it| it.position(id).map(|at| (it, at)))?;
        if used.table[position].field.is_none() || is_indexed(used, id) {
            return None;
        }
        let known =
            used.measured.iter().find(|it| (it.position, it.measure) == (position, measure));
        Some(known.map(|it| it.id).unwrap_or_else(|| {
            let label = self.definitions.label(value);
            let id = self.definitions.add_computed(match measure {
                Measure::Class => format!("class({label})"),
                Measure::Length => format!("length({label})"),
                Measure::OctetLength => format!("octet_length({label})"),
            });
            Arc::make_mut(used).measured.push(MeasuredColumn { id, position, measure });
            id
        }))
    }
}

/// Whether an expression of `column` might be found in a key, or match the condition of an index.
fn is_indexed(used: &TableUse, column: ColumnId) -> bool {
    used.paths.iter().any(|path| {
        let mut exprs = path.parts.iter().map(|part| &part.value).chain(&path.filter);
        let mut included = path.index.iter().flat_map(|index| &index.include);
        exprs.any(|expr| expr.contains(&mut |part| part.as_column() == Some(column)))
            || included.any(|position| used.columns[position.0] == column)
    })
}
