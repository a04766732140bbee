//! Tells a text file's encoding from its first bytes.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

/// The encoding that a file shows by a byte-order mark, or by the zero bytes that ASCII has in UTF-16.
pub fn evident(head: &[u8]) -> Option<&'static Encoding> {
    Encoding::for_bom(head).map(|(encoding, _)| encoding).or(match head {
        [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    })
}

/// Turns UTF-16 into UTF-8 and drops a byte-order mark. Anything else passes through unchecked.
pub fn as_utf8(input: impl Read) -> io::Result<impl Read> {
    let mut input = BufReader::new(input);
    let utf16 = evident(input.fill_buf()?).filter(|encoding| *encoding != encoding_rs::UTF_8);
    Ok(DecodeReaderBytesBuilder::new()
        .encoding(utf16)
        .utf8_passthru(true)
        .strip_bom(true)
        .build(input))
}
