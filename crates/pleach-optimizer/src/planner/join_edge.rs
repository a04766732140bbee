//! The edges of the join graph. For one unit under some predicates, an edge has the estimated
//! number of matches and the plans that find them for one outer row. It is computed once, and
//! shared by all join orders that need it.

use std::rc::Rc;

use pleach_plan::Result;
use pleach_plan::logical::{ColumnSet, CompareOp, Expr, GroupKey, JoinKind, Op, columns_of};
use pleach_plan::physical::{JoinKey, Plan, Reuse, Scan};

use super::access::{Selection, TableAccess};
use super::graph::{Graph, Unit, Units, bit};
use super::join_method::Method;
use super::join_search::JoinSearch;
use super::{Demand, Planner, cost};
use crate::statistics::DistinctCount;

/// A relation is planned a second time as the inside of a loop, so nesting doubles the work.
pub(super) const DEEPEST_LOOP: usize = 3;
/// An anti join is assumed to keep at least this share of its rows, since estimates of matches are
/// uncertain.
const LEAST_UNMATCHED: f64 = 0.05;

/// All that is known of joining a unit under some predicates, whatever comes before it.
pub(super) struct JoinEdge {
    pub unit: usize,
    pub kind: JoinKind,
    pub alone: Rc<Plan>,
    pub keys: Vec<JoinKey>,
    /// The conditions of a match other than the keys.
    pub residual: Vec<Expr>,
    /// The conditions on the joined rows of an outer join.
    pub after: Vec<Expr>,
    /// For one outer row: the rows with equal keys, and those that match.
    pub candidates: f64,
    pub matches: f64,
    /// The rows that leave for each outer row.
    pub growth: f64,
    /// How many different keys the outer rows may have.
    pub outer_keys: f64,
    /// Each way to probe, with the conditions that it leaves.
    pub probes: Vec<(TableAccess, Vec<Expr>)>,
    /// Plans to run for each outer row, with what they read of it.
    pub loops: Vec<TableAccess>,
    pub variables: ColumnSet,
    pub reuse: Reuse,
}

impl JoinEdge {
    /// Whether `method` reads much of the inner side for each outer row.
    pub fn scans(&self, method: Method) -> bool {
        let Method::Loop(index) = method else { return false };
        let (probe, entries) = (&self.loops[index].plan, self.alone.scanned_entries());
        // Only its cost tells how much a virtual table reads.
        if entries == 0.0 {
            return probe.estimate.cost >= self.alone.estimate.cost / 2.0;
        }
        probe.scanned_entries() >= entries / 2.0
    }

    /// The share of its matches that a join reads, given that a semi or anti join stops at the first.
    pub fn share_read(&self) -> f64 {
        match self.kind {
            JoinKind::Semi | JoinKind::Anti => (2.0 / self.matches.max(1.0)).min(1.0),
            _ => 1.0,
        }
    }
}

impl JoinSearch<'_, '_> {
    pub(super) fn link(&mut self, joined: Units, position: usize) -> Result<Rc<JoinEdge>> {
        let unit = &self.graph.units[position];
        let kind = if unit.matched_with & !joined == 0 { unit.kind } else { JoinKind::Inner };
        let name = (position, kind, self.graph.applicable(joined, position));
        if let Some(link) = self.links.get(&name) {
            return Ok(Rc::clone(link));
        }
        let (mut on, mut after) = (Vec::new(), Vec::new());
        for predicate in name.2.iter().map(|&it| &self.graph.predicates[it]) {
            let decides_match = kind == JoinKind::Inner || predicate.owner == Some(position);
            if decides_match { &mut on } else { &mut after }.push(predicate.condition.clone());
        }
        let alone = self.leading[position]
            .as_ref()
            .filter(|_| kind != unit.kind)
            .unwrap_or(&self.alone[position]);
        let alone = Rc::clone(alone);
        let key_share = self.shared_key_share(unit, &name.2);
        let mut link =
            self.planner.estimated_link(kind, alone, &unit.columns, &on, after, key_share);
        (link.unit, link.variables) = (position, columns_of(&on));
        link.variables.extend(if unit.reads == 0 {
            ColumnSet::new()
        } else {
            unit.relation.variables(&[])
        });
        link.variables.retain(|&it| self.graph.units_of(&[it].into()) & !bit(position) != 0);
        if self.planner.repeats > 1.0
            && self.planner.is_worth_keeping(&unit.relation.clone().filter(unit.filter.clone()))
        {
            let is_fixed = |key: &JoinKey| {
                key.right.is_repeatable() && key.right.columns().is_subset(&unit.columns)
            };
            link.reuse = if link.keys.iter().all(is_fixed) { Reuse::Keep } else { Reuse::Rebuild };
        }
        if kind == unit.kind {
            self.add_correlated_plans(&mut link, unit, &on)?;
        }
        Ok(Rc::clone(self.links.entry(name).or_insert(Rc::new(link))))
    }

    /// The share of its join keys that a unit's filter leaves. A filter on one column of an
    /// equivalence class is copied to all, so the other side has lost the same keys, and the loss
    /// must not be counted twice.
    fn shared_key_share(&mut self, unit: &Unit<'_>, predicates: &[usize]) -> f64 {
        let linking =
            predicates.iter().map(|&it| &self.graph.predicates[it]).filter(|it| it.class.is_some());
        let keys = columns_of(linking.map(|it| &it.condition));
        let is_on_key = |it: &&Expr| {
            matches!(it.op, Op::Compare(..) | Op::InList(_))
                && it.columns().len() == 1
                && it.reads_any(&keys)
        };
        let conditions: Vec<Expr> = unit.filter.iter().filter(is_on_key).cloned().collect();
        let Some(table) = unit.table().filter(|_| !conditions.is_empty()) else { return 1.0 };
        let rows = self
            .planner
            .table(Selection { table, conditions: &conditions }, &Demand::default())
            .map_or(f64::MAX, |it| it.estimate.rows);
        (rows.max(1.0) / self.planner.table_rows(table).max(1.0)).min(1.0)
    }

    /// The plans that use each outer row to find its matches.
    fn add_correlated_plans(
        &mut self,
        link: &mut JoinEdge,
        unit: &Unit<'_>,
        on: &[Expr],
    ) -> Result<()> {
        let limit = matches!(link.kind, JoinKind::Semi | JoinKind::Anti).then_some(1.0);
        let mut demand = Demand { limit, ..self.unit_demand.clone() };
        let planner = &mut *self.planner;
        if let Some(table) = unit.table() {
            let conditions = [&unit.filter, on].concat();
            let selection = Selection { table, conditions: &conditions };
            link.probes = planner.probes(selection, &link.variables, &demand);
            let is_plain_scan = |it: &TableAccess| {
                it.plan.probe_scan().is_some_and(|scan| !scan.skips())
                    && !it.plan.combines_indexes()
            };
            // No loop beats the probe of a unique key, or of the only comparison that there is.
            let is_unique = |(access, _): &(TableAccess, _)| {
                access.plan.probe_scan().is_some_and(Scan::finds_at_most_one)
            };
            let is_alone = matches!(conditions[..], [Expr { op: Op::Compare(..), .. }]);
            if link.probes.iter().any(|probe| is_alone || is_unique(probe)) {
                return Ok(());
            }
            link.loops = planner.accesses(selection, &demand)?;
            if !link.probes.is_empty() {
                link.loops.retain(|access| !is_plain_scan(access));
            }
        } else if unit.reads != 0
            || (planner.loop_depth < DEEPEST_LOOP
                && !link.variables.is_empty()
                && !unit.relation.is_volatile())
        {
            demand.limit = None;
            planner.loop_depth += 1;
            let plan = pleach_plan::with_stack(|| planner.unit(unit, on, &demand));
            planner.loop_depth -= 1;
            link.loops.push(plan.map(|plan| TableAccess {
                work: plan.estimate.cost,
                plan,
                settled: Vec::new(),
                readings: Vec::new(),
            })?);
        }
        Ok(())
    }
}

/// An equality between the right side of a join, whose columns are `right`, and the left.
pub(super) fn join_key(condition: &Expr, right: &ColumnSet) -> Option<JoinKey> {
    condition.orientations().find_map(|(outer, op, comparison, inner)| {
        let columns = inner.columns();
        let is_key = matches!(op, CompareOp::Eq | CompareOp::Is)
            && !columns.is_empty()
            && columns.is_subset(right)
            && !outer.reads_any(right)
            && !condition.is_volatile();
        is_key.then(|| JoinKey {
            left: outer.clone(),
            right: inner.clone(),
            comparison,
            nulls_match: op == CompareOp::Is,
        })
    })
}

/// For a semi join on equalities alone: the keys on which its rows must be distinct for an inner
/// join to give the same result.
pub(super) fn distinct_keys(graph: &Graph<'_>, position: usize) -> Option<Vec<GroupKey>> {
    let unit = &graph.units[position];
    let own = graph.predicates.iter().filter(|it| it.owner == Some(position));
    let keys = own.map(|predicate| {
        let key = join_key(&predicate.condition, &unit.columns)
            .filter(|it| predicate.units != bit(position) && it.right.is_repeatable())?;
        Some(GroupKey {
            value: key.comparison.convert(key.right),
            collation: key.comparison.collation,
        })
    });
    (unit.kind == JoinKind::Semi && unit.matched_with != 0).then(|| keys.collect()).flatten()
}

impl Planner<'_> {
    /// An edge with its estimates, before the plans for probing and looping are added.
    pub(super) fn estimated_link(
        &mut self,
        kind: JoinKind,
        alone: Rc<Plan>,
        columns: &ColumnSet,
        on: &[Expr],
        after: Vec<Expr>,
        key_share: f64,
    ) -> JoinEdge {
        let (mut keys, mut residual) = (Vec::new(), Vec::new());
        for condition in on {
            match join_key(condition, columns) {
                Some(key) => keys.push(key),
                None => residual.push(condition.clone()),
            }
        }
        let rows = alone.estimate.rows;
        let inner_keys = self.key_count(keys.iter().map(|key| &key.right).collect());
        let outer_keys = self.key_count(keys.iter().map(|key| &key.left).collect());
        // A side is taken to refer to the other, as far as nothing that is known of it speaks against that.
        let referring = |own: Option<DistinctCount>, other: Option<DistinctCount>| {
            own.map(|own| other.map_or(own.likely, |it| it.likely.max(own.least).min(own.likely)))
        };
        let (inner_keys, outer_keys) =
            (referring(inner_keys, outer_keys), referring(outer_keys, inner_keys));
        let inner_keys = inner_keys.unwrap_or(outer_keys.map_or(rows, |it| it.min(rows)));
        let outer_keys = outer_keys.unwrap_or(inner_keys);
        let (inner_keys, outer_keys) = (inner_keys * key_share, outer_keys * key_share);
        let possible = if keys.is_empty() { 1.0 } else { inner_keys.max(outer_keys).max(1.0) };
        // A cross product must not seem to drop rows, only because one side is estimated below one.
        let candidates = if keys.is_empty() { rows.max(1.0) } else { rows / possible };
        let matches = candidates * self.guess_between_rows(&residual);
        let matched = matches.min((inner_keys / possible).min(1.0));
        let growth = match kind {
            JoinKind::Inner => matches,
            JoinKind::Left | JoinKind::Full => matches.max(1.0),
            JoinKind::Semi => matched,
            JoinKind::Anti => (1.0 - matched).max(LEAST_UNMATCHED),
        } * self.guess_all(&after).max(LEAST_UNMATCHED);
        let outer_keys = if keys.is_empty() { cost::MOST_ROWS } else { outer_keys.max(1.0) };
        let (probes, loops, variables, reuse) =
            (Vec::new(), Vec::new(), ColumnSet::new(), Reuse::Rebuild);
        JoinEdge {
            unit: 0,
            kind,
            alone,
            keys,
            residual,
            after,
            candidates,
            matches,
            growth,
            outer_keys,
            probes,
            loops,
            variables,
            reuse,
        }
    }

    /// The different values of a join key, which are no more than the rows of its table.
    fn key_count(&mut self, parts: Vec<&Expr>) -> Option<DistinctCount> {
        let mut product = DistinctCount::exactly(1.0);
        for part in &parts {
            let DistinctCount { likely, least } = self.distinct_count(part)?;
            product =
                DistinctCount { likely: product.likely * likely, least: product.least * least };
        }
        let rows = parts.iter().filter_map(|part| self.source_rows(part)).reduce(f64::max);
        Some(DistinctCount {
            likely: rows.map_or(product.likely, |rows| product.likely.min(rows)),
            ..product
        })
    }
}
