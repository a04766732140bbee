//! A text file as UTF-8. One in another encoding is transcoded to a temporary file.

use std::io::{self, BufRead, Read, Write};

use anyhow::{Result, bail, ensure};
use encoding_rs::{DecoderResult, Encoding, UTF_8, WINDOWS_1252};

use crate::encoding;
use crate::input::{BLOCK_BYTES, InputFile};
use crate::source::Notes;
use crate::temporary::TempFile;

const NO_BREAK_SPACE: u8 = 0xa0;

/// The bytes to which Windows-1252 gives no character.
const UNASSIGNED: &[u8] = b"\x81\x8d\x8f\x90\x9d";

/// In the code pages of DOS and the Macintosh these are small letters. In Windows-1252 they are capitals or open a
/// quotation, and so follow no small letter.
const NEVER_INSIDE_WORDS: &[u8] = b"\x82\x83\x84\x88\x8a\x8c\x8e\x9f";

/// A text is not Western if more than one in this many of its bytes outside ASCII is out of place.
const BYTES_PER_ODD_BYTE: u64 = 20;

#[derive(Clone)]
pub struct TextFile {
    pub input: InputFile,
    /// Where the text starts, after any byte-order mark.
    pub start: u64,
    pub content: Content,
}

/// What occurs anywhere in a text. Most large files have none of it, and are spared the checks for it.
#[derive(Clone, Copy, Default)]
pub struct Content {
    beyond_ascii: bool,
    pub quotes: bool,
    pub backslashes: bool,
    /// A line starts with `#`.
    pub hash_lines: bool,
}

struct Transcoded {
    first_fault: Option<u64>,
    /// Some bytes decoded to more than ASCII, which bytes of another encoding seldom do by chance.
    beyond_ascii: bool,
}

impl TextFile {
    /// `named` is the encoding that the user has named.
    pub fn decode(
        input: InputFile,
        named: Option<&'static Encoding>,
        notes: &mut Notes,
    ) -> Result<Self> {
        let head = input.bytes(0, BLOCK_BYTES as u64)?;
        let declared = named.or(encoding::evident(&head));
        ensure!(
            declared.is_some() || !head.windows(2).any(|pair| pair == [0, 0]),
            "it holds zero bytes, so it is not text (--encoding names an encoding)"
        );
        let raw =
            Self::new(input, Encoding::for_bom(&head).map_or(0, |(_, length)| length as u64))?;
        let mut encoding = declared.unwrap_or(UTF_8);
        if encoding == UTF_8 {
            if !raw.content.beyond_ascii {
                return Ok(raw);
            }
            match raw.transcode(UTF_8, &mut io::sink())? {
                Transcoded { first_fault: None, .. } => return Ok(raw),
                Transcoded { beyond_ascii: false, .. }
                    if declared.is_none() && raw.looks_western()? =>
                {
                    encoding = WINDOWS_1252
                }
                Transcoded { first_fault: Some(offset), .. } => bail!(
                    "line {} is not UTF-8, and the file is not plainly Windows-1252 either: name its encoding with --encoding, or save it as UTF-8",
                    raw.line_at(offset)?
                ),
            }
        }
        let mut copy = TempFile::new()?;
        if let Some(offset) = raw.transcode(encoding, &mut copy)?.first_fault {
            bail!("byte {offset} is not {} (--encoding names another encoding)", encoding.name());
        }
        let advice =
            if declared.is_none() { ", as it is not UTF-8 (--encoding names another)" } else { "" };
        notes.push(format!("read as {}{advice}", encoding.name()));
        Ok(Self::of_copy(copy)?)
    }

    pub fn of_copy(copy: TempFile) -> io::Result<Self> {
        Self::new(InputFile::of_regular(copy.file)?, 0)
    }

    fn new(input: InputFile, start: u64) -> io::Result<Self> {
        let (mut reader, mut content, mut last) = (input.reader(start), Content::default(), b'\n');
        while let block @ [.., end] = reader.fill_buf()? {
            content.beyond_ascii = content.beyond_ascii || !block.is_ascii();
            if memchr::memchr3(b'"', b'\\', b'#', block).is_some() {
                let before = |at: usize| at.checked_sub(1).map_or(last, |at| block[at]);
                content.quotes |= memchr::memchr(b'"', block).is_some();
                content.backslashes |= memchr::memchr(b'\\', block).is_some();
                content.hash_lines |=
                    memchr::memchr_iter(b'#', block).any(|at| matches!(before(at), b'\r' | b'\n'));
            }
            let length = block.len();
            last = *end;
            reader.consume(length);
        }
        Ok(Self { input, start, content })
    }

    /// The offset at which each line ends, whether by LF, CRLF or CR.
    pub fn line_ends(&self) -> impl Iterator<Item = io::Result<u64>> {
        let mut bytes = (self.start + 1..).zip(self.input.reader(self.start).bytes()).peekable();
        std::iter::from_fn(move || {
            loop {
                match bytes.next()? {
                    (_, Err(error)) => return Some(Err(error)),
                    (_, Ok(b'\r')) if matches!(bytes.peek(), Some((_, Ok(b'\n')))) => {}
                    (end, Ok(b'\r' | b'\n')) => return Some(Ok(end)),
                    _ => {}
                }
            }
        })
    }

    /// The offset that follows this many lines.
    pub fn after_lines(&self, lines: usize) -> io::Result<u64> {
        let Some(last) = lines.checked_sub(1) else { return Ok(self.start) };
        self.line_ends().nth(last).unwrap_or(Ok(self.input.length))
    }

    /// The line of the first character at or after `offset` that is no line break. Only messages pay for lines.
    pub fn line_at(&self, offset: u64) -> io::Result<usize> {
        let after = self.input.reader(offset).bytes();
        let breaks = after.take_while(|byte| matches!(byte, Ok(b'\r' | b'\n'))).count();
        let mut before = self
            .line_ends()
            .take_while(|end| !matches!(end, Ok(end) if *end > offset + breaks as u64));
        before.try_fold(1, |line, end| end.map(|_| line + 1))
    }

    /// Western words have an accent here and there. In Cyrillic, Greek or Chinese, whole words lie outside ASCII.
    fn looks_western(&self) -> io::Result<bool> {
        let is_high = |byte: &u8| !byte.is_ascii() && *byte != NO_BREAK_SPACE;
        let (mut run, mut high, mut odd) = ([0; 4], 0, 0);
        for byte in self.input.reader(self.start).bytes() {
            run = [run[1], run[2], run[3], byte?];
            let [_, _, before, byte] = run;
            if is_high(&byte) {
                high += 1;
                odd += u64::from(
                    (run.iter().all(is_high) && run != [byte; 4])
                        || UNASSIGNED.contains(&byte)
                        || (before.is_ascii_lowercase() && NEVER_INSIDE_WORDS.contains(&byte)),
                );
            }
        }
        Ok(odd * BYTES_PER_ODD_BYTE <= high)
    }

    fn transcode(
        &self,
        encoding: &'static Encoding,
        out: &mut dyn Write,
    ) -> io::Result<Transcoded> {
        let mut decoder = encoding.new_decoder_without_bom_handling();
        let (mut reader, mut offset) = (self.input.reader(self.start), self.start);
        let mut text = vec![0; BLOCK_BYTES];
        let mut decoded = Transcoded { first_fault: None, beyond_ascii: false };
        loop {
            let block = reader.fill_buf()?;
            let last = block.is_empty();
            let (result, read, written) =
                decoder.decode_to_utf8_without_replacement(block, &mut text, last);
            out.write_all(&text[..written])?;
            decoded.beyond_ascii |= !text[..written].is_ascii();
            reader.consume(read);
            offset += read as u64;
            if let DecoderResult::Malformed(length, beyond) = result {
                decoded.first_fault.get_or_insert(offset - u64::from(length + beyond));
            }
            if last {
                return Ok(decoded);
            }
        }
    }
}
