//! The rows of a tree whose definition is lost.
//!
//! One pass finds the form of its keys and the number of fields, and a second writes the rows.
//! The columns are `id` for a rowid, or `k0` and up for a key; then `c0` and up for the fields; and
//! last `verified`, which is 0 where a checksum fails. A field that the key repeats is NULL.

use std::convert::Infallible;

use pleach_access::row::record_fields;
use pleach_transaction::salvage::{Condition, Entry, SalvagedTree};
use pleach_tree::TreeId;
use pleach_value::key::{self, KeyOrder};
use pleach_value::{Value, ValueRef};

use crate::script::{Script, rows};
use crate::table;

/// The most columns of a table, less one for the key and one for `verified`.
const MOST_COLUMNS: usize = 1998;

#[derive(Default)]
struct TreeSummary {
    entries: u64,
    /// Only an index has entries without a record.
    is_index: bool,
    /// Whether some key does not have a rowid's length.
    has_other_length: bool,
    /// Whether some key is not a series of ascending columns.
    has_other_form: bool,
    key_columns: usize,
    fields: usize,
}

/// How the keys are shown.
#[derive(Clone, Copy, PartialEq, Eq)]
enum KeyDisplay {
    Rowid,
    Columns(usize),
    Bytes,
}

pub(crate) fn write<E>(
    tree: &SalvagedTree<'_>,
    id: TreeId,
    script: &mut Script<'_, E>,
) -> Result<(), E> {
    let summary = TreeSummary::of(tree);
    if summary.is_index {
        return Ok(());
    }
    let (form, subject) = (summary.key_display(), format!("tree {}", id.0));
    let mut saved = 0;
    if summary.fields > 0 {
        let fields = (0..summary.fields).map(|field| format!("c{field}"));
        let columns = form.names().into_iter().chain(fields).chain(["verified".to_owned()]);
        let place = script.lost_and_found(&id.0.to_string(), &columns.collect::<Vec<_>>())?;
        table::each_row(tree, |entry| {
            let (Some(mut fields), keyed) = (fields_of(entry), form.values(entry.key)) else {
                return Ok(());
            };
            fields.resize(summary.fields, ValueRef::Null);
            fields.push(ValueRef::Integer((entry.condition == Condition::Whole).into()));
            saved += 1;
            script.row(
                &place.insert,
                &keyed.iter().map(Value::as_ref).chain(fields).collect::<Vec<_>>(),
            )
        })?;
        let (rows, name) = (rows(saved), place.name);
        script.losses.push(format!("{subject} has no definition: its {rows} went to {name}"));
    }
    let unreadable = summary.entries.saturating_sub(saved);
    table::account(&subject, tree, unreadable, form == KeyDisplay::Rowid, &mut script.losses);
    Ok(())
}

impl TreeSummary {
    fn of(tree: &SalvagedTree<'_>) -> TreeSummary {
        let mut summary = TreeSummary::default();
        let Ok(vanished) = table::each_row(tree, |entry| {
            summary.entries += 1;
            summary.is_index |= entry.condition == Condition::Whole && entry.value == Some(&[]);
            summary.has_other_length |= key::decode_rowid(entry.key).is_err();
            match key_columns(entry.key) {
                Some(columns) => summary.key_columns = summary.key_columns.max(columns.len()),
                None => summary.has_other_form = true,
            }
            summary.fields = summary.fields.max(fields_of(entry).map_or(0, |fields| fields.len()));
            Ok::<_, Infallible>(())
        });
        summary.entries += vanished;
        summary
    }

    fn key_display(&self) -> KeyDisplay {
        match (self.has_other_form, self.has_other_length) {
            (false, _) if self.key_columns + self.fields <= MOST_COLUMNS => {
                KeyDisplay::Columns(self.key_columns)
            }
            (true, false) => KeyDisplay::Rowid,
            _ => KeyDisplay::Bytes,
        }
    }
}

impl KeyDisplay {
    fn names(self) -> Vec<String> {
        match self {
            KeyDisplay::Rowid => vec!["id".to_owned()],
            KeyDisplay::Columns(count) => (0..count).map(|column| format!("k{column}")).collect(),
            KeyDisplay::Bytes => vec!["k0".to_owned()],
        }
    }

    fn values(self, bytes: &[u8]) -> Vec<Value> {
        match self {
            KeyDisplay::Rowid => vec![key::decode_rowid(bytes).map_or(Value::Null, Value::Integer)],
            KeyDisplay::Columns(count) => {
                let mut columns = key_columns(bytes).unwrap_or_default();
                columns.resize(count, Value::Null);
                columns
            }
            KeyDisplay::Bytes => vec![Value::Blob(bytes.to_vec())],
        }
    }
}

fn key_columns(mut bytes: &[u8]) -> Option<Vec<Value>> {
    let (mut columns, scratch) = (Vec::new(), &mut Vec::new());
    while !bytes.is_empty() {
        let value;
        (value, bytes) = key::decode(bytes, KeyOrder::ASCENDING, scratch).ok()?;
        columns.push(value.to_value());
    }
    Some(columns)
}

fn fields_of(entry: Entry<'_>) -> Option<Vec<ValueRef<'_>>> {
    record_fields(entry.value?).ok().filter(|it| (1..=MOST_COLUMNS).contains(&it.len()))
}
