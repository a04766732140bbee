//! The trees of a table that a change touches, and one row's entries in each.

use std::sync::Arc;

use pleach_access::batch::Batch;
use pleach_access::collated::CollatedKeys;
use pleach_access::index::Delta;
use pleach_access::row::{RecordEncoder, SeparateFields, row_key, set_key};
use pleach_access::table::{Arrival, AttachedCursor, IndexWrites, KeyShape, apply_row, outlook};
use pleach_access::{Error, Result};
use pleach_catalog::Table;
use pleach_plan::Technique;
use pleach_plan::change::{ImageColumns, IndexWrite, TABLE_TREE, key_column};
use pleach_runtime::host::{Host, Runtime};
use pleach_transaction::{Outlook, Transaction};
use pleach_tree::{Cursor, TreeId};

use super::collated::{place_entries, place_row_keys};
use super::{IndexEncoder, Rechecker};
use crate::context::WriteContext;

pub struct Trees {
    /// The table's own tree, then each index that the change may alter.
    pub shapes: Vec<KeyShape>,
    /// The current row's entries, for each of the shapes.
    pub deltas: Vec<Delta>,
    record: RecordEncoder,
    /// The columns whose values the change may alter.
    changed: ImageColumns,
    indexes: Vec<IndexSides>,
    /// The table's own tree and the indexes, with their numbers, if they are in an application's order.
    collated_table: Option<Box<CollatedKeys>>,
    collated_indexes: Vec<(usize, Box<CollatedKeys>)>,
    index_writes: IndexWrites,
    /// For rows that are written one at a time, if the table can have columns.
    outlook: Option<Outlook>,
    key_column: usize,
    cursor: Cursor,
    entry_key: Vec<u8>,
}

struct IndexSides {
    encoder: IndexEncoder,
    computed_old: Batch,
    computed_new: Batch,
    rechecker: Option<Box<Rechecker>>,
}

impl Trees {
    pub fn new(
        table: &Arc<Table>,
        plans: Vec<IndexWrite>,
        changed: ImageColumns,
        runtime: &Runtime,
    ) -> Trees {
        let (mut shapes, mut indexes) = (vec![KeyShape::new(table, None)], Vec::new());
        for IndexWrite { entries, recheck } in plans {
            shapes.push(KeyShape::new(table, Some(&entries.index)));
            indexes.push(IndexSides {
                encoder: IndexEncoder::new(table, entries, runtime),
                computed_old: Batch::default(),
                computed_new: Batch::default(),
                rechecker: recheck.map(|plan| Rechecker::new(*plan, runtime)),
            });
        }
        let defers = runtime.techniques.has(Technique::DeferredIndexChanges);
        let collated =
            shapes.iter().enumerate().skip(TABLE_TREE + 1).filter_map(|(tree, shape)| {
                Some((tree, CollatedKeys::of(table, shape.index.as_deref())?))
            });
        Trees {
            outlook: outlook(table, Arrival::RowByRow),
            collated_table: CollatedKeys::of(table, None),
            collated_indexes: collated.collect(),
            index_writes: if defers { IndexWrites::Deferred } else { IndexWrites::Immediate },
            deltas: shapes.iter().map(|_| Delta::default()).collect(),
            shapes,
            record: RecordEncoder::new(table),
            changed,
            indexes,
            key_column: key_column(table),
            cursor: Cursor::default(),
            entry_key: Vec::new(),
        }
    }

    /// Whether the current row's keys may go stale when other rows are written.
    pub fn are_collated(&self) -> bool {
        self.collated_table.is_some() || !self.collated_indexes.is_empty()
    }

    /// Fills the rowid's alias or the row key of new images. An update that leaves a primary key alone
    /// keeps the old row key, whatever its collations give now.
    #[inline]
    pub fn set_key(
        &self,
        context: &mut dyn WriteContext,
        new: &mut Batch,
        scratch: &mut Vec<u8>,
    ) -> Result<()> {
        let table = &self.shapes[TABLE_TREE].table;
        if !table.has_rowid() && !self.changed.has(self.key_column) {
            return Ok(());
        }
        set_key(table, new, scratch)?;
        match &self.collated_table {
            Some(keys) => place_row_keys(context, keys, &mut new.columns[self.key_column]),
            None => Ok(()),
        }
    }

    /// Evaluates the indexes' expressions. One of the batches is empty, unless rows are updated.
    /// Gives the number of rows, or if the values would outgrow a batch, the number that fit.
    #[inline]
    pub fn prepare(&mut self, host: &mut dyn Host, old: &Batch, new: &Batch) -> Result<usize> {
        for index in &mut self.indexes {
            for (image, computed) in
                [(old, &mut index.computed_old), (new, &mut index.computed_new)]
            {
                let fitting = index.encoder.compute(host, image, computed)?;
                if fitting < image.len {
                    return Ok(fitting);
                }
            }
        }
        Ok(old.len.max(new.len))
    }

    /// Makes one row of the prepared batches the current one.
    #[inline]
    pub fn encode(
        &mut self,
        context: &mut dyn WriteContext,
        old: &Batch,
        new: &Batch,
        row: usize,
    ) -> Result<()> {
        let (table, deltas) = self.deltas.split_at_mut(TABLE_TREE + 1);
        let table = &mut table[TABLE_TREE];
        if old.len > 0 {
            table.old.clear();
            row_key(old.get(row, self.key_column), &mut table.old.add().key);
            for (index, delta) in self.indexes.iter_mut().zip(deltas.iter_mut()) {
                index.encoder.entries.encode(old, &index.computed_old, row, &mut delta.old)?;
            }
        }
        if new.len > 0 {
            table.new.clear();
            let entry = table.new.add();
            row_key(new.get(row, self.key_column), &mut entry.key);
            Error::check_key(entry.key.len(), "table", &self.shapes[TABLE_TREE].table.name)?;
            for (index, delta) in self.indexes.iter_mut().zip(deltas) {
                index.encoder.entries.encode(new, &index.computed_new, row, &mut delta.new)?;
            }
            self.record.encode(new, row, &mut entry.value)?;
        }
        for (tree, keys) in &self.collated_indexes {
            place_entries(context, keys, &mut self.deltas[*tree])?;
        }
        Ok(())
    }

    /// Looks in a unique tree for another row with the current row's new key, and makes `found_key`
    /// that row's key in the table.
    #[inline]
    pub fn find_conflict(
        &mut self,
        host: &mut dyn Host,
        tree: usize,
        found_key: &mut Vec<u8>,
    ) -> Result<bool> {
        let (shape, Delta { old, new }) = (&self.shapes[tree], &self.deltas[tree]);
        let Some(new) = new.only() else { return Ok(false) };
        let index = tree.checked_sub(TABLE_TREE + 1).map(|place| &mut self.indexes[place]);
        if let Some(rechecker) = index.and_then(|index| index.rechecker.as_mut()) {
            let own = self.deltas[TABLE_TREE].old.only_key();
            let found = match shape.unique_prefix(&new.key)? {
                Some(_) => rechecker.find(host, &new.hashed, own)?,
                None => None,
            };
            return Ok(found.inspect(|found| (*found).clone_into(found_key)).is_some());
        }
        let prefix =
            shape.unique_prefix(&new.key)?.filter(|prefix| !old.only_key().starts_with(prefix));
        let Some(prefix) = prefix else { return Ok(false) };
        let found = host.tree(shape.tree)?.first_with_prefix(prefix, &mut self.entry_key)?;
        if found {
            shape.table_key(&self.entry_key, found_key)?;
        }
        Ok(found)
    }

    /// Whether the current row's new record has long values, which have yet to be stored.
    #[inline]
    pub fn has_unstored_values(&self) -> bool {
        self.deltas[TABLE_TREE].new.only().is_some_and(|entry| entry.value.is_empty())
    }

    /// Notes the references of the current row's old record, and returns whether it has any.
    pub fn note_references(
        &self,
        old_rows: &mut Cursor,
        separate: &mut SeparateFields,
    ) -> Result<bool> {
        Ok(old_rows.find(self.deltas[TABLE_TREE].old.only_key())? && separate.note_old(old_rows)?)
    }

    /// Completes the current row's new record, if it has one, and releases the separate values that
    /// only the old one refers to.
    pub fn separate_values(
        &mut self,
        transaction: &mut Transaction,
        new: (&Batch, usize),
        separate: &mut SeparateFields,
    ) -> Result<()> {
        if let Some(entry) = self.deltas[TABLE_TREE].new.only_mut() {
            entry.value.clear();
            self.record.encode_separating(
                new,
                &self.changed,
                (separate, transaction),
                &mut entry.value,
            )?;
        }
        separate.release_old();
        Ok(())
    }

    /// Writes the changes of the current row, whose new image is the only one of `new`. It fails if
    /// that would overwrite another row of the table.
    #[inline]
    pub fn write(&mut self, transaction: &mut Transaction, new: &Batch) -> Result<()> {
        let tree = TreeId(self.shapes[TABLE_TREE].tree.id);
        self.outlook.map_or(Ok(()), |outlook| transaction.expect_writes(tree, outlook))?;
        let has_old = self.deltas[TABLE_TREE].old.only().is_some();
        if self.has_unstored_values() || has_old && transaction.has_long_values(tree)? {
            self.write_with_long_values(transaction, new)?;
        } else {
            apply_row(transaction, &self.shapes, &self.deltas, self.index_writes)?;
        }
        for (tree, keys) in &self.collated_indexes {
            let entry = self.deltas[*tree].new.only();
            entry.map_or(Ok(()), |entry| keys.respace(transaction, &entry.key))?;
        }
        Ok(())
    }

    #[inline(never)]
    fn write_with_long_values(&mut self, transaction: &mut Transaction, new: &Batch) -> Result<()> {
        let (KeyShape { table, tree, .. }, delta) =
            (&self.shapes[TABLE_TREE], &self.deltas[TABLE_TREE]);
        let (tree, mut separate) = (TreeId(tree.id), SeparateFields::new(table));
        let has_references = delta.old.only().is_some() && {
            let mut old_rows = AttachedCursor::new(&mut self.cursor, transaction.tree(tree)?);
            old_rows.find(delta.old.only_key())? && separate.note_old(&old_rows)?
        };
        if has_references || self.has_unstored_values() {
            self.separate_values(transaction, (new, 0), &mut separate)?;
        }
        apply_row(transaction, &self.shapes, &self.deltas, self.index_writes)?;
        separate.remove_released(transaction)
    }
}
