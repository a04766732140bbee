//! How large a statement may be. None of these is below SQLite's default.
//!
//! Lists have no limit of their own: `IN (...)`, `VALUES` and chains of `AND` or of `OR` are flat.

use std::fmt;

/// Bytes in a statement. Also lets a span be two `u32`s.
pub const MAX_STATEMENT_LENGTH: usize = 1_000_000_000;

/// Levels in an expression's tree, counted on through its subqueries. Bounds any walk of the tree.
pub const MAX_EXPRESSION_DEPTH: usize = 1000;

/// Queries and parenthesised joins inside one another. SQLite's parser gives out at a little over 400.
pub const MAX_QUERY_DEPTH: usize = 500;

/// Constructs open at once, parentheses included. Bounds the parser's own stack.
pub const MAX_NESTING: usize = 2500;

/// `SELECT`s in one compound.
pub const MAX_COMPOUND_TERMS: usize = 500;

/// Tables in one `FROM` clause.
pub const MAX_FROM_TERMS: usize = 200;

/// Columns in a table, a key, a `SET` clause or a result.
pub const MAX_COLUMNS: usize = 2000;

/// Arguments in a function call.
pub const MAX_FUNCTION_ARGUMENTS: usize = 1000;

/// The highest parameter number.
pub const MAX_PARAMETERS: usize = 32_766;

/// A limit that a statement went past.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    StatementLength,
    ExpressionDepth,
    QueryDepth,
    Nesting,
    CompoundTerms,
    FromTerms,
    Columns,
    FunctionArguments,
    Parameters,
}

impl Limit {
    /// The most that is allowed.
    pub const fn maximum(self) -> usize {
        match self {
            Limit::StatementLength => MAX_STATEMENT_LENGTH,
            Limit::ExpressionDepth => MAX_EXPRESSION_DEPTH,
            Limit::QueryDepth => MAX_QUERY_DEPTH,
            Limit::Nesting => MAX_NESTING,
            Limit::CompoundTerms => MAX_COMPOUND_TERMS,
            Limit::FromTerms => MAX_FROM_TERMS,
            Limit::Columns => MAX_COLUMNS,
            Limit::FunctionArguments => MAX_FUNCTION_ARGUMENTS,
            Limit::Parameters => MAX_PARAMETERS,
        }
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (complaint, measure) = match self {
            Limit::StatementLength => ("statement too long", "maximum length"),
            Limit::ExpressionDepth => ("Expression tree is too large", "maximum depth"),
            Limit::QueryDepth => ("subqueries are nested too deeply", "maximum depth"),
            Limit::Nesting => ("statement is nested too deeply", "maximum depth"),
            Limit::CompoundTerms => ("too many terms in compound SELECT", "maximum"),
            Limit::FromTerms => ("too many FROM clause terms", "maximum"),
            Limit::Columns => ("too many columns", "maximum"),
            Limit::FunctionArguments => ("too many arguments on function", "maximum"),
            Limit::Parameters => ("too many SQL variables", "maximum"),
        };
        write!(f, "{complaint} ({measure} {})", self.maximum())
    }
}
