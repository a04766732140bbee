//! Statements with their places, kept so that they can be run again. They go to a temporary file once they are many.

use std::io::{self, BufReader, Read, Seek, Write};
use std::ops::ControlFlow;
use std::path::PathBuf;

use pleach_files::temporary::TempFile;

use crate::diagnostic::{InputLine, Origin};
use crate::script::InputSql;

const BYTES_IN_MEMORY: usize = 4 << 20;

#[derive(Debug, thiserror::Error)]
#[error("cannot keep the statements that wait for their foreign keys in a temporary file: {0}")]
pub struct CannotSpool(io::Error);

/// For each statement it holds five numbers, and then the text.
#[derive(Default)]
pub struct StatementSpool {
    earlier: Option<TempFile>,
    latest: Vec<u8>,
    count: u64,
    /// The scripts that the statements came from. None is standard input.
    files: Vec<Option<PathBuf>>,
}

impl StatementSpool {
    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn push(&mut self, statement: InputSql<'_>, has_failed: bool) -> Result<(), CannotSpool> {
        let InputSql { sql, place, is_first } = statement;
        let file = if let Origin::File(path) = place.source { Some(path) } else { None };
        if self.files.last().is_none_or(|last| last.as_deref() != file) {
            self.files.push(file.map(PathBuf::from));
        }
        let numbers =
            [self.files.len() - 1, place.line, is_first.into(), has_failed.into(), sql.len()];
        self.latest.extend_from_slice(numbers.map(usize::to_ne_bytes).as_flattened());
        self.latest.extend_from_slice(sql.as_bytes());
        self.count += 1;
        if self.latest.len() > BYTES_IN_MEMORY { self.spill().map_err(CannotSpool) } else { Ok(()) }
    }

    fn spill(&mut self) -> io::Result<()> {
        let file = self.earlier.take().map_or_else(TempFile::new, Ok)?;
        self.earlier.insert(file).write_all(&self.latest)?;
        self.latest.clear();
        Ok(())
    }

    /// Gives `run` each statement after the first `skipped`, and whether it failed, for as long as it says to continue.
    pub fn replay<T>(
        self,
        skipped: u64,
        mut run: impl FnMut(InputSql<'_>, bool) -> ControlFlow<T>,
    ) -> io::Result<Option<T>> {
        let earlier: Box<dyn Read> = match self.earlier {
            Some(TempFile { mut file, .. }) => Box::new(file.rewind().map(|()| file)?),
            None => Box::new(io::empty()),
        };
        let mut records = BufReader::new(earlier.chain(&self.latest[..]));
        for index in 0..self.count {
            let mut numbers = [[0; size_of::<usize>()]; 5];
            records.read_exact(numbers.as_flattened_mut())?;
            let [file, line, is_first, has_failed, length] = numbers.map(usize::from_ne_bytes);
            let sql = io::read_to_string(records.by_ref().take(length as u64))?;
            let source = self.files[file].as_deref().map_or(Origin::StandardInput, Origin::File);
            let statement =
                InputSql { sql: &sql, place: InputLine { source, line }, is_first: is_first != 0 };
            if index >= skipped
                && let ControlFlow::Break(outcome) = run(statement, has_failed != 0)
            {
                return Ok(Some(outcome));
            }
        }
        Ok(None)
    }
}
