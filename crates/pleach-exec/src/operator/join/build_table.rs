//! The hash table of a hash join.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::batch::{BATCH_ROWS, Batch, NO_ROW, make_room};
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::{Evaluators, Input};
use pleach_runtime::hash::KeyTable;
use pleach_runtime::spill::{Budget, MemoryGrant};
use pleach_value::Collation;

/// The inner rows, those of each key chained in the order in which they came.
pub(super) struct BuildTable {
    pub rows: Batch,
    pub keys: KeyTable,
    /// The first and last row of each key.
    pub chains: Vec<(u32, u32)>,
    pub next: Vec<u32>,
    numbers: Vec<u32>,
    reservation: MemoryGrant,
}

impl BuildTable {
    pub fn new(width: usize, collations: Vec<Collation>, budget: &Budget) -> BuildTable {
        BuildTable {
            rows: Batch::new(width),
            keys: KeyTable::new(collations),
            chains: Vec::new(),
            next: Vec::new(),
            numbers: Vec::new(),
            reservation: budget.reservation(),
        }
    }

    /// Empties a table. If workers that have yet to be stopped still share it, another takes its place.
    pub fn emptied(table: &mut Arc<BuildTable>) -> &mut BuildTable {
        if Arc::strong_count(table) > 1 {
            let (width, collations) = (table.rows.columns.len(), table.keys.collations().to_vec());
            *table = Arc::new(BuildTable::new(width, collations, table.reservation.budget()));
        }
        let table = Arc::get_mut(table).expect("no worker has the table");
        table.clear();
        table
    }

    fn clear(&mut self) {
        self.rows.release();
        self.keys.clear();
        self.chains.clear();
        self.chains.shrink_to(BATCH_ROWS);
        self.next.clear();
        self.next.shrink_to(BATCH_ROWS);
        self.reservation.release();
    }

    /// If so, the number of each key is its one row.
    pub fn has_unique_keys(&self) -> bool {
        self.chains.len() == self.rows.len
    }

    /// Adds a batch, and says whether there is room for another.
    pub fn add(
        &mut self,
        batch: &Batch,
        keys: &mut Evaluators,
        cx: &mut ExecContext,
    ) -> Result<bool> {
        self.keys.insert(&keys.evaluate(Input::all(batch), cx)?, batch.len, &mut self.numbers);
        make_room(&mut self.next, batch.len);
        make_room(&mut self.chains, batch.len);
        self.next.resize(self.rows.len + batch.len, NO_ROW);
        for (&number, row) in self.numbers.iter().zip(self.rows.len as u32..) {
            match self.chains.get_mut(number as usize) {
                Some((_, last)) => self.next[std::mem::replace(last, row) as usize] = row,
                None => self.chains.push((row, row)),
            }
        }
        self.rows.append(batch, 0..batch.len);
        Ok(self.reservation.covers(
            self.rows.size()
                + self.keys.size()
                + size_of_val(&self.chains[..])
                + size_of_val(&self.next[..]),
        ))
    }
}
