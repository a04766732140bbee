//! Changes what is stored of an index: adds a segment, and does a share of the merging.

use std::sync::Arc;

use pleach_transaction::Transaction;
use pleach_tree::TreeId;

use super::invert::Inversion;
use super::manifest::{Manifest, Segment, Totals};
use super::merge::{self, MergePolicy};
use super::pending::PendingChanges;
use super::purge;
use super::tables::IndexTables;
use super::view::IndexView;
use crate::Result;
use crate::virtual_table::InterruptCheck;

/// A flush pays for merging this many times its own bytes. A byte is merged once for each tier, and
/// there are fewer tiers than this, so merges keep up.
const MERGE_FACTOR: u64 = 24;
/// Less work than this is not worth the pages that a step leaves unfilled.
const LEAST_WORK: u64 = 32 << 10;
/// A step of a merge reads about this much at most, and keeps its output in memory.
const STEP_BYTES: u64 = 2 << 20;
/// Removing a page takes about as long as merging this many bytes.
const REMOVAL_COST: u64 = 64;

/// Its changes count once it is [closed](IndexWriter::close).
pub struct IndexWriter<'a> {
    transaction: &'a mut Transaction,
    tables: &'a IndexTables,
    interrupt: InterruptCheck,
    manifest: Manifest,
}

impl<'a> IndexWriter<'a> {
    /// Makes the tables hold an empty index, whatever they held.
    pub fn clear(transaction: &mut Transaction, tables: &IndexTables) -> Result<()> {
        tables.clear(transaction)?;
        tables.write_manifest(transaction, &Manifest::default())
    }

    pub fn open(
        transaction: &'a mut Transaction,
        tables: &'a IndexTables,
        interrupt: InterruptCheck,
    ) -> Result<IndexWriter<'a>> {
        let manifest = tables.read_manifest(|tree| Ok(transaction.tree(TreeId(tree.id))?))?;
        Ok(IndexWriter { transaction, tables, interrupt, manifest })
    }

    pub fn close(self) -> Result<()> {
        self.tables.write_manifest(self.transaction, &self.manifest)
    }

    /// Stores the pending changes as a segment, and merges in proportion.
    pub fn flush(
        &mut self,
        pending: &mut PendingChanges,
        policy: &MergePolicy,
        threads: usize,
    ) -> Result<()> {
        let (log, segment) = (&pending.log, self.manifest.new_segment());
        let (older, detail, interrupt) =
            (&self.manifest.segments[..], self.tables.detail, &self.interrupt);
        let inversion =
            Inversion { log, changes: 0..log.changes.len(), detail, older, interrupt, threads };
        let (segment, pages) = inversion.run(segment)?;
        let sum = |of: fn(&Segment) -> u64| older.iter().map(of).sum::<u64>();
        let row_bytes = sum(|it| it.bytes) / sum(|it| it.rows.count).max(1);
        let bytes = segment.bytes.saturating_add(segment.deleted.count.saturating_mul(row_bytes));
        self.tables.add_pages(self.transaction, segment.id, pages)?;
        self.manifest.segments.extend(Some(segment).filter(|it| !it.is_empty()));
        self.manifest.totals.add_all(&log.totals);
        self.manifest.is_inexact |= log.has_repeats;
        pending.restart();
        self.merge(policy, bytes.saturating_mul(MERGE_FACTOR).max(LEAST_WORK))
    }

    /// Begins a merge of all segments into one, in place of those that are under way.
    pub fn start_full_merge(&mut self) {
        merge::start_full(&mut self.manifest);
    }

    /// Goes on with the merges that are under way or due, the newest first, for about so many bytes of `work`.
    pub fn merge(&mut self, policy: &MergePolicy, mut work: u64) -> Result<()> {
        while work > 0 {
            policy.start_merges(&mut self.manifest);
            let done = match (self.manifest.obsolete.last(), self.manifest.merges.len()) {
                (Some(&id), _) => self.remove_obsolete(id, work.min(STEP_BYTES))?,
                (None, 0) => break,
                (None, _) => self.merge_step(work.min(STEP_BYTES))?,
            };
            work = work.saturating_sub(done.max(1));
            (self.interrupt)()?;
        }
        Ok(())
    }

    /// Removes a deleted row from the stored lists of its `terms` now, and not when they are merged.
    pub fn purge<'t>(
        &mut self,
        rowid: i64,
        terms: impl Iterator<Item = &'t [u8]> + Clone,
    ) -> Result<()> {
        while let Some(&id) = self.manifest.obsolete.last() {
            self.remove_obsolete(id, STEP_BYTES)?;
        }
        let outputs = self.manifest.merges.iter().map(|it| &it.output);
        let holders = self
            .manifest
            .segments
            .iter()
            .chain(outputs)
            .filter(|it| it.rows.overlaps(rowid, rowid));
        for segment in holders {
            for term in terms.clone() {
                purge::remove_row(self.transaction, self.tables, segment, (term, rowid))?;
            }
            self.manifest.is_inexact = true;
            (self.interrupt)()?;
        }
        Ok(())
    }

    fn remove_obsolete(&mut self, id: u64, work: u64) -> Result<u64> {
        let most = work.div_ceil(REMOVAL_COST) as usize;
        let removed = self.tables.remove_pages(self.transaction, (id, &[]), most)?;
        if removed < most {
            self.manifest.obsolete.pop();
        }
        Ok(removed as u64 * REMOVAL_COST)
    }

    fn merge_step(&mut self, work: u64) -> Result<u64> {
        let (merge, inputs) = merge::newest(&self.manifest)?;
        let view = Arc::new(IndexView {
            trees: self.tables.trees(|tree| Ok(self.transaction.tree(TreeId(tree.id))?))?,
            segments: self.manifest.segments[inputs.clone()].to_vec(),
            detail: self.tables.detail,
            totals: Totals::default(),
            is_inexact: self.manifest.is_inexact,
            interrupt: self.interrupt.clone(),
        });
        let Manifest { segments, merges, obsolete, .. } = &mut self.manifest;
        let step = merge::step(view, &mut merges[merge], &segments[..inputs.start], work)?;
        self.tables.add_pages(self.transaction, merges[merge].output.id, step.pages)?;
        if step.is_last {
            let output = Some(merges.remove(merge).output).filter(|it| !it.is_empty());
            obsolete.extend(segments.splice(inputs, output).map(|it| it.id));
        }
        Ok(step.work)
    }
}
