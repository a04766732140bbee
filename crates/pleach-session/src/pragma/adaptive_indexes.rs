//! The table `pleach_adaptive_indexes`, which lists the indexes that have built themselves.

use std::collections::HashSet;
use std::sync::Arc;

use pleach_access::Result;
use pleach_catalog::{Schema, Table};
use pleach_runtime::adaptive::AdaptiveIndexes;
use pleach_runtime::adaptive::IndexSummary;
use pleach_runtime::host::Host;
use pleach_sql::quote_name;
use pleach_value::Value;

use super::{PragmaRows, count};
use crate::session::Session;

pub(super) const TABLE: &str = "pleach_adaptive_indexes";

pub(super) const COLUMNS: &[&str] = &[
    "schema",
    "tbl_name",
    "parts",
    "coverage",
    "partitions",
    "stored",
    "bytes",
    "uses",
    "saved_ms",
    "upkeep_ms",
    "sql",
];

/// Those of each table come in the order of their parts.
pub(super) fn rows(session: &mut Session) -> Result<PragmaRows> {
    let (schema, mut rows) = (Arc::clone(session.schema()), Vec::new());
    let mut names = HashSet::new();
    for table in schema.databases().flat_map(|database| schema.tables(database)) {
        let tree = session.tree(table.tree)?;
        let indexes = AdaptiveIndexes::of(session.runtime(), table.tree.database);
        let mut summaries = indexes.map(|it| it.list(table, &tree)).unwrap_or_default();
        summaries.sort_by(|one, other| one.definition.parts.cmp(&other.definition.parts));
        rows.extend(summaries.iter().map(|summary| row(&schema, table, summary, &mut names)));
    }
    Ok(rows)
}

/// `names` has those that other rows have suggested, in lower case.
fn row(
    schema: &Schema,
    table: &Table,
    it: &IndexSummary,
    names: &mut HashSet<String>,
) -> Vec<Value> {
    let (database, parts) = (table.tree.database, it.definition.parts.join(", "));
    let qualifier = match database.is_attached() {
        true => format!("{}.", quote_name(schema.database_name(database))),
        false => String::new(),
    };
    let (name, on) = (vacant_name(schema, table, &parts, names), quote_name(&table.name));
    let milliseconds = |nanos: f64| Value::Real((nanos / 1e3).round() / 1e3);
    vec![
        schema.database_name(database).into(),
        table.name.as_str().into(),
        parts.as_str().into(),
        Value::Real((it.share * 1e3).floor() / 1e3),
        count(it.partitions),
        Value::Integer(it.is_stored.into()),
        count(it.bytes),
        Value::Integer(it.uses),
        milliseconds(it.saved_nanos),
        milliseconds(it.upkeep_nanos),
        format!("CREATE INDEX {qualifier}{} ON {on}({parts})", quote_name(&name)).as_str().into(),
    ]
}

/// The table's name and the words of the `parts`, and a number if that is taken.
fn vacant_name(schema: &Schema, table: &Table, parts: &str, names: &mut HashSet<String>) -> String {
    let words =
        parts.split(|it: char| !it.is_alphanumeric() && it != '_').filter(|it| !it.is_empty());
    let stem = words.fold(table.name.clone(), |name, word| format!("{name}_{word}"));
    let database = Some(table.tree.database);
    let is_taken = |name: &str| {
        schema.object(database, name).is_some() || schema.index(database, name).is_some()
    };
    let mut numbered =
        (1..).map(|number| if number == 1 { stem.clone() } else { format!("{stem}_{number}") });
    numbered
        .find(|name| !is_taken(name) && names.insert(name.to_ascii_lowercase()))
        .unwrap_or_default()
}
