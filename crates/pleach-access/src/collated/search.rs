//! Finds a text among the labelled entries of a tree, by a binary search over their ranks.

use std::cmp::Ordering;
use std::ops::Range;

use pleach_tree::{Cursor, Tree};
use pleach_value::key::{self, KeyOrder};
use pleach_value::{Affinity, ValueRef, compare};

use crate::Result;

/// One part of a tree's keys.
#[derive(Clone, Copy)]
pub(crate) struct CollatedPart {
    pub order: KeyOrder,
    /// The field of an entry's value that has the text itself.
    pub field: usize,
}

/// Where a text belongs among the entries that have some leading columns. Each is given by its label, as
/// a column of a key.
pub(crate) enum Place {
    /// These entries have an equal text.
    At(Vec<u8>),
    /// Between these, in the order of the tree.
    Between(Option<Vec<u8>>, Option<Vec<u8>>),
}

impl CollatedPart {
    /// Whether a tree has a label in the place of the column that `columns` start with.
    #[inline]
    pub fn has_label_for(self, columns: &[u8]) -> bool {
        self.order.collation.is_callback() && key::starts_with_text(columns, self.order)
    }

    /// Finds the text that `column` encodes. A transaction records that it relies on the entries that it
    /// gives, and on there being none between them.
    pub fn find(self, tree: &Tree, leading: &[u8], column: &[u8]) -> Result<Place> {
        let (mut scratch, texts) = (Vec::new(), key::text_range(leading, self.order));
        let sought = key::decode(column, self.order, &mut scratch)?.0;
        let mut cursor = tree.clone().unrecorded().unobserved_cursor();
        let all = tree.rank(&texts.start)?..tree.rank(&texts.end)?;
        let Range { start: mut low, end: mut high } = all;
        while low < high {
            let middle = low.midpoint(high);
            cursor.seek_rank(middle)?;
            match self.compare_entry(&mut cursor, leading.len(), sought)? {
                Ordering::Less => low = middle + 1,
                Ordering::Greater => high = middle,
                Ordering::Equal => {
                    let found = cursor.key();
                    tree.record(found, Some(&[found, &[0]].concat()));
                    return Ok(Place::At(self.column_of(found, leading.len())?));
                }
            }
        }
        let mut key_at = |rank: Option<u64>| -> Result<Option<Vec<u8>>> {
            let Some(rank) = rank.filter(|it| all.contains(it)) else { return Ok(None) };
            Ok(cursor.seek_rank(rank)?.then(|| cursor.key().to_vec()))
        };
        let (before, after) = (key_at(low.checked_sub(1))?, key_at(Some(low))?);
        let end = after.as_ref().map_or(texts.end, |key| [key, &[0][..]].concat());
        tree.record(before.as_ref().unwrap_or(&texts.start), Some(&end));
        let label =
            |key: Option<Vec<u8>>| key.map(|it| self.column_of(&it, leading.len())).transpose();
        Ok(Place::Between(label(before)?, label(after)?))
    }

    /// Puts labels in the bounds of a range, which may have a text after their first `start` bytes. Returns
    /// false if no entry can lie between them. The range of a single value takes only one search.
    pub fn translate_range(
        self,
        tree: &Tree,
        start: usize,
        (low, high): (&mut Vec<u8>, &mut Vec<u8>),
        is_point: bool,
    ) -> Result<bool> {
        let is_found = self.translate_bound(tree, start, low)?;
        if is_point {
            *high = [low, &[key::AFTER_PREFIX][..]].concat();
            return Ok(is_found);
        }
        self.translate_bound(tree, start, high).map(|_| low < high)
    }

    /// Replaces the text that follows the first `start` bytes of `bound` by its label. If the tree has no
    /// equal text, it makes `bound` a key that lies where that would, and returns false.
    fn translate_bound(self, tree: &Tree, start: usize, bound: &mut Vec<u8>) -> Result<bool> {
        if !self.has_label_for(&bound[start..]) {
            return Ok(true);
        }
        let end = bound.len() - key::skip(&bound[start..], self.order)?.len();
        let place = self.find(tree, &bound[..start], &bound[start..end])?;
        match &place {
            Place::At(label) => drop(bound.splice(start..end, label.iter().copied())),
            Place::Between(_, Some(next)) => drop(bound.splice(start.., next.iter().copied())),
            Place::Between(_, None) => *bound = key::text_range(&bound[..start], self.order).end,
        }
        Ok(matches!(place, Place::At(_)))
    }

    /// Where the entry at `cursor` lies in the tree, relative to `sought`.
    fn compare_entry(
        self,
        cursor: &mut Cursor,
        start: usize,
        sought: ValueRef<'_>,
    ) -> Result<Ordering> {
        let ((entry, value), mut scratch) = (cursor.entry()?, Vec::new());
        let stored =
            key::decode(entry.get(start..).unwrap_or_default(), self.order, &mut scratch)?.0;
        let text = key::restore(stored, Affinity::Text, value, self.field)?;
        let ordering = if text == sought {
            Ordering::Equal
        } else {
            compare(text, sought, self.order.collation)
        };
        Ok(if self.order.descending { ordering.reverse() } else { ordering })
    }

    /// The bytes of this part in `key`, where it starts at `start`.
    fn column_of(self, key: &[u8], start: usize) -> Result<Vec<u8>> {
        let columns = key.get(start..).unwrap_or_default();
        Ok(columns[..columns.len() - key::skip(columns, self.order)?.len()].to_vec())
    }
}
