//! Single lookups, which borrow the nodes that a cursor would hold.

use pleach_storage::Result;

use crate::btree::Cursor;
use crate::node::{Branch, Leaf, Stored, descend};
use crate::rtree::find_entry;
use crate::tree::{ColumnReader, Tree};

impl Tree {
    /// Replaces the contents of `value` with the value of `key`, if it has one.
    pub fn get(&self, key: &[u8], value: &mut Vec<u8>) -> Result<bool> {
        self.record_key(key);
        let mut read = |leaf: &Leaf, slot| match leaf.value(slot) {
            Stored::Inline(bytes) => {
                bytes.clone_into(value);
                Ok(())
            }
            Stored::Long(long) => self.read_long(&long, value),
            Stored::InColumns => {
                ColumnReader::default().value(self, leaf, slot).map(|it| it.clone_into(value))
            }
        };
        let (main, loader) = (&self.0.main, &*self.0.loader);
        let found = if let Some(grid) = &self.0.grid {
            let (root, path) = (main.node(loader)?, &mut Vec::new());
            find_entry((loader, grid.space), &root, key, path, &mut read)?
        } else if self.pending().is_some() {
            self.entry_of(key)?.map(|(leaf, slot)| read(&leaf, slot))
        } else {
            if let Some(weight) = loader.tuning.sample() {
                self.cursor().report_lookup(key, weight)?;
            }
            main.get(loader, key, read)?
        };
        Ok(found.transpose()?.is_some())
    }

    /// Whether a key of an ordered tree begins with `prefix`. If so, `key` becomes the first such.
    pub fn first_with_prefix(&self, prefix: &[u8], key: &mut Vec<u8>) -> Result<bool> {
        let (main, loader) = (&self.0.main, &*self.0.loader);
        if self.pending().is_some() {
            return first_with_prefix(self.cursor(), prefix, key);
        }
        if let Some(weight) = loader.tuning.sample() {
            self.cursor().report_lookup(prefix, weight)?;
        }
        key.clear();
        let mut may_be_in_next_leaf = false;
        let mut choose = |branch: &Branch| {
            let slot = branch.slot_for(prefix);
            if let Some(fence) = branch.high_fence(slot) {
                may_be_in_next_leaf = fence.starts_with(prefix);
            }
            slot
        };
        let is_in_leaf = descend(loader, &*main.node(loader)?, &mut choose, |leaf| {
            let slot = leaf.lower_bound(prefix);
            (slot < leaf.len()).then(|| leaf.append_key(slot, key)).is_some()
        })?;
        // Only a cursor steps to another leaf, or records the range that it has read.
        if self.1.is_some() || !is_in_leaf && may_be_in_next_leaf {
            return first_with_prefix(self.unobserved_cursor(), prefix, key);
        }
        Ok(is_in_leaf && key.starts_with(prefix))
    }

    /// Puts the greatest key of an ordered tree in `key`, if there is one. It is not recorded.
    #[inline]
    pub fn last_key(&self, key: &mut Vec<u8>) -> Result<bool> {
        if self.pending().is_none() {
            return self.0.main.last_key(&self.0.loader, key);
        }
        let mut cursor = self.clone().unrecorded().cursor();
        cursor.last().inspect(|_| cursor.key().clone_into(key))
    }
}

fn first_with_prefix(mut cursor: Cursor, prefix: &[u8], key: &mut Vec<u8>) -> Result<bool> {
    cursor.seek_prefix(prefix).inspect(|_| cursor.key().clone_into(key))
}
