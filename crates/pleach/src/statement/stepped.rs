//! A statement that is run one step at a time, as the C library runs it.

use std::fmt;
use std::sync::Arc;

use super::{Row, RowCursor, Statement};
use crate::types::ValueRef;
use crate::{Error, Result};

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
    fn drop(&mut self) {
        self.reset();
    }
}

impl fmt::Debug for SteppedStatement<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.statement.fmt(f)
    }
}
