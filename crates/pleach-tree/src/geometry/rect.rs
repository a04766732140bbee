//! Rectangles and windows, in exact coordinates.

use std::array;

use pleach_storage::codec::Decoder;
use triomphe::Arc;

use super::space::{Coordinate, MAX_DIMENSIONS, Space};
use crate::key;

/// Beside its axes, a rectangle spans the *tags* of its entries: what follows the coordinates in
/// each key, as one number. They lead to one key among many at the same place, and show at the root
/// that a key with a new greatest tag is not in the tree.
pub(crate) const TAG: usize = MAX_DIMENSIONS;

/// Both ends belong to it. Axes that its space lacks are zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rect {
    pub low: [u64; TAG + 1],
    pub high: [u64; TAG + 1],
}

impl Rect {
    /// The union of no rectangles.
    pub(crate) const EMPTY: Self = Self { low: [u64::MAX; TAG + 1], high: [0; TAG + 1] };
    pub const ALL: Self = Self { low: [0; TAG + 1], high: [u64::MAX; TAG + 1] };

    #[inline]
    pub(crate) fn union(&self, other: &Self) -> Self {
        Self {
            low: array::from_fn(|axis| self.low[axis].min(other.low[axis])),
            high: array::from_fn(|axis| self.high[axis].max(other.high[axis])),
        }
    }

    pub fn around<'r>(rects: impl IntoIterator<Item = &'r Self>) -> Self {
        rects.into_iter().fold(Self::EMPTY, |bounds, rect| bounds.union(rect))
    }

    /// Whether it holds `other`, tags and all.
    #[inline]
    pub fn contains(&self, other: &Self) -> bool {
        (0..=TAG).all(|axis| self.spans(other, axis))
    }

    /// Whether it holds `other`, whatever their tags.
    #[inline]
    pub(crate) fn covers(&self, other: &Self) -> bool {
        (0..TAG).all(|axis| self.spans(other, axis))
    }

    #[inline]
    pub fn spans(&self, other: &Self, axis: usize) -> bool {
        (self.low[axis] <= other.low[axis]) & (other.high[axis] <= self.high[axis])
    }

    /// Whether each starts before the other ends, on every axis.
    #[inline]
    pub fn meets(&self, other: &Self) -> bool {
        (0..TAG)
            .all(|axis| (self.low[axis] <= other.high[axis]) & (other.low[axis] <= self.high[axis]))
    }

    /// Whether `inner` reaches one of its sides.
    #[inline]
    pub(crate) fn is_touched_by(&self, inner: &Self, space: Space) -> bool {
        (0..space.dimensions())
            .any(|axis| inner.low[axis] <= self.low[axis] || self.high[axis] <= inner.high[axis])
    }

    /// How far the tags of `other` lie outside its own.
    #[inline]
    pub(crate) fn tag_distance(&self, other: &Self) -> u64 {
        self.low[TAG]
            .saturating_sub(other.low[TAG])
            .max(other.high[TAG].saturating_sub(self.high[TAG]))
    }
}

/// The rectangles of a spatial branch, one for each child. A copy shares them.
#[derive(Clone)]
pub struct ChildRects {
    space: Space,
    rects: Arc<Vec<Rect>>,
}

impl ChildRects {
    pub fn new(space: Space, rects: Vec<Rect>) -> Self {
        Self { space, rects: Arc::new(rects) }
    }

    #[inline]
    pub(crate) fn rects(&self) -> &[Rect] {
        &self.rects
    }

    #[inline]
    pub fn set(&mut self, slot: usize, rect: Rect) {
        if self.rects[slot] != rect {
            Arc::make_mut(&mut self.rects)[slot] = rect;
        }
    }

    pub fn weight(&self) -> usize {
        size_of_val(self.rects())
    }

    /// What one rectangle takes on disk.
    pub(crate) fn stored_bytes(space: Space) -> usize {
        2 * Coordinate::BYTES * stored_axes(space).count()
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.push(self.space.to_byte());
        for rect in self.rects() {
            for axis in stored_axes(self.space) {
                out.extend_from_slice(&rect.low[axis].to_le_bytes());
                out.extend_from_slice(&rect.high[axis].to_le_bytes());
            }
        }
    }

    pub fn decode(fields: &mut Decoder<'_>, count: usize) -> Option<Self> {
        let space = Space::from_byte(fields.u8()?)?;
        let rects = (0..count).map(|_| {
            let mut rect = Rect::default();
            for axis in stored_axes(space) {
                (rect.low[axis], rect.high[axis]) = (fields.u64()?, fields.u64()?);
            }
            Some(rect)
        });
        Some(Self::new(space, rects.collect::<Option<_>>()?))
    }
}

fn stored_axes(space: Space) -> impl Iterator<Item = usize> {
    (0..space.dimensions()).chain([TAG])
}

/// What a search asks for: a range, or anything, for each coordinate of a key.
///
/// The boxes that overlap a rectangle are those that start before it ends and end after it starts.
/// Those within it, or around it, are asked for in the same way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    ranges: [(u64, u64); 2 * MAX_DIMENSIONS],
}

impl Window {
    /// Every entry lies in it.
    pub const ALL: Self = Self { ranges: [(0, u64::MAX); 2 * MAX_DIMENSIONS] };

    /// Asks also that coordinate number `index` be present, at least `low` and at most `high`.
    #[inline]
    pub fn restrict(&mut self, index: usize, low: Coordinate, high: Coordinate) {
        let range = &mut self.ranges[index];
        *range = (range.0.max(low.0).max(Coordinate::ABSENT.0 + 1), range.1.min(high.0));
    }

    /// Whether an entry with this key lies in it.
    pub fn holds(&self, key: &[u8]) -> bool {
        let words = key.chunks(Coordinate::BYTES).map(key::integer);
        let mut pairs = self.ranges.iter().zip(words.chain(std::iter::repeat(0)));
        pairs.all(|(range, word)| (range.0..=range.1).contains(&word))
    }

    #[inline]
    pub fn range(&self, index: usize) -> (u64, u64) {
        self.ranges[index]
    }

    pub fn is_empty(&self) -> bool {
        self.ranges.iter().any(|(low, high)| low > high)
    }

    /// What a rectangle [meets](Rect::meets) if it may hold such entries. Its ends are the wrong
    /// way round where boxes are asked to span a whole range.
    pub fn reach(&self, space: Space) -> Rect {
        let mut reach = Rect::ALL;
        for (index, &(low, high)) in self.ranges[..space.coordinates()].iter().enumerate() {
            let axis = space.axis_of(index);
            reach.low[axis] = reach.low[axis].max(low);
            reach.high[axis] = reach.high[axis].min(high);
        }
        reach
    }
}
