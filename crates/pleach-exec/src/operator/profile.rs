//! What each operator really did, for `EXPLAIN ANALYZE`.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_plan::physical::Plan;
use pleach_runtime::context::ExecContext;
use pleach_value::ValueRef;

use super::{BoxedOperator, Extent, Operator, Pipeline};

/// The measurements of a plan's operators, under the addresses of their nodes.
#[derive(Clone, Default)]
pub(crate) struct Profile {
    nodes: Arc<Mutex<HashMap<usize, Measured>>>,
    /// The node that each of the workers' copies stands for.
    originals: Arc<Mutex<HashMap<usize, usize>>>,
}

fn address(plan: &Plan) -> usize {
    std::ptr::from_ref(plan).addr()
}

#[derive(Clone, Copy, Default)]
struct Measured {
    opens: u64,
    rows: u64,
    /// That of the inputs is included, and that of all threads is added up.
    time: Duration,
    node_visits: u64,
}

struct Watched {
    operator: BoxedOperator,
    node: usize,
    profile: Profile,
    /// Whether being opened is a run. A worker's operators are opened for each morsel.
    counts_runs: bool,
    counted_visits: u64,
}

impl Profile {
    pub fn watch(&self, plan: &Plan, operator: BoxedOperator) -> BoxedOperator {
        let node = self.originals.lock().get(&address(plan)).copied().unwrap_or(address(plan));
        Box::new(Watched {
            operator,
            node,
            profile: self.clone(),
            counts_runs: true,
            counted_visits: 0,
        })
    }

    pub fn note_copy(&self, copy: &Plan, original: &Plan) {
        self.originals.lock().extend(copy.nodes().map(address).zip(original.nodes().map(address)));
    }

    pub fn has_run(&self, plan: &Plan) -> bool {
        self.nodes.lock().contains_key(&address(plan))
    }

    pub fn describe(&self, plan: &Plan) -> String {
        let Some(measured) = self.nodes.lock().get(&address(plan)).copied() else {
            return "never run".to_owned();
        };
        let mut text =
            format!("actual {} rows, {:.3} ms", measured.rows, measured.time.as_secs_f64() * 1e3);
        text.extend(
            (measured.node_visits > 0).then(|| format!(", {} node reads", measured.node_visits)),
        );
        text.extend((measured.opens > 1).then(|| format!(", {} runs", measured.opens)));
        text
    }
}

impl Watched {
    fn record(&mut self, start: Instant, opens: u64, rows: usize) {
        let mut all = self.profile.nodes.lock();
        let measured = all.entry(self.node).or_default();
        measured.opens += opens;
        measured.rows += rows as u64;
        measured.time += start.elapsed();
        let visits = self.operator.node_visits();
        measured.node_visits +=
            visits.saturating_sub(std::mem::replace(&mut self.counted_visits, visits));
    }
}

impl Operator for Watched {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        let start = Instant::now();
        self.operator.open(cx)?;
        self.record(start, self.counts_runs.into(), 0);
        Ok(())
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        let start = Instant::now();
        let has_rows = self.operator.next(cx, wanted, out)?;
        self.record(start, 0, if has_rows { out.len } else { 0 });
        Ok(has_rows)
    }

    fn close(&mut self) {
        self.operator.close();
    }

    fn may_split(&self) -> bool {
        self.operator.may_split()
    }

    fn split(
        &mut self,
        cx: &mut ExecContext,
        wanted: usize,
        least: Extent,
    ) -> Result<Option<Pipeline>> {
        let start = Instant::now();
        let pipeline = self.operator.split(cx, wanted, least)?;
        self.record(start, 0, 0);
        let (node, profile) = (self.node, self.profile.clone());
        Ok(pipeline.map(|pipeline| {
            pipeline.then(move |_, _, operator| {
                Ok(Box::new(Watched {
                    operator,
                    node,
                    profile: profile.clone(),
                    counts_runs: false,
                    counted_visits: 0,
                }))
            })
        }))
    }

    fn skip(&mut self, cx: &mut ExecContext, rows: u64) -> Result<u64> {
        self.operator.skip(cx, rows)
    }

    fn skip_to(&mut self, key: ValueRef<'_>) -> Result<()> {
        self.operator.skip_to(key)
    }
}
