//! Tells a cursor which sorted keys it is about to look up, so that it reads adjacent leaves together.

use pleach_access::Result;
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_tree::{Cursor, PAGE_BYTES, Tree};

/// Fewer keys are announced only if the file is not in the operating system's cache.
const FEWEST_PLANNED: usize = 256;

#[derive(Clone, Copy)]
pub(super) struct ReadPlanner {
    /// A tree of no more pages is likely to be in the cache.
    cached_pages: u64,
}

impl ReadPlanner {
    pub fn new(compiler: &Compiler<'_>) -> ReadPlanner {
        ReadPlanner { cached_pages: (compiler.cache_bytes / PAGE_BYTES / 2) as u64 }
    }

    pub fn is_cached(self, tree: &Tree) -> bool {
        tree.shape().pages <= self.cached_pages
    }

    /// In a tree that the cache holds, planning the reads would cost more than the few that there are.
    pub fn is_worthwhile(self, cursor: &Cursor, keys: usize) -> bool {
        cursor
            .tree()
            .is_some_and(|tree| (keys >= FEWEST_PLANNED || tree.is_cold()) && !self.is_cached(tree))
    }

    pub fn announce<'k>(
        cursor: &mut Cursor,
        keys: impl Iterator<Item = &'k [u8]>,
        cx: &ExecContext,
    ) -> Result<()> {
        cursor.part_of(cursor.tree().map_or(0, |tree| tree.shape().pages.min(cx.shared_work)));
        Ok(cursor.prefetch(keys)?)
    }
}
