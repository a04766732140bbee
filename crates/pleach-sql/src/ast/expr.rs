//! Expressions.
//!
//! Parentheses leave no node. Spellings that mean the same arrive as one: `==` as `=`, `x ISNULL` as
//! `x IS NULL`, `x NOTNULL` and `x NOT NULL` as `x IS NOT NULL`, `IS NOT DISTINCT FROM` as `IS`.

use super::{Name, OrderingTerm, Over, QualifiedName, Query, Span};

#[derive(Debug, PartialEq)]
pub enum Expr {
    Literal(Literal),
    /// A parameter by its number, counted from 1.
    Parameter(u32),
    Column(Box<ColumnRef>),
    /// A minus before a number is folded into the literal instead.
    Unary {
        op: UnaryOp,
        operand: Box<Expr>,
    },
    Binary {
        op: BinaryOp,
        left: Box<Expr>,
        right: Box<Expr>,
    },
    /// Two or more terms, none of which is itself an `And`.
    And(Vec<Expr>),
    /// Two or more terms, none of which is itself an `Or`.
    Or(Vec<Expr>),
    Between {
        negated: bool,
        operand: Box<Expr>,
        low: Box<Expr>,
        high: Box<Expr>,
    },
    In {
        negated: bool,
        operand: Box<Expr>,
        set: InSet,
    },
    Like {
        negated: bool,
        op: LikeOp,
        operand: Box<Expr>,
        pattern: Box<Expr>,
        escape: Option<Box<Expr>>,
    },
    Collate {
        operand: Box<Expr>,
        collation: Box<Name>,
    },
    /// The type is as it was written, and may be empty.
    Cast {
        operand: Box<Expr>,
        type_name: String,
    },
    Case {
        operand: Option<Box<Expr>>,
        branches: Vec<CaseBranch>,
        otherwise: Option<Box<Expr>>,
    },
    /// `CURRENT_TIME`, `CURRENT_DATE` and `CURRENT_TIMESTAMP` too are calls, without arguments.
    Function(Box<FunctionCall>),
    /// A row value, `(a, b)`: two or more items.
    Row(Vec<Expr>),
    Subquery(Box<Query>),
    /// `NOT EXISTS` is a [`UnaryOp::Not`] around this.
    Exists(Box<Query>),
    /// `RAISE(IGNORE)` alone has no message.
    Raise {
        action: RaiseAction,
        message: Option<Box<Expr>>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    Null,
    Integer(i64),
    Real(f64),
    Text(String),
    Blob(Vec<u8>),
}

/// `[[schema.]table.]column`
#[derive(Clone, Debug, PartialEq)]
pub struct ColumnRef {
    pub schema: Option<Name>,
    pub table: Option<Name>,
    pub column: Name,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum UnaryOp {
    Not,
    Negate,
    /// Keeps the value and its collation, and drops its affinity.
    Plus,
    BitNot,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BinaryOp {
    Eq,
    NotEq,
    Lt,
    LtEq,
    Gt,
    GtEq,
    /// `x IS TRUE` has the column `TRUE` on its right: see [`Name::as_boolean`].
    Is,
    IsNot,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Concat,
    BitAnd,
    BitOr,
    ShiftLeft,
    ShiftRight,
    /// `->`
    ExtractJson,
    /// `->>`
    ExtractValue,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum LikeOp {
    Like,
    Glob,
    Regexp,
    Match,
}

/// What stands after `IN`.
#[derive(Clone, Debug, PartialEq)]
pub enum InSet {
    /// May be empty.
    List(Vec<Expr>),
    /// Also `IN ((SELECT ...))`, which SQLite reads as `IN (SELECT ...)`.
    Query(Box<Query>),
    /// `IN table`, or `IN function(arguments)`.
    Table { name: Box<QualifiedName>, arguments: Option<Vec<Expr>> },
}

#[derive(Clone, Debug, PartialEq)]
pub struct CaseBranch {
    pub when: Expr,
    pub then: Expr,
}

/// `name([DISTINCT] arguments [ORDER BY ...]) [FILTER (WHERE ...)] [OVER ...]`
#[derive(Clone, Debug, PartialEq)]
pub struct FunctionCall {
    pub name: Name,
    pub distinct: bool,
    /// Empty for `count(*)`, which is the same as `count()`.
    pub arguments: Vec<Expr>,
    pub order_by: Vec<OrderingTerm>,
    /// Whether the first argument was written after the others, as `WITHIN GROUP (ORDER BY argument)`.
    pub within_group: bool,
    pub filter: Option<Expr>,
    pub over: Option<Over>,
}

impl FunctionCall {
    /// In `GROUP BY`, `ROLLUP (...)` and `CUBE (...)` read as calls. `GROUPING SETS (...)` arrives as one
    /// too, under this bare name, which no function can have. Without arguments it is the empty set, `()`.
    pub const GROUPING_SETS: &str = "grouping sets";

    /// A call without clauses.
    pub fn plain(name: Name, arguments: Vec<Expr>) -> FunctionCall {
        FunctionCall {
            name,
            distinct: false,
            arguments,
            order_by: Vec::new(),
            within_group: false,
            filter: None,
            over: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RaiseAction {
    Ignore,
    Rollback,
    Abort,
    Fail,
}

/// An expression together with the text that it was read from.
#[derive(Clone, Debug, PartialEq)]
pub struct SourcedExpr {
    pub expr: Expr,
    pub text: String,
    pub span: Span,
}
