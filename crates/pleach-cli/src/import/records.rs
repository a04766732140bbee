//! Streams the data rows of a file, and stops at the first that has the wrong number of fields.

use std::ops::ControlFlow;

use anyhow::{Result, bail, ensure};
use csv::StringRecord;

use super::{Layout, Notes, Source};
use crate::terminal::{self, Interrupt};

/// The bar and the interrupt are looked after once in so many rows.
const ROWS_BETWEEN_LOOKS: u64 = 1024;

/// A shorter file is read before a bar could be seen.
const BAR_FROM_BYTES: u64 = 4 << 20;

/// What a last row of sums starts with, in lower case.
const TOTALS: [&str; 5] = ["total", "totals", "grand total", "sum", "summe"];

pub struct Records<'a> {
    pub source: &'a Source,
    pub layout: &'a Layout,
    pub interrupt: &'a Interrupt,
}

/// What a pass over all the rows saw.
#[derive(Default)]
pub struct Tally {
    pub rows: u64,
    /// The rows that were passed over because they have separators and nothing else.
    pub valueless: u64,
    last_offset: u64,
}

impl Records<'_> {
    /// Calls `visit` with each row and its offset in the source, until it breaks.
    pub fn each<B>(
        &self,
        label: &'static str,
        mut visit: impl FnMut(&StringRecord, u64) -> ControlFlow<B>,
    ) -> Result<ControlFlow<B, Tally>> {
        let bar = (self.source.end >= BAR_FROM_BYTES)
            .then(|| terminal::byte_progress(label, self.source.end));
        let mut reader = self.layout.dialect.parser(self.source.reader(self.layout.data_start)?);
        let (mut record, mut tally) = (StringRecord::new(), Tally::default());
        while reader.read_record(&mut record)? {
            if is_blank(&record) {
                tally.valueless += u64::from(record.len() > 1);
                continue;
            }
            self.conform(&mut record)?;
            let offset = self.offset_of(&record);
            if let ControlFlow::Break(stop) = visit(&record, offset) {
                return Ok(ControlFlow::Break(stop));
            }
            (tally.rows, tally.last_offset) = (tally.rows + 1, offset);
            if tally.rows.is_multiple_of(ROWS_BETWEEN_LOOKS) {
                ensure!(!self.interrupt.is_raised(), "interrupted");
                bar.iter().for_each(|bar| bar.set_position(offset));
            }
        }
        Ok(ControlFlow::Continue(tally))
    }

    /// What the user may not expect of the rows that were taken and left.
    pub fn notes(&self, tally: &Tally) -> Result<Notes> {
        let mut notes = Notes::new();
        if tally.valueless > 0 {
            notes.push(format!("rows with no values were passed over: {} in all", tally.valueless));
        }
        let mut last = StringRecord::new();
        if tally.rows > 1 {
            let input = self.source.reader(tally.last_offset)?;
            self.layout.dialect.parser(input).read_record(&mut last)?;
        }
        let label = last.iter().map(str::trim).find(|cell| !cell.is_empty()).unwrap_or_default();
        if TOTALS.contains(&label.trim_end_matches(':').to_lowercase().as_str()) {
            let line = self.source.line_at(tally.last_offset)?;
            notes.push(format!(
                "line {line}, the last, starts with {label:?} and was imported like any other row"
            ));
        }
        Ok(notes)
    }

    fn offset_of(&self, record: &StringRecord) -> u64 {
        self.layout.data_start + record.position().map_or(0, csv::Position::byte)
    }

    /// Drops the empty fields that spreadsheets leave at a row's end, and the carriage returns of a CRLF file.
    fn conform(&self, record: &mut StringRecord) -> Result<()> {
        let width = self.layout.names.len();
        if record.len() != width {
            if record.len() < width || filled_width(record) > width {
                let (line, found) = (self.source.line_at(self.offset_of(record))?, record.len());
                bail!(
                    "line {line} has {found} field{} and the first row has {width} \
                     (--skip N passes over lines above the table; --separator names the separator)",
                    if found == 1 { "" } else { "s" }
                );
            }
            record.truncate(width);
        }
        if self.layout.crlf && record.as_slice().contains('\r') {
            let position = record.position().cloned();
            *record = record.iter().map(|field| field.replace("\r\n", "\n")).collect();
            record.set_position(position);
        }
        Ok(())
    }
}

/// Whether a row holds nothing but spaces and the end-of-file mark of DOS.
pub fn is_blank(record: &StringRecord) -> bool {
    record.as_slice().chars().all(|character| character.is_whitespace() || character == '\x1a')
}

/// The number of fields up to the last that holds something.
pub fn filled_width(record: &StringRecord) -> usize {
    record.len() - record.iter().rev().take_while(|field| field.trim().is_empty()).count()
}
