//! The dates and times of `time`, as text that SQL's date functions read.

use time::format_description::BorrowedFormatItem::{self, Compound, StringLiteral};
use time::macros::format_description;
use time::{Date, OffsetDateTime, PrimitiveDateTime, Time, UtcDateTime};

use super::{Assign, FromSql, FromSqlError, FromSqlResult, ToSql, ValueRef};
use crate::{Error, Result};

type Format = BorrowedFormatItem<'static>;

const DAY: Format = Compound(format_description!("[year]-[month]-[day]"));
const SPACE: Format = StringLiteral(" ");
const SPACE_OR_T: Format = Compound(format_description!(version = 2, "[first [ ][T]]"));
const FULL_CLOCK: Format = Compound(format_description!("[hour]:[minute]:[second].[subsecond]"));
/// The seconds may be left out, or only their fraction.
const CLOCK: Format = Compound(format_description!(
    version = 2,
    "[hour]:[minute][optional [:[second][optional [.[subsecond]]]]]"
));
const OFFSET: Format =
    Compound(format_description!("[offset_hour sign:mandatory]:[offset_minute]"));
const ZULU: Format = Compound(format_description!(version = 2, "[optional [Z]]"));
/// Old releases of `rusqlite` stored a time with these.
const OLD_CLOCK: Format = Compound(format_description!("[hour]:[minute]:[second]:[subsecond]"));

const IN_UTC: [Format; 4] = [DAY, SPACE_OR_T, CLOCK, ZULU];

macro_rules! written {
    ($($type:ty: $format:expr;)*) => {$(
        impl ToSql for $type {
            fn to_sql(&self, slot: Assign) -> Result<()> {
                let text = self.format(&$format[..]);
                slot.assign_transient_text(text.map_err(|it| Error::ToSqlConversionFailure(it.into()))?)
            }
        }
    )*};
}

macro_rules! read {
    ($($type:ty: $format:expr;)*) => {$(
        impl FromSql for $type {
            fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
                Self::parse(value.as_str()?, &$format[..]).map_err(FromSqlError::other)
            }
        }
    )*};
}

written! {
    Date: [DAY];
    Time: [FULL_CLOCK];
    PrimitiveDateTime: [DAY, SPACE, FULL_CLOCK];
    UtcDateTime: IN_UTC;
    OffsetDateTime: [DAY, SPACE, FULL_CLOCK, OFFSET];
}

read! {
    Date: [DAY];
    Time: [CLOCK];
    PrimitiveDateTime: [DAY, SPACE_OR_T, CLOCK];
    UtcDateTime: IN_UTC;
}

/// Text with no offset is in UTC, and an integer counts seconds from 1970.
impl FromSql for OffsetDateTime {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        if let ValueRef::Integer(seconds) = value {
            return Self::from_unix_timestamp(seconds).map_err(FromSqlError::other);
        }
        let text = value.as_str()?;
        Self::parse(text, &[DAY, SPACE_OR_T, CLOCK, OFFSET][..])
            .or_else(|_| Self::parse(text, &[DAY, SPACE, OLD_CLOCK, SPACE, OFFSET][..]))
            .or_else(|_| UtcDateTime::parse(text, &IN_UTC[..]).map(Into::into))
            .map_err(FromSqlError::other)
    }
}
