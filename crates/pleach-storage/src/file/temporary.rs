//! Temporary files: nameless, made when they are first written, and gone when they are closed.

use std::io::{self, ErrorKind, IoSliceMut};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::{env, fs};

use super::memory::MemoryFile;
use super::os::OsFile;
use super::{Access, File, FileId, FileSystem};

/// The variables that may name the folder, and then the folders that SQLite tries, in its order.
const VARIABLES: [&str; 2] = ["SQLITE_TMPDIR", "TMPDIR"];
const FOLDERS: [&str; 4] = ["/var/tmp", "/usr/tmp", "/tmp", "."];

/// Gives a new temporary file for every path. Clones share the choice of where those are kept.
#[derive(Clone, Debug, Default)]
pub struct TemporaryFileSystem {
    is_in_memory: Arc<AtomicBool>,
}

impl TemporaryFileSystem {
    /// Says whether the files that have yet to be written are kept in memory, or on disk.
    pub fn keep_in_memory(&self, is_in_memory: bool) {
        self.is_in_memory.store(is_in_memory, Relaxed);
    }

    /// A new temporary file.
    pub fn create(&self) -> Box<dyn File> {
        Box::new(TemporaryFile { files: self.clone(), made: OnceLock::new() })
    }

    /// A nameless file in the first folder that takes one, and that folder.
    pub fn create_on_disk() -> io::Result<(fs::File, PathBuf)> {
        create_in_first(folders())
    }

    /// Adds to the error of a temporary file which folder it is in.
    pub fn naming(folder: &Path, error: io::Error) -> io::Error {
        let folder = folder.display();
        io::Error::new(
            error.kind(),
            format!("{error}, in {folder} (SQLITE_TMPDIR names another folder)"),
        )
    }
}

impl FileSystem for TemporaryFileSystem {
    fn open(&self, _: &Path, _: Access) -> io::Result<Box<dyn File>> {
        Ok(self.create())
    }

    fn remove(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }

    fn sync_entry(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }
}

fn folders() -> Vec<PathBuf> {
    let named = VARIABLES.into_iter().filter_map(env::var_os).filter(|it| !it.is_empty());
    let usual =
        if cfg!(unix) { FOLDERS.map(PathBuf::from).to_vec() } else { vec![env::temp_dir()] };
    named.map(PathBuf::from).chain(usual).collect()
}

/// Passes over the folders that are missing or may not be written. A full one is an error.
fn create_in_first(folders: Vec<PathBuf>) -> io::Result<(fs::File, PathBuf)> {
    use ErrorKind::{NotADirectory, NotFound, PermissionDenied, ReadOnlyFilesystem};
    let is_unusable =
        |kind| matches!(kind, NotFound | NotADirectory | PermissionDenied | ReadOnlyFilesystem);
    for folder in &folders {
        match tempfile::tempfile_in(folder) {
            Ok(file) => return Ok((file, folder.clone())),
            Err(error) if is_unusable(error.kind()) => {}
            Err(error) => return Err(TemporaryFileSystem::naming(folder, error)),
        }
    }
    let tried: Vec<_> = folders.iter().map(|folder| folder.display().to_string()).collect();
    Err(io::Error::other(format!(
        "none of the folders {} can be written; set SQLITE_TMPDIR, or PRAGMA temp_store = MEMORY",
        tried.join(", ")
    )))
}

struct TemporaryFile {
    files: TemporaryFileSystem,
    /// The file once it has been written, and its folder if it is on disk.
    made: OnceLock<(Box<dyn File>, Option<PathBuf>)>,
}

impl TemporaryFile {
    fn make(&self) -> io::Result<(Box<dyn File>, Option<PathBuf>)> {
        if self.files.is_in_memory.load(Relaxed) {
            return Ok((Box::new(MemoryFile::default()), None));
        }
        let (file, folder) = TemporaryFileSystem::create_on_disk()?;
        Ok((Box::new(OsFile::new(file, self.id()?)), Some(folder)))
    }

    /// Makes `call` on the file, or on an empty one if it has not been written.
    fn with<T>(&self, call: impl FnOnce(&dyn File) -> io::Result<T>) -> io::Result<T> {
        match self.made.get() {
            Some((file, Some(folder))) => {
                call(&**file).map_err(|error| TemporaryFileSystem::naming(folder, error))
            }
            Some((file, None)) => call(&**file),
            None => call(&MemoryFile::default()),
        }
    }
}

impl File for TemporaryFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.with(|file| file.read_at(buffer, offset))
    }

    fn read_vectored_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        self.with(|file| file.read_vectored_at(buffers, offset))
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        if self.made.get().is_none() {
            let made = self.make()?;
            self.made.get_or_init(|| made);
        }
        self.with(|file| file.write_at(bytes, offset))
    }

    /// Nothing in it is meant to survive a power cut.
    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        self.with(|file| file.size())
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.with(|file| file.truncate(size))
    }

    // No other process can find the file.
    fn try_lock(&self) -> io::Result<bool> {
        Ok(true)
    }

    fn unlock(&self) -> io::Result<()> {
        Ok(())
    }

    fn id(&self) -> io::Result<FileId> {
        Ok(FileId::Local(std::ptr::from_ref(self).addr()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unusable_folders_are_passed_over_and_named_if_none_is_left() {
        let folder = tempfile::tempdir().unwrap();
        let [missing, file] = ["missing", "file"].map(|name| folder.path().join(name));
        fs::write(&file, "").unwrap();
        let folders = vec![missing.clone(), file.clone(), folder.path().to_owned()];
        assert_eq!(create_in_first(folders).unwrap().1, folder.path());
        let error = create_in_first(vec![missing.clone(), file]).unwrap_err().to_string();
        assert!(error.contains(missing.to_str().unwrap()), "{error}");
    }
}
