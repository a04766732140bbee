//! A sum that is never rounded, so that taking a term away leaves no trace of it.
//!
//! The finite terms are added into one fixed-point number that is wide enough for any real. Only the
//! digits between its first and its last that are not zero are kept, which is usually two or three.

use pleach_value::key::{self, KeyOrder};
use pleach_value::{Malformed, Number, ValueRef};
use smallvec::SmallVec;

use super::{Sum, term};

const DIGIT_BITS: usize = 32;
const DIGIT_MASK: i64 = (1 << DIGIT_BITS) - 1;
/// The place of the digit of the units. The digits below it hold 2^-1074, the least real.
const UNITS: usize = 34;
/// Enough for 2^63 times the greatest real.
const PLACES: usize = 70;
/// A term adds less than 2^32 to a digit, so that many can be added before one could overflow.
const MOST_UNCARRIED: u32 = 1 << 30;
/// More than any table has rows, and few enough for counts to be added up.
const MOST_TERMS: i64 = 1 << 48;
const FRACTION_BITS: u32 = f64::MANTISSA_DIGITS - 1;
const EXPONENT_BIAS: i32 = f64::MAX_EXP - 1;

#[derive(Clone, Debug, Default)]
pub struct ExactSum {
    counts: TermCounts,
    /// The place of the first of `digits`.
    lowest: usize,
    /// Lowest first. Once carried, they have one sign, each is below 2^32, and neither end is zero.
    digits: SmallVec<[i64; 6]>,
    /// How many terms have been added or taken since then.
    uncarried: u32,
}

#[derive(Clone, Copy, Debug, Default)]
struct TermCounts {
    all: i64,
    /// Those that are not integers, the infinite ones included.
    reals: i64,
    /// The positive and the negative ones.
    infinities: [i64; 2],
}

impl ExactSum {
    pub fn clear(&mut self) {
        self.digits.clear();
        (self.counts, self.lowest, self.uncarried) = Default::default();
    }

    /// Adds a value, as [`Sum::add`] does.
    pub fn add(&mut self, value: ValueRef<'_>) {
        term(value).into_iter().for_each(|term| self.change(term, 1));
    }

    /// Takes away a value that was added.
    pub fn remove(&mut self, value: ValueRef<'_>) {
        term(value).into_iter().for_each(|term| self.change(term, -1));
    }

    /// The same sum, as a running one. Its results are correctly rounded.
    pub fn rounded(&mut self) -> Sum {
        self.carry();
        self.of_integers()
            .unwrap_or_else(|| Sum::of_reals(self.counts.all, self.nearest_real(), 0.0))
    }

    /// As [`ExactSum::rounded`], and keeps what the rounding loses, for a merge with other sums.
    pub fn into_partial(mut self) -> Sum {
        self.carry();
        let (count, real) = (self.counts.all, self.nearest_real());
        if self.counts.reals == 0 || !real.is_finite() {
            return self.rounded();
        }
        self.add_real(-real);
        self.carry();
        Sum::of_reals(count, real, self.nearest_real())
    }

    /// Appends its stored form, which is the same for all sums of the same terms.
    pub fn encode(&mut self, out: &mut Vec<u8>) {
        self.carry();
        let TermCounts { all, reals, infinities: [positive, negative] } = self.counts;
        let header = [all, reals, positive, negative, self.lowest as i64];
        for &number in header.iter().chain(&self.digits) {
            key::encode_integer(number, KeyOrder::ASCENDING, out);
        }
    }

    /// Becomes the sum that [`ExactSum::encode`] has written.
    pub fn decode(&mut self, mut bytes: &[u8]) -> Result<(), Malformed> {
        let mut header = [0; 5];
        for number in &mut header {
            (*number, bytes) = next_number(bytes, 0..=MOST_TERMS)?;
        }
        let [all, reals, positive, negative, lowest] = header;
        self.clear();
        self.counts = TermCounts { all, reals, infinities: [positive, negative] };
        self.lowest = usize::try_from(lowest).map_err(|_| Malformed::Row)?;
        while !bytes.is_empty() {
            let digit;
            (digit, bytes) = next_number(bytes, -DIGIT_MASK..=DIGIT_MASK)?;
            self.digits.push(digit);
        }
        // Stored digits may differ in sign only if they are damaged, and carrying mends that.
        self.uncarried = 1;
        if self.lowest + self.digits.len() > PLACES { Err(Malformed::Row) } else { Ok(()) }
    }

    fn change(&mut self, term: Number, times: i64) {
        self.counts.all += times;
        self.counts.reals += times * i64::from(matches!(term, Number::Real(_)));
        match term {
            Number::Integer(integer) => self.add_shifted(
                integer.unsigned_abs(),
                UNITS * DIGIT_BITS,
                times * integer.signum(),
            ),
            Number::Real(real) if real.is_infinite() => {
                self.counts.infinities[usize::from(real < 0.0)] += times
            }
            Number::Real(real) => self.add_real(real * times as f64),
        }
    }

    fn add_real(&mut self, real: f64) {
        /// The bit of the fixed-point number that the least real sets.
        const LEAST_BIT: usize = UNITS * DIGIT_BITS - 1074;
        let bits = real.abs().to_bits();
        let (exponent, fraction) = (bits >> FRACTION_BITS, bits & ((1 << FRACTION_BITS) - 1));
        let mantissa = fraction | u64::from(exponent > 0) << FRACTION_BITS;
        let shift = LEAST_BIT + exponent.saturating_sub(1) as usize;
        self.add_shifted(mantissa, shift, if real < 0.0 { -1 } else { 1 });
    }

    /// Adds `sign * magnitude * 2^shift`, in units of the lowest bit of place 0.
    fn add_shifted(&mut self, magnitude: u64, shift: usize, sign: i64) {
        /// The most digits that 64 shifted bits fall in.
        const SPAN: usize = 3;
        if magnitude == 0 {
            return;
        }
        let (place, bits) = (shift / DIGIT_BITS, u128::from(magnitude) << (shift % DIGIT_BITS));
        if self.digits.is_empty() {
            self.lowest = place;
        } else if place < self.lowest {
            self.digits.insert_many(0, std::iter::repeat_n(0, self.lowest - place));
            self.lowest = place;
        }
        let first = place - self.lowest;
        self.digits.resize(self.digits.len().max(first + SPAN), 0);
        for (step, digit) in self.digits[first..first + SPAN].iter_mut().enumerate() {
            *digit += sign * ((bits >> (step * DIGIT_BITS)) as i64 & DIGIT_MASK);
        }
        self.uncarried += 1;
        if self.uncarried == MOST_UNCARRIED {
            self.carry();
        }
    }

    fn carry(&mut self) {
        if std::mem::take(&mut self.uncarried) == 0 {
            return;
        }
        self.carry_as(1);
        if self.digits.last().is_some_and(|&highest| highest < 0) {
            self.carry_as(-1);
        }
        let end = self.digits.iter().rposition(|&digit| digit != 0).map_or(0, |last| last + 1);
        self.digits.truncate(end);
        let start = self.digits.iter().position(|&digit| digit != 0);
        self.digits.drain(..start.unwrap_or(0));
        self.lowest = start.map_or(0, |start| self.lowest + start);
    }

    /// Gives all digits this `sign`, but for a new highest one if the whole has the other.
    fn carry_as(&mut self, sign: i64) {
        let mut carried = 0;
        for digit in &mut self.digits {
            let total = sign * *digit + carried;
            (*digit, carried) = (sign * (total & DIGIT_MASK), total >> DIGIT_BITS);
        }
        self.digits.extend((carried != 0).then_some(sign * carried));
    }

    /// The running sum, if all terms are integers.
    fn of_integers(&self) -> Option<Sum> {
        let places = (self.counts.reals == 0).then_some(UNITS..self.lowest + self.digits.len())?;
        let digit = |place: usize| place.checked_sub(self.lowest).map_or(0, |at| self.digits[at]);
        let append = |total: i128, place| (total << DIGIT_BITS).wrapping_add(digit(place).into());
        Some(Sum::of_integers(self.counts.all, places.rev().fold(0, append)))
    }

    /// NaN for infinities of both signs.
    fn nearest_real(&self) -> f64 {
        /// The three highest digits have at least 65 bits, which is more than rounding looks at.
        const DECIDING: usize = 3;
        match self.counts.infinities.map(|count| count > 0) {
            [true, true] => return f64::NAN,
            [true, false] => return f64::INFINITY,
            [false, true] => return f64::NEG_INFINITY,
            [false, false] => {}
        }
        let (low, high) = self.digits.split_at(self.digits.len().saturating_sub(DECIDING));
        let append =
            |bits: u128, digit: &i64| bits << DIGIT_BITS | u128::from(digit.unsigned_abs());
        // The lower digits are not all zero, so they only break a tie.
        let bits = high.iter().rev().fold(0, append) | u128::from(!low.is_empty());
        let exponent = ((self.lowest + low.len()) as i32 - UNITS as i32) * DIGIT_BITS as i32;
        // The whole power of two might not be a real itself.
        let half = f64::from_bits(((exponent / 2 + EXPONENT_BIAS) as u64) << FRACTION_BITS);
        let magnitude = bits as f64 * half * half;
        if high.last().is_some_and(|&digit| digit < 0) { -magnitude } else { magnitude }
    }
}

fn next_number(
    bytes: &[u8],
    range: std::ops::RangeInclusive<i64>,
) -> Result<(i64, &[u8]), Malformed> {
    let found = key::decode_integer(bytes, KeyOrder::ASCENDING);
    found.filter(|(number, _)| range.contains(number)).ok_or(Malformed::Row)
}

#[cfg(test)]
mod tests {
    use ValueRef::{Integer, Null, Real, Text};

    use super::*;

    fn sum_of(terms: &[ValueRef<'_>]) -> ExactSum {
        let mut sum = ExactSum::default();
        terms.iter().for_each(|&term| sum.add(term));
        sum
    }

    fn stored(sum: &mut ExactSum) -> Vec<u8> {
        let mut bytes = Vec::new();
        sum.encode(&mut bytes);
        bytes
    }

    fn any_real(random: &mut fastrand::Rng) -> f64 {
        std::iter::repeat_with(|| f64::from_bits(random.u64(..))).find(|it| it.is_finite()).unwrap()
    }

    #[test]
    fn two_reals_are_rounded_as_the_processor_rounds_them() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..50_000 {
            let a = any_real(&mut random);
            let b = match random.u8(..3) {
                0 => any_real(&mut random),
                1 => a * (random.f64() - 0.5),
                _ => a * random.f64() * 1e-16,
            };
            assert_eq!(sum_of(&[Real(a), Real(b)]).rounded().total(), Real(a + b), "{a:e} + {b:e}");
        }
    }

    #[test]
    fn terms_that_are_taken_away_leave_no_trace() {
        let mut random = fastrand::Rng::with_seed(2);
        let kept = [Real(0.1), Integer(-7), Real(5e-324)];
        let mut passing = vec![Real(f64::INFINITY), Integer(i64::MIN), Text(b"3x"), Null];
        passing.extend((0..500).map(|_| Real(any_real(&mut random))));
        let mut sum = sum_of(&[&passing[..], &kept].concat());
        random.shuffle(&mut passing);
        for term in passing {
            let bytes = stored(&mut sum);
            sum.decode(&bytes).unwrap();
            sum.remove(term);
        }
        assert_eq!(stored(&mut sum), stored(&mut sum_of(&kept)));
    }

    #[test]
    fn integers_overflow_only_if_their_total_does() {
        let mut sum = sum_of(&[Integer(i64::MAX), Integer(1)]);
        assert!(sum.rounded().sum().is_err());
        assert_eq!(sum.rounded().total(), Real(9_223_372_036_854_775_808.0));
        sum.add(Integer(-2));
        assert_eq!(sum.rounded().sum().unwrap(), Integer(i64::MAX - 1));
        assert_eq!(sum_of(&[Integer(i64::MIN)]).rounded().sum().unwrap(), Integer(i64::MIN));
    }

    #[test]
    fn partial_sums_keep_what_rounding_loses() {
        let mut sum = sum_of(&[Real(1e17), Real(1.0)]).into_partial();
        sum.merge(&sum_of(&[Real(-1e17)]).into_partial());
        assert_eq!(sum.total(), Real(1.0));
    }

    #[test]
    fn the_stored_form_is_the_documented_one() {
        let bytes = stored(&mut sum_of(&[Integer(3), Real(0.5)]));
        assert_eq!(bytes, [0x0f, 0x0d, 0x0b, 0x0b, 0x4d, 0xf7, 1, 0, 0, 0, 0, 0x11]);
    }
}
