//! The decision of a commit to several files, which makes that commit atomic.
//!
//! It is a two-phase commit that presumes an abort:
//!
//! 1. Each member, under its write lock, writes a checkpoint whose superblock is [`Prepared`], and syncs.
//! 2. The decision file is created and synced. Its existence is the commit.
//! 3. Each member writes its superblocks as any checkpoint does.
//! 4. The decision file is removed.
//!
//! A member that is found prepared after a crash looks for the file that its superblock names, and
//! needs no other member. What the file holds only tells when the last member has recovered.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::codec::{Decoder, put_path};
use crate::error::{Error, Result};
use crate::file::{Access, File, FileSystem};
use crate::log::{Durability, random_number};
use crate::pager::Pager;
use crate::superblock::{Prepared, Superblock};

/// A decision is named after its first member, with this and a random number.
const INFIX: &str = "-pleach-commit-";

const MAGIC: &[u8; 16] = b"Pleach decision\0";

/// More than the paths of any number of members take.
const MOST_BYTES: u64 = 1 << 20;

/// The decision of a commit that is under way.
pub struct Decision {
    files: Arc<dyn FileSystem>,
    path: PathBuf,
    members: Vec<Member>,
}

/// One database of a commit to several.
pub struct Member {
    pub(crate) files: Arc<dyn FileSystem>,
    pub(crate) pager: Arc<Pager>,
    pub(crate) database: u64,
}

impl Decision {
    /// Gives `None` unless there are several members. One needs no decision.
    pub fn among(members: Vec<Member>) -> Option<Decision> {
        let [first, _, ..] = &members[..] else { return None };
        let mut path = first.pager.path().as_os_str().to_owned();
        path.push(format!("{INFIX}{:016x}", random_number()));
        Some(Decision { files: first.files.clone(), path: path.into(), members })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Commits, once all members are prepared. If a failure leaves it unknown whether it has, their
    /// writes are halted, and recovery finds out.
    pub fn record(&self, durability: Durability) -> Result<()> {
        let file =
            self.files.create_like(&self.path, self.members[0].pager.path()).map_err(|error| {
                let error = Error::io("create", &self.path, error);
                if matches!(open(&*self.files, &self.path), Ok(None)) {
                    error
                } else {
                    self.halt(error)
                }
            })?;
        // Without its list of members the file still decides, but no recovery removes it.
        file.write_at(&self.encode(), 0).ok();
        if durability != Durability::Off {
            let synced = file.sync().and_then(|()| self.files.sync_entry(&self.path));
            synced.map_err(|error| self.halt(Error::io("sync", &self.path, error)))?;
        }
        Ok(())
    }

    /// Removes the file, once all members have committed. One whose writes failed still needs it.
    pub fn forget(self) {
        if !self.members.iter().any(|member| member.pager.is_halted()) {
            // A file that is left does no harm.
            self.files.remove(&self.path).ok();
        }
    }

    fn halt(&self, failure: Error) -> Error {
        self.members.iter().for_each(|member| member.pager.halt(failure.clone()));
        failure
    }

    /// A member in the same folder is listed by its name, so that the folder can be moved.
    fn encode(&self) -> Vec<u8> {
        let mut out = MAGIC.to_vec();
        for Member { pager, database, .. } in &self.members {
            let is_beside = pager.path().parent() == self.path.parent();
            let name = pager.path().file_name().filter(|_| is_beside);
            out.extend(database.to_le_bytes());
            put_path(&mut out, name.map_or(pager.path(), Path::new));
        }
        out.extend(crc32fast::hash(&out).to_le_bytes());
        out
    }
}

/// Where the decision of a prepared member is, if there is one: beside the member, if the two have
/// been moved, or else where it was made.
pub(crate) fn find(
    files: &dyn FileSystem,
    member: &Pager,
    prepared: &Prepared,
) -> Result<Option<PathBuf>> {
    let Some(made) = &prepared.decision else { return Ok(None) };
    let Some(name) = made.file_name().filter(|name| name.to_string_lossy().contains(INFIX)) else {
        return Ok(None);
    };
    for path in [member.path().with_file_name(name), made.clone()] {
        if open(files, &path)?.is_some() {
            return Ok(Some(path));
        }
    }
    Ok(None)
}

/// Removes the decision at `path` if every member is seen to be done with it.
pub(crate) fn forget_if_settled(files: &dyn FileSystem, path: &Path) {
    let is_settled = |(database, member): (u64, PathBuf)| -> Result<bool> {
        let folder = path.parent().unwrap_or(path);
        let pager = Pager::open(files, &folder.join(member), Access::Read)?;
        let is_same =
            Superblock::at(&pager, 0)?.transpose()?.is_some_and(|it| it.database == database);
        let awaited = Prepared::read(&pager)?.and_then(|prepared| prepared.decision);
        Ok(is_same && awaited.is_none_or(|awaited| awaited.file_name() != path.file_name()))
    };
    let members = read_members(files, path);
    if members.is_some_and(|all| all.into_iter().all(|member| is_settled(member).unwrap_or(false)))
    {
        files.remove(path).ok();
    }
}

fn read_members(files: &dyn FileSystem, path: &Path) -> Option<Vec<(u64, PathBuf)>> {
    let file = open(files, path).ok()??;
    let mut bytes = vec![0; file.size().ok()?.min(MOST_BYTES) as usize];
    file.read_at(&mut bytes, 0).ok()?;
    let (body, checksum) = bytes.split_last_chunk()?;
    let mut fields = Decoder::new(body.strip_prefix(MAGIC)?);
    let mut members = Vec::new();
    while !fields.rest().is_empty() {
        members.push((fields.u64()?, fields.path()?));
    }
    (u32::from_le_bytes(*checksum) == crc32fast::hash(body)).then_some(members)
}

fn open(files: &dyn FileSystem, path: &Path) -> Result<Option<Box<dyn File>>> {
    use ErrorKind::{InvalidFilename, NotADirectory, NotFound};
    match files.open(path, Access::Read) {
        Ok(file) => Ok(Some(file)),
        Err(error) if matches!(error.kind(), NotFound | NotADirectory | InvalidFilename) => {
            Ok(None)
        }
        Err(error) => Err(Error::io("open", path, error)),
    }
}
