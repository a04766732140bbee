//! The modes that print a row as soon as it comes: list, tabs, csv, ascii, quote, json, jsonl, html, line and insert.

use std::io::{self, Write};

use pleach::types::ValueRef;

use super::{OutputMode, Page, RowPrinter};
use crate::literal;

/// In line mode, names are aligned to at least this width.
const LEAST_NAME_WIDTH: usize = 5;

pub(super) struct Streamed<'a> {
    page: &'a Page<'a>,
    started: bool,
    /// In insert mode, what each statement has before its values.
    insert: String,
}

impl<'a> Streamed<'a> {
    pub fn new(page: &'a Page<'a>) -> Self {
        let mut insert = String::new();
        if page.mode == OutputMode::Insert {
            let names: Vec<_> = page.names.iter().map(|name| literal::identifier(name)).collect();
            let columns =
                if page.has_headers() { format!("({})", names.join(",")) } else { String::new() };
            insert =
                format!("INSERT INTO {}{columns} VALUES(", literal::identifier(&page.style.table));
        }
        Self { page, started: false, insert }
    }

    fn separated(&self, out: &mut dyn Write, values: &[ValueRef<'_>]) -> io::Result<()> {
        let separator = self.page.style.separator.as_deref().unwrap_or("|");
        write_joined(out, separator, values, |out, &value| match (self.page.mode, value) {
            (OutputMode::Csv, ValueRef::Text(_) | ValueRef::Blob(_)) => {
                write_csv(out, &self.page.text(value), separator)
            }
            (OutputMode::Quote, _) => out.write_all(&self.page.literal(value)?),
            _ => out.write_all(&self.page.text(value)),
        })?;
        out.write_all(self.page.style.row_separator.as_bytes())
    }

    fn json(&self, out: &mut dyn Write, values: &[ValueRef<'_>]) -> io::Result<()> {
        out.write_all(b"{")?;
        write_joined(out, ",", self.page.names.iter().zip(values), |out, (name, &value)| {
            write_json_string(out, name.chars())?;
            out.write_all(b":")?;
            match value {
                ValueRef::Null => out.write_all(b"null"),
                ValueRef::Text(text) => {
                    write_json_string(out, String::from_utf8_lossy(text).chars())
                }
                ValueRef::Blob(bytes) => {
                    write_json_string(out, bytes.iter().map(|&byte| char::from(byte)))
                }
                number => literal::write_value(out, number),
            }
        })?;
        out.write_all(b"}")
    }

    fn lines(&self, out: &mut dyn Write, values: &[ValueRef<'_>]) -> io::Result<()> {
        let width = self
            .page
            .names
            .iter()
            .map(|name| name.chars().count())
            .fold(LEAST_NAME_WIDTH, usize::max);
        let ending = self.page.style.row_separator.as_bytes();
        if self.started {
            out.write_all(ending)?;
        }
        for (name, &value) in self.page.header().into_iter().zip(values) {
            write!(out, "{:>width$} = ", String::from_utf8_lossy(&self.page.text(name)))?;
            out.write_all(&self.page.text(value))?;
            out.write_all(ending)?;
        }
        Ok(())
    }

    fn html(&self, out: &mut dyn Write, tag: &str, values: &[ValueRef<'_>]) -> io::Result<()> {
        const ENTITIES: [(char, &str); 5] =
            [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
        out.write_all(b"<TR>")?;
        for &value in values {
            let text = String::from_utf8_lossy(&self.page.text(value)).into_owned();
            let text =
                ENTITIES.iter().fold(text, |text, (sign, entity)| text.replace(*sign, entity));
            writeln!(out, "<{tag}>{text}</{tag}>")?;
        }
        out.write_all(b"</TR>\n")
    }

    fn insert(&self, out: &mut dyn Write, values: &[ValueRef<'_>]) -> io::Result<()> {
        let mut line = self.insert.clone().into_bytes();
        write_joined(&mut line, ",", values, |out, &value| literal::write_value(out, value))?;
        out.write_all(&self.page.text(ValueRef::Text(&line)))?;
        out.write_all(b");\n")
    }
}

impl RowPrinter for Streamed<'_> {
    fn row(&mut self, out: &mut dyn Write, values: &[ValueRef<'_>]) -> io::Result<()> {
        match self.page.mode {
            OutputMode::Json => {
                out.write_all(if self.started { b",\n" } else { b"[" })?;
                self.json(out, values)?;
            }
            OutputMode::Jsonl => {
                self.json(out, values)?;
                out.write_all(b"\n")?;
            }
            OutputMode::Line => self.lines(out, values)?,
            OutputMode::Insert => self.insert(out, values)?,
            OutputMode::Html => {
                if !self.started && self.page.has_headers() {
                    self.html(out, "TH", &self.page.header())?;
                }
                self.html(out, "TD", values)?;
            }
            _ => {
                if !self.started && self.page.has_headers() {
                    self.separated(out, &self.page.header())?;
                }
                self.separated(out, values)?;
            }
        }
        self.started = true;
        Ok(())
    }

    fn finish(&mut self, out: &mut dyn Write) -> io::Result<()> {
        if self.page.mode == OutputMode::Json { out.write_all(b"]\n") } else { Ok(()) }
    }
}

fn write_joined<T>(
    out: &mut dyn Write,
    separator: &str,
    items: impl IntoIterator<Item = T>,
    write: impl Fn(&mut dyn Write, T) -> io::Result<()>,
) -> io::Result<()> {
    for (position, item) in items.into_iter().enumerate() {
        if position > 0 {
            out.write_all(separator.as_bytes())?;
        }
        write(out, item)?;
    }
    Ok(())
}

/// Quotes what `sqlite3` quotes, which is more than CSV needs: the empty text, spaces and all that is not ASCII.
fn write_csv(out: &mut dyn Write, text: &[u8], separator: &str) -> io::Result<()> {
    let plain = !text.is_empty()
        && text.iter().all(|byte| byte.is_ascii_graphic() && !b"\"'".contains(byte))
        && memchr::memmem::find(text, separator.as_bytes()).is_none();
    if plain {
        return out.write_all(text);
    }
    out.write_all(b"\"")?;
    write_joined(out, "\"\"", text.split(|&byte| byte == b'"'), |out, part| out.write_all(part))?;
    out.write_all(b"\"")
}

fn write_json_string(out: &mut dyn Write, text: impl Iterator<Item = char>) -> io::Result<()> {
    let mut escaped = String::from('"');
    for character in text {
        match character {
            '"' | '\\' => escaped.extend(['\\', character]),
            '\u{8}' => escaped.push_str("\\b"),
            '\u{c}' => escaped.push_str("\\f"),
            '\n' | '\r' | '\t' => escaped.extend(character.escape_default()),
            _ if character.is_control() => {
                escaped.push_str(&format!("\\u{:04x}", u32::from(character)))
            }
            _ => escaped.push(character),
        }
    }
    escaped.push('"');
    out.write_all(escaped.as_bytes())
}
