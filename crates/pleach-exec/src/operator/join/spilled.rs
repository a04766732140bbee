//! The two sides of a hash join that has spilled, and how far their partitions have been joined.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_runtime::hash::{PARTITIONS, Partitions};

use super::pairing::Pairing;

pub(super) struct Spilled {
    pub inner: Partitions,
    pub outer: Partitions,
    partition: usize,
    /// How many batches of the partition have been read: inner ones in all, outer ones in this pass.
    inner_read: usize,
    outer_read: usize,
    /// For each outer batch, the rows that found a match in an earlier pass.
    matched: Vec<Vec<bool>>,
}

impl Spilled {
    pub fn new(inner: Partitions, outer: Partitions) -> Spilled {
        Spilled { inner, outer, partition: 0, inner_read: 0, outer_read: 0, matched: Vec::new() }
    }

    /// Goes on to the rest of the partition's inner rows, or to the next partition, if there is one.
    pub fn next_pass(&mut self) -> bool {
        if self.is_last_pass() {
            (self.partition, self.inner_read) = (self.partition + 1, 0);
            self.matched.clear();
        }
        self.outer_read = 0;
        self.partition < PARTITIONS
    }

    pub fn next_inner(&mut self, batch: &mut Batch) -> Result<bool> {
        let has_rows = self.inner.read(self.partition, self.inner_read, batch)?;
        self.inner_read += usize::from(has_rows);
        Ok(has_rows)
    }

    pub fn is_last_pass(&self) -> bool {
        self.inner_read == self.inner.batches(self.partition)
    }

    pub fn next_outer(&mut self, batch: &mut Batch, pairing: &mut Pairing) -> Result<bool> {
        if let Some(previous) = self.outer_read.checked_sub(1) {
            self.matched.resize_with(self.matched.len().max(self.outer_read), Vec::new);
            std::mem::swap(&mut self.matched[previous], &mut pairing.outer_matched);
        }
        let has_rows = self.outer.read(self.partition, self.outer_read, batch)?;
        pairing.begin(batch.len);
        if let Some(earlier) = self.matched.get(self.outer_read) {
            pairing.outer_matched.clone_from(earlier);
        }
        self.outer_read += 1;
        Ok(has_rows)
    }
}
