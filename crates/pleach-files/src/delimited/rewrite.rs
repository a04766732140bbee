//! Copies a file into standard CSV: without comment lines, backslash escapes, or spaces before quotes.
//!
//! Every line keeps its number, so that messages can name lines of the copy. Faulty quotes are copied as they are,
//! for `quotes::check` to report.

use std::io::{self, BufWriter, IntoInnerError, Read, Write};

use anyhow::Result;

use super::comments::CommentRule;
use super::fields::{is_line_break, read_lines};
use crate::source::Notes;
use crate::temporary::TempFile;
use crate::text::TextFile;

#[derive(Clone, Copy)]
pub struct Rewrite<'a> {
    /// What lies before this offset is copied as it is.
    pub start: u64,
    pub separator: u8,
    pub quoting: bool,
    pub comments: Option<&'a CommentRule>,
    pub unescapes: bool,
    /// Drops the spaces at the starts of fields. After one, a quote would be an ordinary character.
    pub unindents: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Position {
    FieldStart,
    Unquoted,
    /// In a field that had no quotes, and needs them for a character that was escaped.
    Escaped,
    Quoted,
    /// After a quote in a quoted field: its end, or the first of a doubled quote.
    AfterQuote,
}

/// The row that is being copied.
struct RowCopy {
    bytes: Vec<u8>,
    field_start: usize,
    position: Position,
}

impl Rewrite<'_> {
    /// Gives the file itself if there is nothing to change.
    pub fn apply(self, text: &TextFile, notes: &mut Notes) -> Result<TextFile> {
        let changes_rows = self.unescapes || self.unindents;
        if self.comments.is_none() && !changes_rows {
            return Ok(text.clone());
        }
        let mut copy = BufWriter::new(TempFile::new()?);
        io::copy(&mut text.input.reader(text.start).take(self.start - text.start), &mut copy)?;
        let (mut reader, mut block, mut offset) =
            (text.input.reader(self.start), Vec::new(), self.start);
        let mut row = RowCopy { bytes: Vec::new(), field_start: 0, position: Position::FieldStart };
        let (mut comments, mut first_comment) = (0, None);
        while read_lines(&mut reader, &mut block)? {
            for line in block.split_inclusive(is_line_break) {
                let (content, ending) = line.split_at(line.len() - usize::from(ends_line(line)));
                if row.bytes.is_empty()
                    && self.comments.is_some_and(|it| it.matches(content, offset))
                {
                    (comments, first_comment) = (comments + 1, first_comment.or(Some(offset)));
                    copy.write_all(ending)?;
                } else if self.copy_line(line, &mut row) {
                    copy.write_all(&row.bytes)?;
                    row.bytes.clear();
                    row.field_start = 0;
                }
                offset += line.len() as u64;
            }
        }
        row.end_field();
        copy.write_all(&row.bytes)?;
        match first_comment {
            Some(offset) => notes.push(format!(
                "comment lines were passed over: {comments} in all, from line {} (--no-comments settles it)",
                text.line_at(offset)?
            )),
            None if !changes_rows => return Ok(text.clone()),
            None => {}
        }
        if self.unescapes {
            notes.push("a backslash escapes quotes and separators, as in \\\"".to_owned());
        }
        Ok(TextFile::of_copy(copy.into_inner().map_err(IntoInnerError::into_error)?)?)
    }

    /// Says whether the line ends the row.
    fn copy_line(self, line: &[u8], row: &mut RowCopy) -> bool {
        let ends_field = |byte: &u8| *byte == self.separator || is_line_break(byte);
        let is_special = |byte: &u8| ends_field(byte) || matches!(byte, b'"' | b'\\');
        let mut bytes = line.iter().copied().peekable();
        while let Some(byte) = bytes.next() {
            if let Some(escaped) =
                bytes.next_if(|next| self.unescapes && byte == b'\\' && is_special(next))
            {
                row.push_escaped(escaped);
                continue;
            }
            row.position = match (row.position, byte) {
                (Position::FieldStart, b' ') if self.unindents => continue,
                (Position::Quoted, b'"') => Position::AfterQuote,
                (Position::Quoted, _) | (Position::AfterQuote, b'"') => Position::Quoted,
                (Position::FieldStart, b'"') if self.quoting => Position::Quoted,
                _ if ends_field(&byte) => {
                    row.end_field();
                    row.field_start = row.bytes.len() + 1;
                    Position::FieldStart
                }
                (Position::Escaped, _) => Position::Escaped,
                _ => Position::Unquoted,
            };
            row.bytes.push(byte);
        }
        row.position == Position::FieldStart
    }
}

impl RowCopy {
    fn push_escaped(&mut self, byte: u8) {
        match self.position {
            Position::Quoted if byte == b'"' => self.bytes.push(byte),
            Position::Quoted => {}
            Position::FieldStart | Position::Unquoted if byte == b'\\' => {
                self.position = Position::Unquoted
            }
            _ => self.position = Position::Escaped,
        }
        self.bytes.push(byte);
    }

    fn end_field(&mut self) {
        if self.position == Position::Escaped {
            let field = self.bytes.split_off(self.field_start);
            let parts: Vec<&[u8]> = field.split(|&byte| byte == b'"').collect();
            self.bytes.extend([&b"\""[..], &parts.join(&b"\"\""[..]), b"\""].concat());
        }
    }
}

fn ends_line(line: &[u8]) -> bool {
    line.last().is_some_and(is_line_break)
}
