//! Puts the row keys of an index range in ascending order: through a bitmap if they are many rowids
//! that lie close together, and by sorting otherwise.

use fixedbitset::FixedBitSet;
use pleach_access::batch::{BATCH_ROWS, Batch};
use pleach_access::{Cause, Result};
use pleach_plan::logical::TableUse;
use pleach_plan::physical::Plan;
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::{ExecContext, TreeSlot};
use pleach_runtime::spill::{MemoryGrant, Sorter};
use pleach_value::{ValueRef, key};

use super::{ALL_ROWS, BoxedOperator, Operator, Upstream, batch_rows};

struct SortKeys {
    input: Upstream,
    /// The table's tree, if its keys are rowids.
    rowid_tree: Option<TreeSlot>,
    state: SortedKeys,
    sorter: Sorter,
    reservation: MemoryGrant,
}

enum SortedKeys {
    Unread,
    Sorted,
    /// A bit for each rowid from `first` on, of which those before `next` have been given.
    Bitmap {
        bits: FixedBitSet,
        first: i64,
        next: usize,
    },
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    input: &Plan,
    table: &TableUse,
) -> Result<BoxedOperator> {
    Ok(Box::new(SortKeys {
        input: Upstream::compile(compiler, input, &[table.key])?,
        rowid_tree: table.table.has_rowid().then(|| compiler.context.tree_slot(table.table.tree)),
        state: SortedKeys::Unread,
        sorter: Sorter::new(&compiler.context.budget),
        reservation: compiler.context.budget.reservation(),
    }))
}

impl SortKeys {
    fn read(&mut self, cx: &mut ExecContext) -> Result<SortedKeys> {
        self.input.advance(cx, ALL_ROWS)?;
        if let Some((first, span)) = self.dense_rowids(cx)? {
            let mut bits = FixedBitSet::with_capacity(span);
            while self.input.batch.len > 0 {
                for &word in self.input.batch.columns[0].words() {
                    match word.wrapping_sub(first as u64) as usize {
                        bit if bit < span => bits.insert(bit),
                        _ => {
                            return Err(Cause::Inconsistent(
                                "an index has an entry for a row that is not there".into(),
                            )
                            .into());
                        }
                    }
                }
                self.input.advance(cx, ALL_ROWS)?;
            }
            return Ok(SortedKeys::Bitmap { bits, first, next: 0 });
        }
        while self.input.batch.len > 0 {
            self.input.batch.columns[0].iter().try_for_each(|row_key| match row_key {
                ValueRef::Blob(bytes) => self.sorter.push(bytes, &[]),
                rowid => self.sorter.push(&key::rowid(rowid.to_integer()), &[]),
            })?;
            self.input.advance(cx, ALL_ROWS)?;
        }
        self.sorter.sort().map(|()| SortedKeys::Sorted)
    }

    /// The table's first rowid and the span of all, if a bitmap of them is worth making.
    fn dense_rowids(&mut self, cx: &ExecContext) -> Result<Option<(i64, usize)>> {
        let Some(tree) = self.rowid_tree.filter(|_| self.input.batch.len >= BATCH_ROWS / 2) else {
            return Ok(None);
        };
        let mut cursor = cx.tree(tree)?.clone().unrecorded().cursor();
        cursor.first()?;
        let first = key::decode_rowid(cursor.key())?;
        cursor.last()?;
        let span = usize::try_from(key::decode_rowid(cursor.key())?.abs_diff(first))
            .ok()
            .and_then(|it| it.checked_add(1));
        Ok(span.filter(|span| self.reservation.covers(span / 8)).map(|span| (first, span)))
    }
}

impl Operator for SortKeys {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.state = SortedKeys::Unread;
        self.sorter.clear();
        self.input.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        if matches!(self.state, SortedKeys::Unread) {
            self.state = self.read(cx)?;
        }
        out.clear();
        if let SortedKeys::Bitmap { bits, first, next } = &mut self.state {
            const WORD: usize = usize::BITS as usize;
            while *next < bits.len() && out.columns[0].len() < batch_rows(wanted) {
                let (word, base) = (
                    bits.as_slice()[*next / WORD] >> (*next % WORD),
                    first.wrapping_add(*next as i64),
                );
                let ones =
                    std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)))
                        .take(word.count_ones() as usize);
                out.columns[0]
                    .extend_integers(ones.map(|rest| base + i64::from(rest.trailing_zeros())));
                *next = (*next / WORD + 1) * WORD;
            }
            out.len = out.columns[0].len();
        }
        while matches!(self.state, SortedKeys::Sorted) && out.len < batch_rows(wanted) {
            let Some((row_key, _)) = self.sorter.next_record()? else { break };
            out.push_row([if self.rowid_tree.is_some() {
                ValueRef::Integer(key::decode_rowid(row_key)?)
            } else {
                ValueRef::Blob(row_key)
            }]);
        }
        Ok(out.len > 0)
    }

    fn close(&mut self) {
        self.state = SortedKeys::Unread;
        self.sorter.clear();
        self.reservation.release();
        self.input.close();
    }

    fn skip_to(&mut self, row_key: ValueRef<'_>) -> Result<()> {
        if let (SortedKeys::Bitmap { first, next, .. }, ValueRef::Integer(rowid)) =
            (&mut self.state, row_key)
            && rowid > *first
        {
            *next = (*next).max(usize::try_from(rowid.abs_diff(*first)).unwrap_or(usize::MAX));
        }
        Ok(())
    }
}
