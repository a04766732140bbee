//! `CREATE TABLE`, `INDEX`, `VIEW` and `TRIGGER`.

use pleach_access::Result;
use pleach_catalog::{
    DatabaseId, Object, SEQUENCE_TABLE, Schema, TreeRef, View, define_index, define_table,
    is_reserved_name, kind_name,
};
use pleach_exec::query::Query;
use pleach_plan::bind::{OutputColumn, Request, check_index_expressions, check_table_expressions};
use pleach_plan::materialized::type_suffix;
use pleach_runtime::host::Names;
use pleach_sql::ast::{self, Name, ObjectKind, QualifiedName, QueryCore, TableBody, TriggerTiming};
use pleach_sql::quote_name;

use super::mentions::Finder;
use super::{DdlContext, DdlStep, SchemaChange, no_such_table, refusal, refuse_reserved_name};

pub(super) fn table(context: DdlContext<'_>, create: &ast::CreateTable) -> Result<SchemaChange> {
    let (schema, name) = (context.names.schema, &create.name.name);
    let database = place_of(schema, &create.name, create.temporary)?;
    // The dumps of recent SQLite shells say this before they restore the sequences.
    if create.if_not_exists && name.is(SEQUENCE_TABLE) {
        return Ok(with_sequence_table(SchemaChange::default(), schema, database));
    }
    if !is_free(schema, database, name, create.if_not_exists)? {
        return Ok(SchemaChange::default());
    }
    let definition = match &create.body {
        TableBody::Definition(definition) => definition,
        TableBody::Query(query) => return derived_table(context, database, &name.text, query),
    };
    let table =
        define_table(&name.text, database, definition, &|it| schema.collations().require(it))?;
    check_table_expressions(&context.names, &table)?;
    let mut plan = plain_table(database, &name.text, &definition.sql);
    for index in &table.indexes {
        plan.push(database, DdlStep::create(ObjectKind::Index, &index.name, &name.text, None));
    }
    Ok(if table.autoincrement { with_sequence_table(plan, schema, database) } else { plan })
}

/// Creates a table that has no index.
pub(super) fn plain_table(database: DatabaseId, name: &str, sql: &str) -> SchemaChange {
    SchemaChange::default()
        .then(database, DdlStep::create(ObjectKind::Table, name, name, Some(sql)))
}

pub(super) fn index(names: Names<'_>, create: &ast::CreateIndex) -> Result<SchemaChange> {
    let (schema, name) = (names.schema, &create.name.name);
    let named = schema.resolve_database(create.name.schema.as_ref())?;
    // As in SQLite, an index without a qualifier is on a temporary table or on one of the main database.
    let is_on_temp = || schema.object(Some(DatabaseId::TEMP), &create.table.text).is_some();
    let place = named.or_else(|| (!is_on_temp()).then_some(DatabaseId::MAIN));
    let object = owner(schema, place, &create.table)?;
    let table = match object {
        Object::View(view) if let Some(rows) = schema.indexed_table(object) => {
            // Its table has the groups that `HAVING` leaves out too.
            if create.unique
                && matches!(&view.query.first, QueryCore::Select(it) if it.having.is_some())
            {
                return Err(refusal(
                    name,
                    "a materialized view with HAVING cannot have a UNIQUE index",
                ));
            }
            rows
        }
        Object::View(_) => return Err(refusal(&create.table, "views may not be indexed")),
        Object::Virtual(_) => {
            return Err(refusal(&create.table, "virtual tables may not be indexed"));
        }
        Object::Table(table) if is_reserved_name(&table.name) => {
            return Err(refusal(&create.table, format!("table {} may not be indexed", table.name)));
        }
        Object::Table(table) => table,
    };
    let database = table.tree.database;
    if named.is_some_and(|named| named != database) {
        let message = format!("cannot create a TEMP index on non-TEMP table \"{}\"", table.name);
        return Err(refusal(&create.table, message));
    }
    refuse_reserved_name(name)?;
    match schema.entry(database, &name.text).map(|entry| entry.kind) {
        None => {}
        Some(ObjectKind::Index) if create.if_not_exists => return Ok(SchemaChange::default()),
        Some(ObjectKind::Index) => return Err(already_exists(ObjectKind::Index, name)),
        Some(_) => return Err(refusal(name, format!("there is already a table named {name}"))),
    }
    let tree = TreeRef { database, id: table.tree.id };
    let index = define_index(create, table, tree, &|it| schema.collations().require(it))?;
    check_index_expressions(&names, table, &index)?;
    let entry = DdlStep::create_index(&index, table.indexed_name(), &create.sql);
    Ok(SchemaChange::default()
        .then(database, entry)
        .then(database, DdlStep::BuildIndex(index.name)))
}

/// As in SQLite, a view may name tables and columns that do not exist yet.
pub(super) fn view(names: Names<'_>, create: &ast::CreateView) -> Result<SchemaChange> {
    let name = &create.name.name;
    let database = place_of(names.schema, &create.name, create.temporary)?;
    if !is_free(names.schema, database, name, create.if_not_exists)? {
        return Ok(SchemaChange::default());
    }
    let mentions = Finder::new(names, database, None).in_view(&create.query);
    stay_within(names.schema, database, ObjectKind::View, name, &mentions.databases)?;
    let entry = DdlStep::create(ObjectKind::View, &name.text, &name.text, Some(&create.sql));
    let mut change = SchemaChange::default().then(database, entry);
    if create.materialized {
        change.steps.extend(super::materialized::create(names, database, create)?.steps);
    }
    Ok(change)
}

pub(super) fn trigger(names: Names<'_>, create: &ast::CreateTrigger) -> Result<SchemaChange> {
    let (schema, name, table) = (names.schema, &create.name.name, &create.table.name);
    let named = match schema.resolve_database(create.name.schema.as_ref())? {
        Some(_) if create.temporary => {
            return Err(refusal(name, "temporary trigger may not have qualified name"));
        }
        None if create.temporary => Some(DatabaseId::TEMP),
        named => named,
    };
    let found = super::find_object(schema, &create.table);
    let is_on_temp = found.as_ref().is_ok_and(|object| object.database().is_temp());
    let database = named.unwrap_or(if is_on_temp { DatabaseId::TEMP } else { DatabaseId::MAIN });
    stay_within(schema, database, ObjectKind::Trigger, name, create.table.schema.as_slice())?;
    let object = if database.is_temp() { found? } else { owner(schema, Some(database), table)? };
    let mentions = Finder::new(names, database, None).in_trigger(create);
    stay_within(names.schema, database, ObjectKind::Trigger, name, &mentions.databases)?;
    refuse_reserved_name(name)?;
    match schema.trigger_entry(database, &name.text) {
        Some(_) if create.if_not_exists => return Ok(SchemaChange::default()),
        Some(_) => return Err(already_exists(ObjectKind::Trigger, name)),
        None => check_timing(object, create.timing).map_err(|message| refusal(table, message))?,
    }
    let entry = DdlStep::create(ObjectKind::Trigger, &name.text, &table.text, Some(&create.sql));
    Ok(SchemaChange::default().then(database, entry))
}

fn check_timing(object: &Object, timing: TriggerTiming) -> Result<(), String> {
    let (timing, kind) = match (object, timing) {
        _ if is_reserved_name(object.name()) => {
            return Err("cannot create trigger on system table".to_owned());
        }
        (Object::Virtual(_), _) => {
            return Err("cannot create triggers on virtual tables".to_owned());
        }
        (Object::View(view), _) if view.is_materialized => {
            return Err("cannot create triggers on materialized views".to_owned());
        }
        (Object::Table(_), TriggerTiming::InsteadOf) => ("INSTEAD OF", "table"),
        (Object::View(_), TriggerTiming::Before) => ("BEFORE", "view"),
        (Object::View(_), TriggerTiming::After) => ("AFTER", "view"),
        _ => return Ok(()),
    };
    Err(format!("cannot create {timing} trigger on {kind}: {}", object.name()))
}

/// The database that a new table or view goes into.
pub(super) fn place_of(
    schema: &Schema,
    name: &QualifiedName,
    temporary: bool,
) -> Result<DatabaseId> {
    match schema.resolve_database(name.schema.as_ref())? {
        Some(named) if temporary && !named.is_temp() => {
            Err(refusal(&name.name, "temporary table name must be unqualified"))
        }
        None if temporary => Ok(DatabaseId::TEMP),
        named => Ok(named.unwrap_or(DatabaseId::MAIN)),
    }
}

/// Whether a table or view of this name is to be made. False if one exists and that is allowed.
pub(super) fn is_free(
    schema: &Schema,
    database: DatabaseId,
    name: &Name,
    may_exist: bool,
) -> Result<bool> {
    refuse_reserved_name(name)?;
    match schema.entry(database, &name.text).map(|entry| entry.kind) {
        None => Ok(true),
        Some(ObjectKind::Index) => {
            Err(refusal(name, format!("there is already an index named {name}")))
        }
        Some(_) if may_exist => Ok(false),
        Some(kind) => Err(already_exists(kind, name)),
    }
}

fn already_exists(kind: ObjectKind, name: &Name) -> pleach_access::Error {
    refusal(name, format!("{} {name} already exists", kind_name(kind)))
}

/// The table of an index or trigger. Only a temporary object can be on a table of another database.
fn owner<'s>(schema: &'s Schema, named: Option<DatabaseId>, table: &Name) -> Result<&'s Object> {
    let found = schema.object(named.filter(|it| !it.is_temp()), &table.text);
    found.ok_or_else(|| match named.unwrap_or(DatabaseId::MAIN) {
        DatabaseId::TEMP => no_such_table(schema, table, table),
        it => no_such_table(schema, format!("{}.{table}", schema.database_name(it)), table),
    })
}

/// Refuses a stored view or trigger that names another database, since it must mean the same to
/// every connection.
fn stay_within(
    schema: &Schema,
    database: DatabaseId,
    kind: ObjectKind,
    name: &Name,
    named: &[Name],
) -> Result<()> {
    let own = schema.database_name(database);
    match named.iter().find(|other| !database.is_temp() && !other.is(own)) {
        Some(other) => {
            let kind = kind_name(kind);
            let message = format!("{kind} {name} cannot reference objects in database {other}");
            Err(refusal(other, message))
        }
        None => Ok(()),
    }
}

fn with_sequence_table(
    mut plan: SchemaChange,
    schema: &Schema,
    database: DatabaseId,
) -> SchemaChange {
    if schema.entry(database, SEQUENCE_TABLE).is_none() {
        let sql = format!("CREATE TABLE {SEQUENCE_TABLE}(name,seq)");
        plan.steps.extend(plain_table(database, SEQUENCE_TABLE, &sql).steps);
    }
    plan
}

/// SQLite writes a definition on one line while its names come to fewer bytes than this.
const ONE_LINE_BYTES: usize = 50;
/// The bytes that SQLite counts for the type and separator of each column.
const BYTES_PER_COLUMN: usize = 5;

/// `CREATE TABLE ... AS SELECT`: a table whose definition is made from the columns of a query.
fn derived_table(
    context: DdlContext<'_>,
    database: DatabaseId,
    name: &str,
    query: &ast::Query,
) -> Result<SchemaChange> {
    let names = context.names;
    let rows = Request::for_statement(&names).query_with_alternatives(query)?;
    let columns = columns_of(names, query)?;
    let query = Box::new(Query::new(rows, context.runtime));
    let plan = plain_table(database, name, &definition(name, &columns));
    Ok(plan.then(database, DdlStep::Fill { table: name.to_owned(), query }))
}

/// The table's columns are named as those of a view of the query would be.
fn columns_of(names: Names<'_>, query: &ast::Query) -> Result<Vec<OutputColumn>> {
    /// Reserved, so that it hides nothing from the query.
    const VIEW: &str = "sqlite_result";
    let (name, database) = (VIEW.to_owned(), DatabaseId::TEMP);
    let schema = &names.schema.with_view(View {
        name,
        database,
        columns: Vec::new(),
        query: query.clone(),
        is_materialized: false,
    });
    let name = ast::QualifiedName { schema: None, name: ast::Name::new(VIEW) };
    Ok(Request::new(&Names { schema, ..names }).object(&name)?.columns)
}

fn definition(name: &str, columns: &[OutputColumn]) -> String {
    let reckoned = columns.iter().map(|it| super::quoted(&it.name).len() + BYTES_PER_COLUMN);
    let is_short = reckoned.sum::<usize>() + super::quoted(name).len() < ONE_LINE_BYTES;
    let (indent, end) = if is_short { ("", "") } else { ("\n  ", "\n") };
    let column =
        |it: &OutputColumn| format!("{indent}{}{}", quote_name(&it.name), type_suffix(it.affinity));
    let columns: Vec<String> = columns.iter().map(column).collect();
    format!("CREATE TABLE {}({}{end})", quote_name(name), columns.join(","))
}
