//! The groups of SQL that a case may use.

/// A group of SQL. Every case has tables, indexes, filters, sorts and limits.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Feature {
    /// Inner, left and cross joins
    Joins,
    /// GROUP BY, HAVING and DISTINCT
    Aggregates,
    /// EXISTS, IN and scalar subqueries, subqueries in FROM, and views
    Subqueries,
    /// UNION, INTERSECT and EXCEPT
    Compounds,
    /// INSERT, UPDATE, DELETE, transactions, and indexes made and dropped on the way
    Changes,
    /// Common table expressions, recursive too
    Ctes,
    /// Window functions
    Windows,
    /// RIGHT, FULL, NATURAL and USING joins
    OuterJoins,
    /// Row values, NULLS FIRST and LAST, FILTER and ORDER BY in aggregates, bare columns, VALUES and INDEXED BY
    Clauses,
    /// Upsert, the OR forms, RETURNING, UPDATE FROM and savepoints
    Conflicts,
    /// Foreign keys with each action
    ForeignKeys,
    /// Triggers that log changes or refuse them
    Triggers,
    /// Generated columns, AUTOINCREMENT and ALTER TABLE
    Schema,
    /// Calls of the built-in functions with odd arguments, and table functions
    Functions,
    /// Tiny tables, STRICT and TEMP too, with every kind of constraint, key, trigger, change and ALTER TABLE
    Scenarios,
    /// Tables with foreign keys that are dropped, renamed and rebuilt inside transactions, under the PRAGMAs that defer keys
    Migrations,
    /// Collations of the application's, as comparison functions and as sort keys, wherever a built-in one is used
    Collations,
    /// Materialized views against plain ones in SQLite, and queries that they may answer
    Materialized,
    /// Tables spread over attached databases, and namesakes in databases that are attached and detached on the way
    Attach,
    /// Snapshots that are taken, restored, dropped, queried and compared, against copies of SQLite's database
    Snapshots,
}

impl Feature {
    /// The features that exercise the planner, without the rest of the dialect.
    pub const PLANNER: [Feature; 5] =
        [Self::Joins, Self::Aggregates, Self::Subqueries, Self::Compounds, Self::Changes];
}
