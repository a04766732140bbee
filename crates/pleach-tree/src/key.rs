//! What nodes need to know about keys, which are byte strings in lexicographic order.

use std::cmp::Ordering;

use pleach_storage::Result;

/// The longest key. A node holds at least a few keys, so this bounds the size of a node.
pub const MAX_KEY_BYTES: usize = 1 << 20;

/// The length of a key that [`integer`] reads exactly.
pub(crate) const INTEGER_BYTES: usize = 8;

pub(crate) const HEAD_BYTES: usize = 4;

/// A head as nodes store it, little-endian.
pub(crate) type KeyHead = [u8; HEAD_BYTES];

/// The first four bytes as a number, padded with zeros. A smaller head means a smaller key.
#[inline]
pub(crate) fn head(key: &[u8]) -> u32 {
    match *key {
        [a, b, c, d, ..] => u32::from_be_bytes([a, b, c, d]),
        [a, b, c] => u32::from_be_bytes([a, b, c, 0]),
        [a, b] => u32::from_be_bytes([a, b, 0, 0]),
        [a] => u32::from_be_bytes([a, 0, 0, 0]),
        [] => 0,
    }
}

/// What follows the head.
#[inline]
pub(crate) fn tail(key: &[u8]) -> &[u8] {
    key.get(HEAD_BYTES..).unwrap_or_default()
}

/// The first eight bytes as a number, padded with zeros.
#[inline]
pub(crate) fn integer(key: &[u8]) -> u64 {
    match key.first_chunk() {
        Some(&bytes) => u64::from_be_bytes(bytes),
        None => u64::from(head(key)) << 32 | u64::from(head(tail(key))),
    }
}

/// Orders two keys. Up to sixteen bytes take no call: two loads that may overlap cover them.
#[inline(always)]
pub(crate) fn compare(left: &[u8], right: &[u8]) -> Ordering {
    #[inline(always)]
    fn ends<const N: usize>(bytes: &[u8]) -> Option<[[u8; N]; 2]> {
        Some([*bytes.first_chunk()?, *bytes.last_chunk()?])
    }
    let shared = left.len().min(right.len());
    let (one, other) = (&left[..shared], &right[..shared]);
    let order = if let (Some([first, last]), Some([rival, rival_last])) = (ends(one), ends(other)) {
        u64::from_be_bytes(first).cmp(&u64::from_be_bytes(rival)).then_with(|| match shared {
            ..=16 => u64::from_be_bytes(last).cmp(&u64::from_be_bytes(rival_last)),
            _ => one.cmp(other),
        })
    } else if let (Some(one), Some(other)) = (ends::<4>(one), ends::<4>(other)) {
        let word = |[first, last]: [[u8; 4]; 2]| {
            u64::from(u32::from_be_bytes(first)) << 32 | u64::from(u32::from_be_bytes(last))
        };
        word(one).cmp(&word(other))
    } else if shared > 0 {
        let word = |it: &[u8]| u32::from_be_bytes([0, it[0], it[shared / 2], it[shared - 1]]);
        word(one).cmp(&word(other))
    } else {
        Ordering::Equal
    };
    order.then(left.len().cmp(&right.len()))
}

/// What follows `prefix` in `key`, or on which side of all keys with that prefix `key` lies.
#[inline]
pub fn strip_prefix<'a>(key: &'a [u8], prefix: &[u8]) -> Result<&'a [u8], Ordering> {
    let (start, rest) = key.split_at(prefix.len().min(key.len()));
    match compare(start, prefix) {
        Ordering::Equal => Ok(rest),
        side => Err(side),
    }
}

pub fn common_prefix_len(left: &[u8], right: &[u8]) -> usize {
    let words = left.as_chunks::<8>().0.iter().zip(right.as_chunks::<8>().0);
    let start = 8 * words.take_while(|(left, right)| left == right).count();
    start
        + left[start..]
            .iter()
            .zip(&right[start..])
            .take_while(|(left, right)| left == right)
            .count()
}

/// The shortest key that is above `below` and not above `above`.
pub(crate) fn shortest_separator<'a>(below: &[u8], above: &'a [u8]) -> &'a [u8] {
    &above[..above.len().min(common_prefix_len(below, above) + 1)]
}

/// How many of `heads`, which ascend, are below `head`.
///
/// A binary search would wait for one line of memory after another. This counts through the last
/// head of each line, whose loads overlap, and then through the one line that is left.
#[inline]
pub(crate) fn count_below(heads: &[KeyHead], head: u32) -> usize {
    const LINE: usize = 16;
    const MOST_LINES: usize = 32;
    let is_below = |found: &KeyHead| u32::from_le_bytes(*found) < head;
    let (mut start, mut len) = (0, heads.len());
    while len > LINE * MOST_LINES {
        start += usize::from(is_below(&heads[start + len / 2])) * (len / 2);
        len = len.div_ceil(2);
    }
    let lines = heads[start..start + len].as_chunks::<LINE>().0;
    start += LINE * lines.iter().map(|line| usize::from(is_below(&line[LINE - 1]))).sum::<usize>();
    match heads[start..].first_chunk::<LINE>() {
        Some(line) => {
            start + line.iter().map(|found| u32::from(is_below(found))).sum::<u32>() as usize
        }
        None => start + heads[start..].iter().filter(|found| is_below(found)).count(),
    }
}

/// The first index of `range` at which `before` turns false.
#[inline]
pub fn partition(range: std::ops::Range<usize>, mut before: impl FnMut(usize) -> bool) -> usize {
    let (mut low, mut high) = (range.start, range.end);
    while low < high {
        let middle = low + (high - low) / 2;
        if before(middle) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    low
}

/// Like [`partition`], and faster when the answer is near the start.
#[inline]
pub(crate) fn gallop(
    range: std::ops::Range<usize>,
    mut before: impl FnMut(usize) -> bool,
) -> usize {
    let (mut low, mut stride) = (range.start, 1);
    while low + stride <= range.end && before(low + stride - 1) {
        low += stride;
        stride *= 2;
    }
    partition(low..range.end.min(low + stride - 1), before)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_compare_and_separate_as_byte_strings() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut key = || -> Vec<u8> {
            (0..random.usize(..20)).map(|_| u8::from(random.u8(..12) == 0)).collect()
        };
        for _ in 0..20_000 {
            let (left, right) = (key(), key());
            assert_eq!(compare(&left, &right), left.cmp(&right));
            if left < right {
                let separator = shortest_separator(&left, &right);
                assert!(left[..] < *separator && *separator <= right[..]);
                assert!(separator[..separator.len() - 1] <= left[..]);
            }
        }
    }
}
