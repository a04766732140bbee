//! Aggregation in two steps: parts of the groups are aggregated first, and their results merged later.
//!
//! A part's result is the function's whole state, so an average or a compensated sum loses nothing.

use super::{AggregateCall, AggregateFunction, ColumnId, Expr};
use crate::signature::AggregateKind::{Average, Count, Max, Min, Moment, Sum, Total};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// From arguments to a state.
    Partial,
    /// From states to a state.
    Combine,
    /// From states to the result.
    Final,
}

impl AggregateCall {
    pub fn can_be_split(&self) -> bool {
        use AggregateFunction::{Named, Phased, UncheckedSum};
        let is_mergeable = matches!(
            self.function,
            Named(_, Count | Sum | Total | Average | Min | Max | Moment)
                | UncheckedSum
                | Phased(..)
        );
        (is_mergeable || self.picks_a_row()) && !self.distinct && self.order.is_empty()
    }

    /// Whether both are first steps, and the states of this one serve for the other too, as those of `avg(x)`
    /// do for `sum(x)`.
    pub fn has_state_of(&self, other: &AggregateCall) -> bool {
        let kind = |call: &AggregateCall| match &call.function {
            AggregateFunction::Phased(Phase::Partial, function) => match **function {
                AggregateFunction::Named(_, kind) => Some(kind),
                _ => None,
            },
            _ => None,
        };
        let serves = matches!(
            (kind(self), kind(other)),
            (Some(Average), Some(Sum | Total | Average)) | (Some(Sum | Total), Some(Sum | Total))
        );
        serves && (&self.arguments, &self.filter) == (&other.arguments, &other.filter)
    }

    /// For a call that [can be split](AggregateCall::can_be_split): the call that merges the results of
    /// parts. `partial` is given each call on the parts, and names the column of its result.
    pub fn split(&self, partial: &mut impl FnMut(AggregateCall) -> ColumnId) -> AggregateCall {
        use AggregateFunction::{AtMax, AtMin, First, Named, Phased};
        let phased =
            |phase, function: &AggregateFunction| Phased(phase, Box::new(function.clone()));
        let (first, second) = match &self.function {
            function @ (Named(_, Min | Max) | First | AtMin | AtMax) => {
                (function.clone(), function.clone())
            }
            Phased(Phase::Final, function) => {
                (phased(Phase::Combine, function), self.function.clone())
            }
            Phased(_, function) => (self.function.clone(), phased(Phase::Combine, function)),
            function => (phased(Phase::Partial, function), phased(Phase::Final, function)),
        };
        let mut arguments: Vec<Expr> = Vec::new();
        if let AtMin | AtMax = self.function {
            let (name, kind) = if self.function == AtMin { ("min", Min) } else { ("max", Max) };
            let mut extreme = AggregateCall { function: Named(name.into(), kind), ..self.clone() };
            extreme.arguments.truncate(1);
            arguments.push(partial(extreme).into());
        }
        arguments.push(partial(AggregateCall { function: first, ..self.clone() }).into());
        AggregateCall { collation: self.collation, ..AggregateCall::plain(second, arguments) }
    }
}
