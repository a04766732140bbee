//! A set of rows of any size: a hash table while the budget lasts, and a temporary tree for the rest.
//!
//! It is for those who must know at once whether a row is there: `IN`, and a recursive `UNION`. Whoever can wait
//! for the answer does better with a [`Backlog`](super::Backlog).
//!
//! Under a collation that is a callback, equal rows have different bytes, so all rows stay in memory.

use std::hash::BuildHasher;
use std::sync::Arc;

use pleach_access::Result;
use pleach_access::batch::{NO_ROW, Vector};
use pleach_transaction::Transaction;
use pleach_tree::{Change, ChangeSource, TreeId};
use pleach_value::Collation;
use pleach_value::key::{self, KeyOrder};

use super::KeyTable;
use crate::spill::{Budget, MemoryGrant, Sorter};

/// A longer row goes in an entry's value, under a key made of its hash.
const LONGEST_KEY: usize = 512;

pub struct RowSet {
    /// Workers may share it once it is complete.
    table: Arc<KeyTable>,
    budget: Budget,
    reservation: MemoryGrant,
    overflow: Option<Box<SpilledRows>>,
    hashes: Vec<u64>,
    numbers: Vec<u32>,
}

struct SpilledRows {
    /// It is never committed.
    tree: Transaction,
    /// Short rows that will go into the tree in one pass, before it is next searched.
    pending: Sorter,
    row: Vec<u8>,
    stored: Vec<u8>,
}

impl RowSet {
    pub fn new(collations: Vec<Collation>, budget: &Budget) -> RowSet {
        RowSet::of(Arc::new(KeyTable::new(collations)), budget)
    }

    /// The rows that another set has [shared](RowSet::share).
    pub fn of(table: Arc<KeyTable>, budget: &Budget) -> RowSet {
        RowSet {
            table,
            budget: budget.clone(),
            reservation: budget.reservation(),
            overflow: None,
            hashes: Vec::new(),
            numbers: Vec::new(),
        }
    }

    /// Its rows, if all are in memory. None may be added before it is cleared.
    pub fn share(&self) -> Option<Arc<KeyTable>> {
        self.overflow.is_none().then(|| Arc::clone(&self.table))
    }

    pub fn clear(&mut self) {
        unshared(&mut self.table).clear();
        self.reservation.release();
        self.overflow = None;
    }

    /// Adds rows.
    pub fn add(&mut self, columns: &[&Vector], len: usize) -> Result<()> {
        self.spill_if_full()?;
        let Some(overflow) = &mut self.overflow else {
            unshared(&mut self.table).insert(columns, len, &mut self.numbers);
            return Ok(());
        };
        self.table.find(columns, len, &mut self.hashes, &mut self.numbers);
        for row in (0..len).filter(|&row| self.numbers[row] == NO_ROW) {
            overflow.encode(columns, self.table.collations(), row)?;
            match overflow.row.len() {
                ..=LONGEST_KEY => overflow.pending.push(&overflow.row, &[])?,
                _ => drop(overflow.insert()?),
            }
        }
        Ok(())
    }

    /// Adds rows, and sets `added` to the positions of those that were not there.
    pub fn insert(&mut self, columns: &[&Vector], len: usize, added: &mut Vec<u32>) -> Result<()> {
        self.spill_if_full()?;
        let Some(overflow) = &mut self.overflow else {
            unshared(&mut self.table).insert_new(columns, len, &mut self.numbers, added);
            return Ok(());
        };
        overflow.load_pending()?;
        self.table.find(columns, len, &mut self.hashes, &mut self.numbers);
        added.clear();
        for row in (0..len).filter(|&row| self.numbers[row] == NO_ROW) {
            overflow.encode(columns, self.table.collations(), row)?;
            if overflow.insert()? {
                added.push(row as u32);
            }
        }
        Ok(())
    }

    fn spill_if_full(&mut self) -> Result<()> {
        if self.overflow.is_none()
            && !self.table.is_empty()
            && !self.reservation.covers(self.table.size())
            && !self.table.collations().iter().any(|it| it.is_callback())
        {
            let (tree, pending) = (self.budget.temporary_trees()?, Sorter::new(&self.budget));
            self.overflow =
                Some(Box::new(SpilledRows { tree, pending, row: Vec::new(), stored: Vec::new() }));
        }
        Ok(())
    }

    /// Sets `found` to whether each row is in the set.
    pub fn contains(
        &mut self,
        columns: &[&Vector],
        len: usize,
        found: &mut Vec<bool>,
    ) -> Result<()> {
        self.table.find(columns, len, &mut self.hashes, &mut self.numbers);
        found.clear();
        found.extend(self.numbers.iter().map(|&number| number != NO_ROW));
        if let Some(overflow) = &mut self.overflow {
            overflow.load_pending()?;
            for (row, found) in found.iter_mut().enumerate().filter(|(_, found)| !**found) {
                overflow.encode(columns, self.table.collations(), row)?;
                *found = overflow.contains()?;
            }
        }
        Ok(())
    }
}

/// The table to change. If workers that have yet to be stopped still share it, an empty one takes its place.
fn unshared(table: &mut Arc<KeyTable>) -> &mut KeyTable {
    if Arc::strong_count(table) > 1 {
        *table = Arc::new(KeyTable::new(table.collations().to_vec()));
    }
    Arc::get_mut(table).expect("no worker has the table")
}

/// Sorted rows, as the keys of a tree.
struct SortedRows<'a>(&'a mut Sorter);

impl ChangeSource for SortedRows<'_> {
    fn next_change(&mut self) -> pleach_tree::Result<Option<Change<'_>>> {
        let record = self.0.next_record().map_err(pleach_tree::Error::from_source)?;
        Ok(record.map(|(key, value)| Change::Put { key, value }))
    }
}

impl SpilledRows {
    fn load_pending(&mut self) -> Result<()> {
        if !self.pending.is_empty() {
            self.pending.sort()?;
            self.tree.apply(TreeId::CATALOG, &mut SortedRows(&mut self.pending))?;
            self.pending.clear();
        }
        Ok(())
    }

    fn encode(&mut self, columns: &[&Vector], collations: &[Collation], row: usize) -> Result<()> {
        self.row.clear();
        for (column, &collation) in columns.iter().zip(collations) {
            let order = KeyOrder { collation, descending: false };
            key::try_encode(column.get(row), order, &mut self.row)?;
        }
        Ok(())
    }

    fn insert(&mut self) -> Result<bool> {
        if self.row.len() <= LONGEST_KEY {
            return Ok(self.tree.insert(TreeId::CATALOG, &self.row, &[])?);
        }
        match self.free_key_for_long_row()? {
            Some(key) => Ok(self.tree.insert(TreeId::CATALOG, &key, &self.row)?),
            None => Ok(false),
        }
    }

    fn contains(&mut self) -> Result<bool> {
        if self.row.len() <= LONGEST_KEY {
            return Ok(self.tree.get(TreeId::CATALOG, &self.row, &mut self.stored)?);
        }
        Ok(self.free_key_for_long_row()?.is_none())
    }

    /// None if the row is there. No short row's key begins with a zero byte.
    fn free_key_for_long_row(&mut self) -> Result<Option<Vec<u8>>> {
        let mut hash = foldhash::quality::FixedState::default().hash_one(&self.row);
        loop {
            let key = [&[0][..], &hash.to_be_bytes()].concat();
            match self.tree.get(TreeId::CATALOG, &key, &mut self.stored)? {
                false => return Ok(Some(key)),
                true if self.stored == self.row => return Ok(None),
                true => hash = hash.wrapping_add(1),
            }
        }
    }
}
