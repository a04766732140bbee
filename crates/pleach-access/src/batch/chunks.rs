//! Fills a vector from a chunk of a column leaf.

use pleach_column::{Chunk, Class, Positions};
use pleach_value::ValueRef;
use pleach_value::row::LongClass;

use super::heap::word;
use super::{Kind, Vector};

impl Vector {
    /// Appends the values at `positions`, unless the chunk is malformed. `when_absent` must not be long.
    pub fn extend_from_chunk(
        &mut self,
        chunk: &Chunk<'_>,
        positions: &Positions<'_>,
        when_absent: ValueRef<'_>,
    ) -> Option<()> {
        let start = self.len();
        let kind = match chunk.class() {
            Class::Integer => Kind::Integer,
            Class::Real | Class::Numeric => Kind::Real,
            Class::Bytes(LongClass::Text) => Kind::Text,
            Class::Bytes(LongClass::Blob) => Kind::Blob,
        };
        self.extend_words(kind, std::iter::repeat_n(0, positions.count()));
        let (kinds, words) = (&mut self.kinds[start..], &mut self.words[start..]);
        chunk
            .read(positions, (words, &mut self.heap.short), |it| word(it.start as u64, it.len()))?;
        let mut present = self.present;
        if chunk.class() == Class::Numeric {
            for (kind, word) in kinds.iter_mut().zip(words.iter_mut()) {
                let (real, integer) = (f64::from_bits(*word), f64::from_bits(*word) as i64);
                let whole = (Kind::Integer, integer as u64);
                (*kind, *word) =
                    std::hint::select_unpredictable(integer as f64 == real, whole, (*kind, *word));
                present |= *kind as u8;
            }
        }
        chunk.visit_irregular(positions, |index, cell| {
            (kinds[index], words[index]) = self.heap.store(cell.unwrap_or(when_absent));
            present |= kinds[index] as u8;
        })?;
        self.present = present;
        Some(())
    }

    /// The bytes of its texts and blobs, and perhaps of some that it had.
    pub fn text_bytes(&self) -> usize {
        self.heap.short.len()
    }
}
