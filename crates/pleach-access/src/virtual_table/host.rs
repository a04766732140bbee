//! What the connection does for a module.

use std::any::Any;
use std::sync::Arc;

use pleach_catalog::{DatabaseId, Schema, TreeRef};
use pleach_transaction::Transaction;
use pleach_tree::Tree;
use pleach_value::{Value, ValueRef};

use super::{ConnectedTable, SnapshotReader};
use crate::Result;
use crate::batch::Batch;

/// Fails if the statement is to stop.
pub type InterruptCheck = Arc<dyn Fn() -> Result<()> + Send + Sync>;

pub trait ModuleHost: Any {
    fn schema(&self) -> &Arc<Schema>;

    /// A tree as it is now. It stays so, whatever is written later.
    fn tree(&mut self, tree: TreeRef) -> Result<Tree>;

    /// A database's write transaction, under the running statement's savepoint.
    fn transaction(&mut self, database: DatabaseId) -> Result<&mut Transaction>;

    /// Runs a statement as a part of the change that is running, and gives the rowid that it has last
    /// inserted. It stays compiled, and the application's `changes()` and `last_insert_rowid()` ignore it.
    fn execute(&mut self, sql: &str, parameters: &[Value]) -> Result<i64>;

    /// A query that reads each of the `variables` as `given.NAME`. It is compiled when it is first resumed.
    fn query(&self, sql: &str, variables: &[&str]) -> Result<Box<dyn InnerQuery>>;

    /// The connection's instance of another virtual table, if there is one of this name.
    fn virtual_table(
        &mut self,
        database: DatabaseId,
        name: &str,
    ) -> Result<Option<Arc<ConnectedTable>>>;

    fn interrupt(&self) -> InterruptCheck;

    /// The bytes that one table may keep in memory, and the threads that may share a piece of its work.
    fn work_memory(&self) -> usize;
    fn threads(&self) -> usize;

    /// Lets the application's code use the connection during `work`.
    fn lend(&mut self, work: &mut dyn FnMut()) -> Result<()>;

    /// Has the statements that the application's code runs while this one starts read one state of the database.
    fn keep_snapshots(&mut self);
}

/// A query that a module runs. Between `resume` and `suspend` it can be started any number of times,
/// without the connection, and always reads the same state of the database.
pub trait InnerQuery: SnapshotReader {
    fn start(&mut self, variables: &[ValueRef<'_>]) -> Result<()>;

    /// The names of its columns, once it has been resumed.
    fn column_names(&self) -> Vec<String>;

    /// The next rows. `wanted` is how many more the caller expects to take.
    fn next(&mut self, wanted: usize) -> Result<Option<&mut Batch>>;
}

impl dyn InnerQuery {
    /// Runs it once on the database as it is now, and shows each batch to `visit`.
    pub fn for_each(
        &mut self,
        host: &mut dyn ModuleHost,
        variables: &[ValueRef<'_>],
        mut visit: impl FnMut(&mut dyn ModuleHost, &Batch) -> Result<()>,
    ) -> Result<()> {
        let outcome = self.resume(host).and_then(|()| {
            self.start(variables)?;
            while let Some(rows) = self.next(usize::MAX)? {
                visit(host, rows)?;
            }
            Ok(())
        });
        self.suspend();
        outcome
    }
}
