//! Maps integer keys to their numbers through a plain array, if they lie close together as rowids do.

use pleach_value::{Collation, ValueRef, compare};

use pleach_access::batch::{BATCH_ROWS, NO_ROW, Vector};

/// The array is used once the keys span fewer than this many integers for each key, and given up when they span
/// twice as many. The gap keeps a table from switching back and forth with every batch.
const SPAN_FOR_A_KEY: u64 = 6;

pub(super) struct Dense {
    /// The number of each key from `first` on. It is empty while the array is not in use.
    numbers: Vec<u32>,
    first: i64,
    /// The least and greatest key that it has seen, and how many of the known keys those account for.
    ends: (i64, i64),
    seen: usize,
    added: Vec<u32>,
}

const NO_ENDS: (i64, i64) = (i64::MAX, i64::MIN);

impl Dense {
    pub fn new() -> Dense {
        Dense { numbers: Vec::new(), first: 0, ends: NO_ENDS, seen: 0, added: Vec::new() }
    }

    pub fn is_in_use(&self) -> bool {
        !self.numbers.is_empty()
    }

    pub fn size(&self) -> usize {
        size_of_val(&self.numbers[..])
    }

    pub fn clear(&mut self) {
        self.give_up();
        (self.ends, self.seen) = (NO_ENDS, 0);
    }

    pub fn give_up(&mut self) {
        self.numbers.clear();
        self.numbers.shrink_to(8 * BATCH_ROWS);
    }

    /// Takes in the ends of the `known` keys that it has not seen.
    pub fn note(&mut self, known: &Vector) {
        let seen = std::mem::replace(&mut self.seen, known.len());
        self.widen(&known.words()[seen..]);
    }

    fn widen(&mut self, keys: &[u64]) {
        let keys = keys.iter().map(|&word| word as i64);
        self.ends = keys.fold(self.ends, |(least, most), key| (least.min(key), most.max(key)));
    }

    /// The bytes of an array for so many integers, which it has noted, if they are close enough.
    pub fn size_for(&self, keys: usize) -> Option<usize> {
        let span = self.ends.1.abs_diff(self.ends.0);
        (span < keys as u64 * SPAN_FOR_A_KEY).then(|| (span as usize + 1) * size_of::<u32>())
    }

    /// Numbers each of those `keys` by its first row, and sets `next` to the next row that has the same.
    pub fn index(&mut self, keys: &Vector, next: &mut [u32]) {
        self.first = self.ends.0;
        self.numbers.clear();
        self.numbers.resize(self.ends.1.abs_diff(self.ends.0) as usize + 1, NO_ROW);
        for (row, (&word, next)) in keys.words().iter().zip(next).enumerate().rev() {
            let place = self.place(word as i64);
            *next = std::mem::replace(&mut self.numbers[place], row as u32);
        }
    }

    /// Makes room for the integers `coming` beside the `known` ones, and says whether they are close enough.
    pub fn admits(&mut self, known: &Vector, coming: &Vector) -> bool {
        self.note(known);
        self.widen(coming.words());
        let (least, most) = self.ends;
        let span = most.abs_diff(least);
        if span < self.numbers.len() as u64
            && self.place(least).max(self.place(most)) < self.numbers.len()
        {
            return true;
        }
        let allowed = (known.len() + coming.len()) as u64 * SPAN_FOR_A_KEY;
        if span >= allowed << u8::from(self.is_in_use()) {
            return false;
        }
        let margin = span / 4;
        self.first = least.saturating_sub_unsigned(margin);
        self.numbers.clear();
        self.numbers.resize((span + 2 * margin + 1) as usize, NO_ROW);
        for (&word, number) in known.words().iter().zip(0..) {
            let place = self.place(word as i64);
            self.numbers[place] = number;
        }
        true
    }

    /// Appends the number of each of `coming`, which it has admitted, and adds the new ones to `known`.
    pub fn insert(&mut self, known: &mut Vector, coming: &Vector, numbers: &mut Vec<u32>) {
        self.added.clear();
        let (table, first) = (&mut self.numbers[..], self.first);
        numbers.extend(coming.words().iter().enumerate().map(|(row, &word)| {
            let number = &mut table[(word as i64).wrapping_sub(first) as usize];
            if *number == NO_ROW {
                *number = (known.len() + self.added.len()) as u32;
                self.added.push(row as u32);
            }
            *number
        }));
        known.gather(coming, &self.added);
    }

    /// Appends the number of each of `keys`, which may be of any kind, or [`NO_ROW`].
    pub fn find(&self, keys: &Vector, numbers: &mut Vec<u32>) {
        let number = |key: i64| self.numbers.get(self.place(key)).copied().unwrap_or(NO_ROW);
        let is_whole = |real: f64| {
            compare(ValueRef::Real(real), ValueRef::Integer(real as i64), Collation::Binary).is_eq()
        };
        match keys.integers() {
            Some(integers) => numbers.extend(integers.map(number)),
            None => numbers.extend(keys.iter().map(|key| match key {
                ValueRef::Integer(integer) => number(integer),
                ValueRef::Real(real) if is_whole(real) => number(real as i64),
                _ => NO_ROW,
            })),
        }
    }

    #[inline(always)]
    fn place(&self, key: i64) -> usize {
        usize::try_from(key.wrapping_sub(self.first) as u64).unwrap_or(usize::MAX)
    }
}
