//! One use of a table in a query, with its indexes bound to that use's columns.

use std::sync::Arc;

use pleach_catalog::{Capabilities, Index, IndexMethod, Position, Table, TreeRef};
use pleach_value::key::KeyOrder;
use pleach_value::{Affinity, Collation};

use super::{ColumnId, ColumnSet, Expr};

#[derive(Clone, Debug)]
pub struct TableUse {
    pub table: Arc<Table>,
    pub alias: String,
    /// By position. The rowid's alias is [`TableUse::key`]; a virtual column is computed above the scan.
    pub columns: Vec<ColumnId>,
    /// The row key: the rowid, or the encoded primary key as a blob.
    pub key: ColumnId,
    /// The table's own tree, then each secondary index that the query may use.
    pub paths: Vec<AccessPath>,
    /// Whether `INDEXED BY` requires the one secondary index in `paths` to be used.
    pub forced: bool,
    /// Whether `NOT INDEXED` forbids any index, even an adaptive one.
    pub is_unindexed: bool,
    /// Further columns of the table's own tree, which spare reading long values.
    pub measured: Vec<MeasuredColumn>,
}

/// A column that holds something that a row says of a stored value, even if that lies elsewhere.
#[derive(Clone, Copy, Debug)]
pub struct MeasuredColumn {
    pub id: ColumnId,
    pub position: Position,
    pub measure: Measure,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    /// Some value of the same storage class.
    Class,
    /// What the functions of these names give.
    Length,
    OctetLength,
}

/// A tree that holds the table's rows, or some columns of them, in some order.
#[derive(Clone, Debug)]
pub struct AccessPath {
    /// None for the table's own tree.
    pub index: Option<Arc<Index>>,
    pub tree: TreeRef,
    /// The whole key: the declared parts, then in a secondary index those of the row key. A hash index
    /// declares one, which is the digest of its columns.
    pub parts: Vec<KeyPart>,
    /// How many of the leading parts were declared.
    pub declared: usize,
    /// Whether the declared parts, when none is NULL, identify a row.
    pub unique: bool,
    /// The conditions of a partial index.
    pub filter: Vec<Expr>,
    /// In the tree of a `WITHOUT ROWID` table, the field of the record that goes with each part.
    pub record_fields: Vec<usize>,
}

#[derive(Clone, Debug)]
pub struct KeyPart {
    pub value: Expr,
    pub affinity: Affinity,
    pub encoding: KeyEncoding,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyEncoding {
    Value(KeyOrder),
    /// The key of a rowid table.
    Rowid,
    /// The rowid that ends an index entry.
    RowidSuffix,
    /// A place along one axis of an R*-tree, whose entries follow no order.
    Coordinate,
}

impl AccessPath {
    /// A table's own tree is searched as a B-tree index is.
    #[inline]
    pub fn method(&self) -> IndexMethod {
        self.index.as_ref().map(|index| index.method).unwrap_or_default()
    }

    #[inline]
    pub fn capabilities(&self) -> &'static Capabilities {
        self.method().capabilities()
    }
}

impl KeyEncoding {
    /// The collation of its texts.
    pub fn collation(self) -> Collation {
        match self {
            KeyEncoding::Value(order) => order.collation,
            _ => Collation::Binary,
        }
    }

    pub fn is_descending(self) -> bool {
        matches!(self, KeyEncoding::Value(order) if order.descending)
    }
}

impl TableUse {
    /// Whether that path is a plain B-tree with an entry for each row, whose key ends in a rowid.
    pub fn lists_rowids(&self, path: usize) -> bool {
        let path = &self.paths[path];
        (self.table.has_rowid() && path.filter.is_empty() && path.capabilities().answers_ranges)
            && path.parts.iter().all(|it| it.encoding.collation().is_built_in())
    }

    /// The path of the table's own tree.
    pub const PRIMARY: usize = 0;

    /// The columns that the table's own tree holds.
    pub fn stored_columns(&self) -> impl Iterator<Item = ColumnId> {
        let stored = self.columns.iter().zip(&self.table.columns);
        stored
            .filter(|(id, column)| column.field.is_some() && **id != self.key)
            .map(|(id, _)| *id)
            .chain([self.key])
            .chain(self.measured.iter().map(|it| it.id))
    }

    pub fn position(&self, column: ColumnId) -> Option<Position> {
        self.columns.iter().position(|it| *it == column).map(Position)
    }

    /// The columns that can be read from a path's entries.
    pub fn covered_by(&self, path: usize) -> ColumnSet {
        let Some(index) = &self.paths[path].index else { return self.stored_columns().collect() };
        let keyed = self.paths[path].parts.iter().filter_map(|part| part.value.as_column());
        let included = index.include.iter().map(|position| self.columns[position.0]);
        keyed.chain(included).chain([self.key]).collect()
    }

    pub fn is_never_null(&self, column: ColumnId) -> bool {
        column == self.key
            || self.position(column).is_some_and(|it| self.table[it].not_null.is_some())
    }
}
