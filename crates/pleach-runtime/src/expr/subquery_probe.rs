//! Answers `IN` by looking each value up in the subquery, for as long as that is cheaper than a set.

use pleach_access::Result;
use pleach_access::batch::{Batch, Vector};
use pleach_plan::physical::MembershipProbe;
use pleach_value::ValueRef;

use crate::compiler::Compiler;
use crate::context::{ExecContext, VariableSlot};
use crate::iterator::BoxedOperator;

pub(super) struct SubqueryProbe {
    plan: BoxedOperator,
    subjects: Vec<VariableSlot>,
    batch: Batch,
    most: usize,
    made: usize,
    may_have_null: bool,
    /// Whether the subquery has a NULL, once that has been looked up.
    has_null: Option<bool>,
}

/// What a probe can say of `IN`.
pub(super) enum Membership {
    /// True, false or NULL.
    Known(Option<bool>),
    /// NULL if the subquery has any row, and false otherwise.
    NullUnlessEmpty,
    /// It takes the set to say.
    Unknown,
}

impl SubqueryProbe {
    /// The subquery's parameters must be in scope.
    pub fn compile(compiler: &mut Compiler<'_>, probe: &MembershipProbe) -> Result<SubqueryProbe> {
        let (subjects, plan) =
            compiler.with_variables(&probe.subjects, |it| it.operator(&probe.plan, &[]))?;
        Ok(SubqueryProbe {
            plan,
            subjects,
            batch: Batch::new(0),
            most: probe.most as usize,
            made: 0,
            may_have_null: probe.may_have_null,
            has_null: None,
        })
    }

    /// Forgets what it has learnt, because the subquery's rows may be others now.
    pub fn restart(&mut self) {
        (self.made, self.has_null) = (0, None);
    }

    pub fn close(&mut self) {
        self.plan.close();
    }

    /// Looks for the values of `subjects` in `row`, which is the first of `coming` rows to be tested.
    pub fn test(
        &mut self,
        subjects: &[&Vector],
        (row, coming): (usize, usize),
        cx: &mut ExecContext,
    ) -> Result<Membership> {
        if self.made + coming > self.most {
            return Ok(Membership::Unknown);
        }
        self.made += 1;
        let is_single = subjects.len() == 1;
        if subjects.iter().any(|subject| subject.is_null(row)) {
            return Ok(if is_single { Membership::NullUnlessEmpty } else { Membership::Unknown });
        }
        let is_found = self.finds(subjects.iter().map(|subject| subject.get(row)), cx)?;
        if is_found || !self.may_have_null {
            return Ok(Membership::Known(Some(is_found)));
        }
        if is_single && self.has_null.is_none() {
            self.has_null = Some(self.finds([ValueRef::Null].into_iter(), cx)?);
        }
        Ok(match self.has_null {
            Some(has_null) => Membership::Known((!has_null).then_some(false)),
            None => Membership::Unknown,
        })
    }

    fn finds<'v>(
        &mut self,
        values: impl Iterator<Item = ValueRef<'v>>,
        cx: &mut ExecContext,
    ) -> Result<bool> {
        self.subjects.iter().zip(values).try_for_each(|(&slot, it)| cx.set_variable(slot, it))?;
        self.plan.open(cx)?;
        self.plan.next(cx, 1, &mut self.batch)
    }
}
