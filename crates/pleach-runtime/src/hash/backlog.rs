//! The rows whose keys found no room in a hash table, for `GROUP BY` and for `DISTINCT`.
//!
//! They are partitioned by hash, and each partition is read in a *pass* of its own, with an empty table. If
//! that fills up again, the rows that are left over are partitioned by other bits of their hashes. All the
//! rows of one key thus meet in one pass, in the order in which they came.

use pleach_access::Result;
use pleach_access::batch::{Batch, Vector};
use pleach_value::Collation;

use super::{PARTITIONS, Partitions};
use crate::spill::Budget;

#[derive(Default)]
pub struct Backlog {
    /// The rows that the present pass has set aside.
    filling: Option<Box<Partitions>>,
    /// The last is being read. Each divides one partition of the one before it.
    levels: Vec<Level>,
    /// How many partitionings its rows had been through when they came.
    earlier_levels: usize,
}

struct Level {
    partitions: Box<Partitions>,
    /// How many partitions have been begun, and how many batches of the last of those have been read.
    begun: usize,
    read: usize,
}

impl Backlog {
    /// A backlog for the rows of a partition that [`Backlog::give_up`] has given.
    pub fn for_partition() -> Backlog {
        Backlog { earlier_levels: 1, ..Backlog::default() }
    }

    /// Before the first pass: gives up the rows that have been set aside, if there are any.
    pub fn give_up(&mut self) -> Result<Option<Partitions>> {
        let Some(mut partitions) = self.filling.take() else { return Ok(None) };
        partitions.finish().map(|()| Some(*partitions))
    }

    /// Whether a pass has begun, so that rows are to come from [`Backlog::read`].
    pub fn is_being_read(&self) -> bool {
        !self.levels.is_empty()
    }

    /// Sets aside these `rows` of `batch`.
    pub fn add(
        &mut self,
        (batch, rows): (&Batch, &[u32]),
        keys: &[&Vector],
        collations: &[Collation],
        budget: &Budget,
    ) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let level = self.earlier_levels + self.levels.len();
        let new = || Box::new(Partitions::new(batch.columns.len(), budget).at_level(level));
        self.filling.get_or_insert_with(new).add_rows(batch, rows.iter().copied(), keys, collations)
    }

    /// Begins the next pass, unless no rows are left.
    pub fn next_pass(&mut self) -> Result<bool> {
        if let Some(mut partitions) = self.filling.take() {
            partitions.finish()?;
            self.levels.push(Level { partitions, begun: 0, read: 0 });
        }
        while let Some(level) = self.levels.last_mut() {
            if let Some(next) =
                (level.begun..PARTITIONS).find(|&it| level.partitions.batches(it) > 0)
            {
                (level.begun, level.read) = (next + 1, 0);
                return Ok(true);
            }
            self.levels.pop();
        }
        Ok(false)
    }

    /// Makes `out` the next batch of the present pass, or empty if there is none.
    pub fn read(&mut self, out: &mut Batch) -> Result<bool> {
        out.clear();
        let Some(Level { partitions, begun, read }) = self.levels.last_mut() else {
            return Ok(false);
        };
        *read += 1;
        partitions.read(*begun - 1, *read - 1, out)
    }

    pub fn clear(&mut self) {
        self.filling = None;
        self.levels.clear();
    }
}
