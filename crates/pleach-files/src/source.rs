//! What the reader of every format implements, and the chunks in which it delivers rows.

use std::sync::Arc;

use anyhow::Result;
use pleach::RowBuffer;
use pleach::types::ValueRef;

/// What was decided about a file, in sentences for the user.
pub type Notes = Vec<String>;

/// A file whose columns are known.
pub trait RowSource: Send + Sync {
    /// For a table that exists, these are the columns that take the file's values.
    fn columns(&self) -> &[FileColumn];

    /// Makes one pass over the file. Several may run at once.
    fn read(&self, out: &mut ChunkWriter<'_>) -> Result<Pass>;

    /// Words for the position that a row was delivered with, such as `line 7`.
    fn place(&self, position: u64) -> Result<String>;
}

/// How a pass ended.
pub enum Pass {
    Complete {
        rows: u64,
        notes: Notes,
    },
    /// A value showed that the types of the columns were guessed wrong. The rows so far are void, and this source
    /// has better types.
    Misfit(Arc<dyn RowSource>),
}

#[derive(Clone, Debug)]
pub struct FileColumn {
    pub name: String,
    pub kind: ColumnType,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ColumnType {
    Integer,
    Real,
    Text,
    Blob,
    /// Its values have several types, and each keeps its own.
    Mixed,
}

/// Shows the progress of passes over a file, and can stop them.
pub trait Watcher: Send + Sync {
    /// Begins a pass over `bytes`. The result is told how many are done, and its error ends the pass.
    fn begin(&self, label: &'static str, bytes: u64) -> Box<dyn Fn(u64) -> Result<()> + '_>;
}

/// Rows, and the position of each in its file.
pub struct Chunk {
    pub rows: RowBuffer,
    pub positions: Vec<u64>,
}

/// Gathers rows, and delivers each chunk that is full.
pub struct ChunkWriter<'a> {
    pub(crate) source: &'a dyn RowSource,
    pub(crate) chunk: Chunk,
    /// For each column, whether its values will be used. A source may give NULL for the others.
    pub(crate) wanted: &'a [bool],
    /// Takes the chunk, and leaves an empty one.
    pub(crate) deliver: &'a dyn Fn(&mut Chunk) -> Result<()>,
}

impl ColumnType {
    /// Follows SQLite's rules for the affinity of a declared type. None stands for NUMERIC.
    pub(crate) fn declared(name: &str) -> Option<Self> {
        let name = name.to_uppercase();
        let has = |parts: &[&str]| parts.iter().any(|part| name.contains(part));
        match &*name {
            "" | "ANY" => Some(ColumnType::Mixed),
            _ if has(&["INT"]) => Some(ColumnType::Integer),
            _ if has(&["CHAR", "CLOB", "TEXT"]) => Some(ColumnType::Text),
            _ if has(&["BLOB"]) => Some(ColumnType::Blob),
            _ => has(&["REAL", "FLOA", "DOUB"]).then_some(ColumnType::Real),
        }
    }

    /// As a definition declares it.
    pub fn name(self) -> &'static str {
        match self {
            ColumnType::Integer => "INTEGER",
            ColumnType::Real => "REAL",
            ColumnType::Text => "TEXT",
            ColumnType::Blob => "BLOB",
            ColumnType::Mixed => "",
        }
    }
}

impl Chunk {
    pub(crate) fn new(width: usize) -> Self {
        Self { rows: RowBuffer::new(width), positions: Vec::new() }
    }
}

impl ChunkWriter<'_> {
    /// Adds a row, unless its values end early. Says whether it did.
    #[inline]
    pub(crate) fn push<'v>(
        &mut self,
        values: impl Iterator<Item = ValueRef<'v>>,
        position: u64,
    ) -> Result<bool> {
        match self.chunk.rows.push(values) {
            Ok(()) => self.chunk.positions.push(position),
            Err(pleach::Error::InvalidParameterCount(..)) => return Ok(false),
            Err(error) => {
                return Err(anyhow::Error::from(error).context(self.source.place(position)?));
            }
        }
        if self.chunk.rows.is_full() {
            (self.deliver)(&mut self.chunk)?;
        }
        Ok(true)
    }
}
