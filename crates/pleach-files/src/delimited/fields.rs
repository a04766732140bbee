//! Splits text into rows of fields.
//!
//! The `csv` crate reads the head of a file. It does not tell which fields were quoted, and that is what sets an empty
//! text apart from NULL, and a code from a number. So the rows are split here. A line without quotes is only cut at
//! its separators, which takes a third of a parser's instructions.

use std::io::{self, BufRead, Read};
use std::ops::{ControlFlow, Range};

use anyhow::{Result, ensure};

#[derive(Clone, Copy, Debug)]
pub struct Dialect {
    pub separator: u8,
    pub quoting: bool,
    /// Whether spaces around fields are only alignment, and so are trimmed.
    pub padded: bool,
    /// Whether lines end in CRLF. Inside a field, that then stands for LF.
    pub crlf: bool,
}

/// A row, in a text that may also have one separator after each field.
#[derive(Clone, Copy)]
pub struct Fields<'a> {
    pub text: &'a str,
    ends: &'a [usize],
    gap: usize,
    /// Which fields were quoted. It may be empty if none was.
    quoted: &'a [bool],
}

/// A row whose fields are copied together, since they differ from their text in the file.
#[derive(Default)]
struct ParsedRow {
    offset: u64,
    text: String,
    ends: Vec<usize>,
    quoted: Vec<bool>,
    /// A quoted field goes on in the next line.
    is_open: bool,
}

impl Dialect {
    pub fn parser<R: Read>(self, input: R) -> csv::Reader<R> {
        let trim = if self.padded { csv::Trim::All } else { csv::Trim::None };
        let mut builder = csv::ReaderBuilder::new();
        builder
            .has_headers(false)
            .flexible(true)
            .delimiter(self.separator)
            .quoting(self.quoting)
            .trim(trim)
            .from_reader(input)
    }
}

impl<'a> Fields<'a> {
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

    /// Whether the text up to the end of its last field ends so.
    pub fn ends_with(self, text: &str) -> bool {
        self.ends.last().is_some_and(|&end| self.text.as_bytes()[..end].ends_with(text.as_bytes()))
    }

    pub fn is_quoted(self, field: usize) -> bool {
        self.quoted.get(field) == Some(&true)
    }

    /// Its first `width` fields, of which it has at least as many.
    pub fn truncated(self, width: usize) -> Self {
        Self { ends: &self.ends[..width], ..self }
    }
}

/// Calls `visit` with each row that is not an empty line, and its offset in `input`, until it breaks.
pub fn each(
    mut input: impl BufRead,
    dialect: Dialect,
    mut visit: impl FnMut(Fields<'_>, u64) -> Result<ControlFlow<()>>,
) -> Result<ControlFlow<()>> {
    let (mut block, mut ends, mut row, mut offset) =
        (Vec::new(), Vec::new(), ParsedRow::default(), 0);
    while read_lines(&mut input, &mut block)? {
        let (lines, mut next) = (str::from_utf8(&block)?, 0);
        for end in memchr::memchr2_iter(b'\n', b'\r', &block).chain([block.len()]) {
            let start = std::mem::replace(&mut next, end + 1);
            let (text, offset) = (&lines[start..end], offset + start as u64);
            if text.is_empty() && !row.is_open {
                continue;
            }
            let (fields, offset) =
                if row.is_open || dialect.padded || (dialect.quoting && text.contains('"')) {
                    row.add_line(text, offset, dialect);
                    if row.is_open {
                        block.get(end).inspect(|&&byte| row.add_line_break(byte, dialect));
                        continue;
                    }
                    (
                        Fields { text: &row.text, ends: &row.ends, gap: 0, quoted: &row.quoted },
                        row.offset,
                    )
                } else {
                    let ends = field_ends(text, dialect.separator, &mut ends);
                    (Fields { text, ends, gap: 1, quoted: &[] }, offset)
                };
            if visit(fields, offset)?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
        offset += block.len() as u64;
    }
    ensure!(!row.is_open, "it ends inside a quoted field");
    Ok(ControlFlow::Continue(()))
}

impl ParsedRow {
    /// Starts a new row, unless this one is open.
    fn add_line(&mut self, mut rest: &str, offset: u64, dialect: Dialect) {
        if !self.is_open {
            self.offset = offset;
            self.text.clear();
            self.ends.clear();
            self.quoted.clear();
        }
        loop {
            if !self.is_open {
                self.is_open = dialect.quoting && rest.starts_with('"');
                self.quoted.push(self.is_open);
                rest = &rest[usize::from(self.is_open)..];
            }
            while self.is_open {
                let Some(quote) = rest.bytes().position(|byte| byte == b'"') else {
                    return self.text.push_str(rest);
                };
                self.is_open = rest.as_bytes().get(quote + 1) == Some(&b'"');
                let kept = quote + usize::from(self.is_open);
                self.text.push_str(&rest[..kept]);
                rest = &rest[kept + 1..];
            }
            let separator = rest.bytes().position(|byte| byte == dialect.separator);
            if separator != Some(0) {
                self.text.push_str(&rest[..separator.unwrap_or(rest.len())]);
            }
            if dialect.padded {
                self.trim_field();
            }
            self.ends.push(self.text.len());
            let Some(separator) = separator else { return };
            rest = &rest[separator + 1..];
        }
    }

    fn field_start(&self) -> usize {
        self.ends.last().copied().unwrap_or(0)
    }

    fn add_line_break(&mut self, byte: u8, dialect: Dialect) {
        if dialect.crlf && byte == b'\n' && self.text[self.field_start()..].ends_with('\r') {
            self.text.pop();
        }
        self.text.push(byte.into());
    }

    fn trim_field(&mut self) {
        let start = self.field_start();
        self.text.truncate(start + self.text[start..].trim_end().len());
        self.text.drain(start..self.text.len() - self.text[start..].trim_start().len());
    }
}

pub fn is_line_break(byte: &u8) -> bool {
    matches!(byte, b'\r' | b'\n')
}

/// Makes `block` the next whole lines, if there are any.
pub fn read_lines(input: &mut impl BufRead, block: &mut Vec<u8>) -> io::Result<bool> {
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
    fn rows_are_split_as_the_parser_splits_them() {
        let mut random = fastrand::Rng::with_seed(8);
        let pieces = [
            "a",
            "long field",
            "é",
            "\u{ac}",
            "-",
            ",",
            ",",
            ",",
            " ",
            "\n",
            "\r",
            "\r\n",
            "x\"",
            ",\"\",",
            ",\"a,\"\" \r\n\nb\"",
            ",\" é\" ",
        ];
        for _ in 0..2000 {
            let text: String =
                (0..random.usize(..60)).map(|_| pieces[random.usize(..pieces.len())]).collect();
            let dialect = Dialect {
                separator: b',',
                quoting: random.bool(),
                padded: random.bool(),
                crlf: false,
            };
            let rest = |offset: u64| text[offset as usize..].trim_start_matches(['\r', '\n']).len();
            let parsed = dialect.parser(text.as_bytes()).into_records().map(|row| {
                let row = row.unwrap();
                (rest(row.position().unwrap().byte()), row.iter().map(str::to_owned).collect())
            });
            let mut split: Vec<(usize, Vec<String>)> = Vec::new();
            let input = io::BufReader::with_capacity(random.usize(1..40), text.as_bytes());
            let flow = each(input, dialect, |fields, offset| {
                split.push((rest(offset), fields.iter().map(str::to_owned).collect()));
                Ok(ControlFlow::Continue(()))
            });
            assert!(flow.unwrap().is_continue());
            assert_eq!(split, parsed.collect::<Vec<_>>(), "{text:?}");
        }
    }
}
