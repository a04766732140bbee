//! Copies the rows of one table, and reads them back.

use std::ops::ControlFlow;

use pleach::types::ValueRef;
use pleach::{Connection, RowBuffer};

use crate::checksum::Checksum;
use crate::connection::{SqlConnection, SqlError};
use crate::database::Database;
use crate::error::{Error, Result};
use crate::schema::{SchemaObject, quoted, string};

const ROWID_NAMES: [&str; 3] = ["rowid", "_rowid_", "oid"];

/// A table without indexes takes its rows this many batches at a time, which needs no temporary file.
const BATCHES_IN_PART: usize = 16;

/// Called with the number of rows in each batch. An error ends the pass.
pub type Advance<'a> = &'a mut dyn FnMut(usize) -> Result<()>;

/// The columns of a table whose values make up all that it holds.
pub struct TableColumns {
    pub table: String,
    columns: Vec<String>,
    method: LoadMethod,
}

/// How rows go into a table of Pleach's.
#[derive(Clone, Copy, PartialEq)]
enum LoadMethod {
    InParts,
    /// Its constraints have indexes, which are best built from all the rows at once.
    AtOnce,
    /// A virtual table has no bulk path.
    RowByRow,
}

impl TableColumns {
    /// Those of an ordinary table: its rowid if no column holds that, and all columns that are not generated.
    pub fn of_table(source: &Database<'_>, table: &SchemaObject) -> Result<Self, SqlError> {
        let columns = describe(source, &table.name)?;
        let origins = format!("SELECT origin FROM pragma_index_list({})", string(&table.name));
        let origins = source.texts(&origins)?.concat();
        let key_has_index = origins.iter().any(|origin| origin == "pk");
        let has_alias = !key_has_index && columns.iter().any(|column| column.is_in_key);
        let is_free = |name: &&str| !columns.iter().any(|it| it.name.eq_ignore_ascii_case(name));
        let rowid = ROWID_NAMES
            .into_iter()
            .find(is_free)
            .filter(|_| !has_alias && !table.is_without_rowid());
        let has_indexes = origins.iter().any(|origin| origin != "c");
        Ok(Self {
            table: table.name.clone(),
            columns: rowid.map(str::to_owned).into_iter().chain(visible(columns)).collect(),
            method: if has_indexes { LoadMethod::AtOnce } else { LoadMethod::InParts },
        })
    }

    /// Those of a virtual table: the given hidden columns, and all that are visible.
    pub fn of_virtual_table(
        source: &Database<'_>,
        table: &str,
        hidden: &[String],
    ) -> Result<Self, SqlError> {
        let columns = hidden.iter().cloned().chain(visible(describe(source, table)?)).collect();
        Ok(Self { table: table.to_owned(), columns, method: LoadMethod::RowByRow })
    }

    /// Returns the checksum of the rows as the source gave them.
    pub fn copy(
        &self,
        source: &Database<'_>,
        target: &Database<'_>,
        advance: Advance<'_>,
    ) -> Result<Checksum> {
        match target {
            Database::Pleach(connection) if self.method != LoadMethod::RowByRow => {
                self.append(source, connection, advance)
            }
            _ => self.scan(source, |rows| {
                self.insert(&**target, rows).map_err(|error| self.cannot_write(error))?;
                advance(rows.len())
            }),
        }
    }

    /// Fails unless the table has the rows that `expected` sums up.
    pub fn compare(
        &self,
        target: &Database<'_>,
        expected: Checksum,
        advance: Advance<'_>,
    ) -> Result<()> {
        let found = self.scan(target, |rows| advance(rows.len()))?;
        let difference = match found {
            _ if found == expected => return Ok(()),
            Checksum { rows, .. } if rows != expected.rows => {
                format!("it has {rows} rows, and not {}", expected.rows)
            }
            _ => "a value differs, as when a column's type was edited after the value was stored"
                .to_owned(),
        };
        Err(Error::Mismatch { table: self.table.clone(), difference })
    }

    fn scan(
        &self,
        database: &Database<'_>,
        mut receive: impl FnMut(&RowBuffer) -> Result<()>,
    ) -> Result<Checksum> {
        // An index may have the same columns, but would give the rows out of order.
        let sql = format!("SELECT {} FROM {} NOT INDEXED", self.list(), quoted(&self.table));
        let (mut checksum, mut received) = (Checksum::default(), Ok(()));
        let scanned = database.query(&sql, &mut |rows| {
            checksum.add(rows);
            received = receive(rows);
            if received.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        received?;
        scanned.map_err(Error::sql(format!("read the table {}", self.table)))?;
        Ok(checksum)
    }

    fn append(
        &self,
        source: &Database<'_>,
        target: &Connection,
        advance: Advance<'_>,
    ) -> Result<Checksum> {
        let failed = |error: pleach::Error| self.cannot_write(error.into());
        let mut appender =
            target.appender_with_columns(&self.table, &self.columns).map_err(failed)?;
        let mut batches = 0;
        let checksum = self.scan(source, |rows| {
            appender.append_buffer(rows).map_err(failed)?;
            batches += 1;
            if self.method == LoadMethod::InParts && batches % BATCHES_IN_PART == 0 {
                appender.flush().map_err(failed)?;
            }
            advance(rows.len())
        })?;
        appender.finish().map_err(failed)?;
        Ok(checksum)
    }

    /// Not every driver can bind a text that is not UTF-8, so such a text goes as a blob, and is cast.
    fn insert(&self, target: &dyn SqlConnection, rows: &RowBuffer) -> Result<(), SqlError> {
        let is_invalid = |value| matches!(value, ValueRef::Text(it) if str::from_utf8(it).is_err());
        let statement = |marks: &[&str]| {
            let (table, marks) = (quoted(&self.table), marks.join(","));
            format!("INSERT INTO {table}({}) VALUES ({marks})", self.list())
        };
        if !rows.rows().flatten().any(is_invalid) {
            return target.execute_each(&statement(&vec!["?"; self.columns.len()]), rows);
        }
        rows.rows().try_for_each(|row| {
            let bound = |value| match value {
                ValueRef::Text(it) if is_invalid(value) => ("CAST(? AS TEXT)", ValueRef::Blob(it)),
                _ => ("?", value),
            };
            let (marks, values): (Vec<_>, Vec<_>) = row.map(bound).unzip();
            let mut row = RowBuffer::new(values.len());
            row.push(values)?;
            target.execute_each(&statement(&marks), &row)
        })
    }

    fn list(&self) -> String {
        self.columns.iter().map(|name| quoted(name)).collect::<Vec<_>>().join(",")
    }

    fn cannot_write(&self, error: SqlError) -> Error {
        Error::sql(format!("copy the rows of {}", self.table))(error)
    }
}

struct ColumnInfo {
    name: String,
    is_in_key: bool,
    /// It is generated, or a hidden column of a virtual table.
    is_hidden: bool,
}

fn describe(database: &Database<'_>, table: &str) -> Result<Vec<ColumnInfo>, SqlError> {
    let sql = format!("SELECT name, pk, hidden FROM pragma_table_xinfo({})", string(table));
    let rows = database.texts(&sql)?.into_iter().filter_map(|it| <[String; 3]>::try_from(it).ok());
    let column = |[name, key, hidden]: [String; 3]| ColumnInfo {
        name,
        is_in_key: key != "0",
        is_hidden: hidden != "0",
    };
    Ok(rows.map(column).collect())
}

fn visible(columns: Vec<ColumnInfo>) -> impl Iterator<Item = String> {
    columns.into_iter().filter(|column| !column.is_hidden).map(|column| column.name)
}
