//! `sqlite3_value`: a value with the buffers that keep C's pointers to its text valid.

use std::cell::{Cell, RefCell};
use std::ffi::c_int;

use pleach::ToSql;
use pleach::types::{Assign, Pointer, ValueRef};
use pleach_value::{MAX_LENGTH, SizeError};

use crate::encoding::{Encoding, TERMINATOR};
use crate::failure::Result;

#[derive(Default)]
pub struct Value {
    kind: Cell<Kind>,
    /// The bytes or the spelling, with a terminator. Empty until a number's text is asked for.
    bytes: RefCell<Vec<u8>>,
    /// The text in UTF-16, once it is asked for.
    wide: RefCell<Option<(Encoding, Vec<u8>)>>,
    pub subtype: Cell<u8>,
    /// What a NULL carries from one function to another.
    pub pointer: RefCell<Option<Pointer>>,
    /// Whether it is that of a column which an update of a virtual table leaves as it is.
    pub is_unchanged: Cell<bool>,
    /// What a NULL carries to a virtual table that takes all values of an `IN`.
    pub list: Option<Box<ValueList>>,
}

pub struct ValueList {
    values: Vec<Value>,
    next: Cell<usize>,
}

impl ValueList {
    pub fn new(values: Vec<Value>) -> ValueList {
        ValueList { values, next: Cell::new(0) }
    }

    pub fn restart(&self) -> Option<&Value> {
        self.next.set(0);
        self.advance()
    }

    pub fn advance(&self) -> Option<&Value> {
        self.values.get(self.next.get()).inspect(|_| self.next.update(|next| next + 1))
    }
}

#[derive(Clone, Copy, Default)]
enum Kind {
    #[default]
    Null,
    Integer(i64),
    Real(f64),
    Text,
    Blob,
}

/// One of the constants `SQLITE_INTEGER` and so on.
#[inline]
pub fn type_number(value: ValueRef<'_>) -> c_int {
    match value {
        ValueRef::Integer(_) => 1,
        ValueRef::Real(_) => 2,
        ValueRef::Text(_) => 3,
        ValueRef::Blob(_) => 4,
        ValueRef::Null => 5,
    }
}

/// The bytes of a value's text in UTF-8, without the terminator.
#[inline]
pub fn byte_length(value: ValueRef<'_>) -> c_int {
    value.to_text().map_or(0, |text| text.len() as c_int)
}

/// Refuses the length of a text or blob before its bytes are read.
#[inline]
pub fn checked_length(length: u64) -> Result<usize> {
    let length = usize::try_from(length).ok().filter(|length| *length <= MAX_LENGTH);
    Ok(length.ok_or(SizeError::TooBig)?)
}

impl Value {
    pub fn of(value: ValueRef<'_>) -> Result<Value> {
        let new = Value::default();
        new.set(value).map(|()| new)
    }

    /// Takes a copy of `value`. On failure it is NULL.
    #[inline]
    pub fn set(&self, value: ValueRef<'_>) -> Result {
        self.kind.set(Kind::Null);
        self.subtype.set(0);
        self.pointer.take();
        self.wide.take();
        self.bytes.borrow_mut().clear();
        self.kind.set(match value {
            ValueRef::Null => Kind::Null,
            ValueRef::Integer(integer) => Kind::Integer(integer),
            ValueRef::Real(real) if real.is_nan() => Kind::Null,
            ValueRef::Real(real) => Kind::Real(real),
            ValueRef::Text(text) => self.store(text).map(|()| Kind::Text)?,
            ValueRef::Blob(blob) => self.store(blob).map(|()| Kind::Blob)?,
        });
        Ok(())
    }

    /// Becomes a blob of so many zeros.
    pub fn set_zeros(&self, length: u64) -> Result {
        let length = checked_length(length)? + TERMINATOR.len();
        self.set(ValueRef::Blob(&[]))?;
        let mut bytes = self.bytes.borrow_mut();
        bytes.try_reserve(length).map_err(|_| SizeError::OutOfMemory)?;
        bytes.resize(length, 0);
        Ok(())
    }

    #[inline]
    pub fn read<T>(&self, read: impl FnOnce(ValueRef<'_>) -> T) -> T {
        let bytes = self.bytes.borrow();
        let content = || &bytes[..bytes.len() - TERMINATOR.len()];
        read(match self.kind.get() {
            Kind::Null => ValueRef::Null,
            Kind::Integer(integer) => ValueRef::Integer(integer),
            Kind::Real(real) => ValueRef::Real(real),
            Kind::Text => ValueRef::Text(content()),
            Kind::Blob => ValueRef::Blob(content()),
        })
    }

    /// Its terminated text; null for NULL.
    #[inline]
    pub fn text(&self, encoding: Encoding) -> *const u8 {
        self.with_text(encoding, <[u8]>::as_ptr).unwrap_or(std::ptr::null())
    }

    /// Its bytes; null for NULL and for an empty blob.
    pub fn blob(&self) -> *const u8 {
        let is_empty = self.read(|it| matches!(it, ValueRef::Text([]) | ValueRef::Blob([])));
        if is_empty { std::ptr::null() } else { self.text(Encoding::Utf8) }
    }

    /// The bytes of its text in UTF-16, without the terminator.
    pub fn wide_length(&self) -> c_int {
        let length = self.with_text(Encoding::UTF16, |text| text.len() - TERMINATOR.len());
        length.unwrap_or(0).try_into().unwrap_or(c_int::MAX)
    }

    /// Makes text that spells a number that number. Pointers to the text stay valid.
    pub fn make_numeric(&self) {
        let number = self.read(|value| match value {
            ValueRef::Text(text) => pleach_value::parse::whole_number(text),
            _ => None,
        });
        match number {
            Some(pleach_value::Number::Integer(integer)) => self.kind.set(Kind::Integer(integer)),
            Some(pleach_value::Number::Real(real)) => self.kind.set(Kind::Real(real)),
            None => {}
        }
    }

    #[inline]
    fn with_text<T>(&self, encoding: Encoding, read: impl FnOnce(&[u8]) -> T) -> Option<T> {
        if self.bytes.borrow().is_empty() {
            self.store(&self.read(|number| number.to_text().map(Vec::from))?).ok()?;
        }
        let bytes = self.bytes.borrow();
        if encoding == Encoding::Utf8 || matches!(self.kind.get(), Kind::Blob) {
            return Some(read(&bytes));
        }
        let mut wide = self.wide.borrow_mut();
        wide.take_if(|(kept, _)| *kept != encoding);
        let text = &bytes[..bytes.len() - TERMINATOR.len()];
        Some(read(&wide.get_or_insert_with(|| (encoding, encoding.terminated(text))).1))
    }

    #[inline]
    fn store(&self, content: &[u8]) -> Result {
        let mut bytes = self.bytes.borrow_mut();
        let length = checked_length(content.len() as u64)? + TERMINATOR.len();
        bytes.try_reserve(length).map_err(|_| SizeError::OutOfMemory)?;
        bytes.extend_from_slice(content);
        bytes.extend_from_slice(TERMINATOR);
        Ok(())
    }
}

impl ToSql for Value {
    fn to_sql(&self, slot: Assign) -> pleach::Result<()> {
        match &*self.pointer.borrow() {
            Some(pointer) => pointer.to_sql(slot),
            None => self.read(|value| value.to_sql(slot)),
        }
    }
}
