//! Files of the operating system.

use std::fs::{self, OpenOptions, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use super::{Access, File, FileId, FileSystem};

/// The operating system's file system.
#[derive(Clone, Copy, Debug, Default)]
pub struct OsFileSystem;

impl FileSystem for OsFileSystem {
    fn open(&self, path: &Path, access: Access) -> io::Result<Box<dyn File>> {
        let file = OpenOptions::new()
            .read(true)
            .write(access != Access::Read)
            .create(access == Access::Create)
            .truncate(false)
            .open(path)?;
        let id = platform::identify(&file, path)?;
        Ok(OsFile::boxed(file, id))
    }

    fn create_like(&self, path: &Path, model: &Path) -> io::Result<Box<dyn File>> {
        let file = platform::create_like(path, model)?;
        let id = platform::identify(&file, path)?;
        Ok(OsFile::boxed(file, id))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn sync_entry(&self, path: &Path) -> io::Result<()> {
        match path.parent() {
            // Only Unix lets a directory be opened and synced, and only there is it needed.
            Some(directory) if cfg!(unix) => fs::File::open(directory)?.sync_all(),
            _ => Ok(()),
        }
    }

    fn canonical(&self, path: &Path) -> io::Result<PathBuf> {
        fs::canonicalize(path)
    }
}

/// Gives a new nameless file for every path. The operating system deletes each when it is closed.
#[derive(Clone, Copy, Debug, Default)]
pub struct TemporaryFileSystem;

impl FileSystem for TemporaryFileSystem {
    fn open(&self, _: &Path, _: Access) -> io::Result<Box<dyn File>> {
        let file = tempfile::tempfile()?;
        let id = platform::identify(&file, &std::env::temp_dir())?;
        Ok(OsFile::boxed(file, id))
    }

    fn remove(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }

    fn sync_entry(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }
}

struct OsFile {
    file: fs::File,
    id: FileId,
    #[cfg(target_os = "linux")]
    writeback: super::writeback::Writeback,
}

impl OsFile {
    fn boxed(file: fs::File, id: FileId) -> Box<dyn File> {
        Box::new(Self {
            file,
            id,
            #[cfg(target_os = "linux")]
            writeback: Default::default(),
        })
    }
}

impl File for OsFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        platform::read_at(&self.file, buffer, offset)
    }

    #[cfg(target_os = "linux")]
    fn read_vectored_at(
        &self,
        mut buffers: &mut [io::IoSliceMut<'_>],
        mut offset: u64,
    ) -> io::Result<()> {
        while !buffers.is_empty() {
            match rustix::io::preadv(&self.file, buffers, offset) {
                Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Ok(read) => {
                    io::IoSliceMut::advance_slices(&mut buffers, read);
                    offset += read as u64;
                }
                Err(rustix::io::Errno::INTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    #[cfg(target_os = "linux")]
    fn expect_read(&self, offset: u64, length: u64) {
        // It is only advice. The read itself reports what is wrong.
        let length = std::num::NonZero::new(length);
        rustix::fs::fadvise(&self.file, offset, length, rustix::fs::Advice::WillNeed).ok();
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        platform::write_at(&self.file, bytes, offset)
    }

    #[cfg(target_os = "linux")]
    fn expect_sync(&self) {
        self.writeback.start(&self.file);
    }

    fn sync(&self) -> io::Result<()> {
        #[cfg(target_os = "linux")]
        self.writeback.finish();
        self.file.sync_data()
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.file.metadata()?.len())
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.file.set_len(size)
    }

    #[cfg(all(
        any(target_os = "linux", target_os = "android", target_os = "macos"),
        target_pointer_width = "64"
    ))]
    fn sharing(&self) -> Option<&dyn super::Sharing> {
        Some(&self.file)
    }

    fn try_lock(&self) -> io::Result<bool> {
        match self.file.try_lock() {
            Ok(()) => Ok(true),
            Err(TryLockError::WouldBlock) => Ok(false),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    fn unlock(&self) -> io::Result<()> {
        self.file.unlock()
    }

    fn id(&self) -> io::Result<FileId> {
        Ok(self.id.clone())
    }
}

#[cfg(unix)]
mod platform {
    use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt, fchown};

    use super::{FileId, OpenOptions, Path, fs, io};

    const PRIVATE: u32 = 0o600;
    const READ_AND_WRITE: u32 = 0o666;
    const GROUP: u32 = 0o070;

    /// The file starts private, so it is never open to more users than the model. Only root can give
    /// it away, and some file systems have neither owners nor modes, so a refusal is no failure.
    pub fn create_like(path: &Path, model: &Path) -> io::Result<fs::File> {
        let model = fs::metadata(model)?;
        let file =
            OpenOptions::new().read(true).write(true).create_new(true).mode(PRIVATE).open(path)?;
        let has_group = fchown(&file, Some(model.uid()), Some(model.gid()))
            .or_else(|_| fchown(&file, None, Some(model.gid())))
            .is_ok();
        let kept = if has_group { READ_AND_WRITE } else { READ_AND_WRITE & !GROUP };
        file.set_permissions(fs::Permissions::from_mode(model.mode() & kept)).ok();
        Ok(file)
    }

    pub fn identify(file: &fs::File, _: &Path) -> io::Result<FileId> {
        let metadata = file.metadata()?;
        Ok(FileId::Inode(metadata.dev(), metadata.ino()))
    }

    pub fn read_at(file: &fs::File, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        file.read_exact_at(buffer, offset)
    }

    pub fn write_at(file: &fs::File, bytes: &[u8], offset: u64) -> io::Result<()> {
        file.write_all_at(bytes, offset)
    }
}

#[cfg(windows)]
mod platform {
    use std::os::windows::fs::FileExt;

    use super::{FileId, Path, fs, io};

    /// The file takes its rights from the directory, which it shares with the model.
    pub fn create_like(path: &Path, _: &Path) -> io::Result<fs::File> {
        fs::File::create_new(path)
    }

    pub fn identify(_: &fs::File, path: &Path) -> io::Result<FileId> {
        fs::canonicalize(path).map(FileId::Path)
    }

    pub fn read_at(file: &fs::File, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let mut done = 0;
        while done < buffer.len() {
            match file.seek_read(&mut buffer[done..], offset + done as u64)? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                read => done += read,
            }
        }
        Ok(())
    }

    pub fn write_at(file: &fs::File, bytes: &[u8], offset: u64) -> io::Result<()> {
        let mut done = 0;
        while done < bytes.len() {
            match file.seek_write(&bytes[done..], offset + done as u64)? {
                0 => return Err(io::ErrorKind::WriteZero.into()),
                written => done += written,
            }
        }
        Ok(())
    }
}
