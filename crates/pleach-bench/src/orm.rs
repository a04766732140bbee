//! The workloads of short statements, in which compiling and opening count for more than reading.
//!
//! The tables and the texts are those that an ORM makes: every name is quoted, and every column is listed.

use anyhow::Result;
use fastrand::Rng;

use crate::answer::{Answer, Datum, RowDigest};
use crate::contestant::{Competitor, Contestant};
use crate::race::{RaceEvent, Results, RoundKind, Track};
use crate::report::{Figures, ResultTable, RowHeading};

/// With the 20 statements of each model, these give 500 texts.
const MODELS: usize = 25;
const ROWS_PER_MODEL: i64 = 2000;
/// Each row refers to one of the first rows of the next model, so each of those has five children.
const PARENTS: i64 = ROWS_PER_MODEL / 5;
const COLUMNS: [&str; 8] =
    ["id", "parent_id", "slug", "title", "state", "position", "body", "created"];

const ROTATIONS: usize = 10;
const UNSEEN_JOINS: usize = 2000;
const VISITS: usize = 20;

/// The statements that Python's `sqlite3`, and so Django and SQLAlchemy, keep for a connection by default.
const DRIVER_CACHED_STATEMENTS: usize = 128;

pub struct OrmWorkload {
    pub name: &'static str,
    title: &'static str,
    models: usize,
    round: fn(&mut Contestant, &mut Rng) -> Result<Answer>,
}

pub const ALL: &[OrmWorkload] = &[
    OrmWorkload {
        name: "orm",
        title: "10 times 500 statement texts in rotation; SQLite keeps 128 prepared",
        models: MODELS,
        round: |contestant, random| {
            if contestant.side == Competitor::Sqlite {
                contestant.engine()?.cache_statements(DRIVER_CACHED_STATEMENTS);
            }
            rotate(contestant, random)
        },
    },
    OrmWorkload {
        name: "orm-prepared",
        title: "The same; SQLite keeps all 500 prepared",
        models: MODELS,
        round: rotate,
    },
    OrmWorkload {
        name: "unseen",
        title: "Prepare and run 2,000 short joins whose texts were never seen",
        models: MODELS,
        round: join_unseen,
    },
    OrmWorkload {
        name: "open",
        title: "20 times open, one `LIMIT 1` query and close, with 1 table",
        models: 1,
        round: visit,
    },
    OrmWorkload {
        name: "open1000",
        title: "The same with 1,000 tables",
        models: 1000,
        round: visit,
    },
];

pub fn run(track: &Track<'_>, report: &mut ResultTable) {
    for workload in ALL.iter().filter(|workload| track.options.selects(&[workload.name])) {
        let heading = RowHeading { name: workload.name, title: workload.title, hint: None };
        match race(track, workload) {
            Ok(results) => report.row(heading, &Figures::of(&results)),
            Err(error) => report.failure(heading, &error),
        }
    }
}

fn race(track: &Track<'_>, workload: &OrmWorkload) -> Result<Results> {
    let original = track.original(&format!("models-{}", workload.models));
    track.ensure(&original, |contestant| load(contestant, workload.models))?;
    let event = RaceEvent {
        pace: RoundKind::Warm,
        prepare: &Contestant::drop_samples,
        round: &workload.round,
        techniques: &[],
    };
    track.race(&mut track.field(workload.name)?, Some(&original), &event)
}

/// The last model refers to the first. Those beyond `MODELS` are never read, and get few rows.
fn load(contestant: &mut Contestant, models: usize) -> Result<()> {
    let engine = contestant.engine()?;
    engine.batch("PRAGMA foreign_keys = OFF; BEGIN")?;
    for model in 0..models {
        let (table, parent) = (table(model), table((model + 1) % models));
        let rows = if model < MODELS { ROWS_PER_MODEL } else { 10 };
        engine.batch(&format!(
            r#"CREATE TABLE {table} ("id" integer NOT NULL PRIMARY KEY AUTOINCREMENT,
                "parent_id" bigint NULL REFERENCES {parent} ("id") DEFERRABLE INITIALLY DEFERRED,
                "slug" varchar(50) NOT NULL UNIQUE, "title" varchar(200) NOT NULL, "state" smallint NOT NULL,
                "position" integer NOT NULL, "body" text NOT NULL, "created" datetime NOT NULL);
            CREATE INDEX "app_model{model}_parent_id" ON {table} ("parent_id");
            WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {rows})
            INSERT INTO {table} SELECT i, i * 7919 % min({rows}, {PARENTS}) + 1, 'slug-' || i, 'Title ' || i * 37 % 1009,
                i * i % 7 % 3, i * 31 % 100, printf('%.*c', 20 + i * 13 % 200, 'x'),
                datetime(1700000000 + i * 3600, 'unixepoch') FROM n;"#
        ))?;
    }
    engine.batch("COMMIT")
}

fn table(model: usize) -> String {
    format!(r#""app_model{model}""#)
}

fn all_columns(table: &str) -> String {
    COLUMNS.map(|column| format!(r#"{table}."{column}""#)).join(", ")
}

/// The 20 statements of a model. Their parameters are four ids, of which the first has children, and a slug.
fn statements(model: usize) -> [String; 20] {
    let [t, parent, grandparent, child] =
        [0, 1, 2, MODELS - 1].map(|step| table((model + step) % MODELS));
    let (columns, parents) = (all_columns(&t), all_columns(&parent));
    let select = format!("SELECT {columns} FROM {t}");
    let to_parent = format!(r#"JOIN {parent} ON ({t}."parent_id" = {parent}."id")"#);
    let (this, children) = (format!(r#"{t}."id" = ?2"#), format!(r#"{t}."parent_id" = ?1"#));
    [
        format!("{select} WHERE {this} LIMIT 21"),
        format!(r#"{select} WHERE {t}."slug" = ?5 LIMIT 21"#),
        format!("{select} WHERE {children}"),
        format!(r#"{select} WHERE {children} ORDER BY {t}."created" DESC LIMIT 1"#),
        format!(
            r#"{select} WHERE ({children} AND NOT ({t}."state" = 2)) ORDER BY {t}."position" ASC, {t}."id" ASC"#
        ),
        format!(r#"{select} WHERE {t}."id" IN (?1, ?2)"#),
        format!(r#"{select} WHERE {t}."id" IN (?1, ?2, ?3, ?4)"#),
        format!(r#"{select} WHERE {t}."id" < ?2 ORDER BY {t}."id" DESC LIMIT 10"#),
        format!(r#"SELECT COUNT(*) AS "__count" FROM {t} WHERE {children}"#),
        format!(r#"SELECT 1 AS "a" FROM {t} WHERE ({t}."slug" = ?5 AND NOT ({this})) LIMIT 1"#),
        format!(r#"SELECT MAX({t}."position") AS "position__max" FROM {t} WHERE {children}"#),
        format!(r#"SELECT {t}."id", {t}."title" FROM {t} WHERE {children} ORDER BY 2 ASC"#),
        format!(
            r#"SELECT {t}."state", COUNT({t}."id") AS "n" FROM {t} WHERE {children} GROUP BY 1"#
        ),
        format!("SELECT {columns}, {parents} FROM {t} INNER {to_parent} WHERE {this} LIMIT 21"),
        format!(
            r#"SELECT {columns}, {parents}, {grandparent}."title" FROM {t} LEFT OUTER {to_parent} LEFT OUTER JOIN {grandparent} ON ({parent}."parent_id" = {grandparent}."id") WHERE {t}."slug" = ?5 LIMIT 21"#
        ),
        format!(r#"{select} INNER {to_parent} WHERE ({parent}."slug" = ?5 AND {t}."state" = 1)"#),
        format!(
            r#"{select} WHERE ({children} AND EXISTS(SELECT 1 AS "a" FROM {child} U0 WHERE U0."parent_id" = ({t}."id") LIMIT 1))"#
        ),
        format!(r#"UPDATE {t} SET "position" = ({t}."position" + 1) WHERE {this}"#),
        format!(
            r#"INSERT INTO {t} ("parent_id", "slug", "title", "state", "position", "body", "created") VALUES (?1, 'new-' || ?5, 'New', 0, ?3, '', '2024-06-01 12:00:00') RETURNING {t}."id""#
        ),
        format!(r#"DELETE FROM {t} WHERE {t}."slug" IN ('new-' || ?5)"#),
    ]
}

/// Each rotation is one transaction. It deletes the rows that it inserts.
fn rotate(contestant: &mut Contestant, random: &mut Rng) -> Result<Answer> {
    let texts: Vec<_> = (0..MODELS).map(statements).collect();
    let mut digests = Vec::new();
    for _ in 0..ROTATIONS {
        let parameters: Vec<_> = texts.iter().map(|_| parameters(random)).collect();
        contestant.timed(|engine| {
            engine.batch("BEGIN IMMEDIATE")?;
            for (texts, parameters) in texts.iter().zip(&parameters) {
                for sql in texts {
                    digests.push(engine.call(sql, parameters)?);
                }
            }
            engine.batch("COMMIT")
        })?;
    }
    Ok(Answer::Calls(digests))
}

fn parameters(random: &mut Rng) -> Vec<Datum> {
    let ids = [PARENTS, ROWS_PER_MODEL, ROWS_PER_MODEL, ROWS_PER_MODEL];
    let ids = ids.map(|most| Datum::Integer(random.i64(1..=most)));
    let slug = Datum::Text(format!("slug-{}", random.i64(1..=PARENTS)));
    ids.into_iter().chain([slug]).collect()
}

/// The texts differ in their tables, columns and aliases, so no cache can know them, even if it ignores literals.
fn join_unseen(contestant: &mut Contestant, random: &mut Rng) -> Result<Answer> {
    let join = |_| {
        let model = random.usize(..MODELS);
        let (child, parent) = (table(model), table((model + 1) % MODELS));
        let [c, p] = ['c', 'p'].map(|letter| format!("{letter}{}", random.u32(..)));
        let [first, second] = [(); 2].map(|()| COLUMNS[random.usize(..COLUMNS.len())]);
        let sql = format!(
            "SELECT {c}.{first}, {p}.{second} FROM {child} {c} JOIN {parent} {p} ON {p}.id = {c}.parent_id WHERE {c}.id = ?1"
        );
        (sql, [vec![Datum::Integer(random.i64(1..=ROWS_PER_MODEL))]])
    };
    let joins: Vec<_> = (0..UNSEEN_JOINS).map(join).collect();
    let mut digest = RowDigest::default();
    contestant.timed(|engine| {
        engine.batch("BEGIN")?;
        joins.iter().try_for_each(|(sql, calls)| engine.repeat(sql, calls, &mut digest))?;
        engine.batch("COMMIT")
    })?;
    Ok(Answer::Digest(digest))
}

fn visit(contestant: &mut Contestant, random: &mut Rng) -> Result<Answer> {
    let sql = format!("SELECT * FROM {} WHERE id >= ?1 ORDER BY id LIMIT 1", table(0));
    let mut digest = RowDigest::default();
    for _ in 0..VISITS {
        let calls = [vec![Datum::Integer(random.i64(1..=ROWS_PER_MODEL))]];
        contestant.timed_visit(|engine| engine.repeat(&sql, &calls, &mut digest))?;
    }
    Ok(Answer::Digest(digest))
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn the_rotation_has_500_texts() {
        assert_eq!((0..MODELS).flat_map(statements).collect::<HashSet<_>>().len(), 500);
    }
}
