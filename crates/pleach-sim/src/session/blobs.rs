//! Edits a note through a blob handle: its zeros grow or shrink, and its number changes.

use std::ops::Range;

use pleach::MAIN_DB;

use super::SimSession;
use crate::model::ModelRow;
use crate::{Checked, SimEvent};

/// A note ends in a number of up to so many digits.
const DIGITS: usize = 10;

impl SimSession<'_, '_> {
    /// One edit commits when its handle is closed. Several are made in a transaction.
    pub(super) fn edit_note(&mut self) -> Checked {
        let mut model = self.world.history.current().clone();
        // An index may include the notes, which then cannot be opened for writing.
        let table =
            model.any_table(&mut self.world.random).filter(|&it| !model.table(it).is_indexed);
        let Some(table) = table else { return Ok(()) };
        let rows = model.table_mut(table).rows.iter_mut();
        let Some((&id, row)) = rows.max_by_key(|(_, row)| row.width) else { return Ok(()) };
        let edits: Vec<_> =
            (0..[1, 6][self.world.random.usize(..2)]).map(|_| self.random_edit(row)).collect();
        let is_transaction = edits.len() > 1;
        if is_transaction && !self.execute("BEGIN")? {
            return Ok(());
        }
        let lengths: Vec<_> = edits.iter().map(|(range, bytes)| (range, bytes.len())).collect();
        let edit = || {
            let mut blob =
                self.connection.blob_open(MAIN_DB, &*format!("t{table}"), "note", id, false)?;
            edits.iter().try_for_each(|(range, bytes)| blob.splice(range.clone(), bytes))?;
            blob.close()
        };
        let has_succeeded = self
            .world
            .write(&format!("-- edit note {id} of t{table}: {lengths:?}"), edit)?
            .is_some();
        if !is_transaction {
            self.record(model.clone(), has_succeeded.then_some(self.durability));
        }
        if !has_succeeded {
            return self.after_failed_commit();
        }
        self.world.count(SimEvent::BlobEdit);
        if is_transaction { self.commit("COMMIT", model) } else { Ok(()) }
    }

    /// A range and the bytes to put there. `row` becomes what that makes of it.
    fn random_edit(&mut self, row: &mut ModelRow) -> (Range<usize>, Vec<u8>) {
        let (random, zeros) = (&mut self.world.random, row.width as usize - DIGITS);
        let start = random.usize(..=zeros);
        let mut range = start..random.usize(start..=zeros);
        let most = if random.bool() { 100 } else { 50_000 };
        let mut bytes = vec![b'0'; random.usize(..most)];
        if random.bool() {
            row.number = random.i64(0..1_000_000);
            range.end = row.width as usize;
            bytes.extend(format!("{:0DIGITS$}", row.number).bytes());
        }
        row.width += bytes.len() as i64 - range.len() as i64;
        (range, bytes)
    }
}
