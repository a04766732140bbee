//! A run of one column's values, gathered before its Arrow type is known.
//!
//! The layout is Arrow's for a column that holds only integers, only reals or only texts, with any NULLs.
//! Those become arrays without a copy.

use arrow_buffer::{BooleanBuffer, Buffer, NullBuffer, ScalarBuffer};
use pleach::types::ValueRef;
use pyo3::PyResult;

use crate::values::append;

bitflags::bitflags! {
    /// Storage classes.
    #[derive(Clone, Copy, Default, PartialEq, Eq)]
    pub struct Classes: u8 {
        const NULL = 1;
        const INTEGER = 2;
        const REAL = 4;
        const TEXT = 8;
        const BLOB = 16;
    }
}

pub struct ChunkBuilder {
    classes: Vec<Classes>,
    /// A zero, and then for each value its number, or else where its bytes end.
    words: Vec<i64>,
    bytes: Vec<u8>,
}

pub struct Chunk {
    classes: Vec<Classes>,
    /// Those that occur.
    pub present: Classes,
    pub words: ScalarBuffer<i64>,
    pub bytes: Buffer,
}

impl ChunkBuilder {
    pub fn with_capacity(rows: usize, bytes: usize) -> ChunkBuilder {
        let mut words = Vec::with_capacity(rows + 1);
        words.push(0);
        ChunkBuilder { classes: Vec::with_capacity(rows), words, bytes: Vec::with_capacity(bytes) }
    }

    #[inline]
    pub fn push(&mut self, value: ValueRef<'_>) -> PyResult<()> {
        let (class, word) = match value {
            ValueRef::Null => (Classes::NULL, self.bytes.len() as i64),
            ValueRef::Integer(integer) => (Classes::INTEGER, integer),
            ValueRef::Real(real) => (Classes::REAL, real.to_bits() as i64),
            ValueRef::Text(text) => (Classes::TEXT, self.keep(text)?),
            ValueRef::Blob(blob) => (Classes::BLOB, self.keep(blob)?),
        };
        self.classes.push(class);
        self.words.push(word);
        Ok(())
    }

    pub fn size(&self) -> usize {
        size_of_val(&*self.words) + self.bytes.len()
    }

    pub fn finish(self) -> Chunk {
        let present = self.classes.iter().fold(Classes::empty(), |all, class| all | *class);
        Chunk { classes: self.classes, present, words: self.words.into(), bytes: self.bytes.into() }
    }

    #[inline]
    fn keep(&mut self, bytes: &[u8]) -> PyResult<i64> {
        append(&mut self.bytes, bytes).map(|()| self.bytes.len() as i64)
    }
}

impl Chunk {
    pub fn len(&self) -> usize {
        self.classes.len()
    }

    /// Whether every value is NULL or of these classes.
    pub fn has_only(&self, classes: Classes) -> bool {
        (classes | Classes::NULL).contains(self.present)
    }

    pub fn nulls(&self) -> Option<NullBuffer> {
        let is_valid = |row: usize| self.classes[row] != Classes::NULL;
        self.present
            .contains(Classes::NULL)
            .then(|| BooleanBuffer::collect_bool(self.len(), is_valid).into())
    }

    pub fn values(&self) -> impl Iterator<Item = ValueRef<'_>> {
        let mut end = 0;
        self.classes.iter().zip(&self.words[1..]).map(move |(&class, &word)| {
            let mut bytes =
                || &self.bytes[std::mem::replace(&mut end, word as usize)..word as usize];
            match class {
                Classes::INTEGER => ValueRef::Integer(word),
                Classes::REAL => ValueRef::Real(f64::from_bits(word as u64)),
                Classes::TEXT => ValueRef::Text(bytes()),
                Classes::BLOB => ValueRef::Blob(bytes()),
                _ => ValueRef::Null,
            }
        })
    }
}
