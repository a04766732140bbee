//! A nameless temporary file of checksummed blocks.

use std::io;
use std::path::Path;
use std::sync::Arc;

use pleach_access::{Cause, Result};
use pleach_tree::{Access, File, FileSystem};

use super::Budget;

/// A clone reads the same blocks, and must write none.
#[derive(Clone)]
pub(super) struct SpillFile {
    files: Arc<dyn FileSystem>,
    /// Made when it is first needed.
    file: Option<Arc<dyn File>>,
    end: u64,
}

/// Where a block was written, and what must be read back.
#[derive(Clone, Copy)]
pub(super) struct SpillBlock {
    offset: u64,
    length: usize,
    checksum: u32,
}

impl SpillFile {
    pub fn new(budget: &Budget) -> SpillFile {
        SpillFile { files: budget.files().clone(), file: None, end: 0 }
    }

    /// Gives the file back to the system.
    pub fn clear(&mut self) {
        (self.file, self.end) = (None, 0);
    }

    fn file(&mut self) -> io::Result<&dyn File> {
        Ok(&**match &mut self.file {
            Some(file) => file,
            absent => absent.insert(self.files.open(Path::new("spill"), Access::Create)?.into()),
        })
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<SpillBlock> {
        let block =
            SpillBlock { offset: self.end, length: bytes.len(), checksum: crc32fast::hash(bytes) };
        self.file().and_then(|file| file.write_at(bytes, block.offset)).map_err(Cause::Spill)?;
        self.end += bytes.len() as u64;
        Ok(block)
    }

    pub fn read(&self, block: SpillBlock, bytes: &mut Vec<u8>) -> Result<()> {
        pleach_value::reserve(bytes, block.length.saturating_sub(bytes.len()))?;
        bytes.resize(block.length, 0);
        let file = self.file.as_ref().ok_or_else(|| io::Error::other("it has been closed"));
        file.and_then(|file| file.read_at(bytes, block.offset)).map_err(Cause::Spill)?;
        if crc32fast::hash(bytes) != block.checksum {
            return Err(
                Cause::Spill(io::Error::other("it did not give back what was written")).into()
            );
        }
        Ok(())
    }
}
