//! The rows of a join or a grouping that has outgrown its memory, divided by their keys' hashes and
//! kept in a temporary file.

use pleach_access::Result;
use pleach_access::batch::{Batch, Vector};
use pleach_value::Collation;

use crate::hash::hash_rows;
use crate::spill::{Budget, Spool};

/// A partition that is still too large is joined in several passes, or partitioned again, so this need
/// not suit every size.
pub const PARTITIONS: usize = 64;
/// A partition's rows are written once they take this much.
const BUFFER_BYTES: usize = 32 << 10;

pub struct Partitions {
    spool: Spool,
    parts: Vec<Partition>,
    hashes: Vec<u64>,
    /// How many of the low bits of a hash have been used to choose these rows.
    used_bits: u32,
}

#[derive(Clone)]
struct Partition {
    buffer: Batch,
    /// Its batches in the spool.
    written: Vec<usize>,
    rows: Vec<u32>,
}

impl Partitions {
    pub fn new(width: usize, budget: &Budget) -> Partitions {
        let empty = Partition { buffer: Batch::new(width), written: Vec::new(), rows: Vec::new() };
        Partitions {
            spool: Spool::on_file(budget),
            parts: vec![empty; PARTITIONS],
            hashes: Vec::new(),
            used_bits: 0,
        }
    }

    /// The same, for rows that have been through so many partitionings.
    pub fn at_level(self, level: usize) -> Partitions {
        Partitions { used_bits: level as u32 * PARTITIONS.ilog2(), ..self }
    }

    pub fn add(&mut self, batch: &Batch, keys: &[&Vector], collations: &[Collation]) -> Result<()> {
        self.add_rows(batch, 0..batch.len as u32, keys, collations)
    }

    pub fn add_rows(
        &mut self,
        batch: &Batch,
        rows: impl Iterator<Item = u32>,
        keys: &[&Vector],
        collations: &[Collation],
    ) -> Result<()> {
        hash_rows(keys, collations, batch.len, &mut self.hashes);
        // The low bits choose, since a hash table uses only the high ones.
        rows.for_each(|row| {
            let hash = self.hashes[row as usize].rotate_right(self.used_bits);
            self.parts[hash as usize % PARTITIONS].rows.push(row)
        });
        for part in self.parts.iter_mut().filter(|part| !part.rows.is_empty()) {
            part.buffer.gather(batch, &part.rows);
            part.rows.clear();
            if part.buffer.size() + part.buffer.len >= BUFFER_BYTES {
                part.write(&mut self.spool)?;
            }
        }
        Ok(())
    }

    pub fn finish(&mut self) -> Result<()> {
        for part in &mut self.parts {
            if part.buffer.len > 0 {
                part.write(&mut self.spool)?;
            }
            part.buffer = Batch::new(0);
        }
        Ok(())
    }

    pub fn batches(&self, partition: usize) -> usize {
        self.parts[partition].written.len()
    }

    /// Reads a partition's batch at `index`, if it has one.
    pub fn read(&self, partition: usize, index: usize, out: &mut Batch) -> Result<bool> {
        self.spool
            .read(self.parts[partition].written.get(index).copied().unwrap_or(usize::MAX), out)
    }
}

impl Partition {
    fn write(&mut self, spool: &mut Spool) -> Result<()> {
        self.written.push(spool.len());
        spool.push(&self.buffer)?;
        self.buffer.release();
        Ok(())
    }
}
