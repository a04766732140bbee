//! Batches that are kept to be read again, any number of times.

use pleach_access::Result;
use pleach_access::batch::Batch;

use super::file::{SpillBlock, SpillFile};
use super::{Budget, MemoryGrant};

/// Holds batches in memory while the budget lasts, and in a temporary file after that.
pub struct Spool {
    batches: Vec<SpooledBatch>,
    bytes_in_memory: usize,
    /// None for a spool that keeps nothing in memory.
    reservation: Option<MemoryGrant>,
    file: SpillFile,
}

enum SpooledBatch {
    InMemory(Batch),
    OnFile(SpillBlock),
}

impl Spool {
    pub fn new(budget: &Budget) -> Spool {
        Spool { reservation: Some(budget.reservation()), ..Spool::on_file(budget) }
    }

    /// A spool for what is already known not to fit in memory.
    pub fn on_file(budget: &Budget) -> Spool {
        Spool {
            batches: Vec::new(),
            bytes_in_memory: 0,
            reservation: None,
            file: SpillFile::new(budget),
        }
    }

    /// The number of batches.
    pub fn len(&self) -> usize {
        self.batches.len()
    }

    pub fn is_empty(&self) -> bool {
        self.batches.is_empty()
    }

    pub fn push(&mut self, batch: &Batch) -> Result<()> {
        let bytes = self.bytes_in_memory + batch.size() + size_of_val(&batch.columns[..]);
        if self.reservation.as_mut().is_some_and(|reservation| reservation.covers(bytes)) {
            self.bytes_in_memory = bytes;
            self.batches.push(SpooledBatch::InMemory(batch.clone()));
        } else {
            let mut image = Vec::new();
            batch.serialize(&mut image)?;
            self.batches.push(SpooledBatch::OnFile(self.file.write(&image)?));
        }
        Ok(())
    }

    /// Makes `out`, which has the same width, a copy of the batch at `index`, if there is one.
    pub fn read(&self, index: usize, out: &mut Batch) -> Result<bool> {
        out.clear();
        match self.batches.get(index) {
            None => return Ok(false),
            Some(SpooledBatch::InMemory(batch)) => out.append(batch, 0..batch.len),
            Some(SpooledBatch::OnFile(block)) => {
                let mut image = Vec::new();
                self.file.read(*block, &mut image)?;
                out.deserialize(&image)?;
            }
        }
        Ok(true)
    }

    pub fn clear(&mut self) {
        self.batches.clear();
        self.file.clear();
        self.bytes_in_memory = 0;
        self.reservation.iter_mut().for_each(MemoryGrant::release);
    }
}
