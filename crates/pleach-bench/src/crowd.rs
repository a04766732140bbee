//! Many threads at once, each with its own connection: readers, durable writers, and transactions
//! that read a range and then insert into it.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::Result;
use fastrand::Rng;

use crate::answer::{Answer, Digest, Value};
use crate::contestant::{Contestant, Side};
use crate::engine::{Engine, is_busy};
use crate::race::{Event, Pace, Track};
use crate::report::{Figures, Report, median, three_digits};
use crate::table::{self, MANY_VALUES, Table};
use crate::workloads::{HOT_KEYS, LOOKUP, calls, range};

pub const NAMES: [&str; 4] = [READERS, WRITERS, INDEXED_WRITERS, RANGES];
const READERS: &str = "readers";
const WRITERS: &str = "writers";
const INDEXED_WRITERS: &str = "writers-indexed";
const RANGES: &str = "ranges";

const LOOKUPS: usize = 200_000;
const THREADS: u64 = 8;
const COMMITS: i64 = 500;

/// The share of an index that each transaction of `ranges` reads.
const RANGE_SHARE: f64 = 0.001;

pub fn run(track: &Track<'_>, report: &mut Report) -> Result<()> {
    let table = Table { rows: track.options.rows };
    let original = track.original(&format!("table-{}", table.rows));
    let race = |pace, round: &dyn Fn(&mut Contestant, &mut Rng) -> Result<Answer>| {
        track.ensure(&original, |contestant| table.load(contestant))?;
        let event = Event { pace, prepare: &|_| Ok(()), round, techniques: &[] };
        track.race(&mut track.field()?, Some(&original), &event).map(|it| Figures::of(&it))
    };
    if track.options.selects(&[READERS]) {
        let gains = std::cell::RefCell::new([Vec::new(), Vec::new()]);
        let figures = race(Pace::Warm, &|contestant, random| {
            read(contestant, table, 1, random)?;
            let alone = contestant.take_lap().elapsed;
            let answer = read(contestant, table, 2, random)?;
            gains.borrow_mut()[contestant.side as usize]
                .push(2.0 * alone.div_duration_f64(contestant.elapsed()));
            Ok(answer)
        })?;
        report.row(READERS, "Two threads of cached point lookups", 3.0, &figures);
        let [pleach, sqlite] =
            gains.into_inner().map(|it| median(&it).map(three_digits).unwrap_or_default());
        report.note(format!(
            "Two reader threads do {pleach} times the lookups of one, where the target is 1.7; SQLite's do {sqlite}."
        ));
    }
    for (name, into, title) in [
        (WRITERS, "plain", "Eight threads of 500 durable commits to a new table"),
        (INDEXED_WRITERS, "t", "The same to the main table, with its five indexes"),
    ] {
        if track.options.selects(&[name]) {
            let figures = race(Pace::Fresh, &|it, random| write(it, table, into, random))?;
            report.row(name, title, 3.0, &figures);
        }
    }
    if track.options.selects(&[RANGES]) {
        let retries = [AtomicU64::new(0), AtomicU64::new(0)];
        let figures = race(Pace::Fresh, &|contestant, random| {
            read_and_insert(contestant, table, random, &retries[contestant.side as usize])
        })?;
        report.row(RANGES, "Eight threads that read a range and insert into it", 1.0, &figures);
        let transactions = (figures.pleach_seconds.len() as u64 * THREADS * COMMITS as u64) as f64;
        let each =
            |side: Side| three_digits(retries[side as usize].load(Relaxed) as f64 / transactions);
        report.note(format!(
            "Reading a range and inserting into it, Pleach retried {} times for each transaction, where 0.1 is allowed; SQLite {}.",
            each(Side::Pleach),
            each(Side::Sqlite)
        ));
    }
    Ok(())
}

/// Each thread first reads the keys once, since SQLite's connections have a cache each.
fn read(
    contestant: &mut Contestant,
    table: Table,
    threads: u64,
    random: &mut Rng,
) -> Result<Answer> {
    let (sql, keys, seed) = (format!("{LOOKUP}?1"), table.rows.min(HOT_KEYS), random.u64(..));
    let prepare = |engine: &dyn Engine, thread: u64| {
        engine.rows(&format!("SELECT sum(e) FROM t WHERE id <= {keys}"))?;
        let mut random = Rng::with_seed(seed ^ thread);
        Ok(calls(LOOKUPS, || [random.i64(1..=keys)]))
    };
    let digests = contestant.timed_together(threads, prepare, |engine, calls| {
        let mut digest = Digest::default();
        engine.repeat(&sql, &calls, &mut digest).map(|()| digest)
    })?;
    Ok(digests.into_iter().last().map_or(Answer::of_rows(Vec::new()), Answer::Digest))
}

/// The rows that one thread inserts. Their keys are given, so that the end state is always the same.
fn new_rows(table: Table, thread: u64, seed: u64) -> Vec<Vec<Value>> {
    let (first, mut random) =
        (table.rows + 1 + thread as i64 * COMMITS, Rng::with_seed(seed ^ thread));
    (first..first + COMMITS).map(|id| table.row(id, &mut random)).collect()
}

fn write(
    contestant: &mut Contestant,
    table: Table,
    into: &str,
    random: &mut Rng,
) -> Result<Answer> {
    let (seed, insert) = (random.u64(..), table::INSERT.replace("INTO t", &format!("INTO {into}")));
    contestant
        .engine()?
        .batch("CREATE TABLE plain(id INTEGER PRIMARY KEY, a, b, c, d, e, name, note)")?;
    let prepare = |engine: &dyn Engine, thread| {
        engine.batch("PRAGMA synchronous = FULL").map(|()| new_rows(table, thread, seed))
    };
    contestant.timed_together(THREADS, prepare, |engine, rows| {
        engine.repeat(&insert, &rows, &mut Digest::default())
    })?;
    contestant.settle()?;
    let sql = format!("SELECT count(*), sum(c), sum(d) FROM {into} WHERE id > {}", table.rows);
    contestant.engine()?.rows(&sql).map(Answer::of_rows)
}

/// Counts the rows in a range of `d` and adds one there, under a plain `BEGIN`.
fn read_and_insert(
    contestant: &mut Contestant,
    table: Table,
    random: &mut Rng,
    retries: &AtomicU64,
) -> Result<Answer> {
    const D: usize = 4;
    let seed = random.u64(..);
    let prepare = |_: &dyn Engine, thread| {
        Ok((new_rows(table, thread, seed), Rng::with_seed(!seed ^ thread)))
    };
    contestant.timed_together(THREADS, prepare, |engine, (rows, mut random)| {
        for mut row in rows {
            let [low, high] = range(&mut random, MANY_VALUES, RANGE_SHARE);
            row[D] = Value::Integer(random.i64(low..=high));
            let attempt = || {
                engine.batch("BEGIN")?;
                engine.rows(&format!("SELECT count(*) FROM t WHERE d BETWEEN {low} AND {high}"))?;
                engine.repeat(table::INSERT, std::slice::from_ref(&row), &mut Digest::default())?;
                engine.batch("COMMIT")
            };
            while let Err(error) = attempt() {
                if !is_busy(&error) {
                    return Err(error);
                }
                retries.fetch_add(1, Relaxed);
                engine.batch("ROLLBACK")?;
            }
        }
        Ok(())
    })?;
    contestant.settle()?;
    table::contents(contestant)
}
