//! The changes to one tree, gathered in any order and applied in key order.
//!
//! An update of a key is split into a removal and an addition. Sorting brings together all changes to
//! one key, removal first, so the tree makes one write of such a pair. [`Uniqueness`] checks the
//! sorted changes on their way. In a unique hash index it can only list the digests that several
//! rows share, and [`TreeChanges::recheck`] compares those rows once the table has been written.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pleach_access::index::{AccessMethod, Delta, TreeEntry, Written};
use pleach_access::table::{KeyShape, Uniqueness};
use pleach_access::{Error, Result};
use pleach_runtime::host::Interrupt;
use pleach_runtime::progress::Meter;
use pleach_runtime::spill::{Budget, Sorter};
use pleach_transaction::Transaction;
use pleach_tree::{Change, ChangeSource, Preview, TreeId};

use super::Rechecker;
use crate::context::WriteContext;

/// Each change is sorted by its key followed by one of these.
const REMOVE: u8 = 0;
const ADD: u8 = 1;
/// A new value for a key that its row had already.
const REWRITE: u8 = 2;

/// Up to this many rows go row by row: they seldom share a leaf, so sorting them gains nothing.
pub const MOST_UNSORTED_ROWS: u64 = 16;

/// The interrupt flag is read once in so many changes.
const INTERRUPT_PERIOD: usize = 4096;

pub struct TreeChanges {
    pub shape: KeyShape,
    sorter: Sorter,
    tagged: Vec<u8>,
    is_sorted: bool,
    /// Without a new key, uniqueness needs no check.
    has_additions: bool,
    /// A sample of the additions, if the index method asks for one.
    preview: Option<Preview>,
    /// For a unique hash index, the digests that several rows have come to share.
    shared_digests: Option<Sorter>,
    /// Counts the changes as they are applied.
    pub meter: Option<Meter>,
}

/// How sorted changes reach their tree.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ApplyMode {
    /// In one pass, now.
    Batch,
    /// In one pass, on another thread, while the statement computes more.
    Background,
    /// Held back, to share a pass with those of later statements.
    Deferred,
}

impl TreeChanges {
    pub fn new(shape: KeyShape, budget: &Budget) -> TreeChanges {
        let sorter = Sorter::new(budget);
        TreeChanges {
            preview: shape.method().preview(),
            shared_digests: shape.needs_recheck().then(|| Sorter::new(budget)),
            shape,
            sorter,
            tagged: Vec::new(),
            is_sorted: false,
            has_additions: false,
            meter: None,
        }
    }

    pub fn aim_at(&mut self, tree: TreeId) {
        self.shape.tree.id = tree.0;
        if let Some(index) = &mut self.shape.index {
            std::sync::Arc::make_mut(index).tree.id = tree.0;
        }
    }

    pub fn len(&self) -> u64 {
        self.sorter.len()
    }

    #[inline]
    pub fn push(&mut self, delta: &Delta) -> Result<()> {
        if let Some(shared) = &mut self.shared_digests
            && let Some(key) = delta.collision()
            && let Some(prefix) = self.shape.unique_prefix(key)?
        {
            shared.push(prefix, &[])?;
        }
        for key in delta.removed() {
            self.push_tagged(key, REMOVE, &[])?;
        }
        for (entry, why) in delta.written() {
            match why {
                Written::NewKey => self.add(entry)?,
                Written::NewValue => {
                    if self.shape.allows_partitions() {
                        self.push_tagged(&entry.key, REMOVE, &[])?;
                    }
                    self.push_tagged(&entry.key, REWRITE, &entry.value)?
                }
            }
        }
        Ok(())
    }

    #[inline]
    pub fn add(&mut self, entry: &TreeEntry) -> Result<()> {
        self.has_additions = true;
        if let Some(preview) = &mut self.preview {
            preview.add(&entry.key);
        }
        self.push_tagged(&entry.key, ADD, &entry.value)
    }

    #[inline]
    fn push_tagged(&mut self, key: &[u8], tag: u8, value: &[u8]) -> Result<()> {
        self.sorter.push_tagged((key, tag), value, &mut self.tagged)
    }

    /// Sorts the changes now. No more may be added.
    pub fn sort(&mut self) -> Result<()> {
        sort_once(&mut self.sorter, &mut self.is_sorted, 1)
    }

    /// Applies the changes to several trees of one database side by side, each in one pass. Of several
    /// failures, the first tree's is returned.
    pub fn apply_together(
        mut all: Vec<&mut TreeChanges>,
        writer: &mut Transaction,
        interrupt: &Interrupt,
    ) -> Result<()> {
        let first_failed = &AtomicUsize::new(usize::MAX);
        let sorters = all.iter().filter(|changes| changes.sorter.is_long()).count().max(1);
        let streams = all.iter_mut().enumerate().map(|(place, changes)| {
            let group = Some(ParallelGroup { place, sorters, first_failed });
            Ok(SortedChanges { group, ..changes.stream(writer, interrupt, usize::MAX)? })
        });
        let mut streams: Vec<SortedChanges> = streams.collect::<Result<_>>()?;
        let mut batches: Vec<_> = streams.iter_mut().map(|stream| (stream.tree, stream)).collect();
        // Those that can fail start first, and the smallest fill the gaps at the end.
        batches.sort_by_key(|(_, stream)| {
            std::cmp::Reverse((stream.uniqueness.is_some(), stream.sorter.bytes_pushed()))
        });
        writer.apply_together(batches)?;
        let failure = streams.into_iter().find_map(|stream| stream.failure);
        all.into_iter().for_each(TreeChanges::forget);
        failure.map_or(Ok(()), Err)
    }

    /// Applies the changes and clears the list. After an error, some may have been applied.
    pub fn apply(
        &mut self,
        writer: &mut Transaction,
        how: ApplyMode,
        interrupt: &Interrupt,
    ) -> Result<()> {
        self.apply_some(writer, how, interrupt, usize::MAX).map(drop)
    }

    /// Applies up to `most` changes, and returns whether there may be more. Uniqueness is judged at the
    /// end of each such part, so only additions can be applied in several.
    pub fn apply_some(
        &mut self,
        writer: &mut Transaction,
        how: ApplyMode,
        interrupt: &Interrupt,
        most: usize,
    ) -> Result<bool> {
        if self.sorter.is_empty() {
            return Ok(false);
        }
        let mut stream = self.stream(writer, interrupt, most)?;
        let tree = stream.tree;
        match how {
            ApplyMode::Batch => writer.apply(tree, &mut stream)?,
            ApplyMode::Background => writer.apply_behind(tree, &mut stream)?,
            ApplyMode::Deferred => {
                while let Some(change) = stream.next_change()? {
                    match change {
                        Change::Put { key, value } => writer.defer_put(tree, key, value)?,
                        Change::Delete { key } => writer.defer_delete(tree, key)?,
                    }
                }
            }
        }
        let SortedChanges { failure, read, .. } = stream;
        if failure.is_none() && read > most {
            return Ok(true);
        }
        self.forget();
        failure.map_or(Ok(false), Err)
    }

    fn stream<'a>(
        &'a mut self,
        writer: &mut Transaction,
        interrupt: &'a Interrupt,
        most: usize,
    ) -> Result<SortedChanges<'a>> {
        let tree = TreeId(self.shape.tree.id);
        if self.shape.allows_partitions() {
            writer.allow_partitions(tree)?;
        }
        let is_at_risk = self.has_additions && self.shape.unique;
        let before = is_at_risk.then(|| writer.tree(tree)).transpose()?;
        let uniqueness =
            before.map(|before| Uniqueness::new(&self.shape, before, self.shared_digests.as_mut()));
        Ok(SortedChanges {
            tree,
            sorter: &mut self.sorter,
            is_sorted: &mut self.is_sorted,
            preview: self.preview.as_mut().map(std::mem::take),
            meter: &mut self.meter,
            most,
            uniqueness,
            interrupt,
            group: None,
            read: 0,
            failure: None,
        })
    }

    fn forget(&mut self) {
        self.sorter.clear();
        (self.is_sorted, self.has_additions, self.meter) = (false, false, None);
    }

    /// Fails if rows that share a digest are duplicates. The changes to the table's own tree must have been applied.
    pub fn recheck(&mut self, context: &mut dyn WriteContext) -> Result<()> {
        let (Some(shared_digests), Some(index)) = (&mut self.shared_digests, &self.shape.index)
        else {
            return Ok(());
        };
        if shared_digests.is_empty() {
            return Ok(());
        }
        let Some(mut rechecker) =
            Rechecker::of(context.compile_context(), &self.shape.table, index)?
        else {
            return Ok(());
        };
        shared_digests.sort()?;
        while let Some((prefix, _)) = shared_digests.next_record()? {
            if rechecker.has_duplicates(context, prefix)? {
                return Err(self.shape.duplicate());
            }
        }
        shared_digests.clear();
        Ok(())
    }
}

fn sort_once(sorter: &mut Sorter, is_sorted: &mut bool, sorters: usize) -> Result<()> {
    let is_done = sorter.is_empty() || std::mem::replace(is_sorted, true);
    if is_done { Ok(()) } else { sorter.sort_among(sorters) }
}

/// A stream's place among those that are applied together. A failure ends those in later places.
#[derive(Clone, Copy)]
struct ParallelGroup<'a> {
    place: usize,
    /// How many of them have enough to sort to want more threads.
    sorters: usize,
    first_failed: &'a AtomicUsize,
}

/// The sorted changes, as the tree reads them. The first read sorts, on the thread that applies them.
/// On a failure it ends early, which leaves the tree sound for the statement's rollback.
struct SortedChanges<'a> {
    tree: TreeId,
    sorter: &'a mut Sorter,
    is_sorted: &'a mut bool,
    preview: Option<Preview>,
    uniqueness: Option<Uniqueness<'a, Sorter>>,
    interrupt: &'a Interrupt,
    group: Option<ParallelGroup<'a>>,
    meter: &'a mut Option<Meter>,
    /// It ends after so many changes.
    most: usize,
    read: usize,
    failure: Option<Error>,
}

impl ChangeSource for SortedChanges<'_> {
    #[inline]
    fn next_change(&mut self) -> pleach_tree::Result<Option<Change<'_>>> {
        self.read += 1;
        let is_due = self.read.is_multiple_of(INTERRUPT_PERIOD);
        if is_due && let Some(meter) = self.meter {
            meter.advance(INTERRUPT_PERIOD);
        }
        if self.group.is_some_and(|it| it.first_failed.load(Relaxed) < it.place) {
            return Ok(None);
        }
        let ready = match self.read {
            1 => sort_once(self.sorter, self.is_sorted, self.group.map_or(1, |it| it.sorters)),
            _ if is_due => self.interrupt.check(),
            _ => Ok(()),
        };
        let next = ready.and_then(|()| {
            next_checked(self.sorter, self.uniqueness.as_mut(), self.read > self.most)
        });
        Ok(next.unwrap_or_else(|error| {
            self.failure = Some(error);
            self.group.map(|it| it.first_failed.fetch_min(it.place, Relaxed));
            None
        }))
    }

    fn preview(&self) -> Option<Preview> {
        self.preview.clone()
    }
}

#[inline]
fn next_checked<'s>(
    sorter: &'s mut Sorter,
    uniqueness: Option<&mut Uniqueness<Sorter>>,
    is_over: bool,
) -> Result<Option<Change<'s>>> {
    let record = if is_over { None } else { sorter.next_record()? };
    let Some(([key @ .., tag], value)) = record else {
        return uniqueness.map_or(Ok(()), Uniqueness::check_prefix).map(|()| None);
    };
    match (uniqueness, *tag) {
        (Some(uniqueness), ADD) => uniqueness.note_added(key)?,
        (Some(uniqueness), REMOVE) => uniqueness.note_removed(key)?,
        _ => {}
    }
    Ok(Some(Change::new(key, (*tag != REMOVE).then_some(value))))
}
