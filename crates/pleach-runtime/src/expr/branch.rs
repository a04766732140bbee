//! `CASE` and `coalesce`, which evaluate an operand only for the rows that need it, and values that
//! are computed once for several uses.

use pleach_access::Result;
use pleach_access::batch::{Batch, Kind, Vector};
use pleach_plan::logical::{ColumnId, Expr};

use super::{Evaluator, Evaluators, ExprNode, Input, OperandCompiler, choose};
use crate::context::{Dependence, ExecContext};

/// The result so far, and the rows that have none yet.
#[derive(Default)]
struct Choices {
    open: Vec<u32>,
    rows: Vec<u32>,
    out: Vector,
}

impl Choices {
    fn begin(&mut self, rows: usize) {
        self.open.clear();
        self.open.extend(0..rows as u32);
        self.out.make_places(rows);
    }
}

struct CaseNode {
    /// Pairs of a condition and a result, then the result when none holds.
    operands: Vec<Evaluator>,
    choices: Choices,
    taken: Vec<u32>,
}

pub(super) fn case(operands: Evaluators) -> Evaluator {
    Box::new(CaseNode { operands: operands.0, choices: Choices::default(), taken: Vec::new() })
}

impl ExprNode for CaseNode {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        self.choices.begin(input.len);
        let (Choices { open, rows, out }, taken) = (&mut self.choices, &mut self.taken);
        for branch in self.operands.chunks_mut(2) {
            let (result, condition) = branch.split_last_mut().expect("a chunk is not empty");
            match condition.first_mut() {
                Some(condition) => {
                    condition.select(input.subset(open, rows), cx, taken)?;
                    taken.iter_mut().for_each(|position| *position = open[*position as usize]);
                }
                None => taken.clone_from(open),
            }
            if taken.is_empty() {
                continue;
            }
            let values = result.evaluate(input.subset(taken, rows), cx)?;
            out.scatter(taken, values);
            if taken.len() == open.len() {
                break;
            }
            // As in `choose`, without a branch for each row.
            let (mut kept, mut passed) = (0, 0);
            for place in 0..open.len() {
                let is_taken = taken.get(passed) == Some(&open[place]);
                open[kept] = open[place];
                (kept, passed) = (kept + usize::from(!is_taken), passed + usize::from(is_taken));
            }
            open.truncate(kept);
        }
        Ok(&self.choices.out)
    }
}

struct Coalesce {
    operands: Vec<Evaluator>,
    choices: Choices,
    still_null: Vec<u32>,
}

pub(super) fn coalesce(operands: Evaluators) -> Evaluator {
    Box::new(Coalesce { operands: operands.0, choices: Choices::default(), still_null: Vec::new() })
}

impl ExprNode for Coalesce {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        self.choices.begin(input.len);
        let Choices { open, rows, out } = &mut self.choices;
        for operand in &mut self.operands {
            let values = operand.evaluate(input.subset(open, rows), cx)?;
            out.scatter(open, values);
            choose(values.kinds().iter().map(|&kind| kind == Kind::Null), &mut self.still_null);
            self.still_null.iter_mut().for_each(|position| *position = open[*position as usize]);
            std::mem::swap(open, &mut self.still_null);
            if open.is_empty() {
                break;
            }
        }
        out.survey_kinds();
        Ok(&self.choices.out)
    }
}

/// An expression on a batch of its own, which has the bound value and the other columns that it reads.
struct Binding {
    arguments: Evaluators,
    batch: Batch,
    body: Evaluator,
}

impl OperandCompiler<'_, '_> {
    pub(super) fn binding(
        &mut self,
        column: ColumnId,
        value: &Expr,
        body: &Expr,
    ) -> Result<Evaluator> {
        let mut layout: Vec<ColumnId> =
            body.columns().into_iter().filter(|it| *it != column).collect();
        let others: Vec<Expr> = layout.iter().map(|&it| it.into()).collect();
        let arguments = self.all(others.iter().chain([value]))?;
        layout.push(column);
        if body.is_volatile() {
            self.dependence = Dependence::Row;
        }
        Ok(Box::new(Binding {
            arguments,
            batch: Batch::new(layout.len()),
            body: self.compiler.expr(body, &layout)?,
        }))
    }
}

impl ExprNode for Binding {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        self.batch.clear();
        self.batch.append_columns(&self.arguments.evaluate(input, cx)?, input.len);
        self.body.evaluate(Input { bound: input.bound, ..Input::all(&self.batch) }, cx)
    }
}
