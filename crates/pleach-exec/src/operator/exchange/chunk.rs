//! The source of a pipeline whose rows a fetch or an index join has gathered and sorted by their keys.
//!
//! Each morsel is a run of that order, so each worker reads a part of the tree of its own.

use std::ops::Range;
use std::sync::Arc;

use pleach_access::Result;
use pleach_access::batch::{BATCH_BYTES, BATCH_ROWS, Batch};
use pleach_runtime::context::ExecContext;
use pleach_runtime::iterator::{Extent, MorselSizes, Operator, Pipeline};

/// A lookup takes at least ten times as long as a step of a scan.
pub(crate) const CHUNK_MORSELS: MorselSizes = MorselSizes(1024..=8192);

struct ChunkRows {
    chunk: Arc<(Batch, Vec<u32>)>,
    /// The places in the order that are still to be given.
    left: Range<usize>,
}

/// Takes the rows of `chunk`, to be given in that `order`.
pub(crate) fn chunk_pipeline(
    chunk: &mut Batch,
    order: &mut Vec<u32>,
    extent: Extent,
    cx: &ExecContext,
) -> Pipeline {
    let work = 0..order.len() as u64;
    let rows = std::mem::replace(chunk, Batch::new(chunk.columns.len()));
    let chunk = Arc::new((rows, std::mem::take(order)));
    Pipeline::new((extent, work), &CHUNK_MORSELS, cx, move |_, _| {
        Ok(Box::new(ChunkRows { chunk: Arc::clone(&chunk), left: 0..0 }))
    })
}

impl Operator for ChunkRows {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.left = cx.morsel.start as usize..cx.morsel.end as usize;
        Ok(())
    }

    fn next(&mut self, _: &mut ExecContext, _: usize, out: &mut Batch) -> Result<bool> {
        let (rows, order) = &*self.chunk;
        let fitting = (BATCH_BYTES / (rows.size() / rows.len).max(1)).clamp(1, BATCH_ROWS);
        let end = self.left.end.min(self.left.start + fitting);
        out.clear();
        out.gather(rows, &order[std::mem::replace(&mut self.left.start, end)..end]);
        Ok(out.len > 0)
    }

    fn close(&mut self) {}
}
