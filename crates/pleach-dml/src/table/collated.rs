//! What writing takes in a tree that is ordered by a collation of the application's.

use pleach_access::Result;
use pleach_access::batch::Vector;
use pleach_access::collated::{CollatedKeys, Numbering};
use pleach_access::index::{Delta, TreeEntry};
use pleach_runtime::host::Interrupt;
use pleach_runtime::spill::{Budget, Sorter};
use pleach_tree::Features;
use pleach_value::ValueRef;

use super::TreeChanges;
use crate::context::WriteContext;

/// Sets the file's feature flag, before such a tree gets entries.
pub fn announce_collations(context: &mut dyn WriteContext, keys: &CollatedKeys) -> Result<()> {
    context.transaction(keys.tree.database)?.require(Features::APPLICATION_COLLATIONS);
    Ok(())
}

/// Makes the plain keys of one row's index entries the stored ones. It fails if the old entry is not where
/// the collation has it now, since the entry would outlive its row.
pub fn place_entries(
    context: &mut dyn WriteContext,
    keys: &CollatedKeys,
    delta: &mut Delta,
) -> Result<()> {
    if let Some(old) = delta.old.only_mut() {
        keys.locate_entry(&context.tree(keys.tree)?, &mut old.key)?;
    }
    delta.new.only_mut().map_or(Ok(()), |new| place_key(context, keys, &mut new.key))
}

/// Makes the plain row keys of new images the stored ones. With labels there is only one.
pub fn place_row_keys(
    context: &mut dyn WriteContext,
    keys: &CollatedKeys,
    row_keys: &mut Vector,
) -> Result<()> {
    if !keys.has_labels() {
        return announce_collations(context, keys);
    }
    let mut key = row_keys.bytes(row_keys.words()[0]).to_vec();
    place_key(context, keys, &mut key)?;
    row_keys.clear();
    row_keys.push(ValueRef::Blob(&key));
    Ok(())
}

fn place_key(context: &mut dyn WriteContext, keys: &CollatedKeys, key: &mut Vec<u8>) -> Result<()> {
    announce_collations(context, keys)?;
    if keys.has_labels() { keys.place(&context.tree(keys.tree)?, key) } else { Ok(()) }
}

/// All the entries of a tree, with plain keys, on their way to its [`TreeChanges`]. If the tree has labels,
/// they wait to be sorted by the callback and numbered.
pub struct NewEntries(Option<(Sorter, Numbering)>);

impl NewEntries {
    pub fn new(keys: Option<&CollatedKeys>, budget: &Budget) -> NewEntries {
        let labelled = keys.filter(|keys| keys.has_labels());
        NewEntries(
            labelled.map(|keys| {
                (Sorter::new(budget).ordered_by(keys.comparator()), Numbering::new(keys))
            }),
        )
    }

    #[inline]
    pub fn add(&mut self, entry: &TreeEntry, changes: &mut TreeChanges) -> Result<()> {
        match &mut self.0 {
            Some((sorter, _)) => sorter.push(&entry.key, &entry.value),
            None => changes.add(entry),
        }
    }

    pub fn finish(self, changes: &mut TreeChanges, interrupt: &Interrupt) -> Result<()> {
        let Some((mut sorter, mut numbering)) = self.0 else { return Ok(()) };
        let mut entry = TreeEntry::default();
        sorter.sort()?;
        while let Some((key, value)) = sorter.next_record()? {
            interrupt.check()?;
            numbering.label(key, &mut entry.key)?;
            value.clone_into(&mut entry.value);
            changes.add(&entry)?;
        }
        Ok(())
    }
}
