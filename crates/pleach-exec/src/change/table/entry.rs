//! What a row has in one tree, and how that differs before and after a change.

use std::sync::Arc;

use pleach_plan::schema::{Index, IndexOrigin, IndexPart, Position, Table, TreeRef};
use pleach_value::key::{self, KeyOrder};

use crate::{Cause, ConstraintKind, Error, Result};

/// The key is empty where the row has no entry.
#[derive(Default)]
pub struct Entry {
    pub key: Vec<u8>,
    pub value: Vec<u8>,
}

#[derive(Default)]
pub struct Delta {
    pub old: Entry,
    pub new: Entry,
}

/// One of a table's trees, and what its keys are made of.
#[derive(Clone)]
pub struct KeyShape {
    table: Arc<Table>,
    /// None for the table's own tree.
    pub index: Option<Arc<Index>>,
    pub tree: TreeRef,
    pub unique: bool,
}

impl Entry {
    #[inline]
    pub fn clear(&mut self) {
        self.key.clear();
        self.value.clear();
    }

    #[inline]
    pub fn exists(&self) -> bool {
        !self.key.is_empty()
    }
}

impl Delta {
    /// The key that leaves the tree.
    #[inline]
    pub fn removed(&self) -> Option<&[u8]> {
        (self.old.exists() && self.old.key != self.new.key).then_some(&self.old.key)
    }

    /// The entry that must be written.
    #[inline]
    pub fn written(&self) -> Option<&Entry> {
        let Delta { old, new } = self;
        (new.exists() && (old.key != new.key || old.value != new.value)).then_some(new)
    }
}

impl KeyShape {
    pub fn new(table: &Arc<Table>, index: Option<&Arc<Index>>) -> KeyShape {
        KeyShape {
            table: Arc::clone(table),
            index: index.cloned(),
            tree: index.map_or(table.tree, |index| index.tree),
            unique: index.is_none_or(|index| index.unique),
        }
    }

    /// The start of `key` that no other entry of a unique tree may share. A NULL in it shares with none.
    #[inline]
    pub fn unique_prefix<'k>(&self, key: &'k [u8]) -> Result<Option<&'k [u8]>> {
        let Some(index) = &self.index else { return Ok(Some(key)) };
        let mut rest = key;
        for part in &index.parts {
            if key::starts_with_null(rest, part.order) {
                return Ok(None);
            }
            rest = key::skip(rest, part.order)?;
        }
        Ok(Some(&key[..key.len() - rest.len()]))
    }

    /// Makes `out` the key, in the table's tree, of the row that has the entry `key` in this one.
    pub fn table_key(&self, key: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let mut orders = self.index.iter().flat_map(|index| &index.parts).map(|part| part.order);
        let suffix = orders.try_fold(key, |rest, order: KeyOrder| key::skip(rest, order))?;
        out.clear();
        if self.index.is_some() && self.table.has_rowid() {
            out.extend(key::rowid(key::decode_rowid_suffix(suffix)?));
        } else {
            out.extend_from_slice(suffix);
        }
        Ok(())
    }

    /// The error for two rows with one key.
    #[cold]
    pub fn duplicate(&self) -> Error {
        let table = &self.table;
        let list = |columns: Vec<Position>| {
            let names = columns.iter().map(|&it| format!("{}.{}", table.name, table[it].name));
            names.collect::<Vec<_>>().join(", ")
        };
        let what = match &self.index {
            Some(index) => match index.parts.iter().map(IndexPart::column).collect() {
                Some(columns) => list(columns),
                None => format!("index '{}'", index.name),
            },
            None if table.has_rowid() && table.rowid_alias().is_none() => {
                format!("{}.rowid", table.name)
            }
            None => list(table.primary_key()),
        };
        let is_primary = self.index.as_ref().is_none_or(|it| it.origin == IndexOrigin::PrimaryKey);
        let kind = if is_primary { ConstraintKind::PrimaryKey } else { ConstraintKind::Unique };
        Cause::Constraint { kind, message: format!("UNIQUE constraint failed: {what}") }.into()
    }
}
