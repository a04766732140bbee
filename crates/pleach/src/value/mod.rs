//! A value of any of SQL's five types, owned or borrowed. The public path of these is `types`.

mod from_sql;

use std::borrow::Cow;
use std::fmt;

use pleach_value::ValueRef as Stored;

pub use from_sql::{FromSql, FromSqlError, FromSqlResult};

/// Binds NULL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Null;

/// The type of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    /// NULL
    Null,
    /// INTEGER
    Integer,
    /// REAL
    Real,
    /// TEXT
    Text,
    /// BLOB
    Blob,
}

/// An owned value.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// The missing value.
    Null,
    /// A signed integer.
    Integer(i64),
    /// A floating-point number.
    Real(f64),
    /// Text.
    Text(String),
    /// Bytes.
    Blob(Vec<u8>),
}

/// A borrowed value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ValueRef<'a> {
    /// The missing value.
    Null,
    /// A signed integer.
    Integer(i64),
    /// A floating-point number.
    Real(f64),
    /// Text. As in SQLite, it need not be valid UTF-8.
    Text(&'a [u8]),
    /// Bytes.
    Blob(&'a [u8]),
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}"))
    }
}

impl Value {
    /// Its type.
    pub fn data_type(&self) -> Type {
        ValueRef::from(self).data_type()
    }
}

/// The variant of a conversion that lets NULL through.
macro_rules! or_null {
    ($($name:ident: $required:ident -> $target:ty),*) => {$(
        #[doc = concat!("As [`ValueRef::", stringify!($required), "`], with `None` for NULL.")]
        #[inline]
        pub fn $name(&self) -> FromSqlResult<Option<$target>> {
            if matches!(self, ValueRef::Null) { Ok(None) } else { self.$required().map(Some) }
        }
    )*};
}

impl<'a> ValueRef<'a> {
    /// Its type.
    #[inline]
    pub fn data_type(&self) -> Type {
        match self {
            ValueRef::Null => Type::Null,
            ValueRef::Integer(_) => Type::Integer,
            ValueRef::Real(_) => Type::Real,
            ValueRef::Text(_) => Type::Text,
            ValueRef::Blob(_) => Type::Blob,
        }
    }

    /// The value, which must be an INTEGER.
    #[inline]
    pub fn as_i64(&self) -> FromSqlResult<i64> {
        if let ValueRef::Integer(it) = *self { Ok(it) } else { Err(FromSqlError::InvalidType) }
    }

    /// The value, which must be a REAL.
    #[inline]
    pub fn as_f64(&self) -> FromSqlResult<f64> {
        if let ValueRef::Real(it) = *self { Ok(it) } else { Err(FromSqlError::InvalidType) }
    }

    /// The value, which must be TEXT in valid UTF-8.
    #[inline]
    pub fn as_str(&self) -> FromSqlResult<&'a str> {
        let ValueRef::Text(bytes) = *self else { return Err(FromSqlError::InvalidType) };
        Ok(str::from_utf8(bytes)?)
    }

    /// The value, which must be a BLOB.
    #[inline]
    pub fn as_blob(&self) -> FromSqlResult<&'a [u8]> {
        if let ValueRef::Blob(it) = *self { Ok(it) } else { Err(FromSqlError::InvalidType) }
    }

    /// The bytes of the value, which must be TEXT or a BLOB.
    #[inline]
    pub fn as_bytes(&self) -> FromSqlResult<&'a [u8]> {
        if let ValueRef::Text(it) = *self { Ok(it) } else { self.as_blob() }
    }

    or_null!(
        as_i64_or_null: as_i64 -> i64,
        as_f64_or_null: as_f64 -> f64,
        as_str_or_null: as_str -> &'a str,
        as_blob_or_null: as_blob -> &'a [u8],
        as_bytes_or_null: as_bytes -> &'a [u8]
    );

    /// What `CAST(value AS INTEGER)` gives; 0 for NULL.
    #[inline]
    pub fn to_integer(&self) -> i64 {
        self.to_stored().to_integer()
    }

    /// What `CAST(value AS REAL)` gives; 0 for NULL.
    #[inline]
    pub fn to_real(&self) -> f64 {
        self.to_stored().to_real()
    }

    /// What `CAST(value AS TEXT)` gives; `None` for NULL.
    pub fn to_text(&self) -> Option<Cow<'a, [u8]>> {
        match *self {
            ValueRef::Null => None,
            ValueRef::Text(bytes) | ValueRef::Blob(bytes) => Some(Cow::Borrowed(bytes)),
            ValueRef::Integer(_) | ValueRef::Real(_) => {
                let mut text = Vec::new();
                self.to_stored().append_text(&mut text);
                Some(Cow::Owned(text))
            }
        }
    }

    #[inline]
    pub(crate) fn of_stored(value: Stored<'a>) -> ValueRef<'a> {
        match value {
            Stored::Null => ValueRef::Null,
            Stored::Integer(integer) => ValueRef::Integer(integer),
            Stored::Real(real) => ValueRef::Real(real),
            Stored::Text(text) => ValueRef::Text(text),
            Stored::Blob(blob) => ValueRef::Blob(blob),
        }
    }

    /// NaN becomes NULL, as in SQLite.
    #[inline]
    pub(crate) fn to_stored(self) -> Stored<'a> {
        match self {
            ValueRef::Null => Stored::Null,
            ValueRef::Integer(integer) => Stored::Integer(integer),
            ValueRef::Real(real) => Stored::real(real),
            ValueRef::Text(text) => Stored::Text(text),
            ValueRef::Blob(blob) => Stored::Blob(blob),
        }
    }
}

macro_rules! value_from {
    ($variant:ident: $($source:ty),*) => {$(
        impl From<$source> for Value {
            fn from(value: $source) -> Value {
                Value::$variant(value.into())
            }
        }
    )*};
}

value_from!(Integer: bool, i8, i16, i32, i64, u8, u16, u32);
value_from!(Real: f32, f64);
value_from!(Text: String);
value_from!(Blob: Vec<u8>);

impl From<isize> for Value {
    fn from(value: isize) -> Value {
        Value::Integer(value as i64)
    }
}

impl From<Null> for Value {
    fn from(_: Null) -> Value {
        Value::Null
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Value {
        value.map_or(Value::Null, Into::into)
    }
}

/// Fails for text that is not UTF-8.
impl TryFrom<ValueRef<'_>> for Value {
    type Error = FromSqlError;

    fn try_from(value: ValueRef<'_>) -> FromSqlResult<Value> {
        Ok(match value {
            ValueRef::Null => Value::Null,
            ValueRef::Integer(integer) => Value::Integer(integer),
            ValueRef::Real(real) => Value::Real(real),
            ValueRef::Text(_) => Value::Text(value.as_str()?.to_owned()),
            ValueRef::Blob(blob) => Value::Blob(blob.to_vec()),
        })
    }
}

impl<'a> From<&'a Value> for ValueRef<'a> {
    #[inline]
    fn from(value: &'a Value) -> ValueRef<'a> {
        match value {
            Value::Null => ValueRef::Null,
            Value::Integer(integer) => ValueRef::Integer(*integer),
            Value::Real(real) => ValueRef::Real(*real),
            Value::Text(text) => ValueRef::Text(text.as_bytes()),
            Value::Blob(blob) => ValueRef::Blob(blob),
        }
    }
}

impl<'a> From<&'a str> for ValueRef<'a> {
    fn from(text: &'a str) -> ValueRef<'a> {
        ValueRef::Text(text.as_bytes())
    }
}

impl<'a> From<&'a [u8]> for ValueRef<'a> {
    fn from(blob: &'a [u8]) -> ValueRef<'a> {
        ValueRef::Blob(blob)
    }
}

impl<T: Into<Self>> From<Option<T>> for ValueRef<'_> {
    fn from(value: Option<T>) -> Self {
        value.map_or(ValueRef::Null, Into::into)
    }
}
