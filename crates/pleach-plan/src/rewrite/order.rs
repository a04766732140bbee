//! Decides where the order of rows matters.
//!
//! A sort whose order cannot affect the result is removed. Groups whose order can are sorted by
//! their keys: SQL does not promise that, but SQLite does it, and programs rely on it.

use crate::logical::{Aggregation, Definitions, Expr, Relation, RelationOp, SortKey, Usage};
use crate::with_stack;
use pleach_value::{Collation, Value};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Order {
    Observed,
    Ignored,
}

pub(super) fn settle(relation: &mut Relation, usage: Usage, definitions: &mut Definitions) {
    if matches!(usage, Usage::Rows | Usage::FirstRow) {
        return visit(relation, Order::Observed, definitions);
    }
    while changes_nothing(&relation.op, usage) {
        relation.remove_op();
    }
    let is_sort = matches!(relation.op, RelationOp::Sort(_));
    visit(relation, if is_sort { Order::Observed } else { Order::Ignored }, definitions);
}

/// Whether `EXISTS` or `IN` gets the same answer without this operator.
fn changes_nothing(op: &RelationOp, usage: Usage) -> bool {
    match op {
        // Under `IN`, SQLite computes the keys, and so meets their errors.
        RelationOp::Sort(keys) => {
            usage == Usage::Existence || keys.iter().all(|key| key.value.cannot_fail())
        }
        RelationOp::Distinct(keys) => {
            usage == Usage::Existence || keys.iter().all(|it| it.collation == Collation::Binary)
        }
        RelationOp::Limit(limit) if usage == Usage::Existence && limit.offset.is_none() => {
            matches!(limit.count.as_literal(), Some(Value::Integer(1..)))
        }
        _ => false,
    }
}

fn visit(relation: &mut Relation, order: Order, definitions: &mut Definitions) {
    let below = match &mut relation.op {
        RelationOp::Sort(_) if order == Order::Ignored => {
            relation.remove_op();
            return visit(relation, order, definitions);
        }
        RelationOp::Sort(keys) => {
            keys.extend(tie_breakers(&relation.inputs[0], keys));
            Order::Ignored
        }
        RelationOp::Aggregate(aggregation)
            if order == Order::Observed && !aggregation.keys.is_empty() =>
        {
            relation.update(|it| it.under(RelationOp::Sort(Vec::new())));
            return visit(relation, order, definitions);
        }
        RelationOp::Aggregate(aggregation)
            if aggregation.calls.iter().any(|(_, it)| it.observes_order()) =>
        {
            Order::Observed
        }
        RelationOp::Aggregate(_) => Order::Ignored,
        RelationOp::Window(window) if order == Order::Ignored && window.has_only_totals() => {
            let copies = window.partition.iter().map(|key| definitions.add_copy_of(&key.value));
            window.group_columns = Some(copies.collect());
            Order::Observed
        }
        RelationOp::Limit(_) | RelationOp::Window(_) | RelationOp::Recursive(_) => Order::Observed,
        RelationOp::Join(..) => Order::Ignored,
        _ => order,
    };
    relation.inputs.iter_mut().for_each(|input| with_stack(|| visit(input, below, definitions)));
}

/// The order that `input` would have had. A sort on `keys` keeps tied rows in that order.
fn tie_breakers(mut input: &Relation, keys: &[SortKey]) -> Vec<SortKey> {
    let mut order = loop {
        match &input.op {
            RelationOp::Filter(_) | RelationOp::Compute(_) => input = &input.inputs[0],
            RelationOp::Window(window) if window.has_only_totals() => input = &input.inputs[0],
            RelationOp::Aggregate(aggregation) => break group_order(aggregation),
            RelationOp::Sort(order) => {
                break order.iter().filter(|it| it.value.is_repeatable()).cloned().collect();
            }
            _ => return Vec::new(),
        }
    };
    order.retain(|new| {
        !keys.iter().any(|key| key.value == new.value && key.collation == new.collation)
    });
    order
}

fn group_order(aggregation: &Aggregation) -> Vec<SortKey> {
    aggregation
        .keys
        .iter()
        .map(|(id, key)| SortKey { value: Expr::from(*id), ..key.ascending() })
        .collect()
}
