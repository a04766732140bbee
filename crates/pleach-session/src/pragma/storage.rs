//! The PRAGMAs that set how a connection uses its files.
//!
//! As in SQLite, a value that one of them does not know changes nothing, or means the default.

use pleach_access::Result;
use pleach_catalog::DatabaseId;
use pleach_value::Value;

use super::{
    Argument, Getter, Handler, PragmaCall, PragmaRows, PragmaSpec, Reply, Setter, count, flag,
};
use crate::session::{JournalMode, SecureDelete, Session, TempStore};

/// What SQLite answers for a database of no set size.
const NO_PAGE_LIMIT: u64 = 0xffff_fffe;

pub(super) const PRAGMAS: &[PragmaSpec] = &[
    PragmaSpec::single(JOURNAL_MODE, Handler::Inspect(journal_mode)),
    PragmaSpec::single(LOCKING_MODE, Handler::Inspect(locking_mode)),
    setting("max_page_count", max_page_count, set_max_page_count, Reply::NewValue),
    setting(
        "query_only",
        |it, _| Ok(flag(it.settings().query_only)),
        set_query_only,
        Reply::Nothing,
    ),
    PragmaSpec::single(SECURE_DELETE, Handler::Inspect(secure_delete)),
    setting(
        "temp_store",
        |it, _| Ok(count(it.settings().temp_store as u8)),
        set_temp_store,
        Reply::Nothing,
    ),
];

const JOURNAL_MODE: &str = "journal_mode";
const LOCKING_MODE: &str = "locking_mode";
const SECURE_DELETE: &str = "secure_delete";

const fn setting(name: &'static str, get: Getter, set: Setter, reply: Reply) -> PragmaSpec {
    PragmaSpec::single(name, Handler::Setting { get, set, reply })
}

/// Without the name of a database, it sets all.
fn journal_mode(session: &mut Session, call: PragmaCall<'_>) -> Result<PragmaRows> {
    let argument = call.argument.map(|text| Argument::new(session, JOURNAL_MODE, text));
    if let Some(mode) =
        argument.and_then(|it| it.one_of(JournalMode::ALL.map(|it| (it.name(), it))))
    {
        for database in session.schema().databases_among(call.database) {
            session.set_journal_mode(database, mode)?;
        }
    }
    let mode = session.journal_mode(call.database.unwrap_or(DatabaseId::MAIN))?;
    Ok(vec![vec![mode.name().into()]])
}

/// Without the name of a database, it sets all, and those that are attached later.
fn locking_mode(session: &mut Session, call: PragmaCall<'_>) -> Result<PragmaRows> {
    let argument = call.argument.map(|text| Argument::new(session, LOCKING_MODE, text));
    if let Some(on) = argument.and_then(|it| it.one_of([("normal", false), ("exclusive", true)])) {
        for database in session.schema().databases_among(call.database).filter(|it| !it.is_temp()) {
            session.set_exclusive(database, on)?;
        }
        if call.database.is_none() {
            session.change_settings(|settings| settings.attaches_exclusively = on);
        }
    }
    let database = call.database.unwrap_or(DatabaseId::MAIN);
    let is_exclusive = database.is_temp() || session.is_exclusive(database)?;
    Ok(vec![vec![if is_exclusive { "exclusive" } else { "normal" }.into()]])
}

fn max_page_count(session: &mut Session, database: DatabaseId) -> Result<Value> {
    Ok(count(session.database_settings(database).max_page_count.unwrap_or(NO_PAGE_LIMIT)))
}

/// The limit is never set below the present size.
fn set_max_page_count(session: &mut Session, database: DatabaseId, it: Argument<'_>) -> Result<()> {
    let Ok(wanted @ 1..) = it.integer() else { return Ok(()) };
    let store = session.store(database)?;
    let present = store.pages()?.total.max(store.pages_needed()?);
    let limit = Some(wanted.unsigned_abs().max(present)).filter(|&limit| limit < NO_PAGE_LIMIT);
    session.database_settings_mut(database).max_page_count = limit;
    session.configure_stores();
    Ok(())
}

fn set_query_only(session: &mut Session, _: DatabaseId, it: Argument<'_>) -> Result<()> {
    let on = it.boolean()?;
    session.change_settings(|settings| settings.query_only = on);
    session.configure_stores();
    Ok(())
}

/// Without the name of a database, it sets all.
fn secure_delete(session: &mut Session, call: PragmaCall<'_>) -> Result<PragmaRows> {
    if let Some(it) = call.argument.map(|text| Argument::new(session, SECURE_DELETE, text)) {
        let mode = match it.one_of([("fast", SecureDelete::Fast)]) {
            Some(mode) => mode,
            None if it.boolean()? => SecureDelete::On,
            None => SecureDelete::Off,
        };
        if mode != SecureDelete::Off {
            session
                .schema()
                .databases_among(call.database)
                .try_for_each(|it| session.check_erasable(it))?;
        }
        for database in session.schema().databases_among(call.database) {
            session.database_settings_mut(database).secure_delete = mode;
        }
        session.configure_stores();
    }
    let database = call.database.unwrap_or(DatabaseId::MAIN);
    Ok(vec![vec![count(session.database_settings(database).secure_delete as u8)]])
}

/// Unlike SQLite's, it keeps the temporary tables. A file that exists stays where it is.
fn set_temp_store(session: &mut Session, _: DatabaseId, it: Argument<'_>) -> Result<()> {
    use TempStore::{File, Memory};
    let place = it.one_of([("file", File), ("1", File), ("memory", Memory), ("2", Memory)]);
    session.change_settings(|settings| settings.temp_store = place.unwrap_or(TempStore::Default));
    session.configure_stores();
    Ok(())
}
