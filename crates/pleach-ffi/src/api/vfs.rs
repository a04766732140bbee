//! `sqlite3_vfs`, SQLite's layer for the operating system.
//!
//! Pleach does its own I/O. So there is one `sqlite3_vfs`, which serves programs that ask it for
//! the time, for random bytes or about a path. It opens no file, and no other can be registered.

use std::ffi::{CStr, c_int};
use std::time::{Duration, SystemTime};

use macro_rules_attribute::apply;

use crate::boundary::{Bytes, BytesMut, Out, UserData, export};
use crate::code::Code;
use crate::failure::Failure;
use crate::object::filename::{is_known_vfs, path_of};

const LONGEST_PATH: c_int = 4096;
const ACCESS_READWRITE: c_int = 1;
const DAY_MILLISECONDS: i64 = 86_400_000;
/// The Unix epoch is Julian day 2,440,587.5.
const EPOCH_MILLISECONDS: i64 = 2_440_587 * DAY_MILLISECONDS + DAY_MILLISECONDS / 2;

/// Version 2 of the struct. Each method's first parameter is the struct itself.
#[repr(C)]
pub struct Vfs {
    version: c_int,
    file_bytes: c_int,
    longest_path: c_int,
    next: UserData,
    name: UserData,
    data: UserData,
    open: extern "C" fn(UserData, Bytes<'_>, Out<UserData>) -> Code,
    delete: extern "C" fn(UserData, Bytes<'_>) -> Code,
    access: extern "C" fn(UserData, Bytes<'_>, c_int, Out<c_int>) -> Code,
    full_path: extern "C" fn(UserData, Bytes<'_>, c_int, BytesMut<'_>) -> Code,
    /// The four methods that load extensions, absent as in a SQLite that is built without them.
    loader: [UserData; 4],
    randomness: extern "C" fn(UserData, c_int, BytesMut<'_>) -> c_int,
    sleep: extern "C" fn(UserData, c_int) -> c_int,
    julian_day: extern "C" fn(UserData, Out<f64>) -> Code,
    last_error: extern "C" fn(UserData) -> c_int,
    julian_milliseconds: extern "C" fn(UserData, Out<i64>) -> Code,
}

impl Vfs {
    pub const NAME: &CStr = if cfg!(windows) { c"win32" } else { c"unix" };
}

pub static VFS: Vfs = Vfs {
    version: 2,
    file_bytes: size_of::<UserData>() as c_int,
    longest_path: LONGEST_PATH,
    next: UserData::NULL,
    name: UserData::of(Vfs::NAME.as_ptr()),
    data: UserData::NULL,
    open,
    delete,
    access,
    full_path,
    loader: [UserData::NULL; 4],
    randomness,
    sleep,
    julian_day,
    last_error,
    julian_milliseconds,
};

#[apply(export)]
fn sqlite3_vfs_find(name: Bytes<'_>) -> *const Vfs {
    name.name().is_none_or(|name| is_known_vfs(&name)).then_some(&raw const VFS)?
}

#[apply(export)]
fn sqlite3_vfs_register(vfs: UserData, _: c_int) -> Code {
    let is_own = vfs.address() == (&raw const VFS).addr();
    if is_own { Code::OK } else { Failure::unsupported("another VFS").code }
}

#[apply(export)]
fn sqlite3_vfs_unregister(_: UserData) -> Code {
    Code::OK
}

extern "C" fn open(_: UserData, _: Bytes<'_>, methods: Out<UserData>) -> Code {
    methods.set(UserData::NULL);
    Code::CANTOPEN
}

extern "C" fn delete(_: UserData, path: Bytes<'_>) -> Code {
    std::fs::remove_file(path_of(path.text().unwrap_or_default()))
        .map_or(Code::IOERR, |()| Code::OK)
}

extern "C" fn access(_: UserData, path: Bytes<'_>, kind: c_int, answer: Out<c_int>) -> Code {
    let file = path_of(path.text().unwrap_or_default()).metadata();
    answer
        .set(file.is_ok_and(|it| kind != ACCESS_READWRITE || !it.permissions().readonly()).into());
    Code::OK
}

extern "C" fn full_path(_: UserData, path: Bytes<'_>, size: c_int, buffer: BytesMut<'_>) -> Code {
    let copy = || {
        let path = std::path::absolute(path_of(path.text()?)).ok()?;
        let path = path.as_os_str().as_encoded_bytes();
        buffer.zeroed(size)?.split_last_mut()?.1.get_mut(..path.len())?.copy_from_slice(path);
        Some(Code::OK)
    };
    copy().unwrap_or(Code::CANTOPEN)
}

extern "C" fn randomness(_: UserData, length: c_int, buffer: BytesMut<'_>) -> c_int {
    buffer
        .zeroed(length)
        .and_then(|it| pleach_function::fill_random(it).ok())
        .map_or(0, |()| length)
}

extern "C" fn sleep(_: UserData, microseconds: c_int) -> c_int {
    std::thread::sleep(Duration::from_micros(microseconds.try_into().unwrap_or(0)));
    microseconds
}

extern "C" fn julian_day(_: UserData, day: Out<f64>) -> Code {
    day.set(now() as f64 / DAY_MILLISECONDS as f64);
    Code::OK
}

extern "C" fn last_error(_: UserData) -> c_int {
    std::io::Error::last_os_error().raw_os_error().unwrap_or(0)
}

extern "C" fn julian_milliseconds(_: UserData, milliseconds: Out<i64>) -> Code {
    milliseconds.set(now());
    Code::OK
}

fn now() -> i64 {
    EPOCH_MILLISECONDS + SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as i64
}
