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

/// The cheapest of the plans for the [forms](Bound::forms) of `bound`, after the place of its form.
pub(crate) fn plan_cheapest_form(
    bound: &Bound,
    techniques: Techniques,
    host: &mut dyn Host,
    arguments: Arguments<'_>,
    stake: Stake,
) -> Result<(usize, QueryPlan, Findings)> {
    /// An alternative that seems this many times cheaper spares drawing samples of the tables.
    const CLEAR_GAIN: f64 = 20.0;
    let mut plan_form = |place: usize, form: &Bound, stake| {
        plan(form, techniques, host, arguments, stake).map(|(plan, found)| (place, plan, found))
    };
    let cost = |it: &(usize, QueryPlan, Findings)| effort::estimated_nanos(&it.1);
    let mut best = None;
    for (place, form) in bound.forms().enumerate().skip(1) {
        let other = plan_form(place, form, stake)?;
        best = best.filter(|best| cost(best) <= cost(&other)).or(Some(other));
    }
    let Some(best) = best else { return plan_form(0, bound, stake) };
    let unsampled = Stake { runs: 0.0, ..Stake::one_run(Effort::Least) };
    if cost(&best) * CLEAR_GAIN < cost(&plan_form(0, bound, unsampled)?) {
        return Ok(best);
    }
    let own = plan_form(0, bound, stake)?;
    Ok(if cost(&best) < cost(&own) { best } else { own })
}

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
