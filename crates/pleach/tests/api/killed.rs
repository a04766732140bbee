//! A writer that is killed loses no acknowledged commit and leaves no half of one.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use pleach::Connection;

use crate::one;

/// Set for the child, which is this same test run again: the database to write to.
const VICTIM: &str = "PLEACH_TEST_VICTIM";
const TEST: &str = "killed::every_acknowledged_commit_survives_whole";
const ACKNOWLEDGED: &str = "committed ";

/// Commit `n` adds so many rows: mostly few, and now and then more than the cache holds.
const ROWS: &str = "iif(n % 10 = 0, 1500, 1 + n % 3)";

fn write_until_killed(path: &Path) -> pleach::Result<()> {
    let mut connection = Connection::open(path)?;
    connection.pragma_update(None, "cache_size", -64)?;
    loop {
        let transaction = connection.transaction()?;
        let n: i64 = one(&transaction, "UPDATE counter SET n = n + 1 RETURNING n");
        transaction.execute_batch(&format!(
            "INSERT INTO entry SELECT n, hex(randomblob(40)) FROM counter, generate_series(1, {ROWS});
             DROP TABLE IF EXISTS mark_{}; CREATE TABLE mark_{n} (a UNIQUE)",
            n - 1
        ))?;
        transaction.commit()?;
        println!("{ACKNOWLEDGED}{n}");
    }
}

/// Runs a writer, kills it after some commits and a moment more, and gives the last that it reported.
fn run_and_kill(path: &Path, random: &mut fastrand::Rng) -> i64 {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args([TEST, "--exact", "--nocapture"]).env(VICTIM, path).stdout(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    let mut commits = lines.filter_map(|line| line.rsplit_once(ACKNOWLEDGED)?.1.parse().ok());
    let before = commits.nth(random.usize(..8));
    std::thread::sleep(Duration::from_micros(random.u64(..8000)));
    child.kill().unwrap();
    child.wait().unwrap();
    commits.last().or(before).expect("the writer commits until it is killed")
}

#[test]
fn every_acknowledged_commit_survives_whole() {
    if let Some(path) = std::env::var_os(VICTIM) {
        return write_until_killed(path.as_ref()).unwrap();
    }
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    let schema = "CREATE TABLE counter AS SELECT 0 AS n;
                  CREATE TABLE entry (n INT, body TEXT UNIQUE); CREATE INDEX by_n ON entry (n)";
    Connection::open(&path).unwrap().execute_batch(schema).unwrap();
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..12 {
        let acknowledged = run_and_kill(&path, &mut random);
        let connection = Connection::open(&path).unwrap();
        let n: i64 = one(&connection, "SELECT n FROM counter");
        assert!((acknowledged..=acknowledged + 1).contains(&n), "{n} after {acknowledged}");
        let groups = format!("SELECT count(*) = {ROWS} AS whole FROM entry GROUP BY n");
        let summary = format!("SELECT count(*), sum(whole) FROM ({groups})");
        assert_eq!(connection.query_row(&summary, [], |row| row.try_into()), Ok((n, n)));
        let mark = "SELECT name FROM sqlite_schema WHERE name GLOB 'mark_*'";
        assert_eq!(one::<String>(&connection, mark), format!("mark_{n}"));
        assert_eq!(one::<String>(&connection, "PRAGMA integrity_check"), "ok");
    }
}
