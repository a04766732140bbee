//! Changes that are held back, so that many single ones reach their tree as one sorted batch.
//!
//! Each tree has a queue of encoded changes in the order of their arrival. A savepoint notes how
//! long each queue is. If a queue is applied while a savepoint is open, the savepoint keeps it,
//! since a rollback takes the tree back to before the batch.

use std::sync::Arc;

use pleach_storage::Result;
use pleach_storage::codec::{Decoder, put_varint};
use pleach_tree::TreeId;
use pleach_tree::geometry::Preview;
use pleach_tree::node::MAX_INLINE_BYTES;
use pleach_tree::tree::{Change, ChangeSource};
use pleach_tree::{key, prefetch, sort};

use super::Workspace;
use super::write::OnExisting;

/// Offsets into a queue have 32 bits.
const MAX_BUDGET_BYTES: usize = 1 << 30;

/// Queues are found by a linear search, and every savepoint notes each.
const MAX_QUEUES: usize = 64;

/// Up to this many changes are made one by one, which needs no sort and no frozen copy of the tree.
const FEW_CHANGES: usize = 16;

/// So many changes take a few milliseconds, which pays for a thread.
const WORTH_A_THREAD: usize = 4096;

/// A queue's buffer is used again if it is no larger than this.
const KEPT_BUFFER_BYTES: usize = 4096;

/// How many changes ahead a sorted queue is fetched from memory.
const PREFETCH_DISTANCE: usize = 16;

/// A [`sort::handle`] whose place is the change's offset in its queue.
type SortHandle = u128;

#[derive(Clone)]
pub(crate) struct ChangeQueue {
    id: TreeId,
    bytes: Vec<u8>,
    count: usize,
    /// No mark before this one needs the queue, which spares deeply nested savepoints a search.
    first_mark: usize,
}

impl ChangeQueue {
    fn new(id: TreeId, bytes: Vec<u8>) -> Self {
        Self { id, bytes, count: 0, first_mark: usize::MAX }
    }

    /// All the changes of `source`.
    pub fn of(id: TreeId, source: &mut dyn ChangeSource) -> Result<Self> {
        let mut queue = Self::new(id, Vec::new());
        while let Some(change) = source.next_change()? {
            queue.push(change);
        }
        Ok(queue)
    }

    /// Its memory while it is being sorted.
    fn weight(&self) -> usize {
        self.bytes.len() + self.count * size_of::<SortHandle>()
    }

    #[inline]
    fn push(&mut self, change: Change<'_>) {
        put_varint(&mut self.bytes, change.key().len() as u64);
        put_varint(&mut self.bytes, change.value().map_or(0, |value| value.len() as u64 + 1));
        self.bytes.extend_from_slice(change.key());
        if let Some(value) = change.value().filter(|value| !value.is_empty()) {
            self.bytes.extend_from_slice(value);
        }
        self.count += 1;
    }

    /// The change at `offset`, and the offset of the next.
    #[inline]
    fn change_at(&self, offset: usize) -> Option<(Change<'_>, usize)> {
        let mut fields = Decoder::new(&self.bytes[offset..]);
        let (key_len, value_len) = (fields.varint()? as usize, fields.varint()? as usize);
        let key = fields.take(key_len)?;
        let value = value_len.checked_sub(1).and_then(|len| fields.take(len));
        Some((Change::new(key, value), self.bytes.len() - fields.rest().len()))
    }

    fn changes(&self) -> impl Iterator<Item = (usize, Change<'_>)> {
        let mut next = 0;
        std::iter::from_fn(move || {
            self.change_at(next).map(|(change, end)| (std::mem::replace(&mut next, end), change))
        })
    }

    /// The changes by key, and those of one key in the order of their arrival.
    fn sorted(&self) -> SortedChanges<'_> {
        let keys = self.changes().map(|(_, change)| change.key());
        let shared = keys
            .reduce(|shared, key| &shared[..key::common_prefix_len(shared, key)])
            .map_or(0, <[u8]>::len);
        let mut order = Vec::with_capacity(self.count);
        order.extend(
            self.changes()
                .map(|(offset, change)| sort::handle(&change.key()[shared..], offset as u32)),
        );
        order.sort_unstable();
        let key_at =
            |offset: u32| self.change_of(offset.into()).map_or(&[][..], |it| &it.key()[shared..]);
        sort::sort_ties(&mut order, key_at);
        SortedChanges { queue: self, order: order.into_iter() }
    }

    #[inline]
    fn change_of(&self, handle: SortHandle) -> Option<Change<'_>> {
        self.change_at(handle as u32 as usize).map(|(change, _)| change)
    }
}

struct SortedChanges<'a> {
    queue: &'a ChangeQueue,
    order: std::vec::IntoIter<SortHandle>,
}

impl ChangeSource for SortedChanges<'_> {
    #[inline]
    fn next_change(&mut self) -> Result<Option<Change<'_>>> {
        if let Some(&coming) = self.order.as_slice().get(PREFETCH_DISTANCE) {
            prefetch::line(&self.queue.bytes[coming as u32 as usize]);
        }
        Ok(self.order.next().and_then(|handle| self.queue.change_of(handle)))
    }

    fn preview(&self) -> Option<Preview> {
        let puts = self.queue.changes().filter(|(_, change)| change.value().is_some());
        Some(puts.map(|(_, change)| change.key()).collect())
    }
}

/// A queue that is sorted as it stands, from an offset on.
struct InOrder<'a>(&'a ChangeQueue, usize);

impl ChangeSource for InOrder<'_> {
    #[inline]
    fn next_change(&mut self) -> Result<Option<Change<'_>>> {
        Ok(self.0.change_at(self.1).map(|(change, end)| {
            self.1 = end;
            change
        }))
    }
}

/// How long one queue was at a savepoint.
struct QueueMark {
    id: TreeId,
    bytes: usize,
    count: usize,
    /// The queue, if it has been taken since.
    kept: Option<Arc<ChangeQueue>>,
}

pub(super) struct DeferredChanges {
    budget: usize,
    queues: Vec<ChangeQueue>,
    bytes: usize,
    /// Those of all open savepoints, oldest first.
    marks: Vec<QueueMark>,
    spare_buffers: Vec<Vec<u8>>,
}

impl DeferredChanges {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn new(budget: usize) -> Self {
        let budget = budget.min(MAX_BUDGET_BYTES);
        Self { budget, queues: Vec::new(), bytes: 0, marks: Vec::new(), spare_buffers: Vec::new() }
    }

    #[inline]
    fn position(&self, id: TreeId) -> Option<usize> {
        self.queues.iter().position(|queue| queue.id == id)
    }

    /// Adds `change`, and names a tree whose queue must now be applied.
    #[inline]
    fn push(&mut self, id: TreeId, change: Change<'_>) -> Option<TreeId> {
        let position = self.position(id).unwrap_or_else(|| {
            self.queues.push(ChangeQueue::new(id, self.spare_buffers.pop().unwrap_or_default()));
            self.queues.len() - 1
        });
        let queue = &mut self.queues[position];
        self.bytes -= queue.bytes.len();
        queue.push(change);
        self.bytes += queue.bytes.len();
        let is_full = self.bytes + queue.count * size_of::<SortHandle>() > self.budget
            || self.queues.len() > MAX_QUEUES;
        is_full.then(|| {
            self.queues.iter().max_by_key(|queue| queue.weight()).map_or(id, |queue| queue.id)
        })
    }

    #[inline]
    pub fn take(&mut self, id: TreeId) -> Option<Arc<ChangeQueue>> {
        let queue = Arc::new(self.queues.swap_remove(self.position(id)?));
        self.bytes -= queue.bytes.len();
        for mark in self.marks.iter_mut().skip(queue.first_mark).filter(|mark| mark.id == id) {
            mark.kept.get_or_insert_with(|| queue.clone());
        }
        Some(queue)
    }

    fn recycle(&mut self, queue: Arc<ChangeQueue>) {
        if let Some(ChangeQueue { mut bytes, .. }) =
            Arc::into_inner(queue).filter(|queue| queue.bytes.capacity() <= KEPT_BUFFER_BYTES)
        {
            bytes.clear();
            self.spare_buffers.push(bytes);
        }
    }

    /// Notes the queues for a new savepoint, and returns where its marks start.
    #[inline]
    pub fn mark(&mut self) -> usize {
        let start = self.marks.len();
        self.marks.extend(self.queues.iter_mut().map(|queue| {
            queue.first_mark = queue.first_mark.min(start);
            QueueMark { id: queue.id, bytes: queue.bytes.len(), count: queue.count, kept: None }
        }));
        start
    }

    /// Forgets the marks from `start` on.
    #[inline]
    pub fn release(&mut self, start: usize) {
        self.marks.truncate(start);
    }

    /// Makes the queues what the marks from `start` on say, which are those of one savepoint.
    /// Returns the trees whose queues had been taken.
    pub fn roll_back(&mut self, start: usize) -> Vec<TreeId> {
        let taken =
            self.marks[start..].iter().filter(|it| it.kept.is_some()).map(|it| it.id).collect();
        let mut present = std::mem::take(&mut self.queues);
        for mark in &mut self.marks[start..] {
            let live = present
                .iter()
                .position(|queue| queue.id == mark.id)
                .map(|position| present.swap_remove(position));
            if let Some(mut queue) = mark.kept.take().map(Arc::unwrap_or_clone).or(live) {
                queue.bytes.truncate(mark.bytes);
                queue.count = mark.count;
                self.queues.push(queue);
            }
        }
        self.bytes = self.queues.iter().map(|queue| queue.bytes.len()).sum();
        taken
    }

    pub fn clear(&mut self) {
        self.queues.clear();
        self.marks.clear();
        self.bytes = 0;
    }
}

impl Workspace {
    /// Holds `change` back.
    #[inline]
    pub fn defer(&mut self, id: TreeId, change: Change<'_>) -> Result<()> {
        if change.value().is_some_and(|value| value.len() > MAX_INLINE_BYTES) {
            self.apply_deferred(id)?;
            return self.write(id, change, OnExisting::Replace).map(drop);
        }
        self.deferred.push(id, change).map_or(Ok(()), |due| self.apply_deferred(due))
    }

    /// Applies what has been held back for one tree.
    #[inline]
    pub fn apply_deferred(&mut self, id: TreeId) -> Result<()> {
        self.deferred.take(id).map_or(Ok(()), |queue| self.apply_queue(queue))
    }

    /// The same for a tree that is about to be read, which small partitions would slow.
    #[inline]
    pub fn apply_for_reading(&mut self, id: TreeId) -> Result<()> {
        let Some(queue) = self.deferred.take(id) else { return Ok(()) };
        self.trees.version.tree(id)?.0.stats.partitions.pause_for(2 * queue.count as u64);
        self.apply_queue(queue)
    }

    pub fn apply_all_deferred(&mut self) -> Result<()> {
        let is_long = |queue: &&ChangeQueue| queue.count >= WORTH_A_THREAD;
        if self.trees.settings.threads > 1
            && self.deferred.queues.iter().filter(is_long).count() > 1
        {
            let ids: Vec<_> = self.deferred.queues.iter().filter(is_long).map(|it| it.id).collect();
            let mut queues: Vec<_> =
                ids.into_iter().filter_map(|id| self.deferred.take(id)).collect();
            queues.sort_by_key(|queue| std::cmp::Reverse(queue.weight()));
            self.apply_together(
                queues.iter().map(|it| (it.id, &**it)).collect(),
                ChangeQueue::sorted,
            )?;
        }
        while let Some(queue) = self.deferred.queues.last() {
            self.apply_deferred(queue.id)?;
        }
        Ok(())
    }

    /// Applies a queue whose keys ascend.
    pub fn apply_in_order(&mut self, queue: &ChangeQueue) -> Result<()> {
        self.apply_deferred(queue.id)?;
        self.apply(queue.id, &mut InOrder(queue, 0))?;
        self.write_behind()
    }

    fn apply_queue(&mut self, queue: Arc<ChangeQueue>) -> Result<()> {
        let tree = self.trees.version.tree(queue.id)?;
        if queue.count <= FEW_CHANGES
            && tree.pending().is_none()
            && !self.admits_to_partitions(tree, queue.count)
        {
            queue.changes().try_for_each(|(_, change)| {
                self.write(queue.id, change, OnExisting::Replace).map(drop)
            })?;
        } else {
            self.apply(queue.id, &mut queue.sorted())?;
        }
        self.deferred.recycle(queue);
        Ok(())
    }
}
