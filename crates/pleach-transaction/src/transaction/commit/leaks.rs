//! Frees the pages beneath a damaged branch, once its tree has been dropped or cleared.
//!
//! Such a tree must be able to go, or `REINDEX` could not mend an index. Nothing lists its pages
//! any more, so they are found by elimination: they are the ones that a checkpoint neither uses nor
//! has free.

use pleach_storage::{Durability, Extent, PageRun, Result, RunMap, SUPERBLOCK_PAGES};

use super::Committer;

impl Committer {
    /// Follows a checkpoint by another in which those pages are free. It fails, and frees nothing,
    /// while any tree still has a damaged branch: the rows beneath that can be salvaged.
    pub(super) fn free_leaked_pages(&mut self, durability: Durability) -> Result<()> {
        let leaked = self.leaked_pages()?;
        self.volume().ledger().give_up_pages(&leaked);
        self.workspace.may_have_leaked = false;
        if leaked.pages() == 0 { Ok(()) } else { self.checkpoint(durability) }
    }

    fn leaked_pages(&self) -> Result<RunMap> {
        let version = self.version();
        let checkpoint = &version.checkpoint;
        let mut accounted = checkpoint.manifest(&version.loader.pager)?.free;
        let mut account = |extent: &Extent| {
            accounted.insert(extent.run(), ());
        };
        checkpoint.own_extents().for_each(&mut account);
        version.trees.iter().try_for_each(|tree| tree.0.visit_extents(&mut account))?;
        let ends = [SUPERBLOCK_PAGES].into_iter().chain(accounted.iter().map(|(run, ())| run.end));
        let starts = accounted.iter().map(|(run, ())| run.start).chain([checkpoint.pages()]);
        let between = ends.zip(starts).map(|(start, end)| PageRun { start, end });
        Ok(between.filter(|run| run.start < run.end && run.end <= checkpoint.pages()).collect())
    }
}
