//! Checks that an index is well formed, and sums up what it holds, to compare that with its rows.

use std::sync::Arc;

use pleach_value::{Collation, Malformed, ValueRef, hash, hash_integer};

use super::manifest::{RowSpan, Segment};
use super::page::{PageTerms, page_key};
use super::pending::PendingChanges;
use super::scan::TermScan;
use super::tables::PageCursor;
use super::view::IndexView;
use super::{DELETED, FIRST_TERM, LENGTHS};
use crate::Result;
use crate::list::{Block, Payload};

/// A sum over the occurrences of all terms and the lengths of all rows, however they lie in segments.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Digest(u64);

impl Digest {
    /// That of a whole index. It fails if the index is malformed.
    pub fn of(view: &Arc<IndexView>) -> Result<Digest> {
        view.segments.iter().try_for_each(|segment| verify_pages(view, segment))?;
        let mut digest = Digest::default();
        digest.add_view(view).map(|()| digest)
    }

    /// Adds rows that would belong to an index `like` this one, and empties `rows`.
    pub fn add(&mut self, rows: &mut PendingChanges, like: &IndexView) -> Result<()> {
        let mut view = like.with_segments(&[]);
        std::mem::take(rows).add_to(&mut view)?;
        self.add_view(&Arc::new(view))
    }

    fn add_view(&mut self, view: &Arc<IndexView>) -> Result<()> {
        let (mut scan, mut occurrences) = (TermScan::new(view, LENGTHS)?, Vec::new());
        while let Some(term) = scan.next_term()? {
            let seed = hash(ValueRef::Blob(term), Collation::Binary, 0);
            while let Some((block, rows)) = scan.next_rows()? {
                for row in rows {
                    let count = block.count(row)?;
                    if block.payload() == Payload::Occurrences {
                        block.peaks().least_length(count).ok_or(Malformed::List)?;
                        block.occurrences(row, &mut occurrences)?;
                    }
                    let start = hash_integer(count.into(), hash_integer(block.rowid(row), seed));
                    let sum =
                        occurrences.drain(..).fold(start, |sum, it| hash_integer(it.0 as i64, sum));
                    self.0 = self.0.wrapping_add(sum);
                }
            }
        }
        Ok(())
    }
}

/// Checks the order of a segment's blocks, and all that its pages and the manifest say of them.
fn verify_pages(view: &IndexView, segment: &Segment) -> Result<()> {
    let (mut cursor, mut terms, mut key) =
        (PageCursor::default(), PageTerms::default(), Vec::new());
    let (mut term, mut list, mut rows, mut deleted) =
        (Vec::new(), RowSpan::default(), RowSpan::default(), RowSpan::default());
    let (mut more, mut is_sound) = (cursor.seek(&view.trees, segment, &[])?, true);
    while more && is_sound {
        let page = cursor.page(&view.trees, segment)?;
        let mut rows_before = Some(terms.start(page)?);
        while terms.advance(page)? {
            if terms.term != term {
                is_sound &= terms.term > term;
                term.clone_from(&terms.term);
                list = RowSpan::default();
            }
            is_sound &= rows_before
                .take()
                .is_none_or(|it| it == list.count || view.is_inexact && it > list.count);
            for block in Block::all(&page[terms.blocks.clone()], view.detail.payload_of(&term)) {
                let block = block?;
                is_sound &= list.count == 0 || list.last < block.first;
                list.add(&block);
            }
            match &term[..] {
                DELETED => deleted = list,
                LENGTHS => rows = list,
                _ => {
                    is_sound &= &term[..] >= FIRST_TERM
                        && rows.first <= list.first
                        && list.last <= rows.last
                }
            }
        }
        page_key(&term, list.last, &mut key);
        is_sound &= rows_before.is_none() && cursor.key(segment)? == key;
        (view.interrupt)()?;
        more = cursor.next(segment)?;
    }
    if is_sound && (rows, deleted) == (segment.rows, segment.deleted) {
        Ok(())
    } else {
        Err(Malformed::List.into())
    }
}
