//! The dates and times of `chrono`, as text that SQL's date functions read.

use chrono::{DateTime, FixedOffset, Local, NaiveDate, NaiveDateTime, NaiveTime, Utc};

use super::{Assign, FromSql, FromSqlError, FromSqlResult, ToSql, ValueRef};
use crate::Result;

const WITH_OFFSET: &str = "%F %T%.f%:z";

super::as_text!(NaiveDate, NaiveTime);

impl ToSql for NaiveDateTime {
    fn to_sql(&self, slot: Assign) -> Result<()> {
        slot.assign_transient_text(self.to_string())
    }
}

impl ToSql for DateTime<FixedOffset> {
    fn to_sql(&self, slot: Assign) -> Result<()> {
        slot.assign_transient_text(self.format(WITH_OFFSET).to_string())
    }
}

impl ToSql for DateTime<Utc> {
    fn to_sql(&self, slot: Assign) -> Result<()> {
        self.fixed_offset().to_sql(slot)
    }
}

/// Stored in UTC, so that the texts sort as the times do.
impl ToSql for DateTime<Local> {
    fn to_sql(&self, slot: Assign) -> Result<()> {
        self.to_utc().to_sql(slot)
    }
}

/// A space or a `T` may stand between the date and the time.
impl FromSql for NaiveDateTime {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        value.as_str()?.replacen(' ', "T", 1).parse().map_err(FromSqlError::other)
    }
}

impl FromSql for DateTime<FixedOffset> {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        let text = value.as_str()?.replacen('T', " ", 1);
        DateTime::parse_from_str(&text, "%F %T%.f%#z").map_err(FromSqlError::other)
    }
}

/// Text with no offset is in UTC, and an integer counts seconds from 1970.
impl FromSql for DateTime<Utc> {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        if let ValueRef::Integer(seconds) = value {
            return DateTime::from_timestamp(seconds, 0).ok_or(FromSqlError::OutOfRange(seconds));
        }
        DateTime::<FixedOffset>::column_result(value)
            .map(|time| time.to_utc())
            .or_else(|_| NaiveDateTime::column_result(value).map(|time| time.and_utc()))
    }
}

impl FromSql for DateTime<Local> {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        DateTime::<Utc>::column_result(value).map(Into::into)
    }
}
