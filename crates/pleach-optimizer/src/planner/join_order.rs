//! The search for the order in which to join.
//!
//! It is dynamic programming over sets of units: the best plans for each set of `k` are extended by
//! one more unit. A plan that gives the wanted order is kept beside a cheaper one that does not.
//! Only so many sets are kept of each size, which makes the search exhaustive for ten units and
//! nearly greedy for sixty-four.
//!
//! A short join would take far longer to search than to run. So one order is first found greedily,
//! and if that is cheap, the search drops every plan that already costs more.

use std::rc::Rc;

use foldhash::HashMap;
use pleach_plan::logical::JoinKind;
use pleach_plan::physical::{Estimate, Plan};
use pleach_plan::{Error, Result};

use super::graph::{Graph, Units, bit};
use super::join_search::{JoinSearch, MethodChoice};
use super::priced::Priced;
use super::{Demand, Planner, cost};

/// The search prices about this many steps at most, beyond those of a purely greedy one.
const MOST_STEPS: usize = 30_000;
/// Beside a join that costs more than this, the time of the search does not matter.
const SHORT_JOIN: f64 = 100_000.0;

/// A plan for some of the units, as the list of the choices that make it.
pub(super) struct Partial {
    pub joined: Units,
    pub estimate: Estimate,
    pub sorted: usize,
    /// The units that it has already been filtered by, through the indexes of a star join.
    pub reduced_by: Units,
    /// Whether it is sure to give at most one row.
    pub is_single_row: bool,
    pub step: JoinStep,
}

pub(super) enum JoinStep {
    First(Rc<Plan>),
    Join { before: Rc<Partial>, method: MethodChoice },
}

impl Partial {
    fn price(&self, demand: &Demand) -> f64 {
        demand.price(self.estimate, self.sorted)
    }

    fn first(
        search: &JoinSearch<'_, '_>,
        unit: usize,
        plan: Rc<Plan>,
        reduced_by: Units,
    ) -> Partial {
        let penalty = if search.is_as_written(0, unit) { 0.0 } else { cost::LEAST_SAVING };
        /// A single row that is read first may be missing, which spares all the rest.
        const CHANCE_OF_NO_ROW: f64 = 0.2;
        let is_premature = !search.is_single_row(unit) && search.single_row_to_lead().is_some();
        let risk = if is_premature { plan.estimate.cost * CHANCE_OF_NO_ROW } else { 0.0 };
        let estimate = plan.estimate.streamed(penalty + risk, plan.estimate.rows);
        Partial {
            joined: bit(unit),
            estimate,
            sorted: plan.sorted,
            reduced_by,
            is_single_row: search.is_single_row(unit),
            step: JoinStep::First(plan),
        }
    }

    /// The cost of reading the first unit.
    pub fn first_cost(&self) -> f64 {
        match &self.step {
            JoinStep::First(plan) => plan.estimate.cost,
            JoinStep::Join { before, .. } => before.first_cost(),
        }
    }
}

impl Planner<'_> {
    pub(super) fn join_all(&mut self, graph: &Graph<'_>, demand: &Demand) -> Result<Plan> {
        let mut search = JoinSearch::new(self, graph, demand)?;
        let best = match chain_of_single_rows(&mut search)? {
            Some(chain) => cheapest(chain.into_iter().map(Rc::new), demand),
            None => best_order(&mut search)?,
        };
        let best = best
            .ok_or_else(|| Error::invalid("no query solution: table functions read each other"))?;
        let plan = search.build(&best, best.sorted > 0);
        let share = self.guess_all(&graph.last);
        Ok(plan.filtered(graph.last.clone(), share))
    }
}

/// The plans for all units, if keys lead from one row of one to a row of each. No order is much better.
fn chain_of_single_rows(search: &mut JoinSearch<'_, '_>) -> Result<Option<Vec<Partial>>> {
    let units = &search.graph.units;
    let Some(first) = search.single_row_to_lead() else { return Ok(None) };
    let mut partials = vec![Partial::first(search, first, Rc::clone(&search.alone[first]), 0)];
    for _ in 1..units.len() {
        let Some(partial) = partials.into_iter().next().map(Rc::new) else { return Ok(None) };
        let Some(unit) = next_single_row(&partial, search)? else { return Ok(None) };
        partials = Vec::new();
        search.extend(&partial, unit, &mut partials)?;
    }
    Ok(Some(partials))
}

/// The best plan for all units.
fn best_order(search: &mut JoinSearch<'_, '_>) -> Result<Option<Rc<Partial>>> {
    let (count, demand) = (search.graph.units.len(), search.demand);
    let mut firsts = Vec::new();
    for unit in 0..count {
        for (plan, reduced_by) in search.beginnings(unit)? {
            firsts.push(Rc::new(Partial::first(search, unit, plan, reduced_by)));
        }
    }
    let greedy = search_orders(search, firsts.clone(), 1, SHORT_JOIN)?;
    let greedy = greedy.filter(|it| it.price(demand) <= SHORT_JOIN);
    search.forget_rows();
    let bound = greedy.as_ref().map_or(f64::INFINITY, |it| it.price(demand));
    let best = search_orders(search, firsts, (MOST_STEPS / (count * count)).max(2), bound)?;
    Ok(cheapest(best.into_iter().chain(greedy), demand))
}

/// The best plan that begins with one of `partials`, if any is found whose steps cost at most `bound`.
fn search_orders(
    search: &mut JoinSearch<'_, '_>,
    mut partials: Vec<Rc<Partial>>,
    width: usize,
    bound: f64,
) -> Result<Option<Rc<Partial>>> {
    let least_share = search.share_read(search.demand.order.len());
    for _ in 1..search.graph.units.len() {
        partials.retain(|it| !it.estimate.cost_of_share(least_share).gt(&bound));
        let mut extended = Vec::new();
        for partial in survivors(partials, width, search) {
            let units = match next_single_row(&partial, search)? {
                Some(unit) => vec![unit],
                None => next_units(search.graph, &partial, search),
            };
            units.into_iter().try_for_each(|unit| search.extend(&partial, unit, &mut extended))?;
        }
        partials = extended.into_iter().map(Rc::new).collect();
    }
    Ok(cheapest(partials.into_iter(), search.demand))
}

fn cheapest(plans: impl Iterator<Item = Rc<Partial>>, demand: &Demand) -> Option<Rc<Partial>> {
    plans.min_by(|a, b| a.price(demand).total_cmp(&b.price(demand)))
}

/// A unit with which a plan of one row stays one of one row. Joining it next costs a lookup, and
/// spares all later work if it has no match.
fn next_single_row(partial: &Partial, search: &mut JoinSearch<'_, '_>) -> Result<Option<usize>> {
    if !partial.is_single_row {
        return Ok(None);
    }
    for unit in next_units(search.graph, partial, search) {
        let is_due = search.graph.units[unit].matched_with & !partial.joined == 0;
        if is_due && search.has_one_match(partial.joined, unit)? {
            return Ok(Some(unit));
        }
    }
    Ok(None)
}

/// The cheapest plan of each kind for each set, for the `width` most promising sets.
fn survivors(
    partials: Vec<Rc<Partial>>,
    width: usize,
    search: &JoinSearch<'_, '_>,
) -> Vec<Rc<Partial>> {
    let cost = |it: &Partial| it.estimate.cost_of_share(search.share_read(it.sorted));
    let mut places: HashMap<(Units, usize, bool), usize> = HashMap::default();
    let mut best: Vec<Rc<Partial>> = Vec::new();
    for partial in partials {
        let place = *places
            .entry((partial.joined, partial.sorted, partial.reduced_by != 0))
            .or_insert(best.len());
        match best.get_mut(place) {
            Some(kept) if cost(&partial) < cost(kept) => *kept = partial,
            Some(_) => {}
            None => best.push(partial),
        }
    }
    if best.len() > width {
        // Each row also costs something in every later join, so fewer rows are preferred.
        let promise = |it: &Partial| it.estimate.cost + it.estimate.rows * cost::REOPEN * 10.0;
        best.sort_by(|a, b| promise(a).total_cmp(&promise(b)));
        let ordered =
            best.iter().position(|it| it.sorted > 0).filter(|&it| it >= width && width > 1);
        ordered.into_iter().for_each(|it| best.swap(it, width - 1));
        best.truncate(width);
    }
    best
}

/// The units that may come next. One that no condition links is tried only if it is tiny, or if
/// there is no other.
fn next_units(graph: &Graph<'_>, partial: &Partial, search: &JoinSearch<'_, '_>) -> Vec<usize> {
    let joined = partial.joined;
    let is_ready = |&position: &usize| {
        let unit = &graph.units[position];
        let waits = unit.kind != JoinKind::Inner
            && unit.matched_with & !joined != 0
            && !search.can_lead(position);
        joined & bit(position) == 0 && unit.reads & !joined == 0 && !waits
    };
    let ready: Vec<usize> = (0..graph.units.len()).filter(is_ready).collect();
    let links =
        graph.predicates.iter().map(|it| it.units & !joined).filter(|open| open.is_power_of_two());
    let linked = links.fold(0, |all, open| all | open);
    let is_linked = |&unit: &usize| linked & bit(unit) != 0 || graph.units[unit].reads != 0;
    if !ready.iter().any(is_linked) {
        return ready;
    }
    ready.into_iter().filter(|unit| is_linked(unit) || search.is_tiny(*unit)).collect()
}
