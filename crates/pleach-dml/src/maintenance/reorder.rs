//! Puts the rows of a `WITHOUT ROWID` table in the order that its collations have now, and checks that
//! they are in it.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_access::collated::CollatedKeys;
use pleach_access::index::{Delta, TreeEntry};
use pleach_access::row::{encode_primary_key, rekey_entry};
use pleach_access::table::KeyShape;
use pleach_catalog::{Table, require_collations};
use pleach_plan::change::key_column;
use pleach_tree::Tree;
use pleach_value::{CollationFault, ValueRef};

use crate::context::WriteContext;
use crate::table::{ApplyMode, NewEntries, TreeChanges, announce_collations};

/// Gives every row a new key. It fails if two rows have come to be equal. The table's indexes must then be
/// built again.
pub fn reorder_table(context: &mut dyn WriteContext, table: &Arc<Table>) -> Result<()> {
    require_collations(table.key_parts().iter().map(|part| part.1.collation))?;
    let (budget, interrupt) =
        (context.runtime().budget.clone(), context.runtime().interrupt.clone());
    let (mut changes, keys) =
        (TreeChanges::new(KeyShape::new(table, None), &budget), CollatedKeys::of(table, None));
    let mut entries = NewEntries::new(keys.as_deref(), &budget);
    let (mut cursor, mut removal, mut entry) =
        (context.tree(table.tree)?.cursor(), Delta::default(), TreeEntry::default());
    let mut more = cursor.first()?;
    while more {
        interrupt.check()?;
        let (key, record) = cursor.entry()?;
        removal.old.clear();
        removal.old.add().key.extend_from_slice(key);
        changes.push(&removal)?;
        rekey_entry(table, (key, record), (&mut entry.key, &mut entry.value))?;
        entries.add(&entry, &mut changes)?;
        more = cursor.next()?;
    }
    drop(cursor);
    entries.finish(&mut changes, &interrupt)?;
    CollationFault::take()?;
    keys.iter().try_for_each(|keys| announce_collations(context, keys))?;
    changes.apply(context.transaction(table.tree.database)?, ApplyMode::Batch, &interrupt)
}

/// How many rows of `image` are not where a search of the table's tree `rows` would look for them.
pub(super) fn misplaced_rows(table: &Table, rows: &Tree, image: &Batch) -> Result<usize> {
    let (keys, mut key, mut count) = (CollatedKeys::of(table, None), Vec::new(), 0);
    for row in 0..image.len {
        encode_primary_key(table, |position| image.get(row, position.0), &mut key)?;
        let is_found = keys.as_ref().map_or(Ok(true), |keys| keys.locate(rows, &mut key))?;
        count +=
            usize::from(!is_found || ValueRef::Blob(&key) != image.get(row, key_column(table)));
    }
    Ok(count)
}
