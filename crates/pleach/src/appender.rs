//! The bulk path into a table.

use std::fmt;

use pleach_session::program::Load;
use pleach_value::Value;

use crate::bindings::Bindings;
use crate::types::MISPLACED_LIST;
use crate::{Connection, Error, Params, Result, RowBuffer, ffi};

/// Gathers rows for one table, and inserts them as one statement, an index at a time.
///
/// Rows beyond the work budget wait in a temporary file. Constraints and triggers apply as for any
/// `INSERT`, but only in [`Appender::finish`] or [`Appender::flush`]: until then nothing is locked or inserted, and
/// dropping the appender discards its rows.
///
/// ```
/// let connection = pleach::Connection::open_in_memory()?;
/// connection.execute("CREATE TABLE square (n INTEGER PRIMARY KEY, area INTEGER)", [])?;
///
/// let mut appender = connection.appender("square")?;
/// for n in 1..=1000 {
///     appender.append_row([n, n * n])?;
/// }
/// assert_eq!(appender.finish()?, 1000);
/// # Ok::<(), pleach::Error>(())
/// ```
#[must_use = "no row is inserted unless `finish` is called"]
pub struct Appender<'conn> {
    connection: &'conn Connection,
    load: Load,
    row: Bindings,
}

impl Connection {
    /// An appender for the table of this name, which is not quoted.
    pub fn appender(&self, table: &str) -> Result<Appender<'_>> {
        self.appender_with_columns::<&str>(table, &[])
    }

    /// An appender whose rows have values for these columns, among which may be `rowid`. The other columns get their
    /// defaults. An empty list stands for all the columns.
    pub fn appender_with_columns<C: AsRef<str>>(
        &self,
        table: &str,
        columns: &[C],
    ) -> Result<Appender<'_>> {
        let columns: Vec<&str> = columns.iter().map(C::as_ref).collect();
        let load = Load::new(&mut *self.session()?, table, &columns).map_err(Error::engine)?;
        Ok(Appender { connection: self, row: Bindings::new(vec![None; load.width()]), load })
    }
}

impl Appender<'_> {
    /// Adds a row: a value for each column that was named, or else for each that is not generated, in their order.
    #[inline]
    pub fn append_row<P: Params>(&mut self, values: P) -> Result<()> {
        self.row.expire();
        values.bind(&mut self.row)?;
        if self.row.is_stale() {
            return Err(Error::InvalidParameterCount(0, self.load.width()));
        }
        match self.row.current() {
            (values, []) => self.load.push(values.iter().map(Value::as_ref)).map_err(Error::engine),
            _ => Err(Error::failure(ffi::SQLITE_MISUSE, MISPLACED_LIST)),
        }
    }

    /// Adds a copy of the rows in `buffer`, which must be as wide as a row.
    pub fn append_buffer(&mut self, buffer: &RowBuffer) -> Result<()> {
        if buffer.width() != self.load.width() {
            return Err(Error::InvalidParameterCount(buffer.width(), self.load.width()));
        }
        self.load.push_all(&buffer.0).map_err(Error::engine)
    }

    /// Adds rows, each as for [`Appender::append_row`].
    pub fn append_rows<I: IntoIterator<Item: Params>>(&mut self, rows: I) -> Result<()> {
        rows.into_iter().try_for_each(|row| self.append_row(row))
    }

    /// Inserts all the rows or none, in the open transaction if there is one, and says how many.
    pub fn finish(mut self) -> Result<usize> {
        self.flush()
    }

    /// As [`Appender::finish`], for the rows so far. Whether or not that succeeds, the appender is
    /// then empty and takes more.
    pub fn flush(&mut self) -> Result<usize> {
        let Appender { connection, load, .. } = self;
        connection.forget_interrupt();
        connection.calling_back(|| {
            let mut session = connection.session()?;
            let flushed = load.flush(&mut session);
            session.runtime_mut().application.release();
            flushed.map_err(Error::engine)
        })?;
        Ok(self.connection.changes() as usize)
    }
}

impl fmt::Debug for Appender<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Appender").field("columns", &self.load.width()).finish()
    }
}
