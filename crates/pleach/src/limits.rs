//! Limits that an application lowers for a connection, before it runs SQL that it does not trust.
//!
//! ```
//! use pleach::limits::Limit;
//!
//! let connection = pleach::Connection::open_in_memory()?;
//! connection.set_limit(Limit::SQLITE_LIMIT_LENGTH, 1000)?;
//! let error = connection.execute_batch("SELECT zeroblob(2000)").unwrap_err();
//! assert_eq!(error.sqlite_error_code(), Some(pleach::ErrorCode::TooBig));
//! # Ok::<(), pleach::Error>(())
//! ```

use pleach_plan::Limits;
use pleach_runtime::host::Host;

use crate::numbering::by_number;
use crate::{Connection, Error, Result, ffi};

/// SQLite's own bounds: its messages need the first, and the second is the most that it can be built for.
const LEAST_LENGTH: usize = 30;
const MOST_ATTACHED: usize = 125;

/// Something that is limited. The numbers are SQLite's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(i32)]
#[non_exhaustive]
#[allow(non_camel_case_types, reason = "the names are rusqlite's")]
pub enum Limit {
    /// The bytes of a text or blob that is bound or computed, and of the texts and blobs of a row
    /// that is written. It is never below 30. Longer values that are stored already can be read.
    SQLITE_LIMIT_LENGTH = 0,
    /// The bytes of a statement.
    SQLITE_LIMIT_SQL_LENGTH = 1,
    /// The columns of a table, an index or a result, and the terms of `SET`, `GROUP BY` and `ORDER BY`.
    SQLITE_LIMIT_COLUMN = 2,
    /// The levels of an expression. A chain of `AND` or of `OR` is one level.
    SQLITE_LIMIT_EXPR_DEPTH = 3,
    /// The terms of a compound `SELECT`.
    SQLITE_LIMIT_COMPOUND_SELECT = 4,
    /// The size of a program. Pleach counts the expressions and queries that a statement expands to.
    SQLITE_LIMIT_VDBE_OP = 5,
    /// The arguments of a call.
    SQLITE_LIMIT_FUNCTION_ARG = 6,
    /// The attached databases.
    SQLITE_LIMIT_ATTACHED = 7,
    /// The bytes of a pattern for `LIKE` or `GLOB`.
    SQLITE_LIMIT_LIKE_PATTERN_LENGTH = 8,
    /// The highest number of a parameter.
    SQLITE_LIMIT_VARIABLE_NUMBER = 9,
    /// How deep triggers and foreign key actions nest.
    SQLITE_LIMIT_TRIGGER_DEPTH = 10,
    /// The threads that may help a statement's own: one less than `PRAGMA threads`.
    SQLITE_LIMIT_WORKER_THREADS = 11,
    /// The constructs that are open at once in a statement.
    SQLITE_LIMIT_PARSER_DEPTH = 12,
    /// The tables, views, indexes and triggers up to which more can be created in a database.
    SQLITE_LIMIT_SCHEMA = 13,
    /// The steps of a new trigger.
    SQLITE_LIMIT_TRIGGER_STEPS = 14,
    /// The uses of common tables in a statement.
    SQLITE_LIMIT_CTES = 15,
}

by_number!(Limit, "limit":
    SQLITE_LIMIT_LENGTH, SQLITE_LIMIT_SQL_LENGTH, SQLITE_LIMIT_COLUMN,
    SQLITE_LIMIT_EXPR_DEPTH, SQLITE_LIMIT_COMPOUND_SELECT, SQLITE_LIMIT_VDBE_OP,
    SQLITE_LIMIT_FUNCTION_ARG, SQLITE_LIMIT_ATTACHED, SQLITE_LIMIT_LIKE_PATTERN_LENGTH,
    SQLITE_LIMIT_VARIABLE_NUMBER, SQLITE_LIMIT_TRIGGER_DEPTH, SQLITE_LIMIT_WORKER_THREADS,
    SQLITE_LIMIT_PARSER_DEPTH, SQLITE_LIMIT_SCHEMA, SQLITE_LIMIT_TRIGGER_STEPS,
    SQLITE_LIMIT_CTES);

impl Limit {
    /// None for the two that are settings of their own.
    fn field(self, limits: &mut Limits) -> Option<&mut usize> {
        Some(match self {
            Limit::SQLITE_LIMIT_LENGTH => &mut limits.length,
            Limit::SQLITE_LIMIT_SQL_LENGTH => &mut limits.sql_length,
            Limit::SQLITE_LIMIT_COLUMN => &mut limits.columns,
            Limit::SQLITE_LIMIT_EXPR_DEPTH => &mut limits.expression_depth,
            Limit::SQLITE_LIMIT_COMPOUND_SELECT => &mut limits.compound_terms,
            Limit::SQLITE_LIMIT_VDBE_OP => &mut limits.operations,
            Limit::SQLITE_LIMIT_FUNCTION_ARG => &mut limits.function_arguments,
            Limit::SQLITE_LIMIT_LIKE_PATTERN_LENGTH => &mut limits.pattern_length,
            Limit::SQLITE_LIMIT_VARIABLE_NUMBER => &mut limits.parameters,
            Limit::SQLITE_LIMIT_TRIGGER_DEPTH => &mut limits.trigger_depth,
            Limit::SQLITE_LIMIT_PARSER_DEPTH => &mut limits.parser_depth,
            Limit::SQLITE_LIMIT_SCHEMA => &mut limits.schema_objects,
            Limit::SQLITE_LIMIT_TRIGGER_STEPS => &mut limits.trigger_steps,
            Limit::SQLITE_LIMIT_CTES => &mut limits.common_tables,
            Limit::SQLITE_LIMIT_ATTACHED | Limit::SQLITE_LIMIT_WORKER_THREADS => return None,
        })
    }
}

impl Connection {
    /// The present value of a limit.
    pub fn limit(&self, limit: Limit) -> Result<i32> {
        let mut limits = self.limits.get();
        let value = match limit.field(&mut limits) {
            Some(value) => *value,
            None if limit == Limit::SQLITE_LIMIT_ATTACHED => {
                self.session()?.settings().most_attached
            }
            None => self.session()?.runtime().budget.threads().saturating_sub(1),
        };
        Ok(value.try_into().unwrap_or(i32::MAX))
    }

    /// Sets a limit, as far as its highest value, and gives the one before.
    pub fn set_limit(&self, limit: Limit, value: i32) -> Result<i32> {
        let negative = |_| Error::failure(ffi::SQLITE_RANGE, format!("{value} is invalid"));
        let value = usize::try_from(value).map_err(negative)?;
        let (before, mut session) = (self.limit(limit)?, self.session()?);
        let (mut limits, mut highest) = (self.limits.get(), Limits::HIGHEST);
        match limit.field(&mut limits).zip(limit.field(&mut highest)) {
            Some((field, highest)) => *field = value.min(*highest),
            None if limit == Limit::SQLITE_LIMIT_ATTACHED => {
                session.change_settings(|it| it.most_attached = value.min(MOST_ATTACHED));
            }
            None => session.set_threads(value + 1),
        }
        limits.length = limits.length.max(LEAST_LENGTH);
        session.change_settings(|it| it.binding.limits = limits);
        self.limits.set(limits);
        self.is_observed.set(true);
        Ok(before)
    }
}
