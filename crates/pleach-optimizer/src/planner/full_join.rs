//! `FULL JOIN`, in one of two ways.
//!
//! A hash join reads each side once, and whole. Or the join is split into a left join and the right
//! rows that have no match. Each part is then planned like any other join, so conditions reach its
//! tables and indexes find its matches.

use std::rc::Rc;

use pleach_plan::Result;
use pleach_plan::logical::{ColumnId, ColumnSet, CompareOp, Expr, JoinKind, Op, Relation, Values};
use pleach_plan::physical::{Join, JoinMethod, Plan, Side};
use pleach_plan::rewrite::{normalize, push_down, simplify_outer_joins};

use super::join_edge::DEEPEST_LOOP;
use super::join_plan::joined;
use super::priced::Priced;
use super::{Demand, Planner, cost};

/// The rows of a full join that meet `filter`.
#[derive(Clone, Copy)]
pub(super) struct FullJoin<'a> {
    pub sides: &'a [Relation],
    pub on: &'a [Expr],
    pub filter: &'a [Expr],
}

impl Planner<'_> {
    pub(super) fn full_join(&mut self, join: FullJoin<'_>, demand: &Demand) -> Result<Plan> {
        let hashed = self.hashed_full_join(join, demand)?;
        let to_beat = demand.price(hashed.estimate, 0) - cost::LEAST_SAVING;
        if to_beat <= 0.0 || self.loop_depth >= DEEPEST_LOOP || join.is_volatile() {
            return Ok(hashed);
        }
        let (parts, values) = join.split(&demand.columns);
        self.loop_depth += 1;
        let split = self.union_all(&parts, &values, demand);
        self.loop_depth -= 1;
        let split = split?;
        Ok(if demand.price(split.estimate, split.sorted) < to_beat { split } else { hashed })
    }

    fn hashed_full_join(&mut self, join: FullJoin<'_>, demand: &Demand) -> Result<Plan> {
        let FullJoin { sides, on, filter } = join;
        let demand = Demand::of(demand.and_columns_of(on.iter().chain(filter)).columns);
        let (left, right) = (self.plan(&sides[0], &demand)?, self.plan(&sides[1], &demand)?);
        let (outer, inner) = (left.estimate, right.estimate);
        let (alone, columns) = (Rc::new(right.clone()), sides[1].columns());
        let link = self.estimated_link(JoinKind::Full, alone, &columns, on, Vec::new(), 1.0);
        let (build, probe) =
            cost::hash_table(inner.rows, right.columns.len(), outer.rows, &self.machine);
        let rows = (outer.rows * link.growth).max(inner.rows);
        let pairs = rows.max(outer.rows * link.candidates);
        let mut estimate = outer.streamed(inner.cost + build + probe + pairs * cost::PAIR, rows);
        estimate.startup += inner.cost + build;
        let method = JoinMethod::hash(link.keys, Side::Right);
        let join = Join { kind: JoinKind::Full, method, conditions: link.residual };
        Ok(joined(join, [left, right], estimate).filtered(filter.to_vec(), self.guess_all(filter)))
    }
}

impl FullJoin<'_> {
    /// Whether reading a side twice, or checking a condition in another place, could change the
    /// result.
    fn is_volatile(self) -> bool {
        self.sides.iter().any(Relation::is_volatile)
            || self.on.iter().chain(self.filter).any(Expr::is_volatile)
    }

    /// The parts, and the values that each gives to those of `wanted` that are the join's.
    fn split(self, wanted: &ColumnSet) -> (Vec<Relation>, Values) {
        let [left, right] = [0, 1].map(|side| self.sides[side].columns());
        let columns: Vec<ColumnId> = wanted.intersection(&(&left | &right)).copied().collect();
        let row: Vec<Expr> = columns.iter().map(|&column| column.into()).collect();
        let filter = self.filter.iter().map(|it| self.with_left_row(it.clone(), &right));
        let mut parts = vec![self.part([0, 1], JoinKind::Left, filter.collect())];
        let mut rows = vec![row.clone()];
        if !self.filter.iter().any(|it| it.rejects_nulls(&left)) {
            let filter = self.filter.iter().map(|it| without_left_row(it.clone(), &left));
            parts.push(self.part([1, 0], JoinKind::Anti, filter.collect()));
            rows.push(row.into_iter().map(|it| without_left_row(it, &left)).collect());
        }
        (parts, Values { columns, rows })
    }

    fn part(self, order: [usize; 2], kind: JoinKind, filter: Vec<Expr>) -> Relation {
        let [first, second] = order.map(|side| self.sides[side].clone());
        let mut part = first.join(kind, second, self.on.to_vec()).filter(normalize(filter));
        simplify_outer_joins(&mut part);
        push_down(part, Vec::new())
    }

    /// `expr` where there is a left row. A column that `USING` merges is then the left one: if that
    /// is NULL, it has no match.
    fn with_left_row(self, mut expr: Expr, right: &ColumnSet) -> Expr {
        let are_equated = |one: &Expr, other: &Expr| {
            let mut comparisons = self.on.iter().flat_map(Expr::orientations);
            comparisons.any(|(a, op, _, b)| op == CompareOp::Eq && a == one && b == other)
        };
        expr.replace(&mut |part| match (&part.op, &part.operands[..]) {
            (Op::Coalesce, [one, other])
                if !one.reads_any(right)
                    && other.is_null_when(right)
                    && are_equated(one, other) =>
            {
                Some(one.clone())
            }
            _ => None,
        });
        expr
    }
}

/// `expr` where the columns `left` are all NULL.
fn without_left_row(mut expr: Expr, left: &ColumnSet) -> Expr {
    expr.replace(&mut |part| part.is_null_when(left).then_some(Expr::NULL));
    expr.replace(&mut |part| match (&part.op, &part.operands[..]) {
        (Op::Coalesce, [first, second]) if *first == Expr::NULL => Some(second.clone()),
        _ => None,
    });
    expr
}
