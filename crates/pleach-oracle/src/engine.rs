//! The two engines behind one trait. Their APIs have the same shape, so one macro serves both.

use crate::answer::Answer;
use crate::collations;
use crate::value::Datum;

pub trait Engine {
    /// Runs a statement to its end, through the statement cache.
    fn answer(&self, sql: &str, parameters: &[Datum]) -> Answer;

    fn changed_rows(&self) -> u64;

    fn is_in_transaction(&self) -> bool;

    /// Empties the statement cache.
    fn forget_statements(&self);

    /// A function that interrupts the running statement from another thread.
    fn interrupter(&self) -> Box<dyn Fn() + Send>;
}

macro_rules! engine {
    ($library:ident) => {
        impl Engine for $library::Connection {
            fn answer(&self, sql: &str, parameters: &[Datum]) -> Answer {
                use $library::types::ValueRef;
                let parameters = parameters.iter().map(|value| match value {
                    Datum::Null => ValueRef::Null,
                    Datum::Integer(integer) => ValueRef::Integer(*integer),
                    Datum::Real(real) => ValueRef::Real(*real),
                    Datum::Text(text) => ValueRef::Text(text),
                    Datum::Blob(bytes) => ValueRef::Blob(bytes),
                });
                let owned = |value: ValueRef<'_>| match value {
                    ValueRef::Null => Datum::Null,
                    ValueRef::Integer(integer) => Datum::Integer(integer),
                    ValueRef::Real(real) => Datum::Real(real),
                    ValueRef::Text(text) => Datum::Text(text.to_vec()),
                    ValueRef::Blob(bytes) => Datum::Blob(bytes.to_vec()),
                };
                let rows = self.prepare_cached(sql).and_then(|mut statement| {
                    // A cached statement may gain columns when it is run after ALTER TABLE.
                    let values = |row: &$library::Row<'_>| {
                        Ok((0..).map_while(|column| row.get_ref(column).ok()).map(owned).collect())
                    };
                    statement.query_map($library::params_from_iter(parameters), values)?.collect()
                });
                rows.map_or_else(|error| Answer::Error(error.to_string()), Answer::Rows)
            }

            fn changed_rows(&self) -> u64 {
                self.changes()
            }

            fn is_in_transaction(&self) -> bool {
                !self.is_autocommit()
            }

            fn forget_statements(&self) {
                self.flush_prepared_statement_cache();
            }

            fn interrupter(&self) -> Box<dyn Fn() + Send> {
                let handle = self.get_interrupt_handle();
                Box::new(move || handle.interrupt())
            }
        }
    };
}

engine!(pleach);
engine!(rusqlite);

/// An empty SQLite database that has `generate_series`, as Pleach does, and the test's collations.
pub fn sqlite_in_memory() -> rusqlite::Result<rusqlite::Connection> {
    let connection = rusqlite::Connection::open_in_memory()?;
    rusqlite::vtab::series::load_module(&connection)?;
    collations::define_in_sqlite(&connection)?;
    Ok(connection)
}
