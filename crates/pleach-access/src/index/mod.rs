//! Index methods: how each kind of index makes, finds, counts and verifies its entries.
//!
//! An entry's key is what the method makes of the indexed values, followed by the row key. Its value
//! has the values that the key does not give back exactly, and then the `INCLUDE` columns. For most
//! entries the value is empty.
//!
//! Each method implements [`AccessMethod`] in a folder of its own, and `methods.rs` lists them. The
//! [inverted](crate::inverted) index of full-text tables is no such method, and has an interface of its own.

mod btree;
mod encoder;
mod entry;
mod hash;
mod methods;
mod rtree;
mod verify;

use pleach_catalog::Index;
use pleach_optimizer::statistics::RangeCount;
use pleach_plan::logical::{AccessPath, PatternSyntax, SubqueryId};
use pleach_plan::physical::{ColumnRange, Direction, Restriction};
use pleach_tree::{Preview, Tree, TreeKind};
use pleach_value::ValueRef;

pub use btree::{RangeCutoff, RangeSearch};
pub use encoder::{EntryEncoder, IndexedRow};
pub use entry::{Delta, RowEntries, TreeEntry, Written};
pub use hash::digest_prefix;
pub use methods::AnySearch;
pub use rtree::WindowBounds;
pub use verify::{EntrySorter, EntryVerdict, Verifier};

use crate::Result;
use crate::batch::Vector;

/// The code of an index method. [`IndexMethod`](pleach_catalog::IndexMethod) implements it by passing
/// each call on, so callers write `index.method.search(..)`.
pub trait AccessMethod: Copy {
    /// The kind of tree that holds `index`.
    fn tree_kind(self, _index: &Index) -> TreeKind {
        TreeKind::Ordered
    }

    /// Adds the entries of one row to `out`: any number, in ascending order of their distinct keys. A
    /// method that can be `UNIQUE` gives at most one.
    fn entries(self, row: IndexedRow<'_>, out: &mut RowEntries) -> Result<()>;

    /// The end of an entry's key that identifies its row.
    fn row_suffix<'k>(self, index: &Index, key: &'k [u8]) -> Result<&'k [u8]>;

    /// The start of an entry's key that `UNIQUE` compares, or `None` if it has a NULL.
    fn unique_prefix<'k>(self, _index: &Index, _key: &'k [u8]) -> Result<Option<&'k [u8]>> {
        Ok(None)
    }

    /// A search for the entries in `ranges`, which can be read or [counted](IndexSearch::count).
    fn search(self, path: &AccessPath, ranges: &[ColumnRange], direction: Direction) -> AnySearch;

    /// How many entries so many rows have, if that follows from their number.
    fn entry_count(self, rows: u64) -> Option<u64>;

    /// An empty sample, if the tree wants one of the keys of a bulk load before it starts.
    fn preview(self) -> Option<Preview> {
        None
    }

    /// Compares the entries of `tree` with those `expected`, which have been sorted.
    fn verify<V: Verifier>(self, tree: Tree, expected: V::Sorter, verifier: &mut V) -> Result<()> {
        verify::compare(verify::StoredEntries::new(tree)?, expected, verifier)
    }
}

/// A search of an index. It is made once for a plan, and given its operands for each run or probe.
pub trait IndexSearch {
    /// Computes the bounds from the values of the operands, and goes to the start.
    fn restrict(&mut self, operands: Operands<'_>, cx: &mut impl SearchContext) -> Result<()>;

    /// Goes back to the start. Returns false if the bounds are used up and must be computed again.
    fn rewind(&mut self) -> bool;

    /// Estimates how many entries of `tree` it finds, without reading them.
    fn count(&mut self, tree: &Tree, cx: &impl SearchContext) -> Result<RangeCount>;
}

/// The work of a search that takes an expression evaluator.
pub trait SearchContext {
    /// Runs a subquery, and calls `visit` with each batch of its values.
    fn subquery_values<'v>(
        &mut self,
        id: SubqueryId,
        arguments: impl Iterator<Item = ValueRef<'v>>,
        visit: impl FnMut(&Vector),
    ) -> Result<()>;

    /// The literal text that a pattern starts with, or `None` if the pattern or its escape is NULL.
    fn pattern_prefix(
        &self,
        syntax: PatternSyntax,
        pattern: ValueRef<'_>,
        escape: Option<ValueRef<'_>>,
    ) -> Result<Option<Vec<u8>>>;

    fn is_like_case_sensitive(&self) -> bool;

    fn check_interrupt(&self) -> Result<()>;
}

/// The operands of a search: the values of a vector from some position on.
#[derive(Clone, Copy)]
pub struct Operands<'a>(pub &'a Vector, pub usize);

impl<'a> Operands<'a> {
    #[inline]
    fn get(self, index: usize) -> ValueRef<'a> {
        self.0.get(self.1 + index)
    }

    #[inline]
    fn skip(self, count: usize) -> Operands<'a> {
        Operands(self.0, self.1 + count)
    }
}

/// The restriction of each range, with the position of its first operand among those of all.
fn restrictions(ranges: &[ColumnRange]) -> impl Iterator<Item = (Restriction, usize)> {
    ranges.iter().scan(0, |operands, range| {
        *operands += range.operands.len();
        Some((range.restriction.clone(), *operands - range.operands.len()))
    })
}
