//! Turns the stored values of a leaf into SQL's, by the leaf's logical type. Dates and times become ISO 8601 text.

use std::io::Write;
use std::ops::Range;

use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::schema::types::ColumnDescriptor;
use pleach::types::ValueRef;

use crate::source::ColumnType;

const SECONDS_IN_DAY: i128 = 86_400;
const NANOS_IN_SECOND: i128 = 1_000_000_000;
const JULIAN_DAY_OF_1970: i128 = 2_440_588;

/// Any decimal of this many digits is told from all others as a real.
const REAL_DIGITS: u32 = 15;

#[derive(Clone, Copy, PartialEq)]
pub enum Meaning {
    Boolean,
    Integer,
    /// A decimal, or an unsigned integer of `bits`. It is read as a number unless some value needs its digits.
    Exact {
        scale: u32,
        bits: Option<u32>,
        is_wide: bool,
        as_digits: bool,
    },
    Real,
    Text,
    Json,
    Blob,
    Uuid,
    Date,
    /// With the nanoseconds in its unit.
    Time(i128),
    Timestamp {
        unit: i128,
        is_utc: bool,
    },
    Interval,
}

/// The values of one batch of a leaf.
pub struct Scalars {
    meaning: Meaning,
    values: Vec<Scalar>,
    bytes: Vec<u8>,
    /// An exact number fits neither an integer nor a real, and is held as its digits.
    pub has_misfit: bool,
    /// How many were NaN, which SQL does not have.
    pub not_numbers: u64,
}

enum Scalar {
    Null,
    Integer(i64),
    Real(f64),
    Bytes(Range<usize>),
}

impl Meaning {
    pub fn of(leaf: &ColumnDescriptor) -> Self {
        use ConvertedType as Old;
        let nanos = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => 1_000_000,
            TimeUnit::MICROS => 1_000,
            TimeUnit::NANOS => 1,
        };
        let exact = |scale: i32, bits, is_wide| Meaning::Exact {
            scale: scale.unsigned_abs(),
            bits,
            is_wide,
            as_digits: false,
        };
        // The crate derives the older annotation from the newer one wherever there is such.
        match (leaf.logical_type_ref(), leaf.converted_type(), leaf.physical_type()) {
            (Some(LogicalType::Timestamp(it)), ..) => {
                Meaning::Timestamp { unit: nanos(&it.unit), is_utc: it.is_adjusted_to_u_t_c }
            }
            (Some(LogicalType::Time(it)), ..) => Meaning::Time(nanos(&it.unit)),
            (Some(LogicalType::Uuid), ..) => Meaning::Uuid,
            (Some(LogicalType::Float16), ..) => Meaning::Real,
            (Some(LogicalType::Unknown), ..) | (_, Old::UTF8 | Old::ENUM, _) => Meaning::Text,
            (_, Old::JSON, _) => Meaning::Json,
            (_, Old::DECIMAL, _) => {
                exact(leaf.type_scale(), None, leaf.type_precision() > REAL_DIGITS as i32)
            }
            (_, Old::UINT_32, _) => exact(0, Some(32), false),
            (_, Old::UINT_64, _) => exact(0, Some(64), true),
            (_, Old::DATE, _) => Meaning::Date,
            (_, Old::TIME_MILLIS, _) => Meaning::Time(1_000_000),
            (_, Old::TIME_MICROS, _) => Meaning::Time(1_000),
            (_, Old::TIMESTAMP_MILLIS, _) => Meaning::Timestamp { unit: 1_000_000, is_utc: true },
            (_, Old::TIMESTAMP_MICROS, _) => Meaning::Timestamp { unit: 1_000, is_utc: true },
            (_, Old::INTERVAL, _) => Meaning::Interval,
            (.., Type::BOOLEAN) => Meaning::Boolean,
            (.., Type::INT32 | Type::INT64) => Meaning::Integer,
            (.., Type::INT96) => Meaning::Timestamp { unit: 1, is_utc: false },
            (.., Type::FLOAT | Type::DOUBLE) => Meaning::Real,
            (.., Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY) => Meaning::Blob,
        }
    }

    pub fn column_type(self) -> ColumnType {
        match self {
            Meaning::Exact { as_digits: true, .. } => ColumnType::Text,
            Meaning::Boolean | Meaning::Integer | Meaning::Exact { scale: 0, .. } => {
                ColumnType::Integer
            }
            Meaning::Real | Meaning::Exact { .. } => ColumnType::Real,
            Meaning::Blob => ColumnType::Blob,
            _ => ColumnType::Text,
        }
    }

    pub fn may_misfit(self) -> bool {
        matches!(self, Meaning::Exact { is_wide: true, as_digits: false, .. })
    }

    pub fn as_digits(mut self) -> Self {
        if let Meaning::Exact { as_digits, .. } = &mut self {
            *as_digits = true;
        }
        self
    }
}

impl Scalars {
    pub fn new(meaning: Meaning) -> Self {
        Self { meaning, values: Vec::new(), bytes: Vec::new(), has_misfit: false, not_numbers: 0 }
    }

    pub fn clear(&mut self) {
        self.values.clear();
        self.bytes.clear();
        self.not_numbers = 0;
    }

    pub fn get(&self, place: usize) -> ValueRef<'_> {
        match self.values.get(place) {
            None | Some(Scalar::Null) => ValueRef::Null,
            Some(&Scalar::Integer(integer)) => ValueRef::Integer(integer),
            Some(&Scalar::Real(real)) => ValueRef::Real(real),
            Some(Scalar::Bytes(at)) if self.meaning == Meaning::Blob => {
                ValueRef::Blob(&self.bytes[at.clone()])
            }
            Some(Scalar::Bytes(at)) => ValueRef::Text(&self.bytes[at.clone()]),
        }
    }

    /// A blob is written as a string of hexadecimal digits.
    pub fn write_json(&self, place: usize, out: &mut Vec<u8>) -> std::io::Result<()> {
        match (self.get(place), self.meaning) {
            (ValueRef::Null, _) => write!(out, "null"),
            (ValueRef::Integer(integer), Meaning::Boolean) => write!(out, "{}", integer != 0),
            (ValueRef::Integer(integer), _) => write!(out, "{integer}"),
            (ValueRef::Real(real), _) if real.is_infinite() => {
                write!(out, "{}e999", real.signum() * 9.0)
            }
            (ValueRef::Real(real), _) => write!(out, "{real:?}"),
            (ValueRef::Text(text), Meaning::Json | Meaning::Exact { .. }) => out.write_all(text),
            (ValueRef::Text(text), _) => {
                Ok(serde_json::to_writer(out, &String::from_utf8_lossy(text))?)
            }
            (ValueRef::Blob(bytes), _) => write!(out, "\"{}\"", hex(bytes)),
        }
    }

    pub fn push_integer(&mut self, stored: i128) {
        match self.meaning {
            Meaning::Exact { scale, bits, as_digits, .. } => self.push_exact(
                bits.map_or(stored, |bits| stored.rem_euclid(1 << bits)),
                scale,
                as_digits,
            ),
            Meaning::Date => self.push_text(&date(stored)),
            Meaning::Time(unit) => self.push_text(&time(stored * unit)),
            Meaning::Timestamp { unit, .. } => {
                let (nanos, day) = (stored * unit, SECONDS_IN_DAY * NANOS_IN_SECOND);
                self.push_text(&format!(
                    "{} {}",
                    date(nanos.div_euclid(day)),
                    time(nanos.rem_euclid(day))
                ))
            }
            _ => self.values.push(Scalar::Integer(stored as i64)),
        }
    }

    /// The timestamps of Hive and Spark: the nanoseconds of the day in two words, and then the Julian day.
    pub fn push_julian(&mut self, words: &[u32]) {
        let &[low, high, day] = words else { return self.values.push(Scalar::Null) };
        let seconds = (i128::from(day) - JULIAN_DAY_OF_1970) * SECONDS_IN_DAY;
        self.push_integer(seconds * NANOS_IN_SECOND + (i128::from(high) << 32 | i128::from(low)));
    }

    pub fn push_real(&mut self, real: f64) {
        self.not_numbers += u64::from(real.is_nan());
        self.values.push(if real.is_nan() { Scalar::Null } else { Scalar::Real(real) });
    }

    pub fn push_bytes(&mut self, stored: &[u8]) {
        match (self.meaning, stored.as_chunks::<4>()) {
            (Meaning::Exact { scale, as_digits, .. }, _) => {
                // It is in two's complement, with the highest byte first.
                let sign = stored.first().map_or(0, |&first| i128::from(first.cast_signed() >> 7));
                let append = |value: i128, &byte: &u8| {
                    value.checked_mul(256).map(|it| it | i128::from(byte))
                };
                match stored.iter().try_fold(sign, append) {
                    Some(unscaled) => self.push_exact(unscaled, scale, as_digits),
                    None => self.push_digits(&long_digits(stored), scale, as_digits),
                }
            }
            (Meaning::Real, ([], &[low, high])) => {
                self.push_real(half::f16::from_le_bytes([low, high]).into())
            }
            (Meaning::Uuid, ([_, _, _, _], [])) => self.push_text(
                &[0..4, 4..6, 6..8, 8..10, 10..16].map(|part| hex(&stored[part])).join("-"),
            ),
            (Meaning::Interval, (&[months, days, millis], [])) => {
                let [months, days, millis] = [months, days, millis].map(u32::from_le_bytes);
                self.push_text(&format!("P{months}M{days}DT{}S", f64::from(millis) / 1000.0))
            }
            _ => self.push_stored(stored),
        }
    }

    fn push_exact(&mut self, unscaled: i128, scale: u32, as_digits: bool) {
        /// Powers of ten up to this one are reals.
        const EXACT_POWER: u32 = 22;
        let (mut short, mut decimals) = (unscaled, scale);
        let is_short = |value: i128| value.unsigned_abs() < 10_u128.pow(REAL_DIGITS);
        while !is_short(short) && decimals > 0 && short % 10 == 0 {
            (short, decimals) = (short / 10, decimals - 1);
        }
        match i64::try_from(unscaled) {
            Ok(integer) if scale == 0 && !as_digits => self.values.push(Scalar::Integer(integer)),
            // The quotient of two exact reals is rounded rightly.
            _ if is_short(short) && decimals <= EXACT_POWER && !as_digits => {
                self.push_real(short as f64 / 10_u128.pow(decimals) as f64)
            }
            _ => self.push_digits(&unscaled.to_string(), scale, as_digits),
        }
    }

    fn push_digits(&mut self, unscaled: &str, scale: u32, is_expected: bool) {
        let (sign, digits) = unscaled.split_at(usize::from(unscaled.starts_with('-')));
        let digits = "0".repeat((scale as usize + 1).saturating_sub(digits.len())) + digits;
        let (whole, fraction) = digits.split_at(digits.len() - scale as usize);
        self.has_misfit |= !is_expected;
        self.push_text(&format!("{sign}{whole}{}{fraction}", if scale == 0 { "" } else { "." }));
    }

    fn push_text(&mut self, text: &str) {
        self.push_stored(text.as_bytes());
    }

    fn push_stored(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
        self.values.push(Scalar::Bytes(self.bytes.len() - bytes.len()..self.bytes.len()));
    }
}

/// The digits of an integer in two's complement that is too long for an `i128`.
fn long_digits(stored: &[u8]) -> String {
    let is_negative = stored.first().is_some_and(|first| first.cast_signed() < 0);
    let mut digits: Vec<u32> = Vec::new();
    for (position, &byte) in (1..).zip(stored) {
        // To negate is to invert the bits and add one.
        let mut carry = if is_negative {
            u32::from(!byte) + u32::from(position == stored.len())
        } else {
            byte.into()
        };
        for digit in &mut digits {
            carry += *digit * 256;
            (*digit, carry) = (carry % 10, carry / 10);
        }
        while carry > 0 {
            digits.push(carry % 10);
            carry /= 10;
        }
    }
    let digits = digits.iter().rev().filter_map(|&digit| char::from_digit(digit, 10));
    is_negative.then_some('-').into_iter().chain(digits).collect()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The day that lies this many after 1970-01-01.
fn date(days: i128) -> String {
    const DAYS_IN_400_YEARS: i64 = 146_097;
    // Counted from 1 March of the year 0, a leap day is the last of its year.
    let days = days as i64 + 719_468;
    let (era, day) = (days.div_euclid(DAYS_IN_400_YEARS), days.rem_euclid(DAYS_IN_400_YEARS));
    let year = (day - day / 1460 + day / 36_524 - day / (DAYS_IN_400_YEARS - 1)) / 365;
    let day = day - (365 * year + year / 4 - year / 100);
    let month = (5 * day + 2) / 153;
    let day = day - (153 * month + 2) / 5 + 1;
    format!("{:04}-{:02}-{day:02}", era * 400 + year + i64::from(month >= 10), (month + 2) % 12 + 1)
}

/// The fraction of a second has as many of 0, 3, 6 or 9 digits as it needs.
fn time(nanos: i128) -> String {
    let (seconds, fraction) = ((nanos / NANOS_IN_SECOND) as i64, (nanos % NANOS_IN_SECOND) as i64);
    let clock = format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    if fraction == 0 { clock } else { clock + format!(".{fraction:09}").trim_end_matches("000") }
}
