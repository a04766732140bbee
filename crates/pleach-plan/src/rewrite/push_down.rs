//! Moves each condition as near to the tables as it can go.

use pleach_value::Collation;

use super::normalize;
use crate::logical::{
    Aggregation, ColumnId, ColumnSet, Expr, GroupKey, JoinKind, Op, Relation, RelationOp,
};
use crate::with_stack;

/// `relation` filtered by `conditions`, with those and its own pushed down.
pub fn push_down(relation: Relation, conditions: Vec<Expr>) -> Relation {
    let (staying, moving) = conditions.into_iter().partition(Expr::is_volatile);
    with_stack(|| through(relation, moving)).filter(staying)
}

fn through(mut relation: Relation, mut conditions: Vec<Expr>) -> Relation {
    let below: Vec<Vec<Expr>> = match &mut relation.op {
        RelationOp::Filter(own) => {
            conditions.retain(|condition| !own.contains(condition));
            own.append(&mut conditions);
            return push_down(relation.inputs.remove(0), std::mem::take(own));
        }
        RelationOp::Sort(_) => vec![std::mem::take(&mut conditions)],
        RelationOp::Compute(columns) => {
            vec![take_unless_reading(&mut conditions, &columns.iter().map(|(id, _)| *id).collect())]
        }
        RelationOp::Distinct(keys) => {
            let keys = keys.iter().map(|key| (&key.value, key.collation));
            vec![take_unless_reading(
                &mut conditions,
                &all_but_keys(relation.inputs[0].columns(), keys),
            )]
        }
        RelationOp::Window(window) => {
            let mut columns = relation.inputs[0].columns();
            columns.extend(window.calls.iter().map(|(id, _)| id));
            let keys = window.partition.iter().map(|key| (&key.value, key.collation));
            vec![take_unless_reading(&mut conditions, &all_but_keys(columns, keys))]
        }
        RelationOp::Aggregate(aggregation) if !aggregation.keys.is_empty() => {
            let moving = conditions.extract_if(.., |it| holds_for_whole_groups(it, aggregation));
            let keys = aggregation.keys.iter().map(|(id, key)| (*id, &key.value));
            vec![restated(moving.collect(), keys.collect())]
        }
        RelationOp::UnionAll(values) if values.rows.iter().flatten().all(Expr::is_repeatable) => {
            let moving: Vec<Expr> =
                conditions.extract_if(.., |it| may_enter(it, &values.columns)).collect();
            let rows = values.rows.iter();
            rows.map(|row| {
                restated(moving.clone(), values.columns.iter().copied().zip(row).collect())
            })
            .collect()
        }
        RelationOp::Join(kind, on) => {
            let sides = [relation.inputs[0].columns(), relation.inputs[1].columns()];
            distribute(*kind, on, &mut conditions, &sides).into()
        }
        _ => Vec::new(),
    };
    let mut below = below.into_iter();
    for input in &mut relation.inputs {
        input.update(|it| push_down(it, below.next().unwrap_or_default()));
    }
    relation.filter(conditions)
}

/// Whether a condition on the `columns` of a union or a grouping should be checked on its input. A
/// subquery that reads them would run more often there. One that is the whole condition becomes a join,
/// and the planner then weighs looking up its values in the input.
fn may_enter(condition: &Expr, columns: &[ColumnId]) -> bool {
    let test = if condition.op == Op::Not { &condition.operands[0] } else { condition };
    let mut is_own = |it: &Expr| it.as_column().is_some_and(|column| columns.contains(&column));
    !matches!(test.op, Op::InSubquery(..) | Op::Exists(_))
        && !condition.contains(&mut |part| {
            let arguments = match &part.op {
                Op::InSubquery(_, compared) => &part.operands[compared.len()..],
                Op::Scalar(..) | Op::Exists(_) => &part.operands,
                _ => &[],
            };
            arguments.iter().any(|argument| argument.contains(&mut is_own))
        })
}

/// Whether `condition` holds for all rows of a group or for none, and should be checked on those.
fn holds_for_whole_groups(condition: &Expr, Aggregation { keys, calls }: &Aggregation) -> bool {
    let reads = |expr: &Expr, id| expr.contains(&mut |part| part.as_column() == Some(id));
    // The rows of a group may spell a key differently, which only its own collation overlooks.
    let is_alike = |id, key: &GroupKey| {
        let (Op::Compare(_, how) | Op::InList(how)) = condition.op else { return false };
        let mut operands = condition.operands.iter().filter(|it| reads(it, id));
        how.collation == key.collation && operands.all(|it| it.as_column().is_some())
    };
    let is_usable = |(id, key): &(ColumnId, GroupKey)| {
        key.value.is_repeatable() && (key.collation == Collation::Binary || is_alike(*id, key))
    };
    !calls.iter().any(|(id, _)| reads(condition, *id))
        && keys.iter().filter(|(id, _)| reads(condition, *id)).all(is_usable)
        && may_enter(condition, &keys.iter().map(|(id, _)| *id).collect::<Vec<_>>())
}

/// Takes the conditions that go to the left and to the right of a join.
fn distribute(
    kind: JoinKind,
    on: &mut Vec<Expr>,
    above: &mut Vec<Expr>,
    [left, right]: &[ColumnSet; 2],
) -> [Vec<Expr>; 2] {
    match kind {
        JoinKind::Inner => {
            on.append(above);
            let mut sides = [take_unless_reading(on, right), take_unless_reading(on, left)];
            sides[0].extend(on.iter().flat_map(|it| implied_without(it, right)));
            sides[1].extend(on.iter().flat_map(|it| implied_without(it, left)));
            sides
        }
        JoinKind::Semi => {
            above.append(&mut take_unless_reading(on, right));
            [std::mem::take(above), take_unless_reading(on, left)]
        }
        JoinKind::Left | JoinKind::Anti => {
            [take_unless_reading(above, right), take_unless_reading(on, left)]
        }
        JoinKind::Full => Default::default(),
    }
}

/// What an `OR` across both sides of a join says of one side alone: from `(a = 1 AND b = 2) OR
/// (a = 3 AND b = 4)` follows `a = 1 OR a = 3`.
fn implied_without(condition: &Expr, other_side: &ColumnSet) -> Vec<Expr> {
    if condition.op != Op::Or {
        return Vec::new();
    }
    let branches = condition.operands.iter().map(|branch| {
        let terms = branch.terms(&Op::And).iter();
        Expr::all(
            terms.filter(|it| it.cannot_fail() && !it.reads_any(other_side)).cloned().collect(),
        )
    });
    normalize(vec![Expr::any(branches.collect())])
}

fn take_unless_reading(conditions: &mut Vec<Expr>, barred: &ColumnSet) -> Vec<Expr> {
    conditions.extract_if(.., |it| !it.reads_any(barred) && !it.is_volatile()).collect()
}

/// `columns` without the keys whose values are identical, not merely equal, in all rows of a group.
fn all_but_keys<'a>(
    mut columns: ColumnSet,
    keys: impl Iterator<Item = (&'a Expr, Collation)>,
) -> ColumnSet {
    for column in keys
        .filter(|(_, collation)| *collation == Collation::Binary)
        .filter_map(|(key, _)| key.as_column())
    {
        columns.remove(&column);
    }
    columns
}

fn restated(mut conditions: Vec<Expr>, values: Vec<(ColumnId, &Expr)>) -> Vec<Expr> {
    let value_of = |column| values.iter().find(|(id, _)| *id == column).map(|(_, value)| *value);
    conditions.iter_mut().for_each(|condition| condition.substitute(&value_of));
    normalize(conditions)
}
