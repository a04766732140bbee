//! A ranking: an entry for each joined row, in the order of its group and then of some value.
//!
//! Its changes are deferred, as those of an index are. It is read only when a group's chosen row may have changed.

use std::sync::Arc;

use pleach_access::batch::Batch;
use pleach_access::row::empty_image;
use pleach_access::table::AttachedCursor;
use pleach_access::{Error, Result};
use pleach_catalog::Table;
use pleach_plan::change::ReadPlan;
use pleach_plan::logical::Expr;
use pleach_plan::materialized::{Coverage, End, Grouping};
use pleach_runtime::host::Runtime;
use pleach_tree::{Cursor, TreeId};
use pleach_value::key::{self, AFTER_PREFIX, KeyOrder};
use pleach_value::row::RowWriter;
use pleach_value::{Collation, ValueRef, compare};

use super::{Sign, column_of};
use crate::context::WriteContext;
use crate::table::RowReader;

pub struct RankingTable {
    table: Arc<Table>,
    /// The column of a joined row for each of the table's. Those of the key come first.
    columns: Vec<usize>,
    /// The one that has the ranked value, with its order.
    ranked: Option<(usize, KeyOrder)>,
    coverage: Coverage,
    /// Those of the keys that may be spelt in several ways, with their collations.
    ambiguous: Vec<(usize, Collation)>,
    reader: RowReader,
    cursor: Cursor,
    chosen: Batch,
    key: Vec<u8>,
    record: Vec<u8>,
    writer: RowWriter,
}

impl RankingTable {
    /// The ranking at `place` in `grouping`, for joined rows with these `values`.
    pub fn new(
        grouping: &Grouping,
        place: usize,
        plan: ReadPlan,
        values: &[&Expr],
        runtime: &Runtime,
    ) -> Self {
        let ranking = &grouping.rankings[place];
        let ambiguous = grouping.ambiguous_keys.iter().map(|&it| &grouping.keys[it]);
        RankingTable {
            table: Arc::clone(&plan.table),
            columns: ranking.table.columns.iter().map(|it| column_of(values, &it.value)).collect(),
            ranked: ranking.by.as_ref().map(|by| (column_of(values, &by.value), by.order)),
            coverage: ranking.coverage,
            ambiguous: ambiguous
                .map(|key| (column_of(values, &key.value), key.collation))
                .collect(),
            chosen: empty_image(&plan.table),
            reader: RowReader::new(plan, runtime),
            cursor: Cursor::default(),
            key: Vec::new(),
            record: Vec::new(),
            writer: RowWriter::new(),
        }
    }

    pub(super) fn change(
        &mut self,
        context: &mut dyn WriteContext,
        joined: &Batch,
        sign: Sign,
    ) -> Result<()> {
        let (transaction, tree) =
            (context.transaction(self.table.tree.database)?, TreeId(self.table.tree.id));
        for row in 0..joined.len {
            match (self.encode(joined, row)?, sign) {
                (true, Sign::Added) => transaction.defer_put(tree, &self.key, &self.record)?,
                (true, Sign::Removed) => transaction.defer_delete(tree, &self.key)?,
                (false, _) => {}
            }
        }
        Ok(())
    }

    /// Counts the entries that these rows should have, and those of them that are missing or wrong.
    pub fn check(&mut self, context: &mut dyn WriteContext, joined: &Batch) -> Result<(u64, u64)> {
        let (mut cursor, mut entries, mut wrong) = (context.tree(self.table.tree)?.cursor(), 0, 0);
        for row in 0..joined.len {
            if self.encode(joined, row)? {
                entries += 1;
                wrong += u64::from(!cursor.find(&self.key)? || cursor.value()? != self.record);
            }
        }
        Ok((entries, wrong))
    }

    pub fn clear(&self, context: &mut dyn WriteContext) -> Result<()> {
        Ok(context.transaction(self.table.tree.database)?.clear_tree(TreeId(self.table.tree.id))?)
    }

    /// Whether the one row of `joined` may be at that `end` of its group, whose value there is `extreme`.
    pub fn may_be_chosen(&self, joined: &Batch, end: End, extreme: ValueRef<'_>) -> bool {
        self.covers(joined, 0)
            && self.ranked.filter(|_| !extreme.is_null()).is_none_or(|(column, order)| {
                let value = joined.get(0, column);
                let ordering = compare(value, extreme, order.collation);
                let is_greatest = order.descending || end == End::Last;
                !value.is_null() && if is_greatest { ordering.is_ge() } else { ordering.is_le() }
            })
    }

    /// The image of the row at that `end` of the `group` of this key, if the group has any.
    pub fn chosen_row(
        &mut self,
        context: &mut dyn WriteContext,
        group: &[u8],
        end: End,
    ) -> Result<Option<&Batch>> {
        let mut cursor = AttachedCursor::new(&mut self.cursor, context.tree(self.table.tree)?);
        let order = self.ranked.map(|(_, order)| order);
        group.clone_into(&mut self.key);
        if let Some(order) = order.filter(|it| !it.descending) {
            key::encode(ValueRef::Null, order, &mut self.key);
            self.key.push(AFTER_PREFIX);
        }
        let has_value =
            |rest: &[u8]| !order.is_some_and(|order| key::starts_with_null(rest, order));
        let mut is_found = end == End::First
            && cursor.seek(&self.key)?
            && cursor.key().strip_prefix(group).is_some_and(has_value);
        if !is_found {
            group.clone_into(&mut self.key);
            self.key.push(AFTER_PREFIX);
            is_found = cursor.seek_before(&self.key)? && cursor.key().starts_with(group);
        }
        if is_found {
            cursor.key().clone_into(&mut self.key);
        }
        drop(cursor);
        let is_found = is_found && self.reader.fetch_one(context, &self.key, &mut self.chosen)?;
        Ok(is_found.then_some(&self.chosen))
    }

    fn covers(&self, joined: &Batch, row: usize) -> bool {
        let has_other_spellings =
            |&(column, collation): &(usize, Collation)| match joined.get(row, column) {
                ValueRef::Integer(_) => true,
                ValueRef::Real(real) => real.fract() == 0.0,
                ValueRef::Text(_) => collation != Collation::Binary,
                ValueRef::Null | ValueRef::Blob(_) => false,
            };
        match self.coverage {
            Coverage::All => true,
            Coverage::NotNull => {
                self.ranked.is_some_and(|(it, _)| !joined.columns[it].is_null(row))
            }
            Coverage::Ambiguous => self.ambiguous.iter().any(has_other_spellings),
        }
    }

    /// Makes the entry of a joined row, and says whether it has one. A long value stays within the record,
    /// so that the entry can be deleted without being read.
    fn encode(&mut self, joined: &Batch, row: usize) -> Result<bool> {
        if !self.covers(joined, row) {
            return Ok(false);
        }
        self.key.clear();
        self.record.clear();
        self.writer.clear();
        let mut parts = self.table.key_parts().iter();
        for (&column, declared) in self.columns.iter().zip(&self.table.columns) {
            let (value, order) = (joined.get(row, column), parts.next().map(|part| part.1));
            order.map_or(Ok(()), |order| key::try_encode(value, order, &mut self.key))?;
            let is_in_key =
                order.is_some_and(|order| key::is_exact(value, order, declared.affinity));
            self.writer.push(if is_in_key { ValueRef::Null } else { value });
        }
        Error::check_key(self.key.len(), "materialized view", self.table.indexed_name())?;
        self.writer.finish(&mut self.record)?;
        Ok(true)
    }
}
