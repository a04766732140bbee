//! Groups: runs of entries whose values are stored as columns.
//!
//! A [`ColumnCodec`] turns the values into one *chunk* for each column. The chunks are the entries
//! of a B+-tree beside the main one, ordered by column and then by key. So a scan reads only the
//! leaves of its own columns, and chunks are cached, checked and moved like everything else.
//!
//! In the main tree, a *column leaf* holds the keys of a [`Slice`] of the group. Neither is ever
//! changed. A write first turns the entries around its key back into rows, which may cut the slice
//! in two, and the group goes with its last slice.

use std::hash::Hasher;
use std::ops::Range;

use pleach_storage::codec::Decoder;
use pleach_storage::{Error, PAGE_BYTES};
use xxhash_rust::xxh3::Xxh3Default;

/// The size of the leaves that hold chunks, where those are small.
pub const CHUNK_LEAF_PAGES: usize = 8;

/// Turns values into columns and back. It is all that a tree knows of what its values mean.
pub trait ColumnCodec: Sync + std::fmt::Debug {
    /// Whether a group may hold this value.
    fn accepts(&self, value: &[u8]) -> bool;

    /// Encodes `values` on up to so many `threads`, unless one is malformed.
    fn encode(&self, values: &[&[u8]], threads: usize) -> Option<EncodedGroup>;

    /// Adds the values at `positions` to `out`, unless a chunk is malformed. Only salvage lacks any.
    fn decode(
        &self,
        chunks: &[Option<&[u8]>],
        positions: Range<usize>,
        out: &mut ValueList,
    ) -> Option<()>;
}

/// What a [`ColumnCodec`] makes of some values.
#[derive(Debug)]
pub struct EncodedGroup {
    /// What each column leaf of the group holds, for a scan to judge it by.
    pub summary: Vec<u8>,
    /// One for each column.
    pub chunks: Vec<Vec<u8>>,
}

/// Values, one after another.
#[derive(Debug, Default)]
pub struct ValueList {
    /// Their bytes.
    pub bytes: Vec<u8>,
    /// Where each ends.
    pub ends: Vec<usize>,
}

impl ValueList {
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }

    pub fn push(&mut self, value: &[u8]) {
        self.bytes.extend_from_slice(value);
        self.ends.push(self.bytes.len());
    }

    pub fn get(&self, index: usize) -> &[u8] {
        &self.bytes[index.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[index]]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.ends.len()).map(|index| self.get(index))
    }
}

/// Tells groups apart by their contents, so it means the same in every version and every process.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct GroupName {
    pub first_key: u64,
    pub last_key: u64,
    hash: u64,
}

impl GroupName {
    pub fn of(keys: &[u64], group: &EncodedGroup) -> Self {
        let mut hasher = Xxh3Default::new();
        hasher.update(&keys.iter().flat_map(|key| key.to_le_bytes()).collect::<Vec<_>>());
        group.chunks.iter().for_each(|chunk| hasher.update(chunk));
        Self { first_key: keys[0], last_key: keys[keys.len() - 1], hash: hasher.finish() }
    }

    /// The key of one of the group's chunks.
    #[inline]
    pub fn chunk_key(&self, column: usize) -> [u8; 26] {
        let mut key = [0; 26];
        key[..2].copy_from_slice(&(column as u16).to_be_bytes());
        let numbers = [self.first_key, self.last_key, self.hash].map(u64::to_be_bytes);
        key[2..].copy_from_slice(numbers.as_flattened());
        key
    }

    /// The error for a group that cannot be read.
    #[cold]
    pub fn damage(&self) -> Error {
        Error::corrupt(format!("the columns from key {:016x} on are malformed", self.first_key))
    }
}

/// The consecutive entries of a group that one column leaf holds.
#[derive(Clone, Copy, Debug)]
pub struct Slice<'a> {
    /// The group.
    pub name: GroupName,
    /// How many entries the group was made of.
    pub group_entries: u16,
    /// How many chunks it has.
    pub columns: u16,
    /// The mean length of its values.
    pub value_bytes: u16,
    /// The position in the group of the leaf's first entry.
    pub first: u16,
    /// The group's [`EncodedGroup::summary`].
    pub summary: &'a [u8],
}

impl<'a> Slice<'a> {
    /// The bytes of all but the summary.
    pub(crate) const FIXED_BYTES: usize = 3 * 8 + 4 * 2;

    pub(crate) fn encode_fixed(&self, out: &mut Vec<u8>) {
        let GroupName { first_key, last_key, hash } = self.name;
        out.extend([first_key, last_key, hash].iter().flat_map(|it| it.to_le_bytes()));
        let counts = [self.group_entries, self.columns, self.value_bytes, self.first];
        out.extend(counts.iter().flat_map(|it| it.to_le_bytes()));
    }

    #[inline]
    pub fn decode(fixed: &[u8], summary: &'a [u8]) -> Option<Self> {
        let mut fields = Decoder::new(fixed);
        let name =
            GroupName { first_key: fields.u64()?, last_key: fields.u64()?, hash: fields.u64()? };
        let counts = fields.u64()?;
        let [group_entries, columns, value_bytes, first] =
            [0, 16, 32, 48].map(|shift| (counts >> shift) as u16);
        Some(Self { name, group_entries, columns, value_bytes, first, summary })
    }

    /// The positions in the group of the entries at `slots` of the leaf.
    #[inline]
    pub fn positions(&self, slots: Range<usize>) -> Range<usize> {
        usize::from(self.first) + slots.start..usize::from(self.first) + slots.end
    }

    /// About how many of its entries fill a page as rows.
    pub fn entries_per_page(&self) -> usize {
        (PAGE_BYTES / (usize::from(self.value_bytes) + 2)).max(1)
    }
}
