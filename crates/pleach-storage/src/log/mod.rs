//! The log of the commits since the last checkpoint, in a file beside the database.
//!
//! A header names the database and the checkpoint, and holds a random salt. Each commit is one
//! record, whose contents are the caller's. The file is written over again after every checkpoint,
//! so stale records lie beyond the live ones: the salt and a chain of checksums tell them apart.
//! A record's checksum also covers its [`LogOrigin`], so it is known even if the header was lost.

mod place;
mod reader;
mod salvage;
mod writer;

use std::hash::{BuildHasher, RandomState};

pub(crate) use place::{exists, make_way, path_beside, remove};
pub use reader::{LogReader, LoggedCommit};
pub use salvage::SalvagedLog;
pub(crate) use writer::{LogFile, LogWriter};

use crate::codec::Decoder;
use crate::extent::Generation;
use crate::superblock::Superblock;

/// What a commit survives once it has returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Durability {
    /// A crash of the process. Nothing is synced, so a power cut may damage the database.
    Off,
    /// A crash of the process. A power cut leaves some prefix of the commits.
    Normal,
    /// A power cut too.
    Full,
}

const MAGIC: &[u8; 16] = b"Pleach redo log\0";

/// The header has a sector to itself, so that a torn record never takes it along.
const HEADER_BYTES: usize = 512;

const RECORD_HEADER_BYTES: usize = 32;

/// Records start at multiples of this, so that a search past damage knows where to look.
const RECORD_ALIGNMENT: usize = 8;

/// A number that no other call, in any process, is likely to give.
pub fn random_number() -> u64 {
    RandomState::new().hash_one((std::process::id(), std::time::SystemTime::now()))
}

/// How far a log has come: all that another process needs in order to read it and to append.
#[derive(Clone, Copy, Default)]
pub(crate) struct LogMark {
    /// Tells this file from others that have had its name. It is never zero.
    pub file: u64,
    pub salt: u32,
    /// The checksum of the last record.
    pub previous: u32,
    /// The number of the last commit.
    pub commit: u64,
    pub end: u64,
    pub synced: u64,
    /// How far the file has been grown.
    pub size: u64,
    /// Whether some header is known to be on disk, by which the file can be told for a log.
    pub is_recognizable: bool,
    /// Whether the file's name is known to be on disk.
    pub is_named: bool,
}

impl LogMark {
    /// The same file, holding no commit after `checkpoint`.
    fn at_start(self, salt: u32, checkpoint: &Superblock) -> Self {
        Self { salt, previous: salt, commit: checkpoint.commit, end: HEADER_BYTES as u64, ..self }
    }
}

/// The database and the checkpoint that a log continues.
#[derive(Clone, Copy, Default, PartialEq)]
struct LogOrigin {
    database: u64,
    checkpoint: Generation,
}

impl LogOrigin {
    fn of(superblock: &Superblock) -> Self {
        Self { database: superblock.database, checkpoint: superblock.generation }
    }

    /// The checksum of the origin, followed by `bytes`.
    fn checksum(self, bytes: &[u8]) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update([self.database, self.checkpoint.0].map(u64::to_le_bytes).as_flattened());
        hasher.update(bytes);
        hasher.finalize()
    }
}

#[derive(Clone, Copy)]
struct LogHeader {
    origin: LogOrigin,
    /// Never zero, which is what unused parts of the file hold.
    salt: u32,
}

impl LogHeader {
    fn encode(&self) -> Vec<u8> {
        let mut out = MAGIC.to_vec();
        out.extend(self.origin.database.to_le_bytes());
        out.extend(self.origin.checkpoint.0.to_le_bytes());
        out.extend(self.salt.to_le_bytes());
        out.extend(crc32fast::hash(&out).to_le_bytes());
        out.resize(HEADER_BYTES, 0);
        out
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let mut fields = Decoder::new(bytes.strip_prefix(MAGIC)?);
        let origin = LogOrigin { database: fields.u64()?, checkpoint: Generation(fields.u64()?) };
        let header = Self { origin, salt: fields.u32()? };
        let covered = &bytes[..bytes.len() - fields.rest().len()];
        (fields.u32()? == crc32fast::hash(covered)).then_some(header)
    }
}

struct LogRecord<'a> {
    salt: u32,
    /// The checksum of the record before; for the first, the salt.
    previous: u32,
    commit: u64,
    /// The log was known to be on disk up to this position when the record was written.
    synced: u64,
    payload: &'a [u8],
}

impl<'a> LogRecord<'a> {
    /// How far the next record is from the start of this one.
    fn stride(&self) -> usize {
        (RECORD_HEADER_BYTES + self.payload.len()).next_multiple_of(RECORD_ALIGNMENT)
    }

    /// Replaces the contents of `out` and returns the record's checksum.
    fn encode(&self, origin: LogOrigin, out: &mut Vec<u8>) -> u32 {
        out.clear();
        for field in [self.salt, 0, self.previous, self.payload.len() as u32] {
            out.extend_from_slice(&field.to_le_bytes());
        }
        out.extend_from_slice(&self.commit.to_le_bytes());
        out.extend_from_slice(&self.synced.to_le_bytes());
        out.extend_from_slice(self.payload);
        let checksum = origin.checksum(&out[8..]);
        out[4..8].copy_from_slice(&checksum.to_le_bytes());
        out.resize(self.stride(), 0);
        checksum
    }

    /// The record at the start of `bytes` and its checksum, if it is `wanted`, whole and of
    /// `origin`.
    fn decode(
        bytes: &'a [u8],
        origin: LogOrigin,
        wanted: impl FnOnce(&Self) -> bool,
    ) -> Option<(Self, u32)> {
        let mut fields = Decoder::new(bytes);
        let (salt, checksum) = (fields.u32()?, fields.u32()?);
        let covered = fields.rest();
        let (previous, length) = (fields.u32()?, fields.u32()?);
        let (commit, synced, payload) =
            (fields.u64()?, fields.u64()?, fields.take(length as usize)?);
        let record = Self { salt, previous, commit, synced, payload };
        let covered = &covered[..covered.len() - fields.rest().len()];
        (wanted(&record) && checksum == origin.checksum(covered)).then_some((record, checksum))
    }
}
