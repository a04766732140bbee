//! An Arrow stream into a table.

use arrow_array::Array;
use arrow_schema::{Field, FieldRef};
use pleach::{Connection, ffi, params_from_iter};
use pyo3::prelude::*;

use super::reading;
use super::stream::Stream;
use crate::error::{DataError, NotSupportedError, Result, engine_error};
use crate::signals;
use crate::values::Values;

/// How pandas names the column for an index that has no name. That only numbers the rows.
const UNNAMED_INDEX: &str = "__index_level_";
/// Its values count periods since 1970, and mean nothing without their length.
const PERIOD: &str = "pandas.period";
const SAVEPOINT: &str = "pleach_insert_frame";

/// What becomes of a table that is there already.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Existing {
    Append,
    Replace,
}

/// Inserts all the rows or none, and says how many.
pub fn insert(
    connection: &Connection,
    table: &str,
    stream: Stream,
    existing: Existing,
) -> Result<u64> {
    let was_autocommit = connection.is_autocommit();
    let begin = if was_autocommit {
        "BEGIN IMMEDIATE".to_owned()
    } else {
        format!("SAVEPOINT {SAVEPOINT}")
    };
    let [keep, undo] = match was_autocommit {
        true => ["COMMIT".to_owned(), "ROLLBACK".to_owned()],
        false => [
            format!("RELEASE {SAVEPOINT}"),
            format!("ROLLBACK TO {SAVEPOINT}; RELEASE {SAVEPOINT}"),
        ],
    };
    connection.execute_batch(&begin)?;
    let inserted = load(connection, table, stream, existing)
        .and_then(|count| Ok(connection.execute_batch(&keep).map(|()| count)?));
    if inserted.is_err() && !connection.is_autocommit() {
        connection.execute_batch(&undo)?;
    }
    inserted
}

fn load(connection: &Connection, table: &str, stream: Stream, existing: Existing) -> Result<u64> {
    let fields: Vec<_> = stream.fields.iter().filter(|field| is_data(field)).collect();
    if fields.is_empty() {
        return Err(DataError::new_err("the frame has no columns").into());
    }
    if let Some(field) = fields.iter().find(|it| it.extension_type_name() == Some(PERIOD)) {
        let message =
            format!("the type {PERIOD} is not supported: use to_timestamp or astype(str)");
        return Err(in_column(NotSupportedError::new_err(message), field).into());
    }
    if existing == Existing::Replace {
        connection.execute(&format!("DROP TABLE IF EXISTS {}", quoted(table)), [])?;
    }
    if !connection.table_exists(None, table)? {
        let definitions: Vec<_> = fields.iter().map(|field| definition(field)).collect();
        connection
            .execute(&format!("CREATE TABLE {} ({})", quoted(table), definitions.join(", ")), [])?;
    }
    let names: Vec<_> = fields.iter().map(|field| field.name()).collect();
    if let Ok(mut appender) = connection.appender_with_columns(table, &names) {
        for_each_row(stream, |row| appender.append_row(params_from_iter(row.iter())))?;
        return Ok(appender.finish()? as u64);
    }
    // A virtual table has no bulk path. Any other reason for the refusal comes up again here.
    let (columns, marks): (Vec<_>, Vec<_>) = names.iter().map(|name| (quoted(name), "?")).unzip();
    let sql = format!(
        "INSERT INTO {} ({}) VALUES ({})",
        quoted(table),
        columns.join(", "),
        marks.join(", ")
    );
    let (mut insert, mut count) = (connection.prepare(&sql)?, 0);
    for_each_row(stream, |row| {
        insert.execute(params_from_iter(row.iter())).map(|it| count += it as u64)
    })?;
    Ok(count)
}

fn for_each_row(mut stream: Stream, mut take: impl FnMut(&Values) -> pleach::Result<()>) -> Result {
    let mut values = Values::default();
    while let Some(batch) = stream.next_batch()? {
        let columns =
            batch.fields().iter().zip(batch.columns()).filter(|(field, _)| is_data(field));
        let readers = columns.map(|(field, array)| {
            Ok((field, reading::reader(array).map_err(|it| in_column(it, field))?))
        });
        let readers = readers.collect::<PyResult<Vec<_>>>()?;
        for row in 0..batch.len() {
            values.clear();
            for (field, read) in &readers {
                read(row, &mut values).map_err(|error| in_column(error, field))?;
            }
            take(&values)?;
            // Each value counts as a step.
            if signals::check(values.len() as u64) {
                return Err(engine_error(ffi::SQLITE_INTERRUPT, "interrupted").into());
            }
        }
    }
    Ok(())
}

fn is_data(field: &FieldRef) -> bool {
    !field.name().starts_with(UNNAMED_INDEX)
}

fn definition(field: &Field) -> String {
    format!("{} {}", quoted(field.name()), reading::declared_type(field.data_type()))
        .trim_end()
        .to_owned()
}

#[cold]
fn in_column(error: PyErr, field: &Field) -> PyErr {
    let named = Python::try_attach(|py| {
        PyErr::from_type(
            error.get_type(py),
            format!("column {}: {}", field.name(), error.value(py)),
        )
    });
    named.unwrap_or(error)
}

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}
