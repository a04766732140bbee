//! Keeps the records of an orchard, with whichever crate the parent module calls `sqlite`.

use std::io::Write;
use std::time::Duration;

use super::sqlite::functions::FunctionFlags;
use super::sqlite::types::{Assign, FromSql, FromSqlError, FromSqlResult, ToSql, Value, ValueRef};
use super::sqlite::{
    Connection, Error, ErrorCode, OpenFlags, OptionalExtension, Result, TransactionBehavior, ffi,
    named_params, params, params_from_iter,
};

type Outcome = std::result::Result<(), Box<dyn std::error::Error>>;

const SCHEMA: &str = "
    CREATE TABLE tree (
        id INTEGER PRIMARY KEY,
        name TEXT NOT NULL UNIQUE,
        form TEXT,
        height REAL CHECK (height > 0),
        tag BLOB
    );
    CREATE TABLE harvest (tree INTEGER REFERENCES tree, year INTEGER, kilos INTEGER);
    CREATE INDEX harvest_by_tree ON harvest (tree, year);";

#[derive(Clone, Copy, Debug)]
enum Form {
    Espalier,
    Cordon,
}

impl ToSql for Form {
    fn to_sql(&self, slot: Assign) -> Result<()> {
        slot.assign_transient_text(format!("{self:?}"))
    }
}

impl FromSql for Form {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Form> {
        match value.as_str()? {
            "Espalier" => Ok(Form::Espalier),
            "Cordon" => Ok(Form::Cordon),
            _ => Err(FromSqlError::InvalidType),
        }
    }
}

pub fn run(out: &mut dyn Write) -> Outcome {
    let mut connection = Connection::open_with_flags(":memory:", OpenFlags::default())?;
    connection.busy_timeout(Duration::from_secs(1))?;
    connection.pragma_update(None, "user_version", 3)?;
    connection.execute_batch(SCHEMA)?;
    plant(&connection, out)?;
    harvest(&mut connection)?;
    report(&connection, out)?;
    make_mistakes(&connection, out)?;
    Ok(connection.close().map_err(|(_, error)| error)?)
}

fn plant(connection: &Connection, out: &mut dyn Write) -> Outcome {
    let sql = "INSERT INTO tree (name, form, height, tag) VALUES (?1, ?2, ?3, ?4)";
    connection.execute(sql, params!["Comice", Form::Espalier, 2.5, vec![1u8, 2]])?;
    connection.execute(sql, ("Bramley", None::<Form>, 4, [7u8; 3]))?;
    let mut insert = connection.prepare_cached("INSERT INTO tree (name, form) VALUES (:n, :f)")?;
    let id = insert.insert(named_params! { ":f": Form::Cordon, ":n": "Russet" })?;
    let changed = connection.execute("UPDATE tree SET height = height + 0.5 WHERE id < 3", [])?;
    writeln!(out, "{id} {} {changed} {}", connection.last_insert_rowid(), connection.changes())?;
    Ok(())
}

fn harvest(connection: &mut Connection) -> Result<()> {
    let mut transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    {
        let mut insert = transaction.prepare("INSERT INTO harvest VALUES (?, ?, ?)")?;
        for (tree, year) in (1..=2).flat_map(|tree| (2020..2024).map(move |year| (tree, year))) {
            insert.execute([tree, year, tree * 10 + year % 7])?;
        }
    }
    let mut savepoint = transaction.savepoint()?;
    savepoint.execute("DELETE FROM harvest", ())?;
    savepoint.rollback()?;
    savepoint.execute("DELETE FROM harvest WHERE year = ?", (2021,))?;
    savepoint.commit()?;
    transaction.commit()?;
    connection.transaction()?.execute("DELETE FROM harvest", []).map(drop)
}

fn report(connection: &Connection, out: &mut dyn Write) -> Outcome {
    let flags = FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DETERMINISTIC;
    connection.create_scalar_function("pounds", 1, flags, |context| {
        Ok(context.get::<Option<f64>>(0)?.map(|kilos| (kilos * 2.2).round()))
    })?;
    let mut totals = connection.prepare(
        "SELECT name, form, pounds(sum(kilos)) AS pounds, tag FROM tree
         LEFT JOIN harvest ON tree = id WHERE id IN (?, ?, ?) GROUP BY id ORDER BY name",
    )?;
    writeln!(out, "{} {:?}", totals.column_count(), Vec::from_iter(totals.column_names()))?;
    let rows = totals.query_map(params_from_iter(1..=3), |row| {
        <(String, Option<Form>, Option<f64>, Value)>::try_from(row)
    })?;
    for row in rows {
        writeln!(out, "{:?}", row?)?;
    }
    let mut heights = connection.prepare("SELECT id, height FROM tree ORDER BY id")?;
    let mut rows = heights.query([])?;
    while let Some(row) = rows.next()? {
        writeln!(out, "{} {:?}", row.get::<_, u8>("ID")?, row.get_ref(1)?)?;
    }
    let mut find = connection.prepare("SELECT id FROM tree WHERE name = ?")?;
    let missing: Option<i64> = find.query_row(["Quince"], |row| row.get(0)).optional()?;
    let doubled = find.query_and_then(["Russet"], |row| row.get(0).map(|id: i32| id * 2))?;
    let doubled = doubled.collect::<Result<Vec<_>>>()?;
    let version: i32 = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
    Ok(writeln!(out, "{missing:?} {doubled:?} {} {version}", find.exists(["Comice"])?)?)
}

fn make_mistakes(connection: &Connection, out: &mut dyn Write) -> Outcome {
    for sql in [
        "INSERT INTO tree (name) VALUES ('Comice')",
        "INSERT INTO tree (id, name) VALUES (1, 'Quince')",
        "INSERT INTO tree (name) VALUES (NULL)",
        "UPDATE tree SET height = -1",
        "DELETE FROM tree",
    ] {
        match connection.execute(sql, []) {
            Err(Error::SqliteFailure(error, message))
                if error.code == ErrorCode::ConstraintViolation =>
            {
                let is_taken = error.extended_code.get() == ffi::SQLITE_CONSTRAINT_UNIQUE;
                writeln!(out, "{} {is_taken} {message:?}", error.extended_code)?;
            }
            other => writeln!(out, "{other:?}")?,
        }
    }
    let number = |sql| connection.query_row(sql, [], |row| row.get::<_, u8>(0));
    for sql in [
        "SELECT 'x' AS word",
        "SELECT 300",
        "SELECT 1 WHERE 0",
        "SELECT ?",
        "SELECT 1; SELECT 2",
        "",
    ] {
        writeln!(out, "{:?}", number(sql))?;
    }
    Ok(writeln!(out, "{:?}", connection.execute("SELECT 1", []))?)
}
