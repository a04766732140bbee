//! Grouping and `DISTINCT`, and the cases in which an index answers without reading every row.

use std::sync::Arc;

use pleach_plan::logical::{
    AggregateCall, AggregateFunction, Aggregation, ColumnId, ColumnSet, Dependencies, Expr,
    GroupKey, KeyEncoding, KeyPart, Relation, RelationOp, SortKey, TableUse, columns_of,
};
use pleach_plan::physical::{Direction, Estimate, Grouping, Plan, PlanOp, Probing, ScanMode};
use pleach_plan::signature::AggregateKind;
use pleach_plan::{Result, Technique};
use pleach_value::Collation;

use super::access::{PathMatch, Selection, TableAccess};
use super::priced::Priced;
use super::{Demand, Planner, cost};

/// The share of its rows that `DISTINCT` is taken to leave for a later sort.
const DISTINCT_SHARE: f64 = 0.3;

impl Planner<'_> {
    pub(super) fn aggregate(
        &mut self,
        input: &Relation,
        aggregation: &Aggregation,
        demand: &Demand,
    ) -> Result<Plan> {
        let keys: Vec<GroupKey> = aggregation.keys.iter().map(|(_, key)| key.clone()).collect();
        let columns = columns_of(aggregation.exprs());
        let results: ColumnSet =
            RelationOp::Aggregate(aggregation.clone()).new_columns().into_iter().collect();
        let counted = self
            .counted(input, aggregation, &results)
            .map(|count| Plan { sorted: demand.order.len(), ..count });
        if let Some(count) =
            counted.as_ref().filter(|count| count.estimate.cost < cost::LEAST_SAVING)
        {
            return Ok(count.clone());
        }
        let dependents = self.ordered_dependents(input, aggregation, demand);
        let (order, given) = input_order(aggregation, &dependents, demand);
        let many = self.groups(keys.iter().map(|key| &key.value), cost::MOST_ROWS.sqrt());
        let (hashing, _) = cost::hash_table(many, results.len(), 0.0, &self.machine);
        let order_worth = hashing / many - cost::HASH_INSERT - results.len() as f64 * cost::VALUE;
        let limit = demand.limit.filter(|_| given == demand.order.len() && !keys.is_empty());
        let below = Demand {
            columns,
            order,
            only_grouped: given == 0,
            order_worth: order_worth + 1.0,
            limit,
        };
        let mut plan = self.plan(input, &below)?;
        let rows = if keys.is_empty() {
            1.0
        } else {
            self.groups(keys.iter().map(|key| &key.value), plan.estimate.rows)
        };
        let cheaper = |plan: Plan, other: Option<Plan>| {
            other.filter(|it| it.estimate.cost < plan.estimate.cost).unwrap_or(plan)
        };
        plan = cheaper(plan, self.extremes(input, &keys, &aggregation.calls, &below));
        let is_simple = input.is_one_table() && aggregation.calls.len() == 1;
        if is_simple || plan.estimate.cost > cost::LEAST_SAVING {
            plan = cheaper(plan, self.deciding_rows(input, aggregation, &below.columns)?);
        }
        // A hash table would read all groups before it gave the first.
        if limit.is_some() && given > 0 && plan.sorted > 0 {
            plan = plan.sorted_by(&below.order, cost::sort_row);
        }
        if let Some(count) = counted.filter(|count| count.estimate.cost < plan.estimate.cost) {
            return Ok(count);
        }
        let read = plan.estimate.rows;
        let work = read
            * (aggregation.calls.len() as f64 * cost::VALUE + keys.len() as f64 * cost::HASH_PROBE);
        let (grouping, estimate, sorted) = match plan.sorted >= below.order.len() {
            _ if keys.is_empty() => {
                (Grouping::Hashed, plan.estimate.gathered(work, rows), demand.order.len())
            }
            true => (Grouping::Adjacent, plan.estimate.streamed(work, rows), given),
            false => {
                let (build, probe) = cost::hash_table(rows, results.len(), read, &self.machine);
                (Grouping::Hashed, plan.estimate.gathered(work + build + probe, rows), 0)
            }
        };
        Ok(Plan {
            columns: results,
            sorted,
            ..plan.under(PlanOp::Aggregate(aggregation.clone(), grouping), estimate)
        })
    }

    pub(super) fn distinct_rows(
        &mut self,
        input: &Relation,
        keys: &[GroupKey],
        demand: &Demand,
    ) -> Result<Plan> {
        // Any other order would change which row of each key comes first.
        let is_key = |wanted: &SortKey| {
            keys.iter().any(|key| key.value == wanted.value && key.collation == wanted.collation)
        };
        let is_determined = || {
            let known = Dependencies::new(input, keys, self.definitions);
            demand.order.iter().all(|wanted| is_key(wanted) || known.determines(&wanted.value))
        };
        let is_free = demand.order.iter().all(is_key) || is_determined();
        // SQLite walks an index that gives the order, and so keeps the row that is first in that.
        let sorts_first =
            !is_free && !demand.only_grouped && input.may_be_ordered_by(&demand.order[0].value);
        let below = match is_free || sorts_first {
            true => Demand { order_worth: demand.order_worth * DISTINCT_SHARE, ..demand.clone() },
            false => Demand::of(demand.columns.clone()),
        };
        let below = below.and_columns_of(keys.iter().map(|key| &key.value));
        let mut plan = self.plan(input, &below)?;
        if sorts_first {
            let sorted = plan.sorted_by(&below.order, cost::sort_row);
            return Ok(Plan { sorted: sorted.sorted, ..self.deduplicated(sorted, keys.to_vec()) });
        }
        if let Some(shortcut) = self.extremes(input, keys, &[], &below) {
            plan = if shortcut.estimate.cost < plan.estimate.cost { shortcut } else { plan };
        }
        Ok(Plan { sorted: plan.sorted, ..self.deduplicated(plan, keys.to_vec()) })
    }

    pub(super) fn deduplicated(&mut self, plan: Plan, keys: Vec<GroupKey>) -> Plan {
        let values = keys.iter().map(|key| match key.value.op {
            pleach_plan::logical::Op::Coerce(_) => &key.value.operands[0],
            _ => &key.value,
        });
        let has_rowid = matches!(&plan.op, PlanOp::Virtual(scan) if values.clone().any(|it| it.as_column() == Some(scan.used.id_of(None))));
        let rows =
            if has_rowid { plan.estimate.rows } else { self.groups(values, plan.estimate.rows) };
        let (build, probe) = cost::hash_table(rows, keys.len(), plan.estimate.rows, &self.machine);
        let estimate = plan.estimate.streamed(build + probe, rows);
        Plan { sorted: 0, ..plan.under(PlanOp::Distinct(keys), estimate) }
    }

    /// `count(*)` of ranges that hold exactly the selected rows.
    fn counted(
        &mut self,
        input: &Relation,
        aggregation: &Aggregation,
        results: &ColumnSet,
    ) -> Option<Plan> {
        let is_count = |call: &AggregateCall| {
            call.kind() == Some(AggregateKind::Count) && call.exprs().next().is_none()
        };
        if !self.has(Technique::CountedRanges)
            || !aggregation.keys.is_empty()
            || !aggregation.calls.iter().all(|it| is_count(&it.1))
        {
            return None;
        }
        let mut selection = selection(input)?;
        // SQLite counts a whole table whatever index is named.
        let unforced = Arc::new(TableUse { forced: false, ..TableUse::clone(selection.table) });
        if selection.conditions.is_empty() {
            selection.table = &unforced;
        }
        self.match_paths(selection).iter().find_map(|matched| {
            let access =
                self.exact_scan(selection, matched, matched.plain_depth(), &Demand::default())?;
            let cost = access.readings[0].seeks * 2.0 * cost::DESCENT;
            let PlanOp::Scan(scan) = access.plan.op else { return None };
            let count = PlanOp::Count(scan, results.iter().copied().collect());
            Some(Plan::leaf(
                count,
                results.iter().copied(),
                Estimate { rows: 1.0, cost, startup: cost },
            ))
        })
    }

    /// A scan of an ordered tree whose ranges settle every condition.
    fn exact_scan(
        &mut self,
        selection: Selection<'_>,
        matched: &PathMatch,
        depth: usize,
        demand: &Demand,
    ) -> Option<TableAccess> {
        let by_ranges =
            matched.parts[..depth].iter().flat_map(|part| &part.settled).chain(&matched.implied);
        let is_exact = (0..selection.conditions.len())
            .all(|position| by_ranges.clone().any(|it| *it == position));
        (is_exact && matched.capabilities.is_ordered)
            .then(|| self.scan(selection, matched, depth, demand, |_| false))
    }

    /// A scan that skips from group to group, and reads only the entries that can be the least or
    /// greatest of theirs; or, with nothing to aggregate, only one.
    fn extremes(
        &mut self,
        input: &Relation,
        keys: &[GroupKey],
        calls: &[(ColumnId, AggregateCall)],
        demand: &Demand,
    ) -> Option<Plan> {
        let selection = selection(input).filter(|_| self.has(Technique::SkipScan))?;
        let subject = match calls {
            [] => None,
            [(_, first), ..] => Some(extreme_of(first).filter(|it| {
                calls.iter().all(|(_, call)| extreme_of(call).as_ref() == Some(it))
            })?),
        };
        let mut best: Option<Plan> = None;
        for matched in self.match_paths(selection) {
            let parts = &selection.table.paths[matched.path].parts;
            let is_fixed = |index: usize| matched.parts[index].range.restriction.is_single();
            let in_group = |&index: &usize| {
                is_fixed(index) || keys.iter().any(|key| holds(&parts[index], key))
            };
            let prefix = (0..parts.len()).take_while(in_group).count();
            let fits = prefix < parts.len()
                && !matched.parts[..prefix].iter().any(|it| it.range.restriction.spans_parts())
                && keys.iter().all(|key| parts[..prefix].iter().any(|part| holds(part, key)))
                && subject.as_ref().is_none_or(|subject| holds(&parts[prefix], subject));
            let Some(mut access) =
                fits.then(|| self.exact_scan(selection, &matched, prefix + 1, demand)).flatten()
            else {
                continue;
            };
            let mode = needed_ends(calls, parts[prefix].encoding);
            access.scan_mut().into_iter().for_each(|scan| scan.mode = mode);
            let reading = &mut access.readings[0];
            let rows = reading.seeks.min(reading.entries);
            (reading.seeks, reading.entries) = (reading.seeks * 2.0, 0.0);
            (access.plan.estimate.rows, access.work) = (rows, rows * cost::DESCENT);
            // The ends of a group are not read in order, but the groups are.
            access.plan.sorted = access.plan.sorted.min(keys.len());
            let plan =
                self.completed(selection, self.priced(access), demand, Probing::Restored).plan;
            best = best.filter(|best| best.estimate.cost <= plan.estimate.cost).or(Some(plan));
        }
        best
    }

    /// The calls that `demand` is ordered by and that give a column which the keys determine, each with
    /// that column. Under a `LIMIT`, an index on it can give the first groups.
    fn ordered_dependents<'r>(
        &self,
        input: &Relation,
        Aggregation { keys, calls }: &'r Aggregation,
        demand: &Demand,
    ) -> Vec<(ColumnId, &'r Expr)> {
        if demand.limit.is_none() || keys.is_empty() {
            return Vec::new();
        }
        let picked = calls.iter().filter(|(_, call)| call.picks_a_row());
        let mut found: Vec<_> = (picked
            .filter_map(|(id, call)| Some((*id, call.arguments.last()?))))
        .filter(|(id, value)| {
            let place = demand.order.iter().position(|key| key.value.as_column() == Some(*id));
            place.is_some_and(|place| place > 0 || input.may_be_ordered_by(value))
        })
        .collect();
        if !found.is_empty() {
            let known = Dependencies::new(input, keys.iter().map(|(_, key)| key), self.definitions);
            found.retain(|(_, value)| value.is_repeatable() && known.determines(value));
        }
        found
    }
}

/// The order of the input that keeps groups together, and how many keys of `demand` it then gives.
fn input_order(
    aggregation: &Aggregation,
    dependents: &[(ColumnId, &Expr)],
    demand: &Demand,
) -> (Vec<SortKey>, usize) {
    let mut open: Vec<_> = aggregation.keys.iter().collect();
    let mut order = Vec::new();
    for wanted in demand.order.iter().filter(|_| !demand.only_grouped) {
        let is_wanted = |id| wanted.value.as_column() == Some(id);
        let key =
            open.iter().position(|(id, it)| is_wanted(*id) && wanted.collation == it.collation);
        let value = match (key, dependents.iter().find(|(id, _)| is_wanted(*id))) {
            (Some(position), _) => &open.remove(position).1.value,
            (None, Some((_, value))) if !open.is_empty() => value,
            _ => break,
        };
        order.push(SortKey { value: value.clone(), ..wanted.clone() });
    }
    let given = if open.is_empty() && !order.is_empty() { demand.order.len() } else { order.len() };
    order.extend(open.iter().map(|(_, key)| key.ascending()));
    (order, given)
}

fn selection(relation: &Relation) -> Option<Selection<'_>> {
    match (&relation.op, &relation.inputs[..]) {
        (RelationOp::Table(table), _) => Some(Selection { table, conditions: &[] }),
        (RelationOp::Filter(conditions), [Relation { op: RelationOp::Table(table), .. }]) => {
            Some(Selection { table, conditions })
        }
        _ => None,
    }
}

/// The entries of each group that `calls` need, if all are `min` or `max` of a part with this encoding.
fn needed_ends(calls: &[(ColumnId, AggregateCall)], encoding: KeyEncoding) -> ScanMode {
    let is_max = |call: &AggregateCall| {
        call.kind() == Some(AggregateKind::Max) || matches!(call.function, AggregateFunction::AtMax)
    };
    match calls {
        [] => ScanMode::First,
        [(_, first), rest @ ..] if rest.iter().all(|(_, call)| is_max(call) == is_max(first)) => {
            let is_last = is_max(first) != encoding.is_descending();
            ScanMode::End(if is_last { Direction::Backward } else { Direction::Forward })
        }
        _ => ScanMode::Ends,
    }
}

/// The value whose least or greatest decides the call's result.
fn extreme_of(call: &AggregateCall) -> Option<GroupKey> {
    let is_extreme = call.is_min_or_max()
        || matches!(call.function, AggregateFunction::AtMin | AggregateFunction::AtMax);
    (is_extreme && call.filter.is_none() && call.arguments[0].is_repeatable())
        .then(|| GroupKey { value: call.arguments[0].clone(), collation: call.collation })
}

/// Whether the key part stores the values of `key` and compares them as the grouping does.
fn holds(part: &KeyPart, key: &GroupKey) -> bool {
    let collation = match part.encoding {
        KeyEncoding::Value(order) => order.collation,
        KeyEncoding::Rowid | KeyEncoding::RowidSuffix => Collation::Binary,
        KeyEncoding::Coordinate => return false,
    };
    part.value == key.value && collation == key.collation && key.value.as_literal().is_none()
}
