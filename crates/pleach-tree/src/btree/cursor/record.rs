//! Adds what a cursor has read to the read set, if its tree has one.
//!
//! A `RangeRead` runs from the key of one seek to the entry at which the cursor stands at the next
//! seek, or to the end of the tree. If the caller has given bounds with [`Cursor::confine`], the
//! range is clipped to them, which leaves out the entry that made the caller stop.

use pleach_storage::Result;

use super::Cursor;
use crate::key;
use crate::tree::Tree;

/// How a range read began.
#[derive(Clone, Copy)]
pub(super) enum RangeStart {
    /// At a key, going up.
    From,
    /// Below a key, going down. The empty key stands for the end.
    Below,
    /// At a rank, which depends on all the entries within the bounds.
    Anywhere,
}

#[derive(Default)]
pub(super) struct RangeRead {
    start: Option<RangeStart>,
    key: Vec<u8>,
    low: Vec<u8>,
    /// Empty if there is no upper bound.
    high: Vec<u8>,
}

impl Cursor {
    /// Whether its reads are recorded.
    #[inline]
    pub fn is_recorded(&self) -> bool {
        self.tree.as_ref().is_some_and(|tree| tree.1.is_some())
    }

    /// Says that after the seeks that follow, only the entries from `low` up to `high` matter to
    /// the caller. It holds until the next such call, or until the cursor is detached.
    #[inline]
    pub fn confine(&mut self, low: &[u8], high: &[u8]) {
        if self.is_recorded() {
            self.end_range_read();
            low.clone_into(&mut self.range_read.low);
            high.clone_into(&mut self.range_read.high);
        }
    }

    /// Moves to the first entry whose key begins with `prefix`, if there is one. It confines the
    /// cursor to those.
    #[inline]
    pub fn seek_prefix(&mut self, prefix: &[u8]) -> Result<bool> {
        if self.is_recorded() {
            self.confine(prefix, prefix);
            let high = &mut self.range_read.high;
            while high.pop_if(|byte| *byte == u8::MAX).is_some() {}
            high.last_mut().into_iter().for_each(|byte| *byte += 1);
        }
        Ok(self.seek(prefix)? && self.key().starts_with(prefix))
    }

    #[inline]
    pub(super) fn begin_range_read(&mut self, start: RangeStart, key: &[u8]) {
        if self.is_recorded() {
            self.end_range_read();
            self.range_read.start = Some(start);
            key.clone_into(&mut self.range_read.key);
        }
    }

    #[inline]
    pub(super) fn record_search(&mut self, key: &[u8]) {
        if self.is_recorded() {
            self.end_range_read();
            self.tree.iter().for_each(|tree| tree.record_key(key));
        }
    }

    #[inline]
    pub(super) fn record_range(&mut self, low: &[u8], high: &[u8]) {
        if self.is_recorded() {
            self.end_range_read();
            self.tree.iter().for_each(|tree| tree.record(low, Some(high)));
        }
    }

    /// Records the range read that is going on, and forgets the bounds.
    #[inline]
    pub(super) fn stop_recording(&mut self) {
        if self.is_recorded() {
            self.confine(&[], &[]);
        }
    }

    #[inline]
    fn end_range_read(&mut self) {
        if let Some(start) = self.range_read.start.take() {
            self.record_range_read(start);
        }
    }

    fn record_range_read(&mut self, start: RangeStart) {
        let is_positioned = self.is_positioned();
        self.key();
        let RangeRead { key: sought, low, high, .. } = &self.range_read;
        let (from, up_to): (&[u8], &[u8]) = match start {
            _ if self.tree.as_ref().is_some_and(Tree::is_spatial) => (&[], &[]),
            RangeStart::From if is_positioned => {
                self.key.push(0);
                (sought, &self.key)
            }
            RangeStart::From => (sought, &[]),
            RangeStart::Below => (&self.key, sought),
            RangeStart::Anywhere => (&[], &[]),
        };
        let from = if key::compare(from, low).is_lt() { low } else { from };
        let is_clipped =
            up_to.is_empty() || (!high.is_empty() && key::compare(high, up_to).is_lt());
        let up_to = Some(if is_clipped { high } else { up_to }).filter(|it| !it.is_empty());
        self.tree.iter().for_each(|tree| tree.record(from, up_to));
    }
}
