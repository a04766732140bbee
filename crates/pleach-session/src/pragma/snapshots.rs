//! `PRAGMA history`, and the table that lists the snapshots.

use pleach_access::Result;
use pleach_catalog::DatabaseId;
use pleach_function::time_text;
use pleach_transaction::snapshots::held_pages;
use pleach_tree::PAGE_BYTES;
use pleach_value::Value;

use super::{Argument, Handler, PragmaCall, PragmaRows, PragmaSpec, count, flag};
use crate::session::{Session, display_name};

pub(super) const SNAPSHOTS_TABLE: &str = "pleach_snapshots";
pub(super) const SNAPSHOTS_COLUMNS: &[&str] =
    &["schema", "name", "automatic", "time", "until", "bytes", "exclusive_bytes"];

const HISTORY: &str = "history";

pub(super) const PRAGMAS: &[PragmaSpec] = &[PragmaSpec::single(HISTORY, Handler::Inspect(history))];

/// In milliseconds, longest first.
const UNITS: [(&str, i64); 6] = [
    ("week", 7 * 86_400_000),
    ("day", 86_400_000),
    ("hour", 3_600_000),
    ("minute", 60_000),
    ("second", 1000),
    ("millisecond", 1),
];

/// Answers in the form that it takes, after a change too.
fn history(session: &mut Session, call: PragmaCall<'_>) -> Result<PragmaRows> {
    let database = call.database.unwrap_or(DatabaseId::MAIN);
    if let Some(argument) = call.argument.map(|text| Argument::new(session, HISTORY, text)) {
        let unclear =
            || argument.wanted("OFF or two periods, as in 'every 10 minutes keep 2 days'");
        let is_off = argument.one_of([("off", ()), ("0", ()), ("false", ()), ("no", ())]).is_some();
        let periods = (!is_off).then(|| read_periods(argument.text).ok_or_else(unclear));
        session.set_history(database, periods.transpose()?)?;
    }
    let answer = match session.committed(database)?.checkpoint.snapshots().history {
        Some(it) => format!("every {} keep {}", spell_period(it.every), spell_period(it.keep)),
        None => "off".to_owned(),
    };
    Ok(vec![vec![answer.into()]])
}

/// `[every] period [,] [keep] period`
fn read_periods(text: &str) -> Option<(i64, i64)> {
    let text = text.to_ascii_lowercase();
    let mut words = text.split([' ', ',']).filter(|word| !word.is_empty()).peekable();
    let mut period = |opening: &str| {
        words.next_if_eq(&opening);
        let number = words.peek()?.parse::<f64>().ok().inspect(|_| _ = words.next());
        let unit =
            |word: &str| UNITS.iter().find(|it| it.0 == word.strip_suffix('s').unwrap_or(word));
        let unit = words.peek().and_then(|word| unit(word)).inspect(|_| _ = words.next());
        // A unit alone is one of it, and a number alone counts seconds.
        let millis = number.or(unit.map(|_| 1.0))? * unit.map_or(1000, |it| it.1) as f64;
        (1.0..i64::MAX as f64).contains(&millis).then_some(millis as i64)
    };
    let periods = (period("every")?, period("keep")?);
    words.next().is_none().then_some(periods)
}

fn spell_period(millis: i64) -> String {
    let (unit, length) = UNITS.into_iter().find(|it| millis % it.1 == 0).unwrap_or(UNITS[5]);
    format!("{} {unit}{}", millis / length, if millis == length { "" } else { "s" })
}

/// The rows of [`SNAPSHOTS_TABLE`].
pub(super) fn list_snapshots(session: &mut Session) -> Result<PragmaRows> {
    let mut rows = Vec::new();
    session.for_each_shared(|session, database| {
        let schema = Value::from(session.schema().database_name(database));
        let version = session.committed(database)?;
        let time = |time: Option<i64>| time.and_then(time_text).map_or(Value::Null, Value::from);
        let bytes = |pages: u64| count(pages * PAGE_BYTES as u64);
        for (snapshot, held) in
            version.checkpoint.snapshots().all().iter().zip(held_pages(version)?)
        {
            let label = &snapshot.label;
            rows.push(vec![
                schema.clone(),
                display_name(label).into(),
                flag(label.name.is_none()),
                time(Some(label.since)),
                time(label.until),
                bytes(held.all),
                bytes(held.alone),
            ]);
        }
        Ok(())
    })?;
    Ok(rows)
}
