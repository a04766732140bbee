//! Finds the rows of a batch whose values are the very same words, so that work need be done only for the first.
//!
//! A text that was decoded from a dictionary has one word in all its rows. Grouping, joining and calling a
//! function on such a column thus work on codes, and read the bytes of each text once in a batch.

use pleach_access::batch::{Batch, Vector};

/// With fewer rows for each key, the search costs more than it saves.
const FEWEST_COPIES: usize = 4;
const FEWEST_ROWS: usize = 128;
/// The table is at most half full, and stays in the processor's first cache.
const SLOT_BITS: u32 = 9;
const MOST_KEYS: usize = (1 << (SLOT_BITS - 1)) - 1;
/// Pairs of codes that are fewer than this have a place each in an array.
const MOST_PLACES: usize = 8192;
/// An odd number with well-mixed bits.
const MULTIPLIER: u64 = 0x9E37_79B9_7F4A_7C15;

pub(crate) struct Repeats {
    /// The first row that has each distinct key.
    pub firsts: Vec<u32>,
    /// The place among those of each row's key.
    pub codes: Vec<u8>,
}

#[derive(Clone, Copy, Default)]
struct Slot {
    word: u64,
    /// The value's kind, which is never zero, below the code of the columns before it.
    tag: u16,
    code: u8,
}

impl Repeats {
    /// None unless the keys are few.
    pub fn of(columns: &[&Vector], len: usize) -> Option<Repeats> {
        if len < FEWEST_ROWS {
            return None;
        }
        let (most, mut own) = (MOST_KEYS.min(len / FEWEST_COPIES), Vec::new());
        let mut repeats = Repeats { firsts: Vec::with_capacity(most), codes: vec![0; len] };
        for column in columns {
            let known = repeats.firsts.len().max(1).next_power_of_two();
            match column.codes(MOST_PLACES / known, &mut own) {
                Some(bound) => repeats.refine_by_codes((&own, bound), most)?,
                None => refine(column, &mut repeats.codes, &mut repeats.firsts, most)?,
            }
        }
        Some(repeats)
    }

    /// As [`refine`], for a column whose rows have their `own` codes, which are below `bound`.
    fn refine_by_codes(&mut self, (own, bound): (&[u16], usize), most: usize) -> Option<()> {
        const UNSEEN: u8 = u8::MAX;
        let mut places = vec![UNSEEN; bound * self.firsts.len().max(1)];
        self.firsts.clear();
        for (row, (code, &own)) in self.codes.iter_mut().zip(own).enumerate() {
            let place = &mut places[usize::from(*code) * bound + usize::from(own)];
            if *place == UNSEEN {
                *place = Some(self.firsts.len()).filter(|&count| count < most)? as u8;
                self.firsts.push(row as u32);
            }
            *code = *place;
        }
        Some(())
    }

    /// The distinct keys of the `columns` that it was made of.
    pub fn keys(&self, columns: &[&Vector]) -> Batch {
        let mut keys = Batch { len: self.firsts.len(), ..Batch::new(columns.len()) };
        keys.columns.iter_mut().zip(columns).for_each(|(key, it)| key.gather(it, &self.firsts));
        keys
    }

    /// Turns `numbers`, which has one for each distinct key, into one for each row.
    pub fn spread(&self, numbers: &mut Vec<u32>) {
        let mut by_code = [0; 1 << u8::BITS];
        by_code[..numbers.len()].copy_from_slice(numbers);
        numbers.clear();
        numbers.extend(self.codes.iter().map(|&code| by_code[usize::from(code)]));
    }
}

/// Makes `codes` tell rows apart by `column` too, and `firsts` the first row of each. Fails beyond `most` codes.
fn refine(column: &Vector, codes: &mut [u8], firsts: &mut Vec<u32>, most: usize) -> Option<()> {
    let mut slots = [Slot::default(); 1 << SLOT_BITS];
    firsts.clear();
    for (row, ((code, &word), &kind)) in
        codes.iter_mut().zip(column.words()).zip(column.kinds()).enumerate()
    {
        let tag = u16::from(*code) << u8::BITS | kind as u16;
        let mixed = (word ^ word >> 32).wrapping_add(u64::from(tag) << 16).wrapping_mul(MULTIPLIER);
        let mut place = (mixed >> (u64::BITS - SLOT_BITS)) as usize;
        while (slots[place].word, slots[place].tag) != (word, tag) {
            if slots[place].tag != 0 {
                place = (place + 1) % slots.len();
            } else if firsts.len() < most {
                slots[place] = Slot { word, tag, code: firsts.len() as u8 };
                firsts.push(row as u32);
            } else {
                return None;
            }
        }
        *code = slots[place].code;
    }
    Some(())
}
