//! Extents: runs of adjacent pages that are written once and read by one call.
//!
//! An extent opens with a header that says what it is, so that a damaged file can be salvaged. Its
//! checksum also stands in whatever refers to it, so that a lost or misplaced write is caught.

use crate::codec::{Decoder, put_varint};
use crate::runs::PageRun;

/// The unit of allocation and of I/O.
pub const PAGE_BYTES: usize = 4096;

/// The pages at the start of the file that hold no extents.
pub const SUPERBLOCK_PAGES: u64 = 2;

/// Checksum, pages, generation, owner and kind.
pub const EXTENT_HEADER_BYTES: usize = 4 + 4 + 8 + 4 + 1;

const CHECKSUM_BYTES: usize = 4;

/// No file has 2^40 pages, or 4 PiB. The numbers from here on are those of scratch files.
pub(crate) const MAX_PAGE: u64 = 1 << 40;

/// A reference beyond this is damage. The bound keeps offsets from overflowing.
const MAX_SCRATCH_PAGE: u64 = 1 << 50;

/// No node or manifest comes near 1 GiB. The bound keeps damage from exhausting memory.
const MAX_EXTENT_PAGES: u32 = 1 << 18;

/// How many pages hold `bytes`.
#[inline]
pub fn pages_for(bytes: usize) -> usize {
    bytes.div_ceil(PAGE_BYTES)
}

/// Counts the occasions on which extents are written: each spill and each checkpoint is a new one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Generation(pub u64);

/// The number of the tree that an extent belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Owner(pub u32);

impl Owner {
    /// The owner of a manifest, or of the record of a snapshot.
    pub(crate) const NOBODY: Self = Self(u32::MAX);
}

/// What an extent holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExtentKind {
    /// A checkpoint's directory and free map.
    Manifest = 1,
    /// A tree's entries.
    Leaf = 2,
    /// References to leaves and other branches.
    Branch = 3,
    /// Pieces of a tree's long values.
    LongLeaf = 4,
    /// References to long leaves and other long branches.
    LongBranch = 5,
    /// A leaf that was all of its tree when it was written. Only salvage needs to know that.
    RootLeaf = 6,
    /// A branch that was the top of its tree when it was written.
    RootBranch = 7,
    /// Chunks of a tree's columns.
    ChunkLeaf = 8,
    /// References to chunk leaves and other chunk branches.
    ChunkBranch = 9,
    /// Entries of one of a tree's small partitions.
    PartitionLeaf = 10,
    /// References to partition leaves and other partition branches.
    PartitionBranch = 11,
    /// Entries of a tree's adaptive indexes.
    IndexLeaf = 12,
    /// References to index leaves and other index branches.
    IndexBranch = 13,
    /// The directory and the pages of a stored snapshot.
    Snapshot = 14,
}

impl ExtentKind {
    /// What such a node is written as at the top of a tree.
    pub fn at_root(self) -> Self {
        match self {
            Self::Leaf => Self::RootLeaf,
            Self::Branch => Self::RootBranch,
            _ => self,
        }
    }

    fn decode(byte: u8) -> Option<Self> {
        use ExtentKind::*;
        let all = [
            Manifest,
            Leaf,
            Branch,
            LongLeaf,
            LongBranch,
            RootLeaf,
            RootBranch,
            ChunkLeaf,
            ChunkBranch,
            PartitionLeaf,
            PartitionBranch,
            IndexLeaf,
            IndexBranch,
            Snapshot,
        ];
        all.into_iter().find(|&kind| kind as u8 == byte)
    }
}

/// A reference to an extent. Two extents that ever lay on one page differ in their generation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    /// Its first page.
    pub page: u64,
    /// When it was written.
    pub generation: Generation,
    /// Its length, at least one.
    pub pages: u32,
    /// The CRC-32 of all that follows the checksum in its header.
    pub checksum: u32,
}

impl Extent {
    /// Its length in bytes.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.pages as usize * PAGE_BYTES
    }

    /// The pages that it covers.
    #[inline]
    pub fn run(&self) -> PageRun {
        PageRun { start: self.page, end: self.page + u64::from(self.pages) }
    }

    /// Whether `next` starts where this one ends.
    #[inline]
    pub fn adjoins(&self, next: &Self) -> bool {
        self.run().end == next.page
    }

    /// Appends the reference to a record.
    #[inline]
    pub fn encode(&self, out: &mut Vec<u8>) {
        put_varint(out, self.page);
        put_varint(out, self.pages.into());
        put_varint(out, self.generation.0);
        out.extend_from_slice(&self.checksum.to_le_bytes());
    }

    /// Reads what [`Extent::encode`] wrote.
    #[inline(always)]
    pub fn decode(decoder: &mut Decoder<'_>) -> Option<Self> {
        let (page, pages) = (decoder.varint()?, decoder.small_varint()?);
        let (generation, checksum) = (Generation(decoder.varint()?), decoder.u32()?);
        let possible = (SUPERBLOCK_PAGES..MAX_SCRATCH_PAGE).contains(&page)
            && (1..=MAX_EXTENT_PAGES).contains(&pages);
        possible.then_some(Self { page, generation, pages, checksum })
    }

    /// Fills in the header of `bytes`, whole pages that will be written at `page`.
    pub(crate) fn seal(
        bytes: &mut [u8],
        page: u64,
        generation: Generation,
        owner: Owner,
        kind: ExtentKind,
    ) -> Self {
        let pages = pages_for(bytes.len()) as u32;
        bytes[4..8].copy_from_slice(&pages.to_le_bytes());
        bytes[8..16].copy_from_slice(&generation.0.to_le_bytes());
        bytes[16..20].copy_from_slice(&owner.0.to_le_bytes());
        bytes[20] = kind as u8;
        let checksum = crc32fast::hash(&bytes[CHECKSUM_BYTES..]);
        bytes[..CHECKSUM_BYTES].copy_from_slice(&checksum.to_le_bytes());
        Self { page, generation, pages, checksum }
    }

    /// What the header of `bytes` says of an extent at `page`, if that is possible at all.
    pub(crate) fn of_header(bytes: &[u8], page: u64) -> Option<(Self, Owner, ExtentKind)> {
        let mut header = Decoder::new(bytes);
        let (checksum, pages, generation) = (header.u32()?, header.u32()?, header.u64()?);
        let (owner, kind) = (Owner(header.u32()?), ExtentKind::decode(header.u8()?)?);
        let extent = Self { page, generation: Generation(generation), pages, checksum };
        (1..=MAX_EXTENT_PAGES).contains(&pages).then_some((extent, owner, kind))
    }

    /// Whether the header of `bytes` has this extent's checksum or its generation and length.
    /// Either may be what is damaged.
    pub(crate) fn is_named_by(&self, bytes: &[u8]) -> bool {
        let mut header = Decoder::new(bytes);
        let (checksum, rest) = (header.u32(), (header.u32(), header.u64()));
        checksum == Some(self.checksum) || rest == (Some(self.pages), Some(self.generation.0))
    }

    /// Checks that `bytes`, read from where this reference points, are what it refers to.
    pub(crate) fn check(&self, bytes: &[u8]) -> Result<(), &'static str> {
        let mut header = Decoder::new(bytes);
        let checksum = header.u32();
        if checksum != Some(crc32fast::hash(header.rest())) {
            return Err("fails its checksum");
        }
        let found = (checksum, header.u32(), header.u64());
        if found != (Some(self.checksum), Some(self.pages), Some(self.generation.0)) {
            return Err("is not what was last written there: a write was lost or misplaced");
        }
        Ok(())
    }
}
