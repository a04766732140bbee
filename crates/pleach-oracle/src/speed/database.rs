//! An application's database in each engine, set up as the benchmark does it.

use std::fs;
use std::path::Path;
use std::thread;
use std::time::Duration;

use tempfile::TempDir;

use super::generate::{AppStatement, Application, Defined};
use super::watchdog::Watchdog;
use super::{Result, SpeedOptions};
use crate::answer::Answer;
use crate::engine::Engine;
use crate::text::{self, Dialect};
use crate::value::Datum;

const SETTINGS: [&str; 3] =
    ["PRAGMA cache_size = -65536", "PRAGMA synchronous = NORMAL", "PRAGMA foreign_keys = ON"];
const SQLITE_SETTINGS: [&str; 2] = ["PRAGMA journal_mode = WAL", "PRAGMA mmap_size = 2000000000"];

pub struct Database {
    engine: Box<dyn Engine>,
    watchdog: Watchdog,
}

pub struct Pair {
    pub pleach: Database,
    pub sqlite: Database,
    // Declared last, so that the databases close first.
    _temporary: TempDir,
}

/// One run of a statement.
pub struct Run {
    /// None if the run was interrupted at its limit.
    pub answer: Option<Answer>,
    pub time: Duration,
}

impl Pair {
    pub fn open(application: &Application, name: &str, options: &SpeedOptions) -> Result<Self> {
        let temporary = TempDir::new()?;
        let folder = options.keep.as_deref().unwrap_or(temporary.path());
        fs::create_dir_all(folder)?;
        let files = [(Dialect::Pleach, "db"), (Dialect::Sqlite, "sqlite")]
            .map(|(dialect, extension)| (dialect, folder.join(name).with_extension(extension)));
        thread::scope(|scope| {
            let missing = files.iter().filter(|(_, path)| !path.exists());
            let loads: Vec<_> = missing
                .map(|(dialect, path)| scope.spawn(|| create(application, *dialect, path)))
                .collect();
            loads.into_iter().try_for_each(|load| load.join().map_err(|_| "loading panicked")?)
        })?;
        let [pleach, sqlite] = files.map(|(dialect, path)| {
            // Pleach adapts its file to what is read, and each run should start from the same one.
            let copy =
                temporary.path().join("copy").with_extension(path.extension().unwrap_or_default());
            fs::copy(path, &copy)?;
            Database::open(dialect, &copy)
        });
        let (pleach, sqlite) = (pleach?, sqlite?);
        let threads = options.threads.map(|count| format!("PRAGMA threads = {count}"));
        let switches = options.off.iter().map(|technique| format!("PRAGMA {technique} = OFF"));
        threads.into_iter().chain(switches).try_for_each(|sql| pleach.execute(&sql, &[]))?;
        Ok(Self { pleach, sqlite, _temporary: temporary })
    }
}

/// A load that is cut short leaves nothing at `path`.
fn create(application: &Application, dialect: Dialect, path: &Path) -> Result<()> {
    let loading = TempDir::new_in(path.parent().unwrap_or(path))?;
    let file = loading.path().join("loading");
    Database::open(dialect, &file)?.load(application, dialect)?;
    Ok(fs::rename(file, path)?)
}

impl Database {
    fn open(dialect: Dialect, path: &Path) -> Result<Self> {
        let (engine, own_settings): (Box<dyn Engine>, &[&str]) = match dialect {
            Dialect::Pleach => (Box::new(pleach::Connection::open(path)?), &[]),
            Dialect::Sqlite => (Box::new(rusqlite::Connection::open(path)?), &SQLITE_SETTINGS),
        };
        let database = Self { watchdog: Watchdog::new(engine.interrupter()), engine };
        own_settings.iter().chain(&SETTINGS).try_for_each(|sql| database.execute(sql, &[]))?;
        Ok(database)
    }

    fn load(self, application: &Application, dialect: Dialect) -> Result<()> {
        ["PRAGMA foreign_keys = OFF", "BEGIN"].iter().try_for_each(|sql| self.execute(sql, &[]))?;
        application.create_tables().iter().try_for_each(|sql| self.execute(sql, &[]))?;
        for (insert, rows) in application.rows() {
            for row in rows {
                self.execute(
                    &insert,
                    &row.map(|literal| Datum::from_literal(&literal)).collect::<Vec<_>>(),
                )?;
            }
        }
        application.create_the_rest().iter().try_for_each(|sql| self.execute(sql, &[]))?;
        if dialect == Dialect::Sqlite {
            self.execute("ANALYZE", &[])?;
            // With these samples, which its default build lacks, it would compile a statement again for each run.
            self.execute("DELETE FROM sqlite_stat4", &[])?;
        }
        self.execute("COMMIT", &[])
    }

    fn execute(&self, sql: &str, parameters: &[Datum]) -> Result<()> {
        match self.engine.answer(sql, parameters) {
            Answer::Rows(_) => Ok(()),
            Answer::Error(message) | Answer::Panic(message) => {
                Err(format!("{sql}: {message}").into())
            }
        }
    }

    /// Runs a statement after emptying the statement cache, so that the time includes preparing it.
    pub fn first_run(&self, statement: &AppStatement, limit: Duration) -> Result<Run> {
        self.engine.forget_statements();
        self.run("", statement, limit)
    }

    /// Leaves the statement prepared as a run with other parameters has made it, which may not suit its own.
    pub fn prepare_for_others(&self, statement: &AppStatement, limit: Duration) -> Result<()> {
        let Some(marked) = statement.variant.clone() else { return Ok(()) };
        self.first_run(&AppStatement { marked, variant: None, ..*statement }, limit).map(drop)
    }

    /// Runs `statement` with `prefix` before it. A change is rolled back, which is not timed.
    pub fn run(&self, prefix: &str, statement: &AppStatement, limit: Duration) -> Result<Run> {
        let (sql, parameters) =
            text::render(&format!("{prefix}{}", statement.marked), Dialect::Sqlite);
        let is_change = statement.defined == Defined::Changes;
        if is_change {
            self.execute("BEGIN", &[])?;
        }
        let (mut answer, time) =
            self.watchdog.time(limit, || self.engine.answer(&sql, &parameters));
        if is_change && let Some(Answer::Rows(rows)) = &mut answer {
            rows.push(vec![Datum::Integer(self.engine.changed_rows() as i64)]);
        }
        // An interrupt makes SQLite roll back by itself.
        if self.engine.is_in_transaction() {
            self.execute("ROLLBACK", &[])?;
        }
        Ok(Run { answer, time })
    }
}
