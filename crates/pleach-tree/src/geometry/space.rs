//! What the keys of a spatial tree start with.

use xxhash_rust::xxh3::xxh3_64;

use super::rect::{Rect, TAG};
use crate::key;

/// The most dimensions of a spatial tree. Beyond a few, its nodes would overlap too much to help.
pub const MAX_DIMENSIONS: usize = 4;

const SIGN_BIT: u64 = 1 << 63;

/// A tag is the first eight of up to so many bytes, which any rowid fits in. Longer keys often
/// start alike, so theirs is a hash.
pub(crate) const LONGEST_PLAIN_TAG: usize = 9;

/// In the byte that stands for a space, this bit says that it holds boxes.
const BOXES_FLAG: u8 = 0x10;

/// How a tree arranges its entries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TreeKind {
    /// In the order of their keys: a B+-tree.
    #[default]
    Ordered,
    /// By the coordinates that their keys start with: an R*-tree. It is read by
    /// [`Tree::search`](crate::Tree::search) or [`Tree::get`](crate::Tree::get). A cursor passes
    /// all its entries, in no particular order, but cannot seek a key.
    Spatial(Space),
}

/// What the entries of a spatial tree are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Geometry {
    /// One coordinate for each dimension.
    Points,
    /// Two for each dimension, side by side. Either may be the greater.
    Boxes,
}

/// The dimensions of a spatial tree, and what lies in them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Space {
    dimensions: u8,
    geometry: Geometry,
}

/// A place along one axis. Coordinates, and their bytes, are ordered as the numbers they stand for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Coordinate(pub u64);

impl Coordinate {
    /// Its length in a key.
    pub const BYTES: usize = 8;
    /// No place at all. It lies in no range of a [`Window`](crate::Window).
    pub const ABSENT: Self = Self(0);
    /// Above every number, even infinity.
    pub const BEYOND: Self = Self(u64::MAX);

    /// The place of a number. The two zeros share one, and a NaN has none.
    #[inline]
    pub fn of(number: f64) -> Self {
        match (number + 0.0).to_bits() {
            _ if number.is_nan() => Self::ABSENT,
            bits if bits & SIGN_BIT == 0 => Self(bits | SIGN_BIT),
            bits => Self(!bits),
        }
    }

    /// The number that it stands for, if any.
    #[inline]
    pub fn number(self) -> Option<f64> {
        let bits = if self.0 & SIGN_BIT == 0 { !self.0 } else { self.0 ^ SIGN_BIT };
        Some(f64::from_bits(bits)).filter(|number| !number.is_nan())
    }

    /// As a key holds it.
    #[inline]
    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        self.0.to_be_bytes()
    }

    /// Reads what [`Coordinate::to_bytes`] gave.
    #[inline]
    pub fn from_bytes(bytes: [u8; Self::BYTES]) -> Self {
        Self(u64::from_be_bytes(bytes))
    }
}

impl Space {
    /// Gives `None` unless there are from one to [`MAX_DIMENSIONS`] dimensions.
    pub fn new(geometry: Geometry, dimensions: usize) -> Option<Self> {
        (1..=MAX_DIMENSIONS)
            .contains(&dimensions)
            .then_some(Self { dimensions: dimensions as u8, geometry })
    }

    /// How many axes it has.
    #[inline]
    pub fn dimensions(self) -> usize {
        self.dimensions.into()
    }

    /// Whether it holds points or boxes.
    #[inline]
    pub fn geometry(self) -> Geometry {
        self.geometry
    }

    /// How many coordinates a key starts with. Those that a short key lacks are padded with zeros.
    #[inline]
    pub fn coordinates(self) -> usize {
        self.dimensions() << usize::from(self.geometry == Geometry::Boxes)
    }

    /// The axis that a key's coordinate number `index` lies on.
    #[inline]
    pub(crate) fn axis_of(self, index: usize) -> usize {
        index >> usize::from(self.geometry == Geometry::Boxes)
    }

    pub fn to_byte(self) -> u8 {
        self.dimensions | (BOXES_FLAG * u8::from(self.geometry == Geometry::Boxes))
    }

    pub fn from_byte(byte: u8) -> Option<Self> {
        let geometry = if byte & BOXES_FLAG == 0 { Geometry::Points } else { Geometry::Boxes };
        Self::new(geometry, (byte & !BOXES_FLAG).into())
    }

    #[inline]
    pub(crate) fn rect_of_key(self, key: &[u8]) -> Rect {
        let from = |index: usize| key.get(index * Coordinate::BYTES..).unwrap_or_default();
        let rest = from(self.coordinates());
        let tag = if rest.len() <= LONGEST_PLAIN_TAG { key::integer(rest) } else { xxh3_64(rest) };
        self.rect_of(|index| key::integer(from(index)), tag)
    }

    /// The least rectangle that holds a key's coordinates. A box with one end absent is as small as
    /// its other end, since no window asks for what is absent.
    #[inline]
    pub(crate) fn rect_of(self, word: impl Fn(usize) -> u64, tag: u64) -> Rect {
        const ABSENT: u64 = Coordinate::ABSENT.0;
        let mut rect = Rect::default();
        for axis in 0..self.dimensions() {
            (rect.low[axis], rect.high[axis]) = match self.geometry {
                Geometry::Points => [word(axis); 2].into(),
                Geometry::Boxes => match (word(2 * axis), word(2 * axis + 1)) {
                    (ABSENT, only) | (only, ABSENT) => (only, only),
                    (one, other) => (one.min(other), one.max(other)),
                },
            };
        }
        (rect.low[TAG], rect.high[TAG]) = (tag, tag);
        rect
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn coordinates_keep_the_order_and_the_value_of_numbers() {
        let positive = [5e-324, 0.1, 1.0, 1e300, f64::INFINITY];
        let numbers: Vec<f64> =
            positive.iter().rev().map(|it| -it).chain([0.0]).chain(positive).collect();
        let places: Vec<_> = numbers.iter().copied().map(Coordinate::of).collect();
        assert!(places.is_sorted_by(|one, next| one.to_bytes() < next.to_bytes()));
        assert!(Coordinate::ABSENT < places[0] && places[places.len() - 1] < Coordinate::BEYOND);
        assert!(places.iter().map(|place| place.number().unwrap()).eq(numbers));
        assert_eq!(Coordinate::of(-0.0), Coordinate::of(0.0));
        assert_eq!([Coordinate::ABSENT, Coordinate::BEYOND].map(Coordinate::number), [None; 2]);
    }
}
