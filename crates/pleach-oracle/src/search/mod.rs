//! The differential test of full-text search.
//!
//! A seed gives a kind of `table`, and some hundreds of changes, rollbacks and `queries` on generated `text`.
//! Both engines must give the same rows in the same order, the same scores to the last bit, and the same errors.

mod queries;
mod table;
mod text;

use fastrand::Rng;

use crate::answer::Answer;
use crate::engine::{Engine, sqlite_in_memory};
use table::SearchTable;
use text::Vocabulary;

const STEPS: usize = 240;

/// What a seed has compared.
#[derive(Debug, Default)]
pub struct SearchTally {
    pub statements: usize,
    pub rows: usize,
    pub errors: usize,
}

/// The statements of a seed. SQLite ignores the PRAGMA that makes Pleach store changes early.
pub fn script(seed: u64) -> Vec<String> {
    let random = &mut Rng::with_seed(seed);
    let (table, vocabulary) = (SearchTable::random(random), Vocabulary::random(random));
    let mut statements = table.definitions(random);
    statements
        .extend(random.bool().then(|| format!("PRAGMA work_memory = {}", 1 << random.u8(12..18))));
    for _ in 0..STEPS {
        let statement = match random.u8(..20) {
            0 => {
                let steps = [
                    "BEGIN",
                    "BEGIN",
                    "COMMIT",
                    "ROLLBACK",
                    "SAVEPOINT s",
                    "RELEASE s",
                    "ROLLBACK TO s",
                ];
                steps[random.usize(..steps.len())].to_owned()
            }
            1..8 => table.change(random, &vocabulary),
            _ => queries::random(random, &table, &vocabulary),
        };
        // SQLite's `fts4aux` does not see the changes that wait in memory.
        let is_aux = !table.is_fts5() && statement.contains("FROM by_col");
        statements.extend(is_aux.then(|| "INSERT INTO t(t) VALUES ('flush')".to_owned()));
        statements.push(statement);
    }
    statements.push("PRAGMA integrity_check".to_owned());
    statements
}

/// Runs a seed. At the first disagreement, gives a script that shows it.
pub fn check(seed: u64, tally: &mut SearchTally) -> Result<(), String> {
    let pleach = pleach::Connection::open_in_memory().map_err(|error| error.to_string())?;
    let sqlite = sqlite_in_memory().map_err(|error| error.to_string())?;
    let mut shown = format!("-- seed {seed}\n");
    for sql in script(seed) {
        let (ours, theirs) = (pleach.answer(&sql, &[]), sqlite.answer(&sql, &[]));
        let is_query = sql.starts_with("SELECT");
        let difference = match (&ours, &theirs) {
            _ if sql.starts_with("PRAGMA work_memory") => None,
            (Answer::Rows(ours), Answer::Rows(theirs)) => {
                tally.rows += theirs.len();
                let row =
                    (0..ours.len().max(theirs.len())).find(|&it| ours.get(it) != theirs.get(it));
                let text = |row: Option<&Vec<_>>| {
                    row.into_iter().flatten().map(|it| format!(" {it}")).collect::<String>()
                };
                row.map(|it| {
                    format!(
                        "-- row {it}\n-- Pleach:{}\n-- SQLite:{}",
                        text(ours.get(it)),
                        text(theirs.get(it))
                    )
                })
            }
            // Pleach may add a hint to a message.
            (Answer::Error(ours), Answer::Error(theirs))
                if !is_query || ours.starts_with(theirs) =>
            {
                tally.errors += 1;
                None
            }
            _ => Some(format!("-- Pleach: {}\n-- SQLite: {}", summary(&ours), summary(&theirs))),
        };
        tally.statements += 1;
        if let Some(difference) = difference {
            return Err(format!("{shown}{sql};\n{difference}"));
        }
        if !is_query {
            shown += &format!("{sql};\n");
        }
    }
    Ok(())
}

fn summary(answer: &Answer) -> String {
    match answer {
        Answer::Rows(rows) => format!("{} rows", rows.len()),
        Answer::Error(message) | Answer::Panic(message) => message.clone(),
    }
}
