//! What a function is called with, and what it may keep from one call to the next.

use std::any::Any;
use std::cell::RefCell;
use std::ffi::CStr;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use pleach_function::{Annotation, Auxiliary, Call, CallSite, FunctionError, Outcome, try_outcome};

use crate::reentry::{contained, with_current};
use crate::types::{Assign, FromSql, MISPLACED_LIST, Pointer, Special, ToSql, ValueRef};
use crate::{Connection, Error, Result, ffi};

/// The arguments of one call.
pub struct Context<'a> {
    arguments: &'a [pleach_value::ValueRef<'a>],
    /// See [`Call::json`].
    json: &'a [bool],
    annotations: &'a [Annotation],
    /// What is kept for the arguments, and for the whole statement.
    own: &'a RefCell<Vec<Auxiliary>>,
    shared: &'a RefCell<Vec<Auxiliary>>,
    connection: Option<&'a Connection>,
}

/// The connection that has called a function.
#[derive(Debug)]
pub struct ConnectionRef<'a>(&'a Connection);

/// A tag that a function gives its result, for a function that has it directly as an argument.
/// Only the low eight bits count. JSON functions give and take 74.
pub type SubType = Option<u32>;

/// What a function may return: any [`ToSql`], alone or with a [`SubType`].
pub trait SqlFnOutput {
    /// Writes the value to `slot`, and gives its subtype.
    fn into_result(self, slot: Assign) -> Result<SubType>;
}

impl<T: ToSql> SqlFnOutput for T {
    #[inline]
    fn into_result(self, slot: Assign) -> Result<SubType> {
        self.into_sql(slot).map(|()| None)
    }
}

impl<T: ToSql> SqlFnOutput for (T, SubType) {
    fn into_result(self, slot: Assign) -> Result<SubType> {
        self.0.into_sql(slot).map(|()| self.1)
    }
}

/// Runs the application's `body` for a call, or with no arguments for none. Its failure or panic
/// becomes the engine's error.
pub(super) fn run<T>(
    call: Option<&Call<'_>>,
    site: &CallSite<'_>,
    body: impl FnOnce(&mut Context<'_>) -> Result<T>,
) -> Result<T, FunctionError> {
    let (arguments, json) = call.map_or((&[][..], &[][..]), |call| (call.arguments, call.json));
    let (annotations, own, shared) = (site.annotations, &site.memory.auxiliary, site.shared);
    guarded(|| {
        with_current(|connection| {
            body(&mut Context { arguments, json, annotations, own, shared, connection })
        })
    })
}

/// As [`run`], and gives the result to the engine.
pub(super) fn evaluate<T: SqlFnOutput>(
    call: Option<&Call<'_>>,
    site: CallSite<'_>,
    out: &mut Vec<u8>,
    body: impl FnOnce(&mut Context<'_>) -> Result<T>,
) -> Result<Outcome, FunctionError> {
    let value = run(call, &site, body)?;
    guarded(|| {
        let mut special = None;
        let subtype =
            value.into_result(Assign::new(&mut site.memory.result, Some(&mut special)))?;
        site.result.subtype = subtype.unwrap_or(0) as u8;
        site.result.pointer = match special {
            None => None,
            Some(Special::Pointer(pointer)) => Some(*pointer),
            Some(Special::List) => return Err(Error::failure(ffi::SQLITE_MISUSE, MISPLACED_LIST)),
        };
        Ok(())
    })?;
    Ok(match try_outcome(site.memory.result.as_ref(), out)? {
        Outcome::Text if site.result.subtype == Annotation::JSON => Outcome::Json,
        outcome => outcome,
    })
}

fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T, FunctionError> {
    let result = contained(Err(Error::UnwindingPanic), work);
    result.map_err(|error| FunctionError::User(Box::new(error)))
}

impl Deref for ConnectionRef<'_> {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        self.0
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
        if let Some(data) = self.get_aux(index)? {
            return Ok(data);
        }
        let made = make(self.get_raw(self.position(index)?));
        self.set_aux(index, made.map_err(|error| Error::UserFunctionError(error.into()))?)
    }

    /// Keeps `value` for the next calls from this place of the statement, for as long as this
    /// argument stays the same and the statement runs. Under a negative `index` it is kept for all
    /// of the statement's calls, whatever their arguments.
    pub fn set_aux<T: Send + Sync + 'static>(&self, index: i32, value: T) -> Result<Arc<T>> {
        let (kept, argument) = self.auxiliary(index)?;
        let data = Arc::new(value);
        let entry = Auxiliary { key: index, argument: argument.to_value(), data: data.clone() };
        kept.borrow_mut().retain(|it| it.key != index);
        kept.borrow_mut().push(entry);
        Ok(data)
    }

    /// What [`Context::set_aux`] has kept for this argument, if anything.
    pub fn get_aux<T: Send + Sync + 'static>(&self, index: i32) -> Result<Option<Arc<T>>> {
        let (kept, argument) = self.auxiliary(index)?;
        let is_current =
            |it: &&Auxiliary| it.key == index && it.argument.as_ref().is_identical(argument);
        let kept = kept.borrow().iter().find(is_current).map(|it| Arc::clone(&it.data));
        kept.map(|data| data.downcast().or(Err(Error::GetAuxWrongType))).transpose()
    }

    /// The [`SubType`] of an argument, or zero if it has none.
    pub fn get_subtype(&self, index: usize) -> u32 {
        match self.json.get(index) {
            Some(true) => Annotation::JSON.into(),
            _ => self.annotations.get(index).map_or(0, |it| it.subtype.into()),
        }
    }

    /// What an argument points to, if it is a [`Pointer`] whose type has this name.
    pub fn get_pointer(
        &self,
        index: usize,
        type_name: &CStr,
    ) -> Option<Arc<dyn Any + Send + Sync>> {
        self.get_raw_pointer(index)?.get(type_name).cloned()
    }

    /// An argument, if it is a [`Pointer`] of any type.
    pub fn get_raw_pointer(&self, index: usize) -> Option<Pointer> {
        self.annotations.get(index)?.pointer.clone().map(Pointer)
    }

    /// The connection that makes this call, on which the function may run statements of its own.
    /// Inside a change, their writes are part of that change.
    pub fn get_connection(&self) -> Result<ConnectionRef<'_>> {
        let unknown = || Error::failure(ffi::SQLITE_MISUSE, "no statement has made this call");
        self.connection.map(ConnectionRef).ok_or_else(unknown)
    }

    /// Where the data of this index is kept, and the value that it is made from.
    fn auxiliary(
        &self,
        index: i32,
    ) -> Result<(&RefCell<Vec<Auxiliary>>, pleach_value::ValueRef<'_>)> {
        match index {
            ..0 => Ok((self.shared, pleach_value::ValueRef::Null)),
            _ => Ok((self.own, self.arguments[self.position(index)?])),
        }
    }

    fn position(&self, index: i32) -> Result<usize> {
        let position = usize::try_from(index).ok().filter(|position| *position < self.len());
        position
            .ok_or_else(|| Error::failure(ffi::SQLITE_RANGE, format!("no argument number {index}")))
    }
}

impl fmt::Debug for Context<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries((0..self.len()).map(|index| self.get_raw(index))).finish()
    }
}
