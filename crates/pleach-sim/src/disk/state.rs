//! The files and names on the disk, and what each call does to them.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use fastrand::Rng;
use pleach_tree::{Access, PAGE_BYTES};

use super::fault::{DiskCall, Fault, FaultEffect};
use super::image::{FileImage, SECTOR_BYTES};

/// The engine shares files of one identity throughout the process, so no two disks may reuse one.
static NEXT_INODE: AtomicUsize = AtomicUsize::new(0);

#[derive(Clone)]
pub struct DiskState {
    random: Rng,
    images: BTreeMap<usize, FileImage>,
    /// All that each name has stood for since the directory was synced. The last is current.
    names: BTreeMap<PathBuf, Vec<Option<usize>>>,
    armed: Option<Fault>,
    struck: Option<Fault>,
    failed_reads: u64,
    syncs: u64,
    dropped_sync: Option<u64>,
}

impl DiskState {
    pub fn new(random: Rng, dropped_sync: Option<u64>) -> Self {
        let (images, names) = Default::default();
        let (armed, struck) = (None, None);
        Self { random, images, names, armed, struck, failed_reads: 0, syncs: 0, dropped_sync }
    }

    pub fn arm(&mut self, fault: Fault) {
        self.armed = Some(fault);
    }

    /// The fault that has struck since the last [`DiskState::mend`].
    pub fn struck(&self) -> Option<Fault> {
        self.struck
    }

    pub fn effect(&self) -> Option<FaultEffect> {
        self.struck.map(|fault| fault.effect)
    }

    /// How many calls have failed that a query may need.
    pub fn failed_reads(&self) -> u64 {
        self.failed_reads
    }

    /// Lets no more calls through, so that the engine can be dropped as if it had died.
    pub fn stop(&mut self) {
        self.struck = Some(Fault { effect: FaultEffect::Stop, call: DiskCall::Read, delay: 0 });
    }

    /// Makes calls work again, with `lasting` as the only fault.
    pub fn mend(&mut self, lasting: Option<Fault>) {
        (self.armed, self.struck) = (None, lasting);
    }

    /// Each name falls back to anything that it has stood for, and each file loses sectors.
    pub fn lose_power(&mut self) {
        for inodes in self.names.values_mut() {
            *inodes = vec![inodes[self.random.usize(..inodes.len())]];
        }
        self.images.retain(|&inode, _| self.names.values().any(|it| it[0] == Some(inode)));
        self.images.values_mut().for_each(|image| image.lose_power(&mut self.random));
    }

    pub fn contents(&self, path: &str) -> Option<Vec<u8>> {
        Some(self.images[&self.inode(Path::new(path))?].bytes().to_vec())
    }

    /// The names of all files.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.names.keys().map(PathBuf::as_path).filter(|path| self.inode(path).is_some())
    }

    /// Puts a file at `path` behind the engine's back.
    pub fn replace(&mut self, path: &str, bytes: Vec<u8>) {
        let inode = self.add_image(FileImage::holding(bytes));
        self.names.insert(path.into(), vec![Some(inode)]);
    }

    fn add_image(&mut self, image: FileImage) -> usize {
        let inode = NEXT_INODE.fetch_add(1, Relaxed);
        self.images.insert(inode, image);
        inode
    }

    fn inode(&self, path: &Path) -> Option<usize> {
        *self.names.get(path)?.last()?
    }

    fn rename(&mut self, path: &Path, inode: Option<usize>) {
        self.names.entry(path.to_owned()).or_insert_with(|| vec![None]).push(inode);
    }

    /// Counts a call, and gives the effect that a fault has on it.
    fn meet(&mut self, call: DiskCall) -> Option<FaultEffect> {
        if let Some(fault) = self.armed.as_mut().filter(|fault| fault.call == call) {
            if fault.delay == 0 && self.struck.is_none() {
                self.struck = self.armed.take();
                return self.effect();
            }
            fault.delay = fault.delay.saturating_sub(1);
        }
        self.effect().filter(|it| {
            matches!(it, FaultEffect::Stop | FaultEffect::Fill | FaultEffect::FillCopying)
        })
    }

    /// Lets a call other than a write go ahead, or fails it.
    pub(super) fn admit(&mut self, call: DiskCall) -> io::Result<()> {
        if !matches!(self.meet(call), Some(FaultEffect::Stop | FaultEffect::Fail)) {
            return Ok(());
        }
        self.failed_reads += u64::from(matches!(call, DiskCall::Read | DiskCall::Temporary));
        Err(failure())
    }

    pub(super) fn image(&mut self, inode: usize, call: DiskCall) -> io::Result<&mut FileImage> {
        self.admit(call)?;
        Ok(self.images.get_mut(&inode).expect("no handle outlives a power cut"))
    }

    pub(super) fn open(&mut self, path: &Path, access: Access) -> io::Result<usize> {
        self.admit(DiskCall::Read)?;
        match self.inode(path) {
            Some(inode) => return Ok(inode),
            None if access != Access::Create => return Err(io::ErrorKind::NotFound.into()),
            None => self.admit(DiskCall::Arrange)?,
        }
        if matches!(self.effect(), Some(FaultEffect::Fill | FaultEffect::FillCopying)) {
            return Err(io::ErrorKind::StorageFull.into());
        }
        let inode = self.add_image(FileImage::default());
        self.rename(path, Some(inode));
        Ok(inode)
    }

    pub(super) fn remove(&mut self, path: &Path) -> io::Result<()> {
        self.admit(DiskCall::Arrange)?;
        self.inode(path).ok_or(io::ErrorKind::NotFound)?;
        self.rename(path, None);
        Ok(())
    }

    pub(super) fn write(
        &mut self,
        inode: usize,
        call: DiskCall,
        bytes: &[u8],
        mut offset: usize,
    ) -> io::Result<()> {
        let was_stopped = self.effect() == Some(FaultEffect::Stop);
        let effect = self.meet(call);
        let image = self.images.get_mut(&inode).expect("no handle outlives a power cut");
        let (size, full) = (image.bytes().len(), io::ErrorKind::StorageFull);
        let (done, outcome) = match effect {
            _ if was_stopped => (0, Err(failure())),
            Some(FaultEffect::Stop | FaultEffect::Fail) => {
                let end = offset + self.random.usize(..=bytes.len());
                ((end - end % SECTOR_BYTES).saturating_sub(offset), Err(failure()))
            }
            Some(FaultEffect::Fill) if offset + bytes.len() > size => {
                (size.saturating_sub(offset), Err(full.into()))
            }
            Some(FaultEffect::FillCopying) => (0, Err(full.into())),
            Some(FaultEffect::Lose) => (0, Ok(())),
            Some(FaultEffect::Misplace) => {
                let unit = if call == DiskCall::WriteLog { SECTOR_BYTES } else { PAGE_BYTES };
                offset = self.random.usize(..=size / unit) * unit + offset % unit;
                (bytes.len(), Ok(()))
            }
            Some(FaultEffect::Fill) | None => (bytes.len(), Ok(())),
        };
        if done > 0 {
            image.write(&bytes[..done], offset);
        }
        outcome
    }

    pub(super) fn sync(&mut self, inode: usize) -> io::Result<()> {
        let is_honest = self.count_sync();
        let image = self.image(inode, DiskCall::Sync)?;
        if is_honest {
            image.sync();
        }
        Ok(())
    }

    pub(super) fn sync_directory(&mut self) -> io::Result<()> {
        let is_honest = self.count_sync();
        self.admit(DiskCall::Sync)?;
        if is_honest {
            self.names.values_mut().for_each(|inodes| drop(inodes.drain(..inodes.len() - 1)));
        }
        Ok(())
    }

    /// Returns whether this one is to be done.
    fn count_sync(&mut self) -> bool {
        self.syncs += 1;
        self.dropped_sync != Some(self.syncs)
    }
}

fn failure() -> io::Error {
    io::Error::other("simulated failure")
}
