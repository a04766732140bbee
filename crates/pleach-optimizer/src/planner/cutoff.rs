//! Lets a top-N sort end the ranges of the scans below it.
//!
//! In `WHERE author IN (...) ORDER BY at DESC LIMIT 20`, an index on `(author, at)` has each author's
//! rows in the wanted order. Once the sort has twenty rows, the rest of each range that is worse
//! than all of them need not be read.

use pleach_plan::logical::{JoinKind, SortKey};
use pleach_plan::physical::{Direction, JoinMethod, Plan, PlanOp, Scan, ScanMode, Side};

use super::Demand;
use super::ordering::orders_alike;

impl Demand {
    /// The share that a scan is expected to read of its `ranges`, which together give `rows` rows.
    pub(super) fn share_before_cutoff(&self, scan: &Scan, ranges: f64, rows: f64) -> f64 {
        match (self.limit, self.order.first()) {
            // Of rows in a random order, the nth is among the best so far with a chance of limit / n.
            (Some(limit), Some(key)) if !self.only_grouped && cutoff_part(scan, key).is_some() => {
                ((ranges + 2.0 * limit * (1.0 + ranges.max(1.0).ln())) / rows.max(1.0)).min(1.0)
            }
            _ => 1.0,
        }
    }
}

/// Marks the scans in the input of a top-N sort whose ranges its cutoff can end, and says whether
/// there are any. `key` is the sort's first.
pub(super) fn end_ranges_at_cutoff(input: &mut Plan, key: &SortKey) -> bool {
    let (mut pending, mut is_any) = (vec![input], false);
    while let Some(Plan { op, inputs, .. }) = pending.pop() {
        match op {
            PlanOp::Scan(scan) => {
                let Some((part, direction)) = cutoff_part(scan, key) else { continue };
                (scan.cutoff_part, scan.direction, is_any) = (Some(part), direction, true);
            }
            PlanOp::Fetch(_) | PlanOp::Filter(_) | PlanOp::Compute(_) | PlanOp::AdaptiveJoin(_) => {
                pending.extend(inputs)
            }
            PlanOp::Join(join) => {
                // A side that is hashed is read before there is a cutoff. Without one of its right
                // rows, an outer join would give a row of NULLs.
                let (left, right) = match join.method {
                    JoinMethod::Merge(_) => (false, false),
                    JoinMethod::Hash { build, .. } => (build == Side::Right, build == Side::Left),
                    _ => (true, true),
                };
                let sides =
                    [left && join.kind != JoinKind::Full, right && join.kind == JoinKind::Inner];
                pending.extend(inputs.iter_mut().zip(sides).filter(|it| it.1).map(|it| it.0));
            }
            _ => {}
        }
    }
    is_any
}

/// The key part by which each of a scan's ranges is ordered as by `key`, and the direction in which
/// to read them for that.
fn cutoff_part(scan: &Scan, key: &SortKey) -> Option<(usize, Direction)> {
    let path = scan.access_path();
    let part = scan.ranges.iter().take_while(|range| range.restriction.is_listed()).count();
    let is_usable = matches!(scan.mode, ScanMode::Whole | ScanMode::Probes)
        && path.capabilities().is_ordered
        && !key.nulls_high
        && !key.collation.is_callback()
        && part > 0
        && scan.ranges.len() <= part + 1
        && !scan.ranges.iter().any(|range| range.restriction.spans_parts() || range.nulls_high)
        && !(path.unique && part >= path.declared)
        && orders_alike(path.parts.get(part)?, key);
    let is_reversed = is_usable && key.descending != path.parts[part].encoding.is_descending();
    is_usable.then_some((part, if is_reversed { Direction::Backward } else { Direction::Forward }))
}
