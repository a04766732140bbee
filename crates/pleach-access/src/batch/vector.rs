//! One column of a batch.
//!
//! A value is a kind and a word, kept in two arrays. The word is an integer, the bits of a real, or
//! the place of some bytes in the vector's heap. The vector also knows which kinds it may hold, so
//! that an operator can ask once whether all are integers and then run a tight loop over the words;
//! anything else goes through [`Vector::get`].

use pleach_value::row::LongClass;
use pleach_value::{LONG_LENGTH, SizeError, ValueRef};

use super::Outcome;
use super::heap::{Heap, span};
use crate::{Error, Result};

/// In a list of rows to gather, stands for a row of NULLs.
pub const NO_ROW: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Kind {
    Null = 1,
    Integer = 2,
    Real = 4,
    Text = 8,
    Blob = 16,
    /// Text that a JSON function made, and that another takes as JSON.
    Json = 32,
}

#[derive(Clone, Debug, Default)]
pub struct Vector {
    pub(super) kinds: Vec<Kind>,
    pub(super) words: Vec<u64>,
    pub(super) heap: Heap,
    /// The bits of every kind that is here, and perhaps of some that were.
    pub(super) present: u8,
}

impl Kind {
    pub(super) const WITH_BYTES: u8 = Kind::Text as u8 | Kind::Blob as u8 | Kind::Json as u8;

    pub(super) fn from_bits(bits: u8) -> Option<Kind> {
        const KINDS: [Kind; 6] =
            [Kind::Null, Kind::Integer, Kind::Real, Kind::Text, Kind::Blob, Kind::Json];
        KINDS.get(bits.trailing_zeros() as usize).copied()
    }
}

impl Vector {
    #[inline]
    pub fn len(&self) -> usize {
        self.words.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    #[inline]
    pub fn clear(&mut self) {
        self.kinds.clear();
        self.words.clear();
        self.heap.clear();
        self.present = 0;
    }

    /// The bytes in use. A long value counts for each row that has it, as if it had been copied.
    pub fn size(&self) -> usize {
        self.len() * (size_of::<u64>() + size_of::<Kind>())
            + self.heap.short.len()
            + self.long_bytes()
    }

    /// The bytes of its long values.
    #[inline]
    pub fn long_bytes(&self) -> usize {
        self.heap.long_bytes
    }

    /// Whether it has several long values, which come to more than `bytes`.
    #[inline]
    pub fn outgrows(&self, bytes: usize) -> bool {
        self.long_bytes() > bytes && self.heap.long.len() > 1
    }

    /// The bytes allocated, in use or not.
    #[inline]
    pub fn capacity(&self) -> usize {
        let arrays = self.words.capacity() * (size_of::<u64>() + size_of::<Kind>());
        arrays + self.heap.short.capacity() + self.long_bytes()
    }

    /// Whether every value is known to be of this kind.
    #[inline]
    pub fn is_all(&self, kind: Kind) -> bool {
        self.present & !(kind as u8) == 0
    }

    #[inline]
    pub fn may_have(&self, kind: Kind) -> bool {
        self.present & kind as u8 != 0
    }

    #[inline]
    pub fn may_have_bytes(&self) -> bool {
        self.present & Kind::WITH_BYTES != 0
    }

    #[inline]
    pub fn kinds(&self) -> &[Kind] {
        &self.kinds
    }

    /// The words, which mean nothing without their kinds.
    #[inline]
    pub fn words(&self) -> &[u64] {
        &self.words
    }

    /// The values, if all are integers.
    #[inline]
    pub fn integers(&self) -> Option<impl ExactSizeIterator<Item = i64> + Clone> {
        self.is_all(Kind::Integer).then(|| self.words.iter().map(|&word| word as i64))
    }

    /// The values, if all are reals.
    #[inline]
    pub fn reals(&self) -> Option<impl ExactSizeIterator<Item = f64> + Clone> {
        self.is_all(Kind::Real).then(|| self.words.iter().map(|&word| f64::from_bits(word)))
    }

    /// Whether every value is known to be of this kind, or NULL.
    #[inline]
    pub fn is_all_or_null(&self, kind: Kind) -> bool {
        self.present & !(kind as u8 | Kind::Null as u8) == 0
    }

    /// Makes NULL each value that is NULL in `other`, which is as long.
    pub fn copy_nulls(&mut self, other: &Vector) {
        if other.may_have(Kind::Null) {
            for ((kind, word), &other) in
                self.kinds.iter_mut().zip(&mut self.words).zip(&other.kinds)
            {
                (*kind, *word) = if other == Kind::Null { (Kind::Null, 0) } else { (*kind, *word) };
            }
            self.present |= Kind::Null as u8;
        }
    }

    /// The values, if all are text.
    #[inline]
    pub fn texts(&self) -> Option<impl ExactSizeIterator<Item = &[u8]> + Clone> {
        self.is_all(Kind::Text).then(|| self.words.iter().map(|&word| self.bytes(word)))
    }

    #[inline(always)]
    pub fn get(&self, row: usize) -> ValueRef<'_> {
        self.value(self.kinds[row], self.words[row])
    }

    #[inline]
    pub fn is_null(&self, row: usize) -> bool {
        self.kinds[row] == Kind::Null
    }

    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = ValueRef<'_>> + Clone {
        self.kinds.iter().zip(&self.words).map(|(&kind, &word)| self.value(kind, word))
    }

    #[inline(always)]
    fn value(&self, kind: Kind, word: u64) -> ValueRef<'_> {
        match kind {
            Kind::Null => ValueRef::Null,
            Kind::Integer => ValueRef::Integer(word as i64),
            Kind::Real => ValueRef::Real(f64::from_bits(word)),
            Kind::Text | Kind::Json => ValueRef::Text(self.bytes(word)),
            Kind::Blob => ValueRef::Blob(self.bytes(word)),
        }
    }

    /// The end of the run of values from `start` on that have the same kind and word, as a constant's do.
    pub fn end_of_repeats(&self, start: usize) -> usize {
        let is_copy = |&row: &usize| {
            self.words[row] == self.words[start] && self.kinds[row] == self.kinds[start]
        };
        start + (start..self.len()).take_while(is_copy).count()
    }

    /// The bytes that the word of a text or blob points to.
    #[inline(always)]
    pub fn bytes(&self, word: u64) -> &[u8] {
        self.heap.bytes(word)
    }

    /// Appends a value of bounded length, such as a key. Any other needs [`Vector::try_push`].
    #[inline(always)]
    pub fn push(&mut self, value: ValueRef<'_>) {
        let (kind, word) = self.heap.store(value);
        self.push_word(kind, word);
    }

    #[inline(always)]
    pub fn try_push(&mut self, value: ValueRef<'_>) -> Result<(), SizeError> {
        let (kind, word) = self.heap.try_store(value)?;
        self.push_word(kind, word);
        Ok(())
    }

    /// Appends a text or blob. A long one keeps its buffer.
    pub fn push_owned(&mut self, class: LongClass, bytes: Vec<u8>) {
        if bytes.len() < LONG_LENGTH {
            return self.push(class.value(&bytes));
        }
        let word = self.heap.share(bytes.into());
        self.push_word(if class == LongClass::Text { Kind::Text } else { Kind::Blob }, word);
    }

    /// Appends `value`, which a cast or an affinity has made of that row of `from`. If it is long, its
    /// bytes must be unchanged, and are shared rather than copied.
    #[inline(always)]
    pub fn push_derived(&mut self, value: ValueRef<'_>, from: &Vector, row: usize) {
        if !value.is_long() {
            return self.push(value);
        }
        let word = self.heap.adopt(&from.heap, from.words[row]);
        self.push_word(if let ValueRef::Text(_) = value { Kind::Text } else { Kind::Blob }, word);
    }

    /// Appends the value in that row of `from`. JSON becomes plain text.
    #[inline(always)]
    pub fn push_from(&mut self, from: &Vector, row: usize) {
        self.push_derived(from.get(row), from, row);
    }

    /// Appends the value in that row of `from`, with its kind.
    #[inline(always)]
    pub(super) fn push_copy(&mut self, from: &Vector, row: usize) {
        let (kind, word) = (from.kinds[row], from.words[row]);
        let has_bytes = kind as u8 & Kind::WITH_BYTES != 0;
        let word = if has_bytes { self.heap.adopt(&from.heap, word) } else { word };
        self.push_word(kind, word);
    }

    #[inline(always)]
    pub(super) fn push_word(&mut self, kind: Kind, word: u64) {
        self.kinds.push(kind);
        self.words.push(word);
        self.present |= kind as u8;
    }

    /// Appends the value that `store` makes of each item, with no check of capacity for each.
    #[inline(always)]
    pub(super) fn extend_stored<T, E>(
        &mut self,
        items: impl ExactSizeIterator<Item = T>,
        mut store: impl FnMut(T, &mut Heap) -> Result<(Kind, u64), E>,
    ) -> Result<(), E> {
        let start = self.len();
        self.resize(start + items.len());
        let mut present = self.present;
        for ((kind, word), item) in
            self.kinds[start..].iter_mut().zip(&mut self.words[start..]).zip(items)
        {
            (*kind, *word) = store(item, &mut self.heap)?;
            present |= *kind as u8;
        }
        self.present = present;
        Ok(())
    }

    #[inline]
    pub fn extend<'v>(&mut self, values: impl ExactSizeIterator<Item = ValueRef<'v>>) {
        let store = |value, heap: &mut Heap| Ok::<_, std::convert::Infallible>(heap.store(value));
        let Ok(()) = self.extend_stored(values, store);
    }

    /// Appends 1 for true, 0 for false and NULL for unknown.
    #[inline]
    pub fn extend_truths(&mut self, truths: impl ExactSizeIterator<Item = Option<bool>>) {
        self.extend(
            truths.map(|truth| truth.map_or(ValueRef::Null, |it| ValueRef::Integer(it.into()))),
        );
    }

    /// Appends what a function gives, letting it write straight into the heap.
    #[inline]
    pub fn push_outcome<E: Into<Error>>(
        &mut self,
        arguments: &[ValueRef<'_>],
        call: impl FnOnce(&mut Vec<u8>) -> Result<Outcome, E>,
    ) -> Result<()> {
        let start = self.heap.short.len();
        let kind = match call(&mut self.heap.short) {
            Ok(Outcome::Text) => Kind::Text,
            Ok(Outcome::Json) => Kind::Json,
            Ok(Outcome::Blob) => Kind::Blob,
            Ok(other) => return Ok(self.try_push(other.value(arguments, &[]))?),
            Err(error) => {
                self.heap.short.truncate(start);
                self.heap.short.shrink_to(LONG_LENGTH);
                return Err(error.into());
            }
        };
        let word = self.heap.seal(start)?;
        self.push_word(kind, word);
        Ok(())
    }

    /// Appends values of one kind that has no bytes.
    #[inline]
    pub fn extend_words(&mut self, kind: Kind, words: impl Iterator<Item = u64>) {
        self.words.extend(words);
        if self.words.len() > self.kinds.len() {
            self.kinds.resize(self.words.len(), kind);
            self.present |= kind as u8;
        }
    }

    /// Appends `count` integers, whose words the caller fills.
    #[inline]
    pub fn new_integers(&mut self, count: usize) -> &mut [u64] {
        let start = self.len();
        self.extend_words(Kind::Integer, std::iter::repeat_n(0, count));
        &mut self.words[start..]
    }

    #[inline]
    pub fn extend_integers(&mut self, integers: impl Iterator<Item = i64>) {
        self.extend_words(Kind::Integer, integers.map(|integer| integer as u64));
    }

    /// Appends the integer that `integer_of` makes of each item, until it makes none.
    #[inline(always)]
    pub fn extend_integers_while<T>(
        &mut self,
        items: impl ExactSizeIterator<Item = T>,
        mut integer_of: impl FnMut(T) -> Option<i64>,
    ) {
        let mut len = self.len();
        self.words.resize(len + items.len(), 0);
        for (word, item) in self.words[len..].iter_mut().zip(items) {
            let Some(integer) = integer_of(item) else { break };
            (*word, len) = (integer as u64, len + 1);
        }
        self.words.truncate(len);
        self.extend_integers(std::iter::empty());
    }

    pub fn extend_nulls(&mut self, count: usize) {
        self.extend_words(Kind::Null, std::iter::repeat_n(0, count));
    }

    /// Learns which kinds it really has.
    pub fn survey_kinds(&mut self) {
        self.present = self.kinds.iter().fold(0, |present, &kind| present | kind as u8);
    }

    /// Makes plain text of its JSON, of which there is none before `start`.
    pub fn unmark_json(&mut self, start: usize) {
        if self.may_have(Kind::Json) {
            self.kinds[start..]
                .iter_mut()
                .filter(|it| **it == Kind::Json)
                .for_each(|it| *it = Kind::Text);
            self.present = self.present & !(Kind::Json as u8) | Kind::Text as u8;
        }
    }

    /// The bytes of the value in that row, if it is long.
    #[inline]
    pub fn long_bytes_at(&self, row: usize) -> usize {
        Some(self.get(row)).filter(|value| value.is_long()).map_or(0, ValueRef::byte_length)
    }

    /// Marks the last value, which is text, as JSON.
    pub fn mark_last_as_json(&mut self) {
        if let Some(kind @ Kind::Text) = self.kinds.last_mut() {
            *kind = Kind::Json;
            self.present |= Kind::Json as u8;
        }
    }

    /// Keeps only `rows`, which ascend. Their bytes stay where they are.
    pub fn retain(&mut self, rows: &[u32]) {
        let words = &mut self.words[..];
        for (to, &from) in rows.iter().enumerate() {
            words[to] = words[from as usize];
        }
        if !self.present.is_power_of_two() {
            self.present = 0;
            for (to, &from) in rows.iter().enumerate() {
                self.kinds[to] = self.kinds[from as usize];
                self.present |= self.kinds[to] as u8;
            }
        }
        self.truncate(rows.len());
    }

    pub fn truncate(&mut self, len: usize) {
        self.kinds.truncate(len);
        self.words.truncate(len);
    }

    pub fn drop_first(&mut self, count: usize) {
        self.kinds.drain(..count);
        self.words.drain(..count);
    }

    /// Becomes `len` copies of its first value, given that all its values are that one.
    #[inline]
    pub fn repeat(&mut self, len: usize) {
        if len != self.len() {
            self.kinds.resize(len, self.kinds[0]);
            self.words.resize(len, self.words[0]);
            if self.long_bytes() > 0 {
                self.heap.long_bytes = len.saturating_mul(span(self.words[0]).1);
            }
        }
    }

    #[inline]
    pub(super) fn resize(&mut self, len: usize) {
        self.kinds.resize(len, Kind::Null);
        self.words.resize(len, 0);
    }
}
