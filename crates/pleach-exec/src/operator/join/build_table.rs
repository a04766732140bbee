//! The hash table of a hash join.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::batch::{BATCH_ROWS, Batch, Kind, NO_ROW, Vector};
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::{Evaluators, Input};
use pleach_runtime::hash::KeyTable;
use pleach_runtime::spill::{Budget, MemoryGrant};
use pleach_value::Collation;

/// The inner rows, those of each key chained in the order in which they came.
pub(super) struct BuildTable {
    pub rows: Batch,
    pub keys: KeyTable,
    pub next: Vec<u32>,
    /// If so, no row has a next.
    pub has_unique_keys: bool,
    reservation: MemoryGrant,
}

impl BuildTable {
    pub fn new(width: usize, collations: Vec<Collation>, budget: &Budget) -> BuildTable {
        BuildTable {
            rows: Batch::new(width),
            keys: KeyTable::new(collations),
            next: Vec::new(),
            has_unique_keys: true,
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
        self.next.clear();
        self.next.shrink_to(BATCH_ROWS);
        self.reservation.release();
    }

    /// Adds a batch, and says whether there is room for another.
    pub fn add(
        &mut self,
        batch: &Batch,
        keys: &mut Evaluators,
        cx: &mut ExecContext,
    ) -> Result<bool> {
        self.keys.append(&keys.evaluate(Input::all(batch), cx)?, batch.len);
        self.rows.append(batch, 0..batch.len);
        Ok(self.reservation.covers(self.rows.size() + self.keys.indexed_size()))
    }

    /// Ends the adding, so that rows can be found.
    pub fn finish(&mut self) -> Result<()> {
        self.keys.index(self.reservation.budget().threads(), &mut self.next)?;
        self.has_unique_keys = self.next.iter().all(|&row| row == NO_ROW);
        Ok(())
    }

    /// Keeps each text once in the columns that have few. The rows that are paired with these then share
    /// the texts too, and are grouped by their codes.
    pub fn share_texts(&mut self) {
        self.rows.columns.iter_mut().for_each(share_texts);
    }
}

fn share_texts(column: &mut Vector) {
    /// A dictionary of so many texts is copied whole with each batch.
    const MOST_TEXTS: usize = 256;
    if !column.may_have(Kind::Text) || !column.is_all_or_null(Kind::Text) {
        return;
    }
    let (mut texts, mut part) = (KeyTable::new(vec![Collation::Binary]), Vector::default());
    let (mut codes, mut numbers) = (Vec::new(), Vec::new());
    for start in (0..column.len()).step_by(BATCH_ROWS) {
        part.clear();
        part.append(column, start..column.len().min(start + BATCH_ROWS));
        texts.insert(&[&part], part.len(), &mut numbers);
        if texts.len() > MOST_TEXTS {
            return;
        }
        codes.extend_from_slice(&numbers);
    }
    *column = Vector::default();
    column.gather(&texts.keys().columns[0], &codes);
}
