//! The table of index methods, and the kinds of search that they make.

use pleach_catalog::{Index, IndexMethod};
use pleach_optimizer::statistics::RangeCount;
use pleach_plan::logical::AccessPath;
use pleach_plan::physical::{ColumnRange, Direction};
use pleach_tree::{Geometry, Preview, Tree, TreeKind};

use super::{
    AccessMethod, IndexSearch, IndexedRow, Operands, RangeSearch, RowEntries, SearchContext,
    Verifier, WindowBounds, btree, hash, rtree,
};
use crate::Result;

/// Makes a call on the implementation of a method. It is a `match`, so that the calls that are made
/// for each row can be inlined.
macro_rules! dispatch {
    ($method:expr, $($call:tt)*) => {
        match $method {
            IndexMethod::BTree => btree::BTree.$($call)*,
            IndexMethod::Hash => hash::Hash.$($call)*,
            IndexMethod::RTree => rtree::RTree(Geometry::Points).$($call)*,
            IndexMethod::RTreeBox => rtree::RTree(Geometry::Boxes).$($call)*,
        }
    };
}

impl AccessMethod for IndexMethod {
    fn tree_kind(self, index: &Index) -> TreeKind {
        dispatch!(self, tree_kind(index))
    }

    #[inline]
    fn entries(self, row: IndexedRow<'_>, out: &mut RowEntries) -> Result<()> {
        dispatch!(self, entries(row, out))
    }

    #[inline]
    fn row_suffix<'k>(self, index: &Index, key: &'k [u8]) -> Result<&'k [u8]> {
        dispatch!(self, row_suffix(index, key))
    }

    #[inline]
    fn unique_prefix<'k>(self, index: &Index, key: &'k [u8]) -> Result<Option<&'k [u8]>> {
        dispatch!(self, unique_prefix(index, key))
    }

    fn search(self, path: &AccessPath, ranges: &[ColumnRange], direction: Direction) -> AnySearch {
        dispatch!(self, search(path, ranges, direction))
    }

    fn entry_count(self, rows: u64) -> Option<u64> {
        dispatch!(self, entry_count(rows))
    }

    fn preview(self) -> Option<Preview> {
        dispatch!(self, preview())
    }

    fn verify<V: Verifier>(self, tree: Tree, expected: V::Sorter, verifier: &mut V) -> Result<()> {
        dispatch!(self, verify(tree, expected, verifier))
    }
}

/// The kinds of search. The executor has a scan operator for each.
pub enum AnySearch {
    Ranges(RangeSearch),
    Window(WindowBounds),
}

impl IndexSearch for AnySearch {
    fn restrict(&mut self, operands: Operands<'_>, cx: &mut impl SearchContext) -> Result<()> {
        match self {
            AnySearch::Ranges(ranges) => ranges.restrict(operands, cx),
            AnySearch::Window(window) => window.restrict(operands, cx),
        }
    }

    fn rewind(&mut self) -> bool {
        match self {
            AnySearch::Ranges(ranges) => ranges.rewind(),
            AnySearch::Window(window) => window.rewind(),
        }
    }

    fn count(&mut self, tree: &Tree, cx: &impl SearchContext) -> Result<RangeCount> {
        match self {
            AnySearch::Ranges(ranges) => ranges.count(tree, cx),
            AnySearch::Window(window) => window.count(tree, cx),
        }
    }
}
