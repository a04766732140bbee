//! Reads the schema through SQL: its objects, and the columns of a table.

use std::io::{self, Write};

use pleach::Connection;
use pleach_files::FileColumn;

use crate::literal;

pub const MAIN: &str = "main";
pub const TEMPORARY: &str = "temp";

/// A table, index, view or trigger.
pub struct DbObject {
    pub kind: String,
    pub name: String,
    /// The table or view that it is on, or else its own name.
    pub table: String,
    /// Absent for the index of a constraint.
    pub sql: Option<String>,
}

impl DbObject {
    pub fn is_internal(&self) -> bool {
        self.name.starts_with("sqlite_")
    }

    /// Whether it is a table that a materialized view makes for itself.
    pub fn stores_view(&self) -> bool {
        self.name.starts_with("sqlite_view_")
    }
}

pub struct DbColumn {
    pub name: String,
    pub declared_type: String,
    pub in_key: bool,
    pub not_null: bool,
    pub generated: bool,
}

/// What a pattern is held against.
#[derive(Clone, Copy)]
pub enum By {
    Name,
    Table,
}

/// The names of the open databases.
pub fn databases(connection: &Connection) -> pleach::Result<Vec<String>> {
    connection.query_map("PRAGMA database_list", [], |row| row.get("name"))?.collect()
}

/// Whether the names of its objects are shown with its own.
pub fn is_attached(database: &str) -> bool {
    ![MAIN, TEMPORARY].contains(&database)
}

/// The objects of a database that are LIKE one of `patterns`, or all of them, oldest first.
pub fn objects(
    connection: &Connection,
    database: &str,
    (by, patterns): (By, &[&str]),
) -> pleach::Result<Vec<DbObject>> {
    let column = match by {
        By::Name => "name",
        By::Table => "tbl_name",
    };
    let tests: Vec<String> =
        (1..=patterns.len()).map(|n| format!("{column} LIKE ?{n} ESCAPE '\\'")).collect();
    let filter =
        if tests.is_empty() { String::new() } else { format!("WHERE {}", tests.join(" OR ")) };
    let database = literal::identifier(database);
    let sql = format!("SELECT type, name, tbl_name, sql FROM {database}.sqlite_schema {filter}");
    let mut statement = connection.prepare(&sql)?;
    let object = |row: &pleach::Row<'_>| {
        Ok(DbObject { kind: row.get(0)?, name: row.get(1)?, table: row.get(2)?, sql: row.get(3)? })
    };
    statement.query_map(pleach::params_from_iter(patterns), object)?.collect()
}

pub fn table_names(connection: &Connection) -> pleach::Result<Vec<String>> {
    names(connection, &[], is_table)
}

/// The columns of a table or view; none if there is no such thing.
pub fn columns(connection: &Connection, table: &str) -> pleach::Result<Vec<DbColumn>> {
    columns_in(connection, None, table)
}

/// As [`columns`], in the database of that name if one is given.
pub fn columns_in(
    connection: &Connection,
    database: Option<&str>,
    table: &str,
) -> pleach::Result<Vec<DbColumn>> {
    let mut statement = connection.prepare("SELECT * FROM pragma_table_xinfo(?1, ?2)")?;
    let column = |row: &pleach::Row<'_>| {
        Ok(DbColumn {
            name: row.get("name")?,
            declared_type: row.get("type")?,
            in_key: row.get::<_, i64>("pk")? != 0,
            not_null: row.get("notnull")?,
            generated: row.get::<_, i64>("hidden")? != 0,
        })
    };
    statement.query_map((table, database), column)?.collect()
}

pub fn is_table(object: &DbObject) -> bool {
    matches!(object.kind.as_str(), "table" | "view") && !object.is_internal()
}

pub fn names(
    connection: &Connection,
    patterns: &[&str],
    wanted: fn(&DbObject) -> bool,
) -> pleach::Result<Vec<String>> {
    let mut names = Vec::new();
    for database in databases(connection)? {
        let prefix = if is_attached(&database) { format!("{database}.") } else { String::new() };
        let found = objects(connection, &database, (By::Table, patterns))?.into_iter();
        names.extend(found.filter(wanted).map(|object| format!("{prefix}{}", object.name)));
    }
    names.sort();
    Ok(names)
}

/// What follows CREATE TABLE, for a table that fits a file.
pub fn definition(table: &str, columns: &[FileColumn]) -> String {
    let column = |column: &FileColumn| {
        format!("{} {}", literal::identifier(&column.name), column.kind.name())
            .trim_end()
            .to_owned()
    };
    format!(
        "{}({})",
        literal::identifier(table),
        Vec::from_iter(columns.iter().map(column)).join(", ")
    )
}

/// Writes a stored statement with its semicolon, which a comment at its end must not swallow.
pub fn write_statement(out: &mut dyn Write, sql: &str) -> io::Result<()> {
    let ending = [";", "\n;", "*/;"]
        .into_iter()
        .find(|ending| pleach::is_complete(&format!("{sql}{ending}")));
    let ending = ending.unwrap_or(";");
    match sql.strip_prefix("CREATE TABLE ").filter(|rest| rest.starts_with(['"', '\''])) {
        // This is how sqlite3 prints a table whose name is in quotes.
        Some(rest) => writeln!(out, "CREATE TABLE IF NOT EXISTS {rest}{ending}"),
        None => writeln!(out, "{sql}{ending}"),
    }
}
