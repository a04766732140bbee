//! Tells comment lines from rows that start with `#`, such as `#,name`, `#ff0000,red` and `# of items,5`.
//!
//! A line is judged by the table that the other lines make. It is a comment if it does not fit that table. A line
//! with a rarer mark, such as `// note` or a `"# note"` that a spreadsheet has quoted, must be plainly no row.

use csv::StringRecord;

use super::fields::{Dialect, is_line_break};
use super::head::{filled_width, heads_numbers, heads_years, numeric_columns};
use super::layout::HeadText;
use crate::cell::number;
use crate::options::ReadOptions;
use crate::target::TargetTable;
use crate::text::TextFile;

/// Each counts with a space after it, and also after an indent or an opening quote.
const RARER_MARKS: [&[u8]; 4] = [b"// ", b"-- ", b"% ", b"# "];

pub struct CommentRule {
    mark: String,
    dialect: Dialect,
    /// Absent if the user has named the mark, and then every line that starts with it is a comment.
    table: Option<TableShape>,
}

/// The table that the lines without a mark make.
struct TableShape {
    /// For each column, whether it holds numbers.
    numeric: Vec<bool>,
    first_row: FirstRow,
    /// The offset of the last of the lines with a mark that stand above all others, if they may hold the header.
    last_above: Option<u64>,
    /// Values in the first column start with `#`.
    has_hash_values: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum FirstRow {
    Header,
    Data,
    /// All the columns hold text, so it could be either.
    Unclear,
}

/// A line that starts with a mark.
struct MarkedLine {
    cells: StringRecord,
    /// A space or nothing follows the mark.
    is_spaced: bool,
    has_open_quote: bool,
}

impl CommentRule {
    /// None if the file can have no comments.
    pub fn detect(
        text: &TextFile,
        head: &HeadText,
        options: &ReadOptions,
        target: &TargetTable,
    ) -> Option<Self> {
        let lines = head.bytes.split_inclusive(is_line_break);
        let is_possible =
            !options.no_comments && (text.content.hash_lines || lines.clone().any(has_rarer_mark));
        let mark = options.comment.as_deref().or(is_possible.then_some("#"))?.to_owned();
        let is_marked = |line: &&[u8]| {
            line.starts_with(mark.as_bytes()) || (options.comment.is_none() && has_rarer_mark(line))
        };
        let bytes = lines.clone().filter(|line| !is_marked(line)).flatten().copied().collect();
        let others = HeadText { bytes, ..*head }.split(options, target).ok()?;
        let dialect = others.dialect;
        if options.comment.is_some() {
            return Some(Self { mark, dialect, table: None });
        }
        let rows = &others.rows[others.title_rows(options, target)..];
        let first_row = match rows.first()? {
            row if heads_numbers(rows) || heads_years(row) => FirstRow::Header,
            row if target.exists() && target.is_named_by(row) => FirstRow::Header,
            row if row.iter().any(number::is_number) => FirstRow::Data,
            _ => FirstRow::Unclear,
        };
        let data = &rows[usize::from(first_row != FirstRow::Data)..];
        let numeric = numeric_columns(data, others.width);
        let (mut offset, mut last_above) = (head.start, None);
        let mut lines = lines.peekable();
        while let Some(line) = lines.next_if(|it| is_marked(it) || it.trim_ascii().is_empty()) {
            last_above = is_marked(&line).then_some(offset).or(last_above);
            offset += line.len() as u64;
        }
        let below = lines
            .filter(|line| line.starts_with(b"#"))
            .map(|line| MarkedLine::new(line, dialect))
            .take(rows.len() + 1);
        let like_rows =
            below.filter(|line| !line.is_spaced && line.has_width(others.width)).count();
        let may_have_header = options.header || !(options.no_header || target.exists());
        let table = TableShape {
            has_hash_values: like_rows > if numeric[0] { data.len() } else { 0 },
            last_above: last_above.filter(|_| may_have_header || first_row == FirstRow::Header),
            numeric,
            first_row,
        };
        Some(Self { mark, dialect, table: Some(table) })
    }

    pub fn separator(&self) -> u8 {
        self.dialect.separator
    }

    /// Whether the line at `offset`, which does not lie in a quoted field, is a comment.
    pub fn matches(&self, line: &[u8], offset: u64) -> bool {
        let has_mark = line.starts_with(self.mark.as_bytes());
        let Some(table) = self.table.as_ref().filter(|_| has_mark || has_rarer_mark(line)) else {
            return has_mark;
        };
        let line = MarkedLine::new(line, self.dialect);
        match table.last_above.filter(|&last| offset <= last) {
            above if !has_mark => table.is_plainly_no_row(&line, above.is_some()),
            Some(last) => table.is_comment_above(&line, offset == last),
            None => table.is_comment_among(&line),
        }
    }
}

fn has_rarer_mark(line: &[u8]) -> bool {
    let indent = line.iter().take_while(|&&byte| byte == b' ').count();
    let text = line.strip_prefix(b"\"").unwrap_or(&line[indent..]);
    RARER_MARKS.iter().any(|mark| text.starts_with(mark))
}

impl TableShape {
    fn is_plainly_no_row(&self, line: &MarkedLine, is_above: bool) -> bool {
        let is_text = filled_width(&line.cells) == 1 || line.is_prose();
        let stands_out = match is_above {
            true => self.first_row == FirstRow::Header,
            false => self.numeric[0] && line.first_cell().contains(char::is_alphabetic),
        };
        let is_remark = is_text && stands_out && !line.cells.iter().any(number::is_number);
        !line.has_open_quote && (is_remark || !line.has_width(self.numeric.len()))
    }

    fn is_comment_above(&self, line: &MarkedLine, is_last: bool) -> bool {
        let width = self.numeric.len();
        match self.first_row {
            FirstRow::Header => true,
            _ if !line.has_width(width) => line.is_spaced || !line.has_open_quote,
            _ if !line.is_spaced => false,
            _ if !is_last || (width > 1 && filled_width(&line.cells) == 1) => true,
            // NumPy writes its header as a comment.
            FirstRow::Data => false,
            FirstRow::Unclear => width == 1 || line.is_prose(),
        }
    }

    fn is_comment_among(&self, line: &MarkedLine) -> bool {
        let fits = line.has_width(self.numeric.len());
        if !line.is_spaced {
            let is_value =
                self.has_hash_values || line.has_open_quote || line.is_spreadsheet_error();
            return !is_value && (!fits || self.numeric[0]);
        }
        let numeric = line.cells.iter().zip(&self.numeric).filter(|(_, is_numeric)| **is_numeric);
        let mut values = numeric.map(|(cell, _)| cell).filter(|it| number::is_value(it)).peekable();
        !(fits && values.peek().is_some() && values.all(number::is_number))
    }
}

impl MarkedLine {
    fn new(line: &[u8], dialect: Dialect) -> Self {
        let after_mark = line.iter().find(|&&byte| byte != b'#');
        Self {
            cells: dialect.parser(line).into_records().flatten().next().unwrap_or_default(),
            is_spaced: after_mark
                .is_none_or(|&byte| byte.is_ascii_whitespace() && byte != dialect.separator),
            has_open_quote: memchr::memchr_iter(b'"', line).count() % 2 == 1,
        }
    }

    fn has_width(&self, width: usize) -> bool {
        (filled_width(&self.cells)..=self.cells.len()).contains(&width)
    }

    fn first_cell(&self) -> &str {
        self.cells.get(0).unwrap_or_default()
    }

    /// Whether it reads as a sentence, and not as names such as `# name,city` or `# of items,kind`.
    fn is_prose(&self) -> bool {
        let words: Vec<&str> = self.first_cell().split_whitespace().collect();
        (words.len() > 2 && words[1] != "of") || self.cells.iter().any(|cell| cell.starts_with(' '))
    }

    /// Such as `#N/A`, `#REF!`, `#NAME?` and the `####` of a narrow column.
    fn is_spreadsheet_error(&self) -> bool {
        let rest = self.first_cell().trim_start_matches('#');
        let is_shouted = rest.ends_with(['!', '?']) && !rest.contains(char::is_lowercase);
        rest.is_empty() || is_shouted || number::is_missing(self.first_cell())
    }
}
