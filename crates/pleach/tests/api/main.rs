//! The public API, as programs use it.

#[macro_use]
mod twins;

mod adaptive_indexes;
mod appender;
mod attached;
mod authorizer;
mod backups;
mod blobs;
mod causes;
mod collations;
mod columns;
mod config;
mod connections;
mod copies;
mod damage;
mod erasure;
mod explain_changes;
mod functions;
mod hooks;
mod interchange;
mod joint;
mod killed;
mod limits;
mod local_time;
mod locking;
mod materialized_views;
mod metadata;
mod nested_changes;
mod page_limit;
mod parameters;
mod partitions;
mod planning;
mod postings;
mod random;
mod reentry;
#[cfg(unix)]
mod rights;
mod rows;
mod rtree;
mod settings;
mod snapshots;
mod statements;
#[cfg(target_os = "linux")]
mod stopped;
mod switching;
#[cfg(target_os = "linux")]
mod temporary;
mod threads;
mod tracing;
mod trusted_schema;
mod virtual_tables;

use pleach::Connection;
use pleach::types::FromSql;

fn database(script: &str) -> Connection {
    let connection = Connection::open_in_memory().unwrap();
    connection.execute_batch(script).unwrap();
    connection
}

/// A database in a new folder, which goes when that is dropped.
fn on_disk(script: &str) -> (Connection, std::path::PathBuf, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    let connection = Connection::open(&path).unwrap();
    connection.execute_batch(script).unwrap();
    (connection, path, folder)
}

/// The first column of every row.
#[track_caller]
fn column<T: FromSql>(connection: &Connection, sql: &str) -> Vec<T> {
    connection.query_map(sql, [], |row| row.get(0)).unwrap().collect::<Result<_, _>>().unwrap()
}

#[track_caller]
fn one<T: FromSql>(connection: &Connection, sql: &str) -> T {
    connection.query_one(sql, [], |row| row.get(0)).unwrap()
}
