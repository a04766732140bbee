//! The values that a table is given, and the place for those that it gives.

use std::any::Any;
use std::ffi::{CStr, c_uint};
use std::ops::Deref;
use std::sync::Arc;

use fallible_streaming_iterator::FallibleStreamingIterator;
use pleach_access::batch::Vector;
use pleach_access::virtual_table::{ConflictAction, ScanArgument};
use pleach_function::Annotation;
use pleach_value::{Value as Stored, ValueRef as StoredRef};

use crate::functions::SqlFnOutput;
use crate::types::{Assign, FromSql, Pointer, Type, ValueRef};
use crate::{Error, Result, ffi};

/// One value that a table is given.
#[derive(Clone, Copy, Debug, Default)]
pub struct RawValue<'a> {
    pub(super) value: StoredRef<'a>,
    pub(super) subtype: u8,
    pointer: Option<&'a pleach_function::Pointer>,
    list: Option<&'a Vector>,
    pub(super) is_kept: bool,
}

/// The arguments of one call.
#[derive(Debug)]
pub struct Values<'a>(pub(super) Vec<RawValue<'a>>);

/// The operands of the constraints that a scan uses.
#[derive(Debug)]
pub struct Filters<'a>(pub(super) Values<'a>);

/// The values of an `IN`, distinct and ascending, without NULL.
#[derive(Debug)]
pub struct InValues<'a> {
    list: &'a Vector,
    next: usize,
    current: Option<RawValue<'a>>,
}

/// The key of the row as it is, its new rowid, and its new values. The first is NULL for an insert, and
/// so is the second if the table is to choose the rowid.
#[derive(Debug)]
pub struct Updates<'a>(pub(super) Values<'a>, pub(super) ConflictAction);

/// The arguments of an insert have the same form.
pub type Inserts<'a> = Updates<'a>;

/// The `OR` clause of a statement.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names are SQL's")]
pub enum ConflictMode {
    Rollback = 1,
    Ignore,
    Fail,
    Abort,
    Replace,
}

/// The place for the value of a column. It is NULL unless it is set.
#[derive(Debug, Default)]
pub struct Context {
    value: Stored,
    is_set: bool,
    subtype: u8,
}

impl<'a> RawValue<'a> {
    pub(super) fn plain(value: StoredRef<'a>) -> RawValue<'a> {
        RawValue { value, ..RawValue::default() }
    }

    pub(super) fn of_argument(argument: &'a ScanArgument) -> RawValue<'a> {
        match argument.is_list {
            true => RawValue { list: Some(&argument.values), ..RawValue::default() },
            false => RawValue {
                subtype: argument.subtype,
                pointer: argument.pointer.as_ref().and_then(|it| it.downcast_ref()),
                ..RawValue::plain(argument.value())
            },
        }
    }

    /// The value, borrowed.
    pub fn get_raw(&self) -> ValueRef<'a> {
        ValueRef::of_stored(self.value)
    }

    /// Its type.
    pub fn data_type(&self) -> Type {
        self.get_raw().data_type()
    }

    /// The value, converted. An error calls it the argument at `index`.
    pub fn get<T: FromSql>(&self, index: usize) -> Result<T> {
        let found = self.data_type();
        let mistyped = || Error::InvalidParameterType(index, found);
        T::column_result(self.get_raw())
            .map_err(|error| Error::conversion(error, (index, found), mistyped))
    }
}

impl<'a> Values<'a> {
    /// How many there are.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there is none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// One of them, from 0, converted.
    ///
    /// # Panics
    /// If there is no such value, as do the other methods that take an index.
    pub fn get<T: FromSql>(&self, index: usize) -> Result<T> {
        self.0[index].get(index)
    }

    /// The subtype that a function has given it, or zero.
    pub fn get_subtype(&self, index: usize) -> c_uint {
        self.0[index].subtype.into()
    }

    /// What it points to, if it is a parameter that is a [`Pointer`] whose type has this name.
    pub fn get_pointer(
        &self,
        index: usize,
        type_name: &CStr,
    ) -> Option<Arc<dyn Any + Send + Sync>> {
        self.get_raw_pointer(index)?.get(type_name).cloned()
    }

    /// The same, for a [`Pointer`] of any type.
    pub fn get_raw_pointer(&self, index: usize) -> Option<Pointer> {
        self.0[index].pointer.cloned().map(Pointer)
    }

    /// All of them, borrowed.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = ValueRef<'a>> {
        self.0.iter().map(RawValue::get_raw)
    }
}

impl<'a> Filters<'a> {
    #[doc(hidden)] // For our own C library: not part of the promised API.
    pub fn is_list(&self, index: usize) -> bool {
        self.0.0[index].list.is_some()
    }

    /// The values of a constraint that [takes all of an `IN`](super::IndexInfo::set_in_constraint).
    pub fn in_values(&self, index: usize) -> Result<InValues<'a>> {
        let no_list = || {
            Error::failure(ffi::SQLITE_ERROR, format!("argument {index} is not the list of an IN"))
        };
        Ok(InValues { list: self.0.0[index].list.ok_or_else(no_list)?, next: 0, current: None })
    }
}

impl<'a> FallibleStreamingIterator for InValues<'a> {
    type Item = RawValue<'a>;
    type Error = Error;

    fn advance(&mut self) -> Result<()> {
        self.current =
            (self.next < self.list.len()).then(|| RawValue::plain(self.list.get(self.next)));
        self.next += 1;
        Ok(())
    }

    fn get(&self) -> Option<&RawValue<'a>> {
        self.current.as_ref()
    }
}

impl Updates<'_> {
    /// Whether an update leaves this value as it is.
    pub fn no_change(&self, index: usize) -> bool {
        self.0.0[index].is_kept
    }

    /// What the statement wants done about a broken constraint.
    pub fn on_conflict(&self) -> ConflictMode {
        match self.1 {
            ConflictAction::Rollback => ConflictMode::Rollback,
            ConflictAction::Ignore => ConflictMode::Ignore,
            ConflictAction::Fail => ConflictMode::Fail,
            ConflictAction::Abort => ConflictMode::Abort,
            ConflictAction::Replace => ConflictMode::Replace,
        }
    }
}

impl<'a> Deref for Filters<'a> {
    type Target = Values<'a>;

    fn deref(&self) -> &Values<'a> {
        &self.0
    }
}

impl<'a> Deref for Updates<'a> {
    type Target = Values<'a>;

    fn deref(&self) -> &Values<'a> {
        &self.0
    }
}

impl Context {
    /// Sets the value, with or without a subtype.
    pub fn set_result<T: SqlFnOutput>(&mut self, value: T) -> Result<()> {
        let subtype = value.into_result(Assign::new(&mut self.value, None))?;
        (self.is_set, self.subtype) = (true, subtype.unwrap_or_default() as u8);
        Ok(())
    }

    /// Always false: the value is needed even if an update leaves it as it is.
    pub fn no_change(&self) -> bool {
        false
    }

    /// Appends the value to `out`, gives its subtype, and is ready for the next.
    pub(super) fn move_to(&mut self, out: &mut Vector) -> pleach_access::Result<u8> {
        let subtype = std::mem::take(&mut self.subtype);
        let value =
            if std::mem::take(&mut self.is_set) { self.value.as_ref() } else { StoredRef::Null };
        out.try_push(value)?;
        if subtype == Annotation::JSON && matches!(value, StoredRef::Text(_)) {
            out.mark_last_as_json();
        }
        Ok(subtype)
    }
}
