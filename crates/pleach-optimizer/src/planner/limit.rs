//! `LIMIT`, and the choice between a walk that may end early and a plan that reads everything.
//!
//! A *walk* gives its rows in the wanted order as it finds them. It is far cheaper than a top-N sort
//! if they come soon, and far dearer if they do not, and no estimate can say which. So the walk is
//! tried first, and is given up for the other plan once it has cost as much.

use pleach_plan::logical::{Expr, JoinKind, KeyEncoding, Limit, Relation, RelationOp, SortKey};
use pleach_plan::physical::{
    Direction, Estimate, Grouping, Join, JoinMethod, Plan, PlanOp, Scan, ScanMode, Side,
};
use pleach_plan::{Result, Technique, with_stack};
use pleach_value::Collation;

use super::cutoff::end_ranges_at_cutoff;
use super::late_fetch::LateFetch;
use super::sort::LARGEST_TOP;
use super::{Demand, Planner, cost};

/// What a second plan must be able to save to be worth planning and building.
const LEAST_REGRET: f64 = 25_000.0;
/// A walk that is expected to cost `n` times as much as the other plan may spend one `n`th of that
/// plan's cost, but at least this share.
const LONG_SHOT: f64 = 0.125;

/// What planning assumes of the place at which the wanted rows lie.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outlook {
    Expected,
    /// They come first in the order, so any plan that gives the order is the best.
    Best,
    /// They come last, so every plan reads all its input.
    Worst,
}

impl Outlook {
    pub fn applied_to(self, demand: Demand) -> Demand {
        match self {
            Outlook::Expected => demand,
            Outlook::Best => Demand { order_worth: cost::MOST_ROWS, ..demand },
            Outlook::Worst => Demand { limit: None, ..demand },
        }
    }
}

/// The first rows of a relation.
struct FirstRows<'a> {
    input: &'a Relation,
    limit: &'a Limit,
    offset: f64,
    /// Its limit includes the offset.
    demand: Demand,
}

impl Planner<'_> {
    pub(super) fn limit(
        &mut self,
        input: &Relation,
        limit: &Limit,
        demand: &Demand,
    ) -> Result<Plan> {
        if !self.definitions.virtual_tables.is_empty() {
            self.offer_limit(input, limit);
        }
        let mut magnitude =
            |it: &Expr| it.is_constant().then(|| self.statistics.magnitude(it)).flatten();
        let count = magnitude(&limit.count).filter(|count| *count >= 0.0);
        let offset = limit.offset.as_ref().and_then(magnitude).unwrap_or(0.0).max(0.0);
        let read = count.map(|count| count + offset);
        let below = Demand { limit: read, ..Demand::of(demand.columns.clone()) };
        let mut wanted = FirstRows { input, limit, offset, demand: below };
        let mut plan = self.first_rows(&wanted, Outlook::Expected, &[])?;
        let mut late = LateFetch::default();
        if let Some((fetch, columns)) = self.late_fetch(&plan, input, offset, &demand.columns) {
            let narrow =
                FirstRows { demand: Demand { columns, ..wanted.demand.clone() }, ..wanted };
            let keys = self.first_rows(&narrow, Outlook::Expected, &[])?;
            if keys.estimate.cost + fetch.cost() < plan.estimate.cost {
                (wanted, plan, late) = (narrow, keys, fetch);
            }
        }
        let may_switch = self.has(Technique::PlanSwitching)
            && plan.inputs[0].estimate.cost > 2.0 * LEAST_REGRET
            && read.is_some_and(|read| read <= LARGEST_TOP)
            && self.loop_depth < super::join_edge::DEEPEST_LOOP
            && is_repeatable(limit)
            && !input.is_volatile();
        if may_switch {
            self.loop_depth += 1;
            let paired = self.with_fallback(plan, &wanted);
            self.loop_depth -= 1;
            plan = paired?;
        }
        Ok(Plan { sorted: demand.given_by_first_rows(input), ..late.above(plan) })
    }

    /// A plan for a consumer that takes only one row.
    pub(super) fn first_row(&mut self, input: &Relation, demand: &Demand) -> Result<Plan> {
        if matches!(input.op, RelationOp::Limit(_)) {
            return self.plan(input, demand);
        }
        let mut plan =
            self.limit(input, &Limit { count: Expr::integer(1), offset: None }, demand)?;
        Ok(if matches!(plan.op, PlanOp::Limit(_)) { plan.inputs.remove(0) } else { plan })
    }

    /// A `Limit` over the best plan under `outlook`. If the rows are sorted, `ties` are further keys.
    fn first_rows(
        &mut self,
        wanted: &FirstRows<'_>,
        outlook: Outlook,
        ties: &[SortKey],
    ) -> Result<Plan> {
        let FirstRows { input, limit, offset, demand } = wanted;
        let mut plan = match &input.op {
            RelationOp::Sort(keys) if outlook != Outlook::Expected || !ties.is_empty() => {
                self.sort_with(outlook, &input.inputs[0], &[keys, ties].concat(), demand)?
            }
            _ if outlook == Outlook::Expected => self.plan(input, demand)?,
            _ => self.plan(input, &outlook.applied_to(demand.clone()))?,
        };
        if is_repeatable(limit) && self.has(Technique::TopN) {
            limit_sorts(&mut plan, limit);
        }
        let Estimate { rows, startup, .. } = plan.estimate;
        let read = demand.limit.filter(|_| outlook != Outlook::Worst);
        let estimate = Estimate {
            rows: (rows.min(demand.limit.unwrap_or(rows)) - offset).max(0.0),
            cost: plan.estimate.cost_of_first(read),
            startup,
        };
        Ok(Plan { sorted: 0, ..plan.under(PlanOp::Limit(Limit::clone(limit)), estimate) })
    }

    /// Pairs `plan` with a walk or with a plan to fall back on, whichever it is not, if that can
    /// save much.
    fn with_fallback(&mut self, mut plan: Plan, wanted: &FirstRows<'_>) -> Result<Plan> {
        let is_walk = !driving_scans(&mut plan).is_empty();
        let (mut walk, other) = match wanted.input.op {
            _ if is_walk && may_run_long(&mut plan) => (plan, None),
            RelationOp::Sort(_) if !is_walk => {
                (self.first_rows(wanted, Outlook::Best, &[])?, Some(plan))
            }
            _ => return Ok(plan),
        };
        let (whole, expected) = (walk.inputs[0].estimate, walk.estimate.cost);
        let scans = driving_scans(&mut walk);
        let entries: f64 = scans.iter().map(|scan| scan.expected_entries).sum();
        let ties = match &scans[..] {
            [scan] => tie_breakers(scan, wanted.input),
            _ => Vec::new(),
        };
        // How many entries the walk may read, if the other plan has this cost.
        let allowance = |rival: f64| {
            let budget = rival * (rival / expected).clamp(LONG_SHOT, 1.0);
            entries * (budget - whole.startup) / (whole.cost - whole.startup).max(1.0)
        };
        let fewest = wanted.demand.limit.unwrap_or(1.0).max(1.0) * (entries / whole.rows).min(1.0);
        let second = match other {
            Some(other) if scans.is_empty() || allowance(other.estimate.cost) < fewest => {
                return Ok(other);
            }
            Some(other) if ties.is_empty() => other,
            Some(_) => self.first_rows(wanted, Outlook::Expected, &ties)?,
            None => self.first_rows(wanted, Outlook::Worst, &ties)?,
        };
        let rival = second.estimate.cost;
        if whole.cost < rival * 1.5 + LEAST_REGRET {
            return Ok(walk);
        }
        let most = allowance(rival).max(2.0 * fewest).ceil();
        scans.into_iter().for_each(|scan| scan.is_metered = true);
        let cost = expected.min(rival * (1.0 + LONG_SHOT));
        Ok(Plan {
            op: PlanOp::Fallback(most),
            columns: walk.columns.intersection(&second.columns).copied().collect(),
            estimate: Estimate { cost, startup: cost, ..walk.estimate },
            inputs: vec![walk, second],
            sorted: 0,
        })
    }
}

fn is_repeatable(limit: &Limit) -> bool {
    !limit.count.is_volatile() && !limit.offset.as_ref().is_some_and(Expr::is_volatile)
}

/// The scans whose entries a walk reads one after another. None, if the plan is no walk.
fn driving_scans(plan: &mut Plan) -> Vec<&mut Scan> {
    let (mut scans, mut pending) = (Vec::new(), vec![plan]);
    while let Some(Plan { op, inputs, .. }) = pending.pop() {
        match op {
            PlanOp::Scan(scan) => {
                if scan.mode != ScanMode::Whole || !scan.access_path().capabilities().is_ordered {
                    return Vec::new();
                }
                scans.push(&mut **scan);
            }
            PlanOp::MergeRuns(_) | PlanOp::UnionAll(_) => pending.extend(inputs),
            PlanOp::Join(Join {
                kind: JoinKind::Inner, method: JoinMethod::NestedLoop(_), ..
            }) if inputs[1].sorted > 0 && inputs[0].most_rows().is_some_and(|rows| rows <= 1.0) => {
                pending.extend(inputs.last_mut())
            }
            op if streams(op) => pending.extend(inputs.first_mut()),
            _ => return Vec::new(),
        }
    }
    scans
}

/// Whether an operator reads its first input only as far as its own rows are wanted, and keeps
/// nothing of it for a later run.
fn streams(op: &PlanOp) -> bool {
    match op {
        PlanOp::Join(Join { method: JoinMethod::Hash { build, .. }, .. }) => *build == Side::Right,
        PlanOp::Aggregate(_, grouping) => *grouping == Grouping::Adjacent,
        PlanOp::Sort(sort) => sort.presorted > 0,
        PlanOp::AdaptiveJoin(join) => !join.reads_ahead,
        PlanOp::Fetch(_)
        | PlanOp::Filter(_)
        | PlanOp::OneTimeFilter(_)
        | PlanOp::Compute(_)
        | PlanOp::Join(_)
        | PlanOp::Distinct(_)
        | PlanOp::Limit(_) => true,
        _ => false,
    }
}

/// Whether a walk may pass many entries without giving a row.
fn may_run_long(walk: &mut Plan) -> bool {
    fn rejects_rows(plan: &Plan) -> bool {
        let is_own = match &plan.op {
            PlanOp::Scan(scan) => !scan.filter.is_empty(),
            PlanOp::Fetch(fetch) => !fetch.filter.is_empty(),
            PlanOp::Join(join) if join.kind == JoinKind::Left => {
                return with_stack(|| rejects_rows(&plan.inputs[0]));
            }
            PlanOp::Join(join) => join.kind != JoinKind::Inner || !join.conditions.is_empty(),
            PlanOp::Filter(_) | PlanOp::Sort(_) => true,
            _ => false,
        };
        is_own || plan.inputs.iter().any(|input| with_stack(|| rejects_rows(input)))
    }
    let entries: f64 = driving_scans(walk).iter().map(|scan| scan.expected_entries).sum();
    rejects_rows(walk) || walk.inputs[0].estimate.rows < entries / 2.0
}

/// The rest of the order of a walk's index. The other plan sorts by it too, so that rows with equal
/// keys come in one order whichever plan gives a page of them.
fn tie_breakers(scan: &Scan, input: &Relation) -> Vec<SortKey> {
    let RelationOp::Sort(keys) = &input.op else { return Vec::new() };
    let columns = input.columns();
    let is_fixed =
        |place: usize| scan.ranges.get(place).is_some_and(|it| it.restriction.is_single());
    let open = scan.access_path().parts.iter().enumerate().filter(|(place, part)| {
        !is_fixed(*place) && keys.iter().all(|key| key.value != part.value)
    });
    let ties = open.map_while(|(_, part)| {
        part.value.as_column().filter(|column| columns.contains(column))?;
        Some(SortKey {
            value: part.value.clone(),
            collation: match part.encoding {
                KeyEncoding::Value(order) => order.collation,
                _ => Collation::Binary,
            },
            descending: part.encoding.is_descending() != (scan.direction == Direction::Backward),
            nulls_high: false,
        })
    });
    ties.collect()
}

/// Passes `limit` down to the sorts whose first rows are the first rows of `plan`, so that they
/// keep no more.
fn limit_sorts(plan: &mut Plan, limit: &Limit) {
    match &mut plan.op {
        PlanOp::Sort(sort) => {
            sort.limit = Some(limit.clone());
            sort.ends_ranges =
                sort.presorted == 0 && end_ranges_at_cutoff(&mut plan.inputs[0], &sort.keys[0]);
        }
        PlanOp::MergeRuns(_) | PlanOp::UnionAll(_) | PlanOp::Compute(_) => {
            plan.inputs.iter_mut().for_each(|input| with_stack(|| limit_sorts(input, limit)));
        }
        _ => {}
    }
}
