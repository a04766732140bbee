//! A statement that is run one step at a time, as the C library and the Python package run it.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use pleach_access::batch::Batch;
use pleach_session::program::ColumnDescription;

use super::{Column, HELD, Row, RowCursor, Statement};
use crate::prepared::Prepared;
use crate::types::ValueRef;
use crate::{Connection, Error, Params, Result};

/// The rows that a caller is expected to take at first. Many take one and reset the statement.
const FIRST_WANTED_ROWS: usize = 32;
/// Each later batch is so many times what has been taken.
const WANTED_GROWTH: usize = 4;

/// A statement together with its place in its rows.
pub struct SteppedStatement<'conn> {
    statement: Statement<'conn>,
    position: RowCursor,
    /// The current row's place in the program's batch.
    index: usize,
    taken: usize,
    columns_version: u32,
}

/// A [`SteppedStatement`] that borrows nothing. One that has rows left counts as running until it
/// has been resumed and ended.
pub struct SuspendedStatement {
    prepared: Box<Prepared>,
    position: RowCursor,
    index: usize,
    taken: usize,
    columns_version: u32,
}

/// The rows of a statement that can be read without further work.
#[derive(Debug)]
pub struct ReadyRows<'a> {
    batch: &'a Batch,
    rows: Range<usize>,
    width: usize,
}

/// The columns of a result, which may outlive its statement.
#[derive(Clone, Debug)]
pub struct ResultColumns(Arc<[ColumnDescription]>);

impl<'conn> SteppedStatement<'conn> {
    /// A statement that has yet to start. As in SQLite, most PRAGMAs that set a value do so now.
    pub fn new(mut statement: Statement<'conn>) -> Result<Self> {
        let connection = statement.connection;
        let program = statement.prepared_mut().program.get_mut();
        program.apply_early_setting(&mut *connection.session()?).map_err(Error::engine)?;
        let position = RowCursor::Ended;
        Ok(SteppedStatement { statement, position, index: 0, taken: 0, columns_version: 0 })
    }

    /// The statement, for its description.
    #[inline]
    pub fn statement(&self) -> &Statement<'conn> {
        &self.statement
    }

    /// The statement, for binding its parameters.
    #[inline]
    pub fn statement_mut(&mut self) -> &mut Statement<'conn> {
        &mut self.statement
    }

    /// Gives all its parameters their values, for its next start.
    #[inline]
    pub fn bind(&mut self, params: impl Params) -> Result<()> {
        self.statement.bind(params)
    }

    /// Moves to the next row, and says whether there is one. A statement that has ended starts again.
    #[inline]
    pub fn step(&mut self) -> Result<bool> {
        if let RowCursor::Ended = self.position {
            self.start()?;
        } else if self.statement.connection.is_interrupted() {
            self.reset();
            return Err(Error::engine(pleach_access::Cause::Interrupted));
        }
        let mut row = Row::of(&self.statement);
        let wanted = self.taken.saturating_mul(WANTED_GROWTH).max(FIRST_WANTED_ROWS);
        let has_row = self.position.advance(&mut row, wanted)?;
        (self.index, self.taken) = (row.index, self.taken.saturating_add(1));
        Ok(has_row)
    }

    /// Stops the statement. Its parameters keep their values.
    #[inline]
    pub fn reset(&mut self) {
        self.position.end(&mut Row::of(&self.statement));
    }

    /// A value of the current row, if there is such a row and column.
    #[inline]
    pub fn value(&mut self, column: usize) -> Option<ValueRef<'_>> {
        let prepared = self.statement.prepared_mut();
        let is_there =
            !matches!(self.position, RowCursor::Ended) && column < prepared.columns.len();
        is_there.then(|| {
            ValueRef::of_stored(prepared.program.get_mut().batch().get(self.index, column))
        })
    }

    /// The current row, and those after it that were computed with it.
    #[inline]
    pub fn ready_rows(&mut self) -> ReadyRows<'_> {
        let rows = match &self.position {
            RowCursor::Within(rest) => self.index..rest.end,
            RowCursor::Failed(_) | RowCursor::Ended => 0..0,
        };
        let Prepared { program, columns, .. } = self.statement.prepared_mut();
        ReadyRows { batch: program.get_mut().batch(), rows, width: columns.len() }
    }

    /// As [`SteppedStatement::step`], to the first row after the [ready](Self::ready_rows) ones.
    #[inline]
    pub fn step_past_ready_rows(&mut self) -> Result<bool> {
        if let RowCursor::Within(rest) = &mut self.position {
            self.taken = self.taken.saturating_add(rest.len());
            rest.start = rest.end;
        }
        self.step()
    }

    /// The columns as of its latest start.
    #[inline]
    pub fn result_columns(&self) -> ResultColumns {
        ResultColumns(Arc::clone(&self.statement.prepared().columns))
    }

    /// Parts it from its connection, at its present place.
    pub fn suspend(mut self) -> SuspendedStatement {
        SuspendedStatement {
            prepared: self.statement.prepared.take().expect(HELD),
            position: std::mem::replace(&mut self.position, RowCursor::Ended),
            index: self.index,
            taken: self.taken,
            columns_version: self.columns_version,
        }
    }

    /// A number that changes whenever a start has compiled it again, and so may have changed its columns.
    #[inline]
    pub fn columns_version(&self) -> u32 {
        self.columns_version
    }

    #[inline]
    fn start(&mut self) -> Result<()> {
        // The old columns are alive until the new ones are in place, so the addresses differ.
        let columns = Arc::as_ptr(&self.statement.prepared().columns);
        self.position = self.statement.start()?.entered(&self.statement);
        self.taken = 0;
        if !std::ptr::addr_eq(columns, Arc::as_ptr(&self.statement.prepared().columns)) {
            self.columns_version = self.columns_version.wrapping_add(1);
        }
        Ok(())
    }
}

impl Drop for SteppedStatement<'_> {
    #[inline]
    fn drop(&mut self) {
        if let RowCursor::Within(_) = self.position {
            self.reset();
        }
    }
}

impl SuspendedStatement {
    /// Goes on with it. `connection` must be the one that prepared it.
    pub fn resume(self, connection: &Connection) -> SteppedStatement<'_> {
        let SuspendedStatement { prepared, position, index, taken, columns_version } = self;
        let statement = Statement::new(connection, prepared);
        SteppedStatement { statement, position, index, taken, columns_version }
    }

    /// The name of each parameter that has one.
    pub fn parameter_names(&self) -> &[Option<String>] {
        self.prepared.bindings.names()
    }
}

impl ReadyRows<'_> {
    /// How many there are.
    #[inline]
    pub fn count(&self) -> usize {
        self.rows.len()
    }

    /// The values of one of them, by its place from 0.
    #[inline]
    pub fn row(&self, row: usize) -> impl ExactSizeIterator<Item = ValueRef<'_>> {
        self.batch.row(self.rows.start + row).take(self.width).map(ValueRef::of_stored)
    }

    /// The values that they have in one column.
    #[inline]
    pub fn column(&self, column: usize) -> impl ExactSizeIterator<Item = ValueRef<'_>> {
        let vector = &self.batch.columns[column];
        self.rows.clone().map(|row| ValueRef::of_stored(vector.get(row)))
    }
}

impl ResultColumns {
    /// The columns, in order.
    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Column<'_>> {
        self.0.iter().map(Column)
    }
}

impl fmt::Debug for SuspendedStatement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SuspendedStatement").field("sql", &self.prepared.text()).finish()
    }
}

impl fmt::Debug for SteppedStatement<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.statement.fmt(f)
    }
}
