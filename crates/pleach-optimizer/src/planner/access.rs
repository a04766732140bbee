//! The ways to read a table through one of its trees.

use std::sync::Arc;

use pleach_catalog::{Capabilities, KeyForm};
use pleach_plan::Technique;
use pleach_plan::logical::{ColumnSet, CompareOp, Expr, TableUse, columns_of};
use pleach_plan::physical::{
    ColumnRange, Estimate, Plan, PlanOp, Probing, Restriction, Scan, ScanMode,
};

use super::cost::{self, TreeRead};
use super::estimate::{RANGE_GUESS, band_share};
use super::hashed::match_digest;
use super::restriction::{PartMatch, match_part, match_row_values};
use super::spatial::SEARCH_COST;
use super::{Demand, Planner};
use crate::statistics::{MOST_COUNTED, Machine, RangeCount};

/// The rows of a table that meet some conditions.
#[derive(Clone, Copy)]
pub(super) struct Selection<'a> {
    pub table: &'a Arc<TableUse>,
    pub conditions: &'a [Expr],
}

/// What the conditions say of each part of one tree's key.
#[derive(Clone)]
pub(super) struct PathMatch {
    pub path: usize,
    pub capabilities: &'static Capabilities,
    pub parts: Vec<PartMatch>,
    /// The conditions that a partial index meets by its definition.
    pub implied: Vec<usize>,
}

/// One way to find rows: a plan that gives them or their keys, and what remains to be done.
#[derive(Clone)]
pub(super) struct TableAccess {
    pub plan: Plan,
    /// For each condition, whether the plan's rows are sure to meet it.
    pub settled: Vec<bool>,
    pub readings: Vec<TreeRead>,
    /// The cost of one run, apart from reaching the leaves.
    pub work: f64,
}

impl PathMatch {
    /// How many parts a scan can use without skipping: those with listed values, and one more. An R*-tree
    /// uses them all.
    pub fn plain_depth(&self) -> usize {
        if self.capabilities.answers_windows {
            return self.full_depth();
        }
        let listed =
            self.parts.iter().take_while(|part| part.range.restriction.is_listed()).count();
        listed + usize::from(self.parts.get(listed).is_some_and(|part| !part.used.is_empty()))
    }

    pub fn full_depth(&self) -> usize {
        self.parts.iter().rposition(|part| !part.used.is_empty()).map_or(0, |last| last + 1)
    }

    /// Whether at most one entry can match.
    pub fn is_unique(&self, table: &TableUse) -> bool {
        let path = &table.paths[self.path];
        let is_one_value = |part: &PartMatch| {
            part.range.restriction.is_single() && part.range.restriction.excludes_null()
        };
        path.unique && self.parts[..path.declared].iter().all(is_one_value)
    }
}

impl TableAccess {
    pub fn rows(&self) -> f64 {
        self.plan.estimate.rows
    }

    pub fn cost(&self, runs: f64, probing: Probing, machine: &Machine) -> f64 {
        runs * self.work
            + self.readings.iter().map(|it| it.cost(runs, probing, machine)).sum::<f64>()
    }

    pub fn unsettled<'e>(&self, conditions: &'e [Expr]) -> impl Iterator<Item = &'e Expr> {
        conditions.iter().zip(&self.settled).filter(|(_, settled)| !**settled).map(|(it, _)| it)
    }

    pub fn scan_mut(&mut self) -> Option<&mut Scan> {
        match &mut self.plan.op {
            PlanOp::Scan(scan) => Some(scan),
            _ => None,
        }
    }
}

impl Planner<'_> {
    /// A match for each tree that has all the selected rows.
    pub(super) fn match_paths(&mut self, selection: Selection<'_>) -> Vec<PathMatch> {
        self.match_paths_until(selection, |_| false)
    }

    /// As [`Planner::match_paths`], but ends with the first match that `suffices`.
    pub(super) fn match_paths_until(
        &mut self,
        Selection { table, conditions }: Selection<'_>,
        suffices: impl Fn(&PathMatch) -> bool,
    ) -> Vec<PathMatch> {
        let own: ColumnSet = table.stored_columns().collect();
        let read = columns_of(conditions);
        let paths = table.paths.iter().enumerate().skip(usize::from(table.forced));
        let matches = paths.filter_map(|(position, path)| {
            let implied = self.implied(conditions, &path.filter)?;
            let capabilities = path.capabilities();
            let parts = path.parts.iter().enumerate().map(|(place, part)| match place {
                0 if capabilities.key_form == KeyForm::Digest => {
                    match_digest(&part.value, &own, conditions).unwrap_or_default()
                }
                _ if !capabilities.is_ordered && place >= path.declared => PartMatch::default(),
                _ if part.value.as_column().is_some_and(|it| !read.contains(&it)) => {
                    PartMatch::default()
                }
                _ => match_part(part, &own, conditions.iter().enumerate()),
            });
            let mut parts: Vec<PartMatch> = parts.collect();
            if capabilities.is_ordered {
                match_row_values(&mut parts, &path.parts, &own, conditions);
            }
            Some(PathMatch { path: position, capabilities, parts, implied })
        });
        let mut found = Vec::with_capacity(table.paths.len());
        for matched in matches {
            found.push(matched);
            if found.last().is_some_and(&suffices) {
                break;
            }
        }
        found
    }

    /// A scan that skips from value to value of some leading parts, to reach the ranges of a later one.
    /// It does not skip to the row key, which the table's own tree seeks directly.
    pub(super) fn skip_scan(
        &mut self,
        selection: Selection<'_>,
        matched: &PathMatch,
        demand: &Demand,
    ) -> Option<TableAccess> {
        /// With fewer entries for each seek, reading them all is cheaper, whatever share is wanted.
        const FEWEST_SKIPPED: f64 = 4.0;
        let declared = &matched.parts[..selection.table.paths[matched.path].declared];
        let last = declared.iter().rposition(|part| !part.used.is_empty())?;
        // A pattern may have no prefix, and always needs several ranges.
        let is_pattern = matches!(declared[last].range.restriction, Restriction::Matching(..));
        if last < matched.plain_depth() || is_pattern || !self.has(Technique::SkipScan) {
            return None;
        }
        let access = self.scan(selection, matched, last + 1, demand, |_| true);
        let TreeRead { size, seeks, .. } = access.readings[0];
        (seeks * FEWEST_SKIPPED <= size.entries).then_some(access)
    }

    /// A scan of the first `depth` parts' ranges. Its filter has the conditions that `may_check`
    /// allows, as far as the entries have their columns.
    pub(super) fn scan(
        &mut self,
        Selection { table, conditions }: Selection<'_>,
        matched: &PathMatch,
        depth: usize,
        demand: &Demand,
        may_check: impl Fn(&Expr) -> bool,
    ) -> TableAccess {
        let is_primary = matched.path == TableUse::PRIMARY;
        let mut settled = vec![false; conditions.len()];
        let by_ranges = matched.parts[..depth].iter().flat_map(|part| &part.settled);
        by_ranges.chain(&matched.implied).for_each(|&position| settled[position] = true);
        let covers = is_primary || self.has(Technique::CoveringScan);
        let columns =
            if covers { table.covered_by(matched.path) } else { ColumnSet::from([table.key]) };
        let missing: ColumnSet =
            table.stored_columns().filter(|it| !columns.contains(it)).collect();
        let (mut filter, mut uncounted) = (Vec::new(), Vec::new());
        let is_counted = |position| {
            matched.capabilities.answers_windows
                && matched.parts.iter().any(|it| it.used.contains(&position))
        };
        // A condition that can fail is checked only after those written before it, which may guard
        // it.
        let mut is_first_open = true;
        for (position, settled) in settled.iter_mut().enumerate().filter(|(_, settled)| !**settled)
        {
            let condition = &conditions[position];
            *settled = !condition.reads_any(&missing)
                && may_check(condition)
                && (is_first_open || condition.cannot_fail());
            is_first_open &= *settled;
            filter.extend(settled.then_some(condition));
            uncounted.extend((*settled && !is_counted(position)).then_some(condition));
        }
        let mut ranges: Vec<ColumnRange> =
            matched.parts[..depth].iter().map(|part| part.range.clone()).collect();
        let order = self.given_order(table, matched.path, &matched.parts[..depth], demand);
        order.extend(&mut ranges);
        let found = match matched.is_unique(table) {
            true => RangeCount { entries: 1.0, ranges: 1.0 },
            false if matched.capabilities.answers_windows => {
                self.window_count(&table.paths[matched.path], &ranges)
            }
            false => self.range_count(table, matched.path, &ranges),
        };
        let rows = match found.entries {
            entries if uncounted.is_empty() || entries <= 1.0 => entries,
            entries => entries * self.selectivity(table, &uncounted, entries).share,
        };
        let decoded = demand.columns.intersection(&columns).count() as f64;
        let per_entry = cost::ENTRY
            + if is_primary { 0.0 } else { cost::KEY_DECODE }
            + filter.len().min(3) as f64 * (cost::VALUE + cost::CONDITION);
        let size = self.statistics.size(table.paths[matched.path].tree);
        let fields = decoded as usize + filter.len();
        let size = size.for_fields(fields, table.table.columns.len());
        let in_rows = found.entries * per_entry + rows * decoded * cost::VALUE;
        let in_columns =
            in_rows * cost::COLUMN_SCAN_SHARE + found.ranges * fields as f64 * cost::COLUMN_PICK;
        let work = in_rows
            + size.in_columns * (in_columns - in_rows)
            + cost::costly_checks(filter.iter().copied(), found.entries, rows)
            + self.subquery_cost(&ranges)
            + if matched.capabilities.answers_windows { SEARCH_COST } else { 0.0 };
        order.nulls_high.iter().for_each(|&part| ranges[part].nulls_high = true);
        // Nearly all entries in an R*-tree's search window pass the comparisons that define it, so
        // the order of those does not matter.
        let candidates = if uncounted.is_empty() { 0.0 } else { found.entries };
        let filter = self.in_checking_order(table, filter, candidates);
        let scan = Scan {
            table: Arc::clone(table),
            path: matched.path,
            ranges,
            direction: order.direction,
            filter,
            mode: ScanMode::Whole,
            expected_entries: found.entries,
            is_metered: false,
            cutoff_part: None,
        };
        let plan = Plan {
            sorted: order.sorted,
            ..Plan::leaf(
                PlanOp::Scan(Box::new(scan)),
                columns,
                Estimate { rows, ..Estimate::default() },
            )
        };
        // For an R*-tree each leaf counts as one range, so no entries are read beyond the seeks.
        let entries = if matched.capabilities.answers_windows { 0.0 } else { found.entries };
        let readings = vec![TreeRead { size, seeks: found.ranges, entries }];
        self.priced(TableAccess { plan, settled, readings, work })
    }

    /// Fills in the plan's cost for a single run.
    pub(super) fn priced(&self, mut access: TableAccess) -> TableAccess {
        access.plan.estimate.cost = access.cost(1.0, Probing::Sorted, &self.machine);
        access.plan.estimate.startup =
            access.plan.estimate.startup.max(cost::DESCENT).min(access.plan.estimate.cost);
        access
    }

    /// Orders conditions for checking. Those that cannot fail come first, by rows rejected per unit
    /// of work. The others keep the order in which they were written, with correlated subqueries
    /// last.
    pub(super) fn in_checking_order(
        &mut self,
        table: &TableUse,
        conditions: Vec<&Expr>,
        candidates: f64,
    ) -> Vec<Expr> {
        /// On fewer rows the order makes no difference.
        const FEWEST_ROWS: f64 = 5_000.0;
        let is_worth_ranking = conditions.len() > 1 && candidates >= FEWEST_ROWS;
        let mut ranked: Vec<(f64, &Expr)> = Vec::new();
        for condition in conditions {
            let rank = match condition {
                it if it.has_correlated_subquery() => 2.0,
                it if !it.cannot_fail() => 1.0,
                it if is_worth_ranking => {
                    let is_pattern = it.contains(&mut |part| {
                        matches!(part.op, pleach_plan::logical::Op::Match(_))
                    });
                    let work = (it.size() + it.columns().len() * 3) as f64
                        * if is_pattern { 3.0 } else { 1.0 };
                    (self.selectivity(table, &[it], candidates).share - 1.0) / work
                }
                _ => 0.0,
            };
            ranked.push((rank, condition));
        }
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        ranked.into_iter().map(|(_, condition)| condition.clone()).collect()
    }

    /// Estimates the entries in the ranges: by counting for the leading parts whose operands are
    /// known now, and by averages for the rest.
    fn range_count(&mut self, table: &TableUse, path: usize, ranges: &[ColumnRange]) -> RangeCount {
        let path = &table.paths[path];
        if let (Some(index), [digest, ..]) = (&path.index, ranges)
            && path.capabilities().has_collisions()
            && index.unique
            && matches!(digest.restriction, Restriction::Compare(CompareOp::Eq, _))
        {
            return RangeCount { entries: 1.0, ranges: 1.0 };
        }
        let known = ranges.iter().take_while(|range| range.is_constant()).count();
        let known = ranges[..known]
            .iter()
            .rposition(|it| it.restriction != Restriction::Any)
            .map_or(0, |last| last + 1);
        let mut found = match known {
            0 => RangeCount { entries: self.statistics.size(path.tree).entries, ranges: 1.0 },
            _ => self.statistics.count(path, &ranges[..known]),
        };
        // A count extrapolates from its first ranges, which may all lie within one common value.
        let mut before_last = ranges[..known.saturating_sub(1)].iter();
        if let Some(skipped) = before_last.rposition(|it| !it.restriction.is_listed())
            && found.ranges >= MOST_COUNTED as f64
        {
            let sought = match &ranges[skipped + 1].restriction {
                Restriction::OneOf(items) => items.len() as f64,
                _ => 1.0,
            };
            let restricted = ranges[..=skipped].iter().position(|it| !it.restriction.is_listed());
            let share = match &ranges[..=restricted.unwrap_or(0)] {
                [ColumnRange { restriction: Restriction::Any, .. }] => 1.0,
                leading => {
                    let all = self.statistics.size(path.tree).entries.max(1.0);
                    self.statistics.count(path, leading).entries / all
                }
            };
            let values = self.statistics.distinct_prefixes(path, skipped + 1);
            found.ranges = found.ranges.max(values * share * sought);
        }
        for (part, range) in ranges.iter().enumerate() {
            let is_last = part + 1 == ranges.len();
            let is_listed = range.restriction.is_listed();
            if part + 1 < known || (part + 1 == known && (is_last || is_listed)) {
                continue;
            }
            let mut prefixes = |parts| match parts {
                0 => 1.0,
                _ if path.unique && parts >= path.declared => {
                    self.statistics.size(path.tree).entries.max(1.0)
                }
                _ => self.statistics.distinct_prefixes(path, parts).max(1.0),
            };
            let values = (prefixes(part + 1) / prefixes(part)).max(1.0);
            let share = match part < known {
                true => 1.0,
                false => self.share_of(&range.restriction, values),
            };
            found.entries *= share;
            found.ranges = match (is_listed, is_last) {
                (true, _) => found.ranges * self.share_of(&range.restriction, f64::MAX) * f64::MAX,
                (false, true) => found.ranges,
                (false, false) => (found.ranges * values * share).min(found.entries).max(1.0) * 2.0,
            };
        }
        found
    }

    /// The share of `values` different values that a restriction with unknown operands allows.
    fn share_of(&self, restriction: &Restriction, values: f64) -> f64 {
        let share = match restriction {
            Restriction::Any => 1.0,
            Restriction::All(terms) if restriction.is_listed() => {
                terms.iter().map(|it| self.share_of(it, values)).fold(1.0, f64::min)
            }
            Restriction::All(terms) if is_band(terms) => band_share(values),
            Restriction::All(terms) => terms.iter().map(|it| self.share_of(it, values)).product(),
            Restriction::Either(branches) => {
                branches.iter().map(|it| self.share_of(it, values)).sum()
            }
            Restriction::Then(parts, _) => self.share_of(&parts[0], values),
            Restriction::Complement(inner) => 1.0 - self.share_of(inner, values),
            Restriction::OneOf(items) => items.len() as f64 / values,
            Restriction::Subquery(id, ..) => {
                self.subqueries[id.index].as_ref().map_or(1.0, |it| it.output.plan.estimate.rows)
                    / values
            }
            Restriction::Compare(CompareOp::NotEq, _) => 1.0,
            single if single.is_single() => 1.0 / values,
            _ => RANGE_GUESS,
        };
        share.min(1.0)
    }

    /// A subquery that the query itself has is run whatever the plan; one that the planner added is not.
    fn subquery_cost(&self, ranges: &[ColumnRange]) -> f64 {
        let added = ranges.iter().filter_map(|range| match &range.restriction {
            Restriction::Subquery(id, ..) if id.index >= self.definitions.subqueries.len() => {
                self.subqueries[id.index].as_ref()
            }
            _ => None,
        });
        added.map(|subquery| subquery.output.plan.estimate.cost + cost::SETUP).sum()
    }
}

fn is_band(terms: &[Restriction]) -> bool {
    let has_bound = |from_below| {
        terms.iter().any(|it| matches!(it, Restriction::Compare(op, _) if op.bounds_from_below() == Some(from_below)))
    };
    has_bound(true) && has_bound(false)
}
