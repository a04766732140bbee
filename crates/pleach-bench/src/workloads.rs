//! The workloads on the main table.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use fastrand::Rng;

use crate::answer::{Answer, Datum, RowDigest};
use crate::c_library::Functions;
use crate::contestant::{Competitor, Contestant};
use crate::latency;
use crate::race::{Original, RaceEvent, Results, RoundKind, Track};
use crate::report::{Figures, ResultTable, RowHeading};
use crate::table::{self, Dataset, FEW_VALUES, MANY_VALUES};

/// About 20 MB of rows, which stay in a cache of 64 MiB.
pub const HOT_KEYS: i64 = 200_000;
pub const LOOKUP: &str = "SELECT a, e, name FROM t WHERE id = ";
const NAME_SCAN: &str = "SELECT count(*), sum(length(name)) FROM t WHERE name >= ?1 AND name < ?2";
const SCANS_BEFORE_COLD: usize = 300;
/// After so many scans of the whole table, Pleach has turned it into columns.
const SCANS_BEFORE_COLUMNS: usize = 60;
/// To spare a sort, SQLite would fetch every row through the index on the grouping column.
const GROUP_HINT: &str = "NOT INDEXED";

type Round = fn(&mut Contestant, Dataset, &mut Rng) -> Result<Answer>;

pub struct Workload {
    pub name: &'static str,
    title: &'static str,
    hint: Option<&'static str>,
    pace: RoundKind,
    is_through_c: bool,
    techniques: &'static [&'static str],
    prepare: fn(&mut Contestant, Dataset) -> Result<()>,
    round: Round,
}

const fn workload(name: &'static str, title: &'static str, round: Round) -> Workload {
    Workload {
        name,
        title,
        hint: None,
        pace: RoundKind::Warm,
        is_through_c: false,
        techniques: &[],
        prepare: |_, _| Ok(()),
        round,
    }
}

impl Workload {
    const fn showing(self, techniques: &'static [&'static str]) -> Self {
        Self { techniques, ..self }
    }

    const fn hinted(self, hint: &'static str) -> Self {
        Self { hint: Some(hint), ..self }
    }

    const fn at(self, pace: RoundKind) -> Self {
        Self { pace, ..self }
    }

    const fn through_c(self) -> Self {
        Self { is_through_c: true, ..self }
    }

    const fn after(self, prepare: fn(&mut Contestant, Dataset) -> Result<()>) -> Self {
        Self { prepare, ..self }
    }
}

const LOAD: &str = "load";
const C_LOAD: &str = "c-load";

pub const ALL: &[Workload] = &[
    workload(LOAD, "Load by single-row INSERTs, indexes in place", load)
        .at(RoundKind::Fresh)
        .showing(&["deferred_index_changes", "index_by_index"]),
    workload("hot", "100,000 point lookups, keys that fit the cache", hot_lookups)
        .after(warm_hot_keys),
    workload("point", "100,000 point lookups over the whole table", lookups),
    workload("ten", "10,000 times about ten rows through an index", ten_rows),
    workload("text", "30,000 point lookups as fresh SQL text", fresh_text).after(warm_hot_keys),
    workload("covering", "20 sums over 2.5% of a covering index", covering_sum)
        .showing(&["covering_scan"]),
    workload("and", "10 times two equalities of 2% each", two_equalities)
        .showing(&["index_intersection"]),
    workload("or", "5 times two ranges of 1% each joined by OR", two_ranges)
        .showing(&["index_union"]),
    workload("join", "Join unordered references to a fifth of the rows", join)
        .after(make_references)
        .showing(&["sorted_index_join"]),
    workload("group", "Filter and group the whole table, after 60 such", group)
        .after(group_often)
        .hinted(GROUP_HINT),
    workload("top", "ORDER BY an unindexed column, LIMIT 100, after 60 such", top)
        .after(|contestant, table| scan_often(contestant, table, top))
        .showing(&["top_n"]),
    workload("cold", "5 scans of 2% of the text index, caches emptied", cold_scans)
        .after(scan_names_often)
        .showing(&["adaptive"]),
    workload("commit", "2,000 single-row commits, synchronous = FULL", durable_commits)
        .at(RoundKind::Long),
    workload("touch", "20,000 single-row UPDATEs of an indexed column", single_updates)
        .at(RoundKind::Long),
    workload("touch-tail", "The 99.9th percentile of those UPDATEs", latency::updates)
        .at(RoundKind::Long),
    workload("insert-tail", "The 99.9th percentile of 20,000 single-row INSERTs", latency::inserts)
        .at(RoundKind::Long),
    workload(
        "written",
        "20,000 short ranges of an index, each after an UPDATE of it",
        latency::reads_between_writes,
    )
    .at(RoundKind::Long)
    .showing(&["adaptive"]),
    workload("update", "UPDATE three indexed columns in 20% of the rows", bulk_update)
        .at(RoundKind::Fresh)
        .showing(&["index_by_index"]),
    workload("delete", "DELETE 20% of the rows", bulk_delete)
        .at(RoundKind::Fresh)
        .showing(&["index_by_index"]),
    workload("index", "CREATE INDEX", create_index).at(RoundKind::Fresh),
    workload(C_LOAD, "Through C: load by single-row INSERTs", load)
        .at(RoundKind::Fresh)
        .through_c(),
    workload("c-hot", "Through C: 100,000 point lookups that fit the cache", hot_lookups)
        .after(warm_hot_keys)
        .through_c(),
    workload("c-point", "Through C: 100,000 point lookups over the whole table", lookups)
        .through_c(),
];

pub fn run(track: &Track<'_>, report: &mut ResultTable) -> Result<()> {
    let table = Dataset { rows: track.options.rows };
    let original = track.original(&format!("table-{}", table.rows));
    for workload in ALL.iter().filter(|workload| track.options.selects(&[workload.name])) {
        if workload.is_through_c && track.options.only.is_empty() && !c_library()?.exists() {
            eprintln!("{} is left out: build pleach-capi first", workload.name);
            continue;
        }
        if ![LOAD, C_LOAD].contains(&workload.name) {
            track.ensure_for(workload.name, &original, |contestant| table.load(contestant))?;
        }
        let heading =
            RowHeading { name: workload.name, title: workload.title, hint: workload.hint };
        match race(track, workload, table, &original) {
            Ok(results) => {
                report.row(heading, &Figures::of(&results));
                if workload.name == LOAD {
                    report.file_sizes(&results);
                }
            }
            Err(error) => report.failure(heading, &error),
        }
    }
    Ok(())
}

fn race(
    track: &Track<'_>,
    workload: &Workload,
    table: Dataset,
    original: &Original,
) -> Result<Results> {
    let event = RaceEvent {
        pace: workload.pace,
        prepare: &|contestant| (workload.prepare)(contestant, table),
        round: &|contestant, random| (workload.round)(contestant, table, random),
        techniques: workload.techniques,
    };
    let mut field = track.field(workload.name)?;
    for contestant in field.iter_mut().filter(|_| workload.is_through_c) {
        contestant.c_functions = Some(match contestant.side {
            Competitor::Pleach => Functions::load(&c_library()?)?,
            _ => Functions::SQLITE,
        });
    }
    if workload.name != LOAD {
        return track.race(&mut field, (workload.name != C_LOAD).then_some(original), &event);
    }
    // What the race has loaded serves the other workloads.
    let results = track.race(&mut field, None, &event)?;
    field.iter_mut().try_for_each(|contestant| original.take_from(contestant))?;
    Ok(results)
}

/// Cargo builds it beside this program.
fn c_library() -> Result<PathBuf> {
    let name = libloading::library_filename("pleach_sqlite3");
    let path = std::env::current_exe()?.with_file_name(name);
    ensure!(
        path.exists(),
        "{} is missing: build it with `cargo build --release -p pleach-capi`",
        path.display()
    );
    Ok(path)
}

pub fn calls<const N: usize>(
    count: usize,
    mut parameters: impl FnMut() -> [i64; N],
) -> Vec<Vec<Datum>> {
    (0..count).map(|_| parameters().map(Datum::Integer).to_vec()).collect()
}

/// The ends of a random range that covers `share` of the integers below `bound`.
pub fn range(random: &mut Rng, bound: i64, share: f64) -> [i64; 2] {
    let width = ((bound as f64 * share) as i64).max(1);
    let low = random.i64(0..=bound - width);
    [low, low + width - 1]
}

/// Each round loads the same rows, so that a kept file matches one that a later run loads for the other side.
fn load(contestant: &mut Contestant, table: Dataset, _: &mut Rng) -> Result<Answer> {
    table.load(contestant)?;
    table::contents(contestant)
}

fn warm_hot_keys(contestant: &mut Contestant, table: Dataset) -> Result<()> {
    hot_lookups(contestant, table, &mut Rng::with_seed(u64::MAX)).map(drop)
}

fn hot_lookups(contestant: &mut Contestant, table: Dataset, random: &mut Rng) -> Result<Answer> {
    lookups(contestant, Dataset { rows: table.rows.min(HOT_KEYS) }, random)
}

fn lookups(contestant: &mut Contestant, table: Dataset, random: &mut Rng) -> Result<Answer> {
    contestant.timed_calls(&format!("{LOOKUP}?1"), &calls(100_000, || [random.i64(1..=table.rows)]))
}

fn ten_rows(contestant: &mut Contestant, table: Dataset, random: &mut Rng) -> Result<Answer> {
    contestant.timed_calls(
        "SELECT id, e, name FROM t WHERE c = ?1",
        &calls(10_000, || [random.i64(0..table.values_of_c())]),
    )
}

fn fresh_text(contestant: &mut Contestant, table: Dataset, random: &mut Rng) -> Result<Answer> {
    let texts: Vec<String> = (0..30_000)
        .map(|_| format!("{LOOKUP}{}", random.i64(1..=table.rows.min(HOT_KEYS))))
        .collect();
    let mut digest = RowDigest::default();
    contestant.timed(|engine| {
        texts.iter().try_for_each(|sql| engine.repeat(sql, &[Vec::new()], &mut digest))
    })?;
    Ok(Answer::Digest(digest))
}

fn covering_sum(contestant: &mut Contestant, _: Dataset, random: &mut Rng) -> Result<Answer> {
    contestant.timed_calls(
        "SELECT sum(c) FROM t WHERE d BETWEEN ?1 AND ?2",
        &calls(20, || range(random, MANY_VALUES, 0.025)),
    )
}

fn two_equalities(contestant: &mut Contestant, _: Dataset, random: &mut Rng) -> Result<Answer> {
    let calls = calls(10, || [random.i64(0..FEW_VALUES), random.i64(0..FEW_VALUES)]);
    contestant.timed_calls("SELECT id, e, name FROM t WHERE a = ?1 AND b = ?2", &calls)
}

fn two_ranges(contestant: &mut Contestant, table: Dataset, random: &mut Rng) -> Result<Answer> {
    let calls = calls(5, || {
        let ([c_low, c_high], [d_low, d_high]) =
            (range(random, table.values_of_c(), 0.01), range(random, MANY_VALUES, 0.01));
        [c_low, c_high, d_low, d_high]
    });
    contestant.timed_calls(
        "SELECT id, e, name FROM t WHERE c BETWEEN ?1 AND ?2 OR d BETWEEN ?3 AND ?4",
        &calls,
    )
}

fn make_references(contestant: &mut Contestant, table: Dataset) -> Result<()> {
    let mut random = Rng::with_seed(u64::MAX);
    let engine = contestant.engine()?;
    engine.batch("CREATE TABLE refs(id INTEGER PRIMARY KEY, target INTEGER); BEGIN")?;
    for _ in 0..table.rows / 5 {
        engine.repeat(
            "INSERT INTO refs(target) VALUES (?1)",
            &calls(1, || [random.i64(1..=table.rows)]),
            &mut RowDigest::default(),
        )?;
    }
    engine.batch("COMMIT")?;
    contestant.analyze("refs")?;
    contestant.close()
}

fn join(contestant: &mut Contestant, _: Dataset, random: &mut Rng) -> Result<Answer> {
    let sql = "SELECT count(*), sum(t.e + ?1), max(t.name) FROM refs JOIN t ON t.id = refs.target";
    contestant.timed_calls(sql, &calls(1, || [random.i64(0..MANY_VALUES)]))
}

/// The other engines learn nothing from a scan, and are spared these.
fn scan_often(contestant: &mut Contestant, table: Dataset, scan: Round) -> Result<()> {
    let mut random = Rng::with_seed(u64::MAX);
    let learns = matches!(contestant.side, Competitor::Pleach | Competitor::Rows);
    let scans = if learns { SCANS_BEFORE_COLUMNS } else { 0 };
    (0..scans).try_for_each(|_| scan(contestant, table, &mut random).map(drop))
}

pub fn group_often(contestant: &mut Contestant, table: Dataset) -> Result<()> {
    scan_often(contestant, table, group)
}

fn group(contestant: &mut Contestant, _: Dataset, random: &mut Rng) -> Result<Answer> {
    let hint = if contestant.side == Competitor::Sqlite { GROUP_HINT } else { "" };
    let sql = format!(
        "SELECT a, count(*), sum(d), max(c) FROM t {hint} WHERE e BETWEEN ?1 AND ?2 GROUP BY a"
    );
    contestant.timed_calls(&sql, &calls(1, || range(random, MANY_VALUES, 0.5)))
}

fn top(contestant: &mut Contestant, _: Dataset, random: &mut Rng) -> Result<Answer> {
    let sql = "SELECT id, e, name FROM t WHERE e >= ?1 ORDER BY e, id LIMIT 100";
    contestant.timed_calls(sql, &calls(1, || [random.i64(0..MANY_VALUES / 100)]))
}

/// The ends of a range that holds 2% of the names.
fn name_range(random: &mut Rng) -> Vec<Datum> {
    let letter = |number: i64| char::from(b'a' + (number % 26) as u8);
    let prefix = |number: i64| {
        Datum::Text([number / (26 * 26), number / 26, number].map(letter).iter().collect())
    };
    range(random, 26 * 26 * 26, 0.02).map(prefix).to_vec()
}

fn scan_names_often(contestant: &mut Contestant, _: Dataset) -> Result<()> {
    let mut random = Rng::with_seed(u64::MAX);
    let calls: Vec<_> = (0..SCANS_BEFORE_COLD).map(|_| name_range(&mut random)).collect();
    contestant.timed_calls(NAME_SCAN, &calls).map(drop)
}

fn cold_scans(contestant: &mut Contestant, _: Dataset, random: &mut Rng) -> Result<Answer> {
    let mut digest = RowDigest::default();
    for _ in 0..5 {
        let call = [name_range(random)];
        contestant.chill()?;
        contestant.timed(|engine| engine.repeat(NAME_SCAN, &call, &mut digest))?;
    }
    Ok(Answer::Digest(digest))
}

/// Times a change together with the work that it defers.
fn change(contestant: &mut Contestant, sql: &str, calls: &[Vec<Datum>]) -> Result<Answer> {
    contestant.timed_calls(sql, calls)?;
    contestant.settle()?;
    table::contents(contestant)
}

fn durable_commits(
    contestant: &mut Contestant,
    table: Dataset,
    random: &mut Rng,
) -> Result<Answer> {
    let mut rows: Vec<_> = (0..2000).map(|_| table.row(0, random)).collect();
    rows.iter_mut().for_each(|row| row[0] = Datum::Null);
    contestant.engine()?.batch("PRAGMA synchronous = FULL")?;
    change(contestant, table::INSERT, &rows)
}

fn single_updates(contestant: &mut Contestant, table: Dataset, random: &mut Rng) -> Result<Answer> {
    let calls = calls(20_000, || [random.i64(0..MANY_VALUES), random.i64(1..=table.rows)]);
    change(contestant, "UPDATE t SET d = ?1 WHERE id = ?2", &calls)
}

fn bulk_update(contestant: &mut Contestant, _: Dataset, random: &mut Rng) -> Result<Answer> {
    let sql = format!(
        "UPDATE t SET a = (a + 1) % {FEW_VALUES}, b = (b + 7) % {FEW_VALUES}, d = (d + e) % {MANY_VALUES} WHERE e BETWEEN ?1 AND ?2"
    );
    change(contestant, &sql, &calls(1, || range(random, MANY_VALUES, 0.2)))
}

fn bulk_delete(contestant: &mut Contestant, _: Dataset, random: &mut Rng) -> Result<Answer> {
    change(
        contestant,
        "DELETE FROM t WHERE e BETWEEN ?1 AND ?2",
        &calls(1, || range(random, MANY_VALUES, 0.2)),
    )
}

fn create_index(contestant: &mut Contestant, _: Dataset, random: &mut Rng) -> Result<Answer> {
    contestant.timed(|engine| engine.batch("CREATE INDEX t_e ON t(e)"))?;
    contestant.settle()?;
    let [low, high] = range(random, MANY_VALUES, 0.1);
    contestant
        .engine()?
        .rows(&format!("SELECT count(*), sum(id) FROM t WHERE e BETWEEN {low} AND {high}"))
        .map(Answer::of_rows)
}
