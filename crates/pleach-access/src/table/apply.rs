//! Writes one row's changes to the trees of its table.

use pleach_transaction::Transaction;
use pleach_tree::TreeId;

use super::KeyShape;
use crate::Result;
use crate::index::{Delta, Written};

/// When the changes to an index that is not unique are made.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum IndexWrites {
    Immediate,
    /// The transaction holds them back, to apply many in one pass.
    Deferred,
}

/// Applies each of `deltas` to the tree at its place in `trees`, of which the first is the table's
/// own. It fails if the row would overwrite another. Unique indexes must have been checked.
#[inline]
pub fn apply_row(
    writer: &mut Transaction,
    trees: &[KeyShape],
    deltas: &[Delta],
    index_writes: IndexWrites,
) -> Result<()> {
    let (table, delta) = (&trees[0], &deltas[0]);
    let tree = TreeId(table.tree.id);
    for key in delta.removed() {
        writer.delete(tree, key)?;
    }
    for (entry, why) in delta.written() {
        if why == Written::NewValue {
            writer.put(tree, &entry.key, &entry.value)?;
        } else if !writer.insert(tree, &entry.key, &entry.value)? {
            return Err(table.duplicate());
        }
    }
    for (index, delta) in trees[1..].iter().zip(&deltas[1..]) {
        let tree = TreeId(index.tree.id);
        let defers = index_writes == IndexWrites::Deferred && !index.unique;
        let may_wait = index.allows_partitions();
        if defers
            && may_wait
            && !(delta.old.as_slice().is_empty() && delta.new.as_slice().is_empty())
        {
            writer.allow_partitions(tree)?;
        }
        let remove = |writer: &mut Transaction, key: &[u8]| match defers {
            true => writer.defer_delete(tree, key),
            false => writer.delete(tree, key).map(drop),
        };
        delta.removed().try_for_each(|key| remove(writer, key))?;
        for (entry, why) in delta.written() {
            if may_wait && why == Written::NewValue {
                remove(writer, &entry.key)?;
            }
            match defers {
                true => writer.defer_put(tree, &entry.key, &entry.value)?,
                false => writer.put(tree, &entry.key, &entry.value)?,
            }
        }
    }
    Ok(())
}
