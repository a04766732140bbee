//! Seeded values that crowd around the boundaries of the encodings and conversions.

use fastrand::Rng;
use pleach_value::{Collation, Value};

pub const COLLATIONS: [Collation; 3] = [Collation::Binary, Collation::NoCase, Collation::RTrim];

pub fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

pub fn integer(rng: &mut Rng) -> i64 {
    let magnitude = match rng.u8(..3) {
        0 => rng.i64(0..140),
        1 => (1i64 << rng.u32(..64)).wrapping_add(rng.i64(-2..=2)),
        _ => rng.i64(0..) >> rng.u32(..64),
    };
    if rng.bool() { magnitude } else { magnitude.wrapping_neg() }
}

pub fn real(rng: &mut Rng) -> f64 {
    let magnitude = match rng.u8(..7) {
        0 => pick(
            rng,
            &[0.0, 5e-324, f64::MIN_POSITIVE, f64::MAX, f64::INFINITY, 2f64.powi(63), 1e15, 1e17],
        ),
        1 => integer(rng) as f64,
        2 => (integer(rng) as f64).next_up(),
        3 => (integer(rng) as f64).next_down(),
        4 => integer(rng) as f64 / pick(rng, &[2.0, 3.0, 10.0, 100.0, 1e7]),
        5 => format!("{}e{}", rng.u32(1..1000), rng.i32(-30..30)).parse().unwrap(),
        _ => f64::from_bits(rng.u64(..f64::INFINITY.to_bits())),
    };
    if rng.bool() { magnitude } else { -magnitude }
}

pub fn bytes(rng: &mut Rng) -> Vec<u8> {
    (0..rng.u8(..5)).map(|_| pick(rng, b"\0\x01\x02  aaAAbZ[\xFE\xFF")).collect()
}

pub fn value(rng: &mut Rng) -> Value {
    match rng.u8(..12) {
        0 => Value::Null,
        1..=3 => Value::Integer(integer(rng)),
        4..=6 => Value::Real(real(rng)),
        7 => Value::Blob(bytes(rng)),
        _ => Value::Text(bytes(rng)),
    }
}

/// Changes, cuts or replaces the bytes.
pub fn damage(rng: &mut Rng, bytes: &mut Vec<u8>) {
    match rng.u8(..3) {
        0 => bytes.truncate(rng.usize(..=bytes.len())),
        1 => rng.fill(bytes),
        _ => {
            let at = rng.usize(..bytes.len());
            bytes[at] = rng.u8(..);
        }
    }
}
