//! Reading a table through several indexes at once.
//!
//! Each index gives the keys of the rows that meet some conditions. `AND` intersects those sets, `OR`
//! unites them, and `AND NOT` subtracts. A set is added to an intersection while it saves more in
//! fetched rows than it costs to read.

use std::sync::Arc;

use pleach_plan::logical::{CompareOp, Expr, Op, TableUse};
use pleach_plan::physical::{ColumnRange, Direction, Estimate, Plan, PlanOp, Restriction, SetOp};
use pleach_plan::{Technique, with_stack};

use super::access::{PathMatch, Selection, TableAccess};
use super::cost::{self, TreeRead};
use super::restriction::PartMatch;
use super::{Demand, Planner};

/// A plan that costs less than this is not worth improving on.
const CHEAP_ENOUGH: f64 = 2_000.0;
/// The most other conditions that are carried into each branch of an `OR`, for composite indexes.
const MOST_CARRIED: usize = 8;
/// Up to this many branches of an `OR` get a set each. Those of a longer one share a set for each index.
const MOST_BRANCHES: usize = 16;

/// What a set of keys is wanted for.
#[derive(Clone, Copy)]
struct KeySetGoal<'a> {
    demand: &'a Demand,
    /// How many of the leading conditions must hold. The others merely may be used.
    required: usize,
}

impl Planner<'_> {
    /// The best combination of indexes, if there is one that might beat the `plain` accesses.
    pub(super) fn key_set(
        &mut self,
        selection: Selection<'_>,
        matches: &[PathMatch],
        plain: &[TableAccess],
        demand: &Demand,
    ) -> Option<TableAccess> {
        let is_cheap =
            |it: &TableAccess| it.rows() * cost::DESCENT + it.plan.estimate.cost < CHEAP_ENOUGH;
        if self.has(Technique::TableScan) && plain.iter().any(is_cheap) {
            return None;
        }
        self.key_set_requiring(selection, matches, selection.conditions.len(), demand)
    }

    pub(super) fn key_set_requiring(
        &mut self,
        selection: Selection<'_>,
        matches: &[PathMatch],
        required: usize,
        demand: &Demand,
    ) -> Option<TableAccess> {
        let table = selection.table;
        if table.forced || table.paths.len() < 2 {
            return None;
        }
        let mut best = self.conjunction(selection, matches, KeySetGoal { demand, required })?;
        best.plan.sorted = self.sorted_by_key(table, demand);
        best.settled.truncate(required);
        matches!(best.plan.op, PlanOp::KeySet(..)).then_some(best)
    }

    /// The keys of the best combination of indexes that are also among the `found` ones.
    pub(super) fn keys_within(
        &mut self,
        selection: Selection<'_>,
        found: TableAccess,
        demand: &Demand,
    ) -> Option<TableAccess> {
        let (matches, required) = (self.match_paths(selection), selection.conditions.len());
        let own = self.conjunction(selection, &matches, KeySetGoal { demand, required })?;
        Some(self.narrowed(selection.table, SetOp::Intersection, own, vec![found]))
    }

    /// For `ORDER BY` the row key under a `LIMIT`: one index's keys, sorted before any row is fetched.
    pub(super) fn first_keys(
        &mut self,
        selection: Selection<'_>,
        matched: &PathMatch,
        demand: &Demand,
    ) -> Option<TableAccess> {
        let depth = demand.limit.map(|_| matched.plain_depth()).filter(|&depth| depth > 0)?;
        let sorted = Some(self.sorted_by_key(selection.table, demand)).filter(|&it| it > 0)?;
        let mut keys = self.keys(selection, matched, depth);
        keys.plan.sorted = sorted;
        matches!(keys.plan.op, PlanOp::SortKeys(_)).then_some(keys)
    }

    /// How much of the wanted order ascending row keys give.
    fn sorted_by_key(&mut self, table: &TableUse, demand: &Demand) -> usize {
        let order = self.given_order(table, TableUse::PRIMARY, &[], demand);
        let is_plain = order.direction == Direction::Forward && order.nulls_high.is_empty();
        if is_plain { order.sorted } else { 0 }
    }

    fn conjunction(
        &mut self,
        selection: Selection<'_>,
        matches: &[PathMatch],
        purpose: KeySetGoal<'_>,
    ) -> Option<TableAccess> {
        let mut sets: Vec<(TableAccess, Vec<usize>)> = Vec::new();
        for matched in matches.iter().filter(|it| it.plain_depth() > 0 || !it.implied.is_empty()) {
            let keys = self.keys(selection, matched, matched.plain_depth());
            sets.push((keys, matched.plainly_used().collect()));
        }
        for position in (0..purpose.required).filter(|&it| selection.conditions[it].op == Op::Or) {
            sets.extend(
                with_stack(|| self.union(selection, position, purpose))
                    .map(|it| (it, vec![position])),
            );
        }
        let first = (0..sets.len())
            .map(|it| (self.price(selection, &sets[it].0, purpose), it))
            .min_by(|a, b| a.0.total_cmp(&b.0))?;
        let (mut best, mut used) = sets.swap_remove(first.1);
        sets.sort_by(|a, b| a.0.rows().total_cmp(&b.0.rows()));
        for (set, uses) in sets {
            if self.has(Technique::IndexIntersection) && !uses.iter().any(|it| used.contains(it)) {
                let narrower =
                    self.narrowed(selection.table, SetOp::Intersection, best.clone(), vec![set]);
                if self.price(selection, &narrower, purpose) < self.price(selection, &best, purpose)
                {
                    best = narrower;
                    used.extend(uses);
                }
            }
        }
        for position in (0..purpose.required).filter(|it| !used.contains(it)) {
            if !self.has(Technique::IndexDifference) || best.settled[position] {
                continue;
            }
            let Some(failing) = self.failing(selection.table, &selection.conditions[position])
            else {
                continue;
            };
            let mut narrower =
                self.narrowed(selection.table, SetOp::Difference, best.clone(), failing);
            narrower.settled[position] = true;
            if self.price(selection, &narrower, purpose) < self.price(selection, &best, purpose) {
                best = narrower;
            }
        }
        Some(best)
    }

    /// The cost of a set, and of the fetch that it leaves to be done.
    fn price(
        &mut self,
        selection: Selection<'_>,
        set: &TableAccess,
        purpose: KeySetGoal<'_>,
    ) -> f64 {
        let table = selection.table;
        let wants_more = table
            .stored_columns()
            .any(|it| it != table.key && purpose.demand.columns.contains(&it));
        let fetched = if wants_more || set.settled[..purpose.required].contains(&false) {
            set.rows()
        } else {
            0.0
        };
        set.plan.estimate.cost + self.fetch_cost(table, fetched)
    }

    /// The keys in one index's ranges, ascending.
    fn keys(&mut self, selection: Selection<'_>, matched: &PathMatch, depth: usize) -> TableAccess {
        let table = selection.table;
        let mut access =
            self.scan(selection, matched, depth, &Demand::of([table.key].into()), |it| {
                it.is_repeatable() && it.cannot_fail()
            });
        access.plan.columns = [table.key].into();
        let declared = &matched.parts[..table.paths[matched.path].declared];
        if matched.path == TableUse::PRIMARY
            || (depth >= declared.len()
                && matched.capabilities.is_ordered
                && declared.iter().all(|it| it.range.restriction.is_single()))
        {
            return access;
        }
        let rows = access.rows();
        let work = cost::SETUP
            + rows
                * if table.table.has_rowid() { cost::BITMAP_INSERT } else { cost::sort_row(rows) };
        let estimate = access.plan.estimate.gathered(work, rows);
        TableAccess {
            plan: access.plan.under(PlanOp::SortKeys(Arc::clone(table)), estimate),
            work: access.work + work,
            ..access
        }
    }

    fn union(
        &mut self,
        selection: Selection<'_>,
        position: usize,
        purpose: KeySetGoal<'_>,
    ) -> Option<TableAccess> {
        if !self.has(Technique::IndexUnion) {
            return None;
        }
        let Selection { table, conditions } = selection;
        let mut branches = Vec::new();
        let mut is_exact = true;
        let or = &conditions[position];
        let gathered = match or.operands.len() {
            ..=MOST_BRANCHES => None,
            _ => Some(self.gathered_by_index(selection, position)?),
        };
        for branch in gathered.as_ref().unwrap_or(&or.operands) {
            let terms = branch.terms(&Op::And);
            let conditions: Vec<Expr> = terms.iter().chain(carried(conditions)).cloned().collect();
            let selection = Selection { table, conditions: &conditions };
            let mut matches = self.match_paths(selection);
            // An index that matches only the conditions from outside the `OR` would be read once
            // for every branch.
            matches.retain(|it| it.plainly_used().any(|used| used < terms.len()));
            let set = self.conjunction(
                selection,
                &matches,
                KeySetGoal { required: terms.len(), ..purpose },
            )?;
            is_exact &= !set.settled[..terms.len()].contains(&false);
            branches.push(set);
        }
        let rows = self.table_rows(table).max(1.0);
        let missed: f64 = branches.iter().map(|it| 1.0 - (it.rows() / rows).min(1.0)).product();
        let work = branches.iter().map(|it| cost::SETUP + it.rows() * cost::MERGE_STEP * 2.0).sum();
        let settled = (0..conditions.len()).map(|it| it == position && is_exact).collect();
        Some(self.set(table, SetOp::Union, rows * (1.0 - missed), settled, branches, work))
    }

    /// The `OR` at `position`, with one branch for each index that serves some of its own. None if
    /// a branch has no index, or all have the same, whose ranges then need no union.
    fn gathered_by_index(
        &mut self,
        selection: Selection<'_>,
        position: usize,
    ) -> Option<Vec<Expr>> {
        let Selection { table, conditions } = selection;
        let mut gathered = vec![Vec::new(); table.paths.len()];
        for branch in &conditions[position].operands {
            let terms = branch.terms(&Op::And);
            let conditions: Vec<Expr> = terms.iter().chain(carried(conditions)).cloned().collect();
            let matches = self.match_paths(Selection { table, conditions: &conditions });
            let serving = matches.iter().map(|it| {
                let served = it.plainly_used().filter(|&used| used < terms.len()).count();
                (served > 0 && it.is_unique(table), served, it.path)
            });
            let (.., path) = serving.max().filter(|(_, served, _)| *served > 0)?;
            gathered[path].push(branch.clone());
        }
        gathered.retain(|branches| !branches.is_empty());
        (gathered.len() > 1).then(|| gathered.into_iter().map(Expr::any).collect())
    }

    /// Sets that between them have exactly the rows for which `condition` is not true.
    fn failing(&mut self, table: &Arc<TableUse>, condition: &Expr) -> Option<Vec<TableAccess>> {
        match condition.op {
            Op::And => {
                let sets =
                    condition.operands.iter().map(|term| with_stack(|| self.failing(table, term)));
                Some(sets.collect::<Option<Vec<_>>>()?.concat())
            }
            Op::Or
                if condition.operands.len() <= MOST_BRANCHES
                    && self.has(Technique::IndexIntersection)
                    && self.has(Technique::IndexUnion) =>
            {
                let mut common: Option<TableAccess> = None;
                for branch in &condition.operands {
                    let mut sets = with_stack(|| self.failing(table, branch))?;
                    let rows = sets.iter().map(TableAccess::rows).sum();
                    let set = match sets.len() {
                        1 => sets.remove(0),
                        _ => self.set(
                            table,
                            SetOp::Union,
                            rows,
                            Vec::new(),
                            sets,
                            rows * cost::MERGE_STEP,
                        ),
                    };
                    common = Some(match common {
                        Some(common) => {
                            self.narrowed(table, SetOp::Intersection, common, vec![set])
                        }
                        None => set,
                    });
                }
                common.map(|set| vec![set])
            }
            _ => self.failing_in_one_index(table, condition),
        }
    }

    fn failing_in_one_index(
        &mut self,
        table: &Arc<TableUse>,
        condition: &Expr,
    ) -> Option<Vec<TableAccess>> {
        let selection = Selection { table, conditions: std::slice::from_ref(condition) };
        let is_exact = |it: &PathMatch| {
            table.paths[it.path].filter.is_empty() && !it.parts[0].settled.is_empty()
        };
        let mut matched = self
            .match_paths(selection)
            .into_iter()
            .filter(is_exact)
            .min_by_key(|it| table.paths[it.path].declared)?;
        let allowed = matched.parts[0].range.restriction.clone();
        // Single values are listed in key order, and so need no bitmap.
        let excluded = match allowed {
            Restriction::Compare(CompareOp::NotEq, operand) => {
                let is_null = matched.parts[0].range.operands[operand].clone().under(Op::IsNull);
                let has_value =
                    is_null.is_constant() && self.statistics.holds(&is_null.under(Op::Not));
                match has_value {
                    true => vec![Restriction::Compare(CompareOp::Eq, operand), Restriction::Null],
                    false => vec![Restriction::Complement(Box::new(allowed))],
                }
            }
            Restriction::Complement(excluded) => vec![*excluded],
            allowed => vec![Restriction::Complement(Box::new(allowed))],
        };
        // These rows fail the condition, so the scans must draw no conclusion from it.
        let range = std::mem::take(&mut matched.parts[0].range);
        matched.parts.fill(PartMatch::default());
        let sets = excluded.into_iter().map(|restriction| {
            matched.parts[0].range = ColumnRange { restriction, ..range.clone() };
            self.keys(Selection { table, conditions: &[] }, &matched, 1)
        });
        Some(sets.collect())
    }

    /// `base` intersected with `others`, or without them.
    fn narrowed(
        &mut self,
        table: &Arc<TableUse>,
        op: SetOp,
        base: TableAccess,
        mut others: Vec<TableAccess>,
    ) -> TableAccess {
        let total = self.table_rows(table).max(1.0);
        let (mut rows, mut settled, mut work) = (base.rows(), base.settled.clone(), 0.0);
        for other in &mut others {
            let share = (other.rows() / total).min(1.0);
            rows *= if op == SetOp::Intersection { share } else { 1.0 - share };
            settled.iter_mut().zip(&other.settled).for_each(|(settled, also)| *settled |= also);
            work += cost::SETUP + (base.rows() + other.rows()) * cost::MERGE_STEP;
            skip_through(other, base.rows(), &mut work);
        }
        let mut set =
            self.set(table, op, rows, settled, [base].into_iter().chain(others).collect(), work);
        if matches!(set.plan.inputs[0].op, PlanOp::KeySet(inner, _) if inner == op) {
            let first = set.plan.inputs.remove(0);
            set.plan.inputs.splice(..0, first.inputs);
        }
        set
    }

    fn set(
        &self,
        table: &Arc<TableUse>,
        op: SetOp,
        rows: f64,
        settled: Vec<bool>,
        parts: Vec<TableAccess>,
        work: f64,
    ) -> TableAccess {
        let estimate = Estimate {
            rows,
            cost: 0.0,
            startup: parts.iter().map(|it| it.plan.estimate.startup).sum(),
        };
        self.combined(
            Plan::leaf(PlanOp::KeySet(op, Arc::clone(table)), [table.key], estimate),
            settled,
            parts,
            work,
        )
    }
}

impl PathMatch {
    /// The positions of the conditions that a scan uses without skipping.
    fn plainly_used(&self) -> impl Iterator<Item = usize> {
        let by_ranges = self.parts[..self.plain_depth()].iter().flat_map(|part| &part.used);
        by_ranges.chain(&self.implied).copied()
    }
}

/// The conditions beside an `OR` that are carried into its branches.
fn carried(conditions: &[Expr]) -> impl Iterator<Item = &Expr> {
    conditions.iter().filter(|it| it.op != Op::Or && it.is_repeatable()).take(MOST_CARRIED)
}

/// A long ordered list is not read whole when only `sought` keys are looked for in it.
fn skip_through(set: &mut TableAccess, sought: f64, work: &mut f64) {
    /// The entries that are decoded after each skip.
    const READ_AFTER_SKIP: f64 = 32.0;
    let share = sought * READ_AFTER_SKIP / set.rows().max(1.0);
    if let (PlanOp::Scan(_), [reading], true) = (&set.plan.op, &mut set.readings[..], share < 1.0) {
        *work -= set.plan.estimate.rows * cost::MERGE_STEP * (1.0 - share);
        *reading = TreeRead { seeks: sought, entries: reading.entries * share, ..*reading };
        set.work *= share;
    }
}
