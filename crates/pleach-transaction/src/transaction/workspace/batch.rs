//! Applies sorted batches, to several trees in parallel if there are threads.
//!
//! A `BatchWorker` applies one batch. It locks the workspace only to plan a merge, to install it
//! and to write. It reads its source and builds new leaves without the lock, and no other worker
//! changes its tree. If there are more batches than threads, they are interleaved, so that all
//! finish at about the same time.

use std::collections::VecDeque;

use parking_lot::Mutex;
use pleach_storage::{Admission, Error, Result};
use pleach_tree::TreeId;
use pleach_tree::btree::{BatchStep, Reached};
use pleach_tree::key::MAX_KEY_BYTES;
use pleach_tree::node::{LeafEdit, LongValue, MAX_INLINE_BYTES, Payload};
use pleach_tree::parallel;
use pleach_tree::rtree::SPATIAL_BLOCK_BYTES;
use pleach_tree::tree::{Change, ChangeSource, EditBlock, TreePart};

use super::Workspace;
use super::redo::RedoOperation;

/// Workers hold the workspace for about a quarter of their time, so more would only wait for it.
const MOST_WORKERS: usize = 4;

/// A turn takes some milliseconds, and lays down some megabytes of leaves side by side.
const BLOCKS_IN_A_TURN: usize = 16;

/// A batch that is waiting for its first turn, or for another.
enum PendingBatch<'l, 'w, T, S> {
    New(TreeId, T),
    Begun(BatchWorker<'l, 'w>, S, EditBlock),
}

pub(super) struct BatchWorker<'l, 'w> {
    pub workspace: &'l Mutex<&'w mut Workspace>,
    pub id: TreeId,
    /// How many of its edits have gone to the tree's small partitions.
    pub waiting: u64,
    /// The long values that edits have replaced.
    dropped: Vec<LongValue>,
}

impl Workspace {
    /// Applies a sorted batch to a tree that has no changes deferred.
    pub fn apply<S: ChangeSource + ?Sized>(&mut self, id: TreeId, source: &mut S) -> Result<()> {
        let workspace = Mutex::new(self);
        let mut worker = BatchWorker::new(&workspace, id);
        let mut block = worker.begin(source)?;
        worker.advance(source, &mut block, usize::MAX).map(drop)
    }

    /// Applies a batch to each of several trees. `source_of` runs in the worker, and so may sort.
    pub fn apply_together<T: Send, S: ChangeSource + Send>(
        &mut self,
        batches: Vec<(TreeId, T)>,
        source_of: impl Fn(T) -> S + Sync,
    ) -> Result<()> {
        let (threads, workspace) = (
            self.trees.settings.threads.min(batches.len()).clamp(1, MOST_WORKERS),
            Mutex::new(self),
        );
        let queue: VecDeque<_> =
            batches.into_iter().map(|(id, it)| PendingBatch::New(id, it)).collect();
        let queue = Mutex::new(queue);
        let take_turns = |()| {
            while let Some(waiting) = { queue.lock().pop_front() } {
                let (mut worker, mut source, mut block) = match waiting {
                    PendingBatch::Begun(worker, source, block) => (worker, source, block),
                    PendingBatch::New(id, batch) => {
                        let (worker, source) = (BatchWorker::new(&workspace, id), source_of(batch));
                        let block = worker.begin(&source)?;
                        (worker, source, block)
                    }
                };
                if worker.advance(&mut source, &mut block, BLOCKS_IN_A_TURN)? {
                    // Only the first few of the queue are interleaved, since a begun batch holds
                    // memory.
                    let mut queue = queue.lock();
                    let place = queue.len().min(threads - 1);
                    queue.insert(place, PendingBatch::Begun(worker, source, block));
                }
            }
            Ok(())
        };
        parallel::map(threads, vec![(); threads], take_turns)?.into_iter().collect()
    }

    /// Readies a tree for a batch from `source`, and gives the block in which to gather it.
    fn begin_batch<S: ChangeSource + ?Sized>(
        &mut self,
        id: TreeId,
        source: &S,
    ) -> Result<EditBlock> {
        if !self.trees.version.tree(id)?.is_spatial() {
            return Ok(EditBlock::default());
        }
        if let Some(coming) = source.preview() {
            self.trees.edit(id, TreePart::Main, |editor| {
                editor.spatial().map_or(Ok(()), |mut editor| editor.expect(&coming))
            })?;
        }
        Ok(EditBlock::holding(SPATIAL_BLOCK_BYTES))
    }
}

impl<'l, 'w> BatchWorker<'l, 'w> {
    pub fn new(workspace: &'l Mutex<&'w mut Workspace>, id: TreeId) -> Self {
        Self { workspace, id, waiting: 0, dropped: Vec::new() }
    }

    fn begin<S: ChangeSource + ?Sized>(&self, source: &S) -> Result<EditBlock> {
        with(self.workspace, |workspace| {
            workspace.freeze(self.id);
            workspace.begin_batch(self.id, source)
        })
    }

    /// Applies up to so many `blocks` of `source`, and says whether there may be more.
    fn advance<S: ChangeSource + ?Sized>(
        &mut self,
        source: &mut S,
        block: &mut EditBlock,
        mut blocks: usize,
    ) -> Result<bool> {
        let (id, mut reference) = (self.id, Default::default());
        while let Some(change) = source.next_change()? {
            let key = change.key();
            if key.len() > MAX_KEY_BYTES {
                return Err(Error::KeyTooLong { length: key.len(), limit: MAX_KEY_BYTES });
            }
            let is_full = block.is_full();
            match block.make_way(key)? {
                Some(LeafEdit { payload: Some(long), .. }) if long.is_long => {
                    self.dropped.extend(long.long())
                }
                // A replay into partitions must know whether the key was there before.
                Some(LeafEdit { key, payload }) => with(self.workspace, |workspace| {
                    let superseded = Change::new(key, payload.map(|it| it.bytes));
                    workspace.log(RedoOperation::Change(id, superseded));
                    Ok(())
                })?,
                None if is_full => {
                    self.apply_block(block)?;
                    with(self.workspace, Workspace::write_behind)?;
                    blocks -= 1;
                }
                None => {}
            }
            block.push(match change.value() {
                Some(value) if value.len() > MAX_INLINE_BYTES => {
                    with(self.workspace, |workspace| {
                        workspace.log(RedoOperation::Change(id, change));
                        workspace.edit_for(id, change, &mut reference)
                    })?
                }
                value => LeafEdit { key, payload: value.map(Payload::inline) },
            });
            if blocks == 0 {
                return Ok(true);
            }
        }
        self.apply_block(block)?;
        if self.waiting > 0 {
            self.merge_excess()?;
        }
        Ok(false)
    }

    /// Long values were logged as they were stored. The rest are logged here.
    fn apply_block(&mut self, block: &mut EditBlock) -> Result<()> {
        let (id, edits) = (self.id, block.edits());
        let short = edits.iter().filter(|edit| edit.payload.is_none_or(|it| !it.is_long));
        let changes = short.map(|edit| Change::new(edit.key, edit.payload.map(|it| it.bytes)));
        let (is_admitted, has_pending) = with(self.workspace, |workspace| {
            changes.for_each(|change| workspace.log(RedoOperation::Change(id, change)));
            workspace.note_writes(id, edits.iter().map(|edit| edit.key))?;
            let tree = workspace.trees.version.tree(id)?;
            Ok((workspace.admits_to_partitions(tree, edits.len()), tree.pending().is_some()))
        })?;
        match is_admitted || has_pending {
            true => self.apply_among_partitions((&edits, block), is_admitted)?,
            false => self.apply_edits(TreePart::Main, &edits)?,
        }
        block.clear();
        with(self.workspace, |workspace| workspace.continue_load_of(id))?;
        self.delete_dropped()
    }

    pub fn delete_dropped(&mut self) -> Result<()> {
        let id = self.id;
        self.dropped
            .drain(..)
            .try_for_each(|long| with(self.workspace, |it| it.delete_pieces(id, &[long])))
    }

    pub fn apply_edits(&mut self, part: TreePart, mut edits: &[LeafEdit<'_>]) -> Result<()> {
        let (id, dropped) = (self.id, &mut self.dropped);
        while !edits.is_empty() {
            let (step, loader) = with(self.workspace, |workspace| {
                let step =
                    workspace.trees.edit(id, part, |editor| editor.begin_step(edits, dropped))?;
                if let BatchStep::Made(_) = step {
                    workspace.bound_memory(Admission::Scan)?;
                }
                Ok((step, workspace.trees.version.loader.clone()))
            })?;
            let made = match step {
                BatchStep::Made(count) => count,
                BatchStep::InColumns if part == TreePart::Main => {
                    with(self.workspace, |it| it.make_way_for(id, edits)).map(|()| 0)?
                }
                BatchStep::InColumns => Reached::Columns.in_rows().map(|()| 0)?,
                BatchStep::Merge(merge) => {
                    let merged = merge.make(&loader, edits, dropped)?;
                    with(self.workspace, |workspace| {
                        let count = workspace
                            .trees
                            .edit(id, part, |it| it.ordered.install(merged, edits))?;
                        workspace.bound_memory(Admission::Scan).map(|()| count)
                    })?
                }
            };
            edits = &edits[made..];
        }
        Ok(())
    }
}

/// Runs `work` with the workspace locked. A failure aborts the transaction, which stops every worker.
pub(super) fn with<T>(
    workspace: &Mutex<&mut Workspace>,
    work: impl FnOnce(&mut Workspace) -> Result<T>,
) -> Result<T> {
    workspace.lock().attempt(work)
}
