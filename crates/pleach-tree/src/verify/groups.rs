//! Checks that column leaves, the chunks that they name and a tree's totals agree.

use std::collections::HashMap;

use pleach_storage::Result;

use crate::node::{GroupName, Leaf};
use crate::tree::{ChunkUse, ColumnReader, Tree};

/// What the column leaves of one tree have shown so far, in key order.
#[derive(Default)]
pub(super) struct GroupCheck {
    reader: ColumnReader,
    /// For each group, the position at which its last slice ended.
    ends: HashMap<GroupName, usize>,
    chunks: u64,
    live: u64,
    all: u64,
}

impl GroupCheck {
    /// Reads every value of `leaf` if it is a column leaf, and says what is wrong with it.
    pub fn check(&mut self, tree: &Tree, leaf: &Leaf) -> Result<Option<&'static str>> {
        let Some(slice) = leaf.slice() else { return Ok(None) };
        let positions = slice.positions(0..leaf.len());
        self.live += leaf.len() as u64;
        match self.ends.insert(slice.name, positions.end) {
            Some(end) if end > positions.start => return Ok(Some("repeats entries of its group")),
            Some(_) => {}
            None => {
                self.chunks += u64::from(slice.columns);
                self.all += u64::from(slice.group_entries);
            }
        }
        self.reader.values(tree, &slice, 0..leaf.len(), ChunkUse::Scan).map(|_| None)
    }

    /// What is wrong with the totals, once all leaves have been checked.
    pub fn finish(&self, tree: &Tree) -> Option<String> {
        let (totals, chunks) =
            (tree.0.columns, tree.0.chunks.as_ref().map_or(0, |it| it.top.entries));
        let found = (self.chunks, self.live, self.all.saturating_sub(self.live));
        let recorded = (chunks, totals.live, totals.dead);
        (found != recorded).then(|| {
            format!("it records {recorded:?} chunks, live and dead entries of columns, and has {found:?}")
        })
    }
}
