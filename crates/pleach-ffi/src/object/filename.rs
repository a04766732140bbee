//! The name of a database: a path or a URI, and the form in which C is given it.
//!
//! A `sqlite3_filename` points into a buffer of terminated texts: four zero bytes, the path, the
//! key and value of each parameter, an empty text, and the names of the journal and the log.

use std::path::PathBuf;

use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, percent_encode};

use crate::boundary::Bytes;
use crate::code::Code;
use crate::failure::{Failure, Result};

pub const PREFIX: &[u8] = &[0; 4];

const MEMORY_VFS: &str = "memdb";
/// What the path of a URI cannot hold as it is.
const RESERVED: &AsciiSet = &CONTROLS.add(b'%').add(b'?').add(b'#');

pub type Parameter = (Vec<u8>, Vec<u8>);

#[derive(Default)]
pub struct Filename {
    /// What the engine is asked to open.
    pub target: PathBuf,
    pub reads_uris: bool,
    pub parameters: Vec<Parameter>,
}

impl Filename {
    /// The engine knows a VFS only as an option of a URI, and `memdb` is the only one that matters.
    pub fn new(name: &[u8], vfs: Option<&str>, reads_uris: bool) -> Result<Filename> {
        let text = percent_encode(name, CONTROLS).to_string();
        let uri = Some(&*text).filter(|name| reads_uris && name.starts_with("file:"));
        let uri = uri.and_then(|uri| uri.split('#').next());
        let (path, query) = uri.map(|uri| uri.split_once('?').unwrap_or((uri, ""))).unzip();
        let options =
            query.unwrap_or_default().split('&').map(|it| it.split_once('=').unwrap_or((it, "")));
        let decoded = |text| percent_decode_str(text).collect::<Vec<u8>>();
        let parameters = options
            .filter(|(key, _)| !key.is_empty())
            .map(|(key, value)| (decoded(key), decoded(value)))
            .collect();
        match vfs {
            Some(MEMORY_VFS) => {
                let path = path.map_or_else(
                    || format!("file:{}", percent_encode(name, RESERVED)),
                    String::from,
                );
                let target = format!("{path}?vfs={MEMORY_VFS}&{}", query.unwrap_or_default());
                Ok(Filename { target: target.into(), reads_uris: true, parameters })
            }
            Some(vfs) if !is_known_vfs(vfs) => {
                Err(Failure::new(Code::ERROR, format!("no such vfs: {vfs}")))
            }
            _ => Ok(Filename { target: path_of(name), reads_uris, parameters }),
        }
    }
}

/// Whether a name is that of one of SQLite's own layers for files, which Pleach's own replaces.
pub fn is_known_vfs(name: &str) -> bool {
    matches!(name.split('-').next(), Some("unix" | "win32")) || name == MEMORY_VFS
}

pub fn path_of(name: &[u8]) -> PathBuf {
    cfg_select! {
        unix => <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(name).into(),
        _ => String::from_utf8_lossy(name).into_owned().into(),
    }
}

/// The buffer of a `sqlite3_filename`, which starts after [`PREFIX`].
pub fn lay_out(path: &[u8], parameters: &[Parameter], journal: &[u8], log: &[u8]) -> Vec<u8> {
    let parameters = parameters.iter().flat_map(|(key, value)| [&key[..], value]);
    let texts = [path].into_iter().chain(parameters).chain([&[][..], journal, log, &[]]);
    let terminated = texts.flat_map(|text| text.iter().chain(&[0]));
    PREFIX.iter().chain(terminated).copied().collect()
}

/// The path in the buffer that a name of a database, a journal or a log lies in.
pub fn path_in(mut name: Bytes<'_>) -> Option<Bytes<'_>> {
    name.text()?;
    while name.offset(-(PREFIX.len() as isize)).take(PREFIX.len())? != PREFIX {
        name = name.offset(-1);
    }
    Some(name)
}

/// The text that follows `text` in its buffer.
pub fn next_text(text: Bytes<'_>) -> Option<Bytes<'_>> {
    Some(text.offset(text.text()?.len().cast_signed() + 1))
}

/// The key and value of each parameter.
pub fn parameters_in(name: Bytes<'_>) -> impl Iterator<Item = (Bytes<'_>, Bytes<'_>)> {
    let mut last = path_in(name);
    std::iter::from_fn(move || {
        let key = next_text(last?).filter(|key| key.text() != Some(&[]))?;
        last = next_text(key);
        Some((key, last?))
    })
}
