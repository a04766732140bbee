//! Checks that quoted fields are closed, and end where they close.
//!
//! The splitting into fields forgives both faults, and a stray quote would then swallow the following rows without a word.

use std::io::BufRead;

use anyhow::{Result, bail};

use crate::text::TextFile;

#[derive(Clone, Copy, PartialEq)]
enum QuoteState {
    Outside,
    Inside,
    /// After a quote in a quoted field: its end, or the first of a doubled quote.
    Closing,
}

/// Says whether any field is quoted.
pub fn check(text: &TextFile, start: u64, separator: u8) -> Result<bool> {
    let ends_field = |byte: u8| byte == separator || matches!(byte, b'\r' | b'\n');
    let mut reader = text.input.reader(start);
    let (mut state, mut offset, mut opened_at, mut previous) =
        (QuoteState::Outside, start, None, b'\n');
    let fault = loop {
        let block = reader.fill_buf()?;
        let used = match (state, block.first()) {
            (QuoteState::Inside, None) => break "is never closed",
            (_, None) => return Ok(opened_at.is_some()),
            (QuoteState::Closing, Some(&byte)) => {
                state = match byte {
                    b'"' if previous == b'"' => QuoteState::Inside,
                    _ if ends_field(byte) => QuoteState::Outside,
                    b' ' => QuoteState::Closing,
                    _ => break "has more text after its closing quote",
                };
                1
            }
            _ => match memchr::memchr(b'"', block) {
                None => block.len(),
                Some(at) => {
                    if state == QuoteState::Inside {
                        state = QuoteState::Closing;
                    } else if ends_field(block[..at].last().copied().unwrap_or(previous)) {
                        (state, opened_at) = (QuoteState::Inside, Some(offset + at as u64));
                    }
                    at + 1
                }
            },
        };
        previous = block[used - 1];
        offset += used as u64;
        reader.consume(used);
    };
    bail!(
        "line {}: a quoted field {fault} (--no-quotes reads quotes as ordinary characters, and --backslash reads \\\" as one)",
        text.line_at(opened_at.unwrap_or(start))?
    )
}
