//! Streams the data rows of a file, and stops at the first that has the wrong number of fields.

use std::ops::ControlFlow;

use anyhow::{Result, bail};
use csv::StringRecord;

use super::fields::{self, Fields};
use super::head::is_blank;
use super::layout::FileLayout;
use crate::source::{Notes, Watcher};
use crate::text::TextFile;

/// The watcher is told of the progress once in this many rows.
const ROWS_BETWEEN_LOOKS: u64 = 1024;

/// What a last row of sums starts with, in lower case.
const TOTALS: [&str; 5] = ["total", "totals", "grand total", "sum", "summe"];

pub struct DataRows<'a> {
    pub text: &'a TextFile,
    pub layout: &'a FileLayout,
    pub watcher: &'a dyn Watcher,
}

/// What a pass over all the rows saw.
#[derive(Default)]
pub struct RowCounts {
    pub rows: u64,
    /// The rows that were passed over because they have fields and no values.
    pub valueless: u64,
    /// The rows that were passed over because they repeat the header.
    headers: u64,
    last_offset: u64,
}

impl DataRows<'_> {
    /// Calls `visit` with each row and its offset in the text, until it breaks.
    pub fn each(
        &self,
        label: &'static str,
        mut visit: impl FnMut(Fields<'_>, u64) -> Result<ControlFlow<()>>,
    ) -> Result<ControlFlow<(), RowCounts>> {
        let FileLayout { data_start, dialect, ref names, .. } = *self.layout;
        let progress = self.watcher.begin(label, self.text.input.length);
        let mut counts = RowCounts::default();
        let flow =
            fields::each(self.text.input.reader(data_start), dialect, |mut fields, offset| {
                let offset = data_start + offset;
                if fields.iter().all(is_blank) {
                    counts.valueless += u64::from(fields.len() > 1 || names.len() == 1);
                    return Ok(ControlFlow::Continue(()));
                }
                if fields.len() != names.len() {
                    fields = self.conformed(fields, offset)?;
                }
                if self.repeats_header(fields) {
                    counts.headers += 1;
                    return Ok(ControlFlow::Continue(()));
                }
                (counts.rows, counts.last_offset) = (counts.rows + 1, offset);
                if counts.rows.is_multiple_of(ROWS_BETWEEN_LOOKS) {
                    progress(offset)?;
                }
                visit(fields, offset)
            })?;
        Ok(flow.map_continue(|()| counts))
    }

    /// What the user may not expect of the rows that were taken and left.
    pub fn notes(&self, counts: &RowCounts) -> Result<Notes> {
        let mut notes = Notes::new();
        if counts.valueless > 0 {
            notes
                .push(format!("rows with no values were passed over: {} in all", counts.valueless));
        }
        if counts.headers > 0 {
            notes.push(format!(
                "rows that repeat the header were passed over: {} in all",
                counts.headers
            ));
        }
        if self.layout.names.len() == 1 && self.has_empty_line_before(counts.last_offset)? {
            notes.push("empty lines were passed over, and did not become NULL".to_owned());
        }
        let mut last = StringRecord::new();
        if counts.rows > 1 {
            let input = self.text.input.reader(counts.last_offset);
            self.layout.dialect.parser(input).read_record(&mut last)?;
        }
        let label = last.iter().map(str::trim).find(|cell| !cell.is_empty()).unwrap_or_default();
        if TOTALS.contains(&label.trim_end_matches(':').to_lowercase().as_str()) {
            let line = self.text.line_at(counts.last_offset)?;
            notes.push(format!(
                "line {line}, the last, starts with {label:?} and was imported like any other row"
            ));
        }
        Ok(notes)
    }

    /// Files that were joined have a header each, and perhaps a byte-order mark. In a single column, a value may
    /// well equal the name.
    #[inline]
    fn repeats_header(&self, fields: Fields<'_>) -> bool {
        let FileLayout { has_header: true, names, .. } = self.layout else { return false };
        let [_, .., last] = &names[..] else { return false };
        fields.ends_with(last)
            && fields.iter().map(|cell| cell.trim_start_matches('\u{feff}')).eq(names)
    }

    fn has_empty_line_before(&self, offset: u64) -> Result<bool> {
        let (ending, mut previous) = (if self.layout.dialect.crlf { 2 } else { 1 }, 0);
        for end in self.text.line_ends() {
            let (start, end) = (previous, end?);
            if start >= offset {
                break;
            }
            if start >= self.layout.data_start && end - start == ending {
                return Ok(true);
            }
            previous = end;
        }
        Ok(false)
    }

    /// Drops the empty fields that spreadsheets leave at a row's end.
    fn conformed<'f>(&self, fields: Fields<'f>, offset: u64) -> Result<Fields<'f>> {
        let (width, found) = (self.layout.names.len(), fields.len());
        if found < width || fields.iter().skip(width).any(|field| !field.trim().is_empty()) {
            bail!(
                "line {} has {found} field{} and the first row has {width} \
                 (--skip N passes over lines above the table, and --comment TEXT over any that start with TEXT; \
                 --separator names the separator)",
                self.text.line_at(offset)?,
                if found == 1 { "" } else { "s" }
            );
        }
        Ok(fields.truncated(width))
    }
}
