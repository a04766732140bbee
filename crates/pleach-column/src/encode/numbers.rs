//! Writes a column that mostly has numbers.

use pleach_value::ValueRef;

use super::{Dictionary, separate, write_coded, write_front};
use crate::codes::Codes;
use crate::irregular::Cell;
use crate::number::{MAX_SCALE, NumberForm};
use crate::values::tag;

/// The form is chosen on about this many values, spread over the column.
const SAMPLED: usize = 128;

/// What an exception takes in a chunk, and a value whose code is as wide as can be.
const EXCEPTION_BITS: usize = 16 * 8;
const WIDEST_BITS: usize = 64;

/// A dictionary has at most one entry for this many rows.
const ROWS_PER_ENTRY: usize = 8;

/// Narrower codes leave a dictionary too little to gain for its further step in reading.
const FEWEST_DICTIONARY_BITS: usize = 12;

pub(super) fn write(cells: &[Cell<'_>], out: &mut Vec<u8>) -> Option<()> {
    let form = choose_form(cells);
    // Integers are the commonest, and get a loop of their own.
    let (codes, irregular) = match form {
        NumberForm::Integer => separate(cells, |value| NumberForm::Integer.code_of(value)),
        _ => separate(cells, |value| form.code_of(value)),
    };
    let plain_bytes = Codes::measure(&codes);
    let dictionary = (plain_bytes * 8 >= FEWEST_DICTIONARY_BITS * codes.len())
        .then(|| Dictionary::of(&codes, codes.len() / ROWS_PER_ENTRY))
        .flatten()
        .filter(|it| {
            3 * (Codes::measure(&it.codes) + Codes::measure(&it.entries)) < 2 * plain_bytes
        });
    let codes = write_front((cells, &irregular), (codes, dictionary), out)?;
    out.extend(match form {
        NumberForm::Integer => [tag::INTEGERS, 0],
        NumberForm::Real => [tag::REALS, 0],
        NumberForm::Decimal(scale) => [tag::DECIMALS, scale],
        NumberForm::Numeric(scale) => [tag::NUMERICS, scale],
    });
    write_coded(&codes, out);
    Some(())
}

/// The form in which a sample of the numbers takes the fewest bits.
fn choose_form(cells: &[Cell<'_>]) -> NumberForm {
    let is_number =
        |value: &ValueRef<'_>| matches!(value, ValueRef::Integer(_) | ValueRef::Real(_));
    // An odd stride does not fall in step with the commonest periods.
    let stride = (cells.len() / SAMPLED) | 1;
    let sample: Vec<_> =
        cells.iter().flatten().copied().filter(is_number).step_by(stride).collect();
    if !sample.iter().any(|value| matches!(value, ValueRef::Real(_))) {
        return NumberForm::Integer;
    }
    let bits = |form: &NumberForm| {
        let codes = sample.iter().filter_map(|&value| form.code_of(value));
        let (count, least, greatest) = codes
            .fold((0, i64::MAX, i64::MIN), |(n, low, high), code| {
                (n + 1, code.min(low), code.max(high))
            });
        let width = WIDEST_BITS - greatest.abs_diff(least).leading_zeros() as usize;
        count * width + (sample.len() - count) * EXCEPTION_BITS
    };
    let scaled = (0..=MAX_SCALE).flat_map(|it| [NumberForm::Decimal(it), NumberForm::Numeric(it)]);
    let forms = [NumberForm::Integer, NumberForm::Real].into_iter().chain(scaled);
    forms.min_by_key(bits).unwrap_or(NumberForm::Real)
}
