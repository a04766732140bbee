//! The ways to join one more unit to a partial plan, and their costs.

use std::collections::HashMap;
use std::rc::Rc;

use pleach_value::Collation;

use super::access::TableAccess;
use super::adaptive_join::LEAST_REGRET;
use super::graph::{Graph, Unit, Units, bit};
use super::join_edge::{JoinEdge, distinct_keys};
use super::join_order::{JoinStep, Partial};
use super::{Demand, Planner, cost};
use crate::logical::{Expr, GroupKey, JoinKind, RelationOp, SortKey};
use crate::physical::{Estimate, Plan, Probing, Reuse, Side};
use crate::{Result, Technique};

/// A unit is sorted before it is joined only if it has this many rows for each that a limit wants.
const FEWEST_FOR_EACH_WANTED: f64 = 4.0;
/// Holding a small side costs the same whether it comes first or second, but only if it comes first can
/// the join probe instead of scanning. That is taken to be worth this share of the scan.
const WORTH_OF_PROBING: f64 = 0.1;

pub(super) struct JoinSearch<'s, 'p> {
    pub planner: &'s mut Planner<'p>,
    pub graph: &'s Graph<'s>,
    pub demand: &'s Demand,
    /// The unit that may never end, and so must lead.
    pub endless: Option<usize>,
    /// The units that are sure to give at most one row.
    single_rows: Units,
    /// The estimated rows of the whole join, if only some of them are wanted.
    all_rows: f64,
    /// The demand on each unit: its columns, in any order.
    pub unit_demand: Demand,
    /// The cheapest plan for each unit by itself.
    pub alone: Vec<Rc<Plan>>,
    /// The room that what is read of one row of each unit takes, in values.
    pub widths: Vec<usize>,
    /// For the unit of a semi join: its rows without repeats, which may be joined like a table's.
    pub leading: Vec<Option<Rc<Plan>>>,
    pub links: HashMap<(usize, JoinKind, Vec<usize>), Rc<JoinEdge>>,
    /// The estimated rows of each set of units, so that all plans for a set are judged by one
    /// estimate.
    rows: HashMap<(Units, Units), f64>,
}

pub(super) struct MethodChoice {
    pub link: Rc<JoinEdge>,
    pub choice: Choice,
}

pub(super) enum Choice {
    Method(Method),
    /// A merge join reads both its tables by plans of its own.
    Merge(Box<[Plan; 2]>),
}

/// A way to find the matches of the outer rows. The numbers are places in the lists of a [`JoinEdge`].
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Method {
    Hash(Side),
    Index(usize, Probing),
    Loop(usize),
}

impl Method {
    pub fn is_hash(self) -> bool {
        matches!(self, Method::Hash(_))
    }
}

impl<'s, 'p> JoinSearch<'s, 'p> {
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
        let mut search = JoinSearch {
            endless: planner.endless_unit(graph, demand),
            all_rows: 0.0,
            single_rows: (alone.iter().enumerate())
                .filter(|(_, plan)| plan.most_rows().is_some_and(|rows| rows <= 1.0))
                .map(|(unit, _)| bit(unit))
                .sum(),
            widths: graph.units.iter().map(|it| planner.width(it, &unit_demand.columns)).collect(),
            planner,
            graph,
            demand,
            unit_demand,
            alone,
            leading,
            links: HashMap::new(),
            rows: HashMap::new(),
        };
        if demand.limit.is_some() {
            search.all_rows = search.rows(0);
            for unit in 1..graph.units.len() {
                let growth = search.link(bit(unit) - 1, unit)?.growth;
                search.all_rows = (search.all_rows.max(1.0) * growth).min(cost::MOST_ROWS);
            }
        }
        Ok(search)
    }

    /// The share of its rows that is read of a partial plan which gives `sorted` of the wanted keys.
    pub fn share_read(&self, sorted: usize) -> f64 {
        self.demand.share_read(self.all_rows, sorted)
    }

    pub fn rows(&self, unit: usize) -> f64 {
        self.alone[unit].estimate.rows
    }

    /// Whether the unit is expected to give one row at most, and cannot give many.
    pub fn is_tiny(&self, unit: usize) -> bool {
        const FEW_ROWS: f64 = 200.0;
        self.rows(unit) <= 1.0 && self.alone[unit].most_rows().is_some_and(|rows| rows <= FEW_ROWS)
    }

    /// Whether joining `unit` after the `joined` ones gives rows in the order of the query's text.
    /// A unit of one row does not change that, wherever it comes.
    pub fn is_as_written(&self, joined: Units, unit: usize) -> bool {
        self.single_rows & bit(unit) != 0
            || (joined | self.single_rows).trailing_ones() as usize == unit
    }

    pub fn can_lead(&self, unit: usize) -> bool {
        self.leading[unit].is_some()
    }

    /// The plans that begin with `position`, each with the units that it is already filtered by.
    pub fn beginnings(&mut self, position: usize) -> Result<Vec<(Rc<Plan>, Units)>> {
        let unit = &self.graph.units[position];
        if self.endless.is_some_and(|endless| endless != position) {
            return Ok(Vec::new());
        }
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
            plans.extend(self.in_order(position, &demand)?.map(|plan| (Rc::new(plan), 0)));
        }
        plans.extend(self.star(position).map(|(plan, reduced_by)| (Rc::new(plan), reduced_by)));
        Ok(plans)
    }

    /// A plan for the unit at `position` that gives some of the order of `demand`.
    fn in_order(&mut self, position: usize, demand: &Demand) -> Result<Option<Plan>> {
        let (unit, alone) = (&self.graph.units[position], &self.alone[position]);
        let plan = match unit.relation.op {
            // It has one order whatever is asked of it, so it need not be planned again.
            RelationOp::Limit(_) => {
                let sorted = demand.given_by_first_rows(&unit.relation.inputs[0]);
                Plan { sorted, ..Plan::clone(alone) }
            }
            _ => self.planner.unit(unit, &[], demand)?,
        };
        if plan.sorted > 0 {
            return Ok(Some(plan));
        }
        // Under a limit, a sort before the joins leaves them only the rows that are wanted.
        let may_pay = self.planner.has(Technique::TopN)
            && !demand.only_grouped
            && demand.order.len() == self.demand.order.len()
            && demand
                .limit
                .is_some_and(|limit| limit * FEWEST_FOR_EACH_WANTED < alone.estimate.rows);
        let copying =
            alone.columns.intersection(&demand.columns).count() as f64 * 2.0 * cost::VALUE;
        let row_cost = |rows| cost::sort_row(rows) + copying;
        Ok(may_pay
            .then(|| Plan { sorted: 0, ..Plan::clone(alone) }.sorted_by(&demand.order, row_cost)))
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
        // Whoever asks expects some row, so an estimate of less than one must not make joins free.
        let rows = *self
            .rows
            .entry((joined, before.reduced_by & !joined))
            .or_insert(before.estimate.rows.max(1.0) * growth);
        let is_as_written = self.is_as_written(before.joined, unit);
        let outer = before.estimate.streamed(
            if is_as_written { 0.0 } else { cost::LEAST_SAVING / 4.0 },
            before.estimate.rows,
        );
        let sides = match (self.graph.units[unit].reads, self.endless) {
            (0, None) => &[Side::Right, Side::Left][..],
            (0, Some(_)) => &[Side::Right],
            _ => &[],
        };
        let hashing = sides.iter().map(|&side| Method::Hash(side));
        let mut choices = Vec::new();
        for method in hashing.chain(self.probing_methods(&link, before.sorted)) {
            let sorted = if self.keeps_order(&link, method) { before.sorted } else { 0 };
            let repeats = if link.reuse == Reuse::Keep { self.planner.repeats } else { 1.0 };
            let mut estimate = self.price(&link, method, outer, self.share_read(sorted), repeats);
            if method == Method::Hash(Side::Left) && self.may_probe_instead(before, &link) {
                estimate.cost -= link.alone.estimate.cost * WORTH_OF_PROBING;
            }
            choices.push((Choice::Method(method), estimate, sorted));
        }
        choices.extend(self.merge_join(&link, before, unit)?);
        let cost = |it: &(_, Estimate, usize)| it.1.cost_of_share(self.share_read(it.2));
        choices.sort_by(|a, b| cost(a).total_cmp(&cost(b)));
        let (mut most_sorted, mut has_unsorted) = (None, false);
        for (choice, estimate, sorted) in choices {
            // Under a limit, an order that is cheap at first may be lost later, at a higher cost.
            let is_first_unsorted = sorted == 0 && self.all_rows > 0.0 && !has_unsorted;
            if most_sorted < Some(sorted) || is_first_unsorted {
                most_sorted = most_sorted.max(Some(sorted));
                has_unsorted |= sorted == 0;
                let step = JoinStep::Join {
                    before: Rc::clone(before),
                    method: MethodChoice { link: Rc::clone(&link), choice },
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

    /// The methods that look for the matches of each outer row, of which `sorted` keys are in order.
    pub fn probing_methods<'l>(
        &self,
        link: &'l JoinEdge,
        sorted: usize,
    ) -> impl Iterator<Item = Method> + use<'l> {
        let may_sort = self.planner.has(Technique::SortedIndexJoin);
        let indexes = link.probes.iter().enumerate().flat_map(move |(index, (access, _))| {
            let is_unique = access.plan.probe_scan().is_some_and(|scan| scan.finds_at_most_one());
            let restored = (may_sort && is_unique && sorted > 0).then_some(Probing::Restored);
            let probings = [Some(Probing::InOrder), restored, may_sort.then_some(Probing::Sorted)];
            probings.into_iter().flatten().map(move |probing| Method::Index(index, probing))
        });
        indexes.chain((0..link.loops.len()).map(Method::Loop))
    }

    /// Whether a hash join could change to probes, if the first unit gives fewer rows than expected.
    fn may_probe_instead(&self, before: &Partial, link: &JoinEdge) -> bool {
        let JoinStep::First(first) = &before.step else { return false };
        self.planner.has(Technique::PlanSwitching)
            && !link.probes.is_empty()
            && !first.is_whole_table()
            && link.alone.estimate.cost > first.estimate.cost.max(LEAST_REGRET)
    }

    fn keeps_order(&self, link: &JoinEdge, method: Method) -> bool {
        match method {
            Method::Hash(_) | Method::Index(_, Probing::Sorted) => false,
            Method::Index(..) => true,
            // A loop that scans must be free to change to a hash join, which may have to spill.
            Method::Loop(_) => {
                let (rows, width) = (link.alone.estimate.rows, self.widths[link.unit]);
                !cost::spills(rows, width, &self.planner.machine) || !link.scans(method)
            }
        }
    }

    /// The estimate of a join, apart from its rows. Probes are priced as if only `share` of them
    /// were made, and a hash table as if it served `repeats` runs.
    pub fn price(
        &self,
        link: &JoinEdge,
        method: Method,
        outer: Estimate,
        share: f64,
        repeats: f64,
    ) -> Estimate {
        let machine = &self.planner.machine;
        let rows = (outer.rows * share).max(1.0);
        let (startup, work) = match method {
            Method::Hash(side) => return self.hash_price(link, side, outer, repeats),
            Method::Loop(index) => {
                let reading = link.loops[index].cost(rows, Probing::InOrder, machine);
                (0.0, rows * cost::REOPEN + reading * link.share_read())
            }
            Method::Index(index, probing) => {
                let (access, left_over) = &link.probes[index];
                // Equal keys are probed once.
                let (probes, sorting) = match probing {
                    Probing::InOrder => (rows, 0.0),
                    _ => (
                        link.outer_keys * -(-rows / link.outer_keys).exp_m1(),
                        rows * cost::PROBE_SORT,
                    ),
                };
                let checks =
                    rows * access.rows() * (cost::PAIR + left_over.len() as f64 * cost::CONDITION);
                let share = link.share_read().min(self.share_before_cutoff(link, access, probes));
                let reading = ((access.cost(probes, probing, machine) + checks) * share)
                    .max(probes * cost::NEAR_SEEK * 2.0);
                (cost::SETUP, sorting + probes * cost::NEAR_SEEK + reading)
            }
        };
        let work = work * outer.rows.max(1.0) / rows;
        Estimate { startup: outer.startup + startup, ..outer.streamed(startup + work, 0.0) }
    }

    /// The share of their ranges that so many `probes` read, if a top-N sort ends those.
    fn share_before_cutoff(&self, link: &JoinEdge, access: &TableAccess, probes: f64) -> f64 {
        match access.plan.probe_scan().filter(|_| link.kind == JoinKind::Inner) {
            Some(scan) => self.demand.share_before_cutoff(scan, probes, probes * access.rows()),
            None => 1.0,
        }
    }

    fn hash_price(&self, link: &JoinEdge, held: Side, outer: Estimate, repeats: f64) -> Estimate {
        let (inner, machine) = (link.alone.estimate, &self.planner.machine);
        let candidates =
            if self.planner.has(Technique::HashJoin) { link.candidates } else { inner.rows };
        let checks =
            outer.rows * candidates * (cost::PAIR + link.residual.len() as f64 * cost::CONDITION);
        let width = self.widths[link.unit];
        if held == Side::Right {
            let (build, probe) = cost::hash_table(inner.rows, width, outer.rows, machine);
            let startup = cost::SETUP + (inner.cost + build) / repeats;
            // Without a key, the whole table may have to be read before a row's first match.
            let share_read =
                if link.keys.is_empty() { link.share_read().sqrt() } else { link.share_read() };
            let whole = outer.streamed(startup + probe + checks * share_read, 0.0);
            return Estimate { startup: outer.startup + startup, ..whole };
        }
        // The units that have been joined are taken to be two of average width.
        let width = (self.widths.iter().sum::<usize>() - width) * 2 / self.widths.len();
        let (build, probe) = cost::hash_table(outer.rows, width, inner.rows, machine);
        let estimate = outer
            .gathered(cost::LEAST_SAVING + build + inner.startup, 0.0)
            .streamed(inner.cost - inner.startup + probe + checks, 0.0);
        let gives_rows_last = matches!(link.kind, JoinKind::Semi | JoinKind::Anti);
        if gives_rows_last { estimate.gathered(0.0, 0.0) } else { estimate }
    }

    /// Two tables that can both be read in the order of the key, which is unique in the first.
    fn merge_join(
        &mut self,
        link: &JoinEdge,
        before: &Partial,
        unit: usize,
    ) -> Result<Option<(Choice, Estimate, usize)>> {
        let units = [before.joined.trailing_zeros() as usize, unit].map(|it| &self.graph.units[it]);
        let (JoinStep::First(first), [key], Some(table), Some(_)) =
            (&before.step, &link.keys[..], units[0].table(), units[1].table())
        else {
            return Ok(None);
        };
        let stored_as = |side| self.planner.definitions.stored_as(side);
        let is_usable = self.planner.has(Technique::MergeJoin)
            // It may pass any number of inner rows before its first match.
            && self.share_read(self.demand.order.len()) == 1.0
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
        let cost = cost::LEAST_SAVING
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
}
