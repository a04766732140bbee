//! What a program says of the columns of its result.

use std::borrow::Cow;
use std::sync::Arc;

use pleach_catalog::{DatabaseId, Position, Schema, Table};

#[derive(Clone, Debug)]
pub struct ColumnDescription {
    pub name: String,
    /// The declared type, if the column is a table's.
    pub declared_type: Option<String>,
    pub origin: Option<ColumnOrigin>,
}

/// The column of a table that a result comes from, through any views and subqueries.
#[derive(Clone, Debug)]
pub struct ColumnOrigin {
    database: Cow<'static, str>,
    table: Arc<Table>,
    /// None for a rowid that has no alias.
    position: Option<Position>,
}

impl ColumnOrigin {
    pub(super) fn new(schema: &Schema, table: Arc<Table>, position: Option<Position>) -> Self {
        let database = match table.tree.database {
            DatabaseId::MAIN => "main".into(),
            other => schema.database_name(other).to_owned().into(),
        };
        ColumnOrigin { database, table, position }
    }

    pub fn database_name(&self) -> &str {
        &self.database
    }

    pub fn table_name(&self) -> &str {
        &self.table.name
    }

    pub fn column_name(&self) -> &str {
        self.position.map_or("rowid", |position| &self.table[position].name)
    }
}
