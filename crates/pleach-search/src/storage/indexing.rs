//! Adds rows to the index, and removes them.

use std::collections::BTreeSet;

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_access::inverted::PendingChanges;
use pleach_access::virtual_table::{InterruptCheck, ModuleHost};
use pleach_value::ValueRef;

use super::{Storage, sizes};
use crate::definition::{Content, Definition, leading_characters};

/// Tokens between two checks for an interrupt.
const CHECK_INTERVAL: u32 = 1 << 16;

/// One document may always take this much while it is indexed, which is five million words.
const LEAST_DOCUMENT_ROOM: usize = 64 << 20;

/// A row as it is indexed.
#[derive(Clone, Copy)]
pub struct Document<'a> {
    /// One for each column.
    pub texts: &'a [ValueRef<'a>],
    pub language: i32,
}

/// What tokenizing a document gives, in order.
enum Event<'a> {
    Column(usize),
    Term(&'a [u8]),
    /// The beginning of the term before, which has a list of its own.
    Prefix(&'a [u8]),
}

impl Document<'_> {
    /// Shows `work` the document in a row that has [all fields](super::ContentField::all), and its rowid.
    pub fn of_row<T>(batch: &Batch, row: usize, work: impl FnOnce(Document<'_>, i64) -> T) -> T {
        let mut texts: Vec<ValueRef<'_>> = batch.row(row).collect();
        let mut last = || texts.pop().unwrap_or_default().to_integer();
        let (rowid, language) = (last(), last() as i32);
        work(Document { texts: &texts, language }, rowid)
    }

    #[inline]
    fn tokenize(
        &self,
        definition: &Definition,
        interrupt: &InterruptCheck,
        mut visit: impl FnMut(Event<'_>) -> Result<()>,
    ) -> Result<()> {
        let (mut term, mut prefix, mut tokens) = (Vec::with_capacity(64), Vec::new(), 0u32);
        definition.start_term(None, self.language, &mut term);
        let start = term.len();
        for (column, text) in
            self.texts.iter().enumerate().filter(|it| definition.columns[it.0].is_indexed)
        {
            let (text, mut place) = (text.spelling(), 0);
            let text = definition.indexed_part(&text);
            visit(Event::Column(column))?;
            while definition.tokenizer.next(text, &mut place, &mut term).is_some() {
                visit(Event::Term(&term))?;
                for (index, &length) in definition.prefixes.iter().enumerate() {
                    let Some(leading) = leading_characters(&term[start..], length) else { break };
                    definition.start_term(Some(index), self.language, &mut prefix);
                    prefix.extend_from_slice(leading);
                    visit(Event::Prefix(&prefix))?;
                }
                term.truncate(start);
                tokens = tokens.wrapping_add(1);
                if tokens.is_multiple_of(CHECK_INTERVAL) {
                    interrupt()?;
                }
            }
        }
        Ok(())
    }

    /// Adds it to `changes`, and gives the size of each column.
    pub(super) fn add_to<'c>(
        &self,
        changes: &'c mut PendingChanges,
        (definition, rowid): (&Definition, i64),
        (room, interrupt): (usize, &InterruptCheck),
    ) -> Result<&'c [u32]> {
        changes.insert((rowid, definition.columns.len()), room, |row| {
            self.tokenize(definition, interrupt, |event| match event {
                Event::Column(column) => row.start_column(column),
                Event::Term(term) => row.add(term),
                Event::Prefix(term) => row.add_alias(term),
            })
        })
    }
}

impl Storage {
    pub fn index_row(
        &self,
        host: &mut dyn ModuleHost,
        rowid: i64,
        document: Document<'_>,
    ) -> Result<()> {
        let (definition, mut pending) = (&self.definition, self.pending.lock());
        let room = LEAST_DOCUMENT_ROOM.max(host.work_memory());
        let blob = sizes::encode(
            definition,
            document.add_to(&mut pending, (definition, rowid), (room, &host.interrupt()))?,
        );
        // Nothing keeps the application from indexing a row twice, unless the content is the table's own.
        if !self.put_sizes(host, rowid, &blob)? && !self.stores_content() {
            pending.note_repeat();
        }
        drop(pending);
        self.flush_if_full(host)
    }

    /// Removes a row from the index, if that has it. Its content must still be there, unless it is `given`.
    pub fn unindex_row(
        &self,
        host: &mut dyn ModuleHost,
        rowid: i64,
        given: Option<Document<'_>>,
    ) -> Result<()> {
        let stored =
            self.sizes(host)?.map(|mut it| it.find(&self.definition, rowid)).transpose()?;
        if stored == Some(None) {
            return Ok(());
        }
        let is_purged = self.settings(host)?.deletes_securely;
        let mut sizes = stored.flatten();
        if sizes.is_none() || is_purged {
            let counted = match given {
                Some(document) => Some(self.count_and_purge(host, (rowid, document), is_purged)?),
                None if self.definition.content == Content::Nothing
                    && self.definition.is_fts5() =>
                {
                    None
                }
                None => self
                    .read_content(host, rowid)?
                    .map(|row| {
                        Document::of_row(&row, 0, |document, _| {
                            self.count_and_purge(host, (rowid, document), is_purged)
                        })
                    })
                    .transpose()?,
            };
            sizes = sizes.or(counted);
        }
        let Some(sizes) = sizes else { return Ok(()) };
        self.pending.lock().delete(rowid, &sizes);
        self.delete_sizes(host, rowid)?;
        self.flush_if_full(host)
    }

    /// Gives the size of each column of a row. If it `is_purged`, its terms leave the stored lists now.
    fn count_and_purge(
        &self,
        host: &mut dyn ModuleHost,
        (rowid, document): (i64, Document<'_>),
        is_purged: bool,
    ) -> Result<Vec<u32>> {
        let (mut sizes, mut column, mut terms) =
            (vec![0; document.texts.len()], 0, BTreeSet::new());
        document.tokenize(&self.definition, &host.interrupt(), |event| {
            sizes[column] += u32::from(matches!(event, Event::Term(_)));
            match event {
                Event::Column(next) => column = next,
                Event::Term(term) | Event::Prefix(term) => {
                    terms.extend(is_purged.then(|| term.to_vec()))
                }
            }
            Ok(())
        })?;
        if is_purged {
            self.write_index(host, |index| index.purge(rowid, terms.iter().map(Vec::as_slice)))?;
        }
        Ok(sizes)
    }

    fn flush_if_full(&self, host: &mut dyn ModuleHost) -> Result<()> {
        let is_full = self.pending.lock().exceeds(host.work_memory());
        if is_full { self.flush(host) } else { Ok(()) }
    }
}
