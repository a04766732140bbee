//! The ways to join one more unit to a partial plan, and their costs.

use std::collections::HashMap;
use std::rc::Rc;

use pleach_value::Collation;

use super::access::{Access, Selection};
use super::graph::{Graph, Unit, Units, bit};
use super::join_order::{Partial, Step};
use super::{Demand, Planner, cost};
use crate::logical::{
    ColumnSet, CompareOp, Expr, GroupKey, JoinKind, Op, Relation, SortKey, columns_of,
};
use crate::physical::{
    Estimate, Join, JoinKey, JoinMethod, PROBE_NUMBER, Plan, PlanOp, Probing, Reuse, Side,
};
use crate::{Result, Technique};

/// A relation is planned a second time as the inside of a loop, so nesting doubles the work.
const DEEPEST_LOOP: usize = 3;
/// No estimate of a match is so sure that an anti join could be taken to leave nothing.
const LEAST_UNMATCHED: f64 = 0.05;

pub(super) struct Search<'s, 'p> {
    pub planner: &'s mut Planner<'p>,
    pub graph: &'s Graph<'s>,
    demand: &'s Demand,
    /// What is wanted of each unit: its columns, in no order.
    pub unit_demand: Demand,
    /// The cheapest plan for each unit by itself.
    pub alone: Vec<Rc<Plan>>,
    /// For the unit of a semi join: its rows without repeats, which may be joined like a table's.
    leading: Vec<Option<Rc<Plan>>>,
    links: HashMap<(usize, JoinKind, Vec<usize>), Rc<Link>>,
    /// The rows of each set, so that all plans for it are judged by one estimate.
    rows: HashMap<(Units, Units), f64>,
}

/// All that is known of joining a unit under some predicates, whatever comes before it.
pub(super) struct Link {
    kind: JoinKind,
    alone: Rc<Plan>,
    keys: Vec<JoinKey>,
    /// The conditions of a match other than the keys.
    residual: Vec<Expr>,
    /// The conditions on the joined rows of an outer join.
    after: Vec<Expr>,
    /// For one outer row: the rows with equal keys, and those that match.
    candidates: f64,
    matches: f64,
    /// The rows that leave for each outer row.
    growth: f64,
    /// How many different keys the outer rows may have.
    outer_keys: f64,
    /// Each way to probe, with the conditions that it leaves.
    probes: Vec<(Access, Vec<Expr>)>,
    /// Plans to run for each outer row, with what they read of it.
    loops: Vec<Access>,
    variables: ColumnSet,
    reuse: Reuse,
}

pub(super) struct Method {
    link: Rc<Link>,
    choice: Choice,
}

enum Choice {
    Hash(Side),
    Index(usize, Probing),
    Loop(usize),
    Merge(Box<[Plan; 2]>),
}

impl<'s, 'p> Search<'s, 'p> {
    pub fn new(
        planner: &'s mut Planner<'p>,
        graph: &'s Graph<'s>,
        demand: &'s Demand,
    ) -> Result<Self> {
        let unit_demand = Demand::of(graph.read_columns(demand));
        let (mut alone, mut leading) = (Vec::new(), Vec::new());
        for (position, unit) in graph.units.iter().enumerate() {
            let plan = planner.unit(unit, &[], &unit_demand)?;
            leading.push(
                distinct_keys(graph, position)
                    .map(|keys| Rc::new(planner.deduplicated(plan.clone(), keys))),
            );
            alone.push(Rc::new(plan));
        }
        Ok(Search {
            planner,
            graph,
            demand,
            unit_demand,
            alone,
            leading,
            links: HashMap::new(),
            rows: HashMap::new(),
        })
    }

    pub fn rows(&self, unit: usize) -> f64 {
        self.alone[unit].estimate.rows
    }

    pub fn can_lead(&self, unit: usize) -> bool {
        self.leading[unit].is_some()
    }

    /// The plans that begin with `position`, each with the units that it is already filtered by.
    pub fn beginnings(&mut self, position: usize) -> Result<Vec<(Rc<Plan>, Units)>> {
        let unit = &self.graph.units[position];
        if unit.kind != JoinKind::Inner || unit.reads != 0 {
            return Ok(self.leading[position].iter().map(|plan| (Rc::clone(plan), 0)).collect());
        }
        let mut plans = vec![(Rc::clone(&self.alone[position]), 0)];
        let own = self.demand.order.iter().take_while(|key| {
            key.value.is_repeatable() && key.value.columns().is_subset(&unit.columns)
        });
        let order: Vec<SortKey> = own.cloned().collect();
        if !order.is_empty()
            && (order.len() == self.demand.order.len() || !self.demand.only_grouped)
        {
            let demand = Demand {
                columns: self.unit_demand.columns.clone(),
                order,
                order_worth: cost::MOST_ROWS,
                ..self.demand.clone()
            };
            plans.push((Rc::new(self.planner.unit(unit, &[], &demand)?), 0));
        }
        plans.extend(self.star(position).map(|(plan, reduced_by)| (Rc::new(plan), reduced_by)));
        Ok(plans)
    }

    /// Adds to `found` the best ways to join `unit` to `before`, with and without its order.
    pub fn extend(
        &mut self,
        before: &Rc<Partial>,
        unit: usize,
        found: &mut Vec<Partial>,
    ) -> Result<()> {
        let link = self.link(before.joined, unit)?;
        let joined = before.joined | bit(unit);
        let growth =
            if before.reduced_by & bit(unit) == 0 { link.growth } else { link.growth.max(1.0) };
        let rows = *self
            .rows
            .entry((joined, before.reduced_by & !joined))
            .or_insert(before.estimate.rows * growth);
        let is_as_written = before.joined.trailing_ones() as usize == unit;
        let outer = before
            .estimate
            .streamed(if is_as_written { 0.0 } else { cost::SURPRISE / 4.0 }, before.estimate.rows);
        let mut choices = Vec::new();
        self.hash_joins(&link, outer, unit, &mut choices);
        self.index_joins(&link, outer, before.sorted, &mut choices);
        for (index, inner) in link.loops.iter().enumerate() {
            let cost = outer.rows * cost::REOPEN
                + inner.cost(outer.rows, Probing::InOrder, &self.planner.machine)
                    * link.share_read();
            choices.push((Choice::Loop(index), outer.streamed(cost, 0.0), before.sorted));
        }
        choices.extend(self.merge_join(&link, before, unit)?);
        choices.sort_by(|a, b| a.1.cost.total_cmp(&b.1.cost));
        let mut most_sorted = None;
        for (choice, estimate, sorted) in choices {
            if most_sorted < Some(sorted) {
                most_sorted = Some(sorted);
                let step = Step::Join {
                    before: Rc::clone(before),
                    method: Method { link: Rc::clone(&link), choice },
                };
                let estimate = estimate.streamed(rows * cost::PAIR, rows);
                found.push(Partial {
                    joined,
                    estimate,
                    sorted,
                    reduced_by: before.reduced_by,
                    step,
                });
            }
        }
        Ok(())
    }

    fn hash_joins(
        &self,
        link: &Link,
        outer: Estimate,
        unit: usize,
        choices: &mut Vec<(Choice, Estimate, usize)>,
    ) {
        if self.graph.units[unit].reads != 0 {
            return;
        }
        let inner = link.alone.estimate;
        let candidates =
            if self.planner.has(Technique::HashJoin) { link.candidates } else { inner.rows };
        let checks =
            outer.rows * candidates * (cost::PAIR + link.residual.len() as f64 * cost::CONDITION);
        let width = link.alone.columns.intersection(&self.unit_demand.columns).count();
        let (build, probe) = cost::hash_table(inner.rows, width, outer.rows, &self.planner.machine);
        let repeats = if link.reuse == Reuse::Keep { self.planner.repeats } else { 1.0 };
        let startup = cost::SETUP + (inner.cost + build) / repeats;
        let estimate = Estimate {
            startup: outer.startup + startup,
            ..outer.streamed(startup + probe + checks * link.share_read(), 0.0)
        };
        choices.push((Choice::Hash(Side::Right), estimate, 0));
        let width = self.unit_demand.columns.len().saturating_sub(width).min(2 * width + 2);
        let (build, probe) = cost::hash_table(outer.rows, width, inner.rows, &self.planner.machine);
        let estimate = outer
            .gathered(cost::SURPRISE + build + inner.startup, 0.0)
            .streamed(inner.cost - inner.startup + probe + checks, 0.0);
        let gives_rows_last = matches!(link.kind, JoinKind::Semi | JoinKind::Anti);
        choices.push((
            Choice::Hash(Side::Left),
            if gives_rows_last { estimate.gathered(0.0, 0.0) } else { estimate },
            0,
        ));
    }

    fn index_joins(
        &self,
        link: &Link,
        outer: Estimate,
        sorted: usize,
        choices: &mut Vec<(Choice, Estimate, usize)>,
    ) {
        for (index, (access, left_over)) in link.probes.iter().enumerate() {
            let is_unique = access.plan.probe_scan().is_some_and(|scan| scan.finds_at_most_one());
            for probing in [Probing::InOrder, Probing::Restored, Probing::Sorted] {
                let is_allowed =
                    probing == Probing::InOrder || self.planner.has(Technique::SortedIndexJoin);
                if !is_allowed || (probing == Probing::Restored && (!is_unique || sorted == 0)) {
                    continue;
                }
                // Equal keys are probed once.
                let (probes, sorting) = match probing {
                    Probing::InOrder => (outer.rows, 0.0),
                    _ => (
                        link.outer_keys * -(-outer.rows / link.outer_keys).exp_m1(),
                        outer.rows * cost::PROBE_SORT,
                    ),
                };
                let checks = outer.rows
                    * access.rows()
                    * (cost::PAIR + left_over.len() as f64 * cost::CONDITION);
                let reading = (access.cost(probes, probing, &self.planner.machine) + checks)
                    * link.share_read();
                let estimate =
                    outer.streamed(cost::SETUP + sorting + probes * cost::NEAR_SEEK + reading, 0.0);
                choices.push((
                    Choice::Index(index, probing),
                    estimate,
                    if probing == Probing::Sorted { 0 } else { sorted },
                ));
            }
        }
    }

    /// Two tables that can both be read in the order of the key, which is unique in the first.
    fn merge_join(
        &mut self,
        link: &Link,
        before: &Partial,
        unit: usize,
    ) -> Result<Option<(Choice, Estimate, usize)>> {
        let units = [before.joined.trailing_zeros() as usize, unit].map(|it| &self.graph.units[it]);
        let (Step::First(first), [key], Some(table), Some(_)) =
            (&before.step, &link.keys[..], units[0].table(), units[1].table())
        else {
            return Ok(None);
        };
        let stored_as = |side| self.planner.definitions.stored_as(side);
        let is_usable = self.planner.has(Technique::MergeJoin)
            && Rc::ptr_eq(first, &self.alone[before.joined.trailing_zeros() as usize])
            && Rc::ptr_eq(&link.alone, &self.alone[unit])
            && !key.nulls_match
            && key.comparison.collation == Collation::Binary
            && [&key.left, &key.right]
                .into_iter()
                .all(|side| key.comparison.leaves_unchanged(stored_as(side)))
            && table.paths.iter().any(|it| {
                it.unique
                    && it.declared == 1
                    && it.filter.is_empty()
                    && it.parts[0].value == key.left
            });
        if !is_usable {
            return Ok(None);
        }
        let ascending = |value: &Expr| {
            GroupKey { value: value.clone(), collation: Collation::Binary }.ascending()
        };
        let mut plan = |unit: &Unit<'_>, value| {
            let demand = Demand {
                order: vec![ascending(value)],
                order_worth: cost::MOST_ROWS,
                ..self.unit_demand.clone()
            };
            self.planner.unit(unit, &[], &demand)
        };
        let sides = [plan(units[0], &key.left)?, plan(units[1], &key.right)?];
        let [left, right] = [sides[0].estimate, sides[1].estimate];
        let cost = cost::SURPRISE
            + right.cost
            + (left.rows + right.rows) * cost::MERGE_STEP
            + left.rows * link.candidates * cost::PAIR;
        let wanted = self
            .demand
            .order
            .first()
            .filter(|_| !self.demand.only_grouped || self.demand.order.len() == 1);
        let gives_order = wanted.is_some_and(|it| {
            *it == ascending(&key.left)
                || (link.kind == JoinKind::Inner && *it == ascending(&key.right))
        });
        let is_sorted = sides.iter().all(|side| side.sorted == 1);
        Ok(is_sorted.then(|| {
            (Choice::Merge(Box::new(sides)), left.streamed(cost, 0.0), usize::from(gives_order))
        }))
    }

    fn link(&mut self, joined: Units, position: usize) -> Result<Rc<Link>> {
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
        link.variables = columns_of(&on);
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

    /// The share of its join keys that a unit's filter leaves. What is said of one column of a class is
    /// said of all, so the other side has lost the same keys, and they must not be counted twice.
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
        link: &mut Link,
        unit: &Unit<'_>,
        on: &[Expr],
    ) -> Result<()> {
        let limit = matches!(link.kind, JoinKind::Semi | JoinKind::Anti).then_some(1.0);
        let mut demand = Demand { limit, ..self.unit_demand.clone() };
        let planner = &mut *self.planner;
        if let Some(table) = unit.table() {
            let conditions = [&unit.filter, on].concat();
            let selection = Selection { table, conditions: &conditions };
            for access in planner.probes(selection, &link.variables, &demand) {
                let left_over = access.unsettled(&conditions).cloned().collect();
                link.probes.push((access, left_over));
            }
            let is_plain_scan = |it: &Access| {
                it.plan.probe_scan().is_some_and(|scan| !scan.skips())
                    && !it.plan.combines_indexes()
            };
            link.loops = planner.accesses(selection, &demand)?;
            if !link.probes.is_empty() {
                link.loops.retain(|access| !is_plain_scan(access));
            }
        } else if unit.reads != 0
            || (planner.loop_depth < DEEPEST_LOOP
                && !link.keys.is_empty()
                && !unit.relation.is_volatile())
        {
            demand.limit = None;
            planner.loop_depth += 1;
            let plan =
                planner.repeated(super::ASSUMED_REPEATS, |planner| planner.unit(unit, on, &demand));
            planner.loop_depth -= 1;
            link.loops.push(plan.map(|plan| Access {
                work: plan.estimate.cost,
                plan,
                settled: Vec::new(),
                readings: Vec::new(),
            })?);
        }
        Ok(())
    }

    pub fn build(&self, partial: &Partial) -> Plan {
        let (before, Method { link, choice }) = match &partial.step {
            Step::First(plan) => return Plan::clone(plan),
            Step::Join { before, method } => (before, method),
        };
        let left = || self.build(before);
        let (method, conditions, inputs) = match choice {
            Choice::Hash(build) => {
                let (keys, conditions) = match self.planner.has(Technique::HashJoin) {
                    true => (link.keys.clone(), link.residual.clone()),
                    false => (
                        Vec::new(),
                        link.keys
                            .iter()
                            .map(JoinKey::condition)
                            .chain(link.residual.clone())
                            .collect(),
                    ),
                };
                let reuse = if *build == Side::Right { link.reuse } else { Reuse::Rebuild };
                (
                    JoinMethod::Hash { keys, build: *build, reuse },
                    conditions,
                    [left(), Plan::clone(&link.alone)],
                )
            }
            Choice::Index(index, probing) => {
                let (access, left_over) = &link.probes[*index];
                let mut inner = access.plan.clone();
                if let (PlanOp::Fetch(fetch), Probing::InOrder | Probing::Restored) =
                    (&mut inner.op, probing)
                    && fetch.probing == Probing::Sorted
                {
                    fetch.probing = Probing::Restored;
                }
                (JoinMethod::Index(*probing), left_over.clone(), [left(), inner])
            }
            Choice::Loop(index) => (
                JoinMethod::NestedLoop(link.variables.iter().copied().collect()),
                Vec::new(),
                [left(), link.loops[*index].plan.clone()],
            ),
            Choice::Merge(sides) => {
                (JoinMethod::Merge(link.keys[0].clone()), link.residual.clone(), (**sides).clone())
            }
        };
        let plan = Plan {
            sorted: partial.sorted,
            ..joined(Join { kind: link.kind, method, conditions }, inputs, partial.estimate)
        };
        plan.filtered(link.after.clone(), 1.0)
    }
}

impl Link {
    /// The share of its matches that a join reads, given that a semi or anti join stops at the first.
    fn share_read(&self) -> f64 {
        match self.kind {
            JoinKind::Semi | JoinKind::Anti => (2.0 / self.matches.max(1.0)).min(1.0),
            _ => 1.0,
        }
    }
}

fn joined(join: Join, [left, right]: [Plan; 2], estimate: Estimate) -> Plan {
    let mut columns = left.columns.clone();
    if !matches!(join.kind, JoinKind::Semi | JoinKind::Anti) {
        columns.extend(right.columns.iter().filter(|it| **it != PROBE_NUMBER));
    }
    Plan { op: PlanOp::Join(join), inputs: vec![left, right], columns, estimate, sorted: 0 }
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
fn distinct_keys(graph: &Graph<'_>, position: usize) -> Option<Vec<GroupKey>> {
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
    /// A link with its estimates, and as yet no plans but the hash join.
    fn estimated_link(
        &mut self,
        kind: JoinKind,
        alone: Rc<Plan>,
        columns: &ColumnSet,
        on: &[Expr],
        after: Vec<Expr>,
        key_share: f64,
    ) -> Link {
        let (mut keys, mut residual) = (Vec::new(), Vec::new());
        for condition in on {
            match join_key(condition, columns) {
                Some(key) => keys.push(key),
                None => residual.push(condition.clone()),
            }
        }
        let rows = alone.estimate.rows;
        let inner_keys =
            self.key_count(keys.iter().map(|key| &key.right).collect()).unwrap_or(rows);
        let outer_keys =
            self.key_count(keys.iter().map(|key| &key.left).collect()).unwrap_or(inner_keys);
        let (inner_keys, outer_keys) = (inner_keys * key_share, outer_keys * key_share);
        let possible = if keys.is_empty() { 1.0 } else { inner_keys.max(outer_keys).max(1.0) };
        let candidates = rows / possible;
        let matches = candidates * self.guess_all(&residual);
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
        Link {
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
    fn key_count(&mut self, parts: Vec<&Expr>) -> Option<f64> {
        let product: f64 = parts.iter().map(|part| self.distinct(part)).product::<Option<f64>>()?;
        let rows = parts.iter().filter_map(|part| self.source_rows(part)).reduce(f64::max);
        Some(rows.map_or(product, |rows| product.min(rows)))
    }

    pub(super) fn full_join(
        &mut self,
        inputs: &[Relation],
        on: &[Expr],
        demand: &Demand,
    ) -> Result<Plan> {
        let demand = Demand::of(demand.and_columns_of(on).columns);
        let (left, right) =
            (self.plan(&inputs[0], &demand)?, Rc::new(self.plan(&inputs[1], &demand)?));
        let link = self.estimated_link(
            JoinKind::Full,
            Rc::clone(&right),
            &inputs[1].columns(),
            on,
            Vec::new(),
            1.0,
        );
        let (build, probe) = cost::hash_table(
            right.estimate.rows,
            right.columns.len(),
            left.estimate.rows,
            &self.machine,
        );
        let rows = (left.estimate.rows * link.growth).max(right.estimate.rows);
        let estimate =
            left.estimate.streamed(right.estimate.cost + build + probe + rows * cost::PAIR, rows);
        let method =
            JoinMethod::Hash { keys: link.keys, build: Side::Right, reuse: Reuse::Rebuild };
        Ok(joined(
            Join { kind: JoinKind::Full, method, conditions: link.residual },
            [left, Plan::clone(&right)],
            estimate,
        ))
    }
}
