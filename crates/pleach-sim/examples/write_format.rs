//! Writes the sample files of a format version: `cargo run -p pleach-sim --example write_format N`.
//!
//! The scripts in `formats` fill a database. `formats/N` then gets a copy of them, the database as
//! a crash leaves it with its log, and the database after a close. A second database has snapshots,
//! which would keep the first from adapting, a third has materialized views, and a fourth adaptive indexes.

use std::error::Error;
use std::fs;
use std::path::Path;
use std::sync::Arc;

use pleach::simulation;
use pleach_transaction::Options;
use pleach_tree::{Access, Adaptation, Device, FileSystem, MemoryFileSystem};

const NAME: &str = "sample.db";

/// A device on which both large leaves and lifted subtrees soon pay.
const SLOW_DEVICE: Device = Device { seek: 10e6, transfer: 1e5, evaluate: 1000.0, descend: 14e6 };

/// Repeated, these give the trees a histogram, and leaves of several sizes and depths.
const WORKLOAD: &str = "SELECT sum(height) FROM tree NOT INDEXED WHERE id > 600;
                        SELECT name FROM tree WHERE id = 50";

fn main() -> Result<(), Box<dyn Error>> {
    let version: u32 = std::env::args().nth(1).ok_or("name the format version")?.parse()?;
    let scripts = Path::new(env!("CARGO_MANIFEST_DIR")).join("formats");
    let folder = scripts.join(version.to_string());
    fs::create_dir_all(&folder)?;
    let files = MemoryFileSystem::default();
    let save = |path: &str, name: &str| -> std::io::Result<()> {
        let file = files.open(Path::new(path), Access::Read)?;
        let mut bytes = vec![0; file.size()? as usize];
        file.read_at(&mut bytes, 0)?;
        fs::write(folder.join(name), bytes)
    };
    for script in ["snapshots.sql", "views.sql", "indexes.sql"] {
        let (copy, database) = (folder.join(script), folder.join(script).with_extension("db"));
        fs::write(&database, [])?;
        fs::copy(scripts.join(script), &copy)?;
        pleach::Connection::open(database)?.execute_batch(&fs::read_to_string(copy)?)?;
    }

    // A small fanout makes small trees deep.
    let options = Options { fanout: 4, adaptation: Adaptation::Eager, ..Options::default() };
    let store = simulation::open(Arc::new(files.clone()), NAME, options)?;
    store.fix_device(Some(SLOW_DEVICE));
    let connection =
        simulation::connect(store, Arc::new(pleach_tree::TemporaryFileSystem::default()));
    let run = |script: &str| -> Result<(), Box<dyn Error>> {
        fs::copy(scripts.join(script), folder.join(script))?;
        Ok(connection.execute_batch(&fs::read_to_string(folder.join(script))?)?)
    };
    run("checkpointed.sql")?;
    run("structures.sql")?;
    connection.execute_batch("PRAGMA wal_checkpoint")?;
    (0..200).try_for_each(|_| connection.execute_batch(WORKLOAD))?;
    connection.execute_batch("PRAGMA adaptive = OFF; PRAGMA wal_checkpoint")?;
    run("logged.sql")?;
    save(NAME, "crashed.db")?;
    save(&format!("{NAME}-pleach-log"), "crashed.db-pleach-log")?;
    connection.close().map_err(|(_, error)| error)?;
    Ok(save(NAME, "closed.db")?)
}
