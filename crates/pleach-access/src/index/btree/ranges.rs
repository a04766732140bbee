//! The search of a B-tree: its key ranges, one after another.
//!
//! The key parts before the last are walked like the digits of a counter. A listed value is appended
//! to the prefix. For an interval of values, the tree is asked for the next value that it really has,
//! which makes the search a skip scan.
//!
//! Where the tree has [labels](crate::collated) in the place of texts, an interval's bounds get theirs as
//! the walk reaches it, since they depend on the prefix.

use pleach_optimizer::statistics::{MOST_COUNTED, RangeCount};
use pleach_plan::logical::{AccessPath, CompareOp, KeyEncoding};
use pleach_plan::physical::{ColumnRange, Direction, Restriction};
use pleach_tree::{Cursor, Tree};
use pleach_value::key::{self, AFTER_PREFIX};

use super::intervals::{Intervals, encode_exactly};
use crate::Result;
use crate::collated::CollatedPart;
use crate::index::{IndexSearch, Operands, SearchContext, restrictions};

pub struct RangeSearch {
    parts: Vec<RestrictedPart>,
    /// Whether every part is one plain equality, so that the one range needs no intervals.
    is_one_key: bool,
    direction: Direction,
    /// The parts that have been entered. It is empty when the walk is over.
    levels: Vec<EnteredPart>,
    prefix: Vec<u8>,
    /// Where the last part begins in the one key.
    last_part_start: usize,
    /// The current range, which does not include `high`.
    pub low: Vec<u8>,
    pub high: Vec<u8>,
}

struct RestrictedPart {
    restriction: Restriction,
    first_operand: usize,
    nulls_high: bool,
    intervals: Intervals,
    /// Present if the tree has labels for its texts.
    labelled: Option<CollatedPart>,
}

#[derive(Clone, Copy)]
struct EnteredPart {
    /// The length of the prefix before this part.
    prefix: usize,
    done: usize,
    /// The length of the prefix with the value that was last found in the current interval.
    found: Option<usize>,
}

impl RangeSearch {
    pub fn new(path: &AccessPath, ranges: &[ColumnRange], direction: Direction) -> RangeSearch {
        let any = [ColumnRange::default()];
        let ranges = if ranges.is_empty() { &any } else { ranges };
        let parts = restrictions(ranges).zip(ranges).zip(path.parts.iter().enumerate());
        let parts =
            parts.map(|(((restriction, first_operand), range), (place, part))| RestrictedPart {
                restriction,
                first_operand,
                nulls_high: range.nulls_high,
                intervals: Intervals::new(part.encoding),
                labelled: match part.encoding {
                    KeyEncoding::Value(order) if order.collation.is_callback() => {
                        Some(CollatedPart {
                            order,
                            field: path.record_fields.get(place).copied().unwrap_or(place),
                        })
                    }
                    _ => None,
                },
            });
        let parts: Vec<_> = parts.collect();
        RangeSearch {
            is_one_key: parts.iter().all(|it| {
                it.restriction == Restriction::Compare(CompareOp::Eq, 0) && it.labelled.is_none()
            }),
            parts,
            direction,
            levels: Vec::new(),
            prefix: Vec::new(),
            last_part_start: 0,
            low: Vec::new(),
            high: Vec::new(),
        }
    }

    /// Whether the one range is that of a single value in each part.
    #[inline]
    pub fn is_one_key(&self) -> bool {
        self.is_one_key
    }

    /// The length of the bytes that the parts before the last have in the current range.
    #[inline]
    pub fn prefix_length(&self) -> usize {
        self.levels.last().map_or(self.last_part_start, |level| level.prefix)
    }

    pub(super) fn restricted_parts(&self) -> usize {
        self.parts.len()
    }

    pub(super) fn direction(&self) -> Direction {
        self.direction
    }

    /// Whether it is known that no range follows the current one.
    pub fn is_at_last_range(&self) -> bool {
        let is_done =
            |(level, part): (&EnteredPart, &RestrictedPart)| level.done == part.intervals.len();
        self.levels.iter().zip(&self.parts).all(is_done)
    }

    /// Gives up the remaining ranges.
    #[inline]
    pub fn stop(&mut self) {
        self.levels.clear();
    }

    /// Moves to the next range, and perhaps moves the cursor in finding it.
    #[inline]
    pub fn advance(&mut self, cursor: &mut Cursor, cx: &impl SearchContext) -> Result<bool> {
        if !self.is_one_key {
            return self.walk(cursor, cx);
        }
        self.high.clone_from(&self.low);
        self.high.push(AFTER_PREFIX);
        Ok(self.levels.pop().is_some())
    }

    fn walk(&mut self, cursor: &mut Cursor, cx: &impl SearchContext) -> Result<bool> {
        while let Some(&EnteredPart { prefix, done, found }) = self.levels.last() {
            cx.check_interrupt()?;
            let depth = self.levels.len() - 1;
            let intervals = &self.parts[depth].intervals;
            if done == intervals.len() {
                self.levels.pop();
                continue;
            }
            let (low, high, is_point) = intervals.get(if self.direction == Direction::Forward {
                done
            } else {
                intervals.len() - 1 - done
            });
            for (bound, end) in [(&mut self.low, low), (&mut self.high, high)] {
                bound.clear();
                bound.extend_from_slice(&self.prefix[..prefix]);
                bound.extend_from_slice(end);
            }
            self.levels[depth] = EnteredPart { prefix, done: done + 1, found: None };
            if let (Some(part), Some(tree)) = (self.parts[depth].labelled, cursor.tree())
                && !part.translate_range(tree, prefix, (&mut self.low, &mut self.high), is_point)?
            {
                continue;
            }
            if depth + 1 == self.parts.len() {
                return Ok(true);
            }
            if is_point {
                self.prefix.clone_from(&self.low);
            } else if self.skip_to_next_value(depth, prefix, found, cursor)? {
                self.levels[depth] = EnteredPart { prefix, done, found: Some(self.prefix.len()) };
            } else {
                continue;
            }
            self.levels.push(EnteredPart { prefix: self.prefix.len(), done: 0, found: None });
        }
        Ok(false)
    }

    /// Finds the part's next value that the tree has within the current bounds, and ends the prefix with it.
    fn skip_to_next_value(
        &mut self,
        depth: usize,
        start: usize,
        found: Option<usize>,
        cursor: &mut Cursor,
    ) -> Result<bool> {
        if let Some(found) = found {
            self.prefix.truncate(found);
            match self.direction {
                Direction::Forward => {
                    self.low.clone_from(&self.prefix);
                    self.low.push(AFTER_PREFIX);
                }
                Direction::Backward => self.high.clone_from(&self.prefix),
            }
        }
        cursor.confine(&self.low, &self.high);
        let is_at_entry = match self.direction {
            Direction::Forward => cursor.seek(&self.low)?,
            Direction::Backward => cursor.seek_before(&self.high)?,
        };
        let key = cursor.key();
        if !is_at_entry || key < &self.low[..] || key >= &self.high[..] {
            return Ok(false);
        }
        let rest = match self.parts[depth].intervals.order() {
            Some(order) => key::skip(&key[start..], order)?.len(),
            None => 0,
        };
        self.prefix.clear();
        self.prefix.extend_from_slice(&key[..key.len() - rest]);
        Ok(true)
    }

    /// Extrapolates from what has been `found` up to the current range, by the share of the first
    /// part's intervals that lies before it.
    fn extrapolate(&self, found: RangeCount, tree: &Tree) -> Result<RangeCount> {
        let (intervals, mut covered) = (&self.parts[0].intervals, 0.0);
        if let (Some(_), Some(first)) = (self.parts[0].labelled, self.levels.first()) {
            covered = first.done.max(1) as f64;
        }
        let comparable = if covered > 0.0 { 0 } else { intervals.len() };
        let bounds = (0..comparable).map(|index| intervals.get(index));
        for (low, high, _) in bounds.take_while(|(low, ..)| **low <= *self.low) {
            let passed = tree.count(low, Some(high.min(&self.high)))?;
            covered += (passed + 1) as f64 / (tree.count(low, Some(high))? + 1) as f64;
        }
        let scale = (intervals.len() as f64 / covered).max(1.0);
        let entries = (found.entries * scale).min(tree.len() as f64);
        Ok(RangeCount { entries, ranges: found.ranges * scale })
    }
}

impl IndexSearch for RangeSearch {
    #[inline]
    fn restrict(&mut self, operands: Operands<'_>, cx: &mut impl SearchContext) -> Result<()> {
        if self.is_one_key {
            self.rewind();
            self.low.clear();
            let is_possible = self.parts.iter().all(|part| {
                let value = operands.get(part.first_operand);
                self.last_part_start = self.low.len();
                !value.is_null() && encode_exactly(value, part.intervals.encoding(), &mut self.low)
            });
            self.levels.truncate(usize::from(is_possible));
            return Ok(());
        }
        self.parts.iter_mut().try_for_each(|part| {
            part.intervals.set(&part.restriction, operands.skip(part.first_operand), cx)?;
            if part.nulls_high {
                part.intervals.move_null();
            }
            Ok::<_, crate::Error>(())
        })?;
        self.rewind();
        Ok(())
    }

    /// The one key is kept only in `low`, which a scan may have moved.
    #[inline]
    fn rewind(&mut self) -> bool {
        self.levels.clear();
        // If a later part allows no value, skipping through the earlier ones would find nothing.
        if self.is_one_key || self.parts.iter().all(|part| part.intervals.len() > 0) {
            self.levels.push(EnteredPart { prefix: 0, done: 0, found: None });
        }
        !self.is_one_key
    }

    /// Takes two descents for each of the first [`MOST_COUNTED`] ranges.
    fn count(&mut self, tree: &Tree, cx: &impl SearchContext) -> Result<RangeCount> {
        let (mut cursor, mut found) = (tree.unobserved_cursor(), RangeCount::default());
        while self.advance(&mut cursor, cx)? {
            found.entries += tree.count(&self.low, Some(&self.high))? as f64;
            found.ranges += 1.0;
            if found.ranges as usize == MOST_COUNTED {
                return self.extrapolate(found, tree);
            }
        }
        Ok(found)
    }
}
