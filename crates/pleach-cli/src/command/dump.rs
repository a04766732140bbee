//! `.dump`: the database as SQL that Pleach and SQLite both load.
//!
//! Tables and their rows come first, then indexes, views and triggers, so that indexes are built in bulk and no trigger
//! fires on the way in. All is read from one snapshot, and COMMIT is written only if nothing failed.

use std::io::{self, Write};

use anyhow::Result;
use pleach::Connection;
use pleach::types::ValueRef;

use super::dump_plan::{self, TableForm};
use super::dump_search::{self, Rebuildable};
use crate::output::Sink;
use crate::schema::{self, By, DbColumn, DbObject};
use crate::{diagnostic, literal};

pub const OPTIONS_HELP: &str = "  --data-only        Print the rows alone
  --newlines         Print line breaks in texts as they are
  --nosys            Leave the counters of AUTOINCREMENT out
  --preserve-rowids  Keep the rowids that no column holds
  --portable         Leave out what SQLite does not know of indexes and views
";

const SEQUENCES: &str = "sqlite_sequence";
const ROWID_NAMES: [&str; 3] = ["rowid", "_rowid_", "oid"];

#[derive(Default)]
struct DumpOptions<'a> {
    data_only: bool,
    newlines: bool,
    own_only: bool,
    rowids: bool,
    portable: bool,
    patterns: Vec<&'a str>,
}

pub fn run(connection: &Connection, output: &mut Sink, arguments: &[&str]) -> Result<()> {
    let (options, patterns): (Vec<_>, _) = arguments.iter().partition(|word| word.starts_with('-'));
    let known = ["data-only", "newlines", "nosys", "preserve-rowids", "portable"];
    let [data_only, newlines, own_only, rowids, portable] = super::flags(&mut &options[..], known)?;
    let request = DumpOptions { data_only, newlines, own_only, rowids, portable, patterns };
    connection.execute_batch("SAVEPOINT dump")?;
    let dumped = dump(connection, &request, output);
    let released = connection.execute_batch("RELEASE dump");
    dumped.and(released.map_err(Into::into))
}

/// The INSERT statements of one table, as a dump with no options has them.
pub fn write_plain_rows(connection: &Connection, table: &str, out: &mut dyn Write) -> Result<()> {
    write_rows(connection, (table, &[]), &DumpOptions::default(), out)
}

fn dump(connection: &Connection, request: &DumpOptions<'_>, out: &mut dyn Write) -> Result<()> {
    let matching = |patterns| schema::objects(connection, schema::MAIN, (By::Name, patterns));
    let objects = dump_plan::objects(matching(&[])?, &matching(&request.patterns)?);
    // The table of counters can outlive the last table that had one, and a load would not make it.
    let has_sequences = !request.own_only
        && objects.iter().any(|object| object.name == SEQUENCES)
        && objects.iter().any(has_counter);
    let (tables, others): (Vec<_>, Vec<_>) = objects
        .iter()
        .filter(|object| !object.is_internal())
        .partition(|object| object.kind == "table");
    let has_rows = |table: &DbObject| dump_plan::form_of(table) == TableForm::Rows;
    tables.iter().filter_map(|table| dump_search::warning(table)).for_each(diagnostic::note);
    if request.data_only {
        return tables
            .iter()
            .filter(|table| has_rows(table))
            .try_for_each(|table| write_data(connection, table, request, out));
    }
    writeln!(out, "PRAGMA foreign_keys=OFF;\nBEGIN TRANSACTION;")?;
    let writes_schema = !tables.iter().all(|table| has_rows(table));
    if writes_schema {
        writeln!(out, "PRAGMA writable_schema=ON;")?;
    }
    for table in tables {
        if has_rows(table) {
            write_definition(table, request, out)?;
            write_data(connection, table, request, out)?;
        } else {
            write_schema_row(table, out)?;
        }
    }
    if writes_schema {
        writeln!(out, "PRAGMA writable_schema=OFF;")?;
    }
    if has_sequences {
        writeln!(out, "DELETE FROM {SEQUENCES};")?;
        write_rows(connection, (SEQUENCES, &[]), request, out)?;
    }
    let views = if request.portable { matching(&[])? } else { Vec::new() };
    let is_on_view = |it: &DbObject| {
        it.kind == "index" && views.iter().any(|view| view.kind == "view" && view.name == it.table)
    };
    others
        .iter()
        .filter(|it| !is_on_view(it))
        .try_for_each(|it| write_definition(it, request, out))?;
    // The content of a full-text table may be a view.
    for table in objects.iter().filter_map(Rebuildable::of) {
        table.write_rebuild(&objects, out)?;
    }
    for pragma in ["user_version", "application_id"] {
        let value: i64 = connection.query_row(&format!("PRAGMA {pragma}"), [], |row| row.get(0))?;
        if value != 0 && request.patterns.is_empty() {
            writeln!(out, "PRAGMA {pragma}={value};")?;
        }
    }
    Ok(writeln!(out, "COMMIT;")?)
}

fn has_counter(object: &DbObject) -> bool {
    let sql = object.sql.as_deref().unwrap_or_default();
    pleach::tokens(sql).any(|token| sql[token.span].eq_ignore_ascii_case("AUTOINCREMENT"))
}

fn write_definition(
    object: &DbObject,
    request: &DumpOptions<'_>,
    out: &mut dyn Write,
) -> Result<()> {
    match &object.sql {
        Some(sql) if request.portable && object.kind == "index" => {
            schema::write_statement(out, &pleach_convert::plain_index(sql))?
        }
        Some(sql)
            if request.portable
                && let Some(plain) = pleach_convert::plain_view(sql) =>
        {
            schema::write_statement(out, &plain)?
        }
        Some(sql) => schema::write_statement(out, sql)?,
        None => {}
    }
    Ok(())
}

fn write_schema_row(table: &DbObject, out: &mut dyn Write) -> io::Result<()> {
    let (name, sql) =
        (literal::string(&table.name), literal::string(table.sql.as_deref().unwrap_or_default()));
    let columns = "type,name,tbl_name,rootpage,sql";
    writeln!(out, "INSERT INTO sqlite_schema({columns})VALUES('table',{name},{name},0,{sql});")
}

/// The rows of a table, and the settings of a full-text table.
fn write_data(
    connection: &Connection,
    table: &DbObject,
    request: &DumpOptions<'_>,
    out: &mut dyn Write,
) -> Result<()> {
    let Some(full_text) = Rebuildable::of(table) else {
        return write_rows(connection, (&table.name, &[]), request, out);
    };
    full_text.write_settings(connection, out)?;
    full_text
        .hidden_columns()
        .map_or(Ok(()), |hidden| write_rows(connection, (&table.name, &hidden), request, out))
}

/// The `hidden` columns are written before the others.
fn write_rows(
    connection: &Connection,
    (table, hidden): (&str, &[String]),
    request: &DumpOptions<'_>,
    out: &mut dyn Write,
) -> Result<()> {
    let columns = schema::columns_in(connection, Some("main"), table)?;
    let rowid = if request.rowids && hidden.is_empty() {
        hidden_rowid(connection, table, &columns)?
    } else {
        None
    };
    let stored = columns.iter().filter(|column| !column.generated).map(|column| &*column.name);
    let leading = rowid.into_iter().chain(hidden.iter().map(String::as_str));
    let names: Vec<_> = leading.chain(stored).map(literal::identifier).collect();
    let list = names.join(",");
    // A scan of a covering index would list the rows in another order, and so change their rowids.
    let mut statement = connection
        .prepare(&format!("SELECT {list} FROM main.{} NOT INDEXED", literal::quoted(table)))?;
    let list =
        if rowid.is_some() || !hidden.is_empty() { format!("({list})") } else { String::new() };
    let start = format!("INSERT INTO {}{list} VALUES", literal::identifier(table));
    let mut rows = statement.query([])?;
    while let Some(row) = rows.next()? {
        out.write_all(start.as_bytes())?;
        for column in 0..names.len() {
            out.write_all(if column == 0 { b"(" } else { b"," })?;
            write_value(out, row.get_ref(column)?, request)?;
        }
        out.write_all(b");\n")?;
    }
    Ok(())
}

fn write_value(
    out: &mut dyn Write,
    value: ValueRef<'_>,
    request: &DumpOptions<'_>,
) -> io::Result<()> {
    match value {
        ValueRef::Real(real) => out.write_all(literal::portable_real(real).as_bytes()),
        _ if request.newlines
            && let Ok(text) = value.as_str()
            && !text.contains('\0') =>
        {
            out.write_all(literal::string(text).as_bytes())
        }
        _ => literal::write_value(out, value),
    }
}

/// A name for the table's rowid, if it has one that no column holds.
fn hidden_rowid(
    connection: &Connection,
    table: &str,
    columns: &[DbColumn],
) -> Result<Option<&'static str>> {
    let sql = "SELECT (SELECT wr FROM pragma_table_list(?1) WHERE schema = 'main'),
                      EXISTS (SELECT 1 FROM pragma_index_list(?1, 'main') WHERE origin = 'pk')";
    let (lacks_rowid, key_has_index): (bool, bool) =
        connection.query_row(sql, [table], |row| row.try_into())?;
    let has_alias = !key_has_index && columns.iter().any(|column| column.in_key);
    let is_free =
        |name: &&str| !columns.iter().any(|column| column.name.eq_ignore_ascii_case(name));
    Ok(ROWID_NAMES.into_iter().find(is_free).filter(|_| !lacks_rowid && !has_alias))
}
