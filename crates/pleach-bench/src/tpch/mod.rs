//! TPC-H: the data and the query texts of the `tpchgen` crate, with keys and foreign keys indexed, or with
//! primary keys alone.
//!
//! These are not audited TPC-H results, and cannot be compared with such.

mod hints;
mod queries;

use std::cell::Cell;
use std::fmt::Display;

use anyhow::Result;
use tpchgen::generators::{
    CustomerGenerator, LineItemGenerator, NationGenerator, OrderGenerator, PartGenerator,
    PartSuppGenerator, RegionGenerator, SupplierGenerator,
};

use crate::answer::{Answer, Datum, RowDigest};
use crate::contestant::{Competitor, Contestant};
use crate::deadline::OutOfTime;
use crate::engine::Engine;
use crate::race::{RaceEvent, RoundKind, Track};
use crate::report::{Figures, ResultTable, RowHeading};
use hints::SqliteHint;

pub const NAME: &str = "tpch";
pub const QUERIES: std::ops::RangeInclusive<i32> = 1..=22;

/// The size of the main table that goes with scale 1.
const ROWS_AT_SCALE_1: f64 = 2_000_000.0;
const ROWS_PER_CHUNK: usize = 10_000;

pub fn name(query: i32) -> String {
    format!("q{query}")
}

pub fn run(track: &Track<'_>, report: &mut ResultTable) -> Result<()> {
    let options = track.options;
    let chosen: Vec<i32> =
        QUERIES.filter(|&query| options.selects(&[NAME, &name(query)])).collect();
    if chosen.is_empty() {
        return Ok(());
    }
    let scale = options.scale.unwrap_or((options.rows as f64 / ROWS_AT_SCALE_1).clamp(0.01, 1.0));
    let (suffix, indexes) =
        if options.primary_keys_only { ("-keys", "") } else { ("", include_str!("indexes.sql")) };
    let original = track.original(&format!("tpch-{scale}{suffix}"));
    track.ensure(&original, |contestant| load(contestant, scale, indexes))?;
    let mut field = track.field_from(&original, NAME)?;
    let mut all = Vec::new();
    for query in chosen {
        // The hints mend plans that go through the indexes on foreign keys.
        let hint = SqliteHint::of(query).filter(|_| !options.primary_keys_only);
        let was_cut_short = Cell::new(false);
        let event = RaceEvent {
            pace: RoundKind::Long,
            prepare: &|_| Ok(()),
            round: &|contestant, random| {
                let mut sql = queries::text(query, scale, random);
                if let (Competitor::Sqlite, Some(hint)) = (contestant.side, hint) {
                    sql = hint.apply(&sql);
                }
                match contestant.timed_within(options.time_limit(), |engine| engine.rows(&sql)) {
                    Err(error)
                        if error.is::<OutOfTime>() && contestant.side == Competitor::Sqlite =>
                    {
                        was_cut_short.set(true);
                        Ok(Answer::Unfinished)
                    }
                    rows => rows.map(Answer::of_rows),
                }
            },
            techniques: &[],
        };
        let (name, title) = (name(query), format!("TPC-H query {query}"));
        let heading =
            RowHeading { name: &name, title: &title, hint: hint.map(SqliteHint::keywords) };
        match track.race(&mut field, None, &event) {
            Ok(results) => {
                let figures = Figures::of(&results);
                report.row(heading, &figures);
                all.push(figures);
            }
            Err(error) => report.failure(heading, &error),
        }
        if was_cut_short.get() {
            report.note(format!(
                "SQLite was interrupted in `{name}`: the true ratio is higher, and the answers were not compared."
            ));
        }
    }
    if all.len() > 1 {
        let title = format!("TPC-H at scale {scale}, geometric mean of {} queries", all.len());
        let mean = Figures::geometric_mean(all.iter());
        report.row(RowHeading { name: NAME, title: &title, hint: None }, &mean);
    }
    Ok(())
}

fn load(contestant: &mut Contestant, scale: f64, indexes: &str) -> Result<()> {
    let engine = contestant.engine()?;
    engine.batch(include_str!("tables.sql"))?;
    insert(engine, "region", RegionGenerator::new(scale, 1, 1))?;
    insert(engine, "nation", NationGenerator::new(scale, 1, 1))?;
    insert(engine, "part", PartGenerator::new(scale, 1, 1))?;
    insert(engine, "supplier", SupplierGenerator::new(scale, 1, 1))?;
    insert(engine, "partsupp", PartSuppGenerator::new(scale, 1, 1))?;
    insert(engine, "customer", CustomerGenerator::new(scale, 1, 1))?;
    insert(engine, "orders", OrderGenerator::new(scale, 1, 1))?;
    insert(engine, "lineitem", LineItemGenerator::new(scale, 1, 1))?;
    engine.batch(indexes)
}

/// A row prints as `a|b|c|`. Its fields go in as text, and the columns' affinities make numbers of them.
fn insert(engine: &dyn Engine, table: &str, rows: impl IntoIterator<Item: Display>) -> Result<()> {
    let fields = |line: String| {
        line.split_terminator('|').map(|field| Datum::Text(field.to_owned())).collect::<Vec<_>>()
    };
    let mut rows = rows.into_iter().map(|row| fields(row.to_string())).peekable();
    engine.batch("BEGIN")?;
    while let Some(first) = rows.peek() {
        let sql = format!("INSERT INTO {table} VALUES ({})", vec!["?"; first.len()].join(", "));
        engine.repeat(
            &sql,
            &rows.by_ref().take(ROWS_PER_CHUNK).collect::<Vec<_>>(),
            &mut RowDigest::default(),
        )?;
    }
    engine.batch("COMMIT")
}
