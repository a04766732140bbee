//! What a full-text table stores, in shadow tables with SQLite's names and definitions.
//!
//! | suffix | holds | code |
//! | --- | --- | --- |
//! | `content` | The texts, as in SQLite. | `content` |
//! | `docsize` | The tokens in each column of each row, as in SQLite. | `sizes` |
//! | `config` | FTS5's settings, as in SQLite. | `settings` |
//! | `idx`, or `segdir` | The pages of the inverted index. | `pleach-access` |
//! | `data`, or `segments` | Its manifest. | `pleach-access` |
//!
//! `shadow` creates and finds them, `indexing` adds and removes rows, and `upkeep` rebuilds and checks them.

mod content;
mod indexing;
mod settings;
mod shadow;
mod sizes;
mod upkeep;

use std::sync::Arc;

use parking_lot::Mutex;
use pleach_access::Result;
use pleach_access::inverted::{IndexView, IndexWriter, PendingChanges};
use pleach_access::virtual_table::{ModuleHost, TransactionStep};

pub use content::{ContentField, ContentRows, row_texts};
pub use indexing::Document;
pub use settings::RankFunction;
pub use shadow::Shadow;
pub use sizes::SizeReader;

use crate::definition::Definition;

/// One connection's access to one table.
pub struct Storage {
    pub definition: Definition,
    /// The name of each [`Shadow`] table.
    names: Vec<String>,
    /// The statements that insert and delete a row of the content.
    insert_sql: String,
    delete_sql: String,
    /// It is never locked while a statement runs, since that may come back to this table.
    pending: Mutex<PendingChanges>,
    /// Looks up the row that a change replaces.
    old_row: Mutex<Option<ContentRows>>,
}

impl Storage {
    pub fn new(definition: Definition) -> Storage {
        Storage {
            names: Shadow::names(&definition),
            insert_sql: content::insert_sql(&definition),
            delete_sql: content::delete_sql(&definition),
            pending: Mutex::default(),
            old_row: Mutex::default(),
            definition,
        }
    }

    /// The index as it is now, with the changes that wait in memory.
    pub fn view(&self, host: &mut dyn ModuleHost) -> Result<Arc<IndexView>> {
        let mut view = self.stored_view(host)?;
        self.pending.lock().add_to(&mut view)?;
        Ok(Arc::new(view))
    }

    /// The index without those changes, which is enough for an estimate.
    pub fn stored_view(&self, host: &mut dyn ModuleHost) -> Result<IndexView> {
        IndexView::open(&self.index_tables(host)?, host.interrupt(), |tree| host.tree(tree))
    }

    pub fn pending_rows(&self) -> i64 {
        self.pending.lock().totals().rows
    }

    pub fn follow(&self, host: &mut dyn ModuleHost, step: TransactionStep) -> Result<()> {
        match step {
            TransactionStep::Flush => return self.flush(host),
            TransactionStep::Sync => {}
            TransactionStep::Savepoint(savepoint) => self.pending.lock().open_savepoint(savepoint),
            TransactionStep::Release(savepoint) => self.pending.lock().release(savepoint),
            TransactionStep::RollbackTo(savepoint) => self.pending.lock().roll_back_to(savepoint),
            TransactionStep::Begin | TransactionStep::Commit | TransactionStep::Rollback => {
                *self.pending.lock() = PendingChanges::default()
            }
        }
        Ok(())
    }

    /// Stores the changes that wait in memory.
    pub fn flush(&self, host: &mut dyn ModuleHost) -> Result<()> {
        if self.pending.lock().is_empty() {
            return Ok(());
        }
        let (policy, threads) = (self.settings(host)?.automatic_merges(), host.threads());
        self.write_index(host, |index| index.flush(&mut self.pending.lock(), &policy, threads))
    }

    fn write_index(
        &self,
        host: &mut dyn ModuleHost,
        work: impl FnOnce(&mut IndexWriter<'_>) -> Result<()>,
    ) -> Result<()> {
        let (tables, interrupt) = (self.index_tables(host)?, host.interrupt());
        let mut writer =
            IndexWriter::open(host.transaction(self.definition.database)?, &tables, interrupt)?;
        work(&mut writer)?;
        writer.close()
    }
}
