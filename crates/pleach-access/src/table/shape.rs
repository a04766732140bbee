//! One of a table's trees, and how the keys of its entries are taken apart.

use std::sync::Arc;

use pleach_catalog::{Index, IndexMethod, IndexOrigin, IndexPart, Position, Table, TreeRef};
use pleach_value::key;

use crate::index::AccessMethod;
use crate::{Cause, ConstraintKind, Error, Result};

#[derive(Clone)]
pub struct KeyShape {
    pub table: Arc<Table>,
    /// None for the table's own tree.
    pub index: Option<Arc<Index>>,
    pub tree: TreeRef,
    pub unique: bool,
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

    #[inline]
    pub fn method(&self) -> IndexMethod {
        self.index.as_ref().map(|index| index.method).unwrap_or_default()
    }

    /// Whether equal unique prefixes are duplicates only if the rows turn out to have equal values.
    pub fn needs_recheck(&self) -> bool {
        self.unique && self.method().capabilities().has_collisions()
    }

    /// Whether its changes may wait in small partitions. Its writers must then delete an entry before
    /// they give it a new value. Under an application's collation, equal keys cannot be relied on.
    #[inline]
    pub fn allows_partitions(&self) -> bool {
        let is_built_in =
            |it: &Arc<Index>| it.collated_orders().all(|it| it.collation.is_built_in());
        !self.unique && self.index.as_ref().is_some_and(is_built_in)
    }

    /// The start of `key` that no two entries of a unique tree may share, or `None` if it has a NULL.
    #[inline]
    pub fn unique_prefix<'k>(&self, key: &'k [u8]) -> Result<Option<&'k [u8]>> {
        self.index.as_ref().map_or(Ok(Some(key)), |index| index.method.unique_prefix(index, key))
    }

    /// Makes `out` the row key, as the table's tree stores it, of the entry `key` of this tree.
    pub fn table_key(&self, key: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let suffix = match &self.index {
            None => key,
            Some(index) => index.method.row_suffix(index, key)?,
        };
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
            let names =
                columns.iter().map(|&it| format!("{}.{}", table.indexed_name(), table[it].name));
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
