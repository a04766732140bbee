//! The SQLite that is compiled into the shell, as a conversion uses it.

use std::ops::ControlFlow;

use pleach::RowBuffer;
use pleach::types::ValueRef;
use pleach_convert::{Missing, SqlConnection, SqlError, Sqlite};
use rusqlite::functions::FunctionFlags;
use rusqlite::types::{Null, ValueRef as SqliteValue};
use rusqlite::{Connection, Error, ffi, params_from_iter};

use crate::terminal::CtrlC;

/// Ctrl-C is looked for once in this many steps of a statement.
const STEPS_BETWEEN_LOOKS: i32 = 10_000;

pub struct BundledSqlite(pub CtrlC);

struct SqliteConnection(Connection);

impl Sqlite for BundledSqlite {
    fn open(&self, uri: &str) -> Result<Box<dyn SqlConnection + '_>, SqlError> {
        let (mut connection, interrupt) = (Connection::open(uri).map_err(failure)?, self.0.clone());
        let is_interrupted = move || interrupt.is_raised();
        connection.progress_handler(STEPS_BETWEEN_LOOKS, Some(is_interrupted)).map_err(failure)?;
        Ok(Box::new(SqliteConnection(connection)))
    }
}

impl SqlConnection for SqliteConnection {
    fn execute(&self, sql: &str) -> Result<(), SqlError> {
        let mut statement = self.0.prepare(sql).map_err(failure)?;
        let mut rows = statement.raw_query();
        while rows.next().map_err(failure)?.is_some() {}
        Ok(())
    }

    fn query(
        &self,
        sql: &str,
        receive: &mut dyn FnMut(&RowBuffer) -> ControlFlow<()>,
    ) -> Result<(), SqlError> {
        let mut statement = self.0.prepare(sql).map_err(failure)?;
        let width = statement.column_count();
        let (mut rows, mut batch) = (statement.raw_query(), RowBuffer::new(width));
        while let Some(row) = rows.next().map_err(failure)? {
            batch.push((0..width).map_while(|column| row.get_ref(column).ok().map(from_sqlite)))?;
            if batch.is_full() {
                if receive(&batch).is_break() {
                    return Ok(());
                }
                batch.clear();
            }
        }
        let _ = receive(&batch);
        Ok(())
    }

    fn execute_each(&self, sql: &str, rows: &RowBuffer) -> Result<(), SqlError> {
        let mut statement = self.0.prepare_cached(sql).map_err(failure)?;
        for row in rows.rows() {
            statement.execute(params_from_iter(row.map(to_sqlite))).map_err(failure)?;
        }
        Ok(())
    }

    fn define(&self, missing: Missing<'_>) -> Result<(), SqlError> {
        match missing {
            Missing::Collation(name) => self.0.create_collation(name, str::cmp),
            Missing::Function(name) => {
                let message = format!("no such function: {name}");
                let flags = FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DETERMINISTIC;
                self.0.create_scalar_function(name, -1, flags, move |_| {
                    Err::<Null, _>(Error::UserFunctionError(message.as_str().into()))
                })
            }
        }
        .map_err(failure)
    }
}

fn from_sqlite(value: SqliteValue<'_>) -> ValueRef<'_> {
    match value {
        SqliteValue::Null => ValueRef::Null,
        SqliteValue::Integer(integer) => ValueRef::Integer(integer),
        SqliteValue::Real(real) => ValueRef::Real(real),
        SqliteValue::Text(text) => ValueRef::Text(text),
        SqliteValue::Blob(bytes) => ValueRef::Blob(bytes),
    }
}

fn to_sqlite(value: ValueRef<'_>) -> SqliteValue<'_> {
    match value {
        ValueRef::Null => SqliteValue::Null,
        ValueRef::Integer(integer) => SqliteValue::Integer(integer),
        ValueRef::Real(real) => SqliteValue::Real(real),
        ValueRef::Text(text) => SqliteValue::Text(text),
        ValueRef::Blob(bytes) => SqliteValue::Blob(bytes),
    }
}

fn failure(error: Error) -> SqlError {
    match error {
        Error::SqlInputError { error, msg, .. } | Error::SqliteFailure(error, Some(msg)) => {
            SqlError { code: error.extended_code.get(), message: msg }
        }
        other => SqlError {
            code: other
                .sqlite_error()
                .map_or(ffi::SQLITE_MISUSE, |codes| codes.extended_code.get()),
            message: other.to_string(),
        },
    }
}
