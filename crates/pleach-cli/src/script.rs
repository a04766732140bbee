//! Reads a script line by line, and hands each dot command and each finished piece of SQL to an [`Interpreter`].
//!
//! Nothing is read ahead of need, so a script may be larger than memory or come from a program that waits for answers.

use std::io::{BufRead, BufReader, Cursor, Read};

use anyhow::{Result, anyhow};
use pleach::TokenKind;
use pleach::types::ValueRef;

use crate::diagnostic::{InputLine, Origin};
use crate::flow::{CUT_SHORT, ShellFlow};
use crate::literal;

/// A dump starts with these lines, in `sqlite3` as here.
const DUMP_OPENING: [&[u8]; 2] = [b"PRAGMA foreign_keys=OFF;", b"BEGIN TRANSACTION;"];

/// One statement of a piece of SQL.
#[derive(Clone, Copy)]
pub struct InputSql<'a> {
    pub sql: &'a str,
    pub place: InputLine<'a>,
    /// Whether the piece starts with it.
    pub is_first: bool,
}

/// What runs the pieces of a script. A command may run another script, so this is called recursively.
pub trait Interpreter {
    /// Runs the statements of `sql`, up to the first that fails.
    fn run_sql(&mut self, sql: &str, place: InputLine<'_>) -> ShellFlow;

    fn run_command(&mut self, line: &str, place: InputLine<'_>) -> ShellFlow;

    /// Passes over a line that holds no statement. Only the echo shows it.
    fn skip(&mut self, line: &str) -> ShellFlow;

    fn is_interrupted(&self) -> bool;
}

/// A script in any encoding as UTF-8, with line feeds.
pub fn decoded(input: impl Read) -> Result<impl BufRead> {
    let mut rest = BufReader::new(pleach_files::encoding::as_utf8(input)?);
    let mut first = Vec::new();
    rest.read_until(b'\n', &mut first)?;
    if first.ends_with(b"\r") {
        // The whole script has no line feed: its lines end in a bare carriage return.
        first.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
    }
    Ok(Cursor::new(first).chain(rest))
}

pub fn run(
    shell: &mut impl Interpreter,
    input: impl BufRead,
    source: Origin<'_>,
) -> Result<ShellFlow> {
    let mut lines = Lines {
        input,
        bytes: Vec::new(),
        number: 0,
        crlf: false,
        opening_seen: 0,
        mended: String::new(),
    };
    let mut sql = String::new();
    let mut place = InputLine { source, line: 1 };
    while let Some((number, line)) = lines.next()? {
        let is_remark =
            sql.is_empty() && (line.trim().is_empty() || line.trim_start().starts_with("--"));
        let is_sql = !(is_remark || line.starts_with(['.', '#']) && is_blank(&sql));
        if sql.is_empty() || !is_sql {
            place.line = number;
        }
        let flow = if is_sql {
            sql.push_str(line);
            sql.push('\n');
            if !(may_finish(line) && pleach::is_complete(&sql)) {
                continue;
            }
            shell.run_sql(&sql, place)
        } else if line.starts_with('.') {
            shell.run_command(line, place)
        } else {
            shell.skip(line)
        };
        if flow == ShellFlow::OutputClosed && lines.has_more()? {
            return Ok(CUT_SHORT);
        }
        if flow != ShellFlow::Continue || shell.is_interrupted() {
            return Ok(flow);
        }
        sql.clear();
    }
    Ok(if is_blank(&sql) { ShellFlow::Continue } else { shell.run_sql(sql.trim_end(), place) })
}

/// Whether `sql` holds nothing but white space and finished comments.
pub fn is_blank(sql: &str) -> bool {
    pleach::split_statements(sql).next().is_none() && pleach::is_complete(&format!("{sql}\n;"))
}

/// A cheap test that spares a statement of many lines from being scanned again at each.
fn may_finish(line: &str) -> bool {
    let line = line.trim_end();
    line.ends_with(';') || line.ends_with("*/") || (line.contains(';') && line.contains("--"))
}

/// The lines of a script without their endings. The first line shows whether those are CRLF, so a carriage return in a
/// string of a plain script is kept.
struct Lines<R> {
    input: R,
    bytes: Vec<u8>,
    number: usize,
    crlf: bool,
    /// How many of the first lines were those of [`DUMP_OPENING`].
    opening_seen: usize,
    mended: String,
}

impl<R: BufRead> Lines<R> {
    /// Reads up to the next line that is neither blank nor a comment, and says whether there is one.
    fn has_more(&mut self) -> Result<bool> {
        while let Some((_, line)) = self.next()? {
            if !is_blank(line) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn next(&mut self) -> Result<Option<(usize, &str)>> {
        self.bytes.clear();
        if self.input.read_until(b'\n', &mut self.bytes)? == 0 {
            return Ok(None);
        }
        self.number += 1;
        self.crlf |= self.number == 1 && self.bytes.ends_with(b"\r\n");
        self.bytes.pop_if(|last| *last == b'\n');
        self.bytes.pop_if(|last| *last == b'\r' && self.crlf);
        if self.number == self.opening_seen + 1
            && DUMP_OPENING.get(self.opening_seen) == Some(&&self.bytes[..])
        {
            self.opening_seen += 1;
        }
        if let Ok(line) = str::from_utf8(&self.bytes) {
            return Ok(Some((self.number, line)));
        }
        // Elsewhere such bytes mean a script in another encoding. In a dump they are what a value holds.
        let is_row =
            self.opening_seen == DUMP_OPENING.len() && self.bytes.starts_with(b"INSERT INTO ");
        self.mended =
            is_row.then(|| with_raw_texts_in_hex(&self.bytes)).flatten().ok_or_else(|| {
                anyhow!("line {} is not UTF-8: save the script as UTF-8 or UTF-16", self.number)
            })?;
        Ok(Some((self.number, &self.mended)))
    }
}

/// A statement with each string that is not UTF-8 spelled in hexadecimal. None if such bytes stand anywhere else.
fn with_raw_texts_in_hex(statement: &[u8]) -> Option<String> {
    let masked: String = statement
        .iter()
        .map(|&byte| if byte.is_ascii() { char::from(byte) } else { '_' })
        .collect();
    let (mut mended, mut copied) = (Vec::new(), 0);
    for token in pleach::tokens(&masked).filter(|token| token.kind == TokenKind::String) {
        let inside = &statement[token.span.start + 1..token.span.end - 1];
        if str::from_utf8(inside).is_err() {
            let mut text = inside.to_vec();
            let mut opens_pair = false;
            text.retain(|&byte| {
                opens_pair = byte == b'\'' && !opens_pair;
                byte != b'\'' || opens_pair
            });
            mended.extend_from_slice(&statement[copied..token.span.start]);
            literal::write_value(&mut mended, ValueRef::Text(&text)).ok()?;
            copied = token.span.end;
        }
    }
    mended.extend_from_slice(&statement[copied..]);
    String::from_utf8(mended).ok()
}
