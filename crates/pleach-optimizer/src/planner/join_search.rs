//! The state of the search for a join order, and its steps: the first unit, and one more.

use std::rc::Rc;

use foldhash::HashMap;
use pleach_plan::logical::{Expr, JoinKind, RelationOp, SortKey};
use pleach_plan::physical::{Estimate, JoinKey, Plan, Reuse, Side};
use pleach_plan::{Result, Technique};

use super::access::Selection;
use super::graph::{Graph, Predicate, Units, bit};
use super::join_edge::{JoinEdge, distinct_keys};
use super::join_method::Method;
use super::join_order::{JoinStep, Partial};
use super::priced::Priced;
use super::{Demand, Planner, cost};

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
    /// The matches of a single outer row, by a plan that gives them in the wanted order.
    Ordered(Box<Plan>),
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
            links: HashMap::default(),
            rows: HashMap::default(),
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

    /// Lets another search make its own estimates of the sets of units.
    pub fn forget_rows(&mut self) {
        self.rows.clear();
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
        self.is_single_row(unit) || (joined | self.single_rows).trailing_ones() as usize == unit
    }

    /// The first unit that gives at most one row and can begin a plan.
    pub fn single_row_to_lead(&self) -> Option<usize> {
        self.graph.units.iter().enumerate().position(|(position, unit)| {
            self.is_single_row(position) && unit.kind == JoinKind::Inner && unit.reads == 0
        })
    }

    pub fn is_single_row(&self, unit: usize) -> bool {
        self.single_rows & bit(unit) != 0
    }

    /// Whether each row of the `joined` units is sure to have at most one match in `unit`.
    pub fn has_one_match(&mut self, joined: Units, unit: usize) -> Result<bool> {
        Ok(self.is_single_row(unit)
            || self.link(joined, unit)?.probes.iter().any(|(access, _)| {
                access.plan.probe_scan().is_some_and(|scan| scan.finds_at_most_one())
            }))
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
        if let Some(demand) = self.ordered_demand(position) {
            plans.extend(self.in_order(position, &demand)?.map(|plan| (Rc::new(plan), 0)));
        }
        plans.extend(self.star(position).map(|(plan, reduced_by)| (Rc::new(plan), reduced_by)));
        let searched = self.intersected_with_search(position)?;
        plans.extend(searched.map(|(plan, reduced_by)| (Rc::new(plan), reduced_by)));
        Ok(plans)
    }

    /// The demand for as much of the wanted order as the unit at `position` can give, if that is of use.
    fn ordered_demand(&self, position: usize) -> Option<Demand> {
        let columns = &self.graph.units[position].columns;
        let own = (self.demand.order.iter())
            .take_while(|key| key.value.is_repeatable() && key.value.columns().is_subset(columns));
        let order: Vec<SortKey> = own.cloned().collect();
        let is_of_use = order.len() == self.demand.order.len() || !self.demand.only_grouped;
        (is_of_use && !order.is_empty()).then(|| Demand {
            columns: self.unit_demand.columns.clone(),
            order,
            order_worth: cost::MOST_ROWS,
            ..self.demand.clone()
        })
    }

    /// `value IS NOT NULL`, if that is a column which may be NULL and must equal another. Its index
    /// may well begin with many NULLs, which can join nothing.
    fn joinable(&self, position: usize, value: &Expr) -> Option<Expr> {
        let column = value.as_column()?;
        let is_equated =
            |it: &Predicate| it.class.is_some() && it.condition.columns().contains(&column);
        let may_be_null =
            self.graph.units[position].table().is_some_and(|it| !it.is_never_null(column));
        (may_be_null && self.graph.predicates.iter().any(is_equated))
            .then(|| value.clone().is_not_null())
    }

    /// After a single row, a table's matches may come in the wanted order, as if it were the first.
    fn ordered_matches(
        &mut self,
        link: &JoinEdge,
        outer: Estimate,
    ) -> Result<Option<(Choice, Estimate, usize)>> {
        let unit = &self.graph.units[link.unit];
        let (Some(table), JoinKind::Inner, Some(demand)) =
            (unit.table(), unit.kind, self.ordered_demand(link.unit))
        else {
            return Ok(None);
        };
        let on = link.keys.iter().map(JoinKey::condition).chain(link.residual.iter().cloned());
        let conditions: Vec<Expr> = unit.filter.iter().cloned().chain(on).collect();
        let plan = self.planner.table(Selection { table, conditions: &conditions }, &demand)?;
        let (Estimate { cost, startup, .. }, sorted) = (plan.estimate, plan.sorted);
        let before = outer.cost + cost::REOPEN;
        let estimate = Estimate { rows: 0.0, cost: before + cost, startup: before + startup };
        Ok((sorted > 0).then(|| (Choice::Ordered(Box::new(plan)), estimate, sorted)))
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
            _ => {
                let joinable = self.joinable(position, &demand.order[0].value);
                self.planner.unit(unit, joinable.as_slice(), demand)?
            }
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
        let is_single_row = before.is_single_row && self.has_one_match(before.joined, unit)?;
        let is_as_written = is_single_row || self.is_as_written(before.joined, unit);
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
        // A loop that runs for many rows of an enclosing query must be free to change to a hash join.
        if before.is_single_row && !is_single_row && self.planner.repeats <= 1.0 {
            choices.extend(self.ordered_matches(&link, outer)?);
        }
        // A merge reads all of the inner side. It is not planned if its order cannot pay for that.
        let least_merge = outer.cost + cost::LEAST_SAVING + link.alone.estimate.cost;
        if choices.iter().all(|it| it.1.cost + rows * cost::sort_row(rows) > least_merge) {
            choices.extend(self.merge_join(&link, before, unit)?);
        }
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
                    is_single_row,
                    step,
                });
            }
        }
        Ok(())
    }
}
