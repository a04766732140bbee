//! Reads SQLite's `file:` URIs. An option that would have no effect is refused, unless the mode says otherwise.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;
use pleach_access::{Cause, Error, Result};
use pleach_tree::Locking;

use super::{Location, MEMORY_NAME, Namespace, OpenMode, Rights};

/// `uri` is what follows the scheme.
pub(super) fn read(uri: &str, mut mode: OpenMode) -> Result<Location> {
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
    let path = percent_decode_str(path).decode_utf8();
    let path = path.map_err(|_| unsupported("a path that is not UTF-8"))?;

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
    mode.in_memory |= is_memdb || path == MEMORY_NAME;
    let namespace = if is_memdb && path.len() > 1 && path.starts_with(['/', '\\']) {
        Some(Namespace::Memdb)
    } else {
        (mode.in_memory && mode.shares_memory).then_some(Namespace::SharedCache)
    };
    let locking = match (is_immutable, needs_no_lock) {
        (true, _) => Locking::Immutable,
        (false, true) => Locking::Optional,
        (false, false) => Locking::Required,
    };
    Ok(Location { path: path.into_owned().into(), mode, locking, namespace })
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
