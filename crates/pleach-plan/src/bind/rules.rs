//! What the application lets its statements do: its limits, its options and its authorizer.
//!
//! They hold for SQL that the application has written, with the views and triggers that it uses. They
//! do not hold for what the engine binds on its own, such as a stored `CHECK` or an index's key.

use pleach_catalog::DatabaseId;

use super::scope::FromSource;
use super::{Binder, Typed};
use crate::authorize::{Act, Authority};
use crate::logical::Expr;
use crate::{Error, ErrorKind, Limits, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BindRules {
    pub limits: Limits,
    /// Whether a word in double quotes that names no column is a string: in a statement, and in a
    /// definition that is being created.
    pub quoted_strings: bool,
    pub quoted_strings_in_definitions: bool,
    /// Whether views other than temporary ones can be used.
    pub views: bool,
    /// Whether a result that is a column is called `table.column`. It overrides the next.
    pub full_column_names: bool,
    /// Whether such a result is called as the column is declared, and not as it is written.
    pub short_column_names: bool,
}

impl BindRules {
    pub const LENIENT: BindRules = BindRules {
        limits: Limits::HIGHEST,
        quoted_strings: true,
        quoted_strings_in_definitions: true,
        views: true,
        full_column_names: false,
        short_column_names: true,
    };
}

/// The table, view or table function behind a source, whose columns the authorizer is asked about.
#[derive(Clone, Debug)]
pub struct Guarded {
    pub name: String,
    pub database: DatabaseId,
}

/// A source that the authorizer is asked about even if none of its columns is read.
pub(super) struct UnreadSource {
    /// Its database, if the statement or its view fixes that.
    pub qualifier: Option<DatabaseId>,
}

/// A column that a name or a `*` stands for.
pub(super) struct ColumnRead<'r> {
    /// The places of its scope, and of its source in that.
    pub level: usize,
    pub source: usize,
    pub name: &'r str,
}

impl<'a> Binder<'a> {
    /// Counts parts of the statement against the limit on its size.
    pub(super) fn count_operations(&mut self, count: usize) -> Result<()> {
        self.operations += count;
        if self.operations > self.rules.limits.operations {
            return Err(Error::of_kind(ErrorKind::OutOfMemory, "out of memory"));
        }
        Ok(())
    }

    pub(super) fn check_columns(&self, count: usize, what: &str) -> Result<()> {
        check_count(count, self.rules.limits.columns, what)
    }

    /// Binds the SQL of the view or common table `name`.
    pub(super) fn accessed_by<T>(&mut self, name: &'a str, bind: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.authority.accessor.replace(name);
        let bound = bind(self);
        self.authority.accessor = outer;
        bound
    }

    /// Binds a stored definition, to which no rule applies.
    pub(super) fn leniently<T>(&mut self, bind: impl FnOnce(&mut Self) -> T) -> T {
        let outer = (self.rules, self.authority);
        (self.rules, self.authority) = (&BindRules::LENIENT, Authority::default());
        let bound = bind(self);
        (self.rules, self.authority) = outer;
        bound
    }

    /// What the authorizer is to be told of a source. Nothing, if there is no authorizer.
    pub(super) fn guard(&self, database: DatabaseId, name: &str) -> Option<Guarded> {
        self.authority.is_present().then(|| Guarded { name: name.to_owned(), database })
    }

    /// The `value` of a column, or NULL if the authorizer hides it.
    #[inline]
    pub(super) fn authorized(&mut self, read: ColumnRead<'_>, value: Typed) -> Result<Typed> {
        let is_shown = !self.authority.is_present() || self.may_read(read, &value.expr)?;
        self.ignored_parts += usize::from(!is_shown);
        Ok(if is_shown { value } else { Expr::NULL.into() })
    }

    fn may_read(&mut self, read: ColumnRead<'_>, value: &Expr) -> Result<bool> {
        let sources = &mut self.scopes[read.level].sources[read.source..];
        let is_rowid = sources[0].rowid.as_ref().is_some_and(|it| it.value.expr == *value);
        let is_declared = sources[0].columns.iter().any(|it| it.value.expr == *value);
        let column = if is_rowid && !is_declared { "ROWID" } else { read.name };
        // What `USING` has merged in a `RIGHT` or `FULL` join comes from later sources too.
        let is_merged_in = |source: &FromSource<'_>| {
            let mut shadowed = source.columns.iter().filter(|it| it.without_qualifier().is_none());
            !is_rowid && !is_declared && shadowed.any(|it| it.name.eq_ignore_ascii_case(column))
        };
        let mut is_shown = true;
        for (place, source) in sources.iter_mut().enumerate() {
            if let Some(Guarded { name, database }) = &source.guarded
                && (place == 0 || is_merged_in(source))
            {
                is_shown &= self.authority.allows_read(
                    self.namespace.schema(),
                    *database,
                    (name, column),
                )?;
                source.unread.take_if(|_| !is_rowid);
            }
        }
        Ok(is_shown)
    }

    /// Asks about each table of the current query that it takes no column from.
    pub(super) fn authorize_unread_sources(&mut self) -> Result<()> {
        let (authority, schema) = (self.authority, self.namespace.schema());
        for source in &self.scope().sources {
            if let (Some(guarded), Some(unread)) = (&source.guarded, &source.unread) {
                let database = unread.qualifier.map(|it| schema.database_name(it));
                authority.allows(Act::Read, [Some(&guarded.name), Some(""), database])?;
            }
        }
        Ok(())
    }

    /// Whether the function `name`, in lower case, is to be called rather than be taken as NULL.
    pub(super) fn may_call(&mut self, name: &str, as_written: &str) -> Result<bool> {
        let denial = || Error::invalid(format!("not authorized to use function: {as_written}"));
        let is_called =
            self.authority.allows_or(Act::Function, [None, Some(name), None], denial)?;
        self.ignored_parts += usize::from(!is_called);
        Ok(is_called)
    }
}

pub(crate) fn check_count(count: usize, most: usize, what: &str) -> Result<()> {
    if count > most { Err(Error::invalid(format!("too many {what}"))) } else { Ok(()) }
}
