//! Stores the long texts and blobs of a table's rows as separate values, and removes them again.
//!
//! Each separate value belongs to exactly one field of one record. Whoever replaces or deletes a record
//! first notes its references. Those that the new record does not keep are *released*, and their
//! values are removed once no record in the tree refers to them.

use pleach_catalog::Table;
use pleach_transaction::Transaction;
use pleach_tree::{Cursor, Pieced, Stored, Tree, TreeId};
use pleach_value::ValueRef;
use pleach_value::row::{Field, LongClass, Row, RowWriter, has_references};

use super::long_fields::{FieldNeeds, separate_value};
use super::rope::Rope;
use crate::Result;

pub struct SeparateFields {
    tree: TreeId,
    /// The references of the record that is being replaced, which the new one has not kept so far.
    old: Vec<HeldReference>,
    released: Vec<Rope>,
}

struct HeldReference {
    field: usize,
    class: LongClass,
    value: Rope,
}

impl SeparateFields {
    pub fn new(table: &Table) -> SeparateFields {
        SeparateFields { tree: TreeId(table.tree.id), old: Vec::new(), released: Vec::new() }
    }

    /// Notes the references of the record at `cursor`, and returns whether it has any.
    pub fn note_old(&mut self, cursor: &Cursor) -> Result<bool> {
        self.old.clear();
        add_references(cursor, &mut self.old)?;
        Ok(!self.old.is_empty())
    }

    /// Adds the old record's reference in `field` to `record`, if it had one there.
    pub(crate) fn keep(&mut self, field: usize, record: &mut RowWriter) -> bool {
        let place = self.old.iter().position(|it| it.field == field);
        let kept = place.map(|place| self.old.swap_remove(place));
        kept.map(|it| it.value.push_reference(it.class, record)).is_some()
    }

    /// Adds `value` to `record`. If it is long, it is stored apart and the record gets a reference.
    #[inline]
    pub(crate) fn push(
        &self,
        transaction: &mut Transaction,
        value: ValueRef<'_>,
        record: &mut RowWriter,
    ) -> Result<()> {
        match LongClass::of(value).filter(|_| value.is_long()) {
            Some((class, bytes)) => Rope::from(transaction.store_separate(self.tree, bytes)?)
                .push_reference(class, record),
            None => record.push(value),
        }
        Ok(())
    }

    /// Releases the references of the old record that have not been kept.
    pub fn release_old(&mut self) {
        self.released.extend(self.old.drain(..).map(|it| it.value));
    }

    pub(crate) fn release(&mut self, value: Rope) {
        self.released.push(value);
    }

    #[inline]
    pub fn has_released(&self) -> bool {
        !self.released.is_empty()
    }

    /// Removes the released values. Their records must have been replaced or deleted.
    #[inline]
    pub fn remove_released(&mut self, transaction: &mut Transaction) -> Result<()> {
        if self.has_released() {
            let (rows, mut values) = (transaction.tree(self.tree)?, Vec::new());
            self.released.drain(..).try_for_each(|it| it.list(&rows, &mut values))?;
            drop(rows);
            transaction.remove_separate(self.tree, &mut values)?;
        }
        Ok(())
    }
}

/// Adds the references to separate values that the record at `cursor` has.
fn add_references(cursor: &Cursor, references: &mut Vec<HeldReference>) -> Result<()> {
    let mut abridged = Vec::new();
    let record = match (cursor.leaf().value(cursor.slot()), cursor.tree()) {
        (Stored::Inline(record), _) => record,
        (Stored::Long(long), Some(tree)) => {
            tree.read_range(&long, 0..1, &mut abridged)?;
            if has_references(&std::mem::take(&mut abridged)) {
                FieldNeeds::OUTLINE.abridge(tree, &long, &mut abridged)?;
            }
            &abridged
        }
        (Stored::Long(_), None) | (Stored::InColumns, _) => &[],
    };
    if has_references(record) {
        for (field, stored) in Row::parse(record)?.fields_or_references().enumerate() {
            if let Field::Reference(it) = stored?
                && let Some(value) = separate_value(it)?
            {
                references.push(HeldReference { field, class: it.class, value });
            }
        }
    }
    Ok(())
}

/// How many pieces of separate values the records of a table refer to.
pub fn referred_pieces(rows: &Tree) -> Result<u64> {
    let (mut cursor, mut references, mut pieces) = (rows.unobserved_cursor(), Vec::new(), 0);
    let mut values = Vec::new();
    cursor.expect_scan(None)?;
    let mut more = cursor.first()?;
    while more {
        add_references(&cursor, &mut references)?;
        references.drain(..).try_for_each(|it| it.value.list(rows, &mut values))?;
        pieces += values.drain(..).map(|it| it.piece_count()).sum::<u64>();
        more = cursor.next()?;
    }
    Ok(pieces)
}
