//! Races a suite of analytical queries: `tpch` or `ssb`.
//!
//! Pleach and SQLite have keys and foreign keys indexed, or primary keys alone. DuckDB has the tables as its users
//! would: with dates of its own type, and without indexes.

use std::cell::Cell;

use anyhow::Result;
use fastrand::Rng;

use crate::answer::{Answer, Datum, RowDigest};
use crate::contestant::{Competitor, Contestant};
use crate::deadline::OutOfTime;
use crate::duckdb;
use crate::engine::Engine;
use crate::race::{RaceEvent, RoundKind, Track};
use crate::report::{Figures, ResultTable, RowHeading, mebibytes};

/// The size of the main table that goes with scale 1.
const ROWS_AT_SCALE_1: f64 = 2_000_000.0;
const ROWS_PER_CHUNK: usize = 10_000;

/// A table's name and its rows, each of which is spelt as `a|b|c|`.
pub type TableRows = (&'static str, Box<dyn Iterator<Item = String>>);

pub struct Suite {
    pub name: &'static str,
    pub title: &'static str,
    /// What a query's number is prefixed with, in its name.
    pub prefix: &'static str,
    pub queries: &'static [i32],
    pub tables: &'static str,
    pub indexes: &'static str,
    pub rows: fn(scale: f64) -> Vec<TableRows>,
    pub text: fn(query: i32, scale: f64, Competitor, &mut Rng) -> String,
    /// What mends SQLite's plan through the indexes on foreign keys: its keywords, and the hinted text.
    pub hint: fn(query: i32, sql: &str) -> Option<(&'static str, String)>,
}

impl Suite {
    pub fn query_name(&self, query: i32) -> String {
        format!("{}{query}", self.prefix)
    }

    pub fn run(&self, track: &Track<'_>, report: &mut ResultTable) -> Result<()> {
        let options = track.options;
        let is_chosen = |query: &i32| options.selects(&[self.name, &self.query_name(*query)]);
        if !self.queries.iter().any(is_chosen) {
            return Ok(());
        }
        let scale =
            options.scale.unwrap_or((options.rows as f64 / ROWS_AT_SCALE_1).clamp(0.01, 1.0));
        let (suffix, indexes) =
            if options.primary_keys_only { ("-keys", "") } else { ("", self.indexes) };
        let original = track.original(&format!("{}-{scale}{suffix}", self.name));
        track
            .ensure_for(self.name, &original, |contestant| self.load(contestant, scale, indexes))?;
        let mut field = track.field_from(&original, self.name)?;
        let mut all = Vec::new();
        for query in self.queries.iter().copied().filter(is_chosen) {
            all.extend(self.race(track, &mut field, (query, scale), report));
        }
        let heading = format!("{} at scale {scale}", self.title);
        if all.len() > 1 {
            let title = format!("{heading}, geometric mean of {} queries", all.len());
            let mean = Figures::geometric_mean(all.iter());
            report.row(RowHeading { name: self.name, title: &title, hint: None }, &mean);
        }
        let size = |it: &Contestant| {
            Ok(format!(
                "{} MiB in {}",
                mebibytes(original.path(it.side).metadata()?.len()),
                it.side.name()
            ))
        };
        let sizes: Vec<String> = field.iter().map(size).collect::<Result<_>>()?;
        report.note(format!("{heading} takes {}.", sizes.join(", ")));
        field.iter_mut().try_for_each(Contestant::close)
    }

    fn race(
        &self,
        track: &Track<'_>,
        field: &mut [Contestant],
        (query, scale): (i32, f64),
        report: &mut ResultTable,
    ) -> Option<Figures> {
        let (hint, was_cut_short) = (Cell::new(None), Cell::new(false));
        let event = RaceEvent {
            pace: RoundKind::Long,
            prepare: &|_| Ok(()),
            round: &|contestant, random| {
                let is_sqlite = contestant.side == Competitor::Sqlite;
                let mut sql = (self.text)(query, scale, contestant.side, random);
                if is_sqlite
                    && !track.options.primary_keys_only
                    && let Some((keywords, hinted)) = (self.hint)(query, &sql)
                {
                    hint.set(Some(keywords));
                    sql = hinted;
                }
                match contestant
                    .timed_within(track.options.time_limit(), |engine| engine.rows(&sql))
                {
                    Err(error) if error.is::<OutOfTime>() && is_sqlite => {
                        was_cut_short.set(true);
                        Ok(Answer::Unfinished)
                    }
                    rows => rows.map(Answer::of_rows),
                }
            },
            techniques: &[],
        };
        let figures = track.race(field, None, &event).map(|results| Figures::of(&results));
        let (name, title) = (self.query_name(query), format!("{} query {query}", self.title));
        let heading = RowHeading { name: &name, title: &title, hint: hint.get() };
        match &figures {
            Ok(figures) => report.row(heading, figures),
            Err(error) => report.failure(heading, error),
        }
        if was_cut_short.get() {
            report.note(format!(
                "SQLite was interrupted in `{name}`: the true ratio is higher, and its answers were not compared."
            ));
        }
        figures.ok()
    }

    fn load(&self, contestant: &mut Contestant, scale: f64, indexes: &str) -> Result<()> {
        let is_duckdb = contestant.side == Competitor::DuckDb;
        let engine = contestant.engine()?;
        engine.batch(&if is_duckdb { for_duckdb(self.tables) } else { self.tables.to_owned() })?;
        for (table, rows) in (self.rows)(scale) {
            if is_duckdb {
                duckdb::copy(engine, table, rows)
            } else {
                insert(engine, (table, rows))
            }?;
        }
        engine.batch(if is_duckdb { "CHECKPOINT" } else { indexes })
    }
}

/// The same tables without their keys, and with DuckDB's types.
fn for_duckdb(tables: &str) -> String {
    let mut sql = tables.replace(" INTEGER PRIMARY KEY", " INTEGER").replace(" REAL", " DOUBLE");
    while let Some((before, key)) = sql.split_once("PRIMARY KEY (") {
        sql = [before, key.split_once(')').unwrap_or_default().1].concat();
    }
    sql.replace("date TEXT", "date DATE")
}

/// The fields go in as text, and the columns' affinities make numbers of them.
fn insert(engine: &dyn Engine, (table, rows): TableRows) -> Result<()> {
    let fields = |line: String| {
        line.split_terminator('|').map(|field| Datum::Text(field.to_owned())).collect::<Vec<_>>()
    };
    let mut rows = rows.map(fields).peekable();
    engine.batch("BEGIN")?;
    while let Some(first) = rows.peek() {
        let sql = format!("INSERT INTO {table} VALUES ({})", vec!["?"; first.len()].join(", "));
        let chunk: Vec<_> = rows.by_ref().take(ROWS_PER_CHUNK).collect();
        engine.repeat(&sql, &chunk, &mut RowDigest::default())?;
    }
    engine.batch("COMMIT")
}

/// The rows of one of `tpchgen`'s generators.
pub fn spelt(
    rows: impl IntoIterator<Item: ToString, IntoIter: 'static>,
) -> Box<dyn Iterator<Item = String>> {
    Box::new(rows.into_iter().map(|row| row.to_string()))
}
