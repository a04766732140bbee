//! The leading decimal digits of a real, by one multiplication with a power of ten.
//!
//! The powers are cut to 64 bits, as SQLite's are, so that even the last digit is the one it prints.

/// The most digits that can be asked for.
pub(super) const FULL_DIGITS: usize = 18;
/// The powers that the largest and the smallest real need.
const LEAST_POWER: i32 = -308;
const GREATEST_POWER: i32 = 341;

/// The top 64 bits of each power of ten.
static POWERS: [u64; (GREATEST_POWER - LEAST_POWER + 1) as usize] = {
    let mut powers = [0; _];
    // With 60 bits to spare, the error of all the steps does not reach the bits that are kept.
    let (mut up, mut down, mut power) = (1u128 << 127, 1u128 << 127, 0);
    while power <= GREATEST_POWER {
        powers[(power - LEAST_POWER) as usize] = (up >> 64) as u64;
        if -power >= LEAST_POWER {
            powers[(-power - LEAST_POWER) as usize] = (down >> 64) as u64;
        }
        (up, down, power) = ((up >> 4) * 10, down / 10, power + 1);
        (up, down) = (up << up.leading_zeros(), down << down.leading_zeros());
    }
    powers
};

/// A finite magnitude other than zero as `(halves, exponent)`: it is `halves / 2` times ten to that
/// exponent, rounded down to that many digits or one more. The extra bit lets the caller round to
/// nearest instead.
pub(super) fn scale(real: f64, digits: usize) -> (u64, i32) {
    const FRACTION_BITS: u32 = f64::MANTISSA_DIGITS - 1;
    /// The least real is two to this power.
    const LEAST_EXPONENT: i32 = f64::MIN_EXP - f64::MANTISSA_DIGITS as i32;

    let bits = real.abs().to_bits();
    let above_least = (bits >> FRACTION_BITS).saturating_sub(1);
    let mantissa = bits - (above_least << FRACTION_BITS);
    let log2 = LEAST_EXPONENT + above_least as i32 + mantissa.ilog2() as i32;

    let power = digits as i32 - 1 - (f64::from(log2) * std::f64::consts::LOG10_2).floor() as i32;
    let power_log2 = (f64::from(power) * std::f64::consts::LOG2_10).floor() as i32;
    let product = u128::from(mantissa << mantissa.leading_zeros())
        * u128::from(POWERS[(power - LEAST_POWER) as usize]);
    // Each factor has 63 bits after its point, and one of those bits is kept.
    ((product >> (2 * 63 - 1 - log2 - power_log2)) as u64, -power)
}
