//! Scans of virtual tables. The table is offered the conditions and the order, and chooses for itself.
//!
//! In a join it is asked once for its rows alone, and once with the join's conditions, whose operands
//! are then variables of a loop. An `OR` that it cannot take whole is offered branch by branch.

use pleach_plan::logical::virtual_table::{
    Constraint, ConstraintOp, IndexChoice, IndexRequest, OrderTerm, VirtualColumn,
};
use pleach_plan::logical::{
    Arithmetic, ColumnId, CompareOp, Comparison, Expr, GroupKey, Limit, Op, Relation, RelationOp,
    SortKey, Values, VirtualCondition, VirtualOperand, VirtualUse,
};
use pleach_plan::physical::{Estimate, Plan, PlanOp, VirtualArgument, VirtualScan};
use pleach_plan::{Result, with_stack};
use pleach_value::{Collation, Value};

use super::priced::Priced;
use super::{Demand, Planner, cost};

/// The cost of a plan that fails when it is run, so that any other is preferred.
const UNUSABLE: f64 = cost::MOST_ROWS * 1e6;
/// How many values an `IN` with a subquery is taken to have.
const ASSUMED_VALUES: f64 = 25.0;

/// A `LIMIT` on the rows of one table, perhaps filtered and sorted.
pub(super) struct TableLimit {
    rowid: ColumnId,
    sort_keys: usize,
    /// The limit and the offset together.
    rows: Expr,
}

/// A condition that the table is offered.
struct Offer<'e> {
    /// Its place among the arguments and the conditions. A limit has none.
    place: Option<usize>,
    condition: &'e Expr,
    parts: VirtualCondition<'e>,
}

impl Planner<'_> {
    pub(super) fn virtual_table(
        &mut self,
        used: &VirtualUse,
        conditions: &[Expr],
        demand: &Demand,
    ) -> Result<Plan> {
        let price = |plan: &Plan| demand.price(plan.estimate, plan.sorted);
        let mut best = self.virtual_scan(used, conditions, demand)?;
        let may_split = !used.table.is_function() && used.arguments.iter().all(Expr::is_repeatable);
        let is_divisible = |it: &Expr| it.op == Op::Or && !it.is_volatile();
        if let Some(or) = conditions.iter().position(is_divisible).filter(|_| may_split) {
            let union = with_stack(|| self.virtual_union(used, conditions, or, demand))?;
            best = union.filter(|union| price(union) < price(&best)).unwrap_or(best);
        }
        Ok(best)
    }

    /// Notes `limit` for the table under it, if that is the application's and gives all the rows.
    pub(super) fn offer_limit(&mut self, mut input: &Relation, limit: &Limit) {
        let mut sort_keys = 0;
        let used = loop {
            match &input.op {
                RelationOp::Virtual(used) if used.table.traits.is_applications => break used,
                RelationOp::Sort(keys) if sort_keys == 0 => sort_keys = keys.len(),
                RelationOp::Filter(_) if matches!(input.inputs[0].op, RelationOp::Virtual(_)) => {}
                RelationOp::Compute(_) => {}
                _ => return,
            }
            input = &input.inputs[0];
        };
        let count = limit.count.clone().under(Op::Coerce(pleach_value::Affinity::Integer));
        let rows = limit.offset.as_ref().map_or(count.clone(), |offset| {
            let is_negative =
                |it: &Expr| it.clone().compare(CompareOp::Lt, Comparison::PLAIN, Expr::integer(0));
            let is_ignored = Expr::any(vec![is_negative(&count), is_negative(offset)]);
            let sum =
                Expr::new(Op::Arithmetic(Arithmetic::Add), vec![count.clone(), offset.clone()]);
            Expr::new(Op::Case, vec![is_ignored, count.clone(), sum])
        });
        if !rows.is_volatile() {
            self.table_limits.push(TableLimit { rowid: used.id_of(None), sort_keys, rows });
        }
    }

    /// One scan, under a filter of the conditions that the table leaves.
    fn virtual_scan(
        &mut self,
        used: &VirtualUse,
        conditions: &[Expr],
        demand: &Demand,
    ) -> Result<Plan> {
        let all: Vec<&Expr> = used.arguments.iter().chain(conditions).collect();
        let mut offers: Vec<Offer<'_>> = Vec::new();
        let offered = if used.table.is_function() { used.arguments.len() } else { all.len() };
        for (place, &condition) in all[..offered].iter().enumerate() {
            offers.extend(used.restriction(condition).map(|parts| Offer {
                place: Some(place),
                condition,
                parts,
            }));
        }
        let order = offered_order(used, demand);
        let limit = self.table_limits.iter().find(|it| it.rowid == used.id_of(None));
        let limit = limit.filter(|it| it.sort_keys == order.len() && offers.len() == all.len());
        let limit = limit.map(|it| it.rows.clone());
        offers.extend(limit.as_ref().map(Offer::of_limit));
        let read = demand.and_columns_of(conditions).columns;
        let is_declared =
            |column: &VirtualColumn| column.is_none_or(|it| it.0 < used.table.table.columns.len());
        let mut request = IndexRequest {
            constraints: offers.iter().map(|offer| self.constraint(used, offer)).collect(),
            order,
            columns: read.iter().filter_map(|&id| used.column_of(id)).filter(is_declared).collect(),
            wanted_rows: demand.limit,
        };
        let mut choice = self.statistics.best_index(&used.table, &request)?;
        // A limit holds only for rows that meet every condition.
        if limit.is_some() && choice.as_ref().is_some_and(|it| misuses_limit(it, offers.len())) {
            request.constraints.pop();
            choice = self.statistics.best_index(&used.table, &request)?;
        }
        let mut left: Vec<Option<&Expr>> = all.into_iter().map(Some).collect();
        let (plan, overlapping) = scan_of(used, choice, &offers, demand, &mut left);
        let left: Vec<Expr> = left.into_iter().flatten().cloned().collect();
        let (share, fails) = (self.guess_all(&left), left.iter().any(has_match));
        let mut plan = plan.filtered(left, share);
        if fails {
            plan.estimate = plan.estimate.gathered(UNUSABLE, plan.estimate.rows);
        }
        Ok(if overlapping.is_empty() {
            plan
        } else {
            self.without_repeats(plan, used, overlapping)
        })
    }

    fn constraint(&mut self, used: &VirtualUse, offer: &Offer<'_>) -> Constraint {
        let VirtualCondition { column, op, collation, operand } = offer.parts;
        let value = if let VirtualOperand::Value(value) = operand { Some(value) } else { None };
        let constant = value.filter(|it| it.is_constant() && !used.table.traits.is_applications);
        // A function's plan is made anew when its arguments change much, as the bounds of a series may.
        let sample = constant.and_then(|value| match used.table.is_function() {
            true => self.statistics.magnitude(value).map(Value::Real),
            false => self.statistics.sample_value(value),
        });
        Constraint {
            column,
            op,
            collation,
            is_argument: offer.place.is_some_and(|place| place < used.arguments.len()),
            is_list: matches!(operand, VirtualOperand::List(_)),
            literal: value.and_then(Expr::as_literal).cloned(),
            sample,
        }
    }

    /// A scan for each branch of the `OR` at `position`, unless one of them has nothing to offer.
    fn virtual_union(
        &mut self,
        used: &VirtualUse,
        conditions: &[Expr],
        position: usize,
        demand: &Demand,
    ) -> Result<Option<Plan>> {
        let mut others = conditions.to_vec();
        let or = others.remove(position);
        let is_offered =
            |branch: &Expr| branch.terms(&Op::And).iter().any(|it| used.restriction(it).is_some());
        if !or.operands.iter().all(is_offered) {
            return Ok(None);
        }
        let (carried, later): (Vec<Expr>, _) =
            others.into_iter().partition(|it| it.is_repeatable() && it.op != Op::Or);
        let row: Vec<Expr> = used.columns.iter().map(|&id| id.into()).collect();
        let values = Values { columns: used.columns.clone(), rows: vec![row; or.operands.len()] };
        let mut union =
            Plan::leaf(PlanOp::UnionAll(values), used.columns.clone(), Estimate::default());
        let mut wanted = Demand::of(demand.and_columns_of(&later).columns);
        wanted.columns.extend(used.table.key().into_iter().map(|it| used.id_of(it)));
        for branch in &or.operands {
            let scan =
                self.virtual_scan(used, &[branch.terms(&Op::And), &carried].concat(), &wanted)?;
            let Estimate { rows, cost, .. } = scan.estimate;
            union.estimate =
                union.estimate.streamed(cost::SETUP + cost, union.estimate.rows + rows);
            union.inputs.push(scan);
        }
        let (share, fails) = (self.guess_all(&later), later.iter().any(has_match));
        Ok((!fails).then(|| self.without_repeats(union, used, Vec::new()).filtered(later, share)))
    }

    /// `plan` with one row for each value of the table's key and of the `further` columns.
    fn without_repeats(&mut self, plan: Plan, used: &VirtualUse, further: Vec<ColumnId>) -> Plan {
        let columns = used.table.key().into_iter().map(|it| used.id_of(it)).chain(further);
        let keys = columns.map(|id| GroupKey { value: id.into(), collation: Collation::Binary });
        let estimate =
            plan.estimate.streamed(plan.estimate.rows * cost::HASH_INSERT, plan.estimate.rows);
        plan.under(PlanOp::Distinct(keys.collect()), estimate)
    }
}

impl Offer<'_> {
    fn of_limit(rows: &Expr) -> Offer<'_> {
        let (op, collation, operand) =
            (ConstraintOp::Limit, Collation::Binary, VirtualOperand::Value(rows));
        Offer {
            place: None,
            condition: rows,
            parts: VirtualCondition { column: None, op, collation, operand },
        }
    }
}

/// The scan that `choice` describes. The conditions that it meets exactly are taken out of `left`. Also
/// gives the columns of its lists, if the scans for their values may find the same rows.
fn scan_of(
    used: &VirtualUse,
    choice: Option<IndexChoice>,
    offers: &[Offer<'_>],
    demand: &Demand,
    left: &mut [Option<&Expr>],
) -> (Plan, Vec<ColumnId>) {
    let (mut arguments, mut conditions, mut listed) = (Vec::new(), Vec::new(), Vec::new());
    let (mut scans, mut sorted) = (1.0, choice.as_ref().map_or(0, |it| it.sorted));
    let mut may_overlap = false;
    for taken in choice.iter().flat_map(|it| &it.used) {
        let Offer { place, condition, parts } = &offers[taken.constraint];
        arguments.push(match parts.operand {
            VirtualOperand::None => VirtualArgument::Value(Expr::NULL),
            VirtualOperand::Value(value) => VirtualArgument::Value(value.clone()),
            VirtualOperand::List(_) if taken.takes_list => {
                VirtualArgument::List((*condition).clone())
            }
            VirtualOperand::List(_) => {
                let is_listed = matches!(condition.op, Op::InList(_));
                scans *=
                    if is_listed { (condition.operands.len() - 1) as f64 } else { ASSUMED_VALUES };
                sorted = 0;
                listed.push(used.id_of(parts.column));
                may_overlap |= !taken.is_exact;
                VirtualArgument::EachOf((*condition).clone())
            }
        });
        if let Some(place) = *place {
            conditions.push((*condition).clone());
            left[place].take_if(|_| taken.is_exact);
        }
    }
    if let Some(key) = demand.order.first().filter(|_| sorted > 0) {
        arguments.extend(key.value.operands.iter().skip(1).cloned().map(VirtualArgument::Value));
    }
    let estimate = match &choice {
        Some(it) => Estimate {
            rows: (it.rows * scans).min(cost::MOST_ROWS),
            cost: (it.cost * scans).min(UNUSABLE / 2.0),
            startup: it.startup,
        },
        None => Estimate { rows: cost::MOST_ROWS, cost: UNUSABLE, startup: UNUSABLE },
    };
    let scan = VirtualScan { used: used.clone(), choice, arguments, conditions };
    let plan = Plan::leaf(PlanOp::Virtual(Box::new(scan)), used.columns.clone(), estimate);
    (Plan { sorted, ..plan }, if may_overlap { listed } else { Vec::new() })
}

fn offered_order(used: &VirtualUse, demand: &Demand) -> Vec<OrderTerm> {
    let is_applications = used.table.traits.is_applications;
    let term = |(place, key): (usize, &SortKey)| {
        let (subject, function) = match (&key.value.op, &key.value.operands[..]) {
            (Op::Call(call), [subject, constants @ ..])
                if call.overload.is_some() && constants.iter().all(Expr::is_constant) =>
            {
                (subject, Some((place == 0 && !is_applications).then(|| call.name.clone())?))
            }
            _ => (&key.value, None),
        };
        let column = used.column_of(subject.as_column()?)?;
        let collation = column.map_or(Collation::Binary, |it| used.table.table[it].collation);
        let is_natural = !key.nulls_high && key.collation == collation;
        is_natural.then_some(OrderTerm { column, descending: key.descending, function })
    };
    let terms: Vec<OrderTerm> = demand.order.iter().enumerate().map_while(term).collect();
    let must_be_whole = is_applications || demand.only_grouped;
    if must_be_whole && terms.len() < demand.order.len() { Vec::new() } else { terms }
}

/// Whether the table takes the limit, which is the last of so many offers, and not all the others.
fn misuses_limit(choice: &IndexChoice, offers: usize) -> bool {
    choice.used.len() < offers && choice.used.iter().any(|it| it.constraint == offers - 1)
}

/// Whether it has a `MATCH` that no function but the failing one would evaluate.
fn has_match(condition: &Expr) -> bool {
    condition.contains(&mut |it| matches!(&it.op, Op::Call(call) if call.name == "match" && call.overload.is_none()))
}
