//! The first rows of a file: which separator splits them, and how many are a title.
//!
//! A skipped row is not imported, so rows count as a title only on clear evidence, and an ambiguous file is
//! refused.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use anyhow::{Result, bail};
use csv::StringRecord;

use super::fields::Dialect;
use crate::cell::date::{self, WrittenDate};
use crate::cell::{amount, number};
use crate::options::{ReadOptions, Separator};
use crate::target::TargetTable;

const HEAD_ROWS: usize = 200;
pub const SEPARATORS: [u8; 4] = *b",;\t|";

/// More rows than this with little in them are sparse data, and no title.
const MOST_TITLE_ROWS: usize = 8;

/// Numbers in this range head the columns of a table by year.
const YEARS: std::ops::RangeInclusive<u16> = 1800..=2200;

/// The first rows of a file, without the blank ones, as one dialect splits them.
pub struct FileHead {
    pub dialect: Dialect,
    pub rows: Vec<StringRecord>,
    /// The commonest number of fields, and how many rows have it.
    pub width: usize,
    agreeing: usize,
    /// The rows that have a blank one just above them.
    below_gaps: Vec<usize>,
}

impl FileHead {
    /// Splits `text` by the separator that gives the most rows of one width.
    pub fn split(
        text: &[u8],
        is_cut: bool,
        separator: Separator,
        options: &ReadOptions,
        target: &TargetTable,
    ) -> Result<Self> {
        let split = |separator| {
            FileHead::read(
                text,
                is_cut,
                Dialect { separator, quoting: !options.no_quotes, padded: false, crlf: false },
            )
        };
        if let Separator::Forced(separator) = separator {
            return Ok(split(separator));
        }
        let prefers_comma = separator == Separator::PreferComma;
        let mut heads: Vec<FileHead> =
            SEPARATORS.into_iter().map(split).filter(|it| it.width > 1).collect();
        heads.sort_by_key(|head| Reverse(head.agreeing));
        if let [best, second, ..] = &heads[..]
            && best.agreeing == second.agreeing
            && best.width <= second.width * 2
            && !(prefers_comma && best.dialect.separator == b',')
        {
            let [one, other] = [best, second].map(|head| char::from(head.dialect.separator));
            bail!(
                "the fields could be separated by {one:?} or by {other:?}: say which with --separator"
            );
        }
        match heads.into_iter().next() {
            Some(best) => best.unless_one_column(split(b','), prefers_comma, options, target),
            None => Ok(split(b',')),
        }
    }

    /// A separator that leaves the first line whole may show a title, or only stand in the values of one column.
    fn unless_one_column(
        self,
        by_commas: FileHead,
        prefers_comma: bool,
        options: &ReadOptions,
        target: &TargetTable,
    ) -> Result<Self> {
        let separator = char::from(self.dialect.separator);
        let is_one_column = by_commas.rows.iter().all(|row| row.len() == 1);
        // A comma and a space are as likely in a name or a sentence.
        let is_prose = separator == ',' && self.rows.iter().skip(1).all(is_padded);
        if self.rows[0].len() > 1 || !(is_one_column || is_prose) {
            return Ok(self);
        }
        let first = self.title_rows(options, target);
        if first == 0 {
            return Ok(if is_one_column { by_commas } else { self });
        }
        let table = &self.rows[first..];
        let is_plainly_table =
            self.below_gaps.contains(&first) || heads_numbers(table) || heads_years(&table[0]);
        match (is_plainly_table, prefers_comma && is_one_column) {
            _ if target.exists() => Ok(self),
            (true, false) => Ok(self),
            (false, true) => Ok(by_commas),
            _ => bail!(
                "it could be one column, or a title above fields separated by {separator:?}: \
                 give --separator {} for one column, or --skip N to pass over the title",
                if separator == ',' { "tab" } else { "," }
            ),
        }
    }

    fn read(text: &[u8], is_cut: bool, dialect: Dialect) -> Self {
        let (mut rows, mut below_gaps) = (Vec::new(), Vec::new());
        for row in dialect.parser(text).into_records().map_while(Result::ok) {
            if is_blank(row.as_slice()) || follows_empty_line(text, &row) {
                below_gaps.push(rows.len());
            }
            rows.extend(Some(row).filter(|row| !is_blank(row.as_slice())));
            if rows.len() == HEAD_ROWS {
                break;
            }
        }
        if is_cut && (3..HEAD_ROWS).contains(&rows.len()) {
            rows.pop();
        }
        let mut counts = BTreeMap::<usize, usize>::new();
        rows.iter().for_each(|row| *counts.entry(row.len()).or_default() += 1);
        let (width, agreeing) =
            counts.into_iter().max_by_key(|&(_, count)| count).unwrap_or((1, 0));
        Self { dialect, rows, width, agreeing, below_gaps }
    }

    /// How many rows stand above the header. In doubt none do, and the rows that then do not fit are reported.
    pub fn title_rows(&self, options: &ReadOptions, target: &TargetTable) -> usize {
        let starts_at_full_width = self.rows.first().is_some_and(|row| row.len() == self.width);
        if options.skip.is_some() || options.no_header || (options.header && starts_at_full_width) {
            return 0;
        }
        if let Some(first) = self
            .below_summary()
            .filter(|&it| !target.exists() || target.is_named_by(&self.rows[it]))
        {
            return first;
        }
        let mut near_top = 0..self.rows.len().min(MOST_TITLE_ROWS + 1);
        let Some(first) = near_top.find(|&row| self.may_be_header(row)) else { return 0 };
        let (title, table) = self.rows.split_at(first);
        let is_set_apart = self.below_gaps.contains(&first);
        // Some programs write a header with no name for the first column.
        let is_short_header = |row: &StringRecord| row.len() != self.width && filled_cells(row) > 1;
        if !is_set_apart && title.last().is_some_and(is_short_header) {
            return 0;
        }
        // With two columns, `name,` may be a header whose second name is empty, unless a gap follows it.
        let are_captions = title.iter().all(|row| {
            filled_width(row) == 1 && (row.len() == 1 || self.width > 2 || is_set_apart)
        });
        let are_names = !table[0].iter().any(number::is_number) || heads_years(&table[0]);
        let is_title = if target.exists() {
            target.is_named_by(&table[0]) && !target.is_named_by(&self.rows[0])
        } else {
            heads_numbers(table) || (are_captions && are_names)
        };
        if is_title { first } else { 0 }
    }

    /// The header, if a gap sets it apart from narrower rows such as `Account:,12345`, with which banks start a file.
    fn below_summary(&self) -> Option<usize> {
        let first = self.rows.iter().position(|row| filled_width(row) >= self.width)?;
        let table = &self.rows[first..];
        let is_header = filled_cells(&table[0]) == self.width
            && !table[0].iter().any(|cell| number::is_number(cell) || is_date_or_amount(cell))
            && (heads_numbers(table)
                || columns_of(&table[1..], self.width, is_date_or_amount).contains(&true));
        (is_header && first <= MOST_TITLE_ROWS && self.below_gaps.contains(&first)).then_some(first)
    }

    fn may_be_header(&self, position: usize) -> bool {
        let (row, below) = (&self.rows[position], &self.rows[position + 1..]);
        let is_sparse = filled_width(row) == 1 || filled_cells(row) * 3 < self.width;
        // Names that span several columns stand above the header, and leave gaps between them.
        let is_banner = filled_cells(row) * 2 <= self.width
            && below.first().is_some_and(|next| filled_cells(next) == self.width)
            && !below[0].iter().any(number::is_number)
            && heads_numbers(below);
        row.len() == self.width && !is_sparse && !is_banner
    }
}

/// The parser drops empty lines, and counts them into the row that follows.
fn follows_empty_line(text: &[u8], row: &StringRecord) -> bool {
    let start = row.position().map_or(0, |position| position.byte() as usize);
    let rest = &text[start..];
    // A row also starts with the line feed of the CRLF before it.
    let rest = if text[..start].ends_with(b"\r") {
        rest.strip_prefix(b"\n").unwrap_or(rest)
    } else {
        rest
    };
    matches!(rest, [b'\r' | b'\n', ..])
}

/// Whether a text is nothing but spaces and the end-of-file mark of DOS.
pub fn is_blank(text: &str) -> bool {
    text.chars().all(|character| character.is_whitespace() || character == '\x1a')
}

pub fn is_padded(header: &StringRecord) -> bool {
    header.len() > 1
        && header.iter().skip(1).all(|name| name.starts_with(' ') || name.ends_with(' '))
}

/// The number of fields up to the last that holds something.
pub fn filled_width(row: &StringRecord) -> usize {
    row.len() - row.iter().rev().take_while(|field| field.trim().is_empty()).count()
}

pub fn filled_cells(row: &StringRecord) -> usize {
    row.iter().filter(|cell| !cell.trim().is_empty()).count()
}

/// Whether the first row has a word above a column of numbers.
pub fn heads_numbers(rows: &[StringRecord]) -> bool {
    let is_word = |cell: &str| {
        number::is_value(cell) && !number::is_number(cell) && cell.contains(char::is_alphabetic)
    };
    let numeric = numeric_columns(&rows[1..], rows[0].len());
    rows[0].iter().zip(numeric).any(|(cell, is_numeric)| is_numeric && is_word(cell))
}

/// Whether the first row has dates or amounts just where the rows below have them. Dates above numbers are names.
pub fn starts_with_dates_or_amounts(rows: &[StringRecord]) -> bool {
    let below = columns_of(&rows[1..], rows[0].len(), is_date_or_amount);
    below.contains(&true) && rows[0].iter().map(is_date_or_amount).eq(below)
}

fn is_date_or_amount(cell: &str) -> bool {
    date::is_iso(cell.as_bytes()) || WrittenDate::parse(cell).is_some() || amount::is_amount(cell)
}

pub fn numeric_columns(rows: &[StringRecord], width: usize) -> Vec<bool> {
    columns_of(rows, width, number::is_number)
}

/// For each of `width` columns, whether it has values, and they are all of one kind.
fn columns_of(rows: &[StringRecord], width: usize, is_of_kind: fn(&str) -> bool) -> Vec<bool> {
    let has_only_such = |column| {
        let cells = rows.iter().filter_map(|row| row.get(column));
        let mut values = cells.filter(|cell| number::is_value(cell)).peekable();
        values.peek().is_some() && values.all(is_of_kind)
    };
    (0..width).map(has_only_such).collect()
}

/// Whether the numbers of a row are two or more years in order, beside a word.
pub fn heads_years(row: &StringRecord) -> bool {
    let numbers = row.iter().filter(|cell| number::is_number(cell));
    let years: Option<Vec<u16>> =
        numbers.map(|cell| cell.trim().parse().ok().filter(|year| YEARS.contains(year))).collect();
    years.is_some_and(|years| {
        (2..row.len()).contains(&years.len()) && years.is_sorted_by(|left, right| left < right)
    })
}
