//! The entries of a tree that have been collected for the next batch, and not yet decoded.
//!
//! A run of adjacent entries is not copied: its leaf is pinned until the batch is decoded. Small single
//! entries and long values are copied, so that a sparse batch does not pin a leaf for each row. A long
//! text or blob is not read until it is decoded, but counts toward the batch's size from the start.

use std::ops::Range;

use pleach_plan::physical::Direction;
use pleach_tree::{Cursor, Leaf, ScanSite, Stored, Tree};
use pleach_value::row::has_references;
use pleach_value::{Malformed, append};
use smallvec::SmallVec;

use super::columns::{ColumnEntries, Decoding, read_rowids};
use super::image::rowid;
use super::long_fields::FieldNeeds;
use super::posting_rowids::PostingRowids;
use crate::Result;
use crate::batch::{BATCH_BYTES, Vector};

/// A shorter run is copied.
const SHORTEST_RUN: usize = 4;

/// A row that is looked up is pinned too if it is longer: a copy would load fields that may never be read.
const LONGEST_COPIED: usize = 200;
/// For so few entries, decoding allocates nothing.
const FEW_ENTRIES: usize = 6;

/// The bytes of each entry's key or value.
pub(super) type Slices<'a> = SmallVec<[&'a [u8]; FEW_ENTRIES]>;

/// What is kept of each entry.
#[derive(Clone, Copy, Default)]
pub(super) struct KeptParts {
    pub rowids: bool,
    pub keys: bool,
    pub values: bool,
    pub fields: FieldNeeds,
    /// Whether the tree is told of long runs, which columns would serve better.
    pub reports_scans: bool,
}

/// Made by [`RowDecoder::entry_batch`](super::RowDecoder::entry_batch), which knows what it must keep.
#[derive(Default)]
pub struct EntryBatch {
    wanted: KeptParts,
    pub len: usize,
    /// The entries among and after those that have failed a condition by their codes.
    pub dropped: usize,
    runs: Vec<ValueRun>,
    copied: Vec<u8>,
    pinned_bytes: usize,
    /// The tree of the entries, if any of their records has references.
    referred_tree: Option<Tree>,
    /// The bytes that decoding may read through those references.
    referred_bytes: usize,
    /// The entries that are in column leaves, once there have been any. They have no [`ValueRun`].
    pub(super) columns: Option<Box<ColumnEntries>>,
    pub(super) scan_site: Option<ScanSite>,
    keys: Vec<u8>,
    key_ends: Vec<usize>,
    /// Those of a table's rows, or of the first entries of an index, which then have no keys.
    pub(super) rowids: Vector,
    pub(super) posting_rowids: Option<Box<PostingRowids>>,
    /// Under an index join, the probe that each entry answers.
    pub probes: Vector,
}

/// The values of some consecutive entries of the batch.
enum ValueRun {
    InLeaf(Leaf, Range<usize>, Direction),
    Copy(Range<usize>),
    /// So many entries without values, as those of an index usually are.
    Empty(usize),
}

impl EntryBatch {
    pub(super) fn new(wanted: KeptParts) -> EntryBatch {
        EntryBatch { wanted, ..EntryBatch::default() }
    }

    /// Whether it holds so much memory that the batch should end here.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.pinned_bytes + self.referred_bytes + self.own_bytes() >= BATCH_BYTES
    }

    /// Whether its rows will take so little memory that they need not be measured.
    #[inline]
    pub fn is_tiny(&self) -> bool {
        self.len <= FEW_ENTRIES
            && self.pinned_bytes + self.referred_bytes + self.own_bytes() <= pleach_tree::PAGE_BYTES
    }

    /// The bytes that it has copied.
    #[inline]
    pub fn own_bytes(&self) -> usize {
        self.copied.len() + self.keys.len()
    }

    /// Forgets its entries, and lets go of all nodes.
    #[inline]
    pub fn clear(&mut self) {
        self.clear_for_next();
        self.columns.iter_mut().for_each(|columns| columns.release());
    }

    /// Forgets its entries, and keeps the chunks that the next batch of the same read may need.
    #[inline]
    pub fn clear_for_next(&mut self) {
        self.columns.iter_mut().for_each(|columns| columns.clear());
        self.scan_site = None;
        if self.copied.capacity() > 4 * BATCH_BYTES {
            self.copied = Vec::new();
        }
        (self.len, self.dropped, self.pinned_bytes, self.referred_bytes) = (0, 0, 0, 0);
        self.referred_tree = None;
        while let Some(run) = self.runs.pop() {
            if let ValueRun::InLeaf(leaf, ..) = run {
                leaf.recycle();
            }
        }
        self.copied.clear();
        self.keys.clear();
        self.key_ends.clear();
        self.rowids.clear();
        self.probes.clear();
    }

    /// Takes the entry at the cursor.
    #[inline]
    pub fn take_one(&mut self, cursor: &Cursor) -> Result<()> {
        let (leaf, slot) = (cursor.leaf(), cursor.slot());
        let in_columns = leaf.has_columns();
        if in_columns {
            match self.columns.as_mut().and_then(|it| it.take_next_in(leaf, slot, self.len)) {
                Some(bytes) => self.pinned_bytes += bytes,
                None => {
                    return self.take_columns(cursor, slot..slot + 1, Direction::Forward).map(drop);
                }
            }
        }
        self.take_keys(leaf, slot..slot + 1);
        if self.wanted.values && !in_columns {
            let start = self.copied.len();
            self.copy(leaf.value(slot), cursor.tree())?;
            self.runs.push(ValueRun::Copy(start..self.copied.len()));
        }
        Ok(())
    }

    /// As [`EntryBatch::take_one`], but pins the leaf of a wide row. The batch is then full sooner.
    #[inline]
    pub fn take_found(&mut self, cursor: &Cursor) -> Result<()> {
        let (leaf, slot) = (cursor.leaf(), cursor.slot());
        match self.wanted.values.then(|| leaf.value(slot)) {
            Some(Stored::Inline(row)) if row.len() > LONGEST_COPIED && !has_references(row) => {
                self.take_keys(leaf, slot..slot + 1);
                self.pin(leaf, slot..slot + 1, Direction::Forward);
                Ok(())
            }
            _ => self.take_one(cursor),
        }
    }

    /// As [`EntryBatch::take_run`], in a column leaf.
    #[inline(never)]
    fn take_columns(
        &mut self,
        cursor: &Cursor,
        mut slots: Range<usize>,
        direction: Direction,
    ) -> Result<usize> {
        let leaf = cursor.leaf();
        if self.wanted.values {
            let value_bytes = leaf.value_bytes();
            let count = slots.len().min(BATCH_BYTES / (value_bytes + 1));
            slots = match direction {
                Direction::Forward => slots.start..slots.start + count,
                Direction::Backward => slots.end - count..slots.end,
            };
            self.pinned_bytes += count * value_bytes;
            let columns = self.columns.get_or_insert_default();
            columns.take(cursor, (slots.clone(), direction), self.len)?;
        }
        if self.wanted.rowids && direction == Direction::Forward {
            self.len += slots.len();
            read_rowids(leaf, slots.clone(), &mut self.rowids);
        } else {
            self.take_keys_of_run(leaf, slots.clone(), direction);
        }
        Ok(slots.len())
    }

    /// See [`RowDecoder::take_passing`](super::RowDecoder::take_passing).
    pub(super) fn take_passing(
        &mut self,
        cursor: &Cursor,
        (slots, most): (Range<usize>, usize),
        how: Decoding<'_>,
    ) -> Result<usize> {
        let value_bytes = cursor.leaf().value_bytes();
        let most = most.min(BATCH_BYTES / (value_bytes + 1));
        let (columns, keys) =
            (self.columns.get_or_insert_default(), self.wanted.rowids.then_some(&mut self.rowids));
        let passed = columns.take_passing(cursor, (slots, most), how, keys)?;
        (self.len, self.dropped) = (columns.count, passed - columns.count);
        self.pinned_bytes = self.len * value_bytes;
        self.scan_site = cursor.scan_site(passed);
        Ok(passed)
    }

    /// Begins a scan whose conditions may have other operands than those of the last.
    #[inline]
    pub fn begin_scan(&mut self) {
        self.columns.iter_mut().for_each(|columns| columns.forget_filtered());
    }

    /// How many of its entries have their values in columns.
    #[inline]
    pub(super) fn in_columns(&self) -> usize {
        self.columns.as_ref().map_or(0, |columns| columns.count)
    }

    #[inline]
    fn pin(&mut self, leaf: &Leaf, slots: Range<usize>, direction: Direction) {
        self.pinned_bytes += leaf.pages() * pleach_tree::PAGE_BYTES;
        self.runs.push(ValueRun::InLeaf(leaf.clone(), slots, direction));
    }

    #[inline(always)]
    fn copy(&mut self, value: Stored<'_>, tree: Option<&Tree>) -> Result<()> {
        match value {
            Stored::Inline(bytes) if !has_references(bytes) => self.copied.extend_from_slice(bytes),
            _ => self.copy_with_long_fields(value, tree.ok_or(Malformed::Row)?)?,
        }
        Ok(())
    }

    #[inline(never)]
    fn copy_with_long_fields(&mut self, value: Stored<'_>, tree: &Tree) -> Result<()> {
        let start = self.copied.len();
        match value {
            Stored::Inline(bytes) => self.copied.extend_from_slice(bytes),
            Stored::Long(long) => self.wanted.fields.abridge(tree, &long, &mut self.copied)?,
            Stored::InColumns => return Err(Malformed::Row.into()),
        }
        if has_references(&self.copied[start..]) {
            self.note_references(self.wanted.fields.referred_bytes(&self.copied[start..]), tree);
        }
        Ok(())
    }

    fn note_references(&mut self, bytes: usize, tree: &Tree) {
        self.referred_bytes += bytes;
        self.referred_tree.get_or_insert_with(|| tree.clone());
    }

    /// How many of `slots` make a run: it ends before a long record, or when the batch is full.
    fn measure_run(
        &mut self,
        tree: &Tree,
        leaf: &Leaf,
        slots: impl Iterator<Item = usize>,
    ) -> usize {
        let mut count = 0;
        for slot in slots {
            let Stored::Inline(record) = leaf.value(slot) else { break };
            count += 1;
            if has_references(record) {
                self.note_references(self.wanted.fields.referred_bytes(record), tree);
                if self.referred_bytes >= BATCH_BYTES {
                    break;
                }
            }
        }
        count
    }

    /// Takes some of the `slots` of the cursor's leaf, starting at the cursor, and returns how many.
    #[inline]
    pub fn take_run(
        &mut self,
        cursor: &Cursor,
        mut slots: Range<usize>,
        direction: Direction,
    ) -> Result<usize> {
        if self.wanted.reports_scans && self.scan_site.is_none() {
            self.scan_site = cursor.scan_site(self.len + slots.len());
        }
        let leaf = cursor.leaf();
        if leaf.has_columns() {
            return self.take_columns(cursor, slots, direction);
        }
        if leaf.has_postings()
            && self.key_ends.is_empty()
            && let Some(postings) = &mut self.posting_rowids
        {
            postings.read(leaf, (slots.clone(), direction), &mut self.rowids)?;
            self.len += slots.len();
            return Ok(slots.len());
        }
        let referred_bytes = self.referred_bytes;
        if let Some(tree) = cursor.tree().filter(|it| self.wanted.values && it.has_long_values()) {
            match direction {
                Direction::Forward => {
                    slots.end = slots.start + self.measure_run(tree, leaf, slots.clone())
                }
                Direction::Backward => {
                    slots.start = slots.end - self.measure_run(tree, leaf, slots.clone().rev())
                }
            }
        }
        if slots.len() < SHORTEST_RUN && (slots.is_empty() || !leaf.has_postings()) {
            self.referred_bytes = referred_bytes;
            return self.take_one(cursor).map(|()| 1);
        }
        let has_values = self.take_keys_of_run(leaf, slots.clone(), direction);
        if self.wanted.values && !has_values {
            self.runs.push(ValueRun::Empty(slots.len()));
        } else if self.wanted.values {
            self.pin(leaf, slots.clone(), direction);
        }
        Ok(slots.len())
    }

    /// Returns false if it has seen that none of the entries has a value.
    #[inline]
    fn take_keys_of_run(&mut self, leaf: &Leaf, slots: Range<usize>, direction: Direction) -> bool {
        match direction {
            Direction::Forward if self.wanted.keys => {
                self.len += slots.len();
                return leaf.append_keys(slots, &mut self.keys, &mut self.key_ends);
            }
            Direction::Forward => match leaf.consecutive_keys(slots.clone()) {
                Some(keys) if self.wanted.rowids => {
                    self.len += slots.len();
                    self.rowids.extend_integers(keys.map(rowid));
                }
                _ => self.take_keys(leaf, slots),
            },
            Direction::Backward if self.wanted.keys && leaf.has_postings() => {
                return self.take_keys_reversed(leaf, slots);
            }
            Direction::Backward => self.take_keys(leaf, slots.rev()),
        }
        true
    }

    /// A posting leaf gives its keys fast only in ascending order.
    #[inline(never)]
    fn take_keys_reversed(&mut self, leaf: &Leaf, slots: Range<usize>) -> bool {
        let (mut keys, mut ends) = (Vec::new(), vec![0]);
        self.len += slots.len();
        let has_values = leaf.append_keys(slots, &mut keys, &mut ends);
        self.key_ends.extend(ends.windows(2).rev().map(|key| {
            self.keys.extend_from_slice(&keys[key[0]..key[1]]);
            self.keys.len()
        }));
        has_values
    }

    /// Takes the first of `slots` of a leaf of `tree`, as memory allows, and returns how many.
    #[inline]
    pub fn take_slots(&mut self, tree: &Tree, leaf: &Leaf, slots: &[usize]) -> Result<usize> {
        let (mut taken, keeps_values) = (slots.len(), self.wanted.values);
        for (place, &slot) in slots.iter().enumerate().filter(|_| keeps_values) {
            let start = self.copied.len();
            match (leaf.value(slot), self.runs.last_mut()) {
                (Stored::Inline([]), Some(ValueRun::Empty(count))) => *count += 1,
                (Stored::Inline([]), _) => self.runs.push(ValueRun::Empty(1)),
                (value, _) => self.copy(value, Some(tree))?,
            }
            if self.copied.len() > start {
                self.runs.push(ValueRun::Copy(start..self.copied.len()));
                if self.copied.len() + self.referred_bytes >= BATCH_BYTES {
                    taken = place + 1;
                    break;
                }
            }
        }
        self.take_keys(leaf, slots[..taken].iter().copied());
        Ok(taken)
    }

    /// Takes a row of a table that was read earlier, given its key as the table has it. Its record
    /// must be one that [`EntryBatch::plain_record`] gave.
    #[inline]
    pub fn take_stored(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        self.len += 1;
        if self.wanted.rowids {
            self.rowids
                .push(pleach_value::ValueRef::Integer(pleach_value::key::decode_rowid(key)?));
        }
        if self.wanted.keys {
            self.keys.extend_from_slice(key);
            self.key_ends.push(self.keys.len());
        }
        if self.wanted.values {
            append(&mut self.copied, value)?;
            self.runs.push(ValueRun::Copy(self.copied.len() - value.len()..self.copied.len()));
        }
        Ok(())
    }

    /// The record at the cursor, unless it is long, in columns, or has references.
    #[inline]
    pub fn plain_record(cursor: &Cursor) -> Option<&[u8]> {
        match cursor.leaf().value(cursor.slot()) {
            Stored::Inline(record) if !has_references(record) => Some(record),
            _ => None,
        }
    }

    #[inline]
    pub(super) fn referred_tree(&self) -> Option<&Tree> {
        self.referred_tree.as_ref()
    }

    #[inline(always)]
    fn take_keys(&mut self, leaf: &Leaf, slots: impl ExactSizeIterator<Item = usize>) {
        self.len += slots.len();
        if self.wanted.rowids {
            self.rowids.extend_integers(slots.map(|slot| rowid(leaf.integer_key(slot))));
        } else if self.wanted.keys {
            self.key_ends.extend(slots.map(|slot| {
                leaf.append_key(slot, &mut self.keys);
                self.keys.len()
            }));
        }
    }

    #[inline]
    pub(super) fn keys(&self) -> Slices<'_> {
        let mut start = 0;
        let keys =
            self.key_ends.iter().map(|&end| &self.keys[std::mem::replace(&mut start, end)..end]);
        if self.len <= FEW_ENTRIES { keys.collect() } else { Slices::from_vec(keys.collect()) }
    }

    /// Whether any value that was taken has bytes.
    #[inline]
    pub(super) fn has_values(&self) -> bool {
        self.pinned_bytes + self.copied.len() > 0
    }

    #[inline]
    pub(super) fn values(&self) -> Slices<'_> {
        if self.len <= FEW_ENTRIES && self.runs.len() == self.len {
            let mut values = Slices::new();
            self.runs.iter().for_each(|run| values.push(self.only_value(run)));
            return values;
        }
        let mut values = Vec::with_capacity(if self.wanted.values { self.len } else { 0 });
        for run in &self.runs {
            match run {
                ValueRun::Copy(place) => values.push(&self.copied[place.clone()]),
                ValueRun::Empty(count) => values.resize(values.len() + count, &[]),
                ValueRun::InLeaf(leaf, slots, direction) => {
                    let start = values.len();
                    leaf.append_values(slots.clone(), &mut values);
                    if *direction == Direction::Backward {
                        values[start..].reverse();
                    }
                }
            }
        }
        Slices::from_vec(values)
    }

    /// The value in a run of one entry.
    #[inline]
    fn only_value<'a>(&'a self, run: &'a ValueRun) -> &'a [u8] {
        match run {
            ValueRun::Copy(place) => &self.copied[place.clone()],
            ValueRun::InLeaf(leaf, slots, _) => match leaf.value(slots.start) {
                Stored::Inline(record) => record,
                Stored::Long(_) | Stored::InColumns => &[],
            },
            ValueRun::Empty(_) => &[],
        }
    }
}
