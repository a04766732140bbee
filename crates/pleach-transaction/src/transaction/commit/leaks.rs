//! Frees the pages beneath a damaged branch, once its tree has been dropped or cleared.
//!
//! Such a tree must be able to go, or `REINDEX` could not mend an index. Nothing lists its pages
//! any more, so they are found by elimination: they are the ones that a checkpoint neither uses nor
//! has free.

use pleach_storage::{Durability, Extent, Generation, PageRun, Result, SUPERBLOCK_PAGES};
use pleach_tree::TreeId;

use super::Committer;

impl Committer {
    /// Follows a checkpoint by another in which those pages are free. It fails, and frees nothing,
    /// while any tree still has a damaged branch: the rows beneath that can be salvaged.
    pub(super) fn free_leaked_pages(&mut self, durability: Durability) -> Result<()> {
        let leaked = self.leaked_pages()?;
        for page in leaked.iter().flat_map(|run| run.start..run.end) {
            // Their age is unknown, so they wait for every reader.
            let extent = Extent { page, pages: 1, generation: Generation(0), checksum: 0 };
            self.volume().ledger().give_up(TreeId::CATALOG.owner(), &extent);
        }
        self.workspace.may_have_leaked = false;
        if leaked.is_empty() { Ok(()) } else { self.checkpoint(durability) }
    }

    fn leaked_pages(&self) -> Result<Vec<PageRun>> {
        let version = self.version();
        let checkpoint = &version.checkpoint;
        let mut accounted = checkpoint.manifest(&version.loader.pager)?.free;
        let mut account = |extent: &Extent| {
            accounted.insert(extent.run(), ());
        };
        checkpoint.manifest_extent().iter().for_each(&mut account);
        version.trees.iter().try_for_each(|tree| tree.0.visit_extents(&mut account))?;
        let ends = [SUPERBLOCK_PAGES].into_iter().chain(accounted.iter().map(|(run, ())| run.end));
        let starts = accounted.iter().map(|(run, ())| run.start).chain([checkpoint.pages()]);
        let between = ends.zip(starts).map(|(start, end)| PageRun { start, end });
        Ok(between.filter(|run| run.start < run.end && run.end <= checkpoint.pages()).collect())
    }
}
