//! The choice among all the ways to read one table.

use std::sync::Arc;

use pleach_plan::logical::{
    ColumnSet, CompareOp, Comparison, Expr, JoinKind, TableUse, columns_of,
};
use pleach_plan::physical::{
    Estimate, Fetch, Join, JoinKey, JoinMethod, PROBE_NUMBER, Plan, PlanOp, Probing, Restriction,
    Scan, ScanMode, Side,
};
use pleach_plan::{Error, Result, Technique};

use super::access::{PathMatch, Selection, TableAccess};
use super::cost::{self, TreeRead};
use super::{Demand, Planner};
use crate::statistics::MOST_COUNTED;

/// The most values of an `IN` list whose runs are merged rather than sorted.
const MOST_RUNS: usize = 32;

/// An index join copies the operands of its ranges for each probe, so a long list is left to a loop.
const MOST_PROBE_OPERANDS: usize = 32;

/// A scan that an adaptive index could narrow counts as this share of its cost, whether or not there is one. So a
/// join starts from its few rows unless that costs twice as much, and building the index changes no plan.
const NARROWED_SHARE: f64 = 0.5;

impl Planner<'_> {
    pub(super) fn table(&mut self, selection: Selection<'_>, demand: &Demand) -> Result<Plan> {
        let accesses = self.accesses(selection, demand)?;
        Ok(self.cheapest(accesses, demand).plan)
    }

    /// Complete ways to give the selected rows: at least one, all with the same estimate of rows.
    pub(super) fn accesses(
        &mut self,
        selection: Selection<'_>,
        demand: &Demand,
    ) -> Result<Vec<TableAccess>> {
        let table = selection.table;
        let matches = self.match_paths_until(selection, |it| it.is_unique(table));
        if matches.is_empty() {
            return Err(Error::invalid(
                "no query solution: the index of INDEXED BY lacks rows that the query may need",
            ));
        }
        if let Some(unique) = matches.last().filter(|it| it.is_unique(table)) {
            let scan =
                self.scan(selection, unique, table.paths[unique.path].declared, demand, |_| true);
            return Ok(vec![self.completed(selection, scan, demand, Probing::InOrder)]);
        }
        let mut found = Vec::new();
        for matched in &matches {
            if let depth @ 1.. = matched.plain_depth() {
                found.push(self.scan(selection, matched, depth, demand, |_| true));
            }
            found.extend(self.skip_scan(selection, matched, demand));
            found.extend(self.merged_runs(selection, matched, demand));
            found.extend(self.first_keys(selection, matched, demand));
        }
        let to_beat = found
            .iter()
            .map(|access| self.rough_price(selection, access, demand))
            .fold(f64::MAX, f64::min);
        for matched in matches.iter().filter(|matched| matched.plain_depth() == 0) {
            found.extend(self.whole_scan(selection, matched, demand, to_beat));
        }
        found.extend(self.key_set(selection, &matches, &found, demand));
        found.extend(self.joined_indexes(selection, &matches, demand));
        let rows = self.selected_rows(selection, &found);
        let is_whole = |access: &TableAccess| matches!(&access.plan.op, PlanOp::Scan(it) if it.ranges.iter().all(|range| range.restriction == Restriction::Any) && it.access_path().filter.is_empty());
        let has_narrower = !found.iter().all(is_whole);
        if has_narrower && !self.has(Technique::TableScan) {
            found.retain(|access| !is_whole(access));
        }
        // A merge of a few runs needs no cutoff, and no sort.
        let may_merge = found.iter().any(|it| matches!(it.plan.op, PlanOp::MergeRuns(_)));
        let mut complete = Vec::new();
        for mut access in found {
            let has_rival = has_narrower && is_whole(&access);
            access.work += if has_rival { cost::LEAST_SAVING } else { 0.0 };
            if !has_narrower && may_be_narrowed(&access, rows) {
                access.work *= NARROWED_SHARE;
                access.readings[0].entries *= NARROWED_SHARE;
            }
            access.plan.estimate.rows = access.rows().max(rows);
            let is_one_scan = matches!(access.plan.op, PlanOp::Scan(_));
            let probings: &[_] = match access.plan.op {
                PlanOp::KeySet(..) | PlanOp::SortKeys(_) => &[Probing::Sorted],
                _ if access.plan.sorted > 0 => &[Probing::Restored, Probing::Sorted],
                _ => &[Probing::Sorted],
            };
            for &probing in probings {
                let mut access = self.completed(selection, access.clone(), demand, probing);
                access.plan.estimate.rows = rows;
                if let Some(scan) = access.plan.probe_scan()
                    && is_one_scan
                    && !may_merge
                    && access.plan.sorted == 0
                {
                    let share = demand.share_before_cutoff(scan, access.readings[0].seeks, rows);
                    access.plan.estimate.rows *= share;
                    access.plan.estimate.cost = access.plan.estimate.cost_of_share(share);
                }
                complete.push(access);
            }
        }
        Ok(complete)
    }

    pub(super) fn cheapest(&self, accesses: Vec<TableAccess>, demand: &Demand) -> TableAccess {
        let price = |access: &TableAccess| demand.price(access.plan.estimate, access.plan.sorted);
        accesses
            .into_iter()
            .min_by(|a, b| price(a).total_cmp(&price(b)))
            .expect("a table has an access")
    }

    /// The price of an access with the fetch that it needs, whatever the conditions that it leaves.
    fn rough_price(
        &mut self,
        selection: Selection<'_>,
        access: &TableAccess,
        demand: &Demand,
    ) -> f64 {
        let fetched = if needs_fetch(selection, access, demand) { access.rows() } else { 0.0 };
        let fetch = self.fetch_cost(selection.table, fetched);
        demand.price(access.plan.estimate.gathered(fetch, access.rows()), 0)
    }

    pub(super) fn fetch_cost(&mut self, table: &TableUse, rows: f64) -> f64 {
        let reading =
            TreeRead { size: self.statistics.size(table.table.tree), seeks: rows, entries: 0.0 };
        reading.cost(1.0, Probing::Sorted, &self.machine)
            + rows * (cost::ROW_COPY + cost::PROBE_SORT)
    }

    /// A scan of a whole tree, unless that is an index which offers nothing over the table, or it
    /// is sure to cost more than `to_beat`. Costing it would need a sample, which is expensive on a
    /// file that is not cached.
    fn whole_scan(
        &mut self,
        selection: Selection<'_>,
        matched: &PathMatch,
        demand: &Demand,
        to_beat: f64,
    ) -> Option<TableAccess> {
        /// Under a `LIMIT` a scan may end early, but it is assumed to read at least this share.
        const LEAST_READ: f64 = 0.001;
        let table = selection.table;
        let is_needed = matched.path == TableUse::PRIMARY
            || table.forced
            || !table.paths[matched.path].filter.is_empty();
        if !is_needed && selection.conditions.is_empty() && demand.order.is_empty() {
            let covered = table.covered_by(matched.path);
            if table
                .stored_columns()
                .any(|it| demand.columns.contains(&it) && !covered.contains(&it))
            {
                return None;
            }
        }
        let size = self.statistics.size(table.paths[matched.path].tree);
        // With columns, it may read as little as one of them.
        let size = size.for_fields(1, table.table.columns.len());
        let entry = cost::ENTRY * (1.0 - size.in_columns * (1.0 - cost::COLUMN_SCAN_SHARE));
        let reading = TreeRead { size, seeks: 1.0, entries: size.entries }.cost(
            1.0,
            Probing::Sorted,
            &self.machine,
        );
        if (reading + size.entries * entry) * demand.limit.map_or(1.0, |_| LEAST_READ) > to_beat {
            return None;
        }
        let access = self.scan(selection, matched, 0, demand, |_| true);
        let is_useful = is_needed
            || access.plan.sorted > 0
            || access.settled.contains(&true)
            || !needs_fetch(selection, &access, demand);
        is_useful.then_some(access)
    }

    /// The estimate of the selected rows: from a sample that has enough of them, or else from the
    /// narrowest access and the share of the conditions that it leaves.
    fn selected_rows(
        &mut self,
        Selection { table, conditions }: Selection<'_>,
        found: &[TableAccess],
    ) -> f64 {
        // The count of a long skip scan is extrapolated from its first ranges, and may be far off.
        let is_guess = |it: &TableAccess| {
            it.plan.probe_scan().is_some_and(Scan::skips)
                && it.readings[0].seeks >= MOST_COUNTED as f64
        };
        let is_counted = |it: &&TableAccess| {
            matches!(&it.plan.op, PlanOp::Scan(scan) if scan.filter.is_empty()) && !is_guess(it)
        };
        if let Some(exact) = found.iter().filter(is_counted).find(|it| !it.settled.contains(&false))
        {
            return exact.rows();
        }
        let bound = found
            .iter()
            .filter(is_counted)
            .map(TableAccess::rows)
            .fold(self.table_rows(table), f64::min);
        let whole = self.selectivity(table, &conditions.iter().collect::<Vec<_>>(), bound);
        if whole.is_measured {
            return bound.min(whole.share * self.table_rows(table));
        }
        let narrowest = (found.iter())
            .min_by(|a, b| is_guess(a).cmp(&is_guess(b)).then(a.rows().total_cmp(&b.rows())));
        narrowest.map_or(bound, |access| {
            let left: Vec<&Expr> = access.unsettled(conditions).collect();
            access.rows() * self.selectivity(table, &left, access.rows()).share
        })
    }

    /// Adds a fetch from the table, if the access lacks a column or leaves a condition unchecked.
    pub(super) fn completed(
        &mut self,
        selection: Selection<'_>,
        mut access: TableAccess,
        demand: &Demand,
        probing: Probing,
    ) -> TableAccess {
        if !needs_fetch(selection, &access, demand) {
            return self.priced(access);
        }
        let table = selection.table;
        let filter = self.in_checking_order(
            table,
            access.unsettled(selection.conditions).collect(),
            access.rows(),
        );
        let is_in_key_order = matches!(access.plan.op, PlanOp::KeySet(..) | PlanOp::SortKeys(_));
        let probing = if self.has(Technique::SortedIndexJoin) { probing } else { Probing::InOrder };
        let fetched = access.rows();
        let columns: ColumnSet =
            table.stored_columns().chain(access.plan.columns.get(&PROBE_NUMBER).copied()).collect();
        let decoded = (demand.columns.intersection(&columns).count() + filter.len()) as f64;
        let size = self.statistics.size(table.table.tree);
        let size = size.for_fields(decoded as usize, table.table.columns.len());
        let reading = TreeRead { size, seeks: fetched, entries: 0.0 };
        let value = cost::VALUE + size.in_columns * cost::COLUMN_PICK;
        let sorting =
            if is_in_key_order || probing == Probing::InOrder { 0.0 } else { cost::PROBE_SORT };
        let work = fetched * (sorting + cost::ROW_COPY + decoded * value)
            + cost::costly_checks(&filter, fetched, fetched / 4.0);
        // The first rows of an order are too few to share leaves.
        let is_walk = probing == Probing::Restored && demand.limit.is_some();
        let priced_as = if is_walk { Probing::InOrder } else { probing };
        let estimate = access
            .plan
            .estimate
            .streamed(work + reading.cost(1.0, priced_as, &self.machine), fetched);
        let sorted =
            if probing == Probing::Sorted && !is_in_key_order { 0 } else { access.plan.sorted };
        let fetch = PlanOp::Fetch(Fetch { table: Arc::clone(table), filter, probing });
        access.plan = Plan { columns, sorted, ..access.plan.under(fetch, estimate) };
        access.readings.push(reading);
        access.work += work;
        access
    }

    /// For `a IN (1, 2) ORDER BY b` on an index of `(a, b)`: a scan for each value, and a merge.
    fn merged_runs(
        &mut self,
        selection: Selection<'_>,
        matched: &PathMatch,
        demand: &Demand,
    ) -> Option<TableAccess> {
        let listed = matched.parts.iter().position(|part| !part.range.restriction.is_single())?;
        let Restriction::OneOf(items) = matched.parts[listed].range.restriction.clone() else {
            return None;
        };
        if demand.order.is_empty() || demand.only_grouped || !(2..=MOST_RUNS).contains(&items.len())
        {
            return None;
        }
        let table = selection.table;
        let below = demand.and_columns_of(demand.order.iter().map(|key| &key.value));
        let mut runs: Vec<TableAccess> = Vec::new();
        for item in items.clone() {
            let mut run = matched.clone();
            // Parameters may be equal, and a run must not be read twice.
            let unlike_earlier =
                Restriction::Complement(Box::new(Restriction::OneOf(items.start..item)));
            let equal = Restriction::Compare(CompareOp::Eq, item);
            run.parts[listed].range.restriction = if item == items.start {
                equal
            } else {
                Restriction::All(vec![equal, unlike_earlier])
            };
            let run = self.scan(selection, &run, run.plain_depth(), &below, |_| true);
            if run.plan.sorted < demand.order.len()
                || !run
                    .plan
                    .columns
                    .is_superset(&columns_of(demand.order.iter().map(|it| &it.value)))
            {
                return None;
            }
            runs.push(run);
        }
        let rows: f64 = runs.iter().map(TableAccess::rows).sum();
        let estimate = Estimate { rows, cost: 0.0, startup: runs.len() as f64 * cost::SETUP };
        let mut plan = Plan::leaf(
            PlanOp::MergeRuns(demand.order.clone()),
            table.covered_by(matched.path),
            estimate,
        );
        plan.columns.clone_from(&runs[0].plan.columns);
        plan.sorted = demand.order.len();
        Some(self.combined(
            plan,
            runs[0].settled.clone(),
            runs,
            rows * cost::HASH_INSERT + estimate.startup,
        ))
    }

    /// Two indexes that have between them all that is read, joined on the row key.
    fn joined_indexes(
        &mut self,
        selection: Selection<'_>,
        matches: &[PathMatch],
        demand: &Demand,
    ) -> Option<TableAccess> {
        let table = selection.table;
        if table.forced || !self.has(Technique::CoveringScan) || !self.has(Technique::HashJoin) {
            return None;
        }
        let mut read = columns_of(selection.conditions);
        read.extend(&demand.columns);
        let read: ColumnSet =
            table.stored_columns().filter(|column| read.contains(column)).collect();
        let lacking: Vec<(&PathMatch, ColumnSet)> =
            matches.iter().map(|it| (it, &read - &table.covered_by(it.path))).collect();
        let pairs = lacking
            .iter()
            .enumerate()
            .flat_map(|(index, a)| lacking[..index].iter().map(move |b| (a, b)));
        let mut best: Option<TableAccess> = None;
        for (a, b) in
            pairs.filter(|(a, b)| !a.1.is_empty() && !b.1.is_empty() && a.1.is_disjoint(&b.1))
        {
            let unordered = Demand::of(read.clone());
            let mut sides = [a.0, b.0].map(|it| {
                self.scan(selection, it, it.plain_depth(), &unordered, Expr::is_repeatable)
            });
            sides.sort_by(|a, b| b.rows().total_cmp(&a.rows()));
            let settled = sides[0].settled.iter().zip(&sides[1].settled);
            let conditions = selection
                .conditions
                .iter()
                .zip(settled)
                .filter(|(_, (a, b))| !**a && !**b)
                .map(|it| it.0.clone());
            let key = JoinKey {
                left: table.key.into(),
                right: table.key.into(),
                comparison: Comparison::PLAIN,
                nulls_match: false,
            };
            let join = PlanOp::Join(Join {
                kind: JoinKind::Inner,
                method: JoinMethod::hash(vec![key], Side::Right),
                conditions: conditions.collect(),
            });
            let (build, probe) =
                cost::hash_table(sides[1].rows(), read.len(), sides[0].rows(), &self.machine);
            let rows = sides[0].rows() * sides[1].rows() / self.table_rows(table).max(1.0);
            let estimate =
                Estimate { rows, cost: 0.0, startup: sides[1].plan.estimate.cost + build };
            let plan = Plan::leaf(join, &sides[0].plan.columns | &sides[1].plan.columns, estimate);
            let work = cost::LEAST_SAVING + build + probe + rows * cost::PAIR;
            let access =
                self.combined(plan, vec![true; selection.conditions.len()], sides.into(), work);
            best = best
                .filter(|best| best.plan.estimate.cost <= access.plan.estimate.cost)
                .or(Some(access));
        }
        best
    }

    /// An access by `plan` over the plans of `parts`, which does `work` of its own.
    pub(super) fn combined(
        &self,
        mut plan: Plan,
        settled: Vec<bool>,
        parts: Vec<TableAccess>,
        mut work: f64,
    ) -> TableAccess {
        let mut readings = Vec::new();
        for part in parts {
            readings.extend(part.readings);
            work += part.work;
            plan.inputs.push(part.plan);
        }
        self.priced(TableAccess { plan, settled, readings, work })
    }

    /// The ways to probe a table for each outer row, whose columns are `outer`. Each comes with
    /// the conditions that read those and are left for the join to check.
    pub(super) fn probes(
        &mut self,
        selection: Selection<'_>,
        outer: &ColumnSet,
        demand: &Demand,
    ) -> Vec<(TableAccess, Vec<Expr>)> {
        let mut found = Vec::new();
        for matched in self.match_paths(selection) {
            let depth = match matched.is_unique(selection.table) {
                true => selection.table.paths[matched.path].declared,
                false => matched.plain_depth(),
            };
            let ranges = || matched.parts[..depth].iter().map(|part| &part.range);
            let operands: Vec<&Expr> = ranges().flat_map(|range| &range.operands).collect();
            if operands.len() > MOST_PROBE_OPERANDS
                || !operands.iter().any(|it| it.reads_any(outer))
                || ranges().any(|it| it.restriction.has_subquery())
            {
                continue;
            }
            let mut access =
                self.scan(selection, &matched, depth, demand, |it| !it.reads_any(outer));
            access.plan.columns.insert(PROBE_NUMBER);
            access.scan_mut().into_iter().for_each(|scan| scan.mode = ScanMode::Probes);
            let mut for_the_join = Vec::new();
            for (condition, settled) in selection.conditions.iter().zip(&mut access.settled) {
                if !*settled && condition.reads_any(outer) {
                    for_the_join.push(condition.clone());
                    *settled = true;
                }
            }
            let wanted = demand.and_columns_of(&for_the_join);
            found.push((self.completed(selection, access, &wanted, Probing::Sorted), for_the_join));
        }
        found
    }
}

fn needs_fetch(selection: Selection<'_>, access: &TableAccess, demand: &Demand) -> bool {
    let lacks = |column| demand.columns.contains(&column) && !access.plan.columns.contains(&column);
    access.settled.contains(&false) || selection.table.stored_columns().any(lacks)
}

/// Whether it is a scan of a large table in which an equality with a constant leaves very few `rows`.
fn may_be_narrowed(access: &TableAccess, rows: f64) -> bool {
    const FEWEST_ENTRIES: f64 = 10_000.0;
    const MOST_SHARE: f64 = 0.001;
    let PlanOp::Scan(scan) = &access.plan.op else { return false };
    let mut comparisons = scan.filter.iter().flat_map(Expr::orientations);
    (scan.path == TableUse::PRIMARY && !scan.table.is_unindexed)
        && (scan.expected_entries >= FEWEST_ENTRIES && rows <= scan.expected_entries * MOST_SHARE)
        && comparisons.any(|(_, op, _, other)| op == CompareOp::Eq && other.is_constant())
}
