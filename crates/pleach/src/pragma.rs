//! PRAGMAs without writing their SQL.

use pleach_sql::quote_name;
use pleach_value::Value;

use crate::types::{Assign, FromSql, ToSql};
use crate::{Connection, Error, Result, Row};

impl Connection {
    /// Converts the first row of `PRAGMA name`.
    pub fn pragma_query_value<T, F>(&self, schema: Option<&str>, name: &str, f: F) -> Result<T>
    where
        F: FnOnce(&Row<'_>) -> Result<T>,
    {
        self.query_row(&pragma(schema, name), [], f)
    }

    /// The one value of `PRAGMA name`.
    pub fn pragma_query_one<T: FromSql>(&self, schema: Option<&str>, name: &str) -> Result<T> {
        self.query_one(&pragma(schema, name), [], |row| row.get(0))
    }

    /// Calls `f` with each row of `PRAGMA name`.
    pub fn pragma_query<F>(&self, schema: Option<&str>, name: &str, f: F) -> Result<()>
    where
        F: FnMut(&Row<'_>) -> Result<()>,
    {
        self.query_map(&pragma(schema, name), [], f)?.collect()
    }

    /// Calls `f` with each row of `PRAGMA name(value)`.
    pub fn pragma<F, V>(&self, schema: Option<&str>, name: &str, value: V, f: F) -> Result<()>
    where
        F: FnMut(&Row<'_>) -> Result<()>,
        V: ToSql,
    {
        self.query_map(&pragma_with(schema, name, value)?, [], f)?.collect()
    }

    /// Runs `PRAGMA name = value`.
    ///
    /// ```
    /// let connection = pleach::Connection::open_in_memory()?;
    /// connection.pragma_update(None, "user_version", 7)?;
    /// assert_eq!(connection.pragma_query_one::<i64>(None, "user_version")?, 7);
    /// # Ok::<(), pleach::Error>(())
    /// ```
    pub fn pragma_update<V: ToSql>(
        &self,
        schema: Option<&str>,
        name: &str,
        value: V,
    ) -> Result<()> {
        self.pragma(schema, name, value, |_| Ok(()))
    }

    /// Runs `PRAGMA name = value`, and converts the row that it answers with.
    pub fn pragma_update_and_check<F, T, V>(
        &self,
        schema: Option<&str>,
        name: &str,
        value: V,
        f: F,
    ) -> Result<T>
    where
        F: FnOnce(&Row<'_>) -> Result<T>,
        V: ToSql,
    {
        self.query_row(&pragma_with(schema, name, value)?, [], f)
    }
}

fn pragma(schema: Option<&str>, name: &str) -> String {
    let qualifier = schema.map(|schema| format!("{}.", quote_name(schema))).unwrap_or_default();
    format!("PRAGMA {qualifier}{}", quote_name(name))
}

/// A PRAGMA takes no parameters, and reads a number from a string as well.
fn pragma_with(schema: Option<&str>, name: &str, argument: impl ToSql) -> Result<String> {
    let mut value = Value::Null;
    argument.into_sql(Assign::new(&mut value, None))?;
    if matches!(value, Value::Null | Value::Blob(_)) {
        return Err(Error::ToSqlConversionFailure("a PRAGMA takes a number or text".into()));
    }
    let text = str::from_utf8(value.as_ref().to_text(&mut Vec::new()))?.replace('\'', "''");
    Ok(format!("{}('{text}')", pragma(schema, name)))
}
