//! Copies many values from one vector to another.

use super::{Kind, NO_ROW, Vector, make_room};

impl Vector {
    /// Appends the values of `from` at `rows`, which may have [`NO_ROW`] among them.
    pub fn gather(&mut self, from: &Vector, rows: &[u32]) {
        if let &[row] = rows {
            return match row {
                NO_ROW => self.push_word(Kind::Null, 0),
                _ => self.push_copy(from, row as usize),
            };
        }
        let start = self.len();
        self.make_room(rows.len());
        self.words
            .extend(rows.iter().map(|&row| from.words.get(row as usize).copied().unwrap_or(0)));
        let has_gaps = rows.contains(&NO_ROW);
        match Kind::from_bits(from.present).filter(|&only| from.is_all(only) && !has_gaps) {
            Some(only) => self.kinds.resize(self.words.len(), only),
            None => {
                let kind_at =
                    |&row: &u32| from.kinds.get(row as usize).copied().unwrap_or(Kind::Null);
                self.kinds.extend(rows.iter().map(kind_at));
            }
        }
        self.present |= from.present | if has_gaps { Kind::Null as u8 } else { 0 };
        self.adopt_bytes(from, start);
    }

    /// Appends a range of the values of `from`.
    pub fn append(&mut self, from: &Vector, rows: std::ops::Range<usize>) {
        /// Up to so many bytes for each value, one copy of them all beats a copy of each, even if some are unused.
        const SHORT_BYTES: usize = 32;
        if rows.len() == 1 {
            return self.push_copy(from, rows.start);
        }
        let start = self.len();
        let takes_heap = self.heap.short.is_empty()
            && rows.len() == from.len()
            && from.long_bytes() == 0
            && from.heap.short.len() <= SHORT_BYTES * rows.len();
        self.make_room(rows.len());
        self.kinds.extend_from_slice(&from.kinds[rows.clone()]);
        self.words.extend_from_slice(&from.words[rows]);
        self.present |= from.present;
        if takes_heap {
            self.heap.short.extend_from_slice(&from.heap.short);
        } else {
            self.adopt_bytes(from, start);
        }
    }

    /// Makes room for `more` values, apart from their bytes.
    #[inline]
    pub fn make_room(&mut self, more: usize) {
        make_room(&mut self.kinds, more);
        make_room(&mut self.words, more);
    }

    /// Makes room for all of `other`.
    #[inline]
    pub fn make_room_for(&mut self, other: &Vector) {
        self.make_room(other.len());
        make_room(&mut self.heap.short, other.heap.short.len());
    }

    /// Copies or shares the bytes of the values from `start` on, whose words still point into `from`.
    fn adopt_bytes(&mut self, from: &Vector, start: usize) {
        /// A heap of no more bytes for each value is copied whole. Values that share their bytes, as those of a
        /// dictionary do, then go on sharing them.
        const DICTIONARY_BYTES: usize = 12;
        if !from.may_have_bytes() {
            return;
        }
        let is_small = from.heap.short.len() <= DICTIONARY_BYTES * (self.len() - start);
        let values = self.kinds[start..].iter().zip(&mut self.words[start..]);
        let words =
            values.filter(|(kind, _)| **kind as u8 & Kind::WITH_BYTES != 0).map(|(_, word)| word);
        if is_small && from.long_bytes() == 0 {
            let shift = self.heap.append_short(&from.heap);
            words.for_each(|word| *word += shift);
        } else {
            words.for_each(|word| *word = self.heap.adopt(&from.heap, *word));
        }
    }

    /// Clears it and makes room for `len` values, each of which must then be filled by [`Vector::scatter`].
    pub fn make_places(&mut self, len: usize) {
        self.clear();
        self.resize(len);
    }

    /// Puts the value at `from_row` of `from` in the place `row`.
    #[inline]
    fn place(&mut self, row: usize, from: &Vector, from_row: usize) {
        let (kind, word) = (from.kinds[from_row], from.words[from_row]);
        let has_bytes = kind as u8 & Kind::WITH_BYTES != 0;
        self.words[row] = if has_bytes { self.heap.adopt(&from.heap, word) } else { word };
        self.kinds[row] = kind;
        self.present |= kind as u8;
    }

    /// Puts the values of `from` in these `places`.
    pub fn scatter(&mut self, places: &[u32], from: &Vector) {
        if from.may_have_bytes() {
            return places
                .iter()
                .enumerate()
                .for_each(|(row, &to)| self.place(to as usize, from, row));
        }
        for ((&to, &kind), &word) in places.iter().zip(&from.kinds).zip(&from.words) {
            (self.kinds[to as usize], self.words[to as usize]) = (kind, word);
        }
        self.present |= from.present;
    }
}
