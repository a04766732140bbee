//! Reads the schema, and the commands that list it: `.tables`, `.indexes` and `.schema`.

use std::io::{self, Write};

use anyhow::{Result, bail};
use pleach::Connection;
use unicode_width::UnicodeWidthStr;

use super::{Usage, flags};
use crate::literal;
use crate::shell::Shell;

/// Lists of names are set in columns on a page this wide, whatever the terminal's width.
const PAGE_WIDTH: usize = 80;

/// The schema tables of the file and of this connection's temporary objects.
pub const MAIN: &str = "sqlite_schema";
const TEMPORARY: &str = "sqlite_temp_schema";

/// A table, index, view or trigger.
pub struct Object {
    pub kind: String,
    pub name: String,
    /// Absent for the index of a constraint.
    pub sql: Option<String>,
}

impl Object {
    pub fn is_internal(&self) -> bool {
        self.name.starts_with("sqlite_")
    }
}

pub struct Column {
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

/// The objects that are LIKE one of `patterns`, or all of them, oldest first.
pub fn objects(
    connection: &Connection,
    schema: &str,
    (by, patterns): (By, &[&str]),
) -> pleach::Result<Vec<Object>> {
    let column = match by {
        By::Name => "name",
        By::Table => "tbl_name",
    };
    let tests: Vec<String> =
        (1..=patterns.len()).map(|n| format!("{column} LIKE ?{n} ESCAPE '\\'")).collect();
    let filter =
        if tests.is_empty() { String::new() } else { format!("WHERE {}", tests.join(" OR ")) };
    let mut statement =
        connection.prepare(&format!("SELECT type, name, sql FROM {schema} {filter}"))?;
    let object = |row: &pleach::Row<'_>| {
        Ok(Object { kind: row.get(0)?, name: row.get(1)?, sql: row.get(2)? })
    };
    statement.query_map(pleach::params_from_iter(patterns), object)?.collect()
}

pub fn table_names(connection: &Connection) -> pleach::Result<Vec<String>> {
    names(connection, &[], is_table)
}

/// The columns of a table or view; none if there is no such thing.
pub fn columns(connection: &Connection, table: &str) -> pleach::Result<Vec<Column>> {
    columns_in(connection, None, table)
}

/// As [`columns`], in the database of that name if one is given.
pub fn columns_in(
    connection: &Connection,
    database: Option<&str>,
    table: &str,
) -> pleach::Result<Vec<Column>> {
    let mut statement = connection.prepare("SELECT * FROM pragma_table_xinfo(?1, ?2)")?;
    let column = |row: &pleach::Row<'_>| {
        Ok(Column {
            name: row.get("name")?,
            declared_type: row.get("type")?,
            in_key: row.get::<_, i64>("pk")? != 0,
            not_null: row.get("notnull")?,
            generated: row.get::<_, i64>("hidden")? != 0,
        })
    };
    statement.query_map((table, database), column)?.collect()
}

fn is_table(object: &Object) -> bool {
    matches!(object.kind.as_str(), "table" | "view") && !object.is_internal()
}

fn names(
    connection: &Connection,
    patterns: &[&str],
    wanted: fn(&Object) -> bool,
) -> pleach::Result<Vec<String>> {
    let all = objects(connection, MAIN, (By::Table, patterns))?.into_iter().chain(objects(
        connection,
        TEMPORARY,
        (By::Table, patterns),
    )?);
    let mut names: Vec<String> = all.filter(wanted).map(|object| object.name).collect();
    names.sort();
    Ok(names)
}

fn pattern<'a>(mut arguments: &'a [&'a str]) -> Result<&'a [&'a str]> {
    flags(&mut arguments, [])?;
    if arguments.len() > 1 {
        bail!(Usage);
    }
    Ok(arguments)
}

pub fn tables(shell: &mut Shell, arguments: &[&str]) -> Result<()> {
    Ok(write_in_columns(
        &mut shell.output,
        &names(&shell.connection, pattern(arguments)?, is_table)?,
    )?)
}

pub fn indexes(shell: &mut Shell, arguments: &[&str]) -> Result<()> {
    let names = names(&shell.connection, pattern(arguments)?, |object| object.kind == "index")?;
    Ok(write_in_columns(&mut shell.output, &names)?)
}

pub fn schema(shell: &mut Shell, mut arguments: &[&str]) -> Result<()> {
    let [own_only] = flags(&mut arguments, ["nosys"])?;
    // sqlite3 takes the wildcards of GLOB here as well.
    let like = pattern(arguments)?.first().map(|glob| glob.replace('*', "%").replace('?', "_"));
    let patterns = Vec::from_iter(like.as_deref());
    for schema in [MAIN, TEMPORARY] {
        for object in objects(&shell.connection, schema, (By::Table, &patterns))? {
            if let Some(sql) = object.sql.as_ref().filter(|_| !(own_only && object.is_internal())) {
                let remark = view_columns(&shell.connection, &object).unwrap_or_default();
                write_statement(&mut shell.output, &format!("{sql}{remark}"))?;
            }
        }
    }
    Ok(())
}

/// The comment in which `sqlite3` lists a view's columns. A view that cannot be compiled has none.
fn view_columns(connection: &Connection, object: &Object) -> Option<String> {
    let columns = (object.kind == "view").then(|| columns(connection, &object.name))?.ok()?;
    let names: Vec<_> = columns.iter().map(|column| literal::identifier(&column.name)).collect();
    let list = format!("{}({})", literal::identifier(&object.name), names.join(","));
    (!list.contains("*/")).then(|| format!("\n/* {list} */"))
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

/// Sets names down the first column, then down the next.
fn write_in_columns(out: &mut dyn Write, names: &[String]) -> io::Result<()> {
    let width = names.iter().map(|name| name.width()).max().unwrap_or(0);
    let lines = names.len().div_ceil((PAGE_WIDTH / (width + 2)).max(1));
    for line in 0..lines {
        let padded = names[line..]
            .iter()
            .step_by(lines)
            .map(|name| format!("{name}{}", " ".repeat(width - name.width())));
        writeln!(out, "{}", padded.collect::<Vec<_>>().join("  "))?;
    }
    Ok(())
}
