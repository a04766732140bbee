//! The commands that list the schema: `.tables`, `.indexes`, `.schema` and `.fullschema`.

use std::io::{self, Write};

use anyhow::{Result, bail};
use pleach::Connection;
use unicode_width::UnicodeWidthStr;

use super::indent::indented;
use super::{UsageError, flags};
use crate::literal;
use crate::output::Sink;
use crate::schema::{
    By, DbObject, MAIN, TEMPORARY, columns_in, databases, is_attached, is_table, names, objects,
    write_statement,
};

/// Lists of names are set in columns on a page this wide, whatever the terminal's width.
const PAGE_WIDTH: usize = 80;

fn pattern<'a>(mut arguments: &'a [&'a str]) -> Result<&'a [&'a str]> {
    flags(&mut arguments, [])?;
    if arguments.len() > 1 {
        bail!(UsageError);
    }
    Ok(arguments)
}

pub fn tables(connection: &Connection, output: &mut Sink, arguments: &[&str]) -> Result<()> {
    Ok(write_in_columns(output, &names(connection, pattern(arguments)?, is_table)?)?)
}

pub fn indexes(connection: &Connection, output: &mut Sink, arguments: &[&str]) -> Result<()> {
    let names = names(connection, pattern(arguments)?, |object| object.kind == "index")?;
    Ok(write_in_columns(output, &names)?)
}

pub fn schema(connection: &Connection, output: &mut Sink, mut arguments: &[&str]) -> Result<()> {
    let [own_only, indents] = flags(&mut arguments, ["nosys", "indent"])?;
    // sqlite3 takes the wildcards of GLOB here as well.
    let like = pattern(arguments)?.first().map(|glob| glob.replace('*', "%").replace('?', "_"));
    let databases = databases(connection)?;
    let is_database = |name: &str| databases.iter().any(|it| it.eq_ignore_ascii_case(name));
    let qualified =
        like.as_deref().and_then(|it| it.split_once('.')).filter(|it| is_database(it.0));
    let patterns = Vec::from_iter(qualified.map(|it| it.1).or(like.as_deref()));
    let is_wanted = |name: &&String| qualified.is_none_or(|it| it.0.eq_ignore_ascii_case(name));
    for database in databases.iter().filter(is_wanted) {
        for object in objects(connection, database, (By::Table, &patterns))? {
            let is_hidden = object.stores_view() || own_only && object.is_internal();
            if let Some(sql) = object.sql.as_ref().filter(|_| !is_hidden) {
                let remark = view_columns(connection, database, &object).unwrap_or_default();
                write_statement(output, &(laid_out(sql, database, indents) + &remark))?;
            }
        }
    }
    Ok(())
}

/// The statements that make all the objects, and then those that fill the tables of statistics.
pub fn full_schema(
    connection: &Connection,
    output: &mut Sink,
    mut arguments: &[&str],
) -> Result<()> {
    let ([indents], []) = (flags(&mut arguments, ["indent"])?, arguments) else {
        bail!(UsageError)
    };
    let mut statistics = Vec::new();
    for database in [MAIN, TEMPORARY] {
        for object in objects(connection, database, (By::Name, &[]))? {
            match &object.sql {
                _ if database == MAIN && object.name.starts_with("sqlite_stat") => {
                    statistics.push(object.name)
                }
                Some(sql) if !object.is_internal() => {
                    write_statement(output, &laid_out(sql, database, indents))?
                }
                _ => {}
            }
        }
    }
    if statistics.is_empty() {
        return Ok(writeln!(output, "/* No STAT tables available */")?);
    }
    writeln!(output, "ANALYZE sqlite_schema;")?;
    statistics
        .iter()
        .try_for_each(|table| super::dump::write_plain_rows(connection, table, output))?;
    Ok(writeln!(output, "ANALYZE sqlite_schema;")?)
}

fn laid_out(sql: &str, database: &str, indents: bool) -> String {
    let sql = with_qualifier(sql, database);
    if indents { indented(&sql) } else { sql }
}

/// What is written before the name of an object in this database.
fn qualifier(database: &str) -> String {
    if is_attached(database) {
        format!("{}.", literal::identifier(database))
    } else {
        String::new()
    }
}

/// A stored definition, as the statement that would make it in this database.
fn with_qualifier(sql: &str, database: &str) -> String {
    let kinds = ["TABLE ", "INDEX ", "UNIQUE INDEX ", "VIEW ", "MATERIALIZED VIEW ", "TRIGGER "];
    let named = kinds.iter().find_map(|kind| sql.strip_prefix("CREATE ")?.strip_prefix(kind));
    named.map_or_else(
        || sql.to_owned(),
        |rest| format!("{}{}{rest}", &sql[..sql.len() - rest.len()], qualifier(database)),
    )
}

/// The comment in which `sqlite3` lists a view's columns. A view that cannot be compiled has none.
fn view_columns(connection: &Connection, database: &str, object: &DbObject) -> Option<String> {
    let view = (object.kind == "view").then_some(&object.name)?;
    let columns = columns_in(connection, Some(database), view).ok()?;
    let names: Vec<_> = columns.iter().map(|column| literal::identifier(&column.name)).collect();
    let list = format!("{}{}({})", qualifier(database), literal::identifier(view), names.join(","));
    (!list.contains("*/")).then(|| format!("\n/* {list} */"))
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
