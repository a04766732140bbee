//! Rust values as parameters.

use std::borrow::Cow;
use std::num::NonZero;
use std::rc::Rc;
use std::sync::Arc;

use super::{Assign, Null, Value, ValueRef};
use crate::{Error, Result};

/// A type that can be a parameter, or the result of a function.
pub trait ToSql {
    /// Writes the value to `slot`.
    fn to_sql(&self, slot: Assign) -> Result<()>;

    /// As [`ToSql::to_sql`], for a value that is no longer needed.
    #[inline]
    fn into_sql(self, slot: Assign) -> Result<()>
    where
        Self: Sized,
    {
        self.to_sql(slot)
    }
}

/// Implements [`ToSql`] for types that have the same conversion to a [`ValueRef`].
macro_rules! to_sql {
    ($($source:ty),* => |$value:ident| $converted:expr) => {$(
        impl ToSql for $source {
            #[inline]
            fn to_sql(&self, slot: Assign) -> Result<()> {
                let $value = self;
                slot.assign($converted)
            }
        }
    )*};
}

to_sql!(Null => |_null| ValueRef::Null);
to_sql!(ValueRef<'_> => |value| *value);
to_sql!(Value => |value| value.into());
to_sql!(bool, i8, i16, i32, i64, isize, u8, u16, u32, u64, usize => |it| integer(*it)?);
to_sql!(
    NonZero<i8>, NonZero<i16>, NonZero<i32>, NonZero<i64>, NonZero<isize>,
    NonZero<u8>, NonZero<u16>, NonZero<u32>, NonZero<u64>, NonZero<usize>
    => |it| integer(it.get())?
);
to_sql!(f32 => |real| ValueRef::Real((*real).into()));
to_sql!(f64 => |real| ValueRef::Real(*real));
to_sql!(str, String => |text| ValueRef::Text(text.as_bytes()));
to_sql!([u8], Vec<u8> => |blob| ValueRef::Blob(blob));

#[inline]
fn integer<T>(value: T) -> Result<ValueRef<'static>>
where
    T: TryInto<i64, Error: std::error::Error + Send + Sync + 'static>,
{
    value.try_into().map(ValueRef::Integer).map_err(|it| Error::ToSqlConversionFailure(it.into()))
}

/// Implements [`ToSql`] for pointers to what has it.
macro_rules! to_sql_through {
    ($($pointer:ty $(: $bound:path)?),*) => {$(
        impl<T: ToSql + ?Sized $(+ $bound)?> ToSql for $pointer {
            #[inline]
            fn to_sql(&self, slot: Assign) -> Result<()> {
                T::to_sql(self, slot)
            }
        }
    )*};
}

to_sql_through!(&T, Box<T>, Rc<T>, Arc<T>, Cow<'_, T>: ToOwned);

impl<const N: usize> ToSql for [u8; N] {
    #[inline]
    fn to_sql(&self, slot: Assign) -> Result<()> {
        slot.assign_transient_blob(self)
    }
}

impl<T: ToSql> ToSql for Option<T> {
    #[inline]
    fn to_sql(&self, slot: Assign) -> Result<()> {
        match self {
            Some(value) => value.to_sql(slot),
            None => slot.assign_null(),
        }
    }
}
