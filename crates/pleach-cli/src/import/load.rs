//! One attempt to put every row of a file in the table. Another thread reads the rows while this one inserts them.

use std::sync::Arc;

use anyhow::Result;
use pleach::{Connection, params_from_iter};
use pleach_files::{Notes, Pass, RowSource, RowStream, TargetTable};

use crate::terminal::Activity;
use crate::{literal, schema};

/// A new table has no index that would gain from seeing all rows at once. It takes them in parts of
/// this many chunks, which need no temporary file and are inserted while the next are parsed.
const CHUNKS_IN_PART: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LoadMethod {
    /// Through the appender, which may notice a broken constraint long after the row that broke it.
    Bulk,
    /// By one INSERT for each row, so that an error has a line.
    RowByRow,
}

pub enum LoadOutcome {
    Loaded {
        rows: u64,
        /// The rows that the table took.
        kept: u64,
        notes: Notes,
    },
    /// A value does not fit the types of the columns. This source has better ones.
    Misfit(Arc<dyn RowSource>),
    /// An existing table refused some row on the bulk path.
    Refused,
}

pub struct LoadAttempt<'a> {
    pub connection: &'a Connection,
    pub activity: &'a Activity,
    pub target: &'a TargetTable,
    pub source: &'a Arc<dyn RowSource>,
}

impl LoadAttempt<'_> {
    pub fn run(&self, method: LoadMethod) -> Result<LoadOutcome> {
        if !self.target.exists() {
            self.connection.execute_batch(&format!("CREATE TABLE {}", self.definition()))?;
        }
        if method == LoadMethod::RowByRow {
            return self.insert();
        }
        self.append().or_else(|error| {
            let code = error.downcast_ref().map(pleach::Error::sqlite_error_code);
            let may_be_one_row =
                code.is_some_and(|code| code != Some(pleach::ErrorCode::OperationInterrupted));
            // Inside a transaction that a conflict has just rolled back, a second attempt would commit on its own.
            let may_retry = self.target.exists() && !self.connection.is_autocommit();
            if may_be_one_row && may_retry { Ok(LoadOutcome::Refused) } else { Err(error) }
        })
    }

    /// Of the table that fits the file.
    pub fn definition(&self) -> String {
        schema::definition(&self.target.name, self.source.columns())
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        self.source.columns().iter().map(|column| column.name.as_str())
    }

    fn append(&self) -> Result<LoadOutcome> {
        let names: Vec<&str> = self.names().collect();
        let mut appender = self.connection.appender_with_columns(&self.target.name, &names)?;
        let (mut stream, mut kept, mut chunks) = (RowStream::start(self.source, |_| true)?, 0, 0);
        while let Some(chunk) = stream.next_chunk() {
            appender.append_buffer(&chunk.rows)?;
            chunks += 1;
            if chunks % CHUNKS_IN_PART == 0 && !self.target.exists() {
                kept += appender.flush()?;
            }
        }
        let pass = stream.finish()?;
        if let Pass::Complete { .. } = pass {
            let _busy = self.activity.begin(self.connection);
            kept += appender.finish()?;
        }
        Ok(outcome(pass, kept))
    }

    fn insert(&self) -> Result<LoadOutcome> {
        let names: Vec<String> = self.names().map(literal::quoted).collect();
        let (table, marks) = (literal::quoted(&self.target.name), vec!["?"; names.len()].join(","));
        let sql = format!("INSERT INTO {table}({}) VALUES ({marks})", names.join(","));
        let mut statement = self.connection.prepare(&sql)?;
        let is_view = !self.connection.table_exists(None, &*self.target.name)?;
        let (mut stream, mut kept) = (RowStream::start(self.source, |_| true)?, 0);
        while let Some(chunk) = stream.next_chunk() {
            for (values, &position) in chunk.rows.rows().zip(&chunk.positions) {
                kept += match statement.execute(params_from_iter(values)) {
                    // What the triggers of a view do is not counted as a change.
                    Ok(_) if is_view => 1,
                    Ok(changed) => changed,
                    Err(error) => {
                        return Err(
                            anyhow::Error::from(error).context(self.source.place(position)?)
                        );
                    }
                };
            }
        }
        Ok(outcome(stream.finish()?, kept))
    }
}

fn outcome(pass: Pass, kept: usize) -> LoadOutcome {
    match pass {
        Pass::Complete { rows, notes } => LoadOutcome::Loaded { rows, kept: kept as u64, notes },
        Pass::Misfit(revised) => LoadOutcome::Misfit(revised),
    }
}
