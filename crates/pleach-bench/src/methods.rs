//! The workloads of the other index methods: R*-trees on places, and hash indexes on long keys.
//!
//! SQLite has its R*Tree in a virtual table, joined to the table of places. The coordinates fit its
//! 32-bit floats exactly, so it need check nothing again. For long keys it has a plain index.

use anyhow::{Context, Result};
use fastrand::Rng;

use crate::answer::{Answer, Datum, RowDigest};
use crate::contestant::{Competitor, Contestant};
use crate::race::{RaceEvent, Results, RoundKind, Track};
use crate::report::{Figures, ResultTable, RowHeading};

/// Each table has this share of the rows of the main one, since SQLite is slow to build an R*Tree.
const ROW_SHARE: i64 = 4;

/// The side of the map. Coordinates are whole multiples of a 64th.
const MAP_SIDE: f64 = 100_000.0;

/// Half the places lie in so many towns, each with this share of the map's side.
const TOWNS: u64 = 50;
const TOWN_SIDE: f64 = 0.05;

const KEY_BYTES: usize = 200;

type LoadStep = fn(&mut Contestant, i64) -> Result<()>;
type MethodRound = fn(&mut Contestant, i64, &mut Rng) -> Result<Answer>;

pub struct MethodWorkload {
    pub name: &'static str,
    title: &'static str,
    pace: RoundKind,
    /// The name of the file that it starts from, and how that is loaded.
    data: (&'static str, LoadStep),
    round: MethodRound,
}

const PLACES: (&str, LoadStep) = ("places", load_places);
const INDEXED_PLACES: (&str, LoadStep) = ("indexed-places", |contestant, rows| {
    load_places(contestant, rows).and_then(|()| index_places(contestant))
});
const LINKS: (&str, LoadStep) = ("links", load_links);

pub const ALL: &[MethodWorkload] = &[
    MethodWorkload {
        name: "rtree",
        title: "CREATE INDEX USING rtree",
        pace: RoundKind::Fresh,
        data: PLACES,
        round: build,
    },
    MethodWorkload {
        name: "window10",
        title: "5,000 windows of about 10 places, rows fetched",
        pace: RoundKind::Warm,
        data: INDEXED_PLACES,
        round: |contestant, rows, random| windows(contestant, rows, random, (5000, 10.0)),
    },
    MethodWorkload {
        name: "window100",
        title: "1,000 windows of about 100 places, rows fetched",
        pace: RoundKind::Warm,
        data: INDEXED_PLACES,
        round: |contestant, rows, random| windows(contestant, rows, random, (1000, 100.0)),
    },
    MethodWorkload {
        name: "window5000",
        title: "40 windows of about 5,000 places, rows fetched",
        pace: RoundKind::Warm,
        data: INDEXED_PLACES,
        round: |contestant, rows, random| windows(contestant, rows, random, (40, 5000.0)),
    },
    MethodWorkload {
        name: HASH,
        title: "20,000 lookups of 200-byte keys through a hash index",
        pace: RoundKind::Warm,
        data: LINKS,
        round: look_up_links,
    },
];

const HASH: &str = "hash";

pub fn run(track: &Track<'_>, report: &mut ResultTable) -> Result<()> {
    let rows = track.options.rows / ROW_SHARE;
    for workload in ALL.iter().filter(|workload| track.options.selects(&[workload.name])) {
        let heading = RowHeading { name: workload.name, title: workload.title, hint: None };
        match race(track, workload, rows, report) {
            Ok(results) => report.row(heading, &Figures::of(&results)),
            Err(error) => report.failure(heading, &error),
        }
    }
    Ok(())
}

fn race(
    track: &Track<'_>,
    workload: &MethodWorkload,
    rows: i64,
    report: &mut ResultTable,
) -> Result<Results> {
    let (name, load) = workload.data;
    let original = track.original(&format!("{name}-{rows}"));
    track.ensure(&original, |contestant| load(contestant, rows))?;
    let event = RaceEvent {
        pace: workload.pace,
        prepare: &|_| Ok(()),
        round: &|contestant, random| (workload.round)(contestant, rows, random),
        techniques: &[],
    };
    let mut field = track.field(workload.name)?;
    let results = track.race(&mut field, Some(&original), &event)?;
    if workload.name == HASH {
        report.note(compare_sizes(&mut field[0])?);
    }
    Ok(results)
}

/// Inserts the rows that `row` makes of their numbers.
fn insert(
    contestant: &mut Contestant,
    sql: &str,
    rows: i64,
    row: fn(i64) -> Vec<Datum>,
) -> Result<()> {
    const ROWS_AT_ONCE: i64 = 10_000;
    let engine = contestant.engine()?;
    engine.batch("BEGIN")?;
    for first in (0..rows).step_by(ROWS_AT_ONCE as usize) {
        let calls: Vec<_> = (first..rows.min(first + ROWS_AT_ONCE)).map(row).collect();
        engine.repeat(sql, &calls, &mut RowDigest::default())?;
    }
    engine.batch("COMMIT")
}

fn letters(random: &mut Rng, count: usize) -> Datum {
    Datum::Text(std::iter::repeat_with(|| random.lowercase()).take(count).collect())
}

fn on_the_map(share: f64) -> Datum {
    Datum::Real((share * MAP_SIDE * 64.0).round() / 64.0)
}

/// A random spot, in shares of the map's side, and about how many times denser than the mean it is there.
fn spot(random: &mut Rng) -> ([f64; 2], f64) {
    if random.bool() {
        return ([random.f64(), random.f64()], 0.5);
    }
    let mut town = Rng::with_seed(random.u64(..TOWNS));
    let place = [(); 2].map(|()| town.f64() * (1.0 - TOWN_SIDE) + random.f64() * TOWN_SIDE);
    (place, 0.5 + 0.5 / (TOWNS as f64 * TOWN_SIDE * TOWN_SIDE))
}

fn load_places(contestant: &mut Contestant, rows: i64) -> Result<()> {
    contestant.engine()?.batch(
        "CREATE TABLE places(id INTEGER PRIMARY KEY, x REAL, y REAL, population INTEGER, name TEXT)",
    )?;
    insert(contestant, "INSERT INTO places VALUES (NULL, ?1, ?2, ?3, ?4)", rows, |number| {
        let random = &mut Rng::with_seed(TOWNS + number as u64);
        let [x, y] = spot(random).0.map(on_the_map);
        vec![x, y, Datum::Integer(random.i64(0..1_000_000)), letters(random, 24)]
    })
}

fn index_places(contestant: &mut Contestant) -> Result<()> {
    let sql = match contestant.side {
        Competitor::Pleach => "CREATE INDEX map ON places USING rtree (x, y)",
        _ => {
            "CREATE VIRTUAL TABLE map USING rtree(id, min_x, max_x, min_y, max_y);
             INSERT INTO map SELECT id, x, x, y, y FROM places"
        }
    };
    contestant.timed(|engine| engine.batch(sql))
}

/// The query for the places in a window, and so many windows with about `places` in each.
fn window_calls(
    side: Competitor,
    rows: i64,
    random: &mut Rng,
    (count, places): (usize, f64),
) -> (&'static str, Vec<Vec<Datum>>) {
    let sql = match side {
        Competitor::Pleach => {
            "SELECT id, population, name FROM places WHERE x BETWEEN ?1 AND ?2 AND y BETWEEN ?3 AND ?4"
        }
        _ => {
            "SELECT id, population, name FROM map JOIN places USING (id)
             WHERE max_x >= ?1 AND min_x <= ?2 AND max_y >= ?3 AND min_y <= ?4"
        }
    };
    let window = || {
        let (centre, density) = spot(random);
        let reach = (places / (density * rows as f64)).sqrt() / 2.0;
        centre.iter().flat_map(|middle| [middle - reach, middle + reach]).map(on_the_map).collect()
    };
    (sql, std::iter::repeat_with(window).take(count).collect())
}

fn windows(
    contestant: &mut Contestant,
    rows: i64,
    random: &mut Rng,
    size: (usize, f64),
) -> Result<Answer> {
    let (sql, calls) = window_calls(contestant.side, rows, random, size);
    contestant.timed_calls(sql, &calls)
}

fn build(contestant: &mut Contestant, rows: i64, random: &mut Rng) -> Result<Answer> {
    index_places(contestant)?;
    contestant.settle()?;
    let ((sql, calls), mut digest) =
        (window_calls(contestant.side, rows, random, (100, 100.0)), RowDigest::default());
    contestant.engine()?.repeat(sql, &calls, &mut digest)?;
    Ok(Answer::Digest(digest))
}

fn link(number: i64) -> Datum {
    letters(&mut Rng::with_seed(number as u64), KEY_BYTES)
}

fn load_links(contestant: &mut Contestant, rows: i64) -> Result<()> {
    contestant
        .engine()?
        .batch("CREATE TABLE links(id INTEGER PRIMARY KEY, url TEXT, visits INTEGER)")?;
    insert(contestant, "INSERT INTO links VALUES (NULL, ?1, ?2)", rows, |number| {
        vec![link(number), Datum::Integer(number % 1000)]
    })?;
    let method = if contestant.side == Competitor::Pleach { "USING hash" } else { "" };
    contestant.engine()?.batch(&format!("CREATE UNIQUE INDEX by_url ON links {method} (url)"))
}

fn look_up_links(contestant: &mut Contestant, rows: i64, random: &mut Rng) -> Result<Answer> {
    let calls: Vec<_> = (0..20_000).map(|_| vec![link(random.i64(0..rows))]).collect();
    contestant.timed_calls("SELECT id, visits FROM links WHERE url = ?1", &calls)
}

/// Says how Pleach's hash index compares with its plain index on the same keys.
fn compare_sizes(pleach: &mut Contestant) -> Result<String> {
    let engine = pleach.engine()?;
    engine.batch("CREATE INDEX plain ON links(url)")?;
    let pages = |index: &str| -> Result<f64> {
        let rows = engine.rows(&format!("SELECT total(pages) FROM pleach_regions('{index}')"))?;
        let total = rows
            .concat()
            .into_iter()
            .find_map(|it| if let Datum::Real(it) = it { Some(it) } else { None });
        total.context("an index has no size")
    };
    let (hashed, plain) = (pages("by_url")?, pages("plain")?);
    Ok(format!(
        "On {KEY_BYTES}-byte keys, a hash index has {:.3} times the pages of a plain one.",
        hashed / plain
    ))
}
