//! Evaluates the operands of an index search, and does the work of the search that takes an evaluator.

use std::ops::{Deref, DerefMut};

use pleach_access::Result;
use pleach_access::batch::Vector;
use pleach_access::index::{IndexSearch, Operands, RangeSearch, SearchContext};
use pleach_plan::logical::{PatternSyntax, SubqueryId};
use pleach_plan::physical::ColumnRange;
use pleach_value::ValueRef;

use crate::compiler::Compiler;
use crate::context::{Dependence, ExecContext};
use crate::expr::{ScalarExpr, pattern_of, with_subquery};

/// A search with the expressions of its ranges' operands.
pub struct Ranges<S = RangeSearch> {
    search: S,
    /// The operands of all parts, unless an index join supplies them.
    operands: Vec<ScalarExpr>,
    dependence: Dependence,
    /// The context's stamp when the search was last given those operands.
    stamp: u64,
    values: Vector,
}

impl<S: IndexSearch> Ranges<S> {
    /// Ranges whose operands will be given by [`Ranges::start_probe`].
    pub fn unbound(search: S) -> Self {
        let (operands, values) = Default::default();
        Ranges { search, operands, dependence: Dependence::Run, stamp: 0, values }
    }

    /// `search` must have been made from `ranges`.
    pub fn compile(compiler: &mut Compiler<'_>, search: S, ranges: &[ColumnRange]) -> Result<Self> {
        let mut subqueries = Vec::new();
        ranges.iter().for_each(|range| {
            range.restriction.each_subquery(&mut |id, how| subqueries.push((id, how)))
        });
        subqueries.into_iter().try_for_each(|(id, how)| compiler.subquery(id, &[how]))?;
        let (operands, dependence) =
            compiler.scalars(ranges.iter().flat_map(|range| &range.operands))?;
        Ok(Ranges { operands, dependence, ..Ranges::unbound(search) })
    }

    /// Evaluates the operands if they may have changed, and goes to the start of the search.
    #[inline]
    pub fn start(&mut self, cx: &mut ExecContext) -> Result<()> {
        let stamp = cx.stamp(self.dependence);
        if self.stamp == stamp && self.search.rewind() {
            return Ok(());
        }
        self.values.clear();
        self.operands.iter_mut().try_for_each(|operand| operand.push_to(&mut self.values, cx))?;
        self.search.restrict(Operands(&self.values, 0), cx)?;
        self.stamp = stamp;
        Ok(())
    }

    /// As [`Ranges::start`], with the operands from `first` on of the index join whose probes are at `slot`.
    #[inline]
    pub fn start_probe(&mut self, slot: usize, first: usize, cx: &mut ExecContext) -> Result<()> {
        let operands = std::mem::take(&mut cx.probes[slot].operands);
        let started = self.search.restrict(Operands(&operands, first), cx);
        cx.probes[slot].operands = operands;
        started
    }
}

impl<S> Deref for Ranges<S> {
    type Target = S;

    #[inline]
    fn deref(&self) -> &S {
        &self.search
    }
}

impl<S> DerefMut for Ranges<S> {
    #[inline]
    fn deref_mut(&mut self) -> &mut S {
        &mut self.search
    }
}

impl SearchContext for ExecContext {
    fn subquery_values<'v>(
        &mut self,
        id: SubqueryId,
        arguments: impl Iterator<Item = ValueRef<'v>>,
        mut visit: impl FnMut(&Vector),
    ) -> Result<()> {
        with_subquery(id, self, |subquery, cx| {
            subquery.for_each_batch(arguments, cx, |batch| {
                visit(&batch.columns[0]);
                Ok(())
            })
        })
    }

    fn pattern_prefix(
        &self,
        syntax: PatternSyntax,
        pattern: ValueRef<'_>,
        escape: Option<ValueRef<'_>>,
    ) -> Result<Option<Vec<u8>>> {
        Ok(pattern_of(syntax, pattern, escape, self)?.map(|pattern| pattern.prefix().to_vec()))
    }

    fn is_like_case_sensitive(&self) -> bool {
        self.environment.case_sensitive_like
    }

    #[inline]
    fn check_interrupt(&self) -> Result<()> {
        self.interrupt.check()
    }
}
