//! Materialized views under several connections, and under what only the API can do.

use std::path::Path;
use std::process::Command;

use pleach::functions::FunctionFlags;
use pleach::hooks::{AuthAction, AuthContext, Authorization};
use pleach::{Connection, MAIN_DB, TransactionBehavior};

use crate::{column, database, on_disk, one};

const SHOP: &str = "
    CREATE TABLE shop (id INTEGER PRIMARY KEY, town TEXT);
    CREATE TABLE sale (id INTEGER PRIMARY KEY, shop INT, qty INT, receipt BLOB);
    INSERT INTO shop SELECT value, 'town ' || (value % 4) FROM generate_series(1, 8);
    INSERT INTO sale SELECT value, 1 + value % 8, value % 10, x'00' FROM generate_series(1, 800)";

const QUERY: &str =
    "SELECT town, count(*), sum(qty), max(qty) FROM sale JOIN shop ON shop.id = shop GROUP BY town";

fn with_view() -> String {
    format!("{SHOP}; CREATE MATERIALIZED VIEW by_town (town, n, units, most) AS {QUERY}")
}

/// Compares the view with its query, in one statement and so in one snapshot.
#[track_caller]
fn assert_current(connection: &Connection) {
    let own = QUERY.replace("FROM sale", "FROM sale NOT INDEXED");
    let differences = format!(
        "SELECT count(*) FROM (SELECT * FROM ({own} EXCEPT SELECT * FROM by_town)
         UNION ALL SELECT * FROM (SELECT * FROM by_town EXCEPT {own}))"
    );
    assert_eq!(one::<i64>(connection, &differences), 0);
}

fn uses_view(connection: &Connection) -> bool {
    let mut statement = connection.prepare(&format!("EXPLAIN {QUERY}")).unwrap();
    let lines = statement.query_map([], |row| row.get::<_, String>(0)).unwrap();
    lines.map(Result::unwrap).any(|line| line.contains("materialized view by_town"))
}

/// Random transactions of each kind on both tables, with a look at the view after each.
fn churn(path: &Path, seed: u64) {
    use TransactionBehavior::{Concurrent, Deferred, Immediate};
    let (mut connection, mut random) =
        (Connection::open(path).unwrap(), fastrand::Rng::with_seed(seed));
    connection.execute_batch("PRAGMA synchronous = OFF; PRAGMA busy_timeout = 60000").unwrap();
    for _ in 0..40 {
        let (id, shop, qty) = (random.u32(1..800), random.u32(1..10), random.u32(..30));
        let change = match random.u8(..5) {
            0 => format!("UPDATE shop SET town = 'town {}' WHERE id = {shop}", qty % 5),
            1 => format!("DELETE FROM sale WHERE id = {id}"),
            2 => format!("UPDATE sale SET qty = {qty} WHERE id BETWEEN {id} AND {id} + 40"),
            _ => format!("INSERT INTO sale (shop, qty) VALUES ({shop}, {qty})"),
        };
        let behavior = [Concurrent, Concurrent, Deferred, Immediate][random.usize(..4)];
        connection.retry_transaction(behavior, |it| it.execute_batch(&change)).unwrap();
        assert_current(&connection);
    }
}

#[test]
fn threads_and_processes_keep_a_view_current() {
    const CHILD: &str = "PLEACH_TEST_VIEW_WRITER";
    if let Some(path) = std::env::var_os(CHILD) {
        return churn(path.as_ref(), 9);
    }
    let (connection, path, _folder) = on_disk(&with_view());
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(["materialized_views::threads_and_processes_keep_a_view_current", "--exact"]);
    std::thread::scope(|scope| {
        for seed in 0..3 {
            let path = &path;
            scope.spawn(move || churn(path, seed));
        }
        if cfg!(target_os = "linux") {
            assert!(command.env(CHILD, &path).output().unwrap().status.success());
        }
    });
    assert_eq!(one::<String>(&connection, "PRAGMA integrity_check"), "ok");
}

#[test]
fn concurrent_transactions_conflict_only_over_a_group_or_a_joined_row() {
    let (first, path, _folder) = on_disk(&with_view());
    let second = Connection::open(path).unwrap();
    let conflicts = |mine: &str, theirs: &str| {
        first.execute_batch(&format!("BEGIN CONCURRENT; {mine}")).unwrap();
        second.execute_batch(theirs).unwrap();
        let has_conflict = first.execute_batch("COMMIT").is_err_and(|error| error.is_conflict());
        first.execute_batch(if has_conflict { "ROLLBACK" } else { "" }).unwrap();
        assert_current(&first);
        has_conflict
    };
    let sell = |shop: i64| format!("INSERT INTO sale (shop, qty) VALUES ({shop}, 1)");
    assert!(!conflicts(&sell(1), &sell(2)));
    assert!(conflicts(&sell(1), &sell(5)));
    // Neither has a joined row by itself.
    assert!(conflicts(&sell(9), "INSERT INTO shop VALUES (9, 'new')"));
    assert!(conflicts(&sell(3), "CREATE MATERIALIZED VIEW other AS SELECT count(*) FROM sale"));
}

#[test]
fn prepared_statements_follow_a_view_that_another_connection_makes_and_drops() {
    let (connection, path, _folder) = on_disk(SHOP);
    let other = Connection::open(path).unwrap();
    let mut insert = connection.prepare("INSERT INTO sale (shop, qty) VALUES (4, 1000)").unwrap();
    let mut query = connection.prepare(QUERY).unwrap();
    let mut sell = || {
        insert.execute([]).unwrap();
        query.query_row([], |row| row.get::<_, i64>(1)).unwrap()
    };
    assert_eq!(sell(), 201);
    other.execute_batch(&with_view()[SHOP.len() + 1..]).unwrap();
    assert_eq!((sell(), uses_view(&connection)), (202, true));
    assert_current(&other);
    other.execute_batch("DROP MATERIALIZED VIEW by_town").unwrap();
    assert_eq!((sell(), uses_view(&connection)), (203, false));
}

#[test]
fn an_appender_keeps_it_current_within_little_memory() {
    let connection = database(&format!("{}; PRAGMA work_memory = 65536", with_view()));
    let mut appender = connection.appender("sale").unwrap();
    appender.append_rows((0..20_000).map(|n| (None::<i64>, n % 9, n % 77, "receipt"))).unwrap();
    assert_eq!(appender.finish(), Ok(20_000));
    assert_current(&connection);
    assert_eq!(one::<String>(&connection, "PRAGMA integrity_check"), "ok");
    assert!(connection.appender("sqlite_view_rows_by_town").is_err());
}

#[test]
fn a_blob_handle_cannot_write_what_a_view_reads() {
    let connection = database(&with_view());
    let open = |read_only| connection.blob_open(MAIN_DB, "sale", "receipt", 1, read_only).map(drop);
    open(false).unwrap();
    connection
        .execute_batch("CREATE MATERIALIZED VIEW receipts AS SELECT hex(receipt) FROM sale")
        .unwrap();
    assert!(open(false).unwrap_err().to_string().contains("materialized view receipts reads it"));
    open(true).unwrap();
}

#[test]
fn an_authorizer_hides_the_same_columns_as_in_a_plain_view() {
    let connection = database(&with_view());
    let treat_qty = |verdict: Authorization| {
        let hook = move |it: AuthContext<'_>| match it.action {
            AuthAction::Read { column_name: "qty", .. } => verdict,
            _ => Authorization::Allow,
        };
        connection.authorizer(Some(hook)).unwrap();
    };
    let units = || {
        connection
            .query_one("SELECT sum(units) FROM by_town", [], |row| row.get::<_, Option<i64>>(0))
    };
    assert!(uses_view(&connection));
    treat_qty(Authorization::Allow);
    assert_eq!((units(), uses_view(&connection)), (Ok(Some(3600)), false));
    treat_qty(Authorization::Ignore);
    assert_eq!(units(), Ok(None));
    connection.execute_batch("INSERT INTO sale (shop, qty) VALUES (1, 5)").unwrap();
    treat_qty(Authorization::Deny);
    assert!(
        units().is_err() && connection.prepare("SELECT * FROM sqlite_view_rows_by_town").is_err()
    );
    treat_qty(Authorization::Allow);
    assert_eq!(units(), Ok(Some(3605)));
}

#[test]
fn integrity_check_finds_a_view_that_differs_from_its_query_and_reindex_mends_it() {
    let (connection, path, _folder) = on_disk(SHOP);
    let define = |factor: i64| {
        let scaled =
            move |call: &mut pleach::functions::Context<'_>| Ok(call.get::<i64>(0)? * factor);
        connection
            .create_scalar_function("scaled", 1, FunctionFlags::SQLITE_DETERMINISTIC, scaled)
            .unwrap();
    };
    define(1);
    let view = "CREATE MATERIALIZED VIEW v AS SELECT shop, max(scaled(qty)) FROM sale WHERE scaled(shop) < 7 GROUP BY shop";
    connection.execute_batch(view).unwrap();
    let error = Connection::open(path).unwrap().execute_batch("DELETE FROM sale").unwrap_err();
    assert!(
        error.to_string().contains("error in materialized view v: no such function: scaled"),
        "{error}"
    );
    define(2);
    let faults = [
        "wrong # of rows in materialized view v",
        "wrong entries in the rankings of materialized view v",
    ];
    assert_eq!(column::<String>(&connection, "PRAGMA integrity_check"), faults);
    connection
        .execute_batch("REINDEX v; CREATE MATERIALIZED VIEW w AS SELECT sum(scaled(qty)) FROM sale")
        .unwrap();
    assert_eq!(one::<String>(&connection, "PRAGMA integrity_check"), "ok");
    define(3);
    let fault = "wrong values in 1 rows of materialized view w";
    assert_eq!(column::<String>(&connection, "PRAGMA integrity_check(w)"), [fault]);
}

#[test]
fn groups_may_be_under_a_sort_key_but_not_under_a_callback() {
    let connection = database(SHOP);
    connection.create_sort_key_collation("by_length", |text: &str| vec![text.len() as u8]).unwrap();
    connection.create_collation("backward", |a, b| b.cmp(a)).unwrap();
    let create = |collation: &str| {
        let query =
            format!("SELECT town, count(*) AS n FROM shop GROUP BY town COLLATE {collation}");
        connection.execute_batch(&format!("CREATE MATERIALIZED VIEW v AS {query}"))
    };
    assert!(create("backward").unwrap_err().to_string().contains("the collation backward"));
    create("by_length").unwrap();
    connection
        .execute_batch(
            "INSERT INTO shop (town) VALUES ('Ely'), ('Ayr'); DELETE FROM shop WHERE id = 1",
        )
        .unwrap();
    assert_eq!(
        column::<String>(&connection, "SELECT town || n FROM v ORDER BY n"),
        ["Ely2", "town 27"]
    );
}

#[test]
fn copies_keep_the_view_and_its_feature_flag() {
    /// Bit 8 of the flags, which begin at byte 20 of the superblock.
    fn has_flag(path: &Path) -> bool {
        std::fs::read(path).unwrap()[21] & 1 == 1
    }
    let (connection, path, folder) = on_disk(&format!("{SHOP}; PRAGMA wal_checkpoint"));
    assert!(!has_flag(&path));
    connection.execute_batch(&with_view()[SHOP.len() + 1..]).unwrap();
    assert!(has_flag(&path));
    let [vacuumed, backed_up] = ["vacuumed", "backed up"].map(|name| folder.path().join(name));
    connection.execute("VACUUM INTO ?1", [vacuumed.to_str()]).unwrap();
    connection.backup(MAIN_DB, &backed_up, None::<fn(_)>).unwrap();
    for copy in [vacuumed, backed_up] {
        assert!(has_flag(&copy));
        let copy = Connection::open(copy).unwrap();
        copy.execute_batch("DELETE FROM sale WHERE qty = 9").unwrap();
        assert_current(&copy);
        assert_eq!(one::<String>(&copy, "PRAGMA integrity_check"), "ok");
    }
}
