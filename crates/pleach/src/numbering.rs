//! The enums that a caller in C names by SQLite's numbers.

/// Implements `TryFrom<i32>` for an enum whose variants have SQLite's numbers.
macro_rules! by_number {
    ($type:ident, $what:literal: $($variant:ident),+) => {
        impl TryFrom<i32> for $type {
            type Error = $crate::Error;

            fn try_from(number: i32) -> $crate::Result<$type> {
                let found = [$($type::$variant),+].into_iter().find(|it| *it as i32 == number);
                let message = || format!("no {} has the number {number}", $what);
                found.ok_or_else(|| $crate::Error::failure($crate::ffi::SQLITE_RANGE, message()))
            }
        }
    };
}

pub(crate) use by_number;
