//! Reals as integers in the same order, for the percentiles to compare and to store.

/// A finite real. Its big-endian bytes sort as it does.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct OrderedReal(pub u64);

const SIGN: u64 = 1 << 63;

impl OrderedReal {
    #[inline]
    pub fn new(real: f64) -> OrderedReal {
        OrderedReal(if real.is_sign_negative() { !real.to_bits() } else { real.to_bits() | SIGN })
    }

    #[inline]
    pub fn get(self) -> f64 {
        f64::from_bits(if self.0 & SIGN == 0 { !self.0 } else { self.0 ^ SIGN })
    }
}
