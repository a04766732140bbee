//! The methods of a connection that prepare a statement, and those that also run it.

use fallible_iterator::FallibleIterator;
use pleach_session::session::Session;
use pleach_session::statement_cache::Cacheable;

use super::{Batch, CachedStatement, OwnedRows, Row, Statement};
use crate::prepared::Prepared;
use crate::{Connection, Error, Params, Result};

bitflags::bitflags! {
    /// Hints for [`Connection::prepare_with_flags`]. None has any effect.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct PrepFlags: u32 {
        /// The statement will be used many times.
        const SQLITE_PREPARE_PERSISTENT = 0x1;
        /// A failure is not to be logged.
        const SQLITE_PREPARE_DONT_LOG = 0x10;
    }
}

impl Connection {
    /// Runs one statement that gives no rows, and returns [`Connection::changes`].
    pub fn execute<P: Params>(&self, sql: &str, params: P) -> Result<usize> {
        self.prepare(sql)?.execute(params)
    }

    /// Runs the statements of a script in turn, up to the first that fails. Rows are discarded.
    pub fn execute_batch(&self, sql: &str) -> Result<()> {
        Batch::new(self, sql).for_each(|mut statement| statement.raw_query().discard())
    }

    /// Compiles one statement, or takes it from the connection's cache.
    #[inline]
    pub fn prepare(&self, sql: &str) -> Result<Statement<'_>> {
        loop {
            let mut session = self.session()?;
            let prepared = match self.is_observed.get() {
                true => self.as_current(|| self.compile_vetted(&mut session, sql)),
                false => self.compile(&mut session, sql),
            };
            drop(session);
            match prepared {
                Ok(mut prepared) => {
                    prepared.renew();
                    return Ok(Statement::new(self, prepared));
                }
                Err(error) => {
                    self.supply_collation(error).or_else(|it| self.supply_rtree_check(it))?
                }
            }
        }
    }

    #[inline]
    pub(super) fn compile(&self, session: &mut Session, sql: &str) -> Result<Box<Prepared>> {
        let prepared = match self.cache.try_borrow_mut() {
            Ok(mut cache) => cache.take(session, sql),
            // The busy handler of another `prepare` has called.
            Err(_) => Prepared::prepare(session, sql),
        };
        prepared.map_err(|error| Error::in_text(error, sql))
    }

    /// The same as [`Connection::prepare`].
    pub fn prepare_with_flags(&self, sql: &str, _flags: PrepFlags) -> Result<Statement<'_>> {
        self.prepare(sql)
    }

    /// The same as [`Connection::prepare`], which also uses the cache.
    #[inline]
    pub fn prepare_cached(&self, sql: &str) -> Result<CachedStatement<'_>> {
        self.prepare(sql).map(CachedStatement)
    }

    /// Runs a query and converts its first row. See [`Statement::query_row`].
    pub fn query_row<T, P, F>(&self, sql: &str, params: P, f: F) -> Result<T>
    where
        P: Params,
        F: FnOnce(&Row<'_>) -> Result<T>,
    {
        self.prepare(sql)?.query_row(params, f)
    }

    /// Runs a query and converts its only row. See [`Statement::query_one`].
    pub fn query_one<T, P, F>(&self, sql: &str, params: P, f: F) -> Result<T>
    where
        P: Params,
        F: FnOnce(&Row<'_>) -> Result<T>,
    {
        self.prepare(sql)?.query_one(params, f)
    }

    /// As [`Connection::query_row`], for a conversion with an error type of its own.
    pub fn query_row_and_then<T, E, P, F>(&self, sql: &str, params: P, f: F) -> Result<T, E>
    where
        P: Params,
        F: FnOnce(&Row<'_>) -> Result<T, E>,
        E: From<Error>,
    {
        self.query_row(sql, params, |row| Ok(f(row)))?
    }

    /// Runs a query, and gives an iterator over its converted rows that borrows only the connection.
    ///
    /// ```
    /// use pleach::{Connection, Result};
    ///
    /// fn squares(connection: &Connection, most: i64) -> Result<impl Iterator<Item = Result<i64>>> {
    ///     let sql = "SELECT value * value FROM generate_series(1, ?)";
    ///     connection.query_map(sql, [most], |row| row.get(0))
    /// }
    ///
    /// let connection = Connection::open_in_memory()?;
    /// assert_eq!(squares(&connection, 3)?.sum::<Result<i64>>()?, 14);
    /// # Ok::<(), pleach::Error>(())
    /// ```
    pub fn query_map<T, P, F>(&self, sql: &str, params: P, f: F) -> Result<OwnedRows<'_, F>>
    where
        P: Params,
        F: FnMut(&Row<'_>) -> Result<T>,
    {
        self.prepare(sql)?.into_map(params, f)
    }
}
