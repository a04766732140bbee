//! Strings that follow no pattern, one after another, as they are or compressed by a symbol table.
//!
//! The table is FSST's (Boncz, Neumann and Leis, 2020): a byte stands for one of up to 255 common
//! sequences of up to eight bytes. Each string is compressed by itself, and so is read by itself.

use std::ops::Range;

use fsst::{Compressor, ESCAPE_CODE};
use pleach_storage::codec::{Decoder, put_bytes};
use pleach_value::LONG_LENGTH;

use crate::codes::Codes;
use crate::selection::Positions;

const SYMBOL_BYTES: usize = 8;

/// Fewer bytes than this do not repay a table, or the time that it takes to find one.
const FEWEST_COMPRESSED_BYTES: usize = 16 * 1024;

/// Compressed strings take longer to read, so they must have at most this share of their bytes.
const MOST_COMPRESSED_SHARE: f64 = 0.75;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Strings<'a> {
    /// Where each string starts among the bytes, and where the last ends.
    starts: Codes<'a>,
    bytes: &'a [u8],
    /// The table, which is empty if the strings are as they are.
    symbols: &'a [[u8; SYMBOL_BYTES]],
    symbol_lengths: &'a [u8],
}

impl<'a> Strings<'a> {
    pub fn write(strings: &[&[u8]], out: &mut Vec<u8>) {
        let plain_bytes: usize = strings.iter().map(|string| string.len()).sum();
        let (mut bytes, mut starts) = (Vec::new(), vec![0]);
        let mut table =
            (plain_bytes >= FEWEST_COMPRESSED_BYTES).then(|| Compressor::train(&strings.to_vec()));
        if let Some(table) = &table {
            const LANES: usize = Compressor::DEFAULT_BULK_LANES;
            table.compress_bulk_into::<LANES>(strings, &mut bytes, &mut starts);
        }
        table.take_if(|_| bytes.len() as f64 > plain_bytes as f64 * MOST_COMPRESSED_SHARE);
        if table.is_none() {
            bytes.clear();
            starts.truncate(1);
            for string in strings {
                bytes.extend_from_slice(string);
                starts.push(bytes.len() as u64);
            }
        }
        Codes::write(&starts.into_iter().map(u64::cast_signed).collect::<Vec<_>>(), out);
        put_bytes(out, &bytes);
        let symbols = table.iter().flat_map(Compressor::symbol_table);
        put_bytes(out, &symbols.flat_map(|it| it.to_u64().to_le_bytes()).collect::<Vec<_>>());
        put_bytes(out, table.as_ref().map_or(&[], Compressor::symbol_lengths));
    }

    #[inline]
    pub fn parse(fields: &mut Decoder<'a>) -> Option<Self> {
        let (starts, bytes) = (Codes::parse(fields)?, fields.bytes()?);
        let (symbols, symbol_lengths) = (fields.bytes()?.as_chunks().0, fields.bytes()?);
        Some(Self { starts, bytes, symbols, symbol_lengths })
    }

    /// How many bytes all the strings have, unless they are compressed.
    pub fn plain_bytes(&self) -> Option<usize> {
        self.symbols.is_empty().then_some(self.bytes.len())
    }

    #[inline]
    fn stored(&self, start: u64, end: u64) -> Option<&'a [u8]> {
        let stored = self.bytes.get(start.try_into().ok()?..end.try_into().ok()?)?;
        (stored.len() < LONG_LENGTH * if self.symbols.is_empty() { 1 } else { 2 }).then_some(stored)
    }

    #[inline]
    fn stored_at(&self, position: usize) -> Option<&'a [u8]> {
        self.stored(self.starts.get(position)? as u64, self.starts.get(position + 1)? as u64)
    }

    /// The string at `position`. A compressed one replaces the contents of `scratch`.
    #[inline]
    pub fn get<'s>(&self, position: usize, scratch: &'s mut Vec<u8>) -> Option<&'s [u8]>
    where
        'a: 's,
    {
        let stored = self.stored_at(position)?;
        if self.symbols.is_empty() {
            return Some(stored);
        }
        scratch.clear();
        let end = self.expand(stored, scratch, 0)?;
        Some(&scratch[..end])
    }

    /// Appends the strings at `positions` to `out`, and fills `words` with what `word_of` makes of
    /// their places there.
    pub fn read(
        &self,
        positions: &Positions<'_>,
        (words, out): (&mut [u64], &mut Vec<u8>),
        word_of: impl Fn(Range<usize>) -> u64,
    ) -> Option<()> {
        let mut at = out.len();
        let mut append = |stored: &[u8], out: &mut Vec<u8>| {
            let end = if self.symbols.is_empty() {
                out.extend_from_slice(stored);
                out.len()
            } else {
                self.expand(stored, out, at)?
            };
            Some(word_of(std::mem::replace(&mut at, end)..end))
        };
        match positions {
            Positions::List(list) => {
                for (word, &position) in words.iter_mut().zip(*list) {
                    *word = append(self.stored_at(position.into())?, out)?;
                }
            }
            Positions::Run(run) => {
                let first = self.starts.get(run.start)? as u64;
                self.starts.read(&Positions::Run(run.start + 1..run.end + 1), words)?;
                if self.symbols.is_empty() {
                    return self.copy_run(first, (words, out), &word_of);
                }
                let mut start = first;
                for word in words {
                    *word = append(self.stored(std::mem::replace(&mut start, *word), *word)?, out)?;
                }
            }
        }
        out.truncate(at);
        Some(())
    }

    /// Copies plain strings at once. They start at `first`, and `words` come with their ends.
    fn copy_run(
        &self,
        first: u64,
        (words, out): (&mut [u64], &mut Vec<u8>),
        word_of: impl Fn(Range<usize>) -> u64,
    ) -> Option<()> {
        let (mut start, mut at) = (first, out.len());
        for word in words {
            let end = at + self.stored(std::mem::replace(&mut start, *word), *word)?.len();
            *word = word_of(std::mem::replace(&mut at, end)..end);
        }
        out.extend_from_slice(self.bytes.get(first as usize..start as usize)?);
        Some(())
    }

    /// Writes the string that `stored` stands for at `start` of `out`, and returns where it ends.
    /// Each symbol is copied as eight bytes, so `out` is left longer than that.
    #[inline]
    fn expand(&self, stored: &[u8], out: &mut Vec<u8>, start: usize) -> Option<usize> {
        let room = start + stored.len() * SYMBOL_BYTES;
        if out.len() < room {
            out.resize(room, 0);
        }
        let (out, mut end, mut codes) = (&mut out[..], start, stored.iter());
        while let Some(&code) = codes.next() {
            let (symbol, length) = match code {
                ESCAPE_CODE => (u64::from(*codes.next()?).to_le_bytes(), 1),
                _ => {
                    let code = usize::from(code);
                    (*self.symbols.get(code)?, *self.symbol_lengths.get(code)?)
                }
            };
            *out.get_mut(end..)?.first_chunk_mut()? = symbol;
            end += usize::from(length);
        }
        (end <= room && end - start < LONG_LENGTH).then_some(end)
    }
}
