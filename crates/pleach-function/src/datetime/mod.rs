//! The date and time functions.
//!
//! Each reads a time value (`parse`), applies its modifiers in turn (`modifier`) and prints the
//! [`Moment`] that results (`format`). Whatever cannot be read, or falls outside the years -4713 to
//! 9999, gives NULL.

mod format;
mod modifier;
mod moment;
mod parse;
mod zone;

use pleach_value::ValueRef;
use pleach_value::parse::until_nul;

use super::call::Result;
use super::definition::MANY;
use super::{Call, Function, FunctionError, Outcome};
use moment::{DAY, Moment, SECOND};
use parse::TimeValue;

pub(super) const FUNCTIONS: &[Function] = &[
    timely("date", date),
    timely("datetime", datetime),
    timely("julianday", julianday),
    timely("strftime", strftime),
    timely("time", time),
    timely("unixepoch", unixepoch),
    Function::scalar("timediff", 2..=2, timediff).reading_environment(),
    of_statement("current_date", |call, out| date(&unstored(call), out)),
    of_statement("current_time", |call, out| time(&unstored(call), out)),
    of_statement("current_timestamp", |call, out| datetime(&unstored(call), out)),
];

/// A function that is deterministic unless its arguments ask for the clock or the time zone.
const fn timely(name: &'static str, body: super::definition::ScalarBody) -> Function {
    Function::scalar(name, 0..=MANY, body).reading_environment()
}

/// A function that gives the time of the statement.
const fn of_statement(name: &'static str, body: super::definition::ScalarBody) -> Function {
    Function::scalar(name, 0..=0, body).only_stable().reading_environment()
}

/// As in SQLite, a `CHECK` constraint may use `CURRENT_DATE`, though not `date('now')`.
fn unstored<'a>(call: &Call<'a>) -> Call<'a> {
    Call { stored_in: None, ..*call }
}

/// The milliseconds since 1970 of a time value, as the modifier `auto` reads it.
pub fn unix_millis(value: ValueRef<'_>, clock: &crate::StatementClock) -> Option<i64> {
    let moment = TimeValue::parse(value)?.moment(Some(parse::TimeScale::Auto), clock)?;
    Some(moment.settled()?.millis)
}

/// What `datetime` gives for such a time with the modifier `subsec`.
pub fn time_text(unix_millis: i64) -> Option<String> {
    let mut text = Vec::new();
    format::strftime(b"%F %H:%M:%f", Moment::new(unix_millis).settled()?, &mut text).ok()?;
    String::from_utf8(text).ok()
}

/// Why the arguments do not give a [`Moment`].
enum Unresolved {
    Invalid,
    /// They need the clock or the time zone, and the result would be stored in that place.
    Varying(&'static str),
}

/// Reads a time value and its modifiers. With no arguments, the time is now.
fn resolve(call: &Call<'_>, arguments: &[ValueRef<'_>]) -> std::result::Result<Moment, Unresolved> {
    let may_vary = || call.stored_in.map_or(Ok(()), |place| Err(Unresolved::Varying(place)));
    let (value, mut modifiers) = arguments.split_first().unwrap_or((&ValueRef::Text(b"now"), &[]));
    let first_modifier = modifiers.first().copied().unwrap_or_default().spelling();
    let scale = parse::TimeScale::from_name(until_nul(&first_modifier));
    if scale.is_some() {
        modifiers = &modifiers[1..];
    }
    let value = TimeValue::parse(*value).ok_or(Unresolved::Invalid)?;
    if matches!(value, TimeValue::Now { .. }) {
        may_vary()?;
    }
    let mut moment = value.moment(scale, &call.environment.clock).ok_or(Unresolved::Invalid)?;
    for modifier in modifiers {
        let text = modifier.spelling();
        let text = until_nul(&text);
        if modifier::reads_time_zone(text) {
            may_vary()?;
        }
        moment = modifier::apply(moment, text).ok_or(Unresolved::Invalid)?;
    }
    moment.settled().ok_or(Unresolved::Invalid)
}

fn evaluate(
    function: &'static str,
    call: &Call<'_>,
    arguments: &[ValueRef<'_>],
    finish: impl FnOnce(Moment) -> Result,
) -> Result {
    match resolve(call, arguments) {
        Ok(moment) => finish(moment),
        Err(Unresolved::Invalid) => Ok(Outcome::Null),
        Err(Unresolved::Varying(place)) => Err(FunctionError::NonDeterministic { function, place }),
    }
}

fn date(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    evaluate("date", call, call.arguments, |moment| format::strftime(b"%F", moment, out))
}

fn time(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    evaluate("time", call, call.arguments, |moment| {
        format::strftime(if moment.shows_fraction { b"%R:%f" } else { b"%T" }, moment, out)
    })
}

fn datetime(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    evaluate("datetime", call, call.arguments, |moment| {
        format::strftime(if moment.shows_fraction { b"%F %R:%f" } else { b"%F %T" }, moment, out)
    })
}

fn julianday(call: &Call<'_>, _: &mut Vec<u8>) -> Result {
    evaluate("julianday", call, call.arguments, |moment| Ok(Outcome::Real(moment.julian_day())))
}

fn unixepoch(call: &Call<'_>, _: &mut Vec<u8>) -> Result {
    evaluate("unixepoch", call, call.arguments, |moment| {
        Ok(if moment.shows_fraction {
            Outcome::Real(moment.millis as f64 / SECOND as f64)
        } else {
            Outcome::Integer(moment.millis.div_euclid(SECOND))
        })
    })
}

fn strftime(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    match call.arguments {
        [] | [ValueRef::Null, ..] => Ok(Outcome::Null),
        [template, arguments @ ..] => evaluate("strftime", call, arguments, |moment| {
            format::strftime(until_nul(&template.spelling()), moment, out)
        }),
    }
}

/// What to add to the second time to reach the first, as `+YYYY-MM-DD HH:MM:SS.SSS`.
fn timediff(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    evaluate("timediff", call, &[call.value(0)], |to| {
        evaluate("timediff", call, &[call.value(1)], |from| {
            let Some((months, rest)) = from.months_until(to) else { return Ok(Outcome::Null) };
            let sign = ValueRef::Text(if to.millis < from.millis { b"-" } else { b"+" });
            let [years, months, days] =
                [months / 12, months % 12, rest / DAY].map(ValueRef::Integer);
            super::printf::format(b"%s%04d-%02d-%02d ", &[sign, years, months, days], out)?;
            format::strftime(b"%R:%f", Moment::new(rest), out)
        })
    })
}
