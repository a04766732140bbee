//! Puts a filter or a sort over a plan, at its price.

use pleach_plan::logical::{Expr, SortKey};
use pleach_plan::physical::{Plan, PlanOp, Sort};

use super::cost;

pub(super) trait Priced {
    /// This plan under `conditions`, which this share of its rows meet.
    fn filtered(self, conditions: Vec<Expr>, selectivity: f64) -> Plan;

    /// This plan in the order of `keys`, the leading [`Plan::sorted`] of which it gives already.
    /// `row_cost` is the cost for each row of sorting so many.
    fn sorted_by(self, keys: &[SortKey], row_cost: impl Fn(f64) -> f64) -> Plan;
}

impl Priced for Plan {
    fn filtered(self, conditions: Vec<Expr>, selectivity: f64) -> Plan {
        if conditions.is_empty() {
            return self;
        }
        let rows = self.estimate.rows;
        let checks = rows * cost::CONDITION * conditions.len() as f64
            + cost::costly_checks(&conditions, rows, rows * selectivity);
        let estimate = self.estimate.streamed(checks, rows * selectivity);
        self.under(PlanOp::Filter(conditions), estimate)
    }

    fn sorted_by(self, keys: &[SortKey], row_cost: impl Fn(f64) -> f64) -> Plan {
        let (rows, presorted) = (self.estimate.rows, self.sorted);
        let estimate = match presorted {
            _ if presorted >= keys.len() => return self,
            0 => self.estimate.gathered(cost::SETUP + rows * row_cost(rows), rows),
            _ => self.estimate.streamed(rows * cost::sort_row(rows.sqrt()), rows),
        };
        let sort = Sort { keys: keys.to_vec(), presorted, limit: None, ends_ranges: false };
        Plan { sorted: keys.len(), ..self.under(PlanOp::Sort(sort), estimate) }
    }
}
