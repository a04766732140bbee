//! Tables and their indexes, as the binder and the executor see them.

use std::sync::Arc;

use pleach_sql::ast::{self, ConflictAction};
use pleach_value::key::KeyOrder;
use pleach_value::{Affinity, Collation, Value};

use crate::{DatabaseId, IndexMethod, view_stored_in};

/// The tree that holds `sqlite_schema` in each database.
pub const CATALOG_TREE: u32 = 0;

/// A tree in one of the databases.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct TreeRef {
    pub database: DatabaseId,
    pub id: u32,
}

/// A column's place in its table's definition.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Position(pub usize);

#[derive(Clone, Debug)]
pub struct Table {
    pub name: String,
    pub tree: TreeRef,
    pub columns: Vec<Column>,
    pub key: TableKey,
    /// The secondary indexes, oldest first.
    pub indexes: Vec<Arc<Index>>,
    pub checks: Vec<Check>,
    pub foreign_keys: Vec<ForeignKey>,
    /// The `ON CONFLICT` clause of [`Table::key`].
    pub on_key_conflict: Option<ConflictAction>,
    /// Where the key of a `WITHOUT ROWID` table is numbered among the automatic indexes, from 0.
    pub key_ordinal: Option<usize>,
    pub autoincrement: bool,
    pub strict: bool,
}

/// What the table's own tree is ordered by.
#[derive(Clone, Debug)]
pub enum TableKey {
    /// The alias is the `INTEGER PRIMARY KEY` column.
    Rowid { alias: Option<Position> },
    /// The primary key of a `WITHOUT ROWID` table.
    Columns(Vec<(Position, KeyOrder)>),
}

#[derive(Clone, Debug)]
pub struct Column {
    pub name: String,
    pub declared_type: Option<String>,
    pub affinity: Affinity,
    pub collation: Collation,
    /// Present for a column that refuses NULL, as those of a `WITHOUT ROWID` key do.
    pub not_null: Option<ConflictAction>,
    pub default: Option<ast::SourcedExpr>,
    pub generated: Option<ast::Expr>,
    /// Its place among the fields of a stored row. A virtual generated column has none.
    pub field: Option<usize>,
    /// Its value in rows that were stored before it was added.
    pub value_when_absent: Value,
}

#[derive(Clone, Debug)]
pub struct Check {
    /// The constraint's name, or else its text.
    pub label: String,
    pub condition: ast::Expr,
}

#[derive(Clone, Debug)]
pub struct ForeignKey {
    pub columns: Vec<Position>,
    pub references: ast::ForeignKey,
}

#[derive(Clone, Debug)]
pub struct Index {
    pub name: String,
    pub tree: TreeRef,
    pub method: IndexMethod,
    pub parts: Vec<IndexPart>,
    pub include: Vec<Position>,
    /// The `WHERE` of a partial index.
    pub filter: Option<ast::Expr>,
    pub unique: bool,
    pub on_conflict: Option<ConflictAction>,
    pub origin: IndexOrigin,
}

#[derive(Clone, Debug)]
pub struct IndexPart {
    pub value: Indexed,
    pub order: KeyOrder,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Indexed {
    Column(Position),
    Expr(ast::Expr),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IndexOrigin {
    CreateIndex,
    UniqueConstraint,
    PrimaryKey,
}

#[derive(Clone, Debug)]
pub struct View {
    pub name: String,
    pub database: DatabaseId,
    /// Empty when the query names the columns.
    pub columns: Vec<ast::Name>,
    pub query: ast::Query,
    /// Whether its rows are stored. See [`crate::storage_table_name`].
    pub is_materialized: bool,
}

/// A table whose rows a module serves. Its columns are known only once the module is connected to it.
#[derive(Clone, Debug)]
pub struct VirtualDefinition {
    pub name: String,
    pub database: DatabaseId,
    /// The rowid of its row in `sqlite_schema`. The table that has the name of its module has none.
    pub entry: Option<i64>,
    pub module: String,
    pub arguments: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct Trigger {
    pub name: String,
    pub database: DatabaseId,
    /// Where its table is, which differs only for a temporary trigger.
    pub table_database: DatabaseId,
    pub definition: ast::CreateTrigger,
}

impl Table {
    /// Whether this is `sqlite_schema`, which only DDL may change.
    pub fn is_catalog(&self) -> bool {
        self.tree.id == CATALOG_TREE
    }

    /// The materialized view that it stores a part of, if it does.
    pub fn stored_view(&self) -> Option<&str> {
        view_stored_in(&self.name)
    }

    /// The name that its indexes know it by.
    pub fn indexed_name(&self) -> &str {
        self.stored_view().unwrap_or(&self.name)
    }

    /// The columns of the `PRIMARY KEY`, however it is stored. Empty if none was declared.
    pub fn primary_key(&self) -> Vec<Position> {
        match &self.key {
            TableKey::Rowid { alias: Some(alias) } => vec![*alias],
            TableKey::Columns(key) => key.iter().map(|(position, _)| *position).collect(),
            TableKey::Rowid { alias: None } => {
                let key = self.indexes.iter().filter(|it| it.origin == IndexOrigin::PrimaryKey);
                key.flat_map(|index| &index.parts).filter_map(IndexPart::column).collect()
            }
        }
    }

    /// The key of a `WITHOUT ROWID` table. Any other has no parts.
    pub fn key_parts(&self) -> &[(Position, KeyOrder)] {
        match &self.key {
            TableKey::Rowid { .. } => &[],
            TableKey::Columns(parts) => parts,
        }
    }

    /// Whether the order of its own tree depends on a collation that an application can redefine.
    pub fn has_collated_key(&self) -> bool {
        self.key_parts().iter().any(|(_, order)| order.collation != Collation::Binary)
    }

    pub fn position(&self, name: &str) -> Option<Position> {
        self.columns.iter().position(|column| column.name.eq_ignore_ascii_case(name)).map(Position)
    }

    pub fn positions(&self) -> impl Iterator<Item = Position> + use<> {
        (0..self.columns.len()).map(Position)
    }

    pub fn has_rowid(&self) -> bool {
        matches!(self.key, TableKey::Rowid { .. })
    }

    pub fn rowid_alias(&self) -> Option<Position> {
        match self.key {
            TableKey::Rowid { alias } => alias,
            TableKey::Columns(_) => None,
        }
    }
}

impl VirtualDefinition {
    /// The table that a module has under its own name.
    pub fn eponymous(module: &str) -> VirtualDefinition {
        let (name, module) = (module.to_owned(), module.to_owned());
        VirtualDefinition {
            name,
            database: DatabaseId::MAIN,
            entry: None,
            module,
            arguments: Vec::new(),
        }
    }
}

impl Index {
    /// The order of each part, or of none if its method ignores collations.
    pub fn collated_orders(&self) -> impl Iterator<Item = KeyOrder> + Clone {
        let takes_collation = self.method.capabilities().takes_collation;
        self.parts.iter().map(|part| part.order).filter(move |_| takes_collation)
    }

    /// Whether a collation of one of its parts is a callback.
    pub fn has_callback(&self) -> bool {
        self.collated_orders().any(|order| order.collation.is_callback())
    }
}

impl IndexPart {
    pub fn column(&self) -> Option<Position> {
        match self.value {
            Indexed::Column(position) => Some(position),
            Indexed::Expr(_) => None,
        }
    }
}

impl std::ops::Index<Position> for Table {
    type Output = Column;

    fn index(&self, position: Position) -> &Column {
        &self.columns[position.0]
    }
}

/// Whether `name` means the rowid where no column is so called.
pub fn is_rowid_name(name: &str) -> bool {
    ["rowid", "oid", "_rowid_"].iter().any(|it| it.eq_ignore_ascii_case(name))
}
