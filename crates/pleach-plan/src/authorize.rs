//! What the application's authorizer is asked while a statement is compiled.

use pleach_catalog::{DatabaseId, Schema};

use crate::{Error, ErrorKind, Result};

/// What a statement is about to do. The numbers are SQLite's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Act {
    CreateIndex = 1,
    CreateTable,
    CreateTempIndex,
    CreateTempTable,
    CreateTempTrigger,
    CreateTempView,
    CreateTrigger,
    CreateView,
    Delete,
    DropIndex,
    DropTable,
    DropTempIndex,
    DropTempTable,
    DropTempTrigger,
    DropTempView,
    DropTrigger,
    DropView,
    Insert,
    Pragma,
    Read,
    Select,
    Transaction,
    Update,
    Attach,
    Detach,
    AlterTable,
    Reindex,
    Analyze,
    CreateVtable,
    DropVtable,
    Function,
    Savepoint,
    Recursive,
}

/// The three texts that go with an act, as SQLite has them. The last is usually a database.
pub type Details<'a> = [Option<&'a str>; 3];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Allow,
    /// The statement goes on without this part of it.
    Ignore,
    Deny,
}

pub trait Authorizer {
    /// None if the application has given an answer that is none of the three.
    fn judge(&self, act: Act, details: Details<'_>, accessor: Option<&str>) -> Option<Verdict>;
}

/// Whom to ask, if anyone, and on whose behalf.
#[derive(Clone, Copy, Default)]
pub struct Authority<'a> {
    pub authorizer: Option<&'a dyn Authorizer>,
    /// The innermost trigger, view or common table that the SQL belongs to.
    pub accessor: Option<&'a str>,
}

impl Authority<'_> {
    #[inline]
    pub fn is_present(self) -> bool {
        self.authorizer.is_some()
    }

    /// Whether the act is to be done rather than ignored. A denial is an error.
    #[inline]
    pub fn allows(self, act: Act, details: Details<'_>) -> Result<bool> {
        self.allows_or(act, details, || Error::of_kind(ErrorKind::Denied, "not authorized"))
    }

    /// As [`Authority::allows`], with an error of the caller's for a denial.
    #[inline]
    pub fn allows_or(
        self,
        act: Act,
        details: Details<'_>,
        denial: impl FnOnce() -> Error,
    ) -> Result<bool> {
        let Some(authorizer) = self.authorizer else { return Ok(true) };
        match authorizer.judge(act, details, self.accessor) {
            Some(Verdict::Deny) => Err(denial()),
            Some(verdict) => Ok(verdict == Verdict::Allow),
            None => Err(Error::invalid("authorizer malfunction")),
        }
    }

    /// Whether a column may be read, rather than be taken as NULL.
    pub fn allows_read(
        self,
        schema: &Schema,
        database: DatabaseId,
        (table, column): (&str, &str),
    ) -> Result<bool> {
        let name = schema.database_name(database);
        self.allows_or(Act::Read, [Some(table), Some(column), Some(name)], || {
            let is_plain = !database.is_temp() && !schema.databases().any(|it| it.is_attached());
            let qualifier = if is_plain { String::new() } else { format!("{name}.") };
            let message = format!("access to {qualifier}{table}.{column} is prohibited");
            Error::of_kind(ErrorKind::Denied, message)
        })
    }
}
