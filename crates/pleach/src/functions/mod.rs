//! SQL functions that the application defines.
//!
//! ```
//! use pleach::functions::FunctionFlags;
//!
//! let connection = pleach::Connection::open_in_memory()?;
//! connection.create_scalar_function("shout", 1, FunctionFlags::SQLITE_DETERMINISTIC, |context| {
//!     Ok(format!("{}!", context.get::<String>(0)?.to_uppercase()))
//! })?;
//! let loud: String = connection.query_row("SELECT shout('timber')", [], |row| row.get(0))?;
//! assert_eq!(loud, "TIMBER!");
//! # Ok::<(), pleach::Error>(())
//! ```

mod aggregate;
mod context;
mod rtree_check;

use parking_lot::ReentrantMutex;
use pleach_function::{Function, Registry, Safety};
use pleach_session::session::Conventions;
use pleach_sql::limits::MAX_FUNCTION_ARGUMENTS;

pub use aggregate::{Aggregate, WindowAggregate};
pub use context::{ConnectionRef, Context, SqlFnOutput, SubType};

use crate::{Connection, Error, Name, Result, ffi};

/// The number of arguments of a function that takes any.
const ANY_COUNT: i32 = -1;

bitflags::bitflags! {
    /// What is known of a function.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct FunctionFlags: i32 {
        /// Has no effect: text is always UTF-8.
        const SQLITE_UTF8 = 0x1;
        /// Equal arguments give equal results, so it may stand in an index or a generated column.
        const SQLITE_DETERMINISTIC = 0x800;
        /// Only statements and temporary objects may call it: no view, trigger, constraint, default,
        /// generated column or index of the main database. For a function with side effects.
        const SQLITE_DIRECTONLY = 0x8_0000;
        /// Has no effect: any function can read the subtypes of its arguments.
        const SQLITE_SUBTYPE = 0x10_0000;
        /// Has no effect: any function can give its result a subtype.
        const SQLITE_RESULT_SUBTYPE = 0x100_0000;
        /// It can do no harm, so the schema may call it even under `PRAGMA trusted_schema = OFF`.
        const SQLITE_INNOCUOUS = 0x20_0000;
    }
}

impl Default for FunctionFlags {
    fn default() -> FunctionFlags {
        FunctionFlags::SQLITE_UTF8
    }
}

impl FunctionFlags {
    fn is_deterministic(self) -> bool {
        self.contains(FunctionFlags::SQLITE_DETERMINISTIC)
    }

    fn safety(self) -> Safety {
        if self.contains(FunctionFlags::SQLITE_DIRECTONLY) {
            Safety::DirectOnly
        } else if self.contains(FunctionFlags::SQLITE_INNOCUOUS) {
            Safety::Innocuous
        } else {
            Safety::Ordinary
        }
    }
}

impl Connection {
    /// Defines a function of `n_arg` arguments, or with -1 of any number, for this connection. It
    /// takes the place of any with the same name and number, a built-in one too. One of the
    /// application's cannot be replaced or removed while a statement is running.
    pub fn create_scalar_function<F, N: Name, T>(
        &self,
        name: N,
        n_arg: i32,
        flags: FunctionFlags,
        body: F,
    ) -> Result<()>
    where
        F: Fn(&mut Context<'_>) -> Result<T> + Send + 'static,
        T: SqlFnOutput,
    {
        let body = ReentrantMutex::new(body);
        let (name, count) = (name.text()?, argument_count(n_arg)?);
        let function =
            Function::user(name, count, flags.is_deterministic(), move |call, site, out| {
                context::evaluate(Some(call), site, out, &*body.lock())
            });
        self.define(function, count, flags)
    }

    /// Removes a function that was defined with this name and number of arguments.
    pub fn remove_function<N: Name>(&self, name: N, n_arg: i32) -> Result<()> {
        let (name, count) = (name.text()?, argument_count(n_arg)?);
        self.change_function(name, count, |functions| functions.remove(name, count))
    }

    /// Whether a function of this name takes so many arguments, or with -1 any number.
    #[doc(hidden)] // For our own C library: not part of the promised API.
    pub fn has_function(&self, name: &str, n_arg: i32) -> Result<bool> {
        let count = argument_count(n_arg)?.unwrap_or(MAX_FUNCTION_ARGUMENTS);
        Ok(self.session()?.names().functions.resolve(name, count).is_ok())
    }

    fn define(&self, function: Function, count: Option<usize>, flags: FunctionFlags) -> Result<()> {
        let name = function.name().to_owned();
        self.is_observed.set(true);
        self.change_function(&name, count, |it| it.add(function.with_safety(flags.safety())))
    }

    fn change_function(
        &self,
        name: &str,
        count: Option<usize>,
        change: impl FnOnce(&mut Registry),
    ) -> Result<()> {
        let mut session = self.session()?;
        // A query whose rows are being read keeps the function that it began with. SQLite refuses that too.
        let is_strict =
            session.is_nested() || session.settings().conventions == Conventions::Sqlite;
        let functions = &mut session.runtime_mut().functions;
        if functions.has_added(name, count) && is_strict && self.is_busy() {
            let message = "unable to delete/modify user-function due to active statements";
            return Err(Error::failure(ffi::SQLITE_BUSY, message));
        }
        // Keeps the old function until the session is free, for its destructor to use.
        let _before = functions.has_added(name, count).then(|| functions.clone());
        change(functions);
        session.expire_programs();
        drop(session);
        self.flush_prepared_statement_cache();
        Ok(())
    }
}

fn argument_count(n_arg: i32) -> Result<Option<usize>> {
    match usize::try_from(n_arg) {
        Ok(count) if count <= MAX_FUNCTION_ARGUMENTS => Ok(Some(count)),
        _ if n_arg == ANY_COUNT => Ok(None),
        _ => Err(Error::failure(
            ffi::SQLITE_MISUSE,
            format!("a function cannot take {n_arg} arguments"),
        )),
    }
}
