//! `median` and the percentiles of groups.
//!
//! The values of all groups are kept in one list. At the end they are arranged by group, and each
//! result is selected in linear time. If the list outgrows the budget, it goes to an external sort.

use std::ops::Range;

use pleach_access::batch::{BATCH_ROWS, Vector, make_room};
use pleach_access::{Error, Result};
use pleach_function::{Fraction, Percentile};
use pleach_runtime::context::ExecContext;
use pleach_runtime::spill::{Budget, MemoryGrant, Sorter};
use pleach_value::ValueRef;

use super::states::States;
use crate::operator::ordered_real::OrderedReal;

/// A value and its group in the list, and its copy once they are arranged.
const BYTES_FOR_A_VALUE: usize = 2 * size_of::<OrderedReal>() + size_of::<u32>();

pub(super) struct Percentiles {
    percentile: Percentile,
    groups: Vec<Group>,
    values: Vec<OrderedReal>,
    owners: Vec<u32>,
    reservation: MemoryGrant,
    /// Once it has any values, it gets all. A key is a group and a value.
    sorter: Sorter,
}

#[derive(Clone, Copy, Default)]
struct Group {
    fraction: Fraction,
    count: u64,
    result: Option<f64>,
}

impl Percentiles {
    pub fn new(percentile: Percentile, budget: &Budget) -> Percentiles {
        let (groups, values, owners) = Default::default();
        let (reservation, sorter) = (budget.reservation(), Sorter::new(budget));
        Percentiles { percentile, groups, values, owners, reservation, sorter }
    }

    fn drop_list(&mut self) {
        self.values.clear();
        self.values.shrink_to(BATCH_ROWS);
        self.owners.clear();
        self.owners.shrink_to(BATCH_ROWS);
        self.reservation.release();
    }

    fn move_to_sorter(&mut self) -> Result<()> {
        for (&owner, value) in self.owners.iter().zip(&self.values) {
            let key = u128::from(owner) << u64::BITS | u128::from(value.0);
            self.sorter.push(&key.to_be_bytes()[size_of::<u32>()..], &[])?;
        }
        self.drop_list();
        Ok(())
    }

    fn select_in_memory(&mut self) -> Result<()> {
        let starts = self
            .groups
            .iter()
            .scan(0, |end, it| Some(std::mem::replace(end, *end + it.count as usize)));
        let mut places: Vec<usize> = starts.collect();
        let mut arranged = vec![OrderedReal::default(); self.values.len()];
        for (&owner, &value) in self.owners.iter().zip(&self.values) {
            arranged[places[owner as usize]] = value;
            places[owner as usize] += 1;
        }
        for (group, end) in self.groups.iter_mut().zip(places) {
            let Some(place) = self.percentile.place(group.fraction, group.count) else { continue };
            let own = &mut arranged[end - group.count as usize..end];
            let (_, value, above) = own.select_nth_unstable(place.rank as usize);
            let next = || above.iter().min().map(|it| it.get()).ok_or_else(lost_value);
            group.result = Some(place.interpolate(value.get(), next)?);
        }
        Ok(())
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

fn lost_value() -> Error {
    Error::invalid("internal error: a percentile has fewer values than it counted")
}

impl States for Percentiles {
    fn resize(&mut self, count: usize) {
        let more = count.saturating_sub(self.groups.len());
        make_room(&mut self.groups, more);
        self.groups.resize(count, Group::default());
    }

    fn update(&mut self, groups: &[u32], arguments: &[&Vector], _: &ExecContext) -> Result<()> {
        make_room(&mut self.values, groups.len());
        make_room(&mut self.owners, groups.len());
        for (row, (&owner, value)) in groups.iter().zip(arguments[0].iter()).enumerate() {
            let group = &mut self.groups[owner as usize];
            self.percentile.ask(&mut group.fraction, arguments.get(1).map(|it| it.get(row)))?;
            if let Some(real) = self.percentile.input(value)? {
                group.count += 1;
                self.values.push(OrderedReal::new(real));
                self.owners.push(owner);
            }
        }
        if !self.sorter.is_empty()
            || !self.reservation.covers(self.values.len() * BYTES_FOR_A_VALUE)
        {
            self.move_to_sorter()?;
        }
        Ok(())
    }

    fn finish(&mut self, cx: &ExecContext) -> Result<()> {
        if self.sorter.is_empty() {
            self.select_in_memory()?
        } else {
            self.select_from_sorter(cx)?
        }
        self.drop_list();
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
        self.drop_list();
        self.sorter.clear();
    }
}
