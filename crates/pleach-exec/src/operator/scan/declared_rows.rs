//! Lists the rows of a range of a declared index, for a branch of an `OR` whose others have adaptive indexes.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::index::RangeSearch;
use pleach_plan::logical::{AccessPath, KeyEncoding};
use pleach_plan::physical::{ColumnRange, Direction};
use pleach_runtime::adaptive::Key;
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::{ExecContext, TreeSlot};
use pleach_runtime::read::Ranges;
use pleach_tree::tree::RowKeyOfEntry;
use pleach_value::{Malformed, key};

pub(super) struct DeclaredRows {
    tree: TreeSlot,
    ranges: Ranges,
    row_key: RowKeyOfEntry,
}

impl DeclaredRows {
    pub fn compile(
        compiler: &mut Compiler<'_>,
        path: &AccessPath,
        range: ColumnRange,
    ) -> Result<DeclaredRows> {
        let ranges = [range];
        Ok(DeclaredRows {
            tree: compiler.context.tree_slot(path.tree),
            ranges: Ranges::compile(
                compiler,
                RangeSearch::new(path, &ranges, Direction::Forward),
                &ranges,
            )?,
            row_key: row_key_of_entry(path),
        })
    }

    /// Adds the keys of its rows to `rows`, and says whether that leaves at most `most`.
    pub fn list(&mut self, cx: &mut ExecContext, rows: &mut Vec<Key>, most: usize) -> Result<bool> {
        self.ranges.start(cx)?;
        let mut cursor = cx.tree(self.tree)?.unobserved_cursor();
        while self.ranges.advance(&mut cursor, cx)? {
            let mut has_more = cursor.seek(&self.ranges.low)?;
            while has_more && cursor.key() < &self.ranges.high[..] {
                if rows.len() >= most {
                    return Ok(false);
                }
                rows.push(Key::from_slice(&(self.row_key)(cursor.key()).ok_or(Malformed::Key)?));
                has_more = cursor.next()?;
            }
        }
        Ok(true)
    }
}

/// For a path that [lists rowids](pleach_plan::logical::TableUse::lists_rowids).
pub(super) fn row_key_of_entry(path: &AccessPath) -> RowKeyOfEntry {
    if path.index.is_none() {
        return Arc::new(|entry| entry.try_into().ok());
    }
    let encodings: Vec<_> = path.parts[..path.declared].iter().map(|it| it.encoding).collect();
    Arc::new(move |entry| {
        let rest = encodings.iter().try_fold(entry, |rest, &encoding| match encoding {
            KeyEncoding::Value(order) => key::skip(rest, order).ok(),
            _ => None,
        })?;
        key::decode_rowid_suffix(rest).ok().map(key::rowid)
    })
}
