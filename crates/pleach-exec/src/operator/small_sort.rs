//! Sorts a few rows as they are, by comparing their values. Most sorts are small, and then this costs
//! less than turning each row into a record and back.

use pleach_access::batch::{BATCH_BYTES, BATCH_ROWS, Batch, Vector};
use pleach_runtime::expr::Vectors;
use pleach_value::ValueRef;

use super::row_sorter::KeyEncoder;

pub(super) struct SmallSort {
    pub rows: Batch,
    pub keys: Batch,
    /// Once sorted: the rows in their order, and how many of them have been given.
    order: Vec<u32>,
    given: usize,
}

impl SmallSort {
    pub fn new(width: usize, keys: usize) -> SmallSort {
        SmallSort { rows: Batch::new(width), keys: Batch::new(keys), order: Vec::new(), given: 0 }
    }

    pub fn len(&self) -> usize {
        self.rows.len
    }

    pub fn is_oversize(&self) -> bool {
        self.rows.size() + self.keys.size() > BATCH_BYTES
    }

    pub fn clear(&mut self) {
        if self.len() > 0 {
            self.rows.release();
            self.keys.release();
            self.order.clear();
            self.given = 0;
        }
    }

    /// Adds the `chosen` rows of `batch`, whose leading columns are the ones to keep.
    pub fn add(&mut self, batch: &Batch, keys: &[&Vector], chosen: &[u32]) {
        let columns = self.rows.columns.iter_mut().zip(&batch.columns);
        for (to, from) in columns.chain(self.keys.columns.iter_mut().zip(keys.iter().copied())) {
            to.gather(from, chosen);
        }
        self.rows.len += chosen.len();
        self.keys.len += chosen.len();
    }

    /// Drops all but the first `most` rows, and gives the first key of the last of those.
    pub fn cut(&mut self, encoder: &KeyEncoder, most: usize) -> Option<ValueRef<'_>> {
        self.order.clear();
        self.order.extend(0..self.len() as u32);
        let keys: Vectors<'_> = self.keys.columns.iter().collect();
        let worst = encoder.keep_first(&keys, &mut self.order, most);
        drop(keys);
        let place = worst.and_then(|worst| self.order.binary_search(&worst).ok());
        if self.order.len() < self.len() {
            for batch in [&mut self.rows, &mut self.keys] {
                // A copy leaves the bytes of the dropped rows behind.
                let mut kept = Batch::new(batch.columns.len());
                kept.gather(batch, &self.order);
                *batch = kept;
            }
        }
        self.order.clear();
        place.map(|place| self.keys.get(place, 0))
    }

    /// Puts the rows in order. No more than `most` will be given.
    pub fn sort(&mut self, encoder: &KeyEncoder, most: usize) {
        self.order.extend(0..self.len() as u32);
        if self.order.len() > 1 {
            let keys: Vectors<'_> = self.keys.columns.iter().collect();
            self.order.sort_unstable_by(encoder.row_order(&keys));
            self.order.truncate(most);
        }
    }

    pub fn next(&mut self, out: &mut Batch) -> bool {
        let rows = &self.order[self.given..self.order.len().min(self.given + BATCH_ROWS)];
        self.given += rows.len();
        if !rows.is_empty() {
            out.clear();
            out.gather(&self.rows, rows);
        }
        !rows.is_empty()
    }
}
