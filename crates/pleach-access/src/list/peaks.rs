//! What a block says of its best rows, so that a ranking can pass over it.
//!
//! Each row has a count and a *length*. A score that rises with the count and falls with the length is
//! greatest for a row that no other beats in both. A block stores those few pairs, and not the lengths.

use pleach_storage::codec::{Decoder, put_varint};

/// With more, neighbours are joined into a peak that beats both.
const MOST_PEAKS: usize = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Peak {
    pub count: u32,
    pub length: u32,
}

/// For every row there is a peak with at least its count and at most its length. Both ascend.
#[derive(Clone, Copy, Debug, Default)]
pub struct Peaks {
    peaks: [Peak; MOST_PEAKS + 1],
    len: usize,
}

impl Peaks {
    #[inline]
    pub fn as_slice(&self) -> &[Peak] {
        &self.peaks[..self.len]
    }

    #[inline]
    pub fn clear(&mut self) {
        self.len = 0;
    }

    /// No row with this count is shorter. None if no row has it.
    #[inline]
    pub fn least_length(&self, count: u32) -> Option<u32> {
        self.as_slice().iter().find(|peak| peak.count >= count).map(|peak| peak.length)
    }

    #[inline]
    pub fn add(&mut self, new: Peak) {
        if self.least_length(new.count).is_none_or(|least| new.length < least) {
            self.insert(new);
        }
    }

    #[inline]
    pub fn add_all(&mut self, other: &Peaks) {
        other.as_slice().iter().for_each(|&peak| self.add(peak));
    }

    fn insert(&mut self, new: Peak) {
        let start = self.as_slice().iter().take_while(|peak| peak.length < new.length).count();
        let end = self.as_slice().iter().take_while(|peak| peak.count <= new.count).count();
        if end != start + 1 && end < self.len {
            self.peaks.copy_within(end..self.len, start + 1);
        }
        self.peaks[start] = new;
        self.len = self.len - end + start + 1;
        if self.len > MOST_PEAKS {
            // Scores level off as counts grow, so the highest two differ least.
            self.len -= 1;
            self.peaks[self.len - 1].count = self.peaks[self.len].count;
        }
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let mut previous = Peak::default();
        for (index, &peak) in self.as_slice().iter().enumerate() {
            let has_more = u64::from(index + 1 < self.len);
            put_varint(out, u64::from(peak.count - previous.count) << 1 | has_more);
            put_varint(out, (peak.length - previous.length).into());
            previous = peak;
        }
    }

    #[inline]
    pub(super) fn decode(fields: &mut Decoder<'_>) -> Option<Peaks> {
        let (mut peaks, mut peak) = (Peaks::default(), Peak::default());
        while peaks.len < MOST_PEAKS {
            let tagged = fields.varint()?;
            let (count, length) = (u32::try_from(tagged >> 1).ok()?, fields.small_varint()?);
            if count == 0 || length == 0 && peaks.len > 0 {
                return None;
            }
            peak = Peak {
                count: peak.count.checked_add(count)?,
                length: peak.length.checked_add(length)?,
            };
            peaks.peaks[peaks.len] = peak;
            peaks.len += 1;
            if tagged & 1 == 0 {
                return Some(peaks);
            }
        }
        None
    }
}
