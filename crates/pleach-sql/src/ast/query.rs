//! Queries: `SELECT`, `VALUES`, their compounds, and what they read from.

use super::{Expr, Name, NamedWindow, QualifiedName, Span};

/// `[WITH ...] first [operator core]... [ORDER BY ...] [LIMIT ...]`
#[derive(Debug, PartialEq)]
pub struct Query {
    pub with: Option<With>,
    pub first: QueryCore,
    /// Applied from left to right: the operators all have the same precedence.
    pub compounds: Vec<Compound>,
    pub order_by: Vec<OrderingTerm>,
    pub limit: Option<Box<Limit>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct With {
    /// A table may refer to itself whether or not the word was there.
    pub recursive: bool,
    pub tables: Vec<CommonTable>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CommonTable {
    pub name: Name,
    /// Empty when the query names the columns.
    pub columns: Vec<Name>,
    pub materialization: Option<Materialization>,
    pub query: Box<Query>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Materialization {
    Materialized,
    NotMaterialized,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Compound {
    pub op: CompoundOp,
    pub core: QueryCore,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CompoundOp {
    Union,
    UnionAll,
    Intersect,
    Except,
}

#[derive(Clone, Debug, PartialEq)]
pub enum QueryCore {
    Select(Box<Select>),
    /// One or more rows, all of the same width.
    Values(Vec<Vec<Expr>>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Select {
    pub distinct: bool,
    pub columns: Vec<ResultColumn>,
    pub from: Option<FromClause>,
    /// `WHERE`
    pub filter: Option<Expr>,
    pub group_by: Vec<Expr>,
    pub having: Option<Expr>,
    pub windows: Vec<NamedWindow>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ResultColumn {
    /// `*`
    All,
    /// `table.*`
    AllOf(Name),
    /// `text` is the expression as written, which names a column that has no other name.
    Expr { expr: Expr, alias: Option<Name>, text: String, span: Span },
}

/// Tables joined from left to right: commas and `JOIN`s all have the same precedence.
#[derive(Debug, PartialEq)]
pub struct FromClause {
    pub first: TableRef,
    pub joins: Vec<Join>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Join {
    pub kind: JoinKind,
    /// A natural join has no constraint.
    pub natural: bool,
    pub table: TableRef,
    pub constraint: Option<JoinConstraint>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JoinKind {
    /// A comma, `JOIN` or `INNER JOIN`.
    Inner,
    /// An inner join whose order SQLite would not change.
    Cross,
    Left,
    Right,
    Full,
}

#[derive(Clone, Debug, PartialEq)]
pub enum JoinConstraint {
    On(Expr),
    Using(Vec<Name>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum TableRef {
    Table(NamedTable),
    Function {
        name: QualifiedName,
        arguments: Vec<Expr>,
        alias: Option<Name>,
    },
    Subquery {
        query: Box<Query>,
        alias: Option<Name>,
    },
    /// Two or more tables in parentheses. Parentheses around one table leave no node, nor do those
    /// that open a `FROM` clause and have no alias.
    Nested {
        from: Box<FromClause>,
        alias: Option<Name>,
    },
}

/// A table, view or common table by its name, as a source of rows or as the target of a change.
#[derive(Clone, Debug, PartialEq)]
pub struct NamedTable {
    pub name: QualifiedName,
    pub alias: Option<Name>,
    pub index_hint: Option<IndexHint>,
    /// What follows `FOR SYSTEM_TIME AS OF`.
    pub as_of: Option<Box<Expr>>,
}

impl NamedTable {
    /// Whether it may stand for a common table, which has neither a database nor a past.
    pub fn may_be_common(&self) -> bool {
        self.name.schema.is_none() && self.as_of.is_none()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum IndexHint {
    IndexedBy(Name),
    NotIndexed,
}

/// `expr [ASC | DESC] [NULLS FIRST | NULLS LAST]`. A `COLLATE` is part of the expression.
#[derive(Clone, Debug, PartialEq)]
pub struct OrderingTerm {
    pub expr: Expr,
    pub direction: Direction,
    pub nulls: Option<NullsOrder>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Direction {
    #[default]
    Ascending,
    Descending,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NullsOrder {
    First,
    Last,
}

/// `LIMIT count [OFFSET offset]`, or `LIMIT offset, count`.
#[derive(Clone, Debug, PartialEq)]
pub struct Limit {
    pub count: Expr,
    pub offset: Option<Expr>,
}
