//! What a table's definition says of how it will be read, before it has been.

use pleach_catalog::Table;
use pleach_transaction::{Outlook, Transaction};
use pleach_tree::TreeId;

use crate::Result;

/// How the rows of a table are being written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Arrival {
    InBulk,
    /// One at a time, as an application writes those that it will look up.
    RowByRow,
}

/// Gives `None` for a table that always keeps its rows: a column leaf has only integer keys.
pub fn outlook(table: &Table, arrival: Arrival) -> Option<Outlook> {
    // A temporary table is seldom read often enough to repay its columns.
    let is_searched = table.indexes.iter().any(|it| !it.unique) || table.tree.database.is_temp();
    (table.has_rowid() && !table.is_catalog()).then_some(match () {
        () if is_searched => Outlook::Searched,
        () if table.rowid_alias().is_some() => Outlook::Numbered,
        () if !table.indexes.is_empty() || arrival == Arrival::RowByRow => Outlook::Keyed,
        () => Outlook::Unkeyed,
    })
}

/// Tells `writer` that `table` is about to be changed, so that many new rows may become columns.
pub fn expect_bulk_writes(writer: &mut Transaction, table: &Table) -> Result<()> {
    let outlook = outlook(table, Arrival::InBulk);
    Ok(outlook.map_or(Ok(()), |it| writer.expect_writes(TreeId(table.tree.id), it))?)
}
