//! Finds, from the head of a file, its separator, any title above the table, and the header.

use anyhow::{Result, ensure};
use csv::StringRecord;

use super::fields::Dialect;
use super::head::{
    FileHead, SEPARATORS, filled_cells, filled_width, heads_numbers, heads_years, is_padded,
    starts_with_dates_or_amounts,
};
use super::{quotes, units};
use crate::cell::number;
use crate::names;
use crate::options::{ReadOptions, Separator};
use crate::source::Notes;
use crate::target::TargetTable;
use crate::text::TextFile;

const HEAD_BYTES: u64 = 1 << 20;

/// The start of a file, after the lines that are skipped.
pub struct HeadText {
    pub bytes: Vec<u8>,
    /// Its offset in the file.
    pub start: u64,
    /// The file goes on after it.
    pub is_cut: bool,
    pub separator: Separator,
}

#[derive(Debug)]
pub struct FileLayout {
    pub dialect: Dialect,
    /// The offset of the first data row.
    pub data_start: u64,
    /// One name for each column, all different: the header's, or else `column1` and so on.
    pub names: Vec<String>,
    pub has_header: bool,
    /// Some row in the head of the file has too few fields, or too many.
    pub is_ragged: bool,
    pub notes: Notes,
}

impl HeadText {
    pub fn read(text: &TextFile, options: &ReadOptions, mut separator: Separator) -> Result<Self> {
        let mut start = text.after_lines(options.skip.unwrap_or(0))?;
        let mut bytes = text.input.bytes(start, HEAD_BYTES)?;
        let is_cut = start + HEAD_BYTES < text.input.length;
        // Excel's way to name the separator.
        if let [b's', b'e', b'p', b'=', named, b'\r' | b'\n', ..] = bytes[..] {
            separator = Separator::Forced(options.separator.unwrap_or(named));
            start += bytes.drain(.."sep=;".len()).len() as u64;
        }
        Ok(Self { bytes, start, is_cut, separator })
    }

    pub fn split(&self, options: &ReadOptions, target: &TargetTable) -> Result<FileHead> {
        FileHead::split(&self.bytes, self.is_cut, self.separator, options, target)
    }
}

impl FileLayout {
    /// Its own notes are added to `notes`.
    pub fn detect(
        text: &TextFile,
        options: &ReadOptions,
        separator: Separator,
        target: &TargetTable,
        mut notes: Notes,
    ) -> Result<Self> {
        let head_text = HeadText::read(text, options, separator)?;
        let (head, HeadText { start, bytes, .. }) = (head_text.split(options, target)?, head_text);
        ensure!(!head.rows.is_empty() || target.exists(), "it is empty");
        notes.extend(separator_note(&head));
        let offset_of = |row: usize| {
            head.rows
                .get(row)
                .and_then(StringRecord::position)
                .map(|position| start + position.byte())
        };
        let first = head.title_rows(options, target);
        let table_start = offset_of(first).unwrap_or(start);
        if first > 0 {
            notes.push(format!(
                "the table starts at line {}, below a title that starts {:?} (--skip N settles it)",
                text.line_at(table_start)?,
                head.rows[0]
                    .iter()
                    .map(str::trim)
                    .find(|cell| !cell.is_empty())
                    .unwrap_or_default()
            ));
        }
        let mut dialect = head.dialect;
        dialect.quoting = dialect.quoting
            && text.content.quotes
            && quotes::check(text, table_start, dialect.separator)?;
        dialect.crlf =
            memchr::memchr(b'\n', &bytes).is_some_and(|end| bytes[..end].ends_with(b"\r"));
        let rows = &head.rows[first..];
        let has_header = has_header(rows, options, target, &mut notes);
        dialect.padded = has_header && rows.first().is_some_and(is_padded);
        let mut first_data = first + usize::from(has_header);
        if let Some(offset) = offset_of(first_data).filter(|_| has_header && !options.no_units)
            && (options.units || units::is_first_of(&rows[1..]))
        {
            let units: Vec<&str> =
                rows[1].iter().map(str::trim).filter(|it| !it.is_empty()).collect();
            notes.push(format!(
                "line {} holds units ({}), and was passed over (--no-units settles it)",
                text.line_at(offset)?,
                units.join(", ")
            ));
            first_data += 1;
        }
        let names = column_names(rows, has_header, target, &mut notes);
        Ok(Self {
            dialect,
            data_start: match has_header {
                true => offset_of(first_data).unwrap_or(text.input.length),
                false => table_start,
            },
            is_ragged: rows
                .iter()
                .any(|row| !(filled_width(row)..=row.len()).contains(&names.len())),
            names,
            has_header,
            notes,
        })
    }
}

fn separator_note(head: &FileHead) -> Option<String> {
    let separator = char::from(head.dialect.separator);
    if head.width > 1 {
        return (separator != ',').then(|| format!("fields are separated by {separator:?}"));
    }
    let first = head.rows.first()?.as_slice();
    let other =
        SEPARATORS.map(char::from).into_iter().find(|&it| it != separator && first.contains(it))?;
    Some(format!(
        "there is one column, though the first row holds {other:?} (--separator settles it)"
    ))
}

fn has_header(
    rows: &[StringRecord],
    options: &ReadOptions,
    target: &TargetTable,
    notes: &mut Notes,
) -> bool {
    let Some(first) = rows.first() else { return false };
    if options.header || options.units || options.no_header {
        return !options.no_header;
    }
    if target.exists() {
        // A script that skips lines of a file for an existing table has skipped its header.
        let is_header = target.is_named_by(first) && matches!(options.skip, None | Some(0));
        if is_header {
            notes.push("the first row names the table's columns, so it is a header (--no-header settles it)".to_owned());
        } else if target.is_named_by(first) || heads_numbers(rows) {
            notes.push("the first row looks like a header, but was imported as data (--header passes over it)".to_owned());
        }
        return is_header;
    }
    if first.len() > 1 && filled_cells(first) == 1 && filled_width(first) == 1 {
        notes.push("the first row has one name only, and is taken as the header (--skip N passes over a title)".to_owned());
    }
    if heads_numbers(rows) {
        return true;
    }
    if !first.iter().any(number::is_number) {
        let is_data = starts_with_dates_or_amounts(rows);
        if is_data {
            notes.push("the first row holds dates or amounts, so it is data and not a header (--header settles it)".to_owned());
        }
        return !is_data;
    }
    let is_header = heads_years(first);
    notes.push(if is_header {
        "the first row holds years, so it is a header (--no-header settles it)".to_owned()
    } else {
        "the first row holds numbers, so it is data and not a header (--header settles it)"
            .to_owned()
    });
    is_header
}

fn column_names(
    rows: &[StringRecord],
    has_header: bool,
    target: &TargetTable,
    notes: &mut Notes,
) -> Vec<String> {
    let first_width = rows.first().map_or(0, StringRecord::len);
    // Columns at the right that have neither a name nor a value come from a separator at the end of each line.
    let filled = rows.iter().map(filled_width).max().unwrap_or(0).min(first_width);
    match rows.first() {
        Some(header) if has_header => {
            let given = header.iter().take(filled).map(|name| name.trim().replace("\r\n", "\n"));
            names::distinct(&Vec::from_iter(given), notes)
        }
        _ => (1..=filled.max(target.width().min(first_width))).map(names::positional).collect(),
    }
}
