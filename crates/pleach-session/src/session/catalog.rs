//! What a connection does with the rows of `sqlite_schema`, beyond reading and writing them.

use std::collections::HashSet;

use pleach_access::Result;
use pleach_access::table::schema_rows::read;
use pleach_catalog::{CATALOG_TREE, SchemaEntry};
use pleach_sql::ast::ObjectKind;
use pleach_transaction::{ReadTransaction, Transaction};
use pleach_tree::TreeId;
use pleach_value::key;

use super::Meta;

/// Records as read the definitions that the reads so far may have depended on: those of the indexes
/// and tables that were read, of the tables of those indexes, and of all views.
pub fn record_definitions(reading: &mut ReadTransaction) -> Result<()> {
    let entries = read(&reading.snapshot().tree(TreeId::CATALOG)?)?;
    let was_read =
        |entry: &&SchemaEntry| entry.tree.is_some_and(|tree| reading.has_read(TreeId(tree)));
    let tables: HashSet<_> =
        entries.iter().filter(was_read).map(|entry| entry.table.to_ascii_lowercase()).collect();
    let is_read: Vec<_> = entries.iter().map(|entry| was_read(&entry)).collect();
    let mut catalog = reading.tree(TreeId::CATALOG)?.cursor();
    for (place, entry) in entries.iter().enumerate() {
        if entry.kind == ObjectKind::View
            || is_read[place]
            || tables.contains(&entry.name.to_ascii_lowercase())
        {
            catalog.find(&key::rowid(entry.rowid))?;
        }
    }
    Ok(())
}

/// Drops the trees that no row names. No index may be under construction.
#[cold]
pub fn drop_stray_trees(writer: &mut Transaction) -> Result<()> {
    let entries = read(&writer.tree(TreeId::CATALOG)?)?;
    let named: HashSet<_> = entries.iter().filter_map(|it| it.tree).chain([CATALOG_TREE]).collect();
    let mut strays = writer.tree_ids().into_iter().filter(|id| !named.contains(&id.0));
    strays.try_for_each(|id| writer.drop_tree(id))?;
    writer.set_meta(Meta::HasStrayTrees as usize, 0);
    Ok(())
}
