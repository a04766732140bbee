//! `--convert` in both directions, and the shell on a SQLite database.

use std::collections::BTreeMap;
use std::fs;

use rusqlite::Connection;
use rusqlite::types::ValueRef;

use crate::sandbox::{Run, Sandbox};

const EVERY_FEATURE: &str = r#"
    PRAGMA user_version = 7; PRAGMA application_id = -9;
    PRAGMA foreign_keys = OFF; PRAGMA ignore_check_constraints = ON;
    CREATE TABLE child(parent REFERENCES parent, n CHECK (n > 0));
    CREATE VIEW early AS SELECT * FROM parent;
    CREATE TABLE parent(id INTEGER PRIMARY KEY AUTOINCREMENT, /* kept */ name TEXT COLLATE NOCASE UNIQUE);
    CREATE TABLE "odd ""name"("rowid", [a b], `select` DEFAULT (1 + 1));
    CREATE TABLE pair(a, b TEXT, c, PRIMARY KEY (b DESC, a)) WITHOUT ROWID;
    CREATE TABLE falling(id INTEGER PRIMARY KEY DESC, v);
    CREATE TABLE typed(i INT, r REAL, a ANY, twice INT AS (i * 2) STORED, half REAL AS (r / 2)) STRICT;
    CREATE TABLE edge(v);
    CREATE TABLE empty(a);
    INSERT INTO parent VALUES (1, 'a'), (90, 'b'); DELETE FROM parent WHERE id = 90;
    INSERT INTO child(rowid, parent, n) VALUES (5, 1, 1), (-3, 404, -1);
    INSERT INTO "odd ""name"(oid, "rowid", [a b]) VALUES (11, 'not the rowid', 2);
    INSERT INTO pair VALUES (1, 'x', NULL), (2, 'x', x''), (1, 'y', 0.1);
    INSERT INTO falling(rowid, id, v) VALUES (8, 3, 'v');
    INSERT INTO typed VALUES (4, 1, '007');
    INSERT INTO edge VALUES (NULL), (9223372036854775807), (-9223372036854775808), (0.1 + 0.2), (5e-324), (-0.0),
        (9e999), (''), (x''), ('a' || char(0) || 'b'), (CAST(x'ff00fe' AS TEXT)), (randomblob(300000)), ('1'), (1.0);
    ALTER TABLE edge ADD COLUMN late DEFAULT 'added';
    CREATE INDEX partial ON child(n DESC) WHERE n > 0;
    CREATE UNIQUE INDEX computed ON parent(lower(name));
    CREATE TRIGGER counting AFTER INSERT ON child BEGIN INSERT INTO empty VALUES (new.n); END;
    CREATE TRIGGER through INSTEAD OF INSERT ON early BEGIN SELECT RAISE(ABORT, 'no'); END;
    ANALYZE;"#;

fn sqlite(sandbox: &Sandbox, name: &str, script: &str) -> Connection {
    let connection = Connection::open(sandbox.path(name)).unwrap();
    connection.execute_batch(script).unwrap();
    connection
}

fn convert(sandbox: &Sandbox, from: &str, to: &str) -> Run {
    sandbox.run(&["--convert", from, to])
}

/// Converts `a.sqlite` to `b.db`, and that to `c.sqlite`. Returns what was said on the way in.
fn there_and_back(sandbox: &Sandbox) -> String {
    let runs = [("a.sqlite", "b.db"), ("b.db", "c.sqlite")].map(|(from, to)| {
        let before = files(sandbox);
        let run = convert(sandbox, from, to);
        let mut after = files(sandbox);
        assert!(after.remove(to).is_some() && after == before, "{run:?} {:?}", after.keys());
        run
    });
    runs.into_iter().next().unwrap().err
}

fn files(sandbox: &Sandbox) -> BTreeMap<String, Vec<u8>> {
    let entries = fs::read_dir(sandbox.path("")).unwrap().map(Result::unwrap);
    entries
        .map(|it| (it.file_name().into_string().unwrap(), fs::read(it.path()).unwrap()))
        .collect()
}

fn rows(connection: &Connection, sql: &str) -> Vec<String> {
    let mut statement = connection.prepare(sql).unwrap();
    let width = statement.column_count();
    let show = |value: ValueRef<'_>| match value {
        ValueRef::Text(text) => format!("'{}'", text.escape_ascii()),
        other => format!("{other:?}"),
    };
    let row = |row: &rusqlite::Row<'_>| {
        Ok((0..width).map(|column| show(row.get_ref_unwrap(column))).collect::<Vec<_>>().join(" "))
    };
    statement.query_map([], row).unwrap().map(Result::unwrap).collect()
}

/// The header, the schema in its order, and every row with its rowid.
fn contents(sandbox: &Sandbox, name: &str) -> Vec<String> {
    let connection = sqlite(sandbox, name, "");
    let mut all = rows(&connection, "SELECT * FROM pragma_user_version, pragma_application_id");
    all.extend(rows(&connection, "SELECT type, name, tbl_name, sql FROM sqlite_schema"));
    let queries = "SELECT printf('SELECT %s* FROM \"%w\" NOT INDEXED', iif(wr, '', 'oid, '), name) \
                   FROM pragma_table_list WHERE type IN ('table', 'virtual') AND name NOT LIKE '%schema' \
                   ORDER BY name";
    let mut queries = connection.prepare(queries).unwrap();
    for query in queries.query_map([], |row| row.get::<_, String>(0)).unwrap() {
        let (query, start) = (query.unwrap(), all.len());
        all.extend(rows(&connection, &query));
        all[start..].sort();
    }
    all
}

#[test]
fn every_feature_goes_there_and_back_unchanged() {
    let sandbox = Sandbox::new();
    sqlite(&sandbox, "a.sqlite", EVERY_FEATURE);
    let told = there_and_back(&sandbox);
    assert_eq!(contents(&sandbox, "c.sqlite"), contents(&sandbox, "a.sqlite"));
    assert!(told.contains("8 tables with 23 rows") && told.contains("in child (1)"), "{told}");
    assert_eq!(told.lines().count(), 2, "{told}");
    let next = "INSERT INTO parent(name) VALUES ('c') RETURNING id";
    let checks = [next, "SELECT count(*) FROM empty", "PRAGMA integrity_check(parent)"];
    assert_eq!(sandbox.run(&[&["b.db"], &checks[..]].concat()).ok(), "91\n0\nok\n");
}

#[test]
fn generated_databases_go_there_and_back_unchanged() {
    let types = ["", "INTEGER", "REAL", "TEXT", "BLOB", "NUMERIC", "TEXT COLLATE RTRIM"];
    let keys = ["", "UNIQUE", "PRIMARY KEY", "PRIMARY KEY DESC", "UNIQUE ON CONFLICT REPLACE"];
    let values = ["NULL", "N", "N * 1.0", "N / 7.0", "N || ''", "'é' || N", "zeroblob(N % 9000)"];
    for seed in 0..12 {
        let (sandbox, mut random) = (Sandbox::new(), fastrand::Rng::with_seed(seed));
        let encoding = ["UTF-8", "UTF-16le", "UTF-16be"][seed as usize % 3];
        let mut script = format!("PRAGMA synchronous = OFF; PRAGMA encoding = '{encoding}';");
        for table in 0..4 {
            let [a, b] = [(); 2].map(|()| random.choice(types).unwrap());
            let key = random.choice(keys).unwrap();
            let is_clustered = key.starts_with("PRIMARY") && random.bool();
            let option = if is_clustered { "WITHOUT ROWID" } else { "" };
            let [one, other] = [(); 2].map(|()| random.choice(values).unwrap());
            script += &format!(
                "CREATE TABLE t{table}(a {a} {key}, b {b}, c AS (typeof(b))) {option};
                 WITH RECURSIVE s(N) AS (VALUES (1) UNION ALL SELECT N + 1 FROM s LIMIT {})
                 INSERT INTO t{table} SELECT N * 7919 % 10007, iif(N % 2, {one}, {other}) FROM s;
                 DELETE FROM t{table} WHERE a % 5 = 0;
                 CREATE INDEX i{table} ON t{table}(c, a);",
                random.u32(..2500)
            );
        }
        sqlite(&sandbox, "a.sqlite", &script);
        let told = there_and_back(&sandbox);
        assert_eq!(told.contains(encoding), encoding != "UTF-8", "{told}");
        let [mut original, mut copy] = ["a.sqlite", "c.sqlite"].map(|it| contents(&sandbox, it));
        // Keys in UTF-16 have another order.
        original.sort();
        copy.sort();
        assert!(original == copy, "seed {seed}");
        assert_eq!(sandbox.run(&["b.db", "PRAGMA integrity_check"]).ok(), "ok\n");
    }
}

#[test]
fn commits_in_a_wal_are_kept_and_no_file_is_touched() {
    let script = "PRAGMA journal_mode = WAL; CREATE TABLE t(a); INSERT INTO t VALUES (1), (2);";
    let live = Sandbox::new();
    let writer = sqlite(&live, "a.sqlite", script);
    writer.execute_batch("BEGIN; INSERT INTO t VALUES (40)").unwrap();
    let sum = |sandbox: &Sandbox| sandbox.run(&["b.db", "SELECT sum(a) FROM t"]).ok();
    convert(&live, "a.sqlite", "b.db").ok();
    assert_eq!(sum(&live), "3\n");
    for left_by_a_crash in [&["", "-wal"][..], &["", "-wal", "-shm"]] {
        let sandbox = Sandbox::new();
        for name in left_by_a_crash.iter().map(|ending| format!("a.sqlite{ending}")) {
            fs::copy(live.path(&name), sandbox.path(&name)).unwrap();
        }
        there_and_back(&sandbox);
        assert_eq!(sum(&sandbox), "3\n");
    }
    let closed = Sandbox::new();
    sqlite(&closed, "a.sqlite", script);
    there_and_back(&closed);
    assert_eq!(sum(&closed), "3\n");
}

#[test]
fn a_transaction_that_a_crash_cut_short_is_undone_in_the_copy_only() {
    let (live, sandbox) = (Sandbox::new(), Sandbox::new());
    let script = "CREATE TABLE t(a); INSERT INTO t VALUES (zeroblob(400000));
                  PRAGMA cache_size = 1; BEGIN; UPDATE t SET a = randomblob(500000)";
    let _writer = sqlite(&live, "a.sqlite", script);
    for name in ["a.sqlite", "a.sqlite-journal"] {
        fs::copy(live.path(name), sandbox.path(name)).unwrap();
    }
    there_and_back(&sandbox);
    assert_eq!(sandbox.run(&["b.db", "SELECT a = zeroblob(400000) FROM t"]).ok(), "1\n");
}

#[test]
fn a_failure_names_its_cause_and_leaves_nothing() {
    let sandbox = Sandbox::new();
    let rows = "CREATE TABLE t(a); WITH RECURSIVE s(n) AS (VALUES (1) UNION ALL SELECT n + 1 FROM s LIMIT 9000)
                INSERT INTO t SELECT n || '' FROM s;";
    sqlite(&sandbox, "a.sqlite", rows);
    let retype =
        "PRAGMA writable_schema = ON; UPDATE sqlite_schema SET sql = 'CREATE TABLE t(a INT)'";
    sqlite(&sandbox, "retyped", &format!("{rows} {retype}"));
    let whole = fs::read(sandbox.path("a.sqlite")).unwrap();
    sandbox.write("cut", &whole[..whole.len() / 2]);
    sandbox.write("holed", [&whole[..20_000], &[0; 3000], &whole[23_000..]].concat());
    sandbox.write("text", "not a database, but long enough to be taken for one\n".repeat(200));
    sandbox.write("empty", "");
    sandbox.write("stale-wal", "");
    let before = files(&sandbox);
    for (from, to, cause) in [
        ("a.sqlite", "text", "text exists"),
        ("a.sqlite", "a.sqlite", "a.sqlite exists"),
        ("a.sqlite", "stale", "stale-wal exists"),
        ("a.sqlite", "nowhere/new", "cannot write nowhere/new"),
        ("missing", "new", "cannot read missing"),
        ("empty", "new", "is empty"),
        ("text", "new", "not a database"),
        ("cut", "new", "damaged"),
        ("holed", "new", "damaged"),
        ("retyped", "new", "the copy of t is not equal"),
    ] {
        convert(&sandbox, from, to).fails_with(cause);
        assert!(files(&sandbox) == before, "{from} to {to}");
    }
    let _writer = sqlite(&sandbox, "a.sqlite", "BEGIN EXCLUSIVE");
    convert(&sandbox, "a.sqlite", "new").fails_with("is locked");
}

#[cfg(unix)]
#[test]
fn ctrl_c_leaves_nothing() {
    let sandbox = Sandbox::new();
    let slow = "CREATE TABLE t(a); WITH RECURSIVE s(n) AS (VALUES (1) UNION ALL SELECT n + 1 FROM s LIMIT 50000)
        INSERT INTO t SELECT n FROM s; CREATE INDEX slow ON t(a); PRAGMA writable_schema = ON;
        UPDATE sqlite_schema SET sql = 'CREATE INDEX slow ON t(length(hex(zeroblob(a + 1000000))))' WHERE name = 'slow'";
    sqlite(&sandbox, "a.sqlite", slow);
    let mut command = sandbox.command(&["--convert", "a.sqlite", "b.db"]);
    let mut child = command.stderr(std::process::Stdio::piped()).spawn().unwrap();
    while fs::read_dir(sandbox.path("")).unwrap().count() == 1 {
        assert!(child.try_wait().unwrap().is_none());
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    let signal = format!("kill -INT {}", child.id());
    assert!(std::process::Command::new("sh").args(["-c", &signal]).status().unwrap().success());
    let output = child.wait_with_output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("interrupted"), "{output:?}");
    assert_eq!(Vec::from_iter(files(&sandbox).into_keys()), ["a.sqlite"]);
}

#[test]
fn what_only_the_application_defines_is_named() {
    let sandbox = Sandbox::new();
    let connection = sqlite(&sandbox, "a.sqlite", "");
    connection.create_collation("backwards", |a, b| b.cmp(a)).unwrap();
    let flags = rusqlite::functions::FunctionFlags::SQLITE_DETERMINISTIC;
    connection.create_scalar_function("own", 1, flags, |_| Ok(1)).unwrap();
    let script =
        "CREATE TABLE t(a TEXT COLLATE backwards PRIMARY KEY, b CHECK (own(b))) WITHOUT ROWID;
                  INSERT INTO t VALUES ('x', 1), ('y', 2); CREATE INDEX by_own ON t(own(b));";
    connection.execute_batch(script).unwrap();
    drop(connection);
    let told = there_and_back(&sandbox);
    for part in ["with 2 rows", "REINDEX \"backwards\"", "the index by_own: no such function: own"]
    {
        assert!(told.contains(part), "{part}: {told}");
    }
}

/// Converts there and back, and checks that each query has the same answer in all three databases.
fn check_answers(sandbox: &Sandbox, queries: &[&str]) -> String {
    let told = there_and_back(sandbox);
    assert_eq!(contents(sandbox, "c.sqlite"), contents(sandbox, "a.sqlite"));
    for query in queries {
        let [original, copy] = ["a.sqlite", "c.sqlite"].map(|name| {
            sqlite(sandbox, name, "").query_row(query, [], |row| row.get::<_, String>(0)).unwrap()
        });
        assert_eq!([copy, sandbox.run(&["b.db", query]).ok()], [original.clone(), original + "\n"]);
    }
    assert_eq!(sandbox.run(&["b.db", "PRAGMA integrity_check"]).ok(), "ok\n");
    assert_eq!(rows(&sqlite(sandbox, "c.sqlite", ""), "PRAGMA integrity_check"), ["'ok'"]);
    told
}

#[test]
fn full_text_tables_keep_their_rows_their_settings_and_their_answers() {
    let sandbox = Sandbox::new();
    let script = "CREATE VIRTUAL TABLE own USING fts5(title, body, n UNINDEXED, tokenize = 'porter', prefix = 2);
        INSERT INTO own(rowid, title, body, n) VALUES (4, 'pears', 'no apples here', 1.5), (-9, 'apple', NULL, x'00');
        INSERT INTO own(own, rank) VALUES ('rank', 'bm25(1.0, 9.0)'), ('automerge', 8);
        CREATE VIRTUAL TABLE terms USING fts5vocab(own, row);
        CREATE VIRTUAL TABLE docs USING fts5(body, content = 'docs_content', content_rowid = id);
        CREATE TABLE docs_content(id INTEGER PRIMARY KEY, body);
        CREATE TRIGGER added AFTER INSERT ON docs_content BEGIN INSERT INTO docs(rowid, body) VALUES (new.id, new.body); END;
        INSERT INTO docs_content VALUES (7, 'red plum'), (20, 'green plum');
        CREATE VIRTUAL TABLE unused USING fts5(a, content = '');
        CREATE VIRTUAL TABLE old USING fts3(a, b);
        INSERT INTO old(docid, a, b) VALUES (12, 'quince jelly', 3);
        CREATE VIRTUAL TABLE newer USING fts4(a, languageid=lang);
        INSERT INTO newer(docid, a, lang) VALUES (2, 'fig', 0), (5, 'fig', 3);
        CREATE VIRTUAL TABLE outer4 USING fts4(content=docs_content, body);
        INSERT INTO outer4(outer4) VALUES ('rebuild');";
    sqlite(&sandbox, "a.sqlite", script);
    let queries = [
        "SELECT group_concat(printf('%d %.9f', rowid, rank)) FROM own('apple')",
        "SELECT group_concat(rowid || body) FROM docs('plum')",
        "SELECT group_concat(docid) FROM old WHERE old MATCH 'jelly'",
        "SELECT group_concat(docid) FROM newer WHERE newer MATCH 'fig' AND lang = 3",
        "SELECT group_concat(docid) FROM outer4 WHERE outer4 MATCH 'green'",
        "SELECT group_concat(k || v) FROM own_config WHERE k <> 'version'",
        "SELECT group_concat(body) FROM docs_content",
    ];
    assert_eq!(check_answers(&sandbox, &queries).lines().count(), 1);
}

#[test]
fn a_contentless_table_is_named_and_left_out_with_what_needs_it() {
    let sandbox = Sandbox::new();
    let script = "CREATE TABLE t(a); CREATE VIRTUAL TABLE bare USING fts5(a, content='');
        CREATE TRIGGER added AFTER INSERT ON t BEGIN INSERT INTO bare VALUES (new.a); END;
        CREATE VIEW outer_view AS SELECT * FROM hits; CREATE VIEW hits AS SELECT rowid FROM bare('x');
        INSERT INTO t VALUES ('x')";
    sqlite(&sandbox, "a.sqlite", script);
    let told = there_and_back(&sandbox);
    for part in
        ["table bare: it is contentless", "trigger added: it needs", "view outer_view: it needs"]
    {
        assert!(told.contains(&format!("not carried over: the {part}")), "{part}: {told}");
    }
    let left = "INSERT INTO t VALUES ('y'); SELECT name FROM sqlite_schema";
    assert_eq!(sandbox.run(&["b.db", left]).ok(), "t\n");
}

#[test]
fn rtree_tables_keep_their_boxes() {
    let sandbox = Sandbox::new();
    let script = "CREATE VIRTUAL TABLE box USING rtree(id, x0, x1, y0, y1, +label);
        WITH RECURSIVE s(n) AS (VALUES (1) UNION ALL SELECT n + 1 FROM s LIMIT 500)
        INSERT INTO box SELECT n * 3, n / 7.0, n / 7.0 + 0.1, -n * 1e9, n, 'box ' || n FROM s;
        CREATE VIRTUAL TABLE grid USING rtree_i32(id, low, high); INSERT INTO grid VALUES (-1, -5, 5);";
    sqlite(&sandbox, "a.sqlite", script);
    let window = "SELECT group_concat(label ORDER BY id) FROM box WHERE x1 >= 10 AND x0 <= 11";
    assert_eq!(check_answers(&sandbox, &[window]).lines().count(), 1);
}

#[test]
fn a_table_of_an_extension_keeps_its_definition_and_its_data() {
    let sandbox = Sandbox::new();
    let script = "PRAGMA writable_schema = ON;
        INSERT INTO sqlite_schema VALUES ('table', 'v', 'v', 0, 'CREATE VIRTUAL TABLE v USING own(a float[4])');
        CREATE TABLE v_chunks(id INTEGER PRIMARY KEY, data); INSERT INTO v_chunks VALUES (3, x'01');";
    sqlite(&sandbox, "a.sqlite", script);
    let told = there_and_back(&sandbox);
    assert!(told.contains("the table v can be used once its module own is loaded"), "{told}");
    let all = "SELECT sql, id, data FROM sqlite_schema, v_chunks";
    let [original, copy] = ["a.sqlite", "c.sqlite"].map(|it| rows(&sqlite(&sandbox, it, ""), all));
    assert_eq!(copy, original);
}

#[test]
fn indexes_that_only_pleach_has_become_plain_ones() {
    let sandbox = Sandbox::new();
    let script = "CREATE TABLE t(x, y); INSERT INTO t VALUES (1, 2); CREATE INDEX map ON t USING rtree (x, y);
                  CREATE UNIQUE INDEX wide ON t(x) INCLUDE (y)";
    sandbox.run(&["a.db", script]).ok();
    let told = convert(&sandbox, "a.db", "b.sqlite").err;
    for part in ["CREATE INDEX map ON t (x, y)\n", "CREATE UNIQUE INDEX wide ON t(x)\n"] {
        assert!(told.contains(part), "{part}: {told}");
    }
    assert_eq!(rows(&sqlite(&sandbox, "b.sqlite", ""), "PRAGMA integrity_check"), ["'ok'"]);
}

#[test]
fn the_shell_reads_a_sqlite_database_from_a_copy() {
    let sandbox = Sandbox::new();
    sqlite(&sandbox, "my app?.sqlite", "CREATE TABLE t(a); INSERT INTO t VALUES (42)");
    let before = files(&sandbox);
    let mut command = sandbox.command(&["my app?.sqlite", "SELECT a FROM t", "DELETE FROM t"]);
    let output = command.env("SQLITE_TMPDIR", sandbox.path("")).output().unwrap();
    let told = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.stdout, b"42\n", "{told}");
    for part in ["temporary copy", "pleach --convert 'my app?.sqlite' 'my app?.db'", "readonly"] {
        assert!(told.contains(part), "{part}: {told}");
    }
    assert!(files(&sandbox) == before);
}

#[test]
fn a_table_that_is_stored_as_columns_goes_to_sqlite() {
    let sandbox = Sandbox::new();
    let fill = "PRAGMA cache_size = -1024; CREATE TABLE t(a, b, c); \
                INSERT INTO t SELECT value, value / 4.0, 'x' || (value % 9) FROM generate_series(1, 12000); \
                DELETE FROM t WHERE a = 13; UPDATE t SET c = NULL WHERE a = 7000";
    let layout = sandbox.run(&["a.db", fill, "PRAGMA table_layout"]).ok();
    let in_columns: u32 = layout.trim().rsplit('|').next().unwrap().parse().unwrap();
    assert!((1..11999).contains(&in_columns), "{layout}");
    sandbox.run(&["--convert", "a.db", "b.sqlite"]).ok();
    let right = "SELECT count(*) FROM t WHERE rowid = a AND b = a / 4.0 AND a <> 13 \
                 AND c IS iif(a = 7000, NULL, 'x' || (a % 9))";
    let sqlite = rusqlite::Connection::open(sandbox.path("b.sqlite")).unwrap();
    assert_eq!(sqlite.query_row(right, [], |row| row.get::<_, i64>(0)).unwrap(), 11999);
}
