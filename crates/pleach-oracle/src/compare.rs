//! Compares the engines on SQL that was not generated: over two files with the same data, or from a script.

use std::error::Error;
use std::path::Path;

use crate::answer::Answer;
use crate::case::Strictness;
use crate::engine::{Engine, sqlite_in_memory};

/// Compares every table of SQLite's file with Pleach's, then the answers to `queries`, in values and types.
///
/// Rows must come in the same order where a query's last clause is ORDER BY or LIMIT. Gives the number of comparisons,
/// or an error with each difference. A query that fails is a difference, even if it fails in both.
pub fn compare_files(pleach: &Path, sqlite: &Path, queries: &str) -> Result<usize, Box<dyn Error>> {
    let pleach =
        pleach::Connection::open_with_flags(pleach, pleach::OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    let sqlite =
        rusqlite::Connection::open_with_flags(sqlite, rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    let mut checks = whole_tables(&sqlite)?;
    checks.extend(
        pleach::split_statements(queries).chain(["PRAGMA integrity_check"]).map(str::to_owned),
    );
    let differences: String = (checks.iter())
        .filter_map(|sql| {
            let [expected, actual] = answers([&sqlite, &pleach], sql);
            let agree = matches!(expected, Answer::Rows(_)) && actual.agrees_with(&expected);
            (!agree).then(|| difference(sql, &expected, &actual))
        })
        .collect();
    if differences.is_empty() { Ok(checks.len()) } else { Err(differences.into()) }
}

/// Runs the SQL of a sqllogictest script on both engines, whatever answers the script expects, and then compares
/// their tables. Gives the number of comparisons, or an error with the first difference.
pub fn compare_script(script: &str) -> Result<usize, Box<dyn Error>> {
    let engines = Pair::new("")?;
    let compare = |count: usize, sql: String| engines.difference(&sql).map_or(Ok(count + 1), Err);
    let count = pleach_slt::sql_of_script(script).try_fold(0, compare)?;
    Ok(whole_tables(&engines.sqlite)?.into_iter().try_fold(count, compare)?)
}

/// A database in memory in each engine.
pub struct Pair {
    sqlite: rusqlite::Connection,
    pleach: pleach::Connection,
}

impl Pair {
    /// Runs the statements of `set_up` in both.
    pub fn new(set_up: &str) -> Result<Pair, Box<dyn Error>> {
        let (sqlite, pleach) = (sqlite_in_memory()?, pleach::Connection::open_in_memory()?);
        sqlite.execute_batch(set_up)?;
        pleach.execute_batch(set_up)?;
        Ok(Pair { sqlite, pleach })
    }

    /// Runs statements in Pleach alone.
    pub fn configure(&self, pragmas: &str) -> pleach::Result<()> {
        self.pleach.execute_batch(pragmas)
    }

    /// Runs a statement in both, and says how their answers differ, if they do.
    pub fn difference(&self, sql: &str) -> Option<String> {
        let [expected, actual] = answers([&self.sqlite, &self.pleach], sql);
        (!actual.agrees_with(&expected)).then(|| difference(sql, &expected, &actual))
    }

    /// Whether SQLite compiles a statement.
    pub fn is_valid(&self, sql: &str) -> bool {
        self.sqlite.prepare(sql).is_ok()
    }
}

/// A query for each table.
fn whole_tables(sqlite: &rusqlite::Connection) -> rusqlite::Result<Vec<String>> {
    let mut tables = sqlite.prepare(
        "SELECT format('SELECT * FROM \"%w\"', name) FROM sqlite_schema WHERE type = 'table'",
    )?;
    tables.query_map([], |row| row.get(0))?.collect()
}

fn answers(engines: [&dyn Engine; 2], sql: &str) -> [Answer; 2] {
    let ordered = (sql.to_ascii_uppercase().rsplit_once("ORDER BY"))
        .is_some_and(|(_, rest)| rest.matches('(').count() == rest.matches(')').count());
    let comparison = Strictness { ordered, up_to_equality: false };
    engines.map(|engine| engine.answer(sql, &[]).normalized(comparison))
}

fn difference(sql: &str, expected: &Answer, actual: &Answer) -> String {
    format!(
        "{sql}\n-- SQLite: {}\n-- Pleach: {}\n",
        expected.beside(actual),
        actual.beside(expected)
    )
}
