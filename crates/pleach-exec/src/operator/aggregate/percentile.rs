//! `median` and the percentiles of groups.
//!
//! Each group keeps a list of its values. At the end its result is selected in linear time, and threads share the
//! groups. If the lists outgrow the budget, they go to an external sort.

use std::ops::Range;

use pleach_access::batch::{BATCH_ROWS, Vector, make_room};
use pleach_access::{Error, Result};
use pleach_function::{Fraction, Percentile};
use pleach_runtime::context::ExecContext;
use pleach_runtime::spill::{Budget, MemoryGrant, Sorter};
use pleach_tree::parallel;
use pleach_value::ValueRef;

use super::fold::GroupedRows;
use super::states::States;
use crate::operator::ordered_real::OrderedReal;

/// Selecting among so many values takes about a millisecond, which pays for a thread.
const WORTH_A_THREAD: usize = 100_000;
/// The number of a group below this takes three bytes, and a record's key then fits the sorter's handle.
const FEW_GROUPS: u32 = 0xFF_0000;

pub(super) struct Percentiles {
    percentile: Percentile,
    groups: Vec<Group>,
    /// How many values the lists have room for.
    capacity: usize,
    reservation: MemoryGrant,
    /// Once it has any values, it gets all. A key is a group and a value.
    sorter: Sorter,
}

#[derive(Clone, Default)]
struct Group {
    values: Vec<OrderedReal>,
    fraction: Fraction,
    count: u64,
    result: Option<f64>,
}

impl Percentiles {
    pub fn new(percentile: Percentile, budget: &Budget) -> Percentiles {
        let (reservation, sorter) = (budget.reservation(), Sorter::new(budget));
        Percentiles { percentile, groups: Vec::new(), capacity: 0, reservation, sorter }
    }

    fn drop_lists(&mut self) {
        self.groups.iter_mut().for_each(|group| group.values = Vec::new());
        self.capacity = 0;
        self.reservation.release();
    }

    fn move_to_sorter(&mut self) -> Result<()> {
        for (owner, group) in (0..).zip(&mut self.groups) {
            let mut values = std::mem::take(&mut group.values).into_iter();
            values.try_for_each(|value| push(owner, value, &mut self.sorter))?;
        }
        self.drop_lists();
        Ok(())
    }

    fn select_in_memory(&mut self) -> Result<()> {
        let percentile = self.percentile;
        let select = |group: &mut Group| {
            let Some(place) = percentile.place(group.fraction, group.count) else { return Ok(()) };
            let (_, value, above) = group.values.select_nth_unstable(place.rank as usize);
            let next = || above.iter().min().map(|it| it.get()).ok_or_else(lost_value);
            place.interpolate(value.get(), next).map(|result| group.result = Some(result))
        };
        let threads = self.reservation.budget().threads().min(self.capacity / WORTH_A_THREAD);
        if threads < 2 {
            return self.groups.iter_mut().try_for_each(select);
        }
        // Groups differ in size, so each thread takes several shares.
        let share = self.groups.len().div_ceil(8 * threads);
        let shares = self.groups.chunks_mut(share).collect();
        parallel::map(threads, shares, |share| share.iter_mut().try_for_each(select))?
            .into_iter()
            .collect()
    }

    fn select_from_sorter(&mut self, cx: &ExecContext) -> Result<()> {
        self.sorter.sort()?;
        let (mut start, mut read) = (0, 0);
        let mut value_at = |rank: u64| loop {
            cx.interrupt.check_rows(1)?;
            let (key, _) = self.sorter.next_record()?.ok_or_else(lost_value)?;
            read += 1;
            if read > rank {
                let bytes = key.last_chunk().ok_or_else(lost_value)?;
                return Ok::<f64, Error>(OrderedReal(u64::from_be_bytes(*bytes)).get());
            }
        };
        for group in &mut self.groups {
            if let Some(place) = self.percentile.place(group.fraction, group.count) {
                let value = value_at(start + place.rank)?;
                group.result = Some(place.interpolate(value, || value_at(start + place.rank + 1))?);
            }
            start += group.count;
        }
        Ok(())
    }
}

fn push(owner: u32, value: OrderedReal, sorter: &mut Sorter) -> Result<()> {
    let key = u128::MAX << 96 | u128::from(owner) << u64::BITS | u128::from(value.0);
    sorter.push(&key.to_be_bytes()[if owner < FEW_GROUPS { 5 } else { 3 }..], &[])
}

fn lost_value() -> Error {
    Error::invalid("internal error: a percentile has fewer values than it counted")
}

impl States for Percentiles {
    fn resize(&mut self, count: usize) {
        let more = count.saturating_sub(self.groups.len());
        make_room(&mut self.groups, more);
        self.groups.resize(count, Group::default());
    }

    fn update(&mut self, GroupedRows { groups, arguments, .. }: GroupedRows<'_>) -> Result<()> {
        for (row, (&owner, value)) in groups.iter().zip(arguments[0].iter()).enumerate() {
            let group = &mut self.groups[owner as usize];
            self.percentile.ask(&mut group.fraction, arguments.get(1).map(|it| it.get(row)))?;
            let Some(real) = self.percentile.input(value)?.map(OrderedReal::new) else { continue };
            group.count += 1;
            if !self.sorter.is_empty() {
                push(owner, real, &mut self.sorter)?;
                continue;
            }
            self.capacity -= group.values.capacity();
            make_room(&mut group.values, 1);
            group.values.push(real);
            self.capacity += group.values.capacity();
        }
        let fits = self.reservation.covers(self.capacity * size_of::<OrderedReal>());
        if fits { Ok(()) } else { self.move_to_sorter() }
    }

    fn finish(&mut self, cx: &ExecContext) -> Result<()> {
        if self.sorter.is_empty() {
            self.select_in_memory()?
        } else {
            self.select_from_sorter(cx)?
        }
        self.drop_lists();
        self.sorter.clear();
        Ok(())
    }

    fn results(&self, groups: Range<usize>, out: &mut Vector) -> Result<()> {
        out.extend(
            self.groups[groups].iter().map(|it| it.result.map_or(ValueRef::Null, ValueRef::real)),
        );
        Ok(())
    }

    fn size(&self) -> usize {
        size_of_val(&self.groups[..])
    }

    fn clear(&mut self) {
        self.groups.clear();
        self.groups.shrink_to(BATCH_ROWS);
        self.drop_lists();
        self.sorter.clear();
    }
}
