//! JSON values: null and numbers as themselves, and all else as JSON text.

use serde_json::{Number, Value as Json};

use super::{Assign, FromSql, FromSqlError, FromSqlResult, ToSql, ValueRef};
use crate::{Error, Result};

impl ToSql for Json {
    fn to_sql(&self, slot: Assign) -> Result<()> {
        match (self.as_i64(), self.as_f64()) {
            (Some(integer), _) => slot.assign_int(integer),
            (_, Some(real)) if self.is_f64() => slot.assign_real(real),
            _ if self.is_null() => slot.assign_null(),
            _ => slot.assign_transient_text(self.to_string()),
        }
    }
}

impl FromSql for Json {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        match value {
            ValueRef::Null => Ok(Json::Null),
            ValueRef::Integer(integer) => Ok(integer.into()),
            ValueRef::Real(real) => {
                Number::from_f64(real).map(Json::Number).ok_or(FromSqlError::InvalidType)
            }
            ValueRef::Text(bytes) | ValueRef::Blob(bytes) => {
                serde_json::from_slice(bytes).map_err(FromSqlError::other)
            }
        }
    }
}

/// For `?` inside a [`ToSql`] that writes JSON.
impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Error {
        Error::ToSqlConversionFailure(error.into())
    }
}
