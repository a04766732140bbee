//! The `pleach` binary, run as a user runs it.

mod commands;
#[cfg(feature = "sqlite")]
mod conversion;
mod dump;
mod foreign_keys;
mod import;
mod modes;
mod recover;
mod sandbox;
mod scripts;
#[cfg(unix)]
mod terminal;
