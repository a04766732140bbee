//! Files that live in memory, behind `:memory:` databases and tests.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

use super::{Access, File, FileId, FileSystem};

/// A set of files in memory. Clones share them.
#[derive(Clone, Default)]
pub struct MemoryFileSystem {
    files: Arc<Mutex<HashMap<PathBuf, MemoryFile>>>,
}

impl MemoryFileSystem {
    /// A separate file system with the same contents: what a process killed now would leave.
    pub fn duplicate(&self) -> Self {
        let copy = |file: &MemoryFile| MemoryFile(Arc::new(RwLock::new(file.0.read().clone())));
        let files =
            self.files.lock().iter().map(|(path, file)| (path.clone(), copy(file))).collect();
        Self { files: Arc::new(Mutex::new(files)) }
    }

    /// Removes a file, and gives what it held.
    pub fn take(&self, path: &Path) -> io::Result<Vec<u8>> {
        let file = self.files.lock().remove(path).ok_or(io::ErrorKind::NotFound)?;
        Ok(std::mem::take(&mut file.0.write()))
    }
}

impl FileSystem for MemoryFileSystem {
    fn open(&self, path: &Path, access: Access) -> io::Result<Box<dyn File>> {
        let mut files = self.files.lock();
        if access == Access::Create {
            files.entry(path.to_owned()).or_default();
        }
        Ok(Box::new(files.get(path).ok_or(io::ErrorKind::NotFound)?.clone()))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.files.lock().remove(path).map(drop).ok_or(io::ErrorKind::NotFound.into())
    }

    fn sync_entry(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }
}

#[derive(Clone, Default)]
pub(super) struct MemoryFile(Arc<RwLock<Vec<u8>>>);

fn position(offset: u64) -> io::Result<usize> {
    offset.try_into().map_err(|_| io::ErrorKind::FileTooLarge.into())
}

impl File for MemoryFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let bytes = self.0.read();
        let source = bytes.get(position(offset)?..).and_then(|rest| rest.get(..buffer.len()));
        buffer.copy_from_slice(source.ok_or(io::ErrorKind::UnexpectedEof)?);
        Ok(())
    }

    fn write_at(&self, source: &[u8], offset: u64) -> io::Result<()> {
        let (start, end) = (position(offset)?, position(offset + source.len() as u64)?);
        let mut bytes = self.0.write();
        if let Some(growth) = end.checked_sub(bytes.len()) {
            bytes.try_reserve(growth).map_err(|_| io::ErrorKind::OutOfMemory)?;
            bytes.resize(end, 0);
        }
        bytes[start..end].copy_from_slice(source);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.0.read().len() as u64)
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.0.write().truncate(position(size)?);
        Ok(())
    }

    // No other process can see the file.
    fn try_lock(&self) -> io::Result<bool> {
        Ok(true)
    }

    fn unlock(&self) -> io::Result<()> {
        Ok(())
    }

    fn id(&self) -> io::Result<FileId> {
        Ok(FileId::Local(Arc::as_ptr(&self.0).addr()))
    }
}
