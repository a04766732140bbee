//! What the file keeps of a table's adaptive indexes: a record with the accounts of each, and the entries of
//! those that have been built, as one partition each. `docs/file-format.md` has the bytes.

use std::sync::Arc;

use parking_lot::MutexGuard;
use pleach_access::Result;
use pleach_transaction::IndexSaver;
use pleach_tree::{Adaptation, Change, Journal, KeySet, PAGE_BYTES, Tree};
use pleach_value::ValueRef;
use pleach_value::row::{self, RowWriter};

use super::accounts::Accounts;
use super::contents::Contents;
use super::entries::EntryShape;
use super::scratch::{EntryWriter, Scratch};
use super::search::{AdaptiveIndex, IndexState};
use super::{Key, MOST_INDEXES};
use crate::index_definition::Definition;

/// The keys of the records start with this byte, and those of the entries with their index's number.
const RECORDS: u8 = 0;

/// The fields of a record that come before the texts of the parts.
const FIXED_FIELDS: usize = 11;

/// A smaller table's indexes are built again in less time than a checkpoint takes.
const FEWEST_ROWS: u64 = 8192;

/// Accounts that have moved by less are not worth a checkpoint.
const WORTH_SAVING_NANOS: f64 = 2e6;

/// Each process that uses a stored index catches up with the rows written since. Once one in so many
/// has been, the index is written anew.
const ONE_SUPERSEDED_IN: u64 = 256;

/// An index that is further behind its table is not stored.
const MOST_ROWS_BEHIND: u64 = 8192;

/// Once one in so many rows has been written, catching up would cost more than building anew.
const ONE_WRITTEN_IN: u64 = 16;

/// The indexes that are stored beside `tree`, as far as they can be read.
pub(super) fn load(tree: &Tree, scratch: &Arc<Scratch>) -> Vec<Arc<AdaptiveIndex>> {
    let (Some(stored), Some(entries)) = (tree.stored_indexes(), tree.index_entries()) else {
        return Vec::new();
    };
    let mut cursor = entries.unobserved_cursor();
    let records = (0..MOST_INDEXES as u8).map_while(|place| {
        cursor.find(&[RECORDS, place]).ok()?.then_some(())?;
        decode(cursor.value().ok()?, stored.version.as_ref(), scratch).map(Arc::new)
    });
    records.collect()
}

fn decode(
    record: &[u8],
    version: Option<&Journal>,
    scratch: &Arc<Scratch>,
) -> Option<AdaptiveIndex> {
    let field = |place| row::field(record, place).ok().flatten();
    let integer = |place| field(place).map(ValueRef::to_integer);
    let nanos = |place| integer(place).map(|it| it.max(0) as f64);
    let text =
        |value| if let ValueRef::Text(text) = value { str::from_utf8(text).ok() } else { None };
    let parts = (FIXED_FIELDS..).map_while(field).map(|it| text(it).map(str::to_owned));
    let definition = Definition { fingerprint: integer(0)?, parts: parts.collect::<Option<_>>()? };
    let accounts = Accounts {
        balance: nanos(1)?,
        scan_nanos: nanos(2)?,
        uses: integer(3)?,
        saved_nanos: nanos(4)?,
        upkeep_nanos: nanos(5)?,
        failures: integer(6)?,
        is_useful: true,
        ..Accounts::default()
    };
    let shape = EntryShape { parts: definition.parts.len(), has_rowid: integer(8)? != 0 };
    let (stored, bytes) = (u8::try_from(integer(7)?).ok().filter(|it| *it != RECORDS), integer(9)?);
    let uncovered =
        if let ValueRef::Blob(key) = field(10)? { Some(Key::from_slice(key)) } else { None };
    let bytes = u64::from(u32::try_from(bytes / PAGE_BYTES as i64).ok()?) * PAGE_BYTES as u64;
    let contents = stored.and(version).map(|version| Contents {
        stored,
        uncovered,
        bytes,
        ..Contents::new(shape, version.clone())
    });
    Some(AdaptiveIndex::new(definition.into(), scratch).holding(accounts, contents))
}

fn encode(
    definition: &Definition,
    IndexState { accounts, contents, .. }: &IndexState,
) -> Result<Vec<u8>> {
    let contents = contents.as_ref();
    let integers: [i64; FIXED_FIELDS - 1] = [
        definition.fingerprint,
        accounts.balance as i64,
        accounts.scan_nanos as i64,
        accounts.uses,
        accounts.saved_nanos as i64,
        accounts.upkeep_nanos as i64,
        accounts.failures,
        contents.and_then(|it| it.stored).unwrap_or(RECORDS).into(),
        contents.is_some_and(|it| it.shape.has_rowid).into(),
        contents.map_or(0, |it| it.bytes.next_multiple_of(PAGE_BYTES as u64) as i64),
    ];
    let uncovered =
        contents.and_then(|it| it.uncovered.as_deref()).map_or(ValueRef::Null, ValueRef::Blob);
    let parts = definition.parts.iter().map(|part| ValueRef::Text(part.as_bytes()));
    let mut record = Vec::new();
    RowWriter::new().write(
        integers.map(ValueRef::Integer).into_iter().chain([uncovered]).chain(parts),
        &mut record,
    )?;
    Ok(record)
}

/// Removes the indexes of a table that has been written too much since they were stored.
pub(super) fn remove_if_outdated(saver: &mut IndexSaver<'_>, tree: &Tree) -> Result<()> {
    let has_entries =
        tree.stored_indexes().is_some_and(|it| it.root.top.entries > MOST_INDEXES as u64);
    if has_entries && !can_catch_up(tree) {
        saver.remove(tree.id())?;
    }
    Ok(())
}

/// Whether the rows that have been written since the indexes were stored are known, and few.
fn can_catch_up(tree: &Tree) -> bool {
    let keys = tree.stored_indexes().and_then(|it| it.keys_until(tree.journal()));
    keys.is_some_and(|it| it.len() <= tree.len() / ONE_WRITTEN_IN)
}

/// Stores what has changed of a table's `indexes`, of which so many were `stored` with entries.
pub(super) fn save(
    saver: &mut IndexSaver<'_>,
    tree: &Tree,
    indexes: &[Arc<AdaptiveIndex>],
    stored: usize,
) -> Result<()> {
    if tree.len() < FEWEST_ROWS && tree.adaptation() != Adaptation::Eager {
        return Ok(saver.remove(tree.id())?);
    }
    let mut states: Vec<_> = indexes.iter().map(|it| it.state.lock()).collect();
    states.iter_mut().filter(|it| it.accounts.uses == 0).for_each(|it| it.contents = None);
    let is_listed = can_catch_up(tree);
    let is_as_stored = |it: &Contents| {
        let has_few_changes =
            it.superseded_rows().is_ok_and(|rows| rows <= tree.len() / ONE_SUPERSEDED_IN);
        is_listed && it.stored.is_some() && it.runs.is_empty() && has_few_changes
    };
    let built = || states.iter().filter_map(|it| it.contents.as_ref());
    let unsaved: f64 = states.iter().map(|it| it.accounts.unsaved_nanos).sum();
    if built().count() != stored || !built().all(is_as_stored) {
        write_entries(saver, tree, &mut states)?;
    } else {
        remove_if_outdated(saver, tree)?;
        if unsaved < WORTH_SAVING_NANOS {
            return Ok(());
        }
    }
    write_records(saver, tree, indexes, &states)
}

/// Writes a new edition, with the entries of as many indexes as there is room for.
fn write_entries(
    saver: &mut IndexSaver<'_>,
    tree: &Tree,
    states: &mut [MutexGuard<'_, IndexState>],
) -> Result<()> {
    saver.remove(tree.id())?;
    let (mut behind, mut rows) = (KeySet::default(), tree.unobserved_cursor());
    for (state, number) in states.iter_mut().zip(RECORDS + 1..) {
        let Some(contents) = &mut state.contents else { continue };
        let keys = contents.version.keys_between(tree.journal());
        let has_room = contents.bytes / PAGE_BYTES as u64 <= saver.room();
        let Some(keys) = keys.filter(|it| has_room && it.len() <= MOST_ROWS_BEHIND) else {
            state.contents = None;
            state.accounts.note_failure();
            continue;
        };
        // Nothing of a deleted row is written, since it may have been erased.
        let left_out = contents.covered(&keys);
        for row in &left_out {
            if rows.find(row)? {
                behind.add(row);
            }
        }
        let mut writer = EntryWriter::new(|changes| saver.apply(tree.id(), changes));
        contents.walk(tree)?.all(&left_out, |entry| writer.push(Some(number), entry))?;
        writer.flush()?;
        contents.stored = Some(number);
    }
    if states.iter().any(|it| it.contents.is_some()) {
        let edition = tree.stored_indexes().map_or(0, |it| it.edition).wrapping_add(1);
        saver.finish_edition(tree.id(), edition, behind)?;
    }
    Ok(())
}

fn write_records(
    saver: &mut IndexSaver<'_>,
    tree: &Tree,
    indexes: &[Arc<AdaptiveIndex>],
    states: &[MutexGuard<'_, IndexState>],
) -> Result<()> {
    let has_history = |it: &IndexState| {
        it.contents.is_some() || it.accounts.balance > 0.0 || it.accounts.failures > 0
    };
    let kept = indexes.iter().zip(states).filter(|(_, state)| has_history(state));
    let records =
        kept.map(|(index, state)| encode(&index.definition, state)).collect::<Result<Vec<_>>>()?;
    if records.is_empty() {
        return Ok(saver.remove(tree.id())?);
    }
    let keys: Vec<_> = (0..MOST_INDEXES as u8).map(|place| [RECORDS, place]).collect();
    let changes = keys
        .iter()
        .enumerate()
        .map(|(place, key)| Change::new(key, records.get(place).map(Vec::as_slice)));
    Ok(saver.apply(tree.id(), &changes.collect::<Vec<_>>())?)
}
