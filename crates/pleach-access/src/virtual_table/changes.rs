//! The rows that were inserted, changed and deleted between two states of a table.
//!
//! [`Differences`] gives the keys, and passes over the subtrees that the states share. Each row is then
//! read under the definition that the table had in its state.

use std::sync::Arc;

use pleach_catalog::{Column, Position, Table};
use pleach_plan::change::{ImageColumns, ReadPlan, UnreadColumns, key_column};
use pleach_sql::ast::CHANGES_FUNCTION;
use pleach_tree::{Differences, Tree};
use pleach_value::ValueRef;

use super::{
    ConnectedTable, Declaration, IndexChoice, IndexRequest, InterruptCheck, ModuleHost,
    ScanArgument, SnapshotReader, VirtualColumn, VirtualCursor, VirtualTable,
};
use crate::batch::{BATCH_BYTES, Batch};
use crate::row::empty_image;
use crate::table::TableReader;
use crate::{Error, Result};

/// The start of the names of each state's columns.
const PREFIXES: [&str; 2] = ["old_", "new_"];

/// Nothing tells how many rows differ but comparing them.
const ASSUMED_ROWS: f64 = 1000.0;

#[derive(Clone)]
struct ChangesTable {
    /// The older and the newer. At least one is there.
    states: [Option<Arc<Table>>; 2],
    /// The state and the column that each column after the first comes from.
    sources: Vec<(usize, Position)>,
}

struct ChangesCursor {
    table: ChangesTable,
    columns: Vec<VirtualColumn>,
    readers: [Option<RowReader>; 2],
    /// While the statement runs. A state that lacks the table has an empty tree.
    trees: Option<([Tree; 2], InterruptCheck)>,
    /// The least key that has not been compared, unless all have.
    next_key: Option<Vec<u8>>,
    rows: i64,
}

struct RowReader {
    reader: TableReader,
    /// The row that was asked for last, if it is there.
    image: Batch,
}

/// The table of the changes from the first of `states` to the second. It leaves out virtual columns.
pub fn table(states: [Option<&Arc<Table>>; 2]) -> Arc<ConnectedTable> {
    let mut columns: Vec<((usize, Position), &Column)> = Vec::new();
    for state in 0..2 {
        // A state that lacks the table has the columns of the other.
        let Some(table) = states[state].or(states[1 - state]) else { continue };
        let stored = table.positions().filter(|it| table[*it].field.is_some());
        columns.extend(stored.map(|position| ((state, position), &table[position])));
    }
    let names: Vec<_> =
        columns.iter().map(|((state, _), it)| format!("{}{}", PREFIXES[*state], it.name)).collect();
    let names: Vec<_> = ["change"].into_iter().chain(names.iter().map(String::as_str)).collect();
    let sources = columns.iter().map(|(source, _)| *source).collect();
    let table = ChangesTable { states: states.map(Option::<&_>::cloned), sources };
    let mut declaration = Declaration::of_function(CHANGES_FUNCTION, (&names, &[]), 0, table);
    for (own, (_, source)) in declaration.columns.table.columns[1..].iter_mut().zip(columns) {
        (own.affinity, own.collation) = (source.affinity, source.collation);
    }
    declaration.connected(CHANGES_FUNCTION)
}

impl ChangesTable {
    /// Whether both states have the same columns, so that rows can be compared by their values.
    fn is_unaltered(&self) -> bool {
        let [Some(old), Some(new)] = &self.states else { return false };
        let shape = |table: &Table| Vec::from_iter(table.columns.iter().map(|it| it.field));
        shape(old) == shape(new)
    }
}

impl VirtualTable for ChangesTable {
    fn best_index(
        &self,
        _: &mut dyn ModuleHost,
        request: &IndexRequest,
    ) -> Result<Option<IndexChoice>> {
        Ok(Some(IndexChoice::of_arguments(request, ASSUMED_ROWS)))
    }

    fn cursor(&self, _: &IndexChoice, columns: &[VirtualColumn]) -> Result<Box<dyn VirtualCursor>> {
        let readers = self.states.each_ref().map(|table| table.as_ref().map(RowReader::new));
        let (table, columns) = (self.clone(), columns.to_vec());
        Ok(Box::new(ChangesCursor {
            table,
            columns,
            readers,
            trees: None,
            next_key: None,
            rows: 0,
        }))
    }
}

impl RowReader {
    fn new(table: &Arc<Table>) -> RowReader {
        let plan = ReadPlan {
            table: Arc::clone(table),
            columns: ImageColumns::all(table),
            virtual_columns: Vec::new(),
            unread: UnreadColumns::Empty,
        };
        RowReader { reader: TableReader::new(&plan), image: empty_image(table) }
    }

    fn read(&mut self, tree: &Tree, key: &[u8]) -> Result<()> {
        self.reader.fetch(tree.clone(), &mut self.image, |fetch| fetch.add(key).map(drop))
    }
}

impl SnapshotReader for ChangesCursor {
    fn resume(&mut self, host: &mut dyn ModuleHost) -> Result<()> {
        let [old, new] =
            self.table.states.each_ref().map(|it| it.as_ref().map(|it| host.tree(it.tree)));
        let trees = match (old.transpose()?, new.transpose()?) {
            (Some(old), Some(new)) => [old, new],
            (Some(old), None) => [old.clone(), old.of_root(None)],
            (None, Some(new)) => [new.of_root(None), new],
            (None, None) => return Ok(()),
        };
        // The answer depends on every row, and not only on those that differ.
        trees.iter().for_each(|tree| tree.record(&[], None));
        self.trees = Some((trees.map(Tree::unrecorded), host.interrupt()));
        Ok(())
    }

    fn suspend(&mut self) {
        self.trees = None;
        self.readers.iter_mut().flatten().for_each(|it| it.image.release());
    }
}

impl VirtualCursor for ChangesCursor {
    fn filter(&mut self, _: &[ScanArgument]) -> Result<()> {
        (self.next_key, self.rows) = (Some(Vec::new()), 0);
        Ok(())
    }

    fn next(&mut self, most: usize, out: &mut Batch) -> Result<()> {
        let running = self.trees.clone();
        let (trees, interrupt) =
            running.ok_or_else(|| Error::invalid("the statement is not running"))?;
        let Some(low) = self.next_key.take() else { return Ok(()) };
        let mut differences = Differences::within(&trees[0], &trees[1], &low, None);
        let is_unaltered = self.table.is_unaltered();
        while let Some(difference) = differences.next_difference()? {
            if out.len >= most || out.size() >= BATCH_BYTES {
                self.next_key = Some(difference.key.to_vec());
                break;
            }
            interrupt()?;
            for (reader, tree) in self.readers.iter_mut().zip(&trees) {
                reader.iter_mut().try_for_each(|reader| reader.read(tree, difference.key))?;
            }
            self.rows += 1;
            self.push_change(is_unaltered, out);
        }
        Ok(())
    }
}

impl ChangesCursor {
    /// Appends the change between the rows that have just been read, unless only their bytes differ.
    fn push_change(&self, is_unaltered: bool, out: &mut Batch) {
        let images = self
            .readers
            .each_ref()
            .map(|it| it.as_ref().map(|it| &it.image).filter(|it| it.len > 0));
        let value = |state: usize, column: usize| {
            images[state].map_or(ValueRef::Null, |it| it.get(0, column))
        };
        let is_same = || self.table.sources.iter().all(|(_, it)| value(0, it.0) == value(1, it.0));
        let (change, state): (&[u8], _) = match images {
            [None, _] => (b"insert", 1),
            [_, None] => (b"delete", 0),
            _ if is_unaltered && is_same() => return,
            _ => (b"update", 1),
        };
        let table = self.table.states[state].as_ref().filter(|table| table.has_rowid());
        out.push_row(self.columns.iter().map(|column| match *column {
            None => table.map_or(ValueRef::Integer(self.rows), |it| value(state, key_column(it))),
            Some(Position(0)) => ValueRef::Text(change),
            Some(Position(place)) => {
                let (state, position) = self.table.sources[place - 1];
                value(state, position.0)
            }
        }));
    }
}
