//! The forms in which parameters are passed.

use std::ffi::CStr;

use crate::bindings::Bindings;
use crate::types::ToSql;
use crate::{Error, Result};

/// Positional parameters of different types: `params![1, "two", 3.0]`.
#[macro_export]
macro_rules! params {
    ($($value:expr),* $(,)?) => {
        &[$(&$value as &dyn $crate::ToSql),*] as &[&dyn $crate::ToSql]
    };
}

/// Parameters by name, with their signs: `named_params! { ":low": 1, ":high": 2.5 }`.
#[macro_export]
macro_rules! named_params {
    ($($name:literal: $value:expr),* $(,)?) => {
        &[$(($name, &$value as &dyn $crate::ToSql)),*] as &[(&str, &dyn $crate::ToSql)]
    };
}

pub(crate) mod sealed {
    use super::{Bindings, Result};

    pub trait Bind {
        fn bind(self, bindings: &mut Bindings) -> Result<()>;
    }

    pub trait Locate: Copy {
        /// The parameter's number, from 1.
        fn number(self, bindings: &Bindings) -> Result<usize>;
    }
}

use sealed::{Bind, Locate};

/// The parameters of one run of a statement.
///
/// | form | example |
/// | --- | --- |
/// | none | `[]`, `()` |
/// | a tuple of up to 16 | `(1, "two")`, `(1,)` |
/// | an array of up to 32 | `[1, 2]`, `&["a", "b"]` |
/// | any number, of any types | [`params!`], `&[&dyn ToSql]` |
/// | an iterator | [`params_from_iter`] |
/// | by name | [`named_params!`], `&[(":id", 1)]` |
///
/// Positional forms must give every parameter. One that is not named keeps its value from the
/// statement's last run, and is NULL at first.
pub trait Params: Bind {}

impl<T: Bind> Params for T {}

/// What picks a parameter: its number from 1, or its name with the sign.
pub trait BindIndex: Locate {}

impl<T: Locate> BindIndex for T {}

/// What [`params_from_iter`] gives.
#[derive(Clone, Debug)]
pub struct ParamsFromIter<I>(I);

/// Positional parameters from an iterator. For the items of an `IN`, see [`crate::list`].
pub fn params_from_iter<I: IntoIterator<Item: ToSql>>(values: I) -> ParamsFromIter<I> {
    ParamsFromIter(values)
}

impl Locate for usize {
    fn number(self, _: &Bindings) -> Result<usize> {
        Ok(self)
    }
}

impl Locate for &str {
    fn number(self, bindings: &Bindings) -> Result<usize> {
        bindings.number_of(self).ok_or_else(|| Error::InvalidParameterName(self.to_owned()))
    }
}

impl Locate for &CStr {
    fn number(self, bindings: &Bindings) -> Result<usize> {
        self.to_str()?.number(bindings)
    }
}

impl<I: IntoIterator<Item: ToSql>> Bind for ParamsFromIter<I> {
    #[inline]
    fn bind(self, bindings: &mut Bindings) -> Result<()> {
        bindings.set_all(self.0)
    }
}

impl Bind for &[&dyn ToSql] {
    #[inline]
    fn bind(self, bindings: &mut Bindings) -> Result<()> {
        bindings.set_all(self)
    }
}

impl<T: ToSql + ?Sized, const N: usize> Bind for &[&T; N] {
    #[inline]
    fn bind(self, bindings: &mut Bindings) -> Result<()> {
        bindings.set_all(self)
    }
}

impl<S: BindIndex, T: ToSql> Bind for &[(S, T)] {
    fn bind(self, bindings: &mut Bindings) -> Result<()> {
        self.iter().try_for_each(|(name, value)| bindings.set(name.number(bindings)?, value))
    }
}

impl<S: BindIndex, T: ToSql, const N: usize> Bind for &[(S, T); N] {
    fn bind(self, bindings: &mut Bindings) -> Result<()> {
        self.as_slice().bind(bindings)
    }
}

/// Arrays have an impl for each length so that this is the only empty one, and `[]` needs no type.
impl Bind for [&(dyn ToSql + Send + Sync); 0] {
    #[inline]
    fn bind(self, bindings: &mut Bindings) -> Result<()> {
        bindings.set_all(self)
    }
}

macro_rules! bind_arrays {
    ($($length:literal)*) => {$(
        impl<T: ToSql> Bind for [T; $length] {
            #[inline]
            fn bind(self, bindings: &mut Bindings) -> Result<()> {
                bindings.set_all(self)
            }
        }
    )*};
}

bind_arrays!(1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32);

/// Calls a macro for tuples of every length up to 16, with a type and a variable for each field.
macro_rules! for_tuples {
    ($apply:ident) => {
        for_tuples!($apply: A a B b C c D d E e F f G g H h I i J j K k L l M m N n O o P p);
    };
    ($apply:ident:) => {
        $apply!();
    };
    ($apply:ident: $first_type:ident $first:ident $($type:ident $field:ident)*) => {
        $apply!($first_type $first $($type $field)*);
        for_tuples!($apply: $($type $field)*);
    };
}

pub(crate) use for_tuples;

macro_rules! bind_tuple {
    ($($type:ident $field:ident)*) => {
        impl<$($type: ToSql),*> Bind for ($($type,)*) {
            #[inline]
            fn bind(self, bindings: &mut Bindings) -> Result<()> {
                let ($($field,)*) = self;
                bindings.set_all(params![$($field),*])
            }
        }
    };
}

for_tuples!(bind_tuple);
