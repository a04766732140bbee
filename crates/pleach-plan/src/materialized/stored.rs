//! One of the tables that store a view: its columns, its key and its definition as SQL.

use std::sync::Arc;

use pleach_catalog::{Schema, Table, View, ViewPart, storage_table_name};
use pleach_sql::quote_name;
use pleach_value::key::KeyOrder;
use pleach_value::{Affinity, Collation};

use crate::logical::{Definitions, Expr, Op};
use crate::{Error, Result};

/// It is a `WITHOUT ROWID` table whose key may have NULLs.
#[derive(Clone, Debug)]
pub struct StoredTable {
    pub part: ViewPart,
    pub columns: Vec<StoredColumn>,
    /// The place of each of its columns, with the order.
    pub key: Vec<(usize, KeyOrder)>,
}

#[derive(Clone, Debug)]
pub struct StoredColumn {
    pub name: String,
    /// One that its values have already. Nothing is converted when it is stored.
    pub affinity: Option<Affinity>,
    pub collation: Collation,
    /// In terms of a joined row, or in the table of groups in terms of a group's cells.
    pub value: Expr,
}

impl StoredColumn {
    /// A column that the view does not show, for values like those of `like`.
    pub(super) fn hidden(role: &str, value: Expr, like: &Expr, definitions: &Definitions) -> Self {
        let is_converted = matches!(like.op, Op::Column(_) | Op::Coerce(_) | Op::Cast(_));
        let affinity = is_converted.then(|| definitions.stored_as(like));
        StoredColumn { name: format!("#{role}"), affinity, collation: Collation::Binary, value }
    }
}

impl StoredTable {
    pub(super) fn new(part: ViewPart, columns: Vec<StoredColumn>) -> StoredTable {
        StoredTable { part, columns, key: Vec::new() }
    }

    pub fn place_of(&self, value: &Expr) -> Option<usize> {
        self.columns.iter().position(|column| column.value == *value)
    }

    /// The place of a column with the value of `column`, which is added if there is none.
    pub(super) fn include(&mut self, column: StoredColumn) -> usize {
        self.place_of(&column.value).unwrap_or_else(|| self.add(column))
    }

    /// Adds a column, with its number after its name.
    pub(super) fn add(&mut self, mut column: StoredColumn) -> usize {
        column.name += &(self.columns.len() + 1).to_string();
        while self.columns.iter().any(|other| other.name.eq_ignore_ascii_case(&column.name)) {
            column.name.push('#');
        }
        self.columns.push(column);
        self.columns.len() - 1
    }

    /// Its name and its text in `sqlite_schema`.
    pub fn definition(&self, view: &str) -> (String, String) {
        let collate = |it: Collation| format!(" COLLATE {}", quote_name(&it.name()));
        let column = |it: &StoredColumn| {
            let collation = (it.collation != Collation::Binary).then(|| collate(it.collation));
            format!(
                "{}{}{}",
                quote_name(&it.name),
                type_suffix(it.affinity),
                collation.unwrap_or_default()
            )
        };
        let part = |&(place, order): &(usize, KeyOrder)| {
            let StoredColumn { name, collation, .. } = &self.columns[place];
            let collation = (order.collation != *collation).then(|| collate(order.collation));
            let direction = if order.descending { " DESC" } else { "" };
            format!("{}{}{direction}", quote_name(name), collation.unwrap_or_default())
        };
        let columns = Vec::from_iter(self.columns.iter().map(column)).join(",");
        let key = Vec::from_iter(self.key.iter().map(part)).join(",");
        let name = storage_table_name(view, self.part);
        let sql = format!(
            "CREATE TABLE {}({columns},PRIMARY KEY({key})) WITHOUT ROWID",
            quote_name(&name)
        );
        (name, sql)
    }

    /// The table that the schema has for it, which must be of its shape.
    pub fn find<'s>(&self, view: &View, schema: &'s Schema) -> Result<&'s Arc<Table>> {
        let is_alike = |table: &&Arc<Table>| {
            let key = table.key_parts().iter().map(|&(position, order)| (position.0, order));
            table.columns.len() == self.columns.len()
                && table.columns.iter().all(|column| column.generated.is_none())
                && key.eq(self.key.iter().copied())
        };
        schema.storage_table(view, self.part).filter(is_alike).ok_or_else(|| {
            Error::invalid(format!(
                "materialized view {} is not stored as its query needs",
                view.name
            ))
        })
    }
}

/// The declared type for an affinity. It is `INT` and not `INTEGER`, so that no column is taken for the rowid.
pub fn type_suffix(affinity: Option<Affinity>) -> &'static str {
    match affinity {
        None | Some(Affinity::Blob) => "",
        Some(Affinity::Text) => " TEXT",
        Some(Affinity::Numeric) => " NUM",
        Some(Affinity::Integer) => " INT",
        Some(Affinity::Real) => " REAL",
    }
}
