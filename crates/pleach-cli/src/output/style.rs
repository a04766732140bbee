//! The settings that shape printed rows. They act on one another as `sqlite3`'s do.

use std::borrow::Cow;

use clap::ValueEnum;
use pleach::types::ValueRef;

use crate::options::Options;
use crate::terminal;

/// With the frame and the count, this many rows fill a tall window.
const DEFAULT_MAX_ROWS: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Mode {
    Auto,
    List,
    Csv,
    Tabs,
    Json,
    Line,
    Column,
    Table,
    Box,
    Markdown,
    Insert,
    Quote,
}

impl Mode {
    pub fn named(name: &str) -> Option<Self> {
        Self::from_str(name, true).ok()
    }

    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

#[derive(Debug)]
pub struct Style {
    pub mode: Mode,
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
    /// Auto mode cuts a result that has more rows.
    pub max_rows: usize,
}

impl Style {
    pub fn from_options(options: &Options) -> Self {
        let mut style = Self {
            mode: Mode::Auto,
            headers: (options.header || options.noheader).then_some(options.header),
            separator: None,
            row_separator: String::new(),
            null: options.nullvalue.clone(),
            table: "table".to_owned(),
            widths: Vec::new(),
            max_rows: DEFAULT_MAX_ROWS,
        };
        style.set_mode(options.mode.unwrap_or(Mode::Auto));
        // Unlike `.mode csv`, the flag `-csv` leaves lines ending in a line feed.
        style.row_separator = options.newline.clone().unwrap_or_else(|| "\n".to_owned());
        if let Some(separator) = &options.separator {
            style.set_separator(separator);
        }
        style
    }

    pub fn set_mode(&mut self, mode: Mode) {
        self.mode = mode;
        match mode {
            Mode::Auto | Mode::List => self.separator = None,
            Mode::Csv | Mode::Quote => self.separator = Some(",".to_owned()),
            Mode::Tabs => self.separator = Some("\t".to_owned()),
            Mode::Column => self.headers = self.headers.or(Some(true)),
            _ => {}
        }
        self.row_separator = if mode == Mode::Csv { "\r\n" } else { "\n" }.to_owned();
    }

    pub fn set_separator(&mut self, separator: &str) {
        if self.mode == Mode::Auto {
            self.mode = Mode::List;
        }
        self.separator = Some(separator.to_owned());
    }
}

/// One result's columns, and how it is to be printed.
pub(super) struct Page<'a> {
    pub style: &'a Style,
    /// The style's mode, with `Auto` settled for this result.
    pub mode: Mode,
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

    pub fn header(&self) -> Vec<ValueRef<'_>> {
        self.names.iter().map(|name| ValueRef::Text(name.as_bytes())).collect()
    }
}
