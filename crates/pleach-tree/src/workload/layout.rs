//! Whether each part of a tree should hold rows or columns.
//!
//! Each bin has a *balance*. Scans add the time that columns save them or would have saved, and
//! lookups and writes take off the time that columns cost them or would have cost. The unit is the
//! cost of turning the bin into columns. That is done when the balance reaches 1, and undone when it
//! falls to [`FLOOR`]. It stays between the two, so no round trip is made before it has been paid for.
//!
//! A transaction minds a delay more than a scan does. So where short statements lose, the two are not
//! weighed alike: above zero their loss counts [`SHORT_STATEMENT_WEIGHT`] times, and below zero a
//! scan's gain counts that much less. The way down to the floor is still paid in time really lost.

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

/// Columns are turned back into rows well before the losses reach what that costs.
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

/// What columns cost a lookup whose chunks are cached, and what rows cost one whose leaf is not.
const LOOKUP_NANOS: f32 = 750.0;
const UNCACHED_LEAF_NANOS: f32 = 1700.0;

/// What columns cost a write: a page of rows rebuilt, and its share in encoding the group again.
const WRITE_NANOS: f32 = 50_000.0;

const SHORT_STATEMENT_WEIGHT: f32 = 8.0;

/// What is known of lookups comes from about so many of the latest.
const REMEMBERED_LOOKUPS: f32 = 20_000.0;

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

/// Work that columns slow down, or would.
#[derive(Clone, Copy)]
pub enum ColumnLoss {
    Lookups {
        count: f32,
        /// Whether their statement makes only a few, unlike a large join.
        are_few: bool,
        /// The size of the cache, over that of the whole tree as rows.
        cached_share: f32,
    },
    Writes(f32),
    /// A lookup has taken so many nanoseconds to read a chunk from the file.
    UncachedChunk(f32),
}

/// What the latest lookups were like.
#[derive(Clone, Default)]
struct Lookups {
    /// A bit for each bin that has had one: in this period, and in the one before.
    bins: [u32; 2],
    in_period: f32,
    /// The time that each has spent reading chunks. It stands while they find rows, or those would
    /// be turned into the same columns again.
    chunk_nanos: f32,
}

impl Lookups {
    /// Notes so many, and gives the time that columns cost each.
    fn note(&mut self, bin: usize, count: f32, cached_share: f32, held: HeldAs) -> f32 {
        self.in_period += count;
        if self.in_period > REMEMBERED_LOOKUPS {
            (self.bins, self.in_period) = ([0, self.bins[0]], 0.0);
        }
        self.bins[0] |= 1 << bin;
        if held.columns {
            self.chunk_nanos *= 1.0 - (count / REMEMBERED_LOOKUPS).min(1.0);
        }
        let used_share = (self.bins[0] | self.bins[1]).count_ones() as f32 / BINS as f32;
        let uncached_share = (1.0 - cached_share / used_share).max(0.0);
        (LOOKUP_NANOS + self.chunk_nanos - uncached_share * UNCACHED_LEAF_NANOS).max(0.0)
    }
}

#[derive(Clone)]
pub struct LayoutAccounts {
    balances: [f32; BINS],
    /// A bit for each bin that short statements have taken below zero, until it is back there.
    contested: u32,
    lookups: Lookups,
    /// The mean length of a row, as last reported.
    value_bytes: f32,
    /// The time that has been gained or lost since the last step, by which the next is sized.
    unspent_nanos: f32,
    /// The time by which the balances have moved since they were saved.
    pub unsaved_nanos: f32,
}

impl Default for LayoutAccounts {
    fn default() -> Self {
        let (balances, contested, lookups, unspent_nanos, unsaved_nanos) = Default::default();
        Self { balances, contested, lookups, value_bytes: 100.0, unspent_nanos, unsaved_nanos }
    }
}

impl LayoutAccounts {
    fn encode_nanos(&self) -> f32 {
        ENCODE_NANOS.0 + ENCODE_NANOS.1 * self.value_bytes
    }

    /// Adds the gain of a scan to a bin of a tree of so many `entries`. It may be negative.
    pub fn add_gain(&mut self, bin: usize, nanos: f32, entries: u64) {
        self.contested &= !(u32::from(self.balances[bin] >= 0.0) << bin);
        let weight =
            if self.contested >> bin & 1 == 0 { 1.0 } else { 1.0 / SHORT_STATEMENT_WEIGHT };
        self.add(bin, (nanos, weight), entries);
    }

    pub fn add_loss(&mut self, bin: usize, loss: ColumnLoss, entries: u64, held: HeldAs) {
        let (nanos, is_short) = match loss {
            ColumnLoss::Lookups { count, are_few, cached_share } => {
                (count * self.lookups.note(bin, count, cached_share, held), are_few)
            }
            ColumnLoss::Writes(count) => (count * WRITE_NANOS, true),
            ColumnLoss::UncachedChunk(nanos) => {
                return self.lookups.chunk_nanos += nanos / REMEMBERED_LOOKUPS;
            }
        };
        let is_weighted = is_short && self.balances[bin] > 0.0;
        self.add(bin, (-nanos, if is_weighted { SHORT_STATEMENT_WEIGHT } else { 1.0 }), entries);
        self.contested |= u32::from(is_short && self.balances[bin] < 0.0) << bin;
    }

    fn add(&mut self, bin: usize, (nanos, weight): (f32, f32), entries: u64) {
        let price = self.encode_nanos() * entries.div_ceil(BINS as u64).max(1) as f32;
        let before = self.balances[bin];
        self.balances[bin] = (before + weight * nanos / price).clamp(FLOOR, 1.0);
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

    /// Forgets the losses of all bins, which would turn new columns back at once.
    pub fn forget_losses(&mut self) {
        self.balances.iter_mut().for_each(|balance| *balance = balance.max(0.0));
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
