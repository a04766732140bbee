//! PRAGMAs, as statements and as table functions such as `pragma_table_info('t')`.
//!
//! Each is one `PragmaSpec` in the table of its family. A PRAGMA takes effect when it is run, not
//! when it is compiled, and one that is in no table is refused, except under SQLite's conventions.

mod adaptive;
mod adaptive_indexes;
mod argument;
mod check;
mod describe;
mod function;
mod ignored;
mod indexes;
mod inventory;
mod layout;
pub mod list;
mod listing;
mod setting;
mod snapshots;
mod storage;

use std::sync::LazyLock;

use pleach_catalog::DatabaseId;
use pleach_plan::Technique;
use pleach_sql::ast;
use pleach_value::Value;

pub(crate) use function::table_function;

use crate::session::{Conventions, Meta, Session};
use argument::Argument;
use pleach_access::{Error, Result};
use pleach_runtime::host::{Host, Names};

type PragmaRows = Vec<Vec<Value>>;

static DEFINITIONS: LazyLock<Vec<PragmaSpec>> = LazyLock::new(|| {
    let families = [
        adaptive::PRAGMAS,
        check::PRAGMAS,
        describe::PRAGMAS,
        ignored::PRAGMAS,
        indexes::PRAGMAS,
        inventory::PRAGMAS,
        layout::PRAGMAS,
        setting::PRAGMAS,
        snapshots::PRAGMAS,
        storage::PRAGMAS,
    ];
    let switches = Technique::ALL.map(|(it, name)| PragmaSpec::single(name, Handler::Switch(it)));
    let mut all: Vec<_> = families.into_iter().flatten().copied().chain(switches).collect();
    all.sort_by_key(|definition| definition.name);
    all
});

#[derive(Clone, Copy)]
struct PragmaSpec {
    name: &'static str,
    /// None for one column that is called as the PRAGMA is.
    columns: Option<&'static [&'static str]>,
    action: Handler,
}

#[derive(Clone, Copy)]
enum Handler {
    /// A value of the connection or a database.
    Setting { get: Getter, set: Setter, reply: Reply },
    /// The switch of a technique.
    Switch(Technique),
    /// An integer in the file, which changes with the transaction.
    Stored(Meta),
    /// A value that cannot be set.
    Fact(Getter),
    /// Rows about the object that the argument names.
    Describe(Describer),
    /// Rows about the collations, functions or PRAGMAs that there are.
    Inventory(fn(Names<'_>) -> PragmaRows),
    /// Rows about the connection or its data.
    Inspect(fn(&mut Session, PragmaCall<'_>) -> Result<PragmaRows>),
    /// An action, such as a checkpoint. It is not available as a table function.
    Command(fn(&mut Session, PragmaCall<'_>) -> Result<PragmaRows>),
}

type Getter = fn(&mut Session, DatabaseId) -> Result<Value>;
type Setter = fn(&mut Session, DatabaseId, Argument<'_>) -> Result<()>;
type Describer = fn(Names<'_>, PragmaCall<'_>) -> Result<PragmaRows>;

/// What the PRAGMA returns when it sets a value.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reply {
    Nothing,
    NewValue,
}

/// The database and the argument that a PRAGMA was given.
#[derive(Clone, Copy, Default)]
struct PragmaCall<'a> {
    database: Option<DatabaseId>,
    argument: Option<&'a str>,
}

/// A compiled `PRAGMA` statement.
pub struct CompiledPragma {
    definition: &'static PragmaSpec,
    database: Option<DatabaseId>,
    argument: Option<String>,
}

impl CompiledPragma {
    pub fn new(session: &Session, pragma: &ast::Pragma) -> Result<CompiledPragma> {
        let name = &pragma.name.name;
        let definition = match PragmaSpec::named(&name.text) {
            None if session.settings().conventions == Conventions::Sqlite => {
                Some(ignored::unknown(&name.text)?)
            }
            known => known,
        };
        let definition = definition.ok_or_else(|| {
            let known = DEFINITIONS.iter().map(|definition| definition.name);
            pleach_plan::Error::no_such("pragma", name, known).at(name.span)
        })?;
        let database = session.schema().resolve_database(pragma.name.schema.as_ref())?;
        Ok(CompiledPragma { definition, database, argument: pragma.value.clone() })
    }

    pub fn columns(&self) -> &'static [&'static str] {
        match self.definition.action {
            Handler::Setting { reply: Reply::Nothing, .. }
            | Handler::Switch(_)
            | Handler::Stored(_)
                if self.argument.is_some() =>
            {
                &[]
            }
            _ => self.definition.columns(),
        }
    }

    /// The database that it changes.
    pub fn writes(&self) -> Option<DatabaseId> {
        let argument = self.argument.as_deref()?;
        let is_stored = matches!(self.definition.action, Handler::Stored(_))
            || self.definition.name == layout::TABLE_LAYOUT
                && layout::assignment(argument).is_some();
        is_stored.then(|| self.database.unwrap_or(DatabaseId::MAIN))
    }

    /// Whether it sets a value that SQLite sets as soon as the statement is compiled.
    pub fn is_early_setting(&self) -> bool {
        matches!(self.definition.action, Handler::Setting { .. })
            && self.argument.is_some()
            && !["journal_mode", "max_page_count", "schema_version"].contains(&self.definition.name)
    }

    pub fn run(&self, session: &mut Session) -> Result<Vec<Vec<Value>>> {
        let call = PragmaCall { database: self.database, argument: self.argument.as_deref() };
        let rows = self.definition.run(session, call);
        session.check_schema().and(rows)
    }
}

impl PragmaSpec {
    const fn single(name: &'static str, action: Handler) -> PragmaSpec {
        PragmaSpec { name, columns: None, action }
    }

    const fn table(name: &'static str, columns: &'static [&'static str], action: Handler) -> Self {
        PragmaSpec { name, columns: Some(columns), action }
    }

    fn named(name: &str) -> Option<&'static PragmaSpec> {
        let name = name.to_ascii_lowercase();
        DEFINITIONS.binary_search_by(|it| it.name.cmp(&name)).ok().map(|place| &DEFINITIONS[place])
    }

    fn columns(&'static self) -> &'static [&'static str] {
        self.columns.unwrap_or(std::slice::from_ref(&self.name))
    }

    fn run(&self, session: &mut Session, call: PragmaCall<'_>) -> Result<PragmaRows> {
        let database = call.database.unwrap_or(DatabaseId::MAIN);
        let argument = call.argument.map(|text| Argument::new(session, self.name, text));
        let answer = match (self.action, argument) {
            (Handler::Describe(describe), _) => {
                session.observe_schema()?;
                return session.connecting(|session| describe(session.names(), call));
            }
            (Handler::Inventory(list), _) => return Ok(list(session.names())),
            (Handler::Inspect(run) | Handler::Command(run), _) => return run(session, call),
            (Handler::Setting { get, .. } | Handler::Fact(get), None) => {
                Some(get(session, database)?)
            }
            (Handler::Setting { get, set, reply }, Some(argument)) => {
                set(session, database, argument)?;
                (reply == Reply::NewValue).then(|| get(session, database)).transpose()?
            }
            (Handler::Switch(it), None) => Some(flag(session.runtime().techniques.has(it))),
            (Handler::Switch(technique), Some(argument)) => {
                session.runtime_mut().techniques.set(technique, argument.boolean()?);
                session.expire_programs();
                None
            }
            (Handler::Stored(meta), None) => Some(session.meta(database, meta)?.into()),
            (Handler::Stored(meta), Some(argument)) => {
                let value = argument.small_integer()?.into();
                session.atomically(|it| it.set_meta(database, meta, value))?;
                None
            }
            (Handler::Fact(get), Some(it)) if it.is_lenient => Some(get(session, database)?),
            (Handler::Fact(_), Some(_)) => {
                return Err(Error::invalid(format!("PRAGMA {} cannot be set", self.name)));
            }
        };
        Ok(answer.into_iter().map(|value| vec![value]).collect())
    }
}

fn flag(is_set: bool) -> Value {
    Value::Integer(is_set.into())
}

fn count(count: impl TryInto<i64>) -> Value {
    Value::Integer(count.try_into().unwrap_or(i64::MAX))
}

fn text_or_null(text: Option<&str>) -> Value {
    text.map_or(Value::Null, Value::from)
}
