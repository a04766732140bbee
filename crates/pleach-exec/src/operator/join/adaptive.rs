//! A join that probes for its outer rows while they are few, and changes to a hash join for the rest.
//!
//! Each outer row goes to exactly one of the two joins, so no result is given twice or held back.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_plan::logical::ColumnId;
use pleach_plan::physical::{self, Join, JoinMethod, JoinStrategy, Overflow, Plan, PlanOp, Side};
use pleach_runtime::compiler::{Compiler, OuterRowsInUse};
use pleach_runtime::context::ExecContext;

use super::outer_rows::{OuterRows, Ration, with_outer_rows};
use crate::operator::{BoxedOperator, Extent, Operator, Pipeline, Upstream};

struct AdaptiveJoin {
    /// The place of the [`OuterRows`] in [`ExecContext::shared`].
    slot: usize,
    probing: BoxedOperator,
    hashing: BoxedOperator,
    /// None until the first rows are asked for.
    running: Option<JoinStrategy>,
    has_hashed: bool,
    /// The slots of the hash join's runtime filters, which are empty while it has no table.
    runtime_filters: Vec<usize>,
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    switch: &physical::AdaptiveJoin,
    inputs: &[Plan],
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let slot = compiler.context.shared.len();
    compiler.context.shared.push(None);
    let (enclosing, mut layout) = (compiler.outer_rows.take(), Vec::new());
    let (are_many, mut offered) = (compiler.may_be_large(inputs[0].estimate), Vec::new());
    let first_own_filter = compiler.context.runtime_filters.len();
    let mut join = |plan, strategy| {
        let (asked, runtime_filters) = (std::mem::take(&mut layout), Vec::new());
        compiler.outer_rows =
            Some(OuterRowsInUse { slot, layout: asked, strategy, are_many, runtime_filters });
        let join = compiler.operator(plan, output);
        if let Some(rows) = compiler.outer_rows.take() {
            layout = rows.layout;
            offered
                .extend(rows.runtime_filters.into_iter().filter(|it| it.slot >= first_own_filter));
        }
        join
    };
    let hashing = join(&inputs[2], JoinStrategy::Hashing)?;
    let probing = join(&inputs[1], JoinStrategy::Probing)?;
    compiler.outer_rows = enclosing;
    let runtime_filters = offered.iter().map(|it| it.slot).collect();
    offered.extend(&compiler.runtime_filters);
    let source =
        compiler.with_runtime_filters(offered, |it| Upstream::compile(it, &inputs[0], &layout))?;
    let mut rows = OuterRows::new(source, *switch, compiler.context);
    rows.keeps_order = matches!(
        inputs[2].op,
        PlanOp::Join(Join {
            method: JoinMethod::Hash { build: Side::Right, overflow: Overflow::Decline, .. },
            ..
        })
    );
    compiler.context.meters_entries |= !rows.keeps_order && switch.most_entries.is_finite();
    compiler.context.shared[slot] = Some(Box::new(rows));
    Ok(Box::new(AdaptiveJoin {
        slot,
        probing,
        hashing,
        running: None,
        has_hashed: false,
        runtime_filters,
    }))
}

impl AdaptiveJoin {
    /// Opens the join that the ration calls for.
    fn start(&mut self, ration: Ration, cx: &mut ExecContext) -> Result<()> {
        if ration == Ration::Spent {
            (self.running, self.has_hashed) = (Some(JoinStrategy::Hashing), true);
            return self.hashing.open(cx);
        }
        self.running = Some(JoinStrategy::Probing);
        self.probing.open(cx)
    }

    fn read_ahead(&self, cx: &mut ExecContext, wanted: usize) -> Result<Ration> {
        with_outer_rows(self.slot, cx, |rows, cx| rows.read_ahead(cx, wanted).map(|()| rows.ration))
    }

    fn with_rows<T>(
        &self,
        cx: &mut ExecContext,
        action: impl FnOnce(&mut OuterRows, &mut ExecContext) -> T,
    ) -> Result<Ration> {
        with_outer_rows(self.slot, cx, |rows, cx| {
            action(rows, cx);
            Ok(rows.ration)
        })
    }
}

impl Operator for AdaptiveJoin {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.running = None;
        if with_outer_rows(self.slot, cx, |rows, cx| rows.open(cx).map(|()| rows.ration))?
            != Ration::Spent
        {
            self.runtime_filters.iter().for_each(|&slot| cx.runtime_filters[slot] = None);
        }
        Ok(())
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        loop {
            let ration = match self.running {
                None => self.read_ahead(cx, wanted)?,
                Some(JoinStrategy::Probing) => {
                    self.with_rows(cx, |rows, cx| rows.start_metering(cx))?;
                    let has_rows = self.probing.next(cx, wanted, out)?;
                    let ration = self.with_rows(cx, |rows, cx| rows.stop_metering(cx))?;
                    if has_rows || ration != Ration::Spent {
                        return Ok(has_rows);
                    }
                    ration
                }
                Some(JoinStrategy::Hashing) => {
                    let has_rows = self.hashing.next(cx, wanted, out)?;
                    if !std::mem::take(&mut cx.has_declined) {
                        return Ok(has_rows);
                    }
                    self.with_rows(cx, |rows, _| rows.ration = Ration::Lifted)?
                }
            };
            self.start(ration, cx)?;
        }
    }

    fn may_split(&self) -> bool {
        self.hashing.may_split()
    }

    /// Only the hash join is known to have all the remaining rows.
    fn split(
        &mut self,
        cx: &mut ExecContext,
        wanted: usize,
        least: Extent,
    ) -> Result<Option<Pipeline>> {
        if self.running.is_none() {
            let ration = self.read_ahead(cx, wanted)?;
            self.start(ration, cx)?;
        }
        if self.running != Some(JoinStrategy::Hashing) {
            return Ok(None);
        }
        let rest = self.hashing.split(cx, wanted, least)?;
        if std::mem::take(&mut cx.has_declined) {
            let ration = self.with_rows(cx, |rows, _| rows.ration = Ration::Lifted)?;
            self.start(ration, cx)?;
        }
        Ok(rest)
    }

    fn close(&mut self) {
        self.probing.close();
        if std::mem::take(&mut self.has_hashed) {
            self.hashing.close();
        }
    }
}
