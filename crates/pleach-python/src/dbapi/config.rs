//! The options of `getconfig` and `setconfig`.

use pleach::config::DbConfig;
use pyo3::PyResult;
use pyo3::exceptions::PyValueError;

use crate::database::Engine;
use crate::error::{NotSupportedError, Result};
use crate::extensions;

/// These two concern C code, so the engine does not have them.
const ENABLE_FTS3_TOKENIZER: i32 = 1004;
const ENABLE_LOAD_EXTENSION: i32 = 1005;

pub fn get(engine: &Engine, option: i32) -> Result<bool> {
    Ok(match option {
        ENABLE_FTS3_TOKENIZER => false,
        ENABLE_LOAD_EXTENSION => engine.loads_extensions.get(),
        _ => engine.connection.db_config(of_engine(option)?)?,
    })
}

pub fn set(engine: &Engine, option: i32, is_on: bool) -> Result {
    match (option, is_on) {
        (ENABLE_FTS3_TOKENIZER, true) => {
            return Err(NotSupportedError::new_err("fts3_tokenizer() is not supported").into());
        }
        (ENABLE_FTS3_TOKENIZER, false) => {}
        // As in SQLite, this allows the method but not the SQL function.
        (ENABLE_LOAD_EXTENSION, true) => engine.loads_extensions.set(true),
        (ENABLE_LOAD_EXTENSION, false) => extensions::enable(engine, false)?,
        _ => _ = engine.connection.set_db_config(of_engine(option)?, is_on)?,
    }
    Ok(())
}

fn of_engine(option: i32) -> PyResult<DbConfig> {
    DbConfig::try_from(option)
        .map_err(|_| PyValueError::new_err(format!("unknown config 'op': {option}")))
}
