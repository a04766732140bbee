//! The memory that the processes of one database share, and the file behind it.
//!
//! The first process to open the database creates the file, and the last to close it deletes it.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use crate::file::{Access, File, FileSystem, Lock, Memory};

const SUFFIX: &str = "-pleach-shm";

/// It ends in the number of the layout. Releases that differ in that cannot share a database.
const MAGIC: &[u8; 16] = b"Pleach board\0\0\0\x02";
const NAME_BYTES: usize = 13;

/// How many processes can have a database open.
pub(super) const SLOTS: usize = 256;

/// How many generations a process can name one by one.
pub(super) const READ_MARKS: usize = 12;

pub(super) const STATE_WORDS: usize = 17;

/// Trees whose numbers differ by this many share a counter.
const COUNTERS: usize = 1024;

const SLOT_WORDS: usize = 4 + READ_MARKS;
const STATES_AT: usize = 32;
const COUNTERS_AT: usize = STATES_AT + 2 * STATE_WORDS;
const SLOTS_AT: usize = COUNTERS_AT + COUNTERS;
const WORDS: usize = SLOTS_AT + SLOTS * SLOT_WORDS;
const BYTES: usize = WORDS * size_of::<u64>();

/// The single words, by their places. Every lookup reads the sequence, so it has a line of the
/// processor's cache to itself.
#[derive(Clone, Copy)]
pub(super) enum SharedWord {
    /// Names the byte that those who use this shared memory have locked.
    Token = 2,
    /// How many states have been published.
    Sequence = 8,
    /// Not zero if some connection may be keeping a lock between its transactions.
    Retained,
    /// Who has the write lock.
    Holder = 16,
    HasWaiters,
    LastTicket,
    /// No slot from this one on has been taken.
    SlotsUsed,
    /// The concurrent transactions of all processes.
    Concurrent,
    /// The newest generation that anybody has written, committed or not.
    Generation,
    /// Whether something was deleted under `secure_delete` that may not have been erased.
    ErasureWanted,
    /// Whether the holder of the write lock has prepared a commit to several files, and not ended it.
    Prepared,
}

/// The words of one process.
#[derive(Clone, Copy)]
pub(super) struct ProcessSlot<'a> {
    pub is_taken: &'a AtomicU64,
    /// Its place in the queue for the write lock, or zero.
    pub ticket: &'a AtomicU64,
    pub concurrent: &'a AtomicU64,
    /// The oldest generation that it holds and has no word for, plus one, or zero.
    pub oldest_unlisted: &'a AtomicU64,
    /// Generations that it holds, plus one, or zeros.
    pub leases: &'a [AtomicU64],
}

/// The byte of the shared memory's own file that all who have mapped it share.
const USERS: u64 = 0;

pub(super) struct SharedMemory {
    memory: Box<dyn Memory>,
    /// Holds the lock on [`USERS`].
    file: Option<Box<dyn File>>,
}

impl SharedMemory {
    /// Shared memory for a process that is alone.
    pub fn private() -> Self {
        let words: Vec<_> = (0..WORDS).map(|_| AtomicU64::new(0)).collect();
        Self { memory: Box::new(words), file: None }
    }

    /// Creates the shared memory's file beside `database`. An old one is unlinked, because the
    /// processes of a deleted database of the same name may still have it. Where that is denied, as
    /// for another user's file in a sticky folder, it is reused if nobody has it.
    pub fn create(files: &dyn FileSystem, database: &Path) -> io::Result<Self> {
        let path = path_beside(database);
        let file = match Self::remove(files, database) {
            Ok(()) => files.create_like(&path, database)?,
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                let reused =
                    files.is_as_private_as(&path, database).then(|| open_unused(files, &path));
                reused.flatten().ok_or(io::ErrorKind::ResourceBusy)?
            }
            Err(error) => return Err(error),
        };
        // Every page is written now, since a full disk could not be reported when one is touched.
        let bytes = [&MAGIC[..], &vec![0; BYTES - MAGIC.len()]].concat();
        file.write_at(&bytes, 0).and_then(|()| Self::map(file)).inspect_err(|_| {
            files.remove(&path).ok();
        })
    }

    /// The shared memory that lies beside `database`.
    pub fn open(files: &dyn FileSystem, database: &Path) -> io::Result<Self> {
        let (file, mut magic) = (files.open(&path_beside(database), Access::Write)?, [0; 16]);
        file.read_at(&mut magic, 0)?;
        if magic != *MAGIC {
            return Err(io::Error::other("it was made by another release of Pleach"));
        }
        Self::map(file)
    }

    fn map(file: Box<dyn File>) -> io::Result<Self> {
        let sharing = file.sharing().ok_or(io::ErrorKind::Unsupported)?;
        let memory = sharing.map()?;
        if memory.words().len() != WORDS {
            return Err(io::Error::other("it has the wrong size"));
        }
        sharing.try_lock_byte(USERS, Lock::Shared)?;
        Ok(Self { memory, file: Some(file) })
    }

    /// Deletes the shared memory beside `database`, if there is one. Any other file there is an error.
    pub fn remove(files: &dyn FileSystem, database: &Path) -> io::Result<()> {
        let path = path_beside(database);
        match files.open(&path, Access::Read).and_then(|file| is_shared_memory(&*file)) {
            Ok(true) => files.remove(&path),
            Ok(false) => Err(io::Error::other("a file that is not Pleach's has that name")),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            Err(error) => Err(error),
        }
    }

    #[inline]
    pub fn word(&self, word: SharedWord) -> &AtomicU64 {
        &self.memory.words()[word as usize]
    }

    /// States are published alternately in two places, so that a writer who dies leaves the last
    /// one whole.
    #[inline]
    pub fn published_state(&self, sequence: u64) -> &[AtomicU64] {
        &self.memory.words()[STATES_AT + sequence as usize % 2 * STATE_WORDS..][..STATE_WORDS]
    }

    #[inline]
    pub fn counter(&self, number: u32) -> &AtomicU64 {
        &self.memory.words()[COUNTERS_AT + number as usize % COUNTERS]
    }

    pub fn slot(&self, number: usize) -> ProcessSlot<'_> {
        let words = &self.memory.words()[SLOTS_AT + number % SLOTS * SLOT_WORDS..][..SLOT_WORDS];
        ProcessSlot {
            is_taken: &words[0],
            ticket: &words[1],
            concurrent: &words[2],
            oldest_unlisted: &words[3],
            leases: &words[4..],
        }
    }

    /// The slots that are taken, by the living or the dead, with their numbers.
    pub fn taken_slots(&self) -> impl Iterator<Item = (usize, ProcessSlot<'_>)> {
        let used = self.word(SharedWord::SlotsUsed).load(SeqCst).min(SLOTS as u64) as usize;
        (0..used).map(|it| (it, self.slot(it))).filter(|(_, slot)| slot.is_taken.load(SeqCst) != 0)
    }
}

impl Drop for SharedMemory {
    fn drop(&mut self) {
        // A child that has not yet called `exec` would keep the lock.
        self.file.iter().filter_map(|file| file.sharing()).for_each(|it| _ = it.unlock_byte(USERS));
    }
}

/// The emptied file of the shared memory at `path`, if it can be written and no process has mapped it.
fn open_unused(files: &dyn FileSystem, path: &Path) -> Option<Box<dyn File>> {
    let file = files.open(path, Access::Write).ok()?;
    let is_unused =
        is_shared_memory(&*file).ok()? && !file.sharing()?.is_locked(USERS..USERS + 1).ok()?;
    (is_unused && file.truncate(0).is_ok()).then_some(file)
}

pub(super) fn path_beside(database: &Path) -> PathBuf {
    let mut name = database.as_os_str().to_owned();
    name.push(SUFFIX);
    name.into()
}

/// Shared memory starts with its name, or with zeros if a power cut kept its first page from the disk.
fn is_shared_memory(file: &dyn File) -> io::Result<bool> {
    let (size, mut start) = (file.size()?, [0; NAME_BYTES]);
    if size < NAME_BYTES as u64 {
        return Ok(size == 0);
    }
    file.read_at(&mut start, 0)?;
    Ok(MAGIC.starts_with(&start) || (start == [0; NAME_BYTES] && size == BYTES as u64))
}
