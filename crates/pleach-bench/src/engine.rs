//! The two engines behind one trait. Their APIs have the same shape, so one macro gives both the same calling code.

use anyhow::Result;

use crate::answer::{Datum, RowDigest};

pub trait Engine: Send {
    fn batch(&self, sql: &str) -> Result<()>;

    /// Prepares `sql` once, runs it for each list of parameters, and reads every value of every row.
    fn repeat(&self, sql: &str, calls: &[Vec<Datum>], digest: &mut RowDigest) -> Result<()>;

    /// Runs `sql` from the statement cache, with as many of `parameters` as it takes. The digest covers the number
    /// of changed rows, and reals to seven digits, since the order of adding changes the last digits of a sum.
    fn call(&self, sql: &str, parameters: &[Datum]) -> Result<RowDigest>;

    fn rows(&self, sql: &str) -> Result<Vec<Vec<Datum>>>;

    /// Sets how many statements `call` keeps compiled.
    fn cache_statements(&self, capacity: usize);

    /// A function that interrupts the running statement from another thread.
    fn interrupter(&self) -> Box<dyn Fn() + Send>;

    fn disconnect(self: Box<Self>) -> Result<()>;
}

/// Runs a statement and adds its rows to a digest. `$bits` gives what counts of a real.
macro_rules! run {
    ($library:ident, $statement:ident, $parameters:expr, $digest:ident, $bits:expr) => {{
        use $library::types::ValueRef;
        let columns = $statement.column_count();
        let parameters = $parameters.map(|value| match value {
            Datum::Null => ValueRef::Null,
            Datum::Integer(integer) => ValueRef::Integer(*integer),
            Datum::Real(real) => ValueRef::Real(*real),
            Datum::Text(text) => ValueRef::Text(text.as_bytes()),
            Datum::Blob(bytes) => ValueRef::Blob(bytes),
        });
        let mut rows = $statement.query($library::params_from_iter(parameters))?;
        while let Some(row) = rows.next()? {
            for column in 0..columns {
                match row.get_ref(column)? {
                    ValueRef::Null => $digest.add_value(()),
                    ValueRef::Integer(integer) => $digest.add_value(integer),
                    ValueRef::Real(real) => $digest.add_value($bits(real)),
                    ValueRef::Text(bytes) | ValueRef::Blob(bytes) => $digest.add_value(bytes),
                }
            }
            $digest.end_row();
        }
    }};
}

macro_rules! engine {
    ($library:ident) => {
        impl Engine for $library::Connection {
            fn batch(&self, sql: &str) -> Result<()> {
                Ok(self.execute_batch(sql)?)
            }

            fn repeat(
                &self,
                sql: &str,
                calls: &[Vec<Datum>],
                digest: &mut RowDigest,
            ) -> Result<()> {
                let mut statement = self.prepare(sql)?;
                for parameters in calls {
                    run!($library, statement, parameters.iter(), digest, f64::to_bits);
                }
                Ok(())
            }

            fn call(&self, sql: &str, parameters: &[Datum]) -> Result<RowDigest> {
                let changes_before = self.total_changes();
                let mut statement = self.prepare_cached(sql)?;
                let mut digest = RowDigest::default();
                let parameters = parameters.iter().take(statement.parameter_count());
                run!($library, statement, parameters, digest, rounded_bits);
                if self.total_changes() != changes_before {
                    digest.rows += self.changes();
                }
                Ok(digest)
            }

            fn rows(&self, sql: &str) -> Result<Vec<Vec<Datum>>> {
                use $library::types::ValueRef;
                let mut statement = self.prepare(sql)?;
                let columns = 0..statement.column_count();
                let owned = |value: ValueRef<'_>| match value {
                    ValueRef::Null => Datum::Null,
                    ValueRef::Integer(integer) => Datum::Integer(integer),
                    ValueRef::Real(real) => Datum::Real(real),
                    ValueRef::Text(bytes) => Datum::Text(String::from_utf8_lossy(bytes).into()),
                    ValueRef::Blob(bytes) => Datum::Blob(bytes.to_vec()),
                };
                let rows = statement.query_map([], |row| {
                    columns.clone().map(|column| row.get_ref(column).map(owned)).collect()
                })?;
                Ok(rows.collect::<Result<_, _>>()?)
            }

            fn cache_statements(&self, capacity: usize) {
                self.set_prepared_statement_cache_capacity(capacity);
            }

            fn interrupter(&self) -> Box<dyn Fn() + Send> {
                let handle = self.get_interrupt_handle();
                Box::new(move || handle.interrupt())
            }

            fn disconnect(self: Box<Self>) -> Result<()> {
                Ok(self.close().map_err(|(_, error)| error)?)
            }
        }
    };
}

engine!(pleach);
engine!(rusqlite);

/// Adding zero makes the two zeros one.
fn rounded_bits(real: f64) -> u32 {
    (real as f32 + 0.0).to_bits()
}

/// Whether `error` tells a transaction to wait or to start again.
pub fn is_busy(error: &anyhow::Error) -> bool {
    let of_pleach = error.downcast_ref().and_then(pleach::Error::sqlite_error_code);
    let of_sqlite = error.downcast_ref().and_then(rusqlite::Error::sqlite_error_code);
    of_pleach == Some(pleach::ErrorCode::DatabaseBusy)
        || of_sqlite == Some(rusqlite::ErrorCode::DatabaseBusy)
}
