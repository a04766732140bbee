//! Files of the operating system.

use std::fs::{self, OpenOptions, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use super::fork::{Listing, open_listed};
use super::{Access, File, FileId, FileSystem, is_unsupported};

/// The operating system's file system.
#[derive(Clone, Copy, Debug, Default)]
pub struct OsFileSystem;

impl FileSystem for OsFileSystem {
    fn open(&self, path: &Path, access: Access) -> io::Result<Box<dyn File>> {
        let mut options = platform::options();
        options.read(true).write(access != Access::Read).create(access == Access::Create);
        let (listing, file) = open_listed(|| options.truncate(false).open(path))?;
        let id = platform::identify(&file, path)?;
        Ok(Box::new(OsFile { _listing: Some(listing), ..OsFile::new(file, id) }))
    }

    fn create_like(&self, path: &Path, model: &Path) -> io::Result<Box<dyn File>> {
        let file = platform::create_like(path, model)?;
        let id = platform::identify(&file, path)?;
        Ok(Box::new(OsFile::new(file, id)))
    }

    #[cfg(unix)]
    fn is_as_private_as(&self, path: &Path, model: &Path) -> bool {
        let rights = |path| fs::metadata(path).map(|it| platform::Rights::of(&it));
        matches!((rights(path), rights(model)), (Ok(file), Ok(model)) if file.are_within(model))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn sync_entry(&self, path: &Path) -> io::Result<()> {
        match path.parent() {
            // Only Unix lets a directory be opened and synced, and only there is it needed.
            Some(directory) if cfg!(unix) => sync_directory(directory),
            _ => Ok(()),
        }
    }

    fn canonical(&self, path: &Path) -> io::Result<PathBuf> {
        fs::canonicalize(path)
    }
}

/// Makes the `preferred` sync, or the `plain` one where the system lacks that.
fn sync_or(
    preferred: impl FnOnce() -> io::Result<()>,
    plain: impl FnOnce() -> io::Result<()>,
) -> io::Result<()> {
    preferred().or_else(|error| if is_unsupported(&error) { plain() } else { Err(error) })
}

fn sync_directory(path: &Path) -> io::Result<()> {
    match fs::File::open(path) {
        // Network shares cannot sync a directory, and keep its entries by their own means.
        Ok(directory) => {
            sync_or(|| directory.sync_all(), || sync_or(|| platform::fsync(&directory), || Ok(())))
        }
        // A directory that may be written and not read cannot be opened for a sync.
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(()),
        Err(error) => Err(error),
    }
}

pub(super) struct OsFile {
    /// Absent for a file that no lock on a database is taken through.
    _listing: Option<Listing>,
    file: fs::File,
    id: FileId,
    #[cfg(target_os = "linux")]
    writeback: super::writeback::Writeback,
}

impl OsFile {
    pub fn new(file: fs::File, id: FileId) -> Self {
        Self {
            _listing: None,
            file,
            id,
            #[cfg(target_os = "linux")]
            writeback: Default::default(),
        }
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
        // On macOS the first is `F_FULLFSYNC`, which many file systems there lack.
        sync_or(|| self.file.sync_data(), || platform::fsync(&self.file))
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

    /// As in SQLite: whatever the umask, only its owner may write a new database.
    const NEW_DATABASE: u32 = 0o644;
    const PRIVATE: u32 = 0o600;
    const READ_AND_WRITE: u32 = 0o666;
    const GROUP: u32 = 0o070;
    const OTHERS: u32 = 0o007;

    pub fn options() -> OpenOptions {
        let mut options = OpenOptions::new();
        options.mode(NEW_DATABASE);
        options
    }

    pub fn fsync(file: &fs::File) -> io::Result<()> {
        Ok(rustix::io::retry_on_intr(|| rustix::fs::fsync(file))?)
    }

    /// The file starts private, so it is never open to more users than the model. Only root can
    /// give it away, and some file systems have neither owners nor modes, so a refusal is no failure.
    pub fn create_like(path: &Path, model: &Path) -> io::Result<fs::File> {
        let file =
            OpenOptions::new().read(true).write(true).create_new(true).mode(PRIVATE).open(path)?;
        let Ok(model) = fs::metadata(model) else { return Ok(file) };
        let has_group = fchown(&file, Some(model.uid()), Some(model.gid()))
            .or_else(|_| fchown(&file, None, Some(model.gid())))
            .is_ok();
        file.set_permissions(fs::Permissions::from_mode(mode_like(model.mode(), has_group))).ok();
        Ok(file)
    }

    /// In another group than the model's, a user may change from "group" to "others" or back. So
    /// both get only the rights that both have in the model.
    fn mode_like(model: u32, has_group: bool) -> u32 {
        let common = model & (model >> 3) & OTHERS;
        let shared = if has_group { model & (GROUP | OTHERS) } else { common << 3 | common };
        (PRIVATE | shared) & READ_AND_WRITE
    }

    #[derive(Clone, Copy)]
    pub struct Rights {
        user: u32,
        group: u32,
        mode: u32,
    }

    impl Rights {
        pub fn of(file: &fs::Metadata) -> Self {
            Self { user: file.uid(), group: file.gid(), mode: file.mode() & READ_AND_WRITE }
        }

        /// An owner counts as a member of the file's group, since only a member can give it that.
        pub fn are_within(self, model: Self) -> bool {
            let has_group = self.group == model.group;
            let class = if has_group { GROUP } else { OTHERS } & READ_AND_WRITE;
            let is_owner_admitted =
                [model.user, 0].contains(&self.user) || model.mode & class == class;
            is_owner_admitted && self.mode & !mode_like(model.mode, has_group) == 0
        }
    }

    #[test]
    fn another_user_s_file_is_within_the_rights_of_a_database_that_they_may_write() {
        let theirs = |mode| Rights { user: 2, group: 7, mode };
        let ours = |group, mode| Rights { user: 1, group, mode };
        assert!(
            theirs(0o666).are_within(ours(1, 0o666)) && theirs(0o660).are_within(ours(7, 0o660))
        );
        assert!(
            !theirs(0o666).are_within(ours(7, 0o660)) && !theirs(0o660).are_within(ours(1, 0o660))
        );
        assert!(!theirs(0o600).are_within(ours(7, 0o644)));
    }

    #[test]
    fn a_file_in_another_group_is_open_to_no_more_users() {
        let modes = [0o640, 0o604, 0o664, 0o444, 0o777];
        assert_eq!(modes.map(|it| mode_like(it, true)), [0o640, 0o604, 0o664, 0o644, 0o666]);
        assert_eq!(modes.map(|it| mode_like(it, false)), [0o600, 0o600, 0o644, 0o644, 0o666]);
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

    use super::{FileId, OpenOptions, Path, fs, io};

    pub fn options() -> OpenOptions {
        OpenOptions::new()
    }

    pub fn fsync(file: &fs::File) -> io::Result<()> {
        file.sync_all()
    }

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

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn only_a_sync_that_the_system_lacks_is_replaced() {
        let failing = |code| move || Err(io::Error::from_raw_os_error(code));
        assert!(sync_or(failing(libc::ENOTSUP), || Ok(())).is_ok());
        assert!(sync_or(failing(libc::ENOTTY), failing(libc::EIO)).is_err());
        assert!(sync_or(failing(libc::EIO), || Ok(())).is_err());
    }

    #[test]
    fn a_directory_that_cannot_be_synced_is_no_error() {
        let refusal = fs::File::open("/proc").unwrap().sync_all().unwrap_err();
        assert_eq!(refusal.raw_os_error(), Some(libc::EINVAL));
        OsFileSystem.sync_entry(Path::new("/proc/version")).unwrap();
    }
}
