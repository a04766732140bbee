//! One engine in a benchmark: its database file, its settings and its timer.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rustix::time::{ClockId, clock_gettime};

use crate::answer::{Answer, Datum, RowDigest};
use crate::c_library::{CConnection, Functions};
use crate::deadline;
use crate::duckdb::DuckDb;
use crate::engine::Engine;

const SHARED_SETTINGS: &str =
    "PRAGMA cache_size = -65536; PRAGMA synchronous = NORMAL; PRAGMA foreign_keys = ON;";
/// More statements than any workload has, so that SQLite prepares each once.
const SQLITE_CACHED_STATEMENTS: usize = 1000;
/// Other threads count as used when they ran for this share of the time.
const THREADED_SHARE: f64 = 0.05;
const FILE_NAME: &str = "bench.db";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Competitor {
    Pleach,
    /// Pleach under `PRAGMA layout = ROWS`, from the load on.
    Rows,
    Sqlite,
    DuckDb,
}

impl Competitor {
    pub fn name(self) -> &'static str {
        match self {
            Competitor::Pleach => "Pleach",
            Competitor::Rows => "Rows",
            Competitor::Sqlite => "SQLite",
            Competitor::DuckDb => "DuckDB",
        }
    }
}

/// The measurements of one engine in one round.
#[derive(Clone, Copy, Debug, Default)]
pub struct Lap {
    pub elapsed: Duration,
    /// Processor time on the engine's own threads.
    pub elsewhere: Duration,
    /// The most bytes seen in the database's folder, and the bytes there at the end.
    pub peak_bytes: u64,
    pub final_bytes: u64,
}

impl Lap {
    /// Whether the engine has used threads of its own.
    pub fn is_threaded(&self) -> bool {
        self.elsewhere > self.elapsed.mul_f64(THREADED_SHARE)
    }
}

pub struct Contestant {
    pub side: Competitor,
    /// The C interface, if it is used in place of the Rust one.
    pub c_functions: Option<Functions>,
    /// The shell, if it is DuckDB.
    pub program: PathBuf,
    // Declared before the folder, so that it closes first.
    connection: Option<Box<dyn Engine>>,
    folder: tempfile::TempDir,
    /// The PRAGMAs to run at each opening.
    settings: String,
    lap: Lap,
}

impl Contestant {
    pub fn new(side: Competitor, parent: &Path, settings: &str) -> Result<Self> {
        let folder = tempfile::tempdir_in(parent)?;
        Ok(Self {
            side,
            c_functions: None,
            program: PathBuf::new(),
            connection: None,
            folder,
            settings: format!("{SHARED_SETTINGS}{settings}"),
            lap: Lap::default(),
        })
    }

    fn path(&self) -> PathBuf {
        self.folder.path().join(FILE_NAME)
    }

    /// The open connection. Opening is never timed.
    pub fn engine(&mut self) -> Result<&dyn Engine> {
        if self.connection.is_none() {
            self.connection = Some(self.connect()?);
        }
        self.connection.as_deref().context("the database is closed")
    }

    fn open(&self) -> Result<Box<dyn Engine>> {
        if let Some(functions) = self.c_functions {
            return Ok(Box::new(CConnection::open(functions, &self.path())?));
        }
        Ok(match self.side {
            Competitor::Pleach | Competitor::Rows => {
                Box::new(pleach::Connection::open(self.path())?)
            }
            Competitor::Sqlite => Box::new(rusqlite::Connection::open(self.path())?),
            Competitor::DuckDb => Box::new(DuckDb::open(&self.program, &self.path())?),
        })
    }

    fn connect(&self) -> Result<Box<dyn Engine>> {
        let connection = self.open()?;
        if self.side == Competitor::DuckDb {
            // It has its defaults. The answer shows that the shell has started.
            return connection.batch("SELECT 1").map(|()| connection);
        }
        if self.side == Competitor::Sqlite {
            connection.cache_statements(SQLITE_CACHED_STATEMENTS);
        }
        connection.rows("PRAGMA journal_mode = WAL")?;
        connection.batch(&self.settings)?;
        // Either engine may read its schema only when it first needs it.
        connection.rows("SELECT count(*) FROM sqlite_schema")?;
        Ok(connection)
    }

    pub fn close(&mut self) -> Result<()> {
        self.connection.take().map_or(Ok(()), Engine::disconnect)
    }

    /// Does `work` on connections that have run one more PRAGMA.
    pub fn with_setting<T>(
        &mut self,
        pragma: &str,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.close()?;
        let usual = self.settings.len();
        self.settings.push_str(pragma);
        let outcome = work(self);
        self.settings.truncate(usual);
        self.close().and(outcome)
    }

    /// Gives SQLite its statistics. Pleach must do without.
    pub fn analyze(&mut self, table: &str) -> Result<()> {
        if self.side == Competitor::Sqlite {
            self.engine()?.batch(&format!("ANALYZE {table}"))
        } else {
            Ok(())
        }
    }

    /// Leaves SQLite the statistics of its default build. The bundled one also keeps samples (STAT4), and with those it
    /// compiles a prepared statement again whenever a parameter is bound.
    pub fn drop_samples(&mut self) -> Result<()> {
        if self.side == Competitor::Sqlite {
            self.engine()?.batch("DELETE FROM sqlite_stat4")?;
        }
        self.close()
    }

    /// Starts again from a copy of `original`, or from nothing.
    pub fn reset(&mut self, original: Option<&Path>) -> Result<()> {
        self.close()?;
        for entry in fs::read_dir(self.folder.path())? {
            fs::remove_file(entry?.path())?;
        }
        if let Some(original) = original {
            fs::copy(original, self.path())?;
            // Or the first sync of the race would pay for the copy.
            File::open(self.path())?.sync_all()?;
        }
        Ok(())
    }

    /// Closes the database and moves it away.
    pub fn save_as(&mut self, path: &Path) -> Result<()> {
        self.close()?;
        Ok(fs::rename(self.path(), path)?)
    }

    /// Reads the whole file, since the system may have evicted it from its cache while the other engine ran.
    pub fn warm(&self) -> Result<()> {
        if self.path().exists() {
            let mut file = BufReader::with_capacity(1 << 20, File::open(self.path())?);
            while let read @ 1.. = file.fill_buf()?.len() {
                file.consume(read);
            }
        }
        Ok(())
    }

    /// Empties the engine's cache and the operating system's.
    pub fn chill(&mut self) -> Result<()> {
        self.close()?;
        let file = File::open(self.path())?;
        file.sync_all()?;
        evict(&file)
    }

    pub fn timed<T>(&mut self, work: impl FnOnce(&dyn Engine) -> Result<T>) -> Result<T> {
        self.engine()?;
        self.on_the_clock(|this| work(this.engine()?))
    }

    /// Times `work`, and fails with [`deadline::OutOfTime`] if it had to be interrupted.
    pub fn timed_within<T>(
        &mut self,
        limit: Duration,
        work: impl FnOnce(&dyn Engine) -> Result<T>,
    ) -> Result<T> {
        deadline::within(limit, self.engine()?.interrupter(), || self.timed(work))
    }

    /// Times opening the database with no settings, `work`, and closing it, while no other connection is open.
    pub fn timed_visit<T>(&mut self, work: impl FnOnce(&dyn Engine) -> Result<T>) -> Result<T> {
        self.close()?;
        self.on_the_clock(|this| {
            let connection = this.open()?;
            let outcome = work(&*connection)?;
            connection.disconnect().map(|()| outcome)
        })
    }

    /// Times `work` on several threads at once. Each has a connection of its own, and what `prepare`
    /// has made for its number.
    pub fn timed_together<S: Send, T: Send>(
        &mut self,
        threads: u64,
        prepare: impl Fn(&dyn Engine, u64) -> Result<S>,
        work: impl Fn(&dyn Engine, S) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        self.engine()?;
        let ready = |thread| {
            let connection = self.connect()?;
            // SQLite's waiters sleep and try again, and one may starve for long.
            connection.batch("PRAGMA busy_timeout = 600000")?;
            prepare(&*connection, thread).map(|state| (connection, state))
        };
        let (ready, work) = ((0..threads).map(ready).collect::<Result<Vec<_>>>()?, &work);
        let elsewhere = self.lap.elsewhere;
        let done = self.on_the_clock(|_| {
            Ok(std::thread::scope(|scope| {
                let start = |(connection, state): (Box<dyn Engine>, S)| {
                    scope.spawn(move || (work(&*connection, state), connection))
                };
                let threads: Vec<_> = ready.into_iter().map(start).collect();
                let join = |it: std::thread::ScopedJoinHandle<'_, _>| {
                    it.join().unwrap_or_else(|it| std::panic::resume_unwind(it))
                };
                threads.into_iter().map(join).collect::<Vec<_>>()
            }))
        })?;
        self.lap.elsewhere = elsewhere;
        done.into_iter().map(|(outcome, _)| outcome).collect()
    }

    /// The time on the clock in this lap so far.
    pub fn elapsed(&self) -> Duration {
        self.lap.elapsed
    }

    /// Times the calls of one prepared statement.
    pub fn timed_calls(&mut self, sql: &str, calls: &[Vec<Datum>]) -> Result<Answer> {
        let mut digest = RowDigest::default();
        self.timed(|engine| engine.repeat(sql, calls, &mut digest))?;
        Ok(Answer::Digest(digest))
    }

    /// Counts a time that the caller has measured.
    pub fn add_time(&mut self, time: Duration) {
        self.lap.elapsed += time;
    }

    /// Closes the database and times that, so that deferred work is counted: checkpoints, compaction, index
    /// changes.
    pub fn settle(&mut self) -> Result<()> {
        self.on_the_clock(Self::close)
    }

    pub fn take_lap(&mut self) -> Lap {
        std::mem::take(&mut self.lap)
    }

    fn on_the_clock<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let (elsewhere, started) = (time_on_other_threads(), Instant::now());
        let result = work(self);
        self.lap.elapsed += started.elapsed();
        self.lap.elsewhere += time_on_other_threads().saturating_sub(elsewhere);
        let sizes = fs::read_dir(self.folder.path())?
            .filter_map(|entry| Some(entry.ok()?.metadata().ok()?.len()));
        self.lap.final_bytes = sizes.sum();
        self.lap.peak_bytes = self.lap.peak_bytes.max(self.lap.final_bytes);
        result
    }
}

fn time_on_other_threads() -> Duration {
    let [own, all] = [ClockId::ThreadCPUTime, ClockId::ProcessCPUTime]
        .map(|clock| Duration::try_from(clock_gettime(clock)).unwrap_or_default());
    all.saturating_sub(own)
}

#[cfg(target_os = "linux")]
fn evict(file: &File) -> Result<()> {
    Ok(rustix::fs::fadvise(file, 0, None, rustix::fs::Advice::DontNeed)?)
}

#[cfg(not(target_os = "linux"))]
fn evict(_: &File) -> Result<()> {
    anyhow::bail!("only Linux can be asked to drop a file from its cache: use --skip cold")
}
