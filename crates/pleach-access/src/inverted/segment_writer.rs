//! Turns terms and their rows, in ascending order, into blocks and pages.

use std::ops::Range;

use pleach_storage::codec::{put_bytes, put_varint};

use super::manifest::{Progress, Segment};
use super::page::{Page, page_key, shared_length};
use super::{DELETED, Detail, LENGTHS};
use crate::Result;
use crate::list::{BLOCK_ROWS, Block, BlockBuilder, BlockReader, Payload};

/// A lookup reads half a page's terms, and each page costs a key.
pub(super) const PAGE_BYTES: usize = 1300;

/// A merge copies a block with at least this many rows or bytes as it is.
const WHOLE_ROWS: usize = BLOCK_ROWS / 2;
const WHOLE_BYTES: usize = 256;

pub(super) struct SegmentWriter {
    detail: Detail,
    segment: Segment,
    pages: Vec<Page>,
    /// The page that is being filled, without the present term, and the last term in it.
    page: Vec<u8>,
    previous: Vec<u8>,
    term: Vec<u8>,
    payload: Payload,
    /// The rows of the term that have been put into blocks.
    rows: u64,
    /// Its blocks for this page.
    run: Vec<u8>,
    last_rowid: i64,
    builder: BlockBuilder,
    encoded: Vec<u8>,
}

impl SegmentWriter {
    pub fn new(segment: Segment, detail: Detail, progress: &Progress) -> SegmentWriter {
        let (pages, page, previous, run, encoded, builder) = Default::default();
        let (term, rows, last_rowid) = (progress.term.clone(), progress.rows, 0);
        let payload = detail.payload_of(&term);
        SegmentWriter {
            detail,
            segment,
            pages,
            page,
            previous,
            term,
            payload,
            rows,
            run,
            last_rowid,
            builder,
            encoded,
        }
    }

    /// Makes `term` the present one, unless it is.
    #[inline]
    pub fn start_term(&mut self, term: &[u8]) {
        if self.term != term {
            self.end_block();
            self.end_run();
            self.term.clear();
            self.term.extend_from_slice(term);
            (self.payload, self.rows) = (self.detail.payload_of(term), 0);
        }
    }

    /// The block to push the term's next row to.
    #[inline]
    pub fn block(&mut self) -> &mut BlockBuilder {
        if self.builder.is_full() {
            self.end_block();
        }
        &mut self.builder
    }

    pub fn add_rows(&mut self, from: &mut BlockReader, mut rows: Range<usize>) -> Result<()> {
        while !rows.is_empty() {
            self.block().append(from, &mut rows)?;
        }
        Ok(())
    }

    /// Adds all rows of a block. A small one is joined with its neighbours, unless it `is_last` and has none.
    pub fn add_block(
        &mut self,
        block: &Block<'_>,
        is_last: bool,
        reader: &mut BlockReader,
    ) -> Result<()> {
        let is_large = block.rows >= WHOLE_ROWS || block.bytes.len() >= WHOLE_BYTES;
        // Splitting a block would give both parts the peaks of the whole.
        if self.builder.len() + block.rows > BLOCK_ROWS {
            self.end_block();
        }
        if self.builder.is_empty() && (is_large || is_last) {
            self.copy_block(block);
            return Ok(());
        }
        reader.open(block, self.payload)?;
        self.add_rows(reader, 0..block.rows)
    }

    /// The segment so far, its new pages, and how many rows the present term has.
    pub fn finish(mut self) -> (Segment, Vec<Page>, u64) {
        self.end_block();
        self.end_run();
        self.end_page();
        (self.segment, self.pages, self.rows)
    }

    fn end_block(&mut self) {
        if !self.builder.is_empty() {
            let mut encoded = std::mem::take(&mut self.encoded);
            encoded.clear();
            self.builder.finish(self.payload, &mut encoded);
            self.copy_block(
                &Block::parse(&encoded, self.payload).expect("it has just been encoded"),
            );
            self.encoded = encoded;
        }
    }

    fn copy_block(&mut self, block: &Block<'_>) {
        if self.page.len() + self.run.len() + block.bytes.len() > PAGE_BYTES {
            self.end_run();
            self.end_page();
        }
        if self.page.is_empty() {
            self.page.reserve(PAGE_BYTES + 32);
            put_varint(&mut self.page, self.rows);
        }
        self.run.extend_from_slice(block.bytes);
        (self.rows, self.last_rowid) = (self.rows.saturating_add(block.rows as u64), block.last);
        match &self.term[..] {
            LENGTHS => self.segment.rows.add(block),
            DELETED => self.segment.deleted.add(block),
            _ => {}
        }
    }

    fn end_run(&mut self) {
        if !self.run.is_empty() {
            let shared = shared_length(&self.previous, &self.term);
            put_varint(&mut self.page, shared as u64);
            put_bytes(&mut self.page, &self.term[shared..]);
            put_bytes(&mut self.page, &self.run);
            self.run.clear();
            self.previous.clone_from(&self.term);
        }
    }

    fn end_page(&mut self) {
        if !self.page.is_empty() {
            let mut key = Vec::new();
            page_key(&self.previous, self.last_rowid, &mut key);
            self.segment.bytes += self.page.len() as u64;
            self.pages.push(Page { key, bytes: std::mem::take(&mut self.page) });
            self.previous.clear();
        }
    }
}
