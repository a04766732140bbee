//! Functions on values of any class, and those that report on the connection.

use std::cmp::Ordering;

use pleach_value::compare;

use super::call::Result;
use super::definition::MANY;
use super::{Call, Function, FunctionError, Outcome};

/// The version of SQLite whose dialect Pleach speaks. Programs test it before using a feature.
const DIALECT_VERSION: &str = "3.55.0";
const SOURCE_ID: &str = concat!("Pleach ", env!("CARGO_PKG_VERSION"));

pub(super) const FUNCTIONS: &[Function] = &[
    Function::strict("max", 2..=MANY, |call, _| choose(call, Ordering::is_gt)).collating(),
    Function::strict("min", 2..=MANY, |call, _| choose(call, Ordering::is_le)).collating(),
    Function::scalar("nullif", 2..=2, nullif).collating(),
    Function::scalar("typeof", 1..=1, |call, out| text(call.value(0).type_name(), out)),
    Function::scalar("changes", 0..=0, |call, _| Ok(Outcome::Integer(call.environment.changes)))
        .volatile()
        .reading_environment(),
    Function::scalar("last_insert_rowid", 0..=0, |call, _| {
        Ok(Outcome::Integer(call.environment.last_insert_rowid))
    })
    .volatile()
    .reading_environment(),
    Function::scalar("total_changes", 0..=0, |call, _| {
        Ok(Outcome::Integer(call.environment.total_changes))
    })
    .volatile()
    .reading_environment(),
    // A connection that may load extensions has another function of this name.
    Function::scalar("load_extension", 1..=2, |_, _| Err(FunctionError::Invalid("not authorized")))
        .volatile()
        .fallible()
        .direct_only(),
    // Programs call it to learn whether there is full-text search.
    Function::scalar("fts5_source_id", 0..=0, |_, out| text(SOURCE_ID, out)).volatile(),
    Function::scalar("sqlite_source_id", 0..=0, |_, out| text(SOURCE_ID, out)).volatile(),
    Function::scalar("sqlite_version", 0..=0, |_, out| text(DIALECT_VERSION, out)).volatile(),
    Function::scalar("sqlite_compileoption_get", 1..=1, compile_option)
        .volatile()
        .reading_environment(),
    Function::strict("sqlite_compileoption_used", 1..=1, has_compile_option)
        .volatile()
        .reading_environment(),
];

fn compile_option(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    let index = usize::try_from(call.value(0).to_integer()).ok();
    let option = index.and_then(|index| call.environment.compile_options.0.get(index));
    Ok(option.map_or(Outcome::Null, |option| Outcome::text(option.to_bytes(), out)))
}

fn has_compile_option(call: &Call<'_>, _: &mut Vec<u8>) -> Result {
    let is_there = call.environment.compile_options.contains(&call.value(0).spelling());
    Ok(Outcome::Integer(is_there.into()))
}

fn text(text: &str, out: &mut Vec<u8>) -> Result {
    Ok(Outcome::text(text.as_bytes(), out))
}

/// Scalar `min` and `max`. An argument replaces the best so far if `replaces` accepts their ordering.
/// Of equal ones, `max` gives the first and `min` the last, as in SQLite.
fn choose(call: &Call<'_>, replaces: impl Fn(Ordering) -> bool) -> Result {
    let best = (1..call.arguments.len()).fold(0, |best, next| {
        if replaces(compare(call.value(next), call.value(best), call.collation)) {
            next
        } else {
            best
        }
    });
    Ok(Outcome::Argument(best))
}

fn nullif(call: &Call<'_>, _: &mut Vec<u8>) -> Result {
    let is_equal = compare(call.value(0), call.value(1), call.collation).is_eq();
    Ok(if is_equal { Outcome::Null } else { Outcome::Argument(0) })
}
