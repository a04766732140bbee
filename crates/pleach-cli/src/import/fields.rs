//! Splits text into rows of fields.
//!
//! The `csv` crate parses a file that has quoted fields. One that has none needs no parser: cutting it at line ends
//! and separators takes a third of the instructions.

use std::io::{self, BufRead};
use std::ops::{ControlFlow, Range};

use anyhow::Result;
use csv::StringRecord;

use super::layout::Dialect;

/// A row, in a text that may also have one separator after each field.
#[derive(Clone, Copy)]
pub struct Fields<'a> {
    pub text: &'a str,
    ends: &'a [usize],
    gap: usize,
}

impl<'a> Fields<'a> {
    /// `ends` is working space.
    pub fn of(record: &'a StringRecord, ends: &'a mut Vec<usize>) -> Self {
        ends.clear();
        ends.extend((0..record.len()).filter_map(|field| record.range(field)).map(|it| it.end));
        Self { text: record.as_slice(), ends, gap: 0 }
    }

    pub fn len(self) -> usize {
        self.ends.len()
    }

    /// Where each field lies in the text.
    #[inline]
    pub fn places(self) -> impl Iterator<Item = Range<usize>> {
        let mut start = 0;
        self.ends.iter().map(move |&end| std::mem::replace(&mut start, end + self.gap)..end)
    }

    pub fn iter(self) -> impl Iterator<Item = &'a str> {
        self.places().map(move |place| &self.text[place])
    }
}

/// Calls `visit` with each row that is not an empty line, and its offset in `input`, until it breaks.
pub fn each<B>(
    input: impl BufRead,
    dialect: Dialect,
    mut visit: impl FnMut(Fields<'_>, u64) -> Result<ControlFlow<B>>,
) -> Result<ControlFlow<B>> {
    if !dialect.quoting && !dialect.padded {
        return each_unquoted(input, dialect.separator, visit);
    }
    let (mut reader, mut record, mut ends) =
        (dialect.parser(input), StringRecord::new(), Vec::new());
    while reader.read_record(&mut record)? {
        let offset = record.position().map_or(0, csv::Position::byte);
        if let stop @ ControlFlow::Break(_) = visit(Fields::of(&record, &mut ends), offset)? {
            return Ok(stop);
        }
    }
    Ok(ControlFlow::Continue(()))
}

fn each_unquoted<B>(
    mut input: impl BufRead,
    separator: u8,
    mut visit: impl FnMut(Fields<'_>, u64) -> Result<ControlFlow<B>>,
) -> Result<ControlFlow<B>> {
    let (mut block, mut ends, mut offset) = (Vec::new(), Vec::new(), 0);
    while read_lines(&mut input, &mut block)? {
        let (lines, mut start) = (str::from_utf8(&block)?, 0);
        for end in memchr::memchr2_iter(b'\n', b'\r', &block).chain([block.len()]) {
            let text = &lines[start..end];
            if !text.is_empty() {
                let fields = Fields { text, ends: field_ends(text, separator, &mut ends), gap: 1 };
                if let stop @ ControlFlow::Break(_) = visit(fields, offset + start as u64)? {
                    return Ok(stop);
                }
            }
            start = end + 1;
        }
        offset += block.len() as u64;
    }
    Ok(ControlFlow::Continue(()))
}

/// Makes `block` the next whole lines, if there are any.
fn read_lines(input: &mut impl BufRead, block: &mut Vec<u8>) -> io::Result<bool> {
    block.clear();
    loop {
        let buffer = input.fill_buf()?;
        let last_break = memchr::memrchr2(b'\n', b'\r', buffer);
        let taken = last_break.map_or(buffer.len(), |last| last + 1);
        block.extend_from_slice(&buffer[..taken]);
        input.consume(taken);
        if last_break.is_some() || taken == 0 {
            return Ok(!block.is_empty());
        }
    }
}

/// Finds the separators eight bytes at a time: fields are too short for `memchr` to pay.
#[inline]
fn field_ends<'e>(line: &str, separator: u8, ends: &'e mut Vec<usize>) -> &'e [usize] {
    const LOW_BITS: u64 = u64::from_ne_bytes([0x7f; 8]);
    ends.clear();
    let (words, rest) = line.as_bytes().as_chunks::<8>();
    for (word, start) in words.iter().zip((0..).step_by(8)) {
        let differences = u64::from_le_bytes(*word) ^ u64::from_ne_bytes([separator; 8]);
        // The top bit of each byte that is zero.
        let mut found = !(((differences & LOW_BITS) + LOW_BITS) | differences | LOW_BITS);
        while found != 0 {
            ends.push(start + found.trailing_zeros() as usize / 8);
            found &= found - 1;
        }
    }
    let places = (line.len() - rest.len()..).zip(rest);
    ends.extend(places.filter(|&(_, &byte)| byte == separator).map(|(place, _)| place));
    ends.push(line.len());
    ends
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_without_quotes_is_split_as_the_parser_splits_it() {
        let mut random = fastrand::Rng::with_seed(8);
        let pieces =
            ["a", "long field", "é", "\u{ac}", "-", ",", ",", ",", " ", "\n", "\r", "\r\n"];
        for _ in 0..500 {
            let text: String =
                (0..random.usize(..60)).map(|_| pieces[random.usize(..pieces.len())]).collect();
            let capacity = random.usize(1..40);
            let [split, parsed] = [false, true].map(|quoting| {
                let mut rows = Vec::new();
                let input = io::BufReader::with_capacity(capacity, text.as_bytes());
                let flow = each(
                    input,
                    Dialect { separator: b',', quoting, padded: false },
                    |fields, offset| {
                        let rest = text[offset as usize..].trim_start_matches(['\r', '\n']);
                        rows.push((
                            rest.len(),
                            fields.iter().map(str::to_owned).collect::<Vec<_>>(),
                        ));
                        Ok(ControlFlow::<()>::Continue(()))
                    },
                );
                assert!(flow.unwrap().is_continue());
                rows
            });
            assert_eq!(split, parsed, "{text:?}");
        }
    }
}
