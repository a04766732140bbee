//! What the user has said about a file. Each option settles something that would otherwise be detected.

use anyhow::{Result, bail};
use encoding_rs::Encoding;

use crate::cell::date::DateOrder;
use crate::cell::evidence::Sought;
use crate::cell::number::Notation;

#[derive(Clone, Debug, Default, clap::Args)]
pub struct ReadOptions {
    /// It is delimited text; prefer commas where the separator is in doubt
    #[arg(long)]
    pub csv: bool,
    /// It is JSON, or JSON lines
    #[arg(long, conflicts_with = "csv")]
    pub json: bool,
    /// The character between fields; \t is a tab
    #[arg(long, value_name = "CHAR", value_parser = separator)]
    pub separator: Option<u8>,
    /// Pass over the first N lines
    #[arg(long, value_name = "N")]
    pub skip: Option<usize>,
    /// The first row names the columns
    #[arg(long, conflicts_with = "no_header")]
    pub header: bool,
    /// The first row is data
    #[arg(long)]
    pub no_header: bool,
    /// The row below the header holds units, and is passed over
    #[arg(long, conflicts_with_all = ["no_units", "no_header"])]
    pub units: bool,
    /// The row below the header is data
    #[arg(long)]
    pub no_units: bool,
    /// Pass over every line that starts with this text
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true, conflicts_with = "no_comments",
        value_parser = clap::builder::NonEmptyStringValueParser::new())]
    pub comment: Option<String>,
    /// A line that starts with # is a row
    #[arg(long)]
    pub no_comments: bool,
    /// Read this text as NULL in any column; may be repeated
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub null: Vec<String>,
    /// The decimal mark: . or ,
    #[arg(long, value_name = "MARK", value_parser = decimal_mark)]
    pub decimal: Option<Notation>,
    /// The order of day, month and year in dates
    #[arg(long, value_name = "ORDER", conflicts_with = "as_written")]
    pub date_order: Option<DateOrder>,
    /// Keep dates and amounts of money as they are written
    #[arg(long)]
    pub as_written: bool,
    /// The file's encoding, such as utf-8, windows-1250 or shift_jis
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    pub encoding: Option<&'static Encoding>,
    /// Double quotes are ordinary characters
    #[arg(long)]
    pub no_quotes: bool,
    /// A backslash escapes a quote, a separator, a line break or itself
    #[arg(long, conflicts_with = "no_quotes")]
    pub backslash: bool,
    /// The rows are the array under this key of a JSON object
    #[arg(long, value_name = "NAME")]
    pub key: Option<String>,
}

/// What is known of the separator before the file is read.
#[derive(Clone, Copy, PartialEq)]
pub enum Separator {
    Unknown,
    /// Commas, unless another plainly fits better.
    PreferComma,
    Forced(u8),
}

/// Options by name, and whether each was given.
type Given = Vec<(&'static str, bool)>;

impl ReadOptions {
    pub(crate) fn is_null(&self, cell: &str) -> bool {
        self.null.iter().any(|null| null == cell)
    }

    /// What to look for in the columns of a new table.
    pub(crate) fn sought(&self) -> Sought {
        if self.as_written { Sought::OnlyNumbers } else { Sought::DatesAndAmounts(self.date_order) }
    }

    pub(crate) fn separator_or(&self, usual: Separator) -> Separator {
        match self.separator {
            Some(separator) => Separator::Forced(separator),
            None if self.csv => Separator::PreferComma,
            None => usual,
        }
    }

    pub(crate) fn check_for_delimited(&self) -> Result<()> {
        refuse("delimited text", vec![("key", self.key.is_some())])
    }

    pub(crate) fn check_for_json(&self) -> Result<()> {
        refuse("JSON", self.only_for_delimited())
    }

    pub(crate) fn check_for_parquet(&self) -> Result<()> {
        let mut given = self.only_for_delimited();
        given.extend([
            ("csv", self.csv),
            ("json", self.json),
            ("skip", self.skip.is_some()),
            ("no-header", self.no_header),
            ("null", !self.null.is_empty()),
            ("decimal", self.decimal.is_some()),
            ("date-order", self.date_order.is_some()),
            ("encoding", self.encoding.is_some()),
            ("key", self.key.is_some()),
        ]);
        refuse("Parquet", given)
    }

    fn only_for_delimited(&self) -> Given {
        vec![
            ("separator", self.separator.is_some()),
            ("units", self.units),
            ("comment", self.comment.is_some()),
            ("no-quotes", self.no_quotes),
            ("backslash", self.backslash),
        ]
    }
}

fn refuse(format: &str, options: Given) -> Result<()> {
    match options.into_iter().find(|(_, is_given)| *is_given) {
        Some((name, _)) => bail!("it is {format}, to which --{name} does not apply"),
        None => Ok(()),
    }
}

fn separator(word: &str) -> Result<u8, &'static str> {
    match word.as_bytes() {
        b"\\t" | b"tab" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("it must be one ASCII character, and no quote or line break"),
    }
}

fn decimal_mark(word: &str) -> Result<Notation, &'static str> {
    match word {
        "." => Ok(Notation::Point),
        "," => Ok(Notation::Comma),
        _ => Err("it must be . or ,"),
    }
}

fn encoding(word: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(word.as_bytes()).ok_or("no such encoding")
}
