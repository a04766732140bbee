//! Notices where reading a column as numbers loses something of how they were written.
//!
//! Programs spell all the numbers of a column in one style: as briefly as possible (`2`, `2.5`), with at least one
//! decimal (`2.0`, `2.5`), or with a fixed count of decimals (`2.00`, `2.50`). Within a style a number has one
//! spelling. So two spellings can become one number only in a column that keeps to no style, and to notice that takes
//! no memory of earlier cells.

use super::number::{self, CellNumber, Notation};

/// Two decimals of at most this many digits are never the same real.
const DISTINCT_DIGITS: usize = 15;

/// A cell, and the number that it was read as.
pub type Example = (String, CellNumber);

#[derive(Clone, Default)]
pub struct Spellings {
    /// A cell that is not as brief as possible.
    longer: Option<Example>,
    breaks_one_decimal: bool,
    breaks_fixed: bool,
    first_decimals: Option<usize>,
    /// The first cell that could as well be a code or a list, or that loses digits.
    pub surprise: Option<Example>,
}

impl Spellings {
    pub fn add(&mut self, cell: &str, number: CellNumber, notation: Notation) {
        let mark = if notation == Notation::Comma { b',' } else { b'.' };
        let written = cell.trim_ascii().as_bytes();
        let unsigned = written.strip_prefix(b"-").unwrap_or(written);
        let point = unsigned.iter().position(|&byte| byte == mark);
        let decimals = point.map_or(0, |point| unsigned.len() - point - 1);
        let has_exponent = unsigned.iter().any(|byte| matches!(byte, b'e' | b'E'));
        let is_long = unsigned.len() > DISTINCT_DIGITS + 1;
        if self.surprise.is_none()
            && (has_exponent || is_long || point.is_none())
            && number::may_surprise(cell, number)
        {
            self.surprise = Some((cell.to_owned(), number));
        }
        let is_zero = matches!(number, CellNumber::Integer(0) | CellNumber::Real(0.0));
        let is_odd = has_exponent
            || point.is_some_and(|point| point == 0 || decimals == 0)
            || (is_zero && unsigned.len() < written.len());
        self.add_style(written, number, decimals, is_odd);
    }

    /// For what `number::short_decimal` has read.
    #[inline]
    pub fn add_decimal(&mut self, cell: &[u8], real: f64, decimals: usize) {
        self.add_style(cell, CellNumber::Real(real), decimals, false);
    }

    /// No style has a cell that `is_odd`.
    #[inline]
    fn add_style(&mut self, cell: &[u8], number: CellNumber, decimals: usize, is_odd: bool) {
        if self.is_mixed() {
            return;
        }
        let is_odd =
            is_odd || (cell.len() > DISTINCT_DIGITS + 1 && has_needless_digits(cell, number));
        let is_padded = decimals > 0 && cell.ends_with(b"0");
        self.breaks_one_decimal |= is_odd || decimals == 0 || (is_padded && decimals > 1);
        self.breaks_fixed |= is_odd || *self.first_decimals.get_or_insert(decimals) != decimals;
        let breaks_both = self.breaks_one_decimal && self.breaks_fixed;
        if (is_odd || is_padded) && (self.longer.is_none() || breaks_both) {
            self.longer = Some((String::from_utf8_lossy(cell).into_owned(), number));
        }
    }

    /// Whether the cells so far keep to no style.
    pub fn is_mixed(&self) -> bool {
        self.longer.is_some() && self.breaks_one_decimal && self.breaks_fixed
    }

    /// If they keep to none, a cell whose number has a briefer spelling.
    pub fn mixed_example(&self) -> Option<&Example> {
        self.longer.as_ref().filter(|_| self.is_mixed())
    }
}

/// As in `0.10000000000000001`. To print every long real would cost more than to parse it, so only those with a
/// telltale run of digits are printed.
fn has_needless_digits(cell: &[u8], number: CellNumber) -> bool {
    let has_run = cell.as_chunks().0.iter().any(|four| four == b"0000" || four == b"9999");
    has_run && cell.iter().skip(number.to_string().len()).any(|&digit| digit != b'0')
}
