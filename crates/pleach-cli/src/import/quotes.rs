//! Checks that quoted fields are closed, and end where they close.
//!
//! The CSV parser forgives both faults, and a stray quote would then swallow the following rows without a word.

use std::io::{BufRead, BufWriter, Read, Write};

use anyhow::{Result, bail};

use super::Source;

#[derive(Clone, Copy, PartialEq)]
enum State {
    Outside,
    Inside,
    /// After a quote in a quoted field: its end, or the first of a doubled quote.
    Closing,
}

/// Says whether any field is quoted.
pub fn check(source: &Source, start: u64, separator: u8) -> Result<bool> {
    let ends_field = |byte: u8| byte == separator || matches!(byte, b'\r' | b'\n');
    let mut reader = source.reader(start)?;
    let (mut state, mut offset, mut opened_at, mut previous) = (State::Outside, start, None, b'\n');
    let fault = loop {
        let block = reader.fill_buf()?;
        let used = match (state, block.first()) {
            (State::Inside, None) => break "is never closed",
            (_, None) => return Ok(opened_at.is_some()),
            (State::Closing, Some(&byte)) => {
                state = match byte {
                    b'"' if previous == b'"' => State::Inside,
                    _ if ends_field(byte) => State::Outside,
                    b' ' => State::Closing,
                    _ => break "has more text after its closing quote",
                };
                1
            }
            _ => match memchr::memchr(b'"', block) {
                None => block.len(),
                Some(at) => {
                    if state == State::Inside {
                        state = State::Closing;
                    } else if ends_field(block[..at].last().copied().unwrap_or(previous)) {
                        (state, opened_at) = (State::Inside, Some(offset + at as u64));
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
        "line {}: a quoted field {fault} (--no-quotes reads quotes as ordinary characters)",
        source.line_at(opened_at.unwrap_or(start))?
    )
}

/// A copy with no spaces at the starts of fields. The parser takes a quote after a space for an ordinary character.
pub fn without_indents(source: &Source, separator: u8) -> Result<Source> {
    let mut copy = BufWriter::new(tempfile::tempfile()?);
    let (mut state, mut at_start) = (State::Outside, true);
    for byte in source.reader(source.start)?.bytes() {
        let byte = byte?;
        if at_start && byte == b' ' {
            continue;
        }
        state = match (state, byte) {
            (State::Inside, b'"') => State::Closing,
            (State::Inside, _) | (State::Closing, b'"') => State::Inside,
            (State::Outside, b'"') if at_start => State::Inside,
            _ => State::Outside,
        };
        at_start = state == State::Outside && (byte == separator || matches!(byte, b'\r' | b'\n'));
        copy.write_all(&[byte])?;
    }
    Source::whole(copy.into_inner()?)
}
