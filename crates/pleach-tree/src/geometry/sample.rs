//! Samples that estimate where the objects of a spatial tree lie.
//!
//! Running counts would drift with every rollback, and would be wrong once the domain moves. So a
//! new sample is drawn whenever a large part of the tree has changed.

use super::domain::{Domain, ScaledPoint};
use super::rect::Rect;
use super::space::{Coordinate, Space};

/// A sample has up to this many objects: some dozens for each cell that is not nearly empty.
pub(crate) const MAX_SAMPLED_OBJECTS: usize = 8192;

/// One object in this many may lie outside the domain at each side, so that no stray one stretches it.
const STRAY_SHARE: usize = 1000;

/// 2⁶⁴ over the golden ratio. Its multiples spread evenly and fall in step with no pattern of the data.
const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// A sample of the keys that a batch will put. A sorted batch reaches a spatial tree strip by
/// strip, so without one its first nodes would be shaped as if the first strip were the whole.
#[derive(Clone, Debug, Default)]
pub struct Preview {
    puts: u64,
    /// One key in two to this power is kept.
    thinning: u32,
    /// The kept keys, each after the pseudo-random number that selected it.
    kept: Vec<(u64, Vec<u8>)>,
}

impl Preview {
    /// Counts a key that will be put. They may come in any order.
    #[inline]
    pub fn add(&mut self, key: &[u8]) {
        let lot = self.puts.wrapping_mul(GOLDEN);
        self.puts += 1;
        if lot.leading_zeros() >= self.thinning {
            self.kept.push((lot, key.to_vec()));
        }
        if self.kept.len() > MAX_SAMPLED_OBJECTS {
            self.thinning += 1;
            self.kept.retain(|(lot, _)| lot.leading_zeros() >= self.thinning);
        }
    }

    /// The rectangles of the kept keys, each with the number of puts that it stands for.
    pub(crate) fn weighted_rects(&self, space: Space) -> Vec<(Rect, f64)> {
        let weight = self.puts as f64 / self.kept.len() as f64;
        self.kept.iter().map(|(_, key)| (space.rect_of_key(key), weight)).collect()
    }

    pub fn puts(&self) -> u64 {
        self.puts
    }
}

impl<'k> FromIterator<&'k [u8]> for Preview {
    fn from_iter<I: IntoIterator<Item = &'k [u8]>>(keys: I) -> Self {
        let mut preview = Self::default();
        keys.into_iter().for_each(|key| preview.add(key));
        preview
    }
}

/// Some objects, each with the number that it stands for.
pub(crate) struct ObjectSample {
    pub space: Space,
    pub sample: Vec<(Rect, f64)>,
    /// The entries that the tree has, and those that are about to be put.
    pub present: u64,
    pub coming: u64,
}

impl ObjectSample {
    /// The box in which nearly all the objects lie.
    pub fn domain(&self) -> Domain {
        Domain::new(self.space, |axis| {
            let ends = self.sample.iter().flat_map(|(rect, _)| [rect.low[axis], rect.high[axis]]);
            let mut numbers: Vec<f64> = ends
                .filter_map(|end| Coordinate(end).number())
                .filter(|it| it.is_finite())
                .collect();
            let Some(last) = numbers.len().checked_sub(1) else { return (0.0, 0.0) };
            let strays = numbers.len() / STRAY_SHARE;
            [strays, last - strays]
                .map(|rank| *numbers.select_nth_unstable_by(rank, f64::total_cmp).1)
                .into()
        })
    }

    /// The mean sides of an object, of which none counts as longer than the domain.
    pub fn mean_sides(&self, domain: &Domain) -> ScaledPoint {
        let (mut sums, total) =
            (ScaledPoint::default(), (self.present + self.coming).max(1) as f64);
        for (rect, weight) in &self.sample {
            let sides = domain.scaled(rect).sides();
            sums.iter_mut().zip(sides).for_each(|(sum, side)| *sum += weight * side.min(1.0));
        }
        sums.map(|sum| sum / total)
    }
}
