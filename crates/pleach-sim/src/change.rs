//! The statements that write: each as SQL, and as what it does to the model.

use std::ops::RangeInclusive;
use std::rc::Rc;

use fastrand::Rng;

use crate::model::{DbModel, IDS, KEYS, ModelRow, TABLES};
use crate::search::SearchChange;

/// Notes hold numbers of up to nine digits, so none is narrower than this.
const NARROWEST: i64 = 10;

/// The id as an integer, a text or a blob.
const ODD: &str = ", CASE value % 5 WHEN 0 THEN CAST(value AS TEXT) WHEN 1 THEN CAST(value AS BLOB) ELSE value END";

/// Each can find the rows with some `k`. The notes make the last one large, with long values.
const INDEXES: [&str; 5] = [
    "(k)",
    "(k)",
    "USING hash (k)",
    "USING rtree (k, id)",
    "USING rtree_box (k, id) INCLUDE (note)",
];

#[derive(Clone)]
pub enum Mutation {
    CreateTable(usize),
    DropTable(usize),
    AddColumn(usize),
    /// With one of the [`INDEXES`].
    CreateIndex(usize, &'static str),
    CreateIndexConcurrently(usize, &'static str),
    DropIndex(usize),
    Reindex(usize),
    Insert(RowBatch),
    Update(RowBatch),
    /// Leaves the notes as they are, so that long ones pass from the old records to the new.
    UpdateKeys(RowBatch),
    /// Spares one id in `sparing`, or none if that is zero.
    Delete {
        rows: RowBatch,
        sparing: i64,
    },
    Clear(usize),
    SetVersion(i64),
    Search(SearchChange),
}

/// Some rows, and the note that they are to get. The stamp tells one statement's from another's.
#[derive(Clone)]
pub struct RowBatch {
    table: usize,
    ids: RangeInclusive<i64>,
    width: i64,
    stamp: i64,
    /// Whether an insert gives the column `odd`.
    has_odd: bool,
}

impl RowBatch {
    /// Mostly a few rows, which are logged; or long values; or enough to outgrow a small cache.
    fn random(random: &mut Rng, table: usize) -> Self {
        let (count, width) = match random.u8(..10) {
            0 => (random.i64(0..4), random.i64(3000..40_000)),
            1 | 2 => (random.i64(300..900), random.i64(NARROWEST..300)),
            _ => (random.i64(0..30), random.i64(NARROWEST..120)),
        };
        let first = random.i64(0..IDS - count);
        let (ids, stamp) = (first..=first + count, random.i64(0..1_000_000));
        Self { table, ids, width, stamp, has_odd: false }
    }

    fn note(&self, id: &str) -> String {
        format!("printf('%0{}d', {id} + {})", self.width, self.stamp)
    }

    fn filter(&self) -> String {
        format!("id BETWEEN {} AND {}", self.ids.start(), self.ids.end())
    }

    fn row(&self, id: i64, key: i64) -> ModelRow {
        let Self { width, stamp, has_odd, .. } = *self;
        ModelRow { key: (key + stamp) % KEYS, width, number: id + stamp, has_odd }
    }
}

impl Mutation {
    /// A change that is valid in `model`.
    pub fn random(random: &mut Rng, model: &DbModel) -> Self {
        if model.search.is_some() && random.u8(..4) > 0 {
            return Self::Search(SearchChange::random(random));
        }
        let table = random.usize(..TABLES);
        let Some(contents) = &model.tables[table] else { return Self::CreateTable(table) };
        let rows = RowBatch::random(random, table);
        match random.u8(..50) {
            0 => Self::DropTable(table),
            1 => Self::Clear(table),
            2 | 3 => Self::SetVersion(rows.stamp),
            4..=7 if !contents.is_indexed => {
                Self::CreateIndex(table, INDEXES[random.usize(..INDEXES.len())])
            }
            4 => Self::DropIndex(table),
            5 => Self::Reindex(table),
            6..=11 => Self::Update(rows),
            12..=15 => Self::UpdateKeys(rows),
            16..=22 => Self::Delete { rows, sparing: random.i64(0..5) },
            23 | 24 if !contents.is_widened => Self::AddColumn(table),
            _ => Self::Insert(RowBatch { has_odd: contents.is_widened && random.bool(), ..rows }),
        }
    }

    /// A change to some rows of `table`.
    pub fn of_rows(random: &mut Rng, table: usize) -> Self {
        let rows = RowBatch::random(random, table);
        match random.u8(..5) {
            0 if rows.stamp % 2 == 0 => Self::UpdateKeys(rows),
            0 => Self::Update(rows),
            1 => Self::Delete { rows, sparing: random.i64(0..5) },
            _ => Self::Insert(rows),
        }
    }

    pub fn concurrent_index(random: &mut Rng, table: usize) -> Self {
        Self::CreateIndexConcurrently(table, INDEXES[random.usize(..INDEXES.len())])
    }

    pub fn sql(&self) -> String {
        match self {
            Self::CreateTable(table) => {
                format!("CREATE TABLE t{table} (id INTEGER PRIMARY KEY, k INT, note TEXT)")
            }
            Self::DropTable(table) => format!("DROP TABLE t{table}"),
            Self::AddColumn(table) => format!("ALTER TABLE t{table} ADD COLUMN odd DEFAULT 0.5"),
            Self::CreateIndex(table, key) => format!("CREATE INDEX i{table} ON t{table} {key}"),
            Self::CreateIndexConcurrently(table, key) => {
                format!("CREATE INDEX CONCURRENTLY i{table} ON t{table} {key}")
            }
            Self::DropIndex(table) => format!("DROP INDEX i{table}"),
            Self::Reindex(table) => format!("REINDEX i{table}"),
            Self::Insert(rows @ RowBatch { table, ids, stamp, has_odd, .. }) => {
                let (column, odd) = if *has_odd { (", odd", ODD) } else { ("", "") };
                format!(
                    "INSERT OR REPLACE INTO t{table} (id, k, note{column}) \
                     SELECT value, (value + {stamp}) % {KEYS}, {}{odd} FROM generate_series({}, {})",
                    rows.note("value"),
                    ids.start(),
                    ids.end()
                )
            }
            Self::Update(rows @ RowBatch { table, stamp, .. }) => format!(
                "UPDATE t{table} SET k = (k + {stamp}) % {KEYS}, note = {} WHERE {}",
                rows.note("id"),
                rows.filter()
            ),
            Self::UpdateKeys(rows @ RowBatch { table, stamp, .. }) => {
                format!("UPDATE t{table} SET k = (k + {stamp}) % {KEYS} WHERE {}", rows.filter())
            }
            Self::Delete { rows, sparing: 0 } => {
                format!("DELETE FROM t{} WHERE {}", rows.table, rows.filter())
            }
            Self::Delete { rows, sparing } => {
                format!("DELETE FROM t{} WHERE {} AND id % {sparing}", rows.table, rows.filter())
            }
            Self::Clear(table) => format!("DELETE FROM t{table}"),
            Self::SetVersion(version) => format!("PRAGMA user_version = {version}"),
            Self::Search(change) => change.sql(),
        }
    }

    /// What `model` is after this change.
    pub fn applied_to(&self, model: &DbModel) -> DbModel {
        let mut model = model.clone();
        match self {
            Self::CreateTable(table) => model.tables[*table] = Some(Rc::default()),
            Self::DropTable(table) => model.tables[*table] = None,
            Self::CreateIndex(table, _) | Self::CreateIndexConcurrently(table, _) => {
                model.table_mut(*table).is_indexed = true
            }
            Self::AddColumn(table) => model.table_mut(*table).is_widened = true,
            Self::DropIndex(table) => model.table_mut(*table).is_indexed = false,
            Self::Reindex(_) => {}
            Self::Insert(rows) => {
                let new = rows.ids.clone().map(|id| (id, rows.row(id, id)));
                model.table_mut(rows.table).rows.extend(new);
            }
            Self::Update(rows) => {
                let old = model.table_mut(rows.table).rows.range_mut(rows.ids.clone());
                old.for_each(|(&id, row)| {
                    *row = ModelRow { has_odd: row.has_odd, ..rows.row(id, row.key) }
                });
            }
            Self::UpdateKeys(rows) => {
                let old = model.table_mut(rows.table).rows.range_mut(rows.ids.clone());
                old.for_each(|(&id, row)| row.key = rows.row(id, row.key).key);
            }
            Self::Delete { rows, sparing } => {
                let stays =
                    |id: &i64| !rows.ids.contains(id) || id.checked_rem(*sparing) == Some(0);
                model.table_mut(rows.table).rows.retain(|id, _| stays(id));
            }
            Self::Clear(table) => model.table_mut(*table).rows.clear(),
            Self::SetVersion(version) => model.user_version = *version,
            Self::Search(change) => {
                change.apply(Rc::make_mut(model.search.get_or_insert_default()))
            }
        }
        model
    }
}
