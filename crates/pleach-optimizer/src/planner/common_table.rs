//! A common table that has several uses.
//!
//! Each use either reads the rows that are stored for all, or runs the table's query again with its own
//! conditions, order and columns. It does that if it costs less than its share of storing the rows, so
//! all uses together cost at most twice what storing alone would.

use pleach_plan::Result;
use pleach_plan::logical::{
    ColumnId, Expr, Projection, Relation, RelationOp, SharedId, SharedTable, columns_of,
};
use pleach_plan::physical::{Estimate, Plan, PlanOp};
use pleach_plan::rewrite::{normalize, push_down};

use super::{Demand, Planner, cost};

/// A use's share of storing the rows must be this large to pay for planning the query again.
const LEAST_SHARE: f64 = 5.0 * cost::LEAST_SAVING;

impl Planner<'_> {
    /// A scan of the stored rows.
    pub(super) fn stored_rows(&mut self, id: SharedId, columns: &[ColumnId]) -> Result<Plan> {
        let rows = self.shared_rows(id)?;
        let startup = self.share_of_storing(id) / self.repeats;
        let cost = startup + rows * cost::VALUE * columns.len() as f64;
        let op = PlanOp::Shared(id, columns.to_vec());
        Ok(Plan::leaf(op, columns.iter().copied(), Estimate { rows, cost, startup }))
    }

    fn share_of_storing(&self, id: SharedId) -> f64 {
        self.shared[id.0].as_ref().map_or(0.0, |output| {
            let Estimate { rows, cost, .. } = output.plan.estimate;
            let copying = rows * (cost::ROW_COPY + output.values.len() as f64 * cost::VALUE);
            (cost + copying) / self.definitions.shared[id.0].uses as f64
        })
    }

    /// `stored`, which gives the rows of `source` that meet `conditions`. If `source` is a common table,
    /// its own query may be cheaper.
    pub(super) fn or_own_query(
        &mut self,
        stored: Plan,
        source: &Relation,
        conditions: &[Expr],
        demand: &Demand,
    ) -> Result<Plan> {
        let RelationOp::Shared(id, columns) = &source.op else { return Ok(stored) };
        let table = &self.definitions.shared[id.0];
        let Projection { relation, values } = &table.body;
        let is_narrow =
            2 * columns.iter().filter(|it| demand.columns.contains(it)).count() < values.len();
        let may_gain = !conditions.is_empty()
            || demand.limit.is_some()
            || is_narrow
            || relation.is_one_table();
        if !may_gain || self.share_of_storing(*id) < LEAST_SHARE || !may_run_again(table) {
            return Ok(stored);
        }
        let value_of = |column| Some(&values[columns.iter().position(|it| *it == column)?]);
        let (mut conditions, mut below) = (conditions.to_vec(), demand.clone());
        let keys = below.order.iter_mut().map(|key| &mut key.value);
        conditions.iter_mut().chain(keys).for_each(|expr| expr.substitute(&value_of));
        let wanted = columns.iter().copied().zip(values.iter().cloned());
        let wanted: Vec<_> = wanted.filter(|(id, _)| demand.columns.contains(id)).collect();
        below.columns = columns_of(wanted.iter().map(|(_, value)| value));
        let own = self.plan(&push_down(relation.clone(), normalize(conditions)), &below)?;
        if demand.price(own.estimate, own.sorted) >= demand.price(stored.estimate, stored.sorted) {
            return Ok(stored);
        }
        // Another use may run the same query, whose columns must therefore not be passed on.
        let (columns, estimate) = (wanted.iter().map(|(id, _)| *id).collect(), own.estimate);
        Ok(Plan { columns, ..own.under(PlanOp::Compute(wanted), estimate) })
    }
}

/// Whether the table's query gives the same rows by any plan. One that reads another common table is
/// not run again, since the work of planning would multiply with each level.
fn may_run_again(table: &SharedTable) -> bool {
    let mut may = !table.is_materialized
        && table.body.values.iter().all(Expr::is_repeatable)
        && !table.body.is_volatile();
    table.body.relation.walk(&mut |op| {
        may &= match op {
            RelationOp::Aggregate(it) => !it.calls.iter().any(|(_, call)| call.observes_order()),
            RelationOp::Shared(..)
            | RelationOp::Limit(_)
            | RelationOp::Window(_)
            | RelationOp::Recursive(_) => false,
            _ => true,
        }
    });
    may
}
