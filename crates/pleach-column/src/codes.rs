//! A list of integers, in blocks of 256.
//!
//! Each block has its own frame of reference: its least integer, and the width in bits of the
//! greatest distance from that. So a long run of one value takes no bits, sorted values take few,
//! and an outlier widens only its own block.
//!
//! The distances are dealt in turn to eight lanes of 32-bit words, which vector instructions unpack
//! side by side. Those wider than 32 bits have a second *plane* for their high bits.

use std::ops::RangeInclusive;

use bitpacking::{BitPacker, BitPacker8x};
use multiversion::multiversion;
use pleach_storage::codec::{Decoder, put_bytes};

use crate::selection::{BLOCK, BlockMask, Mask, Positions, WORD, set_bits};

const LANES: usize = 8;
const PLANE_BITS: u8 = 32;

/// The bytes that each bit of width takes in a block.
const BYTES_PER_BIT: usize = BLOCK / 8;

/// A block's least integer, the widths of all blocks before it, and its own.
const FRAME_BYTES: usize = 8 + 2 + 1;

/// Unpacking a block costs about as much as picking this many integers out of it.
const FEWEST_UNPACKED: usize = 12;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Codes<'a> {
    frames: &'a [[u8; FRAME_BYTES]],
    bits: &'a [u8],
}

#[derive(Clone, Copy)]
struct Block<'a> {
    least: i64,
    low: Plane<'a>,
    high: Plane<'a>,
}

/// Up to 32 bits of each distance in a block.
#[derive(Clone, Copy)]
struct Plane<'a>(&'a [u8]);

impl Plane<'_> {
    #[inline(always)]
    fn width(self) -> usize {
        self.0.len() / BYTES_PER_BIT
    }

    #[inline(always)]
    fn get(self, index: usize) -> u64 {
        let (words, bit) = (self.0.as_chunks().0, index / LANES * self.width());
        let word = |number: usize| {
            let word = words.get(number * LANES + index % LANES);
            word.map_or(0, |&word| u64::from(u32::from_le_bytes(word)))
        };
        (word(bit / 32) | word(bit / 32 + 1) << 32) >> (bit % 32) & ((1 << self.width()) - 1)
    }

    #[inline]
    fn unpack(self, out: &mut [u32; BLOCK]) {
        BitPacker8x::new().decompress(self.0, out, self.width() as u8);
    }
}

impl Block<'_> {
    #[inline(always)]
    fn is_wide(self) -> bool {
        !self.high.0.is_empty()
    }

    #[inline(always)]
    fn get(self, index: usize) -> i64 {
        let high = if self.is_wide() { self.high.get(index) << PLANE_BITS } else { 0 };
        self.least.wrapping_add_unsigned(high | self.low.get(index))
    }

    /// Fills `out` with the integers from `start` on.
    fn read_run(self, start: usize, out: &mut [u64], buffer: &mut [u32; BLOCK]) {
        if out.len() < FEWEST_UNPACKED {
            return (start..).zip(out).for_each(|(index, code)| *code = self.get(index) as u64);
        }
        self.low.unpack(buffer);
        widen(self.least as u64, &buffer[start..], out);
        if self.is_wide() {
            self.high.unpack(buffer);
            for (code, &high) in out.iter_mut().zip(&buffer[start..]) {
                *code = code.wrapping_add(u64::from(high) << PLANE_BITS);
            }
        }
    }

    /// Fills `out` with the integers at `positions`, which lie in this block.
    #[inline]
    fn read_list(self, positions: &[u16], out: &mut [u64], buffer: &mut [u32; BLOCK]) {
        let places = positions.iter().map(|&position| usize::from(position) % BLOCK).zip(out);
        if positions.len() < FEWEST_UNPACKED || self.is_wide() {
            return places.for_each(|(index, code)| *code = self.get(index) as u64);
        }
        self.low.unpack(buffer);
        let least = self.least as u64;
        places.for_each(|(index, code)| *code = least.wrapping_add(buffer[index].into()));
    }

    /// Keeps the rows of `mask` that pass with the integer of this block, and that of the `other`.
    fn retain_pairs(self, other: Self, mask: &mut BlockMask, accepted: [bool; 3]) {
        /// Then distances and their difference fit in an `i32`.
        const NARROW: usize = 29;
        let is_narrow = |block: Self| block.low.width() <= NARROW;
        if is_narrow(self) && is_narrow(other) && self.least.abs_diff(other.least) < 1 << NARROW {
            let [mut left, mut right] = [[0; BLOCK]; 2];
            self.low.unpack(&mut left);
            other.low.unpack(&mut right);
            return keep_ordered(
                [&left, &right],
                (self.least - other.least) as i32,
                accepted,
                mask,
            );
        }
        let passes = |index| accepted[(self.get(index).cmp(&other.get(index)) as i8 + 1) as usize];
        for (first, word) in (0..).step_by(WORD).zip(mask) {
            *word = set_bits(*word).map(|bit| u64::from(passes(first + bit)) << bit).sum();
        }
    }

    fn retain_within(self, mask: &mut BlockMask, wanted: &RangeInclusive<i64>) {
        if self.is_wide() {
            return keep_where(self, mask, &|code| wanted.contains(&code));
        }
        let furthest = (1 << self.low.width()) - 1;
        let distance = |code: &i64| i128::from(*code) - i128::from(self.least);
        let (low, high) = (distance(wanted.start()).max(0), distance(wanted.end()).min(furthest));
        if low > high {
            mask.fill(0);
        } else if high - low < furthest {
            let mut buffer = [0; BLOCK];
            self.low.unpack(&mut buffer);
            keep_within(&buffer, low as u32, (high - low) as u32, mask);
        }
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn widen(least: u64, distances: &[u32], out: &mut [u64]) {
    for (code, &distance) in out.iter_mut().zip(distances) {
        *code = least.wrapping_add(distance.into());
    }
}

/// Clears the bits of the integers of `block` that do not pass.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+popcnt"))]
fn keep_where<F: Fn(i64) -> bool>(block: Block<'_>, mask: &mut BlockMask, passes: &F) {
    /// From so many rows of a word on, testing all is faster than finding those.
    const FEWEST_FOR_ALL: u32 = 32;
    let count: u32 = mask.iter().map(|word| word.count_ones()).sum();
    if (count as usize) < FEWEST_UNPACKED || block.is_wide() {
        for (first, word) in (0..).step_by(WORD).zip(mask) {
            let test = |bit: usize| u64::from(passes(block.get(first + bit))) << bit;
            *word = set_bits(*word).map(test).sum();
        }
        return;
    }
    let mut buffer = [0; BLOCK];
    block.low.unpack(&mut buffer);
    let test = |distance: u32| u64::from(passes(block.least.wrapping_add(distance.into())));
    for (word, distances) in mask.iter_mut().zip(buffer.as_chunks::<WORD>().0) {
        let mut passed = 0;
        if word.count_ones() < FEWEST_FOR_ALL {
            for bit in set_bits(*word) {
                passed |= test(distances[bit % WORD]) << bit;
            }
        } else {
            for &distance in distances.iter().rev() {
                passed = passed << 1 | test(distance);
            }
        }
        *word &= passed;
    }
}

/// Clears the bits of the distances that are below `low`, or more than `span` above it.
#[multiversion(targets("x86_64+avx2"))]
fn keep_within(distances: &[u32; BLOCK], low: u32, span: u32, mask: &mut BlockMask) {
    let mut passes = [0u8; BLOCK];
    for (passes, distance) in passes.iter_mut().zip(distances) {
        *passes = u8::from(distance.wrapping_sub(low) <= span);
    }
    keep_marked(&passes, mask);
}

/// Clears the bits at which the left distance plus `shift` is not ordered with the right as `accepted`.
#[multiversion(targets("x86_64+avx2"))]
fn keep_ordered(sides: [&[u32; BLOCK]; 2], shift: i32, accepted: [bool; 3], mask: &mut BlockMask) {
    let ([less, equal, greater], mut passes) = (accepted, [0u8; BLOCK]);
    for ((passes, &left), &right) in passes.iter_mut().zip(sides[0]).zip(sides[1]) {
        let (left, right) = (shift.wrapping_add_unsigned(left), right as i32);
        *passes =
            u8::from((left < right) & less | (left == right) & equal | (left > right) & greater);
    }
    keep_marked(&passes, mask);
}

/// Clears the bits whose bytes of `passes` are 0. The others are 1.
#[inline(always)]
fn keep_marked(passes: &[u8; BLOCK], mask: &mut BlockMask) {
    /// Multiplying eight bytes of 0 or 1 by this gathers them as the bits of the top byte.
    const GATHER: u64 = 0x0102_0408_1020_4080;
    for (word, passes) in mask.iter_mut().zip(passes.as_chunks::<8>().0.as_chunks::<8>().0) {
        let gather = |&eight| u64::from_le_bytes(eight).wrapping_mul(GATHER) >> 56;
        *word &= passes.iter().rfold(0, |bits, eight| bits << 8 | gather(eight));
    }
}

impl<'a> Codes<'a> {
    /// Appends `codes`, of which there are at most 65,536.
    pub fn write(codes: &[i64], out: &mut Vec<u8>) {
        let (packer, mut frames, mut bits) = (BitPacker8x::new(), Vec::new(), Vec::new());
        for block in codes.chunks(BLOCK) {
            let (least, width) = frame_of(block);
            frames.extend_from_slice(&least.to_le_bytes());
            frames.extend_from_slice(&((bits.len() / BYTES_PER_BIT) as u16).to_le_bytes());
            frames.push(width);
            for shift in (0..width).step_by(PLANE_BITS.into()) {
                let (mut plane, start) = ([0; BLOCK], bits.len());
                for (part, code) in plane.iter_mut().zip(block) {
                    *part = (code.wrapping_sub(least) as u64 >> shift) as u32;
                }
                let width = PLANE_BITS.min(width - shift);
                bits.resize(start + usize::from(width) * BYTES_PER_BIT, 0);
                packer.compress(&plane, &mut bits[start..], width);
            }
        }
        put_bytes(out, &frames);
        put_bytes(out, &bits);
    }

    /// About how many bytes [`Codes::write`] would append.
    pub fn measure(codes: &[i64]) -> usize {
        let bytes = |block| FRAME_BYTES + usize::from(frame_of(block).1) * BYTES_PER_BIT;
        codes.chunks(BLOCK).map(bytes).sum()
    }

    #[inline]
    pub fn parse(fields: &mut Decoder<'a>) -> Option<Self> {
        Some(Self { frames: fields.bytes()?.as_chunks().0, bits: fields.bytes()? })
    }

    #[inline(always)]
    fn block(&self, number: usize) -> Option<Block<'a>> {
        let &[least @ .., before_low, before_high, width] = self.frames.get(number)?;
        let start = usize::from(u16::from_le_bytes([before_low, before_high])) * BYTES_PER_BIT;
        let bits = self.bits.get(start..start + usize::from(width) * BYTES_PER_BIT);
        let (low, high) = bits
            .filter(|_| width <= 2 * PLANE_BITS)?
            .split_at(usize::from(width.min(PLANE_BITS)) * BYTES_PER_BIT);
        Some(Block { least: i64::from_le_bytes(least), low: Plane(low), high: Plane(high) })
    }

    #[inline]
    pub fn get(&self, position: usize) -> Option<i64> {
        Some(self.block(position / BLOCK)?.get(position % BLOCK))
    }

    /// Fills `out`, which has a word for each of `positions`.
    pub fn read(&self, positions: &Positions<'_>, mut out: &mut [u64]) -> Option<()> {
        let mut buffer = [0; BLOCK];
        match *positions {
            Positions::Run(ref run) => {
                let mut at = run.start;
                while !out.is_empty() {
                    let part = out.split_off_mut(..out.len().min(BLOCK - at % BLOCK))?;
                    self.block(at / BLOCK)?.read_run(at % BLOCK, part, &mut buffer);
                    at += part.len();
                }
            }
            Positions::List(mut list) => {
                let may_bisect = list.len() >= BLOCK && list.is_sorted();
                while let Some(&first) = list.first() {
                    let number = usize::from(first) / BLOCK;
                    let is_in_block = |position: &u16| usize::from(*position) / BLOCK == number;
                    let count = match may_bisect {
                        true => list[..list.len().min(BLOCK)].partition_point(is_in_block),
                        false => list.iter().take_while(|it| is_in_block(it)).count(),
                    };
                    let (own, part) = (list.split_off(..count)?, out.split_off_mut(..count)?);
                    self.block(number)?.read_list(own, part, &mut buffer);
                }
            }
        }
        Some(())
    }

    /// Keeps the rows of `mask` whose codes are `wanted`. A block whose frame settles that for all
    /// its rows is not unpacked.
    pub fn retain_within(&self, mask: &mut Mask, wanted: &RangeInclusive<i64>) -> Option<()> {
        mask.blocks_mut()
            .try_for_each(|(number, it)| self.block(number).map(|b| b.retain_within(it, wanted)))
    }

    /// Keeps the rows of `mask` whose codes pass.
    pub fn retain_where(&self, mask: &mut Mask, passes: impl Fn(i64) -> bool) -> Option<()> {
        mask.blocks_mut()
            .try_for_each(|(number, it)| self.block(number).map(|b| keep_where(b, it, &passes)))
    }

    /// Keeps the rows of `mask` whose codes are less than those of `other`, equal to them, or greater,
    /// as far as each of the three is `accepted`.
    pub fn retain_pairs(&self, other: &Self, mask: &mut Mask, accepted: [bool; 3]) -> Option<()> {
        mask.blocks_mut().try_for_each(|(number, it)| {
            other
                .block(number)
                .zip(self.block(number))
                .map(|(b, a)| a.retain_pairs(b, it, accepted))
        })
    }
}

/// The least of `codes`, and the greatest. Both are zero if there are none.
#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn extremes(codes: &[i64]) -> (i64, i64) {
    let first = codes.first().copied().unwrap_or(0);
    codes.iter().fold((first, first), |(least, most), &code| (least.min(code), most.max(code)))
}

/// The least of `block`, and the bits that the distances from it need.
fn frame_of(block: &[i64]) -> (i64, u8) {
    let (least, greatest) = extremes(block);
    (least, (u64::BITS - greatest.abs_diff(least).leading_zeros()) as u8)
}
