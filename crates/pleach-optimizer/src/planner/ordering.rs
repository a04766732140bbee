//! How much of a wanted order a tree's own order gives.

use pleach_plan::Technique;
use pleach_plan::logical::{AccessPath, ColumnSet, KeyEncoding, KeyPart, SortKey, TableUse};
use pleach_plan::physical::{ColumnRange, Direction};

use super::restriction::PartMatch;
use super::{Demand, Planner};

/// To give a part's NULLs at the other end, a scan seeks three times for each value of the parts before
/// it. Below this many entries for each value, it is cheaper to sort them.
const FEWEST_FOR_THREE_SEEKS: f64 = 16.0;

/// How a scan gives the leading keys of a wanted order.
pub(super) struct GivenOrder {
    /// The number of those keys.
    pub sorted: usize,
    pub direction: Direction,
    /// The parts whose NULLs must come above their other values, and not below as in the tree.
    pub nulls_high: Vec<usize>,
}

impl GivenOrder {
    const NONE: GivenOrder =
        GivenOrder { sorted: 0, direction: Direction::Forward, nulls_high: Vec::new() };

    /// Makes `ranges` reach every part whose NULLs move.
    pub fn extend(&self, ranges: &mut Vec<ColumnRange>) {
        let needed = self.nulls_high.last().map_or(0, |last| last + 1);
        ranges.resize(needed.max(ranges.len()), ColumnRange::default());
    }
}

impl Planner<'_> {
    /// The order of a scan of `path`, given what the conditions say of its leading parts.
    pub(super) fn given_order(
        &mut self,
        table: &TableUse,
        path: usize,
        matches: &[PartMatch],
        demand: &Demand,
    ) -> GivenOrder {
        let path = &table.paths[path];
        if demand.order.is_empty()
            || !path.capabilities().is_ordered
            || !self.has(Technique::SortAvoidance)
        {
            return GivenOrder::NONE;
        }
        let own: ColumnSet = table.stored_columns().collect();
        let is_own =
            |key: &&SortKey| key.value.is_repeatable() && key.value.columns().is_subset(&own);
        let keys: Vec<&SortKey> = demand.order.iter().take_while(is_own).collect();
        let is_fixed =
            |index: usize| matches.get(index).is_some_and(|it| it.range.restriction.is_single());
        let is_never_null = |index: usize| {
            path.parts[index].value.as_column().is_some_and(|column| table.is_never_null(column))
                || matches.get(index).is_some_and(|it| it.range.restriction.excludes_null())
        };
        let mut open: Vec<usize> =
            (0..keys.len()).filter(|&key| !keys[key].value.is_constant()).collect();
        for (_, part) in path.parts.iter().enumerate().filter(|(index, _)| is_fixed(*index)) {
            open.retain(|&key| !orders_alike(part, keys[key]));
        }
        let (mut backward, mut nulls_high) = (None, Vec::new());
        for (index, part) in path.parts.iter().enumerate() {
            let candidates =
                if demand.only_grouped { &open[..] } else { &open[..open.len().min(1)] };
            match candidates.iter().map(|&key| keys[key]).find(|key| orders_alike(part, key)) {
                Some(_) if demand.only_grouped => {}
                Some(key) => {
                    let is_reversed = key.descending != part.encoding.is_descending();
                    let moves_nulls = key.nulls_high && !is_never_null(index);
                    if (moves_nulls && !self.may_move_nulls(path, matches, index))
                        || *backward.get_or_insert(is_reversed) != is_reversed
                    {
                        break;
                    }
                    nulls_high.extend(moves_nulls.then_some(index));
                }
                None if is_fixed(index)
                    || path.parts[..index]
                        .iter()
                        .any(|it| it.value == part.value && it.encoding == part.encoding) => {}
                None => break,
            }
            open.retain(|&key| !orders_alike(part, keys[key]));
            let is_unique =
                path.unique && index + 1 == path.declared && (0..path.declared).all(is_never_null);
            if is_unique || index + 1 == path.parts.len() {
                open.clear();
            }
        }
        let sorted = open.first().copied().unwrap_or(keys.len());
        if sorted == 0 || (demand.only_grouped && sorted < demand.order.len()) {
            return GivenOrder::NONE;
        }
        let direction =
            if backward == Some(true) { Direction::Backward } else { Direction::Forward };
        GivenOrder { sorted, direction, nulls_high }
    }

    /// Whether a scan can afford to read the NULLs of that part apart from its other values.
    fn may_move_nulls(&mut self, path: &AccessPath, matches: &[PartMatch], part: usize) -> bool {
        let before = || matches.iter().take(part).map(|it| &it.range.restriction);
        if before().any(|it| it.spans_parts()) {
            return false;
        }
        if part < matches.len() || before().filter(|it| it.is_listed()).count() == part {
            return true;
        }
        self.has(Technique::SkipScan)
            && self.statistics.size(path.tree).entries
                >= self.statistics.distinct_prefixes(path, part) * FEWEST_FOR_THREE_SEEKS
    }
}

pub(super) fn orders_alike(part: &KeyPart, key: &SortKey) -> bool {
    part.value == key.value
        && match part.encoding {
            KeyEncoding::Value(order) => order.collation == key.collation,
            KeyEncoding::Rowid | KeyEncoding::RowidSuffix => true,
            KeyEncoding::Coordinate => false,
        }
}
