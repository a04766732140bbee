//! What `iterdump` needs to know of a virtual table. A conversion knows the same.

use pleach_convert::{Content, VirtualTable};
use pyo3::prelude::*;

/// Where a virtual table's rows are, the hidden columns that belong to them, and those of `tables` that hold its
/// index. `None` for an ordinary table.
#[pyfunction]
pub fn _virtual_table(
    name: &str,
    sql: &str,
    mut tables: Vec<String>,
) -> Option<(&'static str, Vec<String>, Vec<String>)> {
    let table = VirtualTable::of(name, sql)?;
    tables.retain(|other| table.has_shadow(other));
    Some(match table.content() {
        Content::Own { hidden } => ("own", hidden, tables),
        Content::External => ("external", Vec::new(), tables),
        Content::Discarded => ("discarded", Vec::new(), tables),
        Content::Elsewhere => ("elsewhere", Vec::new(), tables),
    })
}
