//! The limits that an application can lower for one connection, as with `sqlite3_limit`.

use pleach_sql::limits as most;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// The bytes of a text, a blob or a row.
    pub length: usize,
    pub sql_length: usize,
    /// The columns of a table, an index or a result, and the terms of `SET`, `GROUP BY` and `ORDER BY`.
    pub columns: usize,
    pub expression_depth: usize,
    pub compound_terms: usize,
    /// The expressions and queries that a statement expands to.
    pub operations: usize,
    pub function_arguments: usize,
    pub pattern_length: usize,
    pub parameters: usize,
    /// How deep triggers and foreign key actions may nest.
    pub trigger_depth: usize,
    pub parser_depth: usize,
    /// The tables, views, indexes and triggers of one database.
    pub schema_objects: usize,
    pub trigger_steps: usize,
    /// The uses of common tables in one statement.
    pub common_tables: usize,
}

impl Limits {
    /// SQLite's defaults, which no connection can exceed.
    pub const HIGHEST: Limits = Limits {
        length: pleach_value::MAX_LENGTH,
        sql_length: most::MAX_STATEMENT_LENGTH,
        columns: most::MAX_COLUMNS,
        expression_depth: most::MAX_EXPRESSION_DEPTH,
        compound_terms: most::MAX_COMPOUND_TERMS,
        operations: 250_000_000,
        function_arguments: most::MAX_FUNCTION_ARGUMENTS,
        pattern_length: pleach_value::MAX_PATTERN_LENGTH,
        parameters: most::MAX_PARAMETERS,
        trigger_depth: 1000,
        parser_depth: most::MAX_NESTING,
        schema_objects: 10_000_000,
        trigger_steps: 65_000,
        common_tables: 50_000,
    };
}
