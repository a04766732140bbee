//! Statements that change rows: `INSERT`, `UPDATE` and `DELETE`.

use super::{Expr, FromClause, IndexedColumn, Name, NamedTable, Query, ResultColumn, With};

/// What to do about a broken constraint: `OR ...` in a statement, `ON CONFLICT ...` in a schema.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ConflictAction {
    Rollback,
    Abort,
    Fail,
    Ignore,
    Replace,
}

/// `REPLACE INTO` arrives as `INSERT OR REPLACE INTO`.
#[derive(Clone, Debug, PartialEq)]
pub struct Insert {
    pub with: Option<With>,
    pub on_conflict: Option<ConflictAction>,
    /// Never has an index hint.
    pub table: NamedTable,
    /// Empty when no columns were listed.
    pub columns: Vec<Name>,
    pub source: InsertSource,
    /// Only the last may be without a target.
    pub upserts: Vec<Upsert>,
    pub returning: Vec<ResultColumn>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum InsertSource {
    DefaultValues,
    /// A `VALUES` list is a query too: see [`super::QueryCore::Values`].
    Query(Box<Query>),
}

/// `ON CONFLICT [target] DO ...`
#[derive(Clone, Debug, PartialEq)]
pub struct Upsert {
    pub target: Option<ConflictTarget>,
    pub action: UpsertAction,
}

/// `(columns) [WHERE filter]`
#[derive(Clone, Debug, PartialEq)]
pub struct ConflictTarget {
    pub columns: Vec<IndexedColumn>,
    pub filter: Option<Expr>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum UpsertAction {
    Nothing,
    Update { assignments: Vec<Assignment>, filter: Option<Expr> },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Update {
    pub with: Option<With>,
    pub on_conflict: Option<ConflictAction>,
    pub table: NamedTable,
    pub assignments: Vec<Assignment>,
    pub from: Option<FromClause>,
    pub filter: Option<Expr>,
    pub returning: Vec<ResultColumn>,
}

/// `column = value`, or `(columns) = (subquery)`.
///
/// `(a, b) = (1, 2)` arrives as two assignments, so several columns always have an
/// [`Expr::Subquery`] for their value.
#[derive(Clone, Debug, PartialEq)]
pub struct Assignment {
    pub columns: Vec<Name>,
    pub value: Expr,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Delete {
    pub with: Option<With>,
    pub table: NamedTable,
    pub filter: Option<Expr>,
    pub returning: Vec<ResultColumn>,
}
