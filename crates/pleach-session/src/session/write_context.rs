//! What the session gives `pleach-dml` to compile and run changes.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::virtual_table::{ConnectedTable, VirtualChange};
use pleach_catalog::{DatabaseId, Table, TreeRef};
use pleach_dml::{
    ChangeCompileContext, PendingViolations, RowChange, RowHooks, SequenceCounters, WriteContext,
};
use pleach_runtime::callback::Permission;
use pleach_runtime::host::Runtime;
use pleach_transaction::Transaction;
use pleach_tree::{Tree, TreeId};

use super::Session;

impl WriteContext for Session {
    fn compile_context(&self) -> ChangeCompileContext<'_> {
        let rules = self.settings.changes;
        ChangeCompileContext { names: self.names(), rules, runtime: &self.runtime }
    }

    fn runtime_mut(&mut self) -> &mut Runtime {
        self.runtime_mut()
    }

    fn transaction(&mut self, database: DatabaseId) -> Result<&mut Transaction> {
        self.writer(database)
    }

    fn in_transaction(&self) -> bool {
        self.outlasts_statement()
    }

    fn defers_foreign_keys(&self) -> bool {
        self.settings.defer_foreign_keys
    }

    fn pending_violations(&mut self) -> &mut PendingViolations {
        self.pending_violations()
    }

    fn postponed_sequences(&mut self) -> &mut SequenceCounters {
        &mut self.postponed_sequences
    }

    #[inline]
    fn tree_as_it_is(&mut self, tree: TreeRef) -> Result<Tree> {
        if tree.database.is_past() {
            return self.past_tree(tree);
        }
        self.observed(tree.database)?.tree(TreeId(tree.id))
    }

    fn set_unsettled_table(&mut self, table: Option<&Arc<Table>>) {
        if let Some(frame) = self.frames.last_mut() {
            frame.unsettled = table.cloned();
        }
    }

    fn change_virtual_table(
        &mut self,
        table: &Arc<ConnectedTable>,
        change: &VirtualChange<'_>,
    ) -> Result<Option<i64>> {
        self.write_virtual_table(table, change)
    }

    fn call_row_hooks(&mut self, hooks: RowHooks, change: RowChange<'_>) -> Result<()> {
        self.tell_row_hooks(hooks, change)
    }

    fn trace_trigger(&mut self, comment: &str) -> Result<()> {
        self.call_back(Permission::Change, |it| it.trigger.call(|trace| trace(comment))).map(drop)
    }
}

impl Session {
    /// Writes the postponed `AUTOINCREMENT` counters.
    #[cold]
    pub(super) fn save_sequences(&mut self) -> Result<()> {
        let counters = std::mem::take(&mut self.postponed_sequences);
        pleach_dml::raise_sequences(self, &counters)
            .inspect_err(|_| self.postponed_sequences.clone_from(&counters))
    }
}
