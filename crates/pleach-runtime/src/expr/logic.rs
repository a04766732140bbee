//! `AND`, `OR`, `NOT` and the tests for NULL and truth, in three-valued logic.

use pleach_access::Result;
use pleach_access::batch::Vector;
use pleach_plan::logical::Op;
use pleach_value::ValueRef;

use super::{Evaluator, Evaluators, ExprNode, Input, choose};
use crate::context::ExecContext;

/// An operator of one operand whose result is a truth value.
struct Test {
    rule: fn(ValueRef<'_>) -> Option<bool>,
    operand: Evaluator,
    out: Vector,
}

pub(super) fn test(op: &Op, operand: Evaluator) -> Evaluator {
    let rule: fn(ValueRef<'_>) -> Option<bool> = match op {
        Op::IsNull => |value| Some(value.is_null()),
        Op::Is(true) => |value| Some(value.truth() == Some(true)),
        Op::Is(false) => |value| Some(value.truth() == Some(false)),
        _ => |value| value.truth().map(|truth| !truth),
    };
    Box::new(Test { rule, operand, out: Vector::default() })
}

impl ExprNode for Test {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        self.out.clear();
        self.out.extend_truths(self.operand.evaluate(input, cx)?.iter().map(self.rule));
        Ok(&self.out)
    }

    fn select(
        &mut self,
        input: Input<'_>,
        cx: &mut ExecContext,
        chosen: &mut Vec<u32>,
    ) -> Result<()> {
        choose(
            self.operand.evaluate(input, cx)?.iter().map(|value| (self.rule)(value) == Some(true)),
            chosen,
        );
        Ok(())
    }
}

/// `AND` or `OR`. Each term sees only the rows that the earlier ones left undecided.
pub(super) struct AndOrNode {
    /// The truth value of a term that settles the whole: false for `AND`, true for `OR`.
    decisive: bool,
    pub terms: Vec<Evaluator>,
    open: Vec<u32>,
    rows: Vec<u32>,
    passed: Vec<u32>,
    truths: Vec<Option<bool>>,
    out: Vector,
}

pub(super) fn connective(op: &Op, terms: Evaluators) -> Evaluator {
    Box::new(AndOrNode::new(op, terms))
}

impl AndOrNode {
    pub fn new(op: &Op, terms: Evaluators) -> AndOrNode {
        let (open, rows, passed, truths, out) = Default::default();
        AndOrNode { decisive: *op == Op::Or, terms: terms.0, open, rows, passed, truths, out }
    }

    fn begin(&mut self, rows: usize) {
        self.truths.clear();
        self.truths.resize(rows, Some(!self.decisive));
        self.open.clear();
        self.open.extend(0..rows as u32);
    }

    fn close_decided(&mut self) -> bool {
        // As in `choose`, without a branch for each row.
        let mut kept = 0;
        for place in 0..self.open.len() {
            let position = self.open[place];
            self.open[kept] = position;
            kept += usize::from(self.truths[position as usize] != Some(self.decisive));
        }
        self.open.truncate(kept);
        self.open.is_empty()
    }

    fn select_all(
        &mut self,
        input: Input<'_>,
        cx: &mut ExecContext,
        chosen: &mut Vec<u32>,
    ) -> Result<()> {
        self.terms[0].select(input, cx, chosen)?;
        for term in &mut self.terms[1..] {
            if chosen.is_empty() {
                break;
            }
            term.select(input.subset(chosen, &mut self.rows), cx, &mut self.passed)?;
            self.passed.iter_mut().for_each(|position| *position = chosen[*position as usize]);
            std::mem::swap(chosen, &mut self.passed);
        }
        Ok(())
    }

    fn select_any(
        &mut self,
        input: Input<'_>,
        cx: &mut ExecContext,
        chosen: &mut Vec<u32>,
    ) -> Result<()> {
        self.begin(input.len);
        for term in 0..self.terms.len() {
            self.terms[term].select(
                input.subset(&self.open, &mut self.rows),
                cx,
                &mut self.passed,
            )?;
            self.passed.iter().for_each(|&position| {
                self.truths[self.open[position as usize] as usize] = Some(true)
            });
            if !self.passed.is_empty() && self.close_decided() {
                break;
            }
        }
        choose(self.truths.iter().map(|&truth| truth == Some(true)), chosen);
        Ok(())
    }
}

impl ExprNode for AndOrNode {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        self.begin(input.len);
        for term in 0..self.terms.len() {
            let values = self.terms[term].evaluate(input.subset(&self.open, &mut self.rows), cx)?;
            for (&position, value) in self.open.iter().zip(values.iter()) {
                if value.truth() != Some(!self.decisive) {
                    self.truths[position as usize] = value.truth();
                }
            }
            if self.close_decided() {
                break;
            }
        }
        self.out.clear();
        self.out.extend_truths(self.truths.iter().copied());
        Ok(&self.out)
    }

    fn select(
        &mut self,
        input: Input<'_>,
        cx: &mut ExecContext,
        chosen: &mut Vec<u32>,
    ) -> Result<()> {
        if self.decisive {
            self.select_any(input, cx, chosen)
        } else {
            self.select_all(input, cx, chosen)
        }
    }
}
