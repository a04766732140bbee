//! The source of a pipeline whose rows have been spilled to partitions. Each morsel is a partition, or a few.

use std::ops::Range;
use std::sync::Arc;

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_runtime::context::ExecContext;
use pleach_runtime::hash::{PARTITIONS, Partitions};
use pleach_runtime::iterator::{BoxedOperator, Extent, MorselSizes, Operator, Pipeline};

struct PartitionRows {
    partitions: Arc<Partitions>,
    /// The partitions that are still to be given, and how many batches of the first have been.
    left: Range<u64>,
    given: usize,
}

pub(crate) fn partition_pipeline(partitions: Partitions, cx: &ExecContext) -> Pipeline {
    let (partitions, work) = (Arc::new(partitions), 0..PARTITIONS as u64);
    Pipeline::new((Extent::Rest, work), &MorselSizes(1..=1), cx, move |_, _| {
        Ok(partition_rows(&partitions))
    })
}

/// Gives the rows that `partitions` has for the worker's morsel.
pub(crate) fn partition_rows(partitions: &Arc<Partitions>) -> BoxedOperator {
    Box::new(PartitionRows { partitions: Arc::clone(partitions), left: 0..0, given: 0 })
}

impl Operator for PartitionRows {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        (self.left, self.given) = (cx.morsel.clone(), 0);
        Ok(())
    }

    fn next(&mut self, cx: &mut ExecContext, _: usize, out: &mut Batch) -> Result<bool> {
        cx.interrupt.check()?;
        while !self.left.is_empty() {
            if self.partitions.read(self.left.start as usize, self.given, out)? {
                self.given += 1;
                return Ok(true);
            }
            (self.left.start, self.given) = (self.left.start + 1, 0);
        }
        Ok(false)
    }

    fn close(&mut self) {}
}
