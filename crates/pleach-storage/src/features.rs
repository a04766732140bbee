//! The feature flags of a file, which announce the structures that format 1 lacks.
//!
//! A release refuses a file with a flag that it does not know. A flag is set by the first commit
//! that needs it, and is never cleared. That commit is a checkpoint, so the superblock has the flag
//! before the log holds anything that depends on it.

use std::ops::{BitAnd, BitOr};

/// A set of feature flags.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Features(u64);

impl Features {
    /// A file of format 1 has none.
    pub const NONE: Self = Self(0);
    /// Trees hold values apart from their entries.
    pub const SEPARATE_VALUES: Self = Self(1);
    /// Trees are ordered by collations of the application's.
    pub const APPLICATION_COLLATIONS: Self = Self(1 << 1);
    /// The schema has virtual tables.
    pub const VIRTUAL_TABLES: Self = Self(1 << 2);
    /// Trees may have column leaves.
    pub const COLUMN_LEAVES: Self = Self(1 << 3);
    /// Trees may have posting leaves.
    pub const POSTING_LEAVES: Self = Self(1 << 4);
    /// Trees may have small partitions beside their main one.
    pub const INDEX_PARTITIONS: Self = Self(1 << 5);
    /// Trees may have adaptive indexes beside them.
    pub const ADAPTIVE_INDEXES: Self = Self(1 << 6);
    /// The manifest may list stored snapshots.
    pub const SNAPSHOTS: Self = Self(1 << 7);
    /// The schema has materialized views, which every change to their tables must keep current.
    pub const MATERIALIZED_VIEWS: Self = Self(1 << 8);

    /// All that this release understands. A release that adds one needs a new layout number for its
    /// shared memory, so that no older process has the file open when the flag is set.
    const KNOWN: Self = Self(
        Self::SEPARATE_VALUES.0
            | Self::APPLICATION_COLLATIONS.0
            | Self::VIRTUAL_TABLES.0
            | Self::MATERIALIZED_VIEWS.0
            | Self::ADAPTIVE_INDEXES.0
            | Self::SNAPSHOTS.0
            | Self::COLUMN_LEAVES.0
            | Self::POSTING_LEAVES.0
            | Self::INDEX_PARTITIONS.0,
    );

    /// The flags as a superblock has them.
    pub fn bits(self) -> u64 {
        self.0
    }

    /// Gives `None` if this release does not know all of them.
    pub fn from_bits(bits: u64) -> Option<Self> {
        Self::KNOWN.contains(Self(bits)).then_some(Self(bits))
    }

    /// Whether it has every flag of `other`.
    #[inline]
    pub fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    /// The format version of a file with these flags.
    pub(crate) fn format_version(self) -> u32 {
        if self == Self::NONE { 1 } else { 2 }
    }
}

impl BitOr for Features {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for Features {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}
