//! A simulated disk with one directory, behind the engine's file traits.
//!
//! Neither a file's bytes nor its name are safe until they are synced. One [`Fault`] at a time can
//! be armed, and strikes when its call comes.

mod fault;
mod image;
mod scratch;
mod state;

use std::io;
use std::path::Path;
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use pleach_tree::{Access, File, FileId, FileSystem};

pub use fault::{DiskCall, Fault, FaultEffect};
pub use scratch::Scratch;
pub use state::DiskState;

pub const DATABASE: &str = "sim.db";
pub const LOG: &str = "sim.db-pleach-log";

/// Clones share the disk.
#[derive(Clone)]
pub struct Disk(Arc<Mutex<DiskState>>);

struct DiskFile {
    disk: Disk,
    inode: usize,
    /// What a write to it counts as.
    write: DiskCall,
}

impl Disk {
    pub fn new(state: DiskState) -> Self {
        Self(Arc::new(Mutex::new(state)))
    }

    pub fn state(&self) -> MutexGuard<'_, DiskState> {
        self.0.lock()
    }
}

impl FileSystem for Disk {
    fn open(&self, path: &Path, access: Access) -> io::Result<Box<dyn File>> {
        let inode = self.state().open(path, access)?;
        let is_log = path.to_string_lossy().ends_with("-pleach-log");
        let write = if is_log { DiskCall::WriteLog } else { DiskCall::WriteDatabase };
        Ok(Box::new(DiskFile { disk: self.clone(), inode, write }))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.state().remove(path)
    }

    fn sync_entry(&self, _: &Path) -> io::Result<()> {
        self.state().sync_directory()
    }
}

impl File for DiskFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let mut state = self.disk.state();
        let bytes = state.image(self.inode, DiskCall::Read)?.bytes();
        let source = bytes.get(offset as usize..offset as usize + buffer.len());
        buffer.copy_from_slice(source.ok_or(io::ErrorKind::UnexpectedEof)?);
        Ok(())
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.disk.state().write(self.inode, self.write, bytes, offset as usize)
    }

    fn sync(&self) -> io::Result<()> {
        self.disk.state().sync(self.inode)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.disk.state().image(self.inode, DiskCall::Read)?.bytes().len() as u64)
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.disk.state().image(self.inode, DiskCall::Arrange)?.truncate(size as usize);
        Ok(())
    }

    // One process runs at a time.
    fn try_lock(&self) -> io::Result<bool> {
        Ok(true)
    }

    fn unlock(&self) -> io::Result<()> {
        Ok(())
    }

    fn id(&self) -> io::Result<FileId> {
        Ok(FileId::Local(self.inode))
    }
}
