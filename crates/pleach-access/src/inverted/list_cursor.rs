//! A cursor on the list of one term in one segment.
//!
//! Cursors deal in *keys*, which ascend in the order of the scan. So nothing above this module has a
//! second path for descending rowids. A cursor may be sent to any key, but is quickest going forward.

use std::sync::Arc;

use pleach_value::Malformed;

use super::manifest::{RowSpan, Segment};
use super::page::{find_run, page_key};
use super::tables::PageCursor;
use super::view::IndexView;
use crate::Result;
use crate::list::{Block, BlockReader, Payload, Peaks};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RowOrder {
    #[default]
    Ascending,
    Descending,
}

/// What the cursors on one term share.
pub(super) struct ListSource {
    pub view: Arc<IndexView>,
    pub term: Vec<u8>,
    pub order: RowOrder,
    payload: Payload,
    pages: PageCursor,
    page_key: Vec<u8>,
}

#[derive(Default)]
pub(super) struct ListCursor {
    /// The term's blocks in one page, and their places in the order of the scan.
    run: Vec<u8>,
    blocks: Vec<BlockPlace>,
    /// From this key on the run has every row up to its last. None until a page is read.
    floor: Option<i64>,
    /// Whether the list has no rows after the run.
    is_last: bool,
    block: usize,
    /// Whether `reader` has that block.
    is_open: bool,
    pub reader: BlockReader,
    /// The row of the block that the last seek has found.
    pub row: usize,
}

#[derive(Clone, Copy)]
pub(super) struct BlockPlace {
    /// No other block has a key from here up to `last`.
    pub floor: i64,
    pub first: i64,
    pub last: i64,
    start: usize,
}

impl RowOrder {
    /// The key of a rowid, or the rowid of a key.
    #[inline]
    pub fn key(self, rowid: i64) -> i64 {
        if self == RowOrder::Ascending { rowid } else { !rowid }
    }

    /// The least and the greatest key of the rowids from `first` to `last`, or the reverse.
    #[inline]
    pub fn keys(self, first: i64, last: i64) -> (i64, i64) {
        if self == RowOrder::Ascending { (first, last) } else { (!last, !first) }
    }

    #[inline]
    pub(super) fn span(self, span: &RowSpan) -> Option<(i64, i64)> {
        (span.count > 0).then(|| self.keys(span.first, span.last))
    }
}

impl ListSource {
    pub fn new(view: &Arc<IndexView>, term: &[u8], order: RowOrder) -> ListSource {
        let (payload, view, term) = (view.detail.payload_of(term), Arc::clone(view), term.to_vec());
        ListSource {
            view,
            term,
            order,
            payload,
            pages: PageCursor::default(),
            page_key: Vec::new(),
        }
    }
}

impl ListCursor {
    /// The first key from `key` on.
    #[inline]
    pub fn seek(
        &mut self,
        source: &mut ListSource,
        segment: usize,
        key: i64,
    ) -> Result<Option<i64>> {
        let Some(block) = self.find_block(source, segment, key)? else { return Ok(None) };
        if !self.is_open {
            self.open(source, block)?;
        }
        self.row = match source.order {
            RowOrder::Ascending => self.reader.rank(key, self.row + 1),
            RowOrder::Descending if key <= block.first => self.reader.rows() - 1,
            RowOrder::Descending => self.reader.rank(!key + 1, self.row) - 1,
        };
        Ok(Some(source.order.key(self.reader.rowid(self.row))))
    }

    /// Goes to the first block that has a key from `key` on, without decoding it.
    #[inline]
    pub fn find_block(
        &mut self,
        source: &mut ListSource,
        segment: usize,
        key: i64,
    ) -> Result<Option<BlockPlace>> {
        match self.blocks.get(self.block) {
            Some(block) if block.floor <= key && key <= block.last => Ok(Some(*block)),
            _ => self.find_other_block(source, segment, key),
        }
    }

    /// The peaks of a block that [`ListCursor::find_block`] has just given.
    pub fn peaks(&self, block: BlockPlace) -> Result<Peaks> {
        Ok(Block::parse(&self.run[block.start..], Payload::Occurrences)?.peaks()?)
    }

    fn open(&mut self, source: &ListSource, block: BlockPlace) -> Result<()> {
        self.reader
            .open(&Block::parse(&self.run[block.start..], source.payload)?, source.payload)?;
        (self.is_open, self.row) = (true, 0);
        Ok(())
    }

    fn find_other_block(
        &mut self,
        source: &mut ListSource,
        segment: usize,
        key: i64,
    ) -> Result<Option<BlockPlace>> {
        let is_before_end = self.is_last || self.blocks.last().is_some_and(|it| key <= it.last);
        if !(is_before_end && self.floor.is_some_and(|floor| floor <= key)) {
            self.load(source, segment, key).inspect_err(|_| *self = ListCursor::default())?;
        }
        let block = self.blocks.partition_point(|it| it.last < key);
        if block < self.blocks.len() && block != self.block {
            (self.block, self.is_open) = (block, false);
        }
        Ok(self.blocks.get(block).copied())
    }

    fn load(&mut self, source: &mut ListSource, segment: usize, key: i64) -> Result<()> {
        let ListSource { view, term, order, payload, pages, page_key: sought } = source;
        let (trees, segment): (_, &Segment) = (&view.trees, &view.segments[segment]);
        page_key(term, order.key(key), sought);
        (self.floor, self.is_last, self.block, self.is_open) = (Some(key), true, 0, false);
        self.blocks.clear();
        // Going down, the rows below the key may all lie in the page before.
        let steps = [PageCursor::seek, PageCursor::seek_before];
        for step in &steps[..1 + usize::from(*order == RowOrder::Descending)] {
            if step(pages, trees, segment, sought)?
                && let Some(run) = find_run(pages.page(trees, segment)?, term)?
            {
                let (is_first, is_last) = match order {
                    RowOrder::Ascending => (run.rows_before == 0, !run.may_go_on),
                    RowOrder::Descending => (!run.may_go_on, run.rows_before == 0),
                };
                self.take_run(
                    run.blocks,
                    (*payload, *order),
                    if is_first { i64::MIN } else { key },
                )?;
                self.is_last = is_last;
                if is_last || self.blocks.last().is_some_and(|it| key <= it.last) {
                    break;
                }
            }
        }
        Ok(())
    }

    fn take_run(
        &mut self,
        run: &[u8],
        (payload, order): (Payload, RowOrder),
        floor: i64,
    ) -> Result<()> {
        self.run.clear();
        self.run.extend_from_slice(run);
        self.blocks.clear();
        let mut start = 0;
        for block in Block::all(run, payload) {
            let block = block?;
            let (first, last) = order.keys(block.first, block.last);
            self.blocks.push(BlockPlace { floor: floor.min(first), first, last, start });
            start += block.bytes.len();
        }
        if order == RowOrder::Descending {
            self.blocks.reverse();
        }
        for index in 1..self.blocks.len() {
            if self.blocks[index - 1].last >= self.blocks[index].first {
                return Err(Malformed::List.into());
            }
            self.blocks[index].floor = self.blocks[index - 1].last + 1;
        }
        self.floor = Some(self.blocks.first().map_or(floor, |it| it.floor));
        Ok(())
    }
}
