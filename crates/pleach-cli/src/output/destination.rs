//! Where results go: standard output, or the file or program that `.output` or `.once` named.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Stdout, Write};
use std::path::Path;

use anyhow::{Context, Result};

use crate::program::Consumer;

const BUFFER_BYTES: usize = 64 << 10;

/// How long a redirection lasts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RedirectionLength {
    UntilChanged,
    /// Set by `.once`: the redirection lasts through the next command or piece of SQL.
    NextTurn,
    ThisTurn,
}

pub struct Sink {
    screen: BufWriter<Stdout>,
    screen_is_terminal: bool,
    screen_is_empty: bool,
    redirection: Option<Redirection>,
}

struct Redirection {
    /// As the user gave it.
    name: String,
    is_empty: bool,
    writer: BufWriter<Box<dyn Write>>,
    duration: RedirectionLength,
    consumer: Option<Consumer>,
}

/// A program's input. The program may stop reading, as `head` does, and the shell goes on.
struct Lenient<W>(W);

impl Sink {
    pub fn new() -> Self {
        let screen = BufWriter::with_capacity(BUFFER_BYTES, io::stdout());
        Self {
            screen,
            screen_is_terminal: io::stdout().is_terminal(),
            screen_is_empty: true,
            redirection: None,
        }
    }

    pub fn is_terminal(&self) -> bool {
        self.screen_is_terminal && self.redirection.is_none()
    }

    pub fn name(&self) -> &str {
        self.redirection.as_ref().map_or("stdout", |redirection| &redirection.name)
    }

    pub fn is_parquet_file(&self) -> bool {
        self.name().ends_with(".parquet") && !self.name().starts_with('|')
    }

    /// Whether nothing has been written to where results now go.
    #[cfg(feature = "parquet")]
    pub fn is_empty(&self) -> bool {
        self.redirection.as_ref().map_or(self.screen_is_empty, |redirection| redirection.is_empty)
    }

    pub fn send_to(
        &mut self,
        name: &str,
        writer: impl Write + 'static,
        duration: RedirectionLength,
    ) -> io::Result<()> {
        self.restore()?;
        let writer = BufWriter::with_capacity(BUFFER_BYTES, Box::new(writer) as _);
        self.redirection = Some(Redirection {
            name: name.to_owned(),
            is_empty: true,
            writer,
            duration,
            consumer: None,
        });
        Ok(())
    }

    pub fn send_to_file(&mut self, path: &Path, duration: RedirectionLength) -> Result<()> {
        self.restore()?;
        let file =
            File::create(path).with_context(|| format!("cannot write {}", path.display()))?;
        Ok(self.send_to(&path.to_string_lossy(), file, duration)?)
    }

    pub fn send_to_program(&mut self, line: &str, duration: RedirectionLength) -> io::Result<()> {
        self.restore()?;
        let (consumer, input) = Consumer::start(line)?;
        self.send_to(&format!("|{line}"), Lenient(input), duration)?;
        if let Some(redirection) = &mut self.redirection {
            redirection.consumer = Some(consumer);
        }
        Ok(())
    }

    pub fn restore(&mut self) -> io::Result<()> {
        let flushed = self.flush();
        let consumer = self.redirection.take().and_then(|redirection| redirection.consumer);
        flushed.and(consumer.map_or(Ok(()), Consumer::finish))
    }

    /// Flushes after one command or piece of SQL, and ends a `.once` that applied to it.
    pub fn end_turn(&mut self) -> io::Result<()> {
        match self.redirection.as_mut().map(|redirection| &mut redirection.duration) {
            Some(RedirectionLength::ThisTurn) => return self.restore(),
            Some(duration @ RedirectionLength::NextTurn) => *duration = RedirectionLength::ThisTurn,
            _ => {}
        }
        self.flush()
    }

    fn writer(&mut self) -> &mut dyn Write {
        match &mut self.redirection {
            Some(redirection) => &mut redirection.writer,
            None => &mut self.screen,
        }
    }
}

impl<W: Write> Write for Lenient<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self.0.write(bytes) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(bytes.len()),
            written => written,
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        *self.redirection.as_mut().map_or(&mut self.screen_is_empty, |it| &mut it.is_empty) = false;
        self.writer().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer().flush()
    }
}
