//! Fills a vector from one field of many stored rows.
//!
//! The first value that is not NULL chooses a loop for its kind. A row that does not suit that loop
//! is read the general way.

use pleach_value::row::{self, FieldPlace};
use pleach_value::{LONG_LENGTH, Malformed, ValueRef};

use super::heap::Heap;
use super::{Kind, Vector};
use crate::Result;

/// The loop is chosen from this many leading rows. Fewer rows are all read the general way.
const FEWEST_ROWS: usize = 8;

/// A field of a stored row, and its value in a row that lacks it.
#[derive(Clone, Copy)]
struct StoredField<'a> {
    index: usize,
    when_absent: ValueRef<'a>,
}

impl<'a> StoredField<'a> {
    #[inline(always)]
    fn read(self, row: &'a [u8]) -> Result<ValueRef<'a>, Malformed> {
        match row {
            [] => Ok(self.when_absent),
            _ => Ok(row::field(row, self.index)?.unwrap_or(self.when_absent)),
        }
    }

    #[inline(never)]
    fn store(self, row: &'a [u8], heap: &mut Heap) -> Result<(Kind, u64)> {
        Ok(heap.try_store(self.read(row)?)?)
    }
}

impl Vector {
    /// Appends the field at `index` of each of `rows`.
    #[inline]
    pub fn extend_fields(
        &mut self,
        rows: &[&[u8]],
        index: usize,
        when_absent: ValueRef<'_>,
    ) -> Result<()> {
        let field = StoredField { index, when_absent };
        let Some(sample) = rows.get(..FEWEST_ROWS) else {
            return rows.iter().try_for_each(|row| Ok(self.try_push(field.read(row)?)?));
        };
        let usual = sample.iter().find_map(|row| {
            Some((field.read(row).ok().filter(|it| !it.is_null())?, FieldPlace::of(row, index)?))
        });
        match usual {
            Some((ValueRef::Integer(_), place)) => self.fill(
                rows,
                field,
                Kind::Integer,
                move |row, _| Some(place.integer(row)? as u64),
            ),
            Some((ValueRef::Real(_), place)) => {
                self.fill(rows, field, Kind::Real, move |row, _| Some(place.real(row)?.to_bits()))
            }
            Some((ValueRef::Text(_), place)) => {
                self.fill(rows, field, Kind::Text, move |row, heap| {
                    let (rest, length) = place.text(row).filter(|it| it.1 < LONG_LENGTH)?;
                    Some(heap.store_start(rest, length))
                })
            }
            _ => self.extend_stored(rows.iter(), |row, heap| Ok(heap.try_store(field.read(row)?)?)),
        }
    }

    /// `word_of` reads a value of the `usual` kind.
    #[inline(never)]
    fn fill(
        &mut self,
        rows: &[&[u8]],
        field: StoredField<'_>,
        usual: Kind,
        word_of: impl Fn(&[u8], &mut Heap) -> Option<u64>,
    ) -> Result<()> {
        let start = self.len();
        self.extend_words(usual, std::iter::repeat_n(0, rows.len()));
        let places = self.kinds[start..].iter_mut().zip(&mut self.words[start..]);
        for ((kind, word), row) in places.zip(rows) {
            match word_of(row, &mut self.heap) {
                Some(found) => *word = found,
                None => {
                    (*kind, *word) = field.store(row, &mut self.heap)?;
                    self.present |= *kind as u8;
                }
            }
        }
        Ok(())
    }
}
