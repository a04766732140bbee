//! The columns that the records of a JSON file have between them, and what each holds.

use std::collections::HashMap;

use anyhow::{Result, anyhow, ensure};

use super::scanner;
use super::value::{JsonValue, Record};
use crate::cell::conversion::{Conversion, Verdict};
use crate::cell::evidence::ColumnEvidence;
use crate::cell::number::{CellKind, Notation};
use crate::names;
use crate::options::ReadOptions;
use crate::source::{ColumnType, Notes};
use crate::target::TargetTable;
use crate::text::TextFile;

/// No table can have more.
const MOST_COLUMNS: usize = 2000;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum RecordForm {
    #[default]
    Object,
    Array,
    Plain,
}

#[derive(Default)]
pub struct ColumnSet {
    pub form: RecordForm,
    /// The first record is an array of names.
    pub has_header: bool,
    pub repeated_key: Option<String>,
    /// In the order in which they first occur.
    keys: Vec<String>,
    positions: HashMap<String, usize>,
    contents: Vec<Contents>,
    /// The first record, if it is an array of strings. It does not count in `contents`.
    possible_header: Option<Vec<String>>,
    records: u64,
    nulls: u64,
}

/// What one column holds.
#[derive(Clone, Default)]
struct Contents {
    numbers: CellKind,
    has_numbers: bool,
    has_texts: bool,
    strings: ColumnEvidence,
    /// The latest record that had a value for it.
    record: u64,
}

/// The value of a field, given its JSON text.
pub fn value<'a>(text: &'a str, options: &ReadOptions) -> Result<JsonValue<'a>> {
    Ok(match JsonValue::parse(text).map_err(|error| anyhow!(scanner::cause(&error)))? {
        JsonValue::Text(text) if options.is_null(&text) => JsonValue::Null,
        value => value,
    })
}

impl ColumnSet {
    pub fn add(&mut self, record: Record<'_>, offset: u64, options: &ReadOptions) -> Result<()> {
        if record.is_null() {
            self.nulls += 1;
            return Ok(());
        }
        self.records += 1;
        self.add_columns(&record)?;
        if let (1, Record::Array(items)) = (self.records, &record) {
            self.possible_header =
                items.iter().map(|item| serde_json::from_str(item).ok()).collect();
            if self.possible_header.is_some() {
                return Ok(());
            }
        }
        for (column, text) in Vec::from_iter(self.fields(&record)) {
            let column = column.unwrap_or_default();
            let contents = &mut self.contents[column];
            if std::mem::replace(&mut contents.record, self.records) == self.records {
                self.repeated_key = self.keys.get(column).cloned();
            }
            match value(text, options)? {
                JsonValue::Null => {}
                JsonValue::Number(number) => {
                    (contents.numbers, contents.has_numbers) =
                        (contents.numbers.widened(Some(number)), true)
                }
                JsonValue::Huge(_) => contents.numbers = CellKind::Text,
                JsonValue::Text(text) => contents.add_text(&text, offset, options),
            }
        }
        Ok(())
    }

    fn add_columns(&mut self, record: &Record<'_>) -> Result<()> {
        let (form, width) = match record {
            Record::Object(members) => {
                for (position, (key, _)) in members.iter().enumerate() {
                    if self.position(key, position).is_none() {
                        self.positions.insert(key.to_string(), self.keys.len());
                        self.keys.push(key.to_string());
                    }
                }
                (RecordForm::Object, self.keys.len())
            }
            Record::Array(items) => (RecordForm::Array, items.len()),
            Record::Plain(_) => (RecordForm::Plain, 1),
        };
        if self.records > 1 {
            ensure!(
                form == self.form,
                "this is {}, and the first record is {}",
                form.name(),
                self.form.name()
            );
            let first = self.contents.len();
            ensure!(
                form != RecordForm::Array || width == first,
                "this array has {width} values, and the first has {first}"
            );
        }
        ensure!(
            width <= MOST_COLUMNS,
            "the records have more than {MOST_COLUMNS} keys or values, too many for a table"
        );
        self.form = form;
        self.contents.resize(width, Contents::default());
        Ok(())
    }

    /// Most records have their keys in the same order, so `likely` spares the hash.
    fn position(&self, key: &str, likely: usize) -> Option<usize> {
        let is_there = self.keys.get(likely).is_some_and(|it| it == key);
        if is_there { Some(likely) } else { self.positions.get(key).copied() }
    }

    /// The column and the JSON text of each field of a record.
    pub fn fields<'r, 'a>(
        &'r self,
        record: &'r Record<'a>,
    ) -> impl Iterator<Item = (Option<usize>, &'a str)> {
        (0..).map_while(move |position| match record {
            Record::Object(members) => {
                members.get(position).map(|(key, text)| (self.position(key, position), *text))
            }
            Record::Array(items) => items.get(position).map(|&text| (Some(position), text)),
            Record::Plain(text) => (position == 0).then_some((Some(0), *text)),
        })
    }

    /// The names of the columns, once all records have been added. This also decides on a header.
    pub fn settle_names(
        &mut self,
        options: &ReadOptions,
        target: &TargetTable,
        notes: &mut Notes,
    ) -> Vec<String> {
        if self.nulls > 0 {
            notes.push(format!("records that are null were passed over: {} in all", self.nulls));
        }
        if let Some(header) = self.possible_header.take() {
            let looks_like_names = match target.exists() {
                true => target.is_named_by(header.iter().map(String::as_str)),
                false => self.contents.iter().any(|it| it.has_numbers && !it.has_texts),
            };
            self.has_header = options.header || (looks_like_names && !options.no_header);
            if self.has_header {
                notes.push("the first array names the columns (--no-header settles it)".to_owned());
                return header;
            }
            notes.push(
                "the first array is data (--header takes it for the names of the columns)"
                    .to_owned(),
            );
            for (contents, text) in self.contents.iter_mut().zip(&header) {
                contents.add_text(text, 0, options);
            }
        }
        match self.form {
            RecordForm::Object => self.keys.clone(),
            RecordForm::Array => (1..=self.contents.len()).map(names::positional).collect(),
            RecordForm::Plain => vec!["value".to_owned()],
        }
    }

    /// For each column of a new table, its type and what its strings are converted to.
    pub fn rules(
        &self,
        names: &[String],
        file: &TextFile,
        options: &ReadOptions,
        notes: &mut Notes,
    ) -> Result<Vec<(ColumnType, Option<Conversion>)>> {
        let rule = |(contents, name): (&Contents, &String)| {
            let verdict = Verdict::on(&contents.strings, options.decimal, Notation::Plain);
            let verdict = if contents.has_numbers { Verdict::Text } else { verdict };
            notes
                .extend(verdict.note(name, |offset| file.line_at(offset))?.or(contents.note(name)));
            let kind = match verdict.conversion() {
                Some(Conversion::Amount(kind, ..)) => kind,
                _ if contents.has_numbers && !contents.has_texts => contents.numbers,
                conversion if !contents.has_numbers => return Ok((ColumnType::Text, conversion)),
                _ => CellKind::Text,
            };
            let column_type = match kind {
                CellKind::Real => ColumnType::Real,
                CellKind::Text => ColumnType::Mixed,
                _ => ColumnType::Integer,
            };
            Ok((column_type, verdict.conversion()))
        };
        self.contents.iter().zip(names).map(rule).collect()
    }
}

impl Contents {
    fn add_text(&mut self, text: &str, offset: u64, options: &ReadOptions) {
        self.has_texts = true;
        self.strings.add(text, false, offset, options.sought());
    }

    fn note(&self, name: &str) -> Option<String> {
        if self.has_numbers && self.has_texts {
            return Some(format!(
                "{name} has both numbers and texts, so it has no declared type (--null TEXT reads a mark as NULL)"
            ));
        }
        (self.numbers == CellKind::Text).then(|| {
            format!("no numeric type holds all of {name} exactly, so each value keeps its own, and an integer beyond 64 bits is text")
        })
    }
}

impl RecordForm {
    fn name(self) -> &'static str {
        match self {
            RecordForm::Object => "an object",
            RecordForm::Array => "an array",
            RecordForm::Plain => "a plain value",
        }
    }
}
