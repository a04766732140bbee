//! What the caller is told, during a conversion and after it.

use std::fmt;

/// The format of a database file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileFormat {
    /// Pleach's.
    Pleach,
    /// SQLite's.
    Sqlite,
}

impl FileFormat {
    /// The format that a file of this one is converted to.
    pub fn other(self) -> Self {
        match self {
            FileFormat::Pleach => FileFormat::Sqlite,
            FileFormat::Sqlite => FileFormat::Pleach,
        }
    }
}

impl fmt::Display for FileFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            FileFormat::Pleach => "Pleach",
            FileFormat::Sqlite => "SQLite",
        })
    }
}

/// Watches a conversion, and can stop it.
pub trait Monitor: Send + Sync {
    /// Called at each step, and after each batch of rows.
    fn show(&self, progress: Progress<'_>);

    /// Asked after each batch of rows, and during Pleach's long statements. The caller stops those of SQLite itself.
    fn is_cancelled(&self) -> bool;
}

/// How far a conversion has come.
#[derive(Clone, Copy, Debug)]
pub struct Progress<'a> {
    /// What is being done, such as `copying orders`.
    pub step: &'a str,
    /// The work so far. A row counts when it is copied, for each of its indexes, and when it is compared.
    pub done: u64,
    /// All the work.
    pub total: u64,
}

/// What a conversion has done.
#[derive(Clone, Debug)]
pub struct Report {
    /// The format of the new file.
    pub format: FileFormat,
    /// How many tables were copied and found equal, without those of the engine's own.
    pub tables: usize,
    /// How many rows those tables have.
    pub rows: u64,
    /// A sentence for each object that is not in the new file, with the reason.
    pub left_out: Vec<String>,
    /// A sentence for each other thing that differs, or that the user has to do.
    pub notes: Vec<String>,
}
