//! The twin superblocks on pages 0 and 1, which name the newest checkpoint.
//!
//! A checkpoint writes one, syncs, and then writes the other. So at least one is whole after any
//! crash, and when one rots the other names the same checkpoint, not an older one.

use crate::codec::Decoder;
use crate::error::{Error, Result};
use crate::extent::{Extent, Generation, MAX_PAGE, PAGE_BYTES, SUPERBLOCK_PAGES};
use crate::features::Features;
use crate::pager::Pager;

const MAGIC: &[u8; 16] = b"Pleach database\0";
const SQLITE_MAGIC: &[u8; 16] = b"SQLite format 3\0";

/// A superblock fills one sector, which a disk writes whole or not at all. It ends in its checksum.
const CHECKSUM_AT: usize = 508;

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
        let mut page = MAGIC.to_vec();
        page.extend(self.features.format_version().to_le_bytes());
        page.extend(self.features.bits().to_le_bytes());
        for field in [self.database, self.generation.0, self.commit, self.pages] {
            page.extend(field.to_le_bytes());
        }
        page.push(self.manifest.is_some().into());
        self.manifest.iter().for_each(|manifest| manifest.encode(&mut page));
        page.resize(CHECKSUM_AT, 0);
        page.extend(crc32fast::hash(&page).to_le_bytes());
        page.resize(PAGE_BYTES, 0);
        page
    }

    /// Gives `None` for a damaged page, and an error for a whole one in an unknown format.
    fn decode(page: &[u8]) -> Option<Result<Self>> {
        let (body, rest) = page.split_at_checked(CHECKSUM_AT)?;
        if Decoder::new(rest).u32()? != crc32fast::hash(body) {
            return None;
        }
        let mut fields = Decoder::new(body.strip_prefix(MAGIC)?);
        let (version, flags) = (fields.u32()?, fields.u64()?);
        let known = Features::from_bits(flags).filter(|it| it.format_version() == version);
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
