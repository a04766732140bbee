//! The bytes of a file, which any number of readers can read from any offset.
//!
//! A regular file is used where it lies. A pipe is copied to a temporary file, and a gzipped file is unpacked to one.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use flate2::bufread::MultiGzDecoder;

use crate::source::Watcher;
use crate::temporary::{self, TempFile};

pub const BLOCK_BYTES: usize = 64 << 10;

const GZIP_MAGIC: &[u8] = b"\x1f\x8b";

/// The signatures of the formats that people bring and that are not read, and the advice to give for each.
const UNREADABLE: [(&[u8], &str); 10] = [
    (b"PK\x03\x04", "it is a zip archive or a workbook: unpack it, or save the sheet as CSV"),
    (b"\xd0\xcf\x11\xe0", "it is a workbook: save the sheet as CSV"),
    (b"\xfd7zXZ", "it is compressed: import from '|xz -dc FILE'"),
    (b"\x28\xb5\x2f\xfd", "it is compressed: import from '|zstd -dc FILE'"),
    (b"BZh91AY&SY", "it is compressed: import from '|bzip2 -dc FILE'"),
    (b"\xff\xfe\0\0", "it is in UTF-32: save it as UTF-8"),
    (b"\0\0\xfe\xff", "it is in UTF-32: save it as UTF-8"),
    (b"ARROW1\0\0", "it is an Arrow or Feather file: save it as Parquet"),
    (b"SQLite format 3\0", "it is a SQLite database: convert it with `pleach --convert FROM TO`"),
    (b"Pleach database\0", "it is a database: use ATTACH"),
];

/// Clones share the open file.
#[derive(Clone)]
pub struct InputFile {
    file: Arc<File>,
    pub length: u64,
}

/// Reads on from an offset of its own.
pub struct InputReader {
    file: Arc<File>,
    offset: u64,
}

impl InputFile {
    pub fn new(file: File, watcher: &dyn Watcher) -> Result<Self> {
        let is_regular = file.metadata()?.is_file();
        let mut input = Self::of_regular(if is_regular { file } else { temporary::spool(file)? })?;
        if input.bytes(0, 2)? == GZIP_MAGIC {
            input = input.unpacked(watcher)?;
        }
        let head = input.bytes(0, 16)?;
        if let Some((_, advice)) = UNREADABLE.iter().find(|(mark, _)| head.starts_with(mark)) {
            bail!("{advice}");
        }
        Ok(input)
    }

    pub fn of_regular(file: File) -> io::Result<Self> {
        Ok(Self { length: file.metadata()?.len(), file: Arc::new(file) })
    }

    pub fn unbuffered(&self, offset: u64) -> InputReader {
        InputReader { file: Arc::clone(&self.file), offset }
    }

    pub fn reader(&self, offset: u64) -> BufReader<InputReader> {
        BufReader::with_capacity(BLOCK_BYTES, self.unbuffered(offset))
    }

    /// Fewer than `length` only at the end of the file.
    pub fn bytes(&self, offset: u64, length: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(length.min(self.length.saturating_sub(offset)) as usize);
        self.unbuffered(offset).take(length).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    fn unpacked(&self, watcher: &dyn Watcher) -> Result<Self> {
        let (mut decoder, mut copy) = (MultiGzDecoder::new(self.reader(0)), TempFile::new()?);
        let (progress, mut block) = (watcher.begin("unpacking", self.length), vec![0; BLOCK_BYTES]);
        loop {
            match decoder.read(&mut block).context("its gzip data is damaged or cut short")? {
                0 => return Ok(Self::of_regular(copy.file)?),
                length => copy.write_all(&block[..length])?,
            }
            progress(decoder.get_ref().get_ref().offset)?;
        }
    }
}

impl Read for InputReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        #[cfg(unix)]
        let length = std::os::unix::fs::FileExt::read_at(&*self.file, buffer, self.offset)?;
        #[cfg(windows)]
        let length = std::os::windows::fs::FileExt::seek_read(&*self.file, buffer, self.offset)?;
        self.offset += length as u64;
        Ok(length)
    }
}
