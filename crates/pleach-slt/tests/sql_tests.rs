//! Runs the project's own scripts, those under `sql-tests/`, on each kind of storage.

use std::path::Path;

use pleach_slt::{Storage, Suite};

fn scripts_pass(storage: Storage, skipped: &[&str]) {
    let all = std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../../sql-tests"));
    let mut folders: Vec<_> = all.unwrap().map(|entry| entry.unwrap().path()).collect();
    folders.retain(|it| it.is_dir() && !skipped.iter().any(|name| it.ends_with(name)));
    let mut report = Vec::new();
    let summary = Suite { storage, ..Suite::default() }.run(&folders, &mut report).unwrap();
    assert!(summary.failed == 0, "\n{}{summary}", String::from_utf8_lossy(&report));
}

#[test]
fn every_script_passes_in_memory() {
    scripts_pass(Storage::Memory, &[]);
}

#[test]
fn every_script_passes_on_a_file_with_a_tiny_cache() {
    scripts_pass(Storage::File, &[]);
}

/// Columns change the size of a table, and so the estimates that those scripts show.
const PLANS: &[&str] = &["plans"];

#[test]
fn every_answer_is_the_same_in_columns() {
    scripts_pass(Storage::Columns, PLANS);
}

#[test]
fn every_answer_is_the_same_while_tables_switch_their_layout() {
    scripts_pass(Storage::Switching, PLANS);
}
