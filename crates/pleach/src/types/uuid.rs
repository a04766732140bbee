//! A UUID as a blob of its 16 bytes.

use uuid::Uuid;

use super::{Assign, FromSql, FromSqlResult, ToSql, Value, ValueRef};
use crate::Result;

impl ToSql for Uuid {
    fn to_sql(&self, slot: Assign) -> Result<()> {
        slot.assign_transient_blob(self)
    }
}

impl FromSql for Uuid {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        FromSql::column_result(value).map(Uuid::from_bytes)
    }
}

impl From<Uuid> for Value {
    fn from(uuid: Uuid) -> Value {
        Value::Blob(uuid.as_bytes().to_vec())
    }
}
