//! Runs the project's own scripts, those under `sql-tests/`, on each kind of storage.

use std::path::Path;

use pleach_slt::{Storage, Suite};

fn scripts_pass(storage: Storage) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../sql-tests");
    let mut report = Vec::new();
    let summary = Suite { storage, ..Suite::default() }.run(&[folder], &mut report).unwrap();
    assert!(summary.failed == 0, "\n{}{summary}", String::from_utf8_lossy(&report));
}

#[test]
fn every_script_passes_in_memory() {
    scripts_pass(Storage::Memory);
}

#[test]
fn every_script_passes_on_a_file_with_a_tiny_cache() {
    scripts_pass(Storage::File);
}
