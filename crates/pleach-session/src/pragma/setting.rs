//! The PRAGMAs that read or set one value.

use std::time::Duration;

use pleach_access::{Error, Result};
use pleach_catalog::DatabaseId;
use pleach_dml::PendingViolations;
use pleach_runtime::host::Host;
use pleach_tree::{Durability, PAGE_BYTES};
use pleach_value::Value;

use super::{Argument, Getter, Handler, PragmaSpec, Reply, Setter, count, flag};
use crate::session::{Meta, Session};

/// Below this, a sort or hash table would do little but spill.
const LEAST_WORK_MEMORY: usize = 4 << 10;
const KIB: usize = 1024;

/// A PRAGMA for a boolean field of the settings.
macro_rules! switch {
    ($field:ident $(in $group:ident)?) => {
        silent(
            stringify!($field),
            |session, _| Ok(flag(session.settings()$(.$group)?.$field)),
            |session, _, it| {
                let on = it.boolean()?;
                session.change_settings(|settings| settings$(.$group)?.$field = on);
                Ok(())
            },
        )
    };
}

pub(super) const PRAGMAS: &[PragmaSpec] = &[
    PragmaSpec::single("application_id", Handler::Stored(Meta::ApplicationId)),
    PragmaSpec::table(
        "busy_timeout",
        &["timeout"],
        Handler::Setting { get: busy_timeout, set: set_busy_timeout, reply: Reply::NewValue },
    ),
    silent("cache_size", cache_size, set_cache_size),
    silent("case_sensitive_like", case_sensitive_like, set_case_sensitive_like),
    switch!(count_changes in changes),
    silent("defer_foreign_keys", |it, _| Ok(flag(it.settings().defer_foreign_keys)), set_deferral),
    silent("encoding", |_, _| Ok("UTF-8".into()), set_encoding),
    silent("foreign_keys", |it, _| Ok(flag(it.settings().changes.foreign_keys)), set_foreign_keys),
    PragmaSpec::single(
        "freelist_count",
        Handler::Fact(|it, database| Ok(count(it.store(database)?.pages()?.free))),
    ),
    switch!(full_column_names in binding),
    switch!(ignore_check_constraints in changes),
    switch!(legacy_alter_table),
    silent("morsel_rows", morsel_rows, set_morsel_rows),
    PragmaSpec::single(
        "page_count",
        Handler::Fact(|it, database| Ok(count(it.store(database)?.pages()?.total))),
    ),
    switch!(recursive_triggers in changes),
    PragmaSpec::single("data_version", Handler::Fact(data_version)),
    silent("schema_version", schema_version, |it, database, version| {
        it.raise_schema_version(database, version.small_integer()?.into())
    }),
    switch!(short_column_names in binding),
    silent("synchronous", synchronous, set_synchronous),
    PragmaSpec::single(
        "threads",
        Handler::Setting { get: threads, set: set_threads, reply: Reply::NewValue },
    ),
    silent("trusted_schema", |it, _| Ok(flag(it.settings().trusted_schema)), set_trusted_schema),
    PragmaSpec::single("user_version", Handler::Stored(Meta::UserVersion)),
    silent("work_memory", |it, _| Ok(count(it.runtime().budget.limit())), set_work_memory),
    silent("writable_schema", |it, _| Ok(flag(it.settings().writable_schema)), set_writable_schema),
];

const fn silent(name: &'static str, get: Getter, set: Setter) -> PragmaSpec {
    PragmaSpec::single(name, Handler::Setting { get, set, reply: Reply::Nothing })
}

fn busy_timeout(session: &mut Session, _: DatabaseId) -> Result<Value> {
    Ok(Value::Integer(session.settings().busy_timeout.as_millis().try_into().unwrap_or(i64::MAX)))
}

fn set_busy_timeout(session: &mut Session, _: DatabaseId, it: Argument<'_>) -> Result<()> {
    if let Some(milliseconds) = it.number()? {
        session.set_busy_timeout(Duration::from_millis(milliseconds.max(0).unsigned_abs()));
    }
    Ok(())
}

/// The size as it was given, unless another connection to the same file has changed it since.
fn cache_size(session: &mut Session, database: DatabaseId) -> Result<Value> {
    let bytes = session.store(database)?.cache_bytes();
    let given = session.database_settings(database).cache_size;
    let given = given.filter(|size| cache_bytes(*size) == bytes);
    Ok(given.unwrap_or(-((bytes / KIB) as i64)).into())
}

fn set_cache_size(session: &mut Session, database: DatabaseId, it: Argument<'_>) -> Result<()> {
    let size = it.small_integer()?.into();
    session.store(database)?.set_cache_bytes(cache_bytes(size));
    if database == DatabaseId::MAIN && session.runtime().cache_bytes != cache_bytes(size) {
        session.runtime_mut().cache_bytes = cache_bytes(size);
        session.expire_programs();
    }
    session.database_settings_mut(database).cache_size = Some(size);
    Ok(())
}

/// SQLite's units: pages, or KiB if negative.
fn cache_bytes(size: i64) -> usize {
    (size.unsigned_abs() as usize).saturating_mul(if size < 0 { KIB } else { PAGE_BYTES })
}

fn case_sensitive_like(session: &mut Session, _: DatabaseId) -> Result<Value> {
    Ok(flag(session.runtime().environment.case_sensitive_like))
}

fn set_case_sensitive_like(session: &mut Session, _: DatabaseId, it: Argument<'_>) -> Result<()> {
    let on = it.boolean()?;
    if std::mem::replace(&mut session.runtime_mut().environment.case_sensitive_like, on) != on {
        session.expire_programs();
    }
    Ok(())
}

/// Under SQLite's conventions, UTF-16 is ignored, as SQLite ignores it once a database has been written.
fn set_encoding(_: &mut Session, _: DatabaseId, it: Argument<'_>) -> Result<()> {
    let name = it.text.to_ascii_uppercase().replacen("UTF-", "UTF", 1);
    match name.as_str() {
        "UTF8" => Ok(()),
        "UTF16" | "UTF16LE" | "UTF16BE" if it.is_lenient => Ok(()),
        _ if it.is_lenient => Err(Error::invalid(format!("unsupported encoding: {}", it.text))),
        _ => Err(pleach_plan::Error::unsupported(format!("the encoding {}", it.text)).into()),
    }
}

/// As in SQLite, this has no effect inside a transaction; dumps and migrations count on that.
fn set_foreign_keys(session: &mut Session, _: DatabaseId, it: Argument<'_>) -> Result<()> {
    let on = it.boolean()?;
    if !session.in_transaction() {
        session.change_settings(|settings| settings.changes.foreign_keys = on);
    }
    Ok(())
}

/// As in SQLite, turning it off forgets every pending violation, those of deferred keys too. Tools
/// that rebuild a table rely on that: dropping the old table counts violations that the new table
/// never cancels.
fn set_deferral(session: &mut Session, _: DatabaseId, it: Argument<'_>) -> Result<()> {
    let on = it.boolean()?;
    session.change_settings(|settings| settings.defer_foreign_keys = on);
    if !on {
        *session.pending_violations() = PendingViolations::default();
    }
    Ok(())
}

/// As in SQLite, a word that is no boolean means OFF, which is the safe side.
fn set_trusted_schema(session: &mut Session, _: DatabaseId, it: Argument<'_>) -> Result<()> {
    session.change_settings(|settings| settings.trusted_schema = it.boolean().unwrap_or(false));
    Ok(())
}

/// `RESET` is `OFF`, since that loads the edited schema too.
fn set_writable_schema(session: &mut Session, _: DatabaseId, it: Argument<'_>) -> Result<()> {
    let on = it.one_of([("reset", false)]).map_or_else(|| it.boolean(), Ok)?;
    session.set_writable_schema(on)
}

fn data_version(session: &mut Session, database: DatabaseId) -> Result<Value> {
    session.data_version(database).map(super::count)
}

fn schema_version(session: &mut Session, database: DatabaseId) -> Result<Value> {
    Ok(session.meta(database, Meta::SchemaVersion)?.into())
}

fn synchronous(session: &mut Session, database: DatabaseId) -> Result<Value> {
    let settings = session.database_settings(database);
    Ok(Value::Integer(match settings.durability {
        Durability::Off => 0,
        Durability::Normal => 1,
        Durability::Full => 2 + i64::from(settings.is_extra),
    }))
}

fn set_synchronous(session: &mut Session, database: DatabaseId, it: Argument<'_>) -> Result<()> {
    use Durability::{Full, Normal, Off};
    let levels = [("off", Off), ("normal", Normal), ("full", Full), ("extra", Full)];
    let numbers = [("0", Off), ("1", Normal), ("2", Full), ("3", Full)];
    let booleans = [("no", Off), ("false", Off), ("on", Normal), ("yes", Normal), ("true", Normal)];
    let level = it.one_of(levels.into_iter().chain(numbers).chain(booleans));
    let level = it.required(level, "OFF, NORMAL, FULL or EXTRA")?.unwrap_or(Normal);
    if session.in_transaction() {
        return Err(Error::invalid("Safety level may not be changed inside a transaction"));
    }
    if !database.is_temp() {
        let settings = session.database_settings_mut(database);
        settings.durability = level;
        settings.is_extra = it.one_of([("extra", ()), ("3", ())]).is_some();
    }
    Ok(())
}

fn threads(session: &mut Session, _: DatabaseId) -> Result<Value> {
    Ok(count(session.runtime().budget.threads()))
}

fn set_threads(session: &mut Session, _: DatabaseId, it: Argument<'_>) -> Result<()> {
    if let Some(threads) = it.size()? {
        session.set_threads(threads.max(1));
    }
    Ok(())
}

fn morsel_rows(session: &mut Session, _: DatabaseId) -> Result<Value> {
    Ok(count(session.runtime().budget.morsel_rows().unwrap_or(0) as usize))
}

fn set_morsel_rows(session: &mut Session, _: DatabaseId, it: Argument<'_>) -> Result<()> {
    if let Some(rows) = it.size()? {
        session.runtime().budget.set_morsel_rows(rows);
        session.expire_programs();
    }
    Ok(())
}

fn set_work_memory(session: &mut Session, _: DatabaseId, it: Argument<'_>) -> Result<()> {
    if let Some(bytes) = it.size()? {
        session.runtime().budget.set_limit(bytes.max(LEAST_WORK_MEMORY));
        session.expire_programs();
    }
    Ok(())
}
