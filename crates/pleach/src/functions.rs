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

use std::any::Any;
use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use parking_lot::Mutex;
use pleach_exec::function::{Call, Function, FunctionError, Outcome};
use pleach_sql::limits::MAX_FUNCTION_ARGUMENTS;
use pleach_value::Value;

use crate::types::{Assign, FromSql, ToSql, ValueRef};
use crate::{Connection, Error, Result, ffi};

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
        /// Has no effect: views and triggers may call any function.
        const SQLITE_INNOCUOUS = 0x20_0000;
    }
}

impl Default for FunctionFlags {
    fn default() -> FunctionFlags {
        FunctionFlags::SQLITE_UTF8
    }
}

/// The arguments of one call.
pub struct Context<'a> {
    arguments: &'a [pleach_value::ValueRef<'a>],
    derived: &'a RefCell<Vec<Derived>>,
}

/// Something costly that was made from an argument, kept while the argument stays the same.
struct Derived {
    position: usize,
    argument: Value,
    data: Arc<dyn Any + Send + Sync>,
}

/// A function with what it keeps between calls. One call at a time has it.
struct Scalar<F> {
    body: F,
    derived: RefCell<Vec<Derived>>,
    result: Value,
}

impl Connection {
    /// Defines a function of `n_arg` arguments, or with -1 of any number, for this connection. It
    /// takes the place of any with the same name and number, a built-in one too.
    pub fn create_scalar_function<F, T>(
        &self,
        name: &str,
        n_arg: i32,
        flags: FunctionFlags,
        body: F,
    ) -> Result<()>
    where
        F: Fn(&mut Context<'_>) -> Result<T> + Send + 'static,
        T: ToSql,
    {
        let scalar = Mutex::new(Scalar { body, derived: RefCell::default(), result: Value::Null });
        let deterministic = flags.contains(FunctionFlags::SQLITE_DETERMINISTIC);
        let function =
            Function::user(name, argument_count(n_arg)?, deterministic, move |call, out| {
                scalar.lock().call(call, out).map_err(|error| FunctionError::User(Box::new(error)))
            });
        let mut session = self.session()?;
        session.runtime_mut().functions.add(function);
        session.expire_programs();
        Ok(())
    }

    /// Removes a function that was defined with this name and number of arguments.
    pub fn remove_function(&self, name: &str, n_arg: i32) -> Result<()> {
        let mut session = self.session()?;
        session.runtime_mut().functions.remove(name, argument_count(n_arg)?);
        session.expire_programs();
        Ok(())
    }
}

impl<T: ToSql, F: Fn(&mut Context<'_>) -> Result<T>> Scalar<F> {
    fn call(&mut self, call: &Call<'_>, out: &mut Vec<u8>) -> Result<Outcome> {
        let mut context = Context { arguments: call.arguments, derived: &self.derived };
        let run = || (self.body)(&mut context)?.into_sql(Assign::new(&mut self.result, None));
        catch_unwind(AssertUnwindSafe(run)).unwrap_or(Err(Error::UnwindingPanic))?;
        Ok(Outcome::from_value(self.result.as_ref(), out))
    }
}

impl Context<'_> {
    /// The number of arguments.
    pub fn len(&self) -> usize {
        self.arguments.len()
    }

    /// Whether there is no argument.
    pub fn is_empty(&self) -> bool {
        self.arguments.is_empty()
    }

    /// An argument, from 0, converted.
    ///
    /// # Panics
    /// If there is no such argument.
    pub fn get<T: FromSql>(&self, index: usize) -> Result<T> {
        let value = self.get_raw(index);
        let found = value.data_type();
        let mistyped = || Error::InvalidParameterType(index, found);
        T::column_result(value).map_err(|error| Error::conversion(error, (index, found), mistyped))
    }

    /// An argument, from 0, borrowed.
    ///
    /// # Panics
    /// If there is no such argument.
    pub fn get_raw(&self, index: usize) -> ValueRef<'_> {
        ValueRef::of_stored(self.arguments[index])
    }

    /// What `make` makes of an argument, such as a compiled pattern. It is made again only when the
    /// argument differs from that of the last call.
    pub fn get_or_create_aux<T, E, F>(&self, index: i32, make: F) -> Result<Arc<T>>
    where
        T: Send + Sync + 'static,
        E: Into<Box<dyn std::error::Error + Send + Sync + 'static>>,
        F: FnOnce(ValueRef<'_>) -> Result<T, E>,
    {
        let position = usize::try_from(index).ok().filter(|position| *position < self.len());
        let missing = || Error::failure(ffi::SQLITE_RANGE, format!("no argument number {index}"));
        let position = position.ok_or_else(missing)?;
        let argument = self.arguments[position];
        let is_current =
            |it: &&Derived| it.position == position && it.argument.as_ref().is_identical(argument);
        let kept = self.derived.borrow().iter().find(is_current).map(|it| Arc::clone(&it.data));
        if let Some(Ok(data)) = kept.map(Arc::downcast) {
            return Ok(data);
        }
        let made =
            make(self.get_raw(position)).map_err(|it| Error::UserFunctionError(it.into()))?;
        let (data, mut derived) = (Arc::new(made), self.derived.borrow_mut());
        derived.retain(|it| it.position != position);
        derived.push(Derived { position, argument: argument.to_value(), data: data.clone() });
        Ok(data)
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
