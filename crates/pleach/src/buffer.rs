//! Rows in the engine's own layout, apart from any connection.

use std::fmt;

use pleach_access::batch::{BATCH_BYTES, BATCH_ROWS, Batch};
use pleach_value::{MAX_LENGTH, SizeError};

use crate::types::ValueRef;
use crate::{Error, Result};

/// Rows for an [`Appender`](crate::Appender), which other threads can gather while it inserts.
///
/// ```
/// use pleach::RowBuffer;
/// use pleach::types::ValueRef;
///
/// let gatherer = std::thread::spawn(|| {
///     let mut buffer = RowBuffer::new(2);
///     buffer.push([ValueRef::Integer(1), "medlar".into()]).map(|()| buffer)
/// });
///
/// let connection = pleach::Connection::open_in_memory()?;
/// connection.execute("CREATE TABLE tree (id, name)", [])?;
/// let mut appender = connection.appender("tree")?;
/// appender.append_buffer(&gatherer.join().unwrap()?)?;
/// assert_eq!(appender.finish()?, 1);
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Clone)]
pub struct RowBuffer(pub(crate) Batch);

impl RowBuffer {
    /// An empty buffer for rows of `width` values.
    pub fn new(width: usize) -> RowBuffer {
        RowBuffer(Batch::new(width))
    }

    /// Adds a row. One that is refused leaves the buffer as it was.
    #[inline]
    pub fn push<'v>(&mut self, values: impl IntoIterator<Item = ValueRef<'v>>) -> Result<()> {
        let mut given = 0;
        for value in values {
            given += 1;
            let Some(column) = self.0.columns.get_mut(given - 1) else { break };
            if matches!(value, ValueRef::Text(it) | ValueRef::Blob(it) if it.len() > MAX_LENGTH) {
                return self.refuse(Error::engine(SizeError::TooBig));
            }
            column.push(value.to_stored());
        }
        if given != self.width() {
            return self.refuse(Error::InvalidParameterCount(given, self.width()));
        }
        self.0.len += 1;
        Ok(())
    }

    /// The values of each row.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = impl Iterator<Item = ValueRef<'_>>> {
        (0..self.len()).map(|row| self.0.row(row).map(ValueRef::of_stored))
    }

    /// One value, if there is such a row and column.
    #[inline]
    pub fn get(&self, row: usize, column: usize) -> Option<ValueRef<'_>> {
        let column = self.0.columns.get(column).filter(|_| row < self.len())?;
        Some(ValueRef::of_stored(column.get(row)))
    }

    /// How many rows it holds.
    pub fn len(&self) -> usize {
        self.0.len
    }

    /// Whether it holds no row.
    pub fn is_empty(&self) -> bool {
        self.0.len == 0
    }

    /// Whether now is the best time to append it. It takes more rows all the same.
    #[inline]
    pub fn is_full(&self) -> bool {
        /// How often the size is added up.
        const ROWS_BETWEEN_LOOKS: usize = 16;
        self.0.len >= BATCH_ROWS
            || self.0.len.is_multiple_of(ROWS_BETWEEN_LOOKS) && self.0.size() >= BATCH_BYTES
    }

    /// Forgets the rows, and keeps their memory for the next.
    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub(crate) fn width(&self) -> usize {
        self.0.columns.len()
    }

    /// Takes back the start of a row.
    #[cold]
    fn refuse(&mut self, error: Error) -> Result<()> {
        self.0.truncate(self.0.len);
        Err(error)
    }
}

impl fmt::Debug for RowBuffer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RowBuffer").field("width", &self.width()).field("len", &self.len()).finish()
    }
}
