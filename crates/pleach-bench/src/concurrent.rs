//! Many threads at once, each with its own connection: readers, durable writers, and transactions
//! that read a range and then insert into it.

use std::cell::RefCell;

use anyhow::Result;
use fastrand::Rng;

use crate::answer::{Answer, Datum, RowDigest};
use crate::contestant::{Competitor, Contestant};
use crate::engine::{Engine, is_busy};
use crate::race::{RaceEvent, RoundKind, Track};
use crate::report::{Figures, ResultTable, RowHeading, median, three_digits};
use crate::table::{self, Dataset, MANY_VALUES};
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
/// After a plain `BEGIN` and a read, SQLite refuses the write if anyone else has written meanwhile.
const RANGES_HINT: &str = "BEGIN IMMEDIATE";

pub fn run(track: &Track<'_>, report: &mut ResultTable) -> Result<()> {
    let table = Dataset { rows: track.options.rows };
    let original = track.original(&format!("table-{}", table.rows));
    let race = |name, pace, round: &dyn Fn(&mut Contestant, &mut Rng) -> Result<Answer>| {
        track.ensure(&original, |contestant| table.load(contestant))?;
        let event = RaceEvent { pace, prepare: &|_| Ok(()), round, techniques: &[] };
        let results = track.race(&mut track.field(name)?, Some(&original), &event)?;
        // These workloads bring threads of their own, so they have no ratio on one.
        anyhow::Ok(Figures { one_thread_seconds: Vec::new(), ..Figures::of(&results) })
    };
    if track.options.selects(&[READERS]) {
        let gains = RefCell::new([Vec::new(), Vec::new()]);
        let figures = race(READERS, RoundKind::Warm, &|contestant, random| {
            read(contestant, table, 1, random)?;
            let alone = contestant.take_lap().elapsed;
            let answer = read(contestant, table, 2, random)?;
            gains.borrow_mut()[usize::from(contestant.side == Competitor::Sqlite)]
                .push(2.0 * alone.div_duration_f64(contestant.elapsed()));
            Ok(answer)
        })?;
        let title = "Two threads of cached point lookups";
        report.row(RowHeading { name: READERS, title, hint: None }, &figures);
        let [pleach, sqlite] =
            gains.into_inner().map(|it| median(&it).map(three_digits).unwrap_or_default());
        report.note(format!(
            "Two reader threads do {pleach} times the lookups of one, and SQLite's {sqlite}."
        ));
    }
    for (name, into, title) in [
        (WRITERS, "plain", "Eight threads of 500 durable commits to a new table"),
        (INDEXED_WRITERS, "t", "Eight threads of 500 durable commits to the main table"),
    ] {
        if track.options.selects(&[name]) {
            let figures =
                race(name, RoundKind::Fresh, &|it, random| write(it, table, into, random))?;
            report.row(RowHeading { name, title, hint: None }, &figures);
        }
    }
    if track.options.selects(&[RANGES]) {
        let retried = RefCell::new(Vec::new());
        let figures = race(RANGES, RoundKind::Fresh, &|contestant, random| {
            let (answer, share) = read_and_insert(contestant, table, random)?;
            retried.borrow_mut().extend((contestant.side == Competitor::Pleach).then_some(share));
            Ok(answer)
        })?;
        let title = "Eight threads that read a range and insert into it";
        report.row(RowHeading { name: RANGES, title, hint: Some(RANGES_HINT) }, &figures);
        report.note(format!(
            "In `{RANGES}` Pleach has a plain `BEGIN`, and runs {:.1}% of its transactions again.",
            100.0 * median(&retried.into_inner()).unwrap_or_default()
        ));
    }
    Ok(())
}

/// Each thread first reads the keys once, since SQLite's connections have a cache each.
fn read(
    contestant: &mut Contestant,
    table: Dataset,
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
        let mut digest = RowDigest::default();
        engine.repeat(&sql, &calls, &mut digest).map(|()| digest)
    })?;
    Ok(digests.into_iter().last().map_or(Answer::of_rows(Vec::new()), Answer::Digest))
}

/// The rows that one thread inserts. Their keys are given, so that the end state is always the same.
fn new_rows(table: Dataset, thread: u64, seed: u64) -> Vec<Vec<Datum>> {
    let (first, mut random) =
        (table.rows + 1 + thread as i64 * COMMITS, Rng::with_seed(seed ^ thread));
    (first..first + COMMITS).map(|id| table.row(id, &mut random)).collect()
}

fn write(
    contestant: &mut Contestant,
    table: Dataset,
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
        engine.repeat(&insert, &rows, &mut RowDigest::default())
    })?;
    contestant.settle()?;
    let sql = format!("SELECT count(*), sum(c), sum(d) FROM {into} WHERE id > {}", table.rows);
    contestant.engine()?.rows(&sql).map(Answer::of_rows)
}

/// Counts the rows in a range of `d` and adds one there. Also gives the share of transactions that were run again.
fn read_and_insert(
    contestant: &mut Contestant,
    table: Dataset,
    random: &mut Rng,
) -> Result<(Answer, f64)> {
    const D: usize = 4;
    let begin = if contestant.side == Competitor::Sqlite { RANGES_HINT } else { "BEGIN" };
    let seed = random.u64(..);
    let prepare = |_: &dyn Engine, thread| {
        Ok((new_rows(table, thread, seed), Rng::with_seed(!seed ^ thread)))
    };
    let retries = contestant.timed_together(THREADS, prepare, |engine, (rows, mut random)| {
        let mut retries = 0.0;
        for mut row in rows {
            let [low, high] = range(&mut random, MANY_VALUES, RANGE_SHARE);
            row[D] = Datum::Integer(random.i64(low..=high));
            let attempt = || {
                engine.batch(begin)?;
                engine.rows(&format!("SELECT count(*) FROM t WHERE d BETWEEN {low} AND {high}"))?;
                engine.repeat(
                    table::INSERT,
                    std::slice::from_ref(&row),
                    &mut RowDigest::default(),
                )?;
                engine.batch("COMMIT")
            };
            while let Err(error) = attempt() {
                if !is_busy(&error) {
                    return Err(error);
                }
                retries += 1.0;
                engine.batch("ROLLBACK")?;
            }
        }
        Ok(retries)
    })?;
    contestant.settle()?;
    Ok((
        table::contents(contestant)?,
        retries.iter().sum::<f64>() / (THREADS as f64 * COMMITS as f64),
    ))
}
