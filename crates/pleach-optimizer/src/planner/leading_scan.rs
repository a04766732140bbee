//! The scan that gives the first key of a top-N sort, if the sort can be tried on some of that scan's rows.
//!
//! That holds if each row of the sort's input stems from one row of the scan and from no other, and if running
//! the input on fewer rows, or several times, hides no error and has no effect.

use pleach_plan::logical::{Expr, JoinKind};
use pleach_plan::physical::{Join, JoinMethod, Plan, PlanOp, Probing, Reuse, Scan, Side};

/// A hash table of more rows may spill, which changes their order.
const MOST_HELD_ROWS: f64 = 100_000.0;

pub struct LeadingScan<'p> {
    pub scan: &'p Scan,
    /// Whether two rows come to the sort in the same order, whichever others the scan gives.
    pub keeps_order: bool,
}

impl<'p> LeadingScan<'p> {
    /// For a sort of `input` whose first key is `key`.
    pub fn of(input: &'p Plan, key: &Expr) -> Option<LeadingScan<'p>> {
        let (read, mut plan, mut keeps_order) = (key.columns(), input, true);
        loop {
            let has_key = |it: &&Plan| it.columns.is_superset(&read);
            let side = match (&plan.op, plan.inputs.first().map(|it| &it.op)) {
                (PlanOp::Scan(scan), _) => return Some(LeadingScan { scan, keeps_order }),
                (PlanOp::Fetch(fetch), Some(PlanOp::Scan(scan)))
                    if fetch.table.key == scan.table.key =>
                {
                    return Some(LeadingScan { scan, keeps_order });
                }
                (PlanOp::Filter(_) | PlanOp::Compute(_), _) => 0,
                (PlanOp::AdaptiveJoin(_), _) => {
                    keeps_order = false;
                    0
                }
                (PlanOp::Join(join), _) if join.kind != JoinKind::Full => {
                    let side = plan.inputs.iter().position(|it| has_key(&it))?;
                    keeps_order &= passes_through(join, side, plan.inputs[side].estimate.rows)?;
                    side
                }
                _ => return None,
            };
            let others = plan.inputs.iter().enumerate().filter(|it| it.0 != side);
            if !others.flat_map(|it| it.1.nodes()).chain([plan]).all(is_harmless) {
                return None;
            }
            plan = plan.inputs.get(side).filter(has_key)?;
        }
    }
}

/// None unless that `side` of the join, which has so many `rows`, is read once in a run and never made up with
/// NULLs. Otherwise whether the join keeps the order.
fn passes_through(join: &Join, side: usize, rows: f64) -> Option<bool> {
    match (&join.method, side) {
        (JoinMethod::Hash { .. }, 1) if join.kind != JoinKind::Inner => None,
        (JoinMethod::Hash { build, reuse, .. }, _) if (*build == Side::Left) == (side == 0) => {
            (*reuse == Reuse::Rebuild).then_some(rows <= MOST_HELD_ROWS)
        }
        (JoinMethod::Hash { .. }, _) | (JoinMethod::NestedLoop(_) | JoinMethod::Merge(_), 0) => {
            Some(true)
        }
        (JoinMethod::Index(probing), 0) => Some(*probing != Probing::Sorted),
        _ => None,
    }
}

fn is_harmless(plan: &Plan) -> bool {
    let all = |exprs: &[Expr]| exprs.iter().all(Expr::cannot_fail);
    match &plan.op {
        PlanOp::Scan(scan) => all(&scan.filter) && scan.ranges.iter().all(|it| all(&it.operands)),
        PlanOp::Fetch(fetch) => all(&fetch.filter),
        PlanOp::Filter(conditions) => all(conditions),
        PlanOp::Compute(columns) => columns.iter().all(|(_, value)| value.cannot_fail()),
        PlanOp::Distinct(keys) => keys.iter().all(|key| key.value.cannot_fail()),
        PlanOp::Join(Join { method, conditions, .. }) => {
            let keys = match method {
                JoinMethod::Hash { keys, .. } => &keys[..],
                JoinMethod::Merge(key) => std::slice::from_ref(key),
                JoinMethod::Index(_) | JoinMethod::NestedLoop(_) => &[],
            };
            all(conditions)
                && keys.iter().all(|key| key.left.cannot_fail() && key.right.cannot_fail())
        }
        PlanOp::AdaptiveJoin(_) | PlanOp::OuterRows | PlanOp::SortKeys(_) | PlanOp::KeySet(..) => {
            true
        }
        _ => false,
    }
}
