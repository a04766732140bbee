//! Reads rows to learn how the cells of each column are to become values.
//!
//! Each column is tried in every notation. A file has one notation, so a column that can only be read in one settles
//! the columns that could be read in two. If none does, and the readings differ, the user must choose. A column that
//! is text in every notation may still hold dates, or amounts of money.

use std::ops::ControlFlow;

use anyhow::{Result, bail};

use super::records::DataRows;
use crate::cell::conversion::{Conversion, Verdict};
use crate::cell::evidence::{ColumnEvidence, Example, NumberEvidence, Sought};
use crate::cell::number::{self, CellKind, Notation};
use crate::options::ReadOptions;
use crate::source::{ColumnType, Notes};
use crate::target::ExistingColumn;

/// Enough for most columns to show their type, and read in a few milliseconds.
const HEAD_ROWS: usize = 2_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SurveyExtent {
    Head,
    Whole,
}

/// How the cells of one field of the file become values. In a new column, a cell that breaks the rule is a misfit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CellRule {
    Text,
    /// For a column that refuses NULL: an empty cell stays an empty text.
    RequiredText,
    /// No value has been seen.
    Unknown,
    Number(CellKind, Notation),
    /// Numbers in quotes, in a file that does not quote others. They are text if their spellings are mixed.
    QuotedNumber(CellKind),
    Converted(Conversion),
    /// Dates that are all in ISO form already.
    IsoDate,
    /// For a numeric column that exists: numbers are converted, and anything else is left to its affinity.
    Numeric(Notation),
}

pub struct TypeSurvey {
    /// How much of the file was read. What the head alone shows may turn out wrong.
    pub extent: SurveyExtent,
    pub rules: Vec<CellRule>,
    /// The file quotes only what it must, or leaves empty cells unquoted. Then `""` is an empty text, and not NULL.
    pub has_empty_texts: bool,
    pub notes: Notes,
}

/// What some or all of the rows show.
struct FileEvidence {
    extent: SurveyExtent,
    columns: Vec<ColumnEvidence>,
    has_unquoted_numbers: bool,
    has_unquoted_others: bool,
}

/// Turns the evidence on each column into its rule.
struct Judge<'a> {
    rows: &'a DataRows<'a>,
    options: &'a ReadOptions,
    notation: Notation,
    has_unquoted_numbers: bool,
    /// Later rows may change the reading of a column without being misfits.
    is_in_doubt: bool,
    notes: Notes,
}

impl CellRule {
    pub fn column_type(self) -> ColumnType {
        match self {
            CellRule::Number(kind, _)
            | CellRule::QuotedNumber(kind)
            | CellRule::Converted(Conversion::Amount(kind, ..)) => {
                if kind == CellKind::Real {
                    ColumnType::Real
                } else {
                    ColumnType::Integer
                }
            }
            CellRule::Numeric(_) => ColumnType::Mixed,
            _ => ColumnType::Text,
        }
    }
}

impl TypeSurvey {
    /// `existing` has the column for each field, if the table exists.
    pub fn make(
        rows: &DataRows<'_>,
        options: &ReadOptions,
        existing: Option<&[ExistingColumn]>,
        extent: SurveyExtent,
    ) -> Result<Self> {
        let evidence = FileEvidence::gather(rows, options, existing, extent)?;
        let (extent, separator) = (evidence.extent, rows.layout.dialect.separator);
        let whole = || Self::make(rows, options, existing, SurveyExtent::Whole);
        let notation = match options.decimal.map_or_else(|| evidence.notation(separator), Ok) {
            // Only plain numbers are safe to guess from the head: any other number then shows as a misfit.
            Ok(Notation::Plain) if separator != b';' => Notation::Plain,
            _ if extent == SurveyExtent::Head => return whole(),
            Ok(notation) => notation,
            Err((cell, offset)) => bail!(
                "line {}: the mark in {cell} could be a decimal mark or group thousands: say which with --decimal . or --decimal ,",
                rows.text.line_at(*offset)?
            ),
        };
        let notes = Notes::from_iter(notation_note(notation).map(str::to_owned));
        let has_unquoted_numbers = evidence.has_unquoted_numbers;
        let mut judge =
            Judge { rows, options, notation, has_unquoted_numbers, is_in_doubt: false, notes };
        let rules = match existing {
            Some(columns) => {
                let rule =
                    |(field, column)| judge.existing_column(column, evidence.columns.get(field));
                columns.iter().enumerate().map(rule).collect()
            }
            None => {
                let columns = rows.layout.names.iter().zip(&evidence.columns);
                columns
                    .map(|(name, column)| judge.new_column(name, column))
                    .collect::<Result<_>>()?
            }
        };
        if judge.is_in_doubt && extent == SurveyExtent::Head {
            return whole();
        }
        Ok(Self {
            extent,
            rules,
            has_empty_texts: evidence.has_unquoted_others,
            notes: judge.notes,
        })
    }
}

impl FileEvidence {
    fn gather(
        rows: &DataRows<'_>,
        options: &ReadOptions,
        existing: Option<&[ExistingColumn]>,
        extent: SurveyExtent,
    ) -> Result<Self> {
        let sought = if existing.is_none() { options.sought() } else { Sought::OnlyNumbers };
        let is_text: Vec<bool> =
            existing.unwrap_or_default().iter().map(|it| it.keeps_text()).collect();
        let mut columns = vec![ColumnEvidence::default(); rows.layout.names.len()];
        let (mut has_unquoted_numbers, mut has_unquoted_others, mut count) = (false, false, 0);
        let flow = rows.each("reading", |row, offset| {
            for (field, (column, cell)) in columns.iter_mut().zip(row.iter()).enumerate() {
                let is_quoted = row.is_quoted(field);
                if !is_quoted && (count < HEAD_ROWS || cell.is_empty()) {
                    let is_number = number::is_number(cell);
                    has_unquoted_numbers |= is_number;
                    has_unquoted_others |= !is_number;
                }
                if is_text.get(field) != Some(&true) && !options.is_null(cell) {
                    column.add(cell, is_quoted, offset, sought);
                }
            }
            count += 1;
            let is_enough = extent == SurveyExtent::Head && count == HEAD_ROWS;
            Ok(if is_enough { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        let extent = if flow.is_break() { SurveyExtent::Head } else { SurveyExtent::Whole };
        Ok(Self { extent, columns, has_unquoted_numbers, has_unquoted_others })
    }

    /// The file's notation, or else a cell that shows why it cannot be told.
    fn notation(&self, separator: u8) -> Result<Notation, &Example> {
        let columns = || self.columns.iter().map(|column| &column.numbers);
        let needs =
            |one, other| columns().filter(move |it| it.reads_in(one) && !it.reads_in(other));
        let needs_point = needs(Notation::Point, Notation::Comma).next().is_some();
        let needs_comma = needs(Notation::Comma, Notation::Point).any(|column| column.has_comma);
        // Semicolons are what spreadsheets write where the comma is the decimal mark.
        let comma_is_usual = separator == b';';
        if needs_comma && (comma_is_usual || !needs_point) {
            return Ok(Notation::Comma);
        }
        let in_doubt = |column: &&NumberEvidence| {
            column.reads_in(Notation::Point)
                && column.reads_in(Notation::Comma)
                && (comma_is_usual || column.has_comma)
        };
        match columns().filter(in_doubt).find_map(|column| column.two_readings.as_ref()) {
            Some(example) if !needs_point => Err(example),
            _ if needs(Notation::Point, Notation::Plain).next().is_some() => Ok(Notation::Point),
            _ => Ok(Notation::Plain),
        }
    }
}

fn notation_note(notation: Notation) -> Option<&'static str> {
    match notation {
        Notation::Plain => None,
        Notation::Point => Some("numbers are read as in 1,234.5 (--decimal settles it)"),
        Notation::Comma => {
            Some("numbers have a decimal comma, as in 1.234,5 (--decimal settles it)")
        }
    }
}

impl Judge<'_> {
    /// The file's notation, unless the column's numbers can only be read with a plain decimal point.
    fn notation_of(&self, numbers: &NumberEvidence) -> Notation {
        let is_plain = !numbers.reads_in(self.notation) && numbers.reads_in(Notation::Plain);
        if is_plain { Notation::Plain } else { self.notation }
    }

    fn existing_column(
        &self,
        column: &ExistingColumn,
        evidence: Option<&ColumnEvidence>,
    ) -> CellRule {
        match (column.keeps_text(), column.not_null) {
            (true, false) => CellRule::Text,
            (true, true) => CellRule::RequiredText,
            (false, _) => CellRule::Numeric(
                evidence.map_or(self.notation, |it| self.notation_of(&it.numbers)),
            ),
        }
    }

    fn new_column(&mut self, name: &str, column: &ColumnEvidence) -> Result<CellRule> {
        let notation = self.notation_of(&column.numbers);
        let is_quoted = self.has_unquoted_numbers && column.has_only_quoted_numbers();
        Ok(match column.numbers.kind(notation) {
            CellKind::Empty => CellRule::Unknown,
            CellKind::Text => self.text(name, column)?,
            _ if is_quoted && let Some((cell, _)) = column.quoted_spellings.mixed_example() => {
                self.notes.push(format!(
                    "{name} is TEXT because the file quotes it and not its numbers, and {cell:?} would lose its spelling"
                ));
                CellRule::Text
            }
            kind if is_quoted && notation == Notation::Plain => CellRule::QuotedNumber(kind),
            kind => CellRule::Number(kind, notation),
        })
    }

    /// The rule for a column that is text in every notation.
    fn text(&mut self, name: &str, column: &ColumnEvidence) -> Result<CellRule> {
        let (verdict, text) =
            (Verdict::on(column, self.options.decimal, self.notation), self.rows.text);
        match (verdict.note(name, |offset| text.line_at(offset))?, column.numbers.exception()) {
            (None, Some((cell, offset))) => self.notes.push(format!(
                "{name} is TEXT because line {} has {cell:?} (--null TEXT reads a mark as NULL)",
                text.line_at(*offset)?
            )),
            (note, _) => self.notes.extend(note),
        }
        // Whole amounts in the head do not show what a mark in a later one means.
        self.is_in_doubt |= matches!(
            verdict,
            Verdict::Doubt(_) | Verdict::Convert(Conversion::Amount(CellKind::Integer, ..), _)
        );
        Ok(match verdict {
            Verdict::Convert(conversion, _) => CellRule::Converted(conversion),
            Verdict::IsoDates => CellRule::IsoDate,
            _ => CellRule::Text,
        })
    }
}
