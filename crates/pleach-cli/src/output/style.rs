//! The settings that shape printed rows. They act on one another as `sqlite3`'s do.

use std::borrow::Cow;
use std::io;

use clap::ValueEnum;
use pleach::types::ValueRef;

use crate::{literal, terminal};

/// With the frame and the count, this many rows fill a tall window.
const DEFAULT_MAX_ROWS: usize = 40;

/// An aligned column with no `.width` wraps here.
const DEFAULT_WRAP: usize = 60;

/// The separators of fields and of records that ASCII sets aside.
const ASCII_SEPARATORS: [&str; 2] = ["\x1f", "\x1e"];

/// Of two modes whose names start alike, the first is meant by that start.
#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum OutputMode {
    Line,
    Column,
    List,
    Html,
    Csv,
    Tabs,
    Insert,
    Quote,
    Ascii,
    Markdown,
    Table,
    Box,
    Json,
    #[value(aliases = ["ndjson", "jsonlines"])]
    Jsonl,
    Parquet,
    Auto,
}

/// How values are set in the aligned modes.
#[derive(Clone, Copy, Debug)]
pub struct Cells {
    /// Zero for never.
    pub wrap: usize,
    pub between_words: bool,
    pub quoted: bool,
}

impl Default for Cells {
    fn default() -> Self {
        Self { wrap: DEFAULT_WRAP, between_words: false, quoted: false }
    }
}

impl OutputMode {
    pub fn named(name: &str) -> Option<Self> {
        Self::from_str(name, true).ok()
    }

    pub fn is_aligned(self) -> bool {
        matches!(
            self,
            OutputMode::Column | OutputMode::Table | OutputMode::Box | OutputMode::Markdown
        )
    }

    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

#[derive(Debug)]
pub struct RowStyle {
    pub mode: OutputMode,
    /// `None` until the user chooses: column names are then printed only in column mode.
    pub headers: Option<bool>,
    /// `None` until the user or a mode chooses, so that an import can tell a choice from the default.
    pub separator: Option<String>,
    pub row_separator: String,
    pub null: Option<String>,
    /// The table that insert mode names.
    pub table: String,
    /// The least width of each column; a negative one aligns to the right.
    pub widths: Vec<i16>,
    pub cells: Cells,
    /// Auto mode cuts a result that has more rows.
    pub max_rows: usize,
}

impl Default for RowStyle {
    fn default() -> Self {
        Self {
            mode: OutputMode::Auto,
            headers: None,
            separator: None,
            row_separator: "\n".to_owned(),
            null: None,
            table: "table".to_owned(),
            widths: Vec::new(),
            cells: Cells::default(),
            max_rows: DEFAULT_MAX_ROWS,
        }
    }
}

impl RowStyle {
    /// What `.mode` does.
    pub fn set_mode(&mut self, mode: OutputMode) {
        self.set_mode_by_flag(mode);
        match mode {
            OutputMode::Auto | OutputMode::List => self.separator = None,
            OutputMode::Column => self.headers = self.headers.or(Some(true)),
            _ => {}
        }
        match mode {
            OutputMode::Csv => "\r\n".clone_into(&mut self.row_separator),
            OutputMode::Auto | OutputMode::List | OutputMode::Line | OutputMode::Column => {
                "\n".clone_into(&mut self.row_separator)
            }
            _ => {}
        }
    }

    /// What a flag such as `-csv` does, which is less: it leaves the headers, and mostly the ends of lines.
    pub fn set_mode_by_flag(&mut self, mode: OutputMode) {
        self.mode = mode;
        let (column, row) = match mode {
            OutputMode::Csv => (",", None),
            OutputMode::Tabs => ("\t", None),
            OutputMode::Quote => (",", Some("\n")),
            OutputMode::Ascii => (ASCII_SEPARATORS[0], Some(ASCII_SEPARATORS[1])),
            _ => return,
        };
        self.separator = Some(column.to_owned());
        row.inspect(|&row| row.clone_into(&mut self.row_separator));
    }

    pub fn describe_mode(&self) -> String {
        let Cells { wrap, between_words, quoted } = self.cells;
        if !self.mode.is_aligned() {
            return self.mode.name();
        }
        let (words, quote) =
            (if between_words { "on" } else { "off" }, if quoted { "" } else { "no" });
        format!("{} --wrap {wrap} --wordwrap {words} --{quote}quote", self.mode.name())
    }

    pub fn set_separator(&mut self, separator: &str) {
        if self.mode == OutputMode::Auto {
            self.mode = OutputMode::List;
        }
        self.separator = Some(separator.to_owned());
    }
}

/// One result's columns, and how it is to be printed.
pub(super) struct Page<'a> {
    pub style: &'a RowStyle,
    /// The style's mode, with `Auto` settled for this result.
    pub mode: OutputMode,
    pub names: Vec<String>,
    pub on_terminal: bool,
}

impl Page<'_> {
    pub fn has_headers(&self) -> bool {
        self.style.headers == Some(true)
    }

    /// A value's text. On a terminal, control characters are made harmless.
    pub fn text<'v>(&'v self, value: ValueRef<'v>) -> Cow<'v, [u8]> {
        let text = value
            .to_text()
            .unwrap_or_else(|| self.style.null.as_deref().unwrap_or_default().as_bytes().into());
        if self.on_terminal {
            terminal::escape_controls(&String::from_utf8_lossy(&text)).into_bytes().into()
        } else {
            text
        }
    }

    /// A value as an SQL literal, with any line breaks left as they are.
    pub fn literal(&self, value: ValueRef<'_>) -> io::Result<Vec<u8>> {
        if let ValueRef::Text(_) = value {
            return Ok(literal::string(&String::from_utf8_lossy(&self.text(value))).into_bytes());
        }
        let mut text = Vec::new();
        literal::write_value(&mut text, value).map(|()| text)
    }

    pub fn header(&self) -> Vec<ValueRef<'_>> {
        self.names.iter().map(|name| ValueRef::Text(name.as_bytes())).collect()
    }
}
