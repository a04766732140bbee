//! What a search of an R*-tree finds, and what it costs.
//!
//! Comparisons of any of its columns make a window, in any combination. The tree has each value only as
//! the nearest float, so it gives a few rows too many, and each comparison is checked on the entry.

use pleach_plan::logical::{AccessPath, CompareOp, Expr, Op};
use pleach_plan::physical::{ColumnRange, Restriction};
use pleach_value::Value;

use super::Planner;
use super::estimate::{RANGE_GUESS, band_share};
use crate::statistics::RangeCount;

/// Going through the rectangles of the branches on the way to the leaves.
pub(super) const SEARCH_COST: f64 = 300.0;

/// Whether a condition of this form can narrow a window.
pub(super) fn may_bound(condition: &Expr) -> bool {
    match condition.op {
        Op::Compare(op, _) => op == CompareOp::Eq || op.bounds_from_below().is_some(),
        _ => condition.op == Op::And,
    }
}

impl Planner<'_> {
    /// The entries in a window, and as its ranges the leaves that hold them. The tree is asked about the
    /// sides that are known now, and the others are guessed.
    pub(super) fn window_count(&mut self, path: &AccessPath, ranges: &[ColumnRange]) -> RangeCount {
        let if_known = |range: &ColumnRange| match range.is_constant() {
            true => range.clone(),
            false => ColumnRange::default(),
        };
        let known: Vec<ColumnRange> = ranges.iter().map(if_known).collect();
        let size = self.statistics.size(path.tree);
        let found = match known.iter().all(|range| range.restriction == Restriction::Any) {
            true => RangeCount { entries: size.entries, ranges: size.leaves },
            false => self.statistics.count(path, &known),
        };
        let parts_per_axis = path.capabilities().parts_per_axis;
        let axes = ranges.chunks(parts_per_axis);
        let guessed = axes.enumerate().filter(|(_, it)| !it.iter().all(ColumnRange::is_constant));
        let (mut entries, mut leaves) = (found.entries, found.ranges);
        let dimensions = (path.declared / parts_per_axis) as f64;
        for (number, axis) in guessed {
            let is_band =
                [true, false].map(|end| axis.iter().any(|it| bounds(&it.restriction, end)));
            let share = if is_band == [true; 2] { band_share(size.entries) } else { RANGE_GUESS };
            // The tree cannot tell texts apart, so a window that is bounded by one meets them all.
            let texts = self.texts_along(path, number * axis.len()) / size.entries.max(1.0);
            let share = share.max(texts * texts).min(1.0);
            entries *= share;
            // However thin it is, a window meets one layer of the leaves along this axis.
            leaves *= (share + size.leaves.max(1.0).powf(-dimensions.recip())).min(1.0);
        }
        RangeCount { entries: entries.max(found.entries.min(1.0)), ranges: leaves.max(1.0) }
    }

    /// About how many entries have text or a blob in the column `part`.
    fn texts_along(&mut self, path: &AccessPath, part: usize) -> f64 {
        let mut ranges = vec![ColumnRange::default(); path.declared];
        let least_text = Value::Text(Default::default()).into();
        ranges[part] = ColumnRange::new(Restriction::Compare(CompareOp::GtEq, 0), vec![least_text]);
        self.statistics.count(path, &ranges).entries
    }
}

/// Whether `restriction` has a bound from below, or from above.
fn bounds(restriction: &Restriction, from_below: bool) -> bool {
    match restriction {
        Restriction::Compare(op, _) => op.bounds_from_below().is_none_or(|it| it == from_below),
        Restriction::All(terms) => terms.iter().any(|term| bounds(term, from_below)),
        _ => false,
    }
}
