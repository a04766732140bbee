//! The less usual corners of `rusqlite`'s API, used through whichever crate the parent module calls `sqlite`.
//!
//! Each function describes what it saw, and both crates must give the same description.

use std::time::Duration;

use super::sqlite::backup::{Backup, NO_PROGRESS};
use super::sqlite::fallible_streaming_iterator::FallibleStreamingIterator;
use super::sqlite::functions::{Aggregate, Context, FunctionFlags, WindowAggregate};
use super::sqlite::types::{FromSql, ToSql, Value};
use super::sqlite::{
    Connection, DEFAULT_NAME, Error, MAIN_DB, PrepFlags, Result, params, version, version_number,
};

fn database() -> Result<Connection> {
    let connection = Connection::open_in_memory()?;
    connection.execute_batch(
        "CREATE TABLE t (k, n); INSERT INTO t VALUES ('a', 1), ('a', 2), ('b', 3), ('b', 3), ('b', 5)",
    )?;
    Ok(connection)
}

/// The rows of a query, or that it failed.
fn answer(connection: &Connection, sql: &str) -> String {
    let rows: Result<Vec<Vec<Value>>> = connection.prepare(sql).and_then(|mut statement| {
        let width = statement.column_count();
        statement.query_map([], |row| (0..width).map(|column| row.get(column)).collect())?.collect()
    });
    format!("{sql}: {:?}", rows.ok())
}

/// Lists its arguments, so that it shows which rows it was given and in what order.
struct Digits;

impl Aggregate<String, Option<String>> for Digits {
    fn init(&self, _: &mut Context<'_>) -> Result<String> {
        Ok(String::new())
    }

    fn step(&self, context: &mut Context<'_>, digits: &mut String) -> Result<()> {
        *digits += &context.get::<u8>(0)?.to_string();
        Ok(())
    }

    fn finalize(&self, _: &mut Context<'_>, digits: Option<String>) -> Result<Option<String>> {
        Ok(digits)
    }
}

impl WindowAggregate<String, Option<String>> for Digits {
    fn value(&self, digits: Option<&mut String>) -> Result<Option<String>> {
        Ok(digits.cloned())
    }

    fn inverse(&self, _: &mut Context<'_>, digits: &mut String) -> Result<()> {
        digits.remove(0);
        Ok(())
    }
}

pub fn aggregates() -> Result<Vec<String>> {
    let connection = database()?;
    connection.create_aggregate_function("digits", 1, FunctionFlags::default(), Digits)?;
    connection.create_window_function(c"sliding", 1, FunctionFlags::default(), Digits)?;
    let queries = [
        "SELECT k, digits(n), sliding(DISTINCT n), digits(n ORDER BY n DESC) FROM t GROUP BY k ORDER BY k",
        "SELECT digits(n), digits(n) FILTER (WHERE n > 9) FROM t HAVING digits(n) IS NOT NULL",
        "SELECT digits(n) FROM t WHERE 0",
        "SELECT (SELECT digits(n) FROM t WHERE n < o.n) FROM t AS o ORDER BY n",
        "SELECT sliding(n) OVER (ORDER BY n ROWS 1 PRECEDING) FROM t ORDER BY 1",
        "SELECT sliding(n) OVER (PARTITION BY k ORDER BY n) FROM t ORDER BY 1",
        "SELECT digits(n) OVER () FROM t",
        "SELECT digits(k) FROM t",
        "SELECT 1 FROM t WHERE digits(n)",
        "SELECT name, type FROM pragma_function_list WHERE name IN ('digits', 'sliding') ORDER BY 1",
    ];
    Ok(queries.map(|sql| answer(&connection, sql)).into())
}

pub fn statements() -> Result<Vec<String>> {
    let connection = database()?;
    let sql = "SELECT ?, :name, ?, '?', ?2, ?, ? FROM t";
    let mut statement = connection.prepare_with_flags(sql, PrepFlags::SQLITE_PREPARE_PERSISTENT)?;
    let mut seen = vec![format!("{:?}", statement.expanded_sql())];
    let mut rows = statement.query(params![1, "it's", 2.5, [0_u8, 255], None::<i64>])?;
    seen.push(format!("{}", rows.get().is_some()));
    rows.advance()?;
    seen.push(format!("{:?}", rows.get().map(|row| row.get::<_, String>(1))));
    seen.push(format!("{}", rows.count()?));
    statement.raw_bind_parameter(c":name", 7)?;
    seen.push(format!("{:?}", statement.expanded_sql()));
    Ok(seen)
}

pub fn connections() -> Result<Vec<String>> {
    let connection = database()?;
    connection.release_memory()?;
    Ok(vec![
        format!(
            "{:?}",
            (connection.db_name(0)?, connection.db_name(1)?, connection.db_name(2).ok())
        ),
        format!("{:?}", (connection.is_readonly(MAIN_DB)?, connection.is_interrupted())),
        format!("{:?}", connection.table_exists(Some(MAIN_DB), c"t")?),
        format!(
            "{:?}",
            (
                connection.column_exists(None, "t", "m")?,
                connection.column_exists(None, "t", "rowid")?
            )
        ),
        format!("{}", connection.transaction_state(DEFAULT_NAME)? as u8),
        format!("{:?}", (&version()[..4], version_number() / 1000)),
    ])
}

pub fn copies() -> Result<Vec<String>> {
    let folder = tempfile::tempdir()?;
    let (source, path) = (database()?, folder.path().join("copy"));
    source.backup(MAIN_DB, &path, NO_PROGRESS)?;
    source.execute("DELETE FROM t WHERE k = 'b'", [])?;
    let mut target = Connection::open_in_memory()?;
    target.execute("CREATE TABLE older (a)", [])?;
    target.restore(MAIN_DB, &path, NO_PROGRESS)?;
    let mut seen = vec![answer(&target, "SELECT * FROM t"), answer(&target, "SELECT * FROM older")];
    let remaining = Backup::new(&source, &mut target).and_then(|backup| {
        backup.run_to_completion(5, Duration::ZERO, None).map(|()| backup.progress().remaining)
    });
    seen.push(remaining?.to_string());
    seen.push(answer(&target, "SELECT * FROM t"));
    Ok(seen)
}

pub fn kept_data() -> Result<Vec<String>> {
    let connection = database()?;
    connection.create_scalar_function("kept", 2, FunctionFlags::default(), |context| {
        if let Some(kept) = context.get_aux::<i64>(0)? {
            assert_eq!(context.get_aux::<String>(0), Err(Error::GetAuxWrongType));
            return Ok(*kept);
        }
        context.set_aux(0, context.get::<i64>(1)?).map(|kept| *kept)
    })?;
    Ok(vec![answer(&connection, "SELECT kept('same', n) FROM t")])
}

/// What each of `values` is read as, and what that is stored as.
fn round_trips<T: FromSql + ToSql>(values: &[&str]) -> Result<Vec<String>> {
    let connection = Connection::open_in_memory()?;
    let stored = |value: &str| {
        let read: T = connection.query_row(&format!("SELECT {value}"), [], |row| row.get(0))?;
        connection.query_row("SELECT ?", [read], |row| row.get::<_, Value>(0))
    };
    Ok(values.iter().map(|value| format!("{value}: {:?}", stored(value).ok())).collect())
}

pub fn foreign_types() -> Result<Vec<String>> {
    use chrono::{DateTime, FixedOffset, Local, NaiveDate, NaiveDateTime, NaiveTime, Utc};
    let moments = [
        "'2024-02-29 23:01:02'",
        "'2024-02-29T23:01:02.5'",
        "'2024-02-29 23:01:02.25+05:30'",
        "'2024-02-29T23:01:02Z'",
        "'2024-02-29'",
        "'23:01'",
        "'23:01:02.125'",
        "1700000000",
        "NULL",
    ];
    let json = ["NULL", "1", "2.5", "'[1, \"a\"]'", "'18446744073709551615'", "'true'", "'no'"];
    let all = [
        round_trips::<NaiveDate>(&moments)?,
        round_trips::<NaiveTime>(&moments)?,
        round_trips::<NaiveDateTime>(&moments)?,
        round_trips::<DateTime<Utc>>(&moments)?,
        round_trips::<DateTime<Local>>(&moments)?,
        round_trips::<DateTime<FixedOffset>>(&moments)?,
        round_trips::<jiff::Timestamp>(&moments)?,
        round_trips::<jiff::civil::Date>(&moments)?,
        round_trips::<jiff::civil::Time>(&moments)?,
        round_trips::<jiff::civil::DateTime>(&moments)?,
        round_trips::<serde_json::Value>(&json)?,
        round_trips::<uuid::Uuid>(&["x'000102030405060708090a0b0c0d0e0f'", "x'00'", "'text'"])?,
    ];
    Ok(all.concat())
}

pub fn times_and_urls() -> Result<Vec<String>> {
    let moments = [
        "'2024-02-29 23:01'",
        "'2024-02-29T23:01:02.5'",
        "'2024-02-29 23:01:02.25-05:30'",
        "'2024-02-29T23:01:02Z'",
        "'2024-02-29 23:01:02:125 +01:00'",
        "'2024-02-30'",
        "'2024-02-29'",
        "'23:01'",
        "'23:01:02.125'",
        "1700000000",
        "1e9",
    ];
    let all = [
        round_trips::<time::Date>(&moments)?,
        round_trips::<time::Time>(&moments)?,
        round_trips::<time::PrimitiveDateTime>(&moments)?,
        round_trips::<time::UtcDateTime>(&moments)?,
        round_trips::<time::OffsetDateTime>(&moments)?,
        round_trips::<url::Url>(&["'HTTP://example.org/a b?c#d'", "'no scheme'", "x'61'"])?,
    ];
    Ok(all.concat())
}
