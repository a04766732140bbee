//! SQLite's loadable extensions, which a connection refuses until they are enabled.

#![allow(unsafe_code)]

use pleach::ffi;

use crate::database::Engine;
use crate::error::{Result, engine_error};

/// Allows or forbids both [`load`] and the SQL function `load_extension`.
pub fn enable(engine: &Engine, is_on: bool) -> Result {
    match is_on {
        // SAFETY: the application has asked for this, and answers for its statements as it does with `sqlite3`.
        true => unsafe { engine.connection.load_extension_enable() },
        false => engine.connection.load_extension_disable(),
    }?;
    engine.loads_extensions.set(is_on);
    Ok(())
}

pub fn load(engine: &Engine, path: &str, entry_point: Option<&str>) -> Result {
    if !engine.loads_extensions.get() {
        return Err(engine_error(ffi::SQLITE_ERROR, "not authorized").into());
    }
    // SAFETY: the application has enabled extensions, and answers for the library that it names.
    Ok(unsafe { engine.connection.load_extension(path, entry_point) }?)
}
