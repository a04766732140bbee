//! The update and pre-update hooks, which hear of each changed row.

use std::fmt;

use pleach_session::session::{RowChange, RowImage};

use crate::reentry::contained;
use crate::types::ValueRef;
use crate::{Connection, Error, Result, ffi};

/// What is done to a row. The numbers are SQLite's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(i32)]
#[non_exhaustive]
#[allow(non_camel_case_types, clippy::upper_case_acronyms, reason = "the names are rusqlite's")]
pub enum Action {
    /// For a number that is none of the others. Pleach itself never gives this.
    UNKNOWN = -1,
    /// It is deleted.
    SQLITE_DELETE = 9,
    /// It is inserted.
    SQLITE_INSERT = 18,
    /// It is updated.
    SQLITE_UPDATE = 23,
}

/// A row's values before and after its change.
#[derive(Debug)]
pub enum PreUpdateCase<'a> {
    /// It is inserted.
    Insert(PreUpdateNewValueAccessor<'a>),
    /// It is deleted.
    Delete(PreUpdateOldValueAccessor<'a>),
    /// It is updated.
    Update {
        /// The row as it was.
        old_value_accessor: PreUpdateOldValueAccessor<'a>,
        /// The row as it becomes.
        new_value_accessor: PreUpdateNewValueAccessor<'a>,
    },
    /// Pleach itself never gives this.
    Unknown,
}

/// Defines the accessor of one side of a change.
macro_rules! accessor {
    ($(#[$doc:meta])* $name:ident, $row_id:ident, $column_value:ident) => {
        $(#[$doc])*
        pub struct $name<'a> {
            image: RowImage<'a>,
            depth: usize,
        }

        impl $name<'_> {
            /// How many columns the table has.
            pub fn get_column_count(&self) -> i32 {
                self.image.column_count() as i32
            }

            /// Zero for the statement's own change, and one more for each trigger or foreign key
            /// action that lies between.
            pub fn get_query_depth(&self) -> i32 {
                self.depth as i32
            }

            /// The rowid, or zero in a table without them.
            pub fn $row_id(&self) -> i64 {
                self.image.rowid()
            }

            /// The value of a column, from 0. A virtual generated column has none.
            pub fn $column_value(&self, index: i32) -> Result<ValueRef<'_>> {
                let value = usize::try_from(index).ok().and_then(|it| self.image.value(it));
                let missing = || format!("no stored column number {index}");
                let value = value.ok_or_else(|| Error::failure(ffi::SQLITE_RANGE, missing()));
                value.map(ValueRef::of_stored)
            }
        }

        impl fmt::Debug for $name<'_> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).field("rowid", &self.$row_id()).finish()
            }
        }
    };
}

accessor! {
    /// A row as it was.
    PreUpdateOldValueAccessor, get_old_row_id, get_old_column_value
}

accessor! {
    /// A row as it becomes.
    PreUpdateNewValueAccessor, get_new_row_id, get_new_column_value
}

impl From<i32> for Action {
    fn from(number: i32) -> Action {
        let known = [Action::SQLITE_DELETE, Action::SQLITE_INSERT, Action::SQLITE_UPDATE];
        known.into_iter().find(|it| *it as i32 == number).unwrap_or(Action::UNKNOWN)
    }
}

impl From<PreUpdateCase<'_>> for Action {
    fn from(case: PreUpdateCase<'_>) -> Action {
        case.action()
    }
}

impl<'a> PreUpdateCase<'a> {
    fn of(RowChange { old, new, depth, .. }: RowChange<'a>) -> PreUpdateCase<'a> {
        let old = old.map(|image| PreUpdateOldValueAccessor { image, depth });
        match (old, new.map(|image| PreUpdateNewValueAccessor { image, depth })) {
            (None, Some(new)) => PreUpdateCase::Insert(new),
            (Some(old), None) => PreUpdateCase::Delete(old),
            (Some(old_value_accessor), Some(new_value_accessor)) => {
                PreUpdateCase::Update { old_value_accessor, new_value_accessor }
            }
            (None, None) => PreUpdateCase::Unknown,
        }
    }

    fn action(&self) -> Action {
        match self {
            PreUpdateCase::Insert(_) => Action::SQLITE_INSERT,
            PreUpdateCase::Delete(_) => Action::SQLITE_DELETE,
            PreUpdateCase::Update { .. } => Action::SQLITE_UPDATE,
            PreUpdateCase::Unknown => Action::UNKNOWN,
        }
    }
}

impl Connection {
    /// Has `hook` told of each changed row, with the names of its database and table, and its rowid.
    ///
    /// As in SQLite, it hears nothing of tables without rowids, of the rows that `REPLACE` deletes,
    /// or of a `DELETE` that empties a table at one stroke.
    pub fn update_hook<F>(&self, hook: Option<F>) -> Result<()>
    where
        F: FnMut(Action, &str, &str, i64) + Send + 'static,
    {
        self.session()?.change_settings(|it| it.changes.hooks.update = hook.is_some());
        self.callbacks().update.set(hook.map(|mut hook| {
            Box::new(move |database: &str, change: RowChange<'_>| {
                let rowid = change.new.or(change.old).map_or(0, |image| image.rowid());
                let action = PreUpdateCase::of(change).action();
                contained((), || hook(action, database, &change.table.name, rowid));
            }) as _
        }));
        Ok(())
    }

    /// Has `hook` told of every changed row, with the names of its database and table, and its
    /// values. It comes before the update hook, and misses none of the rows that that one does.
    pub fn preupdate_hook<F>(&self, hook: Option<F>) -> Result<()>
    where
        F: FnMut(Action, &str, &str, &PreUpdateCase<'_>) + Send + 'static,
    {
        self.session()?.change_settings(|it| it.changes.hooks.preupdate = hook.is_some());
        self.callbacks().preupdate.set(hook.map(|mut hook| {
            Box::new(move |database: &str, change: RowChange<'_>| {
                let case = PreUpdateCase::of(change);
                contained((), || hook(case.action(), database, &change.table.name, &case));
            }) as _
        }));
        Ok(())
    }
}
