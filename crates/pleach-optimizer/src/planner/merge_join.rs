//! The merge join of the first two units.

use std::rc::Rc;

use pleach_plan::logical::{Expr, GroupKey, JoinKind};
use pleach_plan::physical::Estimate;
use pleach_plan::{Result, Technique};
use pleach_value::Collation;

use super::graph::Unit;
use super::join_edge::JoinEdge;
use super::join_order::{JoinStep, Partial};
use super::join_search::{Choice, JoinSearch};
use super::{Demand, cost};

impl JoinSearch<'_, '_> {
    /// Two tables that can both be read in the order of the key, which is unique in the first.
    pub(super) fn merge_join(
        &mut self,
        link: &JoinEdge,
        before: &Partial,
        unit: usize,
    ) -> Result<Option<(Choice, Estimate, usize)>> {
        let units = [before.joined.trailing_zeros() as usize, unit].map(|it| &self.graph.units[it]);
        let (JoinStep::First(first), [key], Some(table), Some(_)) =
            (&before.step, &link.keys[..], units[0].table(), units[1].table())
        else {
            return Ok(None);
        };
        let stored_as = |side| self.planner.definitions.stored_as(side);
        let is_usable = self.planner.has(Technique::MergeJoin)
            // It may pass any number of inner rows before its first match, so it is no plan for a few rows.
            && self.share_read(0) == 1.0
            && Rc::ptr_eq(first, &self.alone[before.joined.trailing_zeros() as usize])
            && Rc::ptr_eq(&link.alone, &self.alone[unit])
            && !key.nulls_match
            && key.comparison.collation == Collation::Binary
            && [&key.left, &key.right]
                .into_iter()
                .all(|side| key.comparison.leaves_unchanged(stored_as(side)))
            && table.paths.iter().any(|it| {
                it.unique
                    && it.declared == 1
                    && it.filter.is_empty()
                    && it.parts[0].value == key.left
            });
        if !is_usable {
            return Ok(None);
        }
        let ascending = |value: &Expr| {
            GroupKey { value: value.clone(), collation: Collation::Binary }.ascending()
        };
        let mut plan = |unit: &Unit<'_>, value| {
            let demand = Demand {
                order: vec![ascending(value)],
                order_worth: cost::MOST_ROWS,
                ..self.unit_demand.clone()
            };
            self.planner.unit(unit, &[], &demand)
        };
        let sides = [plan(units[0], &key.left)?, plan(units[1], &key.right)?];
        let [left, right] = [sides[0].estimate, sides[1].estimate];
        let cost = cost::LEAST_SAVING
            + right.cost
            + (left.rows + right.rows) * cost::MERGE_STEP
            + left.rows * link.candidates * cost::PAIR;
        let wanted = self
            .demand
            .order
            .first()
            .filter(|_| !self.demand.only_grouped || self.demand.order.len() == 1)
            .filter(|_| self.share_read(1) == 1.0);
        let gives_order = wanted.is_some_and(|it| {
            *it == ascending(&key.left)
                || (link.kind == JoinKind::Inner && *it == ascending(&key.right))
        });
        let is_sorted = sides.iter().all(|side| side.sorted == 1);
        Ok(is_sorted.then(|| {
            (Choice::Merge(Box::new(sides)), left.streamed(cost, 0.0), usize::from(gives_order))
        }))
    }
}
