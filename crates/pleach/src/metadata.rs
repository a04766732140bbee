//! Where the columns of a result come from, and how a table declares its columns.

use std::ffi::CString;
use std::sync::Arc;

use pleach_catalog::{Position, Table, is_rowid_name};
use pleach_session::program::{ColumnDescription, ColumnOrigin};

use crate::{Connection, Error, Name, Result, Statement, ffi};

/// A column's declared type and collation, and whether it is `NOT NULL`, part of the primary key,
/// and `AUTOINCREMENT`.
type Declaration = (Option<CString>, Option<CString>, bool, bool, bool);

/// The database, table and column that a result comes from, and then its [`Declaration`].
type Provenance = (CString, CString, CString, Option<CString>, Option<CString>, bool, bool, bool);

/// One column of a statement's result, with the column of a table that it is, if it is one.
#[derive(Clone, Copy, Debug)]
pub struct ColumnMetadata<'stmt>(&'stmt ColumnDescription);

impl<'stmt> ColumnMetadata<'stmt> {
    /// Its name in the result.
    pub fn name(&self) -> &'stmt str {
        &self.0.name
    }

    /// The database of its table.
    pub fn database_name(&self) -> Option<&'stmt str> {
        self.0.origin.as_ref().map(ColumnOrigin::database_name)
    }

    /// Its table, behind any views and subqueries.
    pub fn table_name(&self) -> Option<&'stmt str> {
        self.0.origin.as_ref().map(ColumnOrigin::table_name)
    }

    /// Its name in that table.
    pub fn origin_name(&self) -> Option<&'stmt str> {
        self.0.origin.as_ref().map(ColumnOrigin::column_name)
    }
}

impl Statement<'_> {
    /// The result's columns, with where they come from.
    pub fn columns_with_metadata(
        &self,
    ) -> impl DoubleEndedIterator<Item = ColumnMetadata<'_>> + ExactSizeIterator {
        self.prepared().columns.iter().map(ColumnMetadata)
    }

    /// If the column at this position is a table's: its database, its table and its name there,
    /// followed by what [`Connection::column_metadata`] gives.
    pub fn column_metadata(&self, index: usize) -> Result<Option<Provenance>> {
        let column = self.prepared().columns.get(index);
        let Some(origin) = column.and_then(|it| it.origin.as_ref()) else { return Ok(None) };
        let (database, table, name) =
            (origin.database_name(), origin.table_name(), origin.column_name());
        let (declared_type, collation, not_null, is_key, counts) =
            self.connection.column_metadata(Some(database), table, name)?;
        let (database, table, name) =
            (CString::new(database)?, CString::new(table)?, CString::new(name)?);
        Ok(Some((database, table, name, declared_type, collation, not_null, is_key, counts)))
    }
}

impl Connection {
    /// Whether there is such a table, in that database or in any. A view is no table.
    pub fn table_exists<N: Name>(&self, db_name: Option<N>, table_name: N) -> Result<bool> {
        Ok(self.find_table(db_name, table_name)?.is_some())
    }

    /// Whether there is such a table, with such a column.
    pub fn column_exists<N: Name>(
        &self,
        db_name: Option<N>,
        table_name: N,
        column_name: N,
    ) -> Result<bool> {
        let (table, name) = (self.find_table(db_name, table_name)?, column_name.text()?);
        Ok(table.is_some_and(|table| find_column(&table, name).is_some()))
    }

    /// A column's declared type and collation, and whether it is `NOT NULL`, part of the primary
    /// key, and `AUTOINCREMENT`.
    pub fn column_metadata<N: Name>(
        &self,
        db_name: Option<N>,
        table_name: N,
        column_name: N,
    ) -> Result<Declaration> {
        let (table, name) = (self.find_table(db_name, table_name)?, column_name.text()?);
        let Some((position, table)) = table.and_then(|it| Some((find_column(&it, name)?, it)))
        else {
            let message = format!("no such table column: {}.{name}", table_name.text()?);
            return Err(Error::failure(ffi::SQLITE_ERROR, message));
        };
        let Some(position) = position else {
            return Ok((Some(c"INTEGER".into()), Some(c"BINARY".into()), false, true, false));
        };
        let column = &table[position];
        Ok((
            column.declared_type.as_deref().map(CString::new).transpose()?,
            Some(CString::new(&*column.collation.name())?),
            column.not_null.is_some(),
            table.primary_key().contains(&position),
            table.autoincrement && table.rowid_alias() == Some(position),
        ))
    }

    fn find_table<N: Name>(&self, database: Option<N>, table: N) -> Result<Option<Arc<Table>>> {
        let database = database.as_ref().map(N::text).transpose()?;
        self.session()?.find_table(database, table.text()?).map_err(Error::engine)
    }
}

/// The position of a column, which a rowid without an alias does not have.
fn find_column(table: &Table, name: &str) -> Option<Option<Position>> {
    let rowid = || (table.has_rowid() && is_rowid_name(name)).then(|| table.rowid_alias());
    table.position(name).map(Some).or_else(rowid)
}
