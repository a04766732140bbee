//! `median` and the percentiles over a frame, in logarithmic time for each row.
//!
//! The frame's values are kept in two ordered sets, which are divided at the rank that is wanted. If they
//! outgrow the budget they move to a temporary tree, which finds a rank by its subtree counts.

use std::collections::BTreeSet;
use std::ops::Range;

use pleach_access::batch::Vector;
use pleach_access::{Error, Result};
use pleach_function::{Fraction, Percentile};
use pleach_runtime::context::ExecContext;
use pleach_runtime::spill::{Budget, MemoryGrant};
use pleach_transaction::Transaction;
use pleach_tree::TreeId;
use pleach_value::ValueRef;

use super::buffer::RowChunk;
use super::state::{FrameState, Move};
use crate::operator::ordered_real::OrderedReal;

/// A value, and then its number among those that have entered, which tells equal ones apart.
type Member = u128;

/// The nodes of a set are at least half full.
const BYTES_FOR_A_MEMBER: usize = 2 * size_of::<Member>() + 4;
/// So few values take less memory than a temporary tree would.
const FEWEST_SPILLED: u64 = 1024;

pub(super) struct SlidingPercentile {
    percentile: Percentile,
    column: usize,
    fraction_column: Option<usize>,
    fraction: Fraction,
    /// The numbers of the values in the frame.
    numbers: Range<u64>,
    members: Members,
    /// The result for those values, once it has been computed.
    result: Option<f64>,
    reservation: MemoryGrant,
}

enum Members {
    /// No member of `lower` is greater than one of `upper`.
    InMemory { lower: BTreeSet<Member>, upper: BTreeSet<Member> },
    /// It is never committed.
    OnFile(Box<Transaction>),
}

impl Members {
    const EMPTY: Members = Members::InMemory { lower: BTreeSet::new(), upper: BTreeSet::new() };

    fn insert(&mut self, member: Member) -> Result<()> {
        match self {
            Members::InMemory { lower, upper } => {
                let is_low = lower.last().is_some_and(|&last| member < last);
                if is_low { lower } else { upper }.insert(member);
            }
            Members::OnFile(tree) => tree.put(TreeId::CATALOG, &member.to_be_bytes(), &[])?,
        }
        Ok(())
    }

    fn remove(&mut self, member: Member) -> Result<bool> {
        Ok(match self {
            Members::InMemory { lower, upper } => lower.remove(&member) || upper.remove(&member),
            Members::OnFile(tree) => tree.delete(TreeId::CATALOG, &member.to_be_bytes())?,
        })
    }

    fn value_at(&mut self, rank: u64) -> Result<f64> {
        let member = match self {
            Members::InMemory { lower, upper } => {
                for _ in rank + 1..lower.len() as u64 {
                    upper.extend(lower.pop_last());
                }
                for _ in lower.len() as u64..rank {
                    lower.extend(upper.pop_first());
                }
                if rank < lower.len() as u64 { lower.last() } else { upper.first() }.copied()
            }
            Members::OnFile(tree) => {
                let mut cursor = tree.tree(TreeId::CATALOG)?.cursor();
                let key = cursor.seek_rank(rank)?.then(|| cursor.key());
                key.and_then(|key| key.try_into().ok()).map(Member::from_be_bytes)
            }
        };
        let member =
            member.ok_or_else(|| Error::invalid("internal error: a frame has lost a value"))?;
        Ok(OrderedReal((member >> u64::BITS) as u64).get())
    }
}

impl SlidingPercentile {
    pub fn new(percentile: Percentile, columns: &[usize], budget: &Budget) -> SlidingPercentile {
        SlidingPercentile {
            percentile,
            column: columns[0],
            fraction_column: columns.get(1).copied(),
            fraction: Fraction::default(),
            numbers: 0..0,
            members: Members::EMPTY,
            result: None,
            reservation: budget.reservation(),
        }
    }

    fn count(&self) -> u64 {
        self.numbers.end - self.numbers.start
    }

    fn spill_if_full(&mut self, cx: &ExecContext) -> Result<()> {
        let count = self.count();
        if let Members::InMemory { lower, upper } = &mut self.members
            && count >= FEWEST_SPILLED
            && !self.reservation.covers(count as usize * BYTES_FOR_A_MEMBER)
        {
            let mut all = std::mem::take(lower).into_iter().chain(std::mem::take(upper));
            self.members = Members::OnFile(Box::new(cx.budget.temporary_trees()?));
            all.try_for_each(|member| self.members.insert(member))?;
            self.reservation.release();
        }
        Ok(())
    }
}

impl FrameState for SlidingPercentile {
    fn update(
        &mut self,
        movement: Move,
        chunk: &RowChunk,
        places: impl Iterator<Item = usize>,
        cx: &ExecContext,
    ) -> Result<()> {
        for place in places {
            let argument = self.fraction_column.map(|column| chunk.column(column).get(place));
            self.percentile.ask(&mut self.fraction, argument)?;
            let Some(real) = self.percentile.input(chunk.column(self.column).get(place))? else {
                continue;
            };
            let value = Member::from(OrderedReal::new(real).0) << u64::BITS;
            if movement == Move::Enter {
                self.members.insert(value | Member::from(self.numbers.end))?;
                self.numbers.end += 1;
            } else if self.members.remove(value | Member::from(self.numbers.start))? {
                self.numbers.start += 1;
            }
            self.result = None;
        }
        self.spill_if_full(cx)
    }

    fn push_value(&mut self, out: &mut Vector) -> Result<()> {
        if let (None, Some(place)) =
            (self.result, self.percentile.place(self.fraction, self.count()))
        {
            let value = self.members.value_at(place.rank)?;
            self.result = Some(place.interpolate(value, || self.members.value_at(place.rank + 1))?);
        }
        out.push(self.result.map_or(ValueRef::Null, ValueRef::real));
        Ok(())
    }

    fn reset(&mut self) {
        (self.fraction, self.numbers, self.result) = Default::default();
        self.members = Members::EMPTY;
        self.reservation.release();
    }
}
