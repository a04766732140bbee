//! The conditions of a scan, as its decoder calls on them.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_access::row::{Conditions, Restated};
use pleach_plan::logical::{Expr, Op};

use crate::context::{Dependence, ExecContext};
use crate::expr::{Evaluator, Input};

pub(super) struct ScanConditions {
    pub checks: Vec<Evaluator>,
    /// How many of the first can be checked in any order, and on values that no row has.
    pub harmless: usize,
}

/// Whether `condition` has no effect, and raises no error that depends on the row.
pub(super) fn is_harmless(condition: &Expr) -> bool {
    let may_fail = |part: &Expr| match &part.op {
        Op::Call(_) | Op::Concat => !part.columns().is_empty(),
        Op::Match(_) => part.operands[1..].iter().any(|it| !it.columns().is_empty()),
        Op::CheckSum | Op::Raise(_) => true,
        op => op.subquery().is_some() || op.collations().iter().any(|it| !it.is_built_in()),
    };
    condition.is_repeatable() && !condition.contains(&mut { may_fail })
}

/// The conditions, during one run.
pub(super) struct RunningConditions<'a>(pub &'a mut ScanConditions, pub &'a mut ExecContext);

impl Conditions for RunningConditions<'_> {
    #[inline]
    fn select(&mut self, stage: usize, rows: &Batch, chosen: &mut Vec<u32>) -> Result<()> {
        self.0.checks[stage].select(Input::all(rows), self.1, chosen)
    }

    fn restate(&mut self, stage: usize) -> Option<Restated> {
        let check = &mut self.0.checks[stage];
        match stage < self.0.harmless {
            true => Some(check.restate(self.1).unwrap_or(Restated::OfOneValue)),
            // A runtime filter drops only rows that its join would.
            false => check.is_advisory().then(|| check.restate(self.1))?,
        }
    }

    fn stamp(&self) -> u64 {
        self.1.stamp(Dependence::Variables)
    }
}
