//! What the calls of one plan that read JSON documents share.

use pleach_function::{DocumentCache, DocumentReaders};
use pleach_plan::logical::ColumnId;

#[derive(Default)]
pub(crate) struct Documents {
    pub cache: DocumentCache,
    /// The column that each call reads, unless its document is computed.
    read_columns: Vec<ColumnId>,
}

impl Documents {
    pub fn note_reader(&mut self, column: Option<ColumnId>) {
        self.read_columns.extend(column);
    }

    /// How many calls read `column`. It is known once the whole plan has been compiled.
    pub fn readers(&self, column: Option<ColumnId>) -> DocumentReaders {
        match self.read_columns.iter().filter(|&&it| Some(it) == column).nth(1) {
            Some(_) => DocumentReaders::Several,
            None => DocumentReaders::One,
        }
    }
}
