//! The R*-tree methods: a key is a coordinate for each indexed value, and a search is one window.

use pleach_catalog::Index;
use pleach_optimizer::statistics::RangeCount;
use pleach_plan::logical::{AccessPath, CompareOp};
use pleach_plan::physical::{ColumnRange, Direction, Restriction};
use pleach_tree::{Coordinate, Geometry, Preview, Space, Tree, TreeKind, Window};
use pleach_value::{Malformed, ValueRef};

use super::verify::{StoredEntries, compare};
use super::{
    AccessMethod, AnySearch, IndexSearch, IndexedRow, Operands, RowEntries, SearchContext,
    Verifier, restrictions,
};
use crate::Result;
use crate::row::coordinate;
use crate::row::coordinate::place_of;

#[derive(Clone, Copy)]
pub(super) struct RTree(pub Geometry);

impl AccessMethod for RTree {
    fn tree_kind(self, index: &Index) -> TreeKind {
        let dimensions = index.parts.len() / index.method.capabilities().parts_per_axis;
        Space::new(self.0, dimensions).map_or(TreeKind::Ordered, TreeKind::Spatial)
    }

    #[inline]
    fn entries(self, mut row: IndexedRow<'_>, out: &mut RowEntries) -> Result<()> {
        let (entry, mut is_exact) = (out.add(), true);
        for (value, part) in row.parts() {
            coordinate::encode(value, &mut entry.key);
            is_exact &= coordinate::is_exact(value, part.affinity);
        }
        if row.finish_key(entry)? || !is_exact {
            let originals = row.parts().map(|(value, part)| {
                if coordinate::is_exact(value, part.affinity) { ValueRef::Null } else { value }
            });
            row.write_value(originals, entry)?;
        }
        Ok(())
    }

    #[inline]
    fn row_suffix<'k>(self, index: &Index, key: &'k [u8]) -> Result<&'k [u8]> {
        Ok(key.get(index.parts.len() * Coordinate::BYTES..).ok_or(Malformed::Key)?)
    }

    fn search(self, _: &AccessPath, ranges: &[ColumnRange], _: Direction) -> AnySearch {
        AnySearch::Window(WindowBounds::new(ranges))
    }

    fn entry_count(self, rows: u64) -> Option<u64> {
        Some(rows)
    }

    fn preview(self) -> Option<Preview> {
        Some(Preview::default())
    }

    fn verify<V: Verifier>(self, tree: Tree, expected: V::Sorter, verifier: &mut V) -> Result<()> {
        compare(StoredEntries::new(tree)?.sorted(verifier)?, expected, verifier)
    }
}

/// The search of an R*-tree: the comparisons on all its columns make one window.
pub struct WindowBounds {
    /// For each coordinate, its restriction and the position of its first operand.
    restrictions: Vec<(Restriction, usize)>,
    pub window: Window,
}

impl WindowBounds {
    fn new(ranges: &[ColumnRange]) -> WindowBounds {
        WindowBounds { restrictions: restrictions(ranges).collect(), window: Window::ALL }
    }
}

impl IndexSearch for WindowBounds {
    #[inline]
    fn restrict(&mut self, operands: Operands<'_>, _: &mut impl SearchContext) -> Result<()> {
        self.window = Window::ALL;
        for (index, (restriction, first)) in self.restrictions.iter().enumerate() {
            narrow(&mut self.window, index, restriction, operands.skip(*first));
        }
        Ok(())
    }

    #[inline]
    fn rewind(&mut self) -> bool {
        true
    }

    /// Estimates from the branches that the window meets. The leaves are reported as the ranges.
    fn count(&mut self, tree: &Tree, _: &impl SearchContext) -> Result<RangeCount> {
        let found = tree.estimate(&self.window)?;
        Ok(RangeCount { entries: found.entries, ranges: found.leaves })
    }
}

/// Narrows `window` to at least the values of its coordinate number `index` that `restriction` allows.
fn narrow(window: &mut Window, index: usize, restriction: &Restriction, operands: Operands<'_>) {
    match restriction {
        Restriction::All(terms) => terms.iter().for_each(|it| narrow(window, index, it, operands)),
        Restriction::Compare(op, operand) => {
            let (low, high) = match (op, place_of(operands.get(*operand))) {
                (CompareOp::NotEq | CompareOp::Is, _) => return,
                (_, Coordinate::ABSENT) => (Coordinate::BEYOND, Coordinate::ABSENT),
                (CompareOp::Eq, place) => (place, place),
                (CompareOp::Gt | CompareOp::GtEq, place) => (place, Coordinate::BEYOND),
                (CompareOp::Lt | CompareOp::LtEq, place) => (Coordinate::ABSENT, place),
            };
            window.restrict(index, low, high);
        }
        _ => {}
    }
}
