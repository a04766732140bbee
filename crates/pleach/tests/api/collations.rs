//! Collations of the application's. `pleach-oracle` compares their answers with SQLite's.

use std::cmp::Ordering;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use pleach::{Connection, ErrorCode, ffi};

use crate::{column, database, on_disk, one};

const NOTES: &str = "
    CREATE TABLE deck (id INTEGER PRIMARY KEY, name TEXT NOT NULL COLLATE caseless, size);
    CREATE UNIQUE INDEX by_name ON deck (name);
    CREATE TABLE tag (tag TEXT COLLATE caseless PRIMARY KEY, uses, note) WITHOUT ROWID;
    CREATE INDEX by_uses ON tag (uses);
    INSERT INTO deck VALUES (1, 'Érable', 1), (2, 'ash', 2), (3, 'Birch', 3);
    INSERT INTO tag VALUES ('Été', 1, zeroblob(50000)), ('autumn', 2, NULL), ('Spring', 3, NULL);";

#[derive(Clone, Copy)]
enum Form {
    Callback,
    SortKey,
}

const FORMS: [Form; 2] = [Form::Callback, Form::SortKey];

fn define(connection: &Connection, name: &str, form: Form, key: fn(&str) -> String) {
    match form {
        Form::Callback => connection.create_collation(name, move |a, b| key(a).cmp(&key(b))),
        Form::SortKey => connection.create_sort_key_collation(name, key),
    }
    .unwrap();
}

fn notes(form: Form) -> Connection {
    let connection = database("");
    define(&connection, "caseless", form, str::to_lowercase);
    connection.execute_batch(NOTES).unwrap();
    connection
}

fn reversed(text: &str) -> String {
    text.to_lowercase().chars().rev().collect()
}

#[track_caller]
fn refusal(connection: &Connection, sql: &str) -> String {
    connection.execute_batch(sql).unwrap_err().to_string()
}

#[track_caller]
fn assert_sound(connection: &Connection) {
    assert_eq!(column::<String>(connection, "PRAGMA integrity_check"), ["ok"]);
}

/// Defines `counted` as byte order, and gives the count of its calls.
fn counted(connection: &Connection) -> Arc<AtomicU64> {
    let calls = Arc::new(AtomicU64::new(0));
    let (counter, thread) = (Arc::clone(&calls), std::thread::current().id());
    let compare = move |a: &str, b: &str| {
        assert_eq!(std::thread::current().id(), thread);
        counter.fetch_add(1, Relaxed);
        a.cmp(b)
    };
    connection.create_collation("counted", compare).unwrap();
    calls
}

#[test]
fn keys_and_searches_follow_the_collation() {
    for connection in FORMS.map(notes) {
        let duplicate = "INSERT INTO deck VALUES (4, 'éRABLE', 0)";
        assert_eq!(refusal(&connection, duplicate), "UNIQUE constraint failed: deck.name");
        let upsert =
            "INSERT INTO tag VALUES ('ÉTÉ', 5, 0) ON CONFLICT (tag) DO UPDATE SET uses = 7";
        connection.execute_batch(upsert).unwrap();
        assert_eq!(
            one::<String>(&connection, "SELECT tag || uses FROM tag WHERE tag = 'été'"),
            "Été7"
        );
        let later = "SELECT name FROM deck WHERE name > 'B' ORDER BY name DESC";
        assert_eq!(column::<String>(&connection, later), ["Érable", "Birch"]);
        let plan = column::<String>(&connection, &format!("EXPLAIN {later}")).concat();
        assert!(plan.contains("by_name") && !plan.contains("Sort"), "{plan}");
        assert_eq!(
            column::<String>(&connection, "SELECT name FROM deck WHERE name LIKE 'b%'"),
            ["Birch"]
        );
        let listed = "SELECT name FROM pragma_collation_list";
        assert_eq!(
            column::<String>(&connection, listed),
            ["caseless", "RTRIM", "NOCASE", "BINARY"]
        );
        assert_eq!(
            one::<String>(&connection, "SELECT coll FROM pragma_index_xinfo('by_name') WHERE key"),
            "caseless"
        );
        assert_sound(&connection);
    }
}

#[test]
fn without_the_collation_only_what_needs_it_fails() {
    let (writer, path, folder) = on_disk("");
    define(&writer, "caseless", Form::Callback, str::to_lowercase);
    writer.execute_batch(NOTES).unwrap();
    writer.execute_batch("CREATE INDEX odd ON deck (size = 'a' COLLATE caseless); INSERT INTO deck VALUES (4, 'Cedar', 4)").unwrap();
    // The copy is recovered from its log.
    let copy = folder.path().join("copy");
    std::fs::copy(&path, &copy).unwrap();
    std::fs::copy(folder.path().join("db-pleach-log"), folder.path().join("copy-pleach-log"))
        .unwrap();
    let connection = Connection::open(&copy).unwrap();
    assert_eq!(one::<i64>(&connection, "SELECT sum(length(name)) FROM deck"), 19);
    assert_eq!(column::<String>(&connection, "SELECT tag FROM tag"), ["autumn", "Spring", "Été"]);
    assert_eq!(one::<i64>(&connection, "SELECT id FROM deck WHERE name = 'ash' COLLATE BINARY"), 2);
    connection
        .execute_batch("UPDATE tag SET uses = uses + 1; DELETE FROM tag WHERE uses = 3; VACUUM")
        .unwrap();
    for sql in [
        "SELECT * FROM deck WHERE 0 AND name = 'ash'",
        "SELECT * FROM deck WHERE id IN (SELECT uses FROM tag ORDER BY tag)",
        "SELECT count(DISTINCT name) FROM deck",
        "SELECT max(name, 'a') FROM deck",
        "SELECT min(name) OVER () FROM deck",
        "SELECT name FROM deck UNION SELECT 1",
        "INSERT INTO deck VALUES (5, 'Damson', 0)",
        "DELETE FROM deck WHERE id = 1",
        "UPDATE tag SET tag = 'x'",
        "CREATE INDEX again ON deck (name)",
        "ALTER TABLE tag ADD other COLLATE caseless",
        "REINDEX tag",
        "PRAGMA integrity_check",
    ] {
        let error = connection.execute_batch(sql).unwrap_err();
        assert!(
            error.to_string().starts_with("no such collation sequence: caseless"),
            "{sql}: {error}"
        );
        assert_eq!(error.sqlite_extended_error_code(), Some(ffi::SQLITE_ERROR_MISSING_COLLSEQ));
    }
    connection.execute_batch("ALTER TABLE tag RENAME uses TO count").unwrap();
    define(&connection, "CASELESS", Form::Callback, str::to_lowercase);
    assert_sound(&connection);
}

#[test]
fn a_missing_collation_can_be_supplied() {
    let connection = notes(Form::Callback);
    let supply = |connection: &Connection, name: &str| match name {
        "caseless" => {
            connection.create_collation(name, |a, b| a.to_lowercase().cmp(&b.to_lowercase()))
        }
        "broken" => Err(pleach::Error::InvalidQuery),
        _ => Ok(()),
    };
    connection.collation_needed(supply).unwrap();
    let mut prepared = connection.prepare("SELECT id FROM deck WHERE name = 'ASH'").unwrap();
    connection.remove_collation("caseless").unwrap();
    assert_eq!(prepared.query_one([], |row| row.get(0)), Ok(2));
    for sql in ["INSERT INTO deck VALUES (4, 'Cedar', 0)", "PRAGMA integrity_check"] {
        connection.remove_collation("caseless").unwrap();
        connection.execute_batch(sql).unwrap();
    }
    assert!(
        refusal(&connection, "SELECT 1 ORDER BY 1 COLLATE other").starts_with("no such collation")
    );
    assert_eq!(
        connection.execute_batch("SELECT 1 COLLATE broken"),
        Err(pleach::Error::InvalidQuery)
    );
}

#[test]
fn a_built_in_name_can_be_redefined_and_restored() {
    let connection = database(&NOTES.replace("caseless", "NOCASE"));
    let count = "SELECT count(*) FROM deck, tag WHERE name = 'éRABLE' AND tag = 'été'";
    for form in FORMS {
        assert_eq!(one::<i64>(&connection, count), 0);
        define(&connection, "nocase", form, str::to_lowercase);
        connection.execute_batch("REINDEX nocase").unwrap();
        assert_eq!(one::<i64>(&connection, count), 1);
        assert!(refusal(&connection, "INSERT INTO tag (tag) VALUES ('éTé')").starts_with("UNIQUE"));
        assert_sound(&connection);
        connection.remove_collation("NOCASE").unwrap();
        connection.execute_batch("REINDEX").unwrap();
        assert_sound(&connection);
    }
    assert!(connection.create_collation("binary", str::cmp).is_err());
}

#[test]
fn a_changed_collation_is_noticed_and_reindex_mends_it() {
    for (before, after) in FORMS.into_iter().flat_map(|it| FORMS.map(|other| (it, other))) {
        let connection = notes(before);
        define(&connection, "caseless", after, |text| {
            reversed(text).replace('é', "a").replace('h', "A")
        });
        let faults = column::<String>(&connection, "PRAGMA integrity_check").concat();
        assert!(faults.contains("missing from index by_name"), "{faults}");
        assert!(faults.contains("row not in PRIMARY KEY order for tag"), "{faults}");
        assert!(
            refusal(&connection, "DELETE FROM deck WHERE id > 0")
                .ends_with("REINDEX by_name mends it")
        );
        connection.execute_batch("UPDATE tag SET uses = 9; REINDEX caseless").unwrap();
        assert_sound(&connection);
        assert_eq!(
            column::<String>(&connection, "SELECT tag FROM tag WHERE uses = 9 ORDER BY tag"),
            ["Été", "Spring", "autumn"]
        );
        assert_eq!(
            one::<i64>(
                &connection,
                "SELECT length(note || '') + length(hex(note)) FROM tag WHERE tag = 'été'"
            ),
            100_000
        );
        define(&connection, "caseless", after, |_| String::new());
        assert_eq!(refusal(&connection, "REINDEX tag"), "UNIQUE constraint failed: tag.tag");
        assert_eq!(one::<i64>(&connection, "SELECT count(*) FROM tag"), 3);
    }
}

#[test]
fn a_collation_that_answers_at_random_harms_nothing() {
    for (seed, form) in (0..6).zip(FORMS.into_iter().cycle()) {
        let (connection, random) =
            (notes(form), std::cell::RefCell::new(fastrand::Rng::with_seed(seed)));
        let orderings =
            [Ordering::Less, Ordering::Greater, Ordering::Less, Ordering::Greater, Ordering::Equal];
        match form {
            Form::Callback => connection.create_collation("caseless", move |_, _| {
                orderings[random.borrow_mut().usize(..4 + seed as usize / 4)]
            }),
            Form::SortKey => connection.create_sort_key_collation("caseless", move |_| {
                random.borrow_mut().u32(..).to_be_bytes()
            }),
        }
        .unwrap();
        connection.execute_batch("PRAGMA work_memory = 16384").unwrap();
        let list: Vec<String> = (0..200).map(|it| format!("'n{it}'")).collect();
        for sql in [
            "INSERT OR IGNORE INTO deck (name) SELECT 'n' || value FROM generate_series(1, 1500)",
            "INSERT OR IGNORE INTO tag (tag) SELECT 'n' || value FROM generate_series(1, 1500)",
            "SELECT name FROM deck NOT INDEXED ORDER BY name",
            "SELECT name FROM deck NOT INDEXED ORDER BY name LIMIT 50",
            "SELECT name, count(DISTINCT tag), rank() OVER (ORDER BY name) FROM deck JOIN tag ON tag = name GROUP BY 1",
            &format!("SELECT * FROM deck INDEXED BY by_name WHERE name IN ({})", list.join(",")),
            "SELECT name FROM deck WHERE name BETWEEN 'n1' AND 'n5' INTERSECT SELECT tag FROM tag",
            "UPDATE tag SET uses = 1 WHERE tag > 'n3'",
            "UPDATE deck SET name = name || 'x' WHERE id % 7 = 0",
            "DELETE FROM deck WHERE id % 3 = 0",
            "REINDEX",
        ] {
            if let Err(error) = connection.execute_batch(sql) {
                let message = error.to_string();
                assert!(
                    message.contains("REINDEX") || message.starts_with("UNIQUE"),
                    "{sql}: {message}"
                );
            }
        }
        assert_eq!(column::<String>(&connection, "PRAGMA quick_check"), ["ok"]);
        define(&connection, "caseless", form, str::to_lowercase);
        connection.execute_batch("REINDEX").unwrap();
        assert_sound(&connection);
    }
}

#[test]
fn a_panic_fails_the_statement_and_undoes_it() {
    for form in FORMS {
        let connection = notes(form);
        define(&connection, "caseless", form, |text| {
            assert_ne!(text, "fatal");
            text.to_lowercase()
        });
        for sql in [
            "INSERT OR FAIL INTO deck (name) VALUES ('fine'), ('fatal')",
            "DELETE FROM deck WHERE +name <> 'fatal'",
            "SELECT 'fatal' UNION SELECT name FROM deck ORDER BY 1",
            "CREATE INDEX CONCURRENTLY doomed ON deck (iif(id = 1, 'fatal', name) COLLATE caseless)",
        ] {
            assert_eq!(refusal(&connection, sql), "the collation caseless panicked", "{sql}");
            assert_eq!(column::<i64>(&connection, "SELECT id FROM deck ORDER BY id"), [1, 2, 3]);
        }
        assert_sound(&connection);
    }
}

#[test]
fn a_collation_lives_until_it_is_replaced_and_not_while_statements_run() {
    let connection = database("BEGIN; SAVEPOINT early");
    let calls = counted(&connection);
    connection.execute_batch("CREATE TABLE t (a COLLATE counted); INSERT INTO t VALUES ('ab'), ('ba'); SAVEPOINT late; DROP TABLE t").unwrap();
    let mut running =
        connection.query_map("VALUES (1), (2)", [], |row| row.get::<_, i64>(0)).unwrap();
    running.next();
    assert_eq!(
        connection.remove_collation("counted").unwrap_err().sqlite_error_code(),
        Some(ErrorCode::DatabaseBusy)
    );
    connection.create_collation("new", str::cmp).unwrap();
    drop(running);
    define(&connection, "counted", Form::SortKey, reversed);
    assert_eq!(Arc::strong_count(&calls), 1);
    connection.execute_batch("ROLLBACK TO late").unwrap();
    assert_eq!(column::<String>(&connection, "SELECT a FROM t ORDER BY a"), ["ba", "ab"]);
    let calls = counted(&connection);
    drop(connection);
    assert_eq!(Arc::strong_count(&calls), 1);
}

#[test]
fn no_statement_compares_more_than_a_sort_would() {
    const ROWS: u64 = 20_000;
    let connection = database("PRAGMA threads = 4");
    let calls = counted(&connection);
    let scattered =
        format!("SELECT 'k' || (value * 7919 % {ROWS}) FROM generate_series(1, {ROWS})");
    for (sql, rows) in [
        (&*format!("CREATE TABLE t (a TEXT COLLATE counted); INSERT INTO t {scattered}"), 0),
        ("SELECT a FROM t WHERE a <> 'k1' ORDER BY a", ROWS - 1),
        ("SELECT a FROM t GROUP BY a", ROWS),
        ("SELECT DISTINCT a FROM t", ROWS),
        ("SELECT 1 FROM t JOIN t AS u USING (a)", ROWS),
        ("SELECT 1 FROM t WHERE a IN (SELECT a || '' FROM t) OR a IS NULL", ROWS),
        ("CREATE UNIQUE INDEX by_a ON t (a)", 0),
        ("UPDATE t SET a = a || 'x'", 0),
        ("DELETE FROM t WHERE rowid > 1", 0),
    ] {
        calls.store(0, Relaxed);
        let (last, mut found) = (pleach::split_statements(sql), 0);
        for sql in last {
            found = connection.query_map(sql, [], |_| Ok(())).unwrap().map(Result::unwrap).count();
        }
        assert_eq!(found as u64, rows, "{sql}");
        assert!(calls.load(Relaxed) < 4 * ROWS * u64::from(ROWS.ilog2()), "{sql}: {calls:?}");
    }
}

#[test]
fn insertions_that_close_in_on_one_place_keep_an_index_small() {
    let pages = |direction: &str, key: &str| {
        let (connection, ..) = &on_disk("");
        counted(connection);
        let script = format!(
            "CREATE TABLE t (a TEXT COLLATE counted, b); CREATE INDEX by_a ON t (b, a {direction});
             INSERT INTO t SELECT printf('%05d', {key}), 1 FROM generate_series(1, 8000); VACUUM"
        );
        connection.execute_batch(&script).unwrap();
        assert_sound(connection);
        one::<i64>(
            connection,
            "SELECT page_count - freelist_count FROM pragma_page_count, pragma_freelist_count",
        )
    };
    for direction in ["ASC", "DESC"] {
        let (ascending, zigzag) =
            (pages(direction, "value"), pages(direction, "iif(value % 2, value, 20000 - value)"));
        assert!(zigzag < 2 * ascending, "{zigzag} pages against {ascending}");
    }
}

#[test]
fn concurrent_transactions_cannot_take_one_place() {
    let (first, path, _folder) = on_disk("");
    let second = Connection::open(path).unwrap();
    for connection in [&first, &second] {
        define(connection, "caseless", Form::Callback, str::to_lowercase);
    }
    first.execute_batch(NOTES).unwrap();
    let insert = |id: i64, name: &str| format!("INSERT INTO deck VALUES ({id}, '{name}', 0)");
    let missing = format!("SELECT * FROM deck WHERE name = 'Cherry'; {}", insert(8, "Aa"));
    for (one, other, conflicts) in [
        (insert(4, "Alder"), insert(5, "Elm"), false),
        (insert(6, "Cedar"), insert(7, "Damson"), true),
        (insert(7, "CHERRY"), missing, true),
    ] {
        first.execute_batch(&format!("BEGIN CONCURRENT; {one}")).unwrap();
        second.execute_batch(&format!("BEGIN CONCURRENT; {other}")).unwrap();
        first.execute_batch("COMMIT").unwrap();
        let committed = second.execute_batch("COMMIT");
        assert_eq!(committed.is_err_and(|error| error.is_conflict()), conflicts, "{other}");
        second.execute_batch("ROLLBACK").ok();
        assert_sound(&second);
    }
}
