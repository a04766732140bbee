//! Reads and writes a corrupted database as a user would. Any error is acceptable; a panic or a hang is not.

use std::convert::Infallible;
use std::path::Path;
use std::sync::Arc;

use pleach::simulation;
use pleach_salvage::Recovery;
use pleach_transaction::Options;
use pleach_tree::{Access, Adaptation, Device, FileSystem, MemoryFileSystem, TemporaryFileSystem};

use crate::{FuzzOutcome, sql};

const NAME: &str = "fuzzed.db";

/// Every way of reading a tree, and then every way of changing one.
const STATEMENTS: [&str; 34] = [
    "SELECT max(name), sum(height), sum(planted), max(pruned), count(*) FROM tree NOT INDEXED",
    "SELECT id FROM tree ORDER BY id DESC LIMIT 300 OFFSET 200",
    "SELECT * FROM tree WHERE id IN (1, 7, 50, 333, 610, 888) OR height * 2 = 410 AND height > 200",
    "SELECT * FROM tree WHERE name COLLATE NOCASE BETWEEN 'hornbeam 9' AND 'lime 12'",
    "SELECT value, rowid FROM sample ORDER BY value DESC",
    "SELECT * FROM sample NOT INDEXED",
    "SELECT * FROM graft LEFT JOIN tree ON id = tree ORDER BY stock",
    "SELECT length(title), length(report) FROM survey",
    "SELECT * FROM survey, later WHERE title > 'p'",
    "SELECT rowid, * FROM harvest",
    "SELECT sum(share), max(remark) FROM harvest WHERE day > '2021' AND variety <> 'Bosc' AND price <= 9 AND other > 4",
    "SELECT * FROM harvest WHERE rowid IN (1, 333, 490000) ORDER BY rowid DESC",
    "SELECT rowid FROM harvest WHERE grade = 0 AND variety = 'bosc' COLLATE NOCASE",
    "SELECT variety, sold FROM harvest ORDER BY variety COLLATE NOCASE DESC, sold DESC",
    "SELECT count(*) FROM harvest WHERE crates < other AND grade IN (SELECT id FROM tree WHERE id < 9)",
    "SELECT day, name FROM harvest JOIN tree ON tree.id = crates ORDER BY day DESC LIMIT 4",
    "PRAGMA integrity_check",
    "INSERT INTO tree (name, height) VALUES ('Lime 5', 250), ('yew', 1)",
    "INSERT INTO tree (id, name) SELECT value, printf('%60d', value) FROM generate_series(7, 880, 14)",
    "UPDATE tree SET name = name || 'x', height = height + 9 WHERE id % 16 = 1",
    "DELETE FROM tree WHERE id = 1",
    "BEGIN; DROP TRIGGER felled; DELETE FROM tree WHERE id BETWEEN 200 AND 700; ROLLBACK",
    "DROP TRIGGER felled; DELETE FROM tree WHERE id BETWEEN 120 AND 620",
    "UPDATE sample SET value = rowid WHERE rowid > 1",
    "INSERT OR REPLACE INTO graft (stock, scion, year) VALUES ('quince', 'pear', 1992)",
    "UPDATE survey SET report = zeroblob(5000), title = id WHERE id > 1",
    "UPDATE harvest SET crates = 0 WHERE rowid IN (200, 640000) OR rowid BETWEEN 500 AND 520",
    "UPDATE harvest SET grade = 7, variety = NULL WHERE rowid IN (1, 30, 31, 640000)",
    "PRAGMA table_layout = 'harvest = rows'",
    "PRAGMA wal_checkpoint",
    "REINDEX sample",
    "DROP TABLE survey",
    "DELETE FROM sample",
    "VACUUM",
];

/// An empty `log` is none.
pub fn run(database: &[u8], log: &[u8]) -> FuzzOutcome {
    let files = MemoryFileSystem::default();
    for (name, bytes) in [(NAME.to_owned(), database), (format!("{NAME}-pleach-log"), log)] {
        if !bytes.is_empty() {
            let file = files.open(Path::new(&name), Access::Create);
            file.and_then(|file| file.write_at(bytes, 0)).expect("memory takes any write");
        }
    }
    if let Ok(recovery) = Recovery::search(&files, Path::new(NAME)) {
        let Ok(_) = recovery.script(|_| Ok::<_, Infallible>(()));
    }
    let options = Options { fanout: 4, adaptation: Adaptation::Eager, ..Options::default() };
    let store = match simulation::open(Arc::new(files), NAME, options) {
        Ok(store) => store,
        Err(error) => return FuzzOutcome::Refused(error.to_string()),
    };
    // Constants that follow the clock would make an input run differently each time.
    store.fix_device(Some(Device::default()));
    let connection = simulation::connect(store, Arc::new(TemporaryFileSystem::default()));
    let mut outcome = FuzzOutcome::Accepted;
    for statement in STATEMENTS {
        outcome.note(sql::run_script(&connection, statement));
        if !connection.is_autocommit() {
            outcome.note(connection.execute_batch("ROLLBACK"));
        }
    }
    outcome.note(connection.close().map_err(|(_, error)| error));
    outcome
}
