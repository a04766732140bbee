//! Reads the log back after a crash.
//!
//! The live records are those that continue the chain from the header. Where the chain breaks, the
//! rest of the file is searched for a record that says the broken place had been synced. If there
//! is one, that is damage and is reported; if not, it is a torn tail.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::{HEADER_BYTES, Header, RECORD_ALIGNMENT, Record};
use crate::error::{Error, Result};
use crate::file::{Access, FileSystem};
use crate::superblock::Superblock;

/// A checkpoint restarts the log long before this, so the rest of a larger file is not a log.
const MAX_LOG_BYTES: u64 = 256 * 1024 * 1024;

/// One commit of the log.
#[derive(Clone, Copy, Debug)]
pub struct LoggedCommit<'a> {
    /// Its number.
    pub number: u64,
    /// What the caller appended.
    pub payload: &'a [u8],
}

/// The commits that follow a checkpoint, in order.
pub struct LogReader {
    path: Arc<Path>,
    bytes: Vec<u8>,
    salt: u32,
    position: usize,
    previous: u32,
    commit: u64,
}

impl LogReader {
    /// Gives `None` if there is no file at `path`. A log that `checkpoint` has overtaken is empty.
    pub(crate) fn open(
        files: &dyn FileSystem,
        path: Arc<Path>,
        checkpoint: &Superblock,
    ) -> Result<Option<Self>> {
        let mut bytes = match read_file(files, &path) {
            Ok(bytes) => bytes,
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            Err(error) => return Err(Error::io("read", &path, error)),
        };
        let header = Header::decode(&bytes);
        match header {
            Some(header)
                if header.database != checkpoint.database
                    || header.checkpoint > checkpoint.generation =>
            {
                return Err(Error::ForeignLog { path });
            }
            Some(header) if header.checkpoint == checkpoint.generation => {}
            None if bytes.iter().take(HEADER_BYTES).any(|&byte| byte != 0) => {
                return Err(Error::corrupt(format!(
                    "the header of the log {} fails its checksum",
                    path.display()
                )));
            }
            _ => bytes = Vec::new(),
        }
        let salt = header.map_or(0, |header| header.salt);
        Ok(Some(Self {
            path,
            bytes,
            salt,
            position: HEADER_BYTES,
            previous: salt,
            commit: checkpoint.commit,
        }))
    }

    /// The next commit, or `None` after the last.
    pub fn next_commit(&mut self) -> Result<Option<LoggedCommit<'_>>> {
        match Record::decode(self.bytes.get(self.position..).unwrap_or_default(), self.salt) {
            Some((record, checksum))
                if record.previous == self.previous && record.commit == self.commit + 1 =>
            {
                self.position += record.stride();
                (self.previous, self.commit) = (checksum, record.commit);
                Ok(Some(LoggedCommit { number: record.commit, payload: record.payload }))
            }
            _ if self.was_synced() => Err(self.damage()),
            _ => Ok(None),
        }
    }

    fn damage(&self) -> Error {
        let (path, position) = (self.path.display(), self.position);
        Error::corrupt(format!(
            "the log {path} cannot be read at byte {position}, after commit {}",
            self.commit
        ))
    }

    fn was_synced(&self) -> bool {
        (self.position..self.bytes.len())
            .step_by(RECORD_ALIGNMENT)
            .filter_map(|position| Record::decode(&self.bytes[position..], self.salt))
            .any(|(record, _)| record.synced > self.position as u64)
    }
}

fn read_file(files: &dyn FileSystem, path: &Path) -> io::Result<Vec<u8>> {
    let file = files.open(path, Access::Read)?;
    let mut bytes = vec![0; file.size()?.min(MAX_LOG_BYTES) as usize];
    file.read_at(&mut bytes, 0)?;
    Ok(bytes)
}
