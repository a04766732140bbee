//! A cursor on the rows that have any term with a given beginning.
//!
//! There may be millions of such terms, too many for a cursor each. So their rows are gathered and
//! sorted, for a *window* of keys that is as wide as the memory allows. Most prefixes need only one.

use std::ops::Range;
use std::sync::Arc;

use super::list_cursor::RowOrder;
use super::scan::TermScan;
use super::view::IndexView;
use crate::Result;
use crate::list::{Occurrence, Payload};

/// The entries of a window for a reader that may want few rows, and how much larger each next one is.
const LEAST_ENTRIES: usize = 4096;
const GROWTH: usize = 16;

/// A key, and either a count or an occurrence.
type Entry = (i64, u64);

pub struct PrefixCursor {
    view: Arc<IndexView>,
    prefix: Vec<u8>,
    order: RowOrder,
    has_occurrences: bool,
    most_entries: usize,
    /// The entries that the next window may have.
    room: usize,
    /// The first and the last key that `entries` answer for.
    window: Option<(i64, i64)>,
    entries: Vec<Entry>,
    /// Those of the row that was last found.
    row: Range<usize>,
}

impl PrefixCursor {
    /// A cursor that can give what `payload` says, and takes about so many bytes of `memory` at most.
    pub fn new(
        view: &Arc<IndexView>,
        (prefix, payload): (&[u8], Payload),
        order: RowOrder,
        memory: usize,
    ) -> PrefixCursor {
        let most_entries = (memory / size_of::<Entry>()).max(2);
        PrefixCursor {
            view: Arc::clone(view),
            prefix: prefix.to_vec(),
            order,
            has_occurrences: payload == Payload::Occurrences,
            most_entries,
            room: LEAST_ENTRIES.min(most_entries),
            window: None,
            entries: Vec::new(),
            row: 0..0,
        }
    }

    /// Says that most rows will be asked for, or asked for in no order.
    pub fn expect_all(&mut self) -> Result<()> {
        if self.window.is_none() {
            self.room = self.most_entries;
            self.gather(i64::MIN)?;
        }
        Ok(())
    }

    /// Goes to the first row from `key` on, and gives its key.
    pub fn seek(&mut self, mut key: i64) -> Result<Option<i64>> {
        loop {
            let last = match self.window {
                Some((first, last)) if first <= key && key <= last => last,
                Some((first, _)) if key < first => {
                    self.room = LEAST_ENTRIES.min(self.most_entries);
                    self.gather(key)?
                }
                _ => self.gather(key)?,
            };
            let (entries, guess) = (&self.entries, self.row.end);
            let start = match entries.get(guess.wrapping_sub(1)..guess + 1) {
                Some([below, at]) if below.0 < key && key <= at.0 => guess,
                _ if entries.get(self.row.start).is_some_and(|it| it.0 == key) => self.row.start,
                _ => entries.partition_point(|it| it.0 < key),
            };
            if let Some(&(found, _)) = entries.get(start) {
                self.row =
                    start..start + entries[start..].iter().take_while(|it| it.0 == found).count();
                return Ok(Some(found));
            }
            let Some(next) = last.checked_add(1) else { return Ok(None) };
            key = next;
        }
    }

    /// How often the row that a seek has just found has such terms.
    pub fn count(&self) -> u32 {
        match self.has_occurrences {
            true => self.row.len() as u32,
            false => self.entries[self.row.clone()].iter().map(|it| it.1).sum::<u64>() as u32,
        }
    }

    pub fn occurrences(&self, out: &mut Vec<Occurrence>) {
        let entries = self.entries[self.row.clone()].iter().filter(|_| self.has_occurrences);
        out.extend(entries.map(|it| Occurrence(it.1)));
    }

    /// Fills a window that starts at `first`, and gives its last key.
    fn gather(&mut self, first: i64) -> Result<i64> {
        (self.window, self.row) = (None, 0..0);
        self.entries.clear();
        let (mut scan, mut last) = (TermScan::new(&self.view, &self.prefix)?, i64::MAX);
        let mut occurrences = Vec::new();
        while scan.next_term()?.is_some_and(|term| term.starts_with(&self.prefix)) {
            loop {
                let (least, greatest) = self.order.keys(first, last);
                scan.skip_to(least);
                let Some((block, rows)) = scan.next_rows()? else { break };
                let end = greatest.checked_add(1).map_or(rows.end, |it| block.rank(it, rows.end));
                for row in rows.start..end.min(rows.end) {
                    let key = self.order.key(block.rowid(row));
                    if self.has_occurrences {
                        block.occurrences(row, &mut occurrences)?;
                        self.entries.extend(occurrences.drain(..).map(|it| (key, it.0)));
                    } else {
                        self.entries.push((key, block.count(row)?.into()));
                    }
                }
                if self.entries.len() > self.room {
                    last = self.narrow();
                }
                if end < rows.end {
                    break;
                }
            }
        }
        self.sort();
        self.room = self.room.saturating_mul(GROWTH).min(self.most_entries);
        self.window = Some((first, last));
        Ok(last)
    }

    /// Drops the later half of the entries, and gives the last key that it keeps.
    fn narrow(&mut self) -> i64 {
        let middle = self.entries.len() / 2;
        let last = self.entries.select_nth_unstable_by_key(middle, |it| it.0).1.0;
        self.entries.retain(|it| it.0 <= last);
        // One row may have more entries than the window should.
        self.room = self.room.max(self.entries.len() + self.entries.len() / 2);
        last
    }

    fn sort(&mut self) {
        self.entries.sort_unstable_by_key(|it| it.0);
        if self.has_occurrences {
            self.entries.chunk_by_mut(|a, b| a.0 == b.0).for_each(<[Entry]>::sort_unstable);
            self.entries.dedup();
        }
    }
}
