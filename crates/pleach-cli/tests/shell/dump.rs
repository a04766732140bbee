//! `.dump` must load back exactly, in Pleach and in SQLite, and so must a dump by `sqlite3`.

use pleach::types::ValueRef;

use crate::sandbox::Sandbox;

const SCHEMA: &str = r#"
CREATE TABLE "order"(id INTEGER PRIMARY KEY AUTOINCREMENT, "a ""b"" ;" , doubled AS (id * 2));
CREATE TABLE [child's](parent REFERENCES later(id), k TEXT PRIMARY KEY) WITHOUT ROWID;
CREATE TABLE "two
.lines"("--" DEFAULT ';', "");
INSERT INTO "two
.lines" DEFAULT VALUES;
CREATE TABLE later(id INTEGER PRIMARY KEY);
CREATE INDEX by_value ON "order"("a ""b"" ;" DESC);
CREATE VIEW v AS SELECT id FROM later -- remark
;
INSERT INTO later VALUES (1);
INSERT INTO [child's] VALUES (1, 'k');
INSERT INTO "order"("a ""b"" ;") VALUES (NULL), (''), (x''), (x'00ff'), (1.0), (0.1 + 0.2), (9e999), (-9e999), (5e-324),
    (-9223372036854775807 - 1), ('it''s'), ('a' || char(13, 10) || '.quit' || char(10) || '\n\r\nn'), ('a' || char(0) || 'b'),
    ('é😀'), ('12'), (CAST(x'e927ff' AS TEXT)), (-0.0), ('gone');
DELETE FROM "order" WHERE id = 18;
CREATE TRIGGER g AFTER INSERT ON later BEGIN DELETE FROM "order"; END;
PRAGMA user_version = 7;
"#;

const CHECKS: [&str; 6] = [
    "SELECT * FROM [two\n.lines]",
    r#"SELECT * FROM "order" ORDER BY id"#,
    "SELECT * FROM [child's], v",
    "SELECT * FROM sqlite_sequence",
    "SELECT type, name FROM sqlite_schema WHERE sql IS NOT NULL ORDER BY name",
    "PRAGMA user_version",
];

/// The answers to some queries, with every bit of every value. The two libraries print a `ValueRef` alike.
macro_rules! contents {
    ($connection:expr, $queries:expr) => {
        $queries.map(|sql| {
            let mut statement = $connection.prepare(sql).unwrap();
            let columns = 0..statement.column_count();
            let rows = statement.query_map([], |row| {
                Ok(columns
                    .clone()
                    .map(|column| format!("{:?}", row.get_ref(column).unwrap()))
                    .collect::<Vec<_>>())
            });
            rows.unwrap().map(Result::unwrap).collect::<Vec<_>>()
        })
    };
}

#[test]
fn awkward_names_and_values_load_back_exactly() {
    let sandbox = Sandbox::new();
    let original = pleach::Connection::open(sandbox.path("a.db")).unwrap();
    original.execute_batch(SCHEMA).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    for real in (0..300).map(|_| f64::from_bits(random.u64(..))).filter(|real| !real.is_nan()) {
        original
            .execute(r#"INSERT INTO "order" VALUES (NULL, ?1)"#, [ValueRef::Real(real)])
            .unwrap();
    }
    let expected = contents!(original, CHECKS);
    drop(original);

    let dump = sandbox.run(&["a.db", ".dump"]).ok();
    sandbox.pipe(&["b.db"], &dump).ok();
    let reloaded = pleach::Connection::open(sandbox.path("b.db")).unwrap();
    assert_eq!(contents!(reloaded, CHECKS), expected);
    let sqlite = rusqlite::Connection::open_in_memory().unwrap();
    sqlite.execute_batch(&dump).unwrap();
    assert_eq!(contents!(sqlite, CHECKS), expected);
}

#[test]
fn a_pattern_picks_tables() {
    let sandbox = Sandbox::new();
    sandbox.run(&["a.db", "CREATE TABLE a(x); CREATE TABLE b(x); INSERT INTO a VALUES (1); INSERT INTO b VALUES (2)"]).ok();
    let expected = "PRAGMA foreign_keys=OFF;\nBEGIN TRANSACTION;\nCREATE TABLE b(x);\nINSERT INTO b VALUES(2);\nCOMMIT;\n";
    assert_eq!(sandbox.run(&["-readonly", "a.db", ".dump b"]).ok(), expected);
    assert_eq!(sandbox.run(&["a.db", ".dump --data-only a"]).ok(), "INSERT INTO a VALUES(1);\n");
}

#[test]
fn a_portable_dump_has_no_include_lists() {
    let schema = "CREATE TABLE t(a, b); CREATE UNIQUE INDEX i ON t(abs(a)) INCLUDE (b) WHERE a > 0";
    let dump = Sandbox::new().run(&[":memory:", schema, ".dump --portable"]).ok();
    assert!(dump.contains("CREATE UNIQUE INDEX i ON t(abs(a)) WHERE a > 0;\n"), "{dump}");
}

#[test]
fn hidden_rowids_are_kept_on_request() {
    let schema = "CREATE TABLE t(rowid, k TEXT PRIMARY KEY); INSERT INTO t(oid, rowid, k) VALUES (9, 1, 'a' || char(10));
                  CREATE TABLE u(id INTEGER PRIMARY KEY); INSERT INTO u VALUES (4);
                  CREATE TABLE w(k PRIMARY KEY) WITHOUT ROWID; INSERT INTO w VALUES (5);
                  CREATE TEMP TABLE u(other)";
    let dump = Sandbox::new()
        .run(&[":memory:", schema, ".dump --data-only --preserve-rowids --newlines"])
        .ok();
    let expected = "INSERT INTO t(_rowid_,rowid,k) VALUES(9,1,'a\n');\nINSERT INTO u VALUES(4);\nINSERT INTO w VALUES(5);\n";
    assert_eq!(dump, expected);
}

#[test]
fn counters_are_dumped_as_they_are_and_only_with_a_table_that_has_one() {
    let setup = "CREATE TABLE t(id INTEGER PRIMARY KEY AUTOINCREMENT); INSERT INTO t VALUES (3)";
    let dump = |change| Sandbox::new().run(&[":memory:", setup, change, ".dump"]).ok();
    assert!(
        dump("DELETE FROM sqlite_sequence").ends_with("DELETE FROM sqlite_sequence;\nCOMMIT;\n")
    );
    assert!(!dump("DROP TABLE t").contains("sqlite_sequence"));
}

#[test]
fn reals_that_old_releases_of_sqlite_misread_are_spelled_out() {
    let setup = "CREATE TABLE t(a); INSERT INTO t VALUES (0.1), (173.9882396), (-0.0), (1e-300)";
    let dump = Sandbox::new().run(&[":memory:", setup, ".dump --data-only"]).ok();
    let lines: Vec<_> = dump.lines().collect();
    assert!(
        lines[0].ends_with("(0.1);") && lines[1].ends_with("(1.73988239600000014e2);"),
        "{dump}"
    );
    assert!(lines[2].ends_with("(-0.0);") && lines[3].contains('/'), "{dump}");
}

#[test]
fn a_dump_by_sqlite3_may_hold_text_that_is_not_utf8() {
    let opening = b"PRAGMA foreign_keys=OFF;\nBEGIN TRANSACTION;\nCREATE TABLE t(a, b);\n";
    let rest = b"INSERT INTO t VALUES('\xe9''x','\xc3\xa9');\nCOMMIT;\nSELECT typeof(a), hex(a), b FROM t;\n";
    assert_eq!(Sandbox::new().pipe(&[], [&opening[..], rest].concat()).ok(), "text|E92778|é\n");
    Sandbox::new().pipe(&[], rest).fails_with("line 1 is not UTF-8");
}

/// What `sqlite3` 3.40 printed for an analyzed database.
const SQLITE3_DUMP: &str = include_str!("sqlite3-dump.sql");

/// The forms that later shells use, and builds of SQLite that keep samples.
const LATER_FORMS: &str = r"
PRAGMA writable_schema=ON;
CREATE TABLE IF NOT EXISTS sqlite_sequence(name,seq);
DELETE FROM sqlite_sequence;
INSERT INTO sqlite_sequence VALUES('author',9);
PRAGMA writable_schema=OFF;
INSERT INTO log VALUES(unistr('a\u000ab')), (9.0e+999);
ANALYZE sqlite_schema;
INSERT INTO sqlite_stat4 VALUES('book','by_author','1','0','0',X'0209');
";

#[test]
fn a_dump_by_sqlite3_loads_and_its_triggers_and_sequences_carry_on() {
    let sandbox = Sandbox::new();
    let dump = format!("{SQLITE3_DUMP}{LATER_FORMS}");
    sandbox.pipe(&["-bail", "a.db"], &dump).ok();
    let ours = pleach::Connection::open(sandbox.path("a.db")).unwrap();
    let sqlite = rusqlite::Connection::open_in_memory().unwrap();
    sqlite.execute_batch(&dump).unwrap();

    let changes = "PRAGMA foreign_keys = ON;
        INSERT INTO shelf VALUES ('new', 'd');
        DELETE FROM author WHERE id = 2";
    ours.execute_batch(changes).unwrap();
    sqlite.execute_batch(changes).unwrap();
    let checks = [
        "SELECT * FROM author ORDER BY id",
        "SELECT * FROM book ORDER BY isbn",
        "SELECT * FROM shelf ORDER BY isbn",
        "SELECT * FROM log",
        "SELECT * FROM sqlite_sequence",
        "SELECT * FROM sqlite_stat1",
        "SELECT type, name, sql FROM sqlite_schema ORDER BY name",
        "PRAGMA integrity_check",
    ];
    assert_eq!(contents!(ours, checks), contents!(sqlite, checks));
}

const NUMBERED: &str = "CREATE TABLE t(a); PRAGMA user_version = 7; PRAGMA application_id = -9";
const NUMBERS: &str = "SELECT * FROM pragma_user_version, pragma_application_id";

#[cfg(feature = "sqlite")]
#[test]
fn the_recipe_for_a_sqlite_file_keeps_its_numbers_and_is_that_of_the_manual() {
    let sandbox = Sandbox::new();
    let sqlite = rusqlite::Connection::open(sandbox.path("old.sqlite")).unwrap();
    sqlite.execute_batch(NUMBERED).unwrap();
    let refusal = sandbox.run(&[":memory:", "ATTACH 'old.sqlite' AS old"]).err;
    let recipe = refusal.split('`').nth(1).unwrap();
    let recipe = recipe.replace("OLD", "old.sqlite").replace("NEW", "new.db");
    sandbox.run(&Vec::from_iter(recipe.split(' ').skip(1))).ok();
    assert_eq!(sandbox.run(&["new.db", NUMBERS]).ok(), "7|-9\n");
    for page in [include_str!("../../../../README.md"), include_str!("../../../../docs/moving.md")]
    {
        assert!(page.contains(&recipe));
    }
}

#[test]
fn every_kind_of_copy_keeps_the_user_version_and_the_application_id() {
    let sandbox = Sandbox::new();
    sandbox.run(&["a.db", NUMBERED, "VACUUM", ".backup backup.db", "VACUUM INTO 'into.db'"]).ok();
    sandbox.run(&["restored.db", "PRAGMA user_version = 1", ".restore a.db"]).ok();
    sandbox.pipe(&["dumped.db"], sandbox.run(&["a.db", ".dump"]).ok()).ok();
    sandbox.pipe(&["recovered.db"], sandbox.run(&["a.db", ".recover"]).ok()).ok();
    for copy in ["a.db", "backup.db", "into.db", "restored.db", "dumped.db", "recovered.db"] {
        assert_eq!(sandbox.run(&[copy, NUMBERS]).ok(), "7|-9\n", "{copy}");
    }
}
