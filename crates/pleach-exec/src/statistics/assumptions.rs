//! What a plan took to be true of the parameters and the data, and whether it still is.

use super::counting;
use crate::Result;
use crate::context::{Context, TreeSlot};
use crate::expr::Scalar;
use crate::host::{Arguments, Host, Runtime};
use crate::read::Ranges;

/// The counts that are checked. More would cost a short query more than a stale plan could.
const MOST_COUNTS: usize = 6;
/// All numbers of rows below this call for the same plan.
const FEW_ROWS: f64 = 64.0;
/// From here on a run takes much longer than planning, so a smaller change is worth a new plan.
const MANY_ROWS: f64 = 2_000.0;

pub(crate) struct Assumptions {
    pub(super) context: Context,
    list: Vec<Assumption>,
}

pub(super) enum Assumption {
    /// Some ranges have about so many entries.
    Count(TreeSlot, Box<Ranges>, f64),
    /// A condition has this truth. The plan is wrong otherwise, not merely slow.
    Holds(Scalar, bool),
    Magnitude(Scalar, f64),
}

/// Whether two numbers of rows are so alike that a plan for one suits the other.
pub(crate) fn is_about(then: f64, now: f64) -> bool {
    let (less, more) = (then.min(now), then.max(now));
    then == now
        || (less >= 0.0
            && (more <= FEW_ROWS || more <= less * if more < MANY_ROWS { 3.0 } else { 1.4 }))
}

impl Assumptions {
    pub(super) fn new(runtime: &Runtime) -> Assumptions {
        Assumptions { context: Context::new(runtime, 0), list: Vec::new() }
    }

    pub(super) fn add(&mut self, assumption: Assumption) {
        let is_count = |it: &Assumption| matches!(it, Assumption::Count(..));
        if !is_count(&assumption)
            || self.list.iter().filter(|it| is_count(it)).count() < MOST_COUNTS
        {
            self.list.push(assumption);
        }
    }

    #[inline]
    pub fn hold(&mut self, host: &mut dyn Host, arguments: Arguments<'_>) -> bool {
        if self.list.is_empty() {
            return true;
        }
        let cx = &mut self.context;
        let hold = cx.begin(host, arguments).is_ok()
            && self.list.iter_mut().all(|it| it.holds(cx).unwrap_or(false));
        cx.end();
        hold
    }
}

impl Assumption {
    fn holds(&mut self, cx: &mut Context) -> Result<bool> {
        Ok(match self {
            Assumption::Count(tree, ranges, then) => {
                is_about(*then, counting::count(*tree, ranges, cx)?.entries)
            }
            Assumption::Holds(condition, then) => {
                (condition.value(cx)?.as_ref().truth() == Some(true)) == *then
            }
            Assumption::Magnitude(value, then) => {
                is_about(*then, value.value(cx)?.as_ref().to_real())
            }
        })
    }
}
