//! The log as a file among others: whose name it may take, and who may read it.

use std::path::Path;

use pleach_transaction::{Options, Store};
use pleach_tree::{Durability, Error, FileSystem, MemoryFileSystem};

use crate::fixture::*;

#[test]
fn another_file_under_the_logs_name_is_refused_and_kept() {
    let database = read_file(&closed_with_rows(0..3), PATH);
    let late_start = [vec![0; 100_000], vec![1]].concat();
    for bytes in [database, b"x".to_vec(), late_start] {
        for files in [MemoryFileSystem::default(), closed_with_rows(0..3)] {
            write_file(&files, LOG_PATH, &bytes);
            let error = try_open(&files, Options::default()).unwrap_err();
            assert!(matches!(error, Error::NotALog(_)), "{error}");
            assert!(error.to_string().contains(LOG_PATH), "{error}");
            assert!(read_file(&files, LOG_PATH) == bytes);
        }
    }
}

#[test]
fn a_file_that_takes_the_logs_name_after_the_open_is_kept() {
    let files = closed_with_rows(0..3);
    let store = open(&files);
    write_file(&files, LOG_PATH, b"notes");
    let mut transaction = begin(&store);
    put_rows(&mut transaction, TREE, 3..4);
    assert!(matches!(transaction.commit(Durability::Full), Err(Error::NotALog(_))));
    assert_holds(&store, 0..3);
    store.close().unwrap();
    assert_eq!(read_file(&files, LOG_PATH), b"notes");
}

#[test]
fn a_log_that_is_empty_or_all_zeros_is_replaced() {
    for size in [0, 100_000] {
        for files in [MemoryFileSystem::default(), closed_with_rows(0..3)] {
            write_file(&files, LOG_PATH, &vec![0; size]);
            let store = open(&files);
            commit_rows(&store, 0..5);
            assert_holds(&open(&files.duplicate()), 0..5);
        }
    }
}

#[test]
fn a_deleted_database_leaves_its_successors_log_alone() {
    for has_logged in [false, true] {
        let files = MemoryFileSystem::default();
        let first = open(&files);
        if has_logged {
            commit_rows(&first, 0..1);
            files.remove(Path::new(LOG_PATH)).unwrap();
        }
        files.remove(Path::new(PATH)).unwrap();
        let second = open(&files);
        commit_rows(&second, 10..12);
        commit_rows(&first, 0..2);
        first.close().unwrap();
        assert_holds(&open(&files.duplicate()), 10..12);
    }
}

#[cfg(unix)]
#[test]
fn a_database_that_was_moved_before_it_had_a_log_commits_without_one() {
    let directory = tempfile::tempdir().unwrap();
    let [path, moved, copy] = [PATH, "moved", "copy"].map(|name| directory.path().join(name));
    let store = Store::open(&path, Options::default()).unwrap();
    std::fs::rename(&path, &moved).unwrap();
    commit_rows(&store, 0..3);
    assert!(!directory.path().join(LOG_PATH).exists());
    std::fs::copy(&moved, &copy).unwrap();
    assert_holds(&Store::open(&copy, Options::default()).unwrap(), 0..3);
}

#[cfg(unix)]
#[test]
fn the_log_has_the_permissions_and_the_owner_of_its_database() {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};

    let directory = tempfile::tempdir().unwrap();
    let [path, log] = [PATH, LOG_PATH].map(|name| directory.path().join(name));
    let rights = |path| std::fs::metadata(path).map(|it| (it.mode(), it.uid(), it.gid())).unwrap();
    for mode in [0o600, 0o660, 0o666] {
        let store = Store::open(&path, Options::default()).unwrap();
        std::fs::set_permissions(&path, PermissionsExt::from_mode(mode)).unwrap();
        // Only root may give a file away. For others the owner stays, and must match all the same.
        chown(&path, Some(1234), Some(1234)).ok();
        commit_rows(&store, 0..1);
        assert_eq!(rights(&log), rights(&path));
    }
}
