//! Parquet mode. A result is a whole file, so it must be all that its destination holds.

use anyhow::Result;
use pleach::Statement;

use super::Sink;
use crate::terminal::Busy;

#[cfg(feature = "parquet")]
pub fn write(statement: &mut Statement<'_>, output: &mut Sink, busy: Busy) -> Result<()> {
    anyhow::ensure!(
        output.is_empty() && !output.is_terminal(),
        "a Parquet file holds one result and nothing else: name a new file with .once FILE"
    );
    let columns = statement.columns().map(|column| (column.name(), column.decl_type()));
    let (mut file, width) = (pleach_files::ParquetWriter::new(columns)?, statement.column_count());
    let mut rows = statement.raw_query();
    while let Some(row) = rows.next()? {
        file.push(&super::values_of(row, width)?)?;
    }
    let notes = file.finish(output)?;
    drop(busy);
    notes
        .iter()
        .map(|note| crate::terminal::escape_controls(note))
        .for_each(crate::diagnostic::note);
    Ok(())
}

#[cfg(not(feature = "parquet"))]
pub fn write(_: &mut Statement<'_>, _: &mut Sink, _: Busy) -> Result<()> {
    anyhow::bail!("this shell was built without its feature `parquet`")
}
