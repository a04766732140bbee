//! Star joins.
//!
//! A large table is joined to several filtered ones, none of which narrows it enough alone. The keys
//! that each of them allows are looked up in the large table's index for it, and those sets are
//! intersected before any row is fetched. The joins then follow as usual, on far fewer rows.

use pleach_plan::logical::{Expr, JoinKind, Op, SubqueryId};
use pleach_plan::physical::{Output, Plan, PlanOp, Probing, SubqueryPlan};

use super::Planner;
use super::access::Selection;
use super::graph::{Units, bit};
use super::join_edge::join_key;
use super::join_search::JoinSearch;

impl JoinSearch<'_, '_> {
    /// A plan for the unit at `centre` by way of the units around it, and the ones that it uses.
    pub(super) fn star(&mut self, centre: usize) -> Option<(Plan, Units)> {
        let unit = &self.graph.units[centre];
        let table = unit.table().filter(|table| table.paths.len() > 2)?;
        let first_added = self.planner.subqueries.len();
        let mut conditions = unit.filter.clone();
        let mut points = Vec::new();
        for predicate in &self.graph.predicates {
            let point = (predicate.units & !bit(centre)).trailing_zeros() as usize;
            if predicate.units.count_ones() == 2
                && predicate.units & bit(centre) != 0
                && self.narrows(point, centre)
            {
                let Some(key) = join_key(&predicate.condition, &self.graph.units[point].columns)
                else {
                    continue;
                };
                if key.nulls_match
                    || !key.right.is_repeatable()
                    || predicate.owner.is_some_and(|owner| owner != point)
                {
                    continue;
                }
                let id = SubqueryId { index: self.planner.subqueries.len(), volatile: false };
                let output =
                    Output { plan: Plan::clone(&self.alone[point]), values: vec![key.right] };
                let plan = SubqueryPlan { output, parameters: Vec::new(), probe: None };
                self.planner.subqueries.push(Some(plan));
                conditions
                    .push(Expr::new(Op::InSubquery(id, vec![key.comparison]), vec![key.left]));
                points.push(point);
            }
        }
        let selection = Selection { table, conditions: &conditions };
        let matches =
            if points.is_empty() { Vec::new() } else { self.planner.match_paths(selection) };
        let keys = self.planner.key_set_requiring(
            selection,
            &matches,
            unit.filter.len(),
            &self.unit_demand,
        )?;
        let mut reduced_by = 0;
        each_subquery_range(&keys.plan, &mut |id| {
            reduced_by |= id.index.checked_sub(first_added).map_or(0, |it| bit(points[it]))
        });
        let selection = Selection { table, conditions: &unit.filter };
        let share = self
            .planner
            .selectivity(table, &keys.unsettled(&unit.filter).collect::<Vec<_>>(), keys.rows())
            .share;
        let mut plan =
            self.planner.completed(selection, keys, &self.unit_demand, Probing::Sorted).plan;
        plan.estimate.rows *= share;
        (reduced_by != 0).then_some((plan, reduced_by))
    }

    /// Whether every result row needs a row of `point`, and those can be listed beforehand.
    fn narrows(&self, point: usize, centre: usize) -> bool {
        let unit = &self.graph.units[point];
        let is_fixed = |condition: &Expr| {
            condition.is_repeatable() && condition.columns().is_subset(&unit.columns)
        };
        matches!(unit.kind, JoinKind::Inner | JoinKind::Semi)
            && unit.table().is_some()
            && !unit.filter.is_empty()
            && unit.filter.iter().all(is_fixed)
            && self.rows(point) < self.rows(centre)
    }
}

impl Planner<'_> {
    /// Forgets the subqueries that were added for star joins that were not chosen.
    pub(super) fn drop_unused_subqueries(&mut self, root: &Output) {
        let mut used = vec![true; self.definitions.subqueries.len()];
        used.resize(self.subqueries.len(), false);
        let subqueries = self.subqueries.iter().flatten();
        let probes = subqueries.clone().filter_map(|it| Some(&it.probe.as_ref()?.plan));
        let outputs = subqueries.map(|it| &it.output).chain(self.shared.iter().flatten());
        for plan in outputs.chain([root]).map(|it| &it.plan).chain(probes) {
            each_subquery_range(plan, &mut |id| used[id.index] = true);
        }
        self.subqueries
            .iter_mut()
            .zip(used)
            .filter(|(_, used)| !used)
            .for_each(|(it, _)| *it = None);
    }
}

/// Visits each subquery whose values some scan of `plan` looks up.
fn each_subquery_range(plan: &Plan, visit: &mut impl FnMut(SubqueryId)) {
    if let PlanOp::Scan(scan) = &plan.op {
        scan.ranges
            .iter()
            .for_each(|range| range.restriction.each_subquery(&mut |id, _| visit(id)));
    }
    plan.inputs
        .iter()
        .for_each(|input| pleach_plan::with_stack(|| each_subquery_range(input, visit)));
}
