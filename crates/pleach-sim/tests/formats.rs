//! Files that earlier releases wrote must open for good, with every row as it was.
//!
//! Each folder in `formats` has the files of one format version and the scripts that filled them.
//! SQLite runs the scripts to say what the rows are.

use std::fs;
use std::path::{Path, PathBuf};

use pleach::{Connection, OpenFlags};
use tempfile::TempDir;

const LOG: &str = "crashed.db-pleach-log";

fn versions() -> Vec<PathBuf> {
    let entries = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("formats")).unwrap();
    let folders: Vec<_> = entries.map(|it| it.unwrap().path()).filter(|it| it.is_dir()).collect();
    assert!(!folders.is_empty());
    folders
}

/// Opening may write, so it is done on a copy.
fn copy(folder: &Path, names: &[&str]) -> (TempDir, PathBuf) {
    let place = TempDir::new().unwrap();
    for name in names {
        fs::copy(folder.join(name), place.path().join(name)).unwrap();
    }
    let path = place.path().join(names[0]);
    (place, path)
}

/// The rows of a query in a fixed order, from either library.
macro_rules! rows {
    ($connection:expr, $sql:expr) => {{
        let mut statement = $connection.prepare($sql).unwrap();
        let columns = 0..statement.column_count();
        let rows = statement.query_map([], |row| {
            Ok(columns
                .clone()
                .map(|it| format!("{:?}", row.get_ref_unwrap(it)))
                .collect::<String>())
        });
        let mut rows: Vec<_> = rows.unwrap().map(Result::unwrap).collect();
        rows.sort();
        rows
    }};
}

#[track_caller]
fn assert_holds(connection: &Connection, folder: &Path, scripts: &[&str]) {
    let oracle = rusqlite::Connection::open_in_memory().unwrap();
    oracle.execute_batch("PRAGMA foreign_keys = ON").unwrap();
    for script in scripts {
        oracle.execute_batch(&fs::read_to_string(folder.join(script)).unwrap()).unwrap();
    }
    let every_row =
        "SELECT printf('SELECT %s* FROM %s', iif(wr OR type = 'view', '', 'rowid, '), name)
                     FROM pragma_table_list WHERE name NOT LIKE '%schema'";
    let mut listing = oracle.prepare(every_row).unwrap();
    let queries = listing.query_map([], |row| row.get::<_, String>(0)).unwrap().map(Result::unwrap);
    let others = [
        "SELECT type, name, tbl_name FROM sqlite_schema WHERE type <> 'index'",
        "PRAGMA user_version",
        "PRAGMA application_id",
        "PRAGMA integrity_check",
    ];
    for sql in queries.chain(others.map(str::to_owned)) {
        assert!(rows!(connection, &sql) == rows!(oracle, &sql), "{}: {sql}", folder.display());
    }
}

const BOTH: [&str; 2] = ["checkpointed.sql", "logged.sql"];

#[test]
fn a_closed_file_of_every_version_has_all_its_rows_and_takes_more() {
    for folder in versions() {
        let (_place, path) = copy(&folder, &["closed.db"]);
        assert_holds(&Connection::open(&path).unwrap(), &folder, &BOTH);
        let churn = "CREATE TABLE copy AS SELECT * FROM tree; DROP TABLE copy; REINDEX;
                     UPDATE tree SET height = -height; UPDATE tree SET height = -height; VACUUM";
        Connection::open(&path).unwrap().execute_batch(churn).unwrap();
        assert_holds(&Connection::open(&path).unwrap(), &folder, &BOTH);
    }
}

#[test]
fn a_log_of_every_version_is_replayed() {
    for folder in versions() {
        let (place, path) = copy(&folder, &["crashed.db", LOG]);
        for flags in [OpenFlags::SQLITE_OPEN_READ_ONLY, OpenFlags::default()] {
            assert_holds(&Connection::open_with_flags(&path, flags).unwrap(), &folder, &BOTH);
        }
        assert!(!place.path().join(LOG).exists());
    }
}

#[test]
fn without_its_log_a_crashed_file_has_the_rows_of_its_checkpoint() {
    for folder in versions() {
        let (_place, path) = copy(&folder, &["crashed.db"]);
        assert_holds(&Connection::open(&path).unwrap(), &folder, &BOTH[..1]);
    }
}

#[test]
fn stored_materialized_views_have_their_rows_and_follow_changes() {
    let churn =
        "DELETE FROM crop WHERE kilos > 24 OR crates = 1; UPDATE crop SET kilos = kilos + 0.5;
                 DELETE FROM plot WHERE name = 'east'";
    for folder in versions().into_iter().filter(|it| it.join("views.db").exists()) {
        let (_place, path) = copy(&folder, &["views.db"]);
        let connection = Connection::open(path).unwrap();
        let oracle = rusqlite::Connection::open_in_memory().unwrap();
        let script = fs::read_to_string(folder.join("views.sql")).unwrap();
        let lines = script.lines().filter(|it| !it.starts_with("CREATE INDEX"));
        let plain = Vec::from_iter(lines).join("\n").replace("MATERIALIZED ", "");
        oracle.execute_batch(&plain).unwrap();
        for change in ["", churn] {
            connection.execute_batch(change).unwrap();
            oracle.execute_batch(change).unwrap();
            for source in ["heavy", "yield", "best", "overall", "pragma_integrity_check"] {
                let sql = &format!("SELECT * FROM {source}");
                assert_eq!(rows!(connection, sql), rows!(oracle, sql), "{sql}");
            }
        }
    }
}

#[test]
fn stored_adaptive_indexes_find_the_rows_that_a_scan_does() {
    for folder in versions().into_iter().filter(|it| it.join("indexes.db").exists()) {
        let (_place, path) = copy(&folder, &["indexes.db"]);
        let connection = Connection::open(path).unwrap();
        connection.execute_batch("PRAGMA adaptive = EAGER").unwrap();
        let uses = "SELECT sum(uses) FROM pleach_adaptive_indexes WHERE stored";
        let uses = || connection.query_row(uses, [], |row| row.get::<_, i64>(0)).unwrap();
        let before = uses();
        for condition in ["lower(grower) = 'grower 5'", "kilos > 4.5"] {
            let [found, scanned] = ["", "NOT INDEXED"].map(|hint| {
                rows!(connection, &format!("SELECT rowid FROM basket {hint} WHERE {condition}"))
            });
            assert!(!found.is_empty() && found == scanned, "{condition}");
        }
        assert_eq!(uses(), before + 2);
    }
}

#[test]
fn the_version_that_is_written_today_has_its_files() {
    let place = TempDir::new().unwrap();
    let path = place.path().join("new.db");
    Connection::open(&path).unwrap().execute_batch("CREATE TABLE t (a)").unwrap();
    let magic_and_version = |path: &Path| fs::read(path).unwrap()[..20].to_vec();
    let today = magic_and_version(&path);
    assert!(versions().iter().any(|it| magic_and_version(&it.join("closed.db")) == today));
}
