//! The conditions of a scan, as its decoder calls on them, and what it may check on codes.

use std::cmp::Ordering;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::Arc;

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_access::row::{Conditions, Interval, Restated};
use pleach_plan::logical::{ColumnId, CompareOp, Expr, Op, TableUse};
use pleach_value::{Collation, Value};

use crate::compiler::{Compiler, position};
use crate::context::{ExecContext, FilteredColumn, RuntimeFilter};
use crate::expr::{Evaluator, Input, ScalarExpr};

pub(super) struct ScanConditions {
    pub checks: Vec<Evaluator>,
    /// By stage. It is empty unless some condition may be checked on codes.
    pub forms: Vec<Option<Form>>,
}

/// What the plan says of a condition that may be checked in any order, and on values that no row has.
pub(super) enum Form {
    /// It compares its one column, on the left, with a value that is the same for all rows.
    Bound(CompareOp, ScalarExpr),
    /// It compares the columns at these places.
    Pair(CompareOp, [usize; 2]),
    Keys(FilteredColumn),
    Other,
}

impl Form {
    /// None if `condition` has an effect, or may raise an error that depends on the row.
    pub fn of(
        compiler: &mut Compiler<'_>,
        condition: &Expr,
        (table, layout): (&TableUse, &[ColumnId]),
    ) -> Result<Option<Form>> {
        // Unlike `Expr::cannot_fail`, this counts a pattern from the row, which may be too long, and allows
        // a call on constants, which fails for all rows or none.
        let mut may_fail = |part: &Expr| match &part.op {
            Op::Call(function) => function.traits.may_fail && !part.columns().is_empty(),
            Op::Match(_) => part.operands[1..].iter().any(|it| !it.columns().is_empty()),
            op => *op == Op::CheckSum,
        };
        if !compiler.is_pure(condition) || condition.contains(&mut may_fail) {
            return Ok(None);
        }
        let reads_row = |it: &Expr| it.columns().iter().any(|column| layout.contains(column));
        for (subject, op, how, operand) in condition.orientations() {
            // Codes are in the order of the values as they are stored.
            let stored_place = |value: &Expr| {
                let column = value.as_column()?;
                let stored = table.table[table.position(column)?].affinity;
                let is_plain = how.leaves_unchanged(stored) && how.collation == Collation::Binary;
                position(layout, column).filter(|_| is_plain)
            };
            match (stored_place(subject), stored_place(operand)) {
                (Some(left), Some(right)) => return Ok(Some(Form::Pair(op, [left, right]))),
                (Some(_), None) if !reads_row(operand) => {
                    let (value, _) = compiler.scalar(&how.convert(operand.clone()))?;
                    return Ok(Some(Form::Bound(op, value)));
                }
                _ => {}
            }
        }
        Ok(Some(Form::Other))
    }
}

/// The values that compare with `value` as `op` says, unless they are no interval.
fn interval(op: CompareOp, value: Value) -> Option<Interval> {
    let value = Some(value).filter(|it| !it.is_null() && !it.as_ref().is_long())?;
    let (low, high) = match op {
        CompareOp::Eq | CompareOp::Is => (Included(value.clone()), Included(value)),
        CompareOp::Lt => (Unbounded, Excluded(value)),
        CompareOp::LtEq => (Unbounded, Included(value)),
        CompareOp::Gt => (Excluded(value), Unbounded),
        CompareOp::GtEq => (Included(value), Unbounded),
        CompareOp::NotEq => return None,
    };
    Some(Interval { low, high })
}

/// The conditions, during one run.
pub(super) struct RunningConditions<'a>(pub &'a mut ScanConditions, pub &'a mut ExecContext);

impl Conditions for RunningConditions<'_> {
    #[inline]
    fn select(&mut self, stage: usize, rows: &Batch, chosen: &mut Vec<u32>) -> Result<()> {
        self.0.checks[stage].select(Input::all(rows), self.1, chosen)
    }

    fn restate(&mut self, stage: usize) -> Option<Restated> {
        Some(match self.0.forms.get_mut(stage)?.as_mut()? {
            Form::Bound(op, value) => interval(*op, value.value(self.1).ok()?)
                .map_or(Restated::OfOneValue, Restated::Exactly),
            &mut Form::Pair(op, columns) => {
                let accepted = [Ordering::Less, Ordering::Equal, Ordering::Greater];
                Restated::Compared { columns, accepted: accepted.map(|it| op.holds(it)) }
            }
            Form::Keys(filtered) => match filtered.filter(self.1)? {
                RuntimeFilter::Integers(set) => Restated::Among(Arc::clone(set)),
                RuntimeFilter::Strings(..) => Restated::OfOneValue,
            },
            Form::Other => Restated::OfOneValue,
        })
    }
}
