//! The rows that have one term of a query.

use std::ops::Range;
use std::sync::Arc;

use pleach_access::Result;
use pleach_access::inverted::{Detail, IndexView, PrefixCursor, RowOrder, TermCursor};
use pleach_access::list::{Occurrence, Payload};

use super::Gap;
use crate::definition::{Definition, leading_characters};
use crate::query::Term;

/// An index, and how it is to be read.
pub struct IndexSource<'a> {
    pub definition: &'a Definition,
    pub view: &'a Arc<IndexView>,
    pub order: RowOrder,
    /// The bytes that all prefixes of a query may take together.
    pub memory: usize,
    /// Whether the caller will ask for the occurrences of every phrase.
    pub needs_occurrences: bool,
}

pub(super) struct TermList {
    pub cursor: Postings,
    /// The last seek. The cursor is at its end, if that `is_row`.
    gap: Gap,
    is_row: bool,
}

pub(super) enum Postings {
    Term(Box<TermCursor>),
    Prefix(Box<PrefixCursor>),
    Listed(Listed),
}

/// Keys and occurrences in memory, in order: those of a term in one text, or all of a phrase.
pub(super) struct Listed {
    pub entries: Vec<(i64, Occurrence)>,
    /// Those of the row that was last found.
    row: Range<usize>,
}

impl Listed {
    fn seek(&mut self, key: i64) -> Option<i64> {
        let start = self.entries.partition_point(|it| it.0 < key);
        let found = self.entries.get(start)?.0;
        self.row =
            start..start + self.entries[start..].iter().take_while(|it| it.0 == found).count();
        Some(found)
    }
}

impl IndexSource<'_> {
    /// The bytes that the index has for a term, and whether they are the beginning of many.
    pub fn spell(&self, term: &Term, language: i32) -> (Vec<u8>, bool) {
        let is_whole =
            |&length: &usize| leading_characters(&term.bytes, length) == Some(&term.bytes);
        let prefix = self.definition.prefixes.iter().position(is_whole).filter(|_| term.is_prefix);
        let mut bytes = Vec::with_capacity(term.bytes.len() + 8);
        self.definition.start_term(prefix, language, &mut bytes);
        bytes.extend_from_slice(&term.bytes);
        (bytes, term.is_prefix && prefix.is_none())
    }
}

impl TermList {
    /// The list of a term that `is_plain` if its query needs no occurrences of it. That has so many `prefixes`.
    pub fn on_index(
        source: &IndexSource<'_>,
        (term, language): (&Term, i32),
        is_plain: bool,
        prefixes: usize,
    ) -> TermList {
        let IndexSource { view, order, memory, .. } = *source;
        let has_occurrences =
            (source.needs_occurrences || !is_plain) && source.definition.detail != Detail::Rows;
        let payload = if has_occurrences { Payload::Occurrences } else { Payload::Count };
        TermList::new(match source.spell(term, language) {
            (bytes, true) => Postings::Prefix(Box::new(PrefixCursor::new(
                view,
                (&bytes, payload),
                order,
                memory / prefixes,
            ))),
            (bytes, false) => Postings::Term(Box::new(TermCursor::new(view, &bytes, order))),
        })
    }

    pub fn in_memory(entries: Vec<(i64, Occurrence)>) -> TermList {
        TermList::new(Postings::Listed(Listed { entries, row: 0..0 }))
    }

    fn new(cursor: Postings) -> TermList {
        TermList { cursor, gap: Gap::UNKNOWN, is_row: false }
    }

    /// Its cursor, for something that moves that.
    pub fn disturb(&mut self) -> &mut Postings {
        self.gap = Gap::UNKNOWN;
        &mut self.cursor
    }

    /// The first key from `key` on. With none, the greatest key.
    #[inline]
    pub fn seek(&mut self, key: i64) -> Result<i64> {
        if let Some(known) = self.gap.candidate(key) {
            return Ok(known);
        }
        let found = match self.disturb() {
            Postings::Term(cursor) => cursor.seek(key)?,
            Postings::Prefix(cursor) => cursor.seek(key)?,
            Postings::Listed(listed) => listed.seek(key),
        };
        (self.gap, self.is_row) = (Gap(key, found.unwrap_or(i64::MAX)), found.is_some());
        Ok(self.gap.1)
    }

    #[inline]
    pub fn has(&mut self, key: i64) -> Result<bool> {
        Ok(self.seek(key)? == key && self.is_row)
    }

    /// How often the row that it [has](TermList::has) has the term, and a length that the row has at least.
    #[inline]
    pub fn count(&mut self) -> Result<(u32, u32)> {
        match &mut self.cursor {
            Postings::Term(cursor) => {
                cursor.count().map(|count| (count, cursor.least_length(count)))
            }
            Postings::Prefix(cursor) => Ok((cursor.count(), 0)),
            Postings::Listed(listed) => Ok((listed.row.len() as u32, 0)),
        }
    }

    /// Makes `out` the places at which that row has the term.
    #[inline]
    pub fn occurrences(&mut self, out: &mut Vec<Occurrence>) -> Result<()> {
        out.clear();
        match &mut self.cursor {
            Postings::Term(cursor) => cursor.occurrences(out)?,
            Postings::Prefix(cursor) => cursor.occurrences(out),
            Postings::Listed(it) => out.extend(it.entries[it.row.clone()].iter().map(|it| it.1)),
        }
        Ok(())
    }
}
