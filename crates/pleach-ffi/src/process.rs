//! What `sqlite3_config` and its kin set for the whole process.

use std::sync::atomic::AtomicBool;

use parking_lot::RwLock;

use crate::boundary::{Bytes, LogCallback, UserData};
use crate::code::Code;
use crate::encoding::Encoding;

/// Whether a connection has been opened, or `sqlite3_initialize` called, since the last shutdown.
pub static IS_INITIALIZED: AtomicBool = AtomicBool::new(false);
/// Whether a connection has a mutex unless its flags say otherwise.
pub static IS_SERIALIZED: AtomicBool = AtomicBool::new(true);
/// Whether a name may be a URI without `SQLITE_OPEN_URI`, as in the SQLite of most distributions.
pub static READS_URIS: AtomicBool = AtomicBool::new(true);
pub static SHARES_CACHE: AtomicBool = AtomicBool::new(false);

pub static LOG: RwLock<Option<(LogCallback, UserData)>> = RwLock::new(None);

pub fn log(code: Code, message: &[u8]) {
    let log = *LOG.read();
    if let Some((callback, data)) = log {
        callback(data, code, Bytes::of(&Encoding::Utf8.terminated(message)));
    }
}
