//! Loading SQLite's extensions. Whoever can run a command here can run any program, except under
//! `-safe`, which refuses both ways of loading.

#![allow(unsafe_code, reason = "the user answers for a library that they name")]

use anyhow::Result;
use pleach_ffi::ExtensibleConnection;

pub fn load(connection: &ExtensibleConnection, file: &str, entry: Option<&str>) -> Result<()> {
    // SAFETY: see the module.
    Ok(unsafe { connection.load_extension(file, entry) }?)
}

/// As in `sqlite3`, the function `load_extension` works too. A database's schema cannot call it.
pub fn allow_in_sql(connection: &ExtensibleConnection) -> Result<()> {
    // SAFETY: see the module.
    Ok(unsafe { connection.load_extension_enable() }?)
}
