//! What a change needs from the connection: little to be compiled, and more to run.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::virtual_table::{ConnectedTable, VirtualChange};
use pleach_catalog::{DatabaseId, Table, TreeRef};
use pleach_plan::change::{ChangeRules, RowHooks};
use pleach_runtime::host::{Host, Names, Runtime};
use pleach_transaction::Transaction;
use pleach_tree::Tree;

use crate::hook::RowChange;

/// The `AUTOINCREMENT` counters that a transaction has yet to write. Each of its statements and
/// savepoints keeps a copy, which is cheap.
#[derive(Clone, Default)]
pub struct SequenceCounters(Option<Arc<Postponed>>);

#[derive(Clone)]
struct Postponed {
    /// The tree of `sqlite_sequence`.
    home: TreeRef,
    /// The highest rowid of each table so far.
    counters: Vec<(Arc<Table>, i64)>,
}

/// What compiling a change needs.
#[derive(Clone, Copy)]
pub struct ChangeCompileContext<'a> {
    pub names: Names<'a>,
    pub rules: ChangeRules,
    pub runtime: &'a Runtime,
}

/// What running a change needs. Code that only reads takes the [`Host`], and code that writes to one
/// database takes its [`Transaction`].
pub trait WriteContext: Host {
    /// For what is compiled while a change runs, such as one more instance of a recursive trigger.
    fn compile_context(&self) -> ChangeCompileContext<'_>;

    fn runtime_mut(&mut self) -> &mut Runtime;

    /// A database's write transaction, under the running statement's savepoint.
    fn transaction(&mut self, database: DatabaseId) -> Result<&mut Transaction>;

    /// Whether the running statement is part of a longer transaction, and so does not commit.
    fn in_transaction(&self) -> bool;

    /// `PRAGMA defer_foreign_keys`
    fn defers_foreign_keys(&self) -> bool;

    fn pending_violations(&mut self) -> &mut PendingViolations;

    fn postponed_sequences(&mut self) -> &mut SequenceCounters;

    /// Like [`Host::tree`], without first writing the postponed counters.
    fn tree_as_it_is(&mut self, tree: TreeRef) -> Result<Tree>;

    /// Says which table, if any, disagrees with its indexes for now. The application's callbacks
    /// must not use it meanwhile.
    fn set_unsettled_table(&mut self, table: Option<&Arc<Table>>);

    /// Makes the table a part of the transaction, and hands it the change.
    fn change_virtual_table(
        &mut self,
        table: &Arc<ConnectedTable>,
        change: &VirtualChange<'_>,
    ) -> Result<Option<i64>>;

    fn call_row_hooks(&mut self, hooks: RowHooks, change: RowChange<'_>) -> Result<()>;

    /// Tells the application of a trigger or of one of its steps.
    fn trace_trigger(&mut self, comment: &str) -> Result<()>;
}

/// A transaction's counts of rows that violate a foreign key. Their sum must be zero at the commit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PendingViolations {
    /// Of keys that are declared `INITIALLY DEFERRED`.
    pub deferred: i64,
    /// Of the other keys, under `PRAGMA defer_foreign_keys`.
    pub immediate: i64,
}

impl PendingViolations {
    #[inline]
    pub fn forbid_commit(self) -> bool {
        self.deferred + self.immediate != 0
    }
}

impl SequenceCounters {
    /// The tree that they belong in, unless there are none.
    #[inline]
    pub fn home(&self) -> Option<TreeRef> {
        self.0.as_ref().map(|postponed| postponed.home)
    }

    pub(crate) fn all(&self) -> &[(Arc<Table>, i64)] {
        self.0.as_ref().map_or(&[], |postponed| &postponed.counters)
    }

    /// [`SequenceCounters::home`] and the counter of `table`, if that is among them.
    pub(crate) fn get(&self, table: &Table) -> Option<(TreeRef, i64)> {
        let found = self.all().iter().find(|(other, _)| other.tree == table.tree);
        self.home().zip(found.map(|(_, highest)| *highest))
    }

    pub(crate) fn set(&mut self, home: TreeRef, table: Arc<Table>, highest: i64) {
        let postponed =
            self.0.get_or_insert_with(|| Arc::new(Postponed { home, counters: Vec::new() }));
        let counters = &mut Arc::make_mut(postponed).counters;
        match counters.iter_mut().find(|(other, _)| other.tree == table.tree) {
            Some((_, counter)) => *counter = highest,
            None => counters.push((table, highest)),
        }
    }
}
