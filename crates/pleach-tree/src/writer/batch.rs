//! Sorted batches, of which several trees may each take one at the same time.
//!
//! A *lane* applies one batch. It takes the writer only to plan a merge, to install it and to write;
//! it reads its source and makes new leaves without. No other lane changes its tree meanwhile.

use parking_lot::Mutex;
use pleach_storage::{Admission, Error, Result};

use super::redo::Operation;
use super::{Part, Writer};
use crate::change::{Block, Change, ChangeSource};
use crate::edit::Step;
use crate::key::MAX_KEY_BYTES;
use crate::lanes::in_lanes;
use crate::leaf::{Edit, Payload};
use crate::long::{LongValue, MAX_INLINE_BYTES};
use crate::tree::TreeId;

/// Lanes hold the writer for about a quarter of their time, so more would only wait for it.
const MOST_LANES: usize = 4;

pub(super) struct Lane<'l, 'w> {
    writer: &'l Mutex<&'w mut Writer>,
    id: TreeId,
    /// The long values that edits have replaced.
    dropped: Vec<LongValue>,
}

impl Writer {
    /// Applies a sorted batch to a tree that has no changes deferred.
    pub fn apply<S: ChangeSource + ?Sized>(&mut self, id: TreeId, source: &mut S) -> Result<()> {
        Lane::new(&Mutex::new(self), id).apply(source)
    }

    /// Applies a batch to each of several trees. `source_of` runs in the lane, and so may sort.
    pub fn apply_together<T: Send, S: ChangeSource>(
        &mut self,
        batches: Vec<(TreeId, T)>,
        source_of: impl Fn(T) -> S + Sync,
    ) -> Result<()> {
        let (threads, writer) = (self.threads.min(MOST_LANES), Mutex::new(self));
        let apply = |(id, batch)| Lane::new(&writer, id).apply(&mut source_of(batch));
        in_lanes(threads, batches, apply).into_iter().collect()
    }
}

impl<'l, 'w> Lane<'l, 'w> {
    pub fn new(writer: &'l Mutex<&'w mut Writer>, id: TreeId) -> Self {
        Self { writer, id, dropped: Vec::new() }
    }

    fn apply<S: ChangeSource + ?Sized>(&mut self, source: &mut S) -> Result<()> {
        let (id, mut reference) = (self.id, Default::default());
        let mut block = with(self.writer, |writer| {
            writer.freeze(id);
            writer.begin_batch(id, source)
        })?;
        while let Some(change) = source.next_change()? {
            let key = change.key();
            if key.len() > MAX_KEY_BYTES {
                return Err(Error::KeyTooLong { length: key.len(), limit: MAX_KEY_BYTES });
            }
            match block.make_way(key)?.map(|superseded| superseded.payload.and_then(Payload::long))
            {
                Some(long) => self.dropped.extend(long),
                None if block.is_full() => {
                    self.apply_block(&mut block)?;
                    with(self.writer, Writer::write_behind)?;
                }
                None => {}
            }
            block.push(match change.value() {
                Some(value) if value.len() > MAX_INLINE_BYTES => with(self.writer, |writer| {
                    writer.log(Operation::Change(id, change));
                    writer.edit_for(id, change, &mut reference)
                })?,
                value => Edit { key, payload: value.map(Payload::inline) },
            });
        }
        self.apply_block(&mut block)
    }

    /// Long values were logged as they were stored. The rest are logged here.
    fn apply_block(&mut self, block: &mut Block) -> Result<()> {
        let (id, edits) = (self.id, block.edits());
        let short = edits.iter().filter(|edit| edit.payload.is_none_or(|it| !it.is_long));
        let changes = short.map(|edit| Change::new(edit.key, edit.payload.map(|it| it.bytes)));
        with(self.writer, |writer| {
            changes.for_each(|change| writer.log(Operation::Change(id, change)));
            Ok(())
        })?;
        self.apply_edits(Part::Main, &edits)?;
        block.clear();
        self.dropped
            .drain(..)
            .try_for_each(|long| with(self.writer, |it| it.delete_pieces(id, long)))
    }

    pub fn apply_edits(&mut self, part: Part, mut edits: &[Edit<'_>]) -> Result<()> {
        let (id, dropped) = (self.id, &mut self.dropped);
        while !edits.is_empty() {
            let (step, loader) = with(self.writer, |writer| {
                let step = writer.edit(id, part, |editor, _| editor.begin_step(edits, dropped))?;
                if let Step::Made(_) = step {
                    writer.bound_memory(Admission::Scan)?;
                }
                Ok((step, writer.working.loader.clone()))
            })?;
            let made = match step {
                Step::Made(count) => count,
                Step::Merge(merge) => {
                    let merged = merge.make(&loader, edits, dropped)?;
                    with(self.writer, |writer| {
                        let count = writer.edit(id, part, |it, _| it.install(merged, edits))?;
                        writer.bound_memory(Admission::Scan).map(|()| count)
                    })?
                }
            };
            edits = &edits[made..];
        }
        Ok(())
    }
}

/// Takes a turn with the writer. A failure there stops every lane at its next turn.
fn with<T>(writer: &Mutex<&mut Writer>, work: impl FnOnce(&mut Writer) -> Result<T>) -> Result<T> {
    writer.lock().attempt(work)
}
