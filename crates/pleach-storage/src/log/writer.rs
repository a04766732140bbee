//! Appends commits to the log.
//!
//! The file is grown ahead with zeros, because a sync that overwrites is faster than one that must
//! also record a new size.

use std::path::Path;
use std::sync::Arc;

use super::{HEADER_BYTES, Header, Origin, Record, path_beside, random_number, remove};
use crate::error::Result;
use crate::extent::PAGE_BYTES;
use crate::file::{File, FileSystem};
use crate::pager::Pager;
use crate::superblock::Superblock;
use crate::volume::Durability;

/// The file doubles from here, so that a short session writes little.
const FIRST_GROWTH_BYTES: u64 = 16 * 1024;

/// It grows by no more than this at once, so that no commit waits long.
const LARGEST_GROWTH_BYTES: u64 = 1024 * 1024;

/// A record buffer larger than this is freed after use.
const KEPT_BUFFER_BYTES: usize = 64 * 1024;

pub(crate) struct LogWriter {
    file: Box<dyn File>,
    path: Arc<Path>,
    origin: Origin,
    salt: u32,
    /// The checksum of the last record.
    previous: u32,
    end: u64,
    synced: u64,
    size: u64,
    /// Whether some header is known to be on disk, by which the file can be told for a log.
    is_recognizable: bool,
    /// Whether the file's name is known to be on disk.
    entry_synced: bool,
    buffer: Vec<u8>,
}

impl LogWriter {
    /// Makes the file, in place of any stale log. It holds no log until [`LogWriter::restart`].
    pub fn create(files: &dyn FileSystem, pager: &Pager) -> Result<Self> {
        let path = path_beside(pager.path());
        remove(files, pager)?;
        let file = pager.guard("create", &path, || files.create_like(&path, pager.path()))?;
        let buffer = Vec::new();
        Ok(Self {
            file,
            path,
            origin: Origin::default(),
            salt: 0,
            previous: 0,
            end: 0,
            synced: 0,
            size: 0,
            is_recognizable: false,
            entry_synced: false,
            buffer,
        })
    }

    /// Starts an empty log that continues `checkpoint`. Until the header reaches the disk, the file
    /// names an older checkpoint or none, and recovery passes it over.
    pub fn restart(&mut self, pager: &Pager, checkpoint: &Superblock) -> Result<()> {
        let header =
            Header { origin: Origin::of(checkpoint), salt: (random_number() as u32).max(1) };
        pager.guard("write", &self.path, || self.file.write_at(&header.encode(), 0))?;
        (self.origin, self.salt, self.previous) = (header.origin, header.salt, header.salt);
        (self.end, self.synced) = (HEADER_BYTES as u64, 0);
        Ok(())
    }

    /// How many bytes of records the log holds.
    pub fn bytes(&self) -> u64 {
        self.end.saturating_sub(HEADER_BYTES as u64)
    }

    pub fn append(
        &mut self,
        files: &dyn FileSystem,
        pager: &Pager,
        (commit, payload): (u64, &[u8]),
        durability: Durability,
    ) -> Result<()> {
        if self.must_sync_header(durability) {
            self.sync_contents(pager)?;
        }
        let record = Record {
            salt: self.salt,
            previous: self.previous,
            commit,
            synced: self.synced,
            payload,
        };
        let checksum = record.encode(self.origin, &mut self.buffer);
        let end = self.end + self.buffer.len() as u64;
        if end > self.size {
            self.grow_past(pager, end)?;
        }
        pager.guard("write", &self.path, || self.file.write_at(&self.buffer, self.end))?;
        (self.end, self.previous) = (end, checksum);
        if self.buffer.capacity() > KEPT_BUFFER_BYTES {
            self.buffer = Vec::new();
        }
        if durability == Durability::Full { self.sync(files, pager) } else { Ok(()) }
    }

    /// A record that must survive says that the header is on disk, so that the loss of the header
    /// shows. One that need not survive must still not leave a file that looks like someone else's.
    fn must_sync_header(&self, durability: Durability) -> bool {
        match durability {
            Durability::Full => self.synced == 0,
            Durability::Normal => !self.is_recognizable,
            Durability::Off => false,
        }
    }

    /// Writes zeros from `end` on, a page at a time: the operating system may cache a larger write
    /// as one unit, and would then handle all of it for every small record.
    fn grow_past(&mut self, pager: &Pager, end: u64) -> Result<()> {
        let start = end.next_multiple_of(PAGE_BYTES as u64);
        let size = start + self.size.clamp(FIRST_GROWTH_BYTES, LARGEST_GROWTH_BYTES);
        for offset in (start..size).step_by(PAGE_BYTES) {
            pager.guard("write", &self.path, || self.file.write_at(&[0; PAGE_BYTES], offset))?;
        }
        self.size = size;
        Ok(())
    }

    fn sync(&mut self, files: &dyn FileSystem, pager: &Pager) -> Result<()> {
        self.sync_contents(pager)?;
        if !self.entry_synced {
            pager.guard("sync the directory of", &self.path, || files.sync_entry(&self.path))?;
            self.entry_synced = true;
        }
        Ok(())
    }

    fn sync_contents(&mut self, pager: &Pager) -> Result<()> {
        pager.guard("sync", &self.path, || self.file.sync())?;
        (self.synced, self.is_recognizable) = (self.end, true);
        Ok(())
    }
}
