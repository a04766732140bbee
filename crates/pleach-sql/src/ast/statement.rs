//! Whole statements, and the small ones that need no file of their own.

use super::{
    AlterTable, CreateIndex, CreateTable, CreateTrigger, CreateView, CreateVirtualTable, Delete,
    DropObject, Expr, Insert, Name, QualifiedName, Query, Span, Update,
};

/// A statement as the parser hands it over.
#[derive(Clone, Debug, PartialEq)]
pub struct Parsed {
    pub statement: Statement,
    /// One entry for each parameter number up to the highest: its name with the sign (`:a`, `?2`), if it has one.
    pub parameters: Vec<Option<String>>,
    /// The distinct expressions that name a snapshot or a time, for `AS OF` and [`CHANGES_FUNCTION`].
    pub points_in_time: Vec<Expr>,
    pub depths: Depths,
    /// From the first token to the last, without the semicolon.
    pub span: Span,
}

/// How near a statement comes to the limits on depth, which a connection may have lowered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Depths {
    /// The levels of its tallest expression.
    pub expression: usize,
    /// The most constructs that are open at once.
    pub nesting: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Statement {
    Query(Box<Query>),
    Insert(Box<Insert>),
    Update(Box<Update>),
    Delete(Box<Delete>),
    CreateTable(Box<CreateTable>),
    CreateVirtualTable(Box<CreateVirtualTable>),
    CreateIndex(Box<CreateIndex>),
    CreateView(Box<CreateView>),
    CreateTrigger(Box<CreateTrigger>),
    Drop(DropObject),
    AlterTable(Box<AlterTable>),
    Begin(TransactionKind),
    /// `COMMIT` or `END`
    Commit,
    Rollback,
    Savepoint(Name),
    Release(Name),
    RollbackTo(Name),
    Pragma(Pragma),
    /// The statement inside is never another `EXPLAIN`.
    Explain {
        kind: ExplainKind,
        statement: Box<Statement>,
    },
    Analyze(Option<QualifiedName>),
    Reindex(Option<QualifiedName>),
    Vacuum {
        schema: Option<Name>,
        into: Option<Expr>,
    },
    /// In these two, a name that stands alone has become a string.
    Attach {
        file: Expr,
        name: Expr,
    },
    Detach(Expr),
    Snapshot(SnapshotStatement),
}

/// The table function that compares two states of a table. Its arguments after the first are points in time.
pub const CHANGES_FUNCTION: &str = "pleach_changes";

#[derive(Clone, Debug, PartialEq)]
pub struct SnapshotStatement {
    pub verb: SnapshotVerb,
    /// Whether it has `IF NOT EXISTS` or `IF EXISTS`.
    pub is_conditional: bool,
    pub name: QualifiedName,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SnapshotVerb {
    Create,
    Drop,
    Restore,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransactionKind {
    Deferred,
    Immediate,
    Exclusive,
    Concurrent,
}

/// `PRAGMA name`, `PRAGMA name = value` or `PRAGMA name(value)`; the last two mean the same.
#[derive(Clone, Debug, PartialEq)]
pub struct Pragma {
    pub name: QualifiedName,
    /// A word or string without its quotes, or a number as written, with its minus sign.
    pub value: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExplainKind {
    Plain,
    QueryPlan,
    Analyze,
}
