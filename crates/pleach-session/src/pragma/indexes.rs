//! The PRAGMAs that describe indexes.
//!
//! SQLite counts the key of a `WITHOUT ROWID` table among its indexes, so these do too.

use pleach_access::Result;
use pleach_catalog::{Index, IndexOrigin, Object, Position, Table, TableKey, automatic_index_name};
use pleach_runtime::host::Names;
use pleach_sql::ast::ConflictAction;
use pleach_value::key::KeyOrder;
use pleach_value::{Collation, Value};

use super::describe::subject;
use super::{Handler, PragmaCall, PragmaRows, PragmaSpec, count, flag};

/// The values of `cid` for what is not a column.
const ROWID: i64 = -1;
const EXPRESSION: i64 = -2;

const PLAIN: KeyOrder = KeyOrder { collation: Collation::Binary, descending: false };

pub(super) const PRAGMAS: &[PragmaSpec] = &[
    PragmaSpec::table("index_info", &["seqno", "cid", "name"], Handler::Describe(index_info)),
    PragmaSpec::table(
        "index_list",
        &["seq", "name", "unique", "origin", "partial"],
        Handler::Describe(index_list),
    ),
    PragmaSpec::table(
        "index_xinfo",
        &["seqno", "cid", "name", "desc", "coll", "key"],
        Handler::Describe(index_xinfo),
    ),
];

/// A column of an index, or with no position an expression.
type ListedColumn = (Option<Position>, KeyOrder);

/// Newest first, except that those which replace on conflict come last.
fn index_list(names: Names<'_>, call: PragmaCall<'_>) -> Result<PragmaRows> {
    let Some(object) = subject(names, call) else { return Ok(Vec::new()) };
    let Some(table) = names.schema.indexed_table(object) else { return Ok(Vec::new()) };
    let mut listed: Vec<_> = (table.indexes.iter())
        .map(|it| (it.name.clone(), it.unique, it.origin, it.filter.is_some(), it.on_conflict))
        .collect();
    if let Some(ordinal) = table.key_ordinal.filter(|_| matches!(object, Object::Table(_))) {
        let name = automatic_index_name(&table.name, ordinal);
        listed.insert(ordinal, (name, true, IndexOrigin::PrimaryKey, false, table.on_key_conflict));
    }
    listed.reverse();
    listed.sort_by_key(|(.., on_conflict)| *on_conflict == Some(ConflictAction::Replace));
    let rows = listed.into_iter().enumerate().map(|(place, (name, unique, origin, partial, _))| {
        let origin = match origin {
            IndexOrigin::CreateIndex => "c",
            IndexOrigin::UniqueConstraint => "u",
            IndexOrigin::PrimaryKey => "pk",
        };
        vec![count(place), name.into(), flag(unique), origin.into(), flag(partial)]
    });
    Ok(rows.collect())
}

fn index_info(names: Names<'_>, call: PragmaCall<'_>) -> Result<PragmaRows> {
    let mut rows = index_xinfo(names, call)?;
    rows.retain(|row| row.last() == Some(&flag(true)));
    rows.iter_mut().for_each(|row| row.truncate(3));
    Ok(rows)
}

fn index_xinfo(names: Names<'_>, call: PragmaCall<'_>) -> Result<PragmaRows> {
    let Some(name) = call.argument else { return Ok(Vec::new()) };
    if let Some((table, index)) = names.schema.index(call.database, name) {
        return Ok(secondary_parts(table, index));
    }
    let Some(table) = table_keyed_by(names, call, name) else { return Ok(Vec::new()) };
    let key = key_parts(table);
    let others = table.positions().filter(|it| table[*it].field.is_some());
    let others = others.filter(|it| key.iter().all(|(part, _)| *part != Some(*it)));
    let others: Vec<_> = others.map(|position| (Some(position), PLAIN)).collect();
    Ok(part_rows(table, &key, &others))
}

/// The `WITHOUT ROWID` table that has this name, or whose key has.
fn table_keyed_by<'s>(names: Names<'s>, call: PragmaCall<'_>, name: &str) -> Option<&'s Table> {
    let is_named = |table: &Table| {
        let key_name = table.key_ordinal.map(|ordinal| automatic_index_name(&table.name, ordinal));
        key_name.is_some_and(|it| [&it, &table.name].iter().any(|it| it.eq_ignore_ascii_case(name)))
    };
    // The key is called `sqlite_autoindex_TABLE_N`.
    let keyed = name.splitn(3, '_').nth(2).and_then(|rest| Some(rest.rsplit_once('_')?.0));
    let tables = names.schema.search_order(call.database).flat_map(|database| {
        [name].into_iter().chain(keyed).filter_map(move |it| names.schema.table(Some(database), it))
    });
    tables.map(|table| &**table).find(|table| is_named(table))
}

fn key_parts(table: &Table) -> Vec<ListedColumn> {
    match &table.key {
        TableKey::Rowid { .. } => Vec::new(),
        TableKey::Columns(key) => key.iter().map(|&(it, order)| (Some(it), order)).collect(),
    }
}

fn secondary_parts(table: &Table, index: &Index) -> PragmaRows {
    let key: Vec<ListedColumn> =
        index.parts.iter().map(|part| (part.column(), part.order)).collect();
    let repeats = |row_key: &ListedColumn| {
        key.iter().any(|part| (part.0, part.1.collation) == (row_key.0, row_key.1.collation))
    };
    let mut others: Vec<_> = index.include.iter().map(|it| (Some(*it), PLAIN)).collect();
    others.extend(key_parts(table).into_iter().filter(|part| !repeats(part)));
    let mut rows = part_rows(table, &key, &others);
    if table.has_rowid() {
        rows.push(part_row(rows.len(), (ROWID.into(), Value::Null), PLAIN, false));
    }
    rows
}

fn part_rows(table: &Table, key: &[ListedColumn], others: &[ListedColumn]) -> PragmaRows {
    let rows = key.iter().chain(others).enumerate().map(|(place, &(position, order))| {
        let column = match position {
            Some(position) => (count(position.0), table[position].name.as_str().into()),
            None => (EXPRESSION.into(), Value::Null),
        };
        part_row(place, column, order, place < key.len())
    });
    rows.collect()
}

fn part_row(place: usize, (id, name): (Value, Value), order: KeyOrder, is_key: bool) -> Vec<Value> {
    let collation = order.collation.name().as_ref().into();
    vec![count(place), id, name, flag(order.descending), collation, flag(is_key)]
}
