//! Inserts, updates and deletes the rows of a full-text table, and runs its commands.
//!
//! A command is an `INSERT` that gives the hidden column of the table's name a value.

use pleach_access::inverted::MergePolicy;
use pleach_access::virtual_table::{ConflictAction, ModuleHost, NewRow, VirtualChange};
use pleach_access::{Cause, Error, Result};
use pleach_value::parse::integer_prefix;
use pleach_value::{Affinity, ValueRef};

use crate::definition::Content;
use crate::error;
use crate::storage::{Document, Storage};

/// How many segments FTS3's `merge=` takes at once, unless it is told.
const FTS3_FANOUT: i64 = 8;

/// Gives what `last_insert_rowid()` is to report.
pub fn apply(
    storage: &Storage,
    host: &mut dyn ModuleHost,
    change: &VirtualChange<'_>,
) -> Result<Option<i64>> {
    let (definition, old) = (&storage.definition, change.old.map(ValueRef::to_integer));
    let may_replace = definition.content == Content::Own || definition.allows_deletes;
    let replaces = change.conflict == ConflictAction::Replace && may_replace;
    match (old, &change.new) {
        (None, None) => Ok(None),
        (Some(_), None)
            if definition.is_fts5()
                && definition.is_contentless()
                && !definition.allows_deletes =>
        {
            Err(Error::invalid(format!(
                "cannot DELETE from contentless fts5 table: {}",
                definition.name
            )))
        }
        (Some(old), None) => delete(storage, host, old).map(|()| None),
        (None, Some(new)) if !new.values[definition.columns.len()].is_null() => {
            let command = if definition.is_fts5() { fts5_command } else { fts3_command };
            command(storage, host, new).map(|()| Some(0))
        }
        (_, Some(new)) if definition.is_fts5() => {
            fts5_write(storage, host, (old, new), replaces).map(Some)
        }
        (_, Some(new)) => fts3_write(storage, host, (old, new), replaces).map(Some),
    }
}

fn delete(storage: &Storage, host: &mut dyn ModuleHost, rowid: i64) -> Result<()> {
    storage.unindex_row(host, rowid, None)?;
    storage.delete_content(host, rowid)
}

/// Writes a row in place of the `old` one, if any. If it fails on a rowid that is taken, it has changed nothing.
fn write(
    storage: &Storage,
    host: &mut dyn ModuleHost,
    (old, new): (Option<i64>, Option<i64>),
    (document, replaces): (Document<'_>, bool),
) -> Result<i64> {
    if let Some(replaced) = new.filter(|_| replaces || old == new) {
        delete(storage, host, replaced)?;
    }
    let rowid = match new {
        _ if storage.stores_content() => storage.insert_content(host, new, document)?,
        Some(rowid) => rowid,
        None => storage.next_rowid(host)?.ok_or(Cause::Mismatch)?,
    };
    if let Some(old) = old.filter(|&old| old != rowid) {
        delete(storage, host, old)?;
    }
    storage.index_row(host, rowid, document).map(|()| rowid)
}

fn fts5_write(
    storage: &Storage,
    host: &mut dyn ModuleHost,
    (old, new): (Option<i64>, &NewRow<'_>),
    replaces: bool,
) -> Result<i64> {
    let (definition, name) = (&storage.definition, &storage.definition.name);
    let document = Document { texts: &new.values[..definition.columns.len()], language: 0 };
    if let Some(rowid) = old.filter(|_| definition.is_contentless()) {
        let mut kept =
            definition.columns.iter().zip(new.is_kept).filter(|it| it.0.is_indexed).map(|it| *it.1);
        if old == new.rowid && kept.clone().all(|it| it) {
            if storage.stores_content() {
                storage.delete_content(host, rowid)?;
                storage.insert_content(host, old, document)?;
            }
            return Ok(rowid);
        }
        if !definition.allows_deletes {
            return Err(Error::invalid(format!("cannot UPDATE contentless fts5 table: {name}")));
        }
        if kept.any(|it| it) {
            return Err(Error::invalid(format!(
                "cannot UPDATE a subset of columns on fts5 contentless-delete table: {name}"
            )));
        }
    }
    write(storage, host, (old, new.rowid), (document, replaces))
}

fn fts3_write(
    storage: &Storage,
    host: &mut dyn ModuleHost,
    (old, new): (Option<i64>, &NewRow<'_>),
    replaces: bool,
) -> Result<i64> {
    let (hidden, is_own) =
        (storage.definition.columns.len(), storage.definition.content == Content::Own);
    let (docid, mut language) =
        (new.values[hidden + 1], new.values[hidden + 2].to_integer() as i32);
    if let Some(old) =
        old.filter(|_| new.is_kept[hidden + 2] && storage.definition.language.is_some())
    {
        language = storage
            .read_content(host, old)?
            .map_or(0, |row| Document::of_row(&row, 0, |it, _| it.language));
    }
    let rowid = match Affinity::Integer.apply(docid, &mut Vec::new()) {
        _ if new.is_kept[hidden + 1] => old,
        ValueRef::Null => new.rowid,
        _ if is_own && old.is_none() && new.rowid.is_some() => return Err(error::misuse()),
        ValueRef::Integer(docid) => Some(docid),
        _ if is_own => return Err(Cause::Mismatch.into()),
        _ => None,
    };
    if language < 0 || rowid.is_none() && !is_own {
        return Err(error::constraint());
    }
    write(
        storage,
        host,
        (old, rowid),
        (Document { texts: &new.values[..hidden], language }, replaces),
    )
}

fn fts5_command(storage: &Storage, host: &mut dyn ModuleHost, row: &NewRow<'_>) -> Result<()> {
    let (definition, hidden) = (&storage.definition, storage.definition.columns.len());
    let (name, value, is_own) =
        (row.values[hidden].spelling(), row.values[hidden + 1], definition.content == Content::Own);
    let refusal = match &name.to_ascii_lowercase()[..] {
        b"delete" if definition.allows_deletes => {
            "'delete' may not be used with a contentless_delete=1 table"
        }
        b"delete-all" if is_own => {
            "'delete-all' may only be used with a contentless or external content fts5 table"
        }
        b"rebuild" if definition.is_contentless() => {
            "'rebuild' may not be used with a contentless fts5 table"
        }
        b"delete" if !is_own => {
            let Some(rowid) = row.rowid else { return Ok(()) };
            storage.unindex_row(
                host,
                rowid,
                Some(Document { texts: &row.values[..hidden], language: 0 }),
            )?;
            return storage.delete_content(host, rowid);
        }
        b"delete-all" => return storage.clear(host),
        b"rebuild" => return storage.rebuild(host, None),
        b"optimize" => return storage.optimize(host),
        b"flush" => return storage.flush(host),
        b"integrity-check" => return check(storage, host, is_own || value.to_integer() != 0),
        b"merge" => {
            let (policy, pages) = (storage.settings(host)?.requested_merges(), value.to_integer());
            return storage.merge(host, policy, pages.unsigned_abs(), pages < 0);
        }
        _ => return storage.change_setting(host, &name, value),
    };
    Err(Error::invalid(refusal))
}

fn fts3_command(storage: &Storage, host: &mut dyn ModuleHost, row: &NewRow<'_>) -> Result<()> {
    let command = row.values[storage.definition.columns.len()].spelling().to_ascii_lowercase();
    match &command[..] {
        b"optimize" => storage.optimize(host),
        b"rebuild" => storage.rebuild(host, None),
        b"integrity-check" => check(storage, host, true),
        b"flush" => storage.flush(host),
        // Merging is always automatic here.
        _ if command.strip_prefix(b"automerge=").is_some_and(|it| !it.is_empty()) => Ok(()),
        _ => {
            let numbers = command
                .strip_prefix(b"merge=")
                .filter(|it| !it.is_empty())
                .ok_or_else(error::misuse)?;
            let numbers = numbers
                .split(|&it| it == b',')
                .map(|it| it.iter().all(u8::is_ascii_digit).then(|| integer_prefix(it)));
            let (pages, fanout) = match numbers.collect::<Vec<_>>()[..] {
                [Some(pages)] => (pages, FTS3_FANOUT),
                [Some(pages), Some(fanout @ 2..)] => (pages, fanout),
                _ => return Err(error::misuse()),
            };
            storage.merge(
                host,
                MergePolicy { fanout: fanout as usize, ..MergePolicy::default() },
                pages as u64,
                false,
            )
        }
    }
}

fn check(storage: &Storage, host: &mut dyn ModuleHost, with_content: bool) -> Result<()> {
    storage
        .check(host, with_content)
        .map_err(|error| if error::is_damage(&error) { error::damage() } else { error })
}
