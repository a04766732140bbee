//! The counters of `AUTOINCREMENT` tables.
//!
//! Each is read from `sqlite_sequence` when a run first needs it, and written back when the run ends.
//! Inside a transaction, writing is postponed until the commit, or until a statement uses that table.
//! Many inserts then share one write, and those of concurrent transactions do not conflict over it.

use std::sync::Arc;

use pleach_access::table::sequence_rows::{self, SequenceWriter};
use pleach_access::{Cause, Result};
use pleach_catalog::{DatabaseId, SEQUENCE_TABLE, Table, TreeRef};
use pleach_tree::TreeId;

use crate::context::{SequenceCounters, WriteContext};
use crate::table::unused_rowid;

#[derive(Default)]
pub struct Sequences {
    open: Vec<OpenSequence>,
    writer: SequenceWriter,
}

struct OpenSequence {
    table: Arc<Table>,
    /// The tree of `sqlite_sequence`.
    home: TreeRef,
    /// Its row there, with the counter as it was read. That of a postponed counter is not read.
    stored: Option<(i64, i64)>,
    highest: i64,
    /// Whether writing it may be postponed.
    may_wait: bool,
}

impl Sequences {
    #[inline]
    pub fn clear(&mut self) {
        self.open.clear();
    }

    /// The highest rowid that `table` has ever had.
    pub fn highest(
        &mut self,
        context: &mut dyn WriteContext,
        table: &Arc<Table>,
    ) -> Result<&mut i64> {
        let index = match self.open.iter().position(|open| open.table.tree == table.tree) {
            Some(index) => index,
            None => {
                self.open.push(OpenSequence::read(context, table)?);
                self.open.len() - 1
            }
        };
        Ok(&mut self.open[index].highest)
    }

    /// Reads the counters again, which another statement may have raised.
    pub fn reread(&mut self, context: &mut dyn WriteContext) -> Result<()> {
        self.open.iter_mut().try_for_each(|open| {
            let now = OpenSequence::read(context, &open.table)?;
            *open = OpenSequence { highest: now.highest.max(open.highest), ..now };
            Ok(())
        })
    }

    #[inline]
    pub fn save(&mut self, context: &mut dyn WriteContext) -> Result<()> {
        if self.open.is_empty() {
            return Ok(());
        }
        for open in self.open.extract_if(.., |open| open.may_wait) {
            context.postponed_sequences().set(open.home, open.table, open.highest);
        }
        self.write(context)
    }

    fn write(&mut self, context: &mut dyn WriteContext) -> Result<()> {
        for sequence in &self.open {
            if sequence.stored.is_some_and(|(_, highest)| highest >= sequence.highest) {
                continue;
            }
            let (transaction, tree) =
                (context.transaction(sequence.home.database)?, TreeId(sequence.home.id));
            let rowid = match sequence.stored {
                Some((rowid, _)) => rowid,
                None => unused_rowid(transaction, tree, &mut Vec::new())?,
            };
            self.writer.put(transaction, tree, rowid, (&sequence.table.name, sequence.highest))?;
        }
        Ok(())
    }
}

/// Raises the rows of `sqlite_sequence` to at least the `counters`, which are no longer postponed.
pub fn raise_sequences(context: &mut dyn WriteContext, counters: &SequenceCounters) -> Result<()> {
    let mut sequences = Sequences::default();
    for (table, least) in counters.all() {
        let highest = sequences.highest(context, table)?;
        *highest = (*least).max(*highest);
    }
    sequences.write(context)
}

impl OpenSequence {
    fn read(context: &mut dyn WriteContext, table: &Arc<Table>) -> Result<OpenSequence> {
        let table = Arc::clone(table);
        if let Some((home, highest)) = context.postponed_sequences().get(&table) {
            return Ok(OpenSequence { table, home, stored: None, highest, may_wait: true });
        }
        let schema = context.compile_context().names.schema;
        let home = schema.table(Some(table.tree.database), SEQUENCE_TABLE);
        let home =
            home.ok_or_else(|| Cause::Inconsistent(format!("{SEQUENCE_TABLE} is missing")))?;
        let home = home.tree;
        let stored = sequence_rows::find(context.tree_as_it_is(home)?.unrecorded(), &table.name)?;
        // A missing row is made at once, so that it comes before any that a later statement inserts.
        let may_wait = context.in_transaction()
            && home.database == DatabaseId::MAIN
            && (stored.is_some() || context.transaction(home.database)?.is_concurrent());
        let highest = stored.map_or(0, |(_, highest)| highest);
        Ok(OpenSequence { table, home, stored, highest, may_wait })
    }
}
