//! The JSON documents that the calls of one plan have parsed. Calls that read the same column share a cache.

use pleach_function::{DocumentCache, DocumentReaders};
use pleach_plan::logical::ColumnId;

#[derive(Clone, Copy)]
pub struct DocumentSlot(usize);

#[derive(Default)]
pub struct Documents(Vec<(Option<ColumnId>, DocumentCache)>);

impl Documents {
    /// The cache for a call whose document is in `column`, or else is computed.
    pub fn add_reader(&mut self, column: Option<ColumnId>) -> DocumentSlot {
        let shared = self.0.iter().position(|(known, _)| column.is_some() && *known == column);
        match shared {
            Some(slot) => self.0[slot].1 = DocumentCache::new(DocumentReaders::Several),
            None => self.0.push((column, DocumentCache::new(DocumentReaders::One))),
        }
        DocumentSlot(shared.unwrap_or(self.0.len() - 1))
    }

    pub fn cache(&mut self, slot: DocumentSlot) -> &mut DocumentCache {
        &mut self.0[slot.0].1
    }

    #[inline]
    pub fn release(&mut self) {
        self.0.iter_mut().for_each(|(_, cache)| cache.release());
    }
}
