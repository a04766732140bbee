//! An open database of either engine, with Pleach behind the same trait as SQLite.

use std::ops::{ControlFlow, Deref};
use std::path::Path;
use std::sync::Arc;

use pleach::functions::FunctionFlags;
use pleach::types::{Null, ValueRef};
use pleach::{Connection, OpenFlags, RowBuffer, params_from_iter};

use crate::connection::{Missing, SqlConnection, SqlError, Sqlite};
use crate::report::Monitor;

/// The monitor is asked whether to go on once in this many steps of a statement.
const STEPS_BETWEEN_LOOKS: i32 = 100_000;

pub enum Database<'a> {
    Pleach(Box<Connection>),
    Sqlite(Box<dyn SqlConnection + 'a>),
}

impl<'a> Database<'a> {
    pub fn open_pleach(
        path: &Path,
        flags: OpenFlags,
        monitor: &Arc<dyn Monitor>,
    ) -> Result<Self, SqlError> {
        let (connection, monitor) = (Connection::open_with_flags(path, flags)?, monitor.clone());
        connection.progress_handler(STEPS_BETWEEN_LOOKS, Some(move || monitor.is_cancelled()))?;
        Ok(Database::Pleach(Box::new(connection)))
    }

    /// `path` is absolute, and `options` are those of a URI.
    pub fn open_sqlite(
        sqlite: &'a dyn Sqlite,
        path: &Path,
        options: &str,
    ) -> Result<Self, SqlError> {
        let escaped = path.as_os_str().as_encoded_bytes().iter().map(|&byte| match byte {
            _ if std::path::is_separator(byte.into()) => "/".to_owned(),
            _ if byte.is_ascii_alphanumeric() => char::from(byte).to_string(),
            _ => format!("%{byte:02X}"),
        });
        let path: String = escaped.collect();
        let root = if path.starts_with('/') { "" } else { "/" };
        sqlite.open(&format!("file://{root}{path}?{options}")).map(Database::Sqlite)
    }

    /// The rows of a short result, with each value as text and NULL as the empty text.
    pub fn texts(&self, sql: &str) -> Result<Vec<Vec<String>>, SqlError> {
        let text = |value: ValueRef<'_>| {
            String::from_utf8_lossy(&value.to_text().unwrap_or_default()).into_owned()
        };
        let mut found = Vec::new();
        self.query(sql, &mut |rows| {
            found.extend(rows.rows().map(|row| row.map(text).collect::<Vec<_>>()));
            ControlFlow::Continue(())
        })?;
        Ok(found)
    }

    /// The first value of a result, as text.
    pub fn text(&self, sql: &str) -> Result<String, SqlError> {
        Ok(self.texts(sql)?.into_iter().flatten().next().unwrap_or_default())
    }

    pub fn close(self) -> Result<(), SqlError> {
        match self {
            Database::Pleach(connection) => connection.close().map_err(|(_, error)| error.into()),
            Database::Sqlite(_) => Ok(()),
        }
    }
}

impl<'a> Deref for Database<'a> {
    type Target = dyn SqlConnection + 'a;

    fn deref(&self) -> &Self::Target {
        match self {
            Database::Pleach(connection) => &**connection,
            Database::Sqlite(connection) => &**connection,
        }
    }
}

impl SqlConnection for Connection {
    fn execute(&self, sql: &str) -> Result<(), SqlError> {
        let mut statement = self.prepare(sql)?;
        let mut rows = statement.raw_query();
        while rows.next()?.is_some() {}
        Ok(())
    }

    fn query(
        &self,
        sql: &str,
        receive: &mut dyn FnMut(&RowBuffer) -> ControlFlow<()>,
    ) -> Result<(), SqlError> {
        let mut statement = self.prepare(sql)?;
        let width = statement.column_count();
        let (mut rows, mut batch) = (statement.raw_query(), RowBuffer::new(width));
        while let Some(row) = rows.next()? {
            batch.push((0..width).map_while(|column| row.get_ref(column).ok()))?;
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
        let mut statement = self.prepare_cached(sql)?;
        Ok(rows.rows().try_for_each(|row| statement.execute(params_from_iter(row)).map(drop))?)
    }

    fn define(&self, missing: Missing<'_>) -> Result<(), SqlError> {
        Ok(match missing {
            Missing::Collation(name) => self.create_collation_on_bytes(name, <[u8]>::cmp),
            Missing::Function(name) => {
                let message = format!("no such function: {name}");
                let flags = FunctionFlags::SQLITE_DETERMINISTIC;
                self.create_scalar_function(name, -1, flags, move |_| {
                    Err::<Null, _>(pleach::Error::UserFunctionError(message.as_str().into()))
                })
            }
        }?)
    }
}
