//! Drops rows that cannot be among the first few of their partition, before they are sorted for a window.
//!
//! Each partition keeps the least prefixes of encoded sort keys that it has seen. A row whose prefix is greater
//! than all of those is dropped. The others are held, since better rows may yet come, and go on in their order at
//! the end or when memory is short. So it passes on some rows that the filter above the window must drop.

use pleach_access::Result;
use pleach_access::batch::{BATCH_BYTES, BATCH_ROWS, Batch};
use pleach_plan::logical::ColumnId;
use pleach_plan::physical::{self, Plan};
use pleach_runtime::compiler::{Compiler, layout};
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::{Evaluators, Input, choose};
use pleach_runtime::hash::KeyTable;
use pleach_runtime::spill::MemoryGrant;

use super::exchange::reduced;
use super::project::precompute;
use super::row_sorter::SortOrder;
use super::{ALL_ROWS, BoxedOperator, Operator, Upstream};

/// The held rows are checked again when they have doubled, but not while they take less than this.
const FEWEST_PRUNED_BYTES: usize = BATCH_BYTES / 4;

/// The first bytes of a sort key.
type Prefix = u128;

struct PartitionTop {
    /// Its leading columns are the output.
    input: Upstream,
    keys: Evaluators,
    order: SortOrder,
    partitions: KeyTable,
    /// For each partition in turn, its `wanted` least prefixes in their order.
    least: Vec<Prefix>,
    wanted: usize,
    held: Batch,
    /// The partition and the prefix of each held row. A partition for which there was no room has no number.
    marks: Vec<(u32, Prefix)>,
    /// How many of the held rows have been given.
    given: usize,
    is_drained: bool,
    reservation: MemoryGrant,
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    input: &Plan,
    top: &physical::PartitionTop,
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let mut layout = layout(input, output, top.keys().map(|key| &key.value));
    let (input, mut top) = (compiler.operator(input, &layout)?, top.clone());
    let values = top.partition.iter_mut().chain(&mut top.order).map(|key| &mut key.value);
    let input = precompute(compiler, input, &mut layout, values)?;
    let parts = (top, layout);
    let values = parts.0.keys().map(|key| &key.value);
    let recipe = compiler.recipe(input.may_split(), values, || parts.clone());
    partition_top(compiler, &parts, reduced(input, recipe, partition_top))
}

fn partition_top(
    compiler: &mut Compiler<'_>,
    (top, layout): &(physical::PartitionTop, Vec<ColumnId>),
    input: BoxedOperator,
) -> Result<BoxedOperator> {
    Ok(Box::new(PartitionTop {
        input: Upstream::new(input, layout.len()),
        keys: compiler.exprs(top.partition.iter().map(|key| &key.value), layout)?,
        order: SortOrder::compile(compiler, &top.order, layout)?,
        partitions: KeyTable::new(top.partition.iter().map(|key| key.collation).collect()),
        least: Vec::new(),
        wanted: top.rows,
        held: Batch::new(layout.len()),
        marks: Vec::new(),
        given: 0,
        is_drained: false,
        reservation: compiler.context.budget.reservation(),
    }))
}

impl PartitionTop {
    fn table_size(&self) -> usize {
        self.partitions.size() + size_of_val(&self.least[..])
    }

    fn held_size(&self) -> usize {
        self.held.size() + size_of_val(&self.marks[..])
    }

    /// Holds the rows that may be wanted, until the input or the memory ends.
    fn hold_rows(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.held.release();
        (self.marks, self.given) = (Vec::new(), 0);
        let mut most = FEWEST_PRUNED_BYTES;
        while self.input.advance(cx, ALL_ROWS)? {
            self.take_batch(cx)?;
            if self.held_size() >= most {
                self.prune();
                most = most.max(2 * self.held_size());
                // Pruning copies the rows.
                if !self.reservation.covers(self.table_size() + 2 * most) {
                    return Ok(());
                }
            }
        }
        self.is_drained = true;
        self.prune();
        Ok(())
    }

    fn take_batch(&mut self, cx: &mut ExecContext) -> Result<()> {
        let has_room = self.reservation.covers(2 * self.table_size());
        let (batch, mut numbers) = (&self.input.batch, Vec::new());
        let keys = self.keys.evaluate(Input::all(batch), cx)?;
        if has_room {
            self.partitions.insert(&keys, batch.len, &mut numbers);
            self.least.resize(self.partitions.len() * self.wanted, Prefix::MAX);
        } else {
            self.partitions.find(&keys, batch.len, &mut Vec::new(), &mut numbers);
        }
        let (values, encoder) = self.order.evaluate(Input::all(batch), cx)?;
        let (mut key, mut kept) = (Vec::new(), Vec::new());
        for (row, &number) in numbers.iter().enumerate() {
            key.clear();
            encoder.append(&values, row, &mut key)?;
            key.extend_from_slice(&[0; size_of::<Prefix>()]);
            let prefix = key.first_chunk().map_or(0, |&bytes| Prefix::from_be_bytes(bytes));
            let least = self.least.chunks_exact_mut(self.wanted).nth(number as usize);
            if least.is_none_or(|least| admit(least, prefix)) {
                kept.push(row as u32);
                self.marks.push((number, prefix));
            }
        }
        self.held.gather(batch, &kept);
        Ok(())
    }

    /// Drops the held rows that better ones have since displaced.
    fn prune(&mut self) {
        let is_wanted = |&(number, prefix): &(u32, Prefix)| {
            let least = self.least.chunks_exact(self.wanted).nth(number as usize);
            least.is_none_or(|least| prefix <= least[least.len() - 1])
        };
        let (mut kept, width) = (Vec::new(), self.held.columns.len());
        choose(self.marks.iter().map(is_wanted), &mut kept);
        self.marks.retain(is_wanted);
        let all = std::mem::replace(&mut self.held, Batch::new(width));
        self.held.gather(&all, &kept);
    }

    fn clear(&mut self) {
        self.partitions.clear();
        self.held.release();
        (self.least, self.marks, self.given, self.is_drained) = Default::default();
        self.reservation.release();
    }
}

/// Puts `prefix` among the `least`, and says whether its row may be wanted.
#[inline]
fn admit(least: &mut [Prefix], prefix: Prefix) -> bool {
    let last = least.len() - 1;
    if prefix < least[last] {
        let place = least.partition_point(|&it| it <= prefix);
        least.copy_within(place..last, place + 1);
        least[place] = prefix;
    }
    prefix <= least[last]
}

impl Operator for PartitionTop {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.clear();
        self.input.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, _: usize, out: &mut Batch) -> Result<bool> {
        while self.given == self.held.len && !self.is_drained {
            self.hold_rows(cx)?;
        }
        let fitting = BATCH_BYTES / (self.held.size() / self.held.len.max(1)).max(1);
        let end = self.held.len.min(self.given + fitting.clamp(1, BATCH_ROWS));
        out.clear();
        out.append(&self.held, std::mem::replace(&mut self.given, end)..end);
        Ok(out.len > 0)
    }

    fn close(&mut self) {
        self.input.close();
        self.clear();
    }
}
