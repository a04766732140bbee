//! SQLite's tuning PRAGMAs, which have nothing to tune here.
//!
//! Any value is accepted, so that programs written for SQLite start up. Each answers with the value
//! that describes what Pleach really does, whatever was set. Under SQLite's conventions, a hint on
//! which no program's correctness can rest reads back as it was set.

use pleach_tree::PAGE_BYTES;
use pleach_value::Value;

use super::{Argument, Handler, PragmaSpec, Reply, flag};
use crate::location::Medium;
use crate::session::{Conventions, Session};
use pleach_access::Result;
use pleach_catalog::DatabaseId;

/// The PRAGMAs by which builds of SQLite are given a key for encryption.
const KEY_PRAGMAS: [&str; 6] = ["key", "hexkey", "textkey", "rekey", "hexrekey", "textrekey"];

static UNKNOWN: PragmaSpec = idle("");

macro_rules! hint {
    ($name:literal, $default:expr, $reply:ident) => {
        PragmaSpec::single(
            $name,
            Handler::Setting {
                get: |session, _| Ok(session.hints.get($name).copied().unwrap_or($default).into()),
                set: remember,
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

/// A boolean PRAGMA that accepts one value only, since Pleach does not implement the other.
macro_rules! only {
    ($name:literal, $position:literal, $reply:ident) => {
        PragmaSpec::single(
            $name,
            Handler::Setting {
                get: |_, _| Ok(flag($position)),
                set: |_, _, it| require(it, $position),
                reply: Reply::$reply,
            },
        )
    };
}

pub(super) const PRAGMAS: &[PragmaSpec] = &[
    hint!("analysis_limit", 0, NewValue),
    fixed!("auto_vacuum", 0, Nothing),
    hint!("automatic_index", 1, Nothing),
    hint!("cache_spill", 1, Nothing),
    hint!("cell_size_check", 1, Nothing),
    hint!("checkpoint_fullfsync", 0, Nothing),
    fixed!("default_cache_size", 0, Nothing),
    fixed!("empty_result_callbacks", 0, Nothing),
    hint!("fullfsync", 0, Nothing),
    fixed!("hard_heap_limit", 0, NewValue),
    PragmaSpec::single(
        "journal_mode",
        Handler::Setting { get: journal_mode, set: |_, _, _| Ok(()), reply: Reply::NewValue },
    ),
    hint!("journal_size_limit", -1, NewValue),
    fixed!("legacy_file_format", 0, Nothing),
    hint!("mmap_size", 0, NewValue),
    fixed!("page_size", PAGE_BYTES as i64, Nothing),
    hint!("read_uncommitted", 0, Nothing),
    fixed!("reverse_unordered_selects", 0, Nothing),
    hint!("soft_heap_limit", 0, NewValue),
    hint!("wal_autocheckpoint", 0, NewValue),
    only!("count_changes", false, Nothing),
    only!("full_column_names", false, Nothing),
    only!("short_column_names", true, Nothing),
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

fn remember(session: &mut Session, _: DatabaseId, it: Argument<'_>) -> Result<()> {
    if session.settings().conventions == Conventions::Sqlite {
        let value = it.integer().or_else(|_| it.boolean().map(i64::from));
        session.hints.insert(it.pragma, value.unwrap_or(0));
    }
    Ok(())
}

fn journal_mode(session: &mut Session, database: DatabaseId) -> Result<Value> {
    let is_sqlite = session.settings().conventions == Conventions::Sqlite;
    Ok(if is_sqlite && session.medium(database) == Medium::Memory { "memory" } else { "wal" }
        .into())
}

fn require(argument: Argument<'_>, position: bool) -> Result<()> {
    if argument.boolean()? == position {
        return Ok(());
    }
    let setting = format!("PRAGMA {} = {}", argument.pragma, argument.text);
    Err(pleach_plan::Error::unsupported(setting).into())
}

const fn idle(name: &'static str) -> PragmaSpec {
    PragmaSpec::table(name, &[], Handler::Command(|_, _| Ok(Vec::new())))
}
