//! The pre-update hook, and what it can ask about the row.

use std::ffi::c_int;

use macro_rules_attribute::apply;
use pleach::hooks::{Action, PreUpdateCase};
use pleach::types::ValueRef;

use super::hook::replace_hook;
use crate::boundary::{Bytes, Handle, Out, UserData, export};
use crate::code::Code;
use crate::encoding::Encoding::Utf8;
use crate::object::database::{Database, RowChange, RowImage};
use crate::object::value::Value;

type Callback = extern "C" fn(UserData, Handle<Database>, c_int, Bytes<'_>, Bytes<'_>, i64, i64);

#[apply(export)]
fn sqlite3_preupdate_hook(
    db: Handle<Database>,
    callback: Option<Callback>,
    data: UserData,
) -> UserData {
    let hook = callback.map(|callback| {
        move |action: Action, schema: &str, table: &str, case: &PreUpdateCase<'_>| {
            let (Some(database), Some((change, old_rowid, new_rowid))) = (db.get(), copy_of(case))
            else {
                return;
            };
            let [schema, table] = [schema, table].map(|name| Utf8.terminated(name.as_bytes()));
            let outer = database.row_change.replace(Some(change));
            callback(
                data,
                db,
                action as c_int,
                Bytes::of(&schema),
                Bytes::of(&table),
                old_rowid,
                new_rowid,
            );
            database.row_change.replace(outer);
        }
    });
    replace_hook(db, "preupdate", data, |connection| connection.preupdate_hook(hook))?
}

#[apply(export)]
fn sqlite3_preupdate_old(db: Handle<Database>, column: c_int, value: Out<*const Value>) -> Code {
    give_value(db, column, &value, |change| &change.old)?
}

#[apply(export)]
fn sqlite3_preupdate_new(db: Handle<Database>, column: c_int, value: Out<*const Value>) -> Code {
    give_value(db, column, &value, |change| &change.new)?
}

#[apply(export)]
fn sqlite3_preupdate_count(db: Handle<Database>) -> c_int {
    let db = db.enter()?;
    let change = db.row_change.borrow();
    change.as_ref().and_then(|it| it.old.as_ref().or(it.new.as_ref()))?.len() as c_int
}

#[apply(export)]
fn sqlite3_preupdate_depth(db: Handle<Database>) -> c_int {
    db.enter()?.row_change.borrow().as_ref()?.depth
}

/// A write through a blob's handle does not call the hook.
#[apply(export)]
fn sqlite3_preupdate_blobwrite(_: Handle<Database>) -> c_int {
    -1
}

fn give_value(
    db: Handle<Database>,
    column: c_int,
    value: &Out<*const Value>,
    side: impl FnOnce(&RowChange) -> &Option<RowImage>,
) -> Option<Code> {
    Some(db.enter()?.attempt(|db| {
        let change = db.row_change.borrow();
        let image = change.as_ref().and_then(|it| side(it).as_ref()).ok_or(Code::MISUSE)?;
        value.set(image.get(column as usize).and_then(Option::as_ref).ok_or(Code::RANGE)?);
        Ok(())
    }))
}

/// The change, with the rowids before and after it.
fn copy_of(case: &PreUpdateCase<'_>) -> Option<(RowChange, i64, i64)> {
    let (old, new) = match case {
        PreUpdateCase::Insert(new) => (None, Some(new)),
        PreUpdateCase::Delete(old) => (Some(old), None),
        PreUpdateCase::Update { old_value_accessor: old, new_value_accessor: new } => {
            (Some(old), Some(new))
        }
        PreUpdateCase::Unknown => return None,
    };
    let change = RowChange {
        old: old.map(|row| image(row.get_column_count(), |it| row.get_old_column_value(it))),
        new: new.map(|row| image(row.get_column_count(), |it| row.get_new_column_value(it))),
        depth: old.map(|row| row.get_query_depth()).or(new.map(|row| row.get_query_depth()))?,
    };
    let (before, after) =
        (old.map(|row| row.get_old_row_id()), new.map(|row| row.get_new_row_id()));
    Some((change, before.or(after)?, after.or(before)?))
}

fn image<'a>(count: c_int, value: impl Fn(c_int) -> pleach::Result<ValueRef<'a>>) -> RowImage {
    (0..count).map(|column| Value::of(value(column).ok()?).ok()).collect()
}
