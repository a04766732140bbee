//! Indexes whose leaves hold lists: when they get them, and that nothing but size and speed shows it.

use std::path::Path;

use pleach::{Connection, ErrorCode};

use crate::{on_disk, one};

/// The values of `kind` and `state` repeat very often, those of `customer` ten times, and no `code` does.
const TICKET: &str = "
    CREATE TABLE ticket (id INTEGER PRIMARY KEY, kind INT, state TEXT COLLATE NOCASE, customer INT, code INT);
    CREATE INDEX by_kind ON ticket (kind);
    CREATE INDEX by_state ON ticket (state DESC);
    CREATE INDEX by_customer ON ticket (customer);
    CREATE INDEX by_code ON ticket (code);
    WITH RECURSIVE n(i) AS (SELECT -50 UNION ALL SELECT i + 1 FROM n WHERE i < 24000)
    INSERT INTO ticket
    SELECT iif(i < 23000, i, i << 35), nullif(i * i % 53, 4), iif(i % 7, iif(i < 900, 'Open', 'closed'), 'new'),
        i * 7919 % 2400, i * 7919 % 100003
    FROM n";

const QUERIES: [&str; 10] = [
    "SELECT id FROM ticket WHERE kind = 9 ORDER BY id",
    "SELECT id, kind FROM ticket WHERE kind BETWEEN 5 AND 11 ORDER BY kind DESC, id DESC",
    "SELECT lower(state), sum(unicode(state)), sum(id) FROM ticket GROUP BY state ORDER BY 1",
    "SELECT count(*) FROM ticket WHERE kind IS NULL",
    "SELECT id FROM ticket ORDER BY kind, id LIMIT 40 OFFSET 12345",
    "SELECT id, code FROM ticket WHERE kind = 7 AND state = 'NEW' ORDER BY id",
    "SELECT id, code FROM ticket WHERE kind = 1 OR customer BETWEEN 20 AND 90 ORDER BY id",
    "SELECT id, code FROM ticket WHERE kind = 6 AND state <> 'new' ORDER BY id",
    "SELECT count(*), sum(b.id) FROM ticket a JOIN ticket b USING (customer) WHERE a.code < 900",
    "PRAGMA integrity_check",
];

/// The percentage of an index's entries that are in posting leaves.
fn listed(connection: &Connection, index: &str) -> i64 {
    let share = "100 * sum(entries_in_postings) / sum(entries)";
    one(connection, &format!("SELECT {share} FROM pleach_regions('{index}')"))
}

fn bytes(connection: &Connection, index: &str) -> i64 {
    one(connection, &format!("SELECT sum(pgsize) FROM dbstat WHERE name = '{index}'"))
}

fn has_flag(path: &Path) -> bool {
    std::fs::read(path).unwrap()[20] & 1 << 4 != 0
}

#[test]
fn only_indexes_whose_keys_repeat_get_lists_and_they_shrink() {
    let (plain, _, _folder) = on_disk(&format!("PRAGMA layout = ROWS; {TICKET}"));
    let (ours, path, folder) = on_disk(TICKET);
    assert!(has_flag(&path));
    for (index, most_percent) in [("by_kind", 35), ("by_state", 25), ("by_customer", 80)] {
        assert_eq!(listed(&plain, index), 0);
        assert!(listed(&ours, index) > 70, "{index}");
        assert!(100 * bytes(&ours, index) < most_percent * bytes(&plain, index), "{index}");
    }
    assert_eq!((listed(&ours, "by_code"), listed(&ours, "ticket")), (0, 0));
    assert_eq!(bytes(&ours, "by_code"), bytes(&plain, "by_code"));
    let cells = "SELECT sum(ncell) FROM dbstat WHERE name = 'by_kind' AND pagetype = 'leaf'";
    assert_eq!(one::<i64>(&ours, cells), 24_051);
    let copy = folder.path().join("copy");
    ours.execute("VACUUM INTO ?", [copy.to_str().unwrap()]).unwrap();
    assert!(has_flag(&copy) && listed(&Connection::open(&copy).unwrap(), "by_kind") > 70);
}

#[test]
fn answers_are_those_of_sqlite_through_changes() {
    let changes = [
        TICKET,
        "UPDATE ticket SET kind = kind + 1, state = 'CLOSED' WHERE code % 9 = 0",
        "DELETE FROM ticket WHERE customer = 33 OR id BETWEEN 5000 AND 9000",
        "INSERT INTO ticket VALUES (6000, 9, 'new', 21, 5), (6001, 9.5, NULL, 21, 6)",
        "BEGIN; SAVEPOINT s; DELETE FROM ticket WHERE id = 6000; ROLLBACK TO s; COMMIT",
    ];
    on_both!(db => {
        let (connection, mut answers) = (db::Connection::open_in_memory().unwrap(), Vec::new());
        for change in changes {
            connection.execute_batch(change).unwrap();
            answers.extend(QUERIES.map(|sql| answer!(connection, sql)));
        }
        answers
    });
}

#[test]
fn single_inserts_in_the_order_of_an_index_give_it_lists() {
    let (connection, _, _folder) =
        on_disk("CREATE TABLE t (day); CREATE INDEX by_day ON t (day); PRAGMA synchronous = OFF");
    for row in 0..12_000 {
        connection.execute("INSERT INTO t VALUES (?)", [row / 100]).unwrap();
    }
    assert!(listed(&connection, "by_day") > 50);
    assert_eq!(one::<String>(&connection, "PRAGMA integrity_check"), "ok");
}

#[test]
fn the_flag_comes_only_with_a_change_that_the_user_commits() {
    let (connection, path, _folder) = on_disk(&format!("PRAGMA adaptive = OFF; {TICKET}"));
    connection.close().unwrap();
    let after = |sql: &str| {
        let connection = Connection::open(&path).unwrap();
        connection.execute_batch(sql).unwrap();
        let has_lists = listed(&connection, "by_kind") > 0;
        connection.close().unwrap();
        (has_lists, has_flag(&path))
    };
    let scans = "SELECT sum(id) FROM ticket WHERE kind > 3;".repeat(40);
    assert_eq!(after(&format!("PRAGMA adaptive = EAGER; {scans}")), (false, false));
    assert_eq!(after("BEGIN; REINDEX; ROLLBACK"), (false, false));
    assert_eq!(after("VACUUM"), (true, true));
}

#[test]
fn only_changed_entries_of_a_list_conflict() {
    let (first, path, _folder) = on_disk(TICKET);
    let second = Connection::open(&path).unwrap();
    for (customer, expected) in [(101, Ok(())), (100, Err(Some(ErrorCode::DatabaseBusy)))] {
        let read = "BEGIN CONCURRENT; SELECT count(*) FROM ticket WHERE customer = 100";
        first.execute_batch(&format!("{read}; UPDATE ticket SET code = 1 WHERE id = 7")).unwrap();
        second.execute("UPDATE ticket SET customer = ? WHERE id = 50", [customer]).unwrap();
        assert_eq!(first.execute_batch("COMMIT").map_err(|it| it.sqlite_error_code()), expected);
    }
}
