//! The twin superblocks on pages 0 and 1, which name the newest checkpoint.
//!
//! A checkpoint writes one, syncs, and then writes the other. So at least one is whole after any
//! crash, and when one rots the other names the same checkpoint, not an older one.
//!
//! During a commit to several files, page 1 holds a [`Prepared`] superblock instead of the twin.

use std::io;
use std::path::{Path, PathBuf};

use crate::codec::{Decoder, put_path};
use crate::error::{Error, Result};
use crate::extent::{Extent, Generation, MAX_PAGE, PAGE_BYTES, SUPERBLOCK_PAGES};
use crate::features::Features;
use crate::pager::Pager;

const MAGIC: &[u8; 16] = b"Pleach database\0";
const SQLITE_MAGIC: &[u8; 16] = b"SQLite format 3\0";

/// A superblock fills one sector, which a disk writes whole or not at all. It ends in its checksum.
const SECTOR_BYTES: usize = 512;
const CHECKSUM_AT: usize = SECTOR_BYTES - size_of::<u32>();

/// The feature flag of a [`Prepared`] superblock, for which an older release refuses the file.
const PREPARED: u64 = 1 << 63;
const PREPARED_VERSION: u32 = 2;

/// The page of a [`Prepared`] superblock.
pub(crate) const PREPARED_PAGE: u64 = 1;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Superblock {
    pub features: Features,
    /// Random. It ties the log to its database.
    pub database: u64,
    pub generation: Generation,
    /// The number of the last commit that the checkpoint holds.
    pub commit: u64,
    /// Pages from here on are free.
    pub pages: u64,
    /// A new database has none.
    pub manifest: Option<Extent>,
}

/// A superblock that counts only if the file of its [`Decision`](crate::Decision) exists.
pub(crate) struct Prepared {
    pub superblock: Superblock,
    /// Absent if the page is torn. It was then never synced, and so nothing was decided.
    pub decision: Option<PathBuf>,
}

/// What the first two pages of a file say.
pub(crate) enum SuperblockSearch {
    /// The file is empty, or its creation never reached the disk.
    Nothing,
    /// The newest superblock, and the page of a twin that differs from it.
    Database { newest: Superblock, stale_page: Option<u64> },
}

impl Superblock {
    pub fn of_new_database(database: u64) -> Self {
        Self {
            features: Features::NONE,
            database,
            generation: Generation(0),
            commit: 0,
            pages: SUPERBLOCK_PAGES,
            manifest: None,
        }
    }

    /// The whole page.
    pub fn encode(&self) -> Vec<u8> {
        let mut page = self.encode_sector(self.features.format_version(), self.features.bits());
        page.resize(PAGE_BYTES, 0);
        page
    }

    fn encode_sector(&self, version: u32, flags: u64) -> Vec<u8> {
        let mut page = MAGIC.to_vec();
        page.extend(version.to_le_bytes());
        page.extend(flags.to_le_bytes());
        for field in [self.database, self.generation.0, self.commit, self.pages] {
            page.extend(field.to_le_bytes());
        }
        page.push(self.manifest.is_some().into());
        self.manifest.iter().for_each(|manifest| manifest.encode(&mut page));
        page.resize(CHECKSUM_AT, 0);
        page.extend(crc32fast::hash(&page).to_le_bytes());
        page
    }

    /// Gives `None` for a damaged or prepared page, and an error for a whole one in an unknown format.
    fn decode(page: &[u8]) -> Option<Result<Self>> {
        Self::decode_sector(page, 0)
    }

    /// `mark` is [`PREPARED`] for a superblock that must be prepared, and otherwise zero.
    fn decode_sector(page: &[u8], mark: u64) -> Option<Result<Self>> {
        let (body, rest) = page.split_at_checked(CHECKSUM_AT)?;
        if Decoder::new(rest).u32()? != crc32fast::hash(body) {
            return None;
        }
        let mut fields = Decoder::new(body.strip_prefix(MAGIC)?);
        let (version, flags) = (fields.u32()?, fields.u64()?);
        let version_of =
            |it: Features| if mark == 0 { it.format_version() } else { PREPARED_VERSION };
        let known = Features::from_bits(flags & !PREPARED).filter(|it| version_of(*it) == version);
        if flags & PREPARED != mark {
            return None;
        }
        let Some(features) = known else {
            return Some(Err(Error::UnsupportedFormat { version, features: flags }));
        };
        let (database, generation) = (fields.u64()?, Generation(fields.u64()?));
        let (commit, pages) = (fields.u64()?, fields.u64()?);
        let manifest = if fields.u8()? == 0 { None } else { Some(Extent::decode(&mut fields)?) };
        let possible = (SUPERBLOCK_PAGES..MAX_PAGE).contains(&pages)
            && (manifest.is_some() || pages == SUPERBLOCK_PAGES)
            && generation.0.max(commit) < u64::MAX / 2;
        possible.then_some(Ok(Self { features, database, generation, commit, pages, manifest }))
    }

    /// What [`Superblock::decode`] makes of one of the two pages.
    pub fn at(pager: &Pager, page: u64) -> Result<Option<Result<Self>>> {
        let mut bytes = [0; PAGE_BYTES];
        pager.read_unchecked(page, &mut bytes).map(|()| Self::decode(&bytes))
    }

    pub fn read(pager: &Pager) -> Result<SuperblockSearch> {
        let mut bytes = [0; SUPERBLOCK_PAGES as usize * PAGE_BYTES];
        let size = pager.size()?;
        let present = size.min(bytes.len() as u64) as usize;
        pager.read_unchecked(0, &mut bytes[..present])?;
        if size == present as u64 && bytes.iter().all(|&byte| byte == 0) {
            return Ok(SuperblockSearch::Nothing);
        }
        let (first, second) = bytes.split_at(PAGE_BYTES);
        let (newest, stale_page) =
            match (Self::decode(first).transpose()?, Self::decode(second).transpose()?) {
                (Some(first), Some(second)) if first == second => (first, None),
                (Some(first), Some(second)) if first.generation < second.generation => {
                    (second, Some(0))
                }
                (Some(first), _) => (first, Some(1)),
                (None, Some(second)) => (second, Some(0)),
                (None, None) => return Err(refusal(pager, first, second)),
            };
        // A new database whose creation was torn has nothing after its first page to lose.
        if newest.manifest.is_some() && size < newest.pages * PAGE_BYTES as u64 {
            let (path, pages) = (pager.path().display(), newest.pages);
            return Err(Error::corrupt(format!(
                "{path} is cut short: {size} bytes are left of {pages} pages"
            )));
        }
        Ok(SuperblockSearch::Database { newest, stale_page })
    }
}

impl Prepared {
    /// The whole page. The path follows the superblock's sector, with a checksum of both.
    pub fn encode(superblock: &Superblock, decision: &Path) -> Result<Vec<u8>> {
        let mut page =
            superblock.encode_sector(PREPARED_VERSION, superblock.features.bits() | PREPARED);
        put_path(&mut page, decision);
        page.extend(Prepared::checksum(&page).to_le_bytes());
        if page.len() > PAGE_BYTES {
            return Err(Error::io("create", decision, io::ErrorKind::InvalidFilename.into()));
        }
        page.resize(PAGE_BYTES, 0);
        Ok(page)
    }

    /// It leaves out the sector's own checksum: with that, every sector has the same CRC, and the
    /// path of an earlier commit would pass for this one's.
    fn checksum(bytes: &[u8]) -> u32 {
        crc32fast::hash(&[&bytes[..CHECKSUM_AT], &bytes[SECTOR_BYTES..]].concat())
    }

    pub fn read(pager: &Pager) -> Result<Option<Prepared>> {
        let mut page = [0; PAGE_BYTES];
        let present = pager.size()?.saturating_sub(PREPARED_PAGE * PAGE_BYTES as u64);
        if present == 0 {
            return Ok(None);
        }
        pager
            .read_unchecked(PREPARED_PAGE, &mut page[..present.min(PAGE_BYTES as u64) as usize])?;
        let decision = || {
            let mut fields = Decoder::new(&page[SECTOR_BYTES..]);
            let (path, covered) = (fields.path()?, PAGE_BYTES - fields.rest().len());
            (fields.u32()? == Prepared::checksum(&page[..covered])).then_some(path)
        };
        let superblock = Superblock::decode_sector(&page, PREPARED).transpose()?;
        Ok(superblock.map(|superblock| Prepared { superblock, decision: decision() }))
    }
}

/// Says what a file is that has no whole superblock.
fn refusal(pager: &Pager, first: &[u8], second: &[u8]) -> Error {
    let path = pager.path();
    if first.starts_with(SQLITE_MAGIC) {
        Error::SqliteFile(path.display().to_string().into())
    } else if first.starts_with(MAGIC) || second.starts_with(MAGIC) {
        Error::corrupt(format!("both superblocks of {} fail their checksums", path.display()))
    } else {
        Error::NotADatabase(path.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::file::{Access, MemoryFileSystem};

    #[test]
    fn a_prepared_page_torn_over_an_earlier_one_names_no_decision() {
        let pager =
            Pager::open(&MemoryFileSystem::default(), "db".as_ref(), Access::Create).unwrap();
        let page = |commit, decision: &str| {
            let superblock = Superblock { commit, ..Superblock::of_new_database(7) };
            Prepared::encode(&superblock, decision.as_ref()).unwrap()
        };
        let decision = || Prepared::read(&pager).unwrap().unwrap().decision;
        pager.write(PREPARED_PAGE, &page(1, "first")).unwrap();
        assert_eq!(decision(), Some("first".into()));
        pager.write(PREPARED_PAGE, &page(2, "other")[..SECTOR_BYTES]).unwrap();
        assert_eq!(decision(), None);
    }
}
