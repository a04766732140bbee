//! Builds an index from its table: the entries are sorted, and loaded in one pass.

use std::sync::Arc;

use pleach_plan::schema::{Index, Table};

use crate::Result;
use crate::batch::Batch;
use crate::change::table::{
    Application, ColumnSet, Entry, IndexEncoder, KeyShape, RowReader, TreeChanges,
};
use crate::host::Host;
use crate::session::Session;

/// Fills the tree of `index`, which is empty. It fails if the index is unique and the rows are not.
pub fn build_index(session: &mut Session, table: &Table, index: &Index) -> Result<()> {
    let table = Arc::new(table.clone());
    let shape = KeyShape::new(&table, Some(&Arc::new(index.clone())));
    let mut entries = TreeChanges::new(shape, &session.runtime().budget);
    each_entry(session, &table, index, |entry| entries.add(entry))?;
    let label = format!("building {}", index.name);
    entries.report_to(session.runtime().progress.begin(label, entries.len()));
    let interrupt = session.runtime().interrupt.clone();
    entries.apply(session.writer(index.tree.database)?, Application::Batch, &interrupt)?;
    entries.recheck(session)
}

/// Shows `visit` the entries that `index` should have, in the order of the table's rows.
pub(super) fn each_entry(
    session: &mut Session,
    table: &Arc<Table>,
    index: &Index,
    mut visit: impl FnMut(&Entry) -> Result<()>,
) -> Result<()> {
    let mut encoder = IndexEncoder::new(session, table, index)?;
    let mut wanted = ColumnSet::none(table);
    encoder.add_inputs(&mut wanted);
    let (mut computed, mut entry) = (Batch::default(), Entry::default());
    let rows = session.tree(table.tree)?.len();
    let mut meter = session.runtime().progress.begin(format!("reading {}", table.name), rows);
    RowReader::new(session, table, wanted)?.scan(session, |session, image| {
        meter.advance(image.len);
        encoder.compute(session, image, &mut computed)?;
        for row in 0..image.len {
            encoder.encode(image, &computed, row, &mut entry)?;
            if entry.exists() {
                visit(&entry)?;
            }
        }
        Ok(())
    })
}
