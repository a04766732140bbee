//! The exchange operator, which runs large work on several threads.
//!
//! Every operator that [may split](Operator::may_split) has an exchange above it. Before each batch, the exchange
//! asks its operator for a [`Pipeline`]. A scan gives up its key range, and a filter, join or partial aggregate
//! asks its own input and adds itself as a stage. So the highest exchange runs the longest pipeline that is
//! possible at present. Where an operator cannot be split, as a hash join that has spilled cannot, the exchange
//! below it runs a shorter one. If the operator becomes able to, it takes over the morsels that are left.
//!
//! The rows come in the order of the morsels. One thread runs the same morsels as many would, so no result
//! depends on their number.

mod chunk;
mod coalesce;
mod gather;
mod partition;
mod reduce;
mod worker;

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_runtime::context::ExecContext;
use pleach_runtime::iterator::{BoxedOperator, Extent, Operator, Pipeline, Step};
use pleach_value::ValueRef;

pub(super) use chunk::{CHUNK_MORSELS, chunk_pipeline};
use gather::Gather;
pub(super) use partition::{partition_pipeline, partition_rows};
pub(super) use reduce::reduced;

struct Exchange {
    input: BoxedOperator,
    state: ExchangeState,
    /// Those of the workers' copies of the input.
    node_visits: u64,
}

enum ExchangeState {
    Serial,
    /// The input is giving the rows that come before this pipeline's.
    Draining(Pipeline),
    Running(Box<Gather>),
    /// The input has only those rows left that it held when it was split.
    Spent,
}

/// `operator`, under an exchange if it may split.
pub(super) fn exchanged(operator: impl Operator + 'static) -> BoxedOperator {
    let input: BoxedOperator = Box::new(operator);
    if !input.may_split() {
        return input;
    }
    Box::new(Exchange { input, state: ExchangeState::Serial, node_visits: 0 })
}

impl Exchange {
    /// Ends the workers before anything else, since they share the input's tables.
    fn stop(&mut self) -> ExchangeState {
        if let ExchangeState::Running(gather) = &self.state {
            self.node_visits += gather.node_visits;
        }
        std::mem::replace(&mut self.state, ExchangeState::Serial)
    }

    fn run(&mut self, pipeline: Pipeline, cx: &ExecContext) -> Result<()> {
        self.stop();
        self.state = ExchangeState::Running(Box::new(Gather::new(pipeline, cx)?));
        Ok(())
    }

    fn advance(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<Step> {
        match &mut self.state {
            ExchangeState::Serial => match self.input.split(cx, wanted, Extent::Part)? {
                Some(rest) if rest.extent == Extent::Rest => {
                    self.state = ExchangeState::Draining(rest)
                }
                Some(part) => self.run(part, cx)?,
                None => return self.input.step(cx, wanted, out),
            },
            ExchangeState::Draining(_) => {
                if self.input.next(cx, wanted, out)? {
                    return Ok(Step::Rows);
                }
                if let ExchangeState::Draining(pipeline) = self.stop() {
                    self.run(pipeline, cx)?;
                }
            }
            ExchangeState::Running(gather) => match gather.step(cx, out)? {
                Step::Rows => return Ok(Step::Rows),
                Step::Nothing => {
                    if let Some(pipeline) = gather.restart_for_new_filters(cx) {
                        self.run(pipeline, cx)?;
                    }
                }
                Step::End => {
                    let was_all = gather.extent() == Extent::Rest;
                    self.stop();
                    self.state = if was_all { ExchangeState::Spent } else { ExchangeState::Serial };
                }
            },
            ExchangeState::Spent => return self.input.step(cx, wanted, out),
        }
        Ok(Step::Nothing)
    }
}

impl Operator for Exchange {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.stop();
        self.input.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        pleach_runtime::iterator::until_rows(|| self.advance(cx, wanted, out))
    }

    fn close(&mut self) {
        self.stop();
        self.input.close();
    }

    fn may_split(&self) -> bool {
        true
    }

    fn split(
        &mut self,
        cx: &mut ExecContext,
        wanted: usize,
        _: Extent,
    ) -> Result<Option<Pipeline>> {
        let rest = match &mut self.state {
            ExchangeState::Serial => self.input.split(cx, wanted, Extent::Rest)?,
            ExchangeState::Draining(pipeline) => Some(pipeline.clone()),
            ExchangeState::Running(gather) => return Ok(gather.give_up_rest()),
            ExchangeState::Spent => None,
        };
        if rest.is_some() {
            self.state = ExchangeState::Spent;
        }
        Ok(rest)
    }

    fn skip(&mut self, cx: &mut ExecContext, rows: u64) -> Result<u64> {
        if matches!(self.state, ExchangeState::Serial) { self.input.skip(cx, rows) } else { Ok(0) }
    }

    fn skip_to(&mut self, key: ValueRef<'_>) -> Result<()> {
        self.input.skip_to(key)
    }

    fn node_visits(&self) -> u64 {
        let running =
            if let ExchangeState::Running(gather) = &self.state { gather.node_visits } else { 0 };
        self.input.node_visits() + self.node_visits + running
    }
}
