//! Reads SQLite's `file:` URIs. An option that would have no effect is refused, unless the mode says otherwise.

use std::borrow::Cow;
use std::path::PathBuf;

use percent_encoding::{CONTROLS, percent_decode_str, percent_encode};
use pleach_access::{Cause, Error, Result};
use pleach_transaction::Locking;

use super::{Location, MEMORY_NAME, Namespace, OpenMode, Rights};

/// `uri` is what follows the scheme.
pub(super) fn read(uri: &[u8], mut mode: OpenMode) -> Result<Location> {
    let uri = &percent_encode(uri, CONTROLS).to_string();
    let unsupported = |what: &str| -> Error {
        Cause::CannotOpen(format!("{what} is not supported in the URI file:{uri}")).into()
    };
    let without_fragment = uri.split('#').next().unwrap_or(uri);
    let (path, query) = without_fragment.split_once('?').unwrap_or((without_fragment, ""));
    let path = match path.strip_prefix("//").map(|it| it.strip_prefix("localhost").unwrap_or(it)) {
        Some(local) if local.starts_with('/') => local,
        Some(remote) if mode.ignores_unknown_options => {
            let host = remote.split('/').next().unwrap_or(remote);
            return Err(Error::invalid(format!("invalid uri authority: {host}")));
        }
        Some(_) => return Err(unsupported("a host")),
        None => path,
    };
    let path: Vec<u8> = percent_decode_str(path).collect();

    let (mut is_immutable, mut needs_no_lock, mut is_memdb) = (false, false, false);
    for option in query.split('&').filter(|option| !option.is_empty()) {
        let (name, value) = option.split_once('=').unwrap_or((option, ""));
        match (&*decoded(name), &*decoded(value)) {
            ("mode", "memory") => mode.in_memory = true,
            ("mode", value) => mode.rights = rights(value, mode.rights)?,
            ("cache", value @ ("shared" | "private")) => mode.shares_memory = value == "shared",
            ("cache", value) => return Err(Error::invalid(format!("no such cache mode: {value}"))),
            ("immutable", value) => is_immutable = is_true(value),
            ("nolock", value) => needs_no_lock = is_true(value),
            ("vfs", "memdb") => is_memdb = true,
            ("vfs", value) if !value.starts_with("unix") && !value.starts_with("win32") => {
                return Err(Error::invalid(format!("no such vfs: {value}")));
            }
            _ if mode.ignores_unknown_options => {}
            _ => return Err(unsupported(option)),
        }
    }
    mode.in_memory |= is_memdb || path == MEMORY_NAME.as_bytes();
    let namespace = if is_memdb && matches!(path[..], [b'/' | b'\\', _, ..]) {
        Some(Namespace::Memdb)
    } else {
        (mode.in_memory && mode.shares_memory).then_some(Namespace::SharedCache)
    };
    let locking = match (is_immutable, needs_no_lock) {
        (true, _) => Locking::Immutable,
        (false, true) => Locking::Optional,
        (false, false) => Locking::Required,
    };
    let path = path_of(path).ok_or_else(|| unsupported("a path that is not UTF-8"))?;
    Ok(Location { path, mode, locking, namespace })
}

fn path_of(bytes: Vec<u8>) -> Option<PathBuf> {
    cfg_select! {
        unix => Some(<std::ffi::OsString as std::os::unix::ffi::OsStringExt>::from_vec(bytes).into()),
        _ => String::from_utf8(bytes).ok().map(PathBuf::from),
    }
}

/// A URI can take rights away, but give none.
fn rights(mode: &str, granted: Rights) -> Result<Rights> {
    let wanted = match mode {
        "ro" => Rights::Read,
        "rw" => Rights::Write,
        "rwc" => Rights::Create,
        _ => return Err(Error::invalid(format!("no such access mode: {mode}"))),
    };
    if wanted > granted {
        return Err(Cause::NotPermitted(format!("access mode not allowed: {mode}")).into());
    }
    Ok(wanted)
}

fn decoded(text: &str) -> Cow<'_, str> {
    percent_decode_str(text).decode_utf8_lossy()
}

/// As in SQLite, a word that is no boolean means false.
fn is_true(value: &str) -> bool {
    let is_word = ["on", "yes", "true"].iter().any(|word| word.eq_ignore_ascii_case(value));
    is_word || value.parse::<u64>().is_ok_and(|number| number != 0)
}
