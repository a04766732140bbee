//! A pass over a file on a thread of its own, so that rows are parsed while earlier ones are used.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender, SyncSender};
use std::thread::{self, JoinHandle};

use anyhow::{Result, anyhow};

use crate::source::{Chunk, ChunkWriter, Pass, RowSource};

/// Enough for the reader to go on while some rows are inserted.
const CHUNKS_IN_FLIGHT: usize = 8;

/// Dropping it ends the pass.
pub struct RowStream {
    // The reader ends when it finds this closed, so it is dropped first.
    full: Receiver<Chunk>,
    /// Takes used chunks back to the reader, which fills them again.
    spare: Sender<Chunk>,
    current: Option<Chunk>,
    reader: Reader,
}

/// Waits for the thread when it is dropped.
struct Reader(Option<JoinHandle<Result<Pass>>>);

impl RowStream {
    /// A column that `is_wanted` declines may be NULL in every row.
    pub fn start(source: &Arc<dyn RowSource>, is_wanted: impl Fn(usize) -> bool) -> Result<Self> {
        let (source, wanted) =
            (Arc::clone(source), Vec::from_iter((0..source.columns().len()).map(is_wanted)));
        let (sender, full) = mpsc::sync_channel(CHUNKS_IN_FLIGHT);
        let (spare, spares) = mpsc::channel();
        let reader =
            thread::Builder::new().spawn(move || read(&*source, &wanted, &sender, &spares))?;
        Ok(Self { full, spare, current: None, reader: Reader(Some(reader)) })
    }

    /// The next rows. After the last, only [`RowStream::finish`] tells whether they were all.
    pub fn next_chunk(&mut self) -> Option<&Chunk> {
        if let Some(used) = self.current.take() {
            // The reader may have finished, and then needs no more memory.
            let _ = self.spare.send(used);
        }
        self.current = self.full.recv().ok();
        self.chunk()
    }

    /// The rows that [`RowStream::next_chunk`] gave last.
    pub fn chunk(&self) -> Option<&Chunk> {
        self.current.as_ref()
    }

    /// Discards any rows that are left, and says how the pass ended.
    pub fn finish(mut self) -> Result<Pass> {
        while self.next_chunk().is_some() {}
        let ended = self.reader.0.take().and_then(|reader| reader.join().ok());
        ended.unwrap_or_else(|| Err(anyhow!("its reader failed")))
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.0.take().map(JoinHandle::join);
    }
}

fn read(
    source: &dyn RowSource,
    wanted: &[bool],
    full: &SyncSender<Chunk>,
    spare: &Receiver<Chunk>,
) -> Result<Pass> {
    let deliver = |chunk: &mut Chunk| {
        let mut empty = spare.try_recv().unwrap_or_else(|_| Chunk::new(wanted.len()));
        empty.rows.clear();
        empty.positions.clear();
        full.send(std::mem::replace(chunk, empty)).map_err(|_| anyhow!("nobody takes the rows"))
    };
    let mut out =
        ChunkWriter { source, chunk: Chunk::new(wanted.len()), wanted, deliver: &deliver };
    let pass = source.read(&mut out)?;
    if matches!(pass, Pass::Complete { .. }) && !out.chunk.rows.is_empty() {
        deliver(&mut out.chunk)?;
    }
    Ok(pass)
}
