//! Reads the terms of all segments together, in order, and for each its rows that have not been deleted.
//!
//! Merges, prefixes, vocabularies and verification all read this way. Rows come a block at a time
//! wherever no other segment has rows or deletions among them.

use std::ops::Range;
use std::sync::Arc;

use pleach_value::Malformed;

use super::DELETED;
use super::deletions::Deletions;
use super::invert::first_bytes;
use super::page::{PageTerms, page_key};
use super::tables::PageCursor;
use super::view::IndexView;
use crate::Result;
use crate::list::{Block, BlockReader, Payload};

/// Pages between two checks for an interrupt.
const CHECK_INTERVAL: u64 = 64;

pub struct TermScan {
    view: Arc<IndexView>,
    sources: Vec<SegmentScan>,
    deletions: Deletions,
    term: Vec<u8>,
    payload: Payload,
    /// The sources that may have more rows of the term, oldest first.
    active: Vec<usize>,
    /// Rows below this are passed over. None after the greatest rowid.
    floor: Option<i64>,
}

/// Some consecutive rows of a list.
pub(super) enum Rows<'a> {
    /// A whole block, whether it is known to be the term's last, and a reader to spare.
    Block(Block<'a>, bool, &'a mut BlockReader),
    Part(&'a mut BlockReader, Range<usize>),
}

#[derive(Default)]
struct SegmentScan {
    segment: usize,
    cursor: PageCursor,
    page: Vec<u8>,
    terms: PageTerms,
    /// The first bytes of its present term. None after its last.
    head: Option<u64>,
    reader: BlockReader,
    /// The rows of the reader's block that are still to come.
    rows: Range<usize>,
    /// Their first rowid, or that of the next block, once it is known.
    next: Option<i64>,
    pages_read: u64,
    bytes_read: u64,
}

impl TermScan {
    /// A scan of the terms from `first` on.
    pub fn new(view: &Arc<IndexView>, first: &[u8]) -> Result<TermScan> {
        TermScan::starting_at(view, first, i64::MIN)
    }

    /// As [`TermScan::new`], for a caller that needs no rows of the term `first` below `rowid`.
    pub(super) fn starting_at(view: &Arc<IndexView>, first: &[u8], rowid: i64) -> Result<TermScan> {
        let (mut key, mut sources) = (Vec::new(), Vec::with_capacity(view.segments.len()));
        page_key(first, rowid, &mut key);
        for (index, segment) in view.segments.iter().enumerate() {
            let mut source = SegmentScan { segment: index, ..SegmentScan::default() };
            if source.cursor.seek(&view.trees, segment, &key)? {
                source.read_page(view)?;
                while source.advance(view)? && &source.terms.term[..] < first {}
                source.bytes_read = 0;
                sources.push(source);
            }
        }
        let (deletions, view, payload) =
            (Deletions::for_scan(view), Arc::clone(view), Payload::Nothing);
        Ok(TermScan {
            view,
            sources,
            deletions,
            term: Vec::new(),
            payload,
            active: Vec::new(),
            floor: None,
        })
    }

    /// Goes to the next term. All of its rows may turn out to be deleted.
    pub fn next_term(&mut self) -> Result<Option<&[u8]>> {
        for index in self.active.drain(..) {
            let source = &mut self.sources[index];
            while source.advance(&self.view)? && source.terms.term == self.term {}
        }
        let mut least: Option<(u64, &[u8])> = None;
        for (index, source) in self.sources.iter().enumerate() {
            let Some(own) = source.head.map(|head| (head, &source.terms.term[..])) else {
                continue;
            };
            let order = least.map_or(std::cmp::Ordering::Less, |least| own.cmp(&least));
            if order.is_lt() {
                least = Some(own);
                self.active.clear();
            }
            if order.is_le() {
                self.active.push(index);
            }
        }
        let Some((_, term)) = least else { return Ok(None) };
        if term <= &self.term[..] {
            return Err(Malformed::List.into());
        }
        self.term.clear();
        self.term.extend_from_slice(term);
        (self.payload, self.floor) = (self.view.detail.payload_of(term), Some(i64::MIN));
        Ok(Some(&self.term))
    }

    pub fn term(&self) -> &[u8] {
        &self.term
    }

    /// Passes over the term's rows below `rowid`.
    pub fn skip_to(&mut self, rowid: i64) {
        self.floor = self.floor.map(|floor| floor.max(rowid));
    }

    /// The next rows of the term: a block, and which of its rows they are.
    pub fn next_rows(&mut self) -> Result<Option<(&mut BlockReader, Range<usize>)>> {
        let payload = self.payload;
        Ok(match self.next_block()? {
            Some(Rows::Block(block, _, reader)) => {
                reader.open(&block, payload)?;
                Some((reader, 0..block.rows))
            }
            Some(Rows::Part(reader, rows)) => Some((reader, rows)),
            None => None,
        })
    }

    /// The least rowid that the term may still give.
    pub(super) fn floor(&self) -> Option<i64> {
        self.floor
    }

    /// The bytes of the pages that it has read, apart from the first of each segment.
    pub(super) fn bytes_read(&self) -> u64 {
        self.sources.iter().map(|it| it.bytes_read).sum()
    }

    pub(super) fn next_block(&mut self) -> Result<Option<Rows<'_>>> {
        let (index, bound) = loop {
            let Some((index, first, rival)) = self.least_row()? else { return Ok(None) };
            let segment = self.sources[index].segment;
            let deleted =
                if self.term == DELETED { None } else { self.deletions.next(segment, first)? };
            if deleted != Some(first) {
                // An older segment's row of the same rowid falls below the floor with this one.
                let rival = rival.map(|rival| if rival == first { first } else { rival - 1 });
                break (index, rival.into_iter().chain(deleted.map(|it| it - 1)).min());
            }
            self.floor = first.checked_add(1);
        };
        let (source, bound) = (&mut self.sources[index], bound.unwrap_or(i64::MAX));
        source.next = None;
        if source.rows.is_empty() {
            let block = Block::parse(&source.page[source.terms.blocks.clone()], self.payload)?;
            source.terms.blocks.start += block.bytes.len();
            if block.last <= bound {
                let is_last = self.active.len() == 1 && source.terms.blocks.is_empty();
                self.floor = block.last.checked_add(1);
                return Ok(Some(Rows::Block(block, is_last, &mut source.reader)));
            }
            source.reader.open(&block, self.payload)?;
            source.rows = 0..block.rows;
        }
        let start = source.rows.start;
        let end =
            bound.checked_add(1).map_or(source.rows.end, |it| source.reader.rank(it, start + 1));
        source.rows.start = end;
        self.floor = source.reader.rowid(end - 1).checked_add(1);
        Ok(Some(Rows::Part(&mut source.reader, start..end)))
    }

    /// The newest source that has the least rowid from the floor on, that rowid, and the least of the others'.
    fn least_row(&mut self) -> Result<Option<(usize, i64, Option<i64>)>> {
        let Some(floor) = self.floor else { return Ok(None) };
        let (mut best, mut place) = (None::<(usize, i64, Option<i64>)>, 0);
        while let Some(&index) = self.active.get(place) {
            let source = &mut self.sources[index];
            let Some(next) = source.seek(&self.view, (&self.term, self.payload), floor)? else {
                self.active.remove(place);
                continue;
            };
            best = Some(match best {
                None => (index, next, None),
                Some((_, least, _)) if next <= least => (index, next, Some(least)),
                Some((other, least, rival)) => {
                    (other, least, Some(next.min(rival.unwrap_or(next))))
                }
            });
            place += 1;
        }
        Ok(best)
    }
}

impl SegmentScan {
    fn read_page(&mut self, view: &IndexView) -> Result<()> {
        self.page.clear();
        self.page.extend_from_slice(self.cursor.page(&view.trees, &view.segments[self.segment])?);
        self.terms.start(&self.page)?;
        (self.pages_read, self.bytes_read) =
            (self.pages_read + 1, self.bytes_read + self.page.len() as u64);
        if self.pages_read.is_multiple_of(CHECK_INTERVAL) { (view.interrupt)() } else { Ok(()) }
    }

    /// Goes to the next run of blocks, which may be of the same term.
    #[inline]
    fn advance(&mut self, view: &IndexView) -> Result<bool> {
        (self.head, self.next, self.rows) = (None, None, 0..0);
        while !self.terms.advance(&self.page)? {
            if !self.cursor.next(&view.segments[self.segment])? {
                return Ok(false);
            }
            self.read_page(view)?;
        }
        self.head = Some(first_bytes(&self.terms.term));
        Ok(true)
    }

    /// Passes over the rows of `term` below `floor`, and gives the next. If there is none, it has gone to its next term.
    #[inline]
    fn seek(
        &mut self,
        view: &IndexView,
        (term, payload): (&[u8], Payload),
        floor: i64,
    ) -> Result<Option<i64>> {
        while self.next.is_none_or(|next| next < floor) {
            if !self.rows.is_empty() {
                self.rows.start = self.reader.rank(floor, self.rows.start).max(self.rows.start);
                self.next = self.rows.clone().next().map(|row| self.reader.rowid(row));
            } else if !self.terms.blocks.is_empty() {
                let block = Block::parse(&self.page[self.terms.blocks.clone()], payload)?;
                self.next = Some(block.first);
                if block.first < floor {
                    self.terms.blocks.start += block.bytes.len();
                    if floor <= block.last {
                        self.reader.open(&block, payload)?;
                        self.rows = 0..block.rows;
                    }
                }
            } else {
                let ends_page = self.terms.blocks.end == self.page.len();
                if !(self.advance(view)? && ends_page && self.terms.term == term) {
                    return Ok(None);
                }
            }
        }
        Ok(self.next)
    }
}
