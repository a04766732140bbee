//! Temporary files, in the folder where the engine keeps its own.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::PathBuf;

use pleach_tree::TemporaryFileSystem;
use tempfile::TempDir;

const SPOOL_BLOCK_BYTES: usize = 64 << 10;

/// A new folder, which is removed when it is dropped.
pub fn folder() -> io::Result<TempDir> {
    TempDir::with_prefix_in("pleach-", TempFile::new()?.folder)
}

/// A nameless file that holds all of `input`.
pub fn spool(input: impl Read) -> io::Result<File> {
    let mut copy = TempFile::new()?;
    io::copy(&mut BufReader::with_capacity(SPOOL_BLOCK_BYTES, input), &mut copy)?;
    Ok(copy.file)
}

/// A nameless file whose write errors name its folder.
pub struct TempFile {
    pub file: File,
    folder: PathBuf,
}

impl TempFile {
    pub fn new() -> io::Result<Self> {
        TemporaryFileSystem::create_on_disk().map(|(file, folder)| Self { file, folder })
    }
}

impl Write for TempFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes).map_err(|error| TemporaryFileSystem::naming(&self.folder, error))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
