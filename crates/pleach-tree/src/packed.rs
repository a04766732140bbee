//! Bit packing: groups of up to 32 numbers, each group in the width that its largest number needs.
//!
//! Groups are small, so that one large number widens few others. Any number is read with one load.

pub const GROUP: usize = 32;

/// A group is read faster if so many bytes follow it, since a load may then begin anywhere in it.
pub const PADDING: usize = 8;

/// A number of more bits could span nine bytes, so it gets all 64.
const WIDEST_UNALIGNED: u32 = 56;

#[derive(Clone, Copy)]
pub struct Group<'a> {
    bytes: &'a [u8],
    width: usize,
    mask: u64,
    /// Where the next group starts.
    pub end: usize,
}

/// Appends one group.
#[inline]
pub fn put_group(values: &[u64], out: &mut Vec<u8>) {
    let needed = u64::BITS - values.iter().fold(0, |all, value| all | value).leading_zeros();
    let width = if needed > WIDEST_UNALIGNED { u64::BITS } else { needed };
    out.push(width as u8);
    if width == 0 {
        return;
    }
    let (mut word, mut bits) = (0, 0);
    for &value in values {
        word |= value << bits;
        bits += width;
        if bits >= u64::BITS {
            out.extend_from_slice(&word.to_le_bytes());
            bits -= u64::BITS;
            word = value.checked_shr(width - bits).unwrap_or(0);
        }
    }
    let end = out.len() + bits.div_ceil(8) as usize;
    out.extend_from_slice(&word.to_le_bytes());
    out.truncate(end);
}

/// Appends the groups of `len` numbers, of which `value` gives each.
#[inline]
pub fn put_all(len: usize, value: impl Fn(usize) -> u64, out: &mut Vec<u8>) {
    let mut group = [0; GROUP];
    for start in (0..len).step_by(GROUP) {
        let group = &mut group[..GROUP.min(len - start)];
        group.iter_mut().zip(start..).for_each(|(place, index)| *place = value(index));
        put_group(group, out);
    }
}

impl<'a> Group<'a> {
    /// The group of `len` numbers at `start` in `stored`.
    #[inline]
    pub fn at(stored: &'a [u8], start: usize, len: usize) -> Option<Group<'a>> {
        let width = u32::from(*stored.get(start)?);
        let mask = match width {
            u64::BITS => u64::MAX,
            ..=WIDEST_UNALIGNED => (1 << width) - 1,
            _ => return None,
        };
        let end = start + 1 + (len * width as usize).div_ceil(8);
        let bytes = stored.get(start + 1..).filter(|_| end <= stored.len())?;
        Some(Group { bytes, width: width as usize, mask, end })
    }

    #[inline]
    pub fn get(&self, index: usize) -> u64 {
        let bit = index * self.width;
        let word = match self.bytes.get(bit / 8..bit / 8 + 8).and_then(<[u8]>::first_chunk) {
            Some(word) => u64::from_le_bytes(*word),
            None => last_word(self.bytes, bit / 8),
        };
        word >> (bit % 8) & self.mask
    }
}

#[cold]
fn last_word(bytes: &[u8], start: usize) -> u64 {
    bytes.iter().skip(start).rev().fold(0, |word, &byte| word << 8 | u64::from(byte))
}

/// Shows each of the `len` numbers at `start` to `visit`, and gives where they end.
#[inline]
pub fn read_all(
    stored: &[u8],
    mut start: usize,
    len: usize,
    mut visit: impl FnMut(usize, u64),
) -> Option<usize> {
    for first in (0..len).step_by(GROUP) {
        let len = GROUP.min(len - first);
        let group = Group::at(stored, start, len)?;
        (0..len).for_each(|index| visit(first + index, group.get(index)));
        start = group.end;
    }
    Some(start)
}
