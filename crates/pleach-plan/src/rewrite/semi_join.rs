//! Under `DISTINCT`, a join that gives no column only says which rows have a match.
//!
//! An inner join then becomes a semi join, which stops at a row's first match and repeats no row. A
//! left join is dropped. The same holds under aggregates that repeated rows do not change.

use super::push_down;
use crate::logical::{
    AggregateCall, Aggregation, ColumnSet, CompareOp, Definitions, Dependencies, Expr, JoinKind,
    Projection, Relation, RelationOp, columns_of,
};
use crate::with_stack;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Duplicates {
    Counted,
    Ignored,
}

pub(super) fn from_filtering_joins(query: &mut Projection, definitions: &Definitions) {
    let (mut has_join, mut has_set) = (false, false);
    query.relation.walk(&mut |op| {
        has_join |= matches!(op, RelationOp::Join(..));
        has_set |= ignores_duplicates(op);
    });
    if has_join && has_set {
        let mut read = columns_of(&query.values);
        visit(&mut query.relation, Duplicates::Counted, &mut read, definitions);
    }
}

/// A lone `min` or `max` is left out, since the planner reads that from any side of a join.
fn ignores_duplicates(op: &RelationOp) -> bool {
    match op {
        RelationOp::Distinct(_) => true,
        RelationOp::Aggregate(Aggregation { keys, calls }) => {
            let is_unchanged =
                |call: &AggregateCall| call.distinct || call.is_min_or_max() || call.picks_a_row();
            calls.iter().all(|(_, call)| is_unchanged(call))
                && (!keys.is_empty() || calls.iter().any(|(_, call)| call.distinct))
        }
        _ => false,
    }
}

/// `read` has the columns that the operators above read.
fn visit(
    relation: &mut Relation,
    duplicates: Duplicates,
    read: &mut ColumnSet,
    definitions: &Definitions,
) {
    match relation.op {
        _ if duplicates == Duplicates::Counted => {}
        RelationOp::Join(JoinKind::Left, _) if relation.inputs[1].columns().is_disjoint(read) => {
            relation.remove_op();
            return with_stack(|| visit(relation, duplicates, read, definitions));
        }
        RelationOp::Join(JoinKind::Inner, _) => {
            if let Some(converted) = InnerJoin::of(relation).with_semi_joins(read, definitions) {
                *relation = converted;
            }
        }
        _ => {}
    }
    relation.op.exprs().into_iter().for_each(|expr| expr.collect_columns(read));
    let below = match relation.op {
        RelationOp::Filter(_) | RelationOp::Compute(_) | RelationOp::Join(..) => duplicates,
        ref op if ignores_duplicates(op) && !relation.is_volatile() => Duplicates::Ignored,
        _ => Duplicates::Counted,
    };
    // The right side of a join goes first, since a table function there reads the left.
    for input in relation.inputs.iter_mut().rev() {
        with_stack(|| visit(input, below, read, definitions));
    }
}

/// Adjacent inner joins, taken apart.
#[derive(Default)]
struct InnerJoin<'a> {
    units: Vec<&'a Relation>,
    conditions: Vec<&'a Expr>,
}

impl<'a> InnerJoin<'a> {
    fn of(relation: &'a Relation) -> InnerJoin<'a> {
        let (mut join, mut pending) = (InnerJoin::default(), vec![relation]);
        while let Some(relation) = pending.pop() {
            match &relation.op {
                RelationOp::Join(JoinKind::Inner, on) => {
                    join.conditions.splice(..0, on);
                    pending.extend(relation.inputs.iter().rev());
                }
                _ => join.units.push(relation),
            }
        }
        join
    }

    /// The same rows but for their repeats, if some of the units only filter the others.
    fn with_semi_joins(mut self, read: &ColumnSet, definitions: &Definitions) -> Option<Relation> {
        // The first unit stays, so that the rows of small tables keep the order that is expected.
        let mut unread: Vec<&Relation> =
            self.units[1..].iter().copied().filter(|it| it.columns().is_disjoint(read)).collect();
        let is_function = |op: &RelationOp| matches!(op, RelationOp::Virtual(_));
        if unread.is_empty() || self.units.iter().any(|unit| unit.count(is_function) > 0) {
            return None;
        }
        let mut semi_joins = Vec::new();
        while !unread.is_empty() {
            let (mut group, columns) = self.linked_group(&mut unread);
            let outside: Vec<ColumnSet> = (self.units.iter().map(|unit| unit.columns()))
                .filter(|own| own.is_disjoint(&columns))
                .collect();
            let is_link = |it: &mut &Expr| outside.iter().any(|own| it.reads_any(own));
            let on: Vec<Expr> = group.conditions.extract_if(.., is_link).cloned().collect();
            // Only then can the planner still begin with either side.
            let partners = outside.iter().filter(|own| on.iter().any(|it| it.reads_any(own)));
            if partners.count() != 1
                || !on.iter().all(|it| is_equality_across(it, &columns))
                || group.conditions.iter().copied().chain(&on).any(Expr::has_fallible_call)
            {
                continue;
            }
            let inner = group.rebuilt();
            if !Dependencies::has_one_match(&inner, &on, definitions) {
                self.units.retain(|unit| !group.units.iter().any(|it| std::ptr::eq(*it, *unit)));
                self.conditions.retain(|condition| !condition.reads_any(&columns));
                semi_joins.push((inner, on));
            }
        }
        let semi_join = |outer: Relation, (inner, on)| outer.join(JoinKind::Semi, inner, on);
        (!semi_joins.is_empty()).then(|| semi_joins.into_iter().fold(self.rebuilt(), semi_join))
    }

    /// Takes the first of `unread` and those that are joined to it. Gives them with every condition
    /// that reads them, and their columns.
    fn linked_group(&self, unread: &mut Vec<&'a Relation>) -> (InnerJoin<'a>, ColumnSet) {
        let (mut group, mut columns) = (InnerJoin::default(), ColumnSet::new());
        let mut next = Some(0);
        while let Some(place) = next {
            group.units.push(unread.remove(place));
            columns.extend(group.units[group.units.len() - 1].columns());
            group.conditions = self.conditions.clone();
            group.conditions.retain(|condition| condition.reads_any(&columns));
            let linked = columns_of(group.conditions.iter().copied());
            next = unread.iter().position(|unit| !unit.columns().is_disjoint(&linked));
        }
        (group, columns)
    }

    fn rebuilt(&self) -> Relation {
        let units = self.units.iter().copied().cloned();
        let joined = units.reduce(|left, right| left.join(JoinKind::Inner, right, Vec::new()));
        push_down(joined.unwrap_or_default(), self.conditions.iter().copied().cloned().collect())
    }
}

/// Whether `condition` equates a value of `columns` alone with a value of others.
fn is_equality_across(condition: &Expr, columns: &ColumnSet) -> bool {
    condition.orientations().any(|(inner, op, _, outer)| {
        op == CompareOp::Eq
            && inner.is_repeatable()
            && inner.columns().is_subset(columns)
            && !outer.reads_any(columns)
    })
}
