//! Subqueries in expressions.
//!
//! A subquery is compiled once, however many expressions use it, and keeps its latest result. It
//! runs again only when its arguments differ, so an uncorrelated one runs once in a statement. One that
//! gives a single row also keeps a [`Memo`] of earlier results. One under `IN` is asked through a
//! [`SubqueryProbe`] for each value at first, and later makes a set of its rows.

use pleach_access::batch::{Batch, Vector};
use pleach_access::{Error, Result};
use pleach_plan::logical::{Comparison, Expr, Op, SubqueryId};
use pleach_plan::physical::Output;
use pleach_plan::with_stack;
use pleach_tree::Tree;

use super::membership::Members;
use super::memo::Memo;
use super::subquery_probe::{Membership, SubqueryProbe};
use super::{Evaluator, Evaluators, ExprNode, Input, OperandCompiler, Vectors, known_subquery};
use crate::compiler::Compiler;
use crate::context::{
    Dependence, ExecContext, Subplan, SubqueryResult, VariableSlot, take_subplan,
};
use crate::iterator::{ALL_ROWS, BoxedOperator};

pub(crate) struct CompiledSubquery {
    plan: BoxedOperator,
    parameters: Vec<VariableSlot>,
    is_volatile: bool,
    /// The run in which it was given the arguments that are still in the variables.
    bound_in: Option<u64>,
    /// Whether it has the result for those arguments.
    is_computed: bool,
    /// The latest batch. After a run for the first row, it has that row or none.
    batch: Batch,
    members: Option<Members>,
    probe: Option<Box<SubqueryProbe>>,
    /// The trees as an uncorrelated subquery's first probe saw them. The statement may change them
    /// between probes, and the subquery must still behave as if it had run once.
    probed_trees: Vec<Option<Tree>>,
    memo: Option<Box<Memo>>,
}

/// Takes a subquery out of the context while `action` uses it, since it needs the context to run.
pub(crate) fn with_subquery<T>(
    id: SubqueryId,
    cx: &mut ExecContext,
    action: impl FnOnce(&mut CompiledSubquery, &mut ExecContext) -> Result<T>,
) -> Result<T> {
    let mut subquery = take_subplan::<CompiledSubquery>(&mut cx.subqueries[id.index])
        .ok_or_else(|| Error::invalid("internal error: a subquery uses itself"))?;
    let result = with_stack(|| action(&mut subquery, cx));
    cx.subqueries[id.index] = Some(subquery);
    result
}

impl Subplan for CompiledSubquery {
    /// The trees may change before it runs again, so only an uncorrelated subquery keeps its result.
    fn suspend(&mut self) {
        self.bound_in = self.bound_in.filter(|_| self.parameters.is_empty());
        self.plan.close();
        self.probe.iter_mut().for_each(|probe| probe.close());
    }

    fn end(&mut self) {
        self.bound_in = None;
        self.probed_trees.clear();
        self.batch.release();
        self.members.iter_mut().for_each(Members::clear);
        self.memo.iter_mut().for_each(|memo| memo.clear());
    }

    fn shared_result(&self, run: u64) -> Option<SubqueryResult> {
        let is_known = self.is_computed && self.bound_in == Some(run) && self.parameters.is_empty();
        match &self.members {
            _ if !is_known => None,
            Some(members) => members.share(),
            None => Some(SubqueryResult::Row(self.batch.part(0..1))),
        }
    }
}

impl CompiledSubquery {
    /// Runs the subquery with these arguments, and calls `visit` with each batch.
    pub fn for_each_batch<'v>(
        &mut self,
        arguments: impl Iterator<Item = pleach_value::ValueRef<'v>>,
        cx: &mut ExecContext,
        mut visit: impl FnMut(&Batch) -> Result<()>,
    ) -> Result<()> {
        self.bound_in = self.bound_in.filter(|_| self.parameters.is_empty());
        self.parameters
            .iter()
            .zip(arguments)
            .try_for_each(|(&slot, value)| cx.set_variable(slot, value))?;
        self.plan.open(cx)?;
        while self.plan.next(cx, ALL_ROWS, &mut self.batch)? {
            visit(&self.batch)?;
        }
        Ok(())
    }

    /// Gives it the arguments in `row`. It keeps its result if they are those that it had.
    fn bind(&mut self, arguments: &[&Vector], row: usize, cx: &mut ExecContext) -> Result<()> {
        let run = Some(cx.stamp(Dependence::Run));
        let mut pairs = self.parameters.iter().zip(arguments.iter().map(|it| it.get(row)));
        let is_same = pairs.clone().all(|(&slot, value)| cx.variable(slot).is_identical(value));
        if self.bound_in == run && is_same && !self.is_volatile {
            return Ok(());
        }
        if self.bound_in.take() != run {
            self.memo.iter_mut().for_each(|memo| memo.clear());
        }
        self.probe.iter_mut().for_each(|probe| probe.restart());
        pairs.try_for_each(|(&slot, value)| cx.set_variable(slot, value))?;
        (self.bound_in, self.is_computed) = (run, false);
        Ok(())
    }

    /// Computes the result, unless it has it. It must be bound to the arguments in `row`.
    fn compute(&mut self, arguments: &[&Vector], row: usize, cx: &mut ExecContext) -> Result<()> {
        if self.is_computed {
            return Ok(());
        }
        let values = arguments.iter().map(|argument| argument.get(row));
        if !self.memo.as_mut().is_some_and(|memo| memo.recall(values, &mut self.batch)) {
            let before = cx.entries_read;
            self.run(cx)?;
            self.memo.iter_mut().for_each(|memo| memo.note(&self.batch, cx.entries_read - before));
        }
        self.is_computed = true;
        Ok(())
    }

    /// The truth of `IN` for one row, unless the set must be used. `rows` is as for
    /// [`SubqueryProbe::test`].
    fn probe(
        &mut self,
        subjects: &[&Vector],
        rows: (usize, usize),
        cx: &mut ExecContext,
    ) -> Result<Option<Option<bool>>> {
        let Some(probe) = self.probe.as_mut().filter(|_| !self.is_computed) else {
            return Ok(None);
        };
        Ok(match probe.test(subjects, rows, cx)? {
            Membership::Known(truth) => Some(truth),
            Membership::NullUnlessEmpty => {
                self.plan.open(cx)?;
                Some((!self.plan.next(cx, 1, &mut self.batch)?).then_some(false))
            }
            Membership::Unknown => None,
        })
    }

    /// Calls `action` with the trees on which the subquery must run.
    fn on_its_trees(
        &mut self,
        cx: &mut ExecContext,
        action: impl FnOnce(&mut Self, &mut ExecContext) -> Result<()>,
    ) -> Result<()> {
        if !cx.is_resumable || self.probe.is_none() || !self.parameters.is_empty() {
            return action(self, cx);
        }
        if self.bound_in != Some(cx.stamp(Dependence::Run)) {
            self.probed_trees = cx.tree_versions();
        }
        cx.swap_trees(&mut self.probed_trees);
        let result = action(self, cx);
        cx.swap_trees(&mut self.probed_trees);
        if self.is_computed {
            self.probed_trees.clear();
        }
        result
    }

    fn run(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.plan.open(cx)?;
        match &mut self.members {
            None if self.plan.next(cx, 1, &mut self.batch)? => {}
            None => self.batch.clear(),
            Some(members) => {
                members.clear();
                while self.plan.next(cx, ALL_ROWS, &mut self.batch)? {
                    members
                        .add(&self.batch.columns.iter().collect::<Vectors<'_>>(), self.batch.len)?;
                }
            }
        }
        Ok(())
    }
}

impl Compiler<'_> {
    /// Compiles a subquery, unless that is done. `comparisons` are those of its `IN`, if it has one.
    pub fn subquery(&mut self, id: SubqueryId, comparisons: &[Comparison]) -> Result<()> {
        let planned = self.plan()?.subqueries[id.index]
            .as_ref()
            .ok_or_else(|| Error::invalid("internal error: a subquery has no plan"))?;
        if self.context.subqueries[id.index].is_some() {
            return Ok(());
        }
        let mut values = planned.output.values.clone();
        values
            .iter_mut()
            .zip(comparisons)
            .for_each(|(value, how)| *value = how.convert(std::mem::take(value)));
        let Output { plan, .. } = &planned.output;
        let (parameters, (plan, probe)) = self.with_variables(&planned.parameters, |it| {
            it.without_runtime_filters(|it| {
                let probe = planned.probe.as_ref().map(|probe| SubqueryProbe::compile(it, probe));
                Ok((it.projection(plan, &values)?, probe.transpose()?.map(Box::new)))
            })
        })?;
        let collations = comparisons.iter().map(|how| how.collation).collect();
        let members =
            (!comparisons.is_empty()).then(|| Members::new(collations, &self.context.budget));
        let memo = (members.is_none() && !parameters.is_empty() && !id.volatile)
            .then(|| Box::new(Memo::new(values.len(), &self.context.budget)));
        let subquery = CompiledSubquery {
            memo,
            plan,
            parameters,
            is_volatile: id.volatile,
            bound_in: None,
            is_computed: false,
            batch: Batch::new(values.len()),
            members,
            probe,
            probed_trees: Vec::new(),
        };
        self.context.subqueries[id.index] = Some(Box::new(subquery));
        Ok(())
    }
}

struct SubqueryCall {
    id: SubqueryId,
    /// The column that is wanted of the first row; None for `EXISTS` and `IN`.
    column: Option<usize>,
    subjects: Evaluators,
    arguments: Evaluators,
    /// The subjects of one row.
    subject: Batch,
    out: Vector,
}

impl OperandCompiler<'_, '_> {
    pub(super) fn subquery(&mut self, op: &Op, operands: &[Expr]) -> Result<Evaluator> {
        let (id, column, comparisons) = match op {
            Op::Scalar(id, column) => (*id, Some(*column), &[][..]),
            Op::InSubquery(id, comparisons) => (*id, None, &comparisons[..]),
            _ => (
                op.subquery().ok_or_else(|| Error::invalid("internal error: not a subquery"))?,
                None,
                &[][..],
            ),
        };
        let known = self.compiler.context.subquery_results.get(id.index).cloned().flatten();
        if known.is_none() {
            self.compiler.subquery(id, comparisons)?;
        }
        if id.volatile {
            self.dependence = Dependence::Row;
        }
        let subjects = Evaluators(
            operands
                .iter()
                .zip(comparisons)
                .map(|(it, how)| self.compared(it, *how))
                .collect::<Result<_>>()?,
        );
        if let Some(result) = known {
            return Ok(known_subquery::known(
                result,
                (column, subjects),
                &self.compiler.context.budget,
            ));
        }
        let arguments = self.all(&operands[comparisons.len()..])?;
        Ok(Box::new(SubqueryCall {
            id,
            column,
            subjects,
            arguments,
            subject: Batch::new(comparisons.len()),
            out: Vector::default(),
        }))
    }
}

impl ExprNode for SubqueryCall {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        let (subjects, arguments) =
            (self.subjects.evaluate(input, cx)?, self.arguments.evaluate(input, cx)?);
        let out = &mut self.out;
        out.clear();
        let answer_all = |subquery: &mut CompiledSubquery, cx: &mut ExecContext| {
            for row in 0..input.len {
                subquery.bind(&arguments, row, cx)?;
                let coming = if arguments.is_empty() { input.len - row } else { 1 };
                if let Some(truth) = subquery.probe(&subjects, (row, coming), cx)? {
                    out.extend_truths([truth].into_iter());
                    continue;
                }
                subquery.compute(&arguments, row, cx)?;
                match (&mut subquery.members, self.column) {
                    (Some(members), _) if arguments.is_empty() => {
                        out.clear();
                        return members.test(&subjects, input.len, out);
                    }
                    (Some(members), _) => {
                        self.subject.clear();
                        self.subject.push_row_from(subjects.iter().map(|&subject| (subject, row)));
                        members.test(
                            &self.subject.columns.iter().collect::<Vectors<'_>>(),
                            1,
                            out,
                        )?;
                    }
                    (None, None) => out.extend_truths([Some(subquery.batch.len > 0)].into_iter()),
                    (None, Some(_)) if subquery.batch.len == 0 => out.extend_nulls(1),
                    (None, Some(column)) => out.append(&subquery.batch.columns[column], 0..1),
                }
                input.check(out)?;
            }
            Ok(())
        };
        with_subquery(self.id, cx, |subquery, cx| subquery.on_its_trees(cx, answer_all))?;
        Ok(&self.out)
    }
}
