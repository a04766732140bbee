//! The dates and times of `jiff`, as text that SQL's date functions read.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime, Time};

use super::{Assign, FromSql, FromSqlError, FromSqlResult, ToSql, ValueRef};
use crate::Result;

super::as_text!(Date, DateTime, Time);

impl ToSql for Timestamp {
    fn to_sql(&self, slot: Assign) -> Result<()> {
        slot.assign_transient_text(self.to_string())
    }
}

/// An integer counts seconds from 1970.
impl FromSql for Timestamp {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        match value {
            ValueRef::Integer(seconds) => Timestamp::from_second(seconds),
            _ => value.as_str()?.parse(),
        }
        .map_err(FromSqlError::other)
    }
}
