//! Labels: short byte strings in a chosen order, with room for another between any two.
//!
//! A label is a list of integers, and lists compare as words do. One that comes before or after all its
//! siblings steps away from the nearest, so an ascending or descending run adds only the bytes that its
//! count needs. A list grows longer only where two neighbours have no integer between them.

use pleach_value::key::{self, KeyOrder};
use pleach_value::{Collation, ValueRef};

/// The first byte of a label. No text in UTF-8 has it.
const MARK: u8 = 0xFF;
/// The middle of the integers that take one byte.
const FIRST: i64 = 56;
/// The distance between the labels of a run, which leaves room for a few more.
const STEP: i64 = 8;

/// The default is the empty list, which is below every label.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Label(Vec<i64>);

impl Label {
    /// The label that a column of a stored key holds, if it is one.
    pub fn decode(column: &[u8], order: KeyOrder) -> Option<Label> {
        let (mut scratch, mut integers) = (Vec::new(), Vec::new());
        let ValueRef::Text([MARK, rest @ ..]) = key::decode(column, order, &mut scratch).ok()?.0
        else {
            return None;
        };
        let mut rest = rest;
        while !rest.is_empty() {
            let integer;
            (integer, rest) = key::decode_integer(rest, KeyOrder::ASCENDING)?;
            integers.push(integer);
        }
        Some(Label(integers))
    }

    /// Appends it to a key, as a text in a column of that direction.
    pub fn encode(&self, order: KeyOrder, out: &mut Vec<u8>) {
        key::encode(ValueRef::Text(&self.bytes()), in_byte_order(order), out);
    }

    /// The keys that go on from `leading` with a label that starts with this one.
    pub fn descendants(&self, leading: &[u8], order: KeyOrder) -> std::ops::Range<Vec<u8>> {
        key::text_prefix_range(leading, &self.bytes(), in_byte_order(order))
    }

    pub fn depth(&self) -> usize {
        self.0.len()
    }

    pub fn ancestor(&self, depth: usize) -> Label {
        Label(self.0[..depth].to_vec())
    }

    /// The child at `place` of a run that goes in the direction of the keys.
    pub fn child(&self, place: i64, order: KeyOrder) -> Label {
        self.followed_by(self.depth(), FIRST + place * if order.descending { -STEP } else { STEP })
    }

    /// A label above this one and below `high`. Gives `None` only if the two are not in that order, or
    /// have integers that no run can reach.
    pub fn towards(&self, high: Option<&Label>) -> Option<Label> {
        let after = |depth: usize| self.0.get(depth).map_or(Some(FIRST), |it| it.checked_add(STEP));
        let Some(Label(high)) = high else { return Some(self.followed_by(0, after(0)?)) };
        let common = self.0.iter().zip(high).take_while(|(a, b)| a == b).count();
        Some(match (self.0.get(common), *high.get(common)?) {
            (None, upper) => self.followed_by(common, upper.checked_sub(STEP)?),
            (Some(&lower), upper) if lower > upper => return None,
            (Some(&lower), upper) if lower + 1 < upper => {
                self.followed_by(common, lower.midpoint(upper))
            }
            _ => self.followed_by(common + 1, after(common + 1)?),
        })
    }

    /// Its first `depth` integers, and then `last`.
    fn followed_by(&self, depth: usize, last: i64) -> Label {
        Label([&self.0[..depth], &[last]].concat())
    }

    fn bytes(&self) -> Vec<u8> {
        let mut bytes = vec![MARK];
        self.0.iter().for_each(|&it| key::encode_integer(it, KeyOrder::ASCENDING, &mut bytes));
        bytes
    }
}

fn in_byte_order(order: KeyOrder) -> KeyOrder {
    KeyOrder { collation: Collation::Binary, ..order }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The labels of so many insertions, each at the place that `choose` gives for a number of labels.
    fn inserted(count: usize, mut choose: impl FnMut(usize) -> usize) -> Vec<Label> {
        let mut labels: Vec<Label> = Vec::new();
        for _ in 0..count {
            let place = choose(labels.len());
            let low = labels[..place].last().cloned().unwrap_or_default();
            labels.insert(place, low.towards(labels.get(place)).unwrap());
        }
        labels
    }

    fn encoded(label: &Label, descending: bool) -> Vec<u8> {
        let (mut key, order) = (Vec::new(), KeyOrder { descending, ..KeyOrder::ASCENDING });
        label.encode(order, &mut key);
        assert_eq!(Label::decode(&key, order).as_ref(), Some(label));
        key
    }

    #[test]
    fn labels_keep_their_order_and_stay_short() {
        let mut random = fastrand::Rng::with_seed(7);
        // A run reaches integers of three bytes, of which two may need an escape.
        let cases = [
            (inserted(5000, |count| count), 10),
            (inserted(5000, |_| 0), 8),
            (inserted(5000, |count| count.saturating_sub(3)), 11),
            (inserted(5000, |count| count.min(3)), 9),
            (inserted(5000, |count| random.usize(..=count)), 16),
        ];
        for (labels, longest) in cases {
            assert!(labels.is_sorted_by(|a, b| encoded(a, false) < encoded(b, false)));
            assert!(labels.is_sorted_by(|a, b| encoded(a, true) > encoded(b, true)));
            assert!(labels.iter().all(|it| encoded(it, false).len() <= longest));
        }
    }

    #[test]
    fn a_label_has_the_documented_bytes() {
        assert_eq!(encoded(&Label(vec![56, 64]), false), [0xFC, 0xFF, 0x7B, 0x8B, 0]);
    }
}
