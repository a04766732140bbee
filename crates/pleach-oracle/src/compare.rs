//! Compares two databases that were loaded from the same data, one by each engine.

use std::error::Error;
use std::path::Path;

use crate::answer::Answer;
use crate::case::Comparison;
use crate::engine::Engine;

/// Compares every table of SQLite's file with Pleach's, then the answers to `queries`, in values and types.
///
/// Rows must come in the same order where a query's last clause is ORDER BY or LIMIT. Gives the number of comparisons,
/// or an error with each difference. A query that fails is a difference, even if it fails in both.
pub fn compare_files(pleach: &Path, sqlite: &Path, queries: &str) -> Result<usize, Box<dyn Error>> {
    let pleach =
        pleach::Connection::open_with_flags(pleach, pleach::OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    let sqlite =
        rusqlite::Connection::open_with_flags(sqlite, rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    let mut tables = sqlite.prepare(
        "SELECT format('SELECT * FROM \"%w\"', name) FROM sqlite_schema WHERE type = 'table'",
    )?;
    let mut checks: Vec<String> =
        tables.query_map([], |row| row.get(0))?.collect::<Result<_, _>>()?;
    checks.extend(
        pleach::split_statements(queries).chain(["PRAGMA integrity_check"]).map(str::to_owned),
    );
    let difference = |sql: &String| {
        let ordered = sql
            .rsplit_once("ORDER BY")
            .is_some_and(|(_, rest)| rest.matches('(').count() == rest.matches(')').count());
        let comparison = Comparison { ordered, up_to_equality: false };
        let [expected, actual] = [&sqlite as &dyn Engine, &pleach]
            .map(|engine| engine.answer(sql, &[]).normalized(comparison));
        let agree = matches!(expected, Answer::Rows(_)) && actual.agrees_with(&expected);
        (!agree).then(|| {
            format!(
                "{sql}\n-- SQLite: {}\n-- Pleach: {}\n",
                expected.beside(&actual),
                actual.beside(&expected)
            )
        })
    };
    let differences: String = checks.iter().filter_map(difference).collect();
    if differences.is_empty() { Ok(checks.len()) } else { Err(differences.into()) }
}
