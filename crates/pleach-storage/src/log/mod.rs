//! The log of the commits since the last checkpoint, in a file beside the database.
//!
//! A header names the database and the checkpoint, and holds a random salt. Each commit is one
//! record, whose contents are the caller's. The file is written over again after every checkpoint,
//! so stale records lie beyond the live ones: the salt and a chain of checksums tell them apart.

mod reader;
mod writer;

use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::sync::Arc;

pub use reader::{LogReader, LoggedCommit};
pub(crate) use writer::LogWriter;

use crate::codec::Decoder;
use crate::extent::Generation;

const MAGIC: &[u8; 16] = b"Pleach redo log\0";

/// The header has a sector to itself, so that a torn record never takes it along.
const HEADER_BYTES: usize = 512;

const RECORD_HEADER_BYTES: usize = 32;

/// Records start at multiples of this, so that a search past damage knows where to look.
const RECORD_ALIGNMENT: usize = 8;

/// Where the log of the database at `database` lies.
pub(crate) fn path_beside(database: &Path) -> Arc<Path> {
    let mut name = database.as_os_str().to_owned();
    name.push("-log");
    Path::new(&name).into()
}

/// A number that no other call, in any process, is likely to give.
pub(crate) fn random_number() -> u64 {
    RandomState::new().hash_one((std::process::id(), std::time::SystemTime::now()))
}

#[derive(Clone, Copy)]
struct Header {
    database: u64,
    checkpoint: Generation,
    /// Never zero, which is what unused parts of the file hold.
    salt: u32,
}

impl Header {
    fn encode(&self) -> Vec<u8> {
        let mut out = MAGIC.to_vec();
        out.extend(self.database.to_le_bytes());
        out.extend(self.checkpoint.0.to_le_bytes());
        out.extend(self.salt.to_le_bytes());
        out.extend(crc32fast::hash(&out).to_le_bytes());
        out.resize(HEADER_BYTES, 0);
        out
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let mut fields = Decoder::new(bytes.strip_prefix(MAGIC)?);
        let header = Self {
            database: fields.u64()?,
            checkpoint: Generation(fields.u64()?),
            salt: fields.u32()?,
        };
        let covered = &bytes[..bytes.len() - fields.rest().len()];
        (fields.u32()? == crc32fast::hash(covered)).then_some(header)
    }
}

struct Record<'a> {
    salt: u32,
    /// The checksum of the record before; for the first, the salt.
    previous: u32,
    commit: u64,
    /// The log was known to be on disk up to this position when the record was written.
    synced: u64,
    payload: &'a [u8],
}

impl<'a> Record<'a> {
    /// How far the next record is from the start of this one.
    fn stride(&self) -> usize {
        (RECORD_HEADER_BYTES + self.payload.len()).next_multiple_of(RECORD_ALIGNMENT)
    }

    /// Replaces the contents of `out` and returns the record's checksum.
    fn encode(&self, out: &mut Vec<u8>) -> u32 {
        out.clear();
        for field in [self.salt, 0, self.previous, self.payload.len() as u32] {
            out.extend_from_slice(&field.to_le_bytes());
        }
        out.extend_from_slice(&self.commit.to_le_bytes());
        out.extend_from_slice(&self.synced.to_le_bytes());
        out.extend_from_slice(self.payload);
        let checksum = crc32fast::hash(&out[8..]);
        out[4..8].copy_from_slice(&checksum.to_le_bytes());
        out.resize(self.stride(), 0);
        checksum
    }

    /// The whole record with this `salt` at the start of `bytes`, and its checksum.
    fn decode(bytes: &'a [u8], salt: u32) -> Option<(Self, u32)> {
        let mut fields = Decoder::new(bytes);
        fields.u32().filter(|&found| found == salt)?;
        let checksum = fields.u32()?;
        let covered = fields.rest();
        let (previous, length) = (fields.u32()?, fields.u32()?);
        let (commit, synced, payload) =
            (fields.u64()?, fields.u64()?, fields.take(length as usize)?);
        let whole = checksum == crc32fast::hash(&covered[..covered.len() - fields.rest().len()]);
        whole.then_some((Self { salt, previous, commit, synced, payload }, checksum))
    }
}
