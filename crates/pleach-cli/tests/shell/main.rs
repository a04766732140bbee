//! The `pleach` binary, run as a user runs it.

mod commands;
#[cfg(feature = "sqlite")]
mod conversion;
mod dump;
mod file_tables;
mod foreign_keys;
mod functions;
mod import;
mod import_cells;
mod import_json;
mod materialized_views;
mod modes;
#[cfg(feature = "parquet")]
mod parquet;
mod recover;
mod safe;
mod sandbox;
mod scripts;
#[cfg(unix)]
mod terminal;
