//! A subquery in a worker's expression. The statement's own thread has run it, and the worker has its result.

use pleach_access::Result;
use pleach_access::batch::{Batch, Vector};

use super::membership::Members;
use super::{Evaluator, Evaluators, ExprNode, Input};
use crate::context::{ExecContext, SubqueryResult};
use crate::spill::Budget;

/// The one value of a scalar subquery or of `EXISTS`.
struct KnownValue(Vector);

struct KnownMembers {
    subjects: Evaluators,
    members: Members,
    out: Vector,
}

/// `column` is the one that is wanted of the first row; None for `EXISTS` and `IN`.
pub(super) fn known(
    result: SubqueryResult,
    (column, subjects): (Option<usize>, Evaluators),
    budget: &Budget,
) -> Evaluator {
    let mut out = Vector::default();
    match (result, column) {
        (SubqueryResult::Members { values, has_null }, _) => {
            let members = Members::shared(values, has_null, budget);
            return Box::new(KnownMembers { subjects, members, out });
        }
        (SubqueryResult::Row(row), None) => out.extend_truths([Some(row.len > 0)].into_iter()),
        (SubqueryResult::Row(Batch { len: 0, .. }), Some(_)) => out.extend_nulls(1),
        (SubqueryResult::Row(row), Some(column)) => out.append(&row.columns[column], 0..1),
    }
    Box::new(KnownValue(out))
}

impl ExprNode for KnownValue {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, _: &mut ExecContext) -> Result<&'a Vector> {
        self.0.repeat(input.len);
        Ok(&self.0)
    }
}

impl ExprNode for KnownMembers {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        self.out.clear();
        self.members.test(&self.subjects.evaluate(input, cx)?, input.len, &mut self.out)?;
        Ok(&self.out)
    }
}
