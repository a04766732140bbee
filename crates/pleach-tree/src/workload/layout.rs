//! Whether each part of a tree should hold rows or columns.
//!
//! Each bin has a *balance*. Scans add the time that columns save them or would have saved, and
//! lookups and writes take off the time that columns cost them or would have cost. The unit is the
//! cost of turning the bin into columns. That is done when the balance reaches 1, and undone when it
//! falls to [`FLOOR`]. It stays between the two, so no round trip is made before it has been paid for.

use std::ops::Range;

use pleach_storage::codec::Decoder;

use super::histogram::{BINS, bin_of, ranks_of};

/// The layout of a tree's leaves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LayoutChoice {
    /// Each part has what its workload calls for.
    #[default]
    Adaptive = 0,
    /// Rows.
    Rows = 1,
    /// Columns, wherever there are enough entries for a group.
    Columns = 2,
}

impl LayoutChoice {
    pub fn from_byte(byte: u8) -> Option<Self> {
        [Self::Adaptive, Self::Rows, Self::Columns].get(usize::from(byte)).copied()
    }
}

/// Turning columns back into rows costs about a quarter. It is done at half of that, because a
/// transaction minds a delay more than a scan does.
const FLOOR: f32 = -1.0 / 8.0;

/// A group may reach into the neighbouring bins that have this balance.
const WILLING: f32 = 0.5;

/// A bin with rows that could not be turned into columns is tried again once it has earned the rest.
const AFTER_ATTEMPT: f32 = 0.75;

/// What it takes to encode an entry and write it, in nanoseconds: for itself, and for each byte.
const ENCODE_NANOS: (f32, f32) = (40.0, 4.0);

/// What columns save a scan in the same way. A byte that has to come from the file saves more.
const SCAN_NANOS: (f32, f32) = (3.0, 0.1);
const UNCACHED_BYTE_NANOS: f32 = 0.25;

/// A byte of text takes this much longer to read from columns, where it is compressed.
const TEXT_BYTE_NANOS: f32 = 0.4;

/// What columns cost a lookup whose chunks are cached.
pub(crate) const LOOKUP_NANOS: f32 = 600.0;

/// What they cost a write: a page of rows rebuilt, and its share in encoding the group again.
pub const WRITE_NANOS: f32 = 50_000.0;

/// A balance is stored as a whole number of these parts of one.
const STORED_PARTS: f32 = 16_384.0;

/// A smaller tree is not worth a group, and keeps no accounts unless it has one.
pub(crate) const MIN_LAID_OUT_ENTRIES: u64 = 8192;

/// The layouts in which an operation found its entries.
#[derive(Clone, Copy)]
pub struct HeldAs {
    pub rows: bool,
    pub columns: bool,
}

impl HeldAs {
    pub const ROWS: Self = Self { rows: true, columns: false };
    pub const COLUMNS: Self = Self { rows: false, columns: true };
}

/// Some consecutive entries that a scan has read.
pub struct Scanned {
    pub ranks: Range<u64>,
    /// Their mean length as rows.
    pub value_bytes: f32,
    /// The mean bytes of text that the scan took from each.
    pub text_bytes: f32,
    /// Whether the cache could hold the whole tree as rows.
    pub fits_cache: bool,
}

#[derive(Clone)]
pub struct LayoutAccounts {
    balances: [f32; BINS],
    /// The mean length of a row, as last reported.
    value_bytes: f32,
    /// The time that has been gained or lost since the last step, by which the next is sized.
    unspent_nanos: f32,
    /// The time by which the balances have moved since they were saved.
    pub unsaved_nanos: f32,
}

impl Default for LayoutAccounts {
    fn default() -> Self {
        Self { balances: [0.0; BINS], value_bytes: 100.0, unspent_nanos: 0.0, unsaved_nanos: 0.0 }
    }
}

impl LayoutAccounts {
    fn encode_nanos(&self) -> f32 {
        ENCODE_NANOS.0 + ENCODE_NANOS.1 * self.value_bytes
    }

    /// Adds a gain to a bin of a tree of so many `entries`, or with negative `nanos` a loss.
    pub fn add(&mut self, bin: usize, nanos: f32, entries: u64) {
        let price = self.encode_nanos() * entries.div_ceil(BINS as u64).max(1) as f32;
        let before = self.balances[bin];
        self.balances[bin] = (before + nanos / price).clamp(FLOOR, 1.0);
        self.unsaved_nanos += (self.balances[bin] - before).abs() * price;
        self.unspent_nanos = (self.unspent_nanos + nanos.abs()).min(f32::MAX);
    }

    /// The time that columns save a scan for each entry, which may be negative.
    pub fn gain_of(&mut self, scanned: &Scanned) -> f32 {
        self.value_bytes = scanned.value_bytes;
        let byte_nanos = SCAN_NANOS.1 + if scanned.fits_cache { 0.0 } else { UNCACHED_BYTE_NANOS };
        SCAN_NANOS.0 + byte_nanos * scanned.value_bytes - TEXT_BYTE_NANOS * scanned.text_bytes
    }

    /// The layout that the bin has paid for, if any.
    pub fn earned(&self, bin: usize) -> LayoutChoice {
        match self.balances[bin] {
            1.0.. => LayoutChoice::Columns,
            ..=FLOOR => LayoutChoice::Rows,
            _ => LayoutChoice::Adaptive,
        }
    }

    /// The rank up to which a group may reach that starts in `bin`.
    pub fn reach(&self, bin: usize, entries: u64) -> u64 {
        let willing = self.balances[bin + 1..].iter().take_while(|&&it| it >= WILLING).count();
        ranks_of(bin + willing, entries).end
    }

    /// Whether lookups or writes speak against columns for the entry at `rank`.
    pub fn prefers_rows(&self, rank: u64, entries: u64) -> bool {
        self.balances[bin_of(rank, entries)] < FLOOR / 2.0
    }

    /// Notes that the bin has no more rows that can be turned into columns.
    pub fn note_attempt(&mut self, bin: usize) {
        self.balances[bin] = self.balances[bin].min(AFTER_ATTEMPT);
    }

    /// Forgets the losses of the bin that appends go to, when a load has made its rows columns.
    pub fn note_load(&mut self) {
        self.balances[BINS - 1] = self.balances[BINS - 1].max(0.0);
    }

    /// How many entries the time since the last step pays for.
    pub fn spend(&mut self) -> u64 {
        (std::mem::take(&mut self.unspent_nanos) / self.encode_nanos()) as u64
    }

    pub fn has_gains(&self) -> bool {
        self.balances.iter().any(|&balance| balance > 0.0)
    }

    pub fn encode(&mut self, out: &mut Vec<u8>) {
        self.unsaved_nanos = 0.0;
        out.extend(self.balances.iter().flat_map(|it| ((it * STORED_PARTS) as i16).to_le_bytes()));
    }

    pub fn decode(fields: &mut Decoder<'_>) -> Option<Self> {
        let stored: [[u8; 2]; BINS] = fields.take(2 * BINS)?.as_chunks().0.try_into().ok()?;
        let balance = |it| (f32::from(i16::from_le_bytes(it)) / STORED_PARTS).clamp(FLOOR, 1.0);
        Some(Self { balances: stored.map(balance), ..Self::default() })
    }
}
