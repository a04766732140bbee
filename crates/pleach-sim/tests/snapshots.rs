//! The sample file with snapshots must open for good, and salvage must take only its present rows.

use std::convert::Infallible;
use std::path::PathBuf;

use pleach::Connection;
use pleach_salvage::{Line, Recovery};
use pleach_tree::{OsFileSystem, PAGE_BYTES};
use tempfile::TempDir;

const SAMPLE: &[u8] = include_bytes!("../formats/2/snapshots.db");

/// Where the header of an extent has its kind, and that of a manifest.
const KIND: usize = 20;
const MANIFEST: u8 = 1;

fn sample() -> (TempDir, PathBuf) {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("snapshots.db");
    std::fs::write(&path, SAMPLE).unwrap();
    (folder, path)
}

#[test]
fn the_sample_has_all_its_states() {
    let (_folder, path) = sample();
    let connection = Connection::open(path).unwrap();
    let rows = |point: &str| {
        format!("SELECT concat_ws(' ', count(*), min(name), sum(length(survey))) FROM tree {point}")
    };
    let expectations = [
        (rows(""), "500 hornbeam 5000"),
        (rows("FOR SYSTEM_TIME AS OF planted"), "600 lime 0"),
        (rows("FOR SYSTEM_TIME AS OF thinned"), "500 lime 0 5000"),
        (
            rows("FOR SYSTEM_TIME AS OF (SELECT name FROM pleach_snapshots WHERE automatic)"),
            "500 hornbeam 5000",
        ),
        (
            "SELECT group_concat(id * height) FROM graft FOR SYSTEM_TIME AS OF 'grafted 2'
             JOIN tree FOR SYSTEM_TIME AS OF 'grafted 2' USING (id)"
                .to_owned(),
            "4,8,12",
        ),
        (
            "SELECT group_concat(name) FROM pleach_snapshots WHERE until NOT NULL".to_owned(),
            "planted,thinned,grafted 2",
        ),
        ("PRAGMA history".to_owned(), "every 5000 weeks keep 2 days"),
        ("PRAGMA integrity_check".to_owned(), "ok"),
    ];
    for change in ["", "RESTORE SNAPSHOT planted; VACUUM"] {
        connection.execute_batch(change).unwrap();
        for (sql, expected) in &expectations[usize::from(!change.is_empty())..] {
            let answer = connection.query_one(sql, [], |row| row.get::<_, String>(0));
            assert_eq!(answer.as_deref(), Ok(*expected), "{sql}");
        }
    }
}

#[test]
fn salvage_takes_the_restored_rows_even_without_a_manifest() {
    for (restored, rows) in [("planted", 600), ("thinned", 500), ("'grafted 2'", 503)] {
        for loses_manifest in [false, true] {
            let (_folder, path) = sample();
            let script = format!(
                "DELETE FROM tree WHERE id % 3; CREATE SNAPSHOT newer; RESTORE SNAPSHOT {restored}"
            );
            Connection::open(&path).unwrap().execute_batch(&script).unwrap();
            let mut bytes = std::fs::read(&path).unwrap();
            let pages = bytes.chunks_mut(PAGE_BYTES).skip(2);
            pages
                .filter(|page| loses_manifest && page[KIND] == MANIFEST)
                .for_each(|page| page.fill(0xff));
            std::fs::write(&path, bytes).unwrap();
            let mut saved = 0;
            let Ok(losses) = Recovery::search(&OsFileSystem, &path).unwrap().script(|line| {
                saved += usize::from(matches!(line, Line::Row { .. }));
                Ok::<_, Infallible>(())
            });
            assert_eq!(
                (saved, losses.is_empty()),
                (rows, !loses_manifest),
                "{restored}: {losses:?}"
            );
        }
    }
}
