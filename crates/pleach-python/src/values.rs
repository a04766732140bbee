//! SQL values on their way between Python and the engine, in memory that neither of them owns.

use std::ops::Range;

use pleach::types::ValueRef;
use pyo3::PyResult;
use pyo3::exceptions::PyMemoryError;

/// A buffer that is cleared keeps no more than this.
const LARGEST_KEPT_BYTES: usize = 2 << 20;
/// Room for a usual row, so that the buffer need not grow for it.
const FIRST_SLOTS: usize = 16;
const FIRST_BYTES: usize = 256;

/// A list of values. Rows lie one after another.
#[derive(Default)]
pub struct Values {
    slots: Vec<Slot>,
    bytes: Vec<u8>,
}

enum Slot {
    Null,
    Integer(i64),
    Real(f64),
    Text(Range<usize>),
    Blob(Range<usize>),
}

impl Values {
    #[inline]
    pub fn len(&self) -> usize {
        self.slots.len()
    }

    /// The bytes of its texts and blobs.
    pub fn byte_len(&self) -> usize {
        self.bytes.len()
    }

    #[inline(always)]
    pub fn push(&mut self, value: ValueRef<'_>) -> PyResult<()> {
        let slot = match value {
            ValueRef::Null => Slot::Null,
            ValueRef::Integer(integer) => Slot::Integer(integer),
            ValueRef::Real(real) => Slot::Real(real),
            ValueRef::Text(text) => Slot::Text(self.keep(text)?),
            ValueRef::Blob(blob) => Slot::Blob(self.keep(blob)?),
        };
        if self.slots.capacity() == 0 {
            self.slots = Vec::with_capacity(FIRST_SLOTS);
        }
        self.slots.push(slot);
        Ok(())
    }

    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = ValueRef<'_>> {
        self.row(0, self.len())
    }

    /// One of its rows, if each has `width` values.
    #[inline]
    pub fn row(&self, row: usize, width: usize) -> impl ExactSizeIterator<Item = ValueRef<'_>> {
        self.slots[row * width..][..width].iter().map(
            #[inline(always)]
            |slot| match slot {
                Slot::Null => ValueRef::Null,
                Slot::Integer(integer) => ValueRef::Integer(*integer),
                Slot::Real(real) => ValueRef::Real(*real),
                Slot::Text(range) => ValueRef::Text(&self.bytes[range.clone()]),
                Slot::Blob(range) => ValueRef::Blob(&self.bytes[range.clone()]),
            },
        )
    }

    /// The first value, or NULL if there is none.
    pub fn first(&self) -> ValueRef<'_> {
        self.iter().next().unwrap_or(ValueRef::Null)
    }

    #[inline]
    pub fn clear(&mut self) {
        self.slots.clear();
        self.bytes.clear();
        if self.bytes.capacity() > LARGEST_KEPT_BYTES {
            self.bytes = Vec::new();
        }
    }

    #[inline]
    fn keep(&mut self, bytes: &[u8]) -> PyResult<Range<usize>> {
        if self.bytes.capacity() == 0 {
            self.bytes = Vec::with_capacity(FIRST_BYTES);
        }
        let start = self.bytes.len();
        append(&mut self.bytes, bytes)?;
        Ok(start..self.bytes.len())
    }
}

/// Raises `MemoryError` where `Vec` would end the process.
#[inline]
pub fn append(buffer: &mut Vec<u8>, bytes: &[u8]) -> PyResult<()> {
    buffer.try_reserve(bytes.len()).map_err(|_| PyMemoryError::new_err(()))?;
    buffer.extend_from_slice(bytes);
    Ok(())
}
