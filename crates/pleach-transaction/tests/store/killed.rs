//! Real processes: one that is killed while it writes, and one that finds the file held.
//!
//! The child is this test program again, running the same test with `PLEACH_CHILD_FILE` set.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Duration;

use pleach_transaction::{Options, Store};
use pleach_tree::{Adaptation, Durability, Error};

use crate::fixture::*;

const CHILD_FILE: &str = "PLEACH_CHILD_FILE";
const ACKNOWLEDGED: &str = "acknowledged ";

/// The rows that commit number `commit` writes: mostly a few, and now and then enough to spill.
fn rows_of(commit: u64) -> impl Iterator<Item = u64> {
    let mut random = fastrand::Rng::with_seed(commit);
    let count = if random.u8(..12) == 0 { 1500 } else { random.usize(1..6) };
    (0..count).map(move |_| random.u64(..4000))
}

/// Reads, adapts and commits until it is killed, closing and opening the file now and then.
fn write_forever(path: &Path) -> ! {
    loop {
        let options =
            Options { adaptation: Adaptation::Eager, fanout: 6, ..with_cache(256 * 1024) };
        let store = Store::open(path, options).unwrap();
        for round in 0..40 {
            let mut cursor = tree_of(&store).cursor();
            cursor.seek_rank(round % 4 * 900).unwrap();
            for _ in 0..round % 2 * 20 {
                cursor.next_leaf().unwrap();
            }
            drop(cursor);
            let mut transaction = begin(&store);
            let commit = transaction.commit_number() + 1;
            rows_of(commit)
                .for_each(|row| transaction.put(TREE, &key(row), &value(commit)).unwrap());
            transaction
                .commit(
                    [Durability::Off, Durability::Normal, Durability::Full][commit as usize % 3],
                )
                .unwrap();
            println!("{ACKNOWLEDGED}{commit}");
        }
        store.close().unwrap();
    }
}

/// A child process that is killed when this is dropped, whatever becomes of the test.
struct Process {
    child: Child,
    output: BufReader<ChildStdout>,
}

impl Process {
    fn start(test: &str, path: &Path) -> Self {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args(["--exact", &format!("killed::{test}"), "--nocapture"]).env(CHILD_FILE, path);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        Self { output: BufReader::new(child.stdout.take().unwrap()), child }
    }

    fn acknowledgements(&mut self) -> impl Iterator<Item = u64> {
        (&mut self.output)
            .lines()
            .filter_map(|line| line.unwrap().split_once(ACKNOWLEDGED)?.1.parse().ok())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}

#[test]
fn a_killed_writer_loses_no_acknowledged_commit_and_leaves_no_half() {
    if let Some(path) = std::env::var_os(CHILD_FILE) {
        write_forever(path.as_ref());
    }
    let (directory, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
    let (path, mut model, mut modelled) =
        (directory.path().join(PATH), std::collections::BTreeMap::new(), 0);
    for round in 0..30 {
        let mut writer = Process::start(
            "a_killed_writer_loses_no_acknowledged_commit_and_leaves_no_half",
            &path,
        );
        // Every third child is killed while it starts, which is when it recovers.
        let first =
            if round % 3 == 2 { modelled } else { writer.acknowledgements().next().unwrap() };
        std::thread::sleep(Duration::from_micros(
            random.u64(..if round % 3 == 2 { 5000 } else { 40_000 }),
        ));
        writer.child.kill().unwrap();
        let acknowledged = writer.acknowledgements().last().unwrap_or(first);
        drop(writer);

        let store =
            Store::open(&path, Options { read_only: round % 3 > 0, ..Options::default() }).unwrap();
        let found = store.snapshot().unwrap().commit_number();
        assert!(
            (acknowledged..=acknowledged + 1).contains(&found),
            "{found} commits of {acknowledged}"
        );
        for commit in modelled + 1..=found {
            model.extend(rows_of(commit).map(|row| (key(row).to_vec(), value(commit))));
        }
        modelled = found;
        assert!(entries(&tree_of(&store)).unwrap().into_iter().eq(model.clone()));
        assert_sound(&store);
    }
}

#[test]
fn a_process_that_is_killed_with_the_lock_blocks_nobody() {
    if let Some(path) = std::env::var_os(CHILD_FILE) {
        let store = Store::open(path, Options::default()).unwrap();
        commit_rows(&store, 0..5);
        let mut unfinished = begin(&store);
        put_rows(&mut unfinished, TREE, 100..200);
        println!("{ACKNOWLEDGED}1");
        std::io::stdin().read_line(&mut String::new()).unwrap();
        return;
    }
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join(PATH);
    let mut holder = Process::start("a_process_that_is_killed_with_the_lock_blocks_nobody", &path);
    assert_eq!(holder.acknowledgements().next(), Some(1));
    let store = Store::open(&path, Options::default()).unwrap();
    assert_holds(&store, 0..5);
    assert!(matches!(store.begin_write(Duration::from_millis(5)), Err(Error::Busy)));
    drop(holder);
    commit_rows(&store, 5..7);
    assert_holds(&store, 0..7);
    store.close().unwrap();
    assert_eq!(std::fs::read_dir(directory.path()).unwrap().count(), 1);
}
