//! A pipeline: work that operators have given up, so that threads can share it.
//!
//! The work is a range of numbers, such as the ranks of a tree's entries, and is cut into *morsels*. The
//! pipeline's source reads one morsel, and its *stages* filter, join or aggregate those rows. Each worker makes
//! its own operators for the source and the stages, and runs them once for each morsel that it takes.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use pleach_access::Result;

use super::BoxedOperator;
use crate::context::ExecContext;
use crate::host::Runtime;

type Source = dyn Fn(&Runtime, &mut ExecContext) -> Result<BoxedOperator> + Send + Sync;
type Stage =
    dyn Fn(&Runtime, &mut ExecContext, BoxedOperator) -> Result<BoxedOperator> + Send + Sync;

/// How much of an operator's remaining work a pipeline has.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Extent {
    Part,
    Rest,
}

#[derive(Clone)]
pub struct Pipeline {
    pub extent: Extent,
    pub work: Range<u64>,
    morsel_size: u64,
    /// Its operator reads [`ExecContext::morsel`] when it is opened.
    source: Arc<Source>,
    stages: Vec<Arc<Stage>>,
}

/// How a source cuts its work. The sizes decide the order of rows and of additions, so they never depend on
/// the number of threads.
pub struct MorselSizes(pub RangeInclusive<u64>);

impl MorselSizes {
    /// Work of fewer morsels is not split.
    const FEWEST_MORSELS: u64 = 4;
    /// Morsels grow once there are so many. With these, all threads end at about the same time.
    pub const USUAL_MORSELS: u64 = 32;

    /// The least work that is worth splitting.
    #[inline]
    pub fn least_work(&self, cx: &ExecContext) -> usize {
        cx.budget.morsel_rows().map_or(*self.0.start() * Self::FEWEST_MORSELS, |rows| rows + 1)
            as usize
    }

    fn for_work(&self, work: u64, cx: &ExecContext) -> u64 {
        let usual = work.div_ceil(Self::USUAL_MORSELS).clamp(*self.0.start(), *self.0.end());
        cx.budget.morsel_rows().unwrap_or(usual.min(work.div_ceil(Self::FEWEST_MORSELS))).max(1)
    }
}

impl Pipeline {
    pub fn new(
        (extent, work): (Extent, Range<u64>),
        sizes: &MorselSizes,
        cx: &ExecContext,
        source: impl Fn(&Runtime, &mut ExecContext) -> Result<BoxedOperator> + Send + Sync + 'static,
    ) -> Pipeline {
        let morsel_size = sizes.for_work(work.end - work.start, cx);
        Pipeline { extent, work, morsel_size, source: Arc::new(source), stages: Vec::new() }
    }

    /// The same work, with one more stage.
    pub fn then(
        mut self,
        stage: impl Fn(&Runtime, &mut ExecContext, BoxedOperator) -> Result<BoxedOperator>
        + Send
        + Sync
        + 'static,
    ) -> Pipeline {
        self.stages.push(Arc::new(stage));
        self
    }

    pub fn morsels(&self) -> u64 {
        (self.work.end - self.work.start).div_ceil(self.morsel_size)
    }

    pub fn morsel(&self, number: u64) -> Range<u64> {
        let start = |number: u64| self.work.end.min(self.work.start + number * self.morsel_size);
        start(number)..start(number + 1)
    }

    /// Gives up the morsels from this one on, if there are any.
    pub fn split_off(&mut self, number: u64) -> Option<Pipeline> {
        let rest = self.morsel(number).start..self.work.end;
        self.work.end = rest.start;
        (!rest.is_empty()).then(|| Pipeline { work: rest, ..self.clone() })
    }

    /// One worker's operators. The output of each goes through `link`.
    pub fn operators(
        &self,
        runtime: &Runtime,
        cx: &mut ExecContext,
        link: fn(BoxedOperator) -> BoxedOperator,
    ) -> Result<BoxedOperator> {
        let source = link((self.source)(runtime, cx)?);
        self.stages.iter().try_fold(source, |input, stage| stage(runtime, cx, input).map(link))
    }
}
