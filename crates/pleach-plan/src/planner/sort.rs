//! `ORDER BY` and `LIMIT`.

use super::limit::Outlook;
use super::{Demand, Planner, cost};
use crate::logical::{Relation, SortKey};
use crate::physical::{Plan, PlanOp, Sort};
use crate::{Result, Technique};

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
        let given = demand.order.iter().zip(keys).take_while(|(wanted, key)| wanted == key).count();
        let sorted = if demand.only_grouped && given < demand.order.len() { 0 } else { given };
        let limit = demand.limit.filter(|_| sorted == demand.order.len());
        let is_top = self.has(Technique::TopN) && limit.is_some_and(|limit| limit <= LARGEST_TOP);
        let row_cost = |rows| if is_top { cost::TOP_N_ROW } else { cost::sort_row(rows) };
        let columns = demand.and_columns_of(keys.iter().map(|key| &key.value)).columns;
        let order_worth = row_cost(LARGEST_TOP) + columns.len() as f64 * cost::VALUE;
        // A constant key needs no sort, unless evaluating it can raise an error.
        let is_avoidable = |key: &&SortKey| !key.value.is_constant() || key.value.cannot_fail();
        let order = keys.iter().take_while(is_avoidable).cloned().collect::<Vec<_>>();
        let limit = limit.filter(|_| order.len() == keys.len());
        let below = Demand { columns, order, only_grouped: false, order_worth, limit };
        let plan = self.plan(input, &outlook.applied_to(below))?;
        if plan.sorted >= keys.len() {
            return Ok(Plan { sorted, ..plan });
        }
        let (rows, presorted) = (plan.estimate.rows, plan.sorted);
        let estimate = match presorted {
            0 => plan.estimate.gathered(cost::SETUP + rows * row_cost(rows), rows),
            _ => plan.estimate.streamed(rows * cost::sort_row(rows.sqrt()), rows),
        };
        Ok(Plan {
            sorted,
            ..plan
                .under(PlanOp::Sort(Sort { keys: keys.to_vec(), presorted, limit: None }), estimate)
        })
    }
}
