//! `SELECT ... FROM 'orders.csv'`: a data file as a virtual table, for the length of one statement.
//!
//! When a statement names a missing table that is a file, the file becomes a module of that name, and the statement is
//! prepared again. A first pass settles the types as `.import` would. Each scan then reads the file anew.

use std::collections::HashMap;
use std::ffi::c_int;
use std::fs::File;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use anyhow::{Context as _, Result, bail, ensure};
use pleach::vtab::raw::{IndexPlan, RawCursor, RawModule, RawTable, TableNames, TransactionStep};
use pleach::vtab::{Context, Filters, IndexInfo, Updates, VTabConfig, VTabConnection, VTabKind};
use pleach::{Connection, Error, Statement};
use pleach_files::{Pass, ReadOptions, RowSource, RowStream, Separator, TargetTable, Watcher};

use crate::safety::Unsafe;
use crate::terminal::{self, CtrlC};
use crate::{diagnostic, schema};

/// In the bits of the columns that a query reads, this one stands for itself and all further ones.
const LAST_COLUMN_BIT: usize = 63;

/// The files that the latest statement with any has read, by name. Those that have not changed need no first pass.
#[derive(Default)]
pub struct FileTables(HashMap<String, FileTable>);

/// The modules of one statement. Dropping it removes them.
pub struct FileModules<'a> {
    connection: &'a Connection,
    names: Vec<String>,
}

#[derive(Clone)]
struct FileTable {
    source: Arc<dyn RowSource>,
    rows: u64,
    /// The length of the file, and when it was last written.
    stamp: (u64, SystemTime),
}

struct FileCursor {
    table: Arc<FileTable>,
    /// Absent after the last row.
    stream: Option<RowStream>,
    /// The place of the row in its chunk, and its number in the file.
    row: usize,
    rowid: i64,
}

/// Shows no bar, which would get between the rows of the result.
struct Unseen(CtrlC);

impl FileTables {
    /// Prepares a statement that may read files, unless the shell `is_safe`. It must be dropped before its modules.
    pub fn prepare<'a>(
        &mut self,
        connection: &'a Connection,
        sql: &str,
        interrupt: &CtrlC,
        is_safe: bool,
    ) -> Result<(FileModules<'a>, Statement<'a>)> {
        let mut modules = FileModules { connection, names: Vec::new() };
        let statement = loop {
            let error = match connection.prepare(sql) {
                Ok(statement) => break statement,
                Err(error) => error,
            };
            let Some(name) = missing_file(&error) else { return Err(error.into()) };
            if is_safe {
                bail!(Unsafe("a query of a file".to_owned()));
            }
            ensure!(
                !modules.names.contains(&name),
                "{error}; to read the file, write '{name}' in quotes"
            );
            let table =
                self.open(&name, interrupt).with_context(|| format!("cannot read {name}"))?;
            connection.create_raw_module(&name, Some(Arc::new(table)))?;
            modules.names.push(name);
        };
        if !modules.names.is_empty() {
            self.0.retain(|name, _| modules.names.contains(name));
        }
        Ok((modules, statement))
    }

    fn open(&mut self, name: &str, interrupt: &CtrlC) -> Result<FileTable> {
        let file = File::open(name)?;
        let stamp = file.metadata().and_then(|file| Ok((file.len(), file.modified()?)))?;
        if let Some(table) = self.0.get(name).filter(|table| table.stamp == stamp) {
            return Ok(table.clone());
        }
        let (options, target) = (ReadOptions::default(), TargetTable::default());
        let watcher = Arc::new(Unseen(interrupt.clone()));
        let mut source = pleach_files::open(file, &options, Separator::Unknown, &target, watcher)?;
        let (rows, notes) = loop {
            match RowStream::start(&source, |_| false)?.finish()? {
                Pass::Complete { rows, notes } => break (rows, notes),
                Pass::Misfit(revised) => source = revised,
            }
        };
        if !notes.is_empty() {
            let notes =
                format!("{name} is read as .import would read it:\n  {}", notes.join("\n  "));
            diagnostic::note(terminal::escape_controls(&notes));
        }
        let table = FileTable { source, rows, stamp };
        self.0.insert(name.to_owned(), table.clone());
        Ok(table)
    }
}

/// The name of the table that `error` misses, if that is written as the name of a file, and there is one.
fn missing_file(error: &Error) -> Option<String> {
    let message = error.to_string();
    let name = message.strip_prefix("no such table: ")?.split(" (did you mean ").next()?;
    (name.contains(['.', '/']) && Path::new(name).is_file()).then(|| name.to_owned())
}

impl Drop for FileModules<'_> {
    fn drop(&mut self) {
        for name in &self.names {
            // This fails only if the connection can run no further statement.
            let _ = self.connection.remove_module(name.as_str());
        }
    }
}

impl Watcher for Unseen {
    fn begin(&self, _: &'static str, _: u64) -> Box<dyn Fn(u64) -> Result<()> + '_> {
        Box::new(|_| self.0.check())
    }
}

impl RawModule for FileTable {
    fn kind(&self) -> VTabKind {
        VTabKind::EponymousOnly
    }

    fn connect(
        &self,
        connection: &mut VTabConnection,
        _: &TableNames<'_>,
    ) -> pleach::Result<(String, Arc<dyn RawTable>)> {
        connection.config(VTabConfig::DirectOnly)?;
        let definition = schema::definition("file", self.source.columns());
        Ok((format!("CREATE TABLE {definition}"), Arc::new(self.clone())))
    }
}

impl RawTable for FileTable {
    fn is_writable(&self) -> bool {
        false
    }

    fn best_index(&self, info: &mut IndexInfo<'_>) -> pleach::Result<bool> {
        info.set_idx_str(&info.col_used().to_string())?;
        info.set_estimated_rows(self.rows.cast_signed());
        info.set_estimated_cost(self.rows as f64);
        Ok(true)
    }

    fn open(self: Arc<Self>) -> pleach::Result<Box<dyn RawCursor>> {
        Ok(Box::new(FileCursor { table: self, stream: None, row: 0, rowid: 0 }))
    }

    fn update(&self, _: &Updates<'_>) -> pleach::Result<i64> {
        Err(Error::ModuleError("a file can only be read".to_owned()))
    }

    fn transaction(&self, _: TransactionStep) -> pleach::Result<()> {
        Ok(())
    }

    fn destroy(&self) -> pleach::Result<()> {
        Ok(())
    }
}

impl FileCursor {
    fn next_chunk(&mut self) -> Result<()> {
        self.row = 0;
        match self.stream.take_if(|stream| stream.next_chunk().is_none()).map(RowStream::finish) {
            Some(Ok(Pass::Misfit(_))) => bail!("the file changed while it was read"),
            ended => ended.transpose().map(drop),
        }
    }
}

impl RawCursor for FileCursor {
    fn filter(&mut self, plan: &IndexPlan, _: &Filters<'_>) -> pleach::Result<()> {
        let used: Option<u64> =
            plan.text.as_ref().and_then(|text| text.to_str().ok()?.parse().ok());
        let is_wanted =
            |column: usize| used.is_none_or(|bits| bits >> column.min(LAST_COLUMN_BIT) & 1 == 1);
        (self.stream, self.rowid) =
            (Some(RowStream::start(&self.table.source, is_wanted).map_err(failure)?), 1);
        self.next_chunk().map_err(failure)
    }

    fn next(&mut self) -> pleach::Result<()> {
        (self.row, self.rowid) = (self.row + 1, self.rowid + 1);
        match self.stream.as_ref().and_then(RowStream::chunk) {
            Some(chunk) if self.row < chunk.rows.len() => Ok(()),
            _ => self.next_chunk().map_err(failure),
        }
    }

    fn eof(&self) -> bool {
        self.stream.is_none()
    }

    fn column(&self, result: &mut Context, column: c_int) -> pleach::Result<()> {
        let chunk = self.stream.as_ref().and_then(RowStream::chunk);
        result.set_result(chunk.and_then(|chunk| chunk.rows.get(self.row, column as usize)))
    }

    fn rowid(&self) -> pleach::Result<i64> {
        Ok(self.rowid)
    }
}

fn failure(error: anyhow::Error) -> Error {
    Error::ModuleError(diagnostic::message(&error))
}
