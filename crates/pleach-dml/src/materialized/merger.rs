//! Merges joined rows into a view's stored rows.
//!
//! They are sorted by the key of the stored row that they affect, so each of those is read and written once, in
//! the order of its tree. The same walk can compare the stored rows with what they should be, in place of writing.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_exec::query::Query;
use pleach_plan::change::{IndexWrite, ReadPlan};
use pleach_plan::materialized::MaterializedView;
use pleach_runtime::host::{Arguments, Runtime};
use pleach_runtime::spill::Sorter;
use pleach_value::key::{self, KeyOrder};
use pleach_value::row::RowWriter;
use pleach_value::{CollationFault, ValueRef};

use super::group::Group;
use super::stored_rows::StoredRows;
use super::{Sign, column_of};
use crate::context::WriteContext;

pub struct ViewMerger {
    sorter: Sorter,
    /// The columns of a joined row that make the stored row's key. In a self-join those that identify the
    /// joined row follow, since two queries may find it.
    sort_key: Vec<(usize, KeyOrder)>,
    /// How many of them make the stored row's key.
    key_parts: usize,
    has_repeats: bool,
    target: Target,
    /// The sort key of the last joined row.
    key: Vec<u8>,
    record: Vec<u8>,
    writer: RowWriter,
    joined: Batch,
}

/// The stored row that joined rows are being merged into.
struct Target {
    content: Content,
    rows: StoredRows,
    /// Empty if there is none.
    key: Vec<u8>,
    /// Present while the view is checked and not written.
    tally: Option<Tally>,
}

enum Content {
    /// The column of a joined row for each stored one.
    JoinedRow(Vec<usize>),
    Group(Box<Group>),
}

/// What a check has found.
#[derive(Default)]
pub struct Tally {
    /// How many rows the view should store, and how many of those it lacks or has wrong.
    pub rows: u64,
    pub wrong_rows: u64,
    /// The same for the entries of its rankings.
    pub entries: u64,
    pub wrong_entries: u64,
}

impl ViewMerger {
    pub fn new(
        view: &MaterializedView,
        mut tables: Vec<ReadPlan>,
        indexes: Vec<IndexWrite>,
        runtime: &Runtime,
    ) -> ViewMerger {
        let (layout, values) = (&view.layout, view.joined_values());
        let rows = StoredRows::new(tables.remove(0), indexes, runtime);
        let row_key = layout.row_key.iter().map(|(value, order)| (value, *order));
        let has_repeats = layout.has_self_join();
        let (content, sort_key): (_, Vec<_>) = match &layout.grouping {
            None => {
                let columns = layout.rows.columns.iter().map(|it| column_of(&values, &it.value));
                (Content::JoinedRow(columns.collect()), row_key.collect())
            }
            Some(grouping) => {
                let keys = grouping
                    .keys
                    .iter()
                    .zip(&layout.rows.key)
                    .map(|(key, part)| (&key.value, part.1));
                let group = Box::new(Group::new(view, grouping, tables, runtime));
                (Content::Group(group), keys.chain(row_key.filter(|_| has_repeats)).collect())
            }
        };
        ViewMerger {
            sorter: Sorter::new(&runtime.budget),
            sort_key: sort_key
                .into_iter()
                .map(|(it, order)| (column_of(&values, it), order))
                .collect(),
            key_parts: layout.rows.key.len(),
            has_repeats,
            target: Target { content, rows, key: Vec::new(), tally: None },
            key: Vec::new(),
            record: Vec::new(),
            writer: RowWriter::new(),
            joined: Batch::new(values.len()),
        }
    }

    #[inline]
    pub fn reset(&mut self) {
        self.sorter.clear();
        self.target.key.clear();
        self.target.rows.reset();
    }

    /// Has it compare from now on, and write nothing.
    pub fn begin_check(&mut self) {
        self.target.tally = Some(Tally::default());
    }

    pub fn end_check(self) -> Tally {
        self.target.tally.unwrap_or_default()
    }

    /// Takes the joined rows that `queries` give. All that are removed must come before any that is added.
    pub(super) fn take_all(
        &mut self,
        context: &mut dyn WriteContext,
        queries: &mut [Query],
        arguments: Arguments<'_>,
        sign: Sign,
    ) -> Result<()> {
        queries.iter_mut().try_for_each(|query| {
            query.start(context, arguments)?;
            let mut take_rows = || {
                while let Some(joined) = query.pull(context, usize::MAX)? {
                    self.take(context, joined, sign)?;
                }
                Ok(())
            };
            take_rows().inspect_err(|_| query.stop())
        })
    }

    fn take(&mut self, context: &mut dyn WriteContext, joined: &Batch, sign: Sign) -> Result<()> {
        let needs_values = sign == Sign::Added || matches!(self.target.content, Content::Group(_));
        for row in 0..joined.len {
            self.key.clear();
            for &(column, order) in &self.sort_key {
                key::try_encode(joined.get(row, column), order, &mut self.key)?;
            }
            self.key.push(sign as u8);
            self.record.clear();
            if needs_values {
                joined.encode_row(row, &mut self.writer, &mut self.record)?;
            }
            self.sorter.push(&self.key, &self.record)?;
        }
        let Content::Group(group) = &mut self.target.content else { return Ok(()) };
        group.rankings.iter_mut().try_for_each(|ranking| match &mut self.target.tally {
            None => ranking.change(context, joined, sign),
            Some(tally) => {
                let (entries, wrong) = ranking.check(context, joined)?;
                (tally.entries, tally.wrong_entries) =
                    (tally.entries + entries, tally.wrong_entries + wrong);
                Ok(())
            }
        })
    }

    /// Changes the stored rows by all that has been taken.
    pub fn merge(&mut self, context: &mut dyn WriteContext) -> Result<()> {
        if self.sorter.is_empty() {
            return Ok(());
        }
        CollationFault::take()?;
        self.target.rows.expect(self.sorter.len());
        self.sorter.sort()?;
        self.key.clear();
        while let Some((key @ [parts @ .., sign], record)) = self.sorter.next_record()? {
            context.runtime().interrupt.check()?;
            let mut stored_key = parts;
            if self.has_repeats {
                if key == self.key {
                    continue;
                }
                key.clone_into(&mut self.key);
                let mut orders = self.sort_key[..self.key_parts].iter();
                let rest = orders.try_fold(parts, |rest, &(_, order)| key::skip(rest, order))?;
                stored_key = &parts[..parts.len() - rest.len()];
            }
            if stored_key != self.target.key {
                self.target.close(context)?;
                self.target.open(context, stored_key)?;
            }
            self.joined.clear();
            if !record.is_empty() {
                self.joined.push_encoded(record)?;
            }
            let sign = if *sign == Sign::Added as u8 { Sign::Added } else { Sign::Removed };
            self.target.fold(&self.joined, sign)?;
        }
        self.sorter.clear();
        self.joined.release();
        self.target.close(context)?;
        self.target.rows.flush(context)
    }

    /// Gives the view the rows that it has when there are no joined rows.
    pub fn clear_view(&mut self, context: &mut dyn WriteContext) -> Result<()> {
        self.reset();
        self.target.rows.clear(context)?;
        if let Content::Group(group) = &self.target.content {
            group.rankings.iter().try_for_each(|ranking| ranking.clear(context))?;
        }
        self.merge_nothing(context)
    }

    /// Makes or checks the one row of a view without `GROUP BY` that has no joined rows.
    pub fn merge_nothing(&mut self, context: &mut dyn WriteContext) -> Result<()> {
        if matches!(&self.target.content, Content::Group(group) if group.is_whole) {
            self.key.clear();
            key::encode_integer(0, KeyOrder::ASCENDING, &mut self.key);
            self.target.open(context, &self.key)?;
            self.target.close(context)?;
        }
        Ok(())
    }

    pub fn has_taken_rows(&self) -> bool {
        !self.sorter.is_empty()
    }
}

impl Target {
    fn open(&mut self, context: &mut dyn WriteContext, key: &[u8]) -> Result<()> {
        self.rows.fetch(context, key)?;
        key.clone_into(&mut self.key);
        match &mut self.content {
            Content::Group(group) => {
                group.open(Some(&self.rows.old).filter(|it| it.len > 0 && self.tally.is_none()))
            }
            Content::JoinedRow(_) => Ok(()),
        }
    }

    #[inline]
    fn fold(&mut self, joined: &Batch, sign: Sign) -> Result<()> {
        match &mut self.content {
            Content::Group(group) => group.fold(joined, sign)?,
            Content::JoinedRow(columns) if sign == Sign::Added => {
                self.rows.new.clear();
                self.rows.new.push_row_from(columns.iter().map(|&it| (&joined.columns[it], 0)));
            }
            Content::JoinedRow(_) => {}
        }
        Ok(())
    }

    fn close(&mut self, context: &mut dyn WriteContext) -> Result<()> {
        if self.key.is_empty() {
            return Ok(());
        }
        let new = &mut self.rows.new;
        if let Content::Group(group) = &mut self.content {
            group.close(context, &self.key, new)?;
        }
        if let (Some(keys), 1) = (new.columns.last_mut(), new.len) {
            keys.try_push(ValueRef::Blob(&self.key))?;
        }
        self.key.clear();
        let Some(tally) = &mut self.tally else { return self.rows.write(context) };
        tally.rows += 1;
        tally.wrong_rows += u64::from(!self.rows.is_unchanged());
        Ok(())
    }
}
