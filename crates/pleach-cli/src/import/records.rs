//! Streams the data rows of a file, and stops at the first that has the wrong number of fields.
//!
//! A second thread parses while the caller works, and hands rows over in batches whose memory goes round again.

use std::ops::ControlFlow;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;

use anyhow::{Result, bail, ensure};
use csv::StringRecord;

use super::{Layout, Source};
use crate::terminal::{self, Interrupt};

/// Enough that a hand-over costs nothing, few enough that a batch stays in the processor's cache.
const BATCH_ROWS: usize = 512;
const BATCHES_IN_FLIGHT: usize = 4;

/// A shorter file is read before a bar could be seen.
const BAR_FROM_BYTES: u64 = 4 << 20;

type Batch = Vec<StringRecord>;

pub struct Records<'a> {
    pub source: &'a Source,
    pub layout: &'a Layout,
    pub interrupt: &'a Interrupt,
}

impl Records<'_> {
    /// Calls `visit` with each row and its offset in the source, until it breaks.
    pub fn each<B>(
        &self,
        label: &'static str,
        mut visit: impl FnMut(&StringRecord, u64) -> Result<ControlFlow<B>>,
    ) -> Result<ControlFlow<B>> {
        let bar = (self.source.end >= BAR_FROM_BYTES)
            .then(|| terminal::byte_progress(label, self.source.end));
        thread::scope(|scope| {
            let (full_sender, full) = mpsc::sync_channel(BATCHES_IN_FLIGHT);
            let (spare, spare_receiver) = mpsc::channel();
            scope.spawn(move || {
                if let Err(error) = self.parse(&full_sender, &spare_receiver) {
                    // This fails only if the visitor has stopped, and then the error lies beyond what it wanted.
                    let _ = full_sender.send(Err(error));
                }
            });
            for batch in full {
                let batch = batch?;
                ensure!(!self.interrupt.is_raised(), "interrupted");
                for record in &batch {
                    if let stop @ ControlFlow::Break(_) = visit(record, self.offset_of(record))? {
                        return Ok(stop);
                    }
                }
                if let (Some(bar), Some(last)) = (&bar, batch.last()) {
                    bar.set_position(self.offset_of(last));
                }
                // The parser may have finished, and then needs no more memory.
                let _ = spare.send(batch);
            }
            Ok(ControlFlow::Continue(()))
        })
    }

    fn offset_of(&self, record: &StringRecord) -> u64 {
        self.layout.data_start + record.position().map_or(0, csv::Position::byte)
    }

    fn parse(&self, full: &SyncSender<Result<Batch>>, spare: &Receiver<Batch>) -> Result<()> {
        let mut reader = self.layout.dialect.parser(self.source.reader(self.layout.data_start)?);
        loop {
            let mut batch =
                spare.try_recv().unwrap_or_else(|_| vec![StringRecord::new(); BATCH_ROWS]);
            let mut filled = 0;
            while filled < BATCH_ROWS && reader.read_record(&mut batch[filled])? {
                if !is_blank(&batch[filled]) {
                    self.conform(&mut batch[filled])?;
                    filled += 1;
                }
            }
            batch.truncate(filled);
            if full.send(Ok(batch)).is_err() || filled < BATCH_ROWS {
                return Ok(());
            }
        }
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
