//! The documents of one column that a run of a statement has parsed lately.
//!
//! An executor calls one function for a whole batch of rows before it calls the next. So where several
//! calls read the same column, the cache holds a batch's documents. Elsewhere it holds the last one,
//! which a join may repeat for many rows. A document is recognised by its bytes. JSONB needs no parsing,
//! and is never kept.

use std::collections::HashMap;
use std::ops::Range;

use pleach_access::batch::{BATCH_BYTES, MOST_BATCH_BYTES, Vector};
use pleach_value::{Collation, ValueRef, hash};

use super::document::{JsonDocument, ParsedJson};
use super::outline::OutlineEntry;
use crate::call::Result;

/// Room for the documents of the largest batch, and for their outlines.
const MOST_BYTES: usize = 2 * MOST_BATCH_BYTES;

/// How many calls ask a cache for the same documents.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum DocumentReaders {
    /// It keeps the last document.
    #[default]
    One,
    /// It keeps those of a batch.
    Several,
}

/// Parses documents, unless it has done so already.
#[derive(Debug, Default)]
pub struct DocumentCache {
    readers: DocumentReaders,
    /// The documents. Long ones are shared with the batches that they came in.
    values: Vector,
    /// For each, what parsing it gave, and where its outline is.
    parsed: Vec<(ParsedJson, Range<usize>)>,
    outlines: Vec<OutlineEntry>,
    binary_bytes: usize,
    by_hash: HashMap<u64, usize, foldhash::fast::FixedState>,
    /// The one that was asked for last.
    last: usize,
    parses: u64,
}

impl DocumentCache {
    /// An empty one.
    pub fn new(readers: DocumentReaders) -> DocumentCache {
        DocumentCache { readers, ..DocumentCache::default() }
    }

    /// The document in that row of `values`, which is not NULL.
    #[inline(always)]
    pub fn document<'a>(&'a mut self, values: &'a Vector, row: usize) -> Result<JsonDocument<'a>> {
        let value = values.get(row);
        if let Some(document) = JsonDocument::of_jsonb(value) {
            return Ok(document);
        }
        self.last = match [self.last, self.last + 1].into_iter().find(|&it| self.is_at(it, value)) {
            Some(known) => known,
            None if self.readers == DocumentReaders::Several => self.find_or_parse(values, row)?,
            None => {
                self.clear();
                self.parse(values, row)?
            }
        };
        let (parsed, outline) = &self.parsed[self.last];
        parsed.document(self.values.get(self.last), &self.outlines[outline.clone()])
    }

    /// How many documents it has parsed since it was made.
    pub fn parses(&self) -> u64 {
        self.parses
    }

    fn is_at(&self, place: usize, value: ValueRef<'_>) -> bool {
        place < self.parsed.len()
            && match (self.values.get(place), value) {
                (ValueRef::Text(own), ValueRef::Text(other)) => {
                    std::ptr::eq(own, other) || own == other
                }
                (own, other) => own.is_identical(other),
            }
    }

    fn find_or_parse(&mut self, values: &Vector, row: usize) -> Result<usize> {
        let (value, hash) = (values.get(row), hash(values.get(row), Collation::Binary, 0));
        if let Some(&known) = self.by_hash.get(&hash).filter(|&&it| self.is_at(it, value)) {
            return Ok(known);
        }
        // An unknown first row is most likely that of a new batch.
        if self.size() > if row == 0 { BATCH_BYTES } else { MOST_BYTES } {
            self.clear();
        }
        let place = self.parse(values, row)?;
        self.by_hash.insert(hash, place);
        Ok(place)
    }

    fn parse(&mut self, values: &Vector, row: usize) -> Result<usize> {
        let start = self.outlines.len();
        let parsed = ParsedJson::of(values.get(row), &mut self.outlines)?;
        (self.parses, self.binary_bytes) =
            (self.parses + 1, self.binary_bytes + parsed.heap_size());
        self.values.push_from(values, row);
        self.parsed.push((parsed, start..self.outlines.len()));
        Ok(self.parsed.len() - 1)
    }

    fn size(&self) -> usize {
        self.values.size()
            + size_of_val(&self.parsed[..])
            + size_of_val(&self.outlines[..])
            + self.binary_bytes
    }

    fn clear(&mut self) {
        self.values.clear();
        self.parsed.clear();
        self.outlines.clear();
        self.by_hash.clear();
        self.binary_bytes = 0;
    }

    /// Forgets the documents, and gives back the memory unless that is little.
    pub fn release(&mut self) {
        /// Enough for a statement that reads one row.
        const KEPT_BYTES: usize = 16 << 10;
        if self.values.capacity() + self.outlines.capacity() * size_of::<OutlineEntry>()
            > KEPT_BYTES
        {
            *self = DocumentCache { parses: self.parses, ..DocumentCache::new(self.readers) };
        }
        self.clear();
    }
}
