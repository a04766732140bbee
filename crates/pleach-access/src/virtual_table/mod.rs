//! Virtual tables: tables whose rows come from a [`Module`], and not straight from a tree.
//!
//! One set of traits serves the table-valued functions, the built-in modules and the application's.
//!
//! - A [`Module`] *connects* to a table, which gives a [`VirtualTable`] for one connection.
//! - The planner asks that for its [best index](VirtualTable::best_index).
//! - A plan has a [`VirtualCursor`] for each scan, and a [`VirtualFunction`] for each overloaded call.
//!   Both read one state of the database, which they take from the [`ModuleHost`] when a run begins.
//! - A change hands the table its rows. The table is then told of the transaction's steps.
//!
//! `registry` has the modules and the connected tables of one connection. `rtree` and `dbstat` are modules,
//! and `changes` is a table that the binder asks for.

pub mod changes;
pub mod dbstat;
mod host;
mod registry;
pub mod rtree;
pub mod subtyped;

use std::any::Any;
use std::sync::Arc;

pub use pleach_catalog::{DatabaseId, Position, VirtualColumns, VirtualDefinition};
pub use pleach_plan::logical::CompareOp;
pub use pleach_plan::logical::virtual_table::*;
pub use pleach_sql::ast::ConflictAction;
use pleach_value::ValueRef;

pub use host::{InnerQuery, InterruptCheck, ModuleHost};
pub use registry::{BuiltInModules, Modules, NewModule};

use crate::batch::{Batch, Vector};
use crate::{Error, Result};

/// What `CREATE VIRTUAL TABLE ... USING name` selects.
pub trait Module: Send + Sync {
    /// Makes what a new table stores, and connects to it.
    fn create(
        &self,
        host: &mut dyn ModuleHost,
        definition: &VirtualDefinition,
    ) -> Result<Declaration> {
        self.connect(host, definition)
    }

    /// Connects to a table that exists. It may read, but not write.
    fn connect(
        &self,
        host: &mut dyn ModuleHost,
        definition: &VirtualDefinition,
    ) -> Result<Declaration>;

    fn kind(&self) -> ModuleKind {
        ModuleKind::Created
    }

    /// Whether a table `t_suffix` is a *shadow table*, in which its table `t` stores something.
    fn is_shadow(&self, _suffix: &str) -> bool {
        false
    }

    /// Takes over a table whose row a dump has put into `sqlite_schema`, once the dump has filled the
    /// shadow tables. Those may have come from SQLite or from a damaged file.
    fn adopt(&self, _host: &mut dyn ModuleHost, _definition: &VirtualDefinition) -> Result<()> {
        Ok(())
    }
}

/// How the tables of a module come to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ModuleKind {
    /// By `CREATE VIRTUAL TABLE`.
    Created,
    /// That way too, and there is always one with the module's own name.
    Eponymous,
    /// There is only that one.
    EponymousOnly,
}

/// What a module says of a table when it connects.
pub struct Declaration {
    pub columns: VirtualColumns,
    pub traits: TableTraits,
    pub table: Box<dyn VirtualTable>,
}

/// One connection's instance of a virtual table.
pub trait VirtualTable: Any + Send + Sync {
    /// How it would serve `request`. None if it cannot.
    fn best_index(
        &self,
        host: &mut dyn ModuleHost,
        request: &IndexRequest,
    ) -> Result<Option<IndexChoice>>;

    /// A cursor that scans as `choice` says, and gives these `columns` in this order.
    fn cursor(
        &self,
        choice: &IndexChoice,
        columns: &[VirtualColumn],
    ) -> Result<Box<dyn VirtualCursor>>;

    /// Whether it has a function of this name, in lower case, for calls on one of its columns.
    fn overloads(&self, _name: &str, _arguments: usize) -> Option<Overloading> {
        None
    }

    /// One call, in a plan, of a function that it [overloads](VirtualTable::overloads).
    fn function(&self, name: &str, _arguments: usize) -> Result<Box<dyn VirtualFunction>> {
        Err(Error::invalid(format!("unable to use function {name} in the requested context")))
    }

    /// Makes one change, and gives the rowid that `last_insert_rowid()` is to report, if any. The statement
    /// undoes what a failure leaves, unless the table [honours conflicts](TableTraits::honours_conflicts).
    fn change(
        &self,
        _host: &mut dyn ModuleHost,
        _change: &VirtualChange<'_>,
    ) -> Result<Option<i64>> {
        Err(Error::invalid("the table may not be modified"))
    }

    /// Tells it of a step of a transaction in which it is created or changed.
    fn transaction(&self, _host: &mut dyn ModuleHost, _step: TransactionStep) -> Result<()> {
        Ok(())
    }

    /// Renames what it stores. The table has the new name already, and is connected anew after this.
    fn rename(&self, _host: &mut dyn ModuleHost, _to: &str) -> Result<()> {
        Ok(())
    }

    /// Drops what it stores.
    fn destroy(&self, _host: &mut dyn ModuleHost) -> Result<()> {
        Ok(())
    }

    /// The faults in what it stores, for `PRAGMA integrity_check`, or for `quick_check`.
    fn check(&self, _host: &mut dyn ModuleHost, _is_quick: bool) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    /// The connection has no more use for it. Compiled statements may keep it alive for longer.
    fn disconnect(&self) {}
}

/// How a table overloads a function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Overloading {
    Function,
    /// A call is also offered as a constraint, under this number.
    Constraint(u8),
}

/// A part of a plan that reads one state of the database, however long its rows take to be asked for.
pub trait SnapshotReader: Send {
    /// Takes what it will read, as that is now.
    fn resume(&mut self, _host: &mut dyn ModuleHost) -> Result<()> {
        Ok(())
    }

    /// Lets go of that, and of what it has found there.
    fn suspend(&mut self) {}
}

pub trait VirtualCursor: SnapshotReader {
    /// Goes to before the first row of a scan. A join may start many, one for each of its outer rows.
    fn filter(&mut self, arguments: &[ScanArgument]) -> Result<()>;

    /// Appends the next rows to the empty `out`: at most `most`, and none only at the end. It should
    /// stop early once they have [`BATCH_BYTES`](crate::batch::BATCH_BYTES).
    fn next(&mut self, most: usize, out: &mut Batch) -> Result<()>;

    /// For a scan in the order of the rowids: the rows below `rowid` will not be missed.
    fn skip_to(&mut self, _rowid: i64) -> Result<()> {
        Ok(())
    }
}

/// An overloaded function. It may be called long after the scan has given the row, in any order and
/// for few of the rows. So all that it knows of the row is in its arguments.
pub trait VirtualFunction: SnapshotReader {
    /// Appends the result of one call to `out`.
    fn call(&mut self, arguments: &[ValueRef<'_>], out: &mut Vector) -> Result<()>;
}

/// The operand of a constraint that a scan uses. No affinity has been applied to a single value.
#[derive(Default)]
pub struct ScanArgument {
    /// One value, or for a [list](UsedConstraint::takes_list) its distinct values but NULL, ascending.
    pub values: Vector,
    pub is_list: bool,
    /// What a function or a parameter has attached to the value. Only the application's tables get these.
    pub subtype: u8,
    pub pointer: Option<Arc<dyn Any + Send + Sync>>,
}

/// An insert has no `old`, and a delete no `new`.
pub struct VirtualChange<'a> {
    /// The rowid of the row as it is, or in a table without rowids its primary key.
    pub old: Option<ValueRef<'a>>,
    pub new: Option<NewRow<'a>>,
    /// The statement's `OR` clause. The table itself must carry out `REPLACE`.
    pub conflict: ConflictAction,
}

/// A row to store. No affinity has been applied to its values.
pub struct NewRow<'a> {
    /// None if an insert leaves it to the table.
    pub rowid: Option<i64>,
    /// One for each column, hidden ones too.
    pub values: &'a [ValueRef<'a>],
    pub subtypes: &'a [u8],
    /// For each column, whether an update leaves it as it is.
    pub is_kept: &'a [bool],
}

/// Savepoints are numbered from 0, outermost first. Each statement in a transaction has one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransactionStep {
    /// It is about to be changed for the first time. A table that has just been created is not told.
    Begin,
    /// This savepoint is about to be opened.
    Savepoint(usize),
    /// This savepoint and those inside it have ended, and their changes stay.
    Release(usize),
    /// All since this savepoint has been undone in the database. The savepoint stays open.
    RollbackTo(usize),
    /// It must store what it has kept in memory. This comes before a named savepoint, a change of the
    /// schema, an integrity check and [`TransactionStep::Sync`].
    Flush,
    /// The commit is next, unless this fails.
    Sync,
    Commit,
    Rollback,
}

impl ScanArgument {
    /// The value of an argument that is no list.
    pub fn value(&self) -> ValueRef<'_> {
        self.values.get(0)
    }
}

impl Declaration {
    /// That of a built-in table-valued function, which must be given the first `required` of its `parameters`.
    pub fn of_function(
        name: &str,
        (columns, parameters): (&[&str], &[&str]),
        required: usize,
        table: impl VirtualTable,
    ) -> Declaration {
        Declaration {
            columns: VirtualColumns::of_function(name, columns, parameters),
            traits: TableTraits {
                required_arguments: Some(required),
                risk: Risk::Innocuous,
                ..TableTraits::default()
            },
            table: Box::new(table),
        }
    }

    pub fn connected(self, module: &str) -> Arc<ConnectedTable> {
        Arc::new(ConnectedTable::new(self.columns, module, self.traits, Box::new(self.table)))
    }
}

/// What serves the rows of `table`.
pub fn implementation(table: &ConnectedTable) -> &dyn VirtualTable {
    let own = table.implementation.downcast_ref::<Box<dyn VirtualTable>>();
    &**own.expect("only `Declaration::connected` makes a connected table")
}
