//! The rows of a running statement, and the iterators over them.
//!
//! The program gives rows by the batch; a [`RowCursor`] hands them out one at a time.

use std::fmt;
use std::ops::Range;

use fallible_iterator::FallibleIterator;
use fallible_streaming_iterator::FallibleStreamingIterator;

use crate::{Error, Result, Row, Statement};

/// How far the rows of a statement have been read.
pub(crate) enum RowCursor {
    /// The rows of the current batch that are still to come.
    Within(Range<usize>),
    /// The statement did not start, and the caller has yet to be told.
    Failed(Error),
    Ended,
}

/// The rows of a running statement. Dropping them stops it.
#[must_use = "the rows are not read unless `next` is called"]
pub struct Rows<'stmt> {
    row: Row<'stmt>,
    position: RowCursor,
}

/// What [`Statement::query_map`] gives.
#[must_use = "iterators are lazy"]
pub struct MappedRows<'stmt, F>(AndThenRows<'stmt, F>);

/// What [`Statement::query_and_then`] gives.
#[must_use = "iterators are lazy"]
pub struct AndThenRows<'stmt, F> {
    rows: Rows<'stmt>,
    convert: F,
}

/// What [`Rows::map`] gives.
#[must_use = "iterators are lazy"]
pub struct Map<'stmt, F>(AndThenRows<'stmt, F>);

/// An iterator over converted rows that owns its statement.
#[must_use = "iterators are lazy"]
pub struct OwnedRows<'conn, F> {
    statement: Statement<'conn>,
    position: RowCursor,
    convert: F,
}

impl RowCursor {
    pub const START: RowCursor = RowCursor::Within(0..0);

    /// Counts the statement as running, until it ends.
    #[inline]
    pub(super) fn entered(self, statement: &Statement<'_>) -> RowCursor {
        if let RowCursor::Within(_) = self {
            statement.connection.running.update(|running| running + 1);
        }
        self
    }

    /// Moves `row` to the next, if there is one. The caller expects to take `wanted` more.
    #[inline]
    pub(super) fn advance(&mut self, row: &mut Row<'_>, wanted: usize) -> Result<bool> {
        if let RowCursor::Within(rest) = self
            && let Some(index) = rest.next()
        {
            row.index = index;
            return Ok(true);
        }
        self.next_batch(row, wanted)
    }

    fn next_batch(&mut self, row: &mut Row<'_>, wanted: usize) -> Result<bool> {
        let RowCursor::Within(rest) = self else {
            let RowCursor::Failed(error) = std::mem::replace(self, RowCursor::Ended) else {
                return Ok(false);
            };
            return Err(error);
        };
        let end = if row.statement.connection.is_observed.get() {
            row.advance_observed(rest.end, wanted)
        } else {
            row.index = 0;
            let batch = row.program.next_batch(wanted).map_err(Error::engine);
            batch.map(|batch| batch.map(|batch| batch.len))
        };
        match end {
            Ok(Some(end)) => {
                *rest = row.index + 1..end;
                Ok(true)
            }
            ended => {
                self.end(row);
                ended.map(|_| false)
            }
        }
    }

    #[inline]
    pub(super) fn end(&mut self, row: &mut Row<'_>) {
        if let RowCursor::Within(_) = self {
            *self = RowCursor::Ended;
            row.program.stop();
            row.statement.connection.running.update(|running| running - 1);
            row.trace_end();
        }
    }
}

impl<'stmt> Rows<'stmt> {
    #[inline]
    pub(crate) fn new(statement: &'stmt Statement<'stmt>, position: RowCursor) -> Rows<'stmt> {
        Rows { row: Row::of(statement), position: position.entered(statement) }
    }

    /// The next row, or `None` after the last and after an error.
    #[allow(clippy::should_implement_trait, reason = "a row borrows from the rows")]
    #[inline]
    pub fn next(&mut self) -> Result<Option<&Row<'stmt>>> {
        self.next_of(usize::MAX)
    }

    /// Converts each row, as a [`FallibleIterator`].
    pub fn map<F, B>(self, f: F) -> Map<'stmt, F>
    where
        F: FnMut(&Row<'_>) -> Result<B>,
    {
        Map(self.and_then(f))
    }

    /// Converts each row, as an [`Iterator`].
    pub fn mapped<F, B>(self, f: F) -> MappedRows<'stmt, F>
    where
        F: FnMut(&Row<'_>) -> Result<B>,
    {
        MappedRows(self.and_then(f))
    }

    /// As [`Rows::mapped`], for a conversion with an error type of its own.
    pub fn and_then<F, T, E>(self, f: F) -> AndThenRows<'stmt, F>
    where
        F: FnMut(&Row<'_>) -> Result<T, E>,
    {
        AndThenRows { rows: self, convert: f }
    }

    /// The statement, until the rows have ended.
    pub fn as_ref(&self) -> Option<&Statement<'stmt>> {
        (!matches!(self.position, RowCursor::Ended)).then_some(self.row.statement)
    }

    /// The next of the `wanted` rows that the caller expects to take.
    #[inline]
    pub(crate) fn next_of(&mut self, wanted: usize) -> Result<Option<&Row<'stmt>>> {
        Ok(self.position.advance(&mut self.row, wanted)?.then_some(&self.row))
    }

    /// Runs the statement to its end.
    pub(crate) fn discard(mut self) -> Result<()> {
        while self.position.next_batch(&mut self.row, usize::MAX)? {}
        Ok(())
    }
}

impl<'stmt> FallibleStreamingIterator for Rows<'stmt> {
    type Item = Row<'stmt>;
    type Error = Error;

    fn advance(&mut self) -> Result<()> {
        self.next_of(usize::MAX).map(drop)
    }

    fn get(&self) -> Option<&Row<'stmt>> {
        matches!(&self.position, RowCursor::Within(rest) if rest.start > 0).then_some(&self.row)
    }
}

impl Drop for Rows<'_> {
    #[inline]
    fn drop(&mut self) {
        self.position.end(&mut self.row);
    }
}

impl<T, E: From<Error>, F: FnMut(&Row<'_>) -> Result<T, E>> Iterator for AndThenRows<'_, F> {
    type Item = Result<T, E>;

    #[inline]
    fn next(&mut self) -> Option<Result<T, E>> {
        let row = self.rows.next().transpose()?;
        Some(row.map_err(E::from).and_then(&mut self.convert))
    }
}

impl<T, F: FnMut(&Row<'_>) -> Result<T>> Iterator for MappedRows<'_, F> {
    type Item = Result<T>;

    #[inline]
    fn next(&mut self) -> Option<Result<T>> {
        self.0.next()
    }
}

impl<T, F: FnMut(&Row<'_>) -> Result<T>> FallibleIterator for Map<'_, F> {
    type Item = T;
    type Error = Error;

    #[inline]
    fn next(&mut self) -> Result<Option<T>> {
        self.0.next().transpose()
    }
}

impl<'conn, F> OwnedRows<'conn, F> {
    pub(crate) fn new(statement: Statement<'conn>, position: RowCursor, convert: F) -> Self {
        OwnedRows { position: position.entered(&statement), statement, convert }
    }
}

impl<T, F: FnMut(&Row<'_>) -> Result<T>> Iterator for OwnedRows<'_, F> {
    type Item = Result<T>;

    #[inline]
    fn next(&mut self) -> Option<Result<T>> {
        let mut row = Row::of(&self.statement);
        let found = self.position.advance(&mut row, usize::MAX);
        found.and_then(|found| found.then(|| (self.convert)(&row)).transpose()).transpose()
    }
}

impl<F> Drop for OwnedRows<'_, F> {
    fn drop(&mut self) {
        self.position.end(&mut Row::of(&self.statement));
    }
}

/// Implements `Debug` for iterators, by the statement that they read.
macro_rules! debug_by_statement {
    ($($name:ident $(<$convert:ident>)? => $($field:tt).+;)*) => {$(
        impl$(<$convert>)? fmt::Debug for $name<'_ $(, $convert)?> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_tuple(stringify!($name)).field(&self.$($field).+).finish()
            }
        }
    )*};
}

debug_by_statement! {
    Rows => row.statement;
    AndThenRows<F> => rows.row.statement;
    MappedRows<F> => 0 .rows.row.statement;
    Map<F> => 0 .rows.row.statement;
    OwnedRows<F> => statement;
}
