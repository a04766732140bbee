//! The first few rows of each partition, as `WHERE rank <= 3` over a window asks for them.
//!
//! The later rows of a partition change no rank of an earlier one, so most can be dropped before they are sorted.

use pleach_plan::Technique;
use pleach_plan::logical::{CompareOp, Expr, Window, WindowFunction};
use pleach_plan::physical::{PartitionTop, Plan, PlanOp};
use pleach_value::{Affinity, Value};

use super::{Planner, cost};

/// Fewer rows are sorted in no time.
const FEWEST_ROWS: f64 = 1_000.0;
/// Each partition has room for so many keys, and a new one is put in its place among them.
const MOST_KEPT: i64 = 100;
/// Unless the partitions are expected to have so many rows for each that is kept, all are sorted.
const LEAST_SHRINKING: f64 = 2.0;

impl Planner<'_> {
    /// Drops rows below the sort of `plan`, if that is a window and `conditions` want only its first ranks.
    pub(super) fn keep_first_ranks(&mut self, plan: &mut Plan, conditions: &[Expr]) {
        let (PlanOp::Window(window), [sort]) = (&plan.op, &mut plan.inputs[..]) else { return };
        let is_whole_sort = matches!(&sort.op, PlanOp::Sort(it) if it.presorted == 0);
        if !is_whole_sort || sort.estimate.rows < FEWEST_ROWS || !self.has(Technique::TopN) {
            return;
        }
        let Some(top) = first_ranks(window, conditions) else { return };
        let rows = sort.estimate.rows;
        let kept = self.groups(top.partition.iter().map(|key| &key.value), rows) * top.rows as f64;
        if let Some(input) = sort.inputs.pop_if(|_| kept * LEAST_SHRINKING <= rows) {
            let estimate = input.estimate.gathered(rows * cost::HASH_INSERT, kept);
            sort.inputs.push(input.under(PlanOp::PartitionTop(top), estimate));
            sort.estimate = estimate.gathered(kept * cost::sort_row(kept), kept);
            plan.estimate = sort.estimate.streamed(kept * cost::HASH_INSERT, kept);
        }
    }
}

fn first_ranks(window: &Window, conditions: &[Expr]) -> Option<PartitionTop> {
    use WindowFunction::{DenseRank, Rank, RowNumber};
    let bounds =
        conditions.iter().flat_map(Expr::orientations).filter_map(|(rank, op, how, bound)| {
            let (_, call) = window.calls.iter().find(|(id, _)| rank.as_column() == Some(*id))?;
            let &Value::Integer(bound) = bound.as_literal()? else { return None };
            let is_bounded =
                matches!(call.function, RowNumber | Rank) && how.affinity != Affinity::Text;
            match op {
                CompareOp::Eq | CompareOp::Is | CompareOp::LtEq if is_bounded => Some(bound),
                CompareOp::Lt if is_bounded => bound.checked_sub(1),
                _ => None,
            }
        });
    let rows = bounds.min().filter(|rows| (1..=MOST_KEPT).contains(rows))? as usize;
    let top =
        PartitionTop { partition: window.partition.clone(), order: window.order.clone(), rows };
    let is_possible = !top.order.is_empty()
        && top.keys().all(|key| {
            key.collation.is_built_in() && key.value.is_repeatable() && key.value.cannot_fail()
        })
        && window
            .calls
            .iter()
            .all(|(_, call)| matches!(call.function, RowNumber | Rank | DenseRank))
        && conditions.iter().all(Expr::cannot_fail);
    is_possible.then_some(top)
}
