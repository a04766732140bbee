//! What each operator really did, for `EXPLAIN ANALYZE`.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_plan::physical::Plan;
use pleach_value::ValueRef;

use super::{BoxedOperator, Operator};
use crate::context::ExecContext;

/// The measurements of a plan's operators, under the addresses of their nodes.
#[derive(Clone, Default)]
pub(crate) struct Profile(Arc<Mutex<HashMap<usize, Measured>>>);

#[derive(Clone, Copy, Default)]
struct Measured {
    opens: u64,
    rows: u64,
    /// That of the inputs is included.
    time: Duration,
    node_visits: u64,
}

struct Watched {
    operator: BoxedOperator,
    node: usize,
    profile: Profile,
}

impl Profile {
    pub fn watch(&self, plan: &Plan, operator: BoxedOperator) -> BoxedOperator {
        Box::new(Watched { operator, node: std::ptr::from_ref(plan).addr(), profile: self.clone() })
    }

    pub fn has_run(&self, plan: &Plan) -> bool {
        self.0.lock().contains_key(&std::ptr::from_ref(plan).addr())
    }

    pub fn describe(&self, plan: &Plan) -> String {
        let Some(measured) = self.0.lock().get(&std::ptr::from_ref(plan).addr()).copied() else {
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
    fn record(&self, start: Instant, opens: u64, rows: usize) {
        let mut all = self.profile.0.lock();
        let measured = all.entry(self.node).or_default();
        measured.opens += opens;
        measured.rows += rows as u64;
        measured.time += start.elapsed();
        measured.node_visits = self.operator.node_visits();
    }
}

impl Operator for Watched {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        let start = Instant::now();
        self.operator.open(cx)?;
        self.record(start, 1, 0);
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

    fn skip(&mut self, cx: &mut ExecContext, rows: u64) -> Result<u64> {
        self.operator.skip(cx, rows)
    }

    fn skip_to(&mut self, key: ValueRef<'_>) -> Result<()> {
        self.operator.skip_to(key)
    }
}
