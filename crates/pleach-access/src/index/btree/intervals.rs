//! The values that a restriction allows of one key part, as sorted, disjoint ranges of key bytes.
//!
//! Every bound lies between two values: just before one, where it is the value's encoding, or just
//! after it and all the keys that go on from it, where [`AFTER_PREFIX`] follows the encoding.

use std::ops::Range;

use pleach_plan::logical::{CompareOp, KeyEncoding, PatternSyntax};
use pleach_plan::physical::Restriction;
use pleach_plan::with_stack;
use pleach_tree::MAX_KEY_BYTES;
use pleach_value::key::{self, AFTER_PREFIX, Comparator, KeyOrder};
use pleach_value::{Collation, ValueRef};

use crate::Result;
use crate::collated::sort_by_any_order;
use crate::index::{Operands, SearchContext};

/// Above every encoding, even that of the largest rowid.
const END: [u8; 9] = [AFTER_PREFIX; 9];
/// `LIKE` on an index that tells cases apart reads a range for each spelling of this many letters.
const MOST_CASED_LETTERS: usize = 5;

type BoundBytes = Range<usize>;

#[derive(Clone)]
struct Interval {
    low: BoundBytes,
    high: BoundBytes,
    /// Whether it holds one value only, whose encoding is `low`.
    is_point: bool,
}

pub(super) struct Intervals {
    encoding: KeyEncoding,
    comparator: Comparator,
    bytes: Vec<u8>,
    list: Vec<Interval>,
}

const START_BOUND: BoundBytes = 0..0;
const END_BOUND: BoundBytes = 0..END.len();

/// Appends the encoding of `value`, unless no key of this kind can equal it.
#[inline]
pub(super) fn encode_exactly(
    value: ValueRef<'_>,
    encoding: KeyEncoding,
    out: &mut Vec<u8>,
) -> bool {
    let rowid = match (encoding, value) {
        (KeyEncoding::Value(order), _) => {
            if value.is_long() {
                encode_start(value, order, out)
            } else {
                key::encode(value, order, out)
            }
            return true;
        }
        (_, ValueRef::Integer(rowid)) => rowid,
        (_, ValueRef::Real(real))
            if pleach_value::compare_integer_real(real as i64, real).is_eq() =>
        {
            real as i64
        }
        _ => return false,
    };
    match encoding {
        KeyEncoding::Rowid => out.extend_from_slice(&key::rowid(rowid)),
        _ => key::encode_rowid_suffix(rowid, out),
    }
    true
}

/// Encodes no more of a text or blob than a key can hold. What is left still equals no key, and lies
/// between the same two.
#[cold]
fn encode_start(value: ValueRef<'_>, mut order: KeyOrder, out: &mut Vec<u8>) {
    let start = match value {
        ValueRef::Text(_) if !order.collation.is_built_in() => value,
        ValueRef::Text(mut text) => {
            // Spaces count unless they end the whole text.
            if order.collation == Collation::RTrim {
                text = &text[..text.iter().rposition(|&byte| byte != b' ').map_or(0, |at| at + 1)];
                order.collation = Collation::Binary;
            }
            ValueRef::Text(&text[..text.len().min(MAX_KEY_BYTES)])
        }
        ValueRef::Blob(blob) => ValueRef::Blob(&blob[..blob.len().min(MAX_KEY_BYTES)]),
        other => other,
    };
    key::encode(start, order, out);
}

impl Intervals {
    pub fn new(encoding: KeyEncoding) -> Intervals {
        let comparator = match encoding {
            KeyEncoding::Value(order) => Comparator::new([order]),
            _ => Comparator::default(),
        };
        Intervals { encoding, comparator, bytes: Vec::new(), list: Vec::new() }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.list.len()
    }

    /// The bounds of an interval, and whether it is a single value.
    #[inline]
    pub fn get(&self, index: usize) -> (&[u8], &[u8], bool) {
        let Interval { low, high, is_point } = &self.list[index];
        (self.at(low), self.at(high), *is_point)
    }

    pub fn set(
        &mut self,
        restriction: &Restriction,
        operands: Operands<'_>,
        cx: &mut impl SearchContext,
    ) -> Result<()> {
        self.bytes.clear();
        self.bytes.extend_from_slice(&END);
        self.list.clear();
        self.append(restriction, operands, cx)
    }

    /// Moves NULL to the other end of the list, which is then no longer in the order of the keys.
    pub fn move_null(&mut self) {
        let Some(order) = self.order() else { return };
        let (before, after) = self.around(ValueRef::Null);
        let null = Interval { low: before.clone(), high: after.clone(), is_point: true };
        let pieces = match order.descending {
            true => [null, Interval { low: START_BOUND, high: before, is_point: false }],
            false => [Interval { low: after, high: END_BOUND, is_point: false }, null],
        };
        let count = self.list.len();
        for piece in pieces {
            let start = self.list.len();
            self.list.extend_from_within(..count);
            self.list.push(piece);
            self.intersect(start, start + count);
        }
        self.list.drain(..count);
    }

    /// Appends the intervals of `restriction`, sorted and disjoint among themselves.
    fn append(
        &mut self,
        restriction: &Restriction,
        operands: Operands<'_>,
        cx: &mut impl SearchContext,
    ) -> Result<()> {
        let start = self.list.len();
        match restriction {
            Restriction::Any => self.push(START_BOUND, END_BOUND),
            Restriction::Null => self.push_point(ValueRef::Null),
            Restriction::Compare(op, index) => self.push_comparison(*op, operands.get(*index)),
            Restriction::OneOf(items) => items
                .clone()
                .for_each(|item| self.push_comparison(CompareOp::Eq, operands.get(item))),
            Restriction::Subquery(id, _, arguments) => {
                let arguments = arguments.clone().map(|index| operands.get(index));
                cx.subquery_values(*id, arguments, |values| {
                    values.iter().for_each(|value| self.push_comparison(CompareOp::Eq, value))
                })?
            }
            Restriction::Matching(syntax, at) => {
                self.push_pattern(*syntax, at.clone().map(|index| operands.get(index)), cx)?
            }
            Restriction::Then(parts, next_encoding) => {
                let [value, next] = &**parts;
                self.append(value, operands, cx)?;
                let point = self.list.drain(start..).next();
                if let Some(point) = point {
                    let encoding = std::mem::replace(&mut self.encoding, *next_encoding);
                    let appended = with_stack(|| self.append(next, operands, cx));
                    self.encoding = encoding;
                    appended?;
                    self.prefix_with(&point.low, start);
                }
            }
            Restriction::All(terms) => {
                for (index, term) in terms.iter().enumerate() {
                    let middle = self.list.len();
                    with_stack(|| self.append(term, operands, cx))?;
                    if index > 0 {
                        self.intersect(start, middle);
                    }
                }
            }
            Restriction::Either(branches) => {
                branches.iter().try_for_each(|it| with_stack(|| self.append(it, operands, cx)))?
            }
            Restriction::Complement(inner) => {
                self.append(inner, operands, cx)?;
                self.complement(start);
            }
        }
        self.unite(start);
        Ok(())
    }

    fn push_comparison(&mut self, op: CompareOp, value: ValueRef<'_>) {
        match op {
            CompareOp::Is => return self.push_point(value),
            _ if value.is_null() => return,
            CompareOp::Eq => return self.push_point(value),
            _ => {}
        }
        let (before, after) = self.around(value);
        let (before_null, after_null) = self.around(ValueRef::Null);
        let (first, end, op) = match self.order() {
            Some(order) if order.descending => (START_BOUND, before_null, op.mirrored()),
            _ => (after_null, END_BOUND, op),
        };
        match op {
            CompareOp::Lt => self.push(first, before),
            CompareOp::LtEq => self.push(first, after),
            CompareOp::Gt => self.push(after, end),
            CompareOp::GtEq => self.push(before, end),
            _ => {
                self.push(first, before);
                self.push(after, end);
            }
        }
    }

    /// Puts the encoding of a value before both bounds of the intervals from `start` on.
    fn prefix_with(&mut self, value: &BoundBytes, start: usize) {
        for Interval { low, high, is_point } in &mut self.list[start..] {
            for bound in [low, high] {
                let first = self.bytes.len();
                self.bytes.extend_from_within(value.clone());
                self.bytes.extend_from_within(bound.clone());
                *bound = first..self.bytes.len();
            }
            *is_point = false;
        }
    }

    /// Adds the texts that start with the pattern's prefix, and all numbers and blobs, which may match as text.
    fn push_pattern<'v>(
        &mut self,
        syntax: PatternSyntax,
        mut operands: impl Iterator<Item = ValueRef<'v>>,
        cx: &impl SearchContext,
    ) -> Result<()> {
        let prefix =
            cx.pattern_prefix(syntax, operands.next().unwrap_or_default(), operands.next())?;
        let (Some(order), Some(mut prefix)) = (self.order(), prefix) else { return Ok(()) };
        let start = self.list.len();
        self.push_point(ValueRef::Null);
        self.push_prefix(&[], order);
        self.unite(start);
        self.complement(start);
        let ignores_case = syntax == PatternSyntax::Like
            && !cx.is_like_case_sensitive()
            && order.collation != Collation::NoCase;
        // Malformed UTF-8 can match a character that it does not spell, so only ASCII is relied on.
        prefix.truncate(prefix.iter().take_while(|byte| byte.is_ascii()).count());
        let mut letters: Vec<usize> = (0..prefix.len())
            .filter(|&at| ignores_case && prefix[at].is_ascii_alphabetic())
            .collect();
        prefix.truncate(letters.get(MOST_CASED_LETTERS).copied().unwrap_or(usize::MAX));
        letters.truncate(MOST_CASED_LETTERS);
        for cases in 0..1u32 << letters.len() {
            // The spellings ascend, which leaves their sort nothing to do.
            for (bit, &at) in letters.iter().rev().enumerate() {
                prefix[at] = if cases >> bit & 1 == 0 {
                    prefix[at].to_ascii_uppercase()
                } else {
                    prefix[at].to_ascii_lowercase()
                };
            }
            self.push_prefix(&prefix, order);
        }
        Ok(())
    }

    fn push_prefix(&mut self, prefix: &[u8], order: KeyOrder) {
        let range = key::text_prefix_range(&[], prefix, order);
        let [low, high] = [range.start, range.end].map(|bound| {
            self.bytes.extend_from_slice(&bound);
            self.bytes.len() - bound.len()..self.bytes.len()
        });
        self.push(low, high);
    }

    fn push_point(&mut self, value: ValueRef<'_>) {
        if let Some((low, high)) = self.exactly(value) {
            self.list.push(Interval { low, high, is_point: true });
        }
    }

    #[inline]
    fn push(&mut self, low: BoundBytes, high: BoundBytes) {
        if self.is_below(&low, &high) {
            self.list.push(Interval { low, high, is_point: false });
        }
    }

    fn exactly(&mut self, value: ValueRef<'_>) -> Option<(BoundBytes, BoundBytes)> {
        let start = self.bytes.len();
        encode_exactly(value, self.encoding, &mut self.bytes).then(|| {
            self.bytes.push(AFTER_PREFIX);
            (start..self.bytes.len() - 1, start..self.bytes.len())
        })
    }

    /// The bounds just before and just after `value`. They are equal for a value that no rowid can be.
    fn around(&mut self, value: ValueRef<'_>) -> (BoundBytes, BoundBytes) {
        self.exactly(value).unwrap_or_else(|| {
            let place = match value {
                ValueRef::Null => START_BOUND,
                ValueRef::Real(real) if real < i64::MIN as f64 => START_BOUND,
                ValueRef::Real(real) if real < i64::MAX as f64 => {
                    self.around(ValueRef::Integer(real.ceil() as i64)).0
                }
                _ => END_BOUND,
            };
            (place.clone(), place)
        })
    }

    /// Sorts the intervals from `start` on, and merges those that overlap.
    #[inline]
    fn unite(&mut self, start: usize) {
        if self.list.len() < start + 2 {
            return;
        }
        let (bytes, comparator) = (&self.bytes, &self.comparator);
        let by_low = |a: &Interval, b: &Interval| {
            comparator.compare(&bytes[a.low.clone()], &bytes[b.low.clone()])
        };
        match comparator.is_bytewise() {
            true => self.list[start..].sort_by(by_low),
            false => sort_by_any_order(&mut self.list[start..], by_low),
        }
        let mut last = start;
        for index in start + 1..self.list.len() {
            let next = self.list[index].clone();
            if !self.is_below(&next.low, &self.list[last].high) {
                last += 1;
                self.list[last] = next;
            } else if self.is_below(&self.list[last].high, &next.high) {
                (self.list[last].high, self.list[last].is_point) = (next.high, false);
            }
        }
        self.list.truncate(last + 1);
    }

    /// Replaces the two lists that begin at `start` and at `middle` by what they have in common.
    fn intersect(&mut self, start: usize, middle: usize) {
        let end = self.list.len();
        let (mut left, mut right) = (start, middle);
        while left < middle && right < end {
            let (a, b) = (self.list[left].clone(), self.list[right].clone());
            let low = if self.is_below(&b.low, &a.low) { a.low } else { b.low };
            let ends_first = self.is_below(&a.high, &b.high);
            let high = if ends_first { a.high } else { b.high };
            *if ends_first { &mut left } else { &mut right } += 1;
            if self.is_below(&low, &high) {
                self.list.push(Interval { low, high, is_point: a.is_point || b.is_point });
            }
        }
        self.list.drain(start..end);
    }

    /// Replaces the list that begins at `start` by its gaps.
    fn complement(&mut self, start: usize) {
        let end = self.list.len();
        let mut low = START_BOUND;
        for index in start..end {
            let next = self.list[index].clone();
            self.push(std::mem::replace(&mut low, next.high), next.low);
        }
        self.push(low, END_BOUND);
        self.list.drain(start..end);
    }

    #[inline]
    fn is_below(&self, a: &BoundBytes, b: &BoundBytes) -> bool {
        self.comparator.compare(self.at(a), self.at(b)).is_lt()
    }

    #[inline]
    fn at(&self, bound: &BoundBytes) -> &[u8] {
        &self.bytes[bound.clone()]
    }

    #[inline]
    pub fn order(&self) -> Option<KeyOrder> {
        match self.encoding {
            KeyEncoding::Value(order) => Some(order),
            KeyEncoding::Rowid | KeyEncoding::RowidSuffix | KeyEncoding::Coordinate => None,
        }
    }

    #[inline]
    pub fn encoding(&self) -> KeyEncoding {
        self.encoding
    }
}
