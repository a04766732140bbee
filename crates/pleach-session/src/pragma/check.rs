//! The PRAGMAs that look for damage and for broken foreign keys.

use std::sync::Arc;

use pleach_access::Result;
use pleach_catalog::{CATALOG_TREE, DatabaseId, Schema, Table, kind_name};
use pleach_dml::{self as dml, Depth};
use pleach_value::Value;

use super::{Handler, PragmaCall, PragmaRows, PragmaSpec, count};
use crate::session::Session;

/// How many faults are listed unless the argument says otherwise, as in SQLite.
const DEFAULT_FAULTS: usize = 100;

pub(super) const FOREIGN_KEY_CHECK: &str = "foreign_key_check";

pub(super) const PRAGMAS: &[PragmaSpec] = &[
    PragmaSpec::table(
        FOREIGN_KEY_CHECK,
        &["table", "rowid", "parent", "fkid"],
        Handler::Inspect(foreign_key_check),
    ),
    PragmaSpec::single(
        "integrity_check",
        Handler::Inspect(|it, call| check(it, call, Depth::Full)),
    ),
    PragmaSpec::single("quick_check", Handler::Inspect(|it, call| check(it, call, Depth::Quick))),
];

/// The argument is the most faults to list, or the one table to check.
fn check(session: &mut Session, call: PragmaCall<'_>, depth: Depth) -> Result<PragmaRows> {
    let number = call.argument.and_then(|argument| argument.parse::<i64>().ok());
    let most = number.and_then(|it| usize::try_from(it).ok()).filter(|it| *it > 0);
    let most = most.unwrap_or(DEFAULT_FAULTS);
    let call = PragmaCall { argument: call.argument.filter(|_| number.is_none()), ..call };
    if call.argument.is_none() {
        session.check_whole_schema(call.database)?;
    }
    let mut faults = Vec::new();
    let databases = session.schema().databases_among(call.database);
    for database in databases.filter(|_| call.argument.is_none()) {
        if session.access(database).is_some() {
            let found = session.verify(database)?.into_iter();
            faults.extend(found.map(|fault| name_tree(session.schema(), database, fault)));
        }
    }
    for table in tables(session.schema(), call)? {
        if faults.len() >= most {
            break;
        }
        match dml::check_table(session, &table, depth, &mut faults) {
            Err(error) if error.is_damage() => {
                faults.push(format!("table {}: {error}", table.name))
            }
            checked => checked?,
        }
    }
    let schema = Arc::clone(session.schema());
    for table in schema.databases_among(call.database).flat_map(|it| schema.virtual_tables(it)) {
        if call.argument.is_none_or(|name| name.eq_ignore_ascii_case(&table.name)) {
            match session.check_virtual_table(table, matches!(depth, Depth::Quick)) {
                Err(error) if error.is_damage() => {
                    faults.push(format!("table {}: {error}", table.name))
                }
                found => faults.extend(found?),
            }
        }
    }
    for view in schema.databases_among(call.database).flat_map(|it| schema.materialized_views(it)) {
        let is_named = call.argument.is_none_or(|name| name.eq_ignore_ascii_case(&view.name));
        if is_named && depth == Depth::Full && faults.len() < most {
            match dml::check_view(session, view, &mut faults) {
                Err(error) if error.is_damage() => {
                    faults.push(format!("materialized view {}: {error}", view.name))
                }
                checked => checked?,
            }
        }
    }
    faults.truncate(most);
    if faults.is_empty() {
        faults.push("ok".to_owned());
    }
    Ok(faults.into_iter().map(|fault| vec![fault.into()]).collect())
}

/// Puts the name of a table or index in the place of its tree's number.
fn name_tree(schema: &Schema, database: DatabaseId, fault: String) -> String {
    let named = || {
        let (number, rest) = fault.strip_prefix("tree ")?.split_once(':')?;
        let number = number.parse().ok()?;
        if number == CATALOG_TREE {
            return Some(format!("sqlite_schema:{rest}"));
        }
        let entry = schema.entries(database).into_iter().find(|it| it.tree == Some(number))?;
        Some(format!("{} {}:{rest}", kind_name(entry.kind), entry.name))
    };
    named().unwrap_or(fault)
}

fn foreign_key_check(session: &mut Session, call: PragmaCall<'_>) -> Result<PragmaRows> {
    let only_main = call.argument.is_none().then_some(DatabaseId::MAIN);
    let call = PragmaCall { database: call.database.or(only_main), ..call };
    let mut rows = Vec::new();
    for table in tables(session.schema(), call)? {
        for (rowid, key) in dml::foreign_key_violations(session, &table)? {
            rows.push(vec![
                table.name.as_str().into(),
                rowid.map_or(Value::Null, Value::Integer),
                table.foreign_keys[key].references.table.as_str().into(),
                count(table.foreign_keys.len() - 1 - key),
            ]);
        }
    }
    Ok(rows)
}

/// The table that a call names, or else all.
fn tables(schema: &Schema, call: PragmaCall<'_>) -> Result<Vec<Arc<Table>>> {
    let Some(name) = call.argument else {
        let databases = schema.databases_among(call.database);
        return Ok(databases.flat_map(|it| schema.tables(it)).cloned().collect());
    };
    let missing = || pleach_plan::Error::no_such("table", name, schema.object_names());
    let object = schema.object(call.database, name).ok_or_else(missing)?;
    let stored = object.as_materialized_view().into_iter().flat_map(|it| schema.storage_tables(it));
    Ok(stored.chain(object.as_table()).cloned().collect())
}
