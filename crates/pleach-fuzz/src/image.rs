//! Applies patches to a database file, and recomputes the checksums that cover them.
//!
//! An extent's checksum stands in its header and in whatever refers to it. The references are found
//! by looking for those four bytes in the sound file, so nothing here knows the layout of a node.

use std::ops::Range;
use std::sync::LazyLock;

use pleach_tree::PAGE_BYTES;

const SOUND: &[u8] = include_bytes!("../../pleach-sim/formats/2/closed.db");

// These are as `docs/file-format.md` has them.
const SUPERBLOCK_FIELDS: Range<usize> = 16..508;
const KIND_AT: usize = 20;
const MANIFEST: u8 = 1;
pub const CHECKSUM_BYTES: usize = 4;

/// A patch names a region, a place in it in two bytes, and a manner, and ends in a value.
const PATCH_BYTES: usize = 5;

/// In a longer run of one byte, as in free space, only so many places at the start are patched.
const LONGEST_RUN: usize = 8;

static IMAGE: LazyLock<SoundFile> = LazyLock::new(SoundFile::survey);

/// What is patched.
#[derive(Clone, Copy)]
pub enum PatchTarget {
    Nodes,
    /// Both twins alike, and the manifest.
    Superblock,
}

/// The layout of the sound file.
pub struct SoundFile {
    /// Those that are reachable, each before whatever refers to it.
    extents: Vec<SoundExtent>,
    nodes: Vec<PatchRegion>,
    top: [PatchRegion; 2],
}

struct SoundExtent {
    bytes: Range<usize>,
    reference_at: usize,
}

/// The places in some part of a file that are worth patching.
pub struct PatchRegion(Vec<usize>);

impl PatchRegion {
    pub fn of(file: &[u8], bytes: Range<usize>) -> PatchRegion {
        let is_filler = |at: usize| {
            at >= LONGEST_RUN && file[at - LONGEST_RUN..at].iter().all(|&byte| byte == file[at])
        };
        PatchRegion(bytes.filter(|&at| !is_filler(at)).collect())
    }
}

/// Applies the patches in `input`. Small places, which fuzzers like, are those of headers.
pub fn apply(file: &mut [u8], regions: &[PatchRegion], input: &[u8]) {
    for &[region, low, high, manner, value] in input.as_chunks::<PATCH_BYTES>().0 {
        let PatchRegion(places) = &regions[usize::from(region) % regions.len()];
        let place = if manner & 0x80 == 0 { low.into() } else { u16::from_le_bytes([low, high]) };
        let rest = &mut file[places[usize::from(place) % places.len()]..];
        let length = rest.len().min(1 + usize::from(value % 16));
        match manner % 8 {
            0..3 => rest[0] = value,
            3 | 4 => rest[0] = rest[0].wrapping_add(value % 8).wrapping_sub(4),
            5 => rest[0] ^= 1 << (value % 8),
            6 => rest[..length].fill(if value < 0x80 { 0 } else { 0xff }),
            _ => rest[..length].rotate_left(1),
        }
    }
}

pub fn u32_at(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}

pub fn put_u32(bytes: &mut [u8], at: usize, value: u32) {
    bytes[at..at + size_of::<u32>()].copy_from_slice(&value.to_le_bytes());
}

impl SoundFile {
    pub fn patched(part: PatchTarget, input: &[u8]) -> Vec<u8> {
        let mut file = SOUND.to_vec();
        match part {
            PatchTarget::Nodes => apply(&mut file, &IMAGE.nodes, input),
            PatchTarget::Superblock => apply(&mut file, &IMAGE.top, input),
        }
        for SoundExtent { bytes, reference_at } in &IMAGE.extents {
            let checksum = crc32fast::hash(&file[bytes.start + CHECKSUM_BYTES..bytes.end]);
            put_u32(&mut file, bytes.start, checksum);
            put_u32(&mut file, *reference_at, checksum);
        }
        let checksum = crc32fast::hash(&file[..SUPERBLOCK_FIELDS.end]);
        put_u32(&mut file, SUPERBLOCK_FIELDS.end, checksum);
        file.copy_within(..PAGE_BYTES, PAGE_BYTES);
        file
    }

    fn survey() -> SoundFile {
        let whole: Vec<_> = (0..SOUND.len()).step_by(PAGE_BYTES).filter_map(extent_at).collect();
        let mut extents = Vec::new();
        add_reachable(SUPERBLOCK_FIELDS, &whole, &mut extents);
        let region = |it: &SoundExtent| {
            PatchRegion::of(SOUND, it.bytes.start + CHECKSUM_BYTES..it.bytes.end)
        };
        let (manifest, nodes) = extents.split_last().expect("the superblock names a manifest");
        assert_eq!(SOUND[manifest.bytes.start + KIND_AT], MANIFEST);
        let top = [PatchRegion::of(SOUND, SUPERBLOCK_FIELDS), region(manifest)];
        SoundFile { nodes: nodes.iter().map(region).collect(), top, extents }
    }
}

fn extent_at(start: usize) -> Option<Range<usize>> {
    let end = start + u32_at(SOUND, start + CHECKSUM_BYTES)? as usize * PAGE_BYTES;
    let checksum = crc32fast::hash(SOUND.get(start + CHECKSUM_BYTES..end)?);
    (u32_at(SOUND, start) == Some(checksum)).then_some(start..end)
}

/// Adds what the bytes of `parent` refer to, children first.
fn add_reachable(parent: Range<usize>, whole: &[Range<usize>], extents: &mut Vec<SoundExtent>) {
    for reference_at in parent {
        let named = u32_at(SOUND, reference_at);
        if let Some(bytes) = whole.iter().find(|it| u32_at(SOUND, it.start) == named) {
            add_reachable(bytes.start + CHECKSUM_BYTES..bytes.end, whole, extents);
            extents.push(SoundExtent { bytes: bytes.clone(), reference_at });
        }
    }
}
