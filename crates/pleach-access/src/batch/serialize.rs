//! A batch as bytes, for a temporary file: its arrays, one after another, as they are in memory.

use std::collections::HashMap;
use std::sync::Arc;

use pleach_value::{Malformed, SizeError, append, reserve};

use super::heap::Heap;
use super::{Batch, Kind};
use crate::Result;

const WORD: usize = size_of::<u64>();

impl Batch {
    pub fn serialize(&self, out: &mut Vec<u8>) -> Result<(), SizeError> {
        let short_bytes = self.size() - self.long_bytes();
        reserve(out, short_bytes + (1 + 3 * self.columns.len()) * WORD)?;
        push_count(self.len, out);
        for column in &self.columns {
            reserve(out, self.len * (WORD + size_of::<Kind>()))?;
            out.extend(column.kinds.iter().map(|&kind| kind as u8));
            out.extend(column.words.iter().flat_map(|word| word.to_le_bytes()));
            column.heap.serialize(out)?;
        }
        Ok(())
    }

    /// Replaces the rows by those that a batch of the same width has serialized.
    pub fn deserialize(&mut self, mut input: &[u8]) -> Result<()> {
        self.clear();
        self.len = take_count(&mut input)?;
        for column in &mut self.columns {
            let kinds = take(&mut input, self.len)?;
            column.present = kinds.iter().fold(0, |present, bits| present | bits);
            let kind = |bits: u8| Kind::from_bits(bits).unwrap_or(Kind::Null);
            match column.present.is_power_of_two() {
                true => column.kinds.resize(self.len, kind(column.present)),
                false => column.kinds.extend(kinds.iter().map(|&bits| kind(bits))),
            }
            let (words, _) = take(&mut input, self.len * WORD)?.as_chunks();
            column.words.extend(words.iter().map(|&word| u64::from_le_bytes(word)));
            column.heap.deserialize(&mut input)?;
        }
        Ok(())
    }
}

impl Heap {
    /// A buffer that several long values share is written once, and then referred to by its number.
    fn serialize(&self, out: &mut Vec<u8>) -> Result<(), SizeError> {
        push_count(self.short.len(), out);
        append(out, &self.short)?;
        push_count(self.long_bytes, out);
        push_count(self.long.len(), out);
        let mut firsts = HashMap::new();
        for (number, bytes) in self.long.iter().enumerate() {
            let first = *firsts.entry(Arc::as_ptr(bytes)).or_insert(number);
            reserve(out, 2 * WORD)?;
            push_count(first, out);
            if first == number {
                push_count(bytes.len(), out);
                append(out, bytes)?;
            }
        }
        Ok(())
    }

    fn deserialize(&mut self, input: &mut &[u8]) -> Result<()> {
        append(&mut self.short, take_bytes(input)?)?;
        let long_bytes = take_count(input)?;
        for _ in 0..take_count(input)? {
            match self.long.get(take_count(input)?) {
                Some(earlier) => self.long.push(Arc::clone(earlier)),
                None => drop(self.try_copy_long(take_bytes(input)?)?),
            }
        }
        self.long_bytes = long_bytes;
        Ok(())
    }
}

fn push_count(count: usize, out: &mut Vec<u8>) {
    out.extend((count as u64).to_le_bytes());
}

fn take<'a>(input: &mut &'a [u8], length: usize) -> Result<&'a [u8], Malformed> {
    input.split_off(..length).ok_or(Malformed::Row)
}

fn take_count(input: &mut &[u8]) -> Result<usize, Malformed> {
    let bytes = take(input, WORD)?.first_chunk().ok_or(Malformed::Row)?;
    Ok(u64::from_le_bytes(*bytes) as usize)
}

fn take_bytes<'a>(input: &mut &'a [u8]) -> Result<&'a [u8], Malformed> {
    let length = take_count(input)?;
    take(input, length)
}
