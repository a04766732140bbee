//! The search for the order in which to join.
//!
//! It is dynamic programming over sets of units: the best plans for each set of `k` are extended by
//! one more unit. A plan that gives the wanted order is kept beside a cheaper one that does not.
//! Only so many sets are kept of each size, which makes the search exhaustive for ten units and
//! nearly greedy for sixty-four.

use std::collections::HashMap;
use std::rc::Rc;

use super::graph::{Graph, Units, bit};
use super::join_method::{JoinSearch, MethodChoice};
use super::{Demand, Planner, cost};
use crate::logical::JoinKind;
use crate::physical::{Estimate, Plan};
use crate::{Error, Result};

/// The search prices about this many steps at most, beyond those of a purely greedy one.
const MOST_STEPS: usize = 30_000;

/// A plan for some of the units, as the list of the choices that make it.
pub(super) struct Partial {
    pub joined: Units,
    pub estimate: Estimate,
    pub sorted: usize,
    /// The units that it has already been filtered by, through the indexes of a star join.
    pub reduced_by: Units,
    pub step: JoinStep,
}

pub(super) enum JoinStep {
    First(Rc<Plan>),
    Join { before: Rc<Partial>, method: MethodChoice },
}

impl Partial {
    fn first(unit: usize, is_as_written: bool, plan: Rc<Plan>, reduced_by: Units) -> Partial {
        let penalty = if is_as_written { 0.0 } else { cost::LEAST_SAVING };
        let estimate = plan.estimate.streamed(penalty, plan.estimate.rows);
        Partial {
            joined: bit(unit),
            estimate,
            sorted: plan.sorted,
            reduced_by,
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
        let count = graph.units.len();
        let width = (MOST_STEPS / (count * count)).max(2);
        let mut partials = Vec::new();
        for unit in 0..count {
            let is_as_written = search.is_as_written(0, unit);
            partials.extend(
                search.beginnings(unit)?.into_iter().map(|(plan, reduced_by)| {
                    Partial::first(unit, is_as_written, plan, reduced_by)
                }),
            );
        }
        for _ in 1..count {
            let mut extended = Vec::new();
            for partial in survivors(partials, width, &search) {
                for unit in next_units(graph, &partial, &search) {
                    search.extend(&partial, unit, &mut extended)?;
                }
            }
            partials = extended;
        }
        let price = |partial: &Partial| demand.price(partial.estimate, partial.sorted);
        let best = partials.into_iter().min_by(|a, b| price(a).total_cmp(&price(b)));
        let best = best
            .ok_or_else(|| Error::invalid("no query solution: table functions read each other"))?;
        let plan = search.build(&best, best.sorted > 0);
        let share = self.guess_all(&graph.last);
        Ok(plan.filtered(graph.last.clone(), share))
    }
}

/// The cheapest plan of each kind for each set, for the `width` most promising sets.
fn survivors(
    partials: Vec<Partial>,
    width: usize,
    search: &JoinSearch<'_, '_>,
) -> Vec<Rc<Partial>> {
    let cost = |it: &Partial| it.estimate.cost_of_share(search.share_read(it.sorted));
    let mut places: HashMap<(Units, usize, bool), usize> = HashMap::new();
    let mut best: Vec<Partial> = Vec::new();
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
        let ordered = best.iter().position(|it| it.sorted > 0).filter(|&it| it >= width);
        ordered.into_iter().for_each(|it| best.swap(it, width - 1));
        best.truncate(width);
    }
    best.into_iter().map(Rc::new).collect()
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
