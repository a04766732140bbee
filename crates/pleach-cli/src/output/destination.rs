//! Where results go: standard output, or the file that `.output` or `.once` named.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Stdout, Write};
use std::path::Path;

use anyhow::{Context, Result};

const BUFFER_BYTES: usize = 64 << 10;

/// How long a redirection lasts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Duration {
    UntilChanged,
    /// The turn of the `.once` itself has not ended yet.
    NextTurn,
    ThisTurn,
}

pub struct Output {
    screen: BufWriter<Stdout>,
    screen_is_terminal: bool,
    file: Option<(BufWriter<File>, Duration)>,
}

impl Output {
    pub fn new() -> Self {
        let screen = BufWriter::with_capacity(BUFFER_BYTES, io::stdout());
        Self { screen, screen_is_terminal: io::stdout().is_terminal(), file: None }
    }

    pub fn is_terminal(&self) -> bool {
        self.screen_is_terminal && self.file.is_none()
    }

    pub fn redirect(&mut self, path: &Path, duration: Duration) -> Result<()> {
        self.restore()?;
        let file =
            File::create(path).with_context(|| format!("cannot write {}", path.display()))?;
        self.file = Some((BufWriter::with_capacity(BUFFER_BYTES, file), duration));
        Ok(())
    }

    pub fn restore(&mut self) -> io::Result<()> {
        let flushed = self.flush();
        self.file = None;
        flushed
    }

    /// Ends the turn of one command or piece of SQL.
    pub fn end_turn(&mut self) -> io::Result<()> {
        match &mut self.file {
            Some((_, Duration::ThisTurn)) => return self.restore(),
            Some((_, duration @ Duration::NextTurn)) => *duration = Duration::ThisTurn,
            _ => {}
        }
        self.flush()
    }

    fn writer(&mut self) -> &mut dyn Write {
        match &mut self.file {
            Some((file, _)) => file,
            None => &mut self.screen,
        }
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer().flush()
    }
}
