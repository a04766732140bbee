//! A statement that borrows nothing, and so can be stored beside its connection.

use std::fmt;
use std::ops::{Deref, DerefMut};

use pleach_session::statement_cache::Cacheable;

use crate::prepared::Prepared;
use crate::{Connection, Result, Statement};

/// A statement without a lifetime. It is compiled when it is first used, and stays so.
///
/// ```
/// use pleach::{Connection, DetachedStatement, Result};
///
/// struct Calculator {
///     connection: Connection,
///     add: DetachedStatement,
/// }
///
/// impl Calculator {
///     fn add(&mut self, a: i64, b: i64) -> Result<i64> {
///         self.add.on(&self.connection)?.query_row([a, b], |row| row.get(0))
///     }
/// }
///
/// let connection = Connection::open_in_memory()?;
/// let mut calculator = Calculator { connection, add: DetachedStatement::new("SELECT ? + ?") };
/// assert_eq!(calculator.add(2, 3)?, 5);
/// # Ok::<(), pleach::Error>(())
/// ```
pub struct DetachedStatement {
    sql: String,
    prepared: Option<Box<Prepared>>,
}

/// A [`DetachedStatement`] while it is used as a [`Statement`] of some connection.
pub struct AttachedStatement<'a> {
    statement: Statement<'a>,
    home: &'a mut DetachedStatement,
}

impl DetachedStatement {
    /// A statement with this text, which is not looked at yet.
    pub fn new(sql: impl Into<String>) -> DetachedStatement {
        DetachedStatement { sql: sql.into(), prepared: None }
    }

    /// The statement, on any connection. On another than the last, it is compiled again.
    pub fn on<'a>(&'a mut self, connection: &'a Connection) -> Result<AttachedStatement<'a>> {
        let mut kept = self.prepared.take();
        if let Some(prepared) = &mut kept
            && prepared.revalidate(&mut *connection.session()?).is_err()
        {
            kept = None;
        }
        let statement = match kept {
            Some(prepared) => Statement::new(connection, prepared),
            None => connection.prepare(&self.sql)?,
        };
        Ok(AttachedStatement { statement, home: self })
    }
}

impl Drop for AttachedStatement<'_> {
    fn drop(&mut self) {
        self.home.prepared = self.statement.prepared.take();
    }
}

impl<'a> Deref for AttachedStatement<'a> {
    type Target = Statement<'a>;

    fn deref(&self) -> &Statement<'a> {
        &self.statement
    }
}

impl DerefMut for AttachedStatement<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.statement
    }
}

impl fmt::Debug for DetachedStatement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DetachedStatement").field("sql", &self.sql).finish()
    }
}

impl fmt::Debug for AttachedStatement<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.statement.fmt(f)
    }
}
