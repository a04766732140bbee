//! The rows that have a phrase, and the places at which it starts in one.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::list::{Occurrence, Peaks};

use super::term::{Postings, TermList};
use super::{Gap, Pace};
use crate::query::Phrase;

pub struct PhraseMatcher {
    /// Its number of terms.
    pub length: usize,
    lists: Vec<TermList>,
    columns: Option<Arc<[bool]>>,
    /// Whether it must start its column.
    is_first: bool,
    is_plain: bool,
    gap: Gap,
    /// The key whose occurrences `found` are, if the phrase is not plain.
    judged: Option<i64>,
    found: Vec<Occurrence>,
    next: Vec<Occurrence>,
}

impl PhraseMatcher {
    /// Whether a row has the phrase just if it has its one term.
    pub(super) fn is_plain(phrase: &Phrase) -> bool {
        matches!(&phrase.terms[..], [term] if !term.is_first) && phrase.columns.is_none()
    }

    pub(super) fn new(phrase: &Phrase, lists: Vec<TermList>) -> PhraseMatcher {
        // No term but the first can start a column.
        let is_impossible = phrase.terms.iter().skip(1).any(|it| it.is_first);
        PhraseMatcher {
            length: lists.len(),
            lists,
            columns: if is_impossible { Some(Arc::default()) } else { phrase.columns.clone() },
            is_first: phrase.terms.first().is_some_and(|it| it.is_first),
            is_plain: PhraseMatcher::is_plain(phrase),
            gap: Gap::UNKNOWN,
            judged: None,
            found: Vec::new(),
            next: Vec::new(),
        }
    }

    /// Empties the lists of its terms that come from a text, and gives them to be filled.
    pub(super) fn empty_lists(&mut self) -> impl Iterator<Item = &mut Vec<(i64, Occurrence)>> {
        (self.gap, self.judged) = (Gap::UNKNOWN, None);
        self.lists.iter_mut().filter_map(|list| {
            let Postings::Listed(listed) = list.disturb() else { return None };
            listed.entries.clear();
            Some(&mut listed.entries)
        })
    }

    pub(super) fn expect_all(&mut self) -> Result<()> {
        self.lists.iter_mut().try_for_each(|list| match &mut list.cursor {
            Postings::Prefix(cursor) => cursor.expect_all(),
            _ => Ok(()),
        })
    }

    /// A key below which no row from `key` on has it.
    #[inline]
    pub fn candidate(&mut self, key: i64) -> Result<i64> {
        match (&mut self.lists[..], self.gap.candidate(key)) {
            ([list], _) => list.seek(key),
            ([], _) => Ok(i64::MAX),
            (_, Some(known)) => Ok(known),
            (lists, None) => {
                self.gap = Gap(key, lists.iter_mut().try_fold(key, |key, list| list.seek(key))?);
                Ok(self.gap.1)
            }
        }
    }

    #[inline]
    pub fn matches(&mut self, key: i64) -> Result<bool> {
        if self.is_plain {
            return self.lists[0].has(key);
        }
        if self.judged != Some(key) {
            self.judged = None;
            self.find(key)?;
            self.judged = Some(key);
        }
        Ok(!self.found.is_empty())
    }

    /// Where it starts in the row that it has just [matched](PhraseMatcher::matches).
    #[inline]
    pub fn occurrences(&mut self) -> Result<&[Occurrence]> {
        if self.is_plain {
            self.lists[0].occurrences(&mut self.found)?;
        }
        Ok(&self.found)
    }

    /// How often that row has it, and a length that the row has at least.
    #[inline]
    pub fn count(&mut self) -> Result<(u32, u32)> {
        if self.is_plain { self.lists[0].count() } else { Ok((self.found.len() as u32, 0)) }
    }

    /// Where it starts in a row, which need not have it.
    pub fn occurrences_in(&mut self, key: i64) -> Result<&[Occurrence]> {
        if self.matches(key)? { self.occurrences() } else { Ok(&[]) }
    }

    /// How many rows have it. If that takes finding them, it keeps them, should they fit in `memory`.
    pub fn rows(&mut self, pace: &mut Pace, memory: usize) -> Result<u64> {
        if self.is_plain
            && let Postings::Term(cursor) = self.lists[0].disturb()
        {
            return cursor.rows();
        }
        self.expect_all()?;
        let (mut rows, mut from) = (0, Some(i64::MIN));
        let mut kept = (!self.is_plain).then(Vec::new);
        while let Some(key) = from {
            let key = self.candidate(key)?;
            if self.matches(key)? {
                rows += 1;
                kept.take_if(|it| {
                    (it.len() + self.found.len()) * size_of::<(i64, Occurrence)>() > memory
                });
                kept.iter_mut().for_each(|all| all.extend(self.found.iter().map(|&it| (key, it))));
            }
            from = key.checked_add(1);
            pace.step()?;
        }
        if let Some(kept) = kept {
            (self.lists, self.is_plain, self.gap) =
                (vec![TermList::in_memory(kept)], true, Gap::UNKNOWN);
        }
        Ok(rows)
    }

    /// Shows `visit` the peaks of each term that has any, and gives the key up to which they hold from `key` on.
    pub fn peaks(&mut self, key: i64, mut visit: impl FnMut(&Peaks)) -> Result<i64> {
        let mut peaks = Peaks::default();
        // Its lists may be further on, and are not to be taken back for rows that cannot match.
        let known = if self.lists.is_empty() { Some(i64::MAX) } else { self.gap.candidate(key) };
        if let Some(next) = known.filter(|&next| next > key) {
            visit(&peaks);
            return Ok(next - 1);
        }
        let mut until = i64::MAX;
        for list in self.lists.iter_mut().filter(|it| matches!(it.cursor, Postings::Term(_))) {
            if let Postings::Term(cursor) = list.disturb() {
                until = until.min(cursor.peaks(key, &mut peaks)?);
                visit(&peaks);
            }
        }
        Ok(until)
    }

    fn find(&mut self, key: i64) -> Result<()> {
        self.found.clear();
        if self.gap.candidate(key).is_some_and(|it| it != key) {
            return Ok(());
        }
        for list in &mut self.lists {
            if !list.has(key)? {
                return Ok(());
            }
        }
        let Some((first, others)) = self.lists.split_first_mut() else { return Ok(()) };
        first.occurrences(&mut self.found)?;
        if let Some(columns) = &self.columns {
            self.found.retain(|it| columns.get(it.column()) == Some(&true));
        }
        if self.is_first {
            self.found.retain(|it| it.offset() == 0);
        }
        for (list, distance) in others.iter_mut().zip(1..) {
            if self.found.is_empty() {
                break;
            }
            list.occurrences(&mut self.next)?;
            let mut next = self.next.iter().peekable();
            self.found.retain(|start| {
                while next.next_if(|it| it.0 < start.0 + distance).is_some() {}
                next.peek().is_some_and(|it| it.0 == start.0 + distance)
            });
        }
        Ok(())
    }
}
