//! Compresses a few ascending numbers, for the lists of full-text search and of posting leaves.
//!
//! The caller stores how many there are, the first, and the *span* from that to the last. This
//! module stores those between: as nothing if all are consecutive, and otherwise as packed gaps or
//! as a bitmap, whichever is shorter. `docs/encodings.md` specifies the bytes.

use crate::packed::{self, GROUP, Group};

/// How the numbers between the first and the last are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Gaps,
    Bitmap,
}

/// Appends what lies between the first and the last of `len` numbers. `distance` gives how far each
/// is from the first.
#[inline]
pub fn put(len: usize, distance: impl Fn(usize) -> u64, out: &mut Vec<u8>) -> Form {
    let (span, start) = (distance(len - 1), out.len());
    if span < len as u64 {
        return Form::Gaps;
    }
    packed::put_all(len - 2, |index| distance(index + 1) - distance(index) - 1, out);
    let bitmap_bytes = (span - 1).div_ceil(8);
    if bitmap_bytes >= (out.len() - start) as u64 {
        return Form::Gaps;
    }
    out.truncate(start);
    out.resize(start + bitmap_bytes as usize, 0);
    for bit in (1..len - 1).map(|index| distance(index) as usize - 1) {
        out[start + bit / 8] |= 1 << (bit % 8);
    }
    Form::Bitmap
}

/// Stored numbers, of which there is at least one.
#[derive(Clone, Copy)]
pub struct Ascending<'a> {
    /// What [`put`] wrote, and whatever follows it.
    pub bytes: &'a [u8],
    pub len: usize,
    pub span: u64,
    pub form: Form,
}

impl Ascending<'_> {
    #[inline]
    pub fn is_consecutive(&self) -> bool {
        self.span < self.len as u64
    }

    /// How many bytes [`put`] wrote.
    #[inline]
    pub fn stored_bytes(&self) -> Option<usize> {
        let between = self.len.saturating_sub(2);
        match self.form {
            _ if self.is_consecutive() => Some(0),
            Form::Bitmap => usize::try_from((self.span - 1).div_ceil(8)).ok(),
            Form::Gaps => (0..between).step_by(GROUP).try_fold(0, |start, first| {
                Some(Group::at(self.bytes, start, GROUP.min(between - first))?.end)
            }),
        }
    }

    /// Shows `visit` the index of each number and its distance from the first, for as long as it
    /// answers `true`. Gives `None` if what it has gone through is malformed.
    #[inline(always)]
    pub fn walk(&self, mut visit: impl FnMut(usize, u64) -> bool) -> Option<()> {
        if self.is_consecutive() {
            (0..self.len).all(|index| visit(index, index as u64));
            return (self.span == self.len as u64 - 1).then_some(());
        }
        let between = self.len.checked_sub(2)?;
        if !visit(0, 0) {
            return Some(());
        }
        let (mut index, mut distance) = (0, 0u64);
        if self.form == Form::Bitmap {
            for (number, chunk) in self.bytes.get(..self.stored_bytes()?)?.chunks(8).enumerate() {
                let mut word = chunk.iter().rev().fold(0, |all, &byte| all << 8 | u64::from(byte));
                if index + word.count_ones() as usize > between {
                    return None;
                }
                while word != 0 {
                    distance = number as u64 * 64 + u64::from(word.trailing_zeros()) + 1;
                    (index, word) = (index + 1, word & (word - 1));
                    if !visit(index, distance) {
                        return Some(());
                    }
                }
            }
        } else {
            let mut start = 0;
            while index < between {
                let len = GROUP.min(between - index);
                let gaps = Group::at(self.bytes, start, len)?;
                for place in 0..len {
                    distance = distance.checked_add(gaps.get(place))?.checked_add(1)?;
                    index += 1;
                    if !visit(index, distance) {
                        return Some(());
                    }
                }
                start = gaps.end;
            }
        }
        (index == between && distance < self.span).then(|| _ = visit(index + 1, self.span))
    }

    /// Fills `out`, which has their number, with what `make` makes of each distance.
    #[inline]
    pub fn read<T>(&self, out: &mut [T], make: impl Fn(u64) -> T) -> Option<()> {
        self.walk(|index, distance| {
            out[index] = make(distance);
            true
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(list: Ascending<'_>) -> Option<Vec<u64>> {
        let mut distances = vec![0; list.len];
        list.read(&mut distances, |distance| distance).map(|()| distances)
    }

    #[test]
    fn numbers_come_back_and_damaged_ones_ascend_or_are_refused() {
        let (mut random, mut bitmaps) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..5000 {
            let (most, mut distances) = (1 << (random.u32(..57) / random.u32(1..20)), vec![0]);
            for _ in 0..random.usize(..100) {
                distances.push(distances[distances.len() - 1] + random.u64(1..=most));
            }
            let (len, mut bytes) = (distances.len(), Vec::new());
            let (form, span) = (put(len, |index| distances[index], &mut bytes), distances[len - 1]);
            bitmaps += usize::from(form == Form::Bitmap);
            let list = Ascending { bytes: &bytes, len, span, form };
            assert_eq!((read(list), list.stored_bytes()), (Some(distances), Some(bytes.len())));
            if let Some(place) = random.choice(0..bytes.len()) {
                bytes[place] = random.u8(..);
            }
            let damaged = read(Ascending { bytes: &bytes, len, span, form });
            assert!(damaged.is_none_or(|it| it.is_sorted_by(|one, next| one < next)));
        }
        assert!(bitmaps > 100);
    }
}
