//! `.dump`: the database as SQL that Pleach and SQLite both load.
//!
//! Tables and their rows come first, then indexes, views and triggers, so that indexes are built in bulk and no trigger
//! fires on the way in. All is read from one snapshot, and COMMIT is written only if nothing failed.

use std::io::Write;

use anyhow::{Result, bail};
use pleach::{Connection, TokenKind};

use super::catalog::{self, Object};
use crate::literal;
use crate::shell::Shell;

pub const OPTIONS_HELP: &str = "  --data-only   Print the rows alone
  --portable    Leave the INCLUDE lists of indexes out, which SQLite does not know
";

const SEQUENCES: &str = "sqlite_sequence";

#[derive(Default)]
struct Request<'a> {
    data_only: bool,
    portable: bool,
    patterns: Vec<&'a str>,
}

pub fn run(shell: &mut Shell, arguments: &[&str]) -> Result<()> {
    let mut request = Request::default();
    for &argument in arguments {
        match argument {
            "--data-only" | "-data-only" => request.data_only = true,
            "--portable" | "-portable" => request.portable = true,
            option if option.starts_with('-') => bail!("the option {option} is not supported"),
            pattern => request.patterns.push(pattern),
        }
    }
    shell.connection.execute_batch("SAVEPOINT dump")?;
    let dumped = dump(&shell.connection, &request, &mut shell.output);
    let released = shell.connection.execute_batch("RELEASE dump");
    dumped.and(released.map_err(Into::into))
}

fn dump(connection: &Connection, request: &Request<'_>, out: &mut dyn Write) -> Result<()> {
    let objects = catalog::objects(connection, catalog::MAIN, &request.patterns)?;
    let has_sequences = objects.iter().any(|object| object.name == SEQUENCES);
    let (tables, others): (Vec<_>, Vec<_>) = objects
        .iter()
        .filter(|object| !object.is_internal())
        .partition(|object| object.kind == "table");
    if request.data_only {
        return tables.iter().try_for_each(|table| write_rows(connection, &table.name, out));
    }
    writeln!(out, "PRAGMA foreign_keys=OFF;\nBEGIN TRANSACTION;")?;
    for table in tables {
        write_definition(table, request, out)?;
        write_rows(connection, &table.name, out)?;
    }
    if has_sequences && connection.prepare(&format!("SELECT 1 FROM {SEQUENCES}"))?.exists([])? {
        writeln!(out, "DELETE FROM {SEQUENCES};")?;
        write_rows(connection, SEQUENCES, out)?;
    }
    others.iter().try_for_each(|object| write_definition(object, request, out))?;
    for pragma in ["user_version", "application_id"] {
        let value: i64 = connection.query_row(&format!("PRAGMA {pragma}"), [], |row| row.get(0))?;
        if value != 0 && request.patterns.is_empty() {
            writeln!(out, "PRAGMA {pragma}={value};")?;
        }
    }
    Ok(writeln!(out, "COMMIT;")?)
}

fn write_definition(object: &Object, request: &Request<'_>, out: &mut dyn Write) -> Result<()> {
    match &object.sql {
        Some(sql) if request.portable && object.kind == "index" => {
            catalog::write_statement(out, &without_include(sql))?
        }
        Some(sql) => catalog::write_statement(out, sql)?,
        None => {}
    }
    Ok(())
}

/// A CREATE INDEX without the `INCLUDE (...)` that follows its list of keys.
fn without_include(sql: &str) -> String {
    let tokens: Vec<_> = pleach::tokens(sql)
        .filter(|token| token.kind != TokenKind::Comment)
        .map(|token| token.span)
        .collect();
    let is = |position: usize, text: &str| {
        tokens.get(position).is_some_and(|span| sql[span.clone()].eq_ignore_ascii_case(text))
    };
    let start =
        (0..tokens.len()).find(|&at| is(at, ")") && is(at + 1, "INCLUDE") && is(at + 2, "("));
    match start.and_then(|start| Some((start, (start + 1..tokens.len()).find(|&at| is(at, ")"))?)))
    {
        Some((start, end)) => format!("{}{}", &sql[..tokens[start].end], &sql[tokens[end].end..]),
        None => sql.to_owned(),
    }
}

fn write_rows(connection: &Connection, table: &str, out: &mut dyn Write) -> Result<()> {
    let columns = catalog::columns(connection, table)?;
    let stored: Vec<String> = columns
        .iter()
        .filter(|column| !column.generated)
        .map(|column| literal::quoted(&column.name))
        .collect();
    // A scan of a covering index would list the rows in another order, and so change their rowids.
    let mut statement = connection.prepare(&format!(
        "SELECT {} FROM main.{} NOT INDEXED",
        stored.join(","),
        literal::quoted(table)
    ))?;
    let start = format!("INSERT INTO {} VALUES", literal::identifier(table));
    let mut rows = statement.query([])?;
    while let Some(row) = rows.next()? {
        out.write_all(start.as_bytes())?;
        for column in 0..stored.len() {
            out.write_all(if column == 0 { b"(" } else { b"," })?;
            literal::write_value(out, row.get_ref(column)?)?;
        }
        out.write_all(b");\n")?;
    }
    Ok(())
}
