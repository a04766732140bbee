//! The choice of rowids for new rows.

use pleach_access::batch::{Kind, Vector};
use pleach_access::table::rowid::{self, as_rowid};
use pleach_access::{Error, Result};
use pleach_function::random_integer;
use pleach_transaction::Transaction;
use pleach_tree::TreeId;
use pleach_value::ValueRef;

/// How many random rowids are tried once the largest is taken, as in SQLite.
const RANDOM_TRIES: usize = 100;

#[derive(Default)]
pub struct Rowids {
    /// The largest rowid given out that may not be in the table's tree yet.
    pending: Option<i64>,
    chosen: Vector,
    scratch: Vec<u8>,
}

impl Rowids {
    /// Records that every row so far has been written to the table's tree.
    #[inline]
    pub fn settle(&mut self) {
        self.pending = None;
    }

    /// Replaces each NULL among `rowids` by a new rowid, and refuses what is not an integer.
    /// `highest` is the table's `AUTOINCREMENT` counter, if it has one.
    #[inline]
    pub fn complete(
        &mut self,
        transaction: &mut Transaction,
        tree: TreeId,
        highest: Option<&mut i64>,
        rowids: &mut Vector,
    ) -> Result<()> {
        if rowids.is_all(Kind::Integer) {
            self.pending = self.pending.max(rowids.integers().and_then(Iterator::max));
        } else {
            self.choose(transaction, tree, highest.as_deref().copied(), rowids)?;
        }
        if let Some(largest) = self.pending {
            rowid::claim(transaction, tree, largest, &mut self.scratch)?;
            if let Some(highest) = highest {
                *highest = largest.max(*highest);
            }
        }
        Ok(())
    }

    fn choose(
        &mut self,
        transaction: &mut Transaction,
        tree: TreeId,
        highest: Option<i64>,
        rowids: &mut Vector,
    ) -> Result<()> {
        let mut largest =
            self.pending.max(rowid::last(transaction, tree, &mut self.scratch)?).max(highest);
        let mut reserved = 0..0;
        if rowids.is_all(Kind::Null) {
            reserved = rowid::reserve(transaction, tree, largest.unwrap_or(0), rowids.len());
            if !reserved.is_empty() && reserved.end.abs_diff(reserved.start) == rowids.len() as u64
            {
                self.pending = Some(reserved.end);
                rowids.clear();
                reserved.for_each(|before| rowids.push(ValueRef::Integer(before + 1)));
                return Ok(());
            }
        }
        self.chosen.clear();
        for (place, given) in rowids.iter().enumerate() {
            if given.is_null() && reserved.is_empty() {
                let count =
                    (place..rowids.len()).take_while(|&it| rowids.get(it).is_null()).count();
                reserved = rowid::reserve(transaction, tree, largest.unwrap_or(0), count);
            }
            let rowid = match given.is_null().then(|| reserved.next()) {
                Some(Some(before)) => before + 1,
                Some(None) if highest.is_some() => return Err(exhausted()),
                Some(None) => random_rowid(transaction, tree, &mut self.scratch)?,
                None => as_rowid(given)?,
            };
            largest = largest.max(Some(rowid));
            self.pending = self.pending.max(Some(rowid));
            self.chosen.push(ValueRef::Integer(rowid));
        }
        std::mem::swap(rowids, &mut self.chosen);
        Ok(())
    }
}

/// A rowid that `tree` does not have.
pub fn unused_rowid(
    transaction: &mut Transaction,
    tree: TreeId,
    scratch: &mut Vec<u8>,
) -> Result<i64> {
    match rowid::last(transaction, tree, scratch)?.unwrap_or(0).checked_add(1) {
        Some(next) => Ok(next),
        None => random_rowid(transaction, tree, scratch),
    }
}

#[cold]
fn random_rowid(transaction: &mut Transaction, tree: TreeId, scratch: &mut Vec<u8>) -> Result<i64> {
    for _ in 0..RANDOM_TRIES {
        let rowid = random_integer(1)?;
        if !rowid::is_taken(transaction, tree, rowid, scratch)? {
            return Ok(rowid);
        }
    }
    Err(exhausted())
}

fn exhausted() -> Error {
    Error::invalid("database or disk is full: the table has used up its rowids")
}
