//! Changes of the schema and of rows cost what they touch. Allocations stand for the work.

use pleach::Connection;

use super::ALLOCATIONS;

fn allocations_of(work: impl FnOnce()) -> u64 {
    let before = ALLOCATIONS.get();
    work();
    ALLOCATIONS.get() - before
}

fn allocations_of_script(connection: &Connection, script: &str) -> u64 {
    allocations_of(|| connection.execute_batch(script).unwrap())
}

/// So many tables, each with an index, a trigger and a view.
fn schema(tables: usize) -> String {
    let table = |n| {
        format!(
            "CREATE TABLE t{n} (id INTEGER PRIMARY KEY, a INT CHECK (a > 0), b TEXT DEFAULT 'b');
             CREATE INDEX i{n} ON t{n} (a);
             CREATE TRIGGER g{n} AFTER UPDATE OF a ON t{n} BEGIN UPDATE t{n} SET b = new.a; END;
             CREATE VIEW v{n} AS SELECT a, count(*) FROM t{n} GROUP BY a;"
        )
    };
    format!("BEGIN; {} COMMIT", (0..tables).map(table).collect::<String>())
}

#[test]
fn a_statement_stays_compiled_through_changes_that_do_not_concern_it() {
    let connection = Connection::open_in_memory().unwrap();
    connection.execute_batch(&(schema(2) + "; CREATE TEMP TABLE picked (id)")).unwrap();
    let mut join = connection.prepare("SELECT count(*) FROM picked JOIN t0 USING (id)").unwrap();
    let mut run = || allocations_of(|| assert_eq!(join.query_row([], |row| row.get(0)), Ok(0)));
    let (_first, repeated) = (run(), run());
    for change in [
        "CREATE TEMP TABLE other (a); DROP TABLE other",
        "DROP TABLE picked; CREATE TEMP TABLE picked (id)",
        "ALTER TABLE t1 ADD COLUMN c; CREATE TABLE unrelated (a)",
        "PRAGMA foreign_keys = ON; PRAGMA synchronous = OFF; PRAGMA query_only = OFF",
        "BEGIN; PRAGMA defer_foreign_keys = ON; COMMIT",
    ] {
        connection.execute_batch(change).unwrap();
        assert!(run() <= repeated + 2, "{change}");
    }
    connection.execute_batch("CREATE INDEX by_b ON t0 (b)").unwrap();
    assert!(run() > repeated + 20);
}

#[test]
fn a_change_of_one_table_costs_the_same_among_many() {
    let cost = |tables, change| {
        let connection = Connection::open_in_memory().unwrap();
        connection.execute_batch(&schema(tables)).unwrap();
        allocations_of_script(&connection, change)
    };
    for change in [
        "ALTER TABLE t0 ADD COLUMN c",
        "CREATE TABLE u (a UNIQUE REFERENCES t0); DROP TABLE u",
        "CREATE INDEX by_b ON t0 (b); DROP INDEX by_b",
    ] {
        let (among_few, among_many) = (cost(2, change), cost(200, change));
        assert!(among_many < 2 * among_few, "{change}: {among_few}, {among_many}");
    }
}

#[test]
fn opening_parses_only_the_definitions_that_are_used() {
    const TABLES: u64 = 200;
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    let created =
        allocations_of_script(&Connection::open(&path).unwrap(), &schema(TABLES as usize));
    let opened = allocations_of(|| {
        Connection::open(&path).unwrap().execute_batch("UPDATE t7 SET a = 1").unwrap();
    });
    assert!(opened < 60 * TABLES && opened < created / 5, "{opened} of {created}");
}

#[test]
fn a_checkpoint_copies_only_the_trees_that_have_changed() {
    let cost = |tables| {
        let folder = tempfile::tempdir().unwrap();
        let connection = Connection::open(folder.path().join("db")).unwrap();
        connection.execute_batch(&schema(tables)).unwrap();
        let change = "INSERT INTO t0 (a) VALUES (1); PRAGMA wal_checkpoint";
        allocations_of_script(&connection, change);
        allocations_of_script(&connection, change)
    };
    let (among_few, among_many) = (cost(2), cost(200));
    assert!(among_many < among_few + 100, "{among_few}, {among_many}");
}

#[test]
fn rollbacks_do_not_apply_the_same_deferred_changes_again() {
    let connection = Connection::open_in_memory().unwrap();
    connection
        .execute_batch(
            "CREATE TABLE t (a); CREATE INDEX by_a ON t (a);
             BEGIN; INSERT INTO t SELECT value * 7919 % 5003 FROM generate_series(1, 5000)",
        )
        .unwrap();
    let attempt = "SAVEPOINT s; INSERT INTO t VALUES (1); SELECT * FROM t WHERE a = 1;
                   ROLLBACK TO s; RELEASE s";
    // A statement that names a savepoint is cached from its second use.
    (0..2).for_each(|_| connection.execute_batch(attempt).unwrap());
    let while_deferred = allocations_of_script(&connection, attempt);
    connection.execute_batch("SELECT * FROM t WHERE a = 1").unwrap();
    let once_applied = allocations_of_script(&connection, attempt);
    assert!(while_deferred <= once_applied + 5, "{while_deferred}, {once_applied}");
}
