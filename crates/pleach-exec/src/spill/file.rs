//! A nameless temporary file of checksummed blocks.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

use crate::{Cause, Result};

pub(super) struct SpillFile {
    file: File,
    end: u64,
}

/// Where a block was written, and what must be read back.
#[derive(Clone, Copy)]
pub(super) struct Block {
    offset: u64,
    length: usize,
    checksum: u32,
}

impl SpillFile {
    /// The file in `slot`, which is made when it is first needed.
    pub fn in_slot(slot: &mut Option<SpillFile>) -> Result<&mut SpillFile> {
        Ok(match slot {
            Some(file) => file,
            None => {
                slot.insert(SpillFile { file: tempfile::tempfile().map_err(Cause::Spill)?, end: 0 })
            }
        })
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<Block> {
        let block =
            Block { offset: self.end, length: bytes.len(), checksum: crc32fast::hash(bytes) };
        let written =
            self.file.seek(SeekFrom::Start(self.end)).and_then(|_| self.file.write_all(bytes));
        written.map_err(Cause::Spill)?;
        self.end += bytes.len() as u64;
        Ok(block)
    }

    pub fn read(&mut self, block: Block, bytes: &mut Vec<u8>) -> Result<()> {
        bytes.resize(block.length, 0);
        let read =
            self.file.seek(SeekFrom::Start(block.offset)).and_then(|_| self.file.read_exact(bytes));
        read.map_err(Cause::Spill)?;
        if crc32fast::hash(bytes) != block.checksum {
            return Err(
                Cause::Spill(io::Error::other("it did not give back what was written")).into()
            );
        }
        Ok(())
    }
}
