//! The table functions that the session serves: `pragma_NAME`, `pleach_regions`, `pleach_adaptive_indexes` and bound lists.

use std::collections::BTreeMap;
use std::sync::Arc;

use pleach_access::virtual_table::{ConnectedTable, Modules};
use pleach_access::{Error, Result};
use pleach_catalog::{DatabaseId, Schema};
use pleach_function::{Registry, Safety};
use pleach_plan::bind::BindRules;
use pleach_runtime::host::{Host, Names};
use pleach_value::Value;

use super::adaptive::{REGIONS_COLUMNS, REGIONS_TABLE, Regions};
use super::check::FOREIGN_KEY_CHECK;
use super::list::{LIST_FUNCTION, ListItems};
use super::listing::{self, Listing};
use super::snapshots::{SNAPSHOTS_COLUMNS, SNAPSHOTS_TABLE, list_snapshots};
use super::{Describer, Handler, PragmaCall, PragmaRows, PragmaSpec, adaptive_indexes};
use crate::session::Session;

const PREFIX: &str = "pragma_";

/// The values that SQLite gives for the database that an argument names.
const BY_DATABASE: [&str; 9] = [
    "auto_vacuum",
    "cache_size",
    "journal_mode",
    "journal_size_limit",
    "locking_mode",
    "max_page_count",
    "page_count",
    "page_size",
    "synchronous",
];

/// A description that is made for each argument, from the schema as the statement found it.
struct Described {
    schema: Arc<Schema>,
    functions: Registry,
    modules: Modules,
    least_safety: Safety,
    describe: Describer,
}

/// Rows that were made when the statement started.
struct Gathered(PragmaRows);

/// Rows that were made for each open database when the statement started. An argument names one.
struct GatheredByDatabase {
    schema: Arc<Schema>,
    rows: BTreeMap<DatabaseId, PragmaRows>,
}

/// The broken foreign keys. The arguments name one table and its database.
struct Violations(GatheredByDatabase);

pub(crate) fn table_function(name: &str) -> Option<Arc<ConnectedTable>> {
    if name.eq_ignore_ascii_case(LIST_FUNCTION) {
        return Some(listing::table(LIST_FUNCTION, (&["value"], &["list"]), 1, |_| {
            Ok(Box::new(ListItems))
        }));
    }
    if name.eq_ignore_ascii_case(REGIONS_TABLE) {
        return Some(listing::table(REGIONS_TABLE, (REGIONS_COLUMNS, &["arg"]), 0, |session| {
            Ok(Box::new(Regions::of(&Arc::clone(session.schema()), session)?))
        }));
    }
    if name.eq_ignore_ascii_case(adaptive_indexes::TABLE) {
        let signature = (adaptive_indexes::COLUMNS, &[][..]);
        return Some(listing::table(adaptive_indexes::TABLE, signature, 0, |session| {
            Ok(Box::new(Gathered(adaptive_indexes::rows(session)?)))
        }));
    }
    if name.eq_ignore_ascii_case(SNAPSHOTS_TABLE) {
        return Some(listing::table(SNAPSHOTS_TABLE, (SNAPSHOTS_COLUMNS, &[]), 0, |session| {
            Ok(Box::new(Gathered(list_snapshots(session)?)))
        }));
    }
    let definition = definition_of(name)?;
    let parameters: &[&str] = match definition.action {
        // Its own first column is called `schema`.
        Handler::Describe(_) if definition.columns().contains(&"schema") => &["arg"],
        Handler::Describe(_) => &["arg", "schema"],
        _ if definition.name == FOREIGN_KEY_CHECK => &["arg", "schema"],
        _ if BY_DATABASE.contains(&definition.name) => &["schema"],
        _ => &[],
    };
    let (name, signature) = (name.to_ascii_lowercase(), (definition.columns(), parameters));
    Some(listing::table(&name, signature, 0, move |session| gather(session, definition)))
}

fn gather(session: &mut Session, definition: &PragmaSpec) -> Result<Box<dyn Listing>> {
    Ok(match definition.action {
        Handler::Describe(describe) => {
            session.observe_schema()?;
            let (schema, least_safety) =
                (Arc::clone(session.schema()), session.names().least_safety);
            // The arguments come too late for connecting. A table that fails to gives its error then.
            for table in schema.databases().flat_map(|database| schema.virtual_tables(database)) {
                session.connect(table).ok();
            }
            for table in session.runtime().modules.eponyms() {
                session.connect(&table).ok();
            }
            let (functions, modules) =
                (session.runtime().functions.clone(), session.runtime().modules.clone());
            Box::new(Described { schema, functions, modules, least_safety, describe })
        }
        _ if definition.name == FOREIGN_KEY_CHECK => {
            Box::new(Violations(GatheredByDatabase::new(session, definition)?))
        }
        _ if BY_DATABASE.contains(&definition.name) => {
            Box::new(GatheredByDatabase::new(session, definition)?)
        }
        _ => Box::new(Gathered(definition.run(session, PragmaCall::default())?)),
    })
}

fn definition_of(function: &str) -> Option<&'static PragmaSpec> {
    let (prefix, name) = function.split_at_checked(PREFIX.len())?;
    let definition = prefix.eq_ignore_ascii_case(PREFIX).then(|| PragmaSpec::named(name))??;
    (!matches!(definition.action, Handler::Command(_))).then_some(definition)
}

pub(super) fn text_argument(arguments: &[Value], place: usize) -> Option<String> {
    let argument = arguments.get(place).filter(|argument| !argument.is_null())?;
    Some(String::from_utf8_lossy(argument.as_ref().to_text(&mut Vec::new())).into_owned())
}

fn database_argument(
    schema: &Schema,
    arguments: &[Value],
    place: usize,
) -> Result<Option<DatabaseId>> {
    let find = |name: String| {
        schema
            .database_named(&name)
            .ok_or_else(|| Error::invalid(format!("unknown database {name}")))
    };
    text_argument(arguments, place).map(find).transpose()
}

impl Listing for Described {
    fn rows(&self, arguments: &[Value]) -> Result<PragmaRows> {
        let database = database_argument(&self.schema, arguments, 1)?;
        let names = Names {
            schema: &self.schema,
            functions: &self.functions,
            least_safety: self.least_safety,
            rules: &BindRules::LENIENT,
            authorizer: None,
            modules: &self.modules,
            guards_shadows: false,
            points_in_time: &[],
        };
        (self.describe)(
            names,
            PragmaCall { database, argument: text_argument(arguments, 0).as_deref() },
        )
    }
}

impl Listing for Gathered {
    fn rows(&self, _: &[Value]) -> Result<PragmaRows> {
        Ok(self.0.clone())
    }
}

impl GatheredByDatabase {
    fn new(session: &mut Session, definition: &PragmaSpec) -> Result<GatheredByDatabase> {
        let (schema, mut rows) = (Arc::clone(session.schema()), BTreeMap::new());
        for database in schema.databases() {
            if session.access(database).is_some() {
                let call = PragmaCall { database: Some(database), argument: None };
                rows.insert(database, definition.run(session, call)?);
            }
        }
        Ok(GatheredByDatabase { schema, rows })
    }

    fn of(&self, database: Option<DatabaseId>) -> &[Vec<Value>] {
        self.rows.get(&database.unwrap_or(DatabaseId::MAIN)).map_or(&[], Vec::as_slice)
    }
}

impl Listing for GatheredByDatabase {
    fn rows(&self, arguments: &[Value]) -> Result<PragmaRows> {
        Ok(self.of(database_argument(&self.schema, arguments, 0)?).to_vec())
    }
}

impl Listing for Violations {
    fn rows(&self, arguments: &[Value]) -> Result<PragmaRows> {
        let database = database_argument(&self.0.schema, arguments, 1)?;
        let Some(name) = text_argument(arguments, 0) else {
            return Ok(self.0.of(database).to_vec());
        };
        let missing = || Error::invalid(format!("no such table: {name}"));
        let table = self.0.schema.object(database, &name).ok_or_else(missing)?;
        let is_its = |row: &&Vec<Value>| text_argument(row, 0).as_deref() == Some(table.name());
        Ok(self.0.of(Some(table.database())).iter().filter(is_its).cloned().collect())
    }
}
