//! Makes a segment of logged changes, by a counting sort of their items.

use std::ops::Range;

use pleach_tree::parallel;
use pleach_value::SizeError;

use super::log::{ALIAS, COLUMN, ChangeLog};
use super::manifest::{Progress, Segment};
use super::page::Page;
use super::segment_writer::SegmentWriter;
use super::{DELETED, Detail, LENGTHS};
use crate::Result;
use crate::list::Occurrence;
use crate::virtual_table::InterruptCheck;

/// A posting is one word: a row's place among the inserted rows, a column and an offset.
const COLUMN_SHIFT: u32 = Occurrence::MOST_OFFSETS.ilog2();
const ROW_SHIFT: u32 = COLUMN_SHIFT + Occurrence::MOST_COLUMNS.ilog2();
pub(super) const MOST_CHANGES: usize = 1 << (u64::BITS - ROW_SHIFT);

/// From this many postings on, threads share the encoding. Terms differ much in their postings, so each
/// thread takes several parts.
const PARALLEL_POSTINGS: usize = 1 << 16;
const PARTS_FOR_A_THREAD: usize = 8;

/// A row that has been inserted and not deleted again.
struct LiveRow {
    rowid: i64,
    length: u32,
    change: u32,
}

pub(super) struct Inversion<'a> {
    pub log: &'a ChangeLog,
    pub changes: Range<usize>,
    pub detail: Detail,
    /// The segments before the new one. A deletion is left out if none of them can have its row.
    pub older: &'a [Segment],
    pub interrupt: &'a InterruptCheck,
    pub threads: usize,
}

impl Inversion<'_> {
    pub fn run(&self, segment: Segment) -> Result<(Segment, Vec<Page>)> {
        let mut writer = SegmentWriter::new(segment, self.detail, &Progress::default());
        let rows = self.write_deletions(&mut writer);
        writer.start_term(LENGTHS);
        for repeats in rows.chunk_by(|a, b| a.rowid == b.rowid) {
            writer.block().push(repeats[0].rowid, repeats[repeats.len() - 1].length + 1);
        }
        (self.interrupt)()?;
        let mut places = vec![0; self.log.terms.len()];
        let terms = self.count(&rows, &mut places);
        let postings = self.scatter(&rows, &terms, &mut places)?;
        let ends: Vec<(u32, usize)> =
            terms.iter().map(|it| (it.1, places[it.1 as usize] as usize)).collect();
        if self.threads == 1 || postings.len() < PARALLEL_POSTINGS {
            self.write_terms((&ends, 0), &postings, &rows, &mut writer);
            let (segment, pages, _) = writer.finish();
            return Ok((segment, pages));
        }
        let (mut segment, mut pages, _) = writer.finish();
        let size = ends.len().div_ceil(self.threads * PARTS_FOR_A_THREAD);
        let parts =
            parallel::map(self.threads, (0..ends.len()).step_by(size).collect(), |first| {
                let mut writer =
                    SegmentWriter::new(Segment::default(), self.detail, &Progress::default());
                let start = first.checked_sub(1).map_or(0, |before| ends[before].1);
                let own = &ends[first..ends.len().min(first + size)];
                self.write_terms((own, start), &postings, &rows, &mut writer);
                writer.finish()
            })?;
        for (part, own, _) in parts {
            segment.bytes += part.bytes;
            pages.extend(own);
        }
        (self.interrupt)().map(|()| (segment, pages))
    }

    /// Writes some terms, each given with the end of its postings. Those of the first begin at `start`.
    fn write_terms(
        &self,
        (terms, mut start): (&[(u32, usize)], usize),
        postings: &[u64],
        rows: &[LiveRow],
        writer: &mut SegmentWriter,
    ) {
        for &(term, end) in terms {
            writer.start_term(self.log.terms.term(term));
            self.write_rows(&postings[start..end], rows, writer);
            start = end;
        }
    }

    /// Gives the rows that remain, by rowid and then by age.
    fn write_deletions(&self, writer: &mut SegmentWriter) -> Vec<LiveRow> {
        let changes = &self.log.changes;
        let mut order: Vec<u32> = self.changes.clone().map(|it| it as u32).collect();
        order.sort_by_key(|&change| changes[change as usize].rowid);
        let mut rows = Vec::with_capacity(order.len());
        writer.start_term(DELETED);
        for history in
            order.chunk_by(|&a, &b| changes[a as usize].rowid == changes[b as usize].rowid)
        {
            let rowid = changes[history[0] as usize].rowid;
            let deletion = history.iter().rposition(|&it| changes[it as usize].is_deletion);
            if deletion.is_some() && self.older.iter().any(|it| it.rows.overlaps(rowid, rowid)) {
                writer.block().push(rowid, 1);
            }
            for &change in &history[deletion.map_or(0, |it| it + 1)..] {
                rows.push(LiveRow { rowid, length: changes[change as usize].length, change });
            }
        }
        rows
    }

    /// Counts each term's postings, and gives the terms that have any, in order, each with its first bytes.
    fn count(&self, rows: &[LiveRow], counts: &mut [u32]) -> Vec<(u64, u32)> {
        let (dictionary, mut terms) = (&self.log.terms, Vec::new());
        for row in rows {
            for item in self.log.items_of(row.change as usize).iter().filter(|&it| it & COLUMN == 0)
            {
                let count = &mut counts[(item & !ALIAS) as usize];
                if *count == 0 {
                    terms.push((first_bytes(dictionary.term(item & !ALIAS)), item & !ALIAS));
                }
                *count += 1;
            }
        }
        terms.sort_unstable_by_key(|it| it.0);
        for alike in terms.chunk_by_mut(|a, b| a.0 == b.0) {
            alike.sort_unstable_by_key(|it| dictionary.term(it.1));
        }
        terms
    }

    /// Gives the postings of all terms in turn. Each term's count becomes the end of its postings.
    fn scatter(
        &self,
        rows: &[LiveRow],
        terms: &[(u64, u32)],
        places: &mut [u32],
    ) -> Result<Vec<u64>> {
        let (mut total, mut postings) = (0, Vec::new());
        for &(_, term) in terms {
            total += std::mem::replace(&mut places[term as usize], total);
        }
        postings.try_reserve_exact(total as usize).map_err(|_| SizeError::OutOfMemory)?;
        postings.resize(total as usize, 0);
        for (index, row) in rows.iter().enumerate() {
            let mut next = 0;
            for &item in self.log.items_of(row.change as usize) {
                if item & COLUMN != 0 {
                    next = (index as u64) << ROW_SHIFT | u64::from(item & !COLUMN) << COLUMN_SHIFT;
                    continue;
                }
                next += u64::from(item & ALIAS == 0);
                let place = &mut places[(item & !ALIAS) as usize];
                postings[*place as usize] = next - 1;
                *place += 1;
            }
        }
        Ok(postings)
    }

    fn write_rows(&self, mut postings: &[u64], rows: &[LiveRow], writer: &mut SegmentWriter) {
        let row_of = |posting: &u64| &rows[(posting >> ROW_SHIFT) as usize];
        let column = |posting: &u64| (posting >> COLUMN_SHIFT) as usize % Occurrence::MOST_COLUMNS;
        while let Some(first) = postings.first() {
            let count = postings.iter().take_while(|&it| (it ^ first) >> ROW_SHIFT == 0).count();
            let (own, &LiveRow { rowid, length, .. }) = (&postings[..count], row_of(first));
            postings = &postings[count..];
            if postings.first().is_some_and(|next| row_of(next).rowid == rowid) {
                continue;
            }
            match self.detail {
                Detail::Rows => writer.block().push(rowid, 1),
                Detail::Columns => {
                    let columns = own.chunk_by(|a, b| column(a) == column(b));
                    let occurrences = columns.map(|it| Occurrence::new(column(&it[0]), 0));
                    writer.block().push_occurrences(rowid, length, occurrences);
                }
                Detail::Offsets => {
                    let offset = |posting: &u64| (posting % Occurrence::MOST_OFFSETS) as u32;
                    let occurrences = own.iter().map(|it| Occurrence::new(column(it), offset(it)));
                    writer.block().push_occurrences(rowid, length, occurrences);
                }
            }
        }
    }
}

/// A number that orders terms as their first eight bytes do.
#[inline]
pub(super) fn first_bytes(term: &[u8]) -> u64 {
    match term.first_chunk() {
        Some(first) => u64::from_be_bytes(*first),
        None => (0..term.len()).fold(0, |head, at| head | u64::from(term[at]) << (56 - 8 * at)),
    }
}
