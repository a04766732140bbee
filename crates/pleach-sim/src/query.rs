//! The statements that read: each as SQL, and as the model's answer.
//!
//! An answer is a flat list of integers, in which a note stands as its width and its number.

use std::ops::RangeInclusive;

use fastrand::Rng;
use pleach::Connection;
use pleach::types::ValueRef;

use crate::model::{DbModel, IDS, KEYS, ModelRow, SimTable, TABLES};
use crate::search::SearchQuery;

/// Stands for a value that the model never holds.
const STRANGE: i64 = -1;
/// These stand for the default of `odd`, and come before the number in a blob.
const DEFAULT: i64 = -2;
const BLOB: i64 = -3;

#[derive(Clone)]
pub enum SimQuery {
    Schema,
    Version,
    /// Whether there is a full-text table.
    HasSearch,
    Search(SearchQuery),
    /// The numbers of the snapshots.
    Snapshots,
    /// Another query, as of the snapshot with this number.
    Past(i64, Box<SimQuery>),
    /// The rows that have changed since a snapshot, in which the table has the same columns or is missing.
    Changes {
        table: usize,
        snapshot: i64,
    },
    ById {
        table: usize,
        ids: RangeInclusive<i64>,
    },
    /// Reads the index, if there is one.
    ByKey {
        table: usize,
        key: i64,
    },
    /// The ids from one on whose `k` is in a range, which is a window of an R*-tree.
    InWindow {
        table: usize,
        keys: RangeInclusive<i64>,
        first: i64,
    },
    /// The rows by `k`, descending, through a sort.
    Sorted {
        table: usize,
    },
    /// The ids that directly follow another, through a hash join.
    Joined {
        table: usize,
    },
}

impl SimQuery {
    pub fn whole(table: usize) -> Self {
        Self::ById { table, ids: 0..=IDS }
    }

    /// A query that is valid in `model`.
    pub fn random(random: &mut Rng, model: &DbModel) -> Self {
        if model.search.is_some() && random.u8(..4) > 0 {
            return Self::Search(SearchQuery::random(random));
        }
        let Some(table) = model.any_table(random) else { return Self::Schema };
        let first = random.i64(0..IDS);
        match random.u8(..14) {
            0..3 => Self::ByKey { table, key: random.i64(0..KEYS) },
            3..6 => Self::ById { table, ids: first..=first + 3 },
            6..8 => Self::ById { table, ids: first..=first + IDS / 4 },
            8 => Self::Sorted { table },
            9 => Self::Joined { table },
            10 | 11 => {
                let key = random.i64(0..KEYS);
                Self::InWindow { table, keys: key..=key + KEYS / 10, first }
            }
            _ => Self::whole(table),
        }
    }

    pub fn sql(&self) -> String {
        match self {
            Self::Schema => {
                "SELECT substr(name, 2) + 0, type = 'index', sql GLOB '*odd*' FROM sqlite_schema \
                 WHERE tbl_name GLOB 't*' ORDER BY 1, 2"
                    .into()
            }
            Self::Version => "PRAGMA user_version".into(),
            Self::HasSearch => "SELECT count(*) FROM sqlite_schema WHERE name = 'f'".into(),
            Self::Search(query) => query.sql(),
            Self::Snapshots => {
                "SELECT substr(name, 2) + 0 FROM pleach_snapshots WHERE NOT automatic ORDER BY 1"
                    .into()
            }
            Self::Past(snapshot, query) => {
                let (sql, mut is_table) = (query.sql(), false);
                let words = sql.split(' ').map(|word| {
                    match std::mem::replace(&mut is_table, matches!(word, "FROM" | "JOIN")) {
                        true => format!("{word} FOR SYSTEM_TIME AS OF 's{snapshot}'"),
                        false => word.to_owned(),
                    }
                });
                words.collect::<Vec<_>>().join(" ")
            }
            Self::Changes { table, snapshot } => format!(
                "SELECT rowid, coalesce(old_k, -1), coalesce(new_k, -1) FROM pleach_changes(t{table}, 's{snapshot}')"
            ),
            Self::ById { table, ids } => {
                let (first, last) = (ids.start(), ids.end());
                format!("SELECT * FROM t{table} WHERE id BETWEEN {first} AND {last} ORDER BY id")
            }
            Self::ByKey { table, key } => {
                format!("SELECT * FROM t{table} WHERE k = {key} ORDER BY id")
            }
            Self::InWindow { table, keys, first } => format!(
                "SELECT id FROM t{table} WHERE k BETWEEN {} AND {} AND id >= {first} ORDER BY -id DESC",
                keys.start(),
                keys.end()
            ),
            Self::Sorted { table } => format!("SELECT id FROM t{table} ORDER BY -k, id"),
            Self::Joined { table } => format!(
                "SELECT b.id FROM t{table} a JOIN t{table} b ON -a.id - 1 = -b.id ORDER BY 1"
            ),
        }
    }

    pub fn expected(&self, model: &DbModel) -> Vec<i64> {
        match self {
            Self::Schema => (0..TABLES)
                .filter_map(|number| Some((number as i64, model.tables[number].as_ref()?)))
                .flat_map(|(number, table)| {
                    let index = table.is_indexed.then_some([number, 1, 0]);
                    [[number, 0, table.is_widened.into()]].into_iter().chain(index).flatten()
                })
                .collect(),
            Self::Version => vec![model.user_version],
            Self::Snapshots => model.snapshots.keys().copied().collect(),
            Self::Past(snapshot, query) => query.expected(&model.snapshots[snapshot]),
            Self::Changes { table, snapshot } => {
                let states = [&model.snapshots[snapshot].tables[*table], &model.tables[*table]];
                let rows = |id| states.map(|table| table.as_ref()?.rows.get(&id));
                let key = |row: Option<&ModelRow>| row.map_or(-1, |row| row.key);
                let changes =
                    (0..=IDS).map(|id| (id, rows(id))).filter(|(_, [old, new])| old != new);
                changes.flat_map(|(id, [old, new])| [id, key(old), key(new)]).collect()
            }
            Self::HasSearch => vec![model.search.is_some().into()],
            Self::Search(query) => {
                model.search.iter().flat_map(|rows| query.expected(rows)).collect()
            }
            Self::ById { table, ids } => {
                let table = model.table(*table);
                table.rows.range(ids.clone()).flat_map(|row| values(table, row)).collect()
            }
            Self::ByKey { table, key } => {
                let table = model.table(*table);
                let rows = table.rows.iter().filter(|(_, row)| row.key == *key);
                rows.flat_map(|row| values(table, row)).collect()
            }
            Self::InWindow { table, keys, first } => {
                let rows = model.table(*table).rows.range(first..);
                rows.filter(|(_, row)| keys.contains(&row.key)).map(|(&id, _)| id).collect()
            }
            Self::Sorted { table } => {
                let rows = &model.table(*table).rows;
                let mut ids: Vec<_> = rows.keys().copied().collect();
                ids.sort_by_cached_key(|id| -rows[id].key);
                ids
            }
            Self::Joined { table } => {
                let rows = &model.table(*table).rows;
                rows.keys().copied().filter(|id| rows.contains_key(&(id - 1))).collect()
            }
        }
    }

    pub fn answer(&self, connection: &Connection) -> pleach::Result<Vec<i64>> {
        let mut statement = connection.prepare(&self.sql())?;
        let (columns, mut answer) = (statement.column_count(), Vec::new());
        let mut rows = statement.query([])?;
        while let Some(row) = rows.next()? {
            for column in 0..columns {
                match row.get_ref(column)? {
                    ValueRef::Integer(number) => answer.push(number),
                    ValueRef::Text(note) => answer.extend([note.len() as i64, number_in(note)]),
                    ValueRef::Blob(digits) => answer.extend([BLOB, number_in(digits)]),
                    ValueRef::Real(0.5) => answer.push(DEFAULT),
                    _ => answer.push(STRANGE),
                }
            }
        }
        Ok(answer)
    }
}

/// What `SELECT *` gives for a row.
fn values(table: &SimTable, (&id, row): (&i64, &ModelRow)) -> Vec<i64> {
    let odd = match id % 5 {
        _ if !table.is_widened => &[][..],
        _ if !row.has_odd => &[DEFAULT],
        0 => &[id.to_string().len() as i64, id],
        1 => &[BLOB, id],
        _ => &[id],
    };
    [&[id, row.key, row.width, row.number], odd].concat()
}

pub fn number_in(note: &[u8]) -> i64 {
    str::from_utf8(note).ok().and_then(|note| note.parse().ok()).unwrap_or(STRANGE)
}
