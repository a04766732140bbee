//! The changes that wait in memory, in the order in which they were made.
//!
//! A row is logged as the numbers of its terms. Nothing is sorted until a flush or a search, so adding
//! a row only appends, and undoing changes only truncates.

use pleach_value::SizeError;

use super::dictionary::Dictionary;
use super::manifest::Totals;
use crate::list::Occurrence;
use crate::{Error, Result};

/// An item with this bit is a further term at the offset of the one before it.
pub(super) const ALIAS: u32 = 1 << 30;
/// An item with this bit is no term. It starts the column whose number it has.
pub(super) const COLUMN: u32 = 1 << 31;

const _: () = assert!(Dictionary::MOST_TERMS <= ALIAS as usize);

/// What an item takes here, and again while the log is inverted.
const ITEM_BYTES: usize = 12;
/// What a term takes while the log is inverted.
const TERM_BYTES: usize = 24;

#[derive(Default)]
pub(super) struct ChangeLog {
    pub terms: Dictionary,
    pub items: Vec<u32>,
    pub changes: Vec<RowChange>,
    /// For each change, the number of terms in each column of its row.
    sizes: Vec<u32>,
    /// What the changes add to the totals of the index.
    pub totals: Totals,
    /// Whether a row may have been inserted that the index had already.
    pub has_repeats: bool,
    /// The last terms of the row that is being inserted, whose items still lack their numbers. For
    /// each there is the place of its item, and its end among the bytes.
    unnumbered: Vec<(usize, usize)>,
    unnumbered_bytes: Vec<u8>,
}

#[derive(Clone, Copy)]
pub(super) struct RowChange {
    pub rowid: i64,
    pub is_deletion: bool,
    pub length: u32,
    /// Where its items start. They end where those of the next change start.
    start: usize,
}

/// Takes the terms of a row that is being inserted, column by column.
pub struct RowTerms<'a> {
    log: &'a mut ChangeLog,
    /// The place of the present column's size in the log, and of the first column's.
    size: usize,
    first_size: usize,
    /// The size that the log may reach with this row.
    most_bytes: usize,
}

impl RowTerms<'_> {
    /// Columns must come in ascending order.
    pub fn start_column(&mut self, column: usize) -> Result<()> {
        self.size = self.first_size + column;
        self.log.push(COLUMN | column as u32)
    }

    /// Adds the column's next term, which must not be empty or begin with a zero byte.
    #[inline]
    pub fn add(&mut self, term: &[u8]) -> Result<()> {
        self.log.sizes[self.size] += 1;
        self.add_item(term, 0)
    }

    /// Adds another term at the offset of the last. It does not count toward the row's length.
    pub fn add_alias(&mut self, term: &[u8]) -> Result<()> {
        self.add_item(term, ALIAS)
    }

    #[inline]
    fn add_item(&mut self, term: &[u8], flags: u32) -> Result<()> {
        let log = &mut *self.log;
        pleach_value::append(&mut log.unnumbered_bytes, term)?;
        log.unnumbered.push((log.items.len(), log.unnumbered_bytes.len()));
        log.push(flags)?;
        if log.unnumbered.len() < Dictionary::WARMED_TERMS { Ok(()) } else { self.number_terms() }
    }

    fn number_terms(&mut self) -> Result<()> {
        let ChangeLog { terms, items, unnumbered, unnumbered_bytes: bytes, .. } = &mut *self.log;
        let each = || {
            unnumbered.iter().scan(0, |start, &(item, end)| {
                Some((item, &bytes[std::mem::replace(start, end)..end]))
            })
        };
        terms.warm(each().map(|(_, term)| term));
        for (item, term) in each() {
            items[item] |= terms.number(term)?;
        }
        unnumbered.clear();
        bytes.clear();
        if self.log.size() > self.most_bytes {
            return Err(Error::invalid("the document has too many words for PRAGMA work_memory"));
        }
        Ok(())
    }
}

impl ChangeLog {
    /// The bytes that it takes at most, which is while it is inverted.
    pub fn size(&self) -> usize {
        let changes = 2 * size_of_val(&self.changes[..]) + size_of_val(&self.sizes[..]);
        self.items.len() * ITEM_BYTES + self.terms.size() + self.terms.len() * TERM_BYTES + changes
    }

    pub fn items_of(&self, change: usize) -> &[u32] {
        &self.items[self.changes[change].start..self.start_of(change + 1)]
    }

    /// How many items come before this change.
    pub fn start_of(&self, change: usize) -> usize {
        self.changes.get(change).map_or(self.items.len(), |it| it.start)
    }

    /// Logs a row of so many `columns`, and gives their sizes. It fails if that takes more than `room`.
    pub fn insert(
        &mut self,
        (rowid, columns): (i64, usize),
        room: usize,
        fill: impl FnOnce(&mut RowTerms<'_>) -> Result<()>,
    ) -> Result<&[u32]> {
        let (start, first_size) = (self.items.len(), self.sizes.len());
        self.sizes.resize(first_size + columns, 0);
        let most_bytes = self.size().saturating_add(room);
        let mut row = RowTerms { log: self, size: first_size, first_size, most_bytes };
        if let Err(error) = fill(&mut row).and_then(|()| row.number_terms()) {
            (self.unnumbered, self.unnumbered_bytes) = Default::default();
            self.items.truncate(start);
            self.sizes.truncate(first_size);
            return Err(error);
        }
        let sizes = &self.sizes[first_size..];
        self.changes.push(RowChange {
            rowid,
            is_deletion: false,
            length: sizes.iter().sum(),
            start,
        });
        self.totals.add_row(sizes, 1);
        Ok(sizes)
    }

    pub fn delete(&mut self, rowid: i64, sizes: &[u32]) {
        self.changes.push(RowChange {
            rowid,
            is_deletion: true,
            length: 0,
            start: self.items.len(),
        });
        self.sizes.extend_from_slice(sizes);
        self.totals.add_row(sizes, -1);
    }

    /// Undoes all but the first so many changes.
    pub fn truncate(&mut self, changes: usize) {
        while self.changes.len() > changes
            && let Some(change) = self.changes.pop()
        {
            let first_size = self.sizes.len() - self.totals.columns.len();
            self.totals.add_row(&self.sizes[first_size..], if change.is_deletion { 1 } else { -1 });
            self.sizes.truncate(first_size);
            self.items.truncate(change.start);
        }
    }

    #[inline]
    fn push(&mut self, item: u32) -> Result<()> {
        if self.items.len() == self.items.capacity() {
            self.grow()?;
        }
        self.items.push(item);
        Ok(())
    }

    #[cold]
    fn grow(&mut self) -> Result<(), SizeError> {
        let more = self.items.len().max(256);
        if (self.items.len() + more) as u64 > Occurrence::MOST_OFFSETS {
            return Err(SizeError::TooBig);
        }
        self.items.try_reserve_exact(more).map_err(|_| SizeError::OutOfMemory)
    }
}
