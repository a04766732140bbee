//! `.import`: loads a data file into a table, whole or not at all. `pleach-files` reads the file.
//!
//! The types of a new table may be a guess from the head of the file. If a late value proves it wrong, the load is
//! undone and done again with better ones.

mod arguments;
mod load;

use std::fs::File;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use pleach::Connection;
use pleach_files::{ExistingColumn, Notes, Separator, TargetTable, temporary};

use crate::output::{OutputMode, RowStyle};
use crate::terminal::{self, Activity, CtrlC, FileProgress, TypedInput};
use crate::{diagnostic, program, schema};
use arguments::ImportArgs;
pub use arguments::help as options_help;
use load::{LoadAttempt, LoadMethod, LoadOutcome};

/// What an import uses of the shell.
pub struct Importer<'a> {
    pub connection: &'a Connection,
    /// The separators that the user has set for output apply to an import too.
    pub style: &'a RowStyle,
    pub interrupt: &'a CtrlC,
    pub activity: &'a Activity,
    /// Standard input carries the commands, so it cannot carry data as well.
    pub input_is_script: bool,
}

pub fn run(importer: &Importer<'_>, words: &[&str]) -> Result<()> {
    let arguments = ImportArgs::from_words(words)?;
    ensure!(
        !(arguments.reads_standard_input() && importer.input_is_script),
        "standard input is already the script: give the command as an argument, as in `pleach FILE '.import - TABLE'`"
    );
    if arguments.reads_standard_input() && importer.interrupt.is_listening() {
        diagnostic::note("Type the rows, then Ctrl-D.");
    }
    let notes = import(importer, &arguments)
        .with_context(|| format!("nothing was imported from {}", arguments.file_name()))?;
    diagnostic::note(terminal::escape_controls(&notes.join("\n  ")));
    Ok(())
}

/// Returns a summary, and then what was decided about the file.
fn import(importer: &Importer<'_>, arguments: &ImportArgs) -> Result<Notes> {
    let &Importer { connection, style, interrupt, activity, .. } = importer;
    let options = &arguments.options;
    let is_settled = options.separator.is_some() || options.csv || options.json;
    let separator = if is_settled { Separator::Unknown } else { separator(style)? };
    let target = find_target(connection, &arguments.table)?;
    let (file, watcher) = (open(arguments, interrupt)?, Arc::new(FileProgress(interrupt.clone())));
    let mut source = pleach_files::open(file, options, separator, &target, watcher)?;
    let mut method = LoadMethod::Bulk;
    loop {
        let load = LoadAttempt { connection, activity, target: &target, source: &source };
        match atomically(connection, || load.run(method))? {
            LoadOutcome::Loaded { rows, kept, notes } => {
                let (file, plural) = (arguments.file_name(), if kept == 1 { "" } else { "s" });
                let table = match target.exists() {
                    true => target.name.clone(),
                    false => format!("the new table {}", load.definition()),
                };
                let summary = format!("Imported {kept} row{plural} from {file} into {table}");
                let left_out = (kept < rows).then(|| {
                    format!("rows that a conflict clause or a trigger left out: {}", rows - kept)
                });
                return Ok([summary].into_iter().chain(notes).chain(left_out).collect());
            }
            LoadOutcome::Misfit(revised) => source = revised,
            LoadOutcome::Refused => method = LoadMethod::RowByRow,
        }
    }
}

fn open(arguments: &ImportArgs, interrupt: &CtrlC) -> std::io::Result<File> {
    match arguments.file.to_str().and_then(|name| name.strip_prefix('|')) {
        Some(line) => program::output_of(line),
        None if arguments.reads_standard_input() => temporary::spool(TypedInput(interrupt)),
        None => File::open(&arguments.file),
    }
}

/// What the shell's settings say of the separator, as in `sqlite3`.
fn separator(style: &RowStyle) -> Result<Separator> {
    let rows = &style.row_separator;
    ensure!(
        matches!(rows.as_str(), "\n" | "\r\n" | "\r"),
        "rows must be lines, and the row separator is set to {rows:?} (--csv or --separator overrides it)"
    );
    Ok(match style.separator.as_deref().map(str::as_bytes) {
        None => Separator::Unknown,
        Some(b",") if matches!(style.mode, OutputMode::Csv | OutputMode::Quote) => {
            Separator::PreferComma
        }
        Some(&[separator]) => Separator::Forced(separator),
        Some(_) => bail!("the separator must be one ASCII character (--separator names another)"),
    })
}

fn find_target(connection: &Connection, name: &str) -> Result<TargetTable> {
    let columns = schema::columns(connection, name)?.into_iter().filter(|column| !column.generated);
    let existing: Vec<_> = columns
        .map(|it| ExistingColumn {
            name: it.name,
            declared_type: it.declared_type,
            not_null: it.not_null,
        })
        .collect();
    let database = name.split_once('.').map(|(database, _)| database.to_lowercase());
    ensure!(
        !(existing.is_empty() && matches!(database.as_deref(), Some("main" | "temp"))),
        "name the table without its database, not as {name}"
    );
    Ok(TargetTable { name: name.to_owned(), existing })
}

/// Keeps the changes of `attempt` only if it loaded every row.
fn atomically(
    connection: &Connection,
    attempt: impl FnOnce() -> Result<LoadOutcome>,
) -> Result<LoadOutcome> {
    connection.execute_batch("SAVEPOINT import")?;
    let outcome = attempt().and_then(|outcome| {
        if matches!(outcome, LoadOutcome::Loaded { .. }) {
            connection.execute_batch("RELEASE import")?;
        }
        Ok(outcome)
    });
    // A conflict clause or a trigger may have rolled everything back already.
    if !matches!(outcome, Ok(LoadOutcome::Loaded { .. })) && !connection.is_autocommit() {
        connection.execute_batch("ROLLBACK TO import; RELEASE import")?;
    }
    outcome
}
