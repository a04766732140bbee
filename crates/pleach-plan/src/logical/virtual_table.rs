//! What the binder and the planner know of a virtual table, and what they ask it.
//!
//! The planner offers a table the conditions and the order of a query in an [`IndexRequest`]. The
//! table answers with an [`IndexChoice`]: what it will use of them, and at what cost. The traits
//! that a table implements are in `pleach-access`, since they deal in rows.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use pleach_catalog::{Position, Table, VirtualColumns};
use pleach_value::{Collation, Value};

use super::CompareOp;

/// A column of a virtual table, or with `None` its rowid. In a scan of the application's table of
/// `n` columns, the position `n + i` stands for the subtypes of column `i`.
pub type VirtualColumn = Option<Position>;

/// One connection's instance of a virtual table. Two are equal only if they are the same.
pub struct ConnectedTable {
    pub table: Arc<Table>,
    /// See [`VirtualColumns::hidden`].
    pub hidden: Vec<Position>,
    pub module: String,
    pub traits: TableTraits,
    /// What serves its rows, in a type of the layer above.
    pub implementation: Box<dyn Any + Send + Sync>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct TableTraits {
    /// For a built-in table-valued function, the fewest arguments that it takes. Those that it is
    /// given must be its first ones.
    pub required_arguments: Option<usize>,
    pub is_writable: bool,
    /// Whether a change that breaks one of its constraints has changed nothing, so that the `OR`
    /// clause of the statement can be honoured.
    pub honours_conflicts: bool,
    /// Whether its code is the application's, which may use the connection.
    pub is_applications: bool,
    /// A column that is only another name for the rowid.
    pub rowid_alias: Option<Position>,
    pub risk: Risk,
}

/// Whether the views and triggers of a file, which may come from someone else, can use a table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Risk {
    Innocuous,
    /// They can while the schema is trusted.
    #[default]
    Ordinary,
    DirectOnly,
}

/// A function that a table computes itself, when it is called on one of the table's columns.
#[derive(Clone, Debug, PartialEq)]
pub struct Overload {
    pub table: Arc<ConnectedTable>,
    /// The number under which a call is offered as a constraint, if it is.
    pub constraint: Option<u8>,
}

#[derive(Clone, Debug)]
pub struct IndexRequest {
    /// The arguments come first.
    pub constraints: Vec<Constraint>,
    /// Leading keys of the wanted order. An application's table is offered all of them or none.
    pub order: Vec<OrderTerm>,
    /// The columns that the query reads, conditions included.
    pub columns: Vec<VirtualColumn>,
    /// An estimate of how many rows will be taken if the order is given.
    pub wanted_rows: Option<f64>,
}

/// A condition of the form `column op operand`, whose operand is known before the scan.
#[derive(Clone, Debug)]
pub struct Constraint {
    pub column: VirtualColumn,
    pub op: ConstraintOp,
    pub collation: Collation,
    /// Whether it is an argument of a call, or the like of one: a `MATCH`, or an equality on a hidden column.
    pub is_argument: bool,
    /// Whether it is an `IN`, which stands here as an equality.
    pub is_list: bool,
    /// The operand, if it is the same in every run.
    pub literal: Option<Value>,
    /// The operand in the run that is being planned. It may serve an estimate, and nothing else.
    pub sample: Option<Value>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ConstraintOp {
    Compare(CompareOp),
    IsNot,
    IsNull,
    IsNotNull,
    Match,
    Like,
    Glob,
    Regexp,
    /// See [`Overload::constraint`].
    Function(u8),
    /// The most rows that will be taken, or a negative number for all. It has no column.
    Limit,
}

#[derive(Clone, Debug)]
pub struct OrderTerm {
    pub column: VirtualColumn,
    pub descending: bool,
    /// The key is this overloaded function of the column, and of constants. Only the first key of
    /// a built-in table can be. A scan that gives the order gets the constants as its last arguments.
    pub function: Option<String>,
}

#[derive(Clone, Debug)]
pub struct IndexChoice {
    /// Whatever the table needs to know of its choice when it scans.
    pub plan: Arc<dyn Any + Send + Sync>,
    /// The choice in a few words, for `EXPLAIN`.
    pub label: String,
    /// The constraints whose operands the scan gets as arguments, in this order.
    pub used: Vec<UsedConstraint>,
    /// How many keys of the order the rows have.
    pub sorted: usize,
    pub rows: f64,
    /// In nanoseconds, for all rows.
    pub cost: f64,
    /// The part of the cost that comes before the first row.
    pub startup: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct UsedConstraint {
    /// Its place in [`IndexRequest::constraints`].
    pub constraint: usize,
    /// Whether every row of the scan meets it, so that it need not be checked again.
    pub is_exact: bool,
    /// Whether one scan takes all values of an `IN`. Otherwise there is a scan for each.
    pub takes_list: bool,
}

impl ConnectedTable {
    pub fn new(
        columns: VirtualColumns,
        module: &str,
        traits: TableTraits,
        implementation: Box<dyn Any + Send + Sync>,
    ) -> ConnectedTable {
        let VirtualColumns { table, hidden } = columns;
        let (table, module) = (Arc::new(table), module.to_owned());
        ConnectedTable { table, hidden, module, traits, implementation }
    }

    pub fn name(&self) -> &str {
        &self.table.name
    }

    pub fn is_function(&self) -> bool {
        self.traits.required_arguments.is_some()
    }

    /// The columns that identify a row.
    pub fn key(&self) -> Vec<VirtualColumn> {
        match self.table.has_rowid() {
            true => vec![None],
            false => self.table.primary_key().into_iter().map(Some).collect(),
        }
    }
}

impl PartialEq for ConnectedTable {
    fn eq(&self, other: &ConnectedTable) -> bool {
        std::ptr::eq(self, other)
    }
}

impl fmt::Debug for ConnectedTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} USING {}", self.name(), self.module)
    }
}

impl UsedConstraint {
    pub fn exact(constraint: usize) -> UsedConstraint {
        UsedConstraint { constraint, is_exact: true, takes_list: false }
    }
}

impl IndexChoice {
    /// How many rows a table function is taken to give, when its arguments do not tell.
    pub const ASSUMED_ROWS: f64 = 25.0;

    /// The choice of a table function that takes its arguments, and has no other way to find its `rows`.
    pub fn of_arguments(request: &IndexRequest, rows: f64) -> IndexChoice {
        const NANOS_FOR_A_VALUE: f64 = 3.0;
        let arguments = request.constraints.iter().take_while(|it| it.is_argument);
        IndexChoice {
            plan: Arc::new(()),
            label: String::new(),
            used: (0..arguments.count()).map(UsedConstraint::exact).collect(),
            sorted: 0,
            rows,
            cost: rows * NANOS_FOR_A_VALUE * (request.columns.len() + 4) as f64,
            startup: 0.0,
        }
    }
}
