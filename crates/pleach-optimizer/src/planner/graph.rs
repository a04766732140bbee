//! The join graph: adjacent filters and joins, taken apart into units (the tables and other
//! relations that are joined) and the predicates between them.

use std::sync::Arc;

use pleach_plan::logical::{
    ColumnId, ColumnSet, CompareOp, Comparison, Definitions, Expr, JoinKind, Op, Relation,
    RelationOp, TableUse, columns_of,
};
use pleach_plan::physical::{Plan, PlanOp};
use pleach_plan::rewrite::push_down;
use pleach_plan::{Result, with_stack};
use pleach_value::Collation;

use super::access::Selection;
use super::full_join::FullJoin;
use super::priced::Priced;
use super::{Demand, Planner};

/// A set of units, a bit for each.
pub(super) type Units = u64;

/// More columns than this that are all equal are left as written, since each pair becomes a condition.
const LARGEST_CLASS: usize = 8;

#[derive(Default)]
pub(super) struct Graph<'a> {
    /// In the order in which the query names them.
    pub units: Vec<Unit<'a>>,
    pub predicates: Vec<Predicate>,
    /// Conditions that must be evaluated once for each row of the whole.
    pub last: Vec<Expr>,
}

/// A table, or something else that is joined as a whole.
pub(super) struct Unit<'a> {
    pub relation: &'a Relation,
    /// The conditions on it alone.
    pub filter: Vec<Expr>,
    /// How it is joined to all that comes before it.
    pub kind: JoinKind,
    pub columns: ColumnSet,
    /// The units whose columns it reads itself, as a table function may.
    pub reads: Units,
    /// The units that its own `ON` reads.
    pub matched_with: Units,
}

/// A condition that is checked as soon as all its units are joined.
pub(super) struct Predicate {
    pub condition: Expr,
    pub units: Units,
    /// The unit of the outer, semi or anti join whose `ON` it is part of.
    pub owner: Option<usize>,
    /// Its equivalence class of columns. Of the equalities in one class, one is enough to link a
    /// unit to the others.
    pub class: Option<usize>,
}

pub(super) fn bit(unit: usize) -> Units {
    1 << unit
}

impl Unit<'_> {
    pub fn table(&self) -> Option<&Arc<TableUse>> {
        match &self.relation.op {
            RelationOp::Table(table) => Some(table),
            _ => None,
        }
    }
}

impl<'a> Graph<'a> {
    fn new(relation: &'a Relation, definitions: &Definitions) -> Graph<'a> {
        let mut graph = Graph::default();
        let mut conditions = Vec::new();
        graph.add(relation, Units::BITS as usize, &mut conditions);
        for unit in 0..graph.units.len() {
            if graph.units.len() > 1 && graph.units[unit].table().is_none() {
                graph.units[unit].reads =
                    graph.units_of(&graph.units[unit].relation.variables(&[]));
            }
        }
        for (condition, owner) in conditions {
            graph.place(condition.clone(), owner);
        }
        for (number, class) in graph.classes(definitions).iter().enumerate() {
            graph.spread_constants(class, definitions);
            graph.link_pairwise(class, number, definitions);
        }
        graph
    }

    /// Adds at most `room` units for `relation`.
    fn add(
        &mut self,
        relation: &'a Relation,
        room: usize,
        conditions: &mut Vec<(&'a Expr, Option<usize>)>,
    ) {
        let before = self.units.len();
        match &relation.op {
            RelationOp::Filter(own) => {
                self.add(&relation.inputs[0], room, conditions);
                conditions.extend(own.iter().map(|it| (it, None)));
            }
            RelationOp::Join(kind, on) if *kind != JoinKind::Full && room > 1 => {
                with_stack(|| self.add(&relation.inputs[0], room - 1, conditions));
                let owner = (*kind != JoinKind::Inner).then_some(self.units.len());
                match owner {
                    None => with_stack(|| {
                        self.add(
                            &relation.inputs[1],
                            room - (self.units.len() - before),
                            conditions,
                        )
                    }),
                    Some(_) => self.add_unit(&relation.inputs[1], *kind),
                }
                conditions.extend(on.iter().map(|it| (it, owner)));
            }
            _ => self.add_unit(relation, JoinKind::Inner),
        }
    }

    fn add_unit(&mut self, mut relation: &'a Relation, kind: JoinKind) {
        let mut filter = Vec::new();
        if let (
            RelationOp::Filter(conditions),
            [input @ Relation { op: RelationOp::Table(_), .. }],
        ) = (&relation.op, &relation.inputs[..])
        {
            filter.clone_from(conditions);
            relation = input;
        }
        self.units.push(Unit {
            relation,
            filter,
            kind,
            columns: relation.columns(),
            reads: 0,
            matched_with: 0,
        });
    }

    pub fn units_of(&self, columns: &ColumnSet) -> Units {
        let units = self.units.iter().enumerate();
        units
            .filter(|(_, unit)| columns.iter().any(|it| unit.columns.contains(it)))
            .map(|(unit, _)| bit(unit))
            .sum()
    }

    fn place(&mut self, condition: Expr, owner: Option<usize>) {
        let units = self.units_of(&condition.columns());
        let first = if units == 0 { 0 } else { units.trailing_zeros() as usize };
        match owner {
            Some(owner) => {
                self.units[owner].matched_with |= units & !bit(owner);
                self.predicates.push(Predicate {
                    condition,
                    units: units | bit(owner),
                    owner: Some(owner),
                    class: None,
                });
            }
            None if self.units.len() > 1 && condition.is_volatile() => self.last.push(condition),
            None if units.count_ones() <= 1 && self.units[first].kind == JoinKind::Inner => {
                self.units[first].filter.push(condition)
            }
            None => self.predicates.push(Predicate { condition, units, owner, class: None }),
        }
    }

    /// The two columns that a predicate of an inner join makes equal, with no conversion.
    fn equated(&self, predicate: &Predicate, definitions: &Definitions) -> Option<[ColumnId; 2]> {
        let (left, op, how, right) = predicate.condition.orientations().next()?;
        let is_inner = |unit: usize| {
            predicate.units & bit(unit) == 0 || self.units[unit].kind == JoinKind::Inner
        };
        let is_plain = op == CompareOp::Eq
            && how.collation == Collation::Binary
            && [left, right].iter().all(|side| how.leaves_unchanged(definitions.stored_as(side)));
        (is_plain && (0..self.units.len()).all(is_inner))
            .then_some([left.as_column()?, right.as_column()?])
    }

    /// The sets of columns that are all equal, each column from a different unit.
    fn classes(&self, definitions: &Definitions) -> Vec<ColumnSet> {
        let mut classes: Vec<ColumnSet> = Vec::new();
        for pair in self.predicates.iter().filter_map(|it| self.equated(it, definitions)) {
            let joined = classes.extract_if(.., |class| pair.iter().any(|it| class.contains(it)));
            let class = joined.flatten().chain(pair).collect();
            classes.push(class);
        }
        classes.retain(|class| {
            class.len() <= LARGEST_CLASS
                && self.units_of(class).count_ones() as usize == class.len()
        });
        classes
    }

    /// From `a = b AND a < 5` follows `b < 5`.
    fn spread_constants(&mut self, class: &ColumnSet, definitions: &Definitions) {
        let known: Vec<Expr> = self.units.iter().flat_map(|unit| &unit.filter).cloned().collect();
        for condition in &known {
            for &column in class {
                let Some(derived) = restated_for(condition, column, class, definitions) else {
                    continue;
                };
                let unit = self.units_of(&[column].into()).trailing_zeros() as usize;
                let is_there = |it: &Expr| {
                    it == &derived
                        || restated(it, column, &[column].into(), definitions).as_ref()
                            == Some(&derived)
                };
                if !self.units[unit].filter.iter().any(is_there) {
                    self.units[unit].filter.push(derived);
                }
            }
        }
    }

    fn link_pairwise(&mut self, class: &ColumnSet, number: usize, definitions: &Definitions) {
        let mut predicates = std::mem::take(&mut self.predicates);
        predicates.retain(|it| {
            !self.equated(it, definitions).is_some_and(|[left, _]| class.contains(&left))
        });
        for &right in class {
            for &left in class.range(..right) {
                let condition =
                    Expr::from(left).compare(CompareOp::Eq, Comparison::PLAIN, right.into());
                predicates.push(Predicate {
                    condition,
                    units: self.units_of(&[left, right].into()),
                    owner: None,
                    class: Some(number),
                });
            }
        }
        self.predicates = predicates;
    }

    /// Takes the conditions that all rows must meet and that read none of them, such as `?1 IS NULL`.
    /// One that can fail stays behind those that may guard it.
    fn take_one_time_conditions(&mut self) -> Vec<Expr> {
        let is_stored = |it: &&mut Unit<'_>| it.kind == JoinKind::Inner && it.table().is_some();
        let mut taken = Vec::new();
        for Unit { filter, columns, .. } in self.units.iter_mut().filter(is_stored) {
            taken.extend(filter.extract_if(.., |it| !it.reads_any(columns) && it.cannot_fail()));
        }
        taken
    }

    /// The predicates that can first be checked when `unit` joins the `joined` ones.
    pub fn applicable(&self, joined: Units, unit: usize) -> Vec<usize> {
        let mut found: Vec<usize> = Vec::new();
        for (position, predicate) in self.predicates.iter().enumerate() {
            let is_due = predicate.units & !joined == bit(unit);
            if is_due
                && (predicate.class.is_none()
                    || found.iter().all(|&it| self.predicates[it].class != predicate.class))
            {
                found.push(position);
            }
        }
        found
    }

    /// The columns that are read of any unit after its own filter.
    pub fn read_columns(&self, demand: &Demand) -> ColumnSet {
        let mut columns =
            columns_of(self.predicates.iter().map(|it| &it.condition).chain(&self.last));
        columns.extend(&demand.columns);
        for unit in self.units.iter().filter(|unit| unit.reads != 0) {
            columns.extend(unit.relation.variables(&[]));
        }
        columns
    }
}

/// A comparison of another column of `class` with constants, restated for `column`.
fn restated_for(
    condition: &Expr,
    column: ColumnId,
    class: &ColumnSet,
    definitions: &Definitions,
) -> Option<Expr> {
    if condition.reads_any(&[column].into()) {
        None
    } else {
        restated(condition, column, class, definitions)
    }
}

fn restated(
    condition: &Expr,
    column: ColumnId,
    class: &ColumnSet,
    definitions: &Definitions,
) -> Option<Expr> {
    let is_member = |it: &Expr| it.as_column().is_some_and(|it| class.contains(&it));
    let (subject, op, how, constants) = match (&condition.op, &condition.operands[..]) {
        (Op::InList(how), [subject, items @ ..]) if is_member(subject) => {
            (subject, None, *how, items)
        }
        _ => {
            let (subject, op, how, constant) =
                condition.orientations().find(|it| is_member(it.0))?;
            (subject, Some(op), how, std::slice::from_ref(constant))
        }
    };
    if !how.leaves_unchanged(definitions.stored_as(subject))
        || !constants.iter().all(Expr::is_constant)
    {
        return None;
    }
    let plain = Comparison { collation: how.collation, ..Comparison::PLAIN };
    let operands =
        [column.into()].into_iter().chain(constants.iter().map(|it| how.convert(it.clone())));
    Some(Expr::new(op.map_or(Op::InList(plain), |op| Op::Compare(op, plain)), operands.collect()))
}

impl Planner<'_> {
    pub(super) fn graph(&mut self, relation: &Relation, demand: &Demand) -> Result<Plan> {
        let mut graph = Graph::new(relation, self.definitions);
        for unit in graph.units.iter_mut().filter(|unit| unit.table().is_some()) {
            unit.filter = std::mem::take(&mut unit.filter)
                .into_iter()
                .flat_map(|it| self.without_constant_branches(it))
                .collect();
        }
        let once = graph.take_one_time_conditions();
        let plan = self.units(&graph, demand)?;
        let estimate = plan.estimate;
        Ok(if once.is_empty() { plan } else { plan.under(PlanOp::OneTimeFilter(once), estimate) })
    }

    fn units(&mut self, graph: &Graph<'_>, demand: &Demand) -> Result<Plan> {
        let [unit] = &graph.units[..] else { return self.join_then_fetch(graph, demand) };
        let plan = match &unit.relation.op {
            RelationOp::Table(table) => {
                self.table(Selection { table, conditions: &unit.filter }, demand)?
            }
            RelationOp::Virtual(used) => self.virtual_table(used, &unit.filter, demand)?,
            RelationOp::Join(JoinKind::Full, on) => {
                let join = FullJoin { sides: &unit.relation.inputs, on, filter: &unit.filter };
                self.full_join(join, demand)?
            }
            _ => {
                let share = self.guess_all(&unit.filter);
                let limit = demand.limit.map(|limit| limit / share.max(f64::EPSILON));
                let mut plan = self.plan(
                    unit.relation,
                    &Demand { limit, ..demand.and_columns_of(&unit.filter) },
                )?;
                self.keep_first_ranks(&mut plan, &unit.filter);
                plan.filtered(unit.filter.clone(), share)
            }
        };
        self.kept_between_runs(plan, unit, &unit.filter, demand)
    }

    /// What is left of a condition like `?1 IS NULL OR a = ?1` with the parameters of this run.
    fn without_constant_branches(&mut self, condition: Expr) -> Vec<Expr> {
        let is_known = |branch: &Expr| branch.is_constant() && branch.cannot_fail();
        if condition.op != Op::Or || !condition.operands.iter().any(is_known) {
            return vec![condition];
        }
        let (known, others) = condition.operands.into_iter().partition(is_known);
        if self.statistics.holds(&Expr::any(known)) {
            Vec::new()
        } else {
            Expr::any(others).into_terms(&Op::And)
        }
    }

    /// A unit with its filter, and with `conditions` besides.
    pub(super) fn unit(
        &mut self,
        unit: &Unit<'_>,
        conditions: &[Expr],
        demand: &Demand,
    ) -> Result<Plan> {
        let conditions = [&unit.filter, conditions].concat();
        match unit.table() {
            Some(table) => {
                let plan = self.table(Selection { table, conditions: &conditions }, demand)?;
                self.kept_between_runs(plan, unit, &conditions, demand)
            }
            None if conditions.is_empty() => self.plan(unit.relation, demand),
            None => self.plan(&push_down(unit.relation.clone(), conditions), demand),
        }
    }
}
