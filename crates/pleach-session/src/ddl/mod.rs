//! Statements that define the schema: `CREATE`, `DROP`, `ALTER TABLE`, `REINDEX` and `ANALYZE`.
//!
//! Each is compiled like any other statement. Compiling makes every check that needs no data and
//! gives a list of [`DdlStep`]s; running takes them in turn, inside the statement's savepoint. A
//! statement with nothing to do, such as `CREATE TABLE IF NOT EXISTS` for a table that does, has no
//! steps and takes no lock.

mod adaptive;
mod alter;
mod concurrent;
mod create;
mod drop;
mod edit;
mod maintain;
mod materialized;
mod mentions;
mod rules;
mod step;
mod virtual_table;

use pleach_catalog::{DatabaseId, Object, Schema, is_reserved_name};
use pleach_sql::ast::{Name, QualifiedName, Statement};
use pleach_value::Value;

pub use concurrent::ConcurrentIndex;

use crate::session::{Session, Settings};
use pleach_access::{Error, Result};
use pleach_plan::bind::Request;
use pleach_runtime::host::{Host, Names, Runtime};
use step::DdlStep;

/// A compiled statement that changes the schema.
#[derive(Default)]
pub struct SchemaChange {
    steps: Vec<(DatabaseId, DdlStep)>,
}

/// What compiling a schema change reads of its connection.
#[derive(Clone, Copy)]
pub struct DdlContext<'s> {
    names: Names<'s>,
    runtime: &'s Runtime,
    settings: &'s Settings,
    /// Whether the transaction has broken a foreign key and not yet repaired it.
    has_deferred_violations: bool,
}

impl DdlContext<'_> {
    pub fn of(session: &Session) -> DdlContext<'_> {
        DdlContext {
            names: session.names(),
            runtime: session.runtime(),
            settings: session.settings(),
            has_deferred_violations: session.has_deferred_violations(),
        }
    }
}

impl SchemaChange {
    pub const NONE: SchemaChange = SchemaChange { steps: Vec::new() };

    pub fn new(context: DdlContext<'_>, statement: &Statement) -> Result<SchemaChange> {
        let (change, names) = (SchemaChange::plan(context, statement)?, context.names);
        change.check_limits(names.schema, statement, &names.rules.limits)?;
        let authority = Request::for_statement(&names).authority;
        let is_allowed = change.is_allowed(names.schema, statement, authority)?;
        Ok(if is_allowed { change } else { SchemaChange::NONE })
    }

    fn plan(context: DdlContext<'_>, statement: &Statement) -> Result<SchemaChange> {
        let (names, schema) = (context.names, context.names.schema);
        match statement {
            Statement::CreateTable(table) => create::table(context, table),
            Statement::CreateVirtualTable(table) => virtual_table::create(names, table),
            Statement::CreateIndex(index) => create::index(names, index),
            Statement::CreateView(view) => create::view(names, view),
            Statement::CreateTrigger(trigger) => create::trigger(names, trigger),
            Statement::Drop(object) => drop::object(names, object),
            Statement::AlterTable(alteration) => alter::table(context, alteration),
            Statement::Reindex(name) => maintain::reindex(schema, name.as_ref()),
            Statement::Analyze(name) => {
                maintain::analyze(schema, name.as_ref(), context.settings.conventions)
            }
            _ => Err(Error::invalid("the statement does not define a schema")),
        }
    }

    /// The database to lock first: the temporary one only if no step writes to another.
    pub fn database(&self) -> Option<DatabaseId> {
        self.steps.iter().map(|(database, _)| *database).min_by_key(|it| (it.is_temp(), *it))
    }

    pub fn run(&mut self, session: &mut Session, parameters: &[Value]) -> Result<()> {
        if !matches!(self.steps[..], [(_, DdlStep::EditTexts(_))]) {
            session.refuse_pending_edits()?;
        }
        self.steps.iter_mut().try_for_each(|(database, it)| it.run(session, *database, parameters))
    }

    /// A line for each step.
    pub fn explain(&self) -> Vec<String> {
        self.steps.iter().map(|(_, step)| step.to_string()).collect()
    }

    fn then(mut self, database: DatabaseId, step: DdlStep) -> SchemaChange {
        self.push(database, step);
        self
    }

    fn push(&mut self, database: DatabaseId, step: DdlStep) {
        self.steps.push((database, step));
    }
}

/// An error that points at a name in the statement.
fn refusal(name: &Name, message: impl Into<String>) -> Error {
    pleach_plan::Error::invalid(message).at(name.span).into()
}

/// What `find` gives in the database that `name` is qualified with, or in any if it is not.
fn look_up<T>(
    schema: &Schema,
    name: &QualifiedName,
    find: impl FnOnce(Option<DatabaseId>, &str) -> Option<T>,
) -> Option<T> {
    match &name.schema {
        Some(qualifier) => find(Some(schema.database_named(&qualifier.text)?), &name.name.text),
        None => find(None, &name.name.text),
    }
}

fn find_object<'s>(schema: &'s Schema, name: &QualifiedName) -> Result<&'s Object> {
    look_up(schema, name, |database, name| schema.object(database, name))
        .ok_or_else(|| no_such_table(schema, name, &name.name))
}

fn no_such_table(schema: &Schema, shown: impl std::fmt::Display, name: &Name) -> Error {
    let known = schema.object_names();
    pleach_plan::Error::no_such("table", shown, known).at(name.span).into()
}

fn refuse_reserved_name(name: &Name) -> Result<()> {
    if is_reserved_name(&name.text) {
        return Err(refusal(name, format!("object name reserved for internal use: {name}")));
    }
    Ok(())
}

/// A name in double quotes, as SQL text.
fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}
