//! A cursor on the rows that have one term, in all segments.
//!
//! Segments mostly cover separate ranges of rowids. So a segment's list is not read until the cursor
//! reaches its range, and most steps look at only one list.

use std::sync::Arc;

use super::LENGTHS;
use super::deletions::Deletions;
use super::list_cursor::{ListCursor, ListSource, RowOrder};
use super::view::IndexView;
use crate::Result;
use crate::list::{Occurrence, Peaks};

/// Rows between two checks for an interrupt.
const CHECK_INTERVAL: u64 = 1 << 14;

pub struct TermCursor {
    source: ListSource,
    lists: Vec<SegmentList>,
    deletions: Deletions,
    /// The list that has the row that was last found.
    current: usize,
    /// From the first of these keys up to the second, only that list has rows, and none is deleted.
    alone: (i64, i64),
}

struct SegmentList {
    segment: usize,
    /// The keys of the segment's first and last row.
    span: (i64, i64),
    cursor: Option<Box<ListCursor>>,
}

impl SegmentList {
    #[inline]
    fn seek(&mut self, source: &mut ListSource, key: i64) -> Result<Option<i64>> {
        self.cursor.get_or_insert_default().seek(source, self.segment, key)
    }
}

impl TermCursor {
    pub fn new(view: &Arc<IndexView>, term: &[u8], order: RowOrder) -> TermCursor {
        let lists = view.segments.iter().enumerate().filter_map(|(segment, it)| {
            Some(SegmentList { segment, span: order.span(&it.rows)?, cursor: None })
        });
        let (source, deletions) = (ListSource::new(view, term, order), Deletions::new(view, order));
        TermCursor { source, lists: lists.collect(), deletions, current: 0, alone: (0, 0) }
    }

    /// A cursor on all rows, which can give the [length](TermCursor::length) of each.
    pub fn of_rows(view: &Arc<IndexView>, order: RowOrder) -> TermCursor {
        TermCursor::new(view, LENGTHS, order)
    }

    /// Goes to the first row from `key` on, and gives its key.
    #[inline]
    pub fn seek(&mut self, key: i64) -> Result<Option<i64>> {
        if key < self.alone.0 || self.alone.1 <= key {
            return self.seek_all(key);
        }
        match self.lists[self.current].seek(&mut self.source, key)? {
            Some(found) if found < self.alone.1 => Ok(Some(found)),
            _ => self.seek_all(self.alone.1),
        }
    }

    /// How often the row that a seek has just found has the term.
    #[inline]
    pub fn count(&mut self) -> Result<u32> {
        let list = self.list();
        Ok(list.reader.count(list.row)?)
    }

    /// For a cursor [on all rows](TermCursor::of_rows), how many terms that row has.
    #[inline]
    pub fn length(&mut self) -> Result<u32> {
        self.count().map(|count| count - 1)
    }

    /// Appends the places at which that row has the term.
    #[inline]
    pub fn occurrences(&mut self, out: &mut Vec<Occurrence>) -> Result<()> {
        let list = self.list();
        Ok(list.reader.occurrences(list.row, out).map(drop)?)
    }

    /// A length that the row has at least, given that it has the term `count` times or more.
    #[inline]
    pub fn least_length(&mut self, count: u32) -> u32 {
        self.list().reader.peaks().least_length(count).unwrap_or(0)
    }

    /// Makes `peaks` those of the rows from `key` up to the key that it gives. No block is decoded, and
    /// the cursor is at no row afterwards. The view must [have peaks](IndexView::has_peaks).
    pub fn peaks(&mut self, key: i64, peaks: &mut Peaks) -> Result<i64> {
        let mut until = i64::MAX;
        peaks.clear();
        for (index, list) in self.lists.iter_mut().enumerate().filter(|it| key <= it.1.span.1) {
            if key < list.span.0 {
                until = until.min(list.span.0 - 1);
                continue;
            }
            let cursor = list.cursor.get_or_insert_default();
            match cursor.find_block(&mut self.source, list.segment, key)? {
                Some(block) if key < block.first => until = until.min(block.first - 1),
                Some(block) => {
                    peaks.add_all(&cursor.peaks(block)?);
                    until = until.min(block.last);
                }
                None if index == self.current => self.alone = (0, 0),
                None => {}
            }
        }
        Ok(until)
    }

    /// How many rows have the term. Its list is read only where rows have been deleted.
    pub fn rows(&mut self) -> Result<u64> {
        let view = Arc::clone(&self.source.view);
        if view.is_inexact {
            return self.count_rows();
        }
        let (mut deleted, mut steps) = (0, 0u64);
        let lists = if self.deletions.is_empty() { &mut [] } else { &mut self.lists[..] };
        for list in lists {
            let mut from = Some(list.span.0);
            while let Some(key) = from
                && let Some(gone) =
                    self.deletions.next(list.segment, key)?.filter(|&it| it <= list.span.1)
                && let Some(found) = list.seek(&mut self.source, gone)?
            {
                deleted += u64::from(found == gone);
                from = if found == gone { found.checked_add(1) } else { Some(found) };
                steps += 1;
                if steps.is_multiple_of(CHECK_INTERVAL) {
                    (view.interrupt)()?;
                }
            }
        }
        Ok(view.stored_rows(&self.source.term)?.saturating_sub(deleted))
    }

    fn count_rows(&mut self) -> Result<u64> {
        let (mut rows, mut from) = (0u64, Some(i64::MIN));
        while let Some(key) = from
            && let Some(found) = self.seek(key)?
        {
            (rows, from) = (rows + 1, found.checked_add(1));
            if rows.is_multiple_of(CHECK_INTERVAL) {
                (self.source.view.interrupt)()?;
            }
        }
        Ok(rows)
    }

    #[inline]
    fn list(&mut self) -> &mut ListCursor {
        self.lists[self.current].cursor.get_or_insert_default()
    }

    fn seek_all(&mut self, mut key: i64) -> Result<Option<i64>> {
        self.alone = (0, 0);
        let mut passed = 0u64;
        loop {
            let (mut best, mut rival, mut unread) = (None::<(i64, usize)>, i64::MAX, None::<i64>);
            for (index, list) in self.lists.iter_mut().enumerate().filter(|it| key <= it.1.span.1) {
                if key < list.span.0 {
                    unread = Some(list.span.0.min(unread.unwrap_or(i64::MAX)));
                } else if let Some(found) = list.seek(&mut self.source, key)? {
                    match best {
                        Some((least, _)) if least < found => rival = rival.min(found),
                        _ => rival = best.replace((found, index)).map_or(rival, |it| it.0),
                    }
                }
            }
            let (found, index) = match (best, unread) {
                (Some(best), _) if unread.is_none_or(|start| best.0 < start) => best,
                (_, Some(start)) => {
                    key = start;
                    continue;
                }
                _ => return Ok(None),
            };
            let deleted = self.deletions.next(self.lists[index].segment, found)?;
            if deleted != Some(found) {
                let end = [unread, deleted].into_iter().flatten().fold(rival, i64::min);
                (self.current, self.alone) = (index, (key, end));
                return Ok(Some(found));
            }
            let Some(next) = found.checked_add(1) else { return Ok(None) };
            (key, passed) = (next, passed + 1);
            if passed.is_multiple_of(CHECK_INTERVAL) {
                (self.source.view.interrupt)()?;
            }
        }
    }
}
