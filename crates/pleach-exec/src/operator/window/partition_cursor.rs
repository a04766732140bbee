//! Finds the end of a frame, peer group or partition. It only moves forward, so all searches take one pass.

use pleach_access::Result;
use pleach_runtime::context::ExecContext;

use super::buffer::{CursorId, RowChunk, WindowBuffer};

/// A position between two rows of a partition, which moves only towards the partition's end.
pub(super) struct PartitionCursor {
    cursor: CursorId,
    partition: usize,
    /// The row after it.
    position: usize,
}

impl PartitionCursor {
    pub fn new(cursor: CursorId) -> PartitionCursor {
        PartitionCursor { cursor, partition: 0, position: 0 }
    }

    /// Goes to before the first row of a partition.
    pub fn begin(&mut self, partition: usize) {
        (self.partition, self.position) = (partition, partition);
    }

    pub fn position(&self) -> usize {
        self.position
    }

    /// Moves up to `row`, looking at no row before `known`: those are known to be in the partition.
    #[inline]
    pub fn advance_to(
        &mut self,
        row: usize,
        known: usize,
        buffer: &mut WindowBuffer,
        cx: &mut ExecContext,
    ) -> Result<usize> {
        self.position = self.position.max(row.min(known));
        self.advance(row, buffer, cx, |_, _| true)
    }

    /// Moves past the rows that `passes` accepts.
    #[inline]
    pub fn advance_while(
        &mut self,
        buffer: &mut WindowBuffer,
        cx: &mut ExecContext,
        passes: impl Fn(&RowChunk, usize) -> bool,
    ) -> Result<usize> {
        self.advance(usize::MAX, buffer, cx, passes)
    }

    pub fn advance_to_end(
        &mut self,
        buffer: &mut WindowBuffer,
        cx: &mut ExecContext,
    ) -> Result<usize> {
        self.advance_while(buffer, cx, |_, _| true)
    }

    #[inline]
    fn advance(
        &mut self,
        limit: usize,
        buffer: &mut WindowBuffer,
        cx: &mut ExecContext,
        passes: impl Fn(&RowChunk, usize) -> bool,
    ) -> Result<usize> {
        while self.position < limit {
            let Some(chunk) = buffer.seek(self.cursor, self.position, cx)? else { break };
            let end = chunk.rows().end.min(limit);
            let stops =
                |&row: &usize| chunk.partition(row) != self.partition || !passes(chunk, row);
            self.position = (self.position..end).find(stops).unwrap_or(end);
            if self.position < end {
                break;
            }
        }
        Ok(self.position)
    }
}
