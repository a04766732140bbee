//! The library as a whole: what it is, how it is configured, and its small services.

use std::ffi::{CStr, c_char, c_int};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use macro_rules_attribute::apply;

use crate::boundary::{Arguments, Bytes, BytesMut, LogCallback, Out, export, variadic_twin};
use crate::code::Code;
use crate::failure::Failure;
use crate::process;

const DIALECT: &[u8] = pleach::version().as_bytes();
const SOURCE_ID: &str = concat!("Pleach ", env!("CARGO_PKG_VERSION"), "\0");

const CONFIG_SINGLETHREAD: c_int = 1;
const CONFIG_MULTITHREAD: c_int = 2;
const CONFIG_SERIALIZED: c_int = 3;
const CONFIG_LOG: c_int = 16;
const CONFIG_URI: c_int = 17;
const CONFIG_PCACHE_HDRSZ: c_int = 24;
/// The options that only tune SQLite's memory and planner, from `SQLITE_CONFIG_SCRATCH` on.
const CONFIG_HINTS: [c_int; 12] = [6, 7, 9, 13, 14, 20, 22, 25, 26, 27, 28, 29];

/// With its terminator.
pub static VERSION: [u8; DIALECT.len() + 1] = {
    let mut terminated = [0; DIALECT.len() + 1];
    terminated.split_at_mut(DIALECT.len()).0.copy_from_slice(DIALECT);
    terminated
};

#[apply(export)]
fn sqlite3_libversion() -> *const u8 {
    VERSION.as_ptr()
}

#[apply(export)]
fn sqlite3_libversion_number() -> c_int {
    pleach::version_number()
}

#[apply(export)]
fn sqlite3_sourceid() -> *const u8 {
    SOURCE_ID.as_ptr()
}

#[apply(export)]
fn sqlite3_threadsafe() -> c_int {
    1
}

#[apply(export)]
fn sqlite3_compileoption_get(index: c_int) -> *const c_char {
    pleach::COMPILE_OPTIONS.0.get(index as usize).copied().map(CStr::as_ptr)?
}

#[apply(export)]
fn sqlite3_compileoption_used(name: Bytes<'_>) -> c_int {
    pleach::COMPILE_OPTIONS.contains(name.text()?).into()
}

#[apply(export)]
fn sqlite3_initialize() -> Code {
    process::IS_INITIALIZED.store(true, Relaxed);
    Code::OK
}

#[apply(export)]
fn sqlite3_shutdown() -> Code {
    process::IS_INITIALIZED.store(false, Relaxed);
    Code::OK
}

/// `sqlite3_config`.
#[apply(variadic_twin)]
fn pleach_config(option: c_int, rest: Arguments) -> Code {
    match option {
        CONFIG_LOG => {
            let (callback, data) = (rest.pointer::<Option<LogCallback>>(), rest.pointer());
            *process::LOG.write() = callback.map(|callback| (callback, data));
        }
        CONFIG_PCACHE_HDRSZ => rest.pointer::<Out<c_int>>().set(0),
        _ if process::IS_INITIALIZED.load(Relaxed) => return None,
        CONFIG_SINGLETHREAD | CONFIG_MULTITHREAD => process::IS_SERIALIZED.store(false, Relaxed),
        CONFIG_SERIALIZED => process::IS_SERIALIZED.store(true, Relaxed),
        CONFIG_URI => process::READS_URIS.store(rest.int() != 0, Relaxed),
        _ if CONFIG_HINTS.contains(&option) => {}
        _ => return Some(Failure::unsupported(&format!("option {option} of sqlite3_config")).code),
    }
    Code::OK
}

#[apply(export)]
fn sqlite3_enable_shared_cache(on: c_int) -> Code {
    process::SHARES_CACHE.store(on != 0, Relaxed);
    Code::OK
}

#[apply(export)]
fn sqlite3_sleep(milliseconds: c_int) -> c_int {
    std::thread::sleep(Duration::from_millis(milliseconds.try_into().ok()?));
    milliseconds
}

#[apply(export)]
fn sqlite3_randomness(length: c_int, buffer: BytesMut<'_>) {
    pleach_function::fill_random(buffer.zeroed(length)?).ok()?;
}

/// Exports functions that take nothing of use and do nothing in SQLite either.
macro_rules! obsolete {
    ($($name:ident),*) => {$(
        #[apply(export)]
        fn $name() -> Code {
            Code::OK
        }
    )*};
}

obsolete!(
    sqlite3_global_recover,
    sqlite3_memory_alarm,
    sqlite3_os_end,
    sqlite3_os_init,
    sqlite3_test_control,
    sqlite3_thread_cleanup
);
