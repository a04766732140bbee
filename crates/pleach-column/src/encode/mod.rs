//! Chooses the encoding of a column, and writes its chunk.
//!
//! The commonest class of the values decides between `numbers` and `strings`. Either may find that a
//! dictionary is smaller.

mod numbers;
mod strings;

use std::hash::Hash;

use foldhash::HashMap;
use pleach_storage::codec::put_varint;
use pleach_value::ValueRef;
use pleach_value::row::LongClass;

use crate::codes::{Codes, extremes};
use crate::irregular::{Cell, Irregular};

/// A dictionary is given up early if so many leading values are nearly all distinct.
const TRIAL_VALUES: usize = 1024;

pub(crate) fn encode_chunk(cells: &[Cell<'_>]) -> Option<Vec<u8>> {
    let (mut numbers, mut texts, mut blobs) = (0, 0, 0);
    for cell in cells {
        numbers += usize::from(matches!(cell, Some(ValueRef::Integer(_) | ValueRef::Real(_))));
        texts += usize::from(matches!(cell, Some(ValueRef::Text(_))));
        blobs += usize::from(matches!(cell, Some(ValueRef::Blob(_))));
    }
    let mut out = Vec::new();
    if numbers >= texts.max(blobs) {
        numbers::write(cells, &mut out)?;
    } else {
        let class = if texts >= blobs { LongClass::Text } else { LongClass::Blob };
        strings::write(cells, class, &mut out)?;
    }
    Some(out)
}

/// What `regular` makes of each cell, and the positions of those of which it makes nothing. Each of
/// them repeats its neighbour, which costs the fewest bits.
fn separate<'a, T: Copy + Default>(
    cells: &[Cell<'a>],
    regular: impl Fn(ValueRef<'a>) -> Option<T>,
) -> (Vec<T>, Vec<usize>) {
    let mut last = cells.iter().find_map(|cell| cell.and_then(&regular)).unwrap_or_default();
    let mut irregular = Vec::new();
    let values = cells.iter().enumerate().map(|(position, cell)| {
        match cell.and_then(&regular) {
            Some(value) => last = value,
            None => irregular.push(position),
        }
        last
    });
    (values.collect(), irregular)
}

/// The distinct values of a column in order, and the entry that each row has.
struct Dictionary<T> {
    entries: Vec<T>,
    codes: Vec<i64>,
}

impl<T: Copy + Ord + Hash> Dictionary<T> {
    /// Gives `None` if it would have more than `most` entries.
    fn of(values: &[T], most: usize) -> Option<Self> {
        let (mut numbers, mut codes) = (HashMap::default(), Vec::with_capacity(values.len()));
        for &value in values {
            let next = numbers.len();
            codes.push(*numbers.entry(value).or_insert(next) as i64);
            let is_hopeless = codes.len() == TRIAL_VALUES && next > TRIAL_VALUES / 16 * 15;
            if numbers.len() > most || is_hopeless {
                return None;
            }
        }
        let mut entries: Vec<(T, usize)> = numbers.into_iter().collect();
        entries.sort_unstable();
        let mut ranks = vec![0; entries.len()];
        entries.iter().zip(0..).for_each(|(&(_, number), rank)| ranks[number] = rank);
        codes.iter_mut().for_each(|code| *code = ranks[*code as usize]);
        Some(Self { entries: entries.into_iter().map(|(value, _)| value).collect(), codes })
    }
}

/// Appends all that comes before a chunk's values, and returns those: the dictionary's, or `values`.
fn write_front<T>(
    (cells, irregular): (&[Cell<'_>], &[usize]),
    (values, dictionary): (Vec<T>, Option<Dictionary<T>>),
    out: &mut Vec<u8>,
) -> Option<Vec<T>> {
    Irregular::write(cells, irregular, out)?;
    put_varint(out, dictionary.as_ref().map_or(0, |it| it.entries.len() as u64));
    let Some(Dictionary { entries, codes }) = dictionary else { return Some(values) };
    Codes::write(&codes, out);
    Some(entries)
}

/// Appends `codes` after their domain.
fn write_coded(codes: &[i64], out: &mut Vec<u8>) {
    let (least, greatest) = extremes(codes);
    out.extend([least, greatest].iter().flat_map(|code| code.to_le_bytes()));
    Codes::write(codes, out);
}
