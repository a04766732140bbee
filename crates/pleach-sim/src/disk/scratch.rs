//! Temporary files. They lie on a device of their own, which never fills and which no crash leaves
//! anything on, but whose calls stop and fail with the disk's.

use std::io;
use std::path::Path;

use pleach_tree::{Access, File, FileId, FileSystem, MemoryFileSystem};

use super::{Call, Disk};

/// Gives a new file for every path.
pub struct Scratch(pub Disk);

struct Handle {
    disk: Disk,
    file: Box<dyn File>,
}

impl FileSystem for Scratch {
    fn open(&self, path: &Path, _: Access) -> io::Result<Box<dyn File>> {
        self.0.state().admit(Call::Temporary)?;
        let file = MemoryFileSystem::default().open(path, Access::Create)?;
        Ok(Box::new(Handle { disk: self.0.clone(), file }))
    }

    fn remove(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }

    fn sync_entry(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }
}

impl Handle {
    fn admitted(&self) -> io::Result<&dyn File> {
        self.disk.state().admit(Call::Temporary).map(|()| &*self.file)
    }
}

impl File for Handle {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.admitted()?.read_at(buffer, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.admitted()?.write_at(bytes, offset)
    }

    fn sync(&self) -> io::Result<()> {
        self.admitted()?.sync()
    }

    fn size(&self) -> io::Result<u64> {
        self.admitted()?.size()
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.admitted()?.truncate(size)
    }

    fn try_lock(&self) -> io::Result<bool> {
        self.file.try_lock()
    }

    fn unlock(&self) -> io::Result<()> {
        self.file.unlock()
    }

    fn id(&self) -> io::Result<FileId> {
        self.file.id()
    }
}
