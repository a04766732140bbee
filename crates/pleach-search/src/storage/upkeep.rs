//! Work on a whole index: merging, emptying, rebuilding and checking it, and taking it over from a dump.

use pleach_access::inverted::{Digest, IndexWriter, MergePolicy, PendingChanges, Totals};
use pleach_access::virtual_table::ModuleHost;
use pleach_access::{Error, Result};

use super::{ContentRows, Document, Shadow, SizeReader, Storage};
use crate::definition::Content;
use crate::error;

/// SQLite's commands count the work of a merge in pages of about this size.
const MERGE_PAGE_BYTES: u64 = 4 << 10;

impl Storage {
    /// Merges for about so many `pages`, after beginning to merge all segments if it `is_full`.
    pub fn merge(
        &self,
        host: &mut dyn ModuleHost,
        policy: MergePolicy,
        pages: u64,
        is_full: bool,
    ) -> Result<()> {
        self.flush(host)?;
        self.write_index(host, |index| {
            if is_full {
                index.start_full_merge();
            }
            index.merge(&policy, pages.saturating_mul(MERGE_PAGE_BYTES))
        })
    }

    pub fn optimize(&self, host: &mut dyn ModuleHost) -> Result<()> {
        self.merge(host, MergePolicy::default(), u64::MAX, true)
    }

    /// Empties the index, and with it all that is stored of rows without content.
    pub fn clear(&self, host: &mut dyn ModuleHost) -> Result<()> {
        if self.definition.content == Content::Unindexed {
            host.execute(
                &format!("DELETE FROM {}", Shadow::Content.sql_name(&self.definition)),
                &[],
            )?;
        }
        let tables = self.index_tables(host)?;
        IndexWriter::clear(host.transaction(self.definition.database)?, &tables)?;
        self.pending.lock().restart();
        self.clear_sizes(host)
    }

    /// Indexes the content anew. If the rows that are `wanted` are given, it leaves out the others.
    pub fn rebuild(&self, host: &mut dyn ModuleHost, mut wanted: Option<SizeReader>) -> Result<()> {
        self.clear(host)?;
        self.each_document(host, |host, document, rowid| {
            let is_wanted = wanted.as_mut().map_or(Ok(true), |it| it.has(rowid))?;
            if is_wanted { self.index_row(host, rowid, document) } else { Ok(()) }
        })?;
        self.flush(host)
    }

    /// Fails with an error of damage if the index is malformed, or, `with_content`, is not that of the content.
    pub fn check(&self, host: &mut dyn ModuleHost, with_content: bool) -> Result<()> {
        let view = self.view(host)?;
        let stored = Digest::of(&view)?;
        if !with_content || self.definition.is_contentless() {
            return Ok(());
        }
        let (mut expected, mut totals, mut rows) =
            (Digest::default(), Totals::default(), PendingChanges::default());
        let (mut sizes, definition) = (self.sizes(host)?, &self.definition);
        self.each_document(host, |host, document, rowid| {
            let counted =
                document.add_to(&mut rows, (definition, rowid), (usize::MAX, &view.interrupt))?;
            totals.add_row(counted, 1);
            if let Some(sizes) = &mut sizes
                && sizes.find(definition, rowid)?.as_deref() != Some(counted)
            {
                return Err(error::damage());
            }
            if rows.exceeds(host.work_memory()) { expected.add(&mut rows, &view) } else { Ok(()) }
        })?;
        expected.add(&mut rows, &view)?;
        let has_totals = totals == *view.totals()
            || totals.rows == 0 && (view.totals().rows, view.totals().terms()) == (0, 0);
        let has_sizes = sizes.is_none_or(|it| it.rows() == totals.rows as u64);
        if expected == stored && has_totals && has_sizes { Ok(()) } else { Err(error::damage()) }
    }

    /// Makes the index usable after a dump or a recovery has filled the shadow tables.
    pub fn adopt(&self, host: &mut dyn ModuleHost) -> Result<()> {
        self.create_missing(host)?;
        let is_ours = self.index_tables(host)?.has_manifest(|tree| host.tree(tree))?;
        if is_ours {
            match self.check(host, self.definition.content == Content::Own) {
                Err(error) if error::is_damage(&error) => {}
                checked => return checked,
            }
        }
        match &self.definition.content {
            Content::Own => self.rebuild(host, None),
            // The application may have indexed only some of its rows.
            Content::External { .. } => {
                let wanted = self.sizes(host)?.filter(|_| !is_ours);
                self.rebuild(host, wanted)
            }
            _ if !is_ours && self.has_no_terms(host)? => self.clear(host),
            _ => {
                let index = if is_ours { "is damaged" } else { "is in SQLite's format" };
                Err(Error::invalid(format!("its index {index}, and it is contentless")))
            }
        }
    }

    /// Whether shadow tables of SQLite's have neither a segment nor a row's sizes.
    fn has_no_terms(&self, host: &mut dyn ModuleHost) -> Result<bool> {
        let pages = self.shadow(host, Shadow::Pages)?.tree;
        Ok(host.tree(pages)?.is_empty() && self.sizes(host)?.is_none_or(|it| it.rows() == 0))
    }

    fn each_document(
        &self,
        host: &mut dyn ModuleHost,
        mut visit: impl FnMut(&mut dyn ModuleHost, Document<'_>, i64) -> Result<()>,
    ) -> Result<()> {
        ContentRows::all(&self.definition).with(host, |rows, host| {
            rows.start(&[])?;
            while let Some(batch) = rows.next(usize::MAX)? {
                (0..batch.len).try_for_each(|row| {
                    Document::of_row(batch, row, |it, rowid| visit(host, it, rowid))
                })?;
            }
            Ok(())
        })
    }
}
