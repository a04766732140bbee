//! `ORDER BY` and `LIMIT`.

use pleach_plan::logical::{Relation, RelationOp, SortKey};
use pleach_plan::physical::Plan;
use pleach_plan::{Result, Technique};

use super::limit::Outlook;
use super::priced::Priced;
use super::{Demand, Planner, cost};

/// Up to this many rows, a top-N sort is cheaper than a full one.
pub(super) const LARGEST_TOP: f64 = 50_000.0;

impl Planner<'_> {
    pub(super) fn sort(
        &mut self,
        input: &Relation,
        keys: &[SortKey],
        demand: &Demand,
    ) -> Result<Plan> {
        self.sort_with(Outlook::Expected, input, keys, demand)
    }

    pub(super) fn sort_with(
        &mut self,
        outlook: Outlook,
        input: &Relation,
        keys: &[SortKey],
        demand: &Demand,
    ) -> Result<Plan> {
        let sorted = demand.given_by(keys);
        let limit = demand.limit.filter(|_| sorted == demand.order.len());
        let is_top = self.has(Technique::TopN) && limit.is_some_and(|limit| limit <= LARGEST_TOP);
        let row_cost = |rows| match limit.filter(|_| is_top) {
            Some(kept) => cost::top_n_row(kept, rows),
            None => cost::sort_row(rows),
        };
        let columns = demand.and_columns_of(keys.iter().map(|key| &key.value)).columns;
        let order_worth = row_cost(LARGEST_TOP) + columns.len() as f64 * cost::VALUE;
        // A constant key needs no sort, unless evaluating it can raise an error.
        let is_avoidable = |key: &&SortKey| !key.value.is_constant() || key.value.cannot_fail();
        let order = keys.iter().take_while(is_avoidable).cloned().collect::<Vec<_>>();
        let limit = limit.filter(|_| order.len() == keys.len());
        let below = Demand { columns, order, only_grouped: false, order_worth, limit };
        let plan = self.plan(input, &outlook.applied_to(below))?;
        Ok(Plan { sorted, ..plan.sorted_by(keys, row_cost) })
    }
}

impl Demand {
    /// How many of its keys rows have that are sorted by `keys`.
    pub(super) fn given_by(&self, keys: &[SortKey]) -> usize {
        let is_same =
            |(wanted, key): &(&SortKey, &SortKey)| wanted == key && !key.value.is_volatile();
        let given = self.order.iter().zip(keys).take_while(is_same).count();
        if self.only_grouped && given < self.order.len() { 0 } else { given }
    }

    /// How many of its keys the first rows of `relation` have.
    pub(super) fn given_by_first_rows(&self, relation: &Relation) -> usize {
        match &relation.op {
            RelationOp::Sort(keys) => self.given_by(keys),
            _ => 0,
        }
    }
}
