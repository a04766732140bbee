//! Reads a cell as a number, where that loses nothing: `007`, `+4420` and 20 digits in a row are not numbers.

use std::fmt;
use std::net::Ipv4Addr;

use pleach::types::ValueRef;

/// What programs write where a number is missing. In a column of text these are text.
const MISSING: [&str; 9] = ["NA", "N/A", "n/a", "#N/A", "NULL", "null", "NaN", "nan", "\\N"];

const TYPESET_MINUS: char = '\u{2212}';

/// Any number of this many digits fits an `i64`.
const SAFE_DIGITS: usize = 18;

/// Any whole number of this many digits is a real. A longer one with a fraction is one only if no digit changes.
const REAL_DIGITS: usize = 15;

/// A real is told from every other by this many digits.
const MOST_DIGITS: usize = 17;

/// Beyond this, not every integer is a real.
const EXACT_IN_REAL: u64 = 1 << 53;

/// How a file writes its numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Notation {
    /// `1234.5`
    Plain,
    /// `1,234.5` as well.
    Point,
    /// `1.234,5`
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CellNumber {
    Integer(i64),
    Real(f64),
}

/// The narrowest type that holds a column's values exactly.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum CellKind {
    /// No value so far.
    #[default]
    Empty,
    Integer,
    /// Integers, of which some would change if the column became one of reals.
    LongInteger,
    Real,
    Text,
}

impl CellKind {
    pub fn is_numeric(self) -> bool {
        !matches!(self, CellKind::Empty | CellKind::Text)
    }

    /// The kind that also holds `value`, or with `None`, what is no number.
    pub fn widened(self, value: Option<CellNumber>) -> CellKind {
        match (self, value) {
            (CellKind::Text, _)
            | (_, None)
            | (CellKind::LongInteger, Some(CellNumber::Real(_))) => CellKind::Text,
            (CellKind::Real, Some(number)) if number.is_long() => CellKind::Text,
            (CellKind::Real, _) | (_, Some(CellNumber::Real(_))) => CellKind::Real,
            (_, Some(number)) if self == CellKind::LongInteger || number.is_long() => {
                CellKind::LongInteger
            }
            _ => CellKind::Integer,
        }
    }
}

impl CellNumber {
    fn is_long(self) -> bool {
        matches!(self, CellNumber::Integer(integer) if integer.unsigned_abs() > EXACT_IN_REAL)
    }

    pub fn value(self) -> ValueRef<'static> {
        match self {
            CellNumber::Integer(integer) => ValueRef::Integer(integer),
            CellNumber::Real(real) => ValueRef::Real(real),
        }
    }

    /// Its value in a column of this kind, if that holds it exactly.
    pub fn as_kind(self, kind: CellKind) -> Option<ValueRef<'static>> {
        match (self, kind) {
            (CellNumber::Integer(integer), CellKind::Real) => {
                (!self.is_long()).then_some(ValueRef::Real(integer as f64))
            }
            (CellNumber::Integer(_), _) | (_, CellKind::Real) => Some(self.value()),
            _ => None,
        }
    }
}

impl fmt::Display for CellNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            CellNumber::Integer(integer) => write!(f, "{integer}"),
            CellNumber::Real(real) => write!(f, "{real:?}"),
        }
    }
}

/// Whether a cell that reads as `number` could as well be a list or a code, or loses digits.
pub fn may_surprise(cell: &str, number: CellNumber) -> bool {
    match number {
        CellNumber::Integer(_) => cell.contains([',', '.']),
        CellNumber::Real(_) => {
            let mantissa =
                cell.split(['e', 'E']).next().unwrap_or(cell).trim_matches(['-', '0', '.', ',']);
            !cell.contains(['.', ',', '+', '-'])
                || mantissa.bytes().filter(u8::is_ascii_digit).count() > MOST_DIGITS
        }
    }
}

pub fn is_missing(cell: &str) -> bool {
    MISSING.contains(&cell.trim())
}

/// Whether a cell is neither blank nor a mark such as `NA`.
pub fn is_value(cell: &str) -> bool {
    !cell.trim().is_empty() && !is_missing(cell)
}

/// Whether a cell is a number in some notation.
pub fn is_number(cell: &str) -> bool {
    parse(cell, Notation::Point).or_else(|| parse(cell, Notation::Comma)).is_some()
}

#[inline]
pub fn parse(cell: &str, notation: Notation) -> Option<CellNumber> {
    short_integer(cell.as_bytes())
        .map(CellNumber::Integer)
        .or_else(|| parse_any(cell.trim(), notation))
}

/// The commonest cell by far: an integer in its only usual spelling.
#[inline]
pub fn short_integer(cell: &[u8]) -> Option<i64> {
    let (sign, digits) = cell.strip_prefix(b"-").map_or((1, cell), |digits| (-1, digits));
    if matches!((sign, digits), (_, [] | [b'0', _, ..]) | (-1, [b'0']))
        || digits.len() > SAFE_DIGITS
    {
        return None;
    }
    let append = |value: i64, digit: &u8| {
        digit.is_ascii_digit().then(|| value * 10 + i64::from(digit - b'0'))
    };
    digits.iter().try_fold(0, append).map(|value| sign * value)
}

/// The next commonest: a real that is not zero, with digits on both sides of a point, and not so many that any is
/// lost. Gives it with its count of decimals.
#[inline]
pub fn short_decimal(cell: &[u8]) -> Option<(f64, usize)> {
    let (sign, unsigned) = cell.strip_prefix(b"-").map_or((1.0, cell), |unsigned| (-1.0, unsigned));
    if unsigned.len() > SAFE_DIGITS + 2 || matches!(unsigned, [b'0', b'0'..=b'9', ..] | [.., b'.'])
    {
        return None;
    }
    let (mut digits, mut point) = (0_u64, 0);
    for (place, &byte) in unsigned.iter().enumerate() {
        match byte {
            b'0'..=b'9' => digits = digits.wrapping_mul(10).wrapping_add(u64::from(byte - b'0')),
            b'.' if point == 0 && place > 0 => point = place,
            _ => return None,
        }
    }
    if !(1..=REAL_DIGITS).contains(&point) || !(1..10_u64.pow(MOST_DIGITS as u32)).contains(&digits)
    {
        return None;
    }
    let decimals = unsigned.len() - point - 1;
    // The quotient of two exact reals is rounded rightly.
    let real = match digits {
        ..=EXACT_IN_REAL => sign * digits as f64 / 10_u64.pow(decimals as u32) as f64,
        _ => str::from_utf8(cell).ok()?.parse().ok()?,
    };
    Some((real, decimals))
}

fn parse_any(cell: &str, notation: Notation) -> Option<CellNumber> {
    let (mark, group) = match notation {
        Notation::Plain => return plain(cell),
        Notation::Point => ('.', ','),
        Notation::Comma => (',', '.'),
    };
    if !cell.starts_with(|first: char| {
        first.is_ascii_digit() || [mark, '-', TYPESET_MINUS].contains(&first)
    }) {
        return None;
    }
    let (whole, fraction) = cell.split_at(cell.find([mark, 'e', 'E']).unwrap_or(cell.len()));
    // An ordinary space also stands in telephone numbers, but those have no fraction.
    let space = if fraction.starts_with(mark) { ' ' } else { group };
    let groups: Vec<&str> = whole.split([group, space, '\u{a0}', '\u{202f}', '\'', '’']).collect();
    let first = groups[0].trim_start_matches(['-', TYPESET_MINUS]);
    let well_grouped =
        (1..=3).contains(&first.len()) && groups[1..].iter().all(|group| group.len() == 3);
    if (groups.len() > 1 && !well_grouped)
        || fraction.contains(group)
        || cell.parse::<Ipv4Addr>().is_ok()
    {
        return None;
    }
    plain(&(groups.concat() + &fraction.replace(mark, ".")))
}

fn plain(cell: &str) -> Option<CellNumber> {
    if let Some(magnitude) = cell.strip_prefix(TYPESET_MINUS) {
        return plain(&format!("-{magnitude}"));
    }
    match cell.strip_prefix('-').unwrap_or(cell).as_bytes() {
        [b'0', b'0'..=b'9', ..] => None,
        digits if digits.iter().all(u8::is_ascii_digit) => {
            cell.parse().ok().map(CellNumber::Integer)
        }
        digits if digits.iter().take_while(|byte| byte.is_ascii_digit()).count() > REAL_DIGITS => {
            let decimals = cell.split_once('.')?.1.len().min(REAL_DIGITS);
            cell.parse()
                .ok()
                .filter(|real: &f64| format!("{real:.decimals$}") == cell)
                .map(CellNumber::Real)
        }
        [b'0'..=b'9' | b'.', ..] => {
            cell.parse().ok().filter(|real: &f64| real.is_finite()).map(CellNumber::Real)
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_decimals_are_read_as_the_general_rules_read_them() {
        let (mut random, mut taken) = (fastrand::Rng::with_seed(3), 0);
        for _ in 0..100_000 {
            let cell: String = (0..random.usize(..23))
                .filter_map(|_| random.choice(*b"0001234567899..-").map(char::from))
                .collect();
            if let Some((real, decimals)) = short_decimal(cell.as_bytes()) {
                assert_eq!(plain(&cell), Some(CellNumber::Real(real)), "{cell}");
                assert_eq!(
                    cell.split_once('.').map(|(_, fraction)| fraction.len()),
                    Some(decimals)
                );
                assert!(!may_surprise(&cell, CellNumber::Real(real)), "{cell}");
                taken += 1;
            }
        }
        assert!(taken > 5000, "{taken}");
    }
}
