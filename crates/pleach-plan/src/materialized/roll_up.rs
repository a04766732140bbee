//! Answers a grouping from the groups of a view: as they are if they are the same, and else by merging them.

use std::sync::Arc;

use super::join_block::JoinBlock;
use super::matching::Pairing;
use super::spelling::overlooks_spelling;
use super::{Cell, Grouping};
use crate::logical::{
    AggregateCall, AggregateFunction, Aggregation, ColumnId, Definitions, Expr, GroupKey, Op,
    Phase, Relation, RelationOp, SortKey, TableUse,
};
use crate::with_stack;

/// The groups of a view, in terms of a query.
pub(super) struct StoredGroups<'a> {
    grouping: &'a Grouping,
    rows: &'a Arc<TableUse>,
    pairing: &'a Pairing<'a>,
    /// Each cell, with the column that has it. The keys come first.
    cells: Vec<(Cell, ColumnId)>,
    keys: Vec<GroupKey>,
    /// The values that are the very same in all rows of a group.
    shared: Vec<(Expr, ColumnId)>,
}

impl<'a> StoredGroups<'a> {
    pub fn new(grouping: &'a Grouping, rows: &'a Arc<TableUse>, pairing: &'a Pairing<'a>) -> Self {
        let translated = |it: &Expr| pairing.translated(it);
        let cells =
            grouping.cells.iter().map(|it| (it.cell.map(translated), rows.columns[it.place]));
        let cells: Vec<_> = cells.collect();
        let shared = cells.iter().enumerate().filter_map(|(place, (cell, id))| match cell {
            Cell::Shared(value) if !grouping.ambiguous_keys.contains(&place) => {
                Some((value.clone(), *id))
            }
            _ => None,
        });
        let keys = grouping.keys.iter().map(|it| GroupKey { value: translated(&it.value), ..*it });
        StoredGroups {
            grouping,
            rows,
            pairing,
            keys: keys.collect(),
            shared: shared.collect(),
            cells,
        }
    }

    pub fn answer(
        &self,
        block: &JoinBlock,
        aggregation: &Aggregation,
        definitions: &Definitions,
    ) -> Option<Relation> {
        let is_alone = block.others.is_empty() && block.tables.len() == self.pairing.tables.len();
        // The one row of a view without `GROUP BY` may stand for no rows at all.
        if self.grouping.is_whole && !(is_alone && aggregation.keys.is_empty())
            || block.others.iter().any(|it| !it.variables(&[]).is_disjoint(&self.pairing.covered))
        {
            return None;
        }
        let conditions = self.pairing.residual.iter().map(|it| self.condition(it, definitions));
        let input = self.pairing.rejoined(self.rows, block, conditions.collect::<Option<_>>()?);
        let keys = aggregation.keys.iter().map(|(id, key)| Some((*id, self.key(key)?)));
        let keys: Vec<_> = keys.collect::<Option<_>>()?;
        let is_kept = |(key, (_, id)): (&GroupKey, &(Cell, ColumnId))| {
            keys.iter()
                .any(|(_, it)| (it.value.as_column(), it.collation) == (Some(*id), key.collation))
        };
        let are_same_groups = match self.grouping.is_whole {
            true => self.pairing.residual.is_empty(),
            false => is_alone && self.keys.iter().zip(&self.cells).all(is_kept),
        };
        let calls = || aggregation.calls.iter();
        let results =
            calls().map(|(id, call)| Some((*id, self.result(call)?))).collect::<Option<Vec<_>>>();
        let Some(results) = results.filter(|_| are_same_groups) else {
            let calls = calls()
                .map(|(id, call)| Some((*id, self.merging(call)?)))
                .collect::<Option<_>>()?;
            return Some(input.under(RelationOp::Aggregate(Aggregation { keys, calls })));
        };
        let order: Vec<_> = keys
            .iter()
            .map(|(id, key)| SortKey { value: (*id).into(), ..key.ascending() })
            .collect();
        let groups = input
            .compute(keys.into_iter().map(|(id, key)| (id, key.value)).chain(results).collect());
        Some(if order.is_empty() { groups } else { groups.under(RelationOp::Sort(order)) })
    }

    fn restated(&self, expr: &Expr) -> Option<Expr> {
        self.pairing.restated(expr, &self.shared)
    }

    /// A condition that holds for all rows of a group or for none.
    fn condition(&self, condition: &Expr, definitions: &Definitions) -> Option<Expr> {
        let operand = |operand: &Expr| {
            let value = self.pairing.canonical(operand);
            let is_alike = |key: &GroupKey| match condition.op {
                Op::Compare(_, how) | Op::InList(how) => overlooks_spelling(how, key, definitions),
                _ => condition.op == Op::IsNull,
            };
            match self.keys.iter().position(|key| key.value == value && is_alike(key)) {
                Some(place) => Some(self.cells[place].1.into()),
                None if matches!(condition.op, Op::And | Op::Or | Op::Not) => {
                    with_stack(|| self.condition(operand, definitions))
                }
                None => self.restated(operand),
            }
        };
        self.restated(condition).or_else(|| {
            let operands = condition.operands.iter().map(operand).collect::<Option<Vec<_>>>()?;
            (!operands.is_empty()).then(|| Expr::new(condition.op.clone(), operands))
        })
    }

    fn key(&self, key: &GroupKey) -> Option<GroupKey> {
        let wanted = GroupKey { value: self.pairing.canonical(&key.value), ..*key };
        let stored =
            self.keys.iter().position(|it| *it == wanted).map(|it| self.cells[it].1.into());
        Some(GroupKey { value: stored.or_else(|| self.restated(&key.value))?, ..*key })
    }

    fn cell_of(&self, call: &AggregateCall) -> Option<Cell> {
        Some(Cell::of(call).ok()?.map(|it| self.pairing.canonical(it)))
    }

    /// The value of a cell in one stored group.
    fn value(&self, cell: &Cell) -> Option<Expr> {
        let stored = self.cells.iter().find(|it| it.0 == *cell).map(|it| it.1.into());
        match cell {
            Cell::Picked(value, _) if !self.grouping.is_whole => {
                stored.or_else(|| self.restated(value))
            }
            _ => stored,
        }
    }

    /// The result of `call` for one stored group.
    fn result(&self, call: &AggregateCall) -> Option<Expr> {
        let value = self.value(&self.cell_of(call)?)?;
        let may_overflow = self
            .grouping
            .fallible_sums
            .iter()
            .any(|&it| value.as_column() == Some(self.rows.columns[it]));
        Some(if may_overflow { value.under(Op::CheckSum) } else { value })
    }

    /// The call that gives the result of `call` from several stored groups.
    fn merging(&self, call: &AggregateCall) -> Option<AggregateCall> {
        let over = |function, arguments| AggregateCall {
            collation: call.collation,
            ..AggregateCall::plain(function, arguments)
        };
        let (same, merged) = (
            call.function.clone(),
            AggregateFunction::Phased(Phase::Final, Box::new(call.function.clone())),
        );
        if call.distinct {
            // Whether a value comes once for each row or once for each group is then all the same.
            let is_plain =
                call.filter.is_none() && !call.observes_order() && !self.grouping.is_whole;
            let arguments =
                call.arguments.iter().map(|it| self.restated(it)).collect::<Option<_>>()?;
            return is_plain.then(|| AggregateCall { distinct: true, ..over(same, arguments) });
        }
        let cell = self.cell_of(call)?;
        Some(match &cell {
            Cell::Summary(_, value) => over(
                merged,
                vec![self.value(&Cell::ExactSum(value.clone()))?.under(Op::PartialSum)],
            ),
            Cell::Picked(_, Some(by)) if call.picks_a_row() => {
                over(same, vec![self.value(&by.cell())?, self.value(&cell)?])
            }
            Cell::Picked(..) => over(same, vec![self.value(&cell)?]),
            _ => over(merged, vec![self.value(&cell)?]),
        })
    }
}
