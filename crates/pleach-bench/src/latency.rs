//! The workloads on the main table that time each statement by itself. Each statement is a transaction.

use std::time::{Duration, Instant};

use anyhow::Result;
use fastrand::Rng;

use crate::answer::{Answer, Datum, RowDigest};
use crate::contestant::Contestant;
use crate::engine::Engine;
use crate::table::{self, Dataset, MANY_VALUES};

const CALLS: usize = 20_000;
const UPDATE: &str = "UPDATE t SET d = ?1 WHERE id = ?2";
const READ: &str = "SELECT d FROM t WHERE d >= ?1 ORDER BY d LIMIT 10";

pub fn updates(contestant: &mut Contestant, table: Dataset, random: &mut Rng) -> Result<Answer> {
    tail(contestant, UPDATE, || update_parameters(table, random))
}

pub fn inserts(contestant: &mut Contestant, table: Dataset, random: &mut Rng) -> Result<Answer> {
    tail(contestant, table::INSERT, || {
        let mut row = table.row(0, random);
        row[0] = Datum::Null;
        row
    })
}

/// Only the reads are timed.
pub fn reads_between_writes(
    contestant: &mut Contestant,
    table: Dataset,
    random: &mut Rng,
) -> Result<Answer> {
    let (engine, mut time, mut digests) = (contestant.engine()?, Duration::ZERO, Vec::new());
    for _ in 0..CALLS {
        engine.call(UPDATE, &update_parameters(table, random))?;
        time += timed(engine, READ, &[Datum::Integer(random.i64(0..MANY_VALUES))], &mut digests)?;
    }
    contestant.add_time(time);
    Ok(Answer::Calls(digests))
}

fn update_parameters(table: Dataset, random: &mut Rng) -> Vec<Datum> {
    [random.i64(0..MANY_VALUES), random.i64(1..=table.rows)].map(Datum::Integer).to_vec()
}

/// Counts the time that a thousandth of the calls exceed.
fn tail(
    contestant: &mut Contestant,
    sql: &str,
    mut parameters: impl FnMut() -> Vec<Datum>,
) -> Result<Answer> {
    let (engine, mut digests) = (contestant.engine()?, Vec::new());
    let times = (0..CALLS).map(|_| timed(engine, sql, &parameters(), &mut digests));
    let mut times = times.collect::<Result<Vec<_>>>()?;
    contestant.add_time(*times.select_nth_unstable(CALLS - 1 - CALLS / 1000).1);
    Ok(Answer::Calls(digests))
}

fn timed(
    engine: &dyn Engine,
    sql: &str,
    parameters: &[Datum],
    digests: &mut Vec<RowDigest>,
) -> Result<Duration> {
    let started = Instant::now();
    let digest = engine.call(sql, parameters)?;
    let time = started.elapsed();
    digests.push(digest);
    Ok(time)
}
