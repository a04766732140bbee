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

const BOXES: &str = "
CREATE VIRTUAL TABLE \"a box\" USING rtree(id, x0, x1, y0, y1, +name);
CREATE VIRTUAL TABLE spans USING rtree_i32(id, low, high);
CREATE VIRTUAL TABLE empty USING rtree(id, low, high);
WITH RECURSIVE n(i) AS (VALUES (1) UNION ALL SELECT i + 1 FROM n WHERE i < 3000)
INSERT INTO \"a box\" SELECT i, i / 7.0, i / 3.0, i % 11 - 5.1, i % 11, 'box ' || i FROM n;
INSERT INTO spans VALUES (-5, -9, 2000000000);
CREATE VIEW wide AS SELECT id FROM \"a box\" WHERE x0 < 9 AND x1 > 20;
";
const BOX_CHECKS: [&str; 5] = [
    "SELECT * FROM [a box] ORDER BY id",
    "SELECT * FROM wide ORDER BY id",
    "SELECT * FROM spans",
    "SELECT count(*), rtreecheck('a box') FROM empty",
    "PRAGMA integrity_check",
];

/// What `sqlite3` prints for a database of virtual tables.
fn dump_as_sqlite3(sqlite: &rusqlite::Connection) -> String {
    let texts = |sql: &str| -> Vec<String> {
        sqlite
            .prepare(sql)
            .unwrap()
            .query_map([], |row| row.get(0))
            .unwrap()
            .map(Result::unwrap)
            .collect()
    };
    let mut lines = vec!["BEGIN".to_owned(), "PRAGMA writable_schema=ON".to_owned()];
    lines.extend(texts(
        "SELECT iif(sql LIKE 'CREATE VIRTUAL%', format('INSERT INTO sqlite_schema(type,name,tbl_name,rootpage,sql)' ||
         'VALUES(''table'',%Q,%Q,0,%Q)', name, name, sql), sql) FROM sqlite_schema WHERE sql NOT NULL",
    ));
    for table in texts("SELECT name FROM pragma_table_list WHERE type = 'shadow'") {
        let values =
            texts(&format!("SELECT 'quote(' || name || ')' FROM pragma_table_info('{table}')"));
        let values = values.join(" || ',' || ");
        lines.extend(texts(&format!(
            "SELECT 'INSERT INTO [{table}] VALUES(' || {values} || ')' FROM [{table}]"
        )));
    }
    lines.join(";\n") + ";\nPRAGMA writable_schema=OFF;\nCOMMIT;\n"
}

#[test]
fn rtree_tables_go_from_sqlite_and_back() {
    let (sandbox, original) = (Sandbox::new(), rusqlite::Connection::open_in_memory().unwrap());
    original.execute_batch(BOXES).unwrap();
    let expected = contents!(original, BOX_CHECKS);
    sandbox.pipe(&["a.db"], dump_as_sqlite3(&original)).ok();
    let dump = sandbox.run(&["a.db", ".dump"]).ok();
    sandbox.pipe(&["b.db"], &dump).ok();
    sandbox.pipe(&["c.db"], sandbox.run(&["a.db", ".recover"]).ok()).ok();
    for name in ["a.db", "b.db", "c.db"] {
        let loaded = pleach::Connection::open(sandbox.path(name)).unwrap();
        assert_eq!(contents!(loaded, BOX_CHECKS), expected);
    }
    let sqlite = rusqlite::Connection::open_in_memory().unwrap();
    sqlite.execute_batch(&dump).unwrap();
    assert_eq!(contents!(sqlite, BOX_CHECKS), expected);
}

#[test]
fn a_damaged_rtree_table_is_refused_whole() {
    for damage in [
        "UPDATE spans_node SET data = x'00000009'",
        "DELETE FROM spans_node",
        "INSERT INTO spans_rowid VALUES (4, 1)",
    ] {
        let (sandbox, original) = (Sandbox::new(), rusqlite::Connection::open_in_memory().unwrap());
        original.execute_batch("CREATE VIRTUAL TABLE spans USING rtree(id, a, b); INSERT INTO spans VALUES (1, 2, 3)").unwrap();
        original.execute_batch(damage).unwrap();
        sandbox
            .pipe(&["a.db"], dump_as_sqlite3(&original))
            .fails_with("cannot load the rtree table spans");
        assert_eq!(sandbox.run(&["a.db", "SELECT count(*) FROM sqlite_schema"]).ok(), "0\n");
    }
}

#[test]
fn a_table_of_another_module_is_dumped_as_sqlite_does_it() {
    let dump = "PRAGMA foreign_keys=OFF;\nBEGIN TRANSACTION;\nPRAGMA writable_schema=ON;
INSERT INTO sqlite_schema(type,name,tbl_name,rootpage,sql)VALUES('table','v','v',0,'CREATE VIRTUAL TABLE v USING absent(''a'')');
CREATE TABLE v_data(x);\nINSERT INTO v_data VALUES(1);\nPRAGMA writable_schema=OFF;\nCOMMIT;\n";
    let sandbox = Sandbox::new();
    sandbox.pipe(&["a.db"], dump).ok();
    assert_eq!(sandbox.run(&["a.db", ".dump"]).ok(), dump);
    assert_eq!(sandbox.run(&["a.db", "CREATE TABLE other(x)", ".dump v"]).ok(), dump);
}

const TEXTS: &str = "
CREATE TABLE notes(id INTEGER PRIMARY KEY, body);
INSERT INTO notes VALUES (4, 'pears ripen'), (9, 'plums and pears'), (11, 'x'), (12, 'y'), (13, 'z');
CREATE VIRTUAL TABLE \"own one\" USING fts5(a, b UNINDEXED, tokenize = porter);
INSERT INTO \"own one\"(rowid, a, b) SELECT id, body, id FROM notes;
INSERT INTO \"own one\"(\"own one\", rank) VALUES ('rank', 'bm25(3)');
CREATE VIRTUAL TABLE outside USING fts5(body, content = notes, content_rowid = id);
INSERT INTO outside(outside) VALUES ('rebuild');
CREATE VIRTUAL TABLE old USING fts4(a, languageid=lang);
INSERT INTO old(docid, a, lang) SELECT id, body, id % 2 FROM notes;
CREATE VIRTUAL TABLE terms USING fts5vocab(outside, row);
";
const TEXT_CHECKS: [&str; 5] = [
    "SELECT rowid, *, rank FROM [own one]('pear')",
    "SELECT rowid, body, rank FROM outside('pears')",
    "SELECT docid, snippet(old) FROM old WHERE old MATCH 'pears' AND lang = 1",
    "SELECT * FROM terms",
    "PRAGMA integrity_check",
];

#[test]
fn full_text_tables_go_from_sqlite_and_back() {
    let (sandbox, original) = (Sandbox::new(), rusqlite::Connection::open_in_memory().unwrap());
    original.execute_batch(TEXTS).unwrap();
    let expected = contents!(original, TEXT_CHECKS);
    let notes = "INSERT INTO notes VALUES (4, 'pears ripen'), (9, 'plums and pears'), (11, 'x'), (12, 'y'), (13, 'z');";
    let theirs = dump_as_sqlite3(&original)
        .replace("PRAGMA writable_schema=OFF", &format!("{notes} PRAGMA writable_schema=OFF"));
    sandbox.pipe(&["a.db"], theirs).ok();
    let dump = sandbox.run(&["a.db", ".dump"]).ok();
    sandbox.pipe(&["b.db"], &dump).ok();
    sandbox.pipe(&["c.db"], sandbox.run(&["a.db", ".recover"]).ok()).ok();
    for name in ["a.db", "b.db", "c.db"] {
        let loaded = pleach::Connection::open(sandbox.path(name)).unwrap();
        assert_eq!(contents!(loaded, TEXT_CHECKS), expected, "{name}");
    }
    let sqlite = rusqlite::Connection::open_in_memory().unwrap();
    sqlite.execute_batch(&dump).unwrap();
    sqlite.execute_batch("PRAGMA writable_schema = RESET").unwrap();
    assert_eq!(contents!(sqlite, TEXT_CHECKS), expected);
}

#[test]
fn a_contentless_table_is_dumped_with_its_index_and_a_warning() {
    let sandbox = Sandbox::new();
    let create = "CREATE VIRTUAL TABLE bare USING fts5(a, content = ''); INSERT INTO bare(rowid, a) VALUES (7, 'pear')";
    sandbox.run(&["a.db", create]).ok();
    let dump = sandbox.run(&["a.db", ".dump"]);
    assert!(dump.err.contains("bare is dumped with its index"), "{}", dump.err);
    sandbox.pipe(&["b.db"], &dump.out).ok();
    assert_eq!(sandbox.run(&["b.db", "SELECT rowid FROM bare('pear')"]).ok(), "7\n");
}
