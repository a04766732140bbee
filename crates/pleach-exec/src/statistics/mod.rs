//! The planner's view of the data, read from the trees themselves.
//!
//! `observer` answers the planner's questions, with `samples` as large as `effort` allows. The
//! answers that a plan rests on become its `assumptions`, which are checked before each run.

mod assumptions;
mod effort;
mod findings;
mod observer;
mod samples;

use pleach_access::Result;
use pleach_plan::Techniques;
use pleach_plan::bind::Bound;
use pleach_plan::physical::QueryPlan;

pub(crate) use assumptions::{Assumptions, Validity};
pub(crate) use effort::{Effort, Stake};

use findings::Findings;
use observer::Observer;
use pleach_runtime::host::{Arguments, Host};

/// The best plan that the stake pays for, with the data and the arguments as they are now.
pub(crate) fn plan(
    bound: &Bound,
    techniques: Techniques,
    host: &mut dyn Host,
    arguments: Arguments<'_>,
    stake: Stake,
) -> Result<(QueryPlan, Findings)> {
    let attempt = |host: &mut dyn Host, effort| -> Result<_> {
        let mut observer = Observer::new(host, arguments, effort);
        let plan = pleach_optimizer::plan(bound, &mut observer, techniques);
        let plan = plan.map_err(|error| observer.failure.take().unwrap_or_else(|| error.into()))?;
        Ok((plan, observer.into_findings()))
    };
    let (mut plan, mut findings) = attempt(host, stake.effort)?;
    // One step at a time, since a small sample often shows that less is at stake than it seemed.
    while let Some(next) = findings.next_effort.filter(|it| it.is_earned_by(stake.nanos(&plan))) {
        (plan, findings) = attempt(host, next.effort)?;
    }
    // The reads that planning makes may be the first that tell how fast the file is.
    if findings.seek_nanos.is_some_and(|then| assumptions::has_device_changed(host, then)) {
        return attempt(host, findings.effort);
    }
    Ok((plan, findings))
}
