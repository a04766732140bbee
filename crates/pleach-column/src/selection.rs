//! Which rows of a group are meant. A row's *position* is the number of rows before it.

use std::ops::Range;

use multiversion::multiversion;

/// The rows of a block of codes.
pub(crate) const BLOCK: usize = 256;

pub(crate) const WORD: usize = u64::BITS as usize;

/// The bits of a mask for one block.
pub(crate) type BlockMask = [u64; BLOCK / WORD];

/// Rows that are to be read, in this order.
#[derive(Clone, Debug)]
pub enum Positions<'a> {
    /// Consecutive ones.
    Run(Range<usize>),
    /// Any.
    List(&'a [u16]),
}

impl Positions<'_> {
    /// How many there are.
    #[inline]
    pub fn count(&self) -> usize {
        match self {
            Self::Run(run) => run.len(),
            Self::List(list) => list.len(),
        }
    }

    /// The one that has `index` before it.
    #[inline]
    pub fn at(&self, index: usize) -> usize {
        match self {
            Self::Run(run) => run.start + index,
            Self::List(list) => list[index].into(),
        }
    }
}

/// The rows of a run that have passed all conditions so far, as one bit each.
#[derive(Clone, Debug, Default)]
pub struct Mask {
    first_block: usize,
    blocks: Vec<BlockMask>,
}

impl Mask {
    /// Makes it all the rows of `run`.
    pub fn select(&mut self, run: Range<usize>) {
        self.first_block = run.start / BLOCK;
        self.blocks.clear();
        self.blocks.resize(run.end.div_ceil(BLOCK) - self.first_block, [0; BLOCK / WORD]);
        let below = |bits: usize| if bits < WORD { (1 << bits) - 1 } else { u64::MAX };
        for (first, word) in self.words_mut() {
            *word = below(run.end.saturating_sub(first)) & !below(run.start.saturating_sub(first));
        }
    }

    /// Whether no row is left.
    pub fn is_empty(&self) -> bool {
        self.blocks.as_flattened().iter().all(|&word| word == 0)
    }

    /// How many rows are left.
    pub fn count(&self) -> usize {
        count_bits(self.blocks.as_flattened())
    }

    /// Appends their positions to `out`.
    pub fn list(&self, out: &mut Vec<u16>) {
        list_bits(self.blocks.as_flattened(), self.first_block * BLOCK, out);
    }

    /// Each block that has any row left, after its number.
    pub(crate) fn blocks_mut(&mut self) -> impl Iterator<Item = (usize, &mut BlockMask)> {
        (self.first_block..).zip(&mut self.blocks).filter(|(_, it)| **it != [0; BLOCK / WORD])
    }

    /// Each word, after the position of its lowest bit.
    pub(crate) fn words_mut(&mut self) -> impl Iterator<Item = (usize, &mut u64)> {
        let (first, words) = (self.first_block * BLOCK, self.blocks.as_flattened_mut());
        words.iter_mut().enumerate().map(move |(number, word)| (first + number * WORD, word))
    }
}

#[multiversion(targets("x86_64+popcnt"))]
fn count_bits(words: &[u64]) -> usize {
    words.iter().map(|word| word.count_ones() as usize).sum()
}

/// Appends the number of each bit that is set, given that of the `first`.
#[multiversion(targets("x86_64+avx2+bmi1+popcnt"))]
fn list_bits(words: &[u64], first: usize, out: &mut Vec<u16>) {
    /// So many bits of a word are listed whether or not they are there, which spares most branches.
    const AT_ONCE: usize = 8;
    let mut end = out.len();
    out.resize(end + count_bits(words) + AT_ONCE, 0);
    for (first, &word) in (first..).step_by(WORD).zip(words).filter(|(_, word)| **word != 0) {
        let (count, mut rest) = (word.count_ones() as usize, word);
        for some in out[end..].as_chunks_mut::<AT_ONCE>().0.iter_mut().take(count.div_ceil(AT_ONCE))
        {
            for position in some {
                *position = (first as u32 + rest.trailing_zeros()) as u16;
                rest &= rest.wrapping_sub(1);
            }
        }
        end += count;
    }
    out.truncate(end);
}

/// The numbers of the bits that are set, from the lowest. Their count is known beforehand, so a
/// vector takes them without a check for room.
#[inline(always)]
pub(crate) fn set_bits(mut word: u64) -> impl Iterator<Item = usize> {
    (0..word.count_ones()).map(move |_| {
        let bit = word.trailing_zeros() as usize;
        word &= word.wrapping_sub(1);
        bit
    })
}
