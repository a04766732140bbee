//! Finds the rows of a batch whose keys are the very same words, so that a table need look up only the first.
//!
//! A text that was decoded from a dictionary has one word in all its rows. Grouping and joining on such a column
//! thus works on codes, and reads the bytes of each text once in a batch.

use pleach_access::batch::{Batch, Vector};

/// With fewer rows for each key, the search costs more than it saves.
const FEWEST_COPIES: usize = 4;
const FEWEST_ROWS: usize = 128;
/// The table is at most half full, and stays in the processor's first cache.
const SLOT_BITS: u32 = 9;
const MOST_KEYS: usize = 1 << (SLOT_BITS - 1);
/// An odd number with well-mixed bits.
const MULTIPLIER: u64 = 0x9E37_79B9_7F4A_7C15;

/// The distinct keys of a batch, in the order in which they first come.
pub(super) struct Repeats {
    pub keys: Batch,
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
    /// None unless the keys are few, and costly to look up.
    pub fn of(columns: &[&Vector], len: usize) -> Option<Repeats> {
        if len < FEWEST_ROWS || matches!(columns, [only] if only.integers().is_some()) {
            return None;
        }
        let most = MOST_KEYS.min(len / FEWEST_COPIES);
        let (mut codes, mut firsts) = (vec![0; len], Vec::with_capacity(most));
        columns.iter().try_for_each(|column| refine(column, &mut codes, &mut firsts, most))?;
        let mut keys = Batch { len: firsts.len(), ..Batch::new(columns.len()) };
        keys.columns.iter_mut().zip(columns).for_each(|(key, column)| key.gather(column, &firsts));
        Some(Repeats { keys, codes })
    }

    /// Turns `numbers`, which has one for each distinct key, into one for each row.
    pub fn spread(&self, numbers: &mut Vec<u32>) {
        let mut by_code = [0; MOST_KEYS];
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
