//! The keys of many entries at once, for a scan of an index.

use std::ops::Range;

use super::Leaf;
use crate::key::{HEAD_BYTES, INTEGER_BYTES};
use crate::prefetch;

/// A short key is put together by three copies of fixed sizes, which may overshoot its end.
const ROOM: usize = INTEGER_BYTES + HEAD_BYTES + SHORT_TAIL;
const SHORT_TAIL: usize = 16;

impl Leaf {
    /// Appends the keys at `slots` to `keys`, and the length of `keys` after each to `ends`. Says
    /// whether any of those entries has a value.
    pub fn append_keys(
        &self,
        slots: Range<usize>,
        keys: &mut Vec<u8>,
        ends: &mut Vec<usize>,
    ) -> bool {
        let (layout, bytes, prefix_len) = (self.layout(), self.bytes(), self.prefix_len());
        let (mut slot, mut has_values) = (slots.start, false);
        if !layout.dense && prefix_len <= INTEGER_BYTES {
            let mut end = keys.len();
            keys.resize(end + slots.len() * ROOM, 0);
            let mut before = layout.offset(bytes, slot) / 2;
            // The cells run backward, which the processor is slow to foresee.
            let cells = bytes.len() - self.cell_bytes_before(slots.end)..bytes.len() - before;
            prefetch::all(&bytes[cells]);
            let entries = self.heads()[slots.clone()].iter().zip(slots.start + 1..);
            let known = ends.len();
            ends.extend(entries.map_while(|(&head, next)| {
                let after = layout.offset(bytes, next) / 2;
                let (&suffix_len, rest) = bytes.get(bytes.len() - after..)?.split_first()?;
                let tail_len = usize::from(suffix_len).saturating_sub(HEAD_BYTES);
                let value_len = (after - before)
                    .checked_sub(1 + tail_len)
                    .filter(|_| tail_len <= SHORT_TAIL)?;
                let room: &mut [u8; ROOM] = keys[end..].first_chunk_mut()?;
                let tail_at = prefix_len.min(INTEGER_BYTES) + HEAD_BYTES;
                room[..INTEGER_BYTES].copy_from_slice(&layout.base.to_be_bytes());
                room[tail_at - HEAD_BYTES..tail_at]
                    .copy_from_slice(&u32::from_le_bytes(head).to_be_bytes());
                match rest.first_chunk::<SHORT_TAIL>() {
                    Some(tail) => room[tail_at..tail_at + SHORT_TAIL].copy_from_slice(tail),
                    None => room[tail_at..tail_at + tail_len].copy_from_slice(&rest[..tail_len]),
                }
                (end, before) = (end + prefix_len + usize::from(suffix_len), after);
                has_values |= value_len > 0;
                Some(end)
            }));
            keys.truncate(end);
            slot += ends.len() - known;
        }
        ends.extend((slot..slots.end).map(|slot| {
            self.append_key(slot, keys);
            has_values |= !self.payload(slot).bytes.is_empty();
            keys.len()
        }));
        has_values
    }
}
