//! Turns subqueries into joins: `EXISTS` and `IN` into semi joins, their negations into anti joins,
//! and a correlated aggregate into a left join with its groups.
//!
//! The planner may still run such a join once for each row, so nothing is lost; but it can now also
//! hash it, sort its probes, or begin with the subquery.

use pleach_value::Value;

use crate::logical::{
    AggregateFunction, ColumnSet, CompareOp, Definitions, Expr, GroupKey, JoinKind, Op, Projection,
    Relation, RelationOp, Subquery,
};
use crate::signature::AggregateKind;
use crate::with_stack;

/// Beyond this many in one join, tests of existence stay subqueries. The search for a join order
/// grows much faster than their number, and would soon cost more than any order could save.
const MOST_EXISTENCE_JOINS: usize = 16;

/// Whether anything changed.
pub(super) fn decorrelate(relation: &mut Relation, definitions: &mut Definitions) -> bool {
    let mut changed = lift_scanning_conditions(relation, definitions);
    relation.walk_mut(&mut |Relation { op, inputs }| {
        let is_candidate = matches!(op, RelationOp::Filter(_) | RelationOp::Compute(_));
        if !is_candidate || has_order_to_keep(&inputs[0]) {
            return;
        }
        let input = &mut inputs[0];
        if let RelationOp::Filter(conditions) = op {
            let mut before_fallible =
                conditions.iter().rposition(Expr::has_fallible_call).unwrap_or(0);
            conditions.retain(|condition| {
                // As a join it would be checked after the later conditions, and it may be what
                // keeps one of those from failing.
                let may_guard = before_fallible > 0 && !condition.has_correlated_subquery();
                before_fallible = before_fallible.saturating_sub(1);
                if may_guard {
                    return true;
                }
                let Some((kind, inner, on)) = existence_join(condition, input, definitions) else {
                    return true;
                };
                if existence_joins(input) + existence_joins(&inner) >= MOST_EXISTENCE_JOINS {
                    return true;
                }
                input.update(|it| it.join(kind, inner, on));
                changed = true;
                false
            });
        }
        let is_filter = matches!(op, RelationOp::Filter(_));
        for expr in op.exprs_mut() {
            // The groups of a subquery that a row must equal can be read first, and lead to the rows.
            let may_lead = is_filter && matches!(expr.op, Op::Compare(CompareOp::Eq, _));
            expr.replace(&mut |part| match part.op {
                // An operand of these is evaluated only for some rows, or reads the variable of a
                // `Let`.
                Op::Case | Op::Or | Op::Let(_) => Some(part.clone()),
                _ if !may_lead && is_found_by_seek(part, definitions) => None,
                _ => {
                    let (groups, on, value) = aggregate_join(part, definitions)?;
                    input.update(|it| it.join(JoinKind::Left, groups, on));
                    changed = true;
                    Some(value)
                }
            });
        }
    });
    changed
}

/// Moves a condition out of its inner join if it has an aggregate that would scan a table for each row.
/// With an index, it is better left to run for just the rows that the join gives.
fn lift_scanning_conditions(relation: &mut Relation, definitions: &Definitions) -> bool {
    let mut changed = false;
    for input in &mut relation.inputs {
        changed |= with_stack(|| lift_scanning_conditions(input, definitions));
    }
    let RelationOp::Join(JoinKind::Inner, on) = &mut relation.op else { return changed };
    let scans = |it: &mut Expr| it.contains(&mut |part| is_scanning_aggregate(part, definitions));
    let lifted: Vec<Expr> = on.extract_if(.., scans).collect();
    if lifted.is_empty() {
        return changed;
    }
    relation.update(|it| it.filter(lifted));
    true
}

/// Whether `expr` is a correlated aggregate, and no index begins with a column that it is correlated by.
fn is_scanning_aggregate(expr: &Expr, definitions: &Definitions) -> bool {
    let Op::Scalar(id, _) = expr.op else { return false };
    let Subquery { body, parameters, .. } = &definitions.subqueries[id.index];
    let (parameters, mut correlated): (ColumnSet, _) =
        (parameters.iter().copied().collect(), ColumnSet::new());
    body.relation.walk(&mut |op| {
        let conditions = op.exprs().into_iter().filter(|it| it.reads_any(&parameters));
        conditions.for_each(|it| it.collect_columns(&mut correlated));
    });
    let mut is_indexed = false;
    body.relation.walk(&mut |op| {
        if let RelationOp::Table(table) = op {
            is_indexed |= table.paths.iter().any(|path| path.parts[0].value.reads_any(&correlated));
        }
    });
    matches!(body.relation.op, RelationOp::Aggregate(_)) && !correlated.is_empty() && !is_indexed
}

fn existence_joins(relation: &Relation) -> usize {
    let mut count = 0;
    relation.walk(&mut |op| {
        count += usize::from(matches!(op, RelationOp::Join(JoinKind::Semi | JoinKind::Anti, _)));
    });
    count
}

/// A join may change the order of its rows.
fn has_order_to_keep(mut relation: &Relation) -> bool {
    loop {
        match relation.op {
            RelationOp::Sort(_)
            | RelationOp::Window(_)
            | RelationOp::Recursive(_)
            | RelationOp::Limit(_) => return true,
            RelationOp::Filter(_) | RelationOp::Compute(_) | RelationOp::Distinct(_) => {
                relation = &relation.inputs[0]
            }
            _ => return false,
        }
    }
}

fn existence_join(
    condition: &Expr,
    outer: &Relation,
    definitions: &Definitions,
) -> Option<(JoinKind, Relation, Vec<Expr>)> {
    let (kind, test) = match condition.op {
        Op::Not => (JoinKind::Anti, &condition.operands[0]),
        _ => (JoinKind::Semi, condition),
    };
    let comparisons = match &test.op {
        Op::Exists(_) if !test.operands.is_empty() => &[][..],
        Op::InSubquery(_, comparisons) => comparisons,
        _ => return None,
    };
    let (subjects, arguments) = test.operands.split_at(comparisons.len());
    // A search for the nearest neighbours among some rows, say, is not a join with those rows.
    let takes_list = |op: &RelationOp| matches!(op, RelationOp::Virtual(used) if used.table.traits.is_applications && used.restriction(condition).is_some());
    let subquery = movable(test, definitions).filter(|_| outer.count(takes_list) == 0)?;
    let Projection { mut relation, values } = subquery.body.clone();
    let mut on = correlated_conditions(&mut relation, subquery)?;
    let mut matches = Vec::new();
    for ((subject, mut value), &comparison) in subjects.iter().zip(values).zip(comparisons) {
        let is_certain =
            |side: &Relation, it: &Expr| it.as_column().is_some_and(|it| side.is_never_null(it));
        let may_be_null = !is_certain(outer, subject) || !is_certain(&relation, &value);
        supply(&mut value, subquery, arguments);
        let equality = subject.clone().compare(CompareOp::Eq, comparison, value);
        matches.push(match kind {
            // The set is hashed once, with its NULLs noted, which is all that a join could do.
            JoinKind::Anti if may_be_null && on.is_empty() => return None,
            JoinKind::Anti if may_be_null => equality.under(Op::Is(false)).under(Op::Not),
            _ => equality,
        });
    }
    on.iter_mut().for_each(|condition| supply(condition, subquery, arguments));
    on.append(&mut matches);
    Some((kind, relation, on))
}

/// Whether `expr` is a subquery for a `min` or `max` that an index may give, and so may read one row
/// where a group would be read whole.
fn is_found_by_seek(expr: &Expr, definitions: &Definitions) -> bool {
    let Some(subquery) = expr.op.subquery() else { return false };
    let Relation { op, inputs } = &definitions.subqueries[subquery.index].body.relation;
    let RelationOp::Aggregate(aggregation) = op else { return false };
    (aggregation.calls.iter())
        .all(|(_, call)| call.is_min_or_max() && inputs[0].may_be_ordered_by(&call.arguments[0]))
}

/// The groups, the conditions that find a row's group, and the subquery's value in terms of it.
fn aggregate_join(
    expr: &Expr,
    definitions: &mut Definitions,
) -> Option<(Relation, Vec<Expr>, Expr)> {
    let Op::Scalar(..) = expr.op else { return None };
    let subquery = movable(expr, definitions)
        .filter(|it| matches!(it.body.relation.op, RelationOp::Aggregate(_)))?
        .clone();
    let Projection { relation: Relation { op, mut inputs }, mut values } = subquery.body.clone();
    let RelationOp::Aggregate(mut aggregation) = op else { return None };
    let parameters: ColumnSet = subquery.parameters.iter().copied().collect();
    if !aggregation.keys.is_empty()
        || aggregation
            .calls
            .iter()
            .flat_map(|(_, it)| it.exprs())
            .any(|it| it.reads_any(&parameters))
    {
        return None;
    }
    let mut value = values.pop()?;
    for (id, call) in &mut aggregation.calls {
        let or_else =
            |of_no_rows: Value| Expr::new(Op::Coalesce, vec![(*id).into(), of_no_rows.into()]);
        let completed = match call.kind()? {
            AggregateKind::Count => or_else(Value::Integer(0)),
            AggregateKind::Total => or_else(Value::Real(0.0)),
            AggregateKind::Sum => {
                call.function = AggregateFunction::UncheckedSum;
                let operands = [*id].into_iter().chain(subquery.parameters.iter().copied());
                Expr::new(Op::CheckSum, operands.map(Expr::from).collect())
            }
            AggregateKind::Other => return None,
            _ => continue,
        };
        value.substitute(&|column| (column == *id).then_some(&completed));
    }
    let mut input = inputs.remove(0);
    let inner_columns = input.columns();
    let mut on = Vec::new();
    for condition in correlated_conditions(&mut input, &subquery)? {
        let (inner, op, how, outer) = condition.orientations().find(|(inner, op, _, outer)| {
            matches!(op, CompareOp::Eq | CompareOp::Is)
                && !inner.reads_any(&parameters)
                && !outer.reads_any(&inner_columns)
        })?;
        let is_as_compared = how.leaves_unchanged(definitions.stored_as(inner));
        let key = if is_as_compared { inner.clone() } else { how.convert(inner.clone()) };
        let id = definitions.add_copy_of(&key);
        aggregation.keys.push((id, GroupKey { value: key, collation: how.collation }));
        on.push(Expr::from(id).compare(op, how, outer.clone()));
    }
    on.iter_mut().chain([&mut value]).for_each(|it| supply(it, &subquery, &expr.operands));
    (!on.is_empty()).then(|| (input.under(RelationOp::Aggregate(aggregation)), on, value))
}

/// The subquery of `expr`, unless copying it or running it a different number of times could change
/// the result.
fn movable<'a>(expr: &Expr, definitions: &'a Definitions) -> Option<&'a Subquery> {
    let subquery = &definitions.subqueries[expr.op.subquery()?.index];
    let is_movable = !subquery.shared
        && !subquery.body.is_volatile()
        && expr.operands.iter().all(Expr::is_repeatable);
    // As a join it would also read rows that no outer row leads to, and must not fail on those.
    let can_fail = Expr::has_fallible_call;
    let mut is_safe = !subquery.body.values.iter().any(can_fail);
    subquery.body.relation.walk(&mut |op| is_safe &= !op.exprs().into_iter().any(can_fail));
    (is_movable && (is_safe || subquery.parameters.is_empty())).then_some(subquery)
}

fn supply(expr: &mut Expr, subquery: &Subquery, arguments: &[Expr]) {
    expr.substitute(&|column| {
        Some(&arguments[subquery.parameters.iter().position(|it| *it == column)?])
    });
}

/// Takes out the conditions that read the parameters, if nothing else in `relation` does.
fn correlated_conditions(relation: &mut Relation, subquery: &Subquery) -> Option<Vec<Expr>> {
    let mut taken = Vec::new();
    take_correlated(relation, &subquery.parameters.iter().copied().collect(), &mut taken);
    relation.variables(&[]).is_empty().then_some(taken)
}

fn take_correlated(relation: &mut Relation, parameters: &ColumnSet, taken: &mut Vec<Expr>) {
    let open_inputs = match &mut relation.op {
        RelationOp::Filter(conditions) | RelationOp::Join(JoinKind::Inner, conditions) => {
            taken.extend(conditions.extract_if(.., |it| it.reads_any(parameters)));
            relation.inputs.len()
        }
        RelationOp::Join(JoinKind::Left | JoinKind::Semi | JoinKind::Anti, _)
        | RelationOp::Compute(_) => 1,
        _ => 0,
    };
    for input in &mut relation.inputs[..open_inputs] {
        with_stack(|| take_correlated(input, parameters, taken));
    }
}
