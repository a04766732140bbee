//! The PRAGMAs that list what a connection has, and those that release its cache and its log.

use pleach_access::Result;
use pleach_catalog::DatabaseId;
use pleach_function::{AccumulatorUse, Safety};
use pleach_runtime::host::{Host, Names};
use pleach_value::Value;

use super::{DEFINITIONS, Handler, PragmaCall, PragmaRows, PragmaSpec, count, flag};
use crate::session::Session;

/// The bits of a function's `flags`, as in SQLite.
const DETERMINISTIC: i64 = 0x800;
const DIRECT_ONLY: i64 = 0x8_0000;
const INNOCUOUS: i64 = 0x20_0000;
/// `narg` for a function that takes several numbers of arguments.
const VARIADIC: i64 = -1;

pub(super) const PRAGMAS: &[PragmaSpec] = &[
    PragmaSpec::table("collation_list", &["seq", "name"], Handler::Inventory(collation_list)),
    PragmaSpec::single("compile_options", Handler::Inspect(compile_options)),
    PragmaSpec::table("database_list", &["seq", "name", "file"], Handler::Inspect(database_list)),
    PragmaSpec::table(
        "function_list",
        &["name", "builtin", "type", "enc", "narg", "flags"],
        Handler::Inventory(function_list),
    ),
    PragmaSpec::table("module_list", &["name"], Handler::Inventory(module_list)),
    PragmaSpec::table("pragma_list", &["name"], Handler::Inventory(pragma_list)),
    PragmaSpec::table("shrink_memory", &[], Handler::Command(shrink_memory)),
    PragmaSpec::table(
        "wal_checkpoint",
        &["busy", "log", "checkpointed"],
        Handler::Command(checkpoint),
    ),
];

fn collation_list(names: Names<'_>) -> PragmaRows {
    let collations = names.schema.collations().names().into_iter();
    collations.enumerate().map(|(place, name)| vec![count(place), name.into()]).collect()
}

fn compile_options(session: &mut Session, _: PragmaCall<'_>) -> Result<PragmaRows> {
    let options = session.runtime().environment.compile_options.0.iter();
    Ok(options.map(|option| vec![option.to_string_lossy().into_owned().into()]).collect())
}

fn database_list(session: &mut Session, _: PragmaCall<'_>) -> Result<PragmaRows> {
    let schema = session.schema();
    let open = schema.databases().enumerate().filter(|(_, it)| session.access(*it).is_some());
    let rows = open.map(|(place, database)| {
        let file = session.path(database).map(|path| path.as_os_str().as_encoded_bytes());
        let (name, file) =
            (schema.database_name(database), Value::Text(file.unwrap_or_default().into()));
        vec![count(place), name.into(), file]
    });
    Ok(rows.collect())
}

fn function_list(names: Names<'_>) -> PragmaRows {
    let rows = names.functions.functions().map(|function| {
        let (&least, &most) = (function.arity().start(), function.arity().end());
        let kinds = [(AccumulatorUse::SlidingFrame, "w"), (AccumulatorUse::Group, "a")];
        let serves =
            |usage| function.statistic().is_some() || function.accumulators(usage).is_some();
        let kind = kinds.iter().find(|it| serves(it.0)).map_or("s", |it| it.1);
        let determinism = if function.flags().deterministic { DETERMINISTIC } else { 0 };
        let safety = match function.flags().safety {
            Safety::DirectOnly => DIRECT_ONLY,
            Safety::Ordinary => 0,
            Safety::Innocuous => INNOCUOUS,
        };
        vec![
            function.name().into(),
            flag(function.is_built_in()),
            kind.into(),
            "utf8".into(),
            if least == most { count(least) } else { VARIADIC.into() },
            (determinism | safety).into(),
        ]
    });
    rows.collect()
}

/// With the table functions that are modules in SQLite.
fn module_list(names: Names<'_>) -> PragmaRows {
    let functions = pleach_function::table_functions().iter().map(|table| table.name());
    let functions = functions.filter(|name| names.modules.module(name).is_none());
    functions.chain(names.modules.names()).map(|name| vec![name.into()]).collect()
}

fn pragma_list(_: Names<'_>) -> PragmaRows {
    DEFINITIONS.iter().map(|definition| vec![definition.name.into()]).collect()
}

fn shrink_memory(session: &mut Session, _: PragmaCall<'_>) -> Result<PragmaRows> {
    for database in session.schema().databases().filter(|it| !it.is_temp()) {
        session.store(database)?.empty_cache();
    }
    Ok(Vec::new())
}

/// A checkpoint takes the whole log, so the counts of what is left in it are always zero. Without
/// the name of a database, it is made in all that can be written.
fn checkpoint(session: &mut Session, call: PragmaCall<'_>) -> Result<PragmaRows> {
    let (named, mut is_busy) = (call.database.unwrap_or(DatabaseId::MAIN), false);
    let databases = session.schema().databases_among(call.database);
    for database in databases.filter(|it| *it == named || it.is_attached()) {
        match session.checkpoint(database)? {
            Err(pleach_tree::Error::Busy | pleach_tree::Error::Retained) => is_busy = true,
            Err(pleach_tree::Error::ReadOnly) if database != named => {}
            outcome => outcome?,
        }
    }
    Ok(vec![vec![flag(is_busy), count(0), count(0)]])
}
