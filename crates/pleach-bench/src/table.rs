//! The main table: an integer key, five random integers, two random texts and five secondary indexes.

use anyhow::Result;
use fastrand::Rng;

use crate::answer::{Answer, Datum, RowDigest};
use crate::contestant::{Competitor, Contestant};
use crate::duckdb;
use crate::engine::Engine;

/// `a` and `b` have few values, `c` has one for each ten rows, and `d` and `e` have many. No index has `e`.
const TABLE: &str = "
    CREATE TABLE t(id INTEGER PRIMARY KEY, a INTEGER, b INTEGER, c INTEGER, d INTEGER, e INTEGER, name TEXT, note TEXT)";
const INDEXES: &str = "
    CREATE INDEX t_a ON t(a);
    CREATE INDEX t_b ON t(b);
    CREATE INDEX t_c ON t(c);
    CREATE INDEX t_d_c ON t(d, c);
    CREATE INDEX t_name ON t(name);";

pub const INSERT: &str = "INSERT INTO t VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)";

pub const FEW_VALUES: i64 = 50;
pub const MANY_VALUES: i64 = 1_000_000_000;
const ROWS_PER_C: i64 = 10;
/// Apart from the seeds of the rounds, which count up from zero.
const DATA_SEED: u64 = 1 << 32;
const NAME_LETTERS: u32 = 12;

const ROWS_PER_TRANSACTION: i64 = 100_000;
/// Rows are generated this many at a time, untimed. They are few enough not to show in the memory figure.
const ROWS_PER_CHUNK: i64 = 2000;

/// What the longer text is.
#[derive(Clone, Copy, PartialEq)]
pub enum Notes {
    Random,
    /// One of a few, so that the table compresses well.
    Few,
}

#[derive(Clone, Copy)]
pub struct Dataset {
    pub rows: i64,
}

impl Dataset {
    pub fn values_of_c(self) -> i64 {
        self.rows / ROWS_PER_C
    }

    pub fn row(self, id: i64, random: &mut Rng) -> Vec<Datum> {
        let integers = [FEW_VALUES, FEW_VALUES, self.values_of_c(), MANY_VALUES, MANY_VALUES]
            .map(|bound| random.i64(0..bound));
        let texts = [NAME_LETTERS, random.u32(40..70)]
            .map(|length| (0..length).map(|_| random.lowercase()).collect());
        [id].into_iter().chain(integers).map(Datum::Integer).chain(texts.map(Datum::Text)).collect()
    }

    /// Loads by single-row INSERTs with the indexes in place, and closes, all on the clock.
    pub fn load(self, contestant: &mut Contestant) -> Result<()> {
        let random = &mut Rng::with_seed(DATA_SEED);
        if contestant.side == Competitor::DuckDb {
            return self.copy(contestant.engine()?, random);
        }
        contestant.engine()?.batch(&[TABLE, INDEXES].join(";"))?;
        for first in (0..self.rows).step_by(ROWS_PER_TRANSACTION as usize) {
            let end = self.rows.min(first + ROWS_PER_TRANSACTION);
            contestant.timed(|engine| engine.batch("BEGIN"))?;
            for start in (first..end).step_by(ROWS_PER_CHUNK as usize) {
                let rows: Vec<_> = (start..end.min(start + ROWS_PER_CHUNK))
                    .map(|id| self.row(id + 1, random))
                    .collect();
                contestant.timed_calls(INSERT, &rows)?;
            }
            contestant.timed(|engine| engine.batch("COMMIT"))?;
        }
        contestant.settle()
    }

    /// DuckDB gets the rows as its users would have them, without a key or an index.
    fn copy(self, engine: &dyn Engine, random: &mut Rng) -> Result<()> {
        let spell = |value: Datum| match value {
            Datum::Integer(integer) => format!("{integer}|"),
            Datum::Text(text) => format!("{text}|"),
            _ => "|".to_owned(),
        };
        engine.batch(&TABLE.replace(" PRIMARY KEY", ""))?;
        let rows = (1..=self.rows).map(|id| self.row(id, random).into_iter().map(spell).collect());
        duckdb::copy(engine, "t", rows)?;
        engine.batch("CHECKPOINT")
    }

    /// Loads in one transaction and with no secondary index, as an import does.
    pub fn import(self, contestant: &mut Contestant, notes: Notes) -> Result<()> {
        let (random, engine) = (&mut Rng::with_seed(DATA_SEED), contestant.engine()?);
        engine.batch(&[TABLE, "BEGIN"].join(";"))?;
        for start in (0..self.rows).step_by(ROWS_PER_CHUNK as usize) {
            let ids = start..self.rows.min(start + ROWS_PER_CHUNK);
            let mut rows: Vec<_> = ids.map(|id| self.row(id + 1, random)).collect();
            for row in rows.iter_mut().filter(|_| notes == Notes::Few) {
                row[7] = Datum::Text(format!("{:55}", random.i64(0..FEW_VALUES)));
            }
            engine.repeat(INSERT, &rows, &mut RowDigest::default())?;
        }
        engine.batch("COMMIT")
    }
}

/// What the table and each index hold after a change, read off the clock.
pub fn contents(contestant: &mut Contestant) -> Result<Answer> {
    let mut digest = RowDigest::default();
    for sql in [
        "SELECT count(*), sum(a), sum(b), sum(c), sum(d), sum(e), sum(length(note)) FROM t",
        "SELECT count(*), sum(id) FROM t WHERE a = 7",
        "SELECT count(*), sum(id) FROM t WHERE b = 7",
        "SELECT count(*), sum(id) FROM t WHERE c < 2000",
        "SELECT count(*), sum(c) FROM t WHERE d < 20000000",
        "SELECT count(*), sum(id) FROM t WHERE name < 'am'",
    ] {
        contestant.engine()?.repeat(sql, &[Vec::new()], &mut digest)?;
    }
    Ok(Answer::Digest(digest))
}
