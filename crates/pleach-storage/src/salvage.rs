//! What is left of a damaged file: every extent whose own checksum holds, and the log.
//!
//! The file is opened for reading and never locked. It is searched page by page, so nothing that
//! leads to an extent needs to be there. Old copies of nodes are found too; the [`Basis`] says how
//! well they can be told from the live ones.

use std::collections::HashMap;
use std::path::Path;

use crate::error::Result;
use crate::extent::{
    Extent, ExtentKind, Generation, MAX_PAGE, Owner, PAGE_BYTES, SUPERBLOCK_PAGES,
};
use crate::file::{Access, FileSystem};
use crate::interprocess::is_in_use;
use crate::log::SalvagedLog;
use crate::manifest::Manifest;
use crate::pager::Pager;
use crate::runs::RunMap;
use crate::superblock::Superblock;

/// An extent that is whole.
#[derive(Clone, Copy, Debug)]
pub struct IntactExtent {
    /// Where it lies.
    pub extent: Extent,
    /// Its tree.
    pub owner: Owner,
    /// What it holds.
    pub kind: ExtentKind,
}

/// How much is known of the last checkpoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Basis {
    /// Its manifest was found, so it is known which extents are live.
    Manifest,
    /// Its manifest is lost. Of two extents, the newer is likelier to be live.
    Generations,
}

/// A damaged database, open for reading.
pub struct DamagedFile {
    pager: Pager,
    size: u64,
    /// The extents that are not known to be dead, by generation and checksum.
    intact_extents: HashMap<(u64, u32), IntactExtent>,
    /// How much is known of the last checkpoint.
    pub basis: Basis,
    /// The directory of the last checkpoint, or without one that of the newest manifest there is.
    pub directory: Vec<u8>,
    /// The commits since that checkpoint.
    pub log: SalvagedLog,
    /// A sentence for each thing that is wrong with the superblocks or the manifest.
    pub faults: Vec<String>,
}

/// The whole extents of a file.
struct ExtentSearch {
    found: Vec<IntactExtent>,
    /// Whether some page is part of none.
    has_unreadable_pages: bool,
}

impl DamagedFile {
    /// Searches the file at `path`. It fails only if nothing there is a part of a database that
    /// this release knows.
    pub fn search(files: &dyn FileSystem, path: &Path) -> Result<Self> {
        let pager = Pager::open(files, path, Access::Read)?;
        let (size, superblock) = (pager.size()?, newest_superblock(&pager)?);
        let search = ExtentSearch::of(&pager)?;
        let manifest = search.newest_manifest(&pager, superblock.as_ref());
        let written = manifest.as_ref().map_or(Generation(0), |(generation, _)| *generation);
        let log = SalvagedLog::read(files, pager.path(), superblock.as_ref(), written);
        let mut faults = Vec::new();
        if is_in_use(&pager) {
            faults.push("the database is open: if it is being written, rows may be missed".into());
        }
        if superblock.is_none() {
            if search.found.is_empty() && log.payloads.is_empty() {
                Superblock::read(&pager)?;
            }
            if size > 0 {
                faults.push("both superblocks are lost".to_owned());
            } else if !log.payloads.is_empty() {
                faults
                    .push("the file is empty, so its log may be of a deleted database".to_owned());
            }
        }
        let last = log.checkpoint.unwrap_or_else(|| search.likely_checkpoint(written));
        let basis = if last == written { Basis::Manifest } else { Basis::Generations };
        if basis == Basis::Generations {
            faults.push(
                "the manifest is lost, so the newest copy of each node is taken: \
                 losses cannot be counted, and rows that were deleted, changed or rolled back \
                 may be among those saved"
                    .to_owned(),
            );
        }
        let Manifest { directory, free, .. } = manifest.map(|(_, it)| it).unwrap_or_default();
        let pages = superblock.map_or(MAX_PAGE, |superblock| superblock.pages);
        let intact_extents =
            search.found.into_iter().map(|it| (identity(&it.extent), it)).collect();
        let mut damaged = Self { pager, size, intact_extents, basis, directory, log, faults };
        damaged.forget_dead(last, pages, (written, &free));
        Ok(damaged)
    }

    /// Forgets what no commit has written, and what was `free` in the manifest of `written`.
    fn forget_dead(
        &mut self,
        last: Generation,
        pages: u64,
        (written, free): (Generation, &RunMap),
    ) {
        self.intact_extents.retain(|_, IntactExtent { extent, kind, .. }| {
            let is_free = extent.generation <= written && free.contains(extent.run());
            let is_node = !matches!(kind, ExtentKind::Manifest | ExtentKind::Snapshot);
            is_node && !is_free && extent.generation <= last && extent.run().end <= pages
        });
    }

    /// The nodes that may be live, in no order.
    pub fn intact_extents(&self) -> impl Iterator<Item = &IntactExtent> {
        self.intact_extents.values()
    }

    /// Reads `extent` into `buffer`, which has its size, and says whether it is whole. If a write
    /// has put it in the wrong place, it is read from there.
    pub fn read(&self, extent: &Extent, buffer: &mut [u8]) -> bool {
        let elsewhere = self.intact_extents.get(&identity(extent)).map(|it| it.extent);
        let mut places =
            [*extent].into_iter().chain(elsewhere.filter(|it| it.pages == extent.pages));
        places.any(|place| self.pager.read(&place, buffer).is_ok())
    }

    /// Reads what lies in the place of `extent`, and says whether that is the extent itself,
    /// however harmed, rather than an older or newer one.
    pub fn read_harmed(&self, extent: &Extent, buffer: &mut [u8]) -> bool {
        let is_other = |buffer: &[u8]| {
            Extent::of_header(buffer, extent.page).is_some_and(|(it, ..)| it.check(buffer).is_ok())
        };
        self.pager.read_unchecked(extent.page, buffer).is_ok()
            && extent.is_named_by(buffer)
            && !is_other(buffer)
    }

    /// Whether the file is long enough to have held `extent` anywhere.
    pub fn has_room_for(&self, extent: &Extent) -> bool {
        extent.bytes() as u64 <= self.size
    }
}

fn identity(extent: &Extent) -> (u64, u32) {
    (extent.generation.0, extent.checksum)
}

fn newest_superblock(pager: &Pager) -> Result<Option<Superblock>> {
    let mut whole = Vec::new();
    for page in 0..SUPERBLOCK_PAGES {
        whole.extend(Superblock::at(pager, page).unwrap_or(None).transpose()?);
    }
    Ok(whole.into_iter().max_by_key(|superblock| superblock.generation))
}

impl ExtentSearch {
    /// A page that the system cannot read counts as damaged, like any other.
    fn of(pager: &Pager) -> Result<Self> {
        let (pages, mut bytes) = (pager.size()? / PAGE_BYTES as u64, Vec::new());
        let mut whole_at = |page| {
            bytes.resize(PAGE_BYTES, 0);
            pager.read_unchecked(page, &mut bytes).ok()?;
            let (extent, owner, kind) =
                Extent::of_header(&bytes, page).filter(|(it, ..)| it.run().end <= pages)?;
            if extent.pages > 1 {
                bytes.resize(extent.bytes(), 0);
                pager.read_unchecked(page, &mut bytes).ok()?;
            }
            extent.check(&bytes).is_ok().then_some(IntactExtent { extent, owner, kind })
        };
        let (mut search, mut page) = (Self { found: Vec::new(), has_unreadable_pages: false }, 0);
        while page < pages {
            let intact = whole_at(page);
            search.has_unreadable_pages |= intact.is_none() && page >= SUPERBLOCK_PAGES;
            search.found.extend(intact);
            page += intact.map_or(1, |it| it.extent.pages.into());
        }
        Ok(search)
    }

    fn newest_manifest(
        &self,
        pager: &Pager,
        superblock: Option<&Superblock>,
    ) -> Option<(Generation, Manifest)> {
        let is_committed = |extent: &Extent| match superblock {
            Some(superblock) if extent.generation == superblock.generation => {
                superblock.manifest.is_some_and(|named| identity(&named) == identity(extent))
            }
            Some(superblock) => extent.generation < superblock.generation,
            None => true,
        };
        let manifests = self.found.iter().filter(|it| it.kind == ExtentKind::Manifest);
        let mut extents: Vec<_> = manifests.map(|it| it.extent).filter(is_committed).collect();
        extents.sort_by_key(|extent| extent.generation);
        let read = |it: &Extent| Some((it.generation, Manifest::read(pager, it, MAX_PAGE).ok()?));
        extents.iter().rev().find_map(read)
    }

    /// The last checkpoint, when nothing names it. Nodes that are newer than every manifest were
    /// never committed, unless there is a page on which their manifest may have lain.
    fn likely_checkpoint(&self, newest_manifest: Generation) -> Generation {
        let newest = self.found.iter().map(|it| it.extent.generation).max();
        let may_be_lost = self.has_unreadable_pages || newest_manifest == Generation(0);
        newest.filter(|_| may_be_lost).unwrap_or(newest_manifest)
    }
}
