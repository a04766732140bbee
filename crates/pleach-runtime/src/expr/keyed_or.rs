//! A long `OR` whose branches fix the same columns, as in `(a = 1 AND b > 2) OR (a = 3 AND b > 4) OR ...`.
//!
//! The branches are sorted by a digest of the values that they fix, and a row is checked only against
//! those that have its own digest. So the work for a row does not grow with the number of branches.

use pleach_access::Result;
use pleach_access::batch::Vector;
use pleach_plan::logical::{ColumnSet, CompareOp, Comparison, Expr, Op};
use pleach_value::ValueRef;
use pleach_value::key::{self, KeyOrder};

use super::logic::AndOrNode;
use super::{Evaluator, Evaluators, ExprNode, Input, OperandCompiler, ScalarExpr, choose, digest};
use crate::context::{Dependence, ExecContext};

/// With fewer branches, it is quicker to try them all than to compute a row's digest.
const FEWEST_BRANCHES: usize = 12;

struct KeyedOr {
    all: AndOrNode,
    row_digest: Evaluator,
    orders: Vec<KeyOrder>,
    /// For one branch after another, the value that it fixes for each column.
    values: Vec<ScalarExpr>,
    dependence: Dependence,
    /// The context's stamp when `branches` was made.
    stamp: u64,
    /// The digest and the number of each branch that can hold, ascending.
    branches: Vec<(i64, u32)>,
    /// For each row whose digest some branch has: the first place of that digest in `branches`, and
    /// the row.
    candidates: Vec<(u32, u32)>,
    holds: Vec<bool>,
    open: Vec<u32>,
    rows: Vec<u32>,
    passed: Vec<u32>,
}

impl OperandCompiler<'_, '_> {
    pub(super) fn disjunction(&mut self, branches: &[Expr]) -> Result<Evaluator> {
        let all = AndOrNode::new(&Op::Or, self.all(branches)?);
        if branches.len() < FEWEST_BRANCHES || branches.iter().any(Expr::is_volatile) {
            return Ok(Box::new(all));
        }
        let row: ColumnSet = self.layout.iter().copied().collect();
        let (mut subjects, mut orders, mut columns) = (Vec::new(), Vec::new(), Vec::new());
        for (subject, how, _) in
            equalities(&branches[0], &row).filter(|it| !it.1.collation.is_callback())
        {
            let fixed_by = |branch| {
                let found = equalities(branch, &row).find(|it| it.0 == subject && it.1 == how);
                found.map(|(.., value)| how.convert(value.clone()))
            };
            if let Some(values) = branches.iter().map(fixed_by).collect::<Option<Vec<Expr>>>() {
                subjects.push(self.compared(subject, how)?);
                orders.push(KeyOrder { collation: how.collation, descending: false });
                columns.push(values);
            }
        }
        if subjects.is_empty() {
            return Ok(Box::new(all));
        }
        let values =
            (0..branches.len()).flat_map(|branch| columns.iter().map(move |it| &it[branch]));
        let (values, dependence) = self.compiler.scalars(values)?;
        let (branches, candidates, holds, open, rows, passed) = Default::default();
        Ok(Box::new(KeyedOr {
            all,
            row_digest: digest::digest(orders.clone(), Evaluators(subjects)),
            orders,
            values,
            dependence,
            stamp: 0,
            branches,
            candidates,
            holds,
            open,
            rows,
            passed,
        }))
    }
}

/// The terms of `branch` that equate an expression of the `row` with a value that is the same for all
/// rows. Both are computed ahead of the terms that might guard them, so neither may fail.
fn equalities<'e>(
    branch: &'e Expr,
    row: &ColumnSet,
) -> impl Iterator<Item = (&'e Expr, Comparison, &'e Expr)> {
    let terms = branch.terms(&Op::And).iter().filter(|term| term.cannot_fail());
    terms.flat_map(Expr::orientations).filter_map(|(subject, op, how, value)| {
        let is_fixed = op == CompareOp::Eq && subject.reads_any(row) && !value.reads_any(row);
        is_fixed.then_some((subject, how, value))
    })
}

impl KeyedOr {
    fn sort_branches(&mut self, cx: &mut ExecContext) -> Result<()> {
        let (mut fixed, mut encoded) = (Vector::default(), Vec::new());
        self.branches.clear();
        for (values, branch) in self.values.chunks_mut(self.orders.len()).zip(0..) {
            fixed.clear();
            values.iter_mut().try_for_each(|value| value.push_to(&mut fixed, cx))?;
            let digest =
                key::digest_of(fixed.iter().zip(self.orders.iter().copied()), &mut encoded)?;
            self.branches.extend(digest.map(|digest| (digest, branch)));
        }
        self.branches.sort_unstable();
        Ok(())
    }

    fn find_candidates(&mut self, input: Input<'_>, cx: &mut ExecContext) -> Result<()> {
        self.candidates.clear();
        for (digest, row) in self.row_digest.evaluate(input, cx)?.iter().zip(0..) {
            let ValueRef::Integer(digest) = digest else { continue };
            let first = self.branches.partition_point(|it| it.0 < digest);
            if self.branches.get(first).is_some_and(|it| it.0 == digest) {
                self.candidates.push((first as u32, row));
            }
        }
        self.candidates.sort_unstable();
        Ok(())
    }
}

impl ExprNode for KeyedOr {
    /// A branch with other values may be NULL rather than false, so all are needed here.
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        self.all.evaluate(input, cx)
    }

    fn select(
        &mut self,
        input: Input<'_>,
        cx: &mut ExecContext,
        chosen: &mut Vec<u32>,
    ) -> Result<()> {
        let stamp = cx.stamp(self.dependence);
        if self.stamp != stamp {
            self.sort_branches(cx)?;
            self.stamp = stamp;
        }
        self.find_candidates(input, cx)?;
        self.holds.clear();
        self.holds.resize(input.len, false);
        for alike in self.candidates.chunk_by(|a, b| a.0 == b.0) {
            self.open.clear();
            self.open.extend(alike.iter().map(|(_, row)| row));
            let branches = &self.branches[alike[0].0 as usize..];
            for &(_, branch) in branches.iter().take_while(|it| it.0 == branches[0].0) {
                let rows = input.subset(&self.open, &mut self.rows);
                self.all.terms[branch as usize].select(rows, cx, &mut self.passed)?;
                self.passed
                    .iter()
                    .for_each(|&at| self.holds[self.open[at as usize] as usize] = true);
                self.open.retain(|&row| !self.holds[row as usize]);
                if self.open.is_empty() {
                    break;
                }
            }
        }
        choose(self.holds.iter().copied(), chosen);
        Ok(())
    }
}
