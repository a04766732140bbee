//! What columns cost transactions: short statements on a table that has reason to have columns.
//!
//! Pleach also races itself under `PRAGMA layout = ROWS`. A *scanned* table is the main table, which
//! has been scanned until it has columns, and is scanned again between the statements. Only those
//! statements are timed. An *imported* table has the same rows and no secondary index, and each round
//! starts on it as the import left it. A *packed* table is an imported one that compresses well.

use anyhow::Result;
use fastrand::Rng;

use crate::answer::{Answer, Datum, RowDigest};
use crate::contestant::{Competitor, Contestant};
use crate::race::{RaceEvent, RoundKind, Track};
use crate::report::{Figures, ResultTable, RowHeading};
use crate::table::{self, Dataset, MANY_VALUES, Notes};
use crate::workloads::{HOT_KEYS, calls, group_often};

/// Each is the start of the names of its workloads.
pub const TABLES: [&str; 3] = ["scanned", "imported", "packed"];

/// A round on the scanned table has so many scans, evenly spread.
const SCANS: usize = 4;
const SCAN: &str = "SELECT a, count(*), sum(d), max(c) FROM t NOT INDEXED WHERE e > 0 GROUP BY a";
const TOTALS: &str = "SELECT count(*), sum(a), sum(d), sum(length(note)) FROM t";

pub struct Workload {
    pub name: &'static str,
    title: &'static str,
    work: &'static Work,
}

/// One statement, and the parameters of its calls in a round.
struct Work {
    sql: &'static str,
    calls: fn(Dataset, &mut Rng) -> Vec<Vec<Datum>>,
    writes: bool,
}

const POINT: Work = Work {
    sql: "SELECT a, e, name FROM t WHERE id = ?1",
    calls: |table, random| calls(100_000, || [random.i64(1..=table.rows)]),
    writes: false,
};
const HOT: Work = Work {
    calls: |table, random| calls(100_000, || [random.i64(1..=table.rows.min(HOT_KEYS))]),
    ..POINT
};
const WHOLE_ROW: Work = Work { sql: "SELECT * FROM t WHERE id = ?1", ..POINT };
const RANGE: Work = Work {
    sql: "SELECT id, e, name FROM t WHERE id >= ?1 ORDER BY id LIMIT 20",
    calls: |table, random| calls(50_000, || [random.i64(1..=table.rows)]),
    writes: false,
};
const TEN: Work = Work {
    sql: "SELECT id, e, name FROM t WHERE c = ?1",
    calls: |table, random| calls(10_000, || [random.i64(0..table.values_of_c())]),
    writes: false,
};
const TOUCH: Work = Work {
    sql: "UPDATE t SET d = ?1 WHERE id = ?2",
    calls: |table, random| {
        calls(20_000, || [random.i64(0..MANY_VALUES), random.i64(1..=table.rows)])
    },
    writes: true,
};
const INSERT: Work = Work { sql: table::INSERT, calls: new_rows, writes: true };

const fn workload(name: &'static str, title: &'static str, work: &'static Work) -> Workload {
    Workload { name, title, work }
}

pub const ALL: &[Workload] = &[
    workload("scanned-hot", "Between scans: 100,000 point lookups, keys that fit the cache", &HOT),
    workload("scanned-point", "Between scans: 100,000 point lookups", &POINT),
    workload("scanned-row", "Between scans: 100,000 lookups of whole rows", &WHOLE_ROW),
    workload("scanned-range", "Between scans: 50,000 ranges of 20 rows", &RANGE),
    workload("scanned-ten", "Between scans: 10,000 times about ten rows through an index", &TEN),
    workload("scanned-touch", "Between scans: 20,000 single-row UPDATEs", &TOUCH),
    workload("scanned-insert", "Between scans: 20,000 single-row INSERTs", &INSERT),
    workload("imported-hot", "Just imported: 100,000 point lookups, keys that fit the cache", &HOT),
    workload("imported-point", "Just imported: 100,000 point lookups", &POINT),
    workload("imported-row", "Just imported: 100,000 lookups of whole rows", &WHOLE_ROW),
    workload("imported-range", "Just imported: 50,000 ranges of 20 rows", &RANGE),
    workload("imported-touch", "Just imported: 20,000 single-row UPDATEs", &TOUCH),
    workload("imported-insert", "Just imported: 20,000 single-row INSERTs", &INSERT),
    workload(
        "packed-hot",
        "Imported as columns: 100,000 point lookups, keys that fit the cache",
        &HOT,
    ),
    workload("packed-point", "Imported as columns: 100,000 point lookups", &POINT),
    workload("packed-row", "Imported as columns: 100,000 lookups of whole rows", &WHOLE_ROW),
    workload("packed-touch", "Imported as columns: 20,000 single-row UPDATEs", &TOUCH),
];

fn new_rows(table: Dataset, random: &mut Rng) -> Vec<Vec<Datum>> {
    let mut rows: Vec<_> = (0..20_000).map(|_| table.row(0, random)).collect();
    rows.iter_mut().for_each(|row| row[0] = Datum::Null);
    rows
}

pub fn run(track: &Track<'_>, report: &mut ResultTable) -> Result<()> {
    let table = Dataset { rows: track.options.rows };
    for Workload { name, title, work } in ALL {
        let kind = name.split('-').next().unwrap_or_default();
        if !track.options.selects(&[name, kind]) {
            continue;
        }
        let is_scanned = kind == "scanned";
        let stem = if is_scanned { "table" } else { kind };
        let original = track.original(&format!("{stem}-{}", table.rows));
        track.ensure_for(name, &original, |contestant| match kind {
            "scanned" => table.load(contestant),
            "imported" => table.import(contestant, Notes::Random),
            _ => table.import(contestant, Notes::Few),
        })?;
        let event = RaceEvent {
            pace: if is_scanned { RoundKind::Warm } else { RoundKind::Fresh },
            prepare: &|contestant| if is_scanned { group_often(contestant, table) } else { Ok(()) },
            round: &|contestant, random| {
                work.round(contestant, &(work.calls)(table, random), is_scanned)
            },
            techniques: &[],
        };
        let heading = RowHeading { name, title, hint: None };
        match track.race(&mut track.field(name)?, Some(&original), &event) {
            Ok(results) => report.row(heading, &Figures::of(&results)),
            Err(error) => report.failure(heading, &error),
        }
    }
    Ok(())
}

impl Work {
    fn round(
        &self,
        contestant: &mut Contestant,
        calls: &[Vec<Datum>],
        scans: bool,
    ) -> Result<Answer> {
        let mut digest = RowDigest::default();
        for part in calls.chunks(calls.len().div_ceil(SCANS)) {
            // SQLite learns nothing from a scan, and is spared it.
            if scans && contestant.side != Competitor::Sqlite {
                contestant.engine()?.rows(SCAN)?;
            }
            contestant.timed(|engine| engine.repeat(self.sql, part, &mut digest))?;
        }
        if self.writes {
            contestant.settle()?;
            contestant.engine()?.repeat(TOTALS, &[Vec::new()], &mut digest)?;
        }
        Ok(Answer::Digest(digest))
    }
}
