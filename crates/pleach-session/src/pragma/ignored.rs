//! SQLite's tuning PRAGMAs, which have nothing to tune here.
//!
//! Any value is accepted, so that programs written for SQLite start up. Each answers with the value
//! that describes what Pleach really does, whatever was set. Under SQLite's conventions, a hint on
//! which no program's correctness can rest reads back as it was set.

use pleach_tree::PAGE_BYTES;
use pleach_value::Value;

use super::{Argument, Handler, PragmaSpec, Reply};
use crate::session::{Conventions, Session};
use pleach_access::Result;

/// The PRAGMAs by which builds of SQLite are given a key for encryption.
const KEY_PRAGMAS: [&str; 6] = ["key", "hexkey", "textkey", "rekey", "hexrekey", "textrekey"];

static UNKNOWN: PragmaSpec = idle("");

/// `$read` gives the new value, or none to keep the old one.
macro_rules! hint {
    ($name:literal, $default:expr, $read:expr, $reply:ident) => {
        PragmaSpec::single(
            $name,
            Handler::Setting {
                get: |session, _| Ok(session.hints.get($name).copied().unwrap_or($default).into()),
                set: |session, _, it| remember(session, it, $read),
                reply: Reply::$reply,
            },
        )
    };
}

macro_rules! fixed {
    ($name:literal, $answer:expr, $reply:ident) => {
        PragmaSpec::single(
            $name,
            Handler::Setting {
                get: |_, _| Ok(Value::from($answer)),
                set: |_, _, _| Ok(()),
                reply: Reply::$reply,
            },
        )
    };
}

pub(super) const PRAGMAS: &[PragmaSpec] = &[
    hint!("analysis_limit", 0, limit, NewValue),
    hint!("auto_vacuum", 0, vacuum_mode, Nothing),
    hint!("automatic_index", 1, switch, Nothing),
    hint!("cache_spill", 1, switch_or_limit, Nothing),
    hint!("cell_size_check", 1, switch, Nothing),
    hint!("checkpoint_fullfsync", 0, switch, Nothing),
    hint!(
        "default_cache_size",
        0,
        |it| Some(it.small_integer().ok()?.unsigned_abs().into()),
        Nothing
    ),
    fixed!("empty_result_callbacks", 0, Nothing),
    hint!("fullfsync", 0, switch, Nothing),
    fixed!("hard_heap_limit", 0, NewValue),
    hint!("journal_size_limit", -1, |it| at_least(-1, it), NewValue),
    fixed!("legacy_file_format", 0, Nothing),
    hint!("mmap_size", 0, |it| at_least(0, it), NewValue),
    fixed!("page_size", PAGE_BYTES as i64, Nothing),
    hint!("read_uncommitted", 0, switch, Nothing),
    fixed!("reverse_unordered_selects", 0, Nothing),
    hint!("soft_heap_limit", 0, limit, NewValue),
    hint!("wal_autocheckpoint", 0, |it| at_least(0, it), NewValue),
    idle("incremental_vacuum"),
    idle("optimize"),
];

/// What a PRAGMA that is in no table does under SQLite's conventions: nothing. A key is refused,
/// since the caller would believe that the file is encrypted.
pub(super) fn unknown(name: &str) -> Result<&'static PragmaSpec> {
    if KEY_PRAGMAS.iter().any(|it| it.eq_ignore_ascii_case(name)) {
        return Err(pleach_plan::Error::unsupported(format!("encryption (PRAGMA {name})")).into());
    }
    Ok(&UNKNOWN)
}

fn remember(
    session: &mut Session,
    it: Argument<'_>,
    read: fn(Argument<'_>) -> Option<i64>,
) -> Result<()> {
    if session.settings().conventions == Conventions::Sqlite {
        session.hints.extend(read(it).map(|value| (it.pragma, value)));
    }
    Ok(())
}

fn switch(it: Argument<'_>) -> Option<i64> {
    it.boolean().ok().map(i64::from)
}

fn limit(it: Argument<'_>) -> Option<i64> {
    it.number().ok()?.filter(|number| *number >= 0)
}

fn switch_or_limit(it: Argument<'_>) -> Option<i64> {
    limit(it).or(switch(it))
}

fn at_least(least: i64, it: Argument<'_>) -> Option<i64> {
    Some(it.integer().ok()?.max(least))
}

fn vacuum_mode(it: Argument<'_>) -> Option<i64> {
    it.one_of([("none", 0), ("full", 1), ("incremental", 2)])
        .or(limit(it).filter(|mode| *mode <= 2))
}

const fn idle(name: &'static str) -> PragmaSpec {
    PragmaSpec::table(name, &[], Handler::Command(|_, _| Ok(Vec::new())))
}
