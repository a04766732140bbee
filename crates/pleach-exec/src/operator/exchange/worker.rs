//! One thread's copy of a pipeline's operators.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_runtime::context::ExecContext;
use pleach_runtime::host::{Interrupt, Runtime};
use pleach_runtime::iterator::{ALL_ROWS, BoxedOperator, Pipeline};
use pleach_runtime::spill::Budget;
use pleach_runtime::work::WorkDone;
use pleach_tree::parallel::catch_panic;

use super::coalesce::coalesced;

pub(super) struct Worker {
    pipeline: Pipeline,
    operator: BoxedOperator,
    pub context: ExecContext,
    /// The morsel that it has taken, and whether its operators have been opened for that.
    pub morsel: Option<u64>,
    is_open: bool,
    counted_visits: u64,
}

/// What it took to finish a morsel.
pub(super) struct MorselWork {
    pub work: WorkDone,
    pub node_visits: u64,
}

impl Worker {
    /// It has the trees and values of `like`. Its budget is its own, so that what one morsel may hold
    /// does not depend on the other threads.
    pub fn new(
        pipeline: &Pipeline,
        like: &ExecContext,
        budget: Budget,
        interrupt: Interrupt,
    ) -> Result<Worker> {
        let runtime = Runtime {
            budget,
            interrupt,
            environment: like.environment.clone(),
            ..Runtime::default()
        };
        let mut context = like.for_worker(&runtime);
        context.shared_work = pipeline.work.end - pipeline.work.start;
        let operator = pipeline.operators(&runtime, &mut context, coalesced)?;
        Ok(Worker {
            pipeline: pipeline.clone(),
            operator,
            context,
            morsel: None,
            is_open: false,
            counted_visits: 0,
        })
    }

    /// Makes `out` the next rows of the morsel of that `number`, unless it is finished.
    pub fn advance(&mut self, number: u64, out: &mut Batch) -> Result<Option<MorselWork>> {
        let outcome =
            catch_panic(|| self.try_advance(number, out)).unwrap_or_else(|panic| Err(panic.into()));
        if !matches!(outcome, Ok(None)) {
            (self.morsel, self.is_open) = (None, false);
        }
        outcome
    }

    fn try_advance(&mut self, number: u64, out: &mut Batch) -> Result<Option<MorselWork>> {
        if !std::mem::replace(&mut self.is_open, true) {
            self.context.morsel = self.pipeline.morsel(number);
            self.operator.open(&mut self.context)?;
        }
        if self.operator.next(&mut self.context, ALL_ROWS, out)? {
            return Ok(None);
        }
        // Each morsel starts with the whole budget, whichever worker has it.
        self.operator.close();
        let visits = self.operator.node_visits();
        let node_visits = visits - std::mem::replace(&mut self.counted_visits, visits);
        Ok(Some(MorselWork { work: self.context.take_work(), node_visits }))
    }
}
