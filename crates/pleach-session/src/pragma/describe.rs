//! The PRAGMAs that describe tables and views.

use pleach_access::Result;
use pleach_catalog::{Object, Position, Table, View};
use pleach_plan::bind::{OutputColumn, Request};
use pleach_runtime::host::Names;
use pleach_sql::ast::{Name, ObjectKind, ReferenceAction};
use pleach_value::{Affinity, Value};

use super::{Handler, PragmaCall, PragmaRows, PragmaSpec, count, flag, text_or_null};

/// The values of `hidden`.
const VISIBLE: i64 = 0;
const HIDDEN: i64 = 1;
const VIRTUAL: i64 = 2;
const STORED: i64 = 3;

pub(super) const PRAGMAS: &[PragmaSpec] = &[
    PragmaSpec::table(
        "foreign_key_list",
        &["id", "seq", "table", "from", "to", "on_update", "on_delete", "match"],
        Handler::Describe(foreign_key_list),
    ),
    PragmaSpec::table(
        "table_info",
        &["cid", "name", "type", "notnull", "dflt_value", "pk"],
        Handler::Describe(table_info),
    ),
    PragmaSpec::table(
        "table_list",
        &["schema", "name", "type", "ncol", "wr", "strict"],
        Handler::Describe(table_list),
    ),
    PragmaSpec::table(
        "table_xinfo",
        &["cid", "name", "type", "notnull", "dflt_value", "pk", "hidden"],
        Handler::Describe(table_xinfo),
    ),
];

/// The table or view that a call names.
pub(super) fn subject<'s>(names: Names<'s>, call: PragmaCall<'_>) -> Option<&'s Object> {
    names.schema.object(call.database, call.argument?)
}

/// Leaves out generated columns, and numbers the rest without gaps.
fn table_info(names: Names<'_>, call: PragmaCall<'_>) -> Result<PragmaRows> {
    let mut rows = table_xinfo(names, call)?;
    rows.retain_mut(|row| row.pop() == Some(Value::Integer(VISIBLE)));
    rows.iter_mut().enumerate().for_each(|(number, row)| row[0] = count(number));
    Ok(rows)
}

fn table_xinfo(names: Names<'_>, call: PragmaCall<'_>) -> Result<PragmaRows> {
    match subject(names, call) {
        Some(Object::Table(table)) => Ok(table_columns(table, &[])),
        Some(Object::View(view)) => {
            let columns = view_columns(names, view)?;
            Ok(plain_columns(columns.iter().map(|it| (it.name.as_str(), view_type(it)))))
        }
        object => {
            let table = names.modules.find(object, call.argument.unwrap_or_default())?;
            Ok(table.map_or(Vec::new(), |it| table_columns(&it.table, &it.hidden)))
        }
    }
}

/// The rows for columns without constraints, from the name and the type of each.
fn plain_columns<'c>(columns: impl Iterator<Item = (&'c str, &'c str)>) -> PragmaRows {
    let rows = columns.enumerate().map(|(number, (name, declared))| {
        vec![
            count(number),
            name.into(),
            declared.into(),
            0.into(),
            Value::Null,
            0.into(),
            VISIBLE.into(),
        ]
    });
    rows.collect()
}

fn table_columns(table: &Table, hidden: &[Position]) -> PragmaRows {
    let key = table.primary_key();
    let rows = table.positions().map(|position| {
        let column = &table[position];
        let hidden = match (&column.generated, column.field) {
            _ if hidden.contains(&position) => HIDDEN,
            (None, _) => VISIBLE,
            (Some(_), None) => VIRTUAL,
            (Some(_), Some(_)) => STORED,
        };
        vec![
            count(position.0),
            column.name.as_str().into(),
            column.declared_type.as_deref().unwrap_or_default().into(),
            flag(column.not_null.is_some()),
            text_or_null(column.default.as_ref().map(|default| default.text.as_str())),
            count(key.iter().position(|part| *part == position).map_or(0, |place| place + 1)),
            hidden.into(),
        ]
    });
    rows.collect()
}

fn view_columns(names: Names<'_>, view: &View) -> Result<Vec<OutputColumn>> {
    let name = names.schema.qualified_name(view.database, &view.name);
    Ok(Request::new(&names).object(&name)?.columns)
}

/// The type of the column that it shows, or else one that stands for its affinity.
fn view_type(column: &OutputColumn) -> &str {
    let has_its_affinity = |it: &&str| Some(Affinity::from_declared_type(it)) == column.affinity;
    column.declared_type.as_deref().filter(has_its_affinity).unwrap_or(match column.affinity {
        None => "",
        Some(Affinity::Blob) => "BLOB",
        Some(Affinity::Text) => "TEXT",
        Some(Affinity::Numeric) => "NUM",
        Some(Affinity::Integer) => "INT",
        Some(Affinity::Real) => "REAL",
    })
}

fn table_list(names: Names<'_>, call: PragmaCall<'_>) -> Result<PragmaRows> {
    let mut rows = Vec::new();
    for database in names.schema.databases_among(call.database) {
        let catalog = if database.is_temp() { "sqlite_temp_schema" } else { "sqlite_schema" };
        let entries = names.schema.entries(database);
        let virtual_tables: Vec<_> = names.schema.virtual_tables(database).collect();
        let stored = entries.iter().rev().filter(|it| it.kind != ObjectKind::Trigger);
        let is_wanted = |name: &&str| call.argument.is_none_or(|it| it.eq_ignore_ascii_case(name));
        for name in stored.map(|entry| &*entry.name).chain([catalog]).filter(is_wanted) {
            let (kind, width, without_rowid, strict) =
                match names.schema.object(Some(database), name) {
                    Some(Object::Table(it)) => {
                        let is_shadow = it.stored_view().is_some()
                            || names.modules.is_shadow(name, virtual_tables.iter().copied());
                        (
                            if is_shadow { "shadow" } else { "table" },
                            it.columns.len(),
                            !it.has_rowid(),
                            it.strict,
                        )
                    }
                    Some(Object::Virtual(it)) => match names.modules.connected(it) {
                        Ok(it) => ("virtual", it.table.columns.len(), !it.table.has_rowid(), false),
                        Err(_) => ("virtual", 0, false, false),
                    },
                    Some(Object::View(view)) => {
                        ("view", view_columns(names, view).map_or(0, |it| it.len()), false, false)
                    }
                    None => continue,
                };
            let (schema, name) = (names.schema.database_name(database).into(), name.into());
            rows.push(vec![
                schema,
                name,
                kind.into(),
                count(width),
                flag(without_rowid),
                flag(strict),
            ]);
        }
    }
    Ok(rows)
}

/// The keys are numbered from the last that was declared, as in SQLite.
fn foreign_key_list(names: Names<'_>, call: PragmaCall<'_>) -> Result<PragmaRows> {
    let Some(Object::Table(table)) = subject(names, call) else { return Ok(Vec::new()) };
    let keys = table.foreign_keys.iter().rev().enumerate();
    let rows = keys.flat_map(|(id, key)| {
        let references = &key.references;
        key.columns.iter().enumerate().map(move |(place, &position)| {
            vec![
                count(id),
                count(place),
                references.table.as_str().into(),
                table[position].name.as_str().into(),
                text_or_null(references.columns.get(place).map(Name::as_str)),
                action_name(references.on_update).into(),
                action_name(references.on_delete).into(),
                "NONE".into(),
            ]
        })
    });
    Ok(rows.collect())
}

fn action_name(action: ReferenceAction) -> &'static str {
    match action {
        ReferenceAction::NoAction => "NO ACTION",
        ReferenceAction::Restrict => "RESTRICT",
        ReferenceAction::SetNull => "SET NULL",
        ReferenceAction::SetDefault => "SET DEFAULT",
        ReferenceAction::Cascade => "CASCADE",
    }
}
