//! A commit to several files is in all or in none after its process is killed: for a process that
//! stayed, for one that opens a file alone, and in a folder that has been moved.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use pleach::Connection;

use crate::one;

/// Set for the child, which is this same test run again: the folder to write in.
const VICTIM: &str = "PLEACH_TEST_JOINT_VICTIM";
const TEST: &str = "joint::a_killed_commit_is_in_all_its_files_or_in_none";
const ACKNOWLEDGED: &str = "committed ";
const FILES: [&str; 3] = ["a", "b", "c"];

fn write_until_killed(folder: &Path) -> pleach::Result<()> {
    let connection = Connection::open_in_memory()?;
    let mut script = "BEGIN;".to_owned();
    for name in FILES {
        connection.execute("ATTACH ? AS ?", [folder.join(name).to_str().unwrap(), name])?;
        script += &format!("UPDATE {name}.counter SET n = n + 1;");
    }
    loop {
        connection.execute_batch(&format!("{script} COMMIT"))?;
        println!("{ACKNOWLEDGED}{}", one::<i64>(&connection, "SELECT n FROM counter"));
    }
}

/// Runs a writer, kills it a moment after a commit, and gives the last that it reported.
fn run_and_kill(folder: &Path, random: &mut fastrand::Rng) -> i64 {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args([TEST, "--exact", "--nocapture"]).env(VICTIM, folder).stdout(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    let mut commits = lines.filter_map(|line| line.rsplit_once(ACKNOWLEDGED)?.1.parse().ok());
    let before = commits.next();
    std::thread::sleep(Duration::from_micros(random.u64(..20_000)));
    child.kill().unwrap();
    child.wait().unwrap();
    commits.last().or(before).expect("the writer commits until it is killed")
}

#[test]
fn a_killed_commit_is_in_all_its_files_or_in_none() {
    if let Some(folder) = std::env::var_os(VICTIM) {
        return write_until_killed(folder.as_ref()).unwrap();
    }
    let (parent, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(5));
    let mut folder = parent.path().join("first");
    std::fs::create_dir(&folder).unwrap();
    for name in FILES {
        let connection = Connection::open(folder.join(name)).unwrap();
        connection.execute("CREATE TABLE counter AS SELECT 0 AS n", []).unwrap();
    }
    for round in 0..45 {
        let open_all =
            |folder: &Path| FILES.map(|name| Connection::open(folder.join(name)).unwrap());
        let stayed = (round % 3 == 0).then(|| open_all(&folder));
        let acknowledged = run_and_kill(&folder, &mut random);
        if round % 3 == 1 {
            let moved = parent.path().join(round.to_string());
            std::fs::rename(std::mem::replace(&mut folder, moved), &folder).unwrap();
        }
        let read = |connection: &Connection| {
            assert_eq!(one::<String>(connection, "PRAGMA integrity_check"), "ok");
            one::<i64>(connection, "SELECT n FROM counter")
        };
        let mut names = FILES;
        random.shuffle(&mut names);
        let counters = match &stayed {
            Some(connections) => connections.each_ref().map(read),
            None => names.map(|name| read(&Connection::open(folder.join(name)).unwrap())),
        };
        assert_eq!(counters, [counters[0]; 3], "in round {round}");
        assert!((acknowledged..=acknowledged + 1).contains(&counters[0]), "in round {round}");
    }
}

#[test]
fn a_commit_leaves_no_trace_and_one_that_a_file_refuses_changes_none() {
    let folder = tempfile::tempdir().unwrap();
    let connection = Connection::open_in_memory().unwrap();
    for name in FILES {
        connection
            .execute("ATTACH ? AS ?", [folder.path().join(name).to_str().unwrap(), name])
            .unwrap();
    }
    let create = |table: &str| {
        let each = ["main", "a", "b", "c"].map(|it| format!("CREATE TABLE {it}.{table} (a);"));
        connection.execute_batch(&format!("BEGIN; {}", each.concat())).unwrap();
    };
    create("kept");
    connection.execute_batch("COMMIT").unwrap();
    create("refused");
    let script =
        "INSERT INTO c.kept VALUES (zeroblob(100000)); PRAGMA c.max_page_count = 1; COMMIT";
    assert!(connection.execute_batch(script).is_err() && connection.is_autocommit());
    assert_eq!(one::<i64>(&connection, "SELECT count(*) FROM pragma_table_list('refused')"), 0);
    connection.close().unwrap();
    assert_eq!(folder.path().read_dir().unwrap().count(), FILES.len());
    // The format version and the feature flags of both superblocks.
    let bytes = std::fs::read(folder.path().join("a")).unwrap();
    assert!(
        [0, 4096]
            .iter()
            .all(|page| bytes[page + 16..][..12] == [1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0])
    );
}
