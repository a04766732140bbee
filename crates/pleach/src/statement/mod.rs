//! A prepared statement and the rows that it gives.

mod batch;
mod observed;
mod prepare;
mod row;
mod rows;
mod stepped;
mod vetting;

use std::fmt;
use std::ops::{Deref, DerefMut};

use pleach_session::program::ColumnDescription;
use pleach_sql::ast::ExplainKind;

use crate::prepared::Prepared;
use crate::types::Null;
use crate::{BindIndex, Connection, Error, Params, Result, StatementStatus, ToSql};
use rows::RowCursor;

pub use batch::Batch;
pub use prepare::PrepFlags;
pub use row::{Row, RowIndex};
pub use rows::{AndThenRows, Map, MappedRows, OwnedRows, Rows};
pub use stepped::{ReadyRows, ResultColumns, SteppedStatement, SuspendedStatement};

const HELD: &str = "a statement holds its program until it is dropped";

/// A compiled statement, to be run any number of times. It follows changes to the schema by itself.
///
/// ```
/// let connection = pleach::Connection::open_in_memory()?;
/// connection.execute("CREATE TABLE note (id INTEGER PRIMARY KEY, body TEXT)", [])?;
///
/// let mut insert = connection.prepare("INSERT INTO note (body) VALUES (:body)")?;
/// assert_eq!(insert.insert(["first"])?, 1);
/// assert_eq!(insert.insert(pleach::named_params! { ":body": "second" })?, 2);
///
/// let mut select = connection.prepare("SELECT id, body FROM note ORDER BY id DESC")?;
/// let mut rows = select.query([])?;
/// while let Some(row) = rows.next()? {
///     println!("{}: {}", row.get::<_, i64>("id")?, row.get_ref(1)?.as_str()?);
/// }
/// # Ok::<(), pleach::Error>(())
/// ```
pub struct Statement<'conn> {
    pub(crate) connection: &'conn Connection,
    pub(crate) prepared: Option<Box<Prepared>>,
}

/// What [`Connection::prepare_cached`] gives: a [`Statement`].
#[derive(Debug)]
pub struct CachedStatement<'conn>(pub(crate) Statement<'conn>);

/// One column of a statement's result.
#[derive(Clone, Copy, Debug)]
pub struct Column<'stmt>(&'stmt ColumnDescription);

impl<'conn> Statement<'conn> {
    #[inline]
    pub(crate) fn new(connection: &'conn Connection, prepared: Box<Prepared>) -> Statement<'conn> {
        Statement { connection, prepared: Some(prepared) }
    }

    /// Runs a statement that gives no rows, and returns [`Connection::changes`].
    #[inline]
    pub fn execute<P: Params>(&mut self, params: P) -> Result<usize> {
        self.bind(params)?;
        self.raw_execute()
    }

    /// Runs an `INSERT` of exactly one row, and returns its rowid.
    pub fn insert<P: Params>(&mut self, params: P) -> Result<i64> {
        match self.execute(params)? {
            1 => Ok(self.connection.last_insert_rowid()),
            changed => Err(Error::StatementChangedRows(changed)),
        }
    }

    /// Runs the statement, and gives its rows one by one.
    ///
    /// They are those of the moment of this call: the connection may write, commit or roll back
    /// while they are read.
    #[inline]
    pub fn query<P: Params>(&mut self, params: P) -> Result<Rows<'_>> {
        self.bind(params)?;
        let position = self.start()?;
        Ok(Rows::new(self, position))
    }

    /// Runs the statement, and gives an iterator over its converted rows.
    pub fn query_map<T, P, F>(&mut self, params: P, f: F) -> Result<MappedRows<'_, F>>
    where
        P: Params,
        F: FnMut(&Row<'_>) -> Result<T>,
    {
        Ok(self.query(params)?.mapped(f))
    }

    /// As [`Statement::query_map`], for a conversion with an error type of its own.
    pub fn query_and_then<T, E, P, F>(&mut self, params: P, f: F) -> Result<AndThenRows<'_, F>>
    where
        P: Params,
        E: From<Error>,
        F: FnMut(&Row<'_>) -> Result<T, E>,
    {
        Ok(self.query(params)?.and_then(f))
    }

    /// As [`Statement::query_map`], but the iterator owns the statement, so a function can return it.
    pub fn into_map<T, P, F>(mut self, params: P, f: F) -> Result<OwnedRows<'conn, F>>
    where
        P: Params,
        F: FnMut(&Row<'_>) -> Result<T>,
    {
        self.bind(params)?;
        let position = self.start()?;
        Ok(OwnedRows::new(self, position, f))
    }

    /// Converts the first row, or fails with [`Error::QueryReturnedNoRows`].
    #[inline]
    pub fn query_row<T, P, F>(&mut self, params: P, f: F) -> Result<T>
    where
        P: Params,
        F: FnOnce(&Row<'_>) -> Result<T>,
    {
        let mut rows = self.query(params)?;
        let Some(row) = rows.next_of(1)? else { return Err(Error::QueryReturnedNoRows) };
        f(row)
    }

    /// As [`Statement::query_row`], but a second row is [`Error::QueryReturnedMoreThanOneRow`].
    pub fn query_one<T, P, F>(&mut self, params: P, f: F) -> Result<T>
    where
        P: Params,
        F: FnOnce(&Row<'_>) -> Result<T>,
    {
        let mut rows = self.query(params)?;
        let value = f(rows.next_of(2)?.ok_or(Error::QueryReturnedNoRows)?)?;
        rows.next_of(1)?.map_or(Ok(value), |_| Err(Error::QueryReturnedMoreThanOneRow))
    }

    /// Whether the query has a row.
    pub fn exists<P: Params>(&mut self, params: P) -> Result<bool> {
        Ok(self.query(params)?.next_of(1)?.is_some())
    }

    /// Gives one parameter a value, for [`Statement::raw_execute`] or [`Statement::raw_query`].
    pub fn raw_bind_parameter<I: BindIndex, T: ToSql>(&mut self, index: I, value: T) -> Result<()> {
        let bindings = &mut self.prepared_mut().bindings;
        let number = index.number(bindings)?;
        bindings.set(number, value)?;
        if self.connection.is_observed.get()
            && let Err(error) = self.check_lengths(number - 1..number)
        {
            return self.prepared_mut().bindings.set(number, Null).and(Err(error));
        }
        Ok(())
    }

    /// As [`Statement::execute`], with the values that are bound.
    #[inline]
    pub fn raw_execute(&mut self) -> Result<usize> {
        let position = self.start()?;
        if !self.prepared().columns.is_empty() && Rows::new(self, position).next_of(1)?.is_some() {
            return Err(Error::ExecuteReturnedResults);
        }
        Ok(self.connection.changes() as usize)
    }

    /// As [`Statement::query`], with the values that are bound. A failure shows at the first row.
    pub fn raw_query(&mut self) -> Rows<'_> {
        let position = self.start().unwrap_or_else(RowCursor::Failed);
        Rows::new(self, position)
    }

    /// Makes every parameter NULL.
    pub fn clear_bindings(&mut self) {
        self.prepared_mut().bindings.clear();
    }

    /// The statement's text, with the values that are bound in place of its parameters. None if
    /// that is longer than the connection allows a text to be.
    pub fn expanded_sql(&self) -> Option<String> {
        let expanded = crate::expansion::with_values(self.sql(), &self.prepared().bindings);
        Some(expanded).filter(|it| it.len() <= self.connection.limits.get().length)
    }

    /// The statement's text.
    pub fn sql(&self) -> &str {
        self.prepared().text()
    }

    /// Gives the statement a number by which a [trace](crate::trace::StmtRef::tag) can know it.
    pub fn set_tag(&mut self, tag: usize) {
        self.prepared_mut().tag = tag;
    }

    /// The value of a counter.
    pub fn get_status(&self, status: StatementStatus) -> i32 {
        self.prepared().status(status)
    }

    /// The value of a counter, which then starts again from zero.
    pub fn reset_status(&self, status: StatementStatus) -> i32 {
        let value = self.get_status(status);
        self.prepared().counters.reset(status);
        value
    }

    /// The highest number of a parameter.
    pub fn parameter_count(&self) -> usize {
        self.prepared().bindings.names().len()
    }

    /// The number, from 1, of the parameter with this name, such as `:id`.
    pub fn parameter_index(&self, name: &str) -> Result<Option<usize>> {
        Ok(self.prepared().bindings.number_of(name))
    }

    /// The name of the parameter with this number, from 1, if it has one.
    pub fn parameter_name(&self, index: usize) -> Option<&str> {
        self.prepared().bindings.names().get(index.checked_sub(1)?)?.as_deref()
    }

    /// How many columns the result has.
    #[inline]
    pub fn column_count(&self) -> usize {
        self.prepared().columns.len()
    }

    /// The names of the result's columns.
    pub fn column_names(&self) -> impl DoubleEndedIterator<Item = &str> + ExactSizeIterator {
        self.prepared().columns.iter().map(|column| column.name.as_str())
    }

    /// The name of the column at this position, from 0.
    pub fn column_name(&self, index: usize) -> Result<&str> {
        let column = self.prepared().columns.get(index).ok_or(Error::InvalidColumnIndex(index))?;
        Ok(&column.name)
    }

    /// The position of the first column with this name, in any ASCII case.
    pub fn column_index(&self, name: &str) -> Result<usize> {
        let found = self.column_names().position(|column| column.eq_ignore_ascii_case(name));
        found.ok_or_else(|| Error::InvalidColumnName(name.to_owned()))
    }

    /// The result's columns.
    pub fn columns(&self) -> impl DoubleEndedIterator<Item = Column<'_>> + ExactSizeIterator {
        self.prepared().columns.iter().map(Column)
    }

    /// Whether running it leaves the database as it is. `BEGIN` and `COMMIT` count as doing so.
    pub fn readonly(&self) -> bool {
        self.prepared().is_read_only
    }

    /// 1 for `EXPLAIN`, 2 for `EXPLAIN QUERY PLAN`, 3 for `EXPLAIN ANALYZE`, and otherwise 0.
    pub fn is_explain(&self) -> i32 {
        match self.prepared().explain_kind {
            None => 0,
            Some(ExplainKind::Plain) => 1,
            Some(ExplainKind::QueryPlan) => 2,
            Some(ExplainKind::Analyze) => 3,
        }
    }

    /// The same as dropping it, which cannot fail.
    pub fn finalize(self) -> Result<()> {
        Ok(())
    }

    #[inline]
    pub(crate) fn prepared(&self) -> &Prepared {
        self.prepared.as_ref().expect(HELD)
    }

    #[inline]
    fn prepared_mut(&mut self) -> &mut Prepared {
        self.prepared.as_mut().expect(HELD)
    }

    #[inline]
    fn bind(&mut self, params: impl Params) -> Result<()> {
        params.bind(&mut self.prepared_mut().bindings)
    }

    fn start(&mut self) -> Result<RowCursor> {
        let connection = self.connection;
        connection.forget_interrupt();
        if connection.is_observed.get() {
            self.start_observed()?;
        } else {
            self.prepared_mut().start(&mut *connection.session()?)?;
        }
        Ok(RowCursor::START)
    }
}

impl Drop for Statement<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(mut prepared) = self.prepared.take()
            && !prepared.is_privileged
            && let Ok(mut cache) = self.connection.cache.try_borrow_mut()
        {
            prepared.bindings.retire();
            cache.put_back(prepared);
        }
    }
}

impl fmt::Debug for Statement<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Statement").field("sql", &self.sql()).finish()
    }
}

impl CachedStatement<'_> {
    /// Drops the statement without returning it to the cache.
    pub fn discard(mut self) {
        self.0.prepared = None;
    }
}

impl<'conn> Deref for CachedStatement<'conn> {
    type Target = Statement<'conn>;

    #[inline]
    fn deref(&self) -> &Statement<'conn> {
        &self.0
    }
}

impl DerefMut for CachedStatement<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

impl<'stmt> Column<'stmt> {
    /// Its name.
    pub fn name(&self) -> &'stmt str {
        &self.0.name
    }

    /// The type that it was declared with, if it is a column of a table.
    pub fn decl_type(&self) -> Option<&'stmt str> {
        self.0.declared_type.as_deref()
    }
}
