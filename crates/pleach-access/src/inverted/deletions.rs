//! Finds the rows of a segment that newer segments have deleted.

use std::sync::Arc;

use super::DELETED;
use super::list_cursor::{ListCursor, ListSource, RowOrder};
use super::view::IndexView;
use crate::Result;

/// How many decoded blocks are kept for a reader that starts again with each term. Each takes a kilobyte.
const SCAN_BLOCKS: usize = 8192;

pub(super) struct Deletions {
    /// None if no segment deletes anything.
    source: Option<Box<ListSource>>,
    lists: Vec<DeletedRows>,
    most_blocks: usize,
}

/// The deletions of one segment.
struct DeletedRows {
    segment: usize,
    span: (i64, i64),
    cursor: ListCursor,
    /// The last answer, which holds for all keys from the first number up to the second.
    gap: (i64, i64),
    /// The keys of the blocks that have been read, each after the least key that it answers for.
    blocks: Vec<(i64, Box<[i64]>)>,
}

impl Deletions {
    /// For a reader of one term.
    pub fn new(view: &Arc<IndexView>, order: RowOrder) -> Deletions {
        let lists = view.segments.iter().enumerate().filter_map(|(segment, it)| {
            let (span, cursor) = (order.span(&it.deleted)?, ListCursor::default());
            Some(DeletedRows { segment, span, cursor, gap: (i64::MIN, span.0), blocks: Vec::new() })
        });
        let lists: Vec<DeletedRows> = lists.collect();
        let source = (!lists.is_empty()).then(|| Box::new(ListSource::new(view, DELETED, order)));
        Deletions { source, lists, most_blocks: 0 }
    }

    /// For a reader of many terms, one after another.
    pub fn for_scan(view: &Arc<IndexView>) -> Deletions {
        let deletions = Deletions::new(view, RowOrder::Ascending);
        Deletions { most_blocks: SCAN_BLOCKS / deletions.lists.len().max(1), ..deletions }
    }

    pub fn is_empty(&self) -> bool {
        self.lists.is_empty()
    }

    /// The first key from `key` on that a segment newer than `segment` deletes.
    #[inline]
    pub fn next(&mut self, segment: usize, key: i64) -> Result<Option<i64>> {
        let (Some(source), mut next) = (&mut self.source, None) else { return Ok(None) };
        for list in self.lists.iter_mut().rev().take_while(|it| it.segment > segment) {
            if key <= list.span.1 {
                if key < list.gap.0 || list.gap.1 < key {
                    list.gap = (key, list.find(source, key, self.most_blocks)?);
                }
                next = Some(list.gap.1.min(next.unwrap_or(i64::MAX)));
            }
        }
        Ok(next)
    }
}

impl DeletedRows {
    /// `key` must not lie past its span.
    fn find(&mut self, source: &mut ListSource, key: i64, most_blocks: usize) -> Result<i64> {
        if key <= self.span.0 {
            return Ok(self.span.0);
        }
        let place = self.blocks.partition_point(|(_, keys)| keys[keys.len() - 1] < key);
        let known = self.blocks.get_mut(place);
        if let Some((_, keys)) = known.as_ref().filter(|it| it.0 <= key) {
            return Ok(keys[keys.partition_point(|&it| it < key)]);
        }
        let Some(found) = self.cursor.seek(source, self.segment, key)? else {
            return Ok(self.span.1);
        };
        match known {
            Some((floor, keys)) if keys[0] <= found => *floor = key,
            _ if most_blocks > 0 => {
                let reader = &self.cursor.reader;
                let keys: Box<[i64]> = (0..reader.rows()).map(|row| reader.rowid(row)).collect();
                if self.blocks.len() >= most_blocks {
                    self.blocks.clear();
                }
                self.blocks.insert(place.min(self.blocks.len()), (key.min(keys[0]), keys));
            }
            _ => {}
        }
        Ok(found)
    }
}
